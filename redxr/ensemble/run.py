"""The complete description of a run."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import redxr
from redxr.core.description import describe, restore
from redxr.ensemble.chunks import Chunks
from redxr.ensemble.output_times import Times, listed_times
from redxr.ensemble.record import FORMAT_VERSION
from redxr.model.integrator import Integrator, Problem
from redxr.model.system import AnyModel, Variable, model_from

_INLINE_VALUES = 1000  # a longer array is described by its hash; it is a coordinate too


class LeftOpen(NamedTuple):
    """What the user left to redxr, which another release may choose otherwise."""

    duration: bool
    given_chunks: Any


@dataclass(frozen=True, eq=False)
class Run:
    """Everything that decides a Dataset's numbers, and its chunks."""

    problem: Problem
    integrator: Integrator
    particles: range
    times: Times
    chunks: Chunks
    left_open: LeftOpen | None = None  # None for a stored run

    @property
    def variables(self) -> dict[str, Variable]:
        """Those asked for, and those that the integrator adds."""
        model = self.problem.model
        asked = {name: model.system.variables[name] for name in self.problem.variables}
        return asked | self.integrator.extra_variables(model)

    @property
    def blocks(self) -> tuple[int, int]:
        """The numbers of blocks along particle and time."""
        return self.chunks.counts(len(self.particles), self.times.size)

    def region(self, row: int, column: int) -> tuple[slice, slice]:
        """The particles and times of a block."""
        height, width = self.chunks
        return (
            slice(row * height, min((row + 1) * height, len(self.particles))),
            slice(column * width, min((column + 1) * width, self.times.size)),
        )

    @property
    def seconds(self) -> float:
        """A rough computing time on one core."""
        each = self.integrator.seconds(self.problem.model, self.times.last, self.times.size)
        return each * max(len(self.particles), self.integrator.lanes)

    def with_model(self, model: AnyModel) -> "Run":
        """The same run of another `model`."""
        return replace(self, problem=self.problem._replace(model=model))

    def describe(self, *, whole: bool = False) -> dict[str, Any]:
        """The run as JSON's types; `whole` writes out arrays of any length."""

        def array(values: np.ndarray | None) -> Any:
            if values is None or whole or values.size <= _INLINE_VALUES:
                return None if values is None else values.tolist()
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
            "initial": array(self.problem.initial),
            "variables": list(self.problem.variables),
            "integrator": describe(self.integrator),
            "chunks": self.chunks._asdict(),
        }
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


def run_from(plain: dict[str, Any]) -> Run:
    """The inverse of `Run.describe(whole=True)`."""
    model = model_from(plain)
    initial = None if plain["initial"] is None else np.array(plain["initial"])
    every = plain["sample_every"]
    return Run(
        Problem(model, plain["seed"], tuple(plain["variables"]), initial),
        restore(plain["integrator"]),
        range(*plain["particles"]),
        Times(range(plain["samples"]), every) if every else listed_times(plain["times"]),
        Chunks(**plain["chunks"]),
    )
