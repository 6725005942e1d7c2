"""What every integrator tells the rest of the package, and the bits of `status`.

An `Integrator` solves a `Problem`, which is a model with a seed and a start. A run is cut into
blocks of particles and times, and `Integrator.advance` computes one block. Each integrator lists
the `Flag`s that it may set in a sample's `status`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from redxr.core.description import Description, kinds_of
from redxr.fields.base import Field
from redxr.kernels import crossings
from redxr.model.system import AnyModel, System, Variable

# Variables by name, in SI, over particle, time, any `Variable.dims`, and a vector's axis.
Arrays = dict[str, np.ndarray]


class Flag(NamedTuple):
    """One bit of the variable `status`, which says that something happened to a particle.

    All integrators of a system give a bit the same meaning, as a sweep may mix them. There are
    three kinds:

    - "warning" leaves the numbers as they are.
    - "event" is a physical result, such as an escape. The particle's earlier samples count.
    - "failure" is a breakdown of the method, which discredits the earlier samples too.

    After an event or a failure, the particle is NaN and keeps the bit.
    """

    bit: int
    name: str
    concern: str  # the warning's text after the word "particles", with the remedy
    kind: Literal["warning", "event", "failure"] = "warning"
    tolerated: float = 0.0  # the share of the samples that may have the bit without a warning


DIVERGED = Flag(
    1,
    "diverged",
    "diverged, and are NaN from then on: weaken the force, shorten the step, "
    "or widen a Force's table",
    "failure",
)
# A run with `until` has these two, whatever its system.
STOPPED = Flag(
    crossings.STOPPED,
    "stopped",
    "have been stopped by until and are NaN from then on, so averages are over those that are left",
    "event",
)
UNDEFINED = Flag(
    crossings.UNDEFINED,
    "until_undefined",
    "came to a state where the function until raised an error or returned NaN, and are NaN from "
    "that event_time on: make it return a number wherever a particle moves",
    "failure",
)
UNTIL_FLAGS = (STOPPED, UNDEFINED)

EVENT_TIME = Variable(
    {"long_name": "time of the event", "units": "s", "comment": "NaN until the particle has ended"}
)


def status_variable(flags: Sequence[Flag]) -> Variable:
    """Return the declaration of `status`, whose attributes name the bits as CF conventions do."""
    meanings = " ".join(flag.name for flag in flags)
    masks = [flag.bit for flag in flags]
    return Variable({"flag_masks": masks, "flag_meanings": meanings}, dtype=np.uint8)


def raised(flags: Sequence[Flag], shares: Iterable[float]) -> list[Flag]:
    """Return the flags whose share of the samples is larger than they tolerate."""
    return [flag for flag, share in zip(flags, shares, strict=True) if share > flag.tolerated]


class Problem(NamedTuple):
    """What an integrator solves: a model, the field's seed, the variables wanted and a start."""

    model: AnyModel
    seed: int
    variables: tuple[str, ...]
    initial: np.ndarray | None = None  # a given start: x₀ and p₀ in SI, (particle or 1, 2, axis)
    start_time: float = 0.0  # in s, at which the particles are at `initial`
    history: "Problem | None" = None  # which led there, for an integrator that `retraces`
    next_sample: float | None = None  # in s; given if the only time is a pause on the way to it

    @property
    def natural_start_time(self) -> float:
        """The `start_time` in natural units."""
        return self.start_time * self.model.system.scales.omega

    @property
    def units(self) -> dict[str, float]:
        """The SI size of each vector's natural unit."""
        scales = self.model.system.scales
        return {"x": scales.length, "p": scales.momentum, "field": scales.field}

    def part(self, particles: slice) -> "Problem":
        """Return the problem with the starts of only some particles, if each has its own."""
        if self.initial is None or len(self.initial) == 1:
            return self
        return self._replace(initial=self.initial[particles])

    def natural_initial(self) -> np.ndarray:
        """Return the given start in natural units, with a row of x, then v, for each particle.

        There is only one row if all particles start alike.
        """
        assert self.initial is not None
        units = np.array([[self.units["x"]], [self.units["p"]]])
        return (self.initial / units).reshape(len(self.initial), -1)


def ids_of(particles: range) -> np.ndarray:
    """Return the particles' ids as an array of int64."""
    return particles.start + particles.step * np.arange(len(particles), dtype=np.int64)


@dataclass(frozen=True, kw_only=True)
class Integrator(Description, ABC):
    """Base of all integrators. Its members are for the package, and for whoever adds one.

    A subclass is a frozen dataclass with a `label` and a default for every argument. It must
    define `systems`, `seconds` and `advance`. The other members have defaults.

    Attributes
    ----------
    systems, fields : tuple of type
        The classes of system and field that it can solve. It must also take ``field=None``, or else
        give a `refusal`.
    preference : int
        Its rank. ``integrator=None`` takes the highest of the integrators that can solve the run.
    sequential : bool
        Whether a chunk of times needs the state of the one before.
    lanes : int
        The number of particles that it advances side by side, at the cost of one.
    flags : tuple of Flag
        Its status bits and events. With any, `advance` also returns ``status``.
    can_stop : bool
        Whether it ends each particle where the system's `until` reaches 0. `advance` then sets the
        bit `STOPPED`, and also returns ``event_time``.
    can_continue : bool
        Whether it can go on from its own last samples: it begins at the problem's `start_time`. A
        start that is NaN is of a particle that has ended, whose results may be anything.
    retraces : bool
        Whether a sample holds too little of its state for the path to go on unchanged. If the
        physics is the same, it is then given the problem's `history`, to solve that again.
    omission : str
        The message of an analysis that needs x and p, if this integrator cannot give them.
    """

    systems: ClassVar[tuple[type[System], ...]]
    fields: ClassVar[tuple[type[Field], ...]] = (Field,)
    preference: ClassVar[int] = 0
    sequential: ClassVar[bool] = False
    lanes: ClassVar[int] = 1
    flags: ClassVar[tuple[Flag, ...]] = ()
    can_stop: ClassVar[bool] = False
    can_continue: ClassVar[bool] = False
    retraces: ClassVar[bool] = False
    omission: ClassVar[str] = ""

    @abstractmethod
    def seconds(self, model: AnyModel, duration: float, samples: int) -> float:
        """Estimate the computing time in s for one particle, over `duration` s with `samples`.

        Chunks are planned by this, so it must be the same on all machines.
        """

    @abstractmethod
    def advance(
        self, problem: Problem, particles: range, times: np.ndarray, state: np.ndarray | None
    ) -> tuple[Arrays, np.ndarray | None]:
        """Return the variables of `particles` at `times` in s, and the state after the last time.

        The motion goes on from `state`, or begins at the problem's start if that is None.

        A sequential integrator's state is an array of doubles with a row for each particle. Nothing
        else reads its columns, but archives store them: once released, they must stay. More may be
        added at the end, if zeros serve for those that an older state lacks.

        A save cuts long work into slices, so a sequential integrator's path must not depend on
        which particles go together. If the problem has a `next_sample`, `times` holds only a
        pause, whose variables are dropped. An integrator whose steps end at samples must not end
        one there, and may go a little further.
        """

    def failure_messages(
        self,
        problem: Problem,
        particles: range,
        times: np.ndarray,
        state: np.ndarray | None,
        arrays: Arrays,
    ) -> list[str]:
        """Return messages that say where particles failed in `arrays`, advanced from `state`."""
        return []

    def refusal(self, model: AnyModel) -> str | None:
        """Return why this cannot solve `model`, with the remedy, or None if it can.

        The model's system and field are already known to be among `systems` and `fields`.
        """
        return None

    def starts(self, problem: Problem, particles: range) -> np.ndarray:
        """Return where `particles` start, as x and p in SI over (particle or 1, 2, axis).

        `simulate` tries the function `until` there, so only one that `can_stop` needs this.
        """
        raise NotImplementedError

    def flags_for(self, model: AnyModel) -> tuple[Flag, ...]:
        """Return the bits that it may set in a run of `model`."""
        return self.flags + (UNTIL_FLAGS if model.system.until else ())

    def fitted(self, problem: Problem, duration: float) -> "Integrator":
        """Return this integrator with its open settings chosen for a run of `duration` s.

        The run stores the result.
        """
        return self

    def without_shortcuts(self) -> "Integrator":
        """Return this integrator without the choices that only save time.

        A stored run is recognised whichever of those it made, and goes on with its own.
        """
        return self

    def refined(self) -> "Integrator":
        """Return a far more accurate integrator to measure this one's error by, or this one."""
        return self

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        """Return the reasons to distrust a run of `duration` s, each with its remedy."""
        return []

    def start_warnings(self, problem: Problem) -> list[str]:
        """Return the reasons to distrust a run from the problem's start, each with its remedy."""
        return []

    def longest_duration(self, model: AnyModel) -> float:
        """Return the duration in s beyond which a run is refused."""
        return math.inf

    def variables_for(self, asked: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names of the variables that it gives when these are `asked` for, or raise."""
        return asked

    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Return the value and unit of each setting that becomes a coordinate of the results."""
        return {}

    def extra_variables(self, model: AnyModel) -> dict[str, Variable]:
        """Return the declarations of what `advance` returns beside the variables asked for."""
        return {"status": status_variable(self.flags_for(model))} if self.flags else {}

    def summary(self) -> str:
        """Return the integrator's name and settings as one line, for the command line."""
        settings = (f"{name} = {value}" for name, value in asdict(self).items())
        return ", ".join([type(self).__name__, *settings])

    def equation(self) -> dict[str, Any]:
        """Return the arguments that change the physics and not only the accuracy.

        Runs can be merged only if they agree in these.
        """
        return {}


def integrators_for(system: System) -> list[type[Integrator]]:
    """Return the integrator classes that solve `system`, the preferred one first."""
    kinds = (kind for kind in kinds_of(Integrator) if isinstance(system, kind.systems))
    return sorted(kinds, key=lambda kind: -kind.preference)
