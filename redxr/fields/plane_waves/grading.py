"""Frequencies that crowd about narrow lines, in a band that ends smoothly.

The frequencies are evenly spaced in a smooth function u(ω), and each stands for the interval dω/du
times that spacing. A sum over them is the trapezoidal rule in u, whose error falls exponentially
with their number (Trefethen and Weideman, SIAM Rev. 56, 385, 2014).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

from redxr.core.description import Description
from redxr.fields.bands import Interval, Line

_RESOLVED = 1.3  # a line that is this close to the spacing it needs gets no modes of its own
_NEWTON_STEPS = 5  # from a table that is good to 0.1 in u, they reach rounding
# The modes in a line's wings are sparse, and come back into step long before those at its centre.
# The false correlation at a lag t is about this times γt · step^1.5 of the variance, as measured.
_ALIASING = 0.062
MAX_FALSE_CORRELATION = 0.02
_DERIVATIVE = np.array([-3, 32, -168, 672, 0, -672, 168, -32, 3]) / 840  # of eighth order


@dataclass(frozen=True, kw_only=True)
class Grading(Description):
    """How the frequencies of a band are spaced, and how their power fades. All is in rad/s.

    Attributes
    ----------
    spacing : float
        The largest dω/du, far from the lines and from zero.
    lines : tuple of (centre, half width, reach)
        Within its reach, each makes u grow as arsinh(detuning/half width).
    cutoff, rolloff : float
        The power falls as an error function, of the width `rolloff`, and is halved at `cutoff`.
    """

    spacing: float
    lines: tuple[tuple[float, float, float], ...] = ()
    cutoff: float
    rolloff: float

    def resolving(self, lines: Iterable[Line]) -> "Grading":
        """Return the grading with dω/du near half of each line's width, at that line."""
        found = self
        # Lines whose widths differ only by rounding come in the same order on every machine.
        for line in sorted(lines, key=lambda line: (-rounded(line.width), line.frequency)):
            half = rounded(line.width / 2)
            reach = rounded(1 / found.density(np.array(line.frequency)).item())
            if reach > _RESOLVED * half:
                centre = round(line.frequency, 2 - math.floor(math.log10(half)))
                found = found._changed(lines=(*found.lines, (centre, half, reach)))
        return found

    def coordinate(self, omega: np.ndarray) -> np.ndarray:
        """Return u(ω), up to a constant."""
        u = np.log(omega / self.spacing) + omega / self.spacing
        for centre, half, reach in self.lines:
            u += np.arcsinh((omega - centre) / half) - np.arcsinh((omega - centre) / reach)
        return u

    def density(self, omega: np.ndarray) -> np.ndarray:
        """Return du/dω, in s."""
        slope = 1 / omega + 1 / self.spacing
        for centre, half, reach in self.lines:
            square = (omega - centre) ** 2
            slope += 1 / np.sqrt(square + half**2) - 1 / np.sqrt(square + reach**2)
        return slope

    def step(self, interval: Interval, count: int) -> float:
        """Return the spacing in u of `count` frequencies in `interval`."""
        return float(np.ptp(self.coordinate(np.array(interval)))) / count

    def aliasing(self, interval: Interval, count: int) -> float:
        """Return the false correlation that the modes add, as a share of the variance.

        That is for each decay time 1/γ of the lag, where γ is the charge's damping rate.
        """
        return _ALIASING * self.step(interval, count) ** 1.5

    def modes(self, interval: Interval, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return `count` rising frequencies, and the faded interval that each stands for."""
        step = self.step(interval, count)
        wanted = self.coordinate(np.array(interval[0])) + step * (np.arange(count) + 0.5)
        table = [np.geomspace(*interval, 200)]
        for centre, half, reach in self.lines:
            end = math.asinh(4 * reach / half)
            table.append(centre + half * np.sinh(np.linspace(-end, end, 2 * math.ceil(end) + 1)))
        known = np.unique(np.concatenate(table).clip(*interval))
        omega = np.interp(wanted, self.coordinate(known), known)
        for _ in range(_NEWTON_STEPS):
            omega -= (self.coordinate(omega) - wanted) / self.density(omega)
        # Rounding moves a frequency by a share of a narrow line's width, and the weights follow it.
        # A force at a distance is a remainder of the resonance that would otherwise be lost.
        moved = np.convolve(self.coordinate(omega) - wanted, _DERIVATIVE)[4:-4]
        return omega, (step + moved) / self.density(omega) * self.fading(omega)

    def fading(self, omega: np.ndarray) -> np.ndarray:
        """Return the share of the spectrum's power that is kept, which is even in ω."""
        below, above = ((omega + sign * self.cutoff) / self.rolloff for sign in (-1, 1))
        return (erfc(below) - erfc(above)) / 2


def rounded(value: float) -> float:
    """Return `value` to three digits, so that a run's identity does not rest on its last bits."""
    return float(f"{value:.3g}")
