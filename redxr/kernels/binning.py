"""Which bin each sample falls in."""

import numpy as np

from redxr.kernels.compilation import kernel


@kernel
def bin_indices(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """As numpy.histogram assigns them; then one index for outside, and one for not finite."""
    bins, low, high = edges.size - 1, edges[0], edges[-1]
    scale = bins / (high - low)
    out = np.empty(values.size, np.int64)
    for i in range(values.size):
        value = values[i]
        if low <= value <= high:
            index = min(int((value - low) * scale), bins - 1)
            while value < edges[index]:
                index -= 1
            while index < bins - 1 and value >= edges[index + 1]:
                index += 1
            out[i] = index
        else:
            out[i] = bins if np.isfinite(value) else bins + 1
    return out
