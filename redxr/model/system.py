"""What every system tells the rest of the package, and the `Model` of a system in a field.

Two classes matter most:

- A `System` describes the charge and what holds or moves it, such as an oscillator or an atom. It
  gives the natural units, helps to plan a run, and tells the analyses what they need to know.
- A `Model` is a system together with its field and its kind of start. That is the physics of a run,
  without its particles and times. An `Integrator` solves it.

The classes before them are what a system answers with. `Variable` declares an output, `Potential`
the potential energy and `Size` a unit for pictures. `Resonances` is for a system in a well.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, Self

import numpy as np
from typing_extensions import TypeVar

from redxr.core.description import Description, chosen, describe, restore
from redxr.core.errors import Check
from redxr.core.units import Scales
from redxr.fields.bands import BandPlan, Line
from redxr.fields.base import ZERO_POINT, Demands, Field, ModeEnergy


class Variable(NamedTuple):
    """The declaration of a Dataset's variable, over particle, time, `dims` and a vector's axis."""

    attributes: dict[str, Any]  # long_name and units
    is_vector: bool = False  # if so, it has a last dimension `axis` in two or three dimensions
    dtype: type = float
    dims: tuple[str, ...] = ()  # each is a key of `System.labels`


# The variables that a system offers by default.
VECTORS = {
    "x": Variable({"long_name": "position", "units": "m"}, is_vector=True),
    "p": Variable({"long_name": "momentum", "units": "kg m/s"}, is_vector=True),
    "field": Variable({"long_name": "vacuum field", "units": "V/m"}, is_vector=True),
}


class Potential(NamedTuple):
    """A potential energy of three optional parts: a spring, a central and a stored potential."""

    stiffness: float = 0.0  # of a spring at the origin, in N/m
    # The central potential in J, as a function of r² in m² and of t in s.
    central: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    is_stored: bool = False  # whether the integrator adds the variable `potential`
    couples_axes: bool = False  # whether the energy cannot be split into a part for each axis
    omission: str = ""  # the warning to give, if a part of the energy is unknown


class Size(NamedTuple):
    """A typical value in SI, which pictures and tables take as a unit."""

    value: float
    symbol: str


class Resonances:
    """How a system in a well resonates and settles. The defaults describe a system without one.

    A system with a well sets `System.resonances` to an instance of a subclass. Every method takes
    the run's `Model`, and may read only its stored description.

    Parameters
    ----------
    no_steady_part : str, optional
        The reason that an analysis gives when it refuses to take the steady part.
    """

    def __init__(self, no_steady_part: str = "") -> None:
        self._no_steady_part = no_steady_part

    def lines(self, model: "AnyModel") -> tuple[Line, ...]:
        """Return the resonances about the equilibrium, in rad/s and 1/s."""
        return ()

    def demands(self, model: "AnyModel") -> Demands:
        """Return what the field's validity checks need to know of the motion."""
        return Demands(model.lines, model.system.damping)

    def undamped_frequencies(self, model: "AnyModel") -> tuple[float, ...]:
        """Return the frequencies in rad/s at any of which the field's revival ends a run.

        Such are those that the field feeds and nothing damps, and lines with modes of their own.
        """
        return ()

    def cannot_radiate(self, model: "AnyModel") -> bool:
        """Return True if the field has no mode at any resonance, and so cannot drive the system."""
        return False

    def is_linear(self, model: "AnyModel") -> bool:
        """Return True if the motion is a sum of responses to each mode."""
        return False

    def along(self, model: "AnyModel", axes: Sequence[int]) -> "AnyModel":
        """Return the `model` with only the resonances of these `axes`, if the axes differ."""
        return model

    def settling_time(self, model: "AnyModel") -> float:
        """Return the time in s after which the start is forgotten; raise ValueError if none."""
        reason = self._no_steady_part or f"there is no steady part for {model.system!r}"
        raise ValueError(f"{reason}; select times with ds.sel")

    def slow_quantities(self, model: "AnyModel") -> tuple[str, ...]:
        """Return which of "energy" and "x" may outlast `settling_time`, and so may drift."""
        return ()

    def settling_warning(self, model: "AnyModel", axes: Sequence[int]) -> str:
        """Return why `settling_time` is too short along these `axes`, with the remedy, or ""."""
        return ""


@dataclass(frozen=True, kw_only=True)
class System(Description, ABC):
    """Base of all systems. Its members are for the package, and for whoever adds a system.

    A subclass is a frozen dataclass of plain values with a `label`. It must define `scales` and
    `parameters`, and needs an `Integrator` that solves it. The other members have defaults.

    `simulate` calls `verify`, `completed_field`, `default_band` and `profile`, in that order, to
    make the run's `Model`. It then warns of what `checks` and `warnings` find in that model.

    Attributes
    ----------
    dimensions : int
        The number of axes of each vector.
    damping : bool
        Whether radiation reaction acts, so that the motion forgets its start.
    starts : tuple of str
        The names that `initial` may be. The first is the natural start, and the default.
    variables : mapping
        The variables that `simulate` may be asked for. Its integrators must be able to return each.
    usual_variables : tuple of str
        Those that it gives if it is not asked.
    parts : mapping
        Its arguments that are lists of descriptions, such as ``forces``, each with the classes that
        a run file may put there.
    resonances : Resonances
        How it resonates and settles, if it rests in a well. Analyses of a steady state need this.
    analyses, pictures : str or type
        Its subclasses of `SystemAnalyses` and `SystemPictures`, if it has any. As text of the form
        "module:Class", they are imported on first use, so that a worker need not load them.
    usual_field : str
        The label of the field that a run file means when it gives no type.
    field_advice : str
        The end of the error message for a kind of field that none of its integrators takes.
    no_energy : str
        The reason why x and p do not give its energy, or "" if they do.
    has_one_charge : bool
        Whether all that moves has the charge and the mass of its `scales`.
    has_period : bool
        Whether the motion really has the `period`. If so, that is shown, and limits the duration.
    until : description or None
        The user's function that ends a particle. Only the copy that a run holds has one.
    """

    until: Any = chosen(None)  # noqa: RUF009

    # Without annotations, so that each subclass decides whether they are arguments.
    dimensions = 1
    damping = False

    starts: ClassVar[tuple[str, ...]] = ("rest",)
    variables: ClassVar[Mapping[str, Variable]] = VECTORS
    usual_variables: ClassVar[tuple[str, ...]] = ("x", "p")
    parts: ClassVar[Mapping[str, Sequence[Any]]] = {}
    resonances: ClassVar[Resonances] = Resonances()
    analyses: ClassVar[str | type] = ""
    pictures: ClassVar[str | type] = ""
    usual_field: ClassVar[str] = "vacuum"
    field_advice: ClassVar[str] = ""
    no_energy: ClassVar[str] = ""
    has_one_charge: ClassVar[bool] = True
    has_period: ClassVar[bool] = True

    @property
    @abstractmethod
    def scales(self) -> Scales:
        """The natural units, in which ħ, the mass and a typical frequency are 1."""

    @abstractmethod
    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Return the value and SI unit of each parameter, which becomes a coordinate by its name.

        These are the numbers that can be swept.
        """

    @property
    def period(self) -> float:
        """The period of the natural motion, in s.

        For an `Oscillator` it is 2π/ω₀, and for an `Atom` that of the Bohr circle.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Oscillator().period:.4g}, {redxr.Atom().period:.4g}")
        6.283e-16, 1.52e-16
        """
        return 2 * math.pi / self.scales.omega

    def labels(self) -> dict[str, Sequence[Any]]:
        """Return the labels along each dimension that its variables declare, such as "site"."""
        return {}

    def sizes_of(self, variable: Variable) -> dict[str, int]:
        """Return the sizes of a variable's dimensions after particle and time, in order."""
        shape = {dim: len(self.labels()[dim]) for dim in variable.dims}
        if variable.is_vector and self.dimensions > 1:
            shape["axis"] = self.dimensions
        return shape

    @property
    def values_per_sample(self) -> int:
        """The largest number of values that a variable has for one particle at one time."""
        return self.dimensions * math.prod(map(len, self.labels().values()))

    # Planning a run. Only these members may evaluate a user's code.

    def until_from(self, function: Any) -> Description:
        """Return the description of a user's `until`, or raise if the system takes none."""
        raise ValueError(
            f"until is for an Oscillator or an Atom, and the particles of {type(self).__name__} "
            "cannot be ended; leave it out, and select from the samples"
        )

    def ended_by(self, until: Description | None) -> Self:
        """Return a copy of the system whose particles are ended by `until`, or by nothing."""
        changed = copy.copy(self)
        changed._settle(until=until)
        return changed

    def start_from(self, table: Mapping[str, Any]) -> Any:
        """Return (x₀, p₀) for an `initial` that is a mapping, as a run file may give it."""
        return table

    def verify(self, field: Field | None, start: str) -> None:
        """Raise if the field or the start makes no sense here, or if a user's code cannot run."""

    def verify_starts(self, initial: np.ndarray | None) -> None:
        """Raise if a new run cannot begin at `initial`, which is as for `profile`."""

    def likely_states(self, model: "AnyModel", time: float) -> np.ndarray | None:
        """Return states about as far out as the particles of `model` are at `time` s, or None.

        They are x and p in SI, over (state, 2, axis). A run that goes on from there is planned for
        them, as for a given start.
        """
        return None

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan | None:
        """Return the band of frequencies for a `field` that has none, or None to give it none."""
        return None

    def completed_field(self, field: Field) -> Field:
        """Return `field` with what it leaves to the system filled in, apart from the band."""
        return field

    def default_duration(self, model: "AnyModel") -> float:
        """Return the duration in s of a run that is given no times; infinity if there is none."""
        return model.integration_time

    def can_keep_stored_band(self, model: "AnyModel", stored: "AnyModel") -> bool:
        """Return True if the two bands differ only because redxr's default has changed.

        `model` and `stored` agree in all else. If this is True, the script that began an archive
        resumes it with the stored band.
        """
        return False

    def profile(self, field: Field | None, initial: np.ndarray | None) -> Any:
        """Return what is worked out once before a run and stored with it, such as a well's shape.

        This profile is None, or a NamedTuple of JSON's types.

        `initial` is a given start: x₀ and p₀ in SI, as (particle or 1, 2, axis). If the profile
        depends on it, its item `start` is the size of that start, and merged runs keep the profile
        of the largest start.
        """
        return None

    def restore_profile(self, plain: Any) -> Any:
        """Return the profile that was stored in JSON as the mapping `plain`."""
        if plain is not None:
            raise TypeError(f"{type(self).__name__} has a profile; give it a restore_profile too")
        return None

    def checks(self, model: "AnyModel") -> list[Check]:
        """Return a check of each approximation that the system makes. The field adds others."""
        return []

    def warnings(self, model: "AnyModel", duration: float) -> list[str]:
        """Return a warning for each sign that a run of `duration` s is not what was meant."""
        return []

    # Analysing a run, from its stored description alone.

    def potential(self) -> Potential:
        """Return the parts of the potential energy. By default the particle is free."""
        return Potential()

    def extent(self, model: "AnyModel", name: str, duration: float) -> tuple[float, float] | None:
        """Return the range in SI that the quantity `name` should keep to up to `duration` s.

        Return None if that is unknown. Histograms take their edges from it, which keeps them lazy.
        """
        return None

    def may_be_far_out(self, model: "AnyModel", duration: float) -> bool:
        """Return True if the ensemble's mean may lie many of its widths from the origin.

        The moments are then summed about a sample, as sums about the origin would lose digits.
        """
        return True

    def larmor(self) -> float:
        """Return the Larmor frequency qB/2m of a uniform magnetic field along z, in natural units.

        Return NaN if it is unknown.
        """
        return 0.0

    def sizes(self) -> dict[str, Size]:
        """Return the typical sizes of "x", "p", "energy" and any quantity that the system adds."""
        scales = self.scales
        return {
            "x": Size(scales.length, "ℓ"),
            "p": Size(scales.momentum, "(ħ/ℓ)"),
            "energy": Size(scales.energy, "ħω₀"),
        }

    def summary(self, start: str) -> list[tuple[str, str]]:
        """Return rows of a heading and a text, which describe the system on the command line."""
        return [("system", repr(self)), ("", f"start: {start}")]


S = TypeVar("S", bound=System, default=System, covariant=True)
F = TypeVar("F", bound=Field, default=Field, covariant=True)


class Model(NamedTuple, Generic[S, F]):
    """A system in a field: the physics of a run, without its particles and times.

    It fixes the equation of motion and the kind of start. Make one with `model_of`, which fills in
    the field's default band.
    """

    system: S
    field: F | None
    start: str  # one of the system's `starts`, or "given"
    profile: Any  # what `System.profile` returned
    # The time in s at which this physics took the particles over from another. Settling counts from
    # then, and the start is "given".
    changed_at: float = 0.0

    @property
    def temperature(self) -> float:
        """The field's temperature in K, or 0 without a field."""
        return self.field.temperature if self.field else 0.0

    @property
    def mode_energy(self) -> ModeEnergy:
        """The energy of each mode. Without a field, ħω/2 still sets the scale of the motion."""
        return self.field.mode_energy if self.field else ZERO_POINT

    @property
    def lacks_a_polarization(self) -> bool:
        """True if the field keeps only a part of the modes into which the damping radiates."""
        return bool(self.field and not self.field.is_complete)

    @property
    def lines(self) -> tuple[Line, ...]:
        """The system's resonances, if it rests in a well."""
        return self.system.resonances.lines(self)

    @property
    def start_size(self) -> float:
        """The size of a given start in natural units, or 0 if the profile does not depend on it."""
        return getattr(self.profile, "start", 0.0)

    @property
    def settles(self) -> bool:
        """True if the field and the damping bring the motion to a steady state."""
        is_damped = self.system.damping and not self.system.resonances.cannot_radiate(self)
        return bool(self.field and is_damped and self.lines)

    @property
    def integration_time(self) -> float:
        """The time τ_int = 2π/Δω after which the sum of modes revives, in s.

        Δω is the spacing of the modes at the most finely sampled resonance. If some frequencies are
        undamped, it is the widest spacing at those. Without modes the time is infinite.
        """
        frequencies = [line.frequency for line in self.lines] or [self.system.scales.omega]
        gap = min(map(self.field.frequency_gap, frequencies)) if self.field else 0.0
        if self.field:
            undamped = self.system.resonances.undamped_frequencies(self)
            if undamped:
                gap = max(map(self.field.frequency_gap, undamped))
        return 2 * math.pi / gap if gap else math.inf

    @property
    def settling_time(self) -> float:
        """The time in s after which the start is forgotten; infinite if the run never settles."""
        try:
            return self.system.resonances.settling_time(self) if self.settles else math.inf
        except ValueError:
            return math.inf

    @property
    def transient_time(self) -> float:
        """The decay time 2/γ of the narrowest resonance, in s; infinite if there is none."""
        if not self.lines or self.system.resonances.cannot_radiate(self):
            return math.inf
        return 2 / min(line.width for line in self.lines)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Return the value and SI unit of each parameter of the system and the field, by name."""
        no_field = {"n_modes": (0, ""), "temperature": (0.0, "K")}
        of_until = self.system.until.coordinates() if self.system.until else {}
        of_field = self.field.parameters() if self.field else no_field
        return self.system.parameters() | of_until | of_field

    def checks(self, duration: float, samples: int = 1) -> list[Check]:
        """Return a check of each approximation in a run of `duration` s with so many `samples`."""
        system_checks = self.system.checks(self)
        if self.field is None:
            return system_checks
        demands = self.system.resonances.demands(self)._replace(
            revival=self.integration_time, has_history=samples > 1
        )
        return system_checks + self.field.checks(demands, duration)

    def describe(self) -> dict[str, Any]:
        """Return the model as JSON's types."""
        return {
            "system": describe(self.system),
            "field": self.field and describe(self.field),
            "start": self.start,
            "profile": _profile_as_json(self.profile),
        } | ({"changed_at": self.changed_at} if self.changed_at else {})


def _profile_as_json(profile: Any) -> Any:
    """Return a profile with its NamedTuples as mappings, without the items at their defaults."""
    if not hasattr(profile, "_asdict"):
        return profile
    items = profile._asdict().items()
    defaults = profile._field_defaults
    return {
        key: _profile_as_json(value) for key, value in items if (key, value) not in defaults.items()
    }


# For the signatures of a base class, whose subclasses each name their kinds of system and field.
AnyModel = Model[Any, Any]


def model_of(
    system: System, field: Field | None, start: str = "rest", initial: np.ndarray | None = None
) -> AnyModel:
    """Return the model of a new run, whose field is given the system's band if it had none."""
    field = field and system.completed_field(field)
    if field and field.band is None:
        plan = system.default_band(field, initial)
        if plan:
            field = field.with_band(plan)
    return Model(system, field, start, system.profile(field, initial))


def model_from(plain: dict[str, Any]) -> Model:
    """Rebuild a model from what `Model.describe` returned."""
    system = restore(plain["system"])
    profile = system.restore_profile(plain["profile"])
    changed_at = plain.get("changed_at") or 0.0
    return Model(system, restore(plain["field"]), plain["start"], profile, changed_at)
