"""Whether samples that were taken for steady still drift."""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import stdtr

from redxr.analysis.packing import Packing
from redxr.analysis.quantities import along_axes, doubles, energy, has_energy
from redxr.analysis.reduction import chunked_like, finished, summed
from redxr.core.cluster import warn_from_task
from redxr.ensemble.dataset import RunData

# The attribute of a lazy steady part whose averages have yet to test it.
UNTESTED = "redxr_steady"

_FALSE_ALARMS = 1e-4  # of the records that are steady
_VISIBLE = 0.03  # of a quantity's own scatter; a smaller change from end to end does no harm
_FEWEST = 8  # particles, whose trends' scatter gives the error
_CAUTION = 3  # on the variance that the transient time gives fewer, for a long tail's sake

_EACH = Packing(trend=(), mean=(), square=())  # over one particle's times
_ALL = Packing(particles=(), trend=(), trend_square=(), mean=(), square=())


def check_drift(data: RunData) -> xr.Variable | None:
    """A zero, which warns when it is computed if the samples drift; None if there is no test."""
    names = {
        name for model in data.models for name in model.system.resonances.slow_quantities(model)
    }
    if not names or data.ds.sizes.get("time", 1) < 2:
        return None
    found = [
        _tested(data, name, values)
        for name in sorted(names)
        if (values := _slow(data, name)) is not None
    ]
    return sum(found[1:], found[0]) if found else None


def _slow(data: RunData, name: str) -> xr.Variable | None:
    """The quantity in natural units; for an energy that is not known whole, x² + p²."""
    ds, units = data.ds, {"x": "length", "p": "momentum"}
    state = {
        var: doubles(ds, var) * (1 / data.unit(unit)) for var, unit in units.items() if var in ds
    }
    if name == "x" or not state:
        return state.get("x")
    potentials = [model.system.potential() for model in data.models]
    known = all(
        not each.omission and ("potential" in ds or not each.is_stored) for each in potentials
    )
    if known and len(state) == 2 and has_energy(data):
        return energy(data).variable * (1 / data.unit("energy"))
    squares = [along_axes(values**2) for values in state.values()]
    return sum(squares[1:], squares[0])


def _tested(data: RunData, name: str, values: xr.Variable) -> xr.Variable:
    times = data.times.variable.to_base_variable()
    span = times.max("time") - times.min("time")
    ramp = (times - times.mean("time")) / span
    ramp = ramp / (ramp**2).mean("time")  # its mean product with a line is that line's whole rise
    across = ["particle"] if "particle" in values.dims else []
    kept = [dim for dim in values.dims if dim not in ("particle", "time")]
    each = summed(
        partial(_over_times, times.sizes["time"]),
        [values, chunked_like(ramp, values)],
        (kept, across, ["time"]),
        {"each": _EACH.size},
        kept_groups=2,
    )
    sums = summed(_over_particles, [each], (kept, across, ["each"]), {"sums": _ALL.size})
    share = (
        data.per_model(lambda model: model.transient_time).variable / span + 1 / times.sizes["time"]
    )
    variance = _CAUTION * float((share * (ramp**2).mean("time")).max())
    return finished(partial(_judge, name, variance, sums.size // _ALL.size), sums, {}).sum()


def _over_times(count: int, values: np.ndarray, ramp: np.ndarray) -> np.ndarray:
    parts = {"trend": values * ramp, "mean": values, "square": values * values}
    return _EACH.pack(**{name: part.sum(axis=2) / count for name, part in parts.items()})


def _over_particles(each: np.ndarray) -> np.ndarray:
    whole = np.isfinite(each).all(axis=2)  # a particle that is lost has no trend
    trend, mean, square = (
        np.where(whole, _EACH.part(each, name), 0) for name in ("trend", "mean", "square")
    )
    parts = {
        "particles": whole,
        "trend": trend,
        "trend_square": trend**2,
        "mean": mean,
        "square": square,
    }
    return _ALL.pack(**{name: part.sum(axis=1) for name, part in parts.items()})


def _judge(name: str, variance: float, tests: int, sums: np.ndarray) -> np.ndarray:
    """`variance` is that of one particle's trend over the quantity's, if the record is steady."""
    count = _ALL.part(sums, "particles")
    with np.errstate(all="ignore"):
        trend, trend_square, mean, square = (
            _ALL.part(sums, part) / count for part in ("trend", "trend_square", "mean", "square")
        )
        scatter, many = (square - mean**2).clip(0), count >= _FEWEST
        error = np.sqrt(
            np.where(
                many, (trend_square - trend**2).clip(0) / (count - 1), variance * scatter / count
            )
        )
        chance = 2 * stdtr(np.where(many, count - 1, np.inf), -abs(trend) / error)
        change = np.where(chance < _FALSE_ALARMS / tests, trend / np.sqrt(scatter), 0).ravel()
    if abs(worst := change[abs(change).argmax()]) > _VISIBLE:
        quantity = "the energy" if name == "energy" else "the mean of x"
        warn_from_task(
            f"the steady part is not steady: {quantity} {'rises' if worst > 0 else 'falls'} by "
            f"{abs(worst):.2g} times its scatter from end to end, so the system is still relaxing "
            "or is heating; run longer and select later times, or see ds.red.moments('particle')"
        )
    return np.zeros(count.shape)
