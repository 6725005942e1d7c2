"""The first zero of a function along one step, which is where a particle ends.

The function is negative until then. Its values at the ends of the steps would miss a path that
pokes over the threshold and returns within one, which is how a slowly growing oscillation nearly
always gets there first. So each step also takes the value at its middle, and is halved for as long
as the three leave room for a zero.
"""

import math
from typing import Any

from redxr.kernels.compilation import inline, strict

# The bits of `status` that a run with `until` adds, in any system.
STOPPED = 16
UNDEFINED = 32

_RESOLUTION = 2.0**-36  # of a step
# Halvings that only look for a zero. A function that is rough at all scales would take them all.
_MOST_TRIALS = 200


@inline
def may_reach_zero(first: float, middle: float, last: float) -> bool:
    """Return True unless three evenly spaced values show that a function stays below 0.

    The `first` is known to be below 0. Where a function bends down, as at a peak or a kink, it
    stays under the line through its middle and its lower end. A NaN counts as a zero.
    """
    return ((2 * middle - first < 0) & (2 * middle - last < 0) & (last < 0)) ^ True


@strict
def first_zero(value_at: Any, function: Any, step: Any, earliest: float) -> tuple[float, int]:
    """Return the first share of a step, from `earliest` on, at which a value is not below 0.

    The value is ``value_at(function, step, share)``. The second result is STOPPED, or UNDEFINED if
    it is NaN there. Without a zero, the results are infinity and 0.
    """
    earliest = min(earliest, 1.0) if earliest > 0 else 0.0
    span = 1 - earliest
    first = value_at(function, step, earliest)
    done = 0.0
    width = 1.0
    trials = 0
    while first < 0:
        if done >= 1:
            return math.inf, 0
        middle = value_at(function, step, earliest + span * (done + width / 2))
        last = value_at(function, step, earliest + span * (done + width))
        is_below = middle < 0 and last < 0
        trials += is_below
        is_doubtful = trials < _MOST_TRIALS and may_reach_zero(first, middle, last)
        if width > _RESOLUTION and (is_doubtful or not is_below):
            width /= 2
            continue
        done += width
        first = last if middle < 0 else middle
        while width < 1 and done % (2 * width) == 0:
            width *= 2
    return earliest + span * done, STOPPED if first >= 0 else UNDEFINED
