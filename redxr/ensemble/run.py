"""The complete description of a run, and the blocks into which it is cut.

The blocks form a grid, with a row for each chunk of particles and a column for each chunk of times.
Each block is one task. `width` is the number of values that a variable has in one sample.
"""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import redxr
from redxr.core.arguments import choice, shown, whole
from redxr.core.cluster import require_version, warn_from_task
from redxr.core.description import describe, restore
from redxr.core.errors import LimitError
from redxr.ensemble.last_sample import LastSample
from redxr.ensemble.metadata import FORMAT_VERSION
from redxr.ensemble.times import Times, listed_times
from redxr.model.draws import Draw
from redxr.model.integrator import STOPPED, Arrays, Integrator, Problem, raised
from redxr.model.system import AnyModel, Variable, model_from

MAX_BLOCKS = 200_000  # a scheduler takes minutes over more
MAX_CHUNK_BYTES = 2**31  # several codecs and stores end here

# The default chunks. Larger ones spend less on overhead, and smaller ones need less memory and
# share the work out more evenly.
_TASK_SECONDS = 0.25  # of work in a task: Dask's millisecond of overhead then hardly counts
_CHUNK_VALUES = 2**21  # of one variable in a chunk, which take 17 MB
_MAX_CHUNK_TIMES = 2**19
_LONGEST_TASK = 60  # s; more work is cut along time, so that its early samples are stored early
MANY_BLOCKS = 10_000  # beyond this, chunks grow to keep the graph small
_MAX_CHUNK_VALUES = 2**23  # the size to which they grow
_MIN_PARTICLES = 16  # in a chunk of long trajectories, which share its set-up

_MAX_INLINE_VALUES = 1000  # a longer array is described by its hash; it is a coordinate too


# Choosing the chunks.


class Chunks(NamedTuple):
    """The numbers of particles and times in a block; the last block along each may be smaller."""

    particle: int
    time: int

    def counts(self, particles: int, samples: int) -> tuple[int, int]:
        """Return the numbers of blocks along particle and time."""
        return -(-particles // self.particle), -(-samples // self.time)


def plan_chunks(
    problem: Problem,
    integrator: Integrator,
    particles: int,
    times: Times,
    given: Any,
    longest: float = _LONGEST_TASK,
) -> Chunks:
    """Return the `given` chunks, completed with sizes that suit the job, alike on any machine."""
    model = problem.model

    def seconds(columns: int, time: int) -> float:
        return integrator.seconds(model, (times.last - problem.start_time) / columns, time)

    sizes = particles, times.size, model.system.values_per_sample, integrator.lanes
    return chunks_for(*sizes, given, seconds, longest if integrator.sequential else math.inf)


def check_feasible(
    integrators: Sequence[Integrator], particles: int, times: Times | None, width: int, given: Any
) -> None:
    """Refuse a size that none of `integrators` can take, without the model, which may be slow."""
    samples = times.size if times else 1  # the default duration needs the model
    for integrator in integrators:
        try:  # work that costs nothing has the largest chunks
            chunks_for(particles, samples, width, integrator.lanes, given, lambda *_: 1e-30)
        except LimitError as error:
            refusal = error
        else:
            return
    raise refusal if times else LimitError(f"counting only the last time, {refusal}")


def chunks_for(
    particles: int,
    samples: int,
    width: int,
    lanes: int,
    given: Any,
    seconds: Callable[[int, int], float],
    longest: float = math.inf,
) -> Chunks:
    """Return the `given` chunks with their missing sizes chosen, or raise if they pass a limit.

    ``seconds(columns, samples)`` is the computing time for one particle in one block, if the times
    are cut into so many columns of so many samples. They are cut so that a block takes about the
    `longest` time in s or less, unless that makes very many blocks.
    """
    sizes = _given_sizes(given, {"particle": particles, "time": samples})
    together = sizes.get("particle", min(particles, max(lanes, _MIN_PARTICLES)))
    by_work = max(sizes.get("particle", 1), lanes) * seconds(1, samples) / longest
    columns = math.ceil(max(min(by_work, MANY_BLOCKS // math.ceil(particles / together)), 1))
    by_memory = min(_MAX_CHUNK_TIMES, max(_CHUNK_VALUES // (together * width), 1))
    time = sizes.get("time", min(math.ceil(samples / columns), by_memory))
    particle = sizes.get("particle")
    if particle is None:
        columns = math.ceil(samples / time)
        best = min(_TASK_SECONDS / seconds(columns, time), _CHUNK_VALUES / (time * width))
        best = max(best, min(particles * columns / MANY_BLOCKS, _MAX_CHUNK_VALUES / (time * width)))
        rows = math.ceil(particles / max(best, lanes))
        if rows > 1:
            rows += rows % 2  # even shares for an even number of cores
        particle = min(lanes * math.ceil(particles / rows / lanes), particles)
    chunks = Chunks(particle, time)
    check_size(chunks, particles, samples, width)
    return chunks


def _given_sizes(given: Any, lengths: dict[str, int]) -> dict[str, int]:
    """Return the sizes in a user's `chunks`, checked and cut to `lengths`; -1 means all."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"chunks={shown(given)} is no mapping; give, say, {{'particle': 1000}}")
    sizes = {}
    for name, size in (given or {}).items():
        length = lengths[choice("chunks", name, lengths)]
        everything = isinstance(size, int) and size == -1
        sizes[name] = length if everything else min(whole(f"chunks[{name!r}]", size), length)
    return sizes


def check_size(chunks: Chunks, particles: int, samples: int, width: int) -> None:
    """Refuse chunks that no worker holds, and graphs that no scheduler does."""
    size = 8 * width * chunks.particle * chunks.time
    if size > MAX_CHUNK_BYTES:
        raise LimitError(
            f"chunks={chunks._asdict()} makes {size / 1e9:,.1f} GB for each variable in a task; "
            f"the limit is {MAX_CHUNK_BYTES / 1e9:.1f} GB, so give smaller chunks"
        )
    blocks = math.prod(chunks.counts(particles, samples))
    if blocks > MAX_BLOCKS:
        gigabytes = 8e-9 * width * particles * samples
        raise LimitError(
            f"particles={particles:,} at {samples:,} times is {gigabytes:,.3g}"
            f" GB for each variable, in {blocks:,} tasks with chunks={chunks._asdict()}; the limit "
            f"is {MAX_BLOCKS:,} tasks, so give larger chunks, or fewer particles or times"
        )


# Describing a run.


class LeftOpen(NamedTuple):
    """What the user left to redxr, which another release may choose otherwise."""

    duration: bool  # whether the run has the default duration
    given_chunks: Any  # the argument `chunks`; the sizes that it lacks are defaults


@dataclass(frozen=True, eq=False)
class Run:
    """Everything that decides a Dataset's numbers, and its chunks."""

    problem: Problem
    integrator: Integrator
    particles: range
    times: Times
    chunks: Chunks
    left_open: LeftOpen | None = None  # None for a stored run
    earlier: LastSample | None = None  # from which the run goes on, at the problem's start time
    draw: Draw | None = None  # from which the problem's start comes

    @property
    def variables(self) -> dict[str, Variable]:
        """The variables that were asked for, and those that the integrator adds."""
        model = self.problem.model
        asked = {name: model.system.variables[name] for name in self.problem.variables}
        return asked | _added_variables(model, self.integrator, self.earlier)

    @property
    def blocks(self) -> tuple[int, int]:
        """The numbers of blocks along particle and time."""
        return self.chunks.counts(len(self.particles), self.times.size)

    def region(self, row: int, column: int) -> tuple[slice, slice]:
        """Return the slices of particles and of times that a block covers."""
        height, width = self.chunks
        return (
            slice(row * height, min((row + 1) * height, len(self.particles))),
            slice(column * width, min((column + 1) * width, self.times.size)),
        )

    @property
    def seconds(self) -> float:
        """A rough computing time for the whole run on one core, in s."""
        is_retraced = self.earlier and self.earlier.is_retraced
        duration = self.times.last - (0.0 if is_retraced else self.problem.start_time)
        each = self.integrator.seconds(self.problem.model, duration, self.times.size)
        return each * max(len(self.particles), self.integrator.lanes)

    def with_model(self, model: AnyModel) -> "Run":
        """Return the same run with another `model`."""
        return replace(self, problem=self.problem._replace(model=model))

    def with_particles(self, particles: range) -> "Run":
        """Return the same run for other `particles`, whose starts are drawn if its own were."""
        if not self.draw:
            return replace(self, particles=particles)
        initial = self.draw.starts(self.problem.seed, particles)
        self.problem.model.system.verify_starts(initial)
        return replace(self, particles=particles, problem=self.problem._replace(initial=initial))

    def describe(self, *, whole: bool = False) -> dict[str, Any]:
        """Return the run as JSON's types. A long array is given by its hash, unless `whole`."""

        def array(values: np.ndarray | None) -> Any:
            if values is None:
                return None
            if whole or values.size <= _MAX_INLINE_VALUES:
                return values.tolist()
            return {"sha256": hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()}

        plain: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "redxr_version": redxr.__version__,
            **self.problem.model.describe(),
            "seed": self.problem.seed,
            "particles": [self.particles.start, self.particles.stop, self.particles.step],
            "samples": self.times.size,
            "sample_every": self.times.every,
            "times": array(self.times.listed),
            "initial": None if self.draw else array(self.problem.initial),
            "variables": list(self.problem.variables),
            "integrator": describe(self.integrator),
            "chunks": self.chunks._asdict(),
        }
        if self.draw:
            plain["draw"] = self.draw.columns
        if self.earlier:
            plain["earlier"] = self.earlier.describe(whole=whole)
            plain["start_time"] = self.problem.start_time
            plain["first_sample"] = self.times.indices.start
        if isinstance(plain["times"], dict):  # a hash does not let analyses recognise the times
            times = self.times.values()
            if np.ptp(np.diff(times)) < 1e-14 * times[-1]:
                plain["even_times"] = [float(times[0]), float(times[-1])]
        return plain

    @cached_property
    def identity(self) -> str:
        """A hash of all that decides the numbers. Unlike Dask's tokens, it outlives a process."""
        plain = self.describe()
        for name in ("format_version", "redxr_version", "profile", "chunks", "even_times"):
            plain.pop(name, None)
        model = self.problem.model
        parts = {"system": model.system, "field": model.field, "integrator": self.integrator}
        plain |= {name: part and describe(part, identifying=True) for name, part in parts.items()}
        return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:32]


def _added_variables(
    model: AnyModel, integrator: Integrator, earlier: LastSample | None
) -> dict[str, Variable]:
    """Return the variables that a run has beside those that were asked for."""
    taken_over = earlier.variables(model, integrator) if earlier else {}
    return integrator.extra_variables(model) | taken_over


def run_from(plain: dict[str, Any]) -> Run:
    """Rebuild a run from what `Run.describe(whole=True)` returned."""
    model = model_from(plain)
    initial = None if plain["initial"] is None else np.array(plain["initial"])
    every = plain["sample_every"]
    first = plain.get("first_sample") or 0
    indices = range(first, first + plain["samples"])
    start_time = plain.get("start_time") or 0.0
    run = Run(
        Problem(model, plain["seed"], tuple(plain["variables"]), initial, start_time),
        restore(plain["integrator"]),
        range(*plain["particles"]),
        Times(indices, every) if every else listed_times(plain["times"]),
        Chunks(**plain["chunks"]),
        earlier=LastSample.restore(plain["earlier"]) if plain.get("earlier") else None,
        draw=Draw(plain["draw"]) if plain.get("draw") else None,
    )
    return run.with_particles(run.particles)


# Integrating one block.


class Block(NamedTuple):
    """One block of a run, as a worker receives it.

    It holds only its part of the times, and no modes, which the worker draws from the seed.
    """

    integrator: Integrator
    problem: Problem
    particles: range
    times: Times
    version: str
    earlier: LastSample | None = None
    time_before: float | None = None  # in s, of the run's sample before the block's first

    def part(self, particles: slice, times: slice) -> "Block":
        """Return the block of some of its particles and times, with only their starts."""
        return self._replace(
            problem=self.problem.part(particles),
            particles=self.particles[particles],
            times=self.times.part(times),
            earlier=self.earlier and self.earlier.part(particles),
            time_before=self.times.part(slice(times.start)).last
            if times.start
            else self.time_before,
        )


# (block, state before it) → the arrays and the state after it
Advance = Callable[[Block, np.ndarray | None], tuple[Arrays, np.ndarray | None]]


def block_of(run: Run, row: int, column: int) -> Block:
    """Return the block at a row and column of the run's grid of chunks."""
    version = redxr.__version__
    whole = Block(run.integrator, run.problem, run.particles, run.times, version, run.earlier)
    return whole.part(*run.region(row, column))


def advance(
    block: Block, state: np.ndarray | None, next_sample: float | None = None
) -> tuple[Arrays, np.ndarray | None]:
    """Return the integrator's own arrays and state for a block, and warn of its failures.

    With `next_sample`, the block's only time is a pause on the way to that sample.
    """
    problem = block.earlier.problem_from(block.problem) if block.earlier else block.problem
    given = block.particles, block.times.values(), state
    arrays, state = block.integrator.advance(problem._replace(next_sample=next_sample), *given)
    for message in block.integrator.failure_messages(problem, *given, arrays):
        warn_from_task(message)
    return arrays, state


def integrate(
    block: Block, state: np.ndarray | None, advance: Advance = advance
) -> tuple[Arrays, np.ndarray | None]:
    """Return the block's variables in the Dataset's shapes, and the state for the next block."""
    require_version(redxr.__version__, block.version, "a worker")
    is_first = state is None
    earlier = block.earlier
    arrays, state = advance(block, state)
    model = block.problem.model
    if is_first and model.system.until:
        _warn_of_ends_at_start(arrays, block.problem.start_time)
    if earlier:
        arrays = earlier.with_ends(arrays)
    kinds = {**model.system.variables, **_added_variables(model, block.integrator, earlier)}
    arrays = {  # a vector in one dimension loses its axis
        name: array.reshape(*array.shape[:2], *model.system.sizes_of(kinds[name]).values())
        for name, array in arrays.items()
        if name in kinds
    }
    if "status" in arrays and arrays["status"].any():
        faults = [flag for flag in block.integrator.flags_for(model) if flag.kind != "event"]
        for flag in raised(faults, (_flagged_share(flag.bit, arrays["status"]) for flag in faults)):
            warn_from_task(f"particles {flag.concern}. The variable `status` marks them.")
    return arrays, state


def _warn_of_ends_at_start(arrays: Arrays, start_time: float) -> None:
    """Warn if `until` has stopped particles where they began."""
    is_at_start = arrays["event_time"][:, -1] <= start_time * (1 + 1e-14)
    if (is_at_start & (arrays["status"][:, -1] & STOPPED.bit > 0)).any():
        warn_from_task(
            "until is already 0 or more for some particles at the start, so they end at once, "
            f"with an event_time of {start_time:.4g} s. To leave them out, select those with a "
            "later event_time; or give a start or a threshold for which it is below 0"
        )


def _flagged_share(bit: int, status: np.ndarray) -> float:
    """Return the share of samples that have `bit`, at the last time or overall, if that is more.

    Both are needed, as a bit that is only a warning may be cleared again.
    """
    is_set = status & bit > 0
    return float(max(is_set[:, -1].mean(), is_set.mean()))
