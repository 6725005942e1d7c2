"""Runge–Kutta methods for one particle: Cash and Karp's in the field, and the classical without.

The first is the adaptive pair of orders 5 and 4 of J. R. Cash and A. H. Karp, ACM Trans. Math.
Softw. 16, 201 (1990). It sums the field's modes at every stage.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from redxr.forces.kernels import Constants, Forces, damped_linear_force, linear_force
from redxr.kernels.compilation import inline, kernel, reduction
from redxr.kernels.vectors import (
    TURNS_PER_RADIAN,
    ZERO,
    Vector,
    add,
    confine,
    cross,
    dot,
    shift,
    sincos_turns,
)
from redxr.systems.oscillator.kernels.events import Step, first_event
from redxr.systems.oscillator.kernels.monitors import (
    DEFECT_ROWS,
    FATE,
    WATCH_CYCLE,
    WATCHDOG_ROWS,
    WATCHED_PERIODS,
    Layout,
    Limits,
    add_defect,
    add_motion,
    add_to_regression,
    defect_exceeds,
    end_regression,
    fate_after,
    is_beyond_escape_radius,
    load,
    particle_status,
    store,
)

# The rows of the state, as archives store them; two after NEXT_STEP are unused. Those of redxr 0.1
# and 0.2 end with the clock.
POSITION = 0
VELOCITY = 3
NEXT_STEP = 6
WATCHDOG = 9
CLOCK = WATCHDOG + WATCHDOG_ROWS
DEFECT = CLOCK + 1
EVENT_TIME = DEFECT + DEFECT_ROWS
LAYOUT = Layout(POSITION, VELOCITY, WATCHDOG + FATE, CLOCK, EVENT_TIME, rows=EVENT_TIME + 1)

# Cash and Karp's Butcher tableau: the nodes c, the matrix a, the fifth order's weights b, and their
# difference from the fourth order's.
_NODES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_STAGE_MATRIX = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
    ]
)
_FIFTH_ORDER_WEIGHTS = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_ERROR_WEIGHTS = _FIFTH_ORDER_WEIGHTS - np.array(
    [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4]
)

# The embedded pair's difference in energy, over the fifth-order step's own error, on a spring.
_OVERESTIMATE = 2.8
_SMALLEST_STEP = 1e-11  # of the longest; a particle that needs less is running away
# The usual control: aim at 0.9 of the tolerance, and change a step by 5 or 0.1 at the most.
_SAFETY = 0.9
_MOST_GROWTH = 5.0
_MOST_SHRINKING = 0.1

# The classical method of fourth order. The fifth node is only read after the last stage.
_RK4_NODES = np.array([0, 1 / 2, 1 / 2, 1, 0])
_RK4_WEIGHTS = np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])


class Modes(NamedTuple):
    """One particle's field: E = Re Σ phasor · exp(2πi (wave·r − frequency·t))."""

    frequency: np.ndarray  # (wave vectors)
    phasors: np.ndarray  # (axis, real or imaginary, wave vectors); three axes if `wave` is used
    wave: np.ndarray  # (3, wave vectors); empty under the dipole approximation


@reduction
def _dipole_field(modes: Modes, t: float, dimensions: int) -> Vector:
    """Return the electric field at the time `t`, in the dipole approximation."""
    c = modes.phasors
    frequency = modes.frequency
    x = y = z = 0.0
    for j in range(frequency.size):
        sine, cosine = sincos_turns(frequency[j] * t)
        x += c[0, 0, j] * cosine + c[0, 1, j] * sine
        if dimensions > 1:
            y += c[1, 0, j] * cosine + c[1, 1, j] * sine
        if dimensions > 2:
            z += c[2, 0, j] * cosine + c[2, 1, j] * sine
    return x, y, z


@reduction
def _local_fields(modes: Modes, r: Vector, t: float) -> tuple[Vector, Vector]:
    """Return E and B at `r`, in units in which the force is E + v × B."""
    c = modes.phasors
    frequency = modes.frequency
    wave = modes.wave
    ex = ey = ez = bx = by = bz = 0.0
    for j in range(frequency.size):
        k = (wave[0, j], wave[1, j], wave[2, j])
        sine, cosine = sincos_turns(frequency[j] * t - dot(k, r))
        e = (
            c[0, 0, j] * cosine + c[0, 1, j] * sine,
            c[1, 0, j] * cosine + c[1, 1, j] * sine,
            c[2, 0, j] * cosine + c[2, 1, j] * sine,
        )
        b = cross(k, e)
        inverse = 1 / frequency[j]
        ex, ey, ez = ex + e[0], ey + e[1], ez + e[2]
        bx, by, bz = bx + b[0] * inverse, by + b[1] * inverse, bz + b[2] * inverse
    return (ex, ey, ez), (bx, by, bz)


@inline
def _add_slopes(slopes: np.ndarray, weights: np.ndarray, h: float, x: Vector, v: Vector) -> Any:
    """Return x and v plus `h` times the weighted sum of the stages' slopes, six for each stage."""
    for stage in range(weights.size):
        x = shift(x, h * weights[stage], load(slopes, 6 * stage, 0, 1, 3))
        v = shift(v, h * weights[stage], load(slopes, 6 * stage + 3, 0, 1, 3))
    return x, v


@inline
def _ends(state: np.ndarray, step: Step, limits: Limits) -> bool:
    """Return True if the particle ends within this `step`, and record that in its `state`."""
    time, event = first_event(step, limits)
    if event:
        v = step.after[1]
        is_coarse = defect_exceeds(state, DEFECT, 0, 1, dot(v, v) / 2, limits.defect)
        status = particle_status(state, WATCHDOG, 0, 1, is_coarse)
        state[WATCHDOG + FATE], state[EVENT_TIME] = fate_after(event, status), time
    return event > 0


@cache
def path_kernel(forces: Forces) -> Any:
    """Return the Cash–Karp kernel that takes one particle through given times under `forces`."""
    dimensions = forces.dimensions
    binds = forces.binds
    total = forces.total
    restoring = forces.restoring

    @inline
    def fields(modes: Modes, x: Vector, t: float) -> tuple[Vector, Vector]:
        if modes.wave.size:
            return _local_fields(modes, x, t)
        return _dipole_field(modes, t, dimensions), ZERO

    @inline
    def acceleration(modes: Modes, x: Vector, v: Vector, t: float, constants: Constants) -> Vector:
        force = damped_linear_force(x, v, constants)
        electric, magnetic = fields(modes, x, t)
        force = add(add(force, total(x, v, t, constants)), add(electric, cross(v, magnetic)))
        return confine(force, dimensions)

    def advance_path(
        stops: np.ndarray,
        slots: np.ndarray,
        pause: float,
        modes: Modes,
        constants: Constants,
        limits: Limits,
        can_end: bool | None,
        tolerance: float,
        longest: float,
        state: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        """Take `state` through the times `stops`, with steps no longer than `longest`.

        A stop whose slot is 0 or more fills that sample of `out` (x or v or field, sample, axis)
        and of the status `flags`. The next step is negative after an event or a failure. No step
        begins from the time `pause` on. `can_end` is None if there are no events to compile.
        """
        x, v = load(state, POSITION, 0, 1, 3), load(state, VELOCITY, 0, 1, 3)
        t = max(state[CLOCK], 0.0)
        next_h = state[NEXT_STEP] if state[NEXT_STEP] else longest
        slopes = np.zeros(36)
        if can_end is not None and limits.until and next_h > 0 and t <= limits.start_time:
            still = (x, v, ZERO)
            if _ends(state, Step(still, still, 0.0, t), limits):
                next_h = -1.0
        for index in range(stops.size):
            stop = stops[index]
            before = np.nextafter(stop, -math.inf)  # a force may jump at the stop
            while t < min(stop, pause) and next_h > 0:
                h = min(next_h, stop - t)
                for stage in range(6):
                    stage_x, stage_v = _add_slopes(slopes, _STAGE_MATRIX[stage, :stage], h, x, v)
                    stage_t = min(t + _NODES[stage] * h, before)
                    force = acceleration(modes, stage_x, stage_v, stage_t, constants)
                    store(slopes, 6 * stage, 0, 1, 3, stage_v)
                    store(slopes, 6 * stage + 3, 0, 1, 3, force)
                dx, dv = _add_slopes(slopes, _ERROR_WEIGHTS, h, ZERO, ZERO)
                allowed = tolerance * (1 + math.sqrt(dot(x, x) + dot(v, v)))
                error = math.sqrt(dot(dx, dx) + dot(dv, dv)) / allowed
                if error <= 1:
                    start = (x, v, load(slopes, 3, 0, 1, 3))
                    x, v = _add_slopes(slopes, _FIFTH_ORDER_WEIGHTS, h, x, v)
                    t = stop if h == stop - t else t + h
                    # Stage 4 is at the end of the step. The energy changes by v·δv − a·δx.
                    defect = dot(v, dv) - dot(load(slopes, 6 * 4 + 3, 0, 1, 3), dx)
                    add_defect(state, DEFECT, 0, 1, defect / _OVERESTIMATE)
                    add_motion(state, DEFECT, 0, 1, v, 0.0, h, limits.damping)
                    if h == next_h:  # a step cut short by a stop says nothing of the next
                        next_h = min(longest, h * min(_MOST_GROWTH, _SAFETY * error**-0.2))
                    if can_end is not None and (limits.until or is_beyond_escape_radius(x, limits)):
                        # Stage 4 errs too much for the path within the step.
                        end = (x, v, acceleration(modes, x, v, min(t, before), constants))
                        if _ends(state, Step(start, end, h, t), limits):
                            next_h = -1.0
                            break
                    if binds and t * TURNS_PER_RADIAN % WATCH_CYCLE < WATCHED_PERIODS:
                        add_to_regression(state, WATCHDOG, 0, 1, x, restoring(x, v, t, constants))
                    elif binds:
                        end_regression(state, WATCHDOG, 0, 1, limits)
                else:
                    factor = _SAFETY * error**-0.25
                    next_h = h * (factor if factor > _MOST_SHRINKING else _MOST_SHRINKING)
                if next_h < max(_SMALLEST_STEP * longest, 1e-15 * t):
                    x = (math.nan, math.nan, math.nan)
                    next_h = -1.0
            if slots[index] >= 0:
                vectors = (x, v, fields(modes, x, stop)[0] if out.shape[0] == 3 else ZERO)
                is_coarse = defect_exceeds(state, DEFECT, 0, 1, dot(v, v) / 2, limits.defect)
                flags[slots[index]] = particle_status(state, WATCHDOG, 0, 1, is_coarse)
                for variable in range(out.shape[0]):
                    for axis in range(dimensions):
                        out[variable, slots[index], axis] = vectors[variable][axis]
        store(state, POSITION, 0, 1, 3, x)
        store(state, VELOCITY, 0, 1, 3, v)
        state[NEXT_STEP] = next_h
        state[CLOCK] = t

    return kernel(advance_path, forces.variant)


@cache
def orbit_kernel(forces: Forces) -> Any:
    """Return the kernel that follows orbits under `forces` without a field, by Runge–Kutta 4.

    It fills `out`, which is over (orbit, x or v or acceleration, axis, step).
    """
    dimensions = forces.dimensions
    total = forces.total

    def follow_orbits(
        starts: np.ndarray,  # (orbit, x… v… t step), with three axes each
        clock_rate: float,  # 1, or 0 to hold the time that the forces see
        latest: float,  # the time at which that clock stops
        push: Vector,  # a further constant force
        constants: Constants,
        out: np.ndarray,
    ) -> None:
        for orbit in range(out.shape[0]):
            row = starts[orbit]
            x = (row[0], row[1], row[2])
            v = (row[3], row[4], row[5])
            t = row[6]
            h = row[7]
            for step in range(out.shape[3]):
                stage_x = x
                stage_v = v
                dx = ZERO
                dv = ZERO
                for stage in range(4 if h else 1):
                    linear = linear_force(stage_x, stage_v, constants)
                    a = shift(linear, constants[2], linear_force(stage_v, linear, constants))
                    stage_t = min(t + clock_rate * (step + _RK4_NODES[stage]) * h, latest)
                    a = confine(
                        add(add(a, push), total(stage_x, stage_v, stage_t, constants)), dimensions
                    )
                    for axis in range(dimensions if stage == 0 else 0):
                        out[orbit, 0, axis, step] = x[axis]
                        out[orbit, 1, axis, step] = v[axis]
                        out[orbit, 2, axis, step] = a[axis]
                    dx, dv = (
                        shift(dx, _RK4_WEIGHTS[stage], stage_v),
                        shift(dv, _RK4_WEIGHTS[stage], a),
                    )
                    ahead = _RK4_NODES[stage + 1] * h
                    stage_x, stage_v = shift(x, ahead, stage_v), shift(v, ahead, a)
                x, v = shift(x, h, dx), shift(v, h, dv)

    return kernel(follow_orbits, forces.variant)
