"""Tests for parts of a Dataset that differ in their units or physics, though its labels do not.

`xr.concat` keeps the first part's `units`, and may keep only its coordinates. Each test looks for a
step in the size of the samples. A sound Dataset fails one of them about once in a million times.
"""

import math
from functools import partial

import numpy as np
from scipy.special import bdtr

from redxr.analysis.edits import FALSE_ALARMS, Test
from redxr.analysis.subsample import Subsample
from redxr.ensemble.contents import Contents
from redxr.ensemble.record import Record
from redxr.systems.model import AnyModel

_VISIBLE = 1e-3  # without a field nothing scatters, and two integrators differ in the last digits
_SIZED = ("x", "p", "field", "energy", "angular_momentum")


def _message(name: str, parts: str) -> str:
    return (
        f"{name} differs in size between {parts}, so they seem to be in different units or of "
        "different physics, of which xarray has kept the first's; join runs with redxr.merge, "
        "redxr.sweep or redxr.extend"
    )


def tests_for(run: Contents) -> list[Test]:
    """Return the tests that suit a run of one physics."""
    model = run.kept(run.models[0])
    try:
        settled = model.system.settling_time(model) if model.settles else math.inf
    except ValueError:
        settled = math.inf
    # Starts of their own, and the directions that each seed shares, make sound parts differ too.
    alike_from = max(settled, math.ulp(0)) if "x0" in run.ds.coords else 0.0
    has_scatter = bool(model.field and model.field.shared_scatter)
    tests: list[Test] = [partial(_between_particles, alike_from, has_scatter)]
    if model.field and model.system.has_period:
        tests.append(partial(_between_times, settled))
    last = Record.of(run.ds.attrs).nearest_times(np.array([np.inf]))
    if last is not None and _is_gaussian(model) and "elapsed" not in run.ds.coords:
        tests.append(partial(_after_the_run, settled, float(last[0])))
    return tests


def _is_gaussian(model: AnyModel) -> bool:
    """Return True if the field alone moves the particle, about the origin and linearly."""
    system = model.system
    return model.settles and system.is_linear(model) and not getattr(system, "forces", ())


def _sizes(sample: Subsample) -> dict[str, np.ndarray]:
    """Return the squared length of each variable over (particle, time)."""
    arrays = sample.arrays
    return {name: (arrays[name] ** 2).sum(axis=2) for name in _SIZED if name in arrays}


def _log_rms(squares: np.ndarray, axis: int) -> np.ndarray:
    """Return the logarithm of the root of the mean along an axis; NaN where that is 0."""
    is_known = np.isfinite(squares)
    mean = np.where(is_known, squares, 0).sum(axis) / is_known.sum(axis)
    return np.log(np.where(mean > 0, mean, np.nan)) / 2


def _chance_step(independent: float) -> float:
    """Return the logarithm of the largest ratio between two rms of so many Gaussian samples."""
    return math.log(3) - math.log(FALSE_ALARMS) / independent


def _steps(levels: np.ndarray) -> np.ndarray:
    """Return, for each cut of a series, by how much one side lies wholly above the other."""
    least, most = np.minimum.accumulate, np.maximum.accumulate
    falls = least(levels)[:-1] - most(levels[::-1])[-2::-1]
    rises = least(levels[::-1])[-2::-1] - most(levels)[:-1]
    return np.maximum(falls, rises)


def _has_change_point(levels: np.ndarray) -> bool:
    """Apply the rank test of A. N. Pettitt, Appl. Statist. 28, 126 (1979)."""
    count, rising = levels.size, np.sort(levels)
    ranks = np.searchsorted(rising, levels) + np.searchsorted(rising, levels, "right")
    sums = abs(np.cumsum(ranks - count, dtype=float))
    cut = int(sums.argmax()) + 1
    if 2 * math.exp(-6 * sums[cut - 1] ** 2 / (count**3 + count**2)) > FALSE_ALARMS:
        return False
    return bool(abs(levels[:cut].mean() - levels[cut:].mean()) > _VISIBLE)


def _between_particles(alike_from: float, has_scatter: bool, sample: Subsample) -> str:
    is_used = sample.times >= alike_from
    if not is_used.any():
        return ""
    independent = 1.0
    if _is_gaussian(sample.model):
        independent += (np.diff(sample.times[is_used]) > sample.model.transient_time).sum()
    for name, squares in _sizes(sample).items():
        levels = _log_rms(squares[:, is_used], axis=1)
        is_whole = np.isfinite(squares[:, is_used]).all(axis=1)  # a lost particle may run away
        if (whole := levels[is_whole & np.isfinite(levels)]).size < 2:
            continue
        has_gap = np.diff(np.sort(whole)).max() > _chance_step(independent)
        if has_gap or (not has_scatter and _has_change_point(levels[np.isfinite(levels)])):
            return _message(name, "some particles and the others")
    return ""


def _between_times(settled: float, sample: Subsample) -> str:
    squares = _sizes(sample)
    levels = {name: _log_rms(each, axis=0) for name, each in squares.items()}
    # Before the motion is steady it may grow by any factor, but x and p grow together.
    series = {
        name: np.where(sample.times >= settled, each, np.nan) for name, each in levels.items()
    }
    if "x" in levels and "p" in levels:
        series["x or p"] = levels["x"] - levels["p"]
    counts = [np.isfinite(each).sum(axis=0) for each in squares.values()]
    for name, each in series.items():
        is_used = np.isfinite(each) & (sample.times > 0)
        if is_used.sum() < 2:
            continue
        allowed = _chance_step(max(np.min(counts, axis=0)[is_used].min(), 1))
        allowed += _log_reach(sample.model, sample.times[-1])
        if name == "x or p":  # from rest, their ratio grows with the time for part of a period
            allowed += np.diff(np.log(sample.times[is_used].clip(max=sample.model.system.period)))
        if (_steps(each[is_used]) > allowed).any():
            return _message(name, "early and late times")
    return ""


def _log_reach(model: AnyModel, duration: float) -> float:
    """Return the logarithm of the factor by which a start or a force can swing the rms of x."""
    if _is_gaussian(model) and model.start != "given":
        return 0.0
    extent = model.system.extent(model, "x", duration)
    return math.log(max(np.ptp(extent) / model.system.scales.length, 1)) if extent else math.inf


def _after_the_run(settled: float, last: float, sample: Subsample) -> str:
    """Compare each particle's steady size within the run and after its `last` time, by signs."""
    is_later = sample.times > last * (1 + 1e-6)
    within, after = (np.flatnonzero(m & (sample.times >= settled)) for m in (~is_later, is_later))
    if not (count := min(within.size, after.size)):
        return ""
    for name, squares in _sizes(sample).items():
        change = squares[:, after[-count:]].sum(axis=1) - squares[:, within[-count:]].sum(axis=1)
        rises, falls = int((change > 0).sum()), int((change < 0).sum())
        if 2 * bdtr(min(rises, falls), rises + falls, 0.5) < FALSE_ALARMS:
            return _message(name, "the first run's times and those joined to it")
    return ""


def between_runs(samples: list[Subsample]) -> str:
    """Return a warning if runs that are described alike, but for their seeds, differ in size."""
    first = samples[0]
    if first.model.start == "given" or len(samples) == 1:
        return ""
    alike = [
        _sizes(s) for s in samples if s.model == first.model and s.times[-1] == first.times[-1]
    ]
    for name in alike[0]:
        levels = np.array([_log_rms(each[name][:, -1], axis=0) for each in alike])
        count = min(np.isfinite(each[name][:, -1]).sum() for each in alike)
        if count and np.ptp(levels) > _chance_step(count):
            return _message(name, "runs of the same physics")
    return ""
