"""Tests for parts of a Dataset that differ in their units or physics, though its labels do not.

`xr.concat` keeps the first part's `units`, and may keep only its coordinates. Each test looks for a
step in the size of the samples. A sound Dataset fails one of them about once in a million times.
"""

import math
from functools import partial

import numpy as np
from scipy.special import bdtr

from redxr.analysis.edits import SIGNIFICANCE, Test, least_growth
from redxr.analysis.subsample import Subsample
from redxr.ensemble.dataset import RunData
from redxr.ensemble.metadata import Record
from redxr.model.system import VECTORS, AnyModel

# The least step in the logarithm of an rms that counts. Without a field nothing scatters, and two
# integrators differ in the last digits.
_LEAST_STEP = 1e-3
# How far a run may leave its estimated range, as a logarithm, unless it is a bare spring.
_RANGE_MARGIN = math.log(300)
_COMPARED_VARIABLES = ("x", "p", "field", "energy", "angular_momentum")


def _size_warning(name: str, parts: str) -> str:
    """Return the warning that the variable `name` differs in size between these `parts`."""
    return (
        f"{name} differs in size between {parts}, so they seem to be in different units or of "
        "different physics, of which xarray has kept the first's; join runs with redxr.merge, "
        "redxr.sweep or redxr.extend"
    )


def tests_for(run: RunData) -> list[Test]:
    """Return the tests that suit a run of one physics."""
    model = run.kept(run.models[0])
    settled = model.settling_time
    # Individual starts, and the directions that each seed shares, make sound parts differ too.
    alike_from = max(settled, math.ulp(0)) if "x0" in run.ds.coords else 0.0
    has_trend = bool(model.field and model.field.shared_scatter) or (
        "x0" in run.ds.coords and not _is_gaussian(model)  # a particle may stay in its basin
    )
    tests: list[Test] = [partial(_between_particles, alike_from, has_trend)]
    last = Record.of(run.ds.attrs).nearest_times(np.array([np.inf]))
    if last is not None and _is_gaussian(model) and "elapsed" not in run.ds.coords:
        tests.append(partial(_after_the_run, settled, float(last[0])))
    return tests


def _is_gaussian(model: AnyModel) -> bool:
    """Return True if the field alone moves the particle, about the origin and linearly."""
    system = model.system
    return (
        model.settles and system.resonances.is_linear(model) and not getattr(system, "forces", ())
    )


def _squared_lengths(sample: Subsample) -> dict[str, np.ndarray]:
    """Return the squared length of each variable over (..., particle, time)."""
    arrays = sample.arrays
    return {
        name: (arrays[name] ** 2).sum(axis=-1) for name in _COMPARED_VARIABLES if name in arrays
    }


def _log_rms(squares: np.ndarray, axis: int) -> np.ndarray:
    """Return the logarithm of the root of the mean along an axis; NaN where that is 0."""
    is_known = np.isfinite(squares)
    mean = np.where(is_known, squares, 0).sum(axis) / is_known.sum(axis)
    return np.log(np.where(mean > 0, mean, np.nan)) / 2


def _critical_log_ratio(independent: float, compared: int = 1) -> float:
    """Return the logarithm of the largest ratio between rms values of so many Gaussian samples.

    The more values are `compared`, the further apart chance puts the extremes.
    """
    return math.log(3) - math.log(SIGNIFICANCE / compared) / independent


def _has_change_point(levels: np.ndarray) -> bool:
    """Return True if the sequence `levels` steps from one value to another.

    This is the rank test of A. N. Pettitt, Appl. Statist. 28, 126 (1979).
    """
    count = levels.size
    rising = np.sort(levels)
    ranks = np.searchsorted(rising, levels) + np.searchsorted(rising, levels, "right")
    sums = abs(np.cumsum(ranks - count, dtype=float))
    cut = int(sums.argmax()) + 1
    if 2 * math.exp(-6 * sums[cut - 1] ** 2 / (count**3 + count**2)) > SIGNIFICANCE:
        return False
    return bool(abs(levels[:cut].mean() - levels[cut:].mean()) > _LEAST_STEP)


def _between_particles(alike_from: float, has_trend: bool, sample: Subsample) -> str:
    """Return a warning if the particles' rms values from the time `alike_from` form two groups.

    It looks for a gap among them and, unless a sound run `has_trend`, for a step along the ids.
    """
    is_used = sample.times >= alike_from
    if not is_used.any():
        return ""
    independent = 1.0
    model = sample.model
    if _is_gaussian(model):
        apart = (np.diff(sample.times[is_used]) > model.transient_time).sum()
        independent += min(apart, model.integration_time / model.transient_time)
    for name, squares in _squared_lengths(sample).items():
        levels = _log_rms(squares[:, is_used], axis=1)
        is_whole = np.isfinite(squares[:, is_used]).all(axis=1)  # a lost particle may run away
        whole = levels[is_whole & np.isfinite(levels)]
        if whole.size < 2:
            continue
        has_gap = np.diff(np.sort(whole)).max() > _critical_log_ratio(independent)
        if has_gap or (not has_trend and _has_change_point(levels[np.isfinite(levels)])):
            return _size_warning(name, "some particles and the others")
    return ""


def _after_the_run(settled: float, last: float, sample: Subsample) -> str:
    """Return a warning if a sign test finds another steady size after the run's `last` time."""
    is_later = sample.times > last * (1 + 1e-6)
    within, after = (np.flatnonzero(m & (sample.times >= settled)) for m in (~is_later, is_later))
    count = min(within.size, after.size)
    if not count:
        return ""
    for name, squares in _squared_lengths(sample).items():
        change = squares[:, after[-count:]].sum(axis=1) - squares[:, within[-count:]].sum(axis=1)
        rises, falls = int((change > 0).sum()), int((change < 0).sum())
        if 2 * bdtr(min(rises, falls), rises + falls, 0.5) < SIGNIFICANCE:
            return _size_warning(name, "the first run's times and those joined to it")
    return ""


def between_times_and_runs(models: list[AnyModel], sample: Subsample) -> str:
    """Return a warning if no single factor brings all runs and times into their plausible range.

    `sample` holds the runs of all `models`. A factor that is common to them is no fault.
    """
    times = sample.times.reshape(len(models), -1)
    for name, squares in _squared_lengths(sample).items():
        squares = squares.reshape(len(models), *squares.shape[-2:])
        levels = _log_rms(squares, axis=1)
        counts = np.isfinite(squares).sum(axis=1)
        is_used = np.isfinite(levels) & (times > 0)
        if is_used.sum() < 2:
            continue
        allowed = _critical_log_ratio(counts[is_used].min(), int(is_used.sum()))
        if np.ptp(levels[is_used]) <= allowed:
            continue
        levels = np.where(is_used, levels, np.nan)
        if _is_out_of_range(models, name, times, levels, allowed):
            return _size_warning(
                name, "runs or times" if len(models) > 1 else "early and late times"
            )
        # Runs that differ only in their seeds need no estimate of their range.
        is_alike = (times == times[0]).all(axis=1) & [model == models[0] for model in models]
        spread = np.fmax.reduce(levels[is_alike]) - np.fmin.reduce(levels[is_alike])
        if models[0].start != "given" and (spread > allowed).any():
            return _size_warning(name, "runs of the same physics")
    return ""


def _is_out_of_range(
    models: list[AnyModel], name: str, times: np.ndarray, levels: np.ndarray, allowed: float
) -> bool:
    """Return True if `levels` over (run, time) need different factors to lie within range."""
    ranges = [_log_range(model, name, row) for model, row in zip(models, times, strict=True)]
    over_least, over_most = (levels - np.array(ends) for ends in zip(*ranges, strict=True))
    # Where no least size is known, a size that is near its estimate shows the factor to be 1.
    over_least[np.isposinf(over_least) & (over_most < 0) & (over_most > -_RANGE_MARGIN)] = (
        _RANGE_MARGIN
    )
    if any(model != models[0] or not _has_known_size(model) for model in models):
        allowed += _RANGE_MARGIN
    return bool(np.nanmax(over_most) - np.nanmin(over_least) > allowed)


def _has_known_size(model: AnyModel) -> bool:
    """Return True if the description alone tells the rms of the motion closely."""
    # The `extent` of several sites is that of the widest.
    return _is_gaussian(model) and model.start != "given" and not model.system.labels()


def _log_range(model: AnyModel, name: str, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithms of the least and the largest rms of a variable at `times`, in SI."""
    extent = model.system.extent(model, name, float(np.nanmax(times)))
    most = max(map(abs, extent or [0.0])) or math.inf
    least = np.zeros(times.shape)
    bands = (model.field and model.field.intervals) or [(0, math.inf)]
    is_driven = all(any(a < line.frequency < b for a, b in bands) for line in model.lines)
    if most == math.inf:
        return np.log(least), np.full(times.shape, most)
    if model.system.has_period and not model.lines and model.start != "given":
        least += most / math.exp(_RANGE_MARGIN)  # an orbit that needs no field to keep its size
    elif model.settles and is_driven and name in VECTORS:
        scales = model.system.scales
        unit = {"x": scales.length, "p": scales.momentum}.get(name, most)
        # A start or a force may take the mean through 0, and leave only the field's scatter.
        steady = most if _has_known_size(model) else min(unit, most)
        least = steady * least_growth(model, times)
    return np.log(least), np.full(times.shape, math.log(most))
