"""What is measured along each stepped path: its energy error, its frequency and its escape."""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, add, dot, scale, shift

# Vectors in a flat array of rows, each row with one value for every lane.

Index = int | np.uint64


@inline
def place(row: int, lane: Index, lanes: int) -> np.uint64:
    """Unsigned, which spares Numba's test for negative indices: that stops vectorisation."""
    return np.uint64(row * lanes) + np.uint64(lane)


@inline
def load(state: np.ndarray, row: int, lane: Index, lanes: int, dimensions: int) -> Vector:
    """The vector that starts at `row`."""
    y = state[place(row + 1, lane, lanes)] if dimensions > 1 else 0.0
    z = state[place(row + 2, lane, lanes)] if dimensions > 2 else 0.0
    return state[place(row, lane, lanes)], y, z


@inline
def store(state: np.ndarray, row: int, lane: Index, lanes: int, dimensions: int, a: Vector) -> None:
    """The inverse of `load`."""
    state[place(row, lane, lanes)] = a[0]
    if dimensions > 1:
        state[place(row + 1, lane, lanes)] = a[1]
    if dimensions > 2:
        state[place(row + 2, lane, lanes)] = a[2]


class Layout(NamedTuple):
    """Where one kernel keeps the parts of a particle's state that its integrator sets."""

    position: int  # the first of three rows
    velocity: int
    clock: int  # the time reached; below 0 before the start
    rows: int


# The energy that the steps have made or lost, measured along each particle's own path.
#
# An integrator adds its estimate for each step, with its sign. The errors of a motion that the
# steps resolve then cancel, and those of a badly met wall or kick remain.
#
# A force need not have a potential, so the energy with which the sum is compared is ⅔⟨v⁴⟩/⟨v²⟩.
# That is the energy of a harmonic motion, and unlike ⟨v²⟩ it takes no account of times spent at
# rest.
#
# The sums take `DEFECT_ROWS` rows of a kernel's state, from the row `first` on. All start at zero.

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


# A particle's status: whether it has left the band, has had too coarse steps, or has escaped.
#
# Its frequency is watched by a regression of the force on the position. That keeps its sums in
# `WATCHDOG_ROWS` rows of a kernel's state, from the row `first` on.

_SUM_X, _SUM_F, _SUM_XX, _SUM_XF, _WEIGHT = 0, 3, 6, 7, 8
_WINDOWS, _WINDOWS_OUTSIDE, _LAST_OUTSIDE, _FATE = 9, 10, 11, 12
WATCHDOG_ROWS = 13
# The row _FATE holds the sum of these. The first is kept only from an escape or an older release.
_TOO_COARSE, _ESCAPED = 1.0, 2.0

OUTSIDE_BAND, STEP_TOO_COARSE, BEYOND_FENCE = 2, 4, 8  # the bits of a verdict

# It regresses for WATCHED periods in every WATCH_CYCLE, which costs a few percent of the time.
WATCHED, WATCH_CYCLE = 2, 32
_OFTEN = 10.0  # one window in so many; rarer visits outside the band are the energy's tail
_STILL = 1e-12  # of the mean square; a smaller spread is rounding


class Fence(NamedTuple):
    """The sphere beyond which a particle has escaped, if it can climb the rest of the potential.

    At the distance r, that rest is at most ``depth * (radius / r)**exponent``.
    """

    radius: float = math.inf  # infinite if there is no way out
    depth: float = 0.0
    exponent: float = 0.0
    axes: Vector = (1.0, 1.0, 1.0)  # 0 for an axis that leads nowhere


class Limits(NamedTuple):
    """The bounds beyond which a particle's motion is in doubt, or has escaped."""

    below_band: float  # the stiffness that the forces add
    above_band: float
    defect: float  # of the energy, relative to it
    damping: float  # the rate at which an error in the energy is forgotten
    centre: Vector
    fence: Fence


@inline
def watch(state: np.ndarray, first: int, lane: Index, lanes: int, x: Vector, force: Vector) -> None:
    """Add a sample to the regression."""
    at = place(first, lane, lanes)
    store(state, _SUM_X, at, lanes, 3, add(load(state, _SUM_X, at, lanes, 3), x))
    store(state, _SUM_F, at, lanes, 3, add(load(state, _SUM_F, at, lanes, 3), force))
    state[place(_SUM_XX, at, lanes)] += dot(x, x)
    state[place(_SUM_XF, at, lanes)] += dot(x, force)
    state[place(_WEIGHT, at, lanes)] += 1.0


@inline
def judge(state: np.ndarray, first: int, lane: int, lanes: int, limits: Limits) -> None:
    """End a regression, if one is open: its slope is the stiffness that the force adds."""
    at = first * lanes + lane
    weight = state[_WEIGHT * lanes + at]
    if weight == 0.0:
        return
    mean = scale(1 / weight, load(state, _SUM_X, at, lanes, 3))
    square = state[_SUM_XX * lanes + at]
    spread = square - weight * dot(mean, mean)
    slope = dot(mean, load(state, _SUM_F, at, lanes, 3)) - state[_SUM_XF * lanes + at]
    if spread > _STILL * square:  # else the particle stands still
        outside = 0.0 if limits.below_band <= slope / spread <= limits.above_band else 1.0
        state[_WINDOWS * lanes + at] += 1.0
        state[_WINDOWS_OUTSIDE * lanes + at] += outside
        state[_LAST_OUTSIDE * lanes + at] = outside
    for row in range(_SUM_X, _WEIGHT + 1):
        state[row * lanes + at] = 0.0


@inline
def is_beyond_fence(x: Vector, limits: Limits) -> bool:
    """Return True if a particle at `x` may have escaped; `is_unbound` then decides."""
    away = shift(x, -1.0, limits.centre)
    return dot(away, away) > limits.fence.radius**2


@inline
def is_unbound(x: Vector, v: Vector, limits: Limits) -> bool:
    """Return True if a particle is beyond the fence along open axes, and too fast to come back."""
    fence, way = limits.fence, shift(x, -1.0, limits.centre)
    away = (way[0] * fence.axes[0], way[1] * fence.axes[1], way[2] * fence.axes[2])
    distance = math.sqrt(dot(away, away))
    if distance <= fence.radius:
        return False
    left_to_climb = fence.depth * (fence.radius / distance) ** fence.exponent
    return not dot(away, v) / distance < math.sqrt(2 * left_to_climb)


@inline
def note_escape(state: np.ndarray, first: int, lane: int, lanes: int, is_coarse: bool) -> None:
    """Keep an escape for all later verdicts, and whether the steps' error may have caused it."""
    fate = (first + _FATE) * lanes + lane
    if state[fate] < _ESCAPED:
        state[fate] = _ESCAPED + _TOO_COARSE * is_coarse


@inline
def verdict(state: np.ndarray, first: int, lane: Index, lanes: int, is_coarse: bool) -> int:
    """Return the status bits of a particle, given whether its steps are now too coarse."""
    at = place(first, lane, lanes)
    fate, windows = state[place(_FATE, at, lanes)], state[place(_WINDOWS, at, lanes)]
    often = _OFTEN * state[place(_WINDOWS_OUTSIDE, at, lanes)] > windows
    outside = often | (state[place(_LAST_OUTSIDE, at, lanes)] > 0.0)
    if fate >= _ESCAPED:
        return BEYOND_FENCE + STEP_TOO_COARSE * (fate > _ESCAPED)
    return OUTSIDE_BAND * outside + STEP_TOO_COARSE * (is_coarse | (fate > 0.0))
