"""The time axis: its spacing and its steady part."""

import math

import numpy as np
import xarray as xr

from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.sampling import ENOUGH_PARTICLES, UNTESTED, check_drift
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source


def regular_spacing(data: RunData, purpose: str, *, least: int) -> float:
    """Return the time between samples in s; raise unless there are `least`, evenly spaced."""
    times = data.times
    count = times.sizes.get("time", 1)
    if count < least:
        raise ValueError(
            f"{purpose} needs at least {least} samples in time, and there are {count}; "
            "give simulate sample_every=, such as system.period / 20, and a long enough duration"
        )
    steps = times.diff("time").values
    if not 0 < steps.min() >= steps.max() * (1 - 1e-6):
        raise ValueError(
            f"{purpose} needs evenly spaced, rising times, and these are {steps.min():.3g} to "
            f"{steps.max():.3g} s apart; give simulate sample_every="
        )
    return float(steps.mean())


def steady(ds: xr.Dataset) -> xr.Dataset:
    """Return the samples after the transient: five transient times after the start or last jolt.

    A transient time is 2/γ, with γ the linewidth. A large initial displacement takes longer, and an
    undriven linear system that starts "steady" keeps all. A sweep keeps the times that are steady
    in all its runs.

    Returns
    -------
    xarray.Dataset
        The same variables and coordinates, at fewer times.

    Raises
    ------
    ValueError
        If nothing damps the motion or the run ends too early, with the duration that is needed.

    Warns
    -----
    ValidityWarning
        If hopping between basins takes longer, or a nonlinear system's samples still drift. Of a
        lazy Dataset, the averages over the result test that.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> times = [n * system.transient_time for n in (2, 4, 6, 8)]
    >>> ds = redxr.simulate(system, redxr.VacuumField(), times=times, seed=1)
    >>> (ds.red.steady().time.values / system.transient_time).round().tolist()
    [6.0, 8.0]
    """
    return steady_part(ds).plain


def steady_part(source: Source) -> CheckedData:
    """Return the samples of `steady` as checked data, for other analyses."""
    data = check_dataset(source)
    settled = data.per_model(lambda model: model.system.resonances.settling_time(data.kept(model)))
    times = data.times
    late = times >= settled
    keep = np.flatnonzero(late.all([dim for dim in late.dims if dim != "time"]))
    if not keep.size:
        has_modes = any(math.isfinite(model.integration_time) for model in data.models)
        remedy = " (and more n_modes, which raise τ_int), or initial='steady'" if has_modes else ""
        raise ValueError(
            f"the record is too short for a steady part: it ends at {float(times.max()):.3g} s, "
            f"and the transient lasts until {float(settled.max()):.3g} s; give a longer duration"
            + remedy
        )
    is_contiguous = keep[-1] - keep[0] + 1 == keep.size
    part = data.select(time=slice(keep[0], keep[-1] + 1) if is_contiguous else keep)
    warnings = {
        model.system.resonances.settling_warning(model, data.axes_of(model))
        for model in data.models
    }
    for warning in warnings - {""}:
        warn(warning)
    attributes = {key: value for key, value in part.ds.attrs.items() if key != UNTESTED}
    if not any(variable.chunks for variable in part.ds.data_vars.values()):
        check_drift(part)
    elif any(model.system.resonances.slow_quantities(model) for model in data.models):
        attributes[UNTESTED] = "averages test it for drift"
    part.ds.attrs = part.plain.attrs = attributes
    return part


def representative(data: RunData) -> tuple[RunData, str]:
    """Return the samples that a summary should describe, and a phrase that names them."""
    sizes = data.ds.sizes
    if sizes.get("time", 1) == 1 or sizes.get("particle", 1) >= ENOUGH_PARTICLES:
        return data.at_last_time(), "ensemble at the last time"
    try:
        return steady_part(data), "steady part"
    except ValueError:
        return data, "all samples"
