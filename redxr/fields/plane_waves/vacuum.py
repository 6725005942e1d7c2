"""The zero-point field as a sum of plane waves, and what a finite set of modes must satisfy."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from redxr.core.arguments import choice, finite_array, flag, positive, shown, whole
from redxr.core.description import chosen, offered
from redxr.core.errors import Check
from redxr.core.units import LIGHT_SPEED
from redxr.fields.bands import Band, BandPlan, Line, checked_band
from redxr.fields.base import Boundary, Demands, VacuumSettings, dipole_check
from redxr.fields.plane_waves.grading import MAX_FALSE_CORRELATION, Grading
from redxr.fields.plane_waves.modes import (
    checked_polarization,
    frequency_gap,
    kept_scatter,
    mode_table,
    power_factors,
    waves_of,
)
from redxr.fields.spectra import checked_spectrum
from redxr.fields.spectrum_checks import spectrum_checks

MAX_WAVE_VECTORS = 5_000_000

# The relative variance of one frequency's power along an axis has two parts.
_DIRECTION_VARIANCE = 0.2  # from sin²ϑ over the sphere
_INTERFERENCE_VARIANCE = 0.3  # from the interference of the two polarisations

# The limits of the checks on a finite set of modes.
_MAX_GAP = 0.6  # linewidths; the sum over modes then misses the Lorentzian's integral by 1%
_MAX_SMEARED_GAP = 1.0  # where a force smears the line, τ_int need only outlast the transient
_MAX_SPIN_EXCESS = 0.04  # of ⟨L²⟩; its average warns of less, where the errors could show it
_MAX_LOST_SPIN = 0.005  # of ⟨L_z⟩, about what the band's tails take
_MAX_BOX_ERROR = 0.03  # of the energy; a box of a practical size does no better
_MAX_SPEED = 0.2  # over c, without the dipole approximation; the artefact is then under 1%
_MAX_DURATION = 1.001  # over τ_int; a duration that was printed with four digits passes

# A run that lasts about τ_int is meant to settle. These are τ_int in settling times.
_MIN_SETTLINGS = 1.1  # enough for the run to have a steady part
_ADVISED_SETTLINGS = 2  # enough for half of the run to be steady
_MIN_SETTLINGS_AT_END = 0.6  # if only the end counts; the energy is then steady within e⁻⁶
_FULL_RUN = 0.9  # the fraction of τ_int that a run lasts if only its last sample falls short


@dataclass(frozen=True, kw_only=True)
class VacuumField(VacuumSettings):
    """The zero-point field as a sum of plane waves with random phases.

    The electric field is E = Σ √(ħω/ε₀V) ε cos(k·r − ωt + θ). The sum runs over wave vectors k,
    each with the angular frequency ω and two polarisations ε. Each of these modes has a random
    phase θ, and the volume V is such that the modes have the vacuum's spectrum throughout the
    `band`. Every particle gets a field of its own, which depends only on the seed and the
    particle's id.

    Frequencies that are Δω apart come back into step after the integration time τ_int = 2π/Δω. That
    is an oscillator's default duration, and `simulate` warns of a longer one. For a longer run,
    give more modes or use a `ContinuousField`.

    Parameters
    ----------
    n_modes : int, default 2000
        The number of frequencies, in all of the band's intervals together. For the cubic sampling
        it is the approximate number of wave vectors. A field may have up to five million wave
        vectors. `simulate` warns if they are too few to resolve a resonance.
    band : (low, high), several such pairs, or None, default None
        The angular frequencies that the field holds, in rad/s. None takes the system's own band.
        For an `Oscillator` that is 220 linewidths around each resonance, and as many harmonics as
        keep the energy within 0.5%.
    sampling : {"random", "spherical", "cubic"}, default "random"
        How the wave vectors are chosen: one random direction for each frequency, a grid of `angles`
        for each frequency, or all that fit a cubic box.
    directions : {"per_particle", "shared", "averaged"}, default "per_particle"
        The first two draw the directions and polarisations for each particle, or once for all
        particles. The last replaces them by three modes for each frequency, one polarised along
        each axis. It needs the default `sampling` and `dipole`.
    amplitudes : {"fixed", "gaussian"}, default "fixed"
        Each mode has exactly its mean energy, or a complex Gaussian amplitude with that mean.
    temperature : float, default 0
        The temperature T in K. It adds Planck's radiation, which multiplies each mode's energy by
        coth(ħω/2kT), with Boltzmann's constant k.
    dipole : bool, default True
        True takes the field at the origin, which is the dipole approximation. False takes it at the
        particle and adds the magnetic force, which only the slow `CashKarp` solves.
    angles : (int, int), default (8, 4)
        The numbers of polar and azimuthal angles in the spherical sampling.
    shares : sequence of float, optional
        The proportions in which the intervals of a given `band`, from the lowest up, share
        `n_modes`. By default they share them equally, and those of ``band=None`` as they need them.
    boundary : Mirror, Cavity or Slits, optional
        Perfect conductors that shape the modes. The default is free space.
    polarization : {"all", "helicity", "axial", "rotating"}, default "all"
        The last three keep one circular polarisation. With "helicity" it turns about each wave's
        own direction, and with "axial" about that direction or its opposite, whichever points along
        +z. "rotating" keeps the part of E that turns about z. The damping stays whole, so such a
        field is no longer the vacuum. It takes neither a `boundary` nor shared `directions`.
    handedness : {1, -1}, default 1
        Whether the kept polarisation turns anticlockwise or clockwise, as seen from where its axis
        points. For one seed, the two are parts of the same whole field.
    spectrum : str, (omega, energy) or function, default "zero_point"
        The mean energy of a mode against its angular frequency ω. "zero_point" is
        (ħω/2) coth(ħω/2kT), "planck" is that without ħω/2, and "rayleigh_jeans" is kT; the last two
        need a `temperature`. Two arrays, in rad/s and J, are interpolated linearly and must cover
        the band. A function from rad/s to J is tabulated once the band is known, to 1e-4 at 32,768
        frequencies of each interval, and the run stores that table. Neither takes a `temperature`.
        The radiation reaction stays as it is, and only "zero_point" is shown beside quantum values.

    Notes
    -----
    A run's coordinates include ``n_modes``, ``temperature`` and the arguments that size the
    `boundary`. ``ds.red.modes()`` lists a particle's plane waves, and ``ds.red.fields()`` sums
    them.

    References
    ----------
    W. C.-W. Huang and H. Batelaan, "Dynamics Underlying the Gaussian Distribution of the Classical
    Harmonic Oscillator in Zero-Point Radiation", J. Comput. Methods Phys. 2013, 308538 (2013).

    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    Twice the modes give twice the time.

    >>> import redxr
    >>> for n_modes in (500, 1000):
    ...     ds = redxr.simulate(redxr.Oscillator(), redxr.VacuumField(n_modes=n_modes), seed=1)
    ...     print(f"{ds.time.item():.2g} s")
    2.3e-12 s
    4.5e-12 s
    >>> redxr.VacuumField(band=("6 eV", "7 eV"), temperature="300 K").temperature
    300.0
    """

    n_modes: int = 2000
    band: Any = None
    sampling: str = "random"
    directions: str = "per_particle"
    amplitudes: str = "fixed"
    temperature: float = 0.0
    dipole: bool = True
    angles: tuple[int, int] = (8, 4)
    shares: Any = None
    boundary: Boundary | None = None
    polarization: str = "all"
    handedness: int = 1
    spectrum: Any = "zero_point"

    # Where the frequencies lie, if a system has placed them by its lines. It comes with the band.
    _grading: Grading | None = chosen(None)  # noqa: RUF009

    label = "vacuum"
    _always_written = (
        *("n_modes", "band", "sampling", "directions", "amplitudes", "temperature", "dipole"),
        "angles",
    )
    _seldom_given = (
        *("sampling", "directions", "amplitudes", "dipole", "angles", "shares", "boundary"),
        *("polarization", "handedness", "spectrum"),
    )

    def __post_init__(self) -> None:
        if not isinstance(self.angles, tuple | list) or len(self.angles) != 2:
            raise TypeError(f"angles={shown(self.angles)} is not a pair; give, say, (8, 4)")
        if not isinstance(self.boundary, Boundary | None):
            raise TypeError(
                f"boundary={shown(self.boundary)} is no boundary; give {offered(Boundary)} or None"
            )
        band = None if self.band is None else checked_band(self.band)
        self._settle(
            n_modes=whole("n_modes", self.n_modes, 2),
            band=band[0] if band and len(band) == 1 else band,
            sampling=choice("sampling", self.sampling, ("random", "spherical", "cubic")),
            directions=choice(
                "directions", self.directions, ("per_particle", "shared", "averaged")
            ),
            amplitudes=choice("amplitudes", self.amplitudes, ("fixed", "gaussian")),
            temperature=positive("temperature", self.temperature, "K", or_zero=True),
            dipole=flag("dipole", self.dipole),
            angles=tuple(whole("angles", count) for count in self.angles),
            shares=_checked_shares(self.shares, band),
        )
        self._settle(**checked_polarization(self))
        self._settle(spectrum=checked_spectrum(self.spectrum, self.temperature, band))
        if self.boundary:
            self.boundary.verify(self)
        if self.directions == "averaged" and (self.sampling != "random" or not self.dipole):
            raise ValueError(
                "directions='averaged' has no wave vectors, so it cannot go with "
                f"sampling={self.sampling!r} and dipole={self.dipole}; "
                "use directions='per_particle', or sampling='random' and dipole=True"
            )
        if band and self.n_modes < 2 * len(band):
            raise ValueError(
                f"n_modes={self.n_modes} cannot span {len(band)} intervals; "
                f"give at least {2 * len(band)}"
            )
        per_frequency = self.angles[0] * self.angles[1] if self.sampling == "spherical" else 1
        count = self.n_modes * per_frequency
        if count > MAX_WAVE_VECTORS:
            raise ValueError(
                f"n_modes={self.n_modes:,} makes {count:,} wave vectors, about "
                f"{count * 200 / 1e9:,.1f} GB in each task; the limit is {MAX_WAVE_VECTORS:,}, "
                "so give fewer modes, or field=ContinuousField(), which has none"
            )

    @property
    def _has_plane_waves(self) -> bool:
        """True unless the boundary replaces the plane waves by other modes."""
        return not (self.boundary and self.boundary.has_own_modes)

    def with_band(self, plan: BandPlan) -> "VacuumField":
        field = replace(self, band=plan.band, shares=plan.shares)  # which drops any grading
        return field._changed(_grading=plan.grading) if plan.grading else field

    @property
    def band_plan(self) -> BandPlan:
        return BandPlan(self.intervals, self.shares, self._grading)

    def electric(self, seed: int, particle: int, times: np.ndarray) -> np.ndarray:
        return waves_of(self, seed, particle).fields(np.zeros((times.size, 3)), times)[0]

    @property
    def rms(self) -> float:
        squares = mode_table(self).amplitude ** 2
        if self.boundary:  # of the strongest component
            return math.sqrt((power_factors(self) @ squares).max() / 3)
        return math.sqrt(squares.sum() / (3 if self.is_complete else 6))

    @property
    def is_complete(self) -> bool:
        return self.polarization == "all"

    def spin_excess(self, lines: tuple[Line, ...]) -> float:
        if self.polarization != "helicity" or self.sampling != "random":
            return 0.0
        gaps = (self.frequency_gap(line.frequency) / line.width for line in lines)
        return max(gaps, default=0.0) / 3  # as measured

    def frequency_gap(self, omega: float) -> float:
        return frequency_gap(self, omega) if self._has_plane_waves else 0.0

    @property
    def power_scatter(self) -> float:
        # A grid has so many waves at each frequency that their sum is Gaussian.
        if self.sampling != "random":
            return 1.0
        if not self.is_complete:
            return kept_scatter(self)
        if self.amplitudes == "gaussian":
            return 1.0 if self.directions == "averaged" else 1.0 + 2 * _DIRECTION_VARIANCE
        return (
            0.0 if self.directions == "averaged" else _DIRECTION_VARIANCE + _INTERFERENCE_VARIANCE
        )

    @property
    def shared_scatter(self) -> float:
        is_shared = self.directions == "shared" and self.sampling == "random"
        return _DIRECTION_VARIANCE if is_shared else 0.0

    def parameters(self) -> dict[str, tuple[Any, str]]:
        shape = self.boundary.parameters() if self.boundary else {}
        return {"n_modes": (self.n_modes, "")} | super().parameters() | shape

    def checks(self, demands: Demands, duration: float) -> list[Check]:
        of_waves = _mode_checks(self, demands, duration) if self._has_plane_waves else []
        return of_waves + (self.boundary.checks(self) if self.boundary else [])

    def summary(self) -> list[str]:
        of_waves = self._summary_of_waves() if self._has_plane_waves else []
        return of_waves + (self.boundary.summary(self) if self.boundary else [])

    def _summary_of_waves(self) -> list[str]:
        """Return the lines that describe the plane waves on the command line."""
        band = ", ".join(f"{low:.6g} to {high:.6g}" for low, high in self.intervals)
        lines = [
            f"{self.n_modes:,} frequencies from {band} rad/s, {self.spectrum_summary}",
            f"{self.sampling} sampling, {self.directions} directions, {self.amplitudes} amplitudes"
            + ("" if self.dipole else ", taken at the particle"),
        ]
        if self._grading:
            lines.append(f"placed by the lines, and fading out at {self._grading.cutoff:.3g} rad/s")
        if not self.is_complete:
            lines.append(
                f"only the {self.polarization} polarization, of handedness {self.handedness:+}"
            )
        return lines


def _checked_shares(shares: Any, band: Band | None) -> tuple[float, ...] | None:
    """Return `shares` as one positive number for each interval of `band`, or None."""
    if shares is None:
        return None
    values = finite_array("shares", shares, "", {"interval": range(len(band))} if band else "any")
    if band is None or values.shape != (len(band),) or (values <= 0).any():
        raise ValueError(
            f"shares={shown(shares)} will not do; give a band, and a number above 0 for each of "
            "its intervals"
        )
    return tuple(values.tolist())


# What a finite set of modes must satisfy.


def _mode_checks(field: VacuumSettings, demands: Demands, duration: float) -> list[Check]:
    """Return every check of the modes that applies to a run of `duration` seconds."""
    mode_table(field)  # refuses a box that is too large, before any worker does
    checks = []
    lines = demands.lines
    revival = demands.revival
    advice = _continuous_field_advice(field, demands)
    if lines and demands.damped:
        checks += _resolution_checks(field, demands, duration, revival)
    if lines and field.sampling == "cubic":
        checks.append(_box_check(field, lines))
    remedy = "raise n_modes until several modes lie within each"
    checks += spectrum_checks(field, demands, partial(_weights_of_modes, field), remedy)
    if demands.turns and (field.polarization, field.sampling) == ("axial", "spherical"):
        lost = field.angles[0] % 2 / field.angles[0] ** 2
        remedy = "its middle ring has no spin along z, so give an even number of polar angles"
        checks.append(Check("share of ⟨L_z⟩ lost on this grid", lost, _MAX_LOST_SPIN, True, remedy))
    remedy = (
        f"the field revives after {revival:.4g} s, so shorten the run (times are in seconds) or "
        f"raise n_modes to {_modes_for(field, duration / revival):,}{advice}"
    )
    if not field._grading:
        checks.append(Check("duration/τ_int", duration / revival, _MAX_DURATION, True, remedy))
    elif demands.has_history:  # each line has forgotten its start before it revives
        checks.append(_aliasing_check(field, demands.damping_rate * duration))
    if field.dipole:
        checks.append(dipole_check(demands))
    else:
        loss = _energy_lost_without_dipole(demands.speed)
        remedy = (
            "speeds approach c, where the field is absorbed less while the damping keeps its "
            f"dipole form. That loses about {loss:.0%} of the energy, as an "
            "artefact of the equation; raise mass or lower the frequency"
        )
        checks.append(Check("rms speed over c, k₀σₓ", demands.speed, _MAX_SPEED, True, remedy))
    return checks


def _aliasing_check(field: VacuumSettings, decays: float) -> Check:
    """Return the check of a graded field's correlations across so many decay times."""
    share = decays * field._grading.aliasing(field.intervals[0], field.n_modes)
    wanted = _modes_for(field, (share / MAX_FALSE_CORRELATION) ** (2 / 3))
    remedy = (
        "the field revives in the wings of the lines, which leaves averages at one time right, but "
        f"not correlations or spectra; shorten the run, or raise n_modes to {wanted:,}"
    )
    return Check("false correlation over the variance", share, MAX_FALSE_CORRELATION, True, remedy)


def _continuous_field_advice(field: VacuumSettings, demands: Demands) -> str:
    """Return the advice to use a `ContinuousField` if that has the same physics, or else ""."""
    is_plain = field.dipole and field.is_complete and not field.boundary
    if not (is_plain and demands.is_at_one_place):
        return ""
    return "; or give field=ContinuousField(), which has no modes and never revives"


def _energy_lost_without_dipole(speed: float) -> float:
    """Return the fraction of the energy that dipole=False loses, at an rms `speed` over c.

    It is a fit to ⟨(2J₁(z)/z)²⟩ up to k₀σₓ = 1.
    """
    return 0.2 * speed**2 / (1 + 0.4 * speed**2)


def _modes_for(field: VacuumSettings, refinement: float) -> int:
    """Return the n_modes that divides the spacing Δω by `refinement`."""
    exponent = 1.5 if field.sampling == "cubic" else 1
    return math.ceil(field.n_modes * refinement**exponent) + len(field.intervals)


def _box_check(field: VacuumSettings, lines: tuple[Line, ...]) -> Check:
    """Return the check that a cubic box has the right density of modes at each of the `lines`.

    It compares a Lorentzian's sum over the modes with its integral. A box's frequencies are
    unevenly degenerate, so a fine spacing is not enough.
    """
    errors = []
    for centre, width in lines:
        summed = integral = 0.0
        for (low, high), omega, volume, _ in mode_table(field).shells:
            lorentzian = width / 2 / ((omega - centre) ** 2 + width**2 / 4)
            summed += (lorentzian / omega**2).sum() * 2 * math.pi**2 * LIGHT_SPEED**3 / volume
            integral += math.atan(2 * (high - centre) / width) - math.atan(
                2 * (low - centre) / width
            )
        errors.append(abs(summed / integral - 1))
    remedy = "raise n_modes, or use sampling='random'"
    return Check("box's error in the density of modes", max(errors), _MAX_BOX_ERROR, True, remedy)


def _weights_of_modes(field: VacuumSettings, line: Line) -> tuple[np.ndarray, np.ndarray]:
    """Return the modes' frequencies, and the share of a line that each stands for, unnormalised."""
    table = mode_table(field)
    volume = np.concatenate([np.full(shell.omega.size, shell.volume) for shell in table.shells])
    lorentzian = 1 / ((table.omega - line.frequency) ** 2 + line.width**2 / 4)
    return table.omega, lorentzian / (volume * table.omega**2)


def _resolution_checks(
    field: VacuumSettings, demands: Demands, duration: float, revival: float
) -> list[Check]:
    """Return the checks that the modes resolve each linewidth, and leave time to settle."""
    lines = demands.lines + demands.overtones
    gap = max(frequency_gap(field, line.frequency) / line.width for line in lines)
    limit = _MAX_SMEARED_GAP if demands.smeared else _MAX_GAP
    # Advice that follows the limit alone would end the run before it has a steady part.
    wanted = max(gap / limit, _ADVISED_SETTLINGS * demands.settling_time / revival)
    remedy = f"raise n_modes from {field.n_modes:,} to {_modes_for(field, wanted):,} or more"
    if wanted > gap / limit:
        remedy += ", which also leaves time to settle"
    remedy += _continuous_field_advice(field, demands)
    checks = [Check("mode spacing over linewidth Δω/γ", gap, limit, True, remedy)]
    if demands.settling_time and checks[0].passed and duration > _FULL_RUN * revival:
        settlings = revival / demands.settling_time
        least = _MIN_SETTLINGS if demands.has_history else _MIN_SETTLINGS_AT_END
        checks.append(Check("τ_int over the time to settle", settlings, least, False, remedy))
    excess = field.spin_excess(lines)
    if excess and demands.turns and not demands.smeared:
        remedy = (
            f"the spins of so few modes raise ⟨L²⟩ by about {excess:.0%}, so raise n_modes to "
            f"{_modes_for(field, excess / _MAX_SPIN_EXCESS):,} or more"
        )
        checks.append(
            Check("bias of ⟨L²⟩ with one helicity", excess, _MAX_SPIN_EXCESS, True, remedy)
        )
    return checks
