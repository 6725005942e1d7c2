"""All that is measured of a well, from its basins."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy
from redxr.systems.oscillator.survey.balance import Diffusion
from redxr.systems.oscillator.survey.basins import Basin, field_energy, survey_basin
from redxr.systems.oscillator.survey.epochs import History, history_of
from redxr.systems.oscillator.survey.equilibrium import (
    Mode,
    SingularForceError,
    balance_point,
    descend,
    jacobians,
)
from redxr.systems.oscillator.survey.landscape import Landscape, bound_axes
from redxr.systems.oscillator.survey.probe import Mechanics, Probe
from redxr.systems.oscillator.survey.traps import survey_magnetic_trap, survey_shaken_trap

_MOST_BASINS = 3  # of different kinds; more would take too long, and add little to a band
_MOST_HOLLOWS = 4  # that are followed to their bottoms
_APART = 1e-2  # two equilibria that are closer are one
_SHALLOWEST = 1e-9  # the depth of a basin
_PATH = (np.arange(400) + 0.5) / 400  # along which the work between two places is summed


class Start(NamedTuple):
    """A start that stands for all those of a run."""

    position: tuple[float, ...]
    speed: float


class Survey(NamedTuple):
    """A well as the field will explore it."""

    probe: Probe
    basins: list[Basin]  # one of each kind; the first is that of the origin
    centres: list[np.ndarray]  # of all that were found
    start_energy: float = 0.0  # above the first one's bottom
    hopping_time: float = 0.0  # from one basin into another, times Γ
    history: History = History()  # if it has several epochs, the basins are those of all

    @property
    def modes(self) -> list[Mode]:
        """Of all basins, the fastest first."""
        modes = sorted((mode for basin in self.basins for mode in basin.modes), reverse=True)
        return [m for i, m in enumerate(modes) if not (i and np.allclose(m, modes[i - 1], 1e-6, 0))]

    def loss(self, band: Band) -> float:
        """The share of the energy that `band` loses to radiation outside it, in the worst basin."""
        return max((b.balance.loss(band) for b in self.basins if b.balance), default=0.0)

    def roughness(self) -> float:
        """The share of the energy that hangs on frequencies too high to measure."""
        return max((b.balance.roughness() for b in self.basins if b.balance), default=0.0)

    def ranges(self, top: Callable[[Basin], float]) -> list[tuple[Mode, float, float]]:
        """Each mode, and the least and greatest frequency of its orbits up to an energy."""
        found = []
        for basin in self.basins:
            frequencies = basin.moves[basin.moves[:, 0] <= top(basin), 1]
            own = np.array([mode.frequency for mode in basin.modes])
            nearest = abs(np.log(frequencies[:, None] / own)).argmin(axis=1)
            for index, mode in enumerate(basin.modes):
                reached = [mode.frequency, *frequencies[nearest == index]]
                found.append((mode, float(min(reached)), float(max(reached))))
        return found

    def reaching(self, frequencies: list[float]) -> "Survey":
        """Return the survey with its ranges of frequency widened to take in these."""
        first = self.basins[0]
        moves = np.vstack([first.moves, [(0.0, frequency) for frequency in frequencies]])
        return self._replace(basins=[first._replace(moves=moves), *self.basins[1:]])

    def usual_ranges(self) -> list[tuple[Mode, float, float]]:
        """On the way down from the start, and then all but 2% of the time."""
        return self.ranges(lambda basin: max(basin.usual_energy, self.start_energy))


def _rise(probe: Probe, first: np.ndarray, second: np.ndarray) -> float:
    """The rise of the potential from one place to the other."""
    return float(_heights(probe, first, second)[-1])


def _heights(probe: Probe, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    way = second - first
    return np.nan_to_num(np.cumsum(-probe.force(first + np.outer(_PATH, way)) @ way) / _PATH.size)


def survey_of(mechanics: Mechanics, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    """The survey in a field with this `mode_energy`; None if nothing holds the particle.

    Raises
    ------
    SingularForceError
        If the particle would fall into a point of infinite force.
    """
    with np.errstate(all="ignore"):  # orbits may run away
        return _survey(mechanics, mode_energy, start)


@lru_cache(maxsize=64)
def _survey(mechanics: Mechanics, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    history = history_of(mechanics)
    surveys = (
        _survey_in_epoch(Probe(mechanics, epoch), mode_energy, start) for epoch in history.epochs
    )
    if not (found := list(filter(None, surveys))):
        return None
    basins = [basin for survey in found for basin in survey.basins]
    if history.ramps:  # the resonances pass all frequencies on their way
        frequencies = [mode.frequency for basin in basins for mode in basin.modes]
        way = np.column_stack([np.zeros(len(frequencies)), frequencies])
        basins = [basin._replace(moves=np.vstack([basin.moves, way])) for basin in basins]
    return found[0]._replace(basins=basins, history=history)


def _survey_in_epoch(probe: Probe, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    position = np.array(start.position)
    if probe.shakes:
        basin = survey_shaken_trap(probe, mode_energy)
        return basin and Survey(probe, [basin], [basin.centre])
    if not np.isfinite(probe.force(position)).all():
        raise SingularForceError(position)
    # The origin comes first, so that runs with other starts in its basin get the very same band.
    places = [p for p in (0 * position, position) if np.isfinite(probe.force(p)).all()]
    centres = _distinct([descend(probe, place) for place in places[: 1 + position.any()]])
    if len(centres) > 1:  # a descent also ends on the plain far from a well
        centres = [centre for centre in centres if _is_hollow(probe, centre)] or centres[:1]
    if not centres or not bound_axes(probe, centres[0]).size:
        if (centre := balance_point(probe)) is None:
            return None
        return Survey(probe, [survey_magnetic_trap(probe, centre, mode_energy)], [centre])
    landscape = Landscape(probe, centres[0])
    warmth = field_energy(landscape, mode_energy)
    energy = _start_energy(landscape, start, warmth)
    first = survey_basin(landscape, mode_energy, energy)
    hollows = landscape.hollows(max(first.rare_energy, energy), warmth) if first.balance else []
    centres = _distinct(
        [*centres, *(descend(probe, place) for _, place in hollows[:_MOST_HOLLOWS])]
    )
    basins, hopping = [first], 0.0
    for centre in centres[1:]:
        if len(basins) < _MOST_BASINS and not any(_alike(probe, centre, b.centre) for b in basins):
            above = energy - _rise(probe, first.centre, centre)
            basins.append(survey_basin(Landscape(probe, centre), mode_energy, above))
    if len(centres) > 1:
        hopping = math.inf
        if hollows and all(isinstance(basin.balance, Diffusion) for basin in basins):
            hopping = _hopping_time(probe, basins, hollows[0][0])
    return Survey(probe, basins, centres, energy, hopping)


def _is_hollow(probe: Probe, centre: np.ndarray) -> bool:
    """Return True if the potential rises all round `centre`, along the axes that have a force."""
    if not bound_axes(probe, centre).size:
        return False
    return bool(np.isfinite(Landscape(probe, centre).reach(_SHALLOWEST)).all())


def _distinct(centres: list[np.ndarray | None]) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    for centre in centres:
        if centre is not None and all(abs(centre - other).max() > _APART for other in found):
            found.append(centre)
    return found


def _alike(probe: Probe, first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two basins have the same curvatures, as copies by a symmetry do."""
    curvatures = [np.sort(np.linalg.eigvals(jacobians(probe, x)[0]).real) for x in (first, second)]
    return bool(abs(curvatures[0] - curvatures[1]).max() < 1e-3 * abs(curvatures[0]).max())


def _start_energy(landscape: Landscape, start: Start, warmth: float) -> float:
    """Or that of a barrier before it. Rounded up to a power of two, so that starts share a band."""
    heights = _heights(landscape.probe, landscape.centre, np.array(start.position))
    energy = float(max(heights[-1] + start.speed**2 / 2, heights.max()))
    return warmth * 2.0 ** math.ceil(math.log2(energy / warmth)) if energy > warmth else 0.0


def _hopping_time(probe: Probe, basins: list[Basin], barrier: float) -> float:
    """The populations of two basins relax at about the rate of leaving the shallower."""
    return min(
        basin.balance.climbing_time(barrier - _rise(probe, basins[0].centre, basin.centre))
        for basin in basins
        if isinstance(basin.balance, Diffusion)
    )
