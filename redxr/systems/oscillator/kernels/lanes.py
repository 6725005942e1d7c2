"""A block of particles advanced together, one in each SIMD lane."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numba import types

from redxr.forces.kernels import Constants, Forces, damped_linear_force, linear_force
from redxr.kernels.compilation import kernel, strict
from redxr.kernels.crossings import may_reach_zero
from redxr.kernels.fourier_sums import POINT, aligned
from redxr.kernels.simd import BOOLEAN, WIDTH, Memory, align_stack, loop, only_if, traced
from redxr.kernels.user_calls import write_call
from redxr.kernels.vectors import ZERO, Vector, add, dot, scale
from redxr.systems.oscillator.kernels.events import Point, Step, first_event, middle_of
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
    has_ended,
    is_beyond_escape_radius,
    load,
    particle_status,
    store,
)
from redxr.systems.oscillator.kernels.splitting import State, bias_for, step_for

# Particles go in groups of WIDTH, filled or not, so that all run the same instructions and even a
# chaotic path does not depend on its neighbours or its chunk. Several groups take each half of a
# step in turn, as one alone would wait for its own results.
BLOCK = 4 * WIDTH

_TAPS = (4, 6)  # of a cubic and a quintic spline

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
_MIDWAY = _SAVED_CARRIED + 3  # nine rows, for a step's own use; it leaves x and v at its middle
_LAST_UNTIL = _MIDWAY + 9  # the value of `until` after the last step
_UNTIL = _LAST_UNTIL + 1  # its values at the middle and the end of this one
_MAY_END = _UNTIL + 2  # above 0 if that step may hold an event
_IS_MOVING = _MAY_END + 1  # 1, or 0 in a lane that is empty or whose particle has ended
_BEFORE = _IS_MOVING + 1  # the moving rows before that step
_GROUP_SIZE = (_BEFORE + _MOVING_ROWS) * WIDTH  # the number of values for one group of particles
_KEPT_IN_DETOURS = ((POSITION, _SAVED, _MOVING_ROWS), (CARRIED, _SAVED_CARRIED, 3))

# The motion that the energy defect is compared with is sampled at each of the first steps, and then
# once in so many. The number divides no usual count of steps in a period.
_MOTION_CYCLE = 23
_LARGEST_ANGLE = 0.63  # ωh, at ten steps in a period


class StepKinds(NamedTuple):
    """The kinds of step that occur, each with its linear motion and its weights for the field.

    The first `stride` are the whole steps of a cell of the field, in order. The rest are shorter.
    """

    stride: int
    lengths: np.ndarray
    flows: np.ndarray  # (kind, the three matrices of a `Flow`), in the precision of the steps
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


# What is done to whole packs. A `pack` holds the rows of one group of particles.


def _groups(work: Memory) -> Iterator[Any]:
    """Yield the rows of each group of particles, as a traced loop."""
    for group in loop(work.shape[0]):
        yield work.starting_at(group * _GROUP_SIZE).packs


def _get(pack: Any, row: int, dimensions: int) -> Vector:
    return load(pack, row, 0, WIDTH, dimensions)


def _put(pack: Any, row: int, dimensions: int, *vectors: Vector) -> None:
    """Store `vectors` from this `row` on, with three rows for each."""
    for index, vector in enumerate(vectors):
        store(pack, row + 3 * index, 0, WIDTH, dimensions, vector)


def _state(pack: Any, dimensions: int) -> Any:
    """Return the `State` of a group."""
    return tuple(_get(pack, row, dimensions) for row in (POSITION, VELOCITY, LAST_FORCE, CARRIED))


class _Group:
    """Each group of particles in turn, in a traced loop that a step may end and begin again."""

    def __init__(self, work: Memory, dimensions: int) -> None:
        self._work = work
        self._dimensions = dimensions
        self._begin()

    def _begin(self) -> None:
        self._loop = _groups(self._work)
        self.pack = next(self._loop)

    def finish(self) -> None:
        """End the loop."""
        next(self._loop, None)

    def state(self) -> State:
        return _state(self.pack, self._dimensions)

    def field(self, *, at_end: bool = False) -> Vector:
        return _get(self.pack, _END_FIELD if at_end else _MIDDLE_FIELD, self._dimensions)

    def pause(self, *vectors: Vector) -> tuple[Vector, ...]:
        _put(self.pack, _MIDWAY, self._dimensions, *vectors)
        self.finish()
        self._begin()
        return tuple(
            _get(self.pack, _MIDWAY + 3 * n, self._dimensions) for n in range(len(vectors))
        )


def _copy_rows(pack: Any, source: int, target: int, rows: int) -> None:
    """Copy so many `rows`, from the row `source` on to the row `target` on."""
    for row in range(rows):
        pack[(target + row) * WIDTH] = pack[(source + row) * WIDTH]


@traced
def _begin_detour(work: Memory) -> None:
    for pack in _groups(work):
        for row, copy, rows in _KEPT_IN_DETOURS:
            _copy_rows(pack, row, copy, rows)


@traced
def _end_detour(work: Memory) -> None:
    for pack in _groups(work):
        for row, copy, rows in _KEPT_IN_DETOURS:
            _copy_rows(pack, copy, row, rows)


def _interpolate_field(dimensions: int, work: Memory, field: Any, cell: Any, weights: Any) -> None:
    """Write the field at a step's middle and end into `work`, from the samples at `cell` on."""
    for taps in _TAPS:
        with only_if((weights.shape[1] == taps) & (field.shape[0] > 0)):
            for group in loop(work.shape[0]):
                pack = work.starting_at(group * _GROUP_SIZE).packs
                samples = field.starting_at(group * field.shape[1] + cell * (dimensions * POINT))
                for axis in range(dimensions):
                    middle, end = [0.0, 0.0], [0.0, 0.0]  # from the real and the imaginary parts
                    for tap, part in product(range(taps), range(2)):
                        sample = samples.packs[(tap * dimensions + axis) * POINT + part * WIDTH]
                        middle[part] += weights[2 * tap + part] * sample
                        end[part] += weights[2 * (taps + tap) + part] * sample
                    pack[(_MIDDLE_FIELD + axis) * WIDTH] = sum(middle)
                    pack[(_END_FIELD + axis) * WIDTH] = sum(end)


def _middle(before: State, after: State, h: Any, end: Any, constants: Constants) -> Any:
    """Return x and v at the middle of a step."""
    first, last = (
        (x, v, add(damped_linear_force(x, v, constants), force))
        for x, v, force, _ in (before, after)
    )
    return middle_of(Step(first, last, h, end))


@traced
def _end_regressions(work: Memory, limits: Limits) -> None:
    for pack in _groups(work):
        end_regression(pack, WATCHDOG, 0, WIDTH, limits)


def _record(dimensions: int, work: Memory, slot: Any, rows: Any, out: Any, flags: Any) -> None:
    """Write each particle's x, v, field if wanted, and status into the output of index `slot`."""
    _, vectors, slots, _ = out.shape
    for place in loop(rows.shape[0]):
        values = work.starting_at(place // WIDTH * _GROUP_SIZE + (place & (WIDTH - 1)))
        flags[rows[place] * slots + slot] = values[_STATUS * WIDTH]
        for vector, row in enumerate((POSITION, VELOCITY, _END_FIELD)):
            at = ((rows[place] * vectors + vector) * slots + slot) * dimensions
            with only_if(vectors > vector):
                for axis in range(dimensions):
                    out[at + axis] = values[(row + axis) * WIDTH]


class _Tasks(NamedTuple):
    """The traced functions that depend on the forces. Each works on all the groups of `work`."""

    take_step: Any
    sample_motion: Any
    watch: Any
    find_status: Any
    find_doubts: Any


def _tasks_for(forces: Forces) -> _Tasks:
    """Return what the kernel does to whole packs under `forces`."""
    dimensions = forces.dimensions
    step = step_for(forces)
    bias = bias_for(forces)

    def take_step(
        work: Memory,
        flow: Any,
        h: Any,
        end: Any,
        has_defect: Any,
        constants: Constants,
        events: Any,
    ) -> None:
        """Take a step of the length `h`, which adds to the defect only if it `has_defect`."""
        flow = [[flow[4 * matrix + entry] for entry in range(4)] for matrix in range(3)]
        group = _Group(work, dimensions)
        state, defect = step(group, h, end, flow, constants)
        if events is not None:
            before = group.state()
            _put(group.pack, _BEFORE, dimensions, *before[:3])
            x, v = _middle(before, state, h, end, constants)
            _put(group.pack, _MIDWAY, dimensions, x)
            with only_if(events):  # LLVM then finds v only here
                _put(group.pack, _MIDWAY + 3, dimensions, v)
        _put(group.pack, POSITION, dimensions, *state[:3])
        _put(group.pack, CARRIED, dimensions, state[3])
        add_defect(group.pack, DEFECT, 0, WIDTH, has_defect * defect)
        group.finish()

    def sample_motion(work: Memory, t: Any, span: Any, constants: Constants, limits: Any) -> None:
        """Add each particle's velocity and bias to the sums of its defect, for a `span` of time."""
        for pack in _groups(work):
            state = _state(pack, dimensions)
            middle, end = (_get(pack, row, dimensions) for row in (_MIDDLE_FIELD, _END_FIELD))
            power = bias(state, t, middle, end, constants)
            add_motion(pack, DEFECT, 0, WIDTH, state[1], power, span, limits.damping)

    def watch(work: Memory, t: Any, constants: Constants) -> None:
        """Add each particle's position and force to its regression."""
        for pack in _groups(work):
            x, v, _, _ = _state(pack, dimensions)
            add_to_regression(pack, WATCHDOG, 0, WIDTH, x, forces.restoring(x, v, t, constants))

    def find_status(work: Memory, h: Any, constants: Constants, limits: Limits) -> None:
        """Write each particle's status into its row, for whole steps of the length `h`."""
        for pack in _groups(work):
            x, v, force, _ = _state(pack, dimensions)
            # At a turning point the energy shows in the acceleration a. It is at least a²/2ω²,
            # where ω is the highest frequency that the steps can follow.
            turning_speed = scale(h / _LARGEST_ANGLE, add(linear_force(x, v, constants), force))
            present = (dot(v, v) + dot(turning_speed, turning_speed)) / 2
            is_coarse = defect_exceeds(pack, DEFECT, 0, WIDTH, present, limits.defect)
            pack[_STATUS * WIDTH] = particle_status(pack, WATCHDOG, 0, WIDTH, is_coarse)

    def find_doubts(work: Memory, h: Any, end: Any, limits: Any) -> Any:
        """Note the particles that may have ended in the last step; return True if there are any."""
        found = Memory.on_stack(work.builder, BOOLEAN, 1)
        found[0] = False

        def note(pack: Any, may_end: Any) -> None:
            with only_if(may_end.any(), likely=False):
                doubts = may_end & (pack[_IS_MOVING * WIDTH] > 0)
                pack[_MAY_END * WIDTH] += doubts
                found[0] |= doubts.any()

        with only_if(limits.until != 0):
            for pack in _groups(work):
                for n, (row, t) in enumerate([(_MIDWAY, end - h / 2), (POSITION, end)]):
                    state, value = (pack.starting_at(each * WIDTH) for each in (row, _UNTIL + n))
                    write_call(limits.until, state, t, value)
            for pack in _groups(work):
                first, middle, last = (pack[(_LAST_UNTIL + n) * WIDTH] for n in range(3))
                pack[_LAST_UNTIL * WIDTH] = last
                note(pack, may_reach_zero(first, middle, last))
        with only_if(limits.escape.radius < math.inf):
            for pack in _groups(work):
                note(pack, is_beyond_escape_radius(_get(pack, POSITION, dimensions), limits))
        return found[0]

    return _Tasks(
        traced(take_step),
        traced(sample_motion),
        traced(watch),
        traced(find_status),
        traced(find_doubts, types.boolean),
    )


# What is done to single particles.


@strict
def _point_in(
    rows: np.ndarray, row: int, lane: int, dimensions: int, constants: Constants
) -> Point:
    """Return x, v and the acceleration of a `lane`, from the moving rows at `row`."""
    x = load(rows, row + POSITION, lane, WIDTH, dimensions)
    v = load(rows, row + VELOCITY, lane, WIDTH, dimensions)
    force = load(rows, row + LAST_FORCE, lane, WIDTH, dimensions)
    return x, v, add(damped_linear_force(x, v, constants), force)


@strict
def _end_particles(
    work: np.ndarray,
    dimensions: int,
    h: float,
    end: float,
    constants: Constants,
    limits: Limits,
) -> int:
    """Record the events in the last step, which took `h` up to `end`, and return their number.

    A particle that has ended is put back at rest, so that its lane stays finite.
    """
    count = 0
    for group in range(len(work)):
        rows = work[group]
        for lane in range(WIDTH):
            if not rows[_MAY_END * WIDTH + lane]:
                continue
            rows[_MAY_END * WIDTH + lane] = 0.0
            before = _point_in(rows, _BEFORE, lane, dimensions, constants)
            after = _point_in(rows, POSITION, lane, dimensions, constants)
            time, event = first_event(Step(before, after, h, end), limits)
            if event or math.isnan(after[0][0]):  # one that has diverged needs no more searches
                rows[_IS_MOVING * WIDTH + lane] = 0.0
            if event:
                count += 1
                rows[_FATE * WIDTH + lane] = fate_after(event, int(rows[_STATUS * WIDTH + lane]))
                rows[EVENT_TIME * WIDTH + lane] = time
                store(rows, POSITION, lane, WIDTH, dimensions, limits.centre)
                store(rows, VELOCITY, lane, WIDTH, dimensions, ZERO)
                store(rows, LAST_FORCE, lane, WIDTH, dimensions, ZERO)
    return count


@cache
def block_kernel(forces: Forces) -> Any:
    """Return the kernel that takes a block of particles along an `Itinerary` under `forces`."""
    dimensions = forces.dimensions
    binds = forces.binds
    take_step, sample_motion, watch, find_status, find_doubts = _tasks_for(forces)
    interpolate_field = traced(partial(_interpolate_field, dimensions))
    record = traced(partial(_record, dimensions))

    def advance_block(
        itinerary: Itinerary,
        field: np.ndarray,
        constants: Constants,
        limits: Limits,
        events: bool | None,
        rows: np.ndarray,
        out: np.ndarray,
        flags: np.ndarray,
        work: np.ndarray,
        moving: int,
        was_whole: bool,
    ) -> bool:
        """Take `work` along the `itinerary`, and fill these `rows` of `out` and `flags`.

        `out` is over (particle, x or v or field, output, axis). So many particles are `moving`, and
        their outputs mean nothing from their events on. `events` is None if there are none, and
        else says whether `until` reads v. The result says whether the last step `was_whole`.
        """
        align_stack()
        kinds, step = itinerary.kinds, itinerary.step
        stride = kinds.stride
        watched_steps = WATCHED_PERIODS * itinerary.period
        watch_cycle = WATCH_CYCLE * itinerary.period
        for leg in range(itinerary.kind.size):
            kind, cell, first = itinerary.kind[leg], itinerary.cell[leg], itinerary.number[leg]
            steps, action = itinerary.steps[leg], itinerary.action[leg]
            is_whole = (action == GO_ON) & (kind < stride)
            h = kinds.lengths[kind]
            phase = (first - 1) % watch_cycle
            if action >= 0:
                _begin_detour(work)
            for number in range(first, first + steps):
                end = itinerary.end[leg] if number == first + steps - 1 else number * step
                has_defect = is_whole & was_whole
                interpolate_field(work, field, cell, kinds.weights[kind])
                take_step(work, kinds.flows[kind], h, end, has_defect, constants, events)
                if action < 0:
                    was_whole = is_whole
                if is_whole & ((number < _MOTION_CYCLE) | (number % _MOTION_CYCLE == 0)):
                    span = step * (_MOTION_CYCLE if number > _MOTION_CYCLE else 1)
                    sample_motion(work, end, span, constants, limits)
                if binds & is_whole & (phase < watched_steps):
                    watch(work, end, constants)
                    if phase == watched_steps - 1:
                        _end_regressions(work, limits)
                if events is not None and action < 0 and find_doubts(work, h, end, limits):
                    find_status(work, step, constants, limits)
                    moving -= _end_particles(work, dimensions, h, end, constants, limits)
                    if not moving:
                        return was_whole
                kind += 1
                phase = phase + 1 if phase + 1 < watch_cycle else 0
                if kind == stride:
                    kind = 0
                    cell += 1
            if action >= 0:
                find_status(work, step, constants, limits)
                record(work, action, rows, out, flags)
                _end_detour(work)
        return was_whole

    # It makes no arrays, and compiles much sooner without counting references to them.
    return kernel(advance_block, forces.variant, _nrt=False)


def advance_states(
    advance_block: Callable[..., bool], states: np.ndarray, rows: np.ndarray, precision: type
) -> None:
    """Take these `rows` of `states` through a kernel, which computes in this `precision`.

    `advance_block` is a `block_kernel` that lacks only its arguments `work`, `moving` and
    `was_whole`.
    """
    groups = -(-rows.size // WIDTH)
    columns = np.zeros((groups * WIDTH, _GROUP_SIZE // WIDTH))
    columns[: rows.size, :STATE_ROWS] = before = states[rows]
    columns[: rows.size, _IS_MOVING] = is_moving = ~has_ended(before[:, _FATE])
    columns[:, _LAST_UNTIL] = math.nan  # so that the first step is searched
    work = aligned(groups * _GROUP_SIZE, precision).reshape(groups, -1, WIDTH)
    work[:] = columns.reshape(groups, WIDTH, -1).swapaxes(1, 2)
    was_whole = bool(before[:, WAS_WHOLE].all())
    was_whole = advance_block(work.reshape(groups, -1), np.count_nonzero(is_moving), was_whole)
    after = work[:, :STATE_ROWS].swapaxes(1, 2).reshape(-1, STATE_ROWS)[: rows.size].astype(float)
    after[:, CLOCK], after[:, WAS_WHOLE] = before[:, CLOCK], was_whole
    states[rows] = after
