"""A wave packet on a grid: its start, its propagation, and the refinement of grid and step."""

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

# The light that falls on the particle, as a potential along x.

Light = Callable[[float], np.ndarray]


def lights_of(system: Oscillator, x: np.ndarray) -> list[Light]:
    """The potential at `x` of each `Drive`, `Pulse` and `StandingWave` in time; natural units."""
    lights = (_light(force, x, system.scales) for force in system.forces)
    return [light for light in lights if light]


def recoil_of(system: Oscillator) -> float:
    """The largest momentum that a `StandingWave` gives at once, in natural units; else 0."""
    waves = (force for force in system.forces if isinstance(force, StandingWave))
    return max((wave.wavenumber * system.scales.length for wave in waves), default=0.0)


def _light(force: ForceTerm, x: np.ndarray, scales: Scales) -> Light | None:
    """−q∫Eₓ dx: in the xy plane, such light's vector potential is a pure gauge."""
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
    omega, length = force.omega / scales.omega, force.duration * scales.omega
    delays = force.peak_time * scales.omega + lag * x

    def potential(t: float) -> np.ndarray:
        wave = np.cos(omega * (t - delays)) * np.exp(-(((t - delays) / length) ** 2))
        return strength / lag * (wave[0] - wave)

    return potential


# The wave packet with which `evolve` starts, in natural units.

_WIDTHS = 10  # σ that a first grid spans to each side; a Gaussian's tail is then far inside its rim


class Start(NamedTuple):
    """A packet, and the room that it takes along each axis.

    In a magnetic field, `wave` has the gauge A = (0, gyration · (x − centre[0])).
    """

    wave: Callable[[tuple[np.ndarray, ...]], np.ndarray]  # on a grid, not normalised
    centre: np.ndarray
    half_width: np.ndarray
    top_momentum: np.ndarray


def start_of(system: Oscillator, x0: np.ndarray, p0: np.ndarray) -> Start:
    """The spring's ground state, or without a spring the well's, displaced by `x0` and `p0`."""
    gyration = linear_motion(system).gyration
    rest = _on_spring(system.dimensions, gyration) if system.omega0 else _in_well(system, gyration)

    def wave(grid: tuple[np.ndarray, ...]) -> np.ndarray:
        moved = tuple(axis - shift for axis, shift in zip(grid, x0, strict=True))
        phase = sum(p * axis for p, axis in zip(p0, np.ix_(*moved), strict=True))
        if gyration:  # from the symmetric gauge
            phase += gyration / 2 * np.outer(moved[0] - rest.centre[0], moved[1] - rest.centre[1])
        return rest.wave(moved) * np.exp(1j * phase)

    return Start(wave, rest.centre + x0, rest.half_width, rest.top_momentum + abs(p0))


def _on_spring(dimensions: int, gyration: float) -> Start:
    frequency, ones = math.hypot(1, gyration / 2), np.ones(dimensions)
    return Start(
        lambda grid: np.exp(-frequency / 2 * sum(axis**2 for axis in np.ix_(*grid))),
        0 * ones,
        _WIDTHS / math.sqrt(2 * frequency) * ones,
        _WIDTHS * math.sqrt((frequency**2 + gyration**2 / 4) / (2 * frequency)) * ones,
    )


def _in_well(system: Oscillator, gyration: float) -> Start:
    well = find_well(potential_of(system), system.dimensions, tabulated_interval(system))
    states = occupied_states(well, gyration, 0.0, "the ground state")
    if len(states.vectors) > 1:
        raise NotCoveredError("omega0=0 leaves several ground states to start from; give omega0")
    sigma_p = [moments(*densities(states, axis)[2:])[1] for axis in range(system.dimensions)]
    return Start(
        lambda grid: states.basis.at(states.vectors[0], grid),
        states.basis.centre,
        0.75 * states.basis.lengths,  # which keeps the box clear of the grid's rim
        _WIDTHS * np.array(sigma_p),
    )


# The grid that holds a wave packet, and what is measured on it. All is in natural units.

_RIM = 0.1  # of a grid, at each end
_LEAK = 1e-5  # the share of a variance allowed in the rim
_HIGHEST = 1e100  # stands for an infinite wall


class Setting(NamedTuple):
    """The ends of each axis, its largest wave number, and the longest step."""

    low: np.ndarray
    high: np.ndarray
    top_momentum: np.ndarray
    step: float

    def shape(self) -> list[int]:
        """The number of points along each axis."""
        needed = (self.high - self.low) * self.top_momentum / math.pi
        return [fft.next_fast_len(math.ceil(count)) for count in needed]


class Leak(NamedTuple):
    """For each axis, whether the packet reached its low end, its high end or its top momentum."""

    low: np.ndarray
    high: np.ndarray
    momentum: np.ndarray
    time: float


def depends_on_time(system: Oscillator) -> bool:
    """Whether a `Force` does."""
    return any(force.potential and "t" in force.potential.used for force in users_forces(system))


class PacketGrid:
    """A periodic grid, and the terms of the Hamiltonian on it."""

    def __init__(self, system: Oscillator, start: Start, setting: Setting) -> None:
        self.system, self.start, self.step = system, start, setting.step
        ends = zip(setting.low, setting.high, setting.shape(), strict=True)
        self.axes = tuple(np.linspace(*each, endpoint=False) for each in ends)
        self.numbers = [2 * math.pi * fft.fftfreq(x.size, x[1] - x[0]) for x in self.axes]
        position, self.velocities = np.ix_(*self.axes), list(np.ix_(*self.numbers))
        self.gyration = linear_motion(system).gyration
        if self.gyration:
            self.velocities[1] = self.velocities[1] - self.gyration * (
                position[0] - start.centre[0]
            )
        self.potential, self.lights = potential_of(system), lights_of(system, position[0])
        modulated = any(isinstance(force, Modulation) for force in system.forces)
        self.fixed: np.ndarray | None = None
        if not (modulated or depends_on_time(system)):
            self.fixed = self.binding(0.0)

    def binding(self, t: float) -> np.ndarray:
        """The potential energy, without that of light."""
        if self.fixed is not None:
            return self.fixed
        with np.errstate(all="ignore"):
            values = self.potential(*np.ix_(*self.axes), t=t).clip(max=_HIGHEST)
        if not np.isfinite(values).all():
            raise NotCoveredError(
                "the potential is NaN or −∞ near the particle; make it finite, or widen its table"
            )
        return values

    def first_wave(self) -> np.ndarray:
        """The start, whose squares sum to one."""
        psi = self.start.wave(self.axes)
        return psi / np.linalg.norm(psi)

    def _marginal(self, psi: np.ndarray, axis: int) -> np.ndarray:
        density = psi.real**2 + psi.imag**2
        return density if psi.ndim == 1 else density.sum(axis=1 - axis)

    def leak(self, psi: np.ndarray, t: float) -> Leak | None:
        """Where the packet has reached the rim, if anywhere."""
        spectrum, found = fft.fftn(psi, norm="ortho"), []
        for axis, (x, k) in enumerate(zip(self.axes, self.numbers, strict=True)):
            over_x, over_k = self._marginal(psi, axis), self._marginal(spectrum, axis)
            in_x, in_k = over_x * (x - over_x @ x) ** 2, over_k * (k - over_k @ k) ** 2
            rim, middle = math.ceil(_RIM * x.size), x.size // 2
            ends = np.array([in_x[:rim].sum(), in_x[-rim:].sum()]) > _LEAK * in_x.sum()
            found.append((*ends, in_k[middle - rim : middle + rim].sum() > _LEAK * in_k.sum()))
        low, high, momentum = np.transpose(found)
        return Leak(low, high, momentum, t) if np.any(found) else None

    def moments(self, psi: np.ndarray, t: float) -> tuple[float, ...]:
        """`Evolution`'s values, and the kinetic energy."""
        spectra = [fft.fft(psi, axis=axis, norm="ortho") for axis in range(psi.ndim)]
        pairs = zip(spectra, self.velocities, strict=True)
        kinetic = sum((abs(spectrum * v) ** 2).sum() for spectrum, v in pairs) / 2
        row = []
        for values, wave in ((self.axes[0], psi), (self.numbers[0], spectra[0])):
            density = self._marginal(wave, 0)
            row += [mean := density @ values, math.sqrt(density @ (values - mean) ** 2)]
        return (*row, kinetic + (abs(psi) ** 2 * self.binding(t)).sum(), kinetic)


# A wave packet in a fixed one-dimensional potential, without steps. All is in natural units.

_MOST_DIAGONALISED_POINTS = 2000  # their diagonalisation takes a second or two
_STEEPEST = 1e4  # times the top kinetic energy: a higher wall would only add rounding errors
_CHECKS = 256  # times at which the rim is watched, beside those asked for
_BATCH = 64  # times in one matrix product
_GOLDEN = (5**0.5 - 1) / 2  # spreads the checks so that no period can hide from them


def has_spectrum(grid: PacketGrid) -> bool:
    """Whether `follow_by_spectrum` applies."""
    small = len(grid.axes) == 1 and grid.axes[0].size <= _MOST_DIAGONALISED_POINTS
    return small and grid.fixed is not None and not grid.lights


def follow_by_spectrum(grid: PacketGrid, times: np.ndarray) -> np.ndarray | Leak:
    """The moments at each time, or how the packet got out."""
    from scipy.linalg import circulant, eigh

    psi, kinetic, potential = grid.first_wave(), grid.numbers[0] ** 2 / 2, grid.binding(0.0)
    potential = (potential - potential[abs(psi).argmax()]).clip(max=_STEEPEST * kinetic.max())
    energies, states = eigh(circulant(fft.ifft(kinetic).real) + np.diag(potential), driver="evd")
    amplitudes, rows, wanted = psi @ states, {}, set(times)
    # Early times too: once a packet has wrapped round, it no longer shows which end it met.
    shares = np.append(np.arange(_CHECKS) * _GOLDEN % 1, _GOLDEN ** np.arange(0, 30, 0.5))
    stops = np.union1d(times, times[-1] * shares)
    for batch in np.array_split(stops, -(-stops.size // _BATCH)):
        turned = np.exp(-1j * np.outer(batch, energies)) * amplitudes
        waves = turned.real @ states.T + 1j * (turned.imag @ states.T)
        for t, wave in zip(batch, waves, strict=True):
            if leak := grid.leak(wave, t):
                return leak
            if t in wanted:
                rows[t] = grid.moments(wave, t)
    return np.array([rows[time] for time in times])


# A wave packet in any potential, by a split-operator method. All is in natural units.

# Suzuki's five steps of second order make one of fourth order, and none leaves its interval.
_OUTER = 1 / (4 - 4 ** (1 / 3))
_DRIFTS = np.array([_OUTER, _OUTER, 1 - 4 * _OUTER, _OUTER, _OUTER])
_KICKS = np.convolve(_DRIFTS, [0.5, 0.5])
_KICK_TIMES = np.append(0, _DRIFTS.cumsum())
_CHECK_EVERY = 3  # steps, in which a packet cannot cross the rim; a check costs as much as one


def follow_in_steps(grid: PacketGrid, times: np.ndarray) -> np.ndarray | Leak:
    """The moments at each time, or how the packet got out."""
    omega, forces = grid.system.scales.omega, grid.system.forces
    jumps = np.array([t * omega for force in forces for t in force.switch_times])
    psi, rows, now = grid.first_wave(), {}, 0.0
    for stop in np.union1d(times, jumps[jumps < times[-1]]):
        count = math.ceil((stop - now) / grid.step)
        advance = _Step(grid, now, stop, count)
        for index in range(count):
            if index % _CHECK_EVERY == 0 and (leak := grid.leak(psi, now + index * advance.h)):
                return leak
            psi = advance(psi, index)
        rows[stop], now = grid.moments(psi, stop), stop
    return grid.leak(psi, now) or np.array([rows[time] for time in times])


class _Step:
    """One of `count` equal steps from `start` to `stop`."""

    def __init__(self, grid: PacketGrid, start: float, stop: float, count: int) -> None:
        self.grid, self.start, self.stop = grid, start, stop
        self.h = h = (stop - start) / max(count, 1)
        self.drifts = {
            d: [np.exp(-0.5j * d * h * v**2) for v in grid.velocities] for d in {*_DRIFTS}
        }
        self.kicks = {}
        if grid.fixed is not None:
            self.kicks = {kick: np.exp(-1j * kick * h * grid.fixed) for kick in {*_KICKS}}

    def __call__(self, psi: np.ndarray, index: int) -> np.ndarray:
        inward = 1e-6 * self.h  # a force may jump at either end
        times = (self.start + (index + _KICK_TIMES) * self.h).clip(
            self.start + inward, self.stop - inward
        )
        psi = self._kick(psi, _KICKS[0], times[0])
        for drift, kick, t in zip(_DRIFTS, _KICKS[1:], times[1:], strict=True):
            psi = self._kick(self._drift(psi, drift), kick, t)
        return psi

    def _kick(self, psi: np.ndarray, share: float, t: float) -> np.ndarray:
        for light in self.grid.lights:
            psi = psi * np.exp(-1j * share * self.h * light(t))
        if self.kicks:
            return psi * self.kicks[share]
        return psi * np.exp(-1j * share * self.h * self.grid.binding(t))

    def _drift(self, psi: np.ndarray, share: float) -> np.ndarray:
        turns = list(enumerate(self.drifts[share]))
        if self.grid.gyration:  # the velocities do not commute, so x takes a half on each side of y
            half = (0, np.exp(-0.25j * share * self.h * self.grid.velocities[0] ** 2))
            turns = [half, turns[1], half]
        for axis, factor in turns:
            psi = fft.ifft(factor * fft.fft(psi, axis=axis), axis=axis, overwrite_x=True)
        return psi


# Finding the grid and the step with which a wave packet's results have converged.

_TOLERANCE = 1e-3  # between two passes; the finer one is returned, and is several times better
_FIRST_STEP = 0.8  # in radians of the fastest motion known
_GROWTH = 1.5  # of an axis, or of its top momentum
_LATER = 1.1  # a leak that half the step delays by this factor was the steps' own doing
_MOST_POINTS = 2**18
# Steps × points in one pass, which take about a minute. A step's overhead is worth 1000 points.
_MOST_WORK, _OVERHEAD = 2e8, 1000


def follow_in_well(
    system: Oscillator, x0: np.ndarray, p0: np.ndarray, times: np.ndarray, fastest: float
) -> np.ndarray:
    """A row of `Evolution`'s values for each time, in natural units.

    `fastest` is the highest frequency with which a force changes.
    """
    start = start_of(system, x0, p0)
    own = (start.top_momentum / start.half_width).max() + abs(linear_motion(system).gyration)
    ends = start.centre - start.half_width, start.centre + start.half_width
    # A grid that is too coarse for a lattice would see another one, and might agree with the next.
    top = start.top_momentum + recoil_of(system) * (np.arange(system.dimensions) == 0)
    setting = Setting(*ends, top, _FIRST_STEP / max(fastest, own))
    # A potential that jumps at an undeclared time can make two passes agree by chance.
    halvings = 2 if depends_on_time(system) else 1
    rows, setting = _contained(system, start, setting, times)
    agreed = 0
    while True:
        if has_spectrum(PacketGrid(system, start, setting)):
            agreed = halvings  # it takes no steps
        if agreed < halvings:
            setting = setting._replace(step=setting.step / 2)
        else:
            setting = setting._replace(top_momentum=setting.top_momentum * _GROWTH)
        finer, setting = _contained(system, start, setting, times)
        agreed = agreed + 1 if _agree(rows, finer) else 0
        if agreed > halvings:
            return finer[:, :-1]
        rows = finer


def _agree(rows: np.ndarray, finer: np.ndarray) -> bool:
    sizes = finer[:, [1, 1, 3, 3, 5]]  # the widths and the kinetic energy
    return bool((abs(rows - finer)[:, :-1] < _TOLERANCE * sizes).all())


def _contained(
    system: Oscillator, start: Start, setting: Setting, times: np.ndarray
) -> tuple[np.ndarray, Setting]:
    """One pass, on a grid that has grown until it holds the packet."""
    found = _one_pass(system, start, setting, times)
    while isinstance(found, Leak):
        if found.momentum.any() and not has_spectrum(PacketGrid(system, start, setting)):
            # At a kink, long steps feed the high momenta, and a finer grid would only feed more.
            shorter = setting._replace(step=setting.step / 2)
            again = _one_pass(system, start, shorter, times)
            if not isinstance(again, Leak) or again.time > _LATER * found.time:
                found, setting = again, shorter
                continue
        setting = _grown(setting, found)
        found = _one_pass(system, start, setting, times)
    return found, setting


def _one_pass(
    system: Oscillator, start: Start, setting: Setting, times: np.ndarray
) -> np.ndarray | Leak:
    points = math.prod(setting.shape())
    if points <= _MOST_POINTS:
        if has_spectrum(grid := PacketGrid(system, start, setting)):
            return follow_by_spectrum(grid, times)
        if times[-1] / setting.step * (points + _OVERHEAD) <= _MOST_WORK:
            return follow_in_steps(grid, times)
    raise NotCoveredError(
        "the state outgrows the largest grid, or needs too many steps to converge; "
        "weaken or smooth the forces, or shorten times"
    )


def _grown(setting: Setting, leak: Leak) -> Setting:
    more = (_GROWTH - 1) * (setting.high - setting.low)
    return Setting(
        setting.low - more * leak.low,
        setting.high + more * leak.high,
        setting.top_momentum * np.where(leak.momentum, _GROWTH, 1),
        setting.step / (_GROWTH if leak.momentum.any() else 1),
    )
