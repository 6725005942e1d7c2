"""Trial evaluations of a `Force` before a run: it has values, and its potential belongs to it."""

from typing import TYPE_CHECKING, Any

import numpy as np

from redxr.core.units import Scales
from redxr.kernels.vectors import ZERO, Vector

if TYPE_CHECKING:
    from redxr.systems.oscillator.forces.custom import Force

# The potential is compared with the force at these places, in natural units.
_PLACES = (0.7, -0.9, 1.6, -1.9, 2.7)
_FARTHER = np.outer(np.geomspace(1e-3, 1e4, 400), (1, -1)).ravel()  # if a table has none of those
_STEP, _AGREEMENT, _ROUNDING = 1e-4, 1e-3, 1e-9  # of the differences, relative and absolute

Trial = tuple[Vector, float, Vector]  # a place, a time and the force there, in natural units


def as_vector(parts: Any) -> Vector:
    """Up to three components, filled up with zeros."""
    x, y, z = map(float, (*parts, *ZERO)[:3])
    return x, y, z


def verify_force(force: "Force", scales: Scales, dimensions: int) -> None:
    """Raise if it has no value anywhere, or is not the slope of its potential."""
    trials = _trials(force, scales, dimensions)
    if force.potential is not None and not force.is_random:
        _compare_with_potential(force, trials, scales, dimensions)


def _trials(force: "Force", scales: Scales, dimensions: int) -> list[Trial]:
    """The first set of them in which the force is finite somewhere."""
    law = force.law(scales, dimensions)
    for along, t in ((_PLACES, 1.0), (_FARTHER, 0.0)):
        places = [as_vector((x, 0.6 * x, -0.3 * x)[:dimensions]) for x in along]
        trials = [(place, t, law.force(place, ZERO, t, law.parameters)) for place in places]
        if any(np.isfinite(value).all() for _, _, value in trials):
            return trials
    place = (_PLACES[0], 0.0, 0.0)
    if reason := force.failure("function", scales, dimensions, place):
        found = f"fails ({reason})"
    else:
        found = f"returns {law.force(place, ZERO, 0.0, law.parameters)[0]}"
    raise ValueError(
        f"{force!r} {found} at x = {place[0] * scales.length:.3g} m; "
        "make it finite where the particle moves"
    )


def _compare_with_potential(
    force: "Force", trials: list[Trial], scales: Scales, dimensions: int
) -> None:
    energy, parameters = force.energy_law(scales, dimensions)
    for place, t, value in trials:
        for axis in range(dimensions):
            steps = np.outer([-_STEP, 0, _STEP], np.eye(3)[axis])
            heights = [energy(tuple(place + step), ZERO, t, parameters) for step in steps]
            if not np.isfinite(heights).all():
                continue
            # At a kink the force may be either slope, or anything between them.
            slopes = -np.diff(heights) / _STEP
            spare = _AGREEMENT * abs(slopes).max() + _ROUNDING * max(abs(heights[1]), 1)
            if value[axis] < slopes.min() - spare or value[axis] > slopes.max() + spare:
                raise ValueError(
                    f"potential does not belong to {force!r}: at x = "
                    f"{place[0] * scales.length:.3g} m, −dV/d{'xyz'[axis]} is "
                    f"{slopes.mean() * scales.force:.4g} N and the force "
                    f"{value[axis] * scales.force:.4g} N; give the potential of this force alone, "
                    "in J, without the spring's"
                )
