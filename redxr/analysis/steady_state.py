"""The time axis: its spacing and its steady part."""

import math
from typing import Any

import numpy as np
import xarray as xr

from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.sampling import ENOUGH_PARTICLES, UNTESTED, check_drift
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData, Source

# The attribute of a Dataset from which `jackknife` has left out a stretch of time.
LEFT_OUT = "redxr_left_out"
# How far a sample may lie from an even grid, in steps. A user's times may have been rounded.
_OFF_GRID = 1e-6
_OFF_USERS_GRID = 0.01
_MOST_ROUNDING = 0.4  # steps by which times of single precision may be off, and still keep order


def regular_spacing(data: RunData, purpose: str, *, least: int, of: Any = None) -> float:
    """Return the time between samples in s; raise unless there are `least`, evenly spaced.

    They are those `of` an array, or else the Dataset's.
    """
    count = (data.ds if of is None else of).sizes.get("time", 1)
    if count < least:
        remedy = (
            "give simulate sample_every=, such as system.period / 20, and a long enough duration"
        )
        raise ValueError(
            f"{purpose} needs at least {least} samples in time, and there are {count}; "
            + (remedy if data.is_simulated else "give a record along the dimension 'time'")
        )
    times = data.times.variable.transpose(..., "time").values
    step = float(np.mean(times[..., -1].astype(float) - times[..., 0])) / (count - 1)
    shortest, longest = (float(each) for each in (data.steps[0].min(), data.steps[1].max()))
    is_even = 0 < shortest >= longest * (1 - _OFF_GRID)
    if not is_even and step > 0 and (times.dtype == np.float32 or not data.is_simulated):
        is_single = np.array_equal(times, times.astype(np.float32))
        rounding = is_single * 2 * float(np.spacing(np.float32(abs(times).max()))) / step
        off_grid = abs((times - times[..., :1].astype(float)) / step - np.arange(count)).max()
        is_even = off_grid <= min(_OFF_USERS_GRID + rounding, _MOST_ROUNDING)
    if not is_even:
        remedy = "select an even part, or give the times with more digits if they were rounded"
        raise ValueError(
            f"{purpose} needs evenly spaced, rising times, and these are {shortest:.3g} to "
            f"{longest:.3g} s apart; "
            + ("give simulate sample_every=" if data.is_simulated else remedy)
        )
    return step


def with_gap_masked(data: CheckedData) -> CheckedData:
    """Return the data at even times, with NaN at those that `jackknife` has left out."""
    ds = data.ds
    if LEFT_OUT not in ds.attrs or ds.sizes.get("time", 1) < 3 or "time" not in ds.coords:
        return data
    times = ds["time"].values.astype(float)
    steps = np.diff(times)
    gap = int(steps.argmax())
    step = (times[-1] - times[0] - steps[gap]) / (steps.size - 1)
    missing = round(steps[gap] / step) - 1
    if missing < 1:
        return data
    places = np.arange(times.size) + missing * (np.arange(times.size) > gap)
    filled = ds.assign_coords(time=places).reindex(time=np.arange(places[-1] + 1))
    grid = np.linspace(times[0], times[-1], places[-1] + 1)
    return CheckedData(
        RunData(filled.assign_coords(time=("time", grid, ds["time"].attrs)), is_si=True), None
    )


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


def steady_if_known(data: CheckedData, purpose: str) -> CheckedData:
    """Return the steady part of a run that settles, and all samples of any other Dataset."""
    if not data.has_model_and_times or not all(model.settles for model in data.models):
        return data
    try:
        return steady_part(data)
    except ValueError as error:
        warn(f"{purpose} assumes a steady motion, and is taken of all samples because {error}")
        return data


def representative(data: RunData) -> tuple[RunData, str]:
    """Return the samples that a summary should describe, and a phrase that names them."""
    sizes = data.ds.sizes
    if sizes.get("time", 1) == 1 or sizes.get("particle", 1) >= ENOUGH_PARTICLES:
        return data.at_last_time(), "ensemble at the last time"
    try:
        return steady_part(data), "steady part"
    except ValueError:
        return data, "all samples"
