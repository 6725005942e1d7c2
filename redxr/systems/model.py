"""A system in a field: the physics of a run, without its particles and times."""

import math
from typing import Any, Generic, NamedTuple

import numpy as np
from typing_extensions import TypeVar

from redxr.core.description import describe, restore
from redxr.core.errors import Check
from redxr.fields.bands import Line
from redxr.fields.base import ZERO_POINT, Field, ModeEnergy
from redxr.systems.base import System

S = TypeVar("S", bound=System, default=System, covariant=True)
F = TypeVar("F", bound=Field, default=Field, covariant=True)


class Model(NamedTuple, Generic[S, F]):
    """The equation of motion and the kind of start. A default band has been filled in."""

    system: S
    field: F | None
    start: str  # one of the system's `starts`, or "given"
    profile: Any  # see `System.profile`

    @property
    def temperature(self) -> float:
        """Of the field, in K."""
        return self.field.temperature if self.field else 0.0

    @property
    def mode_energy(self) -> ModeEnergy:
        """The field's `mode_energy`. Without a field, ħω/2 still sets the scale of the motion."""
        return self.field.mode_energy if self.field else ZERO_POINT

    @property
    def lacks_a_polarization(self) -> bool:
        """Whether the field keeps only a part of what the damping radiates."""
        return bool(self.field and not self.field.is_complete)

    @property
    def lines(self) -> tuple[Line, ...]:
        """The system's resonances, if it rests in a well."""
        return self.system.resonances.lines(self)

    @property
    def start_size(self) -> float:
        """Of a given start, in natural units, if the profile depends on it."""
        return getattr(self.profile, "start", 0.0)

    @property
    def settles(self) -> bool:
        """Whether the field and the damping come to a balance."""
        is_damped = self.system.damping and not self.system.resonances.cannot_radiate(self)
        return bool(self.field and is_damped and self.lines)

    @property
    def integration_time(self) -> float:
        """τ_int = 2π/Δω in s, at the most finely sampled resonance; infinite without modes."""
        frequencies = [line.frequency for line in self.lines] or [self.system.scales.omega]
        gap = min(map(self.field.frequency_gap, frequencies)) if self.field else 0.0
        if self.field and (undamped := self.system.resonances.undamped_frequencies(self)):
            gap = max(map(self.field.frequency_gap, undamped))
        return 2 * math.pi / gap if gap else math.inf

    @property
    def transient_time(self) -> float:
        """2/γ of the narrowest resonance, in s; infinite if there is none."""
        if not self.lines or self.system.resonances.cannot_radiate(self):
            return math.inf
        return 2 / min(line.width for line in self.lines)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        """The numbers in the model, with their units, under their names as coordinates."""
        no_field = {"n_modes": (0, ""), "temperature": (0.0, "K")}
        return self.system.parameters() | (self.field.parameters() if self.field else no_field)

    def checks(self, duration: float, samples: int = 1) -> list[Check]:
        """Every approximation behind a run of `duration` seconds, with so many `samples`."""
        own = self.system.checks(self)
        if self.field is None:
            return own
        demands = self.system.resonances.demands(self)._replace(
            revival=self.integration_time, has_history=samples > 1
        )
        return own + self.field.checks(demands, duration)

    def describe(self) -> dict[str, Any]:
        """The model as JSON's types."""
        return {
            "system": describe(self.system),
            "field": self.field and describe(self.field),
            "start": self.start,
            "profile": _plain(self.profile),
        }


def _plain(profile: Any) -> Any:
    """NamedTuples as mappings. An item at its default is left out, as with an argument."""
    if not hasattr(profile, "_asdict"):
        return profile
    items, defaults = profile._asdict().items(), profile._field_defaults
    return {key: _plain(value) for key, value in items if (key, value) not in defaults.items()}


AnyModel = Model[Any, Any]  # in a base class, whose subclasses each know their own kinds


def model_of(
    system: System, field: Field | None, start: str = "rest", initial: np.ndarray | None = None
) -> AnyModel:
    """The model of a new run, whose field is given the system's band if it had none."""
    field = field and system.completed_field(field)
    if field and field.band is None and (plan := system.default_band(field, initial)):
        field = field.with_band(plan)
    return Model(system, field, start, system.profile(field, initial))


def model_from(plain: dict[str, Any]) -> Model:
    """The inverse of `Model.describe`."""
    system = restore(plain["system"])
    profile = system.restore_profile(plain["profile"])
    return Model(system, restore(plain["field"]), plain["start"], profile)
