"""What is measured along each stepped path: its energy error, its frequency and its escape.

They serve one particle in Numba, and packs in traced functions, so most have no branches.

A kernel's state is a flat array of rows, each row with one value for every lane. Each monitor keeps
its sums in some of these rows, from the row `first` on. All start at zero.

The energy defect is the energy that the steps have made or lost along a particle's own path. An
integrator adds its estimate for each step, with its sign. The errors of a motion that the steps
resolve then cancel, and those of a badly met wall or kick remain. A force need not have a
potential, so the energy with which the sum is compared is ⅔⟨v⁴⟩/⟨v²⟩. That is the energy of a
harmonic motion, and unlike ⟨v²⟩ it takes no account of times spent at rest.

The watchdog finds a particle's frequency by a linear regression of the force on the position, and
so tells if the particle has left the field's band. Its rows also record how it ended.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, add, dot, scale, shift

Index = int | np.uint64

# The bits of a particle's status.
OUTSIDE_BAND = 2
STEP_TOO_COARSE = 4
BEYOND_ESCAPE_RADIUS = 8

# The rows of the energy defect.
_DEFECT = 0
_LARGEST = 1  # the largest size that the defect has had
_SUM_V2 = 2  # ∫v² dt
_SUM_V4 = 3  # ∫v⁴ dt
_ALLOWANCE = 4  # the bound on how much of the defect is the estimate's own bias
DEFECT_ROWS = 5

_AT_REST = 1e-8  # ħω₀; the far tail of a pulse is never resolved, and gives less than this

# The rows of the watchdog. The first nine are the sums of the regression in one window of time.
_SUM_X = 0  # three rows
_SUM_F = 3  # three rows
_SUM_XX = 6
_SUM_XF = 7
_WEIGHT = 8  # the number of samples
_WINDOWS = 9  # the number of finished windows
_WINDOWS_OUTSIDE = 10  # the number of those in which the frequency was outside the band
_LAST_OUTSIDE = 11  # 1 if it was in the last one
# After an escape, the sum of those of `_TOO_COARSE` and `_ESCAPED` that apply. After any other end,
# the particle's last status, which is larger.
FATE = 12
WATCHDOG_ROWS = 13

_TOO_COARSE = 1.0  # kept only from an escape or an older release
_ESCAPED = 2.0

# The regression runs for 2 periods in every 32, which costs a few percent of the time.
WATCHED_PERIODS = 2
WATCH_CYCLE = 32
# More than one window in so many outside the band is flagged; rarer visits are the energy's tail.
_ONE_WINDOW_IN = 10.0
_LEAST_VARIANCE = 1e-12  # of x, over its mean square; less is rounding


class Layout(NamedTuple):
    """The rows where a kernel keeps the parts of a particle's state that its integrator sets."""

    position: int  # the first of three rows
    velocity: int
    fate: int
    clock: int  # the time reached; below 0 before the start
    event_time: int  # once the particle has ended
    rows: int


class EscapeBoundary(NamedTuple):
    """The sphere beyond which a particle has escaped, if it can climb the rest of the potential.

    At the distance r, that rest is at most ``depth * (radius / r)**exponent``.
    """

    radius: float = math.inf  # infinite if there is no way out
    depth: float = 0.0
    exponent: float = 0.0
    axes: Vector = (1.0, 1.0, 1.0)  # 0 for an axis that leads nowhere


class Limits(NamedTuple):
    """The bounds beyond which a particle's motion is warned of, or has escaped."""

    below_band: float  # the stiffness that the forces may add, before the frequency leaves the band
    above_band: float
    defect: float  # of the energy, relative to it
    damping: float  # the rate at which an error in the energy is forgotten
    centre: Vector
    escape: EscapeBoundary
    start_time: float = 0.0  # no event is sought before it
    until: int = 0  # the address of that function's record, if there is one

    @property
    def can_end(self) -> bool:
        """True if a particle can escape or be stopped."""
        return bool(self.until) or self.escape.radius < math.inf


@inline
def lane_index(row: int, lane: Index, lanes: int) -> np.uint64:
    """Return the index of a lane's value in this `row` of the flat state.

    It is unsigned, which spares Numba's test for negative indices: that stops vectorisation.
    """
    return np.uint64(row * lanes) + np.uint64(lane)


@inline
def load(state: np.ndarray, row: int, lane: Index, lanes: int, dimensions: int) -> Vector:
    """Return a lane's vector from this `row` on, with zeros beyond its `dimensions`."""
    y = state[lane_index(row + 1, lane, lanes)] if dimensions > 1 else 0.0
    z = state[lane_index(row + 2, lane, lanes)] if dimensions > 2 else 0.0
    return state[lane_index(row, lane, lanes)], y, z


@inline
def store(state: np.ndarray, row: int, lane: Index, lanes: int, dimensions: int, a: Vector) -> None:
    """Write the first `dimensions` parts of the vector `a` into a lane, from this `row` on."""
    state[lane_index(row, lane, lanes)] = a[0]
    if dimensions > 1:
        state[lane_index(row + 1, lane, lanes)] = a[1]
    if dimensions > 2:
        state[lane_index(row + 2, lane, lanes)] = a[2]


@inline
def add_defect(state: np.ndarray, first: int, lane: Index, lanes: int, defect: float) -> None:
    """Add the energy `defect` of one step."""
    state[lane_index(first + _DEFECT, lane, lanes)] += defect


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
    at = lane_index(first, lane, lanes)
    square = dot(v, v)
    decay = 1 / (1 + damping * span)
    defect = state[lane_index(_DEFECT, at, lanes)]
    largest = state[lane_index(_LARGEST, at, lanes)]
    state[lane_index(_DEFECT, at, lanes)] = decay * defect
    state[lane_index(_LARGEST, at, lanes)] = decay * np.maximum(largest, abs(defect))
    _add_and_fade(state, lane_index(_SUM_V2, at, lanes), span * square, decay)
    _add_and_fade(state, lane_index(_SUM_V4, at, lanes), span * square * square, decay)
    _add_and_fade(state, lane_index(_ALLOWANCE, at, lanes), span * bias, decay)


@inline
def _add_and_fade(state: np.ndarray, index: np.uint64, value: float, decay: float) -> None:
    """Add `value` to one of the sums, and multiply that by `decay`."""
    state[index] = decay * (state[index] + value)


@inline
def defect_exceeds(
    state: np.ndarray, first: int, lane: Index, lanes: int, present: float, share: float
) -> bool:
    """Return True if the defect has been over this `share` of the energy.

    The `present` energy counts if it is larger, as the sums lag behind a motion that grows.
    """
    at = lane_index(first, lane, lanes)
    largest, latest = state[lane_index(_LARGEST, at, lanes)], state[lane_index(_DEFECT, at, lanes)]
    defect = np.maximum(largest, abs(latest)) - state[lane_index(_ALLOWANCE, at, lanes)]
    squares, fourth_powers = (
        state[lane_index(_SUM_V2, at, lanes)],
        state[lane_index(_SUM_V4, at, lanes)],
    )
    over_usual = defect * squares >= share * 2 / 3 * fourth_powers
    return over_usual & (defect > share * np.maximum(present, _AT_REST))


@inline
def add_to_regression(
    state: np.ndarray, first: int, lane: Index, lanes: int, x: Vector, force: Vector
) -> None:
    """Add a sample of the position and the force to the regression."""
    at = lane_index(first, lane, lanes)
    store(state, _SUM_X, at, lanes, 3, add(load(state, _SUM_X, at, lanes, 3), x))
    store(state, _SUM_F, at, lanes, 3, add(load(state, _SUM_F, at, lanes, 3), force))
    state[lane_index(_SUM_XX, at, lanes)] += dot(x, x)
    state[lane_index(_SUM_XF, at, lanes)] += dot(x, force)
    state[lane_index(_WEIGHT, at, lanes)] += 1.0


@inline
def end_regression(state: np.ndarray, first: int, lane: int, lanes: int, limits: Limits) -> None:
    """End a regression, whose slope is the stiffness that the force adds."""
    at = lane_index(first, lane, lanes)
    weight, square = state[lane_index(_WEIGHT, at, lanes)], state[lane_index(_SUM_XX, at, lanes)]
    mean = scale(1 / weight, load(state, _SUM_X, at, lanes, 3))
    variance = square - weight * dot(mean, mean)
    force = load(state, _SUM_F, at, lanes, 3)
    slope = (dot(mean, force) - state[lane_index(_SUM_XF, at, lanes)]) / variance
    counts = 1.0 * (variance > _LEAST_VARIANCE * square)  # not if the particle stands still
    outside = 1.0 - ((limits.below_band <= slope) & (slope <= limits.above_band))
    last = lane_index(_LAST_OUTSIDE, at, lanes)
    state[lane_index(_WINDOWS, at, lanes)] += counts
    state[lane_index(_WINDOWS_OUTSIDE, at, lanes)] += counts * outside
    state[last] += counts * (outside - state[last])
    for row in range(_SUM_X, _WEIGHT + 1):
        state[lane_index(row, at, lanes)] = 0.0


@inline
def is_beyond_escape_radius(x: Vector, limits: Limits) -> bool:
    """Return True if a particle at `x` may have escaped; `is_unbound` then decides."""
    away = shift(x, -1.0, limits.centre)
    return dot(away, away) > limits.escape.radius * limits.escape.radius


@inline
def is_unbound(x: Vector, v: Vector, limits: Limits) -> bool:
    """Return True if a particle is past the escape radius on open axes, too fast to come back."""
    escape = limits.escape
    offset = shift(x, -1.0, limits.centre)
    away = (offset[0] * escape.axes[0], offset[1] * escape.axes[1], offset[2] * escape.axes[2])
    distance = math.sqrt(dot(away, away))
    if distance <= escape.radius:
        return False
    left_to_climb = escape.depth * (escape.radius / distance) ** escape.exponent
    return not dot(away, v) / distance < math.sqrt(2 * left_to_climb)


@inline
def fate_after(event: int, status: int) -> float:
    """Return the fate of a particle that had this `status` when it met the `event`, a bit of it.

    It keeps the warnings, as what they report may have caused the event. But a particle that
    escapes always leaves the band.
    """
    if event == BEYOND_ESCAPE_RADIUS:
        return _ESCAPED + _TOO_COARSE * (status & STEP_TOO_COARSE > 0)
    return float(event + status)


@inline
def has_ended(fate: Any) -> Any:
    """Return True if a particle of this `fate`, or each of an array, has met an event."""
    return fate >= _ESCAPED


def last_status(fate: np.ndarray) -> np.ndarray:
    """Return the status that particles keep once they have ended with this `fate`."""
    escaped = BEYOND_ESCAPE_RADIUS + STEP_TOO_COARSE * (fate > _ESCAPED)
    return np.where(fate > _ESCAPED + _TOO_COARSE, fate, escaped).astype(np.uint8)


@inline
def particle_status(state: np.ndarray, first: int, lane: Index, lanes: int, is_coarse: bool) -> int:
    """Return the status of a particle that moves on, given whether its steps are too coarse."""
    at = lane_index(first, lane, lanes)
    fate = state[lane_index(FATE, at, lanes)]
    windows = state[lane_index(_WINDOWS, at, lanes)]
    often = _ONE_WINDOW_IN * state[lane_index(_WINDOWS_OUTSIDE, at, lanes)] > windows
    outside = often | (state[lane_index(_LAST_OUTSIDE, at, lanes)] > 0.0)
    return OUTSIDE_BAND * outside + STEP_TOO_COARSE * (is_coarse | (fate > 0.0))
