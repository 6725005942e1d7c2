"""A hydrogen-like atom, and the starts from which it can be followed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from redxr.core.arguments import finite, flag, positive, shown, whole
from redxr.core.errors import Check
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, EPSILON_0, HBAR, LIGHT_SPEED, Scales
from redxr.fields.bands import BandPlan, Interval
from redxr.fields.base import Field
from redxr.fields.continuous.field import ContinuousField
from redxr.forces.user.until import Until
from redxr.model.system import VECTORS, Model, Potential, Resonances, Size, System, Variable

ELEMENTS = {
    "energy": Variable({"long_name": "energy", "units": "J"}),
    "angular_momentum": Variable({"long_name": "angular momentum", "units": "J s"}),
}
FINE_STRUCTURE = ELEMENTARY_CHARGE**2 / (4 * math.pi * EPSILON_0 * HBAR * LIGHT_SPEED)

# The limits of an atom's arguments and starts.
_FASTEST = 0.1  # v/c on the Bohr circle; relativity then changes the energy by 1%
_LEAST_Z = 1e-3
# The band grows as the thresholds of E and L approach 0, with the cubes of √a and 1/L.
_HIGHEST_IONISED_ABOVE = -1e-4
_LOWEST_PLUNGED_BELOW = 0.01
_NUCLEAR_RADIUS = 1e-14  # m, of a large nucleus

# The ends of the default band. A wider band costs more octaves of noise.
_BAND_BOTTOM = 0.005  # of the Bohr frequency, or less for an `ionised_above` nearer to 0
_TOP_OVER_PERIHELION = 40  # over 4/L³, the frequency of the closest passage

_WIDEST_SHOWN = 10.0  # Bohr radii; the semi-major axis up to which default bins reach

AtomModel = Model["Atom", ContinuousField]


def energy_and_momentum(x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return E and |L| in Bohr's units, from x and v whose last dimension is the axis."""
    square = sum(
        (x[..., i] * v[..., j] - x[..., j] * v[..., i]) ** 2
        for i in range(x.shape[-1])
        for j in range(i)
    )
    with np.errstate(divide="ignore"):
        return (v * v).sum(axis=-1) / 2 - 1 / np.sqrt((x * x).sum(axis=-1)), np.sqrt(square)


def refuse_lost(atom: "Atom", x: np.ndarray, v: np.ndarray) -> None:
    """Raise if a start is already lost; x and v are over (particle, axis), in Bohr's units."""
    radius = np.linalg.norm(x, axis=1)
    energy, momentum = energy_and_momentum(x, v)
    example = "give initial=atom.orbit(semi_major_axis=, eccentricity=), which is in m"
    faults = (
        (radius * atom.bohr_radius < _NUCLEAR_RADIUS, f"is in the nucleus; {example}"),
        (energy >= 0, f"is not bound; {example}"),
        (momentum == 0, f"has no angular momentum, and falls into the nucleus; {example}"),
        (
            energy > atom.ionised_above,
            f"counts as ionised, above {atom.ionised_above:g} Hartree·Z²; give a smaller orbit "
            "(in m), or Atom(ionised_above=) nearer to 0",
        ),
        (
            momentum < atom.plunged_below,
            f"counts as plunged, below {atom.plunged_below:g} ħ; give a larger or rounder "
            "orbit, or a lower Atom(plunged_below=)",
        ),
    )
    for found, fault in faults:
        if found.any():
            first = found.argmax()
            where = f" at index {first}" if len(x) > 1 else ""
            raise ValueError(
                f"the initial state{where}, with "
                f"r = {radius[first]:.4g} a₀/Z, E = {energy[first]:.4g} Hartree·Z² and "
                f"L = {momentum[first]:.4g} ħ, {fault}"
            )


@dataclass(frozen=True, kw_only=True)
class Atom(System):
    """A classical electron that orbits a fixed point nucleus, as in hydrogen.

    The electron obeys m a = F + Γ dF/dt − eE(t), where a is its acceleration, F is Coulomb's force
    and E is the field's electric part. The term Γ dF/dt is the radiation reaction, with the time
    Γ = e²/(6πε₀mc³). Radiation alone makes the orbit collapse. The zero-point field stops most
    collapses, but ionises the atom in the end, so that there is no steady state.

    An atom takes a `ContinuousField` or none, and is solved by `Kepler` or `OrbitAveraged`. Unless
    `simulate` is given ``initial``, it starts on the Bohr circle, whose radius is `bohr_radius` and
    whose angular momentum is ħ. With ``initial="microcanonical"``, each atom has that circle's
    energy, on an orbit whose shape, orientation and phase are drawn evenly from the phase space.

    Parameters
    ----------
    z : float, default 1
        The nuclear charge Z in elementary charges, from 0.001 to below 137. An orbit changes in a
        number of revolutions that falls as 1/Z², so a larger Z is cheaper to simulate. Above 13.7,
        `simulate` warns that the motion is relativistic.
    dimensions : {3, 2}, default 3
        In two, the electron keeps to the xy plane and feels the field's components along it.
    damping : bool, default True
        Whether the radiation reaction acts.
    ionised_above : float, default -0.05
        The energy at which the atom counts as ionised, as a multiple of `hartree`; at most -0.0001.
        The Bohr circle has -0.5, and the default is an orbit ten times as large.
    plunged_below : float, default 0.1
        The angular momentum at which the electron counts as having plunged into the nucleus, as a
        multiple of ħ; at least 0.01.

    Attributes
    ----------
    bohr_radius : float
        The radius of the Bohr circle, in m.
    period : float
        The time of one revolution on the Bohr circle, in s.
    hartree : float
        Twice the binding energy on the Bohr circle, in J.
    relaxation_time : float
        The time over which radiation and the field change an orbit, in s.

    Methods
    -------
    orbit
        The start on an ellipse, as a value for ``initial``.

    Notes
    -----
    An atom ends when it is ionised or has plunged, and its later samples are NaN. The Dataset's
    ``status`` says which it was, ``event_time`` says when in s, and ``ds.red.survival()`` counts
    those that are left. Beside ``x``, ``p`` and ``field``, the `variables` of `simulate` may name
    ``energy`` in J and ``angular_momentum`` in J s. The coordinates include ``z``, ``damping``,
    ``ionised_above``, ``plunged_below`` and ``orbit_averaged``.

    References
    ----------
    T. M. Nieuwenhuizen and M. T. P. Liska, "Simulation of the hydrogen ground state in Stochastic
    Electrodynamics", arXiv:1502.06856 (2015). They too find that the atom ionises.

    Examples
    --------
    From the Bohr circle, and with the default thresholds, about half of all hydrogen atoms are lost
    within 13 ps.

    >>> import redxr
    >>> ds = redxr.simulate(
    ...     redxr.Atom(),
    ...     redxr.ContinuousField(),
    ...     particles=400,
    ...     seed=1,
    ...     duration="13 ps",
    ...     integrator=redxr.OrbitAveraged(),
    ... )
    >>> print(f"{ds.red.survival().compute().survival.item():.1f}")
    0.5
    """

    z: float = 1.0
    dimensions: int = 3
    damping: bool = True
    ionised_above: float = -0.05
    plunged_below: float = 0.1

    label = "atom"
    resonances = Resonances(no_steady_part="an atom has no steady part, as it ionises")
    analyses = "redxr.systems.atom.analysis:AtomAnalyses"
    pictures = "redxr.systems.atom.plots:AtomPictures"
    starts = ("circle", "microcanonical")
    variables: ClassVar[Mapping[str, Variable]] = VECTORS | ELEMENTS
    usual_field = "continuous"
    field_advice = "; a sum of modes would repeat long before an atom has changed"

    def __post_init__(self) -> None:
        self._settle(
            z=positive("z", self.z),
            dimensions=whole("dimensions", self.dimensions, 2, 3),
            damping=flag("damping", self.damping),
            ionised_above=finite("ionised_above", self.ionised_above),
            plunged_below=finite("plunged_below", self.plunged_below),
        )
        if not _LEAST_Z <= self.z < 1 / FINE_STRUCTURE:
            raise ValueError(
                f"z={self.z:g} is out of range; give a value from {_LEAST_Z} to below 137, where "
                "the electron would be as fast as light"
            )
        if not self.ionised_above <= _HIGHEST_IONISED_ABOVE:
            raise ValueError(
                f"ionised_above={self.ionised_above:g} is out of range; give a multiple of "
                f"atom.hartree of {_HIGHEST_IONISED_ABOVE} or less, such as -0.05"
            )
        if not _LOWEST_PLUNGED_BELOW <= self.plunged_below < (-2 * self.ionised_above) ** -0.5:
            raise ValueError(
                f"plunged_below={self.plunged_below:g} is out of range; give a multiple of ħ from "
                f"{_LOWEST_PLUNGED_BELOW} to below that of the largest orbit, such as 0.1"
            )

    @property
    def scales(self) -> Scales:
        hartree = ELECTRON_MASS * (self.z * FINE_STRUCTURE * LIGHT_SPEED) ** 2
        return Scales(hartree / HBAR, ELECTRON_MASS, -ELEMENTARY_CHARGE)

    @property
    def bohr_radius(self) -> float:
        """The radius a₀/Z of the Bohr circle in m, where a₀ is hydrogen's Bohr radius.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Atom(z=2).bohr_radius:.4g}")
        2.646e-11
        """
        return self.scales.length

    @property
    def hartree(self) -> float:
        """Twice the binding energy on the Bohr circle, in J. That is Z² times 27.2 eV.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Atom().hartree:.4g}")
        4.36e-18
        """
        return self.scales.energy

    @property
    def relaxation_time(self) -> float:
        """The time over which radiation and the field change an orbit, in s.

        It is 1/(Γω²), where ω is the Bohr circle's angular frequency, and it is the unit of the
        slow time τ. Without the field, the Bohr circle collapses in a sixth of it.

        Examples
        --------
        >>> import redxr
        >>> atom = redxr.Atom()
        >>> print(f"{atom.relaxation_time:.3g} s, {atom.relaxation_time / atom.period:.3g} orbits")
        9.34e-11 s, 6.14e+05 orbits
        """
        return 1 / (self.scales.omega * self.scales.reaction)

    def orbit(
        self, *, semi_major_axis: float | None = None, eccentricity: float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The start on an ellipse, as a value for the `initial` of `simulate`.

        The electron is at the far end of the ellipse, on the x axis, and moves along y.

        Parameters
        ----------
        semi_major_axis : float, optional
            In m. The default is `bohr_radius`.
        eccentricity : float, default 0
            From 0, which is a circle, to below 1.

        Returns
        -------
        x0 : numpy.ndarray
            The position in m, with one value for each dimension.
        p0 : numpy.ndarray
            The momentum in kg m/s.

        Examples
        --------
        >>> import redxr
        >>> atom = redxr.Atom()
        >>> x0, p0 = atom.orbit(eccentricity=0.5)
        >>> (x0 / atom.bohr_radius).round(3).tolist()
        [1.5, 0.0, 0.0]
        >>> ds = redxr.simulate(atom, None, initial=(x0, p0), duration=atom.period)
        """
        a, e = self.shape_of(semi_major_axis, eccentricity)
        x, y = np.eye(self.dimensions)[:2]
        speed = math.sqrt((1 - e) / (a * (1 + e)))
        return x * (a * (1 + e) * self.bohr_radius), y * (speed * self.scales.momentum)

    def shape_of(self, semi_major_axis: Any, eccentricity: Any) -> tuple[float, float]:
        """Return the semi-major axis in Bohr radii and the eccentricity, from a user's values."""
        size = self.bohr_radius if semi_major_axis is None else semi_major_axis
        e = finite("eccentricity", eccentricity)
        if not 0 <= e < 1:
            raise ValueError(
                f"eccentricity={shown(eccentricity)} is no ellipse; give a value from 0 to below 1"
            )
        return positive("semi_major_axis", size, "m") / self.bohr_radius, e

    def until_from(self, function: Any) -> Until:
        return Until.of(function)

    def start_from(self, table: Mapping[str, Any]) -> Any:
        if unknown := table.keys() - {"semi_major_axis", "eccentricity"}:
            raise ValueError(
                f"initial has the keys {sorted(unknown)}; give semi_major_axis and eccentricity"
            )
        return self.orbit(**table)

    def natural_start(self, initial: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the starting x and v over (particle or 1, axis), in Bohr's units."""
        if initial is None:
            return np.eye(self.dimensions)[:1], np.eye(self.dimensions)[1:2]
        return initial[:, 0] / self.bohr_radius, initial[:, 1] / self.scales.momentum

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {
            "z": (self.z, "1"),
            "damping": (self.damping, ""),
            "ionised_above": (self.ionised_above, "1"),
            "plunged_below": (self.plunged_below, "1"),
        }

    @property
    def frequencies(self) -> Interval:
        """The range of frequencies that matter to an orbit between the thresholds, in rad/s."""
        low = min(_BAND_BOTTOM, (-2 * self.ionised_above) ** 1.5 / 4)
        high = _TOP_OVER_PERIHELION * 4 / min(self.plunged_below, 0.1) ** 3
        return low * self.scales.omega, high * self.scales.omega

    def completed_field(self, field: Field) -> Field:
        return field.made_of("octaves") if isinstance(field, ContinuousField) else field

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan:
        return BandPlan((self.frequencies,))

    def verify_starts(self, initial: np.ndarray | None) -> None:
        refuse_lost(self, *self.natural_start(initial))

    def checks(self, model: AtomModel) -> list[Check]:
        remedy = "the motion is relativistic, and the equation is not; give z up to 13"
        return [Check("v/c on the Bohr circle", self.z * FINE_STRUCTURE, _FASTEST, True, remedy)]

    def warnings(self, model: AtomModel, duration: float) -> list[str]:
        if model.field is None or self.has_every_frequency(model.field):
            return []
        low, high = self.frequencies
        return [
            f"the band leaves out some of {low:.3g} to {high:.3g} rad/s, which changes the "
            "physics, as the orbit still radiates there; give band=None unless that is the study"
        ]

    def has_every_frequency(self, field: ContinuousField) -> bool:
        """Return True if the band covers `frequencies`, to the three digits that are printed."""
        low, high = self.frequencies
        return field.covers(low * 1.01, high / 1.01)

    def potential(self) -> Potential:
        strength = self.hartree * self.bohr_radius
        return Potential(central=partial(_coulomb, strength), couples_axes=True)

    def extent(self, model: AtomModel, name: str, duration: float) -> tuple[float, float] | None:
        a = min(-0.5 / self.ionised_above, _WIDEST_SHOWN)
        ends = {
            "x": (-min(2 * a, _WIDEST_SHOWN), min(2 * a, _WIDEST_SHOWN)),
            "p": (-3.0, 3.0),
            "energy": (-2.0, 0.0),
            "radius": (0.0, 2 * a),
            "semi_major_axis": (0.0, a),
            "angular_momentum": (0.0, math.sqrt(a)),
            "eccentricity": (0.0, 1.0),
        }
        if name == "field" and model.field:
            return -5 * model.field.rms, 5 * model.field.rms
        size = self.sizes().get(name, Size(1.0, "")).value
        return (ends[name][0] * size, ends[name][1] * size) if name in ends else None

    def may_be_far_out(self, model: AtomModel, duration: float) -> bool:
        return False

    def sizes(self) -> dict[str, Size]:
        is_hydrogen = self.z == 1
        length = Size(self.bohr_radius, "a₀" if is_hydrogen else "(a₀/Z)")
        return {
            **dict.fromkeys(("x", "radius", "semi_major_axis"), length),
            "p": Size(self.scales.momentum, "(ħ/a₀)" if is_hydrogen else "(Zħ/a₀)"),
            "energy": Size(self.hartree, "Hartree" if is_hydrogen else "(Z² Hartree)"),
            "angular_momentum": Size(HBAR, "ħ"),
        }

    def summary(self, start: str) -> list[tuple[str, str]]:
        undamped = "" if self.damping else ", undamped"
        return [
            ("atom", f"Z = {self.z:g}, {self.dimensions}D{undamped}"),
            ("", f"start: {start}; τ = 1 at {self.relaxation_time:.4g} s"),
            (
                "",
                f"ionised above {self.ionised_above:g} Hartree·Z², "
                f"plunged below {self.plunged_below:g} ħ",
            ),
        ]


def _coulomb(strength: float, square: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return Coulomb's potential energy in J, from the `square` of the radius in m²."""
    return -strength / np.sqrt(square)
