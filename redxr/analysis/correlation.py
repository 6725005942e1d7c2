"""The covariance of any two quantities, over a lag or over two times."""

import math
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis.additions import analyses_of
from redxr.analysis.checks import CheckedData, check_dataset
from redxr.analysis.coherence import LAGS
from redxr.analysis.estimation import standardised
from redxr.analysis.groups import REPLICATE
from redxr.analysis.lags import lagged, lagged_groups, steps_to
from redxr.analysis.own_quantities import Quantity, with_quantity, without_inherited_unit
from redxr.analysis.quantities import real_quantity, unit_of
from redxr.analysis.reduction import finished, labelled, require_free, summed, with_error
from redxr.analysis.sampling import mode_correction, pooling_of
from redxr.analysis.standard_errors import (
    SKEW_OF_PRODUCTS,
    UNKNOWN_SKEW,
    ErrorSources,
    widening,
)
from redxr.analysis.steady_state import regular_spacing, steady_if_known, with_gap_masked
from redxr.core.arguments import flag, positive, shown
from redxr.core.cluster import warn_from_task
from redxr.core.errors import LimitError
from redxr.ensemble.dataset import Source
from redxr.model.results import attributes
from redxr.model.system import VECTORS

_PURPOSE = "the correlation"
_DEFAULT_LAGS = 0.25  # of a record whose correlation time is unknown, as Box and Jenkins advise
_MOST_TIMES = 1500  # of a correlation over two times, whose sums then take 160 MB in each task


def correlation(
    ds: Source,
    a: Quantity,
    b: Quantity | None = None,
    *,
    max_lag: float | None = None,
    two_times: bool = False,
) -> xr.DataArray:
    """Return the covariance ⟨δa(t) δb(t + lag)⟩ of two quantities, with its standard error.

    δa is a less its mean. The average is over all particles and pairs of times, of the steady part
    if the run has one. For negative lags, exchange `a` and `b`. Samples that are NaN are left out,
    with a warning.

    Parameters
    ----------
    a, b : str, xarray.DataArray or callable
        Quantities as for `mean`. By default `b` is `a`. Two vectors are taken along the same axis.
    max_lag : float, optional
        In s, as far as the record allows. The default is five transient times, or a quarter of the
        record if there is no such time.
    two_times : bool
        Return ⟨δa(t) δb(t₂)⟩ for all pairs of times, over the particles alone and about the means
        at those times. This needs neither a steady ensemble nor even times.

    Returns
    -------
    xarray.DataArray
        ``correlation`` over ``lag`` in s, or over ``time`` and ``time_2``. Its unit is the product
        of those of `a` and `b`. Its coordinate ``error`` is NaN as in `moments`.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(
    ...     system, redxr.VacuumField(n_modes=20_000), particles=200, seed=1, initial="steady",
    ...     duration=20 * system.transient_time, sample_every=system.transient_time / 2,
    ... )
    >>> found = ds.red.correlation("energy", max_lag=system.transient_time)
    >>> redxr.table(found, units=("fs", "eV²"))
    lag (fs)  quantity            value  unit
           0  correlation  10.51 ± 0.39  eV²
      159.58  correlation   3.64 ± 0.23  eV²
      319.16  correlation   1.15 ± 0.14  eV²
    """
    data, first = with_quantity(check_dataset(ds), "a", a)
    data, second = (data, first) if b is None else with_quantity(data, "b", b)
    names = list(dict.fromkeys([first, second]))
    for name in names:
        data = without_inherited_unit(data, name)
        if "time" not in real_quantity(data, name, _PURPOSE).dims:
            raise ValueError(f"{_PURPOSE} needs quantities over 'time', and {name!r} has none")
    if not flag("two_times", two_times):
        reach = None if max_lag is None else positive("max_lag", max_lag, "s")
        return _over_lags(steady_if_known(with_gap_masked(data), _PURPOSE), names, reach)
    if max_lag is not None:
        raise ValueError(f"max_lag={shown(max_lag)} does not go with two_times=True; select times")
    return _over_two_times(data, names)


def _labelled(data: CheckedData, names: list[str], values: xr.Variable) -> xr.DataArray:
    """Return the correlation of the quantities with these `names`, with its title and unit."""
    units = [unit_of(data, name) for name in (names[0], names[-1])]
    factors = [each if each.isalpha() else f"({each})" for each in units if each != "1"]
    unit = (
        f"{factors[0]}²" if len(factors) == 2 and units[0] == units[1] else " ".join(factors) or "1"
    )
    title = f"covariance of {' and '.join(names)}"
    return labelled(data.ds, values, "correlation", title, unit if all(units) else "")


def _over_lags(data: CheckedData, names: list[str], max_lag: float | None) -> xr.DataArray:
    """Return the correlation of steady samples, up to `max_lag` in s."""
    step = regular_spacing(data, _PURPOSE, least=2)
    count = data.ds.sizes["time"]
    if max_lag is None:
        settles = data.is_simulated and all(model.settles for model in data.models)
        transient = max(model.transient_time for model in data.models) if settles else 0.0
        max_lag = LAGS * transient or _DEFAULT_LAGS * count * step
    lags = max(steps_to(max_lag, step, count - 1), 1)
    samples = [real_quantity(data, name, _PURPOSE).variable for name in names]
    widest = max(samples, key=lambda each: "particle" in each.dims)
    pooling = pooling_of(
        data,
        widest,
        None,
        order=2,
        from_samples=True,
        is_conserved=all(analyses_of(data).is_conserved(data, name) for name in names),
    )
    signals, _, scales = zip(*(standardised(each, pooling.dims) for each in samples), strict=True)
    groups = lagged_groups(data, pooling, signals, lags, is_quadratic={*names} <= {*VECTORS})
    found = lagged(data, pooling, groups, list(signals), lags)
    scale = scales[0] * scales[-1]
    result = _labelled(data, names, found.isel({REPLICATE: 0}) * scale)
    result = result.assign_coords(lag=("lag", np.arange(lags + 1) * step, attributes("lag", "s")))
    return with_error(result, groups.error(found) * scale, groups.reason)


def _over_two_times(data: CheckedData, names: list[str]) -> xr.DataArray:
    """Return the covariance over the particles at each pair of times."""
    count = data.ds.sizes["time"]
    if data.ds.sizes.get("particle", 1) < 2:
        raise ValueError("two_times=True averages over particles alone; give several")
    if count > _MOST_TIMES:
        raise LimitError(
            f"two_times=True would pair {count:,} times, and the limit is {_MOST_TIMES:,}; select "
            f"fewer, as in ds.isel(time=slice(None, None, {math.ceil(count / _MOST_TIMES)}))"
        )
    require_free(["time_2"], data.ds.variables)
    samples = [real_quantity(data, name, _PURPOSE).variable for name in (names[0], names[-1])]
    pooling = pooling_of(
        data, max(samples, key=lambda each: "particle" in each.dims), "particle", from_samples=True
    )
    signals, _, scales = zip(*(standardised(each, ["particle"]) for each in samples), strict=True)
    kept = [dim for dim in pooling.kept(signals) if dim != "time"]
    # In one chunk of times, whose dimension `summed` then takes for a pooled one.
    whole = [each.chunk({"time": -1}) for each in signals]
    sums = summed(_pair_sums, whole, (kept, ["particle"], ["time"]), {"sums": 9 * count**2})
    is_quadratic = {*names} <= {*VECTORS}
    skew = UNKNOWN_SKEW if is_quadratic else SKEW_OF_PRODUCTS
    new = {"part": 2, "time": count, "time_2": count}
    both = finished(
        partial(_covariances, count, pooling.particles, skew), pooling.checked(sums), new
    )
    if not any(each.chunks for each in signals):
        both = both.compute(scheduler="synchronous")
    later = xr.Variable(
        ["time_2" if dim == "time" else dim for dim in scales[1].dims], scales[1].data
    )
    scale = scales[0] * later
    result = _labelled(data, names, both.isel(part=0) * scale)
    if "time" in data.ds.coords:
        result = result.assign_coords(
            time_2=("time_2", data.ds["time"].values, attributes("time of b", "s"))
        )
    factor = mode_correction(data, pooling, is_quadratic=is_quadratic)
    reason = ErrorSources(data, pooling).not_from_samples(factor)
    return with_error(result, (both.isel(part=1) * factor) ** 0.5 * scale, reason)


def _pair_sums(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Σ aⁱ(t) bʲ(t₂) for i and j up to 2, over the particles that have both samples.

    The samples are over (kept, particle, time).
    """
    powers = []
    for each in (a, b):
        good = np.isfinite(each)
        values = np.where(good, each, 0)
        powers.append(np.concatenate([good, values, values * values], axis=2))
    return (powers[0].swapaxes(1, 2) @ powers[1]).reshape(len(a), -1)


def _covariances(count: int, particles: int, skew: float, sums: np.ndarray) -> np.ndarray:
    """Return the covariance and its sampling variance from `_pair_sums`, over (2, time, time)."""
    sums = np.moveaxis(sums.reshape(*sums.shape[:-1], 3, count, 3, count), (-4, -2), (0, 1))
    pairs = sums[0, 0]
    if (left_out := particles - int(pairs.min())) > 0:
        warn_from_task(
            f"up to {left_out:,} of {particles:,} particles are left out, as they are NaN: lost, "
            "masked, diverged or never written"
        )
    with np.errstate(all="ignore"):
        m = sums / pairs
        a, b = m[1, 0], m[0, 1]
        covariance = m[1, 1] - a * b
        # ⟨δa² δb²⟩ from the moments about the origin.
        fourth = m[2, 2] - 2 * (a * m[1, 2] + b * m[2, 1]) + a * a * m[0, 2] + b * b * m[2, 0]
        fourth += 4 * a * b * m[1, 1] - 3 * (a * b) ** 2
        variance = (fourth - covariance**2).clip(0) / (pairs - 1)
        variance = variance * widening(pairs, 1, skew)
    return np.stack([covariance, variance], axis=-3)
