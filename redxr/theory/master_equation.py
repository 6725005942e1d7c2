"""A quantum oscillator in a standing wave, with the damping that the classical one has."""

import math
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from redxr.core.arguments import finite_array, positive
from redxr.core.units import thermal_factor
from redxr.forces import StandingWave
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.results import AVERAGES, NotCoveredError, Quantity, printed, rising_times
from redxr.theory.scope import require_forces

_LEVELS = (32, 52, 80, 120, 180)
_EDGE = 1e-6  # the population that the top four levels may reach
_MAX_WORK = 2e8  # steps × levels², about half a minute


class DampedEvolution(NamedTuple):
    """What `lindblad` returns."""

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
    places = np.ravel(finite_array("x", x, "m", "any")) / scales.length
    temperature = positive("temperature", temperature, "K", or_zero=True)
    quanta = (thermal_factor(scales.omega, temperature) - 1) / 2
    for levels in _LEVELS:
        if rows := _follow(_Equation(system, quanta, levels), natural, places):
            units = (scales.length, scales.momentum, scales.energy, 1.0, 1 / scales.length)
            columns = zip(zip(*rows, strict=True), units, strict=True)
            return DampedEvolution(*(np.array(column) * unit for column, unit in columns))
    raise NotCoveredError(
        f"forces={list(system.forces)} at temperature={temperature:g} fill more than "
        f"{_LEVELS[-1]} levels; give a weaker or shorter wave, or a lower temperature"
    )


class _Equation:
    """dρ/dt in number states and natural units, in the frame that turns with the spring."""

    def __init__(self, system: Oscillator, quanta: float, levels: int) -> None:
        scales, n = system.scales, np.arange(levels)
        self.n, self.unit = n, scales.omega
        weights = (quanta / (1 + quanta)) ** n
        self.start = np.diag(weights / weights.sum() + 0j)
        # In twice as many states, so that cos(Kx) is right up to the last one that is kept.
        nodes, vectors = np.linalg.eigh(np.diag(np.sqrt(np.arange(1, 2 * levels) / 2), -1))
        self.waves = []
        for wave in system.forces:
            assert isinstance(wave, StandingWave)
            shape = wave.depth / scales.energy * np.cos(wave.wavenumber * scales.length * nodes)
            self.waves.append((wave, vectors[:levels] * shape @ vectors[:levels].T))
        rate = system.damping * scales.reaction
        down, up = rate * (quanta + 1), rate * quanta
        leaving = down * n + up * np.append(n[1:], 0)
        ladder = np.sqrt(np.outer(n[1:], n[1:]))
        self.loss, self.down, self.up = (
            np.add.outer(leaving, leaving) / 2,
            down * ladder,
            up * ladder,
        )
        self.idle_rate = 4 * leaving.max()
        self.lit_rate = self.idle_rate + sum(
            (wave.top_frequency / scales.omega + 2 * abs(wave.depth) / scales.energy)
            + max(wave.wavenumber * scales.length * levels**0.5, 4)
            for wave, _ in self.waves
        )
        self.windows = [np.multiply(wave.window, scales.omega) for wave, _ in self.waves]

    def slope(self, time: float, rho: np.ndarray) -> np.ndarray:
        change = -self.loss * rho
        change[:-1, :-1] += self.down * rho[1:, 1:]
        change[1:, 1:] += self.up * rho[:-1, :-1]
        phase = np.exp(1j * time * self.n)
        for wave, matrix in self.waves:
            left = -1j * wave.swing(time / self.unit) * phase
            half = left[:, None] * (matrix @ (phase.conj()[:, None] * rho).view(float)).view(
                complex
            )
            change += half + half.conj().T
        return change

    def steps_between(self, start: float, stop: float) -> int:
        is_lit = any(low < (start + stop) / 2 < high for low, high in self.windows)
        return math.ceil((stop - start) * (self.lit_rate if is_lit else self.idle_rate))


def _follow(equation: _Equation, times: np.ndarray, places: np.ndarray) -> list[tuple]:
    """The results at each time, by Runge and Kutta's steps; none if the levels are too few."""
    stops = np.unique(np.concatenate([[0.0], times, *equation.windows]).clip(0, times[-1]))
    counts = [equation.steps_between(*ends) for ends in pairwise(stops)]
    if sum(counts) * equation.n.size**2 > _MAX_WORK:
        raise NotCoveredError(
            f"times reach {times[-1] / equation.unit:.3g} s, which takes {sum(counts):,} steps of "
            f"{equation.n.size} levels; give seconds, or a shorter time"
        )
    rho, functions = equation.start, _eigenfunctions(equation.n.size, places)
    if rho.diagonal()[-4:].real.sum() > _EDGE:
        return []
    found = {0.0: _observed(rho, 0.0, functions)}
    for (start, stop), count in zip(pairwise(stops), counts, strict=True):
        h = (stop - start) / max(count, 1)
        for time in start + h * np.arange(count):
            a = equation.slope(time, rho)
            b = equation.slope(time + h / 2, rho + h / 2 * a)
            c = equation.slope(time + h / 2, rho + h / 2 * b)
            rho = rho + h / 6 * (a + 2 * (b + c) + equation.slope(time + h, rho + h * c))
            if rho.diagonal()[-4:].real.sum() > _EDGE:
                return []
        found[stop] = _observed(rho, stop, functions)
    return [found[time] for time in times]


def _eigenfunctions(levels: int, places: np.ndarray) -> np.ndarray:
    rows = [0 * places, np.pi**-0.25 * np.exp(-(places**2) / 2)]
    for n in range(1, levels):
        rows.append(math.sqrt(2 / n) * places * rows[-1] - math.sqrt(1 - 1 / n) * rows[-2])
    return np.array(rows[1:])


def _observed(turning: np.ndarray, time: float, functions: np.ndarray) -> tuple:
    n = np.arange(len(turning))
    rho = (turning * np.exp(-1j * time * np.subtract.outer(n, n))).real
    energy, stretch = rho.diagonal() @ (n + 0.5), rho.diagonal(2) @ np.sqrt(n[1:-1] * n[2:])
    density = (functions * (rho @ functions)).sum(axis=0)
    parity = rho.diagonal() @ (-1.0) ** n
    return (energy + stretch) ** 0.5, (energy - stretch) ** 0.5, energy, parity, density
