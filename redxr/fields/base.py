"""What every field, and every boundary of one, tells the rest of the package."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy.special import exprel

from redxr.core.description import Description, written
from redxr.core.errors import Check
from redxr.core.units import BOLTZMANN, HBAR, Scales
from redxr.fields.bands import Band, BandPlan, Line
from redxr.fields.spectra import Function, Table, require_energies, source_of

_MAX_DIPOLE = 0.5  # the limit on k₀σₓ: twice its value in Huang and Batelaan (2013)
_LINE_POINTS = 1000  # across an interval, which sum a smooth spectrum under a line to 1e-4
_FLAT = 1.25  # the ratio of the highest energy to the lowest, up to which a line keeps its shape
_FLAT_WIDTHS = 10  # linewidths, which hold 94% of a line
_MOST_SHOWN = 8  # points of a table in a field's repr
FAINTEST = 1e-8  # of ħω/2; the monitors of the steps and the survey of a well see no less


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
    smear: float = 0.0  # how far the mean energy moves a resonance, in rad/s


class ModeEnergy(NamedTuple):
    """The mean energy of one mode against its angular frequency, which is the field's spectrum.

    Every classical amplitude, band and estimate takes the spectrum from here. The default is the
    zero-point field, in J against rad/s.
    """

    thermal_energy: float = 0.0  # kT
    hbar: float = HBAR
    source: str | Table | Function = "zero_point"  # a table or a function is in SI
    omega_unit: float = 1.0  # in rad/s
    least: float | None = None  # see `extended`

    @property
    def is_quantum(self) -> bool:
        """True for (ħω/2) coth(ħω/2kT), the only spectrum to which quantum references belong."""
        return self.source == "zero_point"

    def __call__(self, omega: Any) -> Any:
        """Return the mean energy of a mode at `omega`, which is a number or an array.

        Raise ValueError where a user's table or function has none.
        """
        if self.is_quantum:
            return self.hbar * omega / 2 / self._zero_point_share(omega)
        energy = self._other_energy(np.asarray(omega, float))
        if self.least is not None:
            energy = np.fmax(energy, self.least * self.hbar * omega / 2)
        return energy if isinstance(omega, np.ndarray) else float(energy)

    def over_zero_point(self, omega: Any) -> Any:
        """Return the mean energy of a mode at `omega`, as a multiple of ħω/2."""
        if self.is_quantum:
            return 1 / self._zero_point_share(omega)
        return self(omega) / (self.hbar * omega / 2)

    def felt_by(self, line: Line, band: Band = ()) -> float:
        """Return the energy that a resonance takes from the modes in `band`, over its own ħω/2.

        It is the mean over the line's Lorentzian, as a spectrum may have features that are narrow.
        """
        if self.is_quantum:
            return self.over_zero_point(line.frequency)
        if not line.width:
            return self.extended().over_zero_point(line.frequency)
        omega, weights = self.across(line, band or ((line.frequency / 2, 1.5 * line.frequency),))
        energy = np.average(self.extended()(omega), weights=weights)
        return float(energy / (self.hbar * line.frequency / 2))

    def cells(self, line: Line, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """Return the middles and widths of cells in `band` that resolve `line` and the spectrum."""
        half = abs(line.width) / 2
        nodes = self.source.columns[0] / self.omega_unit if isinstance(self.source, Table) else []
        parts = []
        for low, high in band:
            first, last = np.arcsinh((np.array([low, high]) - line.frequency) / half)
            near = line.frequency + half * np.sinh(np.linspace(first, last, _LINE_POINTS))
            edges = np.concatenate([near, np.geomspace(low, high, _LINE_POINTS), nodes])
            edges = np.unique(edges.clip(low, high))
            parts.append([(edges[1:] + edges[:-1]) / 2, np.diff(edges)])
        omega, widths = np.hstack(parts)
        return omega, widths

    def across(self, line: Line, band: Band) -> tuple[np.ndarray, np.ndarray]:
        """Return the middles of the `cells`, and the share of the line's Lorentzian in each."""
        omega, widths = self.cells(line, band)
        half = abs(line.width) / 2
        return omega, widths * half / math.pi / ((omega - line.frequency) ** 2 + half**2)

    def is_flat_across(self, line: Line, widths: float = _FLAT_WIDTHS) -> bool:
        """Return True if the energy hardly changes within so many `widths` around `line`."""
        if self.is_quantum:
            return True
        reach = min(widths * line.width, line.frequency) / 2
        energy = self.extended()(
            self.cells(line, ((line.frequency - reach, line.frequency + reach),))[0]
        )
        return bool(energy.max() < _FLAT * energy.min())

    def known_part(self, low: float, high: float) -> Band:
        """Return the part of an interval that a table covers, as a band that may be empty."""
        if isinstance(self.source, Table):
            first, last = self.source.columns[0, [0, -1]] / self.omega_unit
            low, high = max(low, first), min(high, last)
        return ((low, high),) if low < high else ()

    def extended(self, least: float = 0.0) -> "ModeEnergy":
        """Return the spectrum for estimates that look beyond the band, which never raises.

        A table keeps its end values, and no energy is below `least` times ħω/2.
        """
        return self if self.is_quantum else self._replace(least=least)

    def in_natural_units(self, scales: Scales) -> "ModeEnergy":
        """Return the same function for frequencies and energies in a system's natural units."""
        if self.is_quantum:
            return ModeEnergy(self.thermal_energy / scales.energy, hbar=1.0)
        kt = self.thermal_energy / scales.energy
        return self._replace(thermal_energy=kt, hbar=1.0, omega_unit=scales.omega)

    def _other_energy(self, omega: np.ndarray) -> Any:
        """Return the energies of a spectrum other than the zero-point one."""
        if self.source == "rayleigh_jeans":
            return np.full(omega.shape, self.thermal_energy)
        if isinstance(self.source, str):  # Planck's
            return self.thermal_energy / exprel(self.hbar * omega / self.thermal_energy)
        in_si = omega * self.omega_unit
        if self.least is None:
            energy = require_energies(self.source, in_si)
        elif isinstance(self.source, Table):
            energy = np.interp(in_si, *self.source.columns)
        else:
            energy = np.nan_to_num(self.source(in_si), posinf=0.0)
        return energy * (self.hbar / (HBAR * self.omega_unit))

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
    spectrum : str, table or function
        What `redxr.fields.spectra.checked_spectrum` returns. Read it through `mode_energy`.
    """

    # Without annotations, so that each subclass decides whether they are arguments.
    band = cast(Any, None)
    temperature = 0.0
    spectrum = cast(Any, "zero_point")

    def __repr__(self) -> str:
        text = super().__repr__()
        if isinstance(self.spectrum, tuple) and len(self.spectrum[0]) > _MOST_SHOWN:
            return text.replace(written(self.spectrum), f"<{len(self.spectrum[0]):,} points>")
        return text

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
        return ModeEnergy(BOLTZMANN * self.temperature, source=source_of(self.spectrum))

    @property
    def is_quantum(self) -> bool:
        """True if quantum references apply: the spectrum is "zero_point", at any temperature."""
        return self.spectrum == "zero_point"

    @property
    def spectrum_summary(self) -> str:
        """The words for the spectrum and the temperature on the command line."""
        if not isinstance(self.spectrum, str):
            return "with a tabulated spectrum"
        named = "" if self.is_quantum else f"with the {self.spectrum} spectrum "
        return f"{named}at {self.temperature:g} K"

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
