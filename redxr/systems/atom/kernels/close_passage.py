"""The finer steps of an electron whose distance from the nucleus is not large beside ξ.

An ordinary step drifts about q = 0, but the nucleus is at q = −ξ. Where the two differ much, a kick
cannot make up for that, and would fling the electron away. These steps follow r = q + ξ instead.
With w = dq/dt − β²F, the equation of motion is

    dr/dt = w + dξ/dt + β²F(r),    dw/dt = F(r).

If dξ/dt + β²F is held at its mean over a step, this is an exact Kepler orbit in a moving frame.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.fields.continuous.kernels import CELLS, Pyramid, Shelf, refill
from redxr.kernels.compilation import strict, strict_inline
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
    dot,
    drift_for,
    fate,
    is_small_step,
    level_for,
    mix,
    noise_in,
    perturbation,
)

_LONGEST = 1 / 3  # of the distance from the nucleus; a step that moves further is halved
_MOST_HALVINGS = 40
# Within this many times the omitted trembling, that smears the pull, and every octave is read.
# An atom for which this makes the steps too many times shorter is given up.
_CORE, _MOST_SHORTENING = 2.0, 4096
_JUST_BELOW_TWO = 1.99  # cells; a step of two would read the next coarser level
# The thresholds are judged without the trembling that is faster than this part of an orbit, and
# no atom is ionised within this many times the omitted trembling.
_SMOOTHING, _CLEARANCE = 2 * math.pi / 32, 4.0
# Where β²F is this many times the rest of dr/dt, nothing can stop the fall into the nucleus.
_CAPTURE = 10.0


class AtomField(NamedTuple):
    """Where one atom's noise is read."""

    pyramid: Pyramid
    shelf: Shelf
    particle: int
    base: int  # its place on the shelf
    rates: np.ndarray  # cells in a unit of time, for each level


@strict_inline
def _norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@strict_inline
def _pull(r: Vector) -> Vector:
    return mix(-1 / _norm(r) ** 3, r, 0.0, ZERO)


@strict_inline
def _store(state: np.ndarray, q: Vector, v: Vector, clock: Vector) -> None:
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
    cell, slot = int(position), field.base + level
    if field.shelf.held[slot] != cell // CELLS:
        refill(field.pyramid, field.shelf, field.particle, field.base, level, cell // CELLS)
    noise = noise_in(field.shelf.blocks, slot, cell % CELLS, position - cell)
    return mix(settings.coupling, noise, 0.0, ZERO)


@strict
def _slow_trembling(settings: Settings, field: AtomField, q: Vector, time: float) -> Vector:
    """Return ξ without its fast part, in a way that does not depend on the number of steps."""
    radius = max(_norm(q), _CLEARANCE * settings.omitted)
    return _trembling(settings, field, _SMOOTHING * radius * math.sqrt(radius), time)


@strict
def _choose_step(
    settings: Settings, field: AtomField, q: Vector, w: Vector, time: float, distance: float
) -> tuple[float, Vector, Vector]:
    """Return the duration of a step, and ξ at its two ends. The duration is 0 if none will do."""
    core = _CORE * settings.omitted
    size = max(distance, core)
    duration = 0.5 * settings.h * size * math.sqrt(size)
    if distance < core:
        finest = _JUST_BELOW_TWO * field.pyramid.spread / field.rates[-1]
        if duration > _MOST_SHORTENING * finest:
            return 0.0, ZERO, ZERO
        duration = min(duration, finest)
    for _ in range(_MOST_HALVINGS):
        first = _trembling(settings, field, duration, time)
        last = _trembling(settings, field, duration, time + duration)
        r = mix(1.0, q, 1.0, first)
        moved = mix(1.0, mix(1.0, last, -1.0, first), duration, w)
        moved = mix(1.0, moved, duration * settings.reaction, _pull(r))
        # The second term is for an electron that falls from rest.
        if dot(moved, moved) + duration**2 / _norm(r) <= _LONGEST**2 * dot(r, r):
            return duration, first, last
        duration *= 0.5
    return 0.0, ZERO, ZERO


@strict
def _advance(
    r: Vector, w: Vector, xi_rate: Vector, reaction: float, time: float
) -> tuple[Vector, Vector]:
    """Return r and w after a `time` in which ξ changes evenly."""
    position, later, mean_pull = r, w, _pull(r)
    for _ in range(2 if time else 0):  # the first pass finds the mean pull
        frame = mix(1.0, xi_rate, reaction, mean_pull)
        position, velocity = drift_for(r, mix(1.0, w, 1.0, frame), _norm(r), time)
        later = mix(1.0, velocity, -1.0, frame)
        mean_pull = mix(1 / time, mix(1.0, later, -1.0, w), 0.0, ZERO)
    return position, later


@strict
def follow_passage(
    settings: Settings,
    field: AtomField,
    push: Vector,
    times: np.ndarray,
    index: int,
    state: np.ndarray,
    out: np.ndarray,
) -> int:
    """Step `state` until ordinary steps will do again, the atom ends, or the last time is passed.

    `push` is the perturbation that the rejected ordinary step measured. It fills `out`
    (time, q… v…) from `index` on, and returns the index of the next time.
    """
    q, w = (state[Q], state[Q + 1], state[Q + 2]), (state[V], state[V + 1], state[V + 2])
    time, rounding, reaction, axes = (
        state[TIME],
        state[ROUNDING],
        settings.reaction,
        out.shape[1] // 2,
    )
    smooth = mix(1.0, q, 1.0, _slow_trembling(settings, field, q, time))
    if state[SHARE]:
        # The last ordinary step still lacks its closing half of a kick.
        radius = _norm(q)
        weight = (state[SHARE] - 0.5) * settings.h * radius * math.sqrt(radius)
        if not weight**2 * dot(push, push) * radius <= 1:
            state[STATUS] = DIVERGED
            return index
        w = mix(1.0, mix(1.0, w, weight, push), -reaction, _pull(smooth))
    while True:
        _store(state, q, w, (time, rounding, 0.0))
        duration, first, last = _choose_step(settings, field, q, w, time, _norm(smooth))
        if not duration:
            state[STATUS] = DIVERGED
            return index
        r, xi_rate = mix(1.0, q, 1.0, first), mix(1 / duration, last, -1 / duration, first)
        later = time + (duration + rounding)
        while index < times.size and times[index] < later:
            passed = max((times[index] - time) - rounding, 0.0)
            position, velocity = _advance(r, w, xi_rate, reaction, passed)
            velocity = mix(1.0, velocity, reaction, _pull(position))
            position = mix(1.0, position, -1.0, mix(1.0, first, passed, xi_rate))
            for axis in range(axes):
                out[index, axis], out[index, axes + axis] = position[axis], velocity[axis]
            index += 1
        if index == times.size:
            return index
        r, w = _advance(r, w, xi_rate, reaction, duration)
        q = mix(1.0, r, -1.0, last)
        time, rounding = later, (duration + rounding) - (later - time)

        xi = _slow_trembling(settings, field, q, time)
        smooth, radius = mix(1.0, q, 1.0, xi), _norm(q)
        event = fate(smooth, w, _norm(smooth), settings)
        if event == IONISED and _norm(smooth) < _CLEARANCE * settings.omitted:
            event = 0.0
        if reaction > _CAPTURE * dot(r, r) * _norm(mix(1.0, w, 1.0, xi_rate)):
            event = float(PLUNGED)
        v = mix(1.0, w, reaction, _pull(smooth))
        push = perturbation(q, v, radius, xi, reaction)
        # Half the limit keeps the two kinds of step from taking turns.
        if event or is_small_step(v, radius, push, 0.5 * settings.strongest, settings):
            _store(state, q, v, (time, rounding, 0.5))
            state[STATUS] = event
            return index
