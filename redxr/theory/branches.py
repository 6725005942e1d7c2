"""The families of closed orbits in a one-dimensional well, in natural units."""

from typing import NamedTuple

import numpy as np

from redxr.systems.results import NotCoveredError
from redxr.theory.extent import Survey
from redxr.theory.wells import Well, rounding

_RIPPLE = 1e-6  # of the typical energy: a lower barrier is a spline's ripple, and parts nothing
_MOST_BRANCHES = 127  # of 64 basins
_ZOOMS, _ZOOM_POINTS = 8, 41  # each narrows an extremum's place twentyfold, even at a kink


class Branch(NamedTuple):
    """The orbits round one basin, or round all those of two other branches.

    Attributes
    ----------
    x, values : numpy.ndarray
        The potential between the barriers that enclose the branch.
    low, high : float
        Its energies: from the basin's bottom or a separatrix, to the next separatrix or the brim.
    parent : int or None
        The index of the branch into which it opens at `high`.
    """

    x: np.ndarray
    values: np.ndarray
    low: float
    high: float
    parent: int | None

    @property
    def is_basin(self) -> bool:
        """Whether its smallest orbit is a point."""
        return self.low <= self.values.min()


def branches_of(survey: Survey, typical: float) -> list[Branch]:
    """Each after its parent. `typical` is the size of the energies above the bottom."""
    well, (x,) = survey.well, survey.axes
    first, last = np.flatnonzero(survey.values < well.brim)[[0, -1]]
    kept = slice(max(first - 1, 0), last + 2)
    branches: list[Branch] = []
    pending: list[tuple[np.ndarray, np.ndarray, float, int | None]]
    pending = [(x[kept], survey.values[kept], well.brim, None)]
    while pending:
        if len(branches) == _MOST_BRANCHES:
            raise NotCoveredError("the potential has over 64 basins; give a smoother one")
        x, values, high, parent = pending.pop()
        sides = np.minimum.accumulate(values), np.minimum.accumulate(values[::-1])[::-1]
        raised = values - np.maximum(*sides) > _RIPPLE * typical + rounding(values, [x])
        if not raised.any():
            x, values, index = _with_extremum(well, x, values, int(values.argmin()), 1)
            branches.append(Branch(x, values, values[index], high, parent))
            continue
        index = int(np.where(raised, values, -np.inf).argmax())
        if values[index] >= well.brim:
            raise NotCoveredError(
                "the potential's basins are joined only over its rim, so their shares depend on "
                "the start; give one basin, or a barrier that is lower than the outer walls"
            )
        x, values, index = _with_extremum(well, x, values, index, -1)
        low = min(values[index], high)  # equal barriers differ by rounding
        halves = slice(index + 1), slice(index, None)
        pending += [(x[half], values[half], low, len(branches)) for half in halves]
        branches.append(Branch(x, values, low, high, parent))
    return branches


def _with_extremum(
    well: Well, x: np.ndarray, values: np.ndarray, index: int, sign: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The samples with the one at `index` moved to the minimum of `sign` × potential next to it."""
    x, values, ends = x.copy(), values.copy(), x[[index - 1, index + 1]]
    for _ in range(_ZOOMS):
        places = np.linspace(ends[0], ends[1], _ZOOM_POINTS)
        found = well.potential(places)
        best = 1 + (sign * found[1:-1]).argmin()
        ends = places[[best - 1, best + 1]]
        if sign * found[best] < sign * values[index]:
            x[index], values[index] = places[best], found[best]
    return x, values, index
