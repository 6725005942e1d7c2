"""The random walk of a Kepler orbit's shape and size, averaged over each revolution.

It is in L and w = √a − L, in Bohr's units and the slow time τ = β²t. Near a circle, w is the
square of a vector in a plane, and is stepped as one, so that no step has to be reflected.
"""

import math
from typing import NamedTuple

import numpy as np

from redxr.kernels.compilation import strict, strict_inline, strict_kernel
from redxr.kernels.random_numbers import (
    BRIDGE_STREAMS,
    DIFFUSION_STREAMS,
    PER_CALL,
    fill_gaussians,
    gaussian_pair,
    philox,
)
from redxr.kernels.vectors import Vector
from redxr.systems.atom.kernels.kepler import DIVERGED, IONISED, PLUNGED, mix

# The columns of an atom's state, which archives store.
MOMENTUM, EXCESS, TIME, STEPS, STATUS, STATE_SIZE = range(6)
# The columns of the table over η = L/√a. With y = 1/√(η² + softening), each is a rate at a = 1
# over a power of y: √B_LL/y, √(B_ww/4w)/y⁴, their correlation, √B_II/y⁴, and the field's drifts
# of L and I = √a in a plane over y³ and y⁸.
KICK_L, KICK_ROOT, CORRELATION, KICK_I, GAIN_L, GAIN_I, COLUMNS = range(7)

_CALLS = 32  # for one batch of Gaussians
_BATCH = PER_CALL * _CALLS
# Crossings between steps go unseen, unless a threshold is this many of a step's widths nearer
# (Broadie, Glasserman and Kou 1997).
_OVERSHOOT = 0.5826
# That holds only after several steps. So a step that comes within so many widths of a threshold
# lasts at most a share of the time so far, plus a τ of less than an orbit.
_CLEARANCE, _RAMP, _FIRST = 4.0, 0.1, 1e-6
_FINEST, _DEEPEST = 1e-5, 30  # τ, a few orbits, down to which a step is halved for a sample
# Euler's method holds the rates fixed. It has failed if a step is this many times as long as the
# rates at its end allow.
_MOST_OVERRUN = 10.0


class Settings(NamedTuple):
    """In Bohr's units."""

    noise_share: float  # of the time in which noise changes E or L by itself, for one step
    drift_share: float  # and of that in which the drift does
    damping: float  # 1 or 0
    in_space: float  # 1, or 0 in a plane
    softening: float
    ionised_above: float
    plunged_below: float


class Step(NamedTuple):
    """The coefficients of one step, and where it starts."""

    length: float
    momentum: float
    root: float  # of w
    drift_momentum: float
    drift_excess: float  # beside that which the noise of √w makes
    kick_momentum: float
    kick_root: float
    correlation: float
    kick_energy: float
    pace: float  # steps in a unit of τ that the rates here ask for


@strict_inline
def _plan(
    momentum: float, excess: float, time: float, table: np.ndarray, settings: Settings
) -> Step:
    action = momentum + excess
    inverse, inverse_momentum = 1 / action, 1 / momentum
    eta = momentum * inverse
    position = eta * (table.shape[0] - 2)
    row = np.uint64(position)
    above, following = position - row, row + np.uint64(1)

    def rate(column: int) -> float:
        return table[row, column] + above * (table[following, column] - table[row, column])

    y = 1 / math.sqrt(eta * eta + settings.softening)
    y4, cube, root = (y * y) * (y * y), inverse * inverse * inverse, math.sqrt(excess)
    unit = inverse * inverse * math.sqrt(inverse)
    kick_l, kick_i = rate(KICK_L) * y * unit, rate(KICK_I) * y4 * unit
    kick_root, correlation = rate(KICK_ROOT) * y4 * cube, rate(CORRELATION)
    # In space there are more orbits at a larger L, and the noise drifts towards them.
    spread = settings.in_space * 0.5 * inverse_momentum * kick_l
    near = inverse_momentum * inverse_momentum
    drift_l = rate(GAIN_L) * y * y * y * cube * cube + spread * kick_l
    drift_l -= settings.damping * cube * near
    drift_i = rate(GAIN_I) * y4 * y4 * cube * cube
    drift_i += spread * (kick_l + 2 * root * kick_root * correlation)
    drift_i -= settings.damping * 0.5 * (3 - eta * eta) * near * near * inverse_momentum
    noise = max((kick_i * inverse) ** 2, kick_l * kick_l * near)
    energy_drift = 2 * inverse * abs(drift_i - 1.5 * kick_i * kick_i * inverse)
    drift = max(energy_drift, abs(drift_l) * inverse_momentum)
    pace = max(noise * (1 / settings.noise_share), drift * (1 / settings.drift_share), 1e-30)
    length = 1 / pace
    if length > _RAMP * time + _FIRST and kick_l > 0:
        to_ionised = (settings.ionised_above + 0.5 * inverse * inverse) / (kick_i * cube)
        room = min(to_ionised, (momentum - settings.plunged_below) / kick_l) / _CLEARANCE
        length = min(length, max(room * room, _RAMP * time + _FIRST))
    width, drift_w = math.sqrt(length), drift_i - drift_l - 2 * kick_root * kick_root
    return Step(
        *(length, momentum, root, drift_l * length, drift_w * length),
        *(kick_l * width, kick_root * width, correlation, kick_i * cube * width, pace),
    )


@strict_inline
def _taken(step: Step, share: float, noise: Vector) -> tuple[float, float]:
    """L and w after a `share` of the step, where three Wiener processes have reached `noise`."""
    apart = math.sqrt(max(1 - step.correlation * step.correlation, 0.0))
    kick = step.kick_momentum * (step.correlation * noise[0] + apart * noise[1])
    along, across = step.root + step.kick_root * noise[0], step.kick_root * noise[2]
    excess = abs(along * along + across * across + share * step.drift_excess)
    return step.momentum + share * step.drift_momentum + kick, excess


@strict
def _bridge(
    key: np.uint64, particle: int, count: int, length: float, share: float, end: Vector
) -> Vector:
    """The Wiener processes within a step that takes them from 0 to `end`, by Lévy's halving."""
    low, span, node, width, depth = (0.0, 0.0, 0.0), end, 1, 1.0, 0
    while True:
        words = philox(key, node, BRIDGE_STREAMS | count, particle)
        (a, b), (c, _) = gaussian_pair(words[0], words[1]), gaussian_pair(words[2], words[3])
        is_last = length * width <= _FINEST or depth == _DEEPEST
        at = share if is_last else 0.5
        size = math.sqrt(at * (1 - at) * width)
        part = mix(at, span, size, (float(a), float(b), float(c)))
        if is_last or share >= 0.5:
            low, part = mix(1.0, low, 1.0, part), mix(1.0, span, -1.0, part)
        if is_last:
            return low
        upper = share >= 0.5
        span, node, share = part, 2 * node + upper, 2 * share - upper
        width, depth = 0.5 * width, depth + 1


@strict_kernel
def diffuse_orbits(
    settings: Settings,
    table: np.ndarray,
    key: np.uint64,
    particles: np.ndarray,
    times: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
    reached: np.ndarray,
) -> None:
    """Take `states` through `times`. Each atom fills `out` (atom, time, E and L) up to `reached`.

    As with the direct solver, the step that passes the last time is dropped.
    """
    noise = np.zeros(3 * _BATCH, np.float32)
    for atom, particle in enumerate(particles):
        momentum, excess, time = states[atom, MOMENTUM], states[atom, EXCESS], states[atom, TIME]
        count, status = int(states[atom, STEPS]), int(states[atom, STATUS])
        if status:
            continue
        batch, index, step = -1, 0, _plan(momentum, excess, time, table, settings)
        while not status:
            if batch != count // _BATCH:
                batch = count // _BATCH
                fill_gaussians(key, particle, DIFFUSION_STREAMS, batch * _CALLS, 3, _CALLS, noise)
            at = count % _BATCH
            end = float(noise[at]), float(noise[_BATCH + at]), float(noise[2 * _BATCH + at])
            next_momentum, next_excess = _taken(step, 1.0, end)
            if not (next_momentum > 0 and next_excess < math.inf):  # the table has no rates there
                status = DIVERGED
                break
            following = _plan(next_momentum, next_excess, time + step.length, table, settings)
            if not step.length * following.pace <= _MOST_OVERRUN:
                status = DIVERGED
                break
            while index < times.size and times[index] < time + step.length:
                share = min((times[index] - time) / step.length, 1.0)
                within = _bridge(key, particle, count, step.length, share, end)
                sampled, rest = _taken(step, share, within)
                out[atom, index, 0], out[atom, index, 1] = -0.5 / (sampled + rest) ** 2, sampled
                index += 1
            if index == times.size:
                break
            momentum, excess, time, count = (
                next_momentum,
                next_excess,
                time + step.length,
                count + 1,
            )
            threshold = settings.ionised_above - _OVERSHOOT * step.kick_energy
            if threshold * (momentum + excess) ** 2 < -0.5:
                status = IONISED
            elif momentum < settings.plunged_below + _OVERSHOOT * step.kick_momentum:
                status = PLUNGED
            step = following
        states[atom, MOMENTUM], states[atom, EXCESS], states[atom, TIME] = momentum, excess, time
        states[atom, STEPS], states[atom, STATUS], reached[atom] = count, status, index
