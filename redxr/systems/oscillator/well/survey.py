"""The survey of a well: all that is measured of its basins, at each time at which it differs."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy
from redxr.kernels.vectors import ZERO
from redxr.systems.oscillator.well.basins import (
    LOOK_AHEAD,
    Basin,
    field_energy,
    survey_basin,
    survey_magnetic_trap,
    survey_shaken_trap,
)
from redxr.systems.oscillator.well.energy_balance import Diffusion
from redxr.systems.oscillator.well.potential import Landscape, bound_axes
from redxr.systems.oscillator.well.probe import (
    Epoch,
    Mechanics,
    Mode,
    Probe,
    SingularForceError,
    balance_point,
    descend,
    jacobians,
)

# How the well changes in time: the few epochs that stand for all of it.

_HORIZON = 60  # damping times 1/Γ, up to which the force is looked at; a usual run has 10 to 40
_EARLY = 5  # the same, by which a pulse is taken to be over
_LATEST = 1e7  # but not so late that rounding blurs the time
_MOMENTS = 4096  # at which a fast force is sampled; its mean is then good to a few percent
_WINDOW = 400.0  # over which they are spread
_INSTANT = 1e-6  # over which a slope is taken
_TIMES = 600  # at which a slow one is
_LAGS = np.array([0, 1.3, 7.7, 23.0])  # a few periods, over which a slow force stays the same
_SLOW = 0.1  # of its whole change
_STEADY = 1e-7  # relative changes that are rounding, or the tail of a pulse
_SAME = 1e-4  # wells whose forces differ by less are one
_LEVELS = 4  # further epochs, at the most
_POINTS = np.array([[0, 0, 0], [0.37, -0.61, 0.83], [-1.9, 1.3, -0.7], [2.3, 2.9, 1.7]])


class History(NamedTuple):
    """What a force does in time."""

    epochs: tuple[Epoch, ...] = (Epoch(),)  # the last one first
    last_change: float = 0.0  # of the slow part
    is_driven: bool = False  # by a fast force that lasts
    carrier: float = 0.0  # its frequency, if it is as fast from the start on
    ramps: bool = False  # whether it passes through the wells between the epochs


def horizon_of(mechanics: Mechanics) -> float:
    """The time up to which `history_of` looks."""
    return min(_HORIZON / mechanics.motion.reaction, _LATEST)


def _sampled(probe: Probe, times: np.ndarray) -> np.ndarray:
    """Over (time, point, axis): the force at the origin, and what it adds at the other points."""
    points = np.tile(_POINTS[:, : probe.dimensions], (times.size, 1))
    force = probe.force(points, times=np.repeat(times, len(_POINTS)))
    force = np.nan_to_num(force, posinf=0, neginf=0).reshape(times.size, len(_POINTS), -1)
    force[:, 1:] -= force[:, :1]
    return force


def changes_between(mechanics: Mechanics, start: float, stop: float) -> bool:
    """Whether the well at `stop` is no longer that of about `start`."""
    probe = Probe(mechanics, Epoch())
    forces = [_sampled(probe, time + _scattered()) for time in (start, stop)]
    (early, late) = np.std(forces, axis=1)
    means = np.mean(forces, axis=1)
    noise = _SLOW * np.maximum(early, late) + _SAME * abs(means[0]).max()
    return bool((abs(means[1] - means[0]) + abs(late - early) > 2 * noise).any())


def _scattered() -> np.ndarray:
    """Times in the window that keep step with nothing."""
    return (np.arange(_MOMENTS) + np.random.default_rng(0).random(_MOMENTS)) * (_WINDOW / _MOMENTS)


def history_of(mechanics: Mechanics) -> History:
    """A fast change counts if it lasts, and a slow one or a switch whenever it happens."""
    if not any(law.uses_time for law in mechanics.laws):
        return History()
    probe = Probe(mechanics, Epoch())
    horizon = horizon_of(mechanics)
    times = np.union1d(np.linspace(0, horizon, _TIMES), np.geomspace(1, horizon, _TIMES // 4))
    around = np.stack([_sampled(probe, times + lag) for lag in _LAGS])
    size = max(abs(around).max(), 1.0)
    whole = np.ptp(around, axis=(0, 1))
    local = np.ptp(around, axis=0)
    is_slow = local <= _SLOW * whole + _STEADY * size  # over (time, point, axis)
    shaken = ~is_slow[:, 1:].all(axis=(1, 2))
    found = History(())
    late = times > horizon * _EARLY / _HORIZON
    fast = ~is_slow.all(axis=(1, 2))
    if fast[late].mean() > _SLOW:
        carrier = min(pace_before(probe, time) for time in (_WINDOW / 4, times[fast][-1]))
        found = found._replace(is_driven=True, carrier=carrier)
    if shaken[late].mean() > _SLOW:
        found = found._replace(epochs=(Epoch(float(times[shaken][-2]), shakes=True),))
    # Still moments of a shaken well are chance, unless the force does not change at all.
    still = (local[:, 1:] <= _STEADY * size).all(axis=(1, 2)) if found.epochs else ~shaken
    still &= found.is_driven | ~fast  # a passing kick is no well
    # Nor are the wings of a passing pulse, which change as much as they differ from the last well.
    apart = abs(around[0] - around[0][-1]).max(axis=(1, 2))
    still &= (
        found.is_driven
        | (local.max(axis=(1, 2)) <= 3 * _SLOW * apart + _STEADY * size)
        | (times == horizon)
    )
    if not still.any():
        return found if found.epochs else History((Epoch(horizon),))
    wells = around[0][still][:, int(found.is_driven) :]
    return _with_slow_epochs(found, probe, times[still], wells.reshape(still.sum(), -1) / size)


def pace_before(probe: Probe, time: float) -> float:
    """Return the frequency at which the force changes for most of some periods before `time`.

    It is taken from a quantile of the slope, so that jumps and brief kicks do not count.
    """
    times = time - _scattered() * min(max(time, 2 * np.pi) / _WINDOW, 1)
    force, later = (_sampled(probe, times.clip(0) + lag) for lag in (0, _INSTANT))
    amplitude = np.ptp(force, axis=0).max() / 2
    # A sine stays below sin(3π/8) of its peak for three quarters of the time.
    slope = np.quantile(abs(later - force), 0.75, axis=0).max() / _INSTANT / np.sin(3 * np.pi / 8)
    return float(slope / amplitude) if amplitude > _STEADY else 0.0


def _with_slow_epochs(
    found: History, probe: Probe, times: np.ndarray, wells: np.ndarray
) -> History:
    """The last of the `wells` (time, force), and then each that is farthest from those taken."""
    taken = [times.size - 1]
    from_last = abs(wells - wells[-1]).max(axis=1)
    distance = from_last
    while len(taken) <= _LEVELS and distance.max() > _SAME:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, abs(wells - wells[taken[-1]]).max(axis=1))
    epochs = [
        Epoch(float(times[i]), push=_to_mean(probe, times[i]) if found.is_driven else ZERO)
        for i in taken
    ]
    changed = np.flatnonzero(from_last > max(_SAME, 0.01 * from_last.max()))
    last_change = float(times[changed[-1] + 1]) if changed.size else 0.0
    return found._replace(
        epochs=(*found.epochs, *epochs), last_change=last_change, ramps=len(taken) > 2
    )


def _to_mean(probe: Probe, time: float) -> tuple[float, float, float]:
    force = _sampled(probe, np.append(time, time + _scattered()))[:, 0]
    mean = force.mean(axis=0)
    mean *= abs(mean) > 4 * force.std(axis=0) / _MOMENTS**0.5  # else it is noise
    x, y, z = np.append(mean - force[0], ZERO)[:3].tolist()
    return x, y, z


# All that is measured of a well, from its basins.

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
    basins = [first]
    hopping = 0.0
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


# A force in one dimension as a table, so that theory can be had without the user's code.

_EVEN_NODES = 129
_MOST_NODES = 320  # some 8 kB of JSON
_ROUNDS = 14  # of halving, which place a kink to a millionth of the range
_DIGITS = 9


def force_table(survey: Survey) -> np.ndarray:
    """x and the force, over all that the particle reaches, with more nodes where it bends."""
    ends = []
    for basin in survey.basins:
        top = max(2 * basin.rare_energy, LOOK_AHEAD * basin.mean_energy)
        with np.errstate(all="ignore"):
            ends += [*basin.centre + Landscape(survey.probe, basin.centre).walls(top) * (1, -1)]

    def force(x: np.ndarray) -> np.ndarray:
        return survey.probe.force(x[:, None])[:, 0]

    x = np.linspace(min(ends), max(ends), _EVEN_NODES)
    for _ in range(_ROUNDS):
        middles = (x[1:] + x[:-1]) / 2
        values = force(x)
        misses = abs(force(middles) - (values[1:] + values[:-1]) / 2) * np.diff(x)
        worst = np.argsort(-misses, kind="stable")[: (_MOST_NODES - _EVEN_NODES) // _ROUNDS]
        x = np.union1d(x, middles[worst[misses[worst] > 1e-12]])
    x = np.unique([float(f"{value:.{_DIGITS}g}") for value in x])
    table = np.array([x, [float(f"{value:.{_DIGITS}g}") for value in force(x)]])
    return table[:, np.isfinite(table[1])]


def is_symmetric(survey: Survey) -> bool:
    """Whether two basins are mirror images about the origin, which is a hilltop between them."""
    if len(survey.centres) != 2 or not np.allclose(survey.centres[0], -survey.centres[1]):
        return False
    points = np.outer([0.1, 0.5, 0.8, 1.2], survey.centres[0])
    return np.allclose(survey.probe.force(points), -survey.probe.force(-points), atol=1e-9)
