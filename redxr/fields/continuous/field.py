"""The description of the continuous field."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from redxr.core.arguments import choice, positive, shown
from redxr.core.description import chosen
from redxr.core.errors import Check
from redxr.core.units import EPSILON_0, HBAR, LIGHT_SPEED
from redxr.fields.bands import Band, Line, checked_band, joined
from redxr.fields.base import Demands, Field, dipole_check
from redxr.fields.continuous.kernels import Pyramid, new_block_cache, read_finest
from redxr.fields.continuous.synthesis import (
    Filters,
    Frames,
    electric_of,
    filters_of,
    frames_of,
    relative_spectrum,
)
from redxr.fields.spectra import checked_spectrum
from redxr.fields.spectrum_checks import spectrum_checks
from redxr.kernels.random_numbers import key_of

# The field is this times the second derivative of the noise, in V s²/m.
_FIELD_PER_NOISE = math.sqrt(HBAR / (6 * math.pi * EPSILON_0 * LIGHT_SPEED**3))

# Each octave has a number that selects its stream of random numbers.
_ONE_SECOND_OCTAVE = 64  # the number of the octave that has one Gaussian a second
_FREQUENCY_LIMITS = (1.0, 1e30)  # rad/s, within which those numbers tell the octaves apart
_MAX_OCTAVES = 60

_MAX_CELLS = 2.0**49  # of the finest octave; a double then resolves a sixteenth of a cell
_MAX_EXCESS = 0.005  # the fraction by which the frames' window may raise the spectrum at a line
_MAX_OCTAVES_ERROR = 0.02  # of a spectrum other than the zero-point one, anywhere in the band
_WEAK = 0.01  # of ħω/2, or of a fainter spectrum's peak; that error is relative to at least this


@dataclass(frozen=True, kw_only=True)
class ContinuousField(Field):
    """The zero-point field as Gaussian noise that never repeats.

    At the angular frequency ω, each component of the electric field has the one-sided spectral
    density ħω³ coth(ħω/2kT)/(6π²ε₀c³), where T is the temperature and k is Boltzmann's constant.
    That is the spectrum of a `VacuumField`, but there are no modes to count, and so no time after
    which they come back into step. The field is taken at the origin, which is the dipole
    approximation. It depends only on the seed, the particle's id and the time.

    An `Atom` needs this field. An `Oscillator` may take it, and is then solved by the `Stepper`.

    Parameters
    ----------
    band : (low, high), several such pairs, or None, default None
        The angular frequencies that the field holds, in rad/s. The spectrum is right throughout the
        band, and falls to nothing a little beyond each edge. None takes every frequency that
        matters to the system. A band may span up to 60 octaves.
    temperature : float, default 0
        In K. It adds Planck's radiation to the zero-point field.
    spectrum : str, (omega, energy) or function, default "zero_point"
        The mean energy of a mode against ω, as for a `VacuumField`. It replaces (ħω/2) coth(ħω/2kT)
        in the spectral density. `simulate` warns of features too sharp for the noise to follow.

    Notes
    -----
    The field begins at t = 0 and has no natural end. So `simulate` needs a `duration` or `times`,
    and refuses ``initial="steady"``. The analyses that read modes refuse such a run: ``modes``,
    ``fields``, ``expectation`` and ``modulation_time``. For one seed, an atom and an oscillator get
    different noise.

    References
    ----------
    T. H. Boyer, "Random electrodynamics: The theory of classical electrodynamics with classical
    electromagnetic zero-point radiation", Phys. Rev. D 11, 790 (1975).

    Examples
    --------
    From rest, an oscillator gains the ground state's width within a few transient times.

    >>> import redxr
    >>> system, field = redxr.Oscillator(), redxr.ContinuousField()
    >>> duration = 3 * system.transient_time
    >>> ds = redxr.simulate(system, field, particles=400, seed=1, duration=duration)
    >>> print(f"{float(ds.x.std()) / system.sigma_x:.1f}")
    1.0
    """

    band: Any = None
    temperature: float = 0.0
    spectrum: Any = "zero_point"
    # How the noise is made: of "octaves" for an atom, and of "frames" for an oscillator. The two
    # have the same statistics, and different random numbers.
    synthesis: str | None = chosen(None)

    label = "continuous"
    _seldom_given = ("spectrum",)
    dipole = True
    boundary = None
    polarization = "all"

    def __post_init__(self) -> None:
        band = None if self.band is None else checked_band(self.band)
        if band and not (
            _FREQUENCY_LIMITS[0] <= band[0][0]
            and band[-1][1] <= min(_FREQUENCY_LIMITS[1], band[0][0] * 2.0**_MAX_OCTAVES)
        ):
            raise ValueError(
                f"band={shown(self.band)} is past the limit; give at most {_MAX_OCTAVES} octaves "
                f"between {_FREQUENCY_LIMITS[0]:g} and {_FREQUENCY_LIMITS[1]:g} rad/s"
            )
        self._settle(
            band=band[0] if band and len(band) == 1 else band,
            temperature=positive("temperature", self.temperature, "K", or_zero=True),
        )
        self._settle(spectrum=checked_spectrum(self.spectrum, self.temperature, band))
        if self.synthesis is not None:
            self._settle(synthesis=choice("synthesis", self.synthesis, ("octaves", "frames")))

    def made_of(self, synthesis: str) -> "ContinuousField":
        """Return a copy of the field that is made by this `synthesis`, "octaves" or "frames"."""
        return self._changed(synthesis=synthesis)

    def frames(self) -> Frames:
        """Return the sampling and the spectrum of the field's frames."""
        return frames_of(self._intervals(), self.mode_energy.extended())

    def _intervals(self) -> Band:
        """Return the band's intervals in rad/s, and raise if no band has been given."""
        if self.band is None:
            raise ValueError("band=None has no frequencies without a system; give a band")
        return self.intervals

    def filters(self, *, rough: bool = False) -> Filters:
        """Return the octaves' filters. `rough` ones are quicker, and differ only above the band."""
        return filters_of(self._intervals(), self.mode_energy.extended(), rough=rough)

    def pyramid(self, seed: int, axes: int, *, rough: bool = False) -> Pyramid:
        """Return what the kernels need to make the octaves' noise along the first `axes`.

        In natural units, a free charge is moved by √(Γω) times the noise.
        """
        octave, spread, taps, reaches = self.filters(rough=rough)
        key = np.uint64(key_of(seed))
        return Pyramid(key, _ONE_SECOND_OCTAVE + octave, axes, spread, taps, reaches)

    def noise(
        self, seed: int, particles: np.ndarray, times: np.ndarray, axes: int, order: int
    ) -> np.ndarray:
        """Return the noise's derivative of an `order` up to 2, in SI, as (particle, time, axis)."""
        pyramid = self.pyramid(seed, axes)
        rate = 2.0 ** self.filters().finest
        if times.size and not 0 <= times.min() <= times.max() <= self.longest_duration:
            raise ValueError(
                f"times={shown(times)} leaves this field's span; give 0 to "
                f"{self.longest_duration:.3g} s, or a band with a lower top"
            )
        out = np.empty((particles.size, times.size, axes))
        read_finest(pyramid, new_block_cache(pyramid, 1), particles, times * rate, order, out)
        return out * rate**order

    def electrics(self, seed: int, particles: np.ndarray, times: np.ndarray, axes: int) -> Any:
        """Return E in V/m from the octaves, over (particle, time, axis), for the first `axes`."""
        return _FIELD_PER_NOISE * self.noise(seed, particles, times, axes, 2)

    def electric(self, seed: int, particle: int, times: np.ndarray) -> np.ndarray:
        if self.synthesis == "frames":
            return electric_of(self.frames(), seed, particle, np.asarray(times, float))
        return self.electrics(seed, np.array([particle]), np.asarray(times, float), 3)[0]

    @property
    def longest_duration(self) -> float:
        """The time in s up to which a double still resolves the highest frequency."""
        return _MAX_CELLS / 2.0 ** self.filters(rough=True).finest

    def noise_variance(self, order: int) -> float:
        """Return the variance of one component of the noise's derivative of `order`, in SI."""
        filters = self.filters(rough=True)
        band = self.intervals
        omega = np.geomspace(band[0][0] / 2, band[-1][1] * 1.35, 4000)
        spectrum = relative_spectrum(filters, omega)
        spectrum *= omega ** (2 * order) / math.pi
        return float(np.trapezoid(spectrum, np.log(omega)))

    @property
    def rms(self) -> float:
        if self.synthesis == "frames":
            return math.sqrt(self.frames().powers.sum())
        return _FIELD_PER_NOISE * math.sqrt(self.noise_variance(2))

    def checks(self, demands: Demands, duration: float) -> list[Check]:
        if self.synthesis != "frames":
            return [] if self.is_quantum else [self._octaves_check()]
        # The blur raises a spectrum of ω³ by the square of the frequency spacing over ω.
        slowest = min((line.frequency for line in demands.lines), default=math.inf)
        excess = (self.frames().frequency_spacing / slowest) ** 2
        remedy = "that line is far below the band's top; lower the top, or use a VacuumField"
        return [
            Check("excess of the spectrum at the slowest line", excess, _MAX_EXCESS, True, remedy),
            dipole_check(demands),
            *spectrum_checks(self, demands, self.frames().weights_at, "use a VacuumField"),
        ]

    def _octaves_check(self) -> Check:
        """Return the check that the octaves' filters follow the spectrum throughout the band."""
        energy = self.mode_energy
        omega, _ = energy.cells(Line(*self.intervals[0]), self.intervals)
        wanted = energy.over_zero_point(omega)
        made = relative_spectrum(self.filters(rough=True), omega)
        errors = abs(made - wanted) / np.maximum(wanted, _WEAK * min(wanted.max() or 1, 1))
        remedy = (
            f"near {omega[errors.argmax()]:.3g} rad/s the spectrum changes faster than the noise "
            "can follow, so smooth it over a tenth of the frequency or more"
        )
        name = "error in the noise's spectrum"
        return Check(name, float(errors.max()), _MAX_OCTAVES_ERROR, True, remedy)

    def covers(self, low: float, high: float) -> bool:
        """Return True if the band holds all frequencies from `low` to `high`, in rad/s."""
        return any(start <= low and high <= stop for start, stop in joined(self.intervals))

    def summary(self) -> list[str]:
        intervals = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in self.intervals)
        return [f"continuous, {self.spectrum_summary}", f"band: {intervals} rad/s"]
