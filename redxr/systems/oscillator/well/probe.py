"""The force at given points, orbits without a field, and the equilibria with their normal modes."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from redxr.forces.kernels import Law, compiled_for
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.kernels.runge_kutta import orbit_kernel
from redxr.systems.oscillator.linear import LinearMotion

# The search for the last time at which a force has values.
_PLACES = [(x, 0.6 * x, -0.3 * x) for x in (0.0, 0.4, -0.4, 3.0, -3.0, 20.0, -20.0)]
_NEVER = 1e11  # later than any run's end
_TIME_MARGIN = 1e-5  # the margin before the last time, as radiation reaction looks a little ahead

# The search for equilibria.
SMALL = 1e-4  # a length at which any smooth force is linear, to eight digits
_FARTHEST = 1e5  # an equilibrium is sought this far
_DISTANCES = np.geomspace(1e-7, _FARTHEST, 1400)  # 2% apart, so that no basin is passed over
_DESCENTS = 60  # steps of steepest descent; a root finder does the rest
_NUDGE = 1e-3 * np.array([1.0, 0.618, 0.382])  # a push off a hilltop, in no special direction
# A force is singular if it grows by this factor over the last three decades of an approach.
_SINGULAR_GROWTH = 30
# A growth rate below this share of the frequency is the differences' rounding.
_NEUTRAL_GROWTH = 1e-7


class Mechanics(NamedTuple):
    """The forces that hold the particle. Light is left out, but for a static `push`."""

    laws: tuple[Law, ...]
    motion: LinearMotion
    push: Vector
    top_frequency: float  # of the laws' dependence on time, as far as they state it
    has_light: bool  # whether light may lift the particle far above the field's energy
    last_time: float = np.inf  # at which the laws have values; from then on they are held


class Orbits(NamedTuple):
    """Samples of orbits, each array over (orbit, axis, step)."""

    x: np.ndarray
    v: np.ndarray
    acceleration: np.ndarray


class Epoch(NamedTuple):
    """A time at which the well is looked at."""

    time: float = 0.0
    shakes: bool = False  # whether the clock runs from there; else it is held
    push: Vector = ZERO  # which turns a fast uniform force into its mean


class Probe:
    """The means to evaluate the force, and to follow orbits, in the well of one epoch."""

    def __init__(self, mechanics: Mechanics, epoch: Epoch) -> None:
        self.mechanics = mechanics
        self.motion = mechanics.motion
        self.dimensions = self.motion.dimensions
        self.shakes = epoch.shakes
        self._follow = compiled_for(
            orbit_kernel, mechanics.laws, self.dimensions, self.motion.gyration != 0
        )
        self._push = np.add(mechanics.push, epoch.push)
        self._clock = epoch.time

    def force(
        self, x: np.ndarray, v: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the acceleration at points (..., axis), without radiation reaction."""
        flat = x.reshape(-1, self.dimensions)
        found = self.orbits(
            flat, 0 * flat if v is None else v.reshape(flat.shape), 0.0, 1, times=times
        )
        return found.acceleration[..., 0].reshape(x.shape)

    def orbits(
        self,
        x: np.ndarray,
        v: np.ndarray,
        step: np.ndarray | float,
        count: int,
        *,
        reaction: float = 0.0,
        times: np.ndarray | None = None,
    ) -> Orbits:
        """Return `count` samples of each orbit, a `step` apart, from the starts (orbit, axis)."""
        axes = self.dimensions
        starts = np.zeros((len(x), 8))
        starts[:, :axes] = x
        starts[:, 3 : 3 + axes] = v
        starts[:, 7] = step
        starts[:, 6] = self._clock if times is None else times
        parameters = (*(law.parameters for law in self.mechanics.laws), (0.0,))
        constants = (self.motion.stiffness, self.motion.gyration, reaction, parameters)
        out = np.empty((len(x), 3, axes, count))
        clock = float(self.shakes), self.mechanics.last_time
        self._follow(starts, *clock, tuple(self._push), constants, out)
        return Orbits(*out.swapaxes(0, 1))


# The last time at which a force has values, as one that reads a table of times ends.


def last_time(laws: Sequence[Law]) -> float:
    """Return the last time at which all `laws` have values; infinite if they always or never do."""
    return min((_last_time(law) for law in laws if law.uses_time), default=math.inf)


def _last_time(law: Law) -> float:
    """Return the last time at which `law` has a value at some place, found by bisection."""

    def is_known(t: float) -> bool:
        return any(not np.isnan(law.force(x, ZERO, t, law.parameters)).any() for x in _PLACES)

    if not law.can_fail or is_known(_NEVER) or not is_known(0.0):
        return math.inf
    early, late = 0.0, _NEVER
    while late - early > _TIME_MARGIN * max(early, 1.0):
        middle = (early + late) / 2
        early, late = (middle, late) if is_known(middle) else (early, middle)
    return max(early - _TIME_MARGIN, 0.0)


# Equilibria, and the normal modes of the whole linearised motion there.


class SingularForceError(ValueError):
    """The particle would fall into a point of infinite force."""

    def __init__(self, place: np.ndarray) -> None:
        self.place = place


class Mode(NamedTuple):
    """A normal mode."""

    frequency: float
    width: float  # the rate at which its energy decays; negative if it grows


def descend(probe: Probe, start: np.ndarray) -> np.ndarray | None:
    """Return the minimum of the potential downhill of `start`; None if it falls away for good."""
    from scipy.optimize import brentq, root  # slow to import, and linear systems never need it

    x = start + _NUDGE[: start.size]
    if np.isnan(probe.force(x)).any():  # a table ends at the start
        x = 2 * start - x
    for _ in range(_DESCENTS):
        force = probe.force(x)
        if not np.isfinite(force).all():
            raise SingularForceError(x)
        if not np.linalg.norm(force):  # which underflows before the force does
            break
        heading = force / np.linalg.norm(force)
        end = _first_uphill(probe, x, heading)
        if end is None:
            return None
        if end == 0:
            break

        def slope(distance: float, x: np.ndarray = x, heading: np.ndarray = heading) -> float:
            return float(np.nan_to_num(probe.force(x + distance * heading) @ heading))

        x = x + heading * brentq(slope, *_DISTANCES[end - 1 : end + 1], xtol=1e-13, disp=False)
        near, far = (math.hypot(*probe.force(x - gap * heading)) for gap in (1e-6, 1e-3))
        if not near < _SINGULAR_GROWTH * max(far, 1.0):
            raise SingularForceError(x)
    polished = root(probe.force, x)
    if polished.success and (np.linalg.eigvals(jacobians(probe, polished.x)[0]).real <= 0).all():
        x = polished.x
    return _rounded(x)


def _first_uphill(probe: Probe, x: np.ndarray, heading: np.ndarray) -> int | None:
    """Return the index in `_DISTANCES` at which the potential first rises along `heading`.

    It is None if the potential never rises, or the force's table ends first.
    """
    for first in range(0, _DISTANCES.size, 20):
        slopes = probe.force(x + np.outer(_DISTANCES[first : first + 20], heading)) @ heading
        uphill = ~(slopes > 0)
        if uphill.any():
            index = first + int(uphill.argmax())
            beyond = probe.force(x + np.outer(_DISTANCES[index : index + 2], heading))
            return None if index and np.isnan(beyond).any(axis=1).all() else index
    return None


def _rounded(x: np.ndarray) -> np.ndarray:
    """Return `x` rounded, so that the path to an equilibrium leaves no trace in it."""
    return np.round(x, 6) + 0.0


def balance_point(probe: Probe) -> np.ndarray | None:
    """Return a point without force near the origin that is stable, as in a magnetic trap."""
    from scipy.optimize import root

    found = root(probe.force, np.zeros(probe.dimensions))
    if not (abs(found.fun).max() < 1e-8 and abs(found.x).max() < _FARTHEST):
        return None
    modes = normal_modes(*jacobians(probe, found.x), 0.0)
    stable = modes and all(mode.width >= 0 for mode in modes)
    return _rounded(found.x) if stable else None


def jacobians(probe: Probe, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the acceleration's derivatives by x and by v, for a particle at rest at `centre`."""
    steps = SMALL * np.eye(centre.size)
    here = np.tile(centre, (centre.size, 1))
    by_x = probe.force(here + steps) - probe.force(here - steps)
    by_v = probe.force(here, steps) - probe.force(here, -steps)
    return np.nan_to_num(by_x.T / (2 * SMALL)), np.nan_to_num(by_v.T / (2 * SMALL))


def normal_modes(by_x: np.ndarray, by_v: np.ndarray, reaction: float) -> list[Mode]:
    """Return the distinct normal modes from the Jacobians, fastest first, without free motions."""
    axes = len(by_x)
    rates, right = np.linalg.eig(np.block([[0 * by_x, np.eye(axes)], [by_x, by_v]]))
    # Radiation reaction adds Γ times the acceleration's time derivative; to first order in it:
    radiated = rates**2 * np.einsum("mv,vm->m", np.linalg.pinv(right)[:, axes:], right[axes:])
    modes: list[Mode] = []
    for index in np.argsort(-abs(rates)):
        rate = rates[index]
        size = abs(rates[index])
        if rate.imag < 0 or size < SMALL * abs(rates).max() or not size:
            continue
        growth = rate.real if abs(rate.real) > _NEUTRAL_GROWTH * size else 0.0
        mode = Mode(float(size), float(-2 * (growth + reaction * radiated[index].real)))
        if not (modes and np.allclose(modes[-1], mode, rtol=1e-6, atol=0)):
            modes.append(mode)
    return modes
