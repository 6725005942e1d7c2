"""A block of particles advanced together, one in each SIMD lane."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from redxr.forces.kernels import Constants, Forces, damped_linear_force, linear_force
from redxr.kernels.compilation import inline, kernel, strict
from redxr.kernels.crossings import may_reach_zero
from redxr.kernels.fourier_sums import POINT, aligned
from redxr.kernels.simd import WIDTH, align_stack, load_pack, store_pack
from redxr.kernels.vectors import ZERO, Vector, add, dot, scale
from redxr.systems.oscillator.kernels.events import Point, Step, first_event, middle_of
from redxr.systems.oscillator.kernels.monitors import (
    DEFECT_ROWS,
    FATE,
    WATCH_CYCLE,
    WATCHDOG_ROWS,
    WATCHED_PERIODS,
    Index,
    Layout,
    Limits,
    add_defect,
    add_motion,
    add_to_regression,
    defect_exceeds,
    end_regression,
    fate_after,
    has_ended,
    is_beyond_escape_radius,
    lane_index,
    load,
    particle_status,
    store,
)
from redxr.systems.oscillator.kernels.splitting import State, bias_for, step_for

# Particles go in groups of WIDTH, filled or not, so that all run the same instructions and even a
# chaotic path does not depend on its neighbours or its chunk. Several groups take each half of a
# step in turn, as one alone would wait for its own results.
BLOCK = 4 * WIDTH

_MOST_TAPS = 6  # of a quintic spline

# Indices of the field's weights.
_MIDDLE, _END = range(2)
_REAL, _IMAG = range(2)

# The columns of a kind of step.
LENGTH = 0
FLOW = 1  # twelve columns: the three matrices of half a step of the linear motion

# What a leg does; an action of 0 or more is the index of an output.
GO_ON = -1  # ordinary steps
RESTART = -2  # a step of no length, which takes the force anew after it has jumped

# The rows of the state, as archives store them. Those of redxr 0.1 and 0.2 end with the clock.
POSITION = 0
VELOCITY = 3
LAST_FORCE = 6
WATCHDOG = 9
CLOCK = WATCHDOG + WATCHDOG_ROWS
WAS_WHOLE = CLOCK + 1  # 1 if the last step had the full length
CARRIED = WAS_WHOLE + 1  # that step's part of the next one's energy defect
DEFECT = CARRIED + 3
EVENT_TIME = DEFECT + DEFECT_ROWS
STATE_ROWS = EVENT_TIME + 1
_FATE = WATCHDOG + FATE
LAYOUT = Layout(POSITION, VELOCITY, _FATE, CLOCK, EVENT_TIME, rows=STATE_ROWS)

# Further rows of the kernel's array `work`.
_MIDDLE_FIELD = STATE_ROWS
_END_FIELD = STATE_ROWS + 3
_STATUS = STATE_ROWS + 6
_SAVED = STATE_ROWS + 7  # a copy of the moving rows, to return to after a detour
_MOVING_ROWS = LAST_FORCE + 3  # the number of rows of x, v and the force
_SAVED_CARRIED = _SAVED + _MOVING_ROWS
_MIDWAY = _SAVED_CARRIED + 3  # nine rows, which the first half of a step hands to the second
_LAST_UNTIL = _MIDWAY + 9  # the value of `until` after the last step
_SAVED_UNTIL = _LAST_UNTIL + 1
_MAY_END = _LAST_UNTIL + 2  # above 0 if that step may hold an event
_IS_MOVING = _LAST_UNTIL + 3  # 1, or 0 in a lane that is empty or whose particle has ended
_BEFORE = _LAST_UNTIL + 4  # the moving rows before that step
_GROUP_SIZE = (_BEFORE + _MOVING_ROWS) * WIDTH  # the number of values for one group of particles

# The motion that the energy defect is compared with is sampled at each of the first steps, and then
# once in so many. The number divides no usual count of steps in a period.
_MOTION_CYCLE = 23
_LARGEST_ANGLE = 0.63  # ωh, at ten steps in a period


class StepKinds(NamedTuple):
    """The kinds of step that occur, each with its linear motion and its weights for the field.

    The first `stride` are the whole steps of a cell of the field, in order. The rest are shorter.
    """

    stride: int
    motions: np.ndarray  # (kind, column)
    weights: np.ndarray  # (kind, middle or end, tap, real or imaginary), in the field's precision


class Itinerary(NamedTuple):
    """The steps that the kernel takes, in legs of one or more.

    A leg that ends in an output is a detour: the path goes on from where that leg began.
    """

    step: float
    period: int  # steps, roughly
    kinds: StepKinds
    # Of each leg's first step:
    kind: np.ndarray
    cell: np.ndarray  # the first of its coarse samples
    number: np.ndarray  # of whole steps from the start to its end
    # Of each leg:
    steps: np.ndarray  # only whole ones come several at once
    end: np.ndarray  # time
    action: np.ndarray


@inline
def _interpolate_field(
    work: np.ndarray,
    base: int,
    field: np.ndarray,
    first: int,
    weights: np.ndarray,
    kind: Index,
    dimensions: int,
) -> None:
    """Write the field at a step's middle and end into `work`, from the samples at `first` on."""
    for axis in range(dimensions):
        at = first + axis * POINT
        real, imag = load_pack(field, at), load_pack(field, at + WIDTH)
        middle_re, middle_im = (
            weights[kind, _MIDDLE, 0, _REAL] * real,
            weights[kind, _MIDDLE, 0, _IMAG] * imag,
        )
        end_re, end_im = weights[kind, _END, 0, _REAL] * real, weights[kind, _END, 0, _IMAG] * imag
        for tap in range(1, _MOST_TAPS):  # a constant, so that the compiler unrolls the loop
            if tap == weights.shape[2]:
                break
            at += dimensions * POINT
            real, imag = load_pack(field, at), load_pack(field, at + WIDTH)
            middle_re = middle_re + weights[kind, _MIDDLE, tap, _REAL] * real
            middle_im = middle_im + weights[kind, _MIDDLE, tap, _IMAG] * imag
            end_re = end_re + weights[kind, _END, tap, _REAL] * real
            end_im = end_im + weights[kind, _END, tap, _IMAG] * imag
        store_pack(work, base + (_MIDDLE_FIELD + axis) * WIDTH, middle_re + middle_im)
        store_pack(work, base + (_END_FIELD + axis) * WIDTH, end_re + end_im)


@inline
def _first_index(particle: int) -> int:
    """Return the index in `work` of a particle's value in the first row."""
    return particle // WIDTH * _GROUP_SIZE + particle % WIDTH


@inline
def _copy_rows(work: np.ndarray, source: int, target: int, rows: int) -> None:
    """Copy so many `rows` of all particles, from the row `source` on to the row `target` on."""
    for base in range(0, work.size, _GROUP_SIZE):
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
    turning_speed = scale(h / _LARGEST_ANGLE, add(linear_force(x, v, constants), force))
    present = (dot(v, v) + dot(turning_speed, turning_speed)) / 2
    return defect_exceeds(work, DEFECT, at, WIDTH, present, limits.defect)


@inline
def _state(work: np.ndarray, at: Index, dimensions: int) -> State:
    """Return x, v, the force and the carried defect of the particle whose first row is at `at`."""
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
    rows: np.ndarray,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Write each particle's x, v, field if wanted, and status into the output of index `slot`."""
    for group in range(
        work.size // _GROUP_SIZE
    ):  # apart from the scattered writes, so as to vectorise
        for lane in range(WIDTH):
            index = np.uint64(group * _GROUP_SIZE + lane)
            is_coarse = _is_coarse(work, index, dimensions, h, constants, limits)
            work[lane_index(_STATUS, index, WIDTH)] = particle_status(
                work, WATCHDOG, index, WIDTH, is_coarse
            )
    for place, particle in enumerate(rows):
        at = _first_index(place)
        flags[particle, slot] = work[_STATUS * WIDTH + at]
        for axis in range(dimensions):
            out[particle, 0, slot, axis] = work[(POSITION + axis) * WIDTH + at]
            out[particle, 1, slot, axis] = work[(VELOCITY + axis) * WIDTH + at]
            if out.shape[1] == 3:
                out[particle, 2, slot, axis] = work[(_END_FIELD + axis) * WIDTH + at]


@inline
def _point(state: State, constants: Constants) -> Point:
    """Return x, v and the acceleration in a `state`."""
    x, v, force, _ = state
    return x, v, add(damped_linear_force(x, v, constants), force)


@inline
def _keep_before(work: np.ndarray, at: Index, dimensions: int, state: State) -> None:
    """Keep a particle's `state` before a step, for the search within that step."""
    store(work, _BEFORE + POSITION, at, WIDTH, dimensions, state[0])
    store(work, _BEFORE + VELOCITY, at, WIDTH, dimensions, state[1])
    store(work, _BEFORE + LAST_FORCE, at, WIDTH, dimensions, state[2])


@inline
def _try_until(work: np.ndarray, at: Index, step: Step, until: Any, values: Any) -> np.int64:
    """Note whether `until` may have reached 0 in a `step`, and return 0 if not.

    This vectorises. The result is as wide as a float, which spares the lanes a conversion.
    """
    x, v, _ = step.after
    middle_x, middle_v = middle_of(step)
    middle = until(middle_x, middle_v, step.end - step.length / 2, values)
    last = until(x, v, step.end, values)
    may_end = may_reach_zero(work[lane_index(_LAST_UNTIL, at, WIDTH)], middle, last)
    work[lane_index(_LAST_UNTIL, at, WIDTH)] = last
    is_moving = work[lane_index(_IS_MOVING, at, WIDTH)]
    doubt = work[lane_index(_MAY_END, at, WIDTH)] = is_moving if may_end else 0.0
    return np.float64(doubt).view(np.int64)


@inline
def _try_escapes(work: np.ndarray, dimensions: int, limits: Limits) -> bool:
    """Note the particles that may have escaped, and return True if there are any."""
    is_doubtful = False
    for group in range(work.size // _GROUP_SIZE):
        for lane in range(WIDTH):
            at = np.uint64(group * _GROUP_SIZE + lane)
            is_far = is_beyond_escape_radius(load(work, POSITION, at, WIDTH, dimensions), limits)
            is_far &= work[lane_index(_IS_MOVING, at, WIDTH)] > 0
            work[lane_index(_MAY_END, at, WIDTH)] += is_far
            is_doubtful |= is_far
    return is_doubtful


@strict
def _end_particles(
    work: np.ndarray,
    particles: int,
    dimensions: int,
    times: Vector,
    constants: Constants,
    limits: Limits,
    until: Any,
    values: Any,
) -> int:
    """Record the events in the last step of the first so many `particles`, and return their number.

    `times` holds that step's length, its end, and the length of a whole step. A particle that has
    ended is put back at rest, so that its lane stays finite.
    """
    h, end, whole = times
    count = 0
    for particle in range(particles):
        at = _first_index(particle)
        if not work[_MAY_END * WIDTH + at]:
            continue
        work[_MAY_END * WIDTH + at] = 0.0
        x = load(work, _BEFORE + POSITION, at, WIDTH, dimensions)
        v = load(work, _BEFORE + VELOCITY, at, WIDTH, dimensions)
        force = load(work, _BEFORE + LAST_FORCE, at, WIDTH, dimensions)
        before = _point((x, v, force, ZERO), constants)
        after = _point(_state(work, at, dimensions), constants)
        time, event = first_event(Step(before, after, h, end), limits, until, values)
        if event or math.isnan(after[0][0]):  # one that has diverged needs no more searches
            work[_IS_MOVING * WIDTH + at] = 0.0
        if event:
            count += 1
            is_coarse = _is_coarse(work, at, dimensions, whole, constants, limits)
            status = particle_status(work, WATCHDOG, at, WIDTH, is_coarse)
            work[_FATE * WIDTH + at] = fate_after(event, status)
            work[EVENT_TIME * WIDTH + at] = time
            store(work, POSITION, at, WIDTH, dimensions, limits.centre)
            store(work, VELOCITY, at, WIDTH, dimensions, ZERO)
            store(work, LAST_FORCE, at, WIDTH, dimensions, ZERO)
    return count


@inline
def _flow(motions: np.ndarray, kind: Index) -> Any:
    """Return the three matrices of a kind of step as tuples, which stay in registers."""
    return (
        (
            motions[kind, FLOW],
            motions[kind, FLOW + 1],
            motions[kind, FLOW + 2],
            motions[kind, FLOW + 3],
        ),
        (
            motions[kind, FLOW + 4],
            motions[kind, FLOW + 5],
            motions[kind, FLOW + 6],
            motions[kind, FLOW + 7],
        ),
        (
            motions[kind, FLOW + 8],
            motions[kind, FLOW + 9],
            motions[kind, FLOW + 10],
            motions[kind, FLOW + 11],
        ),
    )


@cache
def block_kernel(forces: Forces) -> Any:
    """Return the kernel that takes a block of particles along an `Itinerary` under `forces`."""
    dimensions = forces.dimensions
    binds = forces.binds
    restoring = forces.restoring
    first_half, second_half = step_for(forces)
    bias = bias_for(forces)

    @inline
    def sample_motion(
        work: np.ndarray, t: float, span: float, constants: Constants, limits: Limits
    ) -> None:
        """Add each particle's velocity and bias to the sums of its defect, for a `span` of time."""
        for group in range(work.size // _GROUP_SIZE):
            for lane in range(WIDTH):
                at = np.uint64(group * _GROUP_SIZE + lane)
                state = _state(work, at, dimensions)
                middle_field = load(work, _MIDDLE_FIELD, at, WIDTH, dimensions)
                end_field = load(work, _END_FIELD, at, WIDTH, dimensions)
                power = bias(state, t, middle_field, end_field, constants)
                add_motion(work, DEFECT, at, WIDTH, state[1], power, span, limits.damping)

    def advance_block(
        itinerary: Itinerary,
        field: np.ndarray,
        constants: Constants,
        limits: Limits,
        until: Any,
        values: Any,
        work: np.ndarray,
        rows: np.ndarray,
        states: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
    ) -> None:
        """Take these `rows` of `states` along the `itinerary`, and fill `out` and `flags`.

        `out` is over (particle, x or v or field, output, axis), and `work` is from `new_work`.
        `until` and its `values` are as for `first_event`. A particle's outputs mean nothing from
        its event on.
        """
        align_stack()
        particles = rows.size
        moving = 0
        can_escape = limits.escape.radius < np.inf
        stride, motions, weights = itinerary.kinds
        groups = work.size // _GROUP_SIZE
        watched_steps = WATCHED_PERIODS * itinerary.period
        was_whole: Any = True
        for place, particle in enumerate(rows):
            is_moving = not has_ended(states[particle, _FATE])
            moving += is_moving
            work[_IS_MOVING * WIDTH + _first_index(place)] = is_moving
            work[_LAST_UNTIL * WIDTH + _first_index(place)] = math.nan  # so the step is searched
            was_whole = was_whole and states[particle, WAS_WHOLE] > 0
            for row in range(STATE_ROWS):
                work[row * WIDTH + _first_index(place)] = states[particle, row]
        for leg in range(itinerary.kind.size):
            if not moving:
                break
            kind = np.uint64(itinerary.kind[leg])
            cell = itinerary.cell[leg]
            action = itinerary.action[leg]
            number = itinerary.number[leg]
            last = itinerary.number[leg] + itinerary.steps[leg] - 1
            phase = (number - 1) % (WATCH_CYCLE * itinerary.period)
            h = motions[kind, LENGTH]
            flow = _flow(motions, kind)
            is_whole = action == GO_ON and kind < np.uint64(stride)
            if action >= 0:
                _copy_rows(work, POSITION, _SAVED, _MOVING_ROWS)
                _copy_rows(work, CARRIED, _SAVED_CARRIED, dimensions)
                _copy_rows(work, _LAST_UNTIL, _SAVED_UNTIL, 1)
            seeks_events = (until is not None or can_escape) and action < 0 and h >= 0
            while number <= last and moving:
                is_doubtful = False
                end = 0.0
                # The search for events lies outside this loop, which a call would slow by a tenth.
                while number <= last and not is_doubtful:
                    end = itinerary.end[leg] if number == last else number * itinerary.step
                    defect_weight = 1.0 if is_whole and was_whole else 0.0
                    if can_escape and until is None:
                        for row in range(POSITION, _MOVING_ROWS, 3):
                            _copy_rows(work, row, _BEFORE + row, dimensions)
                    for group in range(groups):
                        if field.size:
                            first = group * field.shape[1] + cell * dimensions * POINT
                            _interpolate_field(
                                work, group * _GROUP_SIZE, field, first, weights, kind, dimensions
                            )
                        for lane in range(WIDTH):
                            at = np.uint64(group * _GROUP_SIZE + lane)
                            state = _state(work, at, dimensions)
                            middle_field = load(work, _MIDDLE_FIELD, at, WIDTH, dimensions)
                            midway = first_half(
                                state, h, end - h / 2, flow, middle_field, constants
                            )
                            store(work, _MIDWAY, at, WIDTH, dimensions, midway[0])
                            store(work, _MIDWAY + 3, at, WIDTH, dimensions, midway[1])
                            store(work, _MIDWAY + 6, at, WIDTH, dimensions, midway[2])
                    doubts = np.int64(0)
                    for group in range(groups):
                        for lane in range(WIDTH):
                            at = np.uint64(group * _GROUP_SIZE + lane)
                            before = _state(work, at, dimensions)
                            midway = (
                                load(work, _MIDWAY, at, WIDTH, dimensions),
                                load(work, _MIDWAY + 3, at, WIDTH, dimensions),
                                load(work, _MIDWAY + 6, at, WIDTH, dimensions),
                            )
                            end_field = load(work, _END_FIELD, at, WIDTH, dimensions)
                            state, defect = second_half(
                                before, midway, h, end, flow, end_field, constants, defect_weight
                            )
                            store(work, POSITION, at, WIDTH, dimensions, state[0])
                            store(work, VELOCITY, at, WIDTH, dimensions, state[1])
                            store(work, LAST_FORCE, at, WIDTH, dimensions, state[2])
                            store(work, CARRIED, at, WIDTH, dimensions, state[3])
                            add_defect(work, DEFECT, at, WIDTH, defect)
                            if until is not None:
                                _keep_before(work, at, dimensions, before)
                                step = Step(
                                    _point(before, constants), _point(state, constants), h, end
                                )
                                doubts |= _try_until(work, at, step, until, values)
                    is_doubtful = bool(doubts)
                    if action < 0:
                        was_whole = is_whole
                    if is_whole and (
                        number < _MOTION_CYCLE or np.uint64(number) % np.uint64(_MOTION_CYCLE) == 0
                    ):
                        span = h * (_MOTION_CYCLE if number > _MOTION_CYCLE else 1)
                        sample_motion(work, end, span, constants, limits)
                    if seeks_events and can_escape:
                        is_doubtful |= _try_escapes(work, dimensions, limits)
                    is_doubtful &= seeks_events
                    if binds and is_whole and phase < watched_steps:
                        for group in range(groups):
                            for lane in range(WIDTH):
                                at = np.uint64(group * _GROUP_SIZE + lane)
                                x = load(work, POSITION, at, WIDTH, dimensions)
                                v = load(work, VELOCITY, at, WIDTH, dimensions)
                                add_to_regression(
                                    work, WATCHDOG, at, WIDTH, x, restoring(x, v, end, constants)
                                )
                        for particle in range(particles if phase == watched_steps - 1 else 0):
                            end_regression(work, WATCHDOG, _first_index(particle), WIDTH, limits)
                    number = number + 1
                    kind = kind + np.uint64(1)
                    phase = phase + 1
                    if kind == np.uint64(stride):
                        kind = np.uint64(0)
                        cell = cell + 1
                    if phase == WATCH_CYCLE * itinerary.period:
                        phase = 0
                if is_doubtful:
                    times = (h, end, itinerary.step)
                    moving -= _end_particles(
                        work, particles, dimensions, times, constants, limits, until, values
                    )
            if action >= 0:
                _record(
                    work, action, dimensions, itinerary.step, constants, limits, rows, out, flags
                )
                _copy_rows(work, _SAVED, POSITION, _MOVING_ROWS)
                _copy_rows(work, _SAVED_CARRIED, CARRIED, dimensions)
                _copy_rows(work, _SAVED_UNTIL, _LAST_UNTIL, 1)
        for place, particle in enumerate(rows):
            for row in range(STATE_ROWS):
                states[particle, row] = work[row * WIDTH + _first_index(place)]
            states[particle, WAS_WHOLE] = was_whole

    return kernel(advance_block, forces.variant)


def new_work(particles: int) -> np.ndarray:
    """Return the scratch array `work` that the kernel needs for so many particles."""
    return aligned(-(-particles // WIDTH) * _GROUP_SIZE, np.float64)
