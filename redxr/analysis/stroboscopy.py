"""Samples that keep step with a coherent motion, and so see only some of its phases.

The times are compared with every frequency that the run's description or its first samples tell.
Where they tell none, as for a large orbit in a nonlinear well, the samples may be seen to repeat.
"""

import math
from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis.additions import CoherentTerm, Equilibria, SystemAnalyses, analyses_of
from redxr.analysis.subsample import Subsample, run_test, runs_to_check, scattered_ranks
from redxr.core.errors import warn
from redxr.ensemble.dataset import RunData

_FEWEST_TIMES = 4  # times; fewer are chosen one by one, and are no average over time
_MOST_TIMES = 4096  # whose phases stand for all
_UNEVEN = 0.15  # the mean of exp(iωt), beyond what the best spacing leaves, that is warned of
_LOCKED = 0.9  # the mean of exp(iωt) that is warned of, however few the times
_LEAST_COHERENT = 0.02  # of the motion; a smaller coherent part does no harm
# The subsample that is tested for repeating. A larger one shows weaker patterns, and takes longer.
_PARTICLES = 256
_TIMES = 128
_ADVICE = (
    "so this average sees only some of its phases; give another sample_every, such as 1.382 "
    "periods, or dim='particle'"
)


def check_phases(
    data: RunData, order: int, *, is_conserved: bool, pools_particles: bool
) -> xr.Variable | None:
    """Warn if an average over time of powers up to `order` misses some phases of the motion.

    A quantity that `is_conserved` by the free motion can keep step only with a force. Lazy samples
    may need a test, and a zero is then returned that makes it when it is computed.
    """
    if data.ds.sizes.get("time", 1) < _FEWEST_TIMES or not order or not data.has_model_and_times:
        return None
    if message := _compare_with_description(data, order, is_conserved):
        warn(message)
        return None
    return None if is_conserved else _check_samples(data, order, pools_particles)


def _missed_phases(terms: Iterable[CoherentTerm], times: np.ndarray) -> str:
    """Return a warning if rising `times` cover the phase of any term unevenly, and else "".

    The mean of exp(iωt) over the samples is compared with that over the whole span. So samples that
    follow an oscillation pass even if they cover only part of it, and bursts at one phase do not.
    """
    if not times[-1] > times[0]:
        return ""
    widths = np.gradient(times)  # of the interval that each sample stands for
    middles = (3 * times[0] - times[1] - widths) / 2 + widths.cumsum()
    for term in terms:
        omega = term.harmonic * term.omega
        weights = term.weights
        if weights.mean() < _LEAST_COHERENT:
            continue
        over_intervals = np.exp(1j * omega * middles) * np.sinc(omega * widths / (2 * np.pi))
        true_mean = np.average(weights * over_intervals, weights=widths)
        bias = abs(np.mean(weights * np.exp(1j * omega * times)) - true_mean)
        # Even n times that are spaced by the golden ratio leave nearly harmonic/n.
        count = weights.sum() ** 2 / (weights**2).sum()
        allowed = min(_UNEVEN + term.harmonic / count, _LOCKED) * weights.mean()
        if count > _FEWEST_TIMES - 0.5 and bias > max(allowed, _LEAST_COHERENT):
            motion = f"a coherent motion at {term.omega:.4g} rad/s"
            return f"the samples keep step with {motion}, {_ADVICE}"
    return ""


def _compare_with_description(data: RunData, order: int, is_conserved: bool) -> str:
    """Return a warning if the times keep step with a frequency that the description tells."""
    analyses = analyses_of(data)
    count = data.ds.sizes["time"]
    times = data.times.variable.isel(time=scattered_ranks(count, _MOST_TIMES)).to_base_variable()
    which = data.per_model(data.models.index).variable.isel(time=0, missing_dims="ignore")
    runs = {dim: size for dim, size in (which.sizes | times.sizes).items() if dim != "time"}
    if times.ndim == 1:
        pairs = [(model, times.values) for model in data.models]
    else:  # each run has its own times
        rows = times.set_dims(runs | {"time": times.sizes["time"]}).values
        rows = rows.reshape(-1, rows.shape[-1])
        pairs = [
            (data.models[i], row)
            for i, row in zip(which.set_dims(runs).values.flat, rows, strict=True)
        ]
    for model, clock in pairs:
        rising = np.sort(clock)
        terms = analyses.coherent_terms(data, model, rising, order, is_conserved=is_conserved)
        if message := _missed_phases(terms, rising):
            return message
    return ""


def _check_samples(data: RunData, order: int, pools_particles: bool) -> xr.Variable | None:
    """Test a few samples for keeping step now, or return a lazy zero that does so later."""
    names = [name for name in "xp" if name in data.ds.data_vars]
    count = data.ds.sizes["time"]
    analyses = analyses_of(data)
    if not names or not any(map(analyses.equilibria, data.models)):
        return None
    ranks = scattered_ranks(count, _TIMES)
    particles = scattered_ranks(data.ds.sizes.get("particle", 1), _PARTICLES)
    runs = []
    all_equilibria = []
    for run in runs_to_check(data):
        if equilibria := analyses.equilibria(run.models[0]):
            runs.append(run)
            all_equilibria.append(equilibria)
    if not runs:
        return None
    many = scattered_ranks(count, _MOST_TIMES)
    clocks = [np.sort(Subsample.of(run, [], particles, many).times) for run in runs]
    # Uneven times have no stride, and can only all fall on one phase.
    shortest, longest = data.steps
    is_even = bool((abs(longest - shortest) < 1e-3 * abs(longest)).all())
    test = partial(
        _test_samples, analyses, all_equilibria, clocks, ranks, order, is_even, pools_particles
    )
    return run_test(test, [Subsample.of(run, names, particles, ranks) for run in runs])


def _test_samples(
    analyses: SystemAnalyses,
    all_equilibria: list[Equilibria],
    clocks: list[np.ndarray],
    ranks: np.ndarray,
    order: int,
    is_even: bool,
    pools_particles: bool,
    samples: list[Subsample],
) -> list[str]:
    """Return a list of at most one warning that a run's samples keep step with their motion.

    The lists have one entry for each run. `ranks` are the positions of the subsample's times among
    all times.
    """
    for equilibria, clock, sample in zip(all_equilibria, clocks, samples, strict=True):
        scales = sample.model.system.scales
        times = sample.times * scales.omega
        can_repeat = is_even or np.diff(np.unique(times)).min(initial=math.inf) >= 1
        strides = range(1, min(order, times.size // 2) + 1) if is_even else [1]
        units = {"x": scales.length, "p": scales.momentum}
        state = {name: values / units[name] for name, values in sample.arrays.items()}
        if pools_particles and order > 1:
            state = _reflect_opposite_paths(state, int(times.argmin()))
        is_whole = np.all([np.isfinite(each).all(axis=(1, 2)) for each in state.values()], axis=0)
        rows = np.arange(is_whole.size)
        for group in [rows] if pools_particles else rows[:8, None]:
            first = {name: values[group, times.argmin()] for name, values in state.items()}
            terms = analyses.terms_from_state(sample.model, first, clock, order)
            if message := _missed_phases(terms, clock):
                return [message]
            if not (can_repeat and is_whole[group].any()):
                continue
            part = {name: values[group[is_whole[group]]] for name, values in state.items()}
            spacing = np.ptp(times) / np.ptp(ranks)
            has_pattern = any(_has_pattern(equilibria, part, times, ranks % n) for n in strides)
            if has_pattern or _rests_off_equilibrium(equilibria, part, sample.axes, spacing):
                return [f"the samples keep step with the particles' common motion, {_ADVICE}"]
    return []


def _reflect_opposite_paths(state: dict[str, np.ndarray], first: int) -> dict[str, np.ndarray]:
    """Reflect the paths that start opposite to the others, if all start on one line of phase space.

    Such paths cancel in the ensemble's mean, but move together in its even moments.
    """
    start = np.nan_to_num(sum(state[n][:, first] * (1j if n == "p" else 1) for n in state))
    squares = (start**2).sum(axis=0)
    axis = abs(squares).argmax()
    if len(state) < 2 or abs(squares[axis]) <= _LOCKED * (abs(start[:, axis]) ** 2).sum():
        return state
    is_opposite = (start[:, axis] / np.sqrt(squares[axis])).real < 0
    if is_opposite.all():
        return state
    return {n: np.where(is_opposite[:, None, None], -v, v) for n, v in state.items()}


def _variance_of_mean(equilibria: Equilibria, name: str, values: np.ndarray) -> float:
    """Return the variance that the field gives to a mean over these particles."""
    count = len(values)
    variance = float(values.var(axis=0).sum(axis=1).mean())
    if count < 10:  # too few to show it
        variance = max(variance, equilibria.variances[name] * values.shape[2])
    return variance / count


def _has_pattern(
    equilibria: Equilibria, state: dict[str, np.ndarray], times: np.ndarray, classes: np.ndarray
) -> bool:
    """Return True if the ensemble's mean repeats in each class of times, and yet is moving."""
    kinds = np.unique(classes)
    for name, values in state.items():
        path = values.mean(axis=0)
        repeated = np.array([path[classes == kind].mean(axis=0) for kind in kinds])
        pattern = repeated[np.searchsorted(kinds, classes)]
        at_rest = path.mean(axis=0)
        if name == "p":  # the true mean of a velocity is the displacement over the time
            if "x" not in state:
                continue
            first, last = times.argmin(), times.argmax()
            displacement = (state["x"][:, last] - state["x"][:, first]).mean(axis=0)
            at_rest = displacement / np.ptp(times)
        repeating, changing = (
            ((pattern - other) ** 2).sum(axis=1).mean() for other in (at_rest, path)
        )
        floor = (
            10 * _variance_of_mean(equilibria, name, values)
            + _LEAST_COHERENT**2 * (values**2).sum(axis=2).mean()
        )
        # The means of classes with few members follow any path by chance.
        if repeating > max(floor, changing * max(1, 40 * kinds.size / times.size)):
            return True
    return False


def _rests_off_equilibrium(
    equilibria: Equilibria, state: dict[str, np.ndarray], axes: list[int], spacing: float
) -> bool:
    """Return True if the particles seem to rest where no equilibrium is, as at a turning point."""
    if "x" not in state or not equilibria.places or spacing * equilibria.slowest < 1:
        return False
    x = state["x"]
    distances = np.array(equilibria.places)[:, axes] - x.mean(axis=(0, 1))
    # In a lopsided well the mean place may lie a width or two from the equilibrium.
    scatter = x.var(axis=(0, 1)).sum() * (1 if equilibria.is_linear else 10)
    noise = 10 * (_variance_of_mean(equilibria, "x", x) + _LEAST_COHERENT**2)
    return bool((distances**2).sum(axis=1).min() > scatter + noise)
