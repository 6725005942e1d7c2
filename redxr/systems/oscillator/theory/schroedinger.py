"""The Schrödinger equation in one and two dimensions.

A spring in one dimension is followed here, by a split-operator method that is exact for the spring
alone. Every other system goes to `wave_packets`, which refines its grid and its step.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from redxr.core.arguments import finite, finite_array, pair_of_x_and_p, shown
from redxr.core.conversion.labels import AXES
from redxr.core.errors import warn
from redxr.forces import Drive, Force, MagneticField, Modulation, Pulse, Quartic, StandingWave
from redxr.model.results import AVERAGES, NotCoveredError, Quantity, printed, rising_times
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces, require_potentials
from redxr.systems.oscillator.theory.wave_packets import follow_in_well, light_potentials, recoil_of

_GRID_SIZES = (128, 512, 2048, 8192)  # they are tried in turn, as a larger one is slower
_LEAK = 1e-9  # the probability allowed in the outer tenth of the grid
_STEPS_PER_PERIOD = 32  # of the fastest force; this trades time against accuracy
_MAX_STEPS = 1e7  # a longer evolution is refused


def follow_on_spring(
    system: Oscillator, x0: float, p0: float, times: np.ndarray, step: float
) -> np.ndarray:
    """Return a row of `Evolution`'s values for each time, in fixed steps and natural units."""
    for size in _GRID_SIZES:
        if rows := _Grid(system, size).follow(x0, p0, times, step):
            return np.array(rows)
    raise NotCoveredError("the state outgrows the largest grid; weaken the forces or shorten times")


class _Grid:
    """A grid whose positions and momenta span the same range, in natural units."""

    def __init__(self, system: Oscillator, size: int) -> None:
        self.system = system
        self.scales = system.scales
        self.x = self.p = fft.fftfreq(size) * math.sqrt(2 * math.pi * size)
        self.is_edge = abs(self.x) > 0.9 * self.x.max()
        self.lights = light_potentials(system, self.x)

    def added_potential(self, t: float) -> np.ndarray:
        """Return the potential energy of the forces, without that of the spring or of light."""
        square = (self.x * self.scales.length) ** 2
        seconds = t / self.scales.omega
        parts = (f.potential_energy(square, seconds, self.scales) for f in self.system.forces)
        return sum(parts, 0 * self.x) / self.scales.energy

    def advance(self, psi: np.ndarray, start: float, stop: float, longest: float) -> np.ndarray:
        """Return `psi` advanced from `start` to `stop`, in steps no longer than `longest`.

        Each step is kick, drift, kick (Strang splitting). With tan and sin in place of the step's
        length, it is exact for the spring.
        """
        count = math.ceil((stop - start) / longest)
        h = (stop - start) / max(count, 1)
        drift = np.exp(-0.5j * math.sin(h) * self.p**2)
        spring = math.tan(h / 2) * self.x**2
        if not count:
            return psi
        for index in range(count + 1):
            t = min(max(start + index * h, start + 1e-9), stop - 1e-9)  # a force may jump there
            potential = sum((light(t) for light in self.lights), self.added_potential(t))
            psi = psi * np.exp((-1j if 0 < index < count else -0.5j) * (spring + h * potential))
            if index < count:
                psi = fft.ifft(drift * fft.fft(psi))
        return psi

    def follow(
        self, x0: float, p0: float, times: np.ndarray, step: float
    ) -> list[tuple[float, ...]] | None:
        """Return the moments at `times`, or None if the state reaches the grid's edge."""
        if math.hypot(x0, p0) > 0.7 * self.x.max():
            return None
        psi = np.exp(-((self.x - x0) ** 2) / 2 + 1j * p0 * self.x)
        psi /= np.linalg.norm(psi)
        jumps = [t * self.scales.omega for f in self.system.forces for t in f.switch_times]
        checks = np.append(np.arange(0, times[-1], 5.0), jumps)
        moments = {}
        now = 0.0
        for stop in np.union1d(times, checks[checks < times[-1]]):
            psi = self.advance(psi, now, stop, step)
            now = stop
            x_density, p_density = abs(psi) ** 2, abs(fft.fft(psi, norm="ortho")) ** 2
            if (x_density + p_density)[self.is_edge].sum() > _LEAK:
                return None
            x, p = x_density @ self.x, p_density @ self.p
            x2, p2 = x_density @ self.x**2, p_density @ self.p**2
            energy = (x2 + p2) / 2 + x_density @ self.added_potential(now)
            moments[stop] = (x, math.sqrt(x2 - x * x), p, math.sqrt(p2 - p * p), energy)
        return [moments[time] for time in times]


class Evolution(NamedTuple):
    """The quantum expectation values that `evolve` returns.

    Each has a value for each time, and is named like the variable of ``ds.red.moments()``.

    Attributes
    ----------
    mean_x, sigma_x : numpy.ndarray
        The mean and the standard deviation of the position along x, in m.
    mean_p, sigma_p : numpy.ndarray
        The same of mass × velocity along x, in kg m/s.
    energy : numpy.ndarray
        Kinetic and potential, of all axes and without that of the light, in J.

    Examples
    --------
    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> state = redxr.theory.evolve(system, [0, system.period / 3])
    >>> (state.sigma_x / system.sigma_x).round(3)
    array([1., 1.])
    """

    mean_x: Annotated[np.ndarray, Quantity(*AVERAGES["mean_x"])]
    sigma_x: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_x"])]
    mean_p: Annotated[np.ndarray, Quantity(*AVERAGES["mean_p"])]
    sigma_p: Annotated[np.ndarray, Quantity(*AVERAGES["sigma_p"])]
    energy: Annotated[np.ndarray, Quantity(*AVERAGES["energy"])]

    def __repr__(self) -> str:
        return printed(self)


def evolve(
    system: Oscillator, times: ArrayLike, initial: tuple[ArrayLike, ArrayLike] = (0.0, 0.0)
) -> Evolution:
    """Solve the Schrödinger equation from a ground state, without damping.

    It is the ground state of the spring, in the `MagneticField` if there is one, whatever the other
    forces are. With ``omega0=0`` it is that of the whole well at t = 0, as in `equilibrium`.

    Parameters
    ----------
    system : Oscillator
        In one or two dimensions, with any built-in forces, and any `Force` with a potential of the
        position and the time.
    times : array_like
        Increasing from 0 on, in s.
    initial : (x0, p0)
        Displaces the ground state, in m and kg m/s. In two dimensions each is a pair, or one value
        for both axes, as in `simulate`.

    Returns
    -------
    Evolution
        The means and widths of the position and the momentum, and the energy, at each time.

    Notes
    -----
    A spring in one dimension is followed exactly, and a `Pulse`, `Drive` or `Modulation` on it in
    32 steps or more for each of its periods. For every other system, the steps and the grid are
    refined until no result moves by more than 1e-3 of the state's width, or of its kinetic energy.
    A state that escapes, or needs more than about a minute for one pass, is refused. If only a
    `Quartic` called for the refinement, the fixed steps are taken instead, with a warning.

    Examples
    --------
    A displaced ground state swings to the other side in half a period:

    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> state = redxr.theory.evolve(system, [0, system.period / 2], initial=(2 * system.sigma_x, 0))
    >>> (state.mean_x / system.sigma_x).round(3)
    array([ 2., -2.])

    References
    ----------
    M. Suzuki, "Fractal decomposition of exponential operators with applications to many-body
    theories and Monte Carlo simulations", Phys. Lett. A 146, 319 (1990), gives the steps of fourth
    order that are refined.
    """
    kinds = (Pulse, Drive, Modulation, StandingWave, Quartic, MagneticField, Force)
    require_forces("evolve", system, *kinds, dimensions=2)
    require_potentials("evolve", system, timed=True)
    scales = system.scales
    natural = rising_times(times) * scales.omega
    fastest = max([2.0, *(force.top_frequency / scales.omega for force in system.forces)])
    step = 2 * math.pi / (_STEPS_PER_PERIOD * fastest)
    if natural[-1] / step > _MAX_STEPS:
        raise NotCoveredError(
            f"times reach {natural[-1] / scales.omega:.3g} s, and the limit is "
            f"{_MAX_STEPS * step / scales.omega:.3g} s; give seconds, or a shorter time"
        )
    x0, p0 = _natural_start(system, initial)
    rows = _follow(system, x0, p0, natural, fastest, step)
    units = (scales.length,) * 2 + (scales.momentum,) * 2 + (scales.energy,)
    return Evolution(*(rows * units).T)


def _follow(
    system: Oscillator,
    x0: np.ndarray,
    p0: np.ndarray,
    times: np.ndarray,
    fastest: float,
    step: float,
) -> np.ndarray:
    """Return a row of `Evolution`'s values for each time, in natural units.

    It takes fixed steps where those are accurate, and otherwise refines them.
    """
    if system.dimensions > 1 or not system.omega0 or users_forces(system) or recoil_of(system):
        return follow_in_well(system, x0, p0, times, fastest)
    if not any(isinstance(force, Quartic) and force.beta for force in system.forces):
        return follow_on_spring(system, x0[0], p0[0], times, step)
    try:
        return follow_in_well(system, x0, p0, times, fastest)
    except NotCoveredError:  # fixed steps reach later times
        rows = follow_on_spring(system, x0[0], p0[0], times, step)
    warn(
        "evolve cannot refine so long an evolution under a Quartic, and has taken fixed steps, "
        "which can be off by a tenth of the state's width; shorten times"
    )
    return rows


def _natural_start(system: Oscillator, initial: Any) -> tuple[np.ndarray, np.ndarray]:
    """Check the argument `initial`, and return its x0 and p0 in natural units."""
    pair = pair_of_x_and_p("initial", initial)
    try:
        x0, p0 = pair
    except (TypeError, ValueError):
        raise TypeError(
            f"initial={shown(initial)} is no pair; give (x0, p0) in m and kg m/s"
        ) from None
    return (
        _along_axes("initial x0", x0, "m", system.dimensions) / system.scales.length,
        _along_axes("initial p0", p0, "kg m/s", system.dimensions) / system.scales.momentum,
    )


def _along_axes(name: str, value: ArrayLike, unit: str, dimensions: int) -> np.ndarray:
    """Check one value or a value for each axis, and return an array with one for each."""
    if dimensions == 1:
        return np.array([finite(name, value, unit)])
    values = finite_array(name, value, unit, {"axis": AXES[:dimensions]})
    if values.shape not in ((), (dimensions,)):
        raise ValueError(f"{name}={shown(value)} fits no plane; give one or two values in {unit}")
    return np.broadcast_to(values, dimensions)
