"""A block of particles advanced together, one in each SIMD lane."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from redxr.forces.kernels import Constants, Forces, linear_force
from redxr.kernels.compilation import inline, kernel
from redxr.kernels.fourier_sums import POINT, aligned
from redxr.kernels.simd import WIDTH, load_pack, store_pack
from redxr.kernels.vectors import ZERO, add, dot, scale
from redxr.systems.oscillator.kernels.monitors import (
    DEFECT_ROWS,
    WATCH_CYCLE,
    WATCHDOG_ROWS,
    WATCHED,
    Index,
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
    place,
    store,
    verdict,
    watch,
)
from redxr.systems.oscillator.kernels.splitting import State, bias_for, step_for

# Particles go in groups of WIDTH, filled or not, so that all run the same instructions and even a
# chaotic path does not depend on its neighbours or its chunk. Several groups take each half of a
# step in turn, as one alone would wait for its own results.
BLOCK = 4 * WIDTH

_MOST_TAPS = 6  # of a quintic spline
_MIDDLE, _END = 0, 1  # indices of the field's weights
_REAL, _IMAG = 0, 1
LENGTH, FLOW = 0, 1  # columns of a kind of step: its length, and three flow matrices

# What a leg does; an action of 0 or more is the index of an output.
GO_ON, RESTART = -1, -2

# The rows of the state, as archives store them. Those of redxr 0.1 and 0.2 end with the clock.
POSITION, VELOCITY, LAST_FORCE, WATCHDOG = 0, 3, 6, 9
CLOCK = WATCHDOG + WATCHDOG_ROWS
WAS_WHOLE = CLOCK + 1  # 1 if the last step had the full length
CARRIED = WAS_WHOLE + 1  # that step's part of the next one's energy defect
DEFECT = CARRIED + 3
STATE_ROWS = DEFECT + DEFECT_ROWS
LAYOUT = Layout(POSITION, VELOCITY, CLOCK, rows=STATE_ROWS)

# Further rows of the kernel's work.
_MIDDLE_FIELD, _END_FIELD, _STATUS, _SAVED = (STATE_ROWS + row for row in (0, 3, 6, 7))
_MOVING_ROWS = LAST_FORCE + 3
_SAVED_CARRIED = _SAVED + _MOVING_ROWS
_MIDWAY = _SAVED_CARRIED + 3
_GROUP = (_MIDWAY + 9) * WIDTH
# The motion that the energy defect is compared with is sampled at each of the first steps, and then
# once in so many. The number divides no usual count of steps in a period.
_MOTION_CYCLE = 23
_LARGEST_ANGLE = 0.63  # ωh, at ten steps in a period


class Kinds(NamedTuple):
    """The first `stride` are the whole steps of a cell, in order, and the rest are shorter."""

    stride: int
    motions: np.ndarray  # (kind, column)
    weights: np.ndarray  # (kind, middle or end, tap, real or imaginary), in the field's precision


class Itinerary(NamedTuple):
    """Legs of steps. One that ends in an output is a detour: the path goes on without it."""

    step: float
    period: int  # steps, roughly
    kinds: Kinds
    # Of each leg's first step:
    kind: np.ndarray
    cell: np.ndarray  # the first of its coarse samples
    number: np.ndarray  # of whole steps from the start to its end
    # Of each leg:
    steps: np.ndarray  # only whole ones come several at once
    end: np.ndarray  # time
    action: np.ndarray


@inline
def _interpolate(
    work: np.ndarray,
    base: int,
    field: np.ndarray,
    first: int,
    weights: np.ndarray,
    kind: Index,
    dimensions: int,
) -> None:
    """The field at a step's middle and end, from the samples that begin at `first`."""
    for axis in range(dimensions):
        at = first + axis * POINT
        real, imag = load_pack(field, at), load_pack(field, at + WIDTH)
        a, b = weights[kind, _MIDDLE, 0, _REAL] * real, weights[kind, _MIDDLE, 0, _IMAG] * imag
        c, d = weights[kind, _END, 0, _REAL] * real, weights[kind, _END, 0, _IMAG] * imag
        for tap in range(1, _MOST_TAPS):  # a constant, so that the compiler unrolls the loop
            if tap == weights.shape[2]:
                break
            at += dimensions * POINT
            real, imag = load_pack(field, at), load_pack(field, at + WIDTH)
            a = a + weights[kind, _MIDDLE, tap, _REAL] * real
            b = b + weights[kind, _MIDDLE, tap, _IMAG] * imag
            c = c + weights[kind, _END, tap, _REAL] * real
            d = d + weights[kind, _END, tap, _IMAG] * imag
        store_pack(work, base + (_MIDDLE_FIELD + axis) * WIDTH, a + b)
        store_pack(work, base + (_END_FIELD + axis) * WIDTH, c + d)


@inline
def _place(particle: int) -> int:
    """Of a particle's first row."""
    return particle // WIDTH * _GROUP + particle % WIDTH


@inline
def _copy_rows(work: np.ndarray, source: int, target: int, rows: int) -> None:
    for base in range(0, work.size, _GROUP):
        for row in range(rows):
            pack = load_pack(work, base + (source + row) * WIDTH)
            store_pack(work, base + (target + row) * WIDTH, pack)


@inline
def _is_coarse(
    work: np.ndarray, at: Index, dimensions: int, h: float, constants: Constants, limits: Limits
) -> bool:
    """Return True if the steps are too coarse for the particle whose first row is at `at`."""
    x, v, force, _ = _state(work, at, dimensions)
    # At a turning point the energy shows in the acceleration a. It is at least a²/2ω², where ω is
    # the highest frequency that the steps can follow.
    swing = scale(h / _LARGEST_ANGLE, add(linear_force(x, v, constants), force))
    present = (dot(v, v) + dot(swing, swing)) / 2
    return defect_exceeds(work, DEFECT, at, WIDTH, present, limits.defect)


@inline
def _state(work: np.ndarray, at: Index, dimensions: int) -> State:
    """Return what a step takes of the particle whose first row is at `at`."""
    return (
        load(work, POSITION, at, WIDTH, dimensions),
        load(work, VELOCITY, at, WIDTH, dimensions),
        load(work, LAST_FORCE, at, WIDTH, dimensions),
        load(work, CARRIED, at, WIDTH, dimensions),
    )


@inline
def _record(
    work: np.ndarray,
    slot: int,
    dimensions: int,
    h: float,
    constants: Constants,
    limits: Limits,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    for group in range(work.size // _GROUP):  # apart from the scattered writes, so as to vectorise
        for lane in range(WIDTH):
            index = np.uint64(group * _GROUP + lane)
            is_coarse = _is_coarse(work, index, dimensions, h, constants, limits)
            work[place(_STATUS, index, WIDTH)] = verdict(work, WATCHDOG, index, WIDTH, is_coarse)
    for particle in range(flags.shape[0]):
        at = _place(particle)
        flags[particle, slot] = work[_STATUS * WIDTH + at]
        for axis in range(dimensions):
            out[particle, 0, slot, axis] = work[(POSITION + axis) * WIDTH + at]
            out[particle, 1, slot, axis] = work[(VELOCITY + axis) * WIDTH + at]
            if out.shape[1] == 3:
                out[particle, 2, slot, axis] = work[(_END_FIELD + axis) * WIDTH + at]


@inline
def _catch(
    work: np.ndarray,
    particles: int,
    dimensions: int,
    h: float,
    constants: Constants,
    limits: Limits,
) -> None:
    """Put an escaped particle back at rest, where its lane computes nothing wild."""
    for particle in range(particles):
        at = _place(particle)
        x = load(work, POSITION, at, WIDTH, dimensions)
        if not is_beyond_fence(x, limits):
            continue
        if is_unbound(x, load(work, VELOCITY, at, WIDTH, dimensions), limits):
            note_escape(
                work, WATCHDOG, at, WIDTH, _is_coarse(work, at, dimensions, h, constants, limits)
            )
            store(work, POSITION, at, WIDTH, dimensions, limits.centre)
            store(work, VELOCITY, at, WIDTH, dimensions, ZERO)
            store(work, LAST_FORCE, at, WIDTH, dimensions, ZERO)


@inline
def _flow(w: np.ndarray, k: Index) -> Any:
    """A kind's flow as tuples, which stay in registers."""
    return (
        (w[k, FLOW], w[k, FLOW + 1], w[k, FLOW + 2], w[k, FLOW + 3]),
        (w[k, FLOW + 4], w[k, FLOW + 5], w[k, FLOW + 6], w[k, FLOW + 7]),
        (w[k, FLOW + 8], w[k, FLOW + 9], w[k, FLOW + 10], w[k, FLOW + 11]),
    )


@cache
def block_kernel(forces: Forces) -> Any:
    """The kernel that follows an `Itinerary` under `forces`."""
    dimensions, binds, restoring = forces.dimensions, forces.binds, forces.restoring
    (first_half, second_half), bias = step_for(forces), bias_for(forces)

    @inline
    def sample_motion(
        work: np.ndarray, t: float, span: float, constants: Constants, limits: Limits
    ) -> None:
        for group in range(work.size // _GROUP):
            for lane in range(WIDTH):
                at = np.uint64(group * _GROUP + lane)
                state = _state(work, at, dimensions)
                middle = load(work, _MIDDLE_FIELD, at, WIDTH, dimensions)
                final = load(work, _END_FIELD, at, WIDTH, dimensions)
                power = bias(state, t, middle, final, constants)
                add_motion(work, DEFECT, at, WIDTH, state[1], power, span, limits.damping)

    def advance_block(
        route: Itinerary,
        field: np.ndarray,
        constants: Constants,
        limits: Limits,
        work: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        particles, (stride, motions, weights) = states.shape[0], route.kinds
        groups, watched = work.size // _GROUP, WATCHED * route.period
        was_whole: Any = True
        for particle in range(particles):
            was_whole = was_whole and states[particle, WAS_WHOLE] > 0
            for row in range(STATE_ROWS):
                work[row * WIDTH + _place(particle)] = states[particle, row]
        for leg in range(route.kind.size):
            kind, cell, action = np.uint64(route.kind[leg]), route.cell[leg], route.action[leg]
            number, last = route.number[leg], route.number[leg] + route.steps[leg] - 1
            phase = (number - 1) % (WATCH_CYCLE * route.period)
            h, flow = motions[kind, LENGTH], _flow(motions, kind)
            is_whole = action == GO_ON and kind < np.uint64(stride)
            if action >= 0:
                _copy_rows(work, POSITION, _SAVED, _MOVING_ROWS)
                _copy_rows(work, CARRIED, _SAVED_CARRIED, dimensions)
            while number <= last:
                end = route.end[leg] if number == last else number * route.step
                counted = 1.0 if is_whole and was_whole else 0.0
                for group in range(groups):
                    if field.size:
                        first = group * field.shape[1] + cell * dimensions * POINT
                        _interpolate(work, group * _GROUP, field, first, weights, kind, dimensions)
                    for lane in range(WIDTH):
                        at = np.uint64(group * _GROUP + lane)
                        state = _state(work, at, dimensions)
                        middle = load(work, _MIDDLE_FIELD, at, WIDTH, dimensions)
                        midway = first_half(state, h, end - h / 2, flow, middle, constants)
                        store(work, _MIDWAY, at, WIDTH, dimensions, midway[0])
                        store(work, _MIDWAY + 3, at, WIDTH, dimensions, midway[1])
                        store(work, _MIDWAY + 6, at, WIDTH, dimensions, midway[2])
                for group in range(groups):
                    for lane in range(WIDTH):
                        at = np.uint64(group * _GROUP + lane)
                        state = _state(work, at, dimensions)
                        midway = (
                            load(work, _MIDWAY, at, WIDTH, dimensions),
                            load(work, _MIDWAY + 3, at, WIDTH, dimensions),
                            load(work, _MIDWAY + 6, at, WIDTH, dimensions),
                        )
                        final = load(work, _END_FIELD, at, WIDTH, dimensions)
                        state, defect = second_half(
                            state, midway, h, end, flow, final, constants, counted
                        )
                        store(work, POSITION, at, WIDTH, dimensions, state[0])
                        store(work, VELOCITY, at, WIDTH, dimensions, state[1])
                        store(work, LAST_FORCE, at, WIDTH, dimensions, state[2])
                        store(work, CARRIED, at, WIDTH, dimensions, state[3])
                        add_defect(work, DEFECT, at, WIDTH, defect)
                if action < 0:
                    was_whole = is_whole
                if is_whole and (
                    number < _MOTION_CYCLE or np.uint64(number) % np.uint64(_MOTION_CYCLE) == 0
                ):
                    span = h * (_MOTION_CYCLE if number > _MOTION_CYCLE else 1)
                    sample_motion(work, end, span, constants, limits)
                if action < 0 and limits.fence.radius < np.inf:
                    _catch(work, particles, dimensions, route.step, constants, limits)
                if binds and is_whole and phase < watched:
                    for group in range(groups):
                        for lane in range(WIDTH):
                            at = np.uint64(group * _GROUP + lane)
                            x = load(work, POSITION, at, WIDTH, dimensions)
                            v = load(work, VELOCITY, at, WIDTH, dimensions)
                            watch(work, WATCHDOG, at, WIDTH, x, restoring(x, v, end, constants))
                    for particle in range(particles if phase == watched - 1 else 0):
                        judge(work, WATCHDOG, _place(particle), WIDTH, limits)
                number, kind, phase = number + 1, kind + np.uint64(1), phase + 1
                if kind == np.uint64(stride):
                    kind, cell = np.uint64(0), cell + 1
                if phase == WATCH_CYCLE * route.period:
                    phase = 0
            if action >= 0:
                _record(work, action, dimensions, route.step, constants, limits, out, flags)
                _copy_rows(work, _SAVED, POSITION, _MOVING_ROWS)
                _copy_rows(work, _SAVED_CARRIED, CARRIED, dimensions)
        for particle in range(particles):
            for row in range(STATE_ROWS):
                states[particle, row] = work[row * WIDTH + _place(particle)]
            states[particle, WAS_WHOLE] = was_whole

    return kernel(advance_block, forces.variant)


def new_work(particles: int) -> np.ndarray:
    """The kernel's `work`."""
    return aligned(-(-particles // WIDTH) * _GROUP, np.float64)
