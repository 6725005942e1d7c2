"""What a beam's integrators share: the entry, and the straight paths before and after."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from redxr.fields.boundaries.slits.modes import streams_of
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.seeds import key_of
from redxr.integrators.base import Arrays, Integrator, Problem
from redxr.kernels.slit_kicks import uniforms
from redxr.systems.beam.entry import MARGIN
from redxr.systems.beam.system import CLEAR, Beam, BeamModel, slits_of

_FURTHEST = 1e13  # widths; float64 then holds a place on the path to a thousandth of one
TABULATING = threading.Lock()  # a task waits for another's table, rather than make it again


class Line(NamedTuple):
    """Straight paths in SI, over particle."""

    x: np.ndarray  # at time 0
    p: np.ndarray
    velocity: np.ndarray


@dataclass(frozen=True, kw_only=True)
class BeamIntegrator(Integrator):
    """Base of those that take a beam through slits."""

    systems = (Beam,)
    fields = (VacuumField,)

    def longest_duration(self, model: BeamModel) -> float:
        return _FURTHEST * slits_of(model.field).width / model.system.speed

    def failure_messages(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        state: np.ndarray | None,
        arrays: Arrays,
    ) -> list[str]:
        clear = CLEAR * slits_of(problem.model.field).width / problem.model.system.speed
        if not ((times > 0) & (times < clear * (1 - 1e-9))).any():
            return []
        return [
            f"samples before {clear:.3g} s fall within the passage, but have the whole kick, as "
            "they lie on the outgoing straight path; give later times, or 0 for the entry"
        ]


def incoming(problem: Problem, ids: np.ndarray) -> Line:
    """The given entries, or each particle's own draw."""
    beam, slits = problem.model.system, slits_of(problem.model.field)
    if problem.initial is None:
        which, where = uniforms(np.uint64(key_of(problem.seed)), streams_of(slits).entry, ids)
        centres = np.array(slits.centres)[(which * len(slits.centres)).astype(int)]
        x, p = centres + (where - 0.5) * (1 - 2 * MARGIN) * slits.width, np.zeros(ids.size)
    else:
        x, p = np.broadcast_to(problem.initial[..., 0], (ids.size, 2)).T
    return Line(x, p, p / (beam.gamma * beam.mass))


def sampled(problem: Problem, before: Line, after: Line, times: np.ndarray) -> Arrays:
    """The variables at `times`: the entry at 0, and then the outgoing path."""
    x = after.x[:, None] + np.outer(after.velocity, times)
    found = {
        "x": np.where(times > 0, x, before.x[:, None]),
        "p": np.where(times > 0, after.p[:, None], before.p[:, None]),
    }
    return {name: found[name][..., None] for name in problem.variables}
