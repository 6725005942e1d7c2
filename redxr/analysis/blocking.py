"""The error of an average over one record, whose correlation time is known only from itself.

This is the blocking method of Flyvbjerg and Petersen. The record is summed in short blocks, which
are joined into stretches that are long enough to be independent. All functions take `deviations`
over (..., particle, block): what each block adds to the result, beyond its share of the mean.
"""

import math
from typing import NamedTuple

import numpy as np

MOST_BLOCKS = 512
FEWEST_BLOCKS = 32
FEWEST_STRETCHES = 8  # of all particles together; fewer do not show whether they are independent
_COUNTS = (2, 4, 8, 16, 32)  # of stretches in a record; the most give an error to 13%
# The correlation of neighbouring quarters of a stretch, at which it is five correlation times long.
# For an exponential decay the stretches then miss about _MISSED times that of the variance.
_MOST_CORRELATED = 0.4
_MISSED = 0.4
# The same if a run's transient time vouches for the stretches, and only a far slower quantity must
# be caught. A closer test would pass just those records that happen to scatter little.
_MOST_IF_VOUCHED = 0.8
# A variance that falls below this share of that of shorter stretches comes from their ends, as for
# an oscillation. It cancels between neighbours, and does not tell that of the whole record.
_CANCELLING = 0.4


class Limits(NamedTuple):
    """What is known of a record's stretches before it is computed."""

    most: int  # of them
    is_vouched: bool  # whether so many are long beside a run's transient time


def joined(deviations: np.ndarray, count: int) -> np.ndarray:
    """Return the sums of neighbouring blocks, so that `count` are left along the last axis."""
    return deviations.reshape(*deviations.shape[:-1], count, -1).sum(axis=-1)


def _variance(parts: np.ndarray) -> np.ndarray:
    """Return the variance of the sum of independent `parts`, whose mean has been taken out."""
    count = parts.shape[-1] * parts.shape[-2]
    return (parts * parts).sum(axis=(-2, -1)) * count / (count - 1)


def _neighbour_correlation(parts: np.ndarray) -> np.ndarray:
    """Return the correlation between consecutive `parts` of a record; 0 if they all vanish."""
    squares = (parts * parts).mean(axis=(-2, -1))
    return (parts[..., 1:] * parts[..., :-1]).mean(axis=(-2, -1)) / np.where(squares, squares, 1)


def independent_stretches(deviations: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Return into how many independent stretches each record divides, or 0.

    The second array is the share of the variance that their scatter misses, as neighbours are
    still slightly correlated.
    """
    particles, blocks = deviations.shape[-2:]
    counts = np.zeros(deviations.shape[:-2], int)
    missed = np.zeros(counts.shape)
    allowed = _MOST_IF_VOUCHED if limits.is_vouched else _MOST_CORRELATED
    for count in _COUNTS:
        if particles * count >= FEWEST_STRETCHES and count <= min(limits.most, blocks // 4):
            of_quarters = _neighbour_correlation(joined(deviations, 4 * count))
            # A weak but slow part shows only among the stretches themselves.
            by_chance = 2 / math.sqrt(particles * count)
            is_slow = _neighbour_correlation(joined(deviations, count)) > by_chance
            passes = (of_quarters < allowed) & ~is_slow
            counts = np.where(passes, count, counts)
            missed = np.where(passes, _MISSED * of_quarters.clip(0), missed)
    return counts, missed


def blocked_variance(deviations: np.ndarray, limits: Limits) -> tuple[np.ndarray, np.ndarray]:
    """Return the variance of the result, or NaN, and the number of stretches that it rests on."""
    particles, blocks = deviations.shape[-2:]
    counts, missed = independent_stretches(deviations, limits)
    levels = [2**power for power in range(1, blocks.bit_length())]
    variances = {count: _variance(joined(deviations, count)) for count in levels}
    found = np.full(counts.shape, math.nan)
    for count in np.unique(counts[counts > 0]):
        shorter = np.max([variances[each] for each in levels if 4 <= each / count <= 32], axis=0)
        holds = (counts == count) & (variances[count] >= _CANCELLING * shorter)
        found = np.where(holds, variances[count] / (1 - missed), found)
    return found, particles * counts.clip(1)
