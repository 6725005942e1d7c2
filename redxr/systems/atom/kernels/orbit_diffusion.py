"""The random walk of a Kepler orbit's shape and size, averaged over each revolution.

It is in the angular momentum L and the radial action w = I − L, where I = √a is the whole action.
The units are Bohr's, and the time is the slow τ = β²t. The steps are Euler–Maruyama's. Near a
circle, w is the square of a vector in a plane, and is stepped as one, so that no step has to be
reflected.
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
from redxr.systems.atom.kernels.kepler import DIVERGED, IONISED, PLUNGED, combine

# The columns of an atom's state, which archives store: L, w, τ, the steps taken, and the status.
MOMENTUM, EXCESS, TIME, STEPS, STATUS, STATE_SIZE = range(6)

# The columns of the table over η = L/I. Each is a rate at a = 1, over the power of
# y = 1/√(η² + softening) by which it grows. B is the rate at which a variance grows.
SIGMA_L = 0  # √B_LL / y
SIGMA_SQRT_W = 1  # √(B_ww/4w) / y⁴
CORRELATION = 2  # between the noise of L and that of w
SIGMA_I = 3  # √B_II / y⁴
DRIFT_L = 4  # the field's drift of L in a plane, over y³
DRIFT_I = 5  # the field's drift of I in a plane, over y⁸
COLUMNS = 6

_CALLS = 32  # of the random generator, for one batch of Gaussians
_BATCH = PER_CALL * _CALLS

# Crossings between steps go unseen, unless a threshold is moved nearer by this many of a step's
# standard deviations. It is −ζ(1/2)/√(2π) (Broadie, Glasserman and Kou, Math. Finance, 1997).
_CONTINUITY_CORRECTION = 0.5826
# That holds only after several steps. So a step that comes within `_NEAR_SIGMAS` standard
# deviations of a threshold lasts at most `_STEP_GROWTH` times the τ so far, plus `_FIRST_STEP`.
_NEAR_SIGMAS = 4.0
_STEP_GROWTH = 0.1
_FIRST_STEP = 1e-6  # τ; less than an orbit

# For a sample, a step is halved down to this τ, which is a few orbits, but only so many times.
_SHORTEST_BRIDGE = 1e-5
_MOST_HALVINGS = 30

# A step holds the rates fixed. It has failed if it is this many times as long as the rates at its
# end allow.
_MOST_OVERRUN = 10.0


class Settings(NamedTuple):
    """The numbers that a run of `OrbitAveraged` gives its kernel, in Bohr's units."""

    noise_share: float  # a step, over the time in which noise changes E or L by its own size
    drift_share: float  # a step, over the time in which the drift does
    damping: float  # 1 with radiation damping, or 0
    in_space: float  # 1, or 0 in a plane
    softening: float  # the η² below which a cutoff of the field stops the rates from growing
    ionised_above: float
    plunged_below: float


class Step(NamedTuple):
    """The start of one step, and the means and standard deviations of the changes in it."""

    length: float  # τ
    momentum: float  # L at the start
    sqrt_w: float  # √w at the start
    drift_l: float
    drift_w: float  # beside the drift that the noise of √w makes
    sigma_l: float
    sigma_sqrt_w: float
    correlation: float
    sigma_energy: float
    step_rate: float  # steps in a unit of τ that the rates here ask for


@strict_inline
def field_and_damping_step(
    momentum: float, w: float, time: float, table: np.ndarray, settings: Settings
) -> Step:
    """Return the next step from L and w: its length, the field's noise and drift, and the damping.

    The field's rates are interpolated in the `table`. Radiation damping enters as its mean over a
    revolution, which lowers L at the rate 1/(I³L²) and I at the rate (3 − η²)/2L⁵.
    """
    action = momentum + w
    inverse_i = 1 / action
    inverse_l = 1 / momentum
    eta = momentum * inverse_i
    position = eta * (table.shape[0] - 2)
    row = np.uint64(position)
    fraction = position - row
    next_row = row + np.uint64(1)

    def rate(column: int) -> float:
        return table[row, column] + fraction * (table[next_row, column] - table[row, column])

    y = 1 / math.sqrt(eta * eta + settings.softening)
    y4 = (y * y) * (y * y)
    inverse_i3 = inverse_i * inverse_i * inverse_i
    sqrt_w = math.sqrt(w)
    noise_scale = inverse_i * inverse_i * math.sqrt(inverse_i)
    sigma_l = rate(SIGMA_L) * y * noise_scale
    sigma_i = rate(SIGMA_I) * y4 * noise_scale
    sigma_sqrt_w = rate(SIGMA_SQRT_W) * y4 * inverse_i3
    correlation = rate(CORRELATION)
    # In space there are more orbits at a larger L, and the noise drifts towards them.
    spatial_drift = settings.in_space * 0.5 * inverse_l * sigma_l
    inverse_l2 = inverse_l * inverse_l
    drift_l = rate(DRIFT_L) * y * y * y * inverse_i3 * inverse_i3 + spatial_drift * sigma_l
    drift_l -= settings.damping * inverse_i3 * inverse_l2  # radiation damping of L
    drift_i = rate(DRIFT_I) * y4 * y4 * inverse_i3 * inverse_i3
    drift_i += spatial_drift * (sigma_l + 2 * sqrt_w * sigma_sqrt_w * correlation)
    # Radiation damping of I, and so of the energy −1/2I².
    drift_i -= settings.damping * 0.5 * (3 - eta * eta) * inverse_l2 * inverse_l2 * inverse_l
    # The step is as long as the quickest relative change of E or L allows.
    noise = max((sigma_i * inverse_i) ** 2, sigma_l * sigma_l * inverse_l2)
    energy_drift = 2 * inverse_i * abs(drift_i - 1.5 * sigma_i * sigma_i * inverse_i)
    drift = max(energy_drift, abs(drift_l) * inverse_l)
    step_rate = max(noise * (1 / settings.noise_share), drift * (1 / settings.drift_share), 1e-30)
    length = 1 / step_rate
    if length > _STEP_GROWTH * time + _FIRST_STEP and sigma_l > 0:
        to_ionised = (settings.ionised_above + 0.5 * inverse_i * inverse_i) / (sigma_i * inverse_i3)
        room = min(to_ionised, (momentum - settings.plunged_below) / sigma_l) / _NEAR_SIGMAS
        length = min(length, max(room * room, _STEP_GROWTH * time + _FIRST_STEP))
    sqrt_length = math.sqrt(length)
    drift_w = drift_i - drift_l - 2 * sigma_sqrt_w * sigma_sqrt_w
    return Step(
        length,
        momentum,
        sqrt_w,
        drift_l * length,
        drift_w * length,
        sigma_l * sqrt_length,
        sigma_sqrt_w * sqrt_length,
        correlation,
        sigma_i * inverse_i3 * sqrt_length,
        step_rate,
    )


@strict_inline
def _apply_step(step: Step, fraction: float, noise: Vector) -> tuple[float, float]:
    """Return L and w after a `fraction` of the step, given three Wiener processes `noise`."""
    uncorrelated = math.sqrt(max(1 - step.correlation * step.correlation, 0.0))
    noise_l = step.sigma_l * (step.correlation * noise[0] + uncorrelated * noise[1])
    along, across = step.sqrt_w + step.sigma_sqrt_w * noise[0], step.sigma_sqrt_w * noise[2]
    w = abs(along * along + across * across + fraction * step.drift_w)
    return step.momentum + fraction * step.drift_l + noise_l, w


@strict
def _brownian_bridge(
    key: np.uint64, particle: int, count: int, length: float, fraction: float, end: Vector
) -> Vector:
    """Return three Wiener processes at a `fraction` of a step that takes them from 0 to `end`.

    Lévy's construction halves the step again and again, so all samples lie on one path.
    """
    low = (0.0, 0.0, 0.0)
    span = end
    node = 1
    width = 1.0
    depth = 0
    while True:
        words = philox(key, node, BRIDGE_STREAMS | count, particle)
        (a, b), (c, _) = gaussian_pair(words[0], words[1]), gaussian_pair(words[2], words[3])
        is_last = length * width <= _SHORTEST_BRIDGE or depth == _MOST_HALVINGS
        at = fraction if is_last else 0.5
        sigma = math.sqrt(at * (1 - at) * width)
        part = combine(at, span, sigma, (float(a), float(b), float(c)))
        if is_last or fraction >= 0.5:
            low = combine(1.0, low, 1.0, part)
            part = combine(1.0, span, -1.0, part)
        if is_last:
            return low
        upper = fraction >= 0.5
        span = part
        node = 2 * node + upper
        fraction = 2 * fraction - upper
        width = 0.5 * width
        depth += 1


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

    As with `Kepler`, the step that passes the last time is dropped.
    """
    noise = np.zeros(3 * _BATCH, np.float32)
    for atom, particle in enumerate(particles):
        momentum, w, time = states[atom, MOMENTUM], states[atom, EXCESS], states[atom, TIME]
        count = int(states[atom, STEPS])
        status = int(states[atom, STATUS])
        if status:
            continue
        batch = -1
        index = 0
        step = field_and_damping_step(momentum, w, time, table, settings)
        while not status:
            if batch != count // _BATCH:
                batch = count // _BATCH
                fill_gaussians(key, particle, DIFFUSION_STREAMS, batch * _CALLS, 3, _CALLS, noise)
            at = count % _BATCH
            end = float(noise[at]), float(noise[_BATCH + at]), float(noise[2 * _BATCH + at])
            next_momentum, next_w = _apply_step(step, 1.0, end)
            if not (next_momentum > 0 and next_w < math.inf):  # the table has no rates there
                status = DIVERGED
                break
            next_step = field_and_damping_step(
                next_momentum, next_w, time + step.length, table, settings
            )
            if not step.length * next_step.step_rate <= _MOST_OVERRUN:
                status = DIVERGED
                break
            while index < times.size and times[index] < time + step.length:
                fraction = min((times[index] - time) / step.length, 1.0)
                wiener = _brownian_bridge(key, particle, count, step.length, fraction, end)
                sample_l, sample_w = _apply_step(step, fraction, wiener)
                out[atom, index, 0] = -0.5 / (sample_l + sample_w) ** 2
                out[atom, index, 1] = sample_l
                index += 1
            if index == times.size:
                break
            momentum = next_momentum
            w = next_w
            time += step.length
            count += 1
            threshold = settings.ionised_above - _CONTINUITY_CORRECTION * step.sigma_energy
            if threshold * (momentum + w) ** 2 < -0.5:
                status = IONISED
            elif momentum < settings.plunged_below + _CONTINUITY_CORRECTION * step.sigma_l:
                status = PLUNGED
            step = next_step
        states[atom, MOMENTUM], states[atom, EXCESS], states[atom, TIME] = momentum, w, time
        states[atom, STEPS] = count
        states[atom, STATUS] = status
        reached[atom] = index
