"""What stands in for a force that draws random numbers, while a run is planned.

Equilibria, normal modes and orbits cannot be measured on such a force, as they would follow the
noise. They are measured on a smooth fit to its mean. All is in natural units.
"""

from functools import lru_cache

import numpy as np

from redxr.kernels.compilation import inline
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.forces.base import Law

_DRAWS = 4096  # at each place; the mean is then known to 2% of the noise
_SPAN = 400.0  # of the times over which they are spread
_FAR = 3.0  # the mean is taken at the origin, at a distance of 1, and at this one
_SIGNIFICANT = 6  # standard errors; a smaller mean is taken for zero


@inline
def _fitted(x: Vector, v: Vector, t: float, p: tuple[float, ...]) -> Vector:
    return (
        p[0] - (p[1] + p[2] * x[0] ** 2) * x[0],
        p[3] - (p[4] + p[5] * x[1] ** 2) * x[1],
        p[6] - (p[7] + p[8] * x[2] ** 2) * x[2],
    )


@lru_cache(maxsize=64)
def mean_law(law: Law, dimensions: int) -> Law:
    """Return a constant, a linear and a cubic force along each axis that fit a random `law`."""
    times, terms = np.linspace(0, _SPAN, _DRAWS).tolist(), np.zeros((3, 3))

    def draws(axis: int, distance: float) -> np.ndarray:
        place = tuple((distance * np.eye(3)[axis]).tolist())
        return np.array([law.force(place, ZERO, t, law.parameters)[axis] for t in times])

    for axis in range(dimensions):
        near = (draws(axis, -1) - draws(axis, 1)) / 2
        far = (draws(axis, -_FAR) - draws(axis, _FAR)) / (2 * _FAR)
        # A cubic term that softens would open a way out of the well, which may not be there.
        cubic = max(_mean(far - near), 0.0) / (_FAR**2 - 1)
        terms[axis] = _mean(draws(axis, 0)), _mean(near) - cubic, cubic
    return Law(_fitted, tuple(terms.ravel().tolist()), role="well")


def _mean(draws: np.ndarray) -> float:
    """Return the mean of the draws that have a value, or 0 if it could be chance."""
    draws = draws[np.isfinite(draws)]
    if not draws.size or abs(draws.mean()) <= _SIGNIFICANT * draws.std() / draws.size**0.5:
        return 0.0
    return float(draws.mean())
