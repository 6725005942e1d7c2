"""A linear response summed over each particle's modes, directly or by a non-uniform FFT.

All is in natural units. `sum_modes` takes the fastest of four ways: dot products as the modes are
drawn, a product of matrices, an FFT for each row, or an FFT with a row in each SIMD lane.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from redxr.fields.plane_waves.kernels import (
    Imaging,
    Projector,
    Sampler,
    draw_imaged_phasors,
    draw_phasors,
)
from redxr.kernels.fourier_sums import (
    POINT,
    Spreading,
    SumPlan,
    add_real_parts,
    aligned,
    fft_plan,
    fits_one_transform,
    most_even_times,
    plan_even,
    plan_uneven,
    sum_waves,
)
from redxr.kernels.simd import WIDTH
from redxr.systems.oscillator.linear import LinearMotion, Pole

_DECAY_TIMES = 40  # decay times of a free motion; e⁻⁴⁰ is below rounding

# The non-uniform FFT across the lanes.
UPSAMPLING = 1.5  # the least; below it, correcting the ends would magnify the rounding
_SAFETY = 0.97  # a factor on the spreading kernel's cutoff

# The relative errors and the sizes of the two kinds of FFT.
_ROW_TOLERANCE = 3e-11
ROW_LENGTH = min(2**16, most_even_times(_ROW_TOLERANCE))  # times in a block, which stays in cache
_ROW_BATCH = 2**16  # values transformed at once, in cache
_LANE_TOLERANCE = 2e-12
_LANE_POINTS = 2**11, 2**14  # 0.5 MB, which stays in cache, and 4 MB for very many modes

# The choice of a way to sum.
_FUSED_OUTPUTS = 12  # up to here, dot products straight after the draw beat BLAS
_MATRIX_SIZE = 2**22  # values in the response's matrix: 32 MB
_BATCH_SIZE = 2**19  # values in a batch of phasors: 4 MB, enough rows for BLAS
_PHASE_ERROR = 1e-9  # rad; times that are evenly spaced to this count as a grid

Draw = Callable[[np.ndarray, int], np.ndarray]  # the phasors of particles, in so many dimensions


class Frequencies(NamedTuple):
    """Frequencies as carrier + detuning, which keeps the digits of an electron's narrow line."""

    carrier: np.ndarray
    detuning: np.ndarray

    @property
    def omega(self) -> np.ndarray:
        """The whole angular frequencies."""
        return self.carrier + self.detuning

    def phases(self, times: np.ndarray) -> np.ndarray:
        """Return exp(−iωt) over (time, frequency)."""
        carriers, which = np.unique(self.carrier, return_inverse=True)
        slow = np.exp(-1j * np.outer(times, self.detuning))
        return slow * np.exp(-1j * np.outer(times, carriers))[:, which]

    def distance(self, rate: complex) -> np.ndarray:
        """Return −iω − rate, the distance of each frequency from a pole."""
        return -1j * ((self.carrier + rate.imag) + self.detuning) - rate.real


class Response:
    """The closed-form response of the linear motion to a set of frequencies.

    Its outputs are Re Σ weights·c·exp(−iωt), plus free motions whose sizes are Re Σ sources·c.

    Here c is the force's phasor over (axis, frequency). The outputs are x, v and the force, each
    over all axes; `rows` selects some and `units` scales them.
    """

    def __init__(
        self,
        motion: LinearMotion,
        frequencies: Frequencies,
        rows: np.ndarray,
        units: np.ndarray,
        *,
        resonant_within: float | None,
        boyer: bool = False,
    ) -> None:
        """Start at rest, or in the steady state if `resonant_within` is None.

        A frequency closer than `resonant_within` to a pole has a steady response so large that it
        would only cancel against the transient. It gets their finite sum instead.
        """
        self.motion = motion
        self.frequencies = frequencies
        self._rows = rows
        self._units = units
        self._resonant: list[tuple[Pole, int]] = []
        axes = motion.dimensions
        count = frequencies.carrier.size
        transfer = self._boyer_transfer() if boyer else self._transfer(resonant_within or 0.0)
        identity = np.broadcast_to(np.eye(axes)[:, :, None], (axes, axes, count))
        self.weights = np.concatenate([transfer, identity])[rows] * units[:, None, None]
        sources = [transfer[: 0 if resonant_within is None else None]]
        for _, mode in self._resonant:
            alike = frequencies.omega == frequencies.omega[mode]
            sources += [identity * alike, -1j * identity * alike]
        self.sources = np.concatenate(sources)

    def _transfer(self, resonant_within: float) -> np.ndarray:
        """Return the transfer function (x or v, force's axis, frequency), as a sum over poles.

        A frequency within `resonant_within` of a pole lacks that term, and is noted in `_resonant`.
        """
        axes = self.motion.dimensions
        frequencies = self.frequencies
        transfer = np.zeros((2 * axes, axes, frequencies.carrier.size), complex)
        drift = self.motion.drift()[:, axes:, None]
        if drift.any():
            transfer -= drift / frequencies.omega**2
        for pole in self.motion.poles():
            half = pole.projector[:, axes:, None] / 2
            distance = frequencies.distance(pole.rate)
            near = np.flatnonzero(abs(distance) < resonant_within)
            _, distinct = np.unique(frequencies.omega[near], return_index=True)
            self._resonant += [(pole, mode) for mode in near[distinct]]
            inverse = 1 / np.where(abs(distance) < resonant_within, np.inf, distance)
            transfer += half * inverse + half.conj() / frequencies.distance(pole.rate.conjugate())
        return transfer

    def _boyer_transfer(self) -> np.ndarray:
        """Return the transfer function with the third derivative kept: 1/(ω₀² − ω² − iΓω³)."""
        stiffness, gyration, reaction, axes, _ = self.motion
        omega = self.frequencies.omega
        natural = np.sqrt(stiffness)
        detuned = ((natural - self.frequencies.carrier) - self.frequencies.detuning) * (
            natural + omega
        )
        turning = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])[:axes, :axes]
        matrix = np.multiply.outer(detuned - 1j * reaction * omega**3, np.eye(axes))
        matrix += np.multiply.outer(1j * gyration * omega, turning)
        position = np.moveaxis(np.linalg.inv(matrix), 0, -1)
        return np.concatenate([position, -1j * omega * position])

    def has_free_motion(self, time: float) -> bool:
        """Return True if any free motion is left at `time`, above rounding."""
        slowest = max(pole.rate.real for pole in self.motion.poles())
        return bool(self._resonant) or (len(self.sources) > 0 and slowest * time > -_DECAY_TIMES)

    def free_motions(self, times: np.ndarray) -> np.ndarray:
        """Return the outputs of each source at unit size, over (source, output, time)."""
        axes = self.motion.dimensions
        motions = [-self.motion.propagator(times).T]
        for pole, mode in self._resonant:
            one = Frequencies(*(part[mode : mode + 1] for part in self.frequencies))
            distance = one.distance(pole.rate)[0]
            growth = -np.expm1(-distance * times) / distance if distance else times
            driven = pole.projector[:, axes:].T[:, :, None] / 2 * growth * one.phases(times)[:, 0]
            motions += [driven.real, -driven.imag]
        states = np.concatenate(motions)
        padded = np.concatenate([states, np.zeros_like(states[:, :axes])], axis=1)
        return padded[:, self._rows] * self._units[:, None]

    def matrix(self, times: np.ndarray) -> np.ndarray:
        """Return the matrix (output × time, axis × 2 × frequency) that acts on real phasors."""
        steady = self.weights[:, None] * self.frequencies.phases(times)[:, None]
        matrix = real_rows(steady.reshape(-1, *steady.shape[2:]))
        if self.has_free_motion(times[0]):
            matrix += self.free_motions(times).reshape(len(self.sources), -1).T @ real_rows(
                self.sources
            )
        return matrix


def real_rows(weights: np.ndarray) -> np.ndarray:
    """Return `weights` (row, axis, frequency) as real rows that turn c into Re Σ weights·c."""
    rows, axes, count = weights.shape
    return np.stack([weights.real, -weights.imag], axis=2).reshape(rows, 2 * axes * count)


# Sums of waves at evenly spaced times, by a non-uniform FFT across the lanes.


def plan_sums(angles: np.ndarray, samples: int, error: float, dtype: type) -> SumPlan:
    """Return the plan for Σ exp(−i·angle·n) to a relative `error`, with n = 0 at the middle sample.

    The kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, SIAM J. Sci.
    Comput., 2019), whose parameter is `beta`.
    """
    size = 2 ** math.ceil(math.log2(max(UPSAMPLING * samples, 32)))
    spare = 1 - min(samples / size, 1 / UPSAMPLING)
    width = min(math.ceil(1 - math.log(error) / (math.pi * math.sqrt(spare))), 20)
    beta = _SAFETY * math.pi * width * (1 + spare) / 2

    def semicircle_kernel(offset: np.ndarray) -> np.ndarray:
        return np.exp(beta * (np.sqrt((1 - (2 * offset / width) ** 2).clip(0)) - 1))

    turns = angles / (2 * np.pi)
    centres = (turns - np.rint(turns)) * size
    first = np.ceil(centres - width / 2)
    weights = semicircle_kernel((first - centres)[:, None] + np.arange(width))
    nodes, shares = np.polynomial.legendre.leggauss(2 * width + 8)
    nodes = (nodes + 1) * width / 4
    orders = np.arange(samples // 2 + 1)
    response = np.cos(np.outer(2 * np.pi * orders / size, nodes)) @ (
        semicircle_kernel(nodes) * shares
    )
    gains = 2 / (width * response[abs(np.arange(samples) - samples // 2)])
    points = (first.astype(int)[:, None] + np.arange(width)).ravel() % size
    columns = weights.ravel(), points, width * np.arange(angles.size + 1)
    places, twiddles = fft_plan(size, dtype)
    # The rows walk through memory in order: that of the points, or of the waves if they are more.
    order = np.argsort(places) if angles.size < size else np.arange(size)
    matrix = csc_array(columns, (size, angles.size), dtype).tocsr()[order]
    rows = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
    return SumPlan(Spreading(places[order], *rows, gains.astype(dtype)), twiddles)


# A response's steady part, summed over the frequencies of one carrier by a non-uniform FFT.


class Transform(ABC):
    """A sum over one carrier's modes, at times a `step` apart, or at any times if that is 0.

    It keeps its plans from block to block.
    """

    def __init__(self, response: Response, carrier: float, step: float) -> None:
        first, last = np.flatnonzero(response.frequencies.carrier == carrier)[[0, -1]]
        self.modes = slice(first, last + 1)
        self.carrier = carrier
        self.step = step
        self.detuning = np.ascontiguousarray(response.frequencies.detuning[self.modes])
        self.weights = response.weights[..., self.modes]
        self.plans: dict[Any, Any] = {}

    def reaches(self, times: np.ndarray) -> bool:
        """Return True if one block can span these `times` without losing accuracy."""
        offsets = times - times[times.size // 2]
        return bool(self.step) or fits_one_transform(self.detuning, offsets, _ROW_TOLERANCE)

    def move_to(self, times: np.ndarray) -> None:
        """Begin a block of `times`, which the plans count from the middle one."""
        middle = times[times.size // 2]
        self.offsets = times - middle
        self.turns = np.exp(-1j * self.carrier * times)
        self.factors = np.ascontiguousarray(self.weights * np.exp(-1j * self.detuning * middle))
        if not self.step:
            self.plans.clear()

    @abstractmethod
    def batch(self, rows: int, length: int) -> int:
        """Return how many particles to `add` at once, if each has so many rows of this length."""

    @abstractmethod
    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        """Add the sums of `phasors` (row, axis, real or imaginary, mode) to `out`.

        `out` is over (output, row, time).
        """


class RowByRow(Transform):
    """A transform by FINUFFT, for few rows or uneven times."""

    def batch(self, rows: int, length: int) -> int:
        return _ROW_BATCH // (rows * length)

    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        waves = phasors[:, :, 0, self.modes] + 1j * phasors[:, :, 1, self.modes]
        key = out.shape[1:]
        if key not in self.plans:
            self.plans[key] = self._plan(*key)
        for factors, target in zip(self.factors, out, strict=True):
            sums = self.plans[key].execute((waves * factors).sum(axis=1))
            sums *= self.turns
            target += sums.real

    def _plan(self, rows: int, samples: int) -> Any:
        """Return FINUFFT's plan for so many `rows` at the block's times."""
        if self.step:
            return plan_even(self.detuning * self.step, samples, rows, _ROW_TOLERANCE)
        return plan_uneven(self.detuning, self.offsets, rows, _ROW_TOLERANCE)


def lane_length(modes: int) -> int:
    """Return how many times a block of `AcrossLanes` has; they share the spreading of `modes`."""
    points = np.clip(2 ** math.ceil(math.log2(2 * modes)), *_LANE_POINTS)
    return int(points / UPSAMPLING)


class AcrossLanes(Transform):
    """A transform with a row in each SIMD lane, for many rows at even times."""

    def batch(self, rows: int, length: int) -> int:
        return WIDTH

    def add(self, phasors: np.ndarray, out: np.ndarray) -> None:
        samples = out.shape[2]
        if samples not in self.plans:
            plan = plan_sums(self.detuning * self.step, samples, _LANE_TOLERANCE, np.float64)
            self.plans[samples] = (*plan, plan.scratch(), aligned(samples * POINT, np.float64))
        *tables, sums = self.plans[samples]
        for first, axis in np.ndindex(math.ceil(len(phasors) / WIDTH), phasors.shape[1]):
            rows = slice(first * WIDTH, (first + 1) * WIDTH)
            waves = np.ascontiguousarray(phasors[rows, axis, None, :, self.modes])
            for factors, target in zip(self.factors[:, axis], out[:, rows], strict=True):
                if factors.any():  # most outputs have no part in another axis's field
                    sum_waves(waves, factors, *tables, sums)
                    add_real_parts(sums.reshape(samples, 2, WIDTH), self.turns, target)


# The choice of the fastest way to sum.


def _blocks(count: int, size: int) -> list[slice]:
    """Return slices that cut `count` items into blocks of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _is_regular(times: np.ndarray, fastest: float) -> bool:
    """Return True if the `times` are evenly spaced, to a negligible phase at `fastest`."""
    even = np.linspace(times[0], times[-1], times.size)
    return bool(abs(times - even).max() * fastest < _PHASE_ERROR)


def sum_modes(
    response: Response,
    sampler: Sampler,
    particles: np.ndarray,
    dimensions: int,
    times: np.ndarray,
    imaging: Imaging | None = None,
) -> np.ndarray:
    """Return the outputs (output, row, time); a particle has a row for each set of coupled axes."""
    outputs, axes, count = response.weights.shape
    rows = particles.size * dimensions // axes
    if outputs * times.size <= _FUSED_OUTPUTS and not imaging:
        flat = Projector(sampler, dimensions, 1, response.matrix(times)).draw(particles)
        return flat.reshape(rows, outputs, times.size).swapaxes(0, 1)
    draw: Draw = partial(draw_phasors, sampler)
    if imaging:
        draw = partial(draw_imaged_phasors, sampler, imaging)
    out = np.empty((outputs, rows, times.size))
    fastest = abs(response.frequencies.detuning).max()
    regular = times.size > 1 and _is_regular(times, fastest)
    # Nanoseconds, fitted on one machine. Only the speed depends on them.
    by_matrix = times.size * count * (40 + outputs * axes * (15 + 0.09 * rows))
    grid = times.size * 20 if regular else times.size * 90 + fastest * np.ptp(times) * 30
    by_fft = 1e6 + rows * outputs * (grid + count * 45 * (1 + times.size // ROW_LENGTH))
    length = min(lane_length(count), times.size)
    lanes = rows + -rows % WIDTH
    pairs = response.weights.any(axis=2).sum()  # of an output and an axis that drives it
    each_block = 2e5 + count * 60 + lanes * pairs * (length * 7 + count * 10)
    by_lanes = 2e6 + math.ceil(times.size / length) * each_block if regular else math.inf
    if by_matrix < min(by_fft, by_lanes):
        _by_matrix(response, draw, particles, dimensions, times, out)
        return out
    kind: type[Transform] = AcrossLanes
    if not by_lanes < by_fft:
        kind = RowByRow
        length = ROW_LENGTH
    step = np.ptp(times) / (times.size - 1) if regular else 0.0
    transforms = [kind(response, each, step) for each in np.unique(response.frequencies.carrier)]
    for part in _blocks(times.size, length):
        block = times[part]
        if all(transform.reaches(block) for transform in transforms):
            _by_fft(response, draw, particles, dimensions, block, out[..., part], transforms)
            continue
        # Each half of the span chooses its own way, so that sparse times are summed directly.
        middle = part.start + int(np.searchsorted(block, (block[0] + block[-1]) / 2))
        for half in (slice(part.start, middle), slice(middle, part.stop)):
            out[..., half] = sum_modes(
                response, sampler, particles, dimensions, times[half], imaging
            )
    return out


def _by_matrix(
    response: Response,
    draw: Draw,
    particles: np.ndarray,
    dimensions: int,
    times: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (output, row, time) with products of the phasors and the response's matrix."""
    outputs, axes, count = response.weights.shape
    rows_per_particle = dimensions // axes
    for part in _blocks(times.size, _MATRIX_SIZE // (2 * response.weights.size)):
        matrix = response.matrix(times[part]).reshape(outputs, -1, 2 * axes * count)
        for batch in _blocks(particles.size, _BATCH_SIZE // (2 * dimensions * count)):
            phasors = draw(particles[batch], dimensions)
            rows = slice(batch.start * rows_per_particle, batch.stop * rows_per_particle)
            for output in range(outputs):
                flat = phasors.reshape(-1, matrix.shape[2])
                np.matmul(flat, matrix[output].T, out=out[output, rows, part])


def _by_fft(
    response: Response,
    draw: Draw,
    particles: np.ndarray,
    dimensions: int,
    times: np.ndarray,
    out: np.ndarray,
    transforms: Sequence[Transform],
) -> None:
    """Fill `out` (output, row, time) for one block: the free motions plus each transform's sum."""
    _, axes, count = response.weights.shape
    rows_per_particle = dimensions // axes
    sources = real_rows(response.sources).T
    for transform in transforms:
        transform.move_to(times)
    free = response.free_motions(times) if response.has_free_motion(times[0]) else None
    for batch in _blocks(
        particles.size, transforms[0].batch(rows_per_particle, max(count, times.size))
    ):
        phasors = draw(particles[batch], dimensions).reshape(-1, axes, 2, count)
        target = out[:, batch.start * rows_per_particle : batch.stop * rows_per_particle]
        if free is None:
            target[...] = 0
        else:
            np.matmul(phasors.reshape(len(phasors), -1) @ sources, free.swapaxes(0, 1), out=target)
        for transform in transforms:
            transform.add(phasors, target)
