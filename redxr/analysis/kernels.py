"""Compiled loops of the analyses: binning, and averages of an oscillation over even times."""

import numpy as np

from redxr.kernels.compilation import inline, kernel, reduction

_ONE = np.uint64(1)  # unsigned indices spare the test for negative ones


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


@kernel
def stretch_histograms(values: np.ndarray, starts: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return `stretch_counts` of `bin_indices`, in one pass."""
    out = np.zeros((values.shape[0], starts.size, edges.size + 1), np.int64)
    low, high = edges[0], edges[-1]
    for row in range(values.shape[0]):
        for stretch in range(starts.size):
            samples = _stretch(values[row], starts, stretch)
            counts = out[row, stretch]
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


def even_window(first: np.ndarray, second: np.ndarray, step: float, count: int) -> np.ndarray:
    """Return |mean of exp(iωt)|² over `count` even times, for ω = each `first` + each `second`.

    This is Fejér's kernel, scaled to a peak of 1.
    """

    def waves(omega: np.ndarray) -> np.ndarray:  # the sine of a sum spares one for each pair
        angles = omega * (count * step / 2), omega * (step / 2)
        return np.stack([wave(angle) for angle in angles for wave in (np.sin, np.cos)])

    return _squared_ratios(waves(first), waves(second), count)
