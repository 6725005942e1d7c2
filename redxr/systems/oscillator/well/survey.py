"""The survey of a well: all that is measured of its basins, at each time at which it differs.

A well that changes in time is surveyed at a few epochs, which stand for all times.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from redxr.fields.bands import Band
from redxr.fields.base import ZERO_POINT, ModeEnergy
from redxr.kernels.vectors import ZERO
from redxr.systems.oscillator.well.basins import (
    SEARCH_ENERGIES,
    Basin,
    field_energy,
    survey_basin,
    survey_magnetic_trap,
    survey_shaken_trap,
)
from redxr.systems.oscillator.well.energy_balance import EnergyDiffusion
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

# The well's changes in time.
_HORIZON = 60  # damping times 1/Γ, up to which the force is looked at; a usual run has 10 to 40
_PULSE_END = 5  # damping times, by which a pulse is taken to be over
_LATEST = 1e7  # the horizon's limit, beyond which rounding blurs the time
# Times at which a fast force is sampled; its mean is then good to a few percent.
_FAST_SAMPLES = 4096
_WINDOW = 400.0  # the time over which those samples are spread
_SLOPE_INTERVAL = 1e-6  # the time over which a slope is taken
_SLOW_SAMPLES = 600  # times at which a slow force is sampled
_LAGS = np.array([0, 1.3, 7.7, 23.0])  # a few periods, over which a slow force stays the same
_SLOW_SHARE = 0.1  # the share of its whole change that a slow force makes within those lags
_NEGLIGIBLE_CHANGE = 1e-7  # relative changes that are rounding, or the tail of a pulse
_SAME_WELL = 1e-4  # wells whose forces differ by less are one
_MOST_FURTHER_EPOCHS = 4  # beside the last one
# The points at which the force is sampled, in no special direction.
_POINTS = np.array([[0, 0, 0], [0.37, -0.61, 0.83], [-1.9, 1.3, -0.7], [2.3, 2.9, 1.7]])

# The search for basins.
_MOST_BASINS = 3  # of different kinds; more would take too long, and add little to a band
_MOST_MINIMA = 4  # further minima that are followed to their bottoms
_LEAST_SEPARATION = 1e-2  # two equilibria that are closer are one
_SHALLOWEST = 1e-9  # the least depth of a basin
_PATH = (np.arange(400) + 0.5) / 400  # along which the work between two places is summed

# The table of a force.
_EVEN_NODES = 129
_MOST_NODES = 320  # some 8 kB of JSON
_ROUNDS = 14  # of halving, which place a kink to a millionth of the range
_DIGITS = 9  # significant digits that are stored


class History(NamedTuple):
    """What a force does in time."""

    epochs: tuple[Epoch, ...] = (Epoch(),)  # the last one first
    last_change: float = 0.0  # of the slow part
    is_driven: bool = False  # by a fast force that lasts
    carrier: float = 0.0  # its frequency, if it is as fast from the start on
    ramps: bool = False  # whether it passes through the wells between the epochs


def horizon_of(mechanics: Mechanics) -> float:
    """Return the time up to which `history_of` samples the force."""
    return min(_HORIZON / mechanics.motion.reaction, _LATEST)


def _sampled_forces(probe: Probe, times: np.ndarray) -> np.ndarray:
    """Return the force at the origin, and what it adds at other points: (time, point, axis)."""
    points = np.tile(_POINTS[:, : probe.dimensions], (times.size, 1))
    force = probe.force(points, times=np.repeat(times, len(_POINTS)))
    force = np.nan_to_num(force, posinf=0, neginf=0).reshape(times.size, len(_POINTS), -1)
    force[:, 1:] -= force[:, :1]
    return force


def changes_between(mechanics: Mechanics, start: float, stop: float) -> bool:
    """Return True if the well at the time `stop` is no longer that of about `start`."""
    probe = Probe(mechanics, Epoch())
    forces = [_sampled_forces(probe, time + _scattered_times()) for time in (start, stop)]
    (early, late) = np.std(forces, axis=1)
    means = np.mean(forces, axis=1)
    noise = _SLOW_SHARE * np.maximum(early, late) + _SAME_WELL * abs(means[0]).max()
    return bool((abs(means[1] - means[0]) + abs(late - early) > 2 * noise).any())


def _scattered_times() -> np.ndarray:
    """Return times within the window that are in step with no period."""
    return (np.arange(_FAST_SAMPLES) + np.random.default_rng(0).random(_FAST_SAMPLES)) * (
        _WINDOW / _FAST_SAMPLES
    )


def history_of(mechanics: Mechanics) -> History:
    """Return the epochs that stand for the well at all times, and how it is driven.

    A fast change counts if it lasts, and a slow one or a switch whenever it happens.
    """
    if not any(law.uses_time for law in mechanics.laws):
        return History()
    probe = Probe(mechanics, Epoch())
    horizon = horizon_of(mechanics)
    times = np.union1d(
        np.linspace(0, horizon, _SLOW_SAMPLES), np.geomspace(1, horizon, _SLOW_SAMPLES // 4)
    )
    around = np.stack([_sampled_forces(probe, times + lag) for lag in _LAGS])
    size = max(abs(around).max(), 1.0)
    whole = np.ptp(around, axis=(0, 1))
    local = np.ptp(around, axis=0)
    is_slow = local <= _SLOW_SHARE * whole + _NEGLIGIBLE_CHANGE * size  # over (time, point, axis)
    shaken = ~is_slow[:, 1:].all(axis=(1, 2))
    found = History(())
    late = times > horizon * _PULSE_END / _HORIZON
    fast = ~is_slow.all(axis=(1, 2))
    if fast[late].mean() > _SLOW_SHARE:
        carrier = min(frequency_before(probe, time) for time in (_WINDOW / 4, times[fast][-1]))
        found = found._replace(is_driven=True, carrier=carrier)
    if shaken[late].mean() > _SLOW_SHARE:
        found = found._replace(epochs=(Epoch(float(times[shaken][-2]), shakes=True),))
    # Still moments of a shaken well are chance, unless the force does not change at all.
    still = (
        (local[:, 1:] <= _NEGLIGIBLE_CHANGE * size).all(axis=(1, 2)) if found.epochs else ~shaken
    )
    still &= found.is_driven | ~fast  # a passing kick is no well
    # Nor are the wings of a passing pulse, which change as much as they differ from the last well.
    apart = abs(around[0] - around[0][-1]).max(axis=(1, 2))
    still &= (
        found.is_driven
        | (local.max(axis=(1, 2)) <= 3 * _SLOW_SHARE * apart + _NEGLIGIBLE_CHANGE * size)
        | (times == horizon)
    )
    if not still.any():
        return found if found.epochs else History((Epoch(horizon),))
    first_point = 1 if found.is_driven else 0  # the force at the origin holds the drive
    wells = around[0][still][:, first_point:]
    return _with_slow_epochs(found, probe, times[still], wells.reshape(still.sum(), -1) / size)


def frequency_before(probe: Probe, time: float) -> float:
    """Return the frequency at which the force changes for most of some periods before `time`.

    It is taken from a quantile of the slope, so that jumps and brief kicks do not count.
    """
    times = time - _scattered_times() * min(max(time, 2 * np.pi) / _WINDOW, 1)
    force, later = (_sampled_forces(probe, times.clip(0) + lag) for lag in (0, _SLOPE_INTERVAL))
    amplitude = np.ptp(force, axis=0).max() / 2
    # A sine stays below sin(3π/8) of its peak for three quarters of the time.
    slope = (
        np.quantile(abs(later - force), 0.75, axis=0).max()
        / _SLOPE_INTERVAL
        / np.sin(3 * np.pi / 8)
    )
    return float(slope / amplitude) if amplitude > _NEGLIGIBLE_CHANGE else 0.0


def _with_slow_epochs(
    found: History, probe: Probe, times: np.ndarray, wells: np.ndarray
) -> History:
    """Return `found` with an epoch for each of the most different `wells` (time, force).

    The last well is taken first, and then each that is farthest from those taken.
    """
    taken = [times.size - 1]
    from_last = abs(wells - wells[-1]).max(axis=1)
    distance = from_last
    while len(taken) <= _MOST_FURTHER_EPOCHS and distance.max() > _SAME_WELL:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, abs(wells - wells[taken[-1]]).max(axis=1))
    epochs = [
        Epoch(float(times[i]), push=_push_to_mean(probe, times[i]) if found.is_driven else ZERO)
        for i in taken
    ]
    changed = np.flatnonzero(from_last > max(_SAME_WELL, 0.01 * from_last.max()))
    last_change = float(times[changed[-1] + 1]) if changed.size else 0.0
    return found._replace(
        epochs=(*found.epochs, *epochs), last_change=last_change, ramps=len(taken) > 2
    )


def _push_to_mean(probe: Probe, time: float) -> tuple[float, float, float]:
    """Return the uniform force that turns the force at `time` into its mean from then on."""
    force = _sampled_forces(probe, np.append(time, time + _scattered_times()))[:, 0]
    mean = force.mean(axis=0)
    mean *= abs(mean) > 4 * force.std(axis=0) / _FAST_SAMPLES**0.5  # else it is noise
    x, y, z = np.append(mean - force[0], ZERO)[:3].tolist()
    return x, y, z


# The survey of the basins.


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
    mode_energy: ModeEnergy = ZERO_POINT  # in natural units

    @property
    def modes(self) -> list[Mode]:
        """The distinct modes of all basins, the fastest first."""
        modes = sorted((mode for basin in self.basins for mode in basin.modes), reverse=True)
        return [m for i, m in enumerate(modes) if not (i and np.allclose(m, modes[i - 1], 1e-6, 0))]

    def loss(self, band: Band) -> float:
        """Return the share of the energy that is radiated outside `band`, in the worst basin."""
        return max((b.balance.loss(band) for b in self.basins if b.balance), default=0.0)

    def roughness(self) -> float:
        """Return the share of the energy that depends on frequencies too high to measure."""
        return max((b.balance.roughness() for b in self.basins if b.balance), default=0.0)

    def ranges(self, top: Callable[[Basin], float]) -> list[tuple[Mode, float, float]]:
        """Return each mode with its orbits' least and greatest frequency, up to `top(basin)`."""
        found = []
        for basin in self.basins:
            frequencies = basin.orbit_frequencies[basin.orbit_frequencies[:, 0] <= top(basin), 1]
            resonances = np.array([mode.frequency for mode in basin.modes])
            nearest = abs(np.log(frequencies[:, None] / resonances)).argmin(axis=1)
            for index, mode in enumerate(basin.modes):
                reached = [mode.frequency, *frequencies[nearest == index]]
                found.append((mode, float(min(reached)), float(max(reached))))
        return found

    def reaching(self, frequencies: list[float]) -> "Survey":
        """Return the survey with its ranges of frequency widened to take in these."""
        first = self.basins[0]
        orbit_frequencies = np.vstack(
            [first.orbit_frequencies, [(0.0, frequency) for frequency in frequencies]]
        )
        return self._replace(
            basins=[first._replace(orbit_frequencies=orbit_frequencies), *self.basins[1:]]
        )

    def usual_ranges(self) -> list[tuple[Mode, float, float]]:
        """Return the `ranges` on the way down from the start, and then all but 2% of the time."""
        return self.ranges(lambda basin: max(basin.usual_energy, self.start_energy))


def _rise(probe: Probe, first: np.ndarray, second: np.ndarray) -> float:
    """Return the rise of the potential from the `first` place to the `second`."""
    return float(_heights(probe, first, second)[-1])


def _heights(probe: Probe, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the potential along the line from `first` to `second`, above that at `first`."""
    way = second - first
    return np.nan_to_num(np.cumsum(-probe.force(first + np.outer(_PATH, way)) @ way) / _PATH.size)


def survey_of(mechanics: Mechanics, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    """Return the survey in a field with this `mode_energy`; None if nothing holds the particle.

    Raises
    ------
    SingularForceError
        If the particle would fall into a point of infinite force.
    """
    with np.errstate(all="ignore"):  # orbits may run away
        return _survey(mechanics, mode_energy, start)


@lru_cache(maxsize=64)
def _survey(mechanics: Mechanics, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    """Return the surveys of all epochs joined into one, or None if none holds the particle."""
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
        basins = [
            basin._replace(orbit_frequencies=np.vstack([basin.orbit_frequencies, way]))
            for basin in basins
        ]
    return found[0]._replace(basins=basins, history=history, mode_energy=mode_energy)


def _survey_in_epoch(probe: Probe, mode_energy: ModeEnergy, start: Start) -> Survey | None:
    """Return the basins that a particle can reach in the probe's epoch; None if there are none."""
    position = np.array(start.position)
    if probe.shakes:
        basin = survey_shaken_trap(probe, mode_energy)
        return basin and Survey(probe, [basin], [basin.centre])
    if not np.isfinite(probe.force(position)).all():
        raise SingularForceError(position)
    # The origin comes first, so that runs with other starts in its basin get the very same band.
    places = [p for p in (0 * position, position) if np.isfinite(probe.force(p)).all()]
    if not position.any():  # the start is the origin
        places = places[:1]
    centres = _distinct([descend(probe, place) for place in places])
    if len(centres) > 1:  # a descent also ends on the plain far from a well
        centres = [centre for centre in centres if _is_minimum(probe, centre)] or centres[:1]
    if not centres or not bound_axes(probe, centres[0]).size:
        centre = balance_point(probe)
        if centre is None:
            return None
        return Survey(probe, [survey_magnetic_trap(probe, centre, mode_energy)], [centre])
    landscape = Landscape(probe, centres[0])
    bath_energy = field_energy(landscape, mode_energy)
    energy = _start_energy(landscape, start, bath_energy)
    first = survey_basin(landscape, mode_energy, energy)
    minima = (
        landscape.further_minima(max(first.rare_energy, energy), bath_energy)
        if first.balance
        else []
    )
    centres = _distinct([*centres, *(descend(probe, place) for _, place in minima[:_MOST_MINIMA])])
    basins = [first]
    hopping = 0.0
    for centre in centres[1:]:
        if len(basins) < _MOST_BASINS and not any(
            _same_curvatures(probe, centre, b.centre) for b in basins
        ):
            above = energy - _rise(probe, first.centre, centre)
            basins.append(survey_basin(Landscape(probe, centre), mode_energy, above))
    if len(centres) > 1:
        hopping = math.inf
        if minima and all(isinstance(basin.balance, EnergyDiffusion) for basin in basins):
            hopping = _hopping_time(probe, basins, minima[0][0])
    return Survey(probe, basins, centres, energy, hopping)


def _is_minimum(probe: Probe, centre: np.ndarray) -> bool:
    """Return True if the potential rises all round `centre`, along the axes that have a force."""
    if not bound_axes(probe, centre).size:
        return False
    return bool(np.isfinite(Landscape(probe, centre).reach(_SHALLOWEST)).all())


def _distinct(centres: list[np.ndarray | None]) -> list[np.ndarray]:
    """Return the `centres` without None, and without repeats of one equilibrium."""
    found: list[np.ndarray] = []
    for centre in centres:
        if centre is not None and all(
            abs(centre - other).max() > _LEAST_SEPARATION for other in found
        ):
            found.append(centre)
    return found


def _same_curvatures(probe: Probe, first: np.ndarray, second: np.ndarray) -> bool:
    """Return True if two basins have the same curvatures, as copies by a symmetry do."""
    curvatures = [np.sort(np.linalg.eigvals(jacobians(probe, x)[0]).real) for x in (first, second)]
    return bool(abs(curvatures[0] - curvatures[1]).max() < 1e-3 * abs(curvatures[0]).max())


def _start_energy(landscape: Landscape, start: Start, bath_energy: float) -> float:
    """Return the energy of `start` above the bottom, or that of a higher barrier before it.

    It is rounded up to the field's energy times a power of two, so that starts share a band, and is
    0 below the field's energy.
    """
    heights = _heights(landscape.probe, landscape.centre, np.array(start.position))
    energy = float(max(heights[-1] + start.speed**2 / 2, heights.max()))
    return (
        bath_energy * 2.0 ** math.ceil(math.log2(energy / bath_energy))
        if energy > bath_energy
        else 0.0
    )


def _hopping_time(probe: Probe, basins: list[Basin], barrier: float) -> float:
    """Return the time in which the basins' populations relax, times Γ.

    It is about the time of leaving the shallowest over the `barrier`.
    """
    return min(
        basin.balance.first_passage_time(barrier - _rise(probe, basins[0].centre, basin.centre))
        for basin in basins
        if isinstance(basin.balance, EnergyDiffusion)
    )


# What the profile stores of a surveyed well.


def force_table(survey: Survey) -> np.ndarray:
    """Return x and the force over all that the particle reaches, with more nodes where it bends.

    With this table of a force in one dimension, theory can be had without the user's code.
    """
    ends = []
    for basin in survey.basins:
        top = max(2 * basin.rare_energy, SEARCH_ENERGIES * basin.mean_energy)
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
    """Return True if two basins are mirror images about the origin, a hilltop between them."""
    if len(survey.centres) != 2 or not np.allclose(survey.centres[0], -survey.centres[1]):
        return False
    points = np.outer([0.1, 0.5, 0.8, 1.2], survey.centres[0])
    return np.allclose(survey.probe.force(points), -survey.probe.force(-points), atol=1e-9)
