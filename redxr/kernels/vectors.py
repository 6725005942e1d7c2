"""Three-vectors as tuples, which live in registers; unused axes are compiled away."""

from redxr.kernels.compilation import inline

Vector = tuple[float, float, float]
ZERO = (0.0, 0.0, 0.0)


@inline
def add(a: Vector, b: Vector) -> Vector:
    """a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def scale(factor: float, a: Vector) -> Vector:
    """factor · a."""
    return factor * a[0], factor * a[1], factor * a[2]


@inline
def shift(a: Vector, factor: float, b: Vector) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def confine(a: Vector, dimensions: int) -> Vector:
    """`a` with zeros on the axes that the particle cannot move along."""
    return a[0], a[1] if dimensions > 1 else 0.0, a[2] if dimensions > 2 else 0.0
