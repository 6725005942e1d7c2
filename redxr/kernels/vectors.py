"""Three-vectors and elementary functions, in forms that vectorise.

A vector is a tuple, which lives in registers, so that unused axes are compiled away. The sine, the
cosine and the Gaussian are polynomials, which vectorise where calls of libm do not.
"""

import math

import numpy as np

from redxr.kernels.compilation import inline

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)
TURNS_PER_RADIAN = 1 / (2 * math.pi)


@inline
def add(a: Vector, b: Vector) -> Vector:
    """Return a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def scale(factor: float, a: Vector) -> Vector:
    """Return factor · a."""
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def shift(a: Vector, factor: float, b: Vector) -> Vector:
    """Return a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    """Return the scalar product a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    """Return the vector product a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def confine(a: Vector, dimensions: int) -> Vector:
    """Return `a` with zeros on the axes that the particle cannot move along."""
    return a[0], a[1] if dimensions > 1 else 0.0, a[2] if dimensions > 2 else 0.0


@inline
def sincos_turns(turns: float) -> tuple[float, float]:
    """Return the sine and cosine of 2π·turns, to 1e-12, from Chebyshev fits at half the angle."""
    r = turns - np.rint(turns)
    z = r * r
    sine = 0.0004474920849077101
    sine = sine * z - 0.007364005472115722
    sine = sine * z + 0.08214479467064854
    sine = sine * z - 0.5992644339357286
    sine = sine * z + 2.550164035906745
    sine = sine * z - 5.167712779987959
    sine = (sine * z + 3.141592653589635) * r
    twice_cosine = -0.0002008329284410778
    twice_cosine = twice_cosine * z + 0.0038557401053962667
    twice_cosine = twice_cosine * z - 0.051613063951843126
    twice_cosine = twice_cosine * z + 0.4706611766263575
    twice_cosine = twice_cosine * z - 2.670525532363527
    twice_cosine = twice_cosine * z + 8.11742425266659
    twice_cosine = twice_cosine * z - 9.869604401087372
    twice_cosine = twice_cosine * z + 1.9999999999999962
    return sine * twice_cosine, 0.5 * twice_cosine * twice_cosine - 1.0


@inline
def scaled_sincos_turns(turns: float) -> tuple[float, float, float]:
    """Return (k·sine, k·cosine, k) of 2π·turns for some k, from a rational fit to tan(π·turns).

    This takes half the multiplications of `sincos_turns`, if several angles share the division.
    """
    r = turns - np.rint(turns)
    z = r * r
    rise = (0.11471999530515209 * z - 4.245587763437692) * z + 19.512327139606185
    rise = (rise * z - 15.381606956565461) * r
    run = ((z - 11.186310117413191) * z + 22.31854776798488) * z - 4.896117559658944
    return (rise + rise) * run, run * run - rise * rise, run * run + rise * rise


@inline
def gaussian(u: float) -> float:
    """Return exp(−u²), to 1e-13 absolute, as the 256th power of a short Taylor series."""
    z = np.minimum(u * u, 256.0) * (-1 / 256)
    excess = z + z * z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720)))))
    for _ in range(4):  # each squaring of 1 + excess would double its rounding
        excess *= 2.0 + excess
    value = 1.0 + excess
    for _ in range(4):
        value *= value
    return value
