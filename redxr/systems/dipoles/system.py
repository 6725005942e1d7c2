"""Several oscillators at fixed places, which feel one field and each other's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from redxr.core.arguments import finite_array, shown
from redxr.core.conversion.labels import AXES, labels_along
from redxr.core.errors import Check, LimitError
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, LIGHT_SPEED, Scales
from redxr.fields.bands import BandPlan, Line
from redxr.fields.base import Demands, Field
from redxr.fields.plane_waves.grading import MAX_FALSE_CORRELATION, rounded
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.model.system import (
    VECTORS,
    AnyModel,
    Model,
    Potential,
    Resonances,
    Size,
    System,
    Variable,
)
from redxr.systems.dipoles import bands
from redxr.systems.dipoles.coupling import NARROWEST_LINE, Coupling

MAX_EXCURSION = 0.1  # of the distance; the next multipoles change the force by its square or more

_MAX_SITES = 300  # each frequency then takes a tenth of a second
_MAX_REACTION = 0.02  # Γω₀, as for one oscillator
_MAX_RUNAWAY = 0.5  # Γω; the equation of motion has no meaning at frequencies near 1/Γ
_MAX_STEP = 0.3  # of graded modes in a line's wings; a variance then grows as it should within 1%
_SETTLING = 5  # decay times of an amplitude
_BAND_WIDTHS = 30  # to both sides of a line, which hold 99% of its power
_HISTOGRAM_WIDTHS = 6.0  # standard deviations
_UNITS = {"omega0": "rad/s", "mass": "kg", "charge": "C"}
# The arguments of a `VacuumField` that must have their defaults, each with the reason.
_FIELD_DEFAULTS = {
    "boundary": (None, "their radiation is that of free space"),
    "dipole": (True, "each site takes the field at its fixed place"),
    "sampling": ("random", "a grid of directions does not balance their radiation"),
    "directions": ("per_particle", "only the mean over all directions balances their radiation"),
    "polarization": ("all", "they radiate into both polarisations"),
}


class _Resonances(Resonances):
    """The collective lines, and the time in which the narrowest of them settles."""

    def lines(self, model: AnyModel) -> tuple[Line, ...]:
        return model.system.coupling.lines

    def demands(self, model: AnyModel) -> Demands:
        system = model.system
        speed = (system.spreads(model) * system.each("omega0")).max() / LIGHT_SPEED
        demands = Demands(model.lines, damped=True, speed=float(speed))
        return demands._replace(is_at_one_place=False, damping_rate=system.coupling.damping_rate)

    def undamped_frequencies(self, model: AnyModel) -> tuple[float, ...]:
        return tuple(line.frequency for line in model.lines)  # the broadest revives first

    def is_linear(self, model: AnyModel) -> bool:
        return True

    def settling_time(self, model: AnyModel) -> float:
        if model.field is None:
            raise ValueError("there is no steady part without a field; select times with ds.sel")
        if model.start == "steady":
            return 0.0
        return (
            model.changed_at
            + (_SETTLING + math.log(max(model.start_size, 1))) * model.transient_time
        )


@dataclass(frozen=True, kw_only=True)
class Dipoles(System):
    """Charges on isotropic springs at fixed places, which feel one field and each other's.

    Each site is driven by the same plane waves, at its own place, and by the retarded field of all
    the others. It is damped by its own radiation. Their motions become correlated, and the mean
    force between them is that of van der Waals, which turns into Casimir and Polder's far apart.

    Parameters
    ----------
    positions : array_like
        The sites' places over (site, 3), in m. There are from 2 to 300 sites.
    omega0 : float or sequence of float, default 1e16
        The spring's angular frequency ω₀, in rad/s. This and the following may differ by site.
    mass : float or sequence of float, default 10⁻⁴ of the electron's
        In kg. So light a charge moves by a quarter of c/ω₀, and `simulate` warns unless that is
        small beside the distances. A hundredfold charge with 10⁴ times the mass has the same lines
        and the same mean force, and moves a hundredth as far.
    charge : float or sequence of float, default the elementary charge
        In C, of either sign. An opposite charge rests at each site, so that the site is a dipole.

    Attributes
    ----------
    period : float
        The period 2π/ω₀ of the first site, in s.
    sigma_x, sigma_p : float
        The widths of the first site's quantum ground state if it were alone, in m and kg m/s.
    linewidth : float
        The rate γ = Γω₀² at which its energy would then decay, in 1/s.

    Raises
    ------
    ValueError
        If two places coincide, or are so close that the dipoles' attraction overcomes the springs.

    Notes
    -----
    A run has the displacement ``x`` (m), the momentum ``p`` (kg m/s) and the ``force`` (N) over
    (particle, time, site, axis). A particle is one realisation of the field, with all the sites.
    The force is q Σₐ xₐ∇Eₐ, with the incident field and that of the other sites. It differs from
    the Lorentz force on the dipole by a time derivative, whose mean is zero in a steady state.

    The default start is "steady". The field is a `VacuumField` in free space, or None. With
    ``band=None`` its modes are placed by the collective lines, of which some are far narrower than
    γ. A band that you give has evenly spaced modes, as it has for any other system.

    ``omega0``, ``mass`` and ``charge`` are coordinates of the run if all sites share them.

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    Two sites on the z axis attract each other.

    >>> import redxr
    >>> pair = redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 6e-9)], mass="1 m_e", charge="126 e")
    >>> ds = redxr.simulate(pair, redxr.VacuumField(n_modes=300), particles=20_000, seed=1)
    >>> ds.force.dims
    ('particle', 'time', 'site', 'axis')
    >>> print(f"{float(ds.red.mean('force').sel(site=1, axis='z')):.0e} N")
    -3e-11 N
    """

    positions: Any
    omega0: Any = 1e16
    mass: Any = 1e-4 * ELECTRON_MASS
    charge: Any = ELEMENTARY_CHARGE

    label = "dipoles"
    dimensions = 3
    damping = True
    starts = ("steady", "rest")
    variables: ClassVar = {
        **{name: kind._replace(dims=("site",)) for name, kind in VECTORS.items()},
        "force": Variable({"long_name": "force", "units": "N"}, is_vector=True, dims=("site",)),
    }
    usual_variables = ("x", "p", "force")
    resonances = _Resonances()
    analyses = "redxr.systems.dipoles.analysis:DipolesAnalyses"
    pictures = "redxr.systems.dipoles.plots:DipolesPictures"
    field_advice = ", whose plane waves tell how the field at one site is related to another's"
    _always_written = ("positions", "omega0", "mass", "charge")

    def __post_init__(self) -> None:
        places = finite_array("positions", self.positions, "m", {"site": None, "axis": AXES})
        if places.ndim != 2 or places.shape[1] != 3 or len(places) < 2:
            raise ValueError(
                f"positions={shown(self.positions)} has the shape {places.shape}; give (x, y, z) "
                "for each of two or more sites, or use an Oscillator for one"
            )
        if len(places) > _MAX_SITES:
            raise LimitError(
                f"positions has {len(places):,} sites; the limit is {_MAX_SITES}, so give fewer"
            )
        rows = places
        sites = {"site": range(len(rows)), "axis": AXES}
        places = finite_array("positions", self.positions, "m", sites)
        for name in _UNITS if (places != rows).any() else ():
            value = getattr(self, name)
            is_plain = labels_along(value, len(rows)) is None
            if is_plain and isinstance(_by_site(name, value, len(rows)), tuple):
                raise ValueError(
                    f"positions has its site labels out of order, and {name}={shown(value)} has "
                    "none; give both the same labels, or pass positions.values"
                )
        self._settle(
            positions=tuple(map(tuple, places.tolist())),
            **{name: _by_site(name, getattr(self, name), len(places)) for name in _UNITS},
        )
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        np.fill_diagonal(distances, np.inf)
        first, second = divmod(int(distances.argmin()), len(places))
        if distances.min() * self.scales.omega / LIGHT_SPEED < 1e-30:
            raise ValueError(
                f"positions has the sites {first} and {second} at the same place, "
                f"{self.positions[first]}; give each its own"
            )
        reactions = self.coupling.reactions
        if not (reactions.min() > 0 and reactions.max() < _MAX_RUNAWAY):
            raise ValueError(
                f"omega0, mass and charge give Γω₀ = {reactions.max():.3g}, and the equation of "
                "motion needs 0 < Γω₀ ≪ 1; give SI values: rad/s, kg and C"
            )
        omega0 = self.coupling.omega0
        softest = np.linalg.eigvalsh(self.coupling.static_stiffness / np.outer(omega0, omega0))[0]
        if softest <= 0:
            raise ValueError(
                f"positions are unstable: with the sites {first} and {second} only "
                f"{distances.min():.3g} m apart, the dipoles' attraction overcomes the springs; "
                f"move all over {(1 - softest) ** (1 / 3):.4g} times as far apart, or raise mass"
            )

    @property
    def sigma_x(self) -> float:
        """The width √(ħ/2mω₀) of x in the first site's own quantum ground state, in m.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 1e-6)]).sigma_x:.4g}")
        7.608e-09
        """
        return self.scales.length / math.sqrt(2)

    @property
    def sigma_p(self) -> float:
        """The width √(ħmω₀/2) of p in the first site's own quantum ground state, in kg m/s.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 1e-6)]).sigma_p:.4g}")
        6.931e-27
        """
        return self.scales.momentum / math.sqrt(2)

    @property
    def linewidth(self) -> float:
        """The rate γ = Γω₀² at which the first site's energy would decay if it were alone, in 1/s.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Dipoles(positions=[(0, 0, 0), (0, 0, 1e-6)]).linewidth:.3g}")
        6.27e+12
        """
        return self.scales.reaction * self.scales.omega

    @property
    def coupling(self) -> Coupling:
        """The equation of motion, with its free motions."""
        return _coupling_of(self)

    def each(self, name: str) -> np.ndarray:
        """Return "omega0", "mass" or "charge" of each site, in SI."""
        return np.broadcast_to(getattr(self, name), len(self.positions))

    def spreads(self, model: AnyModel) -> np.ndarray:
        """Return about the largest standard deviation of each site's x along an axis, in m."""
        coupling = self.coupling
        squares, shapes = np.linalg.eigh(coupling.static_stiffness)
        omega = np.sqrt(squares) * self.scales.omega
        band = model.field.intervals if model.field else ()
        energies = model.mode_energy(omega.clip(band[0][0], band[-1][1]) if band else omega)
        variances = shapes**2 @ (energies / omega**2) / (coupling.mass * self.scales.mass)
        return np.sqrt(variances.reshape(-1, 3).max(axis=1))

    def excursion(self, displacements: np.ndarray) -> float:
        """Return the largest of the sites' `displacements` in m, over the way to a neighbour."""
        distances = self.coupling.neighbours * LIGHT_SPEED / self.scales.omega
        return float((displacements / distances).max())

    def amplitudes(self, initial: np.ndarray) -> np.ndarray:
        """Return the largest amplitude in m that a given start gives each site on its spring."""
        x, p = np.moveaxis(initial.reshape(len(initial), 2, -1, 3), 1, 0)
        swing = p / (self.each("mass") * self.each("omega0"))[:, None]
        return np.sqrt((x**2 + swing**2).sum(axis=2).max(axis=0))

    # What follows is the interface of `System`.

    @property
    def scales(self) -> Scales:
        return Scales(*(float(self.each(name)[0]) for name in _UNITS))

    @property
    def no_energy(self) -> str:  # type: ignore[override]
        if isinstance(self.omega0, float) and isinstance(self.mass, float):
            return ""
        return "the sites differ in omega0 or mass, so compute each one's from x and p"

    @property
    def has_one_charge(self) -> bool:  # type: ignore[override]
        return isinstance(self.charge, float) and isinstance(self.mass, float)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        values = {name: (getattr(self, name), unit) for name, unit in _UNITS.items()}
        return {name: pair for name, pair in values.items() if isinstance(pair[0], float)}

    def labels(self) -> dict[str, Sequence[Any]]:
        return {"site": range(len(self.positions))}

    def verify(self, field: Field | None, start: str) -> None:
        for name, (default, reason) in _FIELD_DEFAULTS.items() if field else ():
            if getattr(field, name) != default:
                raise ValueError(
                    f"{name}={getattr(field, name)!r} cannot go with Dipoles, as {reason}; give "
                    f"{name}={default!r}"
                )

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan:
        return bands.default_band(self.coupling)

    def default_duration(self, model: AnyModel) -> float:
        field = model.field
        duration = model.integration_time
        if field and (grading := field.band_plan.grading):
            rate = self.coupling.damping_rate * grading.aliasing(field.band, field.n_modes)
            duration = min(duration, 0.99 * MAX_FALSE_CORRELATION / rate)
        return max(duration, model.settling_time) if field else duration

    def profile(self, field: Field | None, initial: np.ndarray | None) -> "Profile | None":
        if initial is None:
            return None
        return Profile(rounded(self.amplitudes(initial).max() / self.scales.length))

    def restore_profile(self, plain: Any) -> "Profile | None":
        return plain and Profile(**plain)

    def checks(self, model: AnyModel) -> list[Check]:
        coupling = self.coupling
        remedy = "the damping is no longer weak, so lower the charge or raise mass"
        checks = [
            Check("radiation reaction Γω₀", coupling.reactions.max(), _MAX_REACTION, True, remedy)
        ]
        if model.field:
            remedy = (
                "the sites are not small dipoles, so move them apart, or raise mass and charge² by "
                "one factor, which keeps the lines and the mean force"
            )
            excursion = self.excursion(self.spreads(model))
            checks.append(
                Check("motion over distance σₓ/R", excursion, MAX_EXCURSION, True, remedy)
            )
        if model.field and model.start != "steady" and (grading := model.field.band_plan.grading):
            step = grading.step(model.field.band, model.field.n_modes)
            remedy = f"raise n_modes to {math.ceil(model.field.n_modes * step / _MAX_STEP):,}"
            name = "mode spacing over detuning, in a transient"
            checks.append(Check(name, step, _MAX_STEP, True, remedy))
        return checks

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        coupling = self.coupling
        messages = []
        if model.field and not bands.holds_lines(coupling, model.field, _BAND_WIDTHS):
            low, high = coupling.lines[0].frequency, coupling.lines[-1].frequency
            messages.append(
                f"the band cuts into the collective lines, from {low:.6g} to {high:.6g} rad/s: "
                f"give band=None, or one that goes on for {_BAND_WIDTHS} linewidths beyond each"
            )
        if model.field and model.start == "steady" and coupling.dark_lines:
            messages.append(
                f"{coupling.dark_lines} of the {len(coupling.lines)} collective motions hardly "
                f"radiate, with widths below {NARROWEST_LINE:g} of their frequencies. No modes "
                "resolve those, so they lack energy, and the widths and the force are not the "
                "steady ones: move the sites apart, or give fewer or less regular ones"
            )
        return messages

    def potential(self) -> Potential:
        return Potential(stiffness=self.scales.mass * self.scales.omega**2)

    def extent(self, model: AnyModel, name: str, duration: float) -> tuple[float, float] | None:
        if name not in ("x", "p") or model.start == "given" or not model.field:
            return None
        spreads = self.spreads(model)
        if name == "p":
            spreads = spreads * self.each("mass") * self.each("omega0")
        reach = _HISTOGRAM_WIDTHS * float(spreads.max())
        return (-reach, reach) if reach else None

    def may_be_far_out(self, model: AnyModel, duration: float) -> bool:
        return model.start == "given"

    def sizes(self) -> dict[str, Size]:
        return super().sizes() | {
            "x": Size(self.sigma_x, "σₓ"),
            "p": Size(self.sigma_p, "σₚ"),
            "force": Size(self.coupling.force_unit, "(ħω₀²/c)"),
        }

    def summary(self, start: str) -> list[tuple[str, str]]:
        def span(values: Any, unit: str) -> str:
            low, high = f"{min(values):.6g}", f"{max(values):.6g}"
            return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"

        omega0, mass, charge = (span(self.each(name), unit) for name, unit in _UNITS.items())
        nearest = span(self.coupling.neighbours * LIGHT_SPEED / self.scales.omega, "m")
        frequencies, widths = zip(*self.coupling.lines, strict=True)
        return [
            (
                "system",
                f"{len(self.positions)} dipoles, {nearest} from a neighbour, start: {start}",
            ),
            ("", f"ω₀ = {omega0}, m = {mass}, q = {charge}"),
            ("lines", f"at {span(frequencies, 'rad/s')}, with widths of {span(widths, '1/s')}"),
        ]


class Profile(NamedTuple):
    """What a run stores of a given start."""

    start: float  # its largest amplitude, in natural units


DipolesModel = Model[Dipoles, VacuumField]


def _by_site(name: str, value: Any, sites: int) -> float | tuple[float, ...]:
    """Return a user's "omega0", "mass" or "charge" in SI, as one number if all sites share it."""
    values = finite_array(name, value, _UNITS[name], {"site": range(sites)})
    if values.shape not in ((), (1,), (sites,)):
        raise ValueError(
            f"{name}={shown(value)} has the shape {values.shape}; give one number, or one for each "
            f"of the {sites} sites"
        )
    if (values == 0).any() or (name != "charge" and (values < 0).any()):
        bound = "other than 0" if name == "charge" else "above 0"
        raise ValueError(f"{name}={shown(value)} is out of range; give {_UNITS[name]} {bound}")
    return float(values.flat[0]) if (values == values.flat[0]).all() else tuple(values.tolist())


@lru_cache(maxsize=64)
def _coupling_of(system: Dipoles) -> Coupling:
    """Return the equation of motion of `system`, which keeps its free motions once it has them."""
    return Coupling(np.array(system.positions), *map(system.each, _UNITS))
