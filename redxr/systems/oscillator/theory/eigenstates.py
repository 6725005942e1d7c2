"""The lowest quantum states of a well, with their densities and moments, in natural units."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.fft import next_fast_len

from redxr.model.results import NotCoveredError
from redxr.systems.oscillator.theory.potentials import Box, Survey, Well

# The Hamiltonian among the standing waves of a box, in natural units.
#
# The potential's matrix elements are integrals over a grid much finer than the waves. So the levels
# are upper bounds, and a kink slows their convergence far less than it would on a grid.

_OUTER = 0.8  # of the highest wave number; the waves beyond it measure the error


class SineBasis:
    """Products of sines, up to `counts` half waves along the axes and within that ellipse."""

    def __init__(self, box: Box, counts: Sequence[int]) -> None:
        self.box, self.counts = box, tuple(counts)
        self.lengths = np.diff(box)[:, 0]
        self.centre = np.mean(box, axis=1)
        orders = np.indices(self.counts).reshape(len(box), -1) + 1
        radius = np.linalg.norm(orders / np.array(self.counts)[:, None], axis=0)
        self.orders, self.outer = orders[:, radius <= 1], radius[radius <= 1] > _OUTER
        self.squares = (math.pi * self.orders / self.lengths[:, None]) ** 2

    def grid(self, points: Sequence[int]) -> tuple[np.ndarray, ...]:
        """The middles of equal cells along each axis."""
        return tuple(
            middle + length * (np.arange(count) - (count - 1) / 2) / count
            for middle, length, count in zip(self.centre, self.lengths, points, strict=True)
        )

    def hamiltonian(self, potential: np.ndarray, gyration: float) -> np.ndarray:
        """From the potential on `grid`. A magnetic field has the symmetric gauge about `centre`."""
        if gyration:
            x, y = np.ix_(*self.grid(potential.shape))
            square = (x - self.centre[0]) ** 2 + (y - self.centre[1]) ** 2
            potential = potential + gyration**2 / 8 * square
        cosines = fft.dctn(potential) / (potential.size * 2**potential.ndim)
        matrix = np.diag(self.squares.sum(axis=0) / 2)
        orders = self.orders.astype(np.int16)
        # 2 sin a sin b = cos(a − b) − cos(a + b), along each axis.
        for signs in itertools.product((-1, 1), repeat=potential.ndim):
            index = tuple(abs(n[:, None] + sign * n) for n, sign in zip(orders, signs, strict=True))
            matrix += math.prod(-sign for sign in signs) * cosines[index]
        if not gyration:
            return matrix
        (x, d_dx), (y, d_dy) = map(self._position_and_slope, range(2))
        return matrix + 0.5j * gyration * (x * d_dy - y * d_dx)

    def _position_and_slope(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The matrices of x − centre and d/dx, as factors for one axis."""
        n, length = np.arange(1, self.counts[axis] + 1), self.lengths[axis]
        gap = n[:, None] ** 2 - n**2
        inverse = np.divide(1, gap, out=np.zeros(gap.shape), where=gap % 2 == 1)
        slope = 4 * np.outer(n, n) * inverse / length
        index = np.ix_(self.orders[axis] - 1, self.orders[axis] - 1)
        return (-2 * (length / math.pi) ** 2 * slope * inverse)[index], slope[index]

    def errors(self, populations: np.ndarray) -> np.ndarray:
        """For each axis, the outer waves' share of the kinetic energy."""
        return self.squares[:, self.outer] @ populations[self.outer] / (self.squares @ populations)

    def integrals(self) -> np.ndarray:
        """Proportional to each wave's integral over the box."""
        return (self.orders % 2 / self.orders).prod(axis=0)

    def on_grid(self, vector: np.ndarray, points: Sequence[int]) -> np.ndarray:
        """A state on `grid`, whose squares sum to one."""
        padded = np.zeros(points, vector.dtype)
        padded[tuple(self.orders - 1)] = vector
        return fft.idstn(padded, norm="ortho")

    def at(self, vector: np.ndarray, axes: Sequence[np.ndarray]) -> np.ndarray:
        """Proportional to a state on any grid; zero outside the box."""
        state = np.zeros(self.counts, vector.dtype)
        state[tuple(self.orders - 1)] = vector
        for axis, (low, high), count in zip(axes, self.box, self.counts, strict=True):
            angles = math.pi * ((axis - low) / (high - low)).clip(0, 1)
            state = np.tensordot(state, np.sin(np.outer(np.arange(1, count + 1), angles)), (0, 0))
        return state


# The lowest quantum states of a well, converged or refused. All is in natural units.

# By dimension: the error at which the basis stops growing, and the most waves, which take seconds.
_AIM = {1: 1e-9, 2: 1e-5}
_MOST_WAVES = {1: 3000, 2: 4000}
_WORST_ERROR = 1e-4  # accepted of the largest basis
_FEWEST_WAVES = 20  # along an axis; a Gaussian needs them
_GROWTH = 1.4
_QUADRATURE = {1: 2**16, 2: 2**10}  # points along an axis; a kink's error is then under the aim
_STEEPEST = 1e6  # times the energies sought: a higher potential would only add rounding errors
_HEATS = 18  # levels count up to this many kT, where their weight is 1.5e-8
_LEAK = 1e-6  # the probability allowed beyond a metastable well's barrier
# The probability allowed in the last 2% of a box that is cut short. It moves a level by about 1e-6.
_CUT_SHARE, _CUT_LEAK = 0.02, 2e-8
_SPARE = 8  # further levels, among which to find those that the ground state cannot be told from
_MOST_BOXES = 6


class States(NamedTuple):
    """Levels, their Boltzmann factors relative to the lowest, and their vectors as rows."""

    energies: np.ndarray
    weights: np.ndarray
    vectors: np.ndarray
    basis: SineBasis
    gyration: float

    def points(self) -> list[int]:
        """The sizes of a grid that resolves the densities, and draws them smoothly."""
        least = 1024 if len(self.basis.counts) == 1 else 128
        return [next_fast_len(max(2 * count, least)) for count in self.basis.counts]


def lowest_states(well: Well, gyration: float, count: int, asked: str) -> States:
    """The lowest `count` states. `asked` names the request in a refusal."""
    return _solve(well, gyration, count, 0.0, asked)


def occupied_states(well: Well, gyration: float, heat: float, asked: str) -> States:
    """The states that count at kT = `heat`."""
    return _solve(well, gyration, 1, heat, asked)


def _solve(well: Well, gyration: float, count: int, heat: float, asked: str) -> States:
    survey = Survey(well)
    top = min(survey.energy_holding(count) + _HEATS * heat, well.brim)
    if heat and survey.bottom + _HEATS * heat >= well.ceiling:
        raise _too_hot(asked)
    for _ in range(_MOST_BOXES):
        states = _converge(survey, gyration, top, count, heat, asked)
        needed = states.energies[count - 1] + _HEATS * heat
        if heat and needed >= well.ceiling:
            raise _too_hot(asked)
        if not top < needed < well.ceiling:
            _require_held(well, states, heat, asked)
            return states
        # A little more than is needed, as the level moves within its error.
        top = needed + min(needed - survey.bottom, well.ceiling - needed) / 100
    raise _unresolved(asked)


def _converge(
    survey: Survey, gyration: float, top: float, count: int, heat: float, asked: str
) -> States:
    from scipy.linalg import eigh

    box = survey.box(top)
    axes, span = len(box), top - survey.bottom
    # From the fastest classical motion on, lest a narrow well's states go unnoticed.
    counts = (np.diff(box)[:, 0] * math.sqrt(2 * span) / math.pi).clip(_FEWEST_WAVES)
    room = _MOST_WAVES[axes] / (1 if axes == 1 else math.pi / 4)
    if counts.prod() > room:
        raise _unresolved(asked)
    potential = _sampled(survey.well, box)
    bottom = potential.min()
    potential = (potential - bottom).clip(max=_STEEPEST * span)
    while True:
        basis = SineBasis(box, counts.astype(int).tolist())
        matrix = basis.hamiltonian(potential, gyration)
        wanted = None if heat else (0, min(count + _SPARE, len(matrix)) - 1)
        energies, vectors = eigh(matrix, subset_by_index=wanted, overwrite_a=True)
        kept = (energies <= energies[0] + _HEATS * heat).sum() if heat else count
        weights = np.exp((energies[0] - energies[:kept]) / heat) if heat else np.ones(kept)
        errors = basis.errors(abs(vectors[:, :kept]) ** 2 @ weights)
        largest = counts.prod() > 0.9 * room
        if errors.max() < (_WORST_ERROR if largest else _AIM[axes]):
            break
        if largest:
            raise _unresolved(asked)
        growing = errors >= max(_AIM[axes], errors.max() / 10)
        counts[growing] *= min(_GROWTH, (room / counts.prod()) ** (1 / growing.sum()))
    states = States(energies[:kept] + bottom, weights, vectors.T[:kept].copy(), basis, gyration)
    if heat or count > 1:
        return states
    # Levels closer than their error, or than rounding, come out mixed at random.
    blur = np.clip(100 * errors.max(), 1e-9, 1e-6) * energies[0]
    return _ground_state(states, vectors.T[energies - energies[0] < blur])


def _sampled(well: Well, box: Box) -> np.ndarray:
    grid = SineBasis(box, [2] * len(box)).grid([_QUADRATURE[len(box)]] * len(box))
    with np.errstate(all="ignore"):
        if np.isnan(well.potential(*np.ix_(*grid))).any():
            raise NotCoveredError("the potential is NaN near the particle; make it finite")
    return well.sample(grid)[0]


def _ground_state(states: States, alike: np.ndarray) -> States:
    """Of levels that cannot be told apart, the combination without a node."""
    if states.gyration:  # no state is real, so all count alike
        energies, weights = states.energies.repeat(len(alike)), np.ones(len(alike))
        return states._replace(energies=energies, weights=weights, vectors=alike)
    vector = alike @ states.basis.integrals() @ alike
    return states._replace(vectors=vector[None] / np.linalg.norm(vector))


def _require_held(well: Well, states: States, heat: float, asked: str) -> None:
    """Refuse states that are free, or that pass a barrier or the end of what is known."""
    points = states.points()
    grid = states.basis.grid(points)
    filled, cut = well.sample(grid)[1], np.zeros(points, bool)
    for axis, known, (low, high) in zip(np.ix_(*grid), well.axes, states.basis.box, strict=True):
        margin = _CUT_SHARE * (high - low)
        cut |= (low == known[0]) & (axis < low + margin)
        cut |= (high == known[-1]) & (axis > high - margin)
    leaks = np.where(states.energies < well.ceiling, 0, np.inf)  # in units of what is allowed
    for index, vector in enumerate(states.vectors if (filled | cut).any() else ()):
        density = abs(states.basis.on_grid(vector, points)) ** 2
        leaks[index] += density[filled].sum() / _LEAK + density[cut].sum() / _CUT_LEAK
    if heat and leaks @ states.weights > states.weights.sum():
        raise _too_hot(asked)
    if not heat and leaks.max() > 1:
        raise _unbound(asked, np.argmax(leaks > 1))


def _unbound(asked: str, held: int | np.integer) -> NotCoveredError:
    remedy = f"give count={held} or fewer" if held else "give a deeper well"
    return NotCoveredError(
        f"{asked} is not bound: the well holds {f'only {held}' if held else 'none'} of its levels "
        f"without a leak over or through its rim; {remedy}"
    )


def _too_hot(asked: str) -> NotCoveredError:
    return NotCoveredError(
        f"{asked} fills states that are not bound, as they leak over or through the well's rim; "
        "lower it, or give a deeper well"
    )


def _unresolved(asked: str) -> NotCoveredError:
    return NotCoveredError(
        f"{asked} does not converge in the largest basis; give fewer levels, a lower temperature, "
        "or a potential with softer walls and less unequal lengths"
    )


# Densities and moments of a mixture of quantum states, in natural units.

_PADDING = 8  # of the box, so that the momenta lie close enough to draw
_FAINT = 1e-14  # of its peak; the density of p is cut off there


def _waves(states: States) -> Iterator[tuple[float, np.ndarray]]:
    """Each state's probability, and its values on the grid."""
    for weight, vector in zip(states.weights / states.weights.sum(), states.vectors, strict=True):
        yield weight, states.basis.on_grid(vector, states.points())


def _gauge_phase(states: States, grid: tuple[np.ndarray, ...], axis: int) -> np.ndarray | float:
    """Turns a state to the gauge in which −i∂ along `axis` is mass × velocity."""
    if not states.gyration:
        return 1.0
    area = np.outer(grid[0] - states.basis.centre[0], grid[1] - states.basis.centre[1])
    return np.exp((-1) ** axis * 0.5j * states.gyration * area)


def densities(states: States, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Along `axis`: even positions, their density, even momenta and their density."""
    grid = states.basis.grid(states.points())
    x, phase = grid[axis], _gauge_phase(states, grid, axis)
    step = states.basis.lengths[axis] / x.size
    p = 2 * math.pi * fft.fftfreq(_PADDING * x.size, step)
    over_x, over_p = np.zeros(x.size), np.zeros(p.size)
    for weight, wave in _waves(states):
        wave = np.moveaxis(wave * phase, axis, -1).reshape(-1, x.size)
        over_x += weight * (abs(wave) ** 2).sum(axis=0)
        over_p += weight * (abs(fft.fft(wave, p.size, norm="ortho")) ** 2).sum(axis=0)
    order = np.argsort(p)
    order = order[abs(p[order]) <= abs(p[over_p > _FAINT * over_p.max()]).max()]
    return x, over_x / step, p[order], over_p[order] / p[1]


def moments(values: np.ndarray, density: np.ndarray) -> tuple[float, float, float]:
    """The mean, standard deviation and excess kurtosis of a density on an even grid."""
    mean = np.average(values, weights=density)
    second, fourth = (np.average((values - mean) ** n, weights=density) for n in (2, 4))
    return float(mean), math.sqrt(second), float(fourth / second**2 - 3)


def angular_moments(states: States) -> tuple[float, float]:
    """⟨L⟩ and ⟨L²⟩ about the origin in two dimensions, with mass × velocity for the momentum."""
    grid = states.basis.grid(states.points())
    x, y = np.ix_(*grid)
    numbers = np.ix_(*(2 * math.pi * fft.fftfreq(a.size, a[1] - a[0]) for a in grid))
    phases = [_gauge_phase(states, grid, axis) for axis in range(2)]
    mean = square = 0.0
    for weight, wave in _waves(states):
        px, py = (
            fft.ifft(numbers[axis] * fft.fft(wave * phase, axis=axis), axis=axis) / phase
            for axis, phase in enumerate(phases)
        )
        turned = x * py - y * px
        mean += weight * np.vdot(wave, turned).real
        square += weight * np.vdot(turned, turned).real
    return float(mean) if states.gyration else 0.0, float(square)
