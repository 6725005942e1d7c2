"""A charge on a spring, or in any other well."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from redxr.core.arguments import finite, flag, positive, shown, whole
from redxr.core.description import chosen
from redxr.core.errors import Check
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, HBAR, Scales
from redxr.fields.bands import BandPlan, Interval, Line
from redxr.fields.base import Demands, Field
from redxr.fields.continuous.field import ContinuousField
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.forces import BUILT_IN, Force
from redxr.forces.base import ForceTerm
from redxr.forces.kernels import Law
from redxr.forces.user.until import Until
from redxr.kernels.vectors import ZERO
from redxr.model.system import AnyModel, Model, Potential, Resonances, Size, model_of
from redxr.systems.oscillator import bands, checks, mirrors, planning, time_scales
from redxr.systems.oscillator.bands import LINEWIDTHS
from redxr.systems.oscillator.checks import dark_axes_message
from redxr.systems.oscillator.linear import BoundCharge
from redxr.systems.oscillator.motion import (
    cyclotron_frequency,
    is_linear,
    potential_of,
    users_force_reads,
    users_forces,
)
from redxr.systems.oscillator.profile import Profile

# The search for the frequency that sets the scales of a well that has no spring.
_FREQUENCY_RATIO = 10 ** (1 / 16)  # the ratio of neighbouring trial frequencies
_DECADES = 30  # of trial frequencies, down from where radiation reaction is no longer weak
_PHASES = (0.0, 0.7, 1.9, 3.1)  # ωt, at which a force that changes in time is tried
# The distances at which a well is sought, in the highest trial frequency's unit of length.
_DISTANCES = np.geomspace(1e-3, 1e9, 4000)


def reference_frequency(forces: Sequence[Force], mass: float, charge: float, axes: int) -> float:
    """Return a frequency for a well without a spring, in rad/s to two digits; 0 if it is flat.

    It is that of the spring whose force, across its own ground state, equals theirs.
    """
    highest = Scales(0.1 / Scales(1.0, mass, charge).reaction, mass, charge)
    # Noise would set a scale of its own, so a random force counts only if no other gives one.
    for some in ([force for force in forces if not force.is_random], forces):
        found = _matching_frequency(np.zeros(3), some, highest, axes) if some else 0.0
        if found:
            return found
    centre = _tabulated_well(forces, highest, axes)
    return 0.0 if centre is None else _matching_frequency(centre, forces, highest, axes)


def _matching_frequency(
    centre: np.ndarray, forces: Sequence[Force], highest: Scales, axes: int
) -> float:
    """Return the highest trial frequency whose spring the `forces` match, in rad/s; or 0.

    They are compared one natural length to either side of `centre`, which is in m.
    """
    count = round(_DECADES / math.log10(_FREQUENCY_RATIO))
    for omega in highest.omega / _FREQUENCY_RATIO ** np.arange(count):
        scales = Scales(float(omega), highest.mass, highest.charge)
        laws = [force.law(scales, axes) for force in forces]
        middle = centre / scales.length
        for axis, phase in ((axis, phase) for axis in range(axes) for phase in _PHASES):
            ahead, behind = (
                _total_force(laws, middle + side * np.eye(3)[axis], phase)[axis]
                for side in (1.0, -1.0)
            )
            if abs(behind - ahead) >= 2:
                return float(f"{omega * _FREQUENCY_RATIO**0.5:.2g}")
    return 0.0


def _total_force(laws: list[Law], place: np.ndarray, phase: float) -> list[float]:
    """Return the total force of the `laws` on a particle at rest, in natural units."""
    parts = (law.force((*place,), ZERO, phase, law.parameters) for law in laws)
    return [sum(axis) for axis in zip(*parts, strict=True)]


def _tabulated_well(forces: Sequence[Force], scales: Scales, axes: int) -> np.ndarray | None:
    """Return the nearest minimum along x, in m, of forces tabulated away from the origin."""
    laws = [force.law(scales, axes) for force in forces]
    places = np.outer(np.concatenate([-_DISTANCES[::-1], _DISTANCES]), (1.0, 0.0, 0.0))
    along = np.array([_total_force(laws, place, 0.0)[0] for place in places])
    minima = places[:-1][(along[:-1] > 0) & (along[1:] <= 0)]
    if not (minima.size and np.isnan(along).any()):
        return None
    return minima[abs(minima[:, 0]).argmin()] * scales.length


class _Resonances(Resonances):
    """The resonances that an oscillator's profile records, and the times in which it settles."""

    def lines(self, model: AnyModel) -> tuple[Line, ...]:
        return model.profile.lines

    def demands(self, model: AnyModel) -> Demands:
        return checks.demands_of(model)

    def undamped_frequencies(self, model: AnyModel) -> tuple[float, ...]:
        well = model.profile.measured
        if not well:
            return ()
        return tuple(frequency * model.system.scales.omega for frequency in well.undamped)

    def cannot_radiate(self, model: AnyModel) -> bool:
        return mirrors.is_dark(model.system, model.field)

    def is_linear(self, model: AnyModel) -> bool:
        well = model.profile.measured
        linear = is_linear(model.system) or bool(
            well and well.is_linear and not (well.is_shaken or well.last_change)
        )
        # The particles that `until` leaves are no fair sample of the sum.
        return linear and (model.field is None or model.field.dipole) and not model.system.until

    def along(self, model: AnyModel, axes: Sequence[int]) -> AnyModel:
        driven = mirrors.driven_lines(model.system, model.field, axes)
        return model._replace(profile=model.profile._replace(lines=driven)) if driven else model

    def settling_time(self, model: AnyModel) -> float:
        if self.cannot_radiate(model):
            raise ValueError(f"there is no steady part, as {dark_axes_message(model)}")
        return time_scales.settling_time(model)

    def slow_quantities(self, model: AnyModel) -> tuple[str, ...]:
        return time_scales.slow_quantities(model)

    def settling_warning(self, model: AnyModel, axes: Sequence[int]) -> str:
        if {*axes} & {*mirrors.dark_axes(model.system, model.field)}:
            return dark_axes_message(model)
        return time_scales.settling_warning(model, axes)


@dataclass(frozen=True, kw_only=True)
class Oscillator(BoundCharge):
    """A point charge on a spring, which the field shakes and its own radiation damps.

    A particle of mass m and charge q obeys m ẍ = F + Γ dF/dt + qE(t). Here F is the force that
    binds it, which is the spring's −mω₀²x plus any `forces`, and E is the field's electric part.
    The term Γ dF/dt is the radiation reaction, with the time Γ = q²/(6πε₀mc³). For the spring
    alone it is a friction, which takes energy away at the rate γ = Γω₀². In the zero-point field
    the particle settles to the same distribution of x and p as the quantum ground state.

    The defaults are those of Huang and Batelaan. They chose a mass of 10⁻⁴ electron masses to
    bring the two time scales of the motion closer together, and so to keep the computing time
    manageable. The amplitude then changes over 500 periods, where a real electron's takes five
    million. As long as γ is far below ω₀, a spring's state in units of `sigma_x` and `sigma_p`
    does not depend on the mass. So light a particle moves at a quarter of the speed of light,
    which the equation ignores. Give ``mass="1 m_e"`` for a real electron.

    Parameters
    ----------
    omega0 : float, default 1e16
        The spring's angular frequency ω₀, in rad/s. 0 takes the spring away, and the particle then
        needs a `MagneticField` or a `Force` to hold it. In the attributes, ω₀ is then the
        cyclotron frequency, or else that of a spring whose ground state is about as wide as the
        well's.
    mass : float, default 10⁻⁴ of the electron's
        In kg.
    charge : float, default the elementary charge
        In C, of either sign. A larger charge settles sooner. `simulate` warns if Γω₀ is above
        0.02, and from 0.5 on it is refused.
    damping : bool, default True
        Whether the radiation reaction acts. Without it, a field heats the particle for ever.
    dimensions : {1, 2, 3}, default 1
        The particle moves along x, in the xy plane, or in space.
    forces : sequence of forces, optional
        Forces that add to the spring: any of `Quartic`, `MagneticField`, `Pulse`, `Drive`,
        `Modulation`, `StandingWave` and `Force`. Radiation reaction does not follow those of
        light, which are `Pulse`, `Drive` and `StandingWave`.

    Attributes
    ----------
    period : float
        The period 2π/ω₀, in s.
    linewidth : float
        The rate γ = Γω₀² at which the energy decays, in 1/s.
    transient_time : float
        The time 2/γ in which an amplitude decays by a factor of e, in s.
    sigma_x : float
        The standard deviation of x in the spring's quantum ground state, in m.
    sigma_p : float
        The standard deviation of p in that state, in kg m/s.

    Methods
    -------
    band
        The frequencies of the field that drive the motion.

    Notes
    -----
    A run starts at rest at the origin, unless `simulate` is given ``initial="steady"`` for the
    spring's steady state, ``initial=(x0, p0)`` or an earlier run. Its Dataset has ``x`` in m and
    ``p``, the mass times the velocity, in kg m/s. Its coordinates include ``omega0``, ``mass``,
    ``charge``, ``damping`` and the numbers of each force. A name that a second force repeats ends
    in ``_2``.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538 (2013).

    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    The field gives the particles the width of the quantum ground state.

    >>> import redxr
    >>> system = redxr.Oscillator()
    >>> ds = redxr.simulate(system, redxr.VacuumField(n_modes=500), particles=2000, seed=1)
    >>> print(f"{float(ds.x.std()) / system.sigma_x:.1f}")
    1.0

    Arguments may carry units.

    >>> electron = redxr.Oscillator(omega0="2 eV", mass="1 m_e")
    >>> print(f"{electron.omega0:.3g} rad/s, {electron.sigma_x:.3g} m")
    3.04e+15 rad/s, 1.38e-10 m
    """

    omega0: float = 1e16
    mass: float = 1e-4 * ELECTRON_MASS
    charge: float = ELEMENTARY_CHARGE
    damping: bool = True
    dimensions: int = 1
    forces: Sequence[ForceTerm] = ()
    # Found from a user's force, and stored because an archive cannot evaluate that.
    _reference: float = chosen(0.0)

    label = "oscillator"
    resonances = _Resonances()
    analyses = "redxr.systems.oscillator.analysis.additions:OscillatorAnalyses"
    pictures = "redxr.systems.oscillator.plots.additions:OscillatorPictures"
    _always_written = ("omega0", "mass", "charge", "damping", "dimensions", "forces")
    starts = ("rest", "steady")
    parts: ClassVar = {"forces": BUILT_IN}

    def __post_init__(self) -> None:
        forces = (self.forces,) if isinstance(self.forces, ForceTerm) else self.forces
        if not isinstance(forces, list | tuple) or not all(
            isinstance(force, ForceTerm) for force in forces
        ):
            raise TypeError(
                f"forces={shown(self.forces)} is not a list of forces; give, say, "
                "[redxr.Quartic(beta=0.01)], and wrap a function in redxr.Force(function)"
            )
        self._settle(
            omega0=positive("omega0", self.omega0, "rad/s", or_zero=True),
            mass=positive("mass", self.mass, "kg"),
            charge=finite("charge", self.charge, "C"),
            damping=flag("damping", self.damping),
            dimensions=whole("dimensions", self.dimensions, 1, 3),
            forces=tuple(force.resolved() for force in forces),
        )
        if self.charge == 0:
            raise ValueError("charge=0 feels no field; give a charge in C, such as 1.602e-19")
        for force in self.forces:
            force.check(self.omega0, self.dimensions)
        if self.scales.omega == 0 and users_forces(self):
            found = reference_frequency(users_forces(self), self.mass, self.charge, self.dimensions)
            self._settle(_reference=found)
        if self.scales.omega == 0:
            raise ValueError(
                "omega0=0 leaves nothing to set a frequency; give omega0 in rad/s, a Force "
                "that makes a well, or a MagneticField in two or three dimensions"
            )
        reaction = self.scales.reaction
        if not 0 < reaction < 0.5:
            raise ValueError(
                f"omega0={self.omega0:g}, mass={self.mass:g} and charge={self.charge:g} give "
                f"Γω₀ = {reaction:.3g}, and the equation of motion needs 0 < Γω₀ ≪ 1; "
                "give SI values: rad/s, kg and C"
            )

    @property
    def linewidth(self) -> float:
        """The rate γ = Γω₀² at which the spring's energy decays in free space, in 1/s.

        It is also the resonance's full width at half its height, and has this value even with
        ``damping=False``. Without a spring in a `MagneticField`, it is twice that.

        Examples
        --------
        >>> import redxr
        >>> system = redxr.Oscillator()
        >>> print(f"{system.linewidth / system.omega0:.3g}")
        0.000627
        """
        scales = self.scales
        return scales.reaction * scales.omega * (1 if self.omega0 or self._reference else 2)

    @property
    def transient_time(self) -> float:
        """The time 2/γ in which an amplitude decays by a factor of e in free space, in s.

        If the forces give several resonances, γ is the width of the narrowest. A run from rest
        has forgotten its start after about five of these times. A well without a harmonic bottom
        is taken at the energy that the cold vacuum gives it.

        Examples
        --------
        >>> import redxr
        >>> system = redxr.Oscillator()
        >>> round(system.transient_time / system.period)
        508
        """
        return model_of(self, None).transient_time

    @property
    def sigma_x(self) -> float:
        """The standard deviation √(ħ/2mω₀) of x in the spring's quantum ground state, in m.

        It leaves out the `forces` beside a spring, and serves as a unit of length.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Oscillator().sigma_x:.4g}")
        7.608e-09
        """
        return self.scales.length / math.sqrt(2)

    @property
    def sigma_p(self) -> float:
        """The standard deviation √(ħmω₀/2) of p in the spring's quantum ground state, in kg m/s.

        Its product with `sigma_x` is ħ/2.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Oscillator().sigma_p:.4g}")
        6.931e-27
        """
        return self.scales.momentum / math.sqrt(2)

    def band(
        self,
        linewidths: float = LINEWIDTHS,
        temperature: float = 0,
        *,
        harmonics: bool = False,
        spectrum: Any = "zero_point",
    ) -> Interval | tuple[Interval, ...]:
        """Return the frequencies that drive the motion in free space, as a field's `band`.

        A field with ``band=None`` finds its band by itself. Use this method for a narrower or a
        wider one, or to give several systems the same field.

        Parameters
        ----------
        linewidths : float, default 220
            The width around each resonance, as a multiple of that resonance's own width. A force
            that moves the resonance widens the band further. The default is Huang and Batelaan's,
            and gives a spring 99.7% of its energy.
        temperature : float, default 0
            The field's temperature, in K. A hotter particle explores more of a nonlinear force.
        harmonics : bool, default False
            True covers all that a nonlinear motion radiates, as ``band=None`` does, and also its
            second and third harmonics however weak they are. With False the band holds the
            resonances, and those two harmonics only if they are strong. `simulate` then warns if
            over 0.5% of the energy is lost.
        spectrum : str, (omega, energy) or function, default "zero_point"
            The field's spectrum, as for a `VacuumField`.

        Returns
        -------
        tuple
            The pair ``(low, high)`` in rad/s, or several such pairs for frequencies far apart.

        Examples
        --------
        >>> import redxr
        >>> system = redxr.Oscillator()
        >>> low, high = system.band(linewidths=100)
        >>> print(f"{low / system.omega0:.3f} to {high / system.omega0:.3f}")
        0.969 to 1.031
        >>> field = redxr.VacuumField(band=(low, high))
        """
        field = VacuumField(temperature=temperature, spectrum=spectrum)
        linewidths = positive("linewidths", linewidths)
        harmonics = flag("harmonics", harmonics)
        band = planning.band_in_free_space(self, linewidths, field, harmonics=harmonics)
        return band[0] if len(band) == 1 else band

    # What follows is the interface of `System`.

    @property
    def scales(self) -> Scales:
        omega = self.omega0 or abs(cyclotron_frequency(self)) or self._reference
        return Scales(omega, self.mass, self.charge)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        parameters: dict[str, tuple[Any, str]] = {
            "omega0": (self.omega0, "rad/s"),
            "mass": (self.mass, "kg"),
            "charge": (self.charge, "C"),
            "damping": (self.damping, ""),
        }
        seen: Counter[str] = Counter()
        for force in self.forces:
            for name, pair in force.coordinates().items():
                seen[name] += 1
                parameters[name if seen[name] == 1 else f"{name}_{seen[name]}"] = pair
        return parameters

    def until_from(self, function: Any) -> Until:
        return Until.of(function)

    def verify(self, field: Field | None, start: str) -> None:
        planning.verify(self, field, start)

    def completed_field(self, field: Field) -> Field:
        return field.made_of("frames") if isinstance(field, ContinuousField) else field

    def likely_states(self, model: AnyModel, time: float) -> np.ndarray:
        return time_scales.likely_states(model, time)

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan:
        return planning.default_band(self, field, initial)

    def can_keep_stored_band(self, model: AnyModel, stored: AnyModel) -> bool:
        return bands.can_keep_stored_band(model, stored)

    def profile(self, field: Field | None, initial: np.ndarray | None) -> Profile:
        return planning.profile(self, field, initial)

    def restore_profile(self, plain: Any) -> Profile:
        return Profile.restore(plain)

    def checks(self, model: AnyModel) -> list[Check]:
        return checks.checks_of(model)

    def warnings(self, model: AnyModel, duration: float) -> list[str]:
        return checks.run_warnings(model, duration) + checks.mirror_warnings(model, duration)

    def potential(self) -> Potential:
        return potential_of(self)

    def extent(self, model: AnyModel, name: str, duration: float) -> tuple[float, float] | None:
        return time_scales.extent(model, name, duration)

    def may_be_far_out(self, model: AnyModel, duration: float) -> bool:
        return time_scales.may_be_far_out(model, duration)

    def larmor(self) -> float:
        if users_force_reads(self, "v"):
            return math.nan
        return cyclotron_frequency(self) / (2 * self.scales.omega)

    def sizes(self) -> dict[str, Size]:
        width = Size(self.sigma_x, "σₓ")
        angular = dict.fromkeys(("angular_momentum", "canonical_angular_momentum"), Size(HBAR, "ħ"))
        widths = {"x": width, "amplitude": width, "p": Size(self.sigma_p, "σₚ")}
        return super().sizes() | widths | angular

    def summary(self, start: str) -> list[tuple[str, str]]:
        numbers = f"ω₀ = {self.omega0:.6g} rad/s, m = {self.mass:.6g} kg, q = {self.charge:.6g} C"
        damping = "damped" if self.damping else "undamped"
        return [
            ("system", numbers),
            ("", f"{self.dimensions}-dimensional, {damping}, start: {start}"),
            *(("force", repr(force)) for force in self.forces),
        ]


OscillatorModel = Model[Oscillator, Any]
