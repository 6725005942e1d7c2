"""Runge–Kutta methods for one particle: Cash and Karp's in the field, and the classical without."""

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
from redxr.systems.oscillator.kernels.monitors import (
    DEFECT_ROWS,
    WATCH_CYCLE,
    WATCHDOG_ROWS,
    WATCHED,
    Layout,
    Limits,
    add_defect,
    add_motion,
    defect_exceeds,
    is_beyond_fence,
    is_unbound,
    judge,
    load,
    note_escape,
    store,
    verdict,
    watch,
)

# The adaptive Cash–Karp method for one particle, with the modes summed at every stage.

# The rows of the state, as archives store them; two after NEXT_STEP are unused. Those of redxr 0.1
# and 0.2 end with the clock.
POSITION, VELOCITY, NEXT_STEP, WATCHDOG = 0, 3, 6, 9
CLOCK = WATCHDOG + WATCHDOG_ROWS
DEFECT = CLOCK + 1
LAYOUT = Layout(POSITION, VELOCITY, CLOCK, rows=DEFECT + DEFECT_ROWS)

_NODES = np.array([0, 1 / 5, 3 / 10, 3 / 5, 1, 7 / 8])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [3 / 10, -9 / 10, 6 / 5, 0, 0, 0],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27, 0, 0],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096, 0],
    ]
)
_FIFTH = np.array([37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771])
_ERROR = _FIFTH - np.array([2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4])
# The embedded pair's difference in energy, over the fifth-order step's own error, on a spring.
_OVERESTIMATE = 2.8
_SMALLEST_STEP = 1e-11  # of the longest; a particle that needs less is running away
# The usual control: aim at 0.9 of the tolerance, and change a step by 5 or 0.1 at the most.
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 5.0, 0.1


class Modes(NamedTuple):
    """One particle's field: E = Re Σ phasor · exp(2πi (wave·r − frequency·t))."""

    frequency: np.ndarray  # (wave vectors)
    phasors: np.ndarray  # (axis, real or imaginary, wave vectors); three axes if `wave` is used
    wave: np.ndarray  # (3, wave vectors); empty under the dipole approximation


@reduction
def _dipole_field(modes: Modes, t: float, dimensions: int) -> Vector:
    c, frequency = modes.phasors, modes.frequency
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
    """E and B at `r`, in units in which the force is E + v × B."""
    c, frequency, wave = modes.phasors, modes.frequency, modes.wave
    ex = ey = ez = bx = by = bz = 0.0
    for j in range(frequency.size):
        k = (wave[0, j], wave[1, j], wave[2, j])
        sine, cosine = sincos_turns(frequency[j] * t - dot(k, r))
        e = (
            c[0, 0, j] * cosine + c[0, 1, j] * sine,
            c[1, 0, j] * cosine + c[1, 1, j] * sine,
            c[2, 0, j] * cosine + c[2, 1, j] * sine,
        )
        b, inverse = cross(k, e), 1 / frequency[j]
        ex, ey, ez = ex + e[0], ey + e[1], ez + e[2]
        bx, by, bz = bx + b[0] * inverse, by + b[1] * inverse, bz + b[2] * inverse
    return (ex, ey, ez), (bx, by, bz)


@inline
def _combination(slopes: np.ndarray, weights: np.ndarray, h: float, x: Vector, v: Vector) -> Any:
    for stage in range(weights.size):
        x = shift(x, h * weights[stage], load(slopes, 6 * stage, 0, 1, 3))
        v = shift(v, h * weights[stage], load(slopes, 6 * stage + 3, 0, 1, 3))
    return x, v


@cache
def path_kernel(forces: Forces) -> Any:
    """The kernel that advances one particle through given times under `forces`."""
    dimensions, binds = forces.dimensions, forces.binds
    total, restoring = forces.total, forces.restoring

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
        modes: Modes,
        constants: Constants,
        limits: Limits,
        tolerance: float,
        longest: float,
        state: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        x, v = load(state, POSITION, 0, 1, 3), load(state, VELOCITY, 0, 1, 3)
        t, planned = max(state[CLOCK], 0.0), state[NEXT_STEP] if state[NEXT_STEP] else longest
        slopes = np.zeros(36)
        for index in range(stops.size):
            stop = stops[index]
            before = np.nextafter(stop, -math.inf)  # a force may jump at the stop
            while t < stop and planned > 0:
                h = min(planned, stop - t)
                for stage in range(6):
                    at, speed = _combination(slopes, _STAGES[stage, :stage], h, x, v)
                    when = min(t + _NODES[stage] * h, before)
                    force = acceleration(modes, at, speed, when, constants)
                    store(slopes, 6 * stage, 0, 1, 3, speed)
                    store(slopes, 6 * stage + 3, 0, 1, 3, force)
                dx, dv = _combination(slopes, _ERROR, h, ZERO, ZERO)
                allowed = tolerance * (1 + math.sqrt(dot(x, x) + dot(v, v)))
                error = math.sqrt(dot(dx, dx) + dot(dv, dv)) / allowed
                if error <= 1:
                    x, v = _combination(slopes, _FIFTH, h, x, v)
                    t = stop if h == stop - t else t + h
                    # Stage 4 is at the end of the step. The energy changes by v·δv − a·δx.
                    defect = dot(v, dv) - dot(load(slopes, 6 * 4 + 3, 0, 1, 3), dx)
                    add_defect(state, DEFECT, 0, 1, defect / _OVERESTIMATE)
                    add_motion(state, DEFECT, 0, 1, v, 0.0, h, limits.damping)
                    if h == planned:  # a step cut short by a stop says nothing of the next
                        planned = min(longest, h * min(_MOST_GROWTH, _SAFETY * error**-0.2))
                    if is_beyond_fence(x, limits) and is_unbound(x, v, limits):
                        is_coarse = defect_exceeds(
                            state, DEFECT, 0, 1, dot(v, v) / 2, limits.defect
                        )
                        note_escape(state, WATCHDOG, 0, 1, is_coarse)
                        planned = -1.0
                        break
                    if binds and t * TURNS_PER_RADIAN % WATCH_CYCLE < WATCHED:
                        watch(state, WATCHDOG, 0, 1, x, restoring(x, v, t, constants))
                    elif binds:
                        judge(state, WATCHDOG, 0, 1, limits)
                else:
                    factor = _SAFETY * error**-0.25
                    planned = h * (factor if factor > _MOST_SHRINKING else _MOST_SHRINKING)
                if planned < max(_SMALLEST_STEP * longest, 1e-15 * t):
                    x, planned = (math.nan, math.nan, math.nan), -1.0
            if slots[index] >= 0:
                values = (x, v, fields(modes, x, stop)[0] if out.shape[0] == 3 else ZERO)
                is_coarse = defect_exceeds(state, DEFECT, 0, 1, dot(v, v) / 2, limits.defect)
                flags[slots[index]] = verdict(state, WATCHDOG, 0, 1, is_coarse)
                for variable in range(out.shape[0]):
                    for axis in range(dimensions):
                        out[variable, slots[index], axis] = values[variable][axis]
        store(state, POSITION, 0, 1, 3, x)
        store(state, VELOCITY, 0, 1, 3, v)
        state[NEXT_STEP] = planned

    return kernel(advance_path, forces.variant)


# Orbits without a field, by the classical Runge–Kutta method.

_RK4_NODES = np.array([0, 1 / 2, 1 / 2, 1, 0])
_WEIGHTS = np.array([1 / 6, 1 / 3, 1 / 3, 1 / 6])


@cache
def orbit_kernel(forces: Forces) -> Any:
    """The kernel that fills (orbit, x or v or acceleration, axis, step) under `forces`."""
    dimensions, total = forces.dimensions, forces.total

    def follow_orbits(
        starts: np.ndarray,  # (orbit, x… v… t step), with three axes each
        ticking: float,  # 0 holds the forces' clock
        latest: float,  # at which it stops
        push: Vector,
        constants: Constants,
        out: np.ndarray,
    ) -> None:
        for orbit in range(out.shape[0]):
            row = starts[orbit]
            x, v, t, h = (row[0], row[1], row[2]), (row[3], row[4], row[5]), row[6], row[7]
            for step in range(out.shape[3]):
                at, speed, dx, dv = x, v, ZERO, ZERO
                for stage in range(4 if h else 1):
                    linear = linear_force(at, speed, constants)
                    a = shift(linear, constants[2], linear_force(speed, linear, constants))
                    when = min(t + ticking * (step + _RK4_NODES[stage]) * h, latest)
                    a = confine(add(add(a, push), total(at, speed, when, constants)), dimensions)
                    for axis in range(dimensions if stage == 0 else 0):
                        out[orbit, 0, axis, step] = x[axis]
                        out[orbit, 1, axis, step] = v[axis]
                        out[orbit, 2, axis, step] = a[axis]
                    dx, dv = shift(dx, _WEIGHTS[stage], speed), shift(dv, _WEIGHTS[stage], a)
                    ahead = _RK4_NODES[stage + 1] * h
                    at, speed = shift(x, ahead, speed), shift(v, ahead, a)
                x, v = shift(x, h, dx), shift(v, h, dv)

    return kernel(follow_orbits, forces.variant)
