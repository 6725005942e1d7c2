"""The lowest quantum states of a well, converged or refused. All is in natural units."""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from redxr.systems.results import NotCoveredError
from redxr.theory.extent import Box, Survey
from redxr.theory.sine_basis import SineBasis
from redxr.theory.wells import Well

# By dimension: the error at which the basis stops growing, and the most waves, which take seconds.
_AIM = {1: 1e-9, 2: 1e-5}
_MOST_WAVES = {1: 3000, 2: 4000}
_WORST_ERROR = 1e-4  # accepted of the largest basis
_FEWEST_WAVES = 20  # along an axis; a Gaussian needs them
_GROWTH = 1.4
_QUADRATURE = {1: 2**16, 2: 2**10}  # points along an axis; a kink's error is then under the aim
_STEEPEST = 1e6  # times the energies sought: a higher potential would only add rounding errors
_HEATS = 18  # levels count up to this many kT, where their weight is 1.5e-8
_LEAK = 1e-6  # the probability allowed beyond a metastable well's barrier
# The probability allowed in the last 2% of a box that is cut short. It moves a level by about 1e-6.
_CUT_SHARE, _CUT_LEAK = 0.02, 2e-8
_SPARE = 8  # further levels, among which to find those that the ground state cannot be told from
_MOST_BOXES = 6


class States(NamedTuple):
    """Levels, their Boltzmann factors relative to the lowest, and their vectors as rows."""

    energies: np.ndarray
    weights: np.ndarray
    vectors: np.ndarray
    basis: SineBasis
    gyration: float

    def points(self) -> list[int]:
        """The sizes of a grid that resolves the densities, and draws them smoothly."""
        least = 1024 if len(self.basis.counts) == 1 else 128
        return [next_fast_len(max(2 * count, least)) for count in self.basis.counts]


def lowest_states(well: Well, gyration: float, count: int, asked: str) -> States:
    """The lowest `count` states. `asked` names the request in a refusal."""
    return _solve(well, gyration, count, 0.0, asked)


def occupied_states(well: Well, gyration: float, heat: float, asked: str) -> States:
    """The states that count at kT = `heat`."""
    return _solve(well, gyration, 1, heat, asked)


def _solve(well: Well, gyration: float, count: int, heat: float, asked: str) -> States:
    survey = Survey(well)
    top = min(survey.energy_holding(count) + _HEATS * heat, well.brim)
    if heat and survey.bottom + _HEATS * heat >= well.ceiling:
        raise _too_hot(asked)
    for _ in range(_MOST_BOXES):
        states = _converge(survey, gyration, top, count, heat, asked)
        needed = states.energies[count - 1] + _HEATS * heat
        if heat and needed >= well.ceiling:
            raise _too_hot(asked)
        if not top < needed < well.ceiling:
            _require_held(well, states, heat, asked)
            return states
        # A little more than is needed, as the level moves within its error.
        top = needed + min(needed - survey.bottom, well.ceiling - needed) / 100
    raise _unresolved(asked)


def _converge(
    survey: Survey, gyration: float, top: float, count: int, heat: float, asked: str
) -> States:
    from scipy.linalg import eigh

    box = survey.box(top)
    axes, span = len(box), top - survey.bottom
    # From the fastest classical motion on, lest a narrow well's states go unnoticed.
    counts = (np.diff(box)[:, 0] * math.sqrt(2 * span) / math.pi).clip(_FEWEST_WAVES)
    room = _MOST_WAVES[axes] / (1 if axes == 1 else math.pi / 4)
    if counts.prod() > room:
        raise _unresolved(asked)
    potential = _sampled(survey.well, box)
    bottom = potential.min()
    potential = (potential - bottom).clip(max=_STEEPEST * span)
    while True:
        basis = SineBasis(box, counts.astype(int).tolist())
        matrix = basis.hamiltonian(potential, gyration)
        wanted = None if heat else (0, min(count + _SPARE, len(matrix)) - 1)
        energies, vectors = eigh(matrix, subset_by_index=wanted, overwrite_a=True)
        kept = (energies <= energies[0] + _HEATS * heat).sum() if heat else count
        weights = np.exp((energies[0] - energies[:kept]) / heat) if heat else np.ones(kept)
        errors = basis.errors(abs(vectors[:, :kept]) ** 2 @ weights)
        largest = counts.prod() > 0.9 * room
        if errors.max() < (_WORST_ERROR if largest else _AIM[axes]):
            break
        if largest:
            raise _unresolved(asked)
        growing = errors >= max(_AIM[axes], errors.max() / 10)
        counts[growing] *= min(_GROWTH, (room / counts.prod()) ** (1 / growing.sum()))
    states = States(energies[:kept] + bottom, weights, vectors.T[:kept].copy(), basis, gyration)
    if heat or count > 1:
        return states
    # Levels closer than their error, or than rounding, come out mixed at random.
    blur = np.clip(100 * errors.max(), 1e-9, 1e-6) * energies[0]
    return _ground_state(states, vectors.T[energies - energies[0] < blur])


def _sampled(well: Well, box: Box) -> np.ndarray:
    grid = SineBasis(box, [2] * len(box)).grid([_QUADRATURE[len(box)]] * len(box))
    with np.errstate(all="ignore"):
        if np.isnan(well.potential(*np.ix_(*grid))).any():
            raise NotCoveredError("the potential is NaN near the particle; make it finite")
    return well.sample(grid)[0]


def _ground_state(states: States, alike: np.ndarray) -> States:
    """Of levels that cannot be told apart, the combination without a node."""
    if states.gyration:  # no state is real, so all count alike
        energies, weights = states.energies.repeat(len(alike)), np.ones(len(alike))
        return states._replace(energies=energies, weights=weights, vectors=alike)
    vector = alike @ states.basis.integrals() @ alike
    return states._replace(vectors=vector[None] / np.linalg.norm(vector))


def _require_held(well: Well, states: States, heat: float, asked: str) -> None:
    """Refuse states that are free, or that pass a barrier or the end of what is known."""
    points = states.points()
    grid = states.basis.grid(points)
    filled, cut = well.sample(grid)[1], np.zeros(points, bool)
    for axis, known, (low, high) in zip(np.ix_(*grid), well.axes, states.basis.box, strict=True):
        margin = _CUT_SHARE * (high - low)
        cut |= (low == known[0]) & (axis < low + margin)
        cut |= (high == known[-1]) & (axis > high - margin)
    leaks = np.where(states.energies < well.ceiling, 0, np.inf)  # in units of what is allowed
    for index, vector in enumerate(states.vectors if (filled | cut).any() else ()):
        density = abs(states.basis.on_grid(vector, points)) ** 2
        leaks[index] += density[filled].sum() / _LEAK + density[cut].sum() / _CUT_LEAK
    if heat and leaks @ states.weights > states.weights.sum():
        raise _too_hot(asked)
    if not heat and leaks.max() > 1:
        raise _unbound(asked, np.argmax(leaks > 1))


def _unbound(asked: str, held: int | np.integer) -> NotCoveredError:
    remedy = f"give count={held} or fewer" if held else "give a deeper well"
    return NotCoveredError(
        f"{asked} is not bound: the well holds {f'only {held}' if held else 'none'} of its levels "
        f"without a leak over or through its rim; {remedy}"
    )


def _too_hot(asked: str) -> NotCoveredError:
    return NotCoveredError(
        f"{asked} fills states that are not bound, as they leak over or through the well's rim; "
        "lower it, or give a deeper well"
    )


def _unresolved(asked: str) -> NotCoveredError:
    return NotCoveredError(
        f"{asked} does not converge in the largest basis; give fewer levels, a lower temperature, "
        "or a potential with softer walls and less unequal lengths"
    )
