"""Atoms stepped side by side, each on its own clock. A lane whose atom ends takes the next one.

No step depends on the output times: a sample is taken from inside the step that passes it, and
the step that passes the last one is dropped, for the next chunk of times to take again.

Every step measures its perturbation. If that is too strong, the step is undone, and the atom leaves
its lane for the finer steps of `close_passage`.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.continuous.kernels import CELLS, NO_BLOCK, BlockCache, Pyramid, refill
from redxr.kernels.compilation import strict, strict_inline, strict_kernel
from redxr.kernels.crossings import may_reach_zero
from redxr.kernels.simd import WIDTH, Memory, Symbol, align_stack, traced
from redxr.kernels.user_calls import TIME_ROW, users_number, write_call
from redxr.kernels.vectors import Vector
from redxr.systems.atom.kernels.close_passage import AtomField, follow_passage
from redxr.systems.atom.kernels.kepler import (
    ROUNDING,
    SHARE,
    STATE_SIZE,
    STATUS,
    TIME,
    Q,
    Settings,
    V,
    combine,
    dot,
    field_and_damping_force,
    first_stop,
    interpolate_noise,
    is_small_step,
    kepler_drift,
    kepler_drift_for_time,
    level_for,
    step_length,
    threshold_status,
)

LANES = WIDTH  # atoms that are stepped side by side
_SIMD_WIDTH = 8  # doubles in the widest vector register

# The rows of the array `work`, each with a value for every lane. The state comes first.
_BEFORE = STATE_SIZE  # the state before the last step
_RADIUS = 2 * STATE_SIZE  # |q|
_SQRT_RADIUS = _RADIUS + 1
_NEXT_OUTPUT = _RADIUS + 2  # the time of the next sample
_XI = _RADIUS + 3  # three rows: the trembling ξ
_FORCE = _RADIUS + 6  # three rows: the force of the last kick
_KICK_TIME = _FORCE + 3  # the time for which a whole kick stands
_MAY_STOP = _KICK_TIME + 1  # 1 if `until` may have reached 0 in the last step
_UNTIL = _MAY_STOP + 1  # three rows: its values at that step's start, middle and end
_POINTS = _UNTIL + 3  # q, v and the time at each of those
_POINT_ROWS = TIME_ROW + 1
_ROWS = _POINTS + 3 * _POINT_ROWS

_REJECTED = -1.0  # in place of a status, after a step that must be undone


@strict_inline
def _at(row: int, lane: int) -> np.uint64:
    """Return the index in `work` of a lane's value in this `row`."""
    return np.uint64(row * LANES + lane)


@strict_inline
def _get(work: np.ndarray, row: int, lane: int) -> Vector:
    """Return a lane's three values from this `row` on."""
    return work[_at(row, lane)], work[_at(row + 1, lane)], work[_at(row + 2, lane)]


@strict_inline
def _put(work: np.ndarray, row: int, lane: int, vector: Vector) -> None:
    """Write a lane's three values from this `row` on."""
    for axis in range(3):
        work[_at(row + axis, lane)] = vector[axis]


@strict_inline
def _step(work: np.ndarray, lane: int, settings: Settings) -> None:
    """Take one kick and one drift in a `lane`, keep the state before them, and set the status."""
    q, v = _get(work, Q, lane), _get(work, V, lane)
    time = work[_at(TIME, lane)]
    rounding = work[_at(ROUNDING, lane)]
    radius = work[_at(_RADIUS, lane)]
    sqrt_radius = work[_at(_SQRT_RADIUS, lane)]
    share = work[_at(SHARE, lane)]
    _put(work, _BEFORE + Q, lane, q)
    _put(work, _BEFORE + V, lane, v)
    _put(work, _BEFORE + TIME, lane, (time, rounding, share))
    force = field_and_damping_force(q, v, radius, _get(work, _XI, lane), settings.reaction)
    _put(work, _FORCE, lane, force)
    is_accepted = is_small_step(v, radius, force, settings.max_perturbation, settings) & (share > 0)
    kick_time = work[_at(_KICK_TIME, lane)] = settings.h * radius * sqrt_radius
    v = combine(1.0, v, share * kick_time, force)
    q, v, elapsed, radius = kepler_drift(
        q, v, radius, step_length(settings.h, q, v, radius, sqrt_radius)
    )
    end_time = time + (elapsed + rounding)
    _put(work, Q, lane, q)
    _put(work, V, lane, v)
    # Kahan's compensated sum keeps rounding from building up in the time.
    _put(work, TIME, lane, (end_time, (elapsed + rounding) - (end_time - time), 1.0))
    work[_at(_RADIUS, lane)], work[_at(_SQRT_RADIUS, lane)] = radius, math.sqrt(radius)
    work[_at(STATUS, lane)] = threshold_status(q, v, radius, settings) if is_accepted else _REJECTED


@strict_inline
def _lanes_for(active: int) -> int:
    """Return the number of lanes to compute when the first `active` are in use.

    Idle lanes fill the last vector; they hold some atom's old numbers, and are never read.
    """
    return active if active == 1 else min(-(-active // _SIMD_WIDTH) * _SIMD_WIDTH, LANES)


class _Step(NamedTuple):
    """The start of a lane's last step, just after its kick."""

    q: Vector
    v: Vector
    radius: float
    force: Vector
    kick_time: float  # of a whole kick
    time: float
    duration: float


@strict_inline
def _last_step(work: np.ndarray, lane: int) -> _Step:
    """Return the step that a `lane` has just taken."""
    q = _get(work, _BEFORE + Q, lane)
    force = _get(work, _FORCE, lane)
    start, _, share = _get(work, _BEFORE + TIME, lane)
    radius = math.sqrt(dot(q, q))
    kick_time = work[_at(_KICK_TIME, lane)]
    v = combine(1.0, _get(work, _BEFORE + V, lane), share * kick_time, force)
    return _Step(q, v, radius, force, kick_time, start, work[_at(TIME, lane)] - start)


@strict_inline
def _with_force(step: _Step, q: Vector, v: Vector, elapsed: float) -> tuple[Vector, Vector]:
    """Return the path from the drift's `q` and `v`, after so much time has `elapsed` in a step.

    The kick stands for a force that lasts through the step.
    """
    return (
        combine(1.0, q, 0.5 * elapsed * (elapsed - step.kick_time), step.force),
        combine(1.0, v, elapsed - 0.5 * step.kick_time, step.force),
    )


@strict_inline
def _within(step: _Step, elapsed: float) -> tuple[Vector, Vector]:
    """Return q and v after so much time has `elapsed` in a step."""
    q, v = kepler_drift_for_time(step.q, step.v, step.radius, elapsed)
    return _with_force(step, q, v, elapsed)


@strict
def _sample(work: np.ndarray, lane: int, times: np.ndarray, index: int, out: np.ndarray) -> int:
    """Fill `out` (time, q… v…) within the last step, and return the index of the next time."""
    step = _last_step(work, lane)
    rounding = work[_at(_BEFORE + ROUNDING, lane)]
    axes = out.shape[1] // 2
    while index < times.size and times[index] < work[_at(TIME, lane)]:
        position, velocity = _within(step, max((times[index] - step.time) - rounding, 0.0))
        for axis in range(axes):
            out[index, axis], out[index, axes + axis] = position[axis], velocity[axis]
        index += 1
    return index


@strict_inline
def _put_point(work: np.ndarray, point: int, lane: int, q: Vector, v: Vector, time: float) -> None:
    row = _POINTS + point * _POINT_ROWS
    _put(work, row, lane, q)
    _put(work, row + 3, lane, v)
    work[_at(row + TIME_ROW, lane)] = time


@strict_inline
def _put_points(work: np.ndarray, lane: int) -> None:
    """Write the points of a lane's last step at which `until` is taken.

    The velocity jumps slightly between two steps, so each needs its own value at the start.
    """
    step = _last_step(work, lane)
    time, duration = step.time, step.duration
    q0, v0 = _with_force(step, step.q, step.v, 0.0)
    q1, v1 = _with_force(step, _get(work, Q, lane), _get(work, V, lane), duration)
    # The middle of Hermite's cubic.
    q = combine(1.0, combine(0.5, q0, 0.5, q1), duration / 8, combine(1.0, v0, -1.0, v1))
    v = combine(1.5 / duration, combine(1.0, q1, -1.0, q0), -0.25, combine(1.0, v0, 1.0, v1))
    _put_point(work, 0, lane, q0, v0, time)
    _put_point(work, 1, lane, q, v, time + duration / 2)
    _put_point(work, 2, lane, q1, v1, time + duration)


@traced
def _try_until(work: Memory, until: Symbol) -> None:
    """Note the lanes in whose last step `until` may reach 0."""
    rows = work.packs
    for point in range(3):
        state = rows.starting_at((_POINTS + point * _POINT_ROWS) * LANES)
        write_call(until, state, None, rows.starting_at((_UNTIL + point) * LANES))
    first, middle, last = (rows[(_UNTIL + point) * LANES] for point in range(3))
    rows[_MAY_STOP * LANES] = may_reach_zero(first, middle, last) | (first >= 0)


@strict
def _until_at(until: int, step: _Step, share: float) -> float:
    """Return the value of `until` after this `share` of a step."""
    q, v = _within(step, share * step.duration)
    return users_number(q, v, step.time + share * step.duration, (until,))


@strict
def _stop(work: np.ndarray, lane: int, settings: Settings, until: int) -> None:
    """End a lane's last step where `until` first reaches 0 in it, if it does."""
    step = _last_step(work, lane)
    time, status = first_stop(_until_at, until, step, step.time, step.duration, settings)
    if status:
        work[_at(TIME, lane)], work[_at(STATUS, lane)] = time, status


@strict
def _load(work: np.ndarray, lane: int, state: np.ndarray, next_output: float) -> None:
    """Copy an atom's `state` into a lane, with the time of its next sample."""
    for row in range(STATE_SIZE):
        work[_at(row, lane)] = state[row]
    radius = math.sqrt(dot(_get(work, Q, lane), _get(work, Q, lane)))
    _put(work, _RADIUS, lane, (radius, math.sqrt(radius), next_output))


@strict
def _store(work: np.ndarray, lane: int, is_undone: bool, state: np.ndarray) -> None:
    """Copy a lane into `state`, as it was before the last step if that `is_undone`."""
    for row in range(STATUS):
        state[row] = work[_at(_BEFORE * is_undone + row, lane)]
    state[STATUS] = 0.0 if is_undone else work[_at(STATUS, lane)]


@strict_kernel
def advance_atoms(
    settings: Settings,
    until: int | None,
    pyramid: Pyramid,
    block_cache: BlockCache,
    particles: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Take `states` through `times`. Each atom fills `out` (atom, time, q… v…) up to `reached`.

    `until` is None, or the record of a user's function that ends an atom where it reaches 0.
    """
    align_stack()
    work = np.zeros(_ROWS * LANES)
    work[_POINTS * LANES :] = math.nan  # a lane without an atom asks nothing of `until`
    blocks = block_cache.blocks
    held = block_cache.held
    levels = pyramid.reaches.size
    rates = settings.rate * 2.0 ** np.arange(levels)
    atoms = np.zeros(LANES, np.int64)
    bases = np.arange(LANES) * levels
    step_over_spread = settings.h / pyramid.spread
    active = 0
    next_atom = 0
    while True:
        while active < LANES and next_atom < particles.size:
            if not states[next_atom, STATUS]:
                atoms[active] = next_atom
                held[bases[active] : bases[active] + levels] = NO_BLOCK
                _load(work, active, states[next_atom], times[0])
                active += 1
            next_atom += 1
        if not active:
            return
        needs_attention = False
        while not needs_attention:
            for lane in range(active if settings.coupling else 0):
                duration = (
                    step_over_spread * work[_at(_RADIUS, lane)] * work[_at(_SQRT_RADIUS, lane)]
                )
                level = level_for(duration, rates)
                position = work[_at(TIME, lane)] * rates[np.uint64(level)]
                cell = int(position)
                slot = np.uint64(bases[lane] + level)
                if np.uint64(cell - held[slot] * CELLS) >= np.uint64(CELLS):
                    particle = particles[atoms[lane]]
                    refill(pyramid, block_cache, particle, bases[lane], level, cell // CELLS)
                noise = interpolate_noise(
                    blocks, np.int64(slot), cell - held[slot] * CELLS, position - cell
                )
                for axis in range(3):
                    work[_at(_XI + axis, lane)] = settings.coupling * noise[axis]
            for lane in range(_lanes_for(active)):
                _step(work, lane, settings)
            if until is not None:
                for lane in range(_lanes_for(active)):
                    _put_points(work, lane)
                _try_until(work, until)
                for lane in range(active):
                    needs_attention |= work[_at(_MAY_STOP, lane)] > 0
            for lane in range(active):
                is_due = work[_at(TIME, lane)] > work[_at(_NEXT_OUTPUT, lane)]
                needs_attention |= is_due | (work[_at(STATUS, lane)] != 0)
        # Some lane has a rejected step, a sample to take, or an atom that may have ended.
        for lane in range(active - 1, -1, -1):
            atom = atoms[lane]
            if work[_at(STATUS, lane)] == _REJECTED:
                _store(work, lane, True, states[atom])
                field = AtomField(pyramid, block_cache, particles[atom], bases[lane], rates)
                force = _get(work, _FORCE, lane)
                reached[atom] = follow_passage(
                    settings,
                    until,
                    field,
                    force,
                    times,
                    reached[atom],
                    states[atom],
                    out[atom],
                )
                _load(work, lane, states[atom], times[min(reached[atom], times.size - 1)])
            else:
                if until is not None and work[_at(_MAY_STOP, lane)]:
                    _stop(work, lane, settings, until)
                if work[_at(TIME, lane)] > work[_at(_NEXT_OUTPUT, lane)]:
                    reached[atom] = _sample(work, lane, times, reached[atom], out[atom])
                    work[_at(_NEXT_OUTPUT, lane)] = times[min(reached[atom], times.size - 1)]
                if reached[atom] == times.size or work[_at(STATUS, lane)]:
                    _store(work, lane, reached[atom] == times.size, states[atom])
            if reached[atom] == times.size or work[_at(STATUS, lane)]:
                # The last active lane takes the place of the finished one.
                active -= 1
                for row in range(_ROWS):
                    work[_at(row, lane)] = work[_at(row, active)]
                atoms[lane], bases[lane], bases[active] = atoms[active], bases[active], bases[lane]
