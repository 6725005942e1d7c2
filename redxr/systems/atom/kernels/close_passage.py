"""The finer steps of an electron whose distance from the nucleus is not large beside ξ.

An ordinary step drifts about q = 0, but the nucleus is at q = −ξ. Where the two differ much, a kick
cannot make up for that, and would fling the electron away. These steps follow r = q + ξ instead.
With w = dq/dt − β²F, the equation of motion is

    dr/dt = w + dξ/dt + β²F(r),    dw/dt = F(r).

If dξ/dt + β²F is held at its mean over a step, this is an exact Kepler orbit in a moving frame.
The term β²F is the radiation damping.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.continuous.kernels import CELLS, BlockCache, Pyramid, refill
from redxr.kernels.compilation import strict, strict_inline
from redxr.kernels.user_calls import users_number
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.atom.kernels.kepler import (
    DIVERGED,
    IONISED,
    PLUNGED,
    ROUNDING,
    SHARE,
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
    kepler_drift_for_time,
    level_for,
    threshold_status,
)

# A step is halved, up to so many times, while it moves the electron by more than this share of its
# distance from the nucleus. A smaller share would be more exact, and slower.
_MAX_MOVE = 1 / 3
_MOST_HALVINGS = 40

# Within this many times the omitted trembling, that smears Coulomb's force, and every octave is
# read. An atom is given up if this makes its steps more than `_MOST_SHORTENING` times shorter.
_CORE_RADIUS = 2.0
_MOST_SHORTENING = 4096
_JUST_BELOW_TWO = 1.99  # cells; a step of two would read the next coarser level

# The thresholds are tested without the trembling that is faster than this angle of an orbit, in
# rad. It is one step of the default integrator.
_SMOOTHING_ANGLE = 2 * math.pi / 32
_IONISATION_RADIUS = 4.0  # no atom is ionised within this many times the omitted trembling
# Where β²F is this many times the rest of dr/dt, nothing can stop the fall into the nucleus.
_CAPTURE_RATIO = 10.0


class AtomField(NamedTuple):
    """The part of the field from which one atom's trembling is read."""

    pyramid: Pyramid
    block_cache: BlockCache
    particle: int
    base: int  # its place on the block_cache
    rates: np.ndarray  # cells in a unit of time, for each level


@strict_inline
def _norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@strict_inline
def _coulomb_force(r: Vector) -> Vector:
    """Return Coulomb's force F = −r/|r|³."""
    return combine(-1 / _norm(r) ** 3, r, 0.0, ZERO)


@strict_inline
def _store(state: np.ndarray, q: Vector, v: Vector, clock: Vector) -> None:
    """Write q, v and the `clock`, which is (TIME, ROUNDING, SHARE), into an atom's `state`."""
    for axis in range(3):
        state[Q + axis], state[V + axis] = q[axis], v[axis]
    state[TIME], state[ROUNDING], state[SHARE] = clock


@strict
def _trembling(settings: Settings, field: AtomField, duration: float, time: float) -> Vector:
    """Return ξ at `time`, with the octaves that a step of this `duration` resolves."""
    if not settings.coupling:
        return ZERO
    level = level_for(duration / field.pyramid.spread, field.rates)
    position = time * field.rates[level]
    cell = int(position)
    slot = field.base + level
    if field.block_cache.held[slot] != cell // CELLS:
        refill(field.pyramid, field.block_cache, field.particle, field.base, level, cell // CELLS)
    noise = interpolate_noise(field.block_cache.blocks, slot, cell % CELLS, position - cell)
    return combine(settings.coupling, noise, 0.0, ZERO)


@strict
def _slow_trembling(settings: Settings, field: AtomField, q: Vector, time: float) -> Vector:
    """Return ξ without its fast part, in a way that does not depend on the number of steps."""
    radius = max(_norm(q), _IONISATION_RADIUS * settings.omitted_rms)
    return _trembling(settings, field, _SMOOTHING_ANGLE * radius * math.sqrt(radius), time)


@strict
def _choose_step(
    settings: Settings, field: AtomField, q: Vector, w: Vector, time: float, distance: float
) -> tuple[float, Vector, Vector]:
    """Return the duration of a step, and ξ at its two ends. The duration is 0 if none will do."""
    core = _CORE_RADIUS * settings.omitted_rms
    size = max(distance, core)
    duration = 0.5 * settings.h * size * math.sqrt(size)
    if distance < core:
        finest = _JUST_BELOW_TWO * field.pyramid.spread / field.rates[-1]
        if duration > _MOST_SHORTENING * finest:
            return 0.0, ZERO, ZERO
        duration = min(duration, finest)
    for _ in range(_MOST_HALVINGS):
        xi_start = _trembling(settings, field, duration, time)
        xi_end = _trembling(settings, field, duration, time + duration)
        r = combine(1.0, q, 1.0, xi_start)
        moved = combine(1.0, combine(1.0, xi_end, -1.0, xi_start), duration, w)
        moved = combine(1.0, moved, duration * settings.reaction, _coulomb_force(r))
        # The second term is for an electron that falls from rest.
        if dot(moved, moved) + duration**2 / _norm(r) <= _MAX_MOVE**2 * dot(r, r):
            return duration, xi_start, xi_end
        duration *= 0.5
    return 0.0, ZERO, ZERO


@strict
def _advance_with_damping(
    r: Vector, w: Vector, xi_rate: Vector, reaction: float, time: float
) -> tuple[Vector, Vector]:
    """Return r and w after a `time` in which ξ changes evenly, under radiation damping.

    The damping is the part `reaction` · F of the velocity of the frame in which the orbit is exact.
    """
    position = r
    w_end = w
    mean_force = _coulomb_force(r)
    for _ in range(2 if time else 0):  # the first pass finds the mean force
        frame_velocity = combine(1.0, xi_rate, reaction, mean_force)
        position, velocity = kepler_drift_for_time(
            r, combine(1.0, w, 1.0, frame_velocity), _norm(r), time
        )
        w_end = combine(1.0, velocity, -1.0, frame_velocity)
        mean_force = combine(1 / time, combine(1.0, w_end, -1.0, w), 0.0, ZERO)
    return position, w_end


class _Step(NamedTuple):
    """The start of one of these steps."""

    r: Vector
    w: Vector
    xi: Vector
    xi_rate: Vector
    reaction: float
    time: float
    duration: float


@strict_inline
def _within(step: _Step, elapsed: float) -> tuple[Vector, Vector]:
    """Return q and v after so much time has `elapsed` in a step."""
    r, w = _advance_with_damping(step.r, step.w, step.xi_rate, step.reaction, elapsed)
    q = combine(1.0, r, -1.0, combine(1.0, step.xi, elapsed, step.xi_rate))
    return q, combine(1.0, w, step.reaction, _coulomb_force(r))


@strict
def _until_at(until: int, step: _Step, share: float) -> float:
    """Return the value of `until` after this `share` of a step."""
    q, v = _within(step, share * step.duration)
    return users_number(q, v, step.time + share * step.duration, (until,))


@strict
def follow_passage(
    settings: Settings,
    until: int | None,
    field: AtomField,
    force: Vector,
    times: np.ndarray,
    index: int,
    state: np.ndarray,
    out: np.ndarray,
) -> int:
    """Step `state` until ordinary steps will do again, the atom ends, or the last time is passed.

    `force` is the perturbation that the rejected ordinary step measured. It fills `out`
    (time, q… v…) from `index` on, and returns the index of the next time.
    """
    q, w = (state[Q], state[Q + 1], state[Q + 2]), (state[V], state[V + 1], state[V + 2])
    time = state[TIME]
    rounding = state[ROUNDING]
    reaction = settings.reaction
    axes = out.shape[1] // 2
    r_smooth = combine(1.0, q, 1.0, _slow_trembling(settings, field, q, time))
    if state[SHARE]:
        # The last ordinary step still lacks its closing half of a kick.
        radius = _norm(q)
        kick_time = (state[SHARE] - 0.5) * settings.h * radius * math.sqrt(radius)
        if not kick_time**2 * dot(force, force) * radius <= 1:
            state[STATUS] = DIVERGED
            return index
        w = combine(1.0, combine(1.0, w, kick_time, force), -reaction, _coulomb_force(r_smooth))
    while True:
        _store(state, q, w, (time, rounding, 0.0))
        duration, xi_start, xi_end = _choose_step(settings, field, q, w, time, _norm(r_smooth))
        if not duration:
            state[STATUS] = DIVERGED
            return index
        r = combine(1.0, q, 1.0, xi_start)
        xi_rate = combine(1 / duration, xi_end, -1 / duration, xi_start)
        end_time = time + (duration + rounding)
        step = _Step(r, w, xi_start, xi_rate, reaction, time, duration)
        stop, status = math.inf, 0
        if until is not None:
            stop, status = first_stop(_until_at, until, step, time, duration, settings)
        while index < times.size and times[index] < min(end_time, stop):
            position, velocity = _within(step, max((times[index] - time) - rounding, 0.0))
            for axis in range(axes):
                out[index, axis], out[index, axes + axis] = position[axis], velocity[axis]
            index += 1
        if index == times.size:
            return index
        if status:
            state[TIME], state[STATUS] = stop, status
            return index
        r, w = _advance_with_damping(r, w, xi_rate, reaction, duration)
        q = combine(1.0, r, -1.0, xi_end)
        time, rounding = end_time, (duration + rounding) - (end_time - time)

        xi = _slow_trembling(settings, field, q, time)
        r_smooth = combine(1.0, q, 1.0, xi)
        radius = _norm(q)
        event = threshold_status(r_smooth, w, _norm(r_smooth), settings)
        if event == IONISED and _norm(r_smooth) < _IONISATION_RADIUS * settings.omitted_rms:
            event = 0.0
        if reaction > _CAPTURE_RATIO * dot(r, r) * _norm(combine(1.0, w, 1.0, xi_rate)):
            event = float(PLUNGED)
        v = combine(1.0, w, reaction, _coulomb_force(r_smooth))
        force = field_and_damping_force(q, v, radius, xi, reaction)
        # Half the limit keeps the two kinds of step from taking turns.
        if event or is_small_step(v, radius, force, 0.5 * settings.max_perturbation, settings):
            _store(state, q, v, (time, rounding, 0.5))
            state[STATUS] = event
            return index
