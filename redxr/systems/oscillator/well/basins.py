"""The orbits of a static well or of a trap, at all the energies that matter.

A static well's orbits are followed on a ladder of rising energies, each of which is a rung. A
shaken trap, such as Paul's, and a magnetic one are no minimum of a potential, and are treated
apart.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.base import FAINTEST, ModeEnergy
from redxr.systems.oscillator.well.energy_balance import (
    EnergyBalance,
    EnergyDiffusion,
    Spectra,
    TrapBalance,
    spectra_of,
)
from redxr.systems.oscillator.well.potential import Escape, Landscape, escape_from
from redxr.systems.oscillator.well.probe import Mode, Probe, jacobians, normal_modes

# Static wells.
_RARE_SHARE = math.exp(-12)  # the share of the time that a band may miss the resonance
_USUAL_SHARE = 0.02  # that share for the steps, and for the check of a given band
_PERIODS = 24  # in an orbit's record; the window then separates neighbouring harmonics
_STEP_ANGLE = 0.15  # rad at the stiffest place, which resolves twenty times that frequency
_FEWEST_SAMPLES = 2**11  # in an orbit's record
_MOST_SAMPLES = 2**15  # a survey then takes at most some tenths of a second
# The lowest energies over the field's; later rungs are closer.
_LOW_RUNGS = 2.0 ** np.arange(-10, -2)
_RUNG_RATIO = 1.2  # the ratio of neighbouring energies; a frequency then moves by at most a tenth
_MOST_RUNGS = 90  # up to a million times the field's energy
_TABLE_SHARE = 0.5  # the share that is used of the energy that reaches the end of a table
_RUNAWAY = 1e9  # an orbit that gets this far has left, if no escape radius is known
SEARCH_ENERGIES = 40  # times the field's energy, up to which exits and nonlinearity are sought
_SEARCH_ENERGIES_IN_LIGHT = 2000  # that factor under a pulse or a drive
_ORBITS = {1: 1, 2: 4, 3: 4}  # on each rung, by the number of axes
_LINEAR_TOLERANCE = 1e-6  # a force that departs less from its tangent is a spring
# The modes at rest say nothing of a motion whose frequency differs from theirs by this factor.
_HARMONIC_FACTOR = 2.5

# Traps.
# The energies at which orbits start, over the field's.
_TRAP_ENERGIES = np.array([0.1, 0.5, 1, 2, 4, 8, 12])
# Their shares of the energy.
_TRAP_WEIGHTS = _TRAP_ENERGIES * np.exp(-_TRAP_ENERGIES) * np.gradient(_TRAP_ENERGIES)
_SMALL_SPEED = 1e-3  # of an orbit that stays linear
_TRIAL_REACTION = 1e-7  # weak enough to act to first order, and far above rounding
_LINE_SHARE = 0.02  # a sideband with more than this share of the kicks is a resonance itself
_ESCAPE_GROWTH = 1e6  # times its start, to which an orbit grows if the trap does not hold it
# Damping over heating; a mode would then settle at fifty times the ground state, if ever.
_HARDLY_DAMPED = 0.02
_UNSTABLE_GROWTH = 3  # an orbit whose mean square grows by this factor over the record is unstable


class Basin(NamedTuple):
    """The motion about one equilibrium."""

    centre: np.ndarray
    stiffness: np.ndarray | None  # (axis, axis), if small motions are harmonic
    modes: list[Mode]
    orbit_frequencies: np.ndarray  # (orbit, 2): its energy, and the frequency of its motion
    balance: EnergyBalance | None  # None if the motion is linear
    mean_energy: float
    usual_energy: float
    rare_energy: float
    box: np.ndarray  # (low or high, axis): where it stays, up to the rare energy
    fastest: float = 0.0  # what steps must resolve
    escape: Escape = Escape()  # when a particle has left for good
    anharmonicity: float = 0.0  # the force's departure from its tangent, at the mean energy


def field_energy(landscape: Landscape, mode_energy: ModeEnergy) -> float:
    """Return the energy at which a particle is in equilibrium with the field at its frequency.

    In a table too short for that, it is what the table holds.
    """
    energy = 1e-4 if mode_energy.is_quantum else FAINTEST / 10
    for _ in range(400):
        frequency = math.sqrt(2 * energy) / landscape.half_widths(energy).max()
        bath_energy = float(mode_energy(np.array(frequency)))
        if energy >= bath_energy:
            break
        energy = min(2 * energy, max(bath_energy, 1.02 * energy))
    return min(energy, _TABLE_SHARE * landscape.energy_at_table_end()) or energy


def is_linear(probe: Probe, centre: np.ndarray, points: np.ndarray) -> bool:
    """Return True if the force equals its tangent at `points` (point, axis) about `centre`."""
    return departure(probe, centre, points) <= _LINEAR_TOLERANCE


def departure(probe: Probe, centre: np.ndarray, points: np.ndarray) -> float:
    """Return the force's largest departure from its tangent at `points`, as a share up to 1."""
    tangent = points @ jacobians(probe, centre)[0].T
    miss = probe.force(centre + points) - probe.force(centre) - tangent
    return float(np.fmin(abs(miss).max() / abs(tangent).max(), 1.0))


def linear_basin(
    centre: np.ndarray, stiffness: np.ndarray | None, modes: list[Mode], mode_energy: ModeEnergy
) -> Basin:
    """Return the basin of a linear motion, which its normal `modes` describe fully."""
    frequencies = np.array([mode.frequency for mode in modes])
    bath_energy = mode_energy(frequencies)
    mean = float(bath_energy.mean()) * centre.size
    rare = mean - math.log(_RARE_SHARE) * float(bath_energy.max())
    reach = math.sqrt(-2 * math.log(_RARE_SHARE) * float((bath_energy / frequencies**2).max()))
    box = centre + np.array([[-reach], [reach]])
    orbit_frequencies = np.empty((0, 2))
    fastest = float(frequencies.max())
    return Basin(centre, stiffness, modes, orbit_frequencies, None, mean, mean, rare, box, fastest)


def survey_basin(landscape: Landscape, mode_energy: ModeEnergy, start_energy: float) -> Basin:
    """Return the motion about the landscape's centre, measured on orbits if it is nonlinear.

    `start_energy` is that of the hottest start, above the bottom.
    """
    probe = landscape.probe
    centre = landscape.centre
    bath_energy = field_energy(landscape, mode_energy)
    stiffness, modes = _modes(landscape, bath_energy)
    top = max(
        (_SEARCH_ENERGIES_IN_LIGHT if probe.mechanics.has_light else SEARCH_ENERGIES) * bath_energy,
        start_energy,
    )
    if stiffness is not None:
        reach = landscape.reach(top)
        if np.isfinite(reach).all():
            turning = reach[:, None] * landscape.directions
            if is_linear(probe, centre, np.vstack([turning, turning / 3])):
                return linear_basin(centre, stiffness, modes, mode_energy)
    ladder = _Ladder(landscape, landscape.escape_radius(top, bath_energy))
    balance = ladder.climb(bath_energy, start_energy, mode_energy)
    usual = balance.energy_below(_USUAL_SHARE)
    rare = balance.energy_below(_RARE_SHARE)
    highest = max(rare, start_energy)
    orbit_frequencies = np.array(
        [row for row in ladder.orbit_frequencies if row[0] <= highest * _RUNG_RATIO and row[1] > 0]
    )
    boxes = np.array([box for energy, box in ladder.boxes if energy <= rare * _RUNG_RATIO])
    # Like light, a force that changes in time may lift a particle far above the field's energy.
    if any(law.uses_time for law in probe.mechanics.laws):
        top = max(top, _SEARCH_ENERGIES_IN_LIGHT * bath_energy)
    escape = escape_from(landscape, top, bath_energy)
    return Basin(
        centre,
        stiffness,
        modes,
        orbit_frequencies,
        balance,
        balance.mean_energy,
        usual,
        rare,
        np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]),
        landscape.highest_frequency(min(max(usual, start_energy), ladder.energies[-1])),
        escape,
        departure(
            probe,
            centre,
            landscape.walls(balance.mean_energy / landscape.axes.size)[:, None]
            * landscape.directions,
        ),
    )


def _modes(landscape: Landscape, bath_energy: float) -> tuple[np.ndarray | None, list[Mode]]:
    """Return the stiffness matrix and the normal modes at the bottom.

    A flat or pointed bottom has no stiffness, and gets the modes of a spring of the same width.
    """
    probe = landscape.probe
    axes = landscape.axes
    by_x, by_v = jacobians(probe, landscape.centre)
    squares = 2 * bath_energy / landscape.half_widths(bath_energy) ** 2
    ratios = -np.diag(by_x)[axes] / squares
    curvatures = np.linalg.eigvals(-by_x[np.ix_(axes, axes)]).real
    harmonic = (abs(np.log(ratios.clip(1e-30))) < 2 * math.log(_HARMONIC_FACTOR)).all()
    if harmonic and curvatures.min() > _LINEAR_TOLERANCE * curvatures.max():
        return -by_x, normal_modes(by_x, by_v, probe.motion.reaction)
    alike = np.zeros_like(by_x)
    alike[axes, axes] = -squares
    return None, normal_modes(alike, by_v, probe.motion.reaction)


class _Ladder:
    """Orbits of rising energy in one basin, with their spectra, frequencies and extents."""

    def __init__(self, landscape: Landscape, escape_radius: float) -> None:
        self.landscape = landscape
        self.escape_radius = escape_radius
        self.energies: list[float] = []
        self.orbit_frequencies: list[tuple[float, float]] = []
        self.boxes: list[tuple[float, np.ndarray]] = []
        self._kinetic: list[float] = []
        self._spectra: list[Spectra] = []
        self._random = np.random.default_rng(0)

    def climb(
        self, bath_energy: float, start_energy: float, mode_energy: ModeEnergy
    ) -> EnergyDiffusion:
        """Add rungs until the energy's tail ends or all orbits escape, and return the balance."""
        energies = bath_energy * np.append(_LOW_RUNGS, _RUNG_RATIO ** np.arange(_MOST_RUNGS) / 4)
        for index, energy in enumerate(energies):
            if not self._add(energy) and len(self.energies) > 1:
                break
            if energy > max(start_energy, 8 * bath_energy) and index % 2 and len(self.energies) > 1:
                balance = self._balance(mode_energy)
                if balance.energy_below(_RARE_SHARE) * _RUNG_RATIO < energy:
                    return balance
        if len(self.energies) < 2:
            raise ValueError("the well is too shallow to hold a particle; deepen it")
        return self._balance(mode_energy)

    def _balance(self, mode_energy: ModeEnergy) -> EnergyDiffusion:
        """Return the energy balance of the rungs so far."""
        energies = np.array(self.energies)
        kinetic = np.array(self._kinetic)
        spectra = Spectra.pooled(self._spectra)
        return EnergyDiffusion(spectra, energies, kinetic, self.landscape.axes.size, mode_energy)

    def _starts(self, energy: float) -> tuple[np.ndarray, np.ndarray]:
        """Return x and v in general directions, with half of `energy` potential if possible."""
        landscape = self.landscape
        random = self._random
        count = _ORBITS[landscape.axes.size]
        if count == 1:
            return landscape.centre[None], math.sqrt(2 * energy) * landscape.directions[:1]
        rays, headings = random.integers(len(landscape.directions), size=(2, count))
        distance = landscape.reach(energy / 2)[rays]
        kinetic = np.where(np.isfinite(distance), energy / 2, energy)
        x = np.nan_to_num(distance, posinf=0.0)[:, None] * landscape.directions[rays]
        return landscape.centre + x, np.sqrt(2 * kinetic)[:, None] * landscape.directions[headings]

    def _add(self, energy: float) -> bool:
        """Add a rung at this `energy`, and return True if any of its orbits stays in the well."""
        landscape = self.landscape
        gyration = abs(self.landscape.probe.motion.gyration)
        slowest = math.sqrt(2 * energy) / landscape.half_widths(energy).max()
        fastest = max(landscape.highest_frequency(energy), slowest) + gyration
        span = _PERIODS * 2 * math.pi * (slowest + gyration) / slowest**2
        count = 2 ** math.ceil(math.log2(span * fastest / _STEP_ANGLE))
        count = min(max(count, _FEWEST_SAMPLES), _MOST_SAMPLES // _ORBITS[landscape.axes.size])
        x, v = self._starts(energy)
        step = np.full(len(x), min(span / count, _STEP_ANGLE / fastest))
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
        self.orbit_frequencies += [(energy, frequency) for frequency in spectra.strongest(-2, kept)]
        places = orbits.x[stays]
        self.boxes.append((energy, np.array([places.min(axis=(0, 2)), places.max(axis=(0, 2))])))
        return True


# Traps that are no minimum of a potential: a shaken one, or a magnetic one.


def survey_magnetic_trap(probe: Probe, centre: np.ndarray, mode_energy: ModeEnergy) -> Basin:
    """Return the motion about a point without force, which the magnetic field makes stable."""
    modes = normal_modes(*jacobians(probe, centre), probe.motion.reaction)
    basin = linear_basin(centre, None, modes, mode_energy)
    corners = (basin.box - centre) * np.array([1, -0.618, 0.382])[: centre.size]
    if is_linear(probe, centre, np.vstack([corners, corners / 3])):
        return basin
    return _with_orbits(probe, basin, _STEP_ANGLE / modes[0].frequency, mode_energy)


def survey_shaken_trap(probe: Probe, mode_energy: ModeEnergy) -> Basin | None:
    """Return the motion about the origin of a shaken trap; None if orbits do not stay near it."""
    centre = np.zeros(probe.dimensions)
    times = np.random.default_rng(0).uniform(0, 1e3, 64)
    ones = np.ones((times.size, centre.size))
    local = abs(probe.force(ones, times=times) - probe.force(-ones, times=times)).max() / 2
    step = _STEP_ANGLE / max(math.sqrt(local), probe.mechanics.top_frequency, 1.0)
    modes: list[Mode] = []
    for heading in np.eye(centre.size):
        found = _floquet_modes(probe, heading, step, mode_energy)
        if found is None:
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
    """Return the secular mode and its strong sidebands, which share one width; None if unstable."""
    x, v = np.zeros((2, heading.size)), np.outer([_SMALL_SPEED, 0], heading)
    free, damped = (
        probe.orbits(x, v, step, _MOST_SAMPLES, reaction=reaction)
        for reaction in (0, _TRIAL_REACTION)
    )
    # Less the orbit from rest, which a uniform part of the force may drive.
    path, damped_path = free.x[0] - free.x[1], damped.x[0] - damped.x[1]
    acceleration = free.acceleration[:1] - free.acceleration[1:]
    if not acceleration.any():
        return []
    if not abs(path).max() < _ESCAPE_GROWTH * _SMALL_SPEED:
        return None
    taper = np.hanning(_MOST_SAMPLES // 2) ** 2
    times = step * np.arange(_MOST_SAMPLES)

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
    if late > _UNSTABLE_GROWTH * early or width < _HARDLY_DAMPED * heating:
        width = -max(heating, abs(width))
    shares = TrapBalance(spectra, np.ones(1), mode_energy).importance()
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
    """Return `basin` with the spectra of orbits as large as the field makes them."""
    slowest = np.array(basin.modes[-1].frequency)
    energies = _TRAP_ENERGIES * float(mode_energy(slowest)) * basin.centre.size
    headings = np.random.default_rng(0).uniform(0.5, 1, (energies.size, basin.centre.size))
    v = headings * np.sqrt(2 * energies / (headings**2).sum(axis=1))[:, None]
    orbits = probe.orbits(np.tile(basin.centre, (len(v), 1)), v, step, _MOST_SAMPLES)
    stays = abs(orbits.x - basin.centre[:, None]).max(axis=(1, 2)) < _ESCAPE_GROWTH * abs(v).max(
        axis=1
    )
    if not stays.any():
        return basin
    kept = int(stays.sum())
    spectra = spectra_of(orbits.acceleration[stays], np.full(kept, step))
    return basin._replace(
        orbit_frequencies=np.column_stack([energies[stays], spectra.strongest(-4, kept)]),
        balance=TrapBalance(spectra, _TRAP_WEIGHTS[stays], mode_energy),
        fastest=basin.modes[0].frequency,
    )
