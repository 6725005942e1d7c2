"""What a stepped particle carries along, and the watch on its frequency.

A state is a flat array of rows, each with one value for every lane. Archives store it to resume
from, so a change of layout is a change of their format.
"""

import numpy as np

from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, add, dot, scale

POSITION, VELOCITY = 0, 3
MEMORY = 6  # three rows for the integrator's own use
_SUM_X, _SUM_F, _SUM_XX, _SUM_XF, _WEIGHT = 9, 12, 15, 16, 17
_WINDOWS, _WINDOWS_OUTSIDE, _LAST_OUTSIDE, _TOO_COARSE = 18, 19, 20, 21
CLOCK = 22
STATE_ROWS = 23

# Bits of the `status` variable.
DIVERGED, LEFT_BAND, COARSE_STEP = 1, 2, 4

# The force is regressed on the position for WATCHED periods in every WATCH_CYCLE.
WATCHED, WATCH_CYCLE = 2, 32

# Extra stiffness at which the motion leaves the band below and above, and outruns the step.
Limits = tuple[float, float, float]


@inline
def load(state: np.ndarray, row: int, lane: int, lanes: int, dimensions: int) -> Vector:
    """The vector that starts at `row`."""
    at = row * lanes + lane
    y = state[at + lanes] if dimensions > 1 else 0.0
    return state[at], y, state[at + 2 * lanes] if dimensions > 2 else 0.0


@inline
def store(state: np.ndarray, row: int, lane: int, lanes: int, dimensions: int, a: Vector) -> None:
    """The inverse of `load`."""
    at = row * lanes + lane
    state[at] = a[0]
    if dimensions > 1:
        state[at + lanes] = a[1]
    if dimensions > 2:
        state[at + 2 * lanes] = a[2]


@inline
def watch(state: np.ndarray, lane: int, lanes: int, x: Vector, force: Vector) -> None:
    """Add a sample to the regression of the force on the position."""
    store(state, _SUM_X, lane, lanes, 3, add(load(state, _SUM_X, lane, lanes, 3), x))
    store(state, _SUM_F, lane, lanes, 3, add(load(state, _SUM_F, lane, lanes, 3), force))
    state[_SUM_XX * lanes + lane] += dot(x, x)
    state[_SUM_XF * lanes + lane] += dot(x, force)
    state[_WEIGHT * lanes + lane] += 1.0


@inline
def judge(state: np.ndarray, lane: int, lanes: int, limits: Limits) -> None:
    """End a regression, if one is open: its slope is the stiffness that the force adds."""
    weight = state[_WEIGHT * lanes + lane]
    if weight == 0.0:
        return
    mean = scale(1 / weight, load(state, _SUM_X, lane, lanes, 3))
    square = state[_SUM_XX * lanes + lane]
    spread = square - weight * dot(mean, mean)
    slope = dot(mean, load(state, _SUM_F, lane, lanes, 3)) - state[_SUM_XF * lanes + lane]
    if spread > 1e-12 * square:  # else the particle stands still
        outside = 0.0 if limits[0] <= slope / spread <= limits[1] else 1.0
        state[_WINDOWS * lanes + lane] += 1.0
        state[_WINDOWS_OUTSIDE * lanes + lane] += outside
        state[_LAST_OUTSIDE * lanes + lane] = outside
        if slope / spread > limits[2]:
            state[_TOO_COARSE * lanes + lane] = 1.0
    for row in range(_SUM_X, _WEIGHT + 1):
        state[row * lanes + lane] = 0.0


@inline
def status(state: np.ndarray, lane: int, lanes: int) -> int:
    """LEFT_BAND if the motion is outside the band or was a tenth of the time; COARSE_STEP."""
    often = 10.0 * state[_WINDOWS_OUTSIDE * lanes + lane] > state[_WINDOWS * lanes + lane]
    outside = often or state[_LAST_OUTSIDE * lanes + lane] > 0.0
    return LEFT_BAND * outside + COARSE_STEP * (state[_TOO_COARSE * lanes + lane] > 0.0)
