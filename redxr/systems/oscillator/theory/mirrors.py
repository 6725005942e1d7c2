"""The width and the shift of an oscillator's line beside mirrors.

Both are integrals over s, the cosine of a plane wave's angle to the normal. A run takes neither
from here: its boundary has its own sums over modes and images.

With the wave number k, `kz` is k times the distance from the mirror, and `kd` is k times a cavity's
gap, or None for one mirror. `sign` is that of the dipole's image: +1 along the normal, and −1
parallel to the mirror.
"""

import cmath
import math
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
from scipy.integrate import quad

from redxr.core.arguments import shown
from redxr.core.units import LIGHT_SPEED
from redxr.fields.mirrors import Cavity, FlatMirrors
from redxr.forces import Drive
from redxr.model.results import NotCoveredError, Quantity, printed
from redxr.systems.oscillator.system import Oscillator
from redxr.systems.oscillator.theory.potentials import require_forces

_WIDEST = 2e6 * math.pi  # the largest kd; each half wavelength of the gap is a term of a sum


class MirrorLine(NamedTuple):
    """Purcell's factor and the line's width and shift, as `mirror_line` returns them."""

    purcell: Annotated[np.ndarray, Quantity("Purcell's factor", "1", "axis")]
    width: Annotated[np.ndarray, Quantity("linewidth", "1/s", "axis")]
    shift: Annotated[np.ndarray, Quantity("line shift", "rad/s", "axis")]

    def __repr__(self) -> str:
        return printed(self)


def mirror_line(system: Oscillator, boundary: FlatMirrors) -> MirrorLine:
    """The width and the shift of an oscillator's spectral line beside mirrors.

    Mirrors change the density of the field's modes by Purcell's factor F, and so the rate at which
    the oscillator radiates. The pull of its mirror images shifts its frequency ω₀. Both are given
    to first order in the radiation reaction, and are the same for a classical and a quantum
    oscillator, at any temperature.

    Parameters
    ----------
    system : Oscillator
        With no force but a `Drive`. As for ``system.linewidth``, damping is taken to be on.
    boundary : Mirror or Cavity
        The mirrors, and the oscillator's place between them.

    Returns
    -------
    purcell : numpy.ndarray
        F, the density of modes over that in free space. This and the following are the fields of a
        named tuple, and have one value for each of the system's axes.
    width : numpy.ndarray
        F times ``system.linewidth``, in 1/s: the rate at which the energy decays.
    shift : numpy.ndarray
        Of the line from ω₀, in rad/s.

    Notes
    -----
    A run's line has the width at its shifted frequency. Away from a cavity's cutoffs, where the gap
    is a whole number of half wavelengths, that differs by up to 4·shift/ω₀ of this width. At a
    cutoff, the shift parallel to the mirrors diverges.

    A run takes neither number from here, as its boundary has its own sums over modes and images.

    Examples
    --------
    >>> import redxr
    >>> mirror = redxr.Mirror(distance="60 nm")
    >>> redxr.theory.mirror_line(redxr.Oscillator(dimensions=3), mirror).purcell.round(2)
    array([1.33, 1.33, 1.09])

    References
    ----------
    E. M. Purcell, "Spontaneous emission probabilities at radio frequencies", Phys. Rev. 69, 681
    (1946).
    """
    require_forces("mirror_line", system, Drive)
    if not isinstance(boundary, FlatMirrors):
        raise TypeError(
            f"boundary={shown(boundary)} is no mirror; give redxr.Mirror(distance=...) or "
            "redxr.Cavity(gap=..., distance=...)"
        )
    k = system.omega0 / LIGHT_SPEED
    kz = k * boundary.distance
    kd = k * boundary.gap if isinstance(boundary, Cavity) else None
    signs = [1 if axis == boundary.axis else -1 for axis in range(system.dimensions)]
    purcell = np.array([_purcell(sign, kz, kd) for sign in signs])
    green = np.array([_real_green_function(sign, kz, kd) for sign in signs])
    return MirrorLine(purcell, system.linewidth * purcell, -system.linewidth / 2 * green)


def _emission_pattern(sign: int, s: Any) -> Any:
    """Return the share of a dipole's emission per unit of s, which integrates to 1 from 0 to 1."""
    return 1.5 * (1 - s * s) if sign > 0 else 0.75 * (1 + s * s)


def _purcell(sign: int, kz: float, kd: float | None) -> float:
    """Return Purcell's factor: the emission pattern, weighted by each mode's intensity here."""
    if kd is None:
        return 1 + sign * quad(partial(_emission_pattern, sign), 0, 1, weight="cos", wvar=2 * kz)[0]
    if kd > _WIDEST:
        raise NotCoveredError(
            f"mirror_line does not cover a gap of {kd / math.pi:.3g} half wavelengths; give it in "
            "m, or use a Mirror for the nearer wall"
        )
    last = math.floor(kd / math.pi)
    s = np.arange(-last, last + 1) * math.pi / kd
    standing = np.cos(kz * s) if sign > 0 else np.sin(kz * s)
    return float(_emission_pattern(sign, s) @ standing**2) * math.pi / kd


def _real_green_function(sign: int, kz: float, kd: float | None) -> float:
    """Return Re 𝒢, the reflected part of the Green function, which shifts the line by −γ Re 𝒢/2.

    It sums all reflections of each wave. Along the contour s = 1 + it they decay and do not
    oscillate.
    """

    def reflected(log_t: float) -> float:
        t = math.exp(log_t)
        s = complex(1, t)
        reflection = sign * cmath.exp(2j * kz * s)
        if kd is not None:
            other = sign * cmath.exp(2j * (kd - kz) * s)
            round_trip = complex(-2 * kd * t, math.remainder(2 * kd, 2 * math.pi))
            reflection = (reflection + other + 2 * reflection * other) / -np.expm1(round_trip)
        return t * (_emission_pattern(sign, s) * reflection).real

    nearest = kz if kd is None else min(kz, kd - kz)
    ends = math.log(1e-18 / (kd or kz)), math.log(30 / nearest)
    return quad(reflected, *ends, epsabs=1e-10, epsrel=1e-10, limit=200)[0]
