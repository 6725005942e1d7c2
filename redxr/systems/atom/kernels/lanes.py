"""Atoms stepped side by side, each on its own clock. A lane whose atom ends takes the next one.

No step depends on the output times: a sample is taken from inside the step that passes it, and
the step that passes the last one is dropped, for the next chunk of times to take again.

Every step measures its perturbation. If that is too strong, the step is undone, and the atom leaves
its lane for the finer steps of `kepler_passage`.
"""

import math

import numpy as np

from redxr.fields.continuous.kernels import CELLS, NO_BLOCK, Pyramid, Shelf, refill
from redxr.kernels.compilation import strict, strict_inline, strict_kernel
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
    dot,
    drift,
    drift_for,
    fate,
    is_small_step,
    level_for,
    mix,
    noise_in,
    perturbation,
    step_length,
)

LANES = 16
_VECTOR = 8  # doubles

# The rows of the lanes' work: the state, the state before the last step, and then these.
_BEFORE = STATE_SIZE
_RADIUS, _ROOT, _DUE, _XI, _PUSH = (2 * STATE_SIZE + offset for offset in (0, 1, 2, 3, 6))
_ROWS = _PUSH + 3
_REJECTED = -1.0  # in place of a status, after a step that must be undone


@strict_inline
def _at(row: int, lane: int) -> np.uint64:
    return np.uint64(row * LANES + lane)


@strict_inline
def _vector(work: np.ndarray, row: int, lane: int) -> Vector:
    return work[_at(row, lane)], work[_at(row + 1, lane)], work[_at(row + 2, lane)]


@strict_inline
def _put(work: np.ndarray, row: int, lane: int, vector: Vector) -> None:
    for axis in range(3):
        work[_at(row + axis, lane)] = vector[axis]


@strict_inline
def _step(work: np.ndarray, lane: int, settings: Settings) -> None:
    q, v = _vector(work, Q, lane), _vector(work, V, lane)
    time, rounding = work[_at(TIME, lane)], work[_at(ROUNDING, lane)]
    radius, root, share = work[_at(_RADIUS, lane)], work[_at(_ROOT, lane)], work[_at(SHARE, lane)]
    _put(work, _BEFORE + Q, lane, q)
    _put(work, _BEFORE + V, lane, v)
    _put(work, _BEFORE + TIME, lane, (time, rounding, share))
    push = perturbation(q, v, radius, _vector(work, _XI, lane), settings.reaction)
    _put(work, _PUSH, lane, push)
    is_good = is_small_step(v, radius, push, settings.strongest, settings) & (share > 0)
    v = mix(1.0, v, share * (settings.h * radius * root), push)
    q, v, passed, radius = drift(q, v, radius, step_length(settings.h, q, v, radius, root))
    later = time + (passed + rounding)
    _put(work, Q, lane, q)
    _put(work, V, lane, v)
    _put(work, TIME, lane, (later, (passed + rounding) - (later - time), 1.0))
    work[_at(_RADIUS, lane)], work[_at(_ROOT, lane)] = radius, math.sqrt(radius)
    work[_at(STATUS, lane)] = fate(q, v, radius, settings) if is_good else _REJECTED


@strict_inline
def _step_all(work: np.ndarray, active: int, settings: Settings) -> None:
    """Idle lanes fill the last vector; they hold some atom's old numbers, and are never read."""
    for lane in range(active if active == 1 else min(-(-active // _VECTOR) * _VECTOR, LANES)):
        _step(work, lane, settings)


@strict
def _sample(
    work: np.ndarray, lane: int, h: float, times: np.ndarray, first: int, out: np.ndarray
) -> int:
    """Fill `out` (time, q… v…) within the last step, and return the index of the next time."""
    q, v, push = (
        _vector(work, _BEFORE + Q, lane),
        _vector(work, _BEFORE + V, lane),
        _vector(work, _PUSH, lane),
    )
    start, rounding, share = _vector(work, _BEFORE + TIME, lane)
    radius = math.sqrt(dot(q, q))
    weight = h * radius * math.sqrt(radius)
    v, axes = mix(1.0, v, share * weight, push), out.shape[1] // 2
    while first < times.size and times[first] < work[_at(TIME, lane)]:
        time = max((times[first] - start) - rounding, 0.0)
        position, velocity = drift_for(q, v, radius, time)
        # The kick stands for a push that lasts through the step.
        position = mix(1.0, position, 0.5 * time * (time - weight), push)
        velocity = mix(1.0, velocity, time - 0.5 * weight, push)
        for axis in range(axes):
            out[first, axis], out[first, axes + axis] = position[axis], velocity[axis]
        first += 1
    return first


@strict
def _load(work: np.ndarray, lane: int, state: np.ndarray, due: float) -> None:
    for row in range(STATE_SIZE):
        work[_at(row, lane)] = state[row]
    radius = math.sqrt(dot(_vector(work, Q, lane), _vector(work, Q, lane)))
    _put(work, _RADIUS, lane, (radius, math.sqrt(radius), due))


@strict
def _store(work: np.ndarray, lane: int, is_undone: bool, state: np.ndarray) -> None:
    """Copy a lane into `state`, as it was before the last step if that `is_undone`."""
    for row in range(STATUS):
        state[row] = work[_at(_BEFORE * is_undone + row, lane)]
    state[STATUS] = 0.0 if is_undone else work[_at(STATUS, lane)]


@strict_kernel
def advance_atoms(
    settings: Settings,
    pyramid: Pyramid,
    shelf: Shelf,
    particles: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Take `states` through `times`. Each atom fills `out` (atom, time, q… v…) up to `reached`."""
    work, blocks, held = np.zeros(_ROWS * LANES), shelf.blocks, shelf.held
    levels = pyramid.reaches.size
    rates = settings.rate * 2.0 ** np.arange(levels)
    atoms, bases = np.zeros(LANES, np.int64), np.arange(LANES) * levels
    reach, active, waiting = settings.h / pyramid.spread, 0, 0
    while True:
        while active < LANES and waiting < particles.size:
            if not states[waiting, STATUS]:
                atoms[active] = waiting
                held[bases[active] : bases[active] + levels] = NO_BLOCK
                _load(work, active, states[waiting], times[0])
                active += 1
            waiting += 1
        if not active:
            return
        eventful = False
        while not eventful:
            for lane in range(active if settings.coupling else 0):
                duration = reach * work[_at(_RADIUS, lane)] * work[_at(_ROOT, lane)]
                level = level_for(duration, rates)
                position = work[_at(TIME, lane)] * rates[np.uint64(level)]
                cell, slot = int(position), np.uint64(bases[lane] + level)
                if np.uint64(cell - held[slot] * CELLS) >= np.uint64(CELLS):
                    particle = particles[atoms[lane]]
                    refill(pyramid, shelf, particle, bases[lane], level, cell // CELLS)
                noise = noise_in(blocks, np.int64(slot), cell - held[slot] * CELLS, position - cell)
                for axis in range(3):
                    work[_at(_XI + axis, lane)] = settings.coupling * noise[axis]
            _step_all(work, active, settings)
            for lane in range(active):
                is_due = work[_at(TIME, lane)] > work[_at(_DUE, lane)]
                eventful |= is_due | (work[_at(STATUS, lane)] != 0)
        for lane in range(active - 1, -1, -1):
            atom = atoms[lane]
            if work[_at(STATUS, lane)] == _REJECTED:
                _store(work, lane, True, states[atom])
                field = AtomField(pyramid, shelf, particles[atom], bases[lane], rates)
                push = _vector(work, _PUSH, lane)
                reached[atom] = follow_passage(
                    settings, field, push, times, reached[atom], states[atom], out[atom]
                )
                _load(work, lane, states[atom], times[min(reached[atom], times.size - 1)])
            else:
                if work[_at(TIME, lane)] > work[_at(_DUE, lane)]:
                    reached[atom] = _sample(work, lane, settings.h, times, reached[atom], out[atom])
                    work[_at(_DUE, lane)] = times[min(reached[atom], times.size - 1)]
                if reached[atom] == times.size or work[_at(STATUS, lane)]:
                    _store(work, lane, reached[atom] == times.size, states[atom])
            if reached[atom] == times.size or work[_at(STATUS, lane)]:
                active -= 1
                for row in range(_ROWS):
                    work[_at(row, lane)] = work[_at(row, active)]
                atoms[lane], bases[lane], bases[active] = atoms[active], bases[active], bases[lane]
