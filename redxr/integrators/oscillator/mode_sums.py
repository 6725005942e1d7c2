"""A linear response summed over each particle's modes, in the fastest of four ways."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from redxr.integrators.oscillator.response import Response, real_rows
from redxr.integrators.oscillator.transforms import (
    ROW_LENGTH,
    AcrossLanes,
    RowByRow,
    Transform,
    lane_length,
)
from redxr.kernels.imaged_modes import Imaging, draw_imaged_phasors
from redxr.kernels.modes import Sampler, draw_and_project, draw_phasors
from redxr.kernels.packs import WIDTH

_FUSED_OUTPUTS = 12  # up to here, dot products straight after the draw beat BLAS
_MATRIX_SIZE = 2**22  # values in the response's matrix: 32 MB
_BATCH_SIZE = 2**19  # values in a batch of phasors: 4 MB, enough rows for BLAS
_PHASE_ERROR = 1e-9  # rad; times that are evenly spaced to this count as a grid

Draw = Callable[[np.ndarray, int], np.ndarray]  # the phasors of particles, in so many dimensions


def _blocks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _is_regular(times: np.ndarray, fastest: float) -> bool:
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
    """The outputs as (output, row, time); a particle has a row for each set of coupled axes."""
    outputs, axes, count = response.weights.shape
    rows = particles.size * dimensions // axes
    if outputs * times.size <= _FUSED_OUTPUTS and not imaging:
        flat = draw_and_project(sampler, particles, dimensions, response.matrix(times))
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
    length, lanes = min(lane_length(count), times.size), rows + -rows % WIDTH
    pairs = response.weights.any(axis=2).sum()  # of an output and an axis that drives it
    each_block = 2e5 + count * 60 + lanes * pairs * (length * 7 + count * 10)
    by_lanes = 2e6 + math.ceil(times.size / length) * each_block if regular else math.inf
    if by_matrix < min(by_fft, by_lanes):
        _by_matrix(response, draw, particles, dimensions, times, out)
        return out
    kind, length = (AcrossLanes, length) if by_lanes < by_fft else (RowByRow, ROW_LENGTH)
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
    outputs, axes, count = response.weights.shape
    each = dimensions // axes
    for part in _blocks(times.size, _MATRIX_SIZE // (2 * response.weights.size)):
        matrix = response.matrix(times[part]).reshape(outputs, -1, 2 * axes * count)
        for batch in _blocks(particles.size, _BATCH_SIZE // (2 * dimensions * count)):
            phasors = draw(particles[batch], dimensions)
            rows = slice(batch.start * each, batch.stop * each)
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
    _, axes, count = response.weights.shape
    each, sources = dimensions // axes, real_rows(response.sources).T
    for transform in transforms:
        transform.move_to(times)
    free = response.free_motions(times) if response.has_free_motion(times[0]) else None
    for batch in _blocks(particles.size, transforms[0].batch(each, max(count, times.size))):
        phasors = draw(particles[batch], dimensions).reshape(-1, axes, 2, count)
        target = out[:, batch.start * each : batch.stop * each]
        if free is None:
            target[...] = 0
        else:
            np.matmul(phasors.reshape(len(phasors), -1) @ sources, free.swapaxes(0, 1), out=target)
        for transform in transforms:
            transform.add(phasors, target)
