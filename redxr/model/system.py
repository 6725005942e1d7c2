"""What every system tells the rest of the package, and the `Model` of a system in a field."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np
from typing_extensions import TypeVar

from redxr.core.description import Description, describe, restore
from redxr.core.errors import Check
from redxr.core.units import Scales
from redxr.fields.bands import BandPlan, Line
from redxr.fields.base import ZERO_POINT, Demands, Field, ModeEnergy

# What every system tells the rest of the package.


class Variable(NamedTuple):
    """A variable of the Dataset, over particle, time, its own `dims`, and a vector's axis."""

    attributes: dict[str, Any]  # long_name and units
    is_vector: bool = False  # it then has a last dimension `axis`, in several dimensions
    dtype: type = float
    dims: tuple[str, ...] = ()  # each is a key of `System.labels`


VECTORS = {
    "x": Variable({"long_name": "position", "units": "m"}, is_vector=True),
    "p": Variable({"long_name": "momentum", "units": "kg m/s"}, is_vector=True),
    "field": Variable({"long_name": "vacuum field", "units": "V/m"}, is_vector=True),
}


class Potential(NamedTuple):
    """The energy beside p²/2m, as the sum of three parts that may each be absent."""

    stiffness: float = 0.0  # N/m, of a spring at the origin
    central: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # J, of r² and t in SI
    is_stored: bool = False  # whether the integrator adds the variable `potential`
    couples_axes: bool = False  # whether some of the axes have no energy of their own
    omission: str = ""  # what to warn of, if a part is unknown


class Size(NamedTuple):
    """A typical value in SI, which pictures and tables take as a unit."""

    value: float
    symbol: str


class Resonances:
    """How a system that rests in a well resonates and settles. The defaults are for one without.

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
        """Return what the field's own checks need to know of the motion."""
        return Demands(model.lines, model.system.damping)

    def undamped_frequencies(self, model: "AnyModel") -> tuple[float, ...]:
        """Return the frequencies in rad/s that the field feeds and nothing damps.

        The field's revival at any of them ends a run.
        """
        return ()

    def cannot_radiate(self, model: "AnyModel") -> bool:
        """Return True if the field has no mode at any resonance, so that nothing drives it."""
        return False

    def is_linear(self, model: "AnyModel") -> bool:
        """Return True if the motion is a sum of responses to each mode."""
        return False

    def along(self, model: "AnyModel", axes: Sequence[int]) -> "AnyModel":
        """Return the `model` with only the resonances of these `axes`, if each axis has its own."""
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

    A subclass is a frozen dataclass of plain values with a `label`. It gives `scales` and
    `parameters`, and needs an `Integrator` that solves it. The other members have defaults.

    Attributes
    ----------
    dimensions : int
        The number of axes of each vector.
    damping : bool
        Whether radiation reaction acts, so that the motion forgets its start.
    starts : tuple of str
        The names that `initial` may be. The first is the natural start, and the default.
    variables : mapping
        What `variables` may ask for; its integrators must be able to return each.
    parts : mapping
        Arguments that are lists of descriptions, with the kinds that a run file may put there.
    resonances : Resonances
        How it resonates and settles, if it rests in a well. Analyses of a steady state need this.
    analyses, pictures : str or type
        Its subclasses of `SystemAnalyses` and `SystemPictures`, if it has any. As text of the form
        "module:Class", they are imported on first use, so that a worker need not load them.
    usual_field : str
        The label of the field that a run file means when it gives no type.
    field_advice : str
        Ends the refusal of a kind of field that none of its integrators takes.
    no_energy : str
        Why x and p do not give its energy, if they do not.
    has_period : bool
        Whether its `period` is one of the motion, and so is shown and limits the duration.
    """

    # Without annotations, so that each subclass decides whether they are arguments.
    dimensions = 1
    damping = False

    starts: ClassVar[tuple[str, ...]] = ("rest",)
    variables: ClassVar[Mapping[str, Variable]] = VECTORS
    parts: ClassVar[Mapping[str, Sequence[Any]]] = {}
    resonances: ClassVar[Resonances] = Resonances()
    analyses: ClassVar[str | type] = ""
    pictures: ClassVar[str | type] = ""
    usual_field: ClassVar[str] = "vacuum"
    field_advice: ClassVar[str] = ""
    no_energy: ClassVar[str] = ""
    has_period: ClassVar[bool] = True

    @property
    @abstractmethod
    def scales(self) -> Scales:
        """The natural units, in which ħ, the mass and a typical frequency are 1."""

    @abstractmethod
    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Numbers and their units, which become coordinates and can be swept."""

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
        """The most numbers that a variable has for one particle at one time."""
        return self.dimensions * math.prod(map(len, self.labels().values()))

    # Planning a run. Only these members may evaluate a user's code.

    def start_from(self, table: Mapping[str, Any]) -> Any:
        """(x₀, p₀) from an `initial` that is a table, as a run file may give it."""
        return table

    def verify(self, field: Field | None, start: str) -> None:
        """Refuse a field or a start that makes no sense, or code that cannot run."""

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan | None:
        """The band for a `field` that has none; None leaves it so."""
        return None

    def completed_field(self, field: Field) -> Field:
        """`field`, with what it leaves to the system filled in, apart from the band."""
        return field

    def default_duration(self, model: "AnyModel") -> float:
        """Of a run that is given no times, in s; infinite if there is none."""
        return model.integration_time

    def can_keep_stored_band(self, model: "AnyModel", stored: "AnyModel") -> bool:
        """Whether the band of `model` is what redxr now chooses where it chose that of `stored`.

        The two agree in all else. The same script then resumes an archive with the band it has.
        """
        return False

    def profile(self, field: Field | None, initial: np.ndarray | None) -> Any:
        """What is found out once and stored with the run: None, or a NamedTuple of JSON's types.

        `initial` is a given start: x₀ and p₀ in SI, as (particle or 1, 2, axis). If the profile
        depends on it, its item `start` is the start's size, and merged runs keep the largest's.
        """
        return None

    def restore_profile(self, plain: Any) -> Any:
        """The profile after a passage through JSON, where it is a mapping."""
        if plain is not None:
            raise TypeError(f"{type(self).__name__} has a profile; give it a restore_profile too")
        return None

    def checks(self, model: "AnyModel") -> list[Check]:
        """The system's own approximations."""
        return []

    def warnings(self, model: "AnyModel", duration: float) -> list[str]:
        """Signs that the arguments of a run of `duration` s are not what was meant."""
        return []

    # Analysing a run, from its stored description alone.

    def potential(self) -> Potential:
        """The energy beside the kinetic one; by default the particle is free."""
        return Potential()

    def extent(self, model: "AnyModel", name: str, duration: float) -> tuple[float, float] | None:
        """What a quantity should stay within up to `duration` s, in SI; None if that is unknown.

        Histograms take their edges from it, which keeps them lazy.
        """
        return None

    def may_be_far_out(self, model: "AnyModel", duration: float) -> bool:
        """Whether the mean may lie many widths from the origin, which costs moments digits."""
        return True

    def larmor(self) -> float:
        """qB/2m of a uniform magnetic field along z, in natural units; NaN if it is unknown."""
        return 0.0

    def sizes(self) -> dict[str, Size]:
        """Of "x", "p", "energy" and any quantity of its own."""
        scales = self.scales
        return {
            "x": Size(scales.length, "ℓ"),
            "p": Size(scales.momentum, "(ħ/ℓ)"),
            "energy": Size(scales.energy, "ħω₀"),
        }

    def summary(self, start: str) -> list[tuple[str, str]]:
        """Rows of a heading and a text, which describe the system on the command line."""
        return [("system", repr(self)), ("", f"start: {start}")]


# A system in a field: the physics of a run, without its particles and times.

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
