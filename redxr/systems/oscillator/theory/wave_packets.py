"""A wave packet on a grid: its start, its propagation, and the refinement of grid and step.

In a fixed one-dimensional potential the packet is expanded in eigenstates, and needs no steps. In
any other it is advanced by a split-operator method. All numbers are in natural units.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from redxr.core.units import LIGHT_SPEED, Scales
from redxr.forces import Drive, Modulation, Pulse, StandingWave
from redxr.forces.base import ForceTerm
from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.motion import linear_motion, users_forces
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.eigenstates import densities, moments, occupied_states
from redxr.systems.oscillator.theory.potentials import find_well, potential_of, tabulated_interval

Light = Callable[[float], np.ndarray]  # from the time to the light's potential along x

# The grid.
_WIDTHS = 10  # σ that a first grid spans to each side; a Gaussian's tail is then far from its edge
_EDGE = 0.1  # the share of a grid, at each end, that counts as its edge
_LEAK = 1e-5  # the share of a variance allowed in the edge
_INFINITE_POTENTIAL = 1e100  # stands for an infinite wall

# The expansion in eigenstates.
_MOST_DIAGONALISED_POINTS = 2000  # their diagonalisation takes a second or two
_HIGHEST_WALL = 1e4  # times the top kinetic energy; a higher one would only add rounding errors
_CHECKS = 256  # times at which the edge is watched, beside those asked for
_BATCH = 64  # times in one matrix product
_GOLDEN = (5**0.5 - 1) / 2  # spreads the checks so that no period can hide from them

# Five steps of second order make one of fourth order, and none leaves its interval. The weight is
# the p of M. Suzuki, Phys. Lett. A 146, 319 (1990).
_SUZUKI_P = 1 / (4 - 4 ** (1 / 3))
_DRIFTS = np.array([_SUZUKI_P, _SUZUKI_P, 1 - 4 * _SUZUKI_P, _SUZUKI_P, _SUZUKI_P])
_KICKS = np.convolve(_DRIFTS, [0.5, 0.5])
_KICK_TIMES = np.append(0, _DRIFTS.cumsum())
_CHECK_EVERY = 3  # steps, in which a packet cannot cross the edge; a check costs as much as one

# The refinement, which trades time against accuracy.
_TOLERANCE = 1e-3  # between two passes; the finer one is returned, and is several times better
_FIRST_STEP = 0.8  # in radians of the fastest motion known
_GROWTH = 1.5  # the factor on an axis's length, or on its top momentum
_LEAK_DELAY = 1.1  # a leak that half the step delays by this factor was caused by the steps
_MOST_POINTS = 2**18
_MOST_WORK = 2e8  # steps × points in one pass, which take about a minute
_OVERHEAD = 1000  # the fixed cost of a step, counted in points


# The light that falls on the particle, as a potential along x.


def light_potentials(system: Oscillator, x: np.ndarray) -> list[Light]:
    """Return the potential at `x` of each force that is light, as a function of the time."""
    lights = (_light_potential(force, x, system.scales) for force in system.forces)
    return [light for light in lights if light]


def recoil_of(system: Oscillator) -> float:
    """Return the largest momentum that a `StandingWave` gives at once, or 0 if there is none."""
    waves = (force for force in system.forces if isinstance(force, StandingWave))
    return max((wave.wavenumber * system.scales.length for wave in waves), default=0.0)


def _light_potential(force: ForceTerm, x: np.ndarray, scales: Scales) -> Light | None:
    """Return the potential −q∫Eₓ dx of light as a function of t, or None for any other force.

    A potential suffices, because in the xy plane such light's vector potential is a pure gauge.
    """
    if isinstance(force, Drive):
        slope = -force.amplitude / scales.field * x
        return lambda t: slope * math.cos(force.omega * t / scales.omega - force.phase)
    if isinstance(force, StandingWave):
        lattice = force.depth / scales.energy * np.cos(force.wavenumber * scales.length * x)
        return lambda t: lattice * force.swing(t / scales.omega)
    if not isinstance(force, Pulse):
        return None
    # A pulse along z is the limit of a slight tilt.
    lag = (math.sin(force.angle) or 1e-7) * scales.velocity / LIGHT_SPEED
    strength = scales.charge * force.amplitude * math.cos(force.angle) / scales.momentum
    omega = force.omega / scales.omega
    length = force.duration * scales.omega
    delays = force.peak_time * scales.omega + lag * x

    def potential(t: float) -> np.ndarray:
        wave = np.cos(omega * (t - delays)) * np.exp(-(((t - delays) / length) ** 2))
        return strength / lag * (wave[0] - wave)

    return potential


# The packet with which `evolve` starts.


class InitialPacket(NamedTuple):
    """The initial wave packet, and the room that it takes along each axis.

    In a magnetic field, `wave` has the gauge A = (0, gyration · (x − centre[0])).
    """

    wave: Callable[[tuple[np.ndarray, ...]], np.ndarray]  # on a grid, not normalised
    centre: np.ndarray
    half_width: np.ndarray
    top_momentum: np.ndarray


def initial_packet(system: Oscillator, x0: np.ndarray, p0: np.ndarray) -> InitialPacket:
    """Return the spring's ground state, or without a spring the well's, moved by `x0` and `p0`."""
    gyration = linear_motion(system).gyration
    ground = (
        _spring_ground_state(system.dimensions, gyration)
        if system.omega0
        else _well_ground_state(system, gyration)
    )

    def wave(grid: tuple[np.ndarray, ...]) -> np.ndarray:
        moved = tuple(axis - shift for axis, shift in zip(grid, x0, strict=True))
        phase = sum(p * axis for p, axis in zip(p0, np.ix_(*moved), strict=True))
        if gyration:  # from the symmetric gauge
            phase += (
                gyration / 2 * np.outer(moved[0] - ground.centre[0], moved[1] - ground.centre[1])
            )
        return ground.wave(moved) * np.exp(1j * phase)

    return InitialPacket(wave, ground.centre + x0, ground.half_width, ground.top_momentum + abs(p0))


def _spring_ground_state(dimensions: int, gyration: float) -> InitialPacket:
    """Return the ground state of the spring, at the cyclotron frequency `gyration`."""
    frequency = math.hypot(1, gyration / 2)
    ones = np.ones(dimensions)
    return InitialPacket(
        lambda grid: np.exp(-frequency / 2 * sum(axis**2 for axis in np.ix_(*grid))),
        0 * ones,
        _WIDTHS / math.sqrt(2 * frequency) * ones,
        _WIDTHS * math.sqrt((frequency**2 + gyration**2 / 4) / (2 * frequency)) * ones,
    )


def _well_ground_state(system: Oscillator, gyration: float) -> InitialPacket:
    """Return the ground state of the whole well at t = 0, or raise if it is degenerate.

    `gyration` is the cyclotron frequency qB/m of any magnetic field, in natural units.
    """
    well = find_well(potential_of(system), system.dimensions, tabulated_interval(system))
    states = occupied_states(well, gyration, 0.0, "the ground state")
    if len(states.vectors) > 1:
        raise NotCoveredError("omega0=0 leaves several ground states to start from; give omega0")
    sigma_p = [moments(*densities(states, axis)[2:])[1] for axis in range(system.dimensions)]
    return InitialPacket(
        lambda grid: states.basis.at(states.vectors[0], grid),
        states.basis.centre,
        0.75 * states.basis.lengths,  # which keeps the box clear of the grid's edge
        _WIDTHS * np.array(sigma_p),
    )


# The grid that holds the packet, and what is measured on it.


class GridSettings(NamedTuple):
    """The ends and the largest wave number of each axis of a grid, and the longest time step."""

    low: np.ndarray
    high: np.ndarray
    top_momentum: np.ndarray
    step: float

    def shape(self) -> list[int]:
        """Return the number of points along each axis."""
        needed = (self.high - self.low) * self.top_momentum / math.pi
        return [fft.next_fast_len(math.ceil(count)) for count in needed]


class Leak(NamedTuple):
    """Where and when a packet left its grid: at each axis's low end, high end or top momentum."""

    low: np.ndarray
    high: np.ndarray
    momentum: np.ndarray
    time: float


def depends_on_time(system: Oscillator) -> bool:
    """Return True if the potential of a user's `Force` depends on the time."""
    return any(force.potential and "t" in force.potential.used for force in users_forces(system))


class PacketGrid:
    """A periodic grid, and the terms of the Hamiltonian on it."""

    def __init__(self, system: Oscillator, start: InitialPacket, settings: GridSettings) -> None:
        self.system = system
        self.start = start
        self.step = settings.step
        ends = zip(settings.low, settings.high, settings.shape(), strict=True)
        self.axes = tuple(np.linspace(*each, endpoint=False) for each in ends)
        self.wavenumbers = [2 * math.pi * fft.fftfreq(x.size, x[1] - x[0]) for x in self.axes]
        position = np.ix_(*self.axes)
        self.velocities = list(np.ix_(*self.wavenumbers))
        self.gyration = linear_motion(system).gyration
        if self.gyration:
            self.velocities[1] = self.velocities[1] - self.gyration * (
                position[0] - start.centre[0]
            )
        self.potential = potential_of(system)
        self.lights = light_potentials(system, position[0])
        modulated = any(isinstance(force, Modulation) for force in system.forces)
        self.static_potential: np.ndarray | None = None
        if not (modulated or depends_on_time(system)):
            self.static_potential = self.well_potential(0.0)

    def well_potential(self, t: float) -> np.ndarray:
        """Return the potential energy on the grid at time `t`, without that of light."""
        if self.static_potential is not None:
            return self.static_potential
        with np.errstate(all="ignore"):
            values = self.potential(*np.ix_(*self.axes), t=t).clip(max=_INFINITE_POTENTIAL)
        if not np.isfinite(values).all():
            raise NotCoveredError(
                "the potential is NaN or −∞ near the particle; make it finite, or widen its table"
            )
        return values

    def initial_wave(self) -> np.ndarray:
        """Return the initial wave function, scaled so that its squares sum to one."""
        psi = self.start.wave(self.axes)
        return psi / np.linalg.norm(psi)

    def _marginal(self, psi: np.ndarray, axis: int) -> np.ndarray:
        """Return |psi|² along `axis`, summed over the other axis."""
        density = psi.real**2 + psi.imag**2
        return density if psi.ndim == 1 else density.sum(axis=1 - axis)

    def leak(self, psi: np.ndarray, t: float) -> Leak | None:
        """Return where the packet has reached the grid's edge, or None if it has not."""
        spectrum = fft.fftn(psi, norm="ortho")
        found = []
        for axis, (x, k) in enumerate(zip(self.axes, self.wavenumbers, strict=True)):
            x_density, k_density = self._marginal(psi, axis), self._marginal(spectrum, axis)
            x_variance, k_variance = (
                x_density * (x - x_density @ x) ** 2,
                k_density * (k - k_density @ k) ** 2,
            )
            edge = math.ceil(_EDGE * x.size)
            middle = x.size // 2
            ends = (
                np.array([x_variance[:edge].sum(), x_variance[-edge:].sum()])
                > _LEAK * x_variance.sum()
            )
            found.append(
                (*ends, k_variance[middle - edge : middle + edge].sum() > _LEAK * k_variance.sum())
            )
        low, high, momentum = np.transpose(found)
        return Leak(low, high, momentum, t) if np.any(found) else None

    def moments(self, psi: np.ndarray, t: float) -> tuple[float, ...]:
        """Return `Evolution`'s values for `psi`, and then its kinetic energy."""
        spectra = [fft.fft(psi, axis=axis, norm="ortho") for axis in range(psi.ndim)]
        pairs = zip(spectra, self.velocities, strict=True)
        kinetic = sum((abs(spectrum * v) ** 2).sum() for spectrum, v in pairs) / 2
        row = []
        for values, wave in ((self.axes[0], psi), (self.wavenumbers[0], spectra[0])):
            density = self._marginal(wave, 0)
            mean = density @ values
            row += [mean, math.sqrt(density @ (values - mean) ** 2)]
        return (*row, kinetic + (abs(psi) ** 2 * self.well_potential(t)).sum(), kinetic)


# The two ways to propagate it.


def can_diagonalise(grid: PacketGrid) -> bool:
    """Return True if the Hamiltonian is constant, in one dimension, and small enough to solve."""
    small = len(grid.axes) == 1 and grid.axes[0].size <= _MOST_DIAGONALISED_POINTS
    return small and grid.static_potential is not None and not grid.lights


def follow_in_eigenstates(grid: PacketGrid, times: np.ndarray) -> np.ndarray | Leak:
    """Return the moments at each time from the eigenstates, or where the packet left the grid."""
    from scipy.linalg import circulant, eigh

    psi = grid.initial_wave()
    kinetic = grid.wavenumbers[0] ** 2 / 2
    potential = grid.well_potential(0.0)
    potential = (potential - potential[abs(psi).argmax()]).clip(max=_HIGHEST_WALL * kinetic.max())
    energies, states = eigh(circulant(fft.ifft(kinetic).real) + np.diag(potential), driver="evd")
    amplitudes = psi @ states
    rows = {}
    wanted = set(times)
    # Early times too: once a packet has wrapped round, it no longer shows which end it met.
    shares = np.append(np.arange(_CHECKS) * _GOLDEN % 1, _GOLDEN ** np.arange(0, 30, 0.5))
    stops = np.union1d(times, times[-1] * shares)
    for batch in np.array_split(stops, math.ceil(stops.size / _BATCH)):
        evolved = np.exp(-1j * np.outer(batch, energies)) * amplitudes
        waves = evolved.real @ states.T + 1j * (evolved.imag @ states.T)
        for t, wave in zip(batch, waves, strict=True):
            if leak := grid.leak(wave, t):
                return leak
            if t in wanted:
                rows[t] = grid.moments(wave, t)
    return np.array([rows[time] for time in times])


def follow_in_steps(grid: PacketGrid, times: np.ndarray) -> np.ndarray | Leak:
    """Return the moments at each time from split-operator steps, or where the packet got out."""
    omega = grid.system.scales.omega
    forces = grid.system.forces
    jumps = np.array([t * omega for force in forces for t in force.switch_times])
    psi = grid.initial_wave()
    rows = {}
    now = 0.0
    for stop in np.union1d(times, jumps[jumps < times[-1]]):
        count = math.ceil((stop - now) / grid.step)
        advance = _Step(grid, now, stop, count)
        for index in range(count):
            if index % _CHECK_EVERY == 0:
                leak = grid.leak(psi, now + index * advance.h)
                if leak:
                    return leak
            psi = advance(psi, index)
        rows[stop] = grid.moments(psi, stop)
        now = stop
    return grid.leak(psi, now) or np.array([rows[time] for time in times])


class _Step:
    """Suzuki's split-operator step of fourth order, for `count` steps from `start` to `stop`."""

    def __init__(self, grid: PacketGrid, start: float, stop: float, count: int) -> None:
        self.grid = grid
        self.start = start
        self.stop = stop
        self.h = h = (stop - start) / max(count, 1)
        self.drifts = {
            d: [np.exp(-0.5j * d * h * v**2) for v in grid.velocities] for d in {*_DRIFTS}
        }
        self.kicks = {}
        if grid.static_potential is not None:
            self.kicks = {
                kick: np.exp(-1j * kick * h * grid.static_potential) for kick in {*_KICKS}
            }

    def __call__(self, psi: np.ndarray, index: int) -> np.ndarray:
        """Return `psi` after the step with this `index`."""
        inward = 1e-6 * self.h  # a force may jump at either end
        times = (self.start + (index + _KICK_TIMES) * self.h).clip(
            self.start + inward, self.stop - inward
        )
        psi = self._kick(psi, _KICKS[0], times[0])
        for drift, kick, t in zip(_DRIFTS, _KICKS[1:], times[1:], strict=True):
            psi = self._kick(self._drift(psi, drift), kick, t)
        return psi

    def _kick(self, psi: np.ndarray, share: float, t: float) -> np.ndarray:
        """Return `psi` after the potential at time `t` has acted for a `share` of the step."""
        for light in self.grid.lights:
            psi = psi * np.exp(-1j * share * self.h * light(t))
        if self.kicks:
            return psi * self.kicks[share]
        return psi * np.exp(-1j * share * self.h * self.grid.well_potential(t))

    def _drift(self, psi: np.ndarray, share: float) -> np.ndarray:
        """Return `psi` after the kinetic energy has acted for a `share` of the step."""
        factors = list(enumerate(self.drifts[share]))
        if self.grid.gyration:  # the velocities do not commute, so x takes a half on each side of y
            half = (0, np.exp(-0.25j * share * self.h * self.grid.velocities[0] ** 2))
            factors = [half, factors[1], half]
        for axis, factor in factors:
            psi = fft.ifft(factor * fft.fft(psi, axis=axis), axis=axis, overwrite_x=True)
        return psi


# The refinement of the grid and the step, until the results have converged.


def follow_in_well(
    system: Oscillator, x0: np.ndarray, p0: np.ndarray, times: np.ndarray, fastest: float
) -> np.ndarray:
    """Return a row of `Evolution`'s values for each time, refined until they have converged.

    `fastest` is the highest frequency with which a force changes.
    """
    start = initial_packet(system, x0, p0)
    packet_frequency = (start.top_momentum / start.half_width).max() + abs(
        linear_motion(system).gyration
    )
    ends = start.centre - start.half_width, start.centre + start.half_width
    # A grid that is too coarse for a lattice would see another one, and might agree with the next.
    top = start.top_momentum.copy()
    top[0] += recoil_of(system)
    settings = GridSettings(*ends, top, _FIRST_STEP / max(fastest, packet_frequency))
    # A potential that jumps at an undeclared time can make two passes agree by chance.
    halvings = 2 if depends_on_time(system) else 1
    rows, settings = _pass_without_leak(system, start, settings, times)
    agreed = 0
    while True:
        if can_diagonalise(PacketGrid(system, start, settings)):
            agreed = halvings  # it takes no steps
        if agreed < halvings:
            settings = settings._replace(step=settings.step / 2)
        else:
            settings = settings._replace(top_momentum=settings.top_momentum * _GROWTH)
        finer, settings = _pass_without_leak(system, start, settings, times)
        agreed = agreed + 1 if _agree(rows, finer) else 0
        if agreed > halvings:
            return finer[:, :-1]
        rows = finer


def _agree(rows: np.ndarray, finer: np.ndarray) -> bool:
    """Return True if the moments of two passes agree within the tolerance."""
    sizes = finer[:, [1, 1, 3, 3, 5]]  # the widths and the kinetic energy
    return bool((abs(rows - finer)[:, :-1] < _TOLERANCE * sizes).all())


def _pass_without_leak(
    system: Oscillator, start: InitialPacket, settings: GridSettings, times: np.ndarray
) -> tuple[np.ndarray, GridSettings]:
    """Enlarge the grid until it holds the packet, and return the moments and those settings."""
    found = _one_pass(system, start, settings, times)
    while isinstance(found, Leak):
        if found.momentum.any() and not can_diagonalise(PacketGrid(system, start, settings)):
            # At a kink, long steps feed the high momenta, and a finer grid would only feed more.
            shorter = settings._replace(step=settings.step / 2)
            again = _one_pass(system, start, shorter, times)
            if not isinstance(again, Leak) or again.time > _LEAK_DELAY * found.time:
                found = again
                settings = shorter
                continue
        settings = _enlarged(settings, found)
        found = _one_pass(system, start, settings, times)
    return found, settings


def _one_pass(
    system: Oscillator, start: InitialPacket, settings: GridSettings, times: np.ndarray
) -> np.ndarray | Leak:
    """Return the moments at each time with these settings, or where the packet left the grid."""
    points = math.prod(settings.shape())
    if points <= _MOST_POINTS:
        grid = PacketGrid(system, start, settings)
        if can_diagonalise(grid):
            return follow_in_eigenstates(grid, times)
        if times[-1] / settings.step * (points + _OVERHEAD) <= _MOST_WORK:
            return follow_in_steps(grid, times)
    raise NotCoveredError(
        "the state outgrows the largest grid, or needs too many steps to converge; "
        "weaken or smooth the forces, or shorten times"
    )


def _enlarged(settings: GridSettings, leak: Leak) -> GridSettings:
    """Return the settings with the grid enlarged wherever the packet left it."""
    more = (_GROWTH - 1) * (settings.high - settings.low)
    return GridSettings(
        settings.low - more * leak.low,
        settings.high + more * leak.high,
        settings.top_momentum * np.where(leak.momentum, _GROWTH, 1),
        settings.step / (_GROWTH if leak.momentum.any() else 1),
    )
