"""The steady spread of a weakly damped particle over a well's orbits, in natural units."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from redxr.systems.results import NotCoveredError
from redxr.theory.branches import Branch, branches_of
from redxr.theory.energy_ladder import Ladder, climb
from redxr.theory.extent import Survey
from redxr.theory.orbits import Bath, orbits_at
from redxr.theory.wells import Well

_NODE_COUNTS = (256, 512, 1024, 2048, 4096)  # along half an orbit, and so its harmonics
_AIM = 1e-4  # the change of the results at which the nodes suffice
_WORST_ERROR = 1e-3  # accepted of the most nodes, and of the quadrature over the energy
_LEAST_GAIN = 3  # of the change, from four times the nodes: it is 16 at a kink, and 1 at a jump
_ESCAPE = 1e-5  # the share of the particles allowed to reach the rim in a damping time
_THINNEST = 1e-7  # of the typical energy: a thinner branch lies between two equal barriers


class Rung(NamedTuple):
    """A branch, its ladder, and the logarithm of the density in phase space at its lowest orbit."""

    branch: Branch
    ladder: Ladder
    level: float

    def density(self) -> np.ndarray:
        """Of the energy, at the ladder's nodes."""
        return self.ladder.orbits.period * np.exp(self.level - self.ladder.falls)


class Moments(NamedTuple):
    """Averages over the steady state."""

    energy: float
    mean_x: float
    sigma_x: float
    sigma_p: float
    excess_kurtosis: float


def steady_state(well: Well, bath: Bath) -> tuple[list[Rung], Moments]:
    """The normalised state on each branch, and its moments."""
    survey = Survey(well)
    typical = survey.energy_holding(0.5) - survey.bottom + bath.heat
    branches, last, changes = branches_of(survey, typical), None, []
    for nodes in _NODE_COUNTS:
        rungs = _rungs(well, branches, bath, typical, nodes)
        moments = _moments(rungs)
        changes.append(_change(last, moments) if last else math.inf)
        stalled = len(changes) > 3 and changes[-1] > changes[-3] / _LEAST_GAIN
        if changes[-1] < _AIM or stalled:
            break
        last = moments
    if changes[-1] > (_AIM if stalled else _WORST_ERROR):
        raise NotCoveredError(
            "the sum over an orbit's harmonics does not converge: at a hard wall or a jump of the "
            "force, as in |x|, the field's high frequencies heat without limit; smooth the "
            "potential, or give band=(low, high)"
        )
    if _quadrature_error(rungs) > _WORST_ERROR:
        raise NotCoveredError("the sum over energies does not converge; give a smoother potential")
    return rungs, moments


def _rungs(
    well: Well, branches: list[Branch], bath: Bath, typical: float, nodes: int
) -> list[Rung]:
    rungs: list[Rung] = []
    levels: list[float] = []
    for branch in branches:
        level = 0.0 if branch.parent is None else levels[branch.parent]
        if branch.high - branch.low > _THINNEST * typical or branch.parent is None:
            orbits = partial(orbits_at, well.potential, branch, bath=bath, nodes=nodes)
            ladder = climb(orbits, branch, typical)
            _require_reached(branch, ladder, bath)
            # No flux flows in a steady state, so the density is continuous at a separatrix.
            level += 0 if branch.parent is None else ladder.total
            rungs.append(Rung(branch, ladder, level))
        levels.append(level)
    rungs = [rung._replace(level=rung.level - max(levels)) for rung in rungs]
    norm = math.log(sum(rung.density() @ rung.ladder.widths for rung in rungs))
    rungs = [rung._replace(level=rung.level - norm) for rung in rungs]
    _require_held(rungs[0])
    return rungs


def _require_reached(branch: Branch, ladder: Ladder, bath: Bath) -> None:
    """Refuse a band that leaves a trap."""
    if bath.band is None:
        return
    if branch.is_basin and ladder.cold[0]:
        raise NotCoveredError(
            "band holds no harmonic of the smallest orbits, so particles come to rest; "
            "give a band that holds their frequency, or band=None"
        )
    if branch.parent is not None and ladder.cold.any():
        raise NotCoveredError(
            "band holds no harmonic of some orbits under a barrier, so the basins' shares depend "
            "on the start; give a wider band, or band=None"
        )


def _require_held(outermost: Rung) -> None:
    """Refuse a state that the field drives to the rim, against the power that is radiated."""
    branch, ladder, level = outermost
    depth = ladder.top - branch.values.min()
    if ladder.orbits.period[-1] * math.exp(level - ladder.total) * depth > _ESCAPE:
        raise NotCoveredError(
            "there is no steady state: the field drives particles to the well's rim, or to the end "
            "of the range in which the potential is known; give a deeper well, a lower "
            "temperature or a narrower band"
        )


def _moments(rungs: list[Rung]) -> Moments:
    weights = np.concatenate([rung.density() * rung.ladder.widths for rung in rungs])
    energies = np.concatenate([rung.ladder.energies for rung in rungs])
    parts = zip(*(rung.ladder.orbits for rung in rungs), strict=True)
    _, _, middle, powers, p_squared = map(np.concatenate, parts)
    mean = weights @ (middle + powers[:, 0])
    shift, about_middle = middle - mean, [1, *powers.T]
    second, fourth = (
        weights @ sum(math.comb(n, k) * about_middle[k] * shift ** (n - k) for k in range(n + 1))
        for n in (2, 4)
    )
    lowest = energies.min()  # a far shifted well's depth must not magnify the norm's rounding
    energy = lowest + weights @ (energies - lowest)
    values = energy, mean, second**0.5, (weights @ p_squared) ** 0.5, fourth / second**2 - 3
    return Moments(*map(float, values))


def _change(old: Moments, new: Moments) -> float:
    sizes = (new.sigma_p**2, new.sigma_x, new.sigma_x, new.sigma_p, new.excess_kurtosis + 3)
    return float(abs(np.subtract(old, new) / sizes).max())


def _quadrature_error(rungs: list[Rung]) -> float:
    outermost, *inner = rungs
    share = outermost.density() @ outermost.ladder.widths
    return max([share * outermost.ladder.error, *(rung.ladder.error for rung in inner)])
