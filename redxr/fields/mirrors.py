"""One flat mirror or two that face each other, and the field of a dipole's images.

The field that the images send back to the dipole is given as 6π/k times the Green tensor. It has
two components, across and along the line to the image.
"""

import cmath
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import spherical_jn

from redxr.core.arguments import choice, positive, shown
from redxr.core.units import LIGHT_SPEED
from redxr.fields.base import Boundary, VacuumSettings

_AXES = ("x", "y", "z")
_MAX_HALF_WAVES = 2_000_000  # in a cavity's gap; each is a term of a sum

# `row_of_images` integrates over ln t by the trapezoidal rule. The integrand's poles are π/2 off
# that axis, so the error is exp(−π²/step), which is below rounding.
_LOG_STEP = 0.25
_MIN_T = 1e-30  # the lower limit of t
_MAX_DECAY = 60.0  # the upper limit of t times the nearest image's distance


def one_image(phase: float) -> tuple[complex, complex]:
    """Return the field of one image at the distance `phase`/k, across and along the line to it."""
    wave = cmath.exp(1j * phase)
    near = 1 / phase**3 - 1j / phase**2
    return 1.5 * wave * (1 / phase - near), 3 * wave * near


def row_of_images(spacing: float, first: float) -> tuple[complex, complex]:
    """Return the sum of `one_image` over the phases spacing · (first + n), for n = 0, 1, 2, …

    The sum itself converges too slowly to cut off. With each power of 1/(first + n) written as a
    Laplace integral it is a geometric series, and what is left to integrate does not oscillate.
    """
    t = np.exp(np.arange(math.log(_MIN_T), math.log(_MAX_DECAY / first), _LOG_STEP))
    series = -np.exp(-first * t) / np.expm1(1j * math.remainder(spacing, 2 * math.pi) - t)
    weights = _LOG_STEP * cmath.exp(1j * spacing * first) * series
    far = t / spacing
    near = far**3 / 2 - 1j * far**2
    return complex(1.5 * weights @ (far - near)), complex(3 * weights @ near)


@dataclass(frozen=True, kw_only=True)
class FlatMirrors(Boundary):
    """Base of `Mirror` and `Cavity`. The particle rests at the origin."""

    distance: float
    normal: str = "z"

    def __post_init__(self) -> None:
        self._settle(
            distance=positive("distance", self.distance, "m"),
            normal=choice("normal", self.normal, _AXES),
        )

    @property
    def axis(self) -> int:
        """The index of the axis that is normal to the mirrors."""
        return _AXES.index(self.normal)

    @property
    def interior(self) -> tuple[float, float]:
        """The limits of the space that holds the field, along the normal, in m."""
        return -self.distance, math.inf

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {"distance": (self.distance, "m")}

    def verify(self, field: VacuumSettings) -> None:
        for is_given, option, reason, remedy in (
            (
                field.sampling != "random",
                f"sampling={field.sampling!r}",
                "its grid of directions is that of free space",
                "sampling='random'",
            ),
            (
                field.directions == "shared",
                "directions='shared'",
                "the errors would miss the scatter from seed to seed",
                "directions='per_particle' or 'averaged'",
            ),
            (
                not field.dipole,
                "dipole=False",
                "the radiation reaction is known only at the equilibrium",
                "dipole=True",
            ),
        ):
            if is_given:
                raise ValueError(
                    f"{option} cannot go with boundary={self!r}, as {reason}; give {remedy}"
                )

    def density(self, omega: np.ndarray) -> np.ndarray:
        """Return Purcell's factor F at `omega` in rad/s, over (axis, frequency)."""
        parallel, normal = self._density(omega / LIGHT_SPEED)
        return np.array([normal if axis == self.axis else parallel for axis in range(3)])

    def green(self, omega: float) -> np.ndarray:
        """Return 𝒢 along each axis: 6π/k times the Green tensor, less its free-space real part.

        Its imaginary part is `density` itself, so that the damping balances the field.
        """
        parallel, normal = self._images(omega / LIGHT_SPEED)
        real = np.where(np.arange(3) == self.axis, normal.real, parallel.real)
        return real + 1j * self.density(np.array([omega]))[:, 0]

    @abstractmethod
    def _density(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return Purcell's factor parallel and normal to the mirrors, as a sum over modes."""

    @abstractmethod
    def _images(self, k: float) -> tuple[complex, complex]:
        """Return 𝒢 − i parallel and normal to the mirrors, as a sum over images."""


@dataclass(frozen=True, kw_only=True)
class Mirror(FlatMirrors):
    """A flat, perfect mirror beside an `Oscillator`, as the `boundary` of a `VacuumField`.

    The mirror changes the field's modes and the radiation reaction together. Along each axis the
    oscillator therefore keeps the ground state's energy, while its resonance takes another width
    and shifts. `redxr.theory.mirror_line` gives both.

    Parameters
    ----------
    distance : float
        From the mirror to the particle's equilibrium, in m. That equilibrium is the origin, so the
        mirror lies at −distance along the normal. It is also a coordinate of the run.
    normal : {"x", "y", "z"}, default "z"
        The axis at right angles to the mirror. A particle in one dimension moves along x.

    Notes
    -----
    Only `Exact` solves such a run, and the only force that it takes beside the spring is a `Drive`.
    The field needs the default `sampling`, `dipole` and `polarization`, and `directions` that are
    not shared. The reaction is taken at one frequency for each axis, and nothing stops the particle
    at the mirror. `simulate` warns where either matters.

    References
    ----------
    E. M. Purcell, "Spontaneous emission probabilities at radio frequencies",
    Phys. Rev. 69, 681 (1946).

    Examples
    --------
    Close to the mirror, a motion parallel to it radiates less than in free space, and one along the
    normal radiates more.

    >>> import redxr
    >>> electron = redxr.Oscillator(mass="1 m_e", dimensions=3)
    >>> mirror = redxr.Mirror(distance="15 nm")
    >>> redxr.theory.mirror_line(electron, mirror).purcell.round(2).tolist()
    [0.19, 0.19, 1.9]
    >>> field = redxr.VacuumField(boundary=mirror)
    >>> ds = redxr.simulate(electron, field, initial="steady", times=[0])
    """

    label = "mirror"

    def _density(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The imaginary parts of `one_image`, in a form that keeps its digits near the mirror.
        j0, j2 = (spherical_jn(order, 2 * k * self.distance) for order in (0, 2))
        return 1 - j0 + j2 / 2, 1 + j0 + j2

    def _images(self, k: float) -> tuple[complex, complex]:
        across, along = one_image(2 * k * self.distance)
        return -across, along


@dataclass(frozen=True, kw_only=True)
class Cavity(FlatMirrors):
    """Two flat, perfect mirrors around an `Oscillator`, as the `boundary` of a `VacuumField`.

    Like one `Mirror`, they change the width and the frequency of the resonance, and leave its
    energy as it is. They also have that class's limits.

    A gap below half a wavelength has no mode whose electric field is parallel to the mirrors. A
    motion in that direction is then neither driven nor damped. `simulate` warns of that, and also
    of a gap that is very close to a whole number of half wavelengths.

    Parameters
    ----------
    gap : float
        The distance between the mirrors, in m.
    distance : float
        From the first mirror to the particle's equilibrium, in m; less than `gap`. That equilibrium
        is the origin, so the mirrors lie at −distance and gap − distance along the normal. Both
        lengths are also coordinates of the run.
    normal : {"x", "y", "z"}, default "z"
        The axis at right angles to the mirrors. A particle in one dimension moves along x.

    References
    ----------
    E. M. Purcell, "Spontaneous emission probabilities at radio frequencies",
    Phys. Rev. 69, 681 (1946).

    Examples
    --------
    This oscillator radiates at a wavelength of 188 nm, so a gap of 80 nm stops its radiation along
    x and y.

    >>> import redxr
    >>> electron = redxr.Oscillator(mass="1 m_e", dimensions=3)
    >>> cavity = redxr.Cavity(gap="80 nm", distance="40 nm")
    >>> redxr.theory.mirror_line(electron, cavity).purcell.round(2).tolist()
    [0.0, 0.0, 1.77]
    """

    gap: float

    label = "cavity"

    def __post_init__(self) -> None:
        distance, gap = self.distance, self.gap
        super().__post_init__()
        self._settle(gap=positive("gap", gap, "m"))
        if self.distance >= self.gap:
            raise ValueError(
                f"distance={shown(distance)} is outside the gap={shown(gap)}; give a distance from "
                f"the first mirror between 0 and {self.gap:g} m, such as {self.gap / 2:g} for the "
                "centre"
            )

    @property
    def interior(self) -> tuple[float, float]:
        return -self.distance, self.gap - self.distance

    @property
    def cutoff(self) -> float:
        """The frequency πc/gap, in rad/s. A new family of modes begins at each multiple of it."""
        return math.pi * LIGHT_SPEED / self.gap

    def parameters(self) -> dict[str, tuple[Any, str]]:
        return {"gap": (self.gap, "m")} | super().parameters()

    def _density(self, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        half_waves = k * self.gap / math.pi
        if half_waves.max() > _MAX_HALF_WAVES:
            raise ValueError(
                f"gap={self.gap:g} m holds {half_waves.max():.3g} half wavelengths, and the limit "
                f"is {_MAX_HALF_WAVES:,}; give it in m, or use a Mirror for the nearer wall"
            )
        last = half_waves.astype(int)
        n = np.arange(last.max() + 1.0)
        sines = np.sin(n * math.pi * self.distance / self.gap) ** 2
        cosines = np.where(n, 1 - sines, 0.5)  # the uniform mode has no counterpart at −n

        def summed(terms: np.ndarray, sign: int) -> np.ndarray:
            return terms.cumsum()[last] + sign * (n * n * terms).cumsum()[last] / half_waves**2

        return 1.5 * summed(sines, 1) / half_waves, 3 * summed(cosines, -1) / half_waves

    def _images(self, k: float) -> tuple[complex, complex]:
        spacing = 2 * k * self.gap
        fraction = self.distance / self.gap
        even, behind, ahead = (
            row_of_images(spacing, first) for first in (1, fraction, 1 - fraction)
        )
        return 2 * even[0] - behind[0] - ahead[0], 2 * even[1] + behind[1] + ahead[1]


def mirrors_of(field: Any) -> FlatMirrors | None:
    """Return the `Mirror` or `Cavity` that bounds `field`, or None. The field may be None too."""
    boundary = getattr(field, "boundary", None)
    return boundary if isinstance(boundary, FlatMirrors) else None
