"""The anharmonic oscillator's force."""

from dataclasses import dataclass
from typing import Any, ClassVar

from redxr.arguments import finite
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, dot, scale, shift
from redxr.physics.forces.base import ForceTerm, Law
from redxr.physics.units import Scales


@inline
def _force(x: Vector, v: Vector, t: float, parameters: tuple[float]) -> Vector:
    return scale(parameters[0] * dot(x, x), x)


@inline
def _rate(x: Vector, v: Vector, t: float, parameters: tuple[float]) -> Vector:
    return shift(scale(parameters[0] * dot(x, x), v), 2 * parameters[0] * dot(x, v), x)


@dataclass(frozen=True, kw_only=True)
class Quartic(ForceTerm):
    """The potential β ħω₀ (r/ℓ)⁴, with ℓ² = ħ/mω₀: V = r²/2 + βr⁴ in natural units.

    Parameters
    ----------
    beta : float
        Dimensionless strength. A negative one lets particles escape.
    """

    beta: float

    label = "quartic"
    units: ClassVar = {"beta": "1"}

    def __post_init__(self) -> None:
        self._settle(beta=finite("beta", self.beta))

    def law(self, scales: Scales, dimensions: int) -> Law:
        return Law(_force, (-4 * self.beta,), role="well", rate=_rate)

    def potential_energy(self, radius_squared: Any, time: Any, scales: Scales) -> Any:
        return self.beta * scales.energy * (radius_squared / scales.length**2) ** 2
