"""An atom of the direct solver: its state, its field, and the tests of its step and its end."""

from typing import Any, NamedTuple

import numpy as np

from redxr.kernels.compilation import strict_inline
from redxr.kernels.fates import IONISED, PLUNGED
from redxr.kernels.kepler_step import dot
from redxr.kernels.octaves import BLOCK, ROW, spline_weights, weighted
from redxr.kernels.vectors import Vector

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
