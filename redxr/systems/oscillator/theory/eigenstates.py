"""The lowest quantum states of a well, with their densities and moments, in natural units.

The Hamiltonian is diagonalised among the standing waves of a box (the Rayleigh–Ritz method). The
basis grows until the states have converged, and they are refused if they do not. The potential's
matrix elements are integrals over a grid much finer than the waves. So the levels are upper bounds,
and a kink slows their convergence far less than it would on a grid.

Throughout, `gyration` is the signed cyclotron frequency, `kt` is the thermal energy kT, and
`request` names what was asked for in an error message.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.fft import next_fast_len

from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.theory.potentials import Box, SampledWell, Well

# The basis. These trade time against accuracy, and the dictionaries go by the dimension.
_TARGET_ERROR = {1: 1e-9, 2: 1e-5}  # at which the basis stops growing
_WORST_ERROR = 1e-4  # that is accepted of the largest basis
_MOST_WAVES = {1: 3000, 2: 4000}  # their diagonalisation takes seconds
_FEWEST_WAVES = 20  # along an axis; a Gaussian needs them
_GROWTH = 1.4  # the factor on the number of waves along an axis, from one try to the next
_TAIL_START = 0.8  # of the highest wave number; the waves beyond it measure the error
_QUADRATURE = {1: 2**16, 2: 2**10}  # points along an axis; a kink's error is then under the target
_HIGHEST_WALL = 1e6  # times the energies sought; a higher one would only add rounding errors
_ROUNDING = 100 * math.ulp(1.0)  # of the largest energy; rounding moves a smaller gap by over 2%
_MOST_BOXES = 6  # that are tried, each for a higher energy than the last

# Which states count.
_THERMAL_RANGE = 18  # levels count up to this many kT, where their weight is 1.5e-8
_EXTRA_LEVELS = 8  # are computed, to find those that are degenerate with the ground state
_LEAK = 1e-6  # the probability allowed beyond a metastable well's barrier
# A box may be cut short where the potential ends. Its last 2% may then hold this probability,
# which moves a level by about 1e-6.
_CUT_SHARE = 0.02
_CUT_LEAK = 2e-8

# The density of the momentum.
_PADDING = 8  # times the box is transformed, so that the momenta lie close enough to draw
_DENSITY_CUTOFF = 1e-14  # of its peak, below which its tails are left out


class SineBasis:
    """The standing waves of a box, which are products of one sine along each axis.

    Their numbers of half waves lie within the ellipse whose semi-axes are `counts`.
    """

    def __init__(self, box: Box, counts: Sequence[int]) -> None:
        self.box = box
        self.counts = tuple(counts)
        self.lengths = np.diff(box)[:, 0]
        self.centre = np.mean(box, axis=1)
        orders = np.indices(self.counts).reshape(len(box), -1) + 1
        radius = np.linalg.norm(orders / np.array(self.counts)[:, None], axis=0)
        self.orders = orders[:, radius <= 1]
        self.is_tail = radius[radius <= 1] > _TAIL_START
        self.k_squared = (math.pi * self.orders / self.lengths[:, None]) ** 2

    def grid(self, points: Sequence[int]) -> tuple[np.ndarray, ...]:
        """Return the midpoints of equal cells of the box, with `points` cells along each axis."""
        return tuple(
            middle + length * (np.arange(count) - (count - 1) / 2) / count
            for middle, length, count in zip(self.centre, self.lengths, points, strict=True)
        )

    def hamiltonian(self, potential: np.ndarray, gyration: float) -> np.ndarray:
        """Return the Hamiltonian's matrix, given the potential's values on `grid`.

        A magnetic field has the symmetric gauge about `centre`.
        """
        if gyration:
            x, y = np.ix_(*self.grid(potential.shape))
            square = (x - self.centre[0]) ** 2 + (y - self.centre[1]) ** 2
            potential = potential + gyration**2 / 8 * square
        cosines = fft.dctn(potential) / (potential.size * 2**potential.ndim)
        matrix = np.diag(self.k_squared.sum(axis=0) / 2)
        orders = self.orders.astype(np.int16)
        # 2 sin a sin b = cos(a − b) − cos(a + b), along each axis.
        for signs in itertools.product((-1, 1), repeat=potential.ndim):
            index = tuple(abs(n[:, None] + sign * n) for n, sign in zip(orders, signs, strict=True))
            matrix += math.prod(-sign for sign in signs) * cosines[index]
        if not gyration:
            return matrix
        (x, d_dx), (y, d_dy) = map(self._position_and_derivative, range(2))
        return matrix + 0.5j * gyration * (x * d_dy - y * d_dx)

    def _position_and_derivative(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrices of x − centre and d/dx, as the factors that belong to one axis."""
        n = np.arange(1, self.counts[axis] + 1)
        length = self.lengths[axis]
        gap = n[:, None] ** 2 - n**2
        inverse = np.divide(1, gap, out=np.zeros(gap.shape), where=gap % 2 == 1)
        slope = 4 * np.outer(n, n) * inverse / length
        index = np.ix_(self.orders[axis] - 1, self.orders[axis] - 1)
        return (-2 * (length / math.pi) ** 2 * slope * inverse)[index], slope[index]

    def errors(self, populations: np.ndarray) -> np.ndarray:
        """Return the shortest waves' share of the kinetic energy, as the error along each axis."""
        return (
            self.k_squared[:, self.is_tail]
            @ populations[self.is_tail]
            / (self.k_squared @ populations)
        )

    def integrals(self) -> np.ndarray:
        """Return each wave's integral over the box, up to a common factor."""
        return (self.orders % 2 / self.orders).prod(axis=0)

    def on_grid(self, vector: np.ndarray, points: Sequence[int]) -> np.ndarray:
        """Return a state's wave function on `grid`, scaled so that its squares sum to one."""
        padded = np.zeros(points, vector.dtype)
        padded[tuple(self.orders - 1)] = vector
        return fft.idstn(padded, norm="ortho")

    def at(self, vector: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Return a state's wave function on any grid, unnormalised and zero outside the box."""
        state = np.zeros(self.counts, vector.dtype)
        state[tuple(self.orders - 1)] = vector
        for axis, (low, high), count in zip(axes, self.box, self.counts, strict=True):
            angles = math.pi * ((axis - low) / (high - low)).clip(0, 1)
            state = np.tensordot(state, np.sin(np.outer(np.arange(1, count + 1), angles)), (0, 0))
        return state


# Solving for the states.


class States(NamedTuple):
    """Levels, their Boltzmann factors relative to the lowest, and their vectors as rows."""

    energies: np.ndarray
    weights: np.ndarray
    vectors: np.ndarray
    basis: SineBasis
    gyration: float
    resolution: float  # the least gap between two levels that is more than a numerical error

    def points(self) -> list[int]:
        """Return the sizes of a grid that resolves the densities and draws them smoothly."""
        least = 1024 if len(self.basis.counts) == 1 else 128
        return [next_fast_len(max(2 * count, least)) for count in self.basis.counts]


def lowest_states(well: Well, gyration: float, count: int, request: str) -> States:
    """Return the lowest `count` states of a well."""
    return _solve(well, gyration, count, 0.0, request)


def occupied_states(well: Well, gyration: float, kt: float, request: str) -> States:
    """Return the states that are occupied at the thermal energy `kt`."""
    return _solve(well, gyration, 1, kt, request)


def _solve(well: Well, gyration: float, count: int, kt: float, request: str) -> States:
    """Return the lowest `count` states, or those occupied at `kt`, in a box that holds them."""
    sampled = SampledWell(well)
    top = min(sampled.energy_holding(count) + _THERMAL_RANGE * kt, well.safe_energy)
    if kt and sampled.bottom + _THERMAL_RANGE * kt >= well.escape_energy:
        raise _too_hot_error(request)
    for _ in range(_MOST_BOXES):
        states = _converge(sampled, gyration, top, count, kt, request)
        needed = states.energies[count - 1] + _THERMAL_RANGE * kt
        if kt and needed >= well.escape_energy:
            raise _too_hot_error(request)
        if not top < needed < well.escape_energy:
            _require_bound(well, states, kt, request)
            return states
        # A little more than is needed, as the level moves within its error.
        top = needed + min(needed - sampled.bottom, well.escape_energy - needed) / 100
    raise _convergence_error(request)


def _converge(
    sampled: SampledWell, gyration: float, top: float, count: int, kt: float, request: str
) -> States:
    """Diagonalise in a box for energies up to `top`, and enlarge the basis until it suffices."""
    from scipy.linalg import eigh

    box = sampled.box(top)
    dimensions = len(box)
    span = top - sampled.bottom
    # Begin with waves as short as the fastest classical motion's, or a narrow well may be missed.
    counts = (np.diff(box)[:, 0] * math.sqrt(2 * span) / math.pi).clip(_FEWEST_WAVES)
    most_waves = _MOST_WAVES[dimensions] / (1 if dimensions == 1 else math.pi / 4)
    if counts.prod() > most_waves:
        raise _convergence_error(request)
    potential = _quadrature_potential(sampled.well, box)
    bottom = potential.min()
    potential = (potential - bottom).clip(max=_HIGHEST_WALL * span)
    while True:
        basis = SineBasis(box, counts.astype(int).tolist())
        matrix = basis.hamiltonian(potential, gyration)
        wanted = None if kt else (0, min(count + _EXTRA_LEVELS, len(matrix)) - 1)
        energies, vectors = eigh(matrix, subset_by_index=wanted, overwrite_a=True)
        kept = (energies <= energies[0] + _THERMAL_RANGE * kt).sum() if kt else count
        weights = np.exp((energies[0] - energies[:kept]) / kt) if kt else np.ones(kept)
        errors = basis.errors(abs(vectors[:, :kept]) ** 2 @ weights)
        is_largest = counts.prod() > 0.9 * most_waves
        if errors.max() < (_WORST_ERROR if is_largest else _TARGET_ERROR[dimensions]):
            break
        if is_largest:
            raise _convergence_error(request)
        growing = errors >= max(_TARGET_ERROR[dimensions], errors.max() / 10)
        counts[growing] *= min(_GROWTH, (most_waves / counts.prod()) ** (1 / growing.sum()))
    resolution = _ROUNDING * (basis.k_squared.sum(axis=0).max() / 2 + abs(bottom))
    if errors.max() > _TARGET_ERROR[1]:  # or else the basis moves close levels alike
        resolution += errors.max() * energies[0]
    vectors_kept = vectors.T[:kept].copy()
    states = States(energies[:kept] + bottom, weights, vectors_kept, basis, gyration, resolution)
    if kt or count > 1:
        return states
    # Levels closer than their error, or than rounding, come out mixed at random.
    level_error = np.clip(100 * errors.max(), 1e-9, 1e-6) * energies[0]
    return _ground_state(states, vectors.T[energies - energies[0] < level_error])


def _quadrature_potential(well: Well, box: Box) -> np.ndarray:
    """Return the potential on the fine grid over which its matrix elements are integrated."""
    grid = SineBasis(box, [2] * len(box)).grid([_QUADRATURE[len(box)]] * len(box))
    with np.errstate(all="ignore"):
        if np.isnan(well.potential(*np.ix_(*grid))).any():
            raise NotCoveredError("the potential is NaN near the particle; make it finite")
    return well.sample(grid)[0]


def _ground_state(states: States, degenerate: np.ndarray) -> States:
    """Return the nodeless combination of the `degenerate` vectors of the lowest level.

    In a magnetic field, return their equal mixture.
    """
    if states.gyration:  # no state is real, so all count alike
        energies = states.energies.repeat(len(degenerate))
        weights = np.ones(len(degenerate))
        return states._replace(energies=energies, weights=weights, vectors=degenerate)
    vector = degenerate @ states.basis.integrals() @ degenerate
    return states._replace(vectors=vector[None] / np.linalg.norm(vector))


def _require_bound(well: Well, states: States, kt: float, request: str) -> None:
    """Raise if states are free, leak through a barrier, or reach the end of the known potential."""
    points = states.points()
    grid = states.basis.grid(points)
    beyond_barrier = well.sample(grid)[1]
    near_end = np.zeros(points, bool)
    for axis, known, (low, high) in zip(np.ix_(*grid), well.axes, states.basis.box, strict=True):
        margin = _CUT_SHARE * (high - low)
        near_end |= (low == known[0]) & (axis < low + margin)
        near_end |= (high == known[-1]) & (axis > high - margin)
    leaks = np.where(states.energies < well.escape_energy, 0, np.inf)  # in units of what is allowed
    if (beyond_barrier | near_end).any():
        for index, vector in enumerate(states.vectors):
            density = abs(states.basis.on_grid(vector, points)) ** 2
            leaks[index] += (
                density[beyond_barrier].sum() / _LEAK + density[near_end].sum() / _CUT_LEAK
            )
    if kt and leaks @ states.weights > states.weights.sum():
        raise _too_hot_error(request)
    if not kt and leaks.max() > 1:
        raise _unbound_error(request, np.argmax(leaks > 1))


def _unbound_error(request: str, held: int | np.integer) -> NotCoveredError:
    """Return the error for a well that binds only `held` of the levels that were asked for."""
    remedy = f"give count={held} or fewer" if held else "give a deeper well"
    amount = f"only {held}" if held else "none"
    return NotCoveredError(
        f"{request} is not bound: the well holds {amount} of its levels "
        f"without a leak over or through its rim; {remedy}"
    )


def _too_hot_error(request: str) -> NotCoveredError:
    """Return the error for a temperature that fills unbound states."""
    return NotCoveredError(
        f"{request} fills states that are not bound, as they leak over or through the well's rim; "
        "lower it, or give a deeper well"
    )


def _convergence_error(request: str) -> NotCoveredError:
    """Return the error for states that do not converge."""
    return NotCoveredError(
        f"{request} does not converge in the largest basis; give fewer levels, a lower "
        "temperature, or a potential with softer walls and less unequal lengths"
    )


# Densities and moments of a mixture of states.


def _wave_functions(states: States) -> Iterator[tuple[float, np.ndarray]]:
    """Yield each state's probability and its wave function on the grid."""
    for weight, vector in zip(states.weights / states.weights.sum(), states.vectors, strict=True):
        yield weight, states.basis.on_grid(vector, states.points())


def _gauge_phase(states: States, grid: tuple[np.ndarray, ...], axis: int) -> np.ndarray | float:
    """Return the phase factor to the gauge in which −i∂ along `axis` is mass × velocity."""
    if not states.gyration:
        return 1.0
    area = np.outer(grid[0] - states.basis.centre[0], grid[1] - states.basis.centre[1])
    return np.exp((-1) ** axis * 0.5j * states.gyration * area)


def densities(states: States, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return evenly spaced positions along `axis` and their density, then the same for momenta."""
    grid = states.basis.grid(states.points())
    x = grid[axis]
    phase = _gauge_phase(states, grid, axis)
    step = states.basis.lengths[axis] / x.size
    p = 2 * math.pi * fft.fftfreq(_PADDING * x.size, step)
    x_density, p_density = np.zeros(x.size), np.zeros(p.size)
    for weight, wave in _wave_functions(states):
        wave = np.moveaxis(wave * phase, axis, -1).reshape(-1, x.size)
        x_density += weight * (abs(wave) ** 2).sum(axis=0)
        p_density += weight * (abs(fft.fft(wave, p.size, norm="ortho")) ** 2).sum(axis=0)
    order = np.argsort(p)
    order = order[abs(p[order]) <= abs(p[p_density > _DENSITY_CUTOFF * p_density.max()]).max()]
    return x, x_density / step, p[order], p_density[order] / p[1]


def moments(values: np.ndarray, density: np.ndarray) -> tuple[float, float, float]:
    """Return the mean, standard deviation and excess kurtosis of a density on an even grid."""
    mean = np.average(values, weights=density)
    second, fourth = (np.average((values - mean) ** n, weights=density) for n in (2, 4))
    return float(mean), math.sqrt(second), float(fourth / second**2 - 3)


def angular_moments(states: States) -> tuple[float, float]:
    """Return ⟨L⟩ and ⟨L²⟩ about the origin in two dimensions, where L is r × mass × velocity."""
    grid = states.basis.grid(states.points())
    x, y = np.ix_(*grid)
    wavenumbers = np.ix_(*(2 * math.pi * fft.fftfreq(a.size, a[1] - a[0]) for a in grid))
    phases = [_gauge_phase(states, grid, axis) for axis in range(2)]
    mean = square = 0.0
    for weight, wave in _wave_functions(states):
        px, py = (
            fft.ifft(wavenumbers[axis] * fft.fft(wave * phase, axis=axis), axis=axis) / phase
            for axis, phase in enumerate(phases)
        )
        l_wave = x * py - y * px
        mean += weight * np.vdot(wave, l_wave).real
        square += weight * np.vdot(l_wave, l_wave).real
    return float(mean) if states.gyration else 0.0, float(square)
