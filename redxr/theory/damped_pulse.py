"""A quantum oscillator that a light pulse excites while it radiates."""

import math

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from redxr.core.units import LIGHT_SPEED
from redxr.forces import Pulse
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import NotCoveredError

_MOST_QUANTA = (24, 36, 54)  # of the bases that are tried in turn
_PULSE_EDGE = 1e-4  # the population that the highest quanta may reach
_REACH = 3.5  # durations from its peak, beyond which the pulse is negligible


def energy_after_pulse(system: Oscillator, time: float) -> float:
    """Return the quantum mean energy, in J, at a `time` in s after the system's one `Pulse`.

    The oscillator starts in its ground state, in one or three dimensions, and follows Lindblad's
    master equation at zero temperature. The pulse couples through A·p at the particle's position.
    Only the transitions nearest to its frequency are kept (the rotating-wave approximation).
    """
    (pulse,), scales = system.forces, system.scales
    assert isinstance(pulse, Pulse)
    end = pulse.peak_time + _REACH * pulse.duration
    if system.dimensions == 2 or time < end or pulse.peak_time < _REACH * pulse.duration:
        raise NotCoveredError("this needs one or three dimensions, and the whole pulse in the run")
    for most in _MOST_QUANTA:
        quanta, populations = _populations(system, pulse, most)
        # A state that is too large bounces off the highest quanta, so they are watched throughout.
        if populations[:, quanta > most - 3].sum(axis=1).max() < _PULSE_EDGE:
            decay = math.exp(-system.damping * system.linewidth * (time - end))
            return scales.energy * (system.dimensions / 2 + decay * quanta @ populations[-1])
    raise NotCoveredError(f"{pulse!r} excites more than {most} quanta; give a weaker pulse")


def _operators(
    system: Oscillator, pulse: Pulse, most: int
) -> tuple[np.ndarray, np.ndarray, list[sparse.csr_array]]:
    """Return each state's number of quanta, ε·p exp(ik·r), and each axis's lowering operator.

    The basis is the number states with up to `most` quanta in all, and the units are natural.
    """
    # In twice as many states, so that exp(ikx) is right up to the last one that is kept.
    wide = np.diag(np.sqrt(np.arange(1.0, 2 * most)), 1)
    places, vectors = np.linalg.eigh((wide + wide.T) / math.sqrt(2))
    momentum = 1j * (wide.T - wide) / math.sqrt(2)
    wavenumber = pulse.omega / LIGHT_SPEED * system.scales.length
    number, kept = np.arange(most + 1), np.s_[: most + 1, : most + 1]
    lowering = sparse.csr_array(wide[kept])
    if system.dimensions == 1:
        wave = vectors * np.exp(1j * wavenumber * math.sin(pulse.angle) * places) @ vectors.T
        coupling = math.cos(pulse.angle) * (momentum @ wave + wave @ momentum) / 2
        return number, coupling[kept], [lowering]
    # One axis lies along the polarisation and one along the travel. The third is not excited.
    wave = vectors * np.exp(1j * wavenumber * places) @ vectors.T
    quanta, one = np.add.outer(number, number).ravel(), sparse.identity(most + 1)
    states = np.flatnonzero(quanta <= most)
    coupling, *lowerings = (
        sparse.csr_array(sparse.kron(first, second))[states][:, states]
        for first, second in ((momentum[kept], wave[kept]), (lowering, one), (one, lowering))
    )
    return quanta[states], coupling.toarray(), lowerings


def _populations(system: Oscillator, pulse: Pulse, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's number of quanta, and the populations over (time, state)."""
    scales = system.scales
    quanta, coupling, lowerings = _operators(system, pulse, most)
    ratio, duration = pulse.omega / scales.omega, pulse.duration * scales.omega
    harmonic = max(round(ratio), 1)
    strength = scales.charge * pulse.amplitude / scales.momentum
    is_resonant = np.subtract.outer(quanta, quanta) == harmonic
    absorption = sparse.csr_array(-strength / 2 * coupling * is_resonant)
    emission = absorption.conj().T.tocsr()
    rate, size = system.damping * scales.reaction, quanta.size

    def slope(time: float, flat: np.ndarray) -> np.ndarray:
        rho = flat.reshape(size, size)
        drive = np.exp(-((time / duration) ** 2) - 1j * (ratio - harmonic) * time)
        half = -1j * (drive * absorption + drive.conjugate() * emission) @ rho
        half -= rate / 2 * quanta[:, None] * rho
        change = half + half.conj().T
        for lowering in lowerings:
            change += rate * (lowering @ rho @ lowering.T)
        return change.ravel()

    ground = np.zeros(size * size, complex)
    ground[0] = 1
    times = np.linspace(-_REACH, _REACH, 15) * duration
    span = times[0], times[-1]
    solved = solve_ivp(slope, span, ground, t_eval=times, rtol=1e-5, atol=1e-9, max_step=duration)
    return quanta, solved.y.reshape(size, size, -1).diagonal().real
