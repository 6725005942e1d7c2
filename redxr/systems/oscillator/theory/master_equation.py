"""A quantum oscillator that radiates, under a standing wave, a pulse or a modulated spring.

It has the damping that the classical oscillator has, and follows the master equation of G.
Lindblad, Commun. Math. Phys. 48, 119 (1976).
"""

import math
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.special import exprel

from redxr.core.arguments import finite_array, positive
from redxr.core.units import LIGHT_SPEED, thermal_factor
from redxr.forces import Drive, Modulation, Pulse, StandingWave
from redxr.model.results import AVERAGES, NotCoveredError, Quantity, printed, rising_times
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces

# Under a standing wave. A larger basis is slower, so the sizes are tried in turn.
_LEVELS = (32, 52, 80, 120, 180)
_MOST_AT_TOP = 1e-6  # the population that the top four levels may reach
_MAX_WORK = 2e8  # steps × levels², about half a minute

# Under a pulse.
_MOST_QUANTA = (24, 36, 54)  # in the bases that are tried in turn
_PULSE_MOST_AT_TOP = 1e-4  # the population that the highest quanta may reach
_PULSE_REACH = 3.5  # durations from its peak, beyond which the pulse is negligible


# A standing wave.


class DampedEvolution(NamedTuple):
    """The quantum averages and the density of x that `lindblad` returns."""

    sigma_x: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_x"])]
    sigma_p: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_p"])]
    energy: Annotated[np.ndarray, Quantity(*AVERAGES["energy"])]
    parity: Annotated[np.ndarray, Quantity("parity", "1")]
    x_density: Annotated[np.ndarray, Quantity("density of x", "1/m", "x")]

    def __repr__(self) -> str:
        return printed(self)


def lindblad(
    system: Oscillator, times: ArrayLike, *, x: ArrayLike = (), temperature: float = 0.0
) -> DampedEvolution:
    """Follow a damped quantum oscillator through a standing wave, by Lindblad's master equation.

    The oscillator starts in the spring's ground or thermal state. It emits at the rate γ(n̄ + 1) and
    absorbs at γn̄, where γ is ``system.linewidth`` and n̄ the thermal number of photons at its
    frequency. With ``damping=False`` this is Schrödinger's equation. It is the counterpart of a run
    with ``initial="steady"``.

    Parameters
    ----------
    system : Oscillator
        In one dimension, with any number of `StandingWave` forces.
    times : array_like
        Increasing from 0 on, in s.
    x : array_like
        The positions at which to give the density, in m.
    temperature : float
        Of the field and the start, in K.

    Returns
    -------
    sigma_x, sigma_p : numpy.ndarray
        The standard deviations of the position and the momentum at each time, in m and kg m/s.
        Their means are zero. These and the following are the fields of a named tuple.
    energy : numpy.ndarray
        The kinetic energy and the spring's, in J.
    parity : numpy.ndarray
        The mean parity. It is 1 for an even superposition of two packets, and 0 once they have lost
        their coherence.
    x_density : numpy.ndarray
        Over (time, x), in 1/m.

    Notes
    -----
    Number states are added until the top four hold under 1e-6 of the state. More than 180 of them,
    or more than about half a minute for one pass, is refused.

    Examples
    --------
    A short pulse raises the energy from ħω₀/2, and keeps the state nearly even:

    >>> import redxr
    >>> wave = redxr.StandingWave(depth="2 eV", wavenumber=1e8, omega=2e16, duration="0.5 fs")
    >>> system = redxr.Oscillator(forces=[wave])
    >>> state = redxr.theory.lindblad(system, [0, 3e-15])
    >>> print(f"{state.energy[1] / state.energy[0]:.2f} {state.parity[1]:.2f}")
    1.34 1.00

    References
    ----------
    G. Lindblad, "On the generators of quantum dynamical semigroups", Commun. Math. Phys. 48, 119
    (1976).

    W. C.-W. Huang and H. Batelaan, "Testing Quantum Coherence in Stochastic Electrodynamics with
    Squeezed Schrödinger Cat States", Atoms 7, 42 (2019), propose the standing wave as a test.
    """
    require_forces("lindblad", system, StandingWave, dimensions=1)
    scales = system.scales
    natural = rising_times(times) * scales.omega
    positions = np.ravel(finite_array("x", x, "m", "any")) / scales.length
    temperature = positive("temperature", temperature, "K", or_zero=True)
    quanta = (thermal_factor(scales.omega, temperature) - 1) / 2
    for levels in _LEVELS:
        if rows := _integrate(_MasterEquation(system, quanta, levels), natural, positions):
            units = (scales.length, scales.momentum, scales.energy, 1.0, 1 / scales.length)
            columns = zip(zip(*rows, strict=True), units, strict=True)
            return DampedEvolution(*(np.array(column) * unit for column, unit in columns))
    raise NotCoveredError(
        f"forces={list(system.forces)} at temperature={temperature:g} fill more than "
        f"{_LEVELS[-1]} levels; give a weaker or shorter wave, or a lower temperature"
    )


class _MasterEquation:
    """The master equation for ρ in number states, in natural units and the rotating frame.

    `quanta` is the thermal number of photons n̄, and `levels` is the size of the basis.
    """

    def __init__(self, system: Oscillator, quanta: float, levels: int) -> None:
        scales = system.scales
        n = np.arange(levels)
        self.n = n
        self.omega = scales.omega
        weights = (quanta / (1 + quanta)) ** n
        self.start = np.diag(weights / weights.sum() + 0j)
        # In twice as many states, so that cos(Kx) is right up to the last one that is kept.
        nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, 2 * levels) / 2), -1))
        self.waves = []
        for wave in system.forces:
            assert isinstance(wave, StandingWave)
            shape = wave.depth / scales.energy * np.cos(wave.wavenumber * scales.length * nodes)
            self.waves.append((wave, vectors[:levels] * shape @ vectors[:levels].T))
        rate = scales.reaction if system.damping else 0.0
        emission, absorption = rate * (quanta + 1), rate * quanta
        leaving = emission * n + absorption * np.append(n[1:], 0)
        ladder = np.sqrt(np.outer(n[1:], n[1:]))
        self.loss = np.add.outer(leaving, leaving) / 2
        self.emission = emission * ladder
        self.absorption = absorption * ladder
        # The steps per unit of time, while the waves are off and while one is on.
        self.step_rate_off = 4 * leaving.max()
        self.step_rate_on = self.step_rate_off + sum(
            (wave.top_frequency / scales.omega + 2 * abs(wave.depth) / scales.energy)
            + max(wave.wavenumber * scales.length * levels**0.5, 4)
            for wave, _ in self.waves
        )
        self.windows = [np.multiply(wave.window, scales.omega) for wave, _ in self.waves]

    def derivative(self, time: float, rho: np.ndarray) -> np.ndarray:
        """Return dρ/dt."""
        change = -self.loss * rho
        change[:-1, :-1] += self.emission * rho[1:, 1:]
        change[1:, 1:] += self.absorption * rho[:-1, :-1]
        phase = np.exp(1j * time * self.n)
        for wave, matrix in self.waves:
            left = -1j * wave.swing(time / self.omega) * phase
            # The matrix is real, so it acts on the real and the imaginary parts side by side.
            product = (matrix @ (phase.conj()[:, None] * rho).view(float)).view(complex)
            half = left[:, None] * product
            change += half + half.conj().T
        return change

    def steps_between(self, start: float, stop: float) -> int:
        """Return the number of steps for an interval within which no wave goes on or off."""
        is_on = any(low < (start + stop) / 2 < high for low, high in self.windows)
        return math.ceil((stop - start) * (self.step_rate_on if is_on else self.step_rate_off))


def _integrate(equation: _MasterEquation, times: np.ndarray, positions: np.ndarray) -> list[tuple]:
    """Return the `_observables` at each time, or an empty list if the levels are too few.

    The steps are those of the classical Runge–Kutta method of fourth order.
    """
    stops = np.unique(np.concatenate([[0.0], times, *equation.windows]).clip(0, times[-1]))
    counts = [equation.steps_between(*ends) for ends in pairwise(stops)]
    if sum(counts) * equation.n.size**2 > _MAX_WORK:
        raise NotCoveredError(
            f"times reach {times[-1] / equation.omega:.3g} s, which takes {sum(counts):,} steps of "
            f"{equation.n.size} levels; give seconds, or a shorter time"
        )
    rho = equation.start
    functions = _eigenfunctions(equation.n.size, positions)
    if rho.diagonal()[-4:].real.sum() > _MOST_AT_TOP:
        return []
    found = {0.0: _observables(rho, 0.0, functions)}
    for (start, stop), count in zip(pairwise(stops), counts, strict=True):
        h = (stop - start) / max(count, 1)
        for time in start + h * np.arange(count):
            k1 = equation.derivative(time, rho)
            k2 = equation.derivative(time + h / 2, rho + h / 2 * k1)
            k3 = equation.derivative(time + h / 2, rho + h / 2 * k2)
            rho = rho + h / 6 * (k1 + 2 * (k2 + k3) + equation.derivative(time + h, rho + h * k3))
            if rho.diagonal()[-4:].real.sum() > _MOST_AT_TOP:
                return []
        found[stop] = _observables(rho, stop, functions)
    return [found[time] for time in times]


def _eigenfunctions(levels: int, positions: np.ndarray) -> np.ndarray:
    """Return the spring's wave functions over (level, position), by the Hermite recurrence."""
    rows = [0 * positions, np.pi**-0.25 * np.exp(-(positions**2) / 2)]
    for n in range(1, levels):
        rows.append(math.sqrt(2 / n) * positions * rows[-1] - math.sqrt(1 - 1 / n) * rows[-2])
    return np.array(rows[1:])


def _observables(rotating_rho: np.ndarray, time: float, functions: np.ndarray) -> tuple:
    """Return σₓ, σₚ, the energy, the parity and the density of x, from ρ in the rotating frame."""
    n = np.arange(len(rotating_rho))
    rho = (rotating_rho * np.exp(-1j * time * np.subtract.outer(n, n))).real
    energy = rho.diagonal() @ (n + 0.5)
    squeezing = rho.diagonal(2) @ np.sqrt(n[1:-1] * n[2:])
    density = (functions * (rho @ functions)).sum(axis=0)
    parity = rho.diagonal() @ (-1.0) ** n
    return (energy + squeezing) ** 0.5, (energy - squeezing) ** 0.5, energy, parity, density


# A light pulse.


def energy_after_pulse(system: Oscillator, time: float) -> float:
    """Return the quantum mean energy, in J, at a `time` in s after the system's one `Pulse`.

    The oscillator starts in its ground state, in one or three dimensions, and follows Lindblad's
    master equation at zero temperature. The pulse couples through A·p at the particle's position.
    Only the transitions nearest to its frequency are kept (the rotating-wave approximation).
    """
    (pulse,) = system.forces
    scales = system.scales
    assert isinstance(pulse, Pulse)
    end = pulse.peak_time + _PULSE_REACH * pulse.duration
    if system.dimensions == 2 or time < end or pulse.peak_time < _PULSE_REACH * pulse.duration:
        raise NotCoveredError("this needs one or three dimensions, and the whole pulse in the run")
    for most in _MOST_QUANTA:
        quanta, populations = _populations(system, pulse, most)
        # A state that is too large bounces off the highest quanta, so they are watched throughout.
        if populations[:, quanta > most - 3].sum(axis=1).max() < _PULSE_MOST_AT_TOP:
            decay = math.exp(-system.linewidth * (time - end)) if system.damping else 1.0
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
    positions, vectors = np.linalg.eigh((wide + wide.T) / math.sqrt(2))
    momentum = 1j * (wide.T - wide) / math.sqrt(2)
    wavenumber = pulse.omega / LIGHT_SPEED * system.scales.length
    number = np.arange(most + 1)
    kept = np.s_[: most + 1, : most + 1]
    lowering = sparse.csr_array(wide[kept])
    if system.dimensions == 1:
        wave = vectors * np.exp(1j * wavenumber * math.sin(pulse.angle) * positions) @ vectors.T
        coupling = math.cos(pulse.angle) * (momentum @ wave + wave @ momentum) / 2
        return number, coupling[kept], [lowering]
    # One axis lies along the polarisation and one along the travel. The third is not excited.
    wave = vectors * np.exp(1j * wavenumber * positions) @ vectors.T
    quanta = np.add.outer(number, number).ravel()
    identity = sparse.identity(most + 1)
    states = np.flatnonzero(quanta <= most)
    coupling, *lowerings = (
        sparse.csr_array(sparse.kron(first, second))[states][:, states]
        for first, second in (
            (momentum[kept], wave[kept]),
            (lowering, identity),
            (identity, lowering),
        )
    )
    return quanta[states], coupling.toarray(), lowerings


def _populations(system: Oscillator, pulse: Pulse, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each state's number of quanta, and the populations over (time, state)."""
    scales = system.scales
    quanta, coupling, lowerings = _operators(system, pulse, most)
    ratio = pulse.omega / scales.omega
    duration = pulse.duration * scales.omega
    harmonic = max(round(ratio), 1)
    strength = scales.charge * pulse.amplitude / scales.momentum
    is_resonant = np.subtract.outer(quanta, quanta) == harmonic
    absorption = sparse.csr_array(-strength / 2 * coupling * is_resonant)
    emission = absorption.conj().T.tocsr()
    rate = scales.reaction if system.damping else 0.0
    size = quanta.size

    def derivative(time: float, flat: np.ndarray) -> np.ndarray:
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
    times = np.linspace(-_PULSE_REACH, _PULSE_REACH, 15) * duration
    span = times[0], times[-1]
    solved = solve_ivp(
        derivative, span, ground, t_eval=times, rtol=1e-5, atol=1e-9, max_step=duration
    )
    return quanta, solved.y.reshape(size, size, -1).diagonal().real


# A modulated spring, which drives the oscillator parametrically.


class QuadratureVariances(NamedTuple):
    """The two variances that `quadrature_variances` returns."""

    squeezed: Annotated[np.ndarray, Quantity("squeezed variance", "1")]
    stretched: Annotated[np.ndarray, Quantity("stretched variance", "1")]

    def __repr__(self) -> str:
        return printed(self)


def quadrature_variances(
    system: Oscillator, times: ArrayLike, temperature: float = 0.0
) -> QuadratureVariances:
    """The variances of a damped quantum oscillator that a modulated spring squeezes.

    The quadratures are the two components of the motion in a frame that turns at the spring's
    frequency ω₀. From their value V₀ in equilibrium, their variances obey
    dV/dt = (∓depth·ω₀/2 − γ)V + γV₀, where γ is ``system.linewidth``. This is the master equation
    in the rotating-wave approximation, and the terms that it leaves out are of order depth/4.

    Parameters
    ----------
    system : Oscillator
        With one `Modulation` at 2ω₀. A `Drive` changes no variance.
    times : array_like
        In s.
    temperature : float
        Of the field and the start, in K.

    Returns
    -------
    squeezed, stretched : numpy.ndarray
        As multiples of the ground state's variance, and shaped like `times`. They are the fields of
        a named tuple.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator(forces=[redxr.Modulation(depth=0.01, omega=2e16)])
    >>> squeezed, stretched = redxr.theory.quadrature_variances(system, 32 * system.period)
    >>> print(f"{squeezed:.3f} {stretched:.3f}")
    0.398 2.611
    """
    require_forces("quadrature_variances", system, Modulation, Drive)
    pumps = [force for force in system.forces if isinstance(force, Modulation)]
    if len(pumps) != 1 or not math.isclose(pumps[0].omega, 2 * system.omega0):
        raise NotCoveredError(
            f"forces={system.forces} do not squeeze; give one Modulation at 2·omega0"
        )
    pump = pumps[0]
    seconds = finite_array("times", times, "s", "any")
    thermal = thermal_factor(system.omega0, positive("temperature", temperature, "K", or_zero=True))
    damping = system.linewidth if system.damping else 0.0
    stop = pump.stop or math.inf
    during, after = seconds.clip(pump.start, stop) - pump.start, (seconds - stop).clip(0)

    def variance(sign: int) -> np.ndarray:
        exponent = (sign * abs(pump.depth) * system.omega0 / 2 - damping) * during
        pumped = np.exp(exponent) + damping * during * exprel(exponent)
        return thermal * (1 + (pumped - 1) * np.exp(-damping * after))

    return QuadratureVariances(variance(-1), variance(1))
