"""What every integrator tells the rest of the package, and the bits of `status`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from redxr.core.description import Description, kinds_of
from redxr.fields.base import Field
from redxr.model.system import AnyModel, System, Variable

# The bits of the `status` variable. Each integrator lists its own.


class Flag(NamedTuple):
    """One bit. All integrators of a system give it the same meaning, as a sweep may mix them.

    A "doubt" leaves the numbers as they are. After the other two kinds a particle is NaN, and
    keeps the bit. An "event", such as an escape, is a result: its earlier samples count. A
    "failure" discredits those too.
    """

    bit: int
    name: str
    concern: str  # completes "particles ...", with the remedy
    kind: Literal["doubt", "event", "failure"] = "doubt"
    tolerated: float = 0.0  # a share of the samples that needs no mention


DIVERGED = Flag(
    1,
    "diverged",
    "diverged, and are NaN from then on: weaken the force, shorten the step, "
    "or widen a Force's table",
    "failure",
)


def status_variable(flags: Sequence[Flag]) -> Variable:
    """The variable, with the attributes of the CF conventions."""
    meanings = " ".join(flag.name for flag in flags)
    masks = [flag.bit for flag in flags]
    return Variable({"flag_masks": masks, "flag_meanings": meanings}, dtype=np.uint8)


def raised(flags: Sequence[Flag], shares: Iterable[float]) -> list[Flag]:
    """Those that are set in too large a share of the samples."""
    return [flag for flag, share in zip(flags, shares, strict=True) if share > flag.tolerated]


# What every integrator tells the rest of the package.

Arrays = dict[str, np.ndarray]  # in SI, over particle, time, any own dims, and a vector's axis


class Problem(NamedTuple):
    """What an integrator solves."""

    model: AnyModel
    seed: int
    variables: tuple[str, ...]
    initial: np.ndarray | None = None  # x₀ and p₀ as (particle or 1, 2, axis), for a given start

    @property
    def units(self) -> dict[str, float]:
        """The SI size of each vector's natural unit."""
        scales = self.model.system.scales
        return {"x": scales.length, "p": scales.momentum, "field": scales.field}

    def natural_initial(self) -> np.ndarray:
        """The given start as (particle or 1, x… v…)."""
        assert self.initial is not None
        units = np.array([[self.units["x"]], [self.units["p"]]])
        return (self.initial / units).reshape(len(self.initial), -1)


def ids_of(particles: range) -> np.ndarray:
    """The ids as an array."""
    return particles.start + particles.step * np.arange(len(particles), dtype=np.int64)


@dataclass(frozen=True, kw_only=True)
class Integrator(Description, ABC):
    """Base of all integrators. Its members are for the package, and for whoever adds one.

    A subclass is a frozen dataclass with a `label` and a default for every argument. It gives
    `systems`, `seconds` and `advance`.

    Attributes
    ----------
    systems, fields : tuple of type
        The kinds that it can solve. It must also take ``field=None``, or give a `refusal`.
    preference : int
        Of those that can solve a run, ``integrator=None`` takes the one with the highest.
    sequential : bool
        Whether a chunk of times needs the state of the one before.
    lanes : int
        The number of particles that cost no more than one.
    flags : tuple of Flag
        Its status bits and events. With any, `advance` also returns ``status``.
    omission : str
        If it cannot give x and p: what an analysis that needs them says.
    """

    systems: ClassVar[tuple[type[System], ...]]
    fields: ClassVar[tuple[type[Field], ...]] = (Field,)
    preference: ClassVar[int] = 0
    sequential: ClassVar[bool] = False
    lanes: ClassVar[int] = 1
    flags: ClassVar[tuple[Flag, ...]] = ()
    omission: ClassVar[str] = ""

    @abstractmethod
    def seconds(self, model: AnyModel, duration: float, samples: int) -> float:
        """A rough computing time for one particle, the same on all machines, to plan chunks by."""

    @abstractmethod
    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray | None]:
        """The variables at `times` in s, from `state` or from the start, and the state after.

        A sequential integrator's state is an array of doubles with a row for each particle. Nothing
        else reads its columns, but archives store them: once released, they must stay. More may be
        added at the end, if zeros serve for those that an older state lacks.
        """

    def failure_messages(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        state: np.ndarray | None,
        arrays: Arrays,
    ) -> list[str]:
        """Warnings that say where a particle went wrong in the `arrays` advanced from `state`."""
        return []

    def refusal(self, model: AnyModel) -> str | None:
        """Why it cannot solve a `model` of its own kinds, with the remedy; None if it can."""
        return None

    def fitted(self, problem: Problem, duration: float) -> "Integrator":
        """Itself, with what it leaves open chosen for a run of `duration` s. A run stores that."""
        return self

    def refined(self) -> "Integrator":
        """One with a far smaller error, to measure this one's by; itself if there is none."""
        return self

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        """Reasons to distrust a run of `duration` seconds, each with its remedy."""
        return []

    def start_warnings(self, problem: Problem) -> list[str]:
        """Reasons to distrust a run from its `initial`, each with its remedy."""
        return []

    def longest_duration(self, model: AnyModel) -> float:
        """Beyond which a run is refused, in s."""
        return math.inf

    def variables_for(self, asked: tuple[str, ...]) -> tuple[str, ...]:
        """Those of the system's variables that it gives when these are asked for; or it raises."""
        return asked

    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Numbers and their units, which become coordinates, and so mark each result."""
        return {}

    def extra_variables(self, model: AnyModel) -> dict[str, Variable]:
        """What `advance` returns beside the variables asked for."""
        return {"status": status_variable(self.flags)} if self.flags else {}

    def summary(self) -> str:
        """For the command line."""
        settings = (f"{name} = {value}" for name, value in asdict(self).items())
        return ", ".join([type(self).__name__, *settings])

    def equation(self) -> dict[str, Any]:
        """Arguments that change the physics, and not only the accuracy; merged runs share them."""
        return {}


def integrators_for(system: System) -> list[type[Integrator]]:
    """The kinds that solve `system`, the preferred one first."""
    kinds = (kind for kind in kinds_of(Integrator) if isinstance(system, kind.systems))
    return sorted(kinds, key=lambda kind: -kind.preference)
