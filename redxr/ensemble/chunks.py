"""How a run is cut into tasks."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from redxr.core.arguments import choice, shown, whole
from redxr.core.errors import LimitError
from redxr.ensemble.output_times import Times
from redxr.model.integrator import Integrator
from redxr.model.system import Model

MAX_BLOCKS = 200_000  # a scheduler takes minutes over more
MAX_CHUNK_BYTES = 2**31  # several codecs and stores end here

_SECONDS = 0.25  # of work in a task: Dask's millisecond then hardly counts
_VALUES = 2**21  # of one variable in a chunk
_LONGEST = 2**19  # times in a chunk
_MANY_BLOCKS = 10_000  # beyond this, chunks grow to keep the graph small
_MOST_VALUES = 2**23  # to which they grow
_TOGETHER = 16  # particles in a chunk of long trajectories, which share its set-up


class Chunks(NamedTuple):
    """Particles and times in a block; the last block along each may be smaller."""

    particle: int
    time: int

    def counts(self, particles: int, samples: int) -> tuple[int, int]:
        """The numbers of blocks along particle and time."""
        return -(-particles // self.particle), -(-samples // self.time)


def plan_chunks(
    model: Model, integrator: Integrator, particles: int, times: Times, given: Any
) -> Chunks:
    """The `given` chunks, completed with sizes that suit the job, the same on any machine."""

    def seconds(columns: int, time: int) -> float:
        return integrator.seconds(model, times.last / columns, time)

    return chunks_for(
        particles, times.size, model.system.values_per_sample, integrator.lanes, given, seconds
    )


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
) -> Chunks:
    """`seconds` is a particle's work in a block, from the number of columns and its samples."""
    sizes = _checked(given, {"particle": particles, "time": samples})
    together = sizes.get("particle", min(particles, max(lanes, _TOGETHER)))
    time = sizes.get("time", min(samples, _LONGEST, max(_VALUES // (together * width), 1)))
    if (particle := sizes.get("particle")) is None:
        columns = math.ceil(samples / time)
        best = min(_SECONDS / seconds(columns, time), _VALUES / (time * width))
        best = max(best, min(particles * columns / _MANY_BLOCKS, _MOST_VALUES / (time * width)))
        rows = math.ceil(particles / max(best, lanes))
        rows += rows > 1 and rows % 2  # even shares for an even number of cores
        particle = min(lanes * math.ceil(particles / rows / lanes), particles)
    chunks = Chunks(particle, time)
    check_size(chunks, particles, samples, width)
    return chunks


def _checked(given: Any, lengths: dict[str, int]) -> dict[str, int]:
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
    if (size := 8 * width * chunks.particle * chunks.time) > MAX_CHUNK_BYTES:
        raise LimitError(
            f"chunks={chunks._asdict()} makes {size / 1e9:,.1f} GB for each variable in a task; "
            f"the limit is {MAX_CHUNK_BYTES / 1e9:.1f} GB, so give smaller chunks"
        )
    if (blocks := math.prod(chunks.counts(particles, samples))) > MAX_BLOCKS:
        gigabytes = 8e-9 * width * particles * samples
        raise LimitError(
            f"particles={particles:,} at {samples:,} times is {gigabytes:,.3g}"
            f" GB for each variable, in {blocks:,} tasks with chunks={chunks._asdict()}; the limit "
            f"is {MAX_BLOCKS:,} tasks, so give larger chunks, or fewer particles or times"
        )
