"""One block of a run, as the task that a worker receives."""

from typing import NamedTuple

import numpy as np

import redxr
from redxr.core.cluster import require_version, warn_from_task
from redxr.ensemble.output_times import Times
from redxr.ensemble.run import Run
from redxr.model.integrator import Arrays, Integrator, Problem, raised


class Block(NamedTuple):
    """It carries no modes, which the worker draws from the seed, and only its own times."""

    integrator: Integrator
    problem: Problem
    particles: range
    times: Times
    version: str

    def part(self, particles: slice, times: slice) -> "Block":
        """Return the block of some of its particles and times, with only their starts."""
        problem = self.problem
        if problem.initial is not None and len(problem.initial) > 1:
            problem = problem._replace(initial=problem.initial[particles])
        return self._replace(
            problem=problem, particles=self.particles[particles], times=self.times.part(times)
        )


def block_of(run: Run, row: int, column: int) -> Block:
    """The block at a place in the grid of chunks."""
    whole = Block(run.integrator, run.problem, run.particles, run.times, redxr.__version__)
    return whole.part(*run.region(row, column))


def integrate(block: Block, state: np.ndarray | None) -> tuple[Arrays, np.ndarray | None]:
    """The block's variables in the Dataset's shapes, and the state for the next block in time."""
    require_version(redxr.__version__, block.version, "a worker")
    times = block.times.values()
    given = block.problem, block.particles, times, state
    arrays, state = block.integrator.advance(*given)
    for mishap in block.integrator.failure_messages(*given, arrays):
        warn_from_task(mishap)
    model = block.problem.model
    kinds = {**model.system.variables, **block.integrator.extra_variables(model)}
    arrays = {  # a vector in one dimension loses its axis
        name: array.reshape(*array.shape[:2], *model.system.sizes_of(kinds[name]).values())
        for name, array in arrays.items()
        if name in kinds
    }
    if "status" in arrays and arrays["status"].any():
        faults = [flag for flag in block.integrator.flags if flag.kind != "event"]
        for flag in raised(faults, (_share(flag.bit, arrays["status"]) for flag in faults)):
            warn_from_task(f"particles {flag.concern}. The variable `status` marks them.")
    return arrays, state


def _share(bit: int, status: np.ndarray) -> float:
    """Return the share of the last samples that have `bit`, or of all: a doubt may pass again."""
    is_set = status & bit > 0
    return float(max(is_set[:, -1].mean(), is_set.mean()))
