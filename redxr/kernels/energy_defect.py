"""The energy that the steps have made or lost, measured along each particle's own path.

An integrator adds its estimate for each step, with its sign. The errors of a motion that the steps
resolve then cancel, and those of a badly met wall or kick remain.

A force need not have a potential, so the energy with which the sum is compared is ⅔⟨v⁴⟩/⟨v²⟩. That
is the energy of a harmonic motion, and unlike ⟨v²⟩ it takes no account of times spent at rest.

The sums take `DEFECT_ROWS` rows of a kernel's state, from the row `first` on. All start at zero.
"""

import numpy as np

from redxr.kernels.compilation import inline
from redxr.kernels.rows import Index, place
from redxr.kernels.vectors import Vector, dot

_DEFECT, _LARGEST, _SUM_V2, _SUM_V4, _ALLOWANCE = range(5)
DEFECT_ROWS = 5

_AT_REST = 1e-8  # ħω₀; the far tail of a pulse is never resolved, and gives less than this


@inline
def add_defect(state: np.ndarray, first: int, lane: Index, lanes: int, defect: float) -> None:
    """Add the energy `defect` of one step."""
    state[place(first + _DEFECT, lane, lanes)] += defect


@inline
def add_motion(
    state: np.ndarray,
    first: int,
    lane: Index,
    lanes: int,
    v: Vector,
    bias: float,
    span: float,
    damping: float,
) -> None:
    """Add a velocity, and a power by which the estimates may be biased, for a `span` of time.

    All sums then fade at the rate `damping`, as the particle forgets an error in its energy.
    """
    at, square, kept = place(first, lane, lanes), dot(v, v), 1 / (1 + damping * span)
    defect, largest = state[place(_DEFECT, at, lanes)], state[place(_LARGEST, at, lanes)]
    state[place(_DEFECT, at, lanes)] = kept * defect
    state[place(_LARGEST, at, lanes)] = kept * max(largest, abs(defect))
    _add_and_fade(state, place(_SUM_V2, at, lanes), span * square, kept)
    _add_and_fade(state, place(_SUM_V4, at, lanes), span * square * square, kept)
    _add_and_fade(state, place(_ALLOWANCE, at, lanes), span * bias, kept)


@inline
def _add_and_fade(state: np.ndarray, index: np.uint64, value: float, kept: float) -> None:
    state[index] = kept * (state[index] + value)


@inline
def defect_exceeds(
    state: np.ndarray, first: int, lane: Index, lanes: int, present: float, share: float
) -> bool:
    """Return True if the defect has been over this `share` of the energy.

    The `present` energy counts if it is larger, as the sums lag behind a motion that grows.
    """
    at = place(first, lane, lanes)
    defect = max(state[place(_LARGEST, at, lanes)], abs(state[place(_DEFECT, at, lanes)]))
    defect -= state[place(_ALLOWANCE, at, lanes)]
    squares, fourth_powers = state[place(_SUM_V2, at, lanes)], state[place(_SUM_V4, at, lanes)]
    over_usual = defect * squares >= share * 2 / 3 * fourth_powers
    return over_usual & (defect > share * max(present, _AT_REST))
