"""Up to when a force has values, as one that reads a table of times has not for ever."""

import math
from collections.abc import Sequence

import numpy as np

from redxr.forces.kernels import Law
from redxr.kernels.vectors import ZERO

_PLACES = [(x, 0.6 * x, -0.3 * x) for x in (0.0, 0.4, -0.4, 3.0, -3.0, 20.0, -20.0)]
_NEVER = 1e11  # later than any run's end
_SPARE = 1e-5  # radiation reaction looks a little ahead


def last_time(laws: Sequence[Law]) -> float:
    """Infinite if they have values at all times, or never."""
    return min((_last_time(law) for law in laws if law.uses_time), default=math.inf)


def _last_time(law: Law) -> float:
    def is_known(t: float) -> bool:
        return any(not np.isnan(law.force(x, ZERO, t, law.parameters)).any() for x in _PLACES)

    if law.cacheable or is_known(_NEVER) or not is_known(0.0):  # only a user's force ends
        return math.inf
    early, late = 0.0, _NEVER
    while late - early > _SPARE * max(early, 1.0):
        middle = (early + late) / 2
        early, late = (middle, late) if is_known(middle) else (early, middle)
    return max(early - _SPARE, 0.0)
