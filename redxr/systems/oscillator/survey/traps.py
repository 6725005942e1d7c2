"""The orbits of a trap that is no minimum of a potential: a shaken one, or a magnetic one."""

import math

import numpy as np

from redxr.fields.base import ModeEnergy
from redxr.systems.oscillator.survey.balance import Shares
from redxr.systems.oscillator.survey.basins import (
    MOST_SAMPLES,
    STEP,
    Basin,
    is_linear,
    linear_basin,
)
from redxr.systems.oscillator.survey.equilibrium import Mode, jacobians, normal_modes
from redxr.systems.oscillator.survey.probe import Probe
from redxr.systems.oscillator.survey.spectra import spectra_of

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
    taper, times = np.hanning(MOST_SAMPLES // 2) ** 2, step * np.arange(MOST_SAMPLES)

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
