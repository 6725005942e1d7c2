"""What every field, and every boundary of one, tells the rest of the package."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from redxr.core.description import Description
from redxr.core.errors import Check
from redxr.core.units import BOLTZMANN, HBAR, Scales
from redxr.fields.bands import Band, BandPlan, Line

_MAX_DIPOLE = 0.5  # the limit on k₀σₓ: twice its value in Huang and Batelaan (2013)


class Demands(NamedTuple):
    """What a system's motion asks of a field."""

    lines: tuple[Line, ...] = ()  # the system's resonances
    damped: bool = False  # whether the field must resolve their widths
    smeared: bool = False  # whether a force spreads each over several widths
    speed: float = 0.0  # its rms speed along an axis, over c
    overtones: tuple[Line, ...] = ()  # other frequencies that matter, with the spacing they need
    settling_time: float = 0.0  # in s, if the widths do not tell it
    revival: float = math.inf  # τ_int in s, when the field's revival reaches the motion
    is_at_one_place: bool = True  # whether a field without wave vectors could drive it
    damping_rate: float = 0.0  # the largest of one charge in 1/s, which a grading's check needs
    has_history: bool = False  # whether the run has several samples, and so wants a steady part
    turns: bool = True  # whether the motion has an angular momentum


class ModeEnergy(NamedTuple):
    """The mean energy of one mode against its angular frequency: (ħω/2) coth(ħω/2kT).

    Every classical amplitude, band and estimate takes the field's spectrum from here. The default
    is the zero-point field, in J against rad/s.
    """

    thermal_energy: float = 0.0  # kT
    hbar: float = HBAR

    def __call__(self, omega: Any) -> Any:
        """Return the mean energy of a mode at `omega`, which is a number or an array."""
        return self.hbar * omega / 2 / self._zero_point_share(omega)

    def over_zero_point(self, omega: Any) -> Any:
        """Return the mean energy of a mode at `omega`, as a multiple of ħω/2."""
        return 1 / self._zero_point_share(omega)

    def in_natural_units(self, scales: Scales) -> "ModeEnergy":
        """Return the same function for frequencies and energies in a system's natural units."""
        return ModeEnergy(self.thermal_energy / scales.energy, hbar=1.0)

    def _zero_point_share(self, omega: Any) -> Any:
        """Return tanh(ħω/2kT), the zero-point energy's fraction of a mode's mean energy."""
        is_array = isinstance(omega, np.ndarray)
        if not self.thermal_energy:
            return np.ones_like(omega) if is_array else 1.0
        # The two can differ in the last bit, which decides the numbers of a seed.
        tanh = np.tanh if is_array else math.tanh
        return tanh(self.hbar * omega / (2 * self.thermal_energy))


ZERO_POINT = ModeEnergy()


def dipole_check(demands: Demands) -> Check:
    """Return the check of the dipole approximation, which takes the field at the origin."""
    remedy = (
        "it is also the rms speed over c, and the motion is not relativistic here, so raise "
        "mass or lower the frequency"
    )
    return Check("dipole parameter k₀σₓ", demands.speed, _MAX_DIPOLE, True, remedy)


@dataclass(frozen=True, kw_only=True)
class Field(Description, ABC):
    """Base of all fields. Its members are for the package, and for whoever adds a field.

    A subclass is a frozen dataclass with a `label`. It gives `electric` and `rms`, and overrides
    the rest where the defaults, which are those of Gaussian noise in free space, do not hold.

    Attributes
    ----------
    band : (low, high), several such pairs, or None
        In rad/s. If a subclass takes it as an argument, None is replaced by the system's default.
    temperature : float
        In K.
    """

    # Without annotations, so that each subclass decides whether they are arguments.
    band = cast(Any, None)
    temperature = 0.0

    @abstractmethod
    def electric(self, seed: int, particle: int, times: np.ndarray) -> np.ndarray:
        """Return E at the origin in V/m, over (time, 3), at `times` in s.

        It depends on nothing but the description, the seed and the particle's id, and defines the
        field: an integrator that knows a faster way must give the same numbers.
        """

    @property
    @abstractmethod
    def rms(self) -> float:
        """The root mean square of one component of E, in V/m."""

    @property
    def mode_energy(self) -> ModeEnergy:
        """The mean energy of a mode in J, as a function of its angular frequency in rad/s."""
        return ModeEnergy(BOLTZMANN * self.temperature)

    @property
    def intervals(self) -> Band:
        """The band as a tuple of intervals in rad/s, which is empty if there is no band."""
        if self.band is None:
            return ()
        return (self.band,) if isinstance(self.band[0], float) else self.band

    def with_band(self, plan: BandPlan) -> "Field":
        """Return a copy with the band of `plan`, or the field itself if it takes no band."""
        has_band = any(argument.name == "band" for argument in fields(self))
        return self._changed(band=plan.band) if has_band else self

    @property
    def band_plan(self) -> BandPlan:
        """The plan with which `with_band` gives another field the same band as this one."""
        return BandPlan(self.intervals)

    def reaction(self, scales: Scales) -> float:
        """Return the radiation reaction Γ·omega that balances this field, as a pure number.

        A field that changes the density of modes changes this by the same factor. That of mirrors
        depends on the axis and the frequency, so a system takes it from their `green` instead.
        """
        return scales.reaction

    def frequency_gap(self, omega: float) -> float:
        """Return the spacing Δω of the modes near `omega`, in rad/s; 0 for a continuous spectrum.

        The field revives after 2π/Δω, which is a run's default duration.
        """
        return 0.0

    @property
    def is_complete(self) -> bool:
        """True if the field has every polarisation that is radiated, as an equilibrium needs."""
        return True

    def spin_excess(self, lines: tuple[Line, ...]) -> float:
        """Return the fraction by which the spins of finitely many modes raise ⟨L²⟩ on `lines`."""
        return 0.0

    @property
    def power_scatter(self) -> float:
        """The variance of one frequency's power along an axis, over its squared mean."""
        return 1.0

    @property
    def shared_scatter(self) -> float:
        """The part of `power_scatter` that is the same for all particles of a seed."""
        return 0.0

    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Return the values and units of the arguments that become coordinates of the Dataset."""
        return {"temperature": (self.temperature, "K")}

    def checks(self, demands: Demands, duration: float) -> list[Check]:
        """Return the checks of the field's approximations for `duration` s; raise to refuse it."""
        return []

    def summary(self) -> list[str]:
        """Return the lines that describe the field on the command line."""
        return [repr(self)]


class VacuumSettings(Field):
    """The arguments of a `VacuumField`, as its modes and its boundary read them."""

    n_modes: int
    sampling: str
    directions: str
    amplitudes: str
    dipole: bool
    angles: tuple[int, int]
    shares: Any
    _grading: Any
    boundary: "Boundary | None"
    polarization: str
    handedness: int


@dataclass(frozen=True, kw_only=True)
class Boundary(Description, ABC):
    """Base of all boundaries. Its members are for the package, and for whoever adds one.

    A subclass is a frozen dataclass with a `label`.

    Attributes
    ----------
    has_own_modes : bool
        Whether its modes replace the field's plane waves. Otherwise it only adds their images, and
        the field keeps its frequencies, its checks and its revival.
    advice : str
        Ends the refusal of whatever needs plane waves, if it has its own modes.
    """

    has_own_modes: ClassVar[bool] = False
    advice: ClassVar[str] = ""

    @abstractmethod
    def parameters(self) -> dict[str, tuple[Any, str]]:
        """Return the values and units of the arguments that become coordinates of the Dataset."""

    @abstractmethod
    def verify(self, field: VacuumSettings) -> None:
        """Raise if `field` has an argument that has no meaning at this boundary."""

    def checks(self, field: VacuumSettings) -> list[Check]:
        """Return the checks of the approximations in the boundary's modes."""
        return []

    def summary(self, field: VacuumSettings) -> list[str]:
        """Return the lines that describe the boundary and its modes on the command line."""
        return [repr(self)]


def require_plane_waves(field: object, what: str) -> None:
    """Raise if the boundary of `field` has modes of its own, which `what` would ignore."""
    boundary: Boundary | None = getattr(field, "boundary", None)
    if boundary and boundary.has_own_modes:
        raise ValueError(f"boundary={boundary!r} cannot go with {what}; {boundary.advice}")
