"""The orbits of a static well or of a trap, at all the energies that matter."""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.base import ModeEnergy
from redxr.systems.oscillator.well.energy_balance import (
    Balance,
    Diffusion,
    Shares,
    Spectra,
    spectra_of,
)
from redxr.systems.oscillator.well.potential import Escape, Landscape, escape_from
from redxr.systems.oscillator.well.probe import Mode, Probe, jacobians, normal_modes

# The orbits of a static well, at all the energies that matter.

_RARE = math.exp(-12)  # the share of the time that a band may miss the resonance
_USUAL = 0.02  # the same, for the steps and for the check of a given band
_PERIODS = 24  # of an orbit; the window then parts neighbouring harmonics
STEP = 0.15  # rad at the stiffest place, which resolves twenty times that frequency
_FEWEST_SAMPLES = 2**11  # a survey then takes at most some tenths of a second
MOST_SAMPLES = 2**15
_LOW_RUNGS = 2.0 ** np.arange(-10, -2)  # of the field's energy; from there on they are closer
_RUNG = 1.2  # a frequency then moves by at most a tenth from one to the next
_MOST_RUNGS = 90  # up to a million times the field's energy
_HELD = 0.5  # of the energy that reaches the end of a table
_RUNAWAY = 1e9
LOOK_AHEAD = 40  # times the field's energy, up to which exits and nonlinearity are sought
_LIT_LOOK_AHEAD = 2000  # the same under a pulse or a drive
_ORBITS = {1: 1, 2: 4, 3: 4}  # on each rung, by the number of axes
_LINEAR = 1e-6  # a force that departs less from its tangent is a spring
_HARMONIC = 2.5  # beyond this factor from the motion's own, the modes at rest say nothing of it


class Basin(NamedTuple):
    """The motion about one equilibrium."""

    centre: np.ndarray
    stiffness: np.ndarray | None  # (axis, axis), if small motions are harmonic
    modes: list[Mode]
    moves: np.ndarray  # (orbit, 2): its energy, and the frequency of its motion
    balance: Balance | None  # None if the motion is linear
    mean_energy: float
    usual_energy: float
    rare_energy: float
    box: np.ndarray  # (low or high, axis): where it stays, up to the rare energy
    fastest: float = 0.0  # what steps must resolve
    escape: Escape = Escape()
    anharmonicity: float = 0.0  # the force's departure from its tangent, at the mean energy


def field_energy(landscape: Landscape, mode_energy: ModeEnergy) -> float:
    """The energy at which a particle is as warm as the field at its own frequency.

    In a table too short for that, it is what the table holds.
    """
    energy = 1e-4
    for _ in range(400):
        frequency = math.sqrt(2 * energy) / landscape.half_widths(energy).max()
        if energy >= (warmth := float(mode_energy(np.array(frequency)))):
            break
        energy = min(2 * energy, max(warmth, 1.02 * energy))
    return min(energy, _HELD * landscape.room()) or energy


def is_linear(probe: Probe, centre: np.ndarray, points: np.ndarray) -> bool:
    """Whether the force is its own tangent at `points` (point, axis) about `centre`."""
    return departure(probe, centre, points) <= _LINEAR


def departure(probe: Probe, centre: np.ndarray, points: np.ndarray) -> float:
    """Of the force from its tangent there, as a share of that; at most 1."""
    tangent = points @ jacobians(probe, centre)[0].T
    miss = probe.force(centre + points) - probe.force(centre) - tangent
    return float(np.fmin(abs(miss).max() / abs(tangent).max(), 1.0))


def linear_basin(
    centre: np.ndarray, stiffness: np.ndarray | None, modes: list[Mode], mode_energy: ModeEnergy
) -> Basin:
    """A basin whose modes say all about it."""
    frequencies = np.array([mode.frequency for mode in modes])
    warmth = mode_energy(frequencies)
    mean = float(warmth.mean()) * centre.size
    rare = mean - math.log(_RARE) * float(warmth.max())
    reach = math.sqrt(-2 * math.log(_RARE) * float((warmth / frequencies**2).max()))
    box = centre + np.array([[-reach], [reach]])
    moves = np.empty((0, 2))
    fastest = float(frequencies.max())
    return Basin(centre, stiffness, modes, moves, None, mean, mean, rare, box, fastest)


def survey_basin(landscape: Landscape, mode_energy: ModeEnergy, start_energy: float) -> Basin:
    """`start_energy` is that of the hottest start, above the bottom."""
    probe = landscape.probe
    centre = landscape.centre
    warmth = field_energy(landscape, mode_energy)
    stiffness, modes = _modes(landscape, warmth)
    top = max((_LIT_LOOK_AHEAD if probe.mechanics.is_lit else LOOK_AHEAD) * warmth, start_energy)
    if stiffness is not None and np.isfinite(reach := landscape.reach(top)).all():
        turning = reach[:, None] * landscape.directions
        if is_linear(probe, centre, np.vstack([turning, turning / 3])):
            return linear_basin(centre, stiffness, modes, mode_energy)
    ladder = _Ladder(landscape, landscape.escape_radius(top, warmth))
    balance = ladder.climb(warmth, start_energy, mode_energy)
    usual = balance.energy_below(_USUAL)
    rare = balance.energy_below(_RARE)
    highest = max(rare, start_energy)
    moves = np.array([row for row in ladder.moves if row[0] <= highest * _RUNG and row[1] > 0])
    boxes = np.array([box for energy, box in ladder.boxes if energy <= rare * _RUNG])
    # Like light, a force that changes in time may lift a particle far above the field's energy.
    is_timed = any(law.uses_time for law in probe.mechanics.laws)
    escape = escape_from(landscape, max(top, is_timed * _LIT_LOOK_AHEAD * warmth), warmth)
    return Basin(
        centre,
        stiffness,
        modes,
        moves,
        balance,
        balance.mean_energy,
        usual,
        rare,
        np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]),
        landscape.stiffest(min(max(usual, start_energy), ladder.energies[-1])),
        escape,
        departure(
            probe,
            centre,
            landscape.walls(balance.mean_energy / landscape.axes.size)[:, None]
            * landscape.directions,
        ),
    )


def _modes(landscape: Landscape, warmth: float) -> tuple[np.ndarray | None, list[Mode]]:
    """The normal modes; at a flat or pointed bottom, those of a spring of the same width."""
    probe = landscape.probe
    axes = landscape.axes
    by_x, by_v = jacobians(probe, landscape.centre)
    squares = 2 * warmth / landscape.half_widths(warmth) ** 2
    ratios = -np.diag(by_x)[axes] / squares
    curvatures = np.linalg.eigvals(-by_x[np.ix_(axes, axes)]).real
    harmonic = (abs(np.log(ratios.clip(1e-30))) < 2 * math.log(_HARMONIC)).all()
    if harmonic and curvatures.min() > _LINEAR * curvatures.max():
        return -by_x, normal_modes(by_x, by_v, probe.motion.reaction)
    alike = np.zeros_like(by_x)
    alike[axes, axes] = -squares
    return None, normal_modes(alike, by_v, probe.motion.reaction)


class _Ladder:
    """Orbits of rising energy."""

    def __init__(self, landscape: Landscape, escape_radius: float) -> None:
        self.landscape = landscape
        self.escape_radius = escape_radius
        self.energies: list[float] = []
        self.moves: list[tuple[float, float]] = []
        self.boxes: list[tuple[float, np.ndarray]] = []
        self._kinetic: list[float] = []
        self._spectra: list[Spectra] = []
        self._random = np.random.default_rng(0)

    def climb(self, warmth: float, start_energy: float, mode_energy: ModeEnergy) -> Diffusion:
        """Add rungs until the energy's tail has ended, or all orbits escape."""
        energies = warmth * np.append(_LOW_RUNGS, _RUNG ** np.arange(_MOST_RUNGS) / 4)
        for index, energy in enumerate(energies):
            if not self._add(energy) and len(self.energies) > 1:
                break
            if energy > max(start_energy, 8 * warmth) and index % 2 and len(self.energies) > 1:
                balance = self._balance(mode_energy)
                if balance.energy_below(_RARE) * _RUNG < energy:
                    return balance
        if len(self.energies) < 2:
            raise ValueError("the well is too shallow to hold a particle; deepen it")
        return self._balance(mode_energy)

    def _balance(self, mode_energy: ModeEnergy) -> Diffusion:
        energies = np.array(self.energies)
        kinetic = np.array(self._kinetic)
        spectra = Spectra.pooled(self._spectra)
        return Diffusion(spectra, energies, kinetic, self.landscape.axes.size, mode_energy)

    def _starts(self, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """In general directions, with half of the energy in the potential where it can be."""
        landscape = self.landscape
        random = self._random
        if (count := _ORBITS[landscape.axes.size]) == 1:
            return landscape.centre[None], math.sqrt(2 * energy) * landscape.directions[:1]
        rays, headings = random.integers(len(landscape.directions), size=(2, count))
        distance = landscape.reach(energy / 2)[rays]
        kinetic = np.where(np.isfinite(distance), energy / 2, energy)
        x = np.nan_to_num(distance, posinf=0.0)[:, None] * landscape.directions[rays]
        return landscape.centre + x, np.sqrt(2 * kinetic)[:, None] * landscape.directions[headings]

    def _add(self, energy: float) -> bool:
        """Whether any orbit of this energy stays."""
        landscape = self.landscape
        gyration = abs(self.landscape.probe.motion.gyration)
        slowest = math.sqrt(2 * energy) / landscape.half_widths(energy).max()
        fastest = max(landscape.stiffest(energy), slowest) + gyration
        span = _PERIODS * 2 * math.pi * (slowest + gyration) / slowest**2
        count = 2 ** math.ceil(math.log2(span * fastest / STEP))
        count = min(max(count, _FEWEST_SAMPLES), MOST_SAMPLES // _ORBITS[landscape.axes.size])
        x, v = self._starts(energy)
        step = np.full(len(x), min(span / count, STEP / fastest))
        orbits = landscape.probe.orbits(x, v, step, count)
        away = abs(orbits.x - landscape.centre[:, None]).max(axis=(1, 2))
        stays = away < (self.escape_radius or _RUNAWAY)
        if not stays.any():
            return False
        spectra = spectra_of(orbits.acceleration[stays], step[stays])
        if not spectra.orbit.size:
            return False
        kept = int(stays.sum())
        self.energies.append(energy)
        self._kinetic.append(float((orbits.v[stays] ** 2).sum(axis=1).mean() / 2))
        self._spectra.append(spectra._replace(power=spectra.power / kept))
        self.moves += [(energy, frequency) for frequency in spectra.strongest(-2, kept)]
        places = orbits.x[stays]
        self.boxes.append((energy, np.array([places.min(axis=(0, 2)), places.max(axis=(0, 2))])))
        return True


# The orbits of a trap that is no minimum of a potential: a shaken one, or a magnetic one.

_ENERGIES = np.array([0.1, 0.5, 1, 2, 4, 8, 12])  # of the field's, at which orbits start
_WEIGHTS = _ENERGIES * np.exp(-_ENERGIES) * np.gradient(_ENERGIES)  # their shares of the energy
_SMALL_SPEED = 1e-3  # of an orbit that stays linear
_TRIAL_REACTION = 1e-7  # weak enough to act to first order, and far above rounding
_LINE_SHARE = 0.02  # of the kicks; a sideband with more is a resonance in its own right
_LOST = 1e6  # times its start, to which an orbit grows if the trap does not hold it
_HARDLY_DAMPED = 0.02  # of the kicks; it would settle at fifty times the ground state, if ever
_GROWING = 3  # times, by which a stable orbit's mean square does not grow over the record


def survey_magnetic_trap(probe: Probe, centre: np.ndarray, mode_energy: ModeEnergy) -> Basin:
    """About a point without force, which the magnetic field makes stable."""
    modes = normal_modes(*jacobians(probe, centre), probe.motion.reaction)
    basin = linear_basin(centre, None, modes, mode_energy)
    corners = (basin.box - centre) * np.array([1, -0.618, 0.382])[: centre.size]
    if is_linear(probe, centre, np.vstack([corners, corners / 3])):
        return basin
    return _with_orbits(probe, basin, STEP / modes[0].frequency, mode_energy)


def survey_shaken_trap(probe: Probe, mode_energy: ModeEnergy) -> Basin | None:
    """About the origin; None if orbits do not stay near it."""
    centre = np.zeros(probe.dimensions)
    times = np.random.default_rng(0).uniform(0, 1e3, 64)
    ones = np.ones((times.size, centre.size))
    local = abs(probe.force(ones, times=times) - probe.force(-ones, times=times)).max() / 2
    step = STEP / max(math.sqrt(local), probe.mechanics.top_frequency, 1.0)
    modes: list[Mode] = []
    for heading in np.eye(centre.size):
        if (found := _floquet_modes(probe, heading, step, mode_energy)) is None:
            return None
        modes += [mode for mode in found if not any(np.isclose(mode[0], m[0], 1e-4) for m in modes)]
    if not modes:
        return None
    modes.sort(reverse=True)
    slowest = linear_basin(centre, None, modes[-1:], mode_energy)
    return _with_orbits(probe, slowest._replace(modes=modes), step, mode_energy)


def _floquet_modes(
    probe: Probe, heading: np.ndarray, step: float, mode_energy: ModeEnergy
) -> list[Mode] | None:
    """The secular frequency of a small motion and its strong sidebands, which share one width."""
    x, v = np.zeros((2, heading.size)), np.outer([_SMALL_SPEED, 0], heading)
    free, damped = (
        probe.orbits(x, v, step, MOST_SAMPLES, reaction=reaction)
        for reaction in (0, _TRIAL_REACTION)
    )
    # Less the orbit from rest, which a uniform part of the force may drive.
    path, damped_path = free.x[0] - free.x[1], damped.x[0] - damped.x[1]
    acceleration = free.acceleration[:1] - free.acceleration[1:]
    if not acceleration.any():
        return []
    if not abs(path).max() < _LOST * _SMALL_SPEED:
        return None
    taper = np.hanning(MOST_SAMPLES // 2) ** 2
    times = step * np.arange(MOST_SAMPLES)

    def halves(values: np.ndarray) -> np.ndarray:
        return values.reshape(2, -1) @ taper

    squares = (path**2).sum(axis=0)
    early, late = halves(squares)
    lost = 1 - halves((damped_path**2).sum(axis=0))[1] / late
    width = lost * late / halves(squares * times)[1] * probe.motion.reaction / _TRIAL_REACTION
    spectra = spectra_of(acceleration, np.array([step]))
    # The field's kicks, as the width of a spring that gets as many. In a Paul trap the sidebands'
    # gain cancels the damping, and these alone set the time scale.
    kicks = spectra.total(1 / spectra.frequency, 1) / spectra.total(spectra.frequency**-3, 1)
    heating = probe.motion.reaction * kicks[0]
    if late > _GROWING * early or width < _HARDLY_DAMPED * heating:
        width = -max(heating, abs(width))
    shares = Shares(spectra, np.ones(1), mode_energy).importance()
    # A line spreads over the window's bins, all at nearly its own frequency.
    order = np.argsort(spectra.frequency)
    apart = np.diff(spectra.frequency[order]) > 2 * math.pi / times[-1]
    groups = np.split(order, np.flatnonzero(apart) + 1)
    secular = spectra.strongest(-4, 1)[0]
    peaks = [(spectra.frequency[g[shares[g].argmax()]], shares[g].sum()) for g in groups]
    return [
        Mode(float(frequency), float(width))
        for frequency, share in peaks
        if share > _LINE_SHARE or math.isclose(frequency, secular, rel_tol=1e-3)
    ]


def _with_orbits(probe: Probe, basin: Basin, step: float, mode_energy: ModeEnergy) -> Basin:
    """`basin` with the spectra of orbits as large as the field makes them."""
    slowest = np.array(basin.modes[-1].frequency)
    energies = _ENERGIES * float(mode_energy(slowest)) * basin.centre.size
    headings = np.random.default_rng(0).uniform(0.5, 1, (energies.size, basin.centre.size))
    v = headings * np.sqrt(2 * energies / (headings**2).sum(axis=1))[:, None]
    orbits = probe.orbits(np.tile(basin.centre, (len(v), 1)), v, step, MOST_SAMPLES)
    stays = abs(orbits.x - basin.centre[:, None]).max(axis=(1, 2)) < _LOST * abs(v).max(axis=1)
    if not stays.any():
        return basin
    kept = int(stays.sum())
    spectra = spectra_of(orbits.acceleration[stays], np.full(kept, step))
    return basin._replace(
        moves=np.column_stack([energies[stays], spectra.strongest(-4, kept)]),
        balance=Shares(spectra, _WEIGHTS[stays], mode_energy),
        fastest=basin.modes[0].frequency,
    )
