"""The anharmonic oscillator's force."""

from dataclasses import dataclass
from typing import Any, ClassVar

from redxr.core.arguments import finite
from redxr.core.units import Scales
from redxr.forces.base import ForceTerm, Law
from redxr.kernels.compilation import inline
from redxr.kernels.vectors import Vector, dot, scale, shift


@inline
def _force(x: Vector, v: Vector, t: float, parameters: tuple[float]) -> Vector:
    """Return the force −4βr²·x, in natural units. The one parameter is −4β."""
    return scale(parameters[0] * dot(x, x), x)


@inline
def _with_reaction(
    x: Vector, v: Vector, t: float, parameters: tuple[float], reaction: float
) -> Vector:
    """Return F + Γ·dF/dt along the motion, where Γ is `reaction`, in natural units."""
    square = parameters[0] * dot(x, x)
    return shift(scale(square + 2 * parameters[0] * reaction * dot(x, v), x), reaction * square, v)


@inline
def _with_reaction_on_line(
    x: Vector, v: Vector, t: float, parameters: tuple[float], reaction: float
) -> Vector:
    """Return F + Γ·dF/dt in the shorter form that it has in one dimension."""
    return parameters[0] * x[0] * x[0] * (x[0] + 3 * reaction * v[0]), 0.0, 0.0


@dataclass(frozen=True, kw_only=True)
class Quartic(ForceTerm):
    """The potential β ħω₀ (r/ℓ)⁴, which makes an `Oscillator` anharmonic.

    Here r is the distance from the origin, ω₀ and m are the oscillator's frequency and mass, and
    ℓ = √(ħ/mω₀). In units of ħω₀ and ℓ, the whole potential is r²/2 + βr⁴. It counts in the energy,
    and the radiation reaction follows its force.

    Parameters
    ----------
    beta : float
        The strength β, a pure number. It is also a coordinate of the run. With a negative one,
        particles can escape over the rim of the well, and are NaN from then on.

    Examples
    --------
    In this well the classical theory's mean energy is above the quantum ground state's.

    >>> import redxr
    >>> from scipy.constants import hbar
    >>> system = redxr.Oscillator(forces=[redxr.Quartic(beta=0.1)])
    >>> for state in (redxr.theory.weak_damping(system), redxr.theory.equilibrium(system)):
    ...     print(f"{state.energy / (hbar * system.omega0):.3f}")
    0.578
    0.559
    """

    beta: float

    label = "quartic"
    _always_written = ("beta",)
    units: ClassVar = {"beta": "1"}

    def __post_init__(self) -> None:
        self._settle(beta=finite("beta", self.beta))

    @property
    def shapes_well(self) -> bool:
        return True

    def law(self, scales: Scales, dimensions: int) -> Law:
        return Law(
            _force,
            (-4 * self.beta,),
            "well",
            _with_reaction if dimensions > 1 else _with_reaction_on_line,
        )

    def potential_energy(self, radius_squared: Any, time: Any, scales: Scales) -> Any:
        return self.beta * scales.energy * (radius_squared / scales.length**2) ** 2
