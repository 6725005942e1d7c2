"""The linear part of the motion, solved: a spring, a magnetic field along z, radiation damping."""

import cmath
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from redxr.fields.bands import Line
from redxr.forces.base import ForceTerm
from redxr.model.system import System


class BoundCharge(System):
    """The arguments of an `Oscillator`, as the code that plans its runs reads them."""

    omega0: float  # rad/s
    mass: float  # kg
    charge: float  # C
    forces: Sequence[ForceTerm]

    @property
    @abstractmethod
    def linewidth(self) -> float:
        """The rate at which the spring's energy decays in free space, in 1/s."""


class Pole(NamedTuple):
    """A free motion. The propagator is the real part of Σ exp(rate·t)·projector."""

    rate: complex  # its imaginary part is never positive, like a mode's exp(−iωt)
    projector: np.ndarray  # acts on the state (x…, v…)


class LinearMotion(NamedTuple):
    """ẍ = F + reaction·dF/dt with F = −stiffness·x + gyration·v × ẑ, in natural units."""

    stiffness: float
    gyration: float
    reaction: float
    dimensions: int
    # Beside mirrors, each axis is a spring with its own stiffness and reaction.
    springs: tuple[tuple[float, float], ...] = ()

    def _roots(self, gyration: float) -> tuple[complex, complex]:
        """Return the two exponents of the free motion of x + iy, the faster first."""
        linear = complex(self.reaction * (self.stiffness + gyration**2), gyration)
        constant = self.stiffness * complex(1, -self.reaction * gyration)
        root = cmath.sqrt(linear * linear - 4 * constant)
        fast = -(linear + (root if (root * linear.conjugate()).real >= 0 else -root)) / 2
        return fast, constant / fast if fast else 0j

    def _uncoupled_axes(self) -> list[int]:
        """Return the axes that the magnetic field does not couple."""
        return list(range(2 if self.gyration else 0, self.dimensions))

    def lines(self) -> list[Line]:
        """Return the fast and slow circular resonances, if any, then the spring's; 0 if free."""
        if self.springs:
            return [Line(abs(rate.imag), abs(2 * rate.real)) for rate, _ in self.poles()]
        rates = list(self._roots(self.gyration)) if self.gyration else []
        if self._uncoupled_axes():
            rates.append(self._roots(0.0)[0])
        return [Line(abs(rate.imag), abs(2 * rate.real)) for rate in rates]

    def poles(self) -> list[Pole]:
        """Return the free motions, each with its rate and its projector."""

        def pole(rate: complex, other: complex, axes: np.ndarray) -> Pole:
            block = np.array([[-other, 1], [-rate * other, rate]]) / (rate - other)
            found = Pole(rate, np.kron(block, axes))
            return Pole(rate.conjugate(), found.projector.conj()) if rate.imag > 0 else found

        poles = []
        if self.springs:
            for spring, along in zip(self.springs, np.eye(self.dimensions), strict=True):
                rate, other = LinearMotion(spring[0], 0.0, spring[1], 1)._roots(0.0)
                poles.append(pole(rate, other, 2 * np.diag(along)))
            return poles
        if self.gyration:
            circular = np.array([1, 1j, 0])[: self.dimensions]
            plane = np.outer(circular.conj(), circular)
            fast, slow = self._roots(self.gyration)
            poles += [pole(fast, slow, plane), pole(slow, fast, plane)]
        if self._uncoupled_axes():
            if self.stiffness:
                rate, other = self._roots(0.0)
                poles.append(pole(rate, other, 2 * self._uncoupled_projector()))
            else:
                poles.append(Pole(0j, np.kron(np.eye(2), self._uncoupled_projector())))
        return poles

    def _uncoupled_projector(self) -> np.ndarray:
        """Return the matrix that projects onto the axes that the magnetic field leaves alone."""
        return np.diag([float(axis in self._uncoupled_axes()) for axis in range(self.dimensions)])

    def drift(self) -> np.ndarray:
        """Return the part of the propagator that grows as t: flight without a spring."""
        flight = 0.0 if self.stiffness else 1.0
        return np.kron([[0, flight], [0, 0]], self._uncoupled_projector())

    def propagator(self, times: np.ndarray) -> np.ndarray:
        """Return matrices (time, 2·dimensions, 2·dimensions) that advance the state (x…, v…)."""
        column = times[:, None, None]
        result = column * self.drift()
        for rate, projector in self.poles():
            result += (np.exp(rate * column) * projector).real
        return result
