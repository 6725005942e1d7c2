"""What is found out about a particle from its samples, as a note in each step would slow it.

Where a user's force has failed a particle, as at the end of its table, the particle is run again.
Times and states are in natural units.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from redxr.integrators.base import Problem
from redxr.kernels.rows import Layout
from redxr.kernels.watchdog import BEYOND_FENCE
from redxr.systems.oscillator.motion import users_forces
from redxr.systems.oscillator.system import OscillatorModel

_LOOKS = 256  # times in each round, between the last good one and the first bad one
_CLOSE = 1e-3  # of a step
_AHEAD = np.append(0, np.geomspace(1e-4, 2, 120))  # steps, within which the failure is sought
_WIDEN = "Widen the table, or give the Force a value beyond its ends."


class Retrace(NamedTuple):
    """A block's particles as they were before it, and the means to advance them."""

    fill: Callable[..., None]  # an integrator's
    layout: Layout
    step: float
    problem: Problem
    particles: range
    states: np.ndarray

    def of_loss(self, times: np.ndarray, lost: np.ndarray) -> Iterator[str]:
        """A warning for the first of the newly `lost` (particle, time), if a force failed it."""
        rows = np.flatnonzero(lost[:, -1] & np.isfinite(self.states[:, self.layout.position]))
        if not rows.size:
            return
        row = int(rows[lost[rows].argmax(axis=1).argmin()])
        if fault := self._fault("function", *self._last_state(row, times[lost[row].argmax()])):
            others = f", as are {rows.size - 1} more of its block" * (rows.size > 1)
            yield (
                f"particle {self.particles[row]} is lost {fault}. "
                f"It is NaN from then on{others}. {_WIDEN}"
            )

    def of_gap(self, times: np.ndarray, gaps: np.ndarray) -> Iterator[str]:
        """The same for a particle that goes on, at samples without a potential."""
        for row, column in np.argwhere(gaps)[:1]:
            path = self._path(row, self.states[[row]], times[[column]])
            if fault := self._fault("potential", path[:, 0], times[column]):
                yield f"particle {self.particles[row]} has no energy {fault}. {_WIDEN}"

    def _path(self, row: int, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Over (x or v, time, axis); `state` is advanced in place."""
        out = np.empty((1, 2, times.size, self.problem.model.system.dimensions))
        flags = np.empty((1, times.size), np.uint8)
        self.fill(self.problem, self.particles[row : row + 1], times, state, out, flags)
        state[:, self.layout.clock] = times[-1]
        return out[0]

    def _last_state(self, row: int, bad: float) -> tuple[np.ndarray, float]:
        """(x or v, axis) and the time, just before the particle is lost by the time `bad`."""
        state, axes = self.states[[row]], self.problem.model.system.dimensions
        phase = state[0, np.add.outer([self.layout.position, self.layout.velocity], range(axes))]
        good = max(state[0, self.layout.clock], 0.0)
        while bad - good > max(_CLOSE * self.step, 1e-12 * bad):
            times = np.linspace(good, bad, _LOOKS + 1)[1:]
            path = self._path(row, state.copy(), times)
            if kept := int(np.append(np.isfinite(path).all(axis=(0, 2)), False).argmin()):
                phase, good = path[:, kept - 1], times[kept - 1]
                self._path(row, state, times[[kept - 1]])
            bad = times[min(kept, _LOOKS - 1)]
        return phase, good

    def _fault(self, name: str, phase: np.ndarray, time: float) -> str:
        """How a force's "function" or "potential" fails at a state or just after, if one does."""
        system, (x, v) = self.problem.model.system, phase
        scales, forces = system.scales, [f for f in users_forces(system) if getattr(f, name)]
        for lead in _AHEAD * self.step:
            change = lead * (1 + abs(x) + abs(v))  # the table may be one of velocities
            for speed, force in ((s, f) for s in (v, v + change, v - change) for f in forces):
                at, when = x + lead * v, time + lead
                if reason := force.failure(name, scales, system.dimensions, at, speed, when):
                    return (
                        f"at t = {when / scales.omega:.6g} s, x = {_listed(at * scales.length)} m "
                        f"and v = {_listed(v * scales.velocity)} m/s, where the {name} of "
                        f"{force!r} has no value: {reason}"
                    )
        return ""


def is_below_band(model: OscillatorModel, x: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Return True for the samples (particle, time) that lie on an orbit slower than the band.

    In a well that flattens out, such an orbit is known by how far out the particle is.
    """
    well = model.profile.measured
    if not (well and well.slow_distances):
        return np.zeros(flags.shape, bool)
    weights = np.array([distance and distance**-2 for distance in well.slow_distances])
    with np.errstate(over="ignore", invalid="ignore"):
        squares = np.einsum("pta,a->pt", (x - well.centres[0]) ** 2, weights)
    return (squares > 1) & (flags & BEYOND_FENCE == 0)


def _listed(vector: np.ndarray) -> str:
    parts = ", ".join(f"{part:.4g}" for part in vector)
    return parts if len(vector) == 1 else f"({parts})"
