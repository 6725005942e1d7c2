"""A beam of charges that passes through slits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from redxr.core.arguments import finite, positive, shown
from redxr.core.errors import Check
from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE, EPSILON_0, HBAR, LIGHT_SPEED, Scales
from redxr.fields.bands import BandPlan, Line
from redxr.fields.base import Field
from redxr.fields.plane_waves.vacuum import VacuumField
from redxr.fields.slits.description import MAX_K_WIDTH, Slits
from redxr.fields.slits.modes import grid_of, wave_numbers
from redxr.model.system import VECTORS, Model, Resonances, Size, System, Variable

# Where, and at what slopes, the particles enter the slits.
MARGIN = 0.1  # of a slit's width at each edge, where no particle enters by default
_STEEPEST = 0.3  # the largest p0 over the momentum
_ON_EDGE = 1e-9  # widths; a start that is nearer to an edge counts as on the metal

# Distances behind the slits, in slit widths.
KICK_RANGE = 30  # past it, only faint, slow modes still kick
SAMPLE_DISTANCE = 100  # of the default sample

# A mode acts within βγc/ω of an edge. The default band's bottom is over speed/width, and its top
# over βγc/distance, for the entry that is nearest to an edge.
_BAND_BOTTOM = 1e-4
_BAND_TOP = 8

# The limits of a beam's arguments.
_FASTEST = 0.95  # v/c; a faster beam is refused
_FASTEST_CONVERGED = 0.8  # v/c; above it, the modes that kick lie in narrow cones
_SMALLEST_SLIT = 10  # de Broglie wavelengths, in which a particle still has a path
_WIDEST_SLIT = 0.1  # m; a wider one was probably meant in another unit

# Other spectra than the zero-point one.
_SLOWEST_KICK = 0.2  # ω·width/speed, below which the kicks' spectrum falls as ω; as measured
_MAX_ERROR = 0.02  # of the kicks' variance
_FAR_BELOW = 1e-6  # of the band's bottom; what it lacks is counted from here

_SIGMAS_SHOWN = 4.0  # the reach of default bins, in rms kicks nearest an edge

BeamModel = Model["Beam", VacuumField]


class Entry(NamedTuple):
    """The range of places and slopes at which the particles enter the slits."""

    margin: float = MARGIN  # the least distance from an edge, in widths
    slopes: tuple[float, float] = (0.0, 0.0)  # the least and the most p0 over the momentum
    start: float = 0.0  # how much the starts ask of the approximations

    @property
    def steepest(self) -> float:
        """The largest size of a slope."""
        return max(map(abs, self.slopes))


def given_entry(slits: Slits, momentum: float, x0: np.ndarray, p0: np.ndarray) -> Entry:
    """Return the range of a user's starts, given in SI. Raise if one is on metal or too steep."""
    margins = 0.5 - abs(slits.locate(x0)[1])
    slopes = p0 / momentum
    if margins.min() < _ON_EDGE:
        half = slits.width / 2
        gaps = " or ".join(f"{c - half:.4g} and {c + half:.4g}" for c in slits.centres)
        raise ValueError(
            f"initial x0={x0[margins.argmin()]:.4g} m is on the metal; give a place in an "
            f"open slit, between {gaps} m"
        )
    steepest = float(abs(slopes).max())
    if steepest > _STEEPEST:
        raise ValueError(
            f"initial p0={p0[abs(slopes).argmax()]:.4g} kg m/s is not a small part of the "
            f"beam's momentum; give up to {_STEEPEST * momentum:.3g} kg m/s"
        )
    margin = round(float(margins.min()), 9)  # so that 0.4 widths is within the usual margin
    return Entry(margin, (float(slopes.min()), float(slopes.max())), 1 / margin + steepest)


def slits_of(field: Field | None) -> Slits:
    """Return the field's slits, and raise if it has none."""
    slits = getattr(field, "boundary", None)
    if not isinstance(slits, Slits):
        given = f"boundary={slits!r}" if field else "field=None"
        raise ValueError(
            f"a Beam flies through slits, and {given} has none; give "
            "VacuumField(boundary=Slits(width=...)), or [field.boundary] in a run file"
        )
    return slits


@dataclass(frozen=True, kw_only=True)
class Beam(System):
    """Free particles that fly along y through `Slits`, under the field's Lorentz force alone.

    A beam tests whether the zero-point field, shaped by the slits, diffracts classical particles.
    It takes a `VacuumField` whose `boundary` is `Slits`, and is solved by `FirstOrder` or
    `Trajectories`. A particle feels neither its image in the metal nor any radiation reaction.

    Parameters
    ----------
    energy : float
        The kinetic energy, in J. The speed follows from it relativistically, and may be up to 0.95
        of the speed of light. `simulate` warns above 0.8.
    mass : float, default the electron's
        In kg.
    charge : float, default the electron's
        In C.

    Attributes
    ----------
    speed : float
        In m/s.
    momentum : float
        Along the beam, in kg m/s.
    wavelength : float
        De Broglie's wavelength, in m.

    Notes
    -----
    The Dataset's ``x`` and ``p`` are the position and the momentum across the slits. At time 0 they
    are the entry, where the incoming straight path meets the slits' plane. Later samples lie on
    the outgoing straight path, and by default there is one, 100 slit widths behind that plane.
    The coordinates include ``energy``, ``mass`` and ``charge``.

    Particles enter along y, evenly over the middle 80% of each open slit, because the kicks grow
    without bound at an ideal edge. Give `simulate` ``initial=(x0, p0)`` for any other entry.

    References
    ----------
    R. Bach, D. Pope, S.-H. Liou and H. Batelaan, "Controlled double-slit electron diffraction",
    New J. Phys. 15, 033018 (2013). The example has the slits of that experiment.

    Examples
    --------
    The field deflects electrons by about 10 µrad, while the quantum fringes are 184 µrad apart.

    >>> import redxr
    >>> beam = redxr.Beam(energy="600 eV")
    >>> slits = redxr.Slits(width="62 nm", separation="272 nm")
    >>> ds = redxr.simulate(beam, redxr.VacuumField(boundary=slits), particles=200, seed=1)
    >>> print(f"{float(ds.p.std()) / beam.momentum:.0e}, {beam.wavelength / slits.separation:.2e}")
    1e-05, 1.84e-04
    """

    energy: float
    mass: float = ELECTRON_MASS
    charge: float = -ELEMENTARY_CHARGE

    label = "beam"
    resonances = Resonances(no_steady_part="a beam has no steady part, as it passes once")
    analyses = "redxr.systems.beam.analysis:BeamAnalyses"
    pictures = "redxr.systems.beam.plots:BeamPictures"
    starts = ("even",)
    variables: ClassVar[Mapping[str, Variable]] = {name: VECTORS[name] for name in "xp"}
    field_advice = ", with boundary=Slits(width=...)"
    no_energy = "a Beam's x and p are only transverse; its kinetic energy is the coordinate energy"
    has_period = False

    def __post_init__(self) -> None:
        given = self.energy
        self._settle(
            energy=positive("energy", given, "J"),
            mass=positive("mass", self.mass, "kg"),
            charge=finite("charge", self.charge, "C"),
        )
        if not self.charge:
            raise ValueError("charge=0 feels no field; give a charge in C, such as -1.6e-19")
        most = ((1 - _FASTEST**2) ** -0.5 - 1) * self.mass * LIGHT_SPEED**2
        if self.energy > most:
            raise ValueError(
                f"energy={shown(given)} is faster than {_FASTEST} c; give up to {most:.3g} J for "
                'this mass. A plain number is in J, so write electronvolts as "600 eV"'
            )

    @property
    def gamma(self) -> float:
        """The Lorentz factor."""
        return 1 + self.energy / (self.mass * LIGHT_SPEED**2)

    @property
    def momentum(self) -> float:
        """The relativistic momentum along the beam, in kg m/s.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Beam(energy='600 eV').momentum:.4g}")
        1.324e-23
        """
        return math.sqrt(self.energy * self.mass * (self.gamma + 1))

    @property
    def speed(self) -> float:
        """The speed along the beam, in m/s.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Beam(energy='600 eV').speed:.4g}")
        1.452e+07
        """
        return self.momentum / (self.gamma * self.mass)

    @property
    def wavelength(self) -> float:
        """De Broglie's wavelength 2πħ/momentum in m, which only the quantum pattern depends on.

        Examples
        --------
        >>> import redxr
        >>> print(f"{redxr.Beam(energy='600 eV').wavelength:.4g}")
        5.005e-11
        """
        return 2 * math.pi * HBAR / self.momentum

    @property
    def coupling(self) -> float:
        """The coupling √α to the field, with the charge's sign, where α = q²/4πε₀ħc."""
        return self.charge / math.sqrt(4 * math.pi * EPSILON_0 * HBAR * LIGHT_SPEED)

    @property
    def scales(self) -> Scales:
        return Scales(self.energy / HBAR, self.mass, self.charge)

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {
            "energy": (self.energy, "J"),
            "mass": (self.mass, "kg"),
            "charge": (self.charge, "C"),
        }

    def verify(self, field: Field | None, start: str) -> None:
        slits_of(field)

    def profile(self, field: Field | None, initial: np.ndarray | None) -> Entry:
        if initial is None:
            return Entry()
        return given_entry(slits_of(field), self.momentum, *initial[..., 0].T)

    def restore_profile(self, plain: Any) -> Entry:
        entry = Entry(**plain)
        return entry._replace(slopes=(entry.slopes[0], entry.slopes[1]))

    def frequencies(self, slits: Slits, margin: float) -> tuple[float, float]:
        """Return the band in rad/s that kicks a particle `margin` widths or more from an edge."""
        unit = self.speed / slits.width
        return _BAND_BOTTOM * unit, _BAND_TOP * self.gamma * unit / margin

    def default_band(self, field: Field, initial: np.ndarray | None) -> BandPlan:
        slits = slits_of(field)
        low, high = self.frequencies(slits, min(self.profile(field, initial).margin, MARGIN))
        return BandPlan(((low, min(high, MAX_K_WIDTH * LIGHT_SPEED / slits.width)),))

    def default_duration(self, model: BeamModel) -> float:
        return SAMPLE_DISTANCE * slits_of(model.field).width / self.speed

    def excitation(self, model: BeamModel, distance: float) -> float:
        """Return roughly the energy over ħω/2 of the waves that kick within `distance` widths."""
        assert model.field
        energy = model.mode_energy
        typical = self.speed / (slits_of(model.field).width * distance)
        if energy.is_quantum:
            return energy.over_zero_point(typical)
        cells = energy.cells(Line(typical, typical), model.field.intervals)
        own, of_vacuum = self._kicks(model, distance, *cells)
        return own / (of_vacuum or 1.0)

    def _kicks(
        self, model: BeamModel, distance: float, omega: np.ndarray, widths: np.ndarray
    ) -> tuple[float, float]:
        """Return the kicks' variance from cells of frequency, in the field and in the cold vacuum.

        Both are rough and in an arbitrary unit, for a path within `distance` widths of an edge.
        """
        scaled = omega * slits_of(model.field).width / self.speed
        weights = widths * scaled / (scaled + _SLOWEST_KICK) * np.exp(-scaled * distance)
        return float(weights @ model.mode_energy.extended().over_zero_point(omega)), float(
            weights.sum()
        )

    def _spectrum_checks(self, model: BeamModel) -> list[Check]:
        """Return the checks that the modes hold and resolve a spectrum other than the vacuum's."""
        assert model.field
        energy = model.mode_energy
        if energy.is_quantum:
            return []
        width = slits_of(model.field).width
        band = model.field.intervals
        modes = np.array(wave_numbers(grid_of(model.field))) * LIGHT_SPEED / width
        line = Line(self.speed / width, self.speed / width)
        below = energy.known_part(_FAR_BELOW * band[0][0], band[0][0])
        error = lost = 0.0
        for distance in (2 * model.profile.margin, 1.0):  # at an edge, and in the middle
            held = self._kicks(model, distance, *energy.cells(line, band))[0] or math.nan
            error = np.fmax(error, abs(self._kicks(model, distance, *modes)[0] / held - 1))
            if below:
                cells = energy.cells(line, below)
                lost = np.fmax(lost, self._kicks(model, distance, *cells)[0] / held)
        finer = (
            "the spectrum has features that the modes do not resolve, so raise n_modes, or give "
            "a band with an interval for each feature"
        )
        lower = "this spectrum kicks at lower frequencies too, so give a band that begins lower"
        return [
            Check("error in sampling the spectrum", float(error), _MAX_ERROR, True, finer),
            Check(
                "kicks' variance below the band, over that in it",
                float(lost),
                _MAX_ERROR,
                True,
                lower,
            ),
        ]

    def rough_angle(self, model: BeamModel) -> float:
        """Return roughly the rms deflection nearest an edge, in rad; only for bins and checks."""
        width = slits_of(model.field).width
        margin = model.profile.margin
        # A half-plane's variance, and that of the waves along the slits.
        near = 3 / 16 * self.gamma * self.speed / LIGHT_SPEED / margin**2
        variance = sum(
            part * self.excitation(model, distance)
            for part, distance in ((near, 2 * margin), (0.15 / margin + 0.3, 1.5))
        )
        return abs(self.coupling) * math.sqrt(variance) * HBAR / (width * self.momentum)

    def checks(self, model: BeamModel) -> list[Check]:
        return [
            Check(
                "slit's width in de Broglie wavelengths",
                slits_of(model.field).width / self.wavelength,
                _SMALLEST_SLIT,
                False,
                "the quantum pattern is then not one of small angles; raise energy or width",
            ),
            Check(
                "slit's width in m",
                slits_of(model.field).width,
                _WIDEST_SLIT,
                True,
                'a plain number is in m, so write nanometres as "62 nm"',
            ),
            Check(
                "speed over c",
                self.speed / LIGHT_SPEED,
                _FASTEST_CONVERGED,
                True,
                "the modes that kick lie in narrow cones; compare with a run of more n_modes",
            ),
            *self._spectrum_checks(model),
        ]

    def warnings(self, model: BeamModel, duration: float) -> list[str]:
        assert model.field
        slits = slits_of(model.field)
        band = model.field.intervals
        low, high = self.frequencies(slits, model.profile.margin)
        if len(band) == 1 and band[0][0] <= 20 * low and band[0][1] >= 0.7 * high:
            return []
        remedy = "give band=None unless that is the study"
        if 0.7 * high > MAX_K_WIDTH * LIGHT_SPEED / slits.width:
            remedy = "no band reaches so far, so give an initial x0 further from the edge"
        return [
            f"the band leaves out some of {low:.3g} to {high:.3g} rad/s, which changes the "
            f"physics, as those modes kick too; {remedy}"
        ]

    def extent(self, model: BeamModel, name: str, duration: float) -> tuple[float, float] | None:
        slits = slits_of(model.field)
        spread = _SIGMAS_SHOWN * self.rough_angle(model) or self.wavelength / slits.width
        low, high = model.profile.slopes[0] - spread, model.profile.slopes[1] + spread
        if name == "p":
            return low * self.momentum, high * self.momentum
        if name != "x":
            return None
        flight = self.speed * duration
        half = slits.width / 2
        return (
            slits.centres[0] - half + min(low, 0) * flight,
            slits.centres[-1] + half + max(high, 0) * flight,
        )

    def sizes(self) -> dict[str, Size]:
        return {"p": Size(1e-6 * self.momentum, "(10⁻⁶ of the momentum)")}

    def summary(self, start: str) -> list[tuple[str, str]]:
        electronvolts = self.energy / ELEMENTARY_CHARGE
        beta = self.speed / LIGHT_SPEED
        return [
            ("beam", f"{electronvolts:.5g} eV, {beta:.4g} c, wavelength {self.wavelength:.4g} m"),
            ("", f"mass {self.mass:.4g} kg, charge {self.charge:.4g} C; entry: {start}"),
        ]
