"""One step of an electron about a nucleus, with its field and its radiation reaction."""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.fields.continuous.kernels import BLOCK, ROW, spline_weights, weighted
from redxr.kernels.compilation import strict_inline
from redxr.kernels.vectors import Vector

# How an atom ends: the bits of its status.

DIVERGED, IONISED, PLUNGED = 1, 2, 4


# One step of an electron about a nucleus, in Bohr's units.
#
# The electron is at q + ξ, where ξ is how the field would move a free one. So q feels the field
# only through the nucleus, and frequencies far above its own can be left out. A step is a kick from
# ξ and from radiation reaction, and then an exact drift along the Kepler orbit, in the regularised
# time s with dt = |q| ds. Steps are even in ∫dt/|q|^1.5, and so resolve each passage of the nucleus
# alike.

# Of the Stumpff functions c₂ and c₃, highest power first; exact to rounding at 8 steps an orbit.
_SECOND = tuple(1 / math.factorial(n) for n in range(16, 0, -2))
_THIRD = tuple(1 / math.factorial(n) for n in range(17, 1, -2))
_NEWTON_STEPS = 6  # from a guess that is within a third


@strict_inline
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@strict_inline
def mix(first: float, a: Vector, second: float, b: Vector) -> Vector:
    """first · a + second · b."""
    return first * a[0] + second * b[0], first * a[1] + second * b[1], first * a[2] + second * b[2]


@strict_inline
def perturbation(q: Vector, v: Vector, radius: float, xi: Vector, reaction: float) -> Vector:
    """F(q + ξ) − F(q) + reaction · dF/dt, with F = −q/|q|³."""
    r = mix(1.0, q, 1.0, xi)
    square, own_square = dot(r, r), dot(q, q)
    pull, own_pull = 1 / (square * math.sqrt(square)), 1 / (own_square * radius)
    radial = 3 * dot(q, v) * (own_pull * radius)
    damping = reaction * own_pull
    return mix(1.0, mix(own_pull, q, -pull, r), damping, mix(radial, q, -1.0, v))


@strict_inline
def _series(terms: tuple[float, ...], z: float) -> float:
    total = terms[0]
    for index in range(1, len(terms)):
        total = terms[index] - z * total
    return total


@strict_inline
def step_length(h: float, q: Vector, v: Vector, radius: float, root: float) -> float:
    """The s in which ∫dt/|q|^1.5 grows by `h`, to fourth order; `root` is √|q|."""
    outward, tightness = dot(q, v), 2 - radius * dot(v, v)
    third = root * (1 - tightness) * (1 / 12) + h * outward * (1 - 3 * tightness) * (1 / 96)
    return h * (root + h * (outward * 0.25 + h * third))


@strict_inline
def drift(q: Vector, v: Vector, radius: float, s: float) -> tuple[Vector, Vector, float, float]:
    """The position, velocity, time passed and radius after `s` on a Kepler orbit, bound or not."""
    inverse, outward = 1 / radius, dot(q, v)
    k = 2 * inverse - dot(v, v)
    square = s * s
    second, third = square * _series(_SECOND, k * square), square * s * _series(_THIRD, k * square)
    first = s - k * third
    lag = radius * first + outward * second
    # Adding small changes to q and v keeps rounding from draining the energy.
    position = mix(1.0, q, 1.0, mix(-second * inverse, q, lag, v))
    reached = math.sqrt(dot(position, position))
    near = 1 / reached
    velocity = mix(1.0, v, -near, mix(first * inverse, q, second, v))
    return position, velocity, lag + third, reached


@strict_inline
def drift_for(q: Vector, v: Vector, radius: float, time: float) -> tuple[Vector, Vector]:
    """The position and velocity after a `time` that lies within a step."""
    s = time / radius
    for _ in range(_NEWTON_STEPS):
        _, _, passed, reached = drift(q, v, radius, s)
        s += (time - passed) / reached
        if abs(time - passed) <= 1e-8 * time:  # the next error is its square
            break
    position, velocity, _, _ = drift(q, v, radius, s)
    return position, velocity


# An atom of the direct solver: its state, its field, and the tests of its step and its end.

# The columns of an atom's state, which archives store. It is taken before a kick. The time is the
# sum of TIME and ROUNDING. SHARE is that of the next kick: 1, or 1/2 at the start and after a close
# passage. Within a close passage it is 0, and V holds v − β²F.
Q, V, TIME, ROUNDING, SHARE, STATUS, STATE_SIZE = 0, 3, 6, 7, 8, 9, 10

# E and L are judged away from the nucleus, as ξ/q² swings them there: beyond this share of the
# semi-major axis, beyond this radius, or where the electron is plainly free.
_OUTER, _FAR, _FREE = 0.9, 4.0, -4.0
# The largest square of a step's length over the radius. A bound orbit has up to 1.23, at 8 steps.
_LONGEST = 1.5


class Settings(NamedTuple):
    """In Bohr's units."""

    h: float  # 2π over the steps in a circular orbit
    reaction: float  # β², or 0 without damping
    coupling: float  # ξ over the noise, or 0 without a field
    rate: float  # cells of the coarsest level in a unit of time
    ionised_above: float
    plunged_below: float
    strongest: float  # perturbation that one kick may stand for, over the nucleus's pull
    omitted: float  # rms of ξ in the octaves that a step does not read


@strict_inline
def is_small_step(v: Vector, radius: float, push: Vector, limit: float, settings: Settings) -> bool:
    """Return whether a kick and a drift about q = 0 can stand for the motion. False for NaN.

    The perturbation must be below `limit` times the nucleus's pull. That is the `push` which the
    step has measured, together with that of the octaves which it omits.
    """
    square = radius * radius
    perturbed = dot(push, push) * (square * square * square) + settings.omitted**2
    is_short = settings.h**2 * radius * dot(v, v) <= _LONGEST
    return (perturbed <= limit**2 * square) & is_short


@strict_inline
def fate(q: Vector, v: Vector, radius: float, settings: Settings) -> float:
    """Return IONISED, PLUNGED or 0, for an electron at `q` from the nucleus."""
    speed, outward = dot(v, v), dot(q, v)
    tightness = 2 - radius * speed  # the radius over the semi-major axis
    judged = (tightness > _OUTER) | (radius > _FAR) | (tightness < _FREE)
    ionised = tightness < -2 * settings.ionised_above * radius
    plunged = radius * radius * speed - outward * outward < settings.plunged_below**2
    event = float(IONISED) if ionised else float(PLUNGED) if plunged else 0.0
    return event if judged else 0.0


@strict_inline
def level_for(duration: float, rates: np.ndarray) -> int:
    """Return the field's coarsest level whose cells are shorter than `duration`, or its finest."""
    exponent = int(np.float64(duration * rates[0]).view(np.int64) >> 52) - 1023
    return max(min(-exponent, rates.size - 1), 0)


@strict_inline
def noise_in(blocks: np.ndarray, slot: Any, cell: int, share: float) -> Vector:
    """Return the noise at a `share` of a cell of a block. In a plane, the third part is zero."""
    first, weights = slot * BLOCK + cell, spline_weights(share, 0)
    return (
        weighted(blocks, first, weights),
        weighted(blocks, first + ROW, weights),
        weighted(blocks, first + 2 * ROW, weights),
    )
