"""One step of an electron about a nucleus, with the field and radiation damping, in Bohr's units.

The electron is at q + ξ, where the trembling ξ is how the field would move a free one. So q feels
the field only through the nucleus, and frequencies far above its own can be left out. A step is a
kick from ξ and from radiation damping, and then an exact drift along the Kepler orbit, in Sundman's
regularised time s with dt = |q| ds. Steps are even in ∫dt/|q|^1.5, and so resolve each passage of
the nucleus alike.

The drift is in universal variables (Stiefel and Scheifele, Linear and Regular Celestial Mechanics,
1971). Stiefel's G functions serve for bound and unbound orbits alike.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.fields.continuous.kernels import BLOCK, ROW, spline_weights, weighted_sum
from redxr.kernels.compilation import strict, strict_inline
from redxr.kernels.crossings import first_zero
from redxr.kernels.vectors import Vector

# How an atom ends: the bits of its status. A run with `until` has two more.
DIVERGED = 1
IONISED = 2
PLUNGED = 4

# The columns of an atom's state, which archives store. It is taken before a kick.
Q = 0  # three columns
V = 3  # three columns; within a close passage they hold v − β²F
TIME = 6
ROUNDING = 7  # what TIME has lost to rounding: the time is the sum of the two
# The share of a whole kick that comes next: 1, or 1/2 at the start and after a close passage.
# Within a close passage it is 0.
SHARE = 8
STATUS = 9
STATE_SIZE = 10

# The series of Stumpff's c₂ and c₃, highest power first; exact to rounding at 8 steps an orbit.
_C2 = tuple(1 / math.factorial(n) for n in range(16, 0, -2))
_C3 = tuple(1 / math.factorial(n) for n in range(17, 1, -2))
_NEWTON_STEPS = 6  # for Kepler's equation, from a guess that is within a third

# E and L are compared with their thresholds only away from the nucleus, as ξ/q² swings them near
# it. Any one of these bounds will do.
_OUTER_R_OVER_A = 0.9  # above it lies about the outer half of an ellipse
_FAR_RADIUS = 4.0
_UNBOUND_R_OVER_A = -4.0  # below it the electron is plainly free

# The largest square of a step's length over the radius. A bound orbit has up to 1.23, at 8 steps.
_MAX_STEP_SQUARED = 1.5


class Settings(NamedTuple):
    """The numbers that a run of `Kepler` gives its kernels, in Bohr's units."""

    h: float  # 2π over the steps in a circular orbit
    reaction: float  # β², the strength of the radiation damping, or 0 without it
    coupling: float  # ξ over the noise, or 0 without a field
    rate: float  # cells of the field's coarsest level in a unit of time
    ionised_above: float
    plunged_below: float
    max_perturbation: float  # the largest force that one kick may stand for, over Coulomb's
    omitted_rms: float  # rms of ξ in the octaves that a step does not read
    start_time: float  # `until` is not asked before it


# `redxr.kernels.vectors` has the same `dot`, but there the compiler may fuse a product with a sum.
# An atom's path is chaotic, so this one is `strict`: it rounds alike in any lane or processor.
@strict_inline
def dot(a: Vector, b: Vector) -> float:
    """Return a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@strict_inline
def combine(a_factor: float, a: Vector, b_factor: float, b: Vector) -> Vector:
    """Return a_factor · a + b_factor · b."""
    return (
        a_factor * a[0] + b_factor * b[0],
        a_factor * a[1] + b_factor * b[1],
        a_factor * a[2] + b_factor * b[2],
    )


@strict_inline
def field_and_damping_force(
    q: Vector, v: Vector, radius: float, xi: Vector, reaction: float
) -> Vector:
    """Return the force of a kick: the field's effect F(q + ξ) − F(q), plus the damping β² dF/dt.

    F = −q/|q|³ is Coulomb's force, `radius` is |q|, and `reaction` is β².
    """
    r = combine(1.0, q, 1.0, xi)
    r2 = dot(r, r)
    q2 = dot(q, q)
    inverse_r3 = 1 / (r2 * math.sqrt(r2))
    inverse_q3 = 1 / (q2 * radius)
    radial = 3 * dot(q, v) * (inverse_q3 * radius)
    damping = reaction * inverse_q3
    # Radiation damping is the last term, as dF/dt = (3 (q·v) q/|q|² − v)/|q|³.
    return combine(
        1.0, combine(inverse_q3, q, -inverse_r3, r), damping, combine(radial, q, -1.0, v)
    )


@strict_inline
def _stumpff(coefficients: tuple[float, ...], z: float) -> float:
    """Return Stumpff's function c₂(z) or c₃(z) from its `coefficients`, by Horner's rule."""
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = coefficients[index] - z * total
    return total


@strict_inline
def step_length(h: float, q: Vector, v: Vector, r0: float, sqrt_r0: float) -> float:
    """Return the s in which ∫dt/|q|^1.5 grows by `h`, to fourth order; `r0` is |q|."""
    q_dot_v = dot(q, v)
    r_over_a = 2 - r0 * dot(v, v)
    cubic = sqrt_r0 * (1 - r_over_a) * (1 / 12) + h * q_dot_v * (1 - 3 * r_over_a) * (1 / 96)
    return h * (sqrt_r0 + h * (q_dot_v * 0.25 + h * cubic))


@strict_inline
def kepler_drift(q: Vector, v: Vector, r0: float, s: float) -> tuple[Vector, Vector, float, float]:
    """Return the position, velocity, elapsed time and radius after `s` on a Kepler orbit."""
    inverse_r0 = 1 / r0
    q_dot_v = dot(q, v)
    beta = 2 * inverse_r0 - dot(v, v)  # 1/a; it is not the β of the radiation damping
    s2 = s * s
    # Stiefel's G functions, and Gauss's g, in universal variables.
    g2 = s2 * _stumpff(_C2, beta * s2)
    g3 = s2 * s * _stumpff(_C3, beta * s2)
    g1 = s - beta * g3
    gauss_g = r0 * g1 + q_dot_v * g2
    # Gauss's f is 1 − G₂/r₀, and the rates of f and g are −G₁/(r r₀) and 1 − G₂/r. Adding only the
    # small changes to q and v keeps rounding from draining the energy.
    position = combine(1.0, q, 1.0, combine(-g2 * inverse_r0, q, gauss_g, v))
    r = math.sqrt(dot(position, position))
    inverse_r = 1 / r
    velocity = combine(1.0, v, -inverse_r, combine(g1 * inverse_r0, q, g2, v))
    return position, velocity, gauss_g + g3, r


@strict_inline
def kepler_drift_for_time(q: Vector, v: Vector, r0: float, time: float) -> tuple[Vector, Vector]:
    """Return the position and velocity on a Kepler orbit after a `time` that lies within a step.

    It solves Kepler's equation for s by Newton's method, with dt/ds = r.
    """
    s = time / r0
    for _ in range(_NEWTON_STEPS):
        _, _, elapsed, r = kepler_drift(q, v, r0, s)
        s += (time - elapsed) / r
        if abs(time - elapsed) <= 1e-8 * time:  # the next error is its square
            break
    position, velocity, _, _ = kepler_drift(q, v, r0, s)
    return position, velocity


@strict_inline
def is_small_step(
    v: Vector, radius: float, force: Vector, limit: float, settings: Settings
) -> bool:
    """Return True if a kick and a drift about q = 0 can stand for the motion; False for NaN.

    The perturbation must be below `limit` times Coulomb's force. That is the `force` which the
    step has measured, together with that of the octaves which it omits.
    """
    q2 = radius * radius
    perturbation2 = dot(force, force) * (q2 * q2 * q2) + settings.omitted_rms**2
    is_short = settings.h**2 * radius * dot(v, v) <= _MAX_STEP_SQUARED
    return (perturbation2 <= limit**2 * q2) & is_short


@strict_inline
def threshold_status(q: Vector, v: Vector, radius: float, settings: Settings) -> float:
    """Return IONISED, PLUNGED or 0, for an electron at `q` from the nucleus."""
    v2 = dot(v, v)
    q_dot_v = dot(q, v)
    r_over_a = 2 - radius * v2  # by the vis-viva equation
    is_away = (r_over_a > _OUTER_R_OVER_A) | (radius > _FAR_RADIUS) | (r_over_a < _UNBOUND_R_OVER_A)
    ionised = r_over_a < -2 * settings.ionised_above * radius
    plunged = radius * radius * v2 - q_dot_v * q_dot_v < settings.plunged_below**2
    event = float(IONISED) if ionised else float(PLUNGED) if plunged else 0.0
    return event if is_away else 0.0


@strict
def first_stop(
    value_at: Any, until: Any, step: Any, start: float, duration: float, settings: Settings
) -> tuple[float, int]:
    """Return when `until` ends an atom in a step, and the status; that is 0 if it does not.

    The first three arguments are as for `first_zero`. The step lasts `duration` from `start`.
    """
    earliest = (settings.start_time - start) / duration
    share, status = first_zero(value_at, until, step, earliest)
    return settings.start_time if share <= earliest else start + share * duration, status


@strict_inline
def level_for(duration: float, rates: np.ndarray) -> int:
    """Return the field's coarsest level whose cells are shorter than `duration`, or its finest."""
    # The binary exponent is read from the bits of the double.
    exponent = int(np.float64(duration * rates[0]).view(np.int64) >> 52) - 1023
    return max(min(-exponent, rates.size - 1), 0)


@strict_inline
def interpolate_noise(blocks: np.ndarray, slot: Any, cell: int, fraction: float) -> Vector:
    """Return the noise at a `fraction` of a cell of a block. In a plane, its z part is zero."""
    first = slot * BLOCK + cell
    weights = spline_weights(fraction, 0)
    return (
        weighted_sum(blocks, first, weights),
        weighted_sum(blocks, first + ROW, weights),
        weighted_sum(blocks, first + 2 * ROW, weights),
    )
