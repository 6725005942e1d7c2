"""The frequencies at which orbits radiate, and what each adds to the energy at weak damping.

The field at ω acts as a bath of temperature θ = (ω/2) coth(ω/2kT). An orbit feels the mean of θ
over the power that it radiates, counting 0 outside the band. Its energy then has the density g(E)
exp(−∫dE/θ), with the density of states g from equipartition. In several dimensions this takes the
orbits of one energy to mix, which is good enough to choose a band by.
"""

from abc import ABC, abstractmethod
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from redxr.fields.bands import Band
from redxr.fields.base import ModeEnergy

# Spectra.
# A share of an orbit's power; fainter bins together hold less than a ten-thousandth of θ.
_FAINT_SHARE = 1e-9
_NUTTALL = (0.355768, -0.487396, 0.144232, -0.012604)  # Nuttall's window, which leaks below 1e-9

# The energy balance.
_FREQUENCY_ERROR = 1e-5  # the relative error of an orbit's frequencies
_FINE_ENERGIES = 600  # the number of energies onto which the rungs are interpolated
_LEAST_THETA = 1e-6  # the share of θ that is left to an orbit that the band misses altogether
_THETA_STEP = 1e-3  # the relative change of θ by which the energy's derivative is taken


class Spectra(NamedTuple):
    """The spectral components of several orbits, one after the other."""

    orbit: np.ndarray
    frequency: np.ndarray
    power: np.ndarray  # an orbit's add up to its mean squared acceleration
    is_high: np.ndarray  # whether it is in the last octave that the samples resolve

    def total(self, weight: np.ndarray | float, orbits: int) -> np.ndarray:
        """Return each orbit's sum of power × weight."""
        return np.bincount(self.orbit, self.power * weight, orbits)

    def strongest(self, exponent: float, orbits: int) -> np.ndarray:
        """Return each orbit's frequency with the most power × frequency**exponent, or NaN."""
        order = np.lexsort((self.power * self.frequency**exponent, self.orbit))
        found = np.full(orbits, np.nan)
        last = order[np.flatnonzero(np.diff(self.orbit[order], append=-1))]
        found[self.orbit[last]] = self.frequency[last]
        return found

    @classmethod
    def pooled(cls, parts: list["Spectra"]) -> "Spectra":
        """Return the `parts` joined, with all the orbits of a part counted as one orbit."""
        counted = [
            part._replace(orbit=np.full_like(part.orbit, index)) for index, part in enumerate(parts)
        ]
        return cls(*map(np.concatenate, zip(*counted, strict=True)))


@cache
def _windows(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Nuttall's window, and its derivative by an angle that spans 2π over the record."""
    angle = 2 * np.pi * np.arange(count) / count
    orders = np.arange(len(_NUTTALL))
    turns = np.outer(angle, orders)
    return np.cos(turns) @ _NUTTALL, -np.sin(turns) @ (orders * _NUTTALL)


def spectra_of(acceleration: np.ndarray, step: np.ndarray) -> Spectra:
    """Return the spectra of `acceleration` (orbit, axis, sample), sampled at each orbit's `step`.

    Each bin's power is put at its instantaneous frequency (Auger and Flandrin's reassignment), so
    that a short record gives sharp lines, which lie on the right side of a band's edge.
    """
    count = acceleration.shape[-1]
    window, slope = _windows(count)
    plain, sloped = fft.rfft(acceleration * window), fft.rfft(acceleration * slope)
    power = (plain.real**2 + plain.imag**2).sum(axis=1)
    orbit, index = np.nonzero(power > _FAINT_SHARE * power.sum(axis=1, keepdims=True))
    cross = (sloped[orbit, :, index] * plain[orbit, :, index].conj()).imag.sum(axis=1)
    place = index - (cross / power[orbit, index]).clip(-len(_NUTTALL), len(_NUTTALL))
    found = Spectra(
        orbit,
        2 * np.pi * place / (count * step[orbit]),
        2 * power[orbit, index] / (count * (window**2).sum()),
        index > count / 4,
    )
    return Spectra(*(column[place > 1] for column in found))  # slower than the record is no line


class EnergyBalance(ABC):
    """The dependence of a motion's steady energy on the frequencies that a band covers."""

    spectra: Spectra

    def covered(self, band: Band) -> np.ndarray:
        """Return True for each component that lies in `band`."""
        edges = np.array(band).reshape(-1, 2) * (1 - _FREQUENCY_ERROR, 1 + _FREQUENCY_ERROR)
        opened = np.searchsorted(edges[:, 0], self.spectra.frequency)
        return opened > np.searchsorted(edges[:, 1], self.spectra.frequency)

    @abstractmethod
    def loss(self, band: Band) -> float:
        """Return the share of the energy that `band` loses, compared with a complete band."""

    @abstractmethod
    def importance(self) -> np.ndarray:
        """Return roughly the share of the energy that depends on each component."""

    @abstractmethod
    def orbit_weights(self) -> np.ndarray:
        """Return the share of the time that each orbit stands for."""

    def top_frequency(self, derivative: int, tail: float) -> float:
        """Return the frequency above which lies a share `tail` of a mean square.

        It is that of x, of v or of the force, for a `derivative` of 0, 1 or 2.
        """
        orbit, frequency, power, _ = self.spectra
        order = np.argsort(-frequency)
        shares = np.cumsum(
            (self.orbit_weights()[orbit] * power * frequency ** (2 * derivative - 4))[order]
        )
        return float(frequency[order][np.searchsorted(shares, tail * shares[-1])])

    def roughness(self) -> float:
        """Return the energy's share from the spectra's last octave; it is large at a jump."""
        return float(self.importance()[self.spectra.is_high].sum())


class TrapBalance(EnergyBalance):
    """The balance of a trap with no conserved energy. A component kicks the action as power/ω."""

    def __init__(self, spectra: Spectra, weights: np.ndarray, mode_energy: ModeEnergy) -> None:
        self.spectra = spectra
        self._weights = weights
        kicks = mode_energy(spectra.frequency) / spectra.frequency**2
        totals = spectra.total(kicks, weights.size)
        shares = spectra.power * kicks * (weights / np.maximum(totals, 1e-300))[spectra.orbit]
        self._shares = shares / shares.sum()

    def loss(self, band: Band) -> float:
        return float(self._shares[~self.covered(band)].sum())

    def importance(self) -> np.ndarray:
        return self._shares

    def orbit_weights(self) -> np.ndarray:
        return self._weights


class EnergyDiffusion(EnergyBalance):
    """The diffusion of a static well's energy, from spectra whose `orbit` counts the rungs."""

    def __init__(
        self,
        spectra: Spectra,
        energies: np.ndarray,
        kinetic: np.ndarray,
        axes: int,
        mode_energy: ModeEnergy,
    ) -> None:
        self.spectra = spectra
        self._rungs = np.log(energies)
        self._component_theta = mode_energy(spectra.frequency)
        self._radiated = spectra.total(1.0, energies.size)
        self._rung_theta = spectra.total(self._component_theta, energies.size) / self._radiated
        self._logs = np.linspace(self._rungs[0], self._rungs[-1], _FINE_ENERGIES)
        self.energies = np.exp(self._logs)
        growth = self._interpolated(axes * energies / (2 * kinetic))  # d ln(volume)/d ln E
        self._log_states = np.log(growth) + self._integral(growth)
        self.shares = self._shares(self._rung_theta)  # of the time, at each of `energies`
        self.mean_energy = float(self.shares @ self.energies)

    def _interpolated(self, values: np.ndarray) -> np.ndarray:
        """Return the rungs' `values` at each of `energies`, interpolated in their logarithms."""
        return np.exp(np.interp(self._logs, self._rungs, np.log(values)))

    def _integral(self, slopes: np.ndarray) -> np.ndarray:
        """Return the running integral of `slopes` over ln E, by the trapezoidal rule."""
        steps = (slopes[1:] + slopes[:-1]) / 2 * np.diff(self._logs)
        return np.append(0, np.cumsum(steps))

    def _shares(self, theta: np.ndarray) -> np.ndarray:
        """Return the share of the time at each of `energies`, if the rungs feel this `theta`."""
        exponent = self._log_states - self._integral(self.energies / self._interpolated(theta))
        shares = np.exp(exponent - exponent.max())
        return shares / shares.sum()

    def loss(self, band: Band) -> float:
        felt = (
            self.spectra.total(self._component_theta * self.covered(band), self._rungs.size)
            / self._radiated
        )
        shares = self._shares(np.maximum(felt, _LEAST_THETA * self._rung_theta))
        return 1 - float(shares @ self.energies) / self.mean_energy

    def importance(self) -> np.ndarray:
        cooled = self._rung_theta * (1 - _THETA_STEP * np.eye(self._rungs.size))
        means = np.array([self._shares(theta) @ self.energies for theta in cooled])
        each = (1 - means / self.mean_energy) / _THETA_STEP / (self._rung_theta * self._radiated)
        return self.spectra.power * self._component_theta * each[self.spectra.orbit]

    def orbit_weights(self) -> np.ndarray:
        return np.interp(self._rungs, self._logs, self.shares) * np.gradient(self._rungs)

    def energy_below(self, tail: float) -> float:
        """Return the energy that is exceeded only a share `tail` of the time."""
        return float(self.energies[np.count_nonzero(np.cumsum(self.shares[::-1]) > tail) - 1])

    def _resistances(self) -> np.ndarray:
        """Return the resistance of each step in energy to a flow of probability, times Γ."""
        spread = self._interpolated(self._radiated * self._rung_theta)
        return (self.energies * (self._logs[1] - self._logs[0])) ** 2 / (
            spread * np.maximum(self.shares, 1e-200)
        )

    def relaxation_time(self) -> float:
        """Return the integral of the energy's autocorrelation, times Γ; 1/ω² for a spring."""
        excess = (self.energies - self.mean_energy) * self.shares
        flow = np.cumsum(excess[::-1])[::-1]  # from above, which keeps the tail's digits
        flow = np.where(self.energies < self.mean_energy, np.cumsum(excess), flow)
        return float(flow**2 @ self._resistances() / (excess @ self.energies))

    def first_passage_time(self, barrier: float) -> float:
        """Return the mean first-passage time from the bottom to the energy `barrier`, times Γ."""
        return float((np.cumsum(self.shares) * self._resistances())[self.energies < barrier].sum())
