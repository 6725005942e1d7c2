"""The orbits on which the particles start: their energies, and their frequencies.

The ladder of energies in `basins` describes where the field keeps a particle. A start may lie
between its rungs, above them, or in another basin, so its own orbit is followed without a field.
"""

import itertools
import math
from functools import cache, lru_cache

import numpy as np

from redxr.fields.bands import Band
from redxr.systems.oscillator.well.basins import SEARCH_ENERGIES
from redxr.systems.oscillator.well.energy_balance import spectra_of
from redxr.systems.oscillator.well.probe import SMALL, Epoch, Mechanics, Probe
from redxr.systems.oscillator.well.survey import Survey

_MOST_STARTS = 2**12  # whose energies are found, beside the most extreme of a larger number
_EXTREMES = 256  # starts that are kept for the speed, and for each direction along each axis
_ORBITS_PER_ROUND = 16  # orbits that are followed in each round
_ROUNDS = 4  # each narrows the search for the slowest orbit eightfold
_BURST_STEPS = 64  # steps of one length, after which the length adapts
_MOST_BURSTS = 800  # an orbit that dives at a nucleus takes about 30 in each period
_STEP_ERROR = 1e-4  # relative to the speed; on a spring this gives about 140 steps in a period
_REVERSALS = 24  # reversals of the velocity along each axis, which make twelve periods
_FEWEST_CYCLES = 3  # in a record, for a frequency to be read from it
_SAMPLES = 2048  # evenly spaced, onto which a record is interpolated
_ESCAPE_DISTANCE = 1e9  # a distance from which no orbit returns
# Motion along an axis with less than this share of the kinetic energy is left out.
_FAINT_SHARE = 0.05
_ERROR_IN_ONE_DIMENSION = 2e-4  # the relative error of a measured frequency, in one dimension
# That error in several dimensions, where lines that are close together beat.
_ERROR_IN_SEVERAL = 0.03
_UNRESOLVED_RATIO = 1.35  # twelve periods do not part two modes whose ratio is smaller


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss–Legendre nodes and weights on (0, 1), in panels that shrink towards 0."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    edges = np.concatenate([[0], 2.0 ** np.arange(-14, -1), [0.5, 0.75, 1]])
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _first_epoch(survey: Survey) -> Epoch:
    """Return the earliest epoch, in which the particles start."""
    return min(survey.history.epochs, key=lambda epoch: epoch.time)


def by_energy(survey: Survey, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct `starts` (start, x or v, axis) by rising energy, and those energies.

    The energies are above the first basin's bottom. Of very many starts, only a sample and the
    most extreme ones are returned.
    """
    if len(starts) > _MOST_STARTS:
        keys = [(starts[:, 1] ** 2).sum(axis=1), *starts[:, 0].T, *-starts[:, 0].T]
        extremes = [np.argpartition(key, -_EXTREMES)[-_EXTREMES:] for key in keys]
        sample = np.linspace(0, len(starts) - 1, _MOST_STARTS).astype(int)
        starts = starts[np.concatenate([sample, *extremes])]
    centre = tuple(survey.basins[0].centre.tolist())
    return _by_energy(survey.probe.mechanics, _first_epoch(survey), centre, starts.tobytes())


@lru_cache(maxsize=8)
def _by_energy(
    mechanics: Mechanics, epoch: Epoch, centre: tuple[float, ...], packed: bytes
) -> tuple[np.ndarray, np.ndarray]:
    """Return `by_energy` of starts that are `packed` as bytes, so that they can be cached."""
    starts = np.unique(np.frombuffer(packed).reshape(-1, 2, len(centre)), axis=0)
    (nodes, weights) = _quadrature()
    way = starts[:, 0] - centre
    with np.errstate(all="ignore"):
        force = Probe(mechanics, epoch).force(nodes[:, None] * way[:, None] + centre)
        work = np.einsum("spa,sa->sp", np.nan_to_num(force, posinf=0, neginf=0), way) @ weights
    energies = (starts[:, 1] ** 2).sum(axis=1) / 2 - work
    order = np.argsort(energies, kind="stable")
    return starts[order], energies[order]


def missed_frequencies(survey: Survey, starts: np.ndarray, band: Band) -> np.ndarray:
    """Return the frequencies that `band` lacks, of orbits from `starts` (start, x or v, axis)."""
    found = _start_frequencies(survey, starts)
    slack = _ERROR_IN_ONE_DIMENSION if survey.probe.dimensions == 1 else _ERROR_IN_SEVERAL
    held = [(low * (1 - slack), high * (1 + slack)) for low, high in band]
    modes = sorted(mode.frequency for mode in survey.basins[0].modes)
    held += [
        (low, high) for low, high in itertools.pairwise(modes) if high < _UNRESOLVED_RATIO * low
    ]
    return np.array([f for f in found if not any(low <= f <= high for low, high in held)])


def _start_frequencies(survey: Survey, starts: np.ndarray) -> np.ndarray:
    """Return the frequencies of the starting orbits, or of enough of them to span their range."""
    if survey.probe.shakes:  # such a trap has no orbits of one energy
        return np.empty(0)
    basin = survey.basins[0]
    if abs(starts - [basin.centre, 0 * basin.centre]).max() < SMALL:
        return np.empty(0)  # all are at rest at the bottom
    starts, energies = by_energy(survey, starts)
    is_linear = not any(each.balance for each in survey.basins)
    if is_linear and energies[-1] < SEARCH_ENERGIES * basin.mean_energy / basin.centre.size:
        return np.empty(0)  # all orbits have the frequencies of the normal modes
    with np.errstate(all="ignore"):  # orbits may run away
        return _spanning_frequencies(survey.probe.mechanics, _first_epoch(survey), starts.tobytes())


@lru_cache(maxsize=8)
def _spanning_frequencies(mechanics: Mechanics, epoch: Epoch, packed: bytes) -> np.ndarray:
    """Follow starts that are spread over all energies, and then those about the slowest orbit.

    The slowest is often not the hottest: it lies just below a rim, or at a barrier's energy.
    """
    probe = Probe(mechanics, epoch)
    starts = np.frombuffer(packed).reshape(-1, 2, probe.dimensions)
    found: dict[int, np.ndarray] = {}
    low, high = 0, len(starts) - 1
    for _ in range(_ROUNDS):
        chosen = sorted(
            {*np.linspace(low, high, _ORBITS_PER_ROUND).astype(int).tolist()} - {*found}
        )
        if not chosen:
            break
        records = _follow(probe, starts[chosen])
        found |= {
            index: _frequencies(*record) for index, record in zip(chosen, records, strict=True)
        }
        known = sorted(found)
        slowest = int(np.argmin([found[index].min(initial=np.inf) for index in known]))
        if slowest == 0 and len(known) > 1 and found[known[1]].size:  # the frequency only rises
            break
        low, high = known[max(slowest - 1, 0)], known[min(slowest + 1, len(known) - 1)]
    return np.unique(np.concatenate(list(found.values())))


def _follow(probe: Probe, starts: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each orbit's times, and its places (axis, time), over about twelve periods.

    Each burst of steps adapts their length, as an eccentric orbit needs. The record of an orbit
    that leaves for good is empty.
    """
    x = starts[:, 0].copy()
    v = starts[:, 1].copy()
    count = len(starts)
    step = np.full(count, 0.01)
    turns = np.zeros(x.shape)
    bursts: list[list[tuple[float, np.ndarray]]] = [[] for _ in starts]
    active = np.flatnonzero(v.any(axis=1) | probe.force(x).any(axis=1))
    for _ in range(_MOST_BURSTS):
        if not active.size:
            break
        orbits = probe.orbits(x[active], v[active], step[active], _BURST_STEPS + 1)
        speed = abs(orbits.v).max(axis=(1, 2))
        error = abs(np.diff(orbits.acceleration, 2)).max(axis=(1, 2)) * step[active] / speed
        error = np.nan_to_num(error / _STEP_ERROR, nan=np.inf)
        is_good = error < 2
        for row in np.flatnonzero(is_good):
            bursts[active[row]].append((step[active[row]], orbits.x[row, :, :-1]))
        moved = active[is_good]
        x[moved], v[moved] = orbits.x[is_good, :, -1], orbits.v[is_good, :, -1]
        # A pendulum that goes round never turns back, but its acceleration does.
        turns[moved] += _reversals(orbits.v[is_good]) + _reversals(orbits.acceleration[is_good]) / 8
        step[active] *= (error ** (-1 / 3)).clip(0.2, 2)
        # Nothing turns a particle along an axis that it does not move on, or that has no force.
        is_idle = ~orbits.acceleration.any(axis=2) & (turns[active] == 0)
        is_done = ((turns[active] >= _REVERSALS) | is_idle).all(axis=1) & turns[active].any(axis=1)
        is_lost = (abs(x[active]).max(axis=1) > _ESCAPE_DISTANCE) | (
            step[active] < 1 / _ESCAPE_DISTANCE
        )
        for index in active[is_lost]:
            bursts[index].clear()
        active = active[~(is_done | is_lost)]
    return [_record(each, probe.dimensions) for each in bursts]


def _reversals(values: np.ndarray) -> np.ndarray:
    """Count the changes of sign along the last axis."""
    return (values[..., 1:] * values[..., :-1] < 0).sum(axis=-1)


def _record(bursts: list[tuple[float, np.ndarray]], axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the places (axis, time) of `bursts` of steps, joined in order."""
    times = np.cumsum(np.repeat([step for step, _ in bursts], _BURST_STEPS))
    times -= np.repeat([step for step, _ in bursts], _BURST_STEPS)
    return times, np.hstack([np.empty((axes, 0)), *(places for _, places in bursts)])


def _frequencies(times: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the strongest frequency in the velocity along each axis that has much of it."""
    if not times.size:
        return np.empty(0)
    even, spacing = np.linspace(0, times[-1], _SAMPLES + 1, retstep=True)
    velocity = np.diff([np.interp(even, times, along) for along in places])
    velocity -= velocity.mean(axis=1, keepdims=True)
    power = (velocity**2).sum(axis=1)
    strong = velocity[power > _FAINT_SHARE * power.sum()]
    if not strong.size:
        return np.empty(0)
    found = spectra_of(strong[:, None], np.full(len(strong), spacing)).strongest(0, len(strong))
    return found[found * times[-1] > 2 * math.pi * _FEWEST_CYCLES]
