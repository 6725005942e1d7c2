"""Compiled loops of the analyses: binning, and the sums over modes that predict errors."""

import numpy as np

from redxr.kernels.compilation import inline, kernel, reduction

_ONE = np.uint64(1)  # unsigned indices spare the test for negative ones
_BATCH = 128  # samples whose bins are found together
_FEWEST_IN_BATCH = 32  # samples of a stretch, from which batches are quicker
_MOST_UNEVEN = 0.01  # of a bin; with edges further from an even grid, batches are slower


@inline
def _bin(value: float, edges: np.ndarray, low: float, high: float) -> np.uint64:
    """Return the bin as numpy.histogram assigns it; `bins` if outside, one more if not finite."""
    bins = edges.size - 1
    if not low <= value < high:
        return np.uint64(bins - 1 if value == high else bins if np.isfinite(value) else bins + 1)
    index = np.uint64(int((value - low) * (bins / (high - low))))
    index = min(index, np.uint64(bins - 1))
    while value < edges[index]:
        index -= _ONE
    while value >= edges[index + _ONE]:
        index += _ONE
    return index


@inline
def _stretch(row: np.ndarray, starts: np.ndarray, stretch: int) -> np.ndarray:
    """Return the part of `row` from the start of this stretch to that of the next."""
    return row[starts[stretch] : starts[stretch + 1] if stretch + 1 < starts.size else row.size]


@kernel
def bin_indices(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the index of each value's bin, as `_bin` assigns it."""
    out = np.empty(values.size, np.int64)
    low = edges[0]
    high = edges[-1]
    for i in range(values.size):
        out[i] = _bin(values[i], edges, low, high)
    return out


@kernel
def stretch_counts(cells: np.ndarray, starts: np.ndarray, size: int) -> np.ndarray:
    """Count each cell in each stretch of `cells` (row, sample), over (row, stretch, `size`)."""
    out = np.zeros((cells.shape[0], starts.size, size), np.int64)
    for row in range(cells.shape[0]):
        for stretch in range(starts.size):
            for cell in _stretch(cells[row], starts, stretch):
                out[row, stretch, cell] += 1
    return out


@inline
def _margin(edges: np.ndarray) -> float:
    """Return the share of a bin, at either end, in which an even grid may give the wrong bin."""
    scale = (edges.size - 1) / (edges[-1] - edges[0])
    if not 0 < scale < np.inf or edges.size > 2**30:
        return np.inf
    furthest = 0.0
    for i in range(edges.size):
        furthest = max(furthest, abs((edges[i] - edges[0]) * scale - i))
    return furthest + 1e-14 * edges.size  # and far more than any rounding


@inline
def _count_batch(
    samples: np.ndarray, edges: np.ndarray, margin: float, found: np.ndarray, counts: np.ndarray
) -> None:
    """Add `samples` to the `counts` of nearly even bins, with `found` as room for their indices.

    Arithmetic alone places them, in SIMD lanes. Those within `margin` of an edge, and those that
    are not finite, wait in the last count until `_bin` has compared them with the edges.
    """
    bins = edges.size - 1
    low, high = edges[0], edges[-1]
    scale = bins / (high - low)
    doubtful = bins + 1
    for i in range(samples.size):
        place = (samples[i] - low) * scale
        whole = np.floor(place)
        index = whole if (whole >= 0) & (whole < bins) else float(bins)
        is_clear = abs(place - whole - 0.5) < 0.5 - margin
        found[i] = np.int32(index if is_clear else float(doubtful))
    not_finite = counts[doubtful]
    for i in range(samples.size):
        counts[np.uint32(found[i])] += 1
    if counts[doubtful] > not_finite:
        counts[doubtful] = not_finite
        for i in range(samples.size):
            if found[i] == doubtful:
                counts[_bin(samples[i], edges, low, high)] += 1


@kernel
def stretch_histograms(values: np.ndarray, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return `stretch_counts` of `bin_indices`, in one pass."""
    out = np.zeros((values.shape[0], starts.size, edges.size + 1), np.int64)
    low, high = edges[0], edges[-1]
    margin = _margin(edges)
    found = np.empty(_BATCH, np.int32)
    for row in range(values.shape[0]):
        for stretch in range(starts.size):
            samples = _stretch(values[row], starts, stretch)
            counts = out[row, stretch]
            if margin < _MOST_UNEVEN and samples.size >= _FEWEST_IN_BATCH:
                for first in range(0, samples.size, _BATCH):
                    _count_batch(samples[first : first + _BATCH], edges, margin, found, counts)
            else:
                for i in range(samples.size):
                    counts[_bin(samples[i], edges, low, high)] += 1
    return out


@inline
def _term(value: float, scale: float, squared: bool) -> float:
    """Return the scaled and perhaps squared value, or 0 if it is not finite."""
    return ((value * scale) ** 2 if squared else value * scale) if abs(value) < np.inf else 0.0


@reduction
def _sum(values: np.ndarray, scale: float, squared: bool) -> float:
    """Return the sum of `_term` over the values."""
    total = 0.0
    for i in range(values.size):
        total += _term(values[i], scale, squared)
    return total


@kernel
def stretch_sums(values: np.ndarray, starts: np.ndarray, scale: float, squared: bool) -> np.ndarray:
    """Sum the finite `values` (row, sample), scaled and perhaps squared, over (row, stretch)."""
    out = np.zeros((values.shape[0], starts.size))
    for row in range(values.shape[0]):
        for stretch in range(starts.size):
            out[row, stretch] = _sum(_stretch(values[row], starts, stretch), scale, squared)
    return out


# A small matrix for each of many frequencies, for which NumPy's loops are slow to start.


@kernel
def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `small_products` of contiguous complex arrays."""
    out = np.empty((right.shape[0], left.shape[1], right.shape[2]), np.complex128)
    for j in range(right.shape[0]):
        i = min(j, left.shape[0] - 1)
        for a in range(left.shape[1]):
            for b in range(right.shape[2]):
                total = 0j
                for c in range(right.shape[1]):
                    total += left[i, a, c] * right[j, c, b]
                out[j, a, b] = total
    return out


def small_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right` for many small complex matrices. One `left` may serve for all."""
    left = left.reshape(-1, *left.shape[-2:])
    assert len(left) in (1, len(right))  # as the loop checks no bounds
    assert left.shape[2] == right.shape[1]
    return _products(np.ascontiguousarray(left, complex), np.ascontiguousarray(right, complex))


@kernel
def row_squares(rows: np.ndarray) -> np.ndarray:
    """Return the sum of the squares in each row."""
    out = np.empty(rows.shape[0])
    for j in range(rows.shape[0]):
        total = 0.0
        for k in range(rows.shape[1]):
            total += rows[j, k] ** 2
        out[j] = total
    return out


@kernel
def matrix_sums(matrices: np.ndarray) -> np.ndarray:
    """Return Σ|M_ab|², Σ(Re M_ab)², Σ Re M_aa and Σ(Re M_aa)², over (4, matrix), for 3 × 3 M."""
    out = np.empty((4, matrices.shape[0]))
    for j in range(matrices.shape[0]):
        real = imaginary = trace = diagonal = 0.0
        for a in range(3):
            trace += matrices[j, a, a].real
            diagonal += matrices[j, a, a].real ** 2
            for b in range(3):
                real += matrices[j, a, b].real ** 2
                imaginary += matrices[j, a, b].imag ** 2
        out[0, j], out[1, j], out[2, j], out[3, j] = real + imaginary, real, trace, diagonal
    return out


# What an average over evenly spaced times leaves of an oscillation.


@kernel
def _squared_ratios(rows: np.ndarray, columns: np.ndarray, count: int) -> np.ndarray:
    """Return (sin(nθ/2) / (n sin(θ/2)))² for n = `count`, with θ a row's angle plus a column's.

    Both arguments hold the sine and cosine of nθ/2, and then those of θ/2.
    """
    out = np.empty((rows.shape[1], columns.shape[1]))
    for i in range(rows.shape[1]):
        sin_whole, cos_whole, sin_step, cos_step = rows[:, i]
        for j in range(columns.shape[1]):
            numerator = sin_whole * columns[1, j] + cos_whole * columns[0, j]
            denominator = count * (sin_step * columns[3, j] + cos_step * columns[2, j])
            # Within the peak both sines are lost in rounding, and their ratio is 1.
            out[i, j] = (numerator / denominator) ** 2 if abs(denominator) > 1e-3 else 1.0
    return out


def even_window(
    first: np.ndarray, second: np.ndarray, step: float, count: int, two_sided: bool = False
) -> np.ndarray:
    """Return |mean of exp(iωt)|² over `count` even times, for ω = each `first` + each `second`.

    This is Fejér's kernel, scaled to a peak of 1. If `two_sided`, −`second` follows `second`.
    """

    def waves(omega: np.ndarray) -> np.ndarray:  # the sine of a sum spares one for each pair
        angles = omega * (count * step / 2), omega * (step / 2)
        return np.stack([wave(angle) for angle in angles for wave in (np.sin, np.cos)])

    columns = waves(second)
    if two_sided:
        columns = np.hstack([columns, columns * [[-1.0], [1.0], [-1.0], [1.0]]])
    return _squared_ratios(waves(first), columns, count)
