"""Samples that keep step with a coherent motion, and so see only some of its phases.

The times are compared with every frequency that the run's description tells. Where it tells none,
as for a large orbit in a nonlinear well, the samples themselves are tested for repeating.
"""

import math
from functools import partial

import numpy as np
import xarray as xr

from redxr.analysis.own import Equilibria, own_analyses
from redxr.analysis.subsample import Subsample, runs_to_check, scattered_ranks, warned
from redxr.ensemble.contents import Contents
from redxr.errors import warn

_FEWEST = 4  # times; fewer are chosen one by one, and are no average over time
_FEWEST_MEASURED = 8
_MOST_TIMES = 4096  # whose phases stand for all
_UNEVEN = 0.25  # the mean of exp(iωt), beyond the 3/√n of chance, at which phases are missing
_LOCKED = 0.999  # the same, for so few times that chance could give any lesser value
_VISIBLE = 0.02  # of the motion; a smaller coherent part does no harm
_PARTICLES, _TIMES = 256, 128  # that are tested for repeating
_ADVICE = (
    "so this average sees only some of its phases; give another sample_every, such as 1.382 times "
    "this one, or dim='particle'"
)


def check_phases(
    data: Contents, order: int, *, is_conserved: bool, pools_particles: bool
) -> xr.Variable | None:
    """Warn if an average over time of powers up to `order` misses some phases of the motion.

    A quantity that `is_conserved` by the free motion can keep step only with a force. Lazy samples
    may need a test, and a zero is then returned that makes it when it is computed.
    """
    if data.ds.sizes.get("time", 1) < _FEWEST or not order or not data.has_clock:
        return None
    if (omega := _frequency_in_step(data, order, is_conserved)) is not None:
        warn(f"the samples keep step with a coherent motion at {omega:.4g} rad/s, {_ADVICE}")
        return None
    return None if is_conserved else _check_repeats(data, order, pools_particles)


def _frequency_in_step(data: Contents, order: int, is_conserved: bool) -> float | None:
    own, count = own_analyses(data), data.ds.sizes["time"]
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
        spacing = np.ptp(clock) / (count - 1)
        for term in own.coherent_terms(data, model, clock, order, is_conserved=is_conserved):
            # Samples that follow an oscillation are right even if they cover only part of it.
            omega, weights = term.harmonic * term.omega, term.weights
            if omega * spacing < math.pi or weights.mean() < _VISIBLE:
                continue
            effective = weights.sum() ** 2 / (weights**2).sum()
            uneven = abs(weights @ np.exp(1j * omega * clock)) / weights.sum()
            if effective > _FEWEST - 0.5 and uneven > min(_UNEVEN + 3 / effective**0.5, _LOCKED):
                return term.omega
    return None


def _check_repeats(data: Contents, order: int, pools_particles: bool) -> xr.Variable | None:
    names, count = [name for name in "xp" if name in data.ds.data_vars], data.ds.sizes["time"]
    own = own_analyses(data)
    if not names or count < _FEWEST_MEASURED or not any(map(own.equilibria, data.models)):
        return None
    ranks = scattered_ranks(count, _TIMES)
    particles = scattered_ranks(data.ds.sizes.get("particle", 1), _PARTICLES)
    runs = [run for run in runs_to_check(data) if own.equilibria(run.models[0])]
    if not runs:
        return None
    # Uneven times have no stride, and can only all fall on one phase.
    shortest, longest = data.steps
    is_even = bool((abs(longest - shortest) < 1e-3 * abs(longest)).all())
    places = [found for run in runs if (found := own.equilibria(run.models[0]))]
    test = partial(_repeats, places, ranks, order if is_even else 0, pools_particles)
    return warned(test, [Subsample.of(run, names, particles, ranks) for run in runs])


def _repeats(
    places: list[Equilibria],
    ranks: np.ndarray,
    order: int,
    pools_particles: bool,
    samples: list[Subsample],
) -> list[str]:
    for equilibria, sample in zip(places, samples, strict=True):
        scales = sample.model.system.scales
        times = sample.times * scales.omega
        if not order and np.diff(np.unique(times)).min(initial=math.inf) < 1:
            continue
        units = {"x": scales.length, "p": scales.momentum}
        state = {name: values / units[name] for name, values in sample.arrays.items()}
        is_whole = np.all([np.isfinite(each).all(axis=(1, 2)) for each in state.values()], axis=0)
        rows = np.flatnonzero(is_whole)
        for group in [rows] if pools_particles else rows[:8, None]:
            part = {name: values[group] for name, values in state.items()}
            if group.size and (
                any(
                    _has_pattern(equilibria, part, times, ranks % n)
                    for n in range(1, max(order, 1) + 1)
                )
                or _stands_aside(equilibria, part, sample.axes, np.ptp(times) / np.ptp(ranks))
            ):
                return [f"the samples keep step with the particles' common motion, {_ADVICE}"]
    return []


def _noise(equilibria: Equilibria, name: str, values: np.ndarray) -> float:
    """Return the variance that the field gives to a mean over these particles."""
    count, variance = len(values), float(values.var(axis=0).sum(axis=1).mean())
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
        pattern, at_rest = repeated[np.searchsorted(kinds, classes)], path.mean(axis=0)
        if name == "p":  # the true mean of a velocity is the displacement over the time
            if "x" not in state:
                continue
            first, last = times.argmin(), times.argmax()
            displacement = (state["x"][:, last] - state["x"][:, first]).mean(axis=0)
            at_rest = displacement / np.ptp(times)
        repeating, changing = (
            ((pattern - other) ** 2).sum(axis=1).mean() for other in (at_rest, path)
        )
        floor = 10 * _noise(equilibria, name, values) + _VISIBLE**2 * (values**2).sum(axis=2).mean()
        # The means of classes with few members follow any path by chance.
        if repeating > max(floor, changing * max(1, 40 * kinds.size / times.size)):
            return True
    return False


def _stands_aside(
    equilibria: Equilibria, state: dict[str, np.ndarray], axes: list[int], spacing: float
) -> bool:
    """Return True if the particles seem to rest where no equilibrium is, as at a turning point."""
    if "x" not in state or not equilibria.places or spacing * equilibria.slowest < 1:
        return False
    x = state["x"]
    distances = np.array(equilibria.places)[:, axes] - x.mean(axis=(0, 1))
    # In a lopsided well the mean place may lie a width or two from the equilibrium.
    scatter = x.var(axis=(0, 1)).sum() * (1 if equilibria.is_linear else 10)
    noise = 10 * (_noise(equilibria, "x", x) + _VISIBLE**2)
    return bool((distances**2).sum(axis=1).min() > scatter + noise)
