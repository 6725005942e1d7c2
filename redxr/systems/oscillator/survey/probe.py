"""The force at given points, and orbits without a field."""

from typing import NamedTuple

import numpy as np

from redxr.forces.kernels import Law, compiled_for
from redxr.kernels.orbits import orbit_kernel
from redxr.kernels.vectors import ZERO, Vector
from redxr.systems.oscillator.linear import LinearMotion


class Mechanics(NamedTuple):
    """All that holds the particle; light is left out, but for a static `push`."""

    laws: tuple[Law, ...]
    motion: LinearMotion
    push: Vector
    top_frequency: float  # of the laws' dependence on time, as far as they state it
    is_lit: bool  # whether light may lift the particle far above the field's energy
    last_time: float = np.inf  # at which the laws have values; from then on they are held


class Orbits(NamedTuple):
    """Each over (orbit, axis, step)."""

    x: np.ndarray
    v: np.ndarray
    acceleration: np.ndarray


class Epoch(NamedTuple):
    """A time at which the well is looked at."""

    time: float = 0.0
    shakes: bool = False  # whether the clock runs from there; else it is held
    push: Vector = ZERO  # which turns a fast uniform force into its mean


class Probe:
    """The well in one epoch."""

    def __init__(self, mechanics: Mechanics, epoch: Epoch) -> None:
        self.mechanics, self.motion = mechanics, mechanics.motion
        self.dimensions, self.shakes = self.motion.dimensions, epoch.shakes
        self._follow = compiled_for(
            orbit_kernel, mechanics.laws, self.dimensions, self.motion.gyration != 0
        )
        self._push, self._clock = np.add(mechanics.push, epoch.push), epoch.time

    def force(
        self, x: np.ndarray, v: np.ndarray | None = None, times: np.ndarray | None = None
    ) -> np.ndarray:
        """The acceleration at points (..., axis), without radiation reaction."""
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
        """`count` samples of each orbit, from the starts (orbit, axis)."""
        axes, starts = self.dimensions, np.zeros((len(x), 8))
        starts[:, :axes], starts[:, 3 : 3 + axes], starts[:, 7] = x, v, step
        starts[:, 6] = self._clock if times is None else times
        parameters = (*(law.parameters for law in self.mechanics.laws), (0.0,))
        constants = (self.motion.stiffness, self.motion.gyration, reaction, parameters)
        out = np.empty((len(x), 3, axes, count))
        clock = float(self.shakes), self.mechanics.last_time
        self._follow(starts, *clock, tuple(self._push), constants, out)
        return Orbits(*out.swapaxes(0, 1))
