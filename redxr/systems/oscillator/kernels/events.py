"""Where within a step a particle ends: by an escape, or by the function `until`.

Between the ends of a step, the path is Hermite's polynomial of fifth degree through x, v and the
acceleration. It errs far less than the step itself.
"""

import math
from typing import NamedTuple

from redxr.kernels.compilation import inline, strict
from redxr.kernels.crossings import first_zero
from redxr.kernels.user_calls import users_number
from redxr.kernels.vectors import Vector, add, dot, scale, shift
from redxr.systems.oscillator.kernels.monitors import (
    BEYOND_ESCAPE_RADIUS,
    Limits,
    is_beyond_escape_radius,
    is_unbound,
)

Point = tuple[Vector, Vector, Vector]  # x, v and the acceleration


class Step(NamedTuple):
    """One step of one particle."""

    before: Point
    after: Point
    length: float
    end: float  # time


@inline
def middle_of(step: Step) -> tuple[Vector, Vector]:
    """Return x and v at the middle of a step, to fourth order and at little cost."""
    (x0, v0, a0), (x1, v1, a1) = step.before, step.after
    return (
        scale(0.5, shift(add(x0, x1), step.length / 4, shift(v0, -1.0, v1))),
        scale(0.5, shift(add(v0, v1), step.length / 4, shift(a0, -1.0, a1))),
    )


@inline
def _within(step: Step, s: float) -> tuple[Vector, Vector]:
    """Return x and v after the share `s` of a step."""
    (x0, v0, a0), (x1, v1, a1) = step.before, step.after
    h = step.length
    if not h:
        return x1, v1
    # By how much the step's end differs from that under a constant acceleration.
    in_x = shift(shift(scale(1 / h, shift(x1, -1.0, x0)), -1.0, v0), -h / 2, a0)
    in_v = shift(shift(v1, -1.0, v0), -h, a0)
    in_a = scale(h / 2, shift(a1, -1.0, a0))
    c3 = shift(shift(in_a, 10.0, in_x), -4.0, in_v)
    c4 = shift(shift(scale(-2.0, in_a), -15.0, in_x), 7.0, in_v)
    c5 = shift(shift(in_a, 6.0, in_x), -3.0, in_v)
    mean_v = shift(shift(v0, h * s / 2, a0), s * s, shift(c3, s, shift(c4, s, c5)))
    rest = shift(scale(3.0, c3), s, shift(scale(4.0, c4), 5 * s, c5))
    return shift(x0, h * s, mean_v), shift(shift(v0, h * s, a0), s * s, rest)


@inline
def _has_escaped(x: Vector, v: Vector, limits: Limits) -> bool:
    return is_beyond_escape_radius(x, limits) and is_unbound(x, v, limits)


@strict
def _escape_at(limits: Limits, step: Step, share: float) -> float:
    """Return 1 if the particle has escaped after this `share` of a step, and else −1."""
    x, v = _within(step, share)
    return 1.0 if _has_escaped(x, v, limits) else -1.0


@strict
def _until_at(until: int, step: Step, share: float) -> float:
    """Return the value of `until` after this `share` of a step."""
    x, v = _within(step, share)
    return users_number(x, v, step.end - (1 - share) * step.length, (until,))


@strict
def first_event(step: Step, limits: Limits) -> tuple[float, int]:
    """Return the time and the status bit of the first event in a step; the bit is 0 if none.

    A particle that has diverged has no event.
    """
    x, v, a = step.after
    if not dot(x, x) + dot(v, v) + dot(a, a) < math.inf:
        return math.inf, 0
    earliest = 1 - (step.end - limits.start_time) / step.length
    share, bit = math.inf, 0
    if limits.until:
        share, bit = first_zero(_until_at, limits.until, step, earliest)
    if _has_escaped(x, v, limits):
        escape = min(first_zero(_escape_at, limits, step, earliest)[0], 1.0)
        if escape < share:
            share, bit = escape, BEYOND_ESCAPE_RADIUS
    if share <= max(earliest, 0.0) and earliest > -1e-9:  # rounding must not move it off the start
        return limits.start_time, bit
    return step.end - (1 - share) * step.length, bit
