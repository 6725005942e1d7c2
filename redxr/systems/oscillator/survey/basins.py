"""The orbits of a static well, at all the energies that matter."""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.base import ModeEnergy
from redxr.systems.oscillator.survey.balance import Balance, Diffusion
from redxr.systems.oscillator.survey.equilibrium import Mode, jacobians, normal_modes
from redxr.systems.oscillator.survey.landscape import Landscape
from redxr.systems.oscillator.survey.outskirts import Escape, escape_from
from redxr.systems.oscillator.survey.probe import Probe
from redxr.systems.oscillator.survey.spectra import Spectra, spectra_of

_RARE = math.exp(-12)  # the share of the time that a band may miss the resonance
_USUAL = 0.02  # the same, for the steps and for the check of a given band
_PERIODS = 24  # of an orbit; the window then parts neighbouring harmonics
STEP = 0.15  # rad at the stiffest place, which resolves twenty times that frequency
_FEWEST_SAMPLES, MOST_SAMPLES = 2**11, 2**15  # a survey then takes at most some tenths of a second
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
    moves, fastest = np.empty((0, 2)), float(frequencies.max())
    return Basin(centre, stiffness, modes, moves, None, mean, mean, rare, box, fastest)


def survey_basin(landscape: Landscape, mode_energy: ModeEnergy, start_energy: float) -> Basin:
    """`start_energy` is that of the hottest start, above the bottom."""
    probe, centre = landscape.probe, landscape.centre
    warmth = field_energy(landscape, mode_energy)
    stiffness, modes = _modes(landscape, warmth)
    top = max((_LIT_LOOK_AHEAD if probe.mechanics.is_lit else LOOK_AHEAD) * warmth, start_energy)
    if stiffness is not None and np.isfinite(reach := landscape.reach(top)).all():
        turning = reach[:, None] * landscape.directions
        if is_linear(probe, centre, np.vstack([turning, turning / 3])):
            return linear_basin(centre, stiffness, modes, mode_energy)
    ladder = _Ladder(landscape, landscape.escape_radius(top, warmth))
    balance = ladder.climb(warmth, start_energy, mode_energy)
    usual, rare = balance.energy_below(_USUAL), balance.energy_below(_RARE)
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
    probe, axes = landscape.probe, landscape.axes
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
        self.landscape, self.escape_radius = landscape, escape_radius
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
        energies, kinetic = np.array(self.energies), np.array(self._kinetic)
        spectra = Spectra.pooled(self._spectra)
        return Diffusion(spectra, energies, kinetic, self.landscape.axes.size, mode_energy)

    def _starts(self, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """In general directions, with half of the energy in the potential where it can be."""
        landscape, random = self.landscape, self._random
        if (count := _ORBITS[landscape.axes.size]) == 1:
            return landscape.centre[None], math.sqrt(2 * energy) * landscape.directions[:1]
        rays, headings = random.integers(len(landscape.directions), size=(2, count))
        distance = landscape.reach(energy / 2)[rays]
        kinetic = np.where(np.isfinite(distance), energy / 2, energy)
        x = np.nan_to_num(distance, posinf=0.0)[:, None] * landscape.directions[rays]
        return landscape.centre + x, np.sqrt(2 * kinetic)[:, None] * landscape.directions[headings]

    def _add(self, energy: float) -> bool:
        """Whether any orbit of this energy stays."""
        landscape, gyration = self.landscape, abs(self.landscape.probe.motion.gyration)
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
