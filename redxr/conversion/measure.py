"""A unit, whichever library it came from. Unlike theirs, it counts angles and cycles."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from redxr.units import ELECTRON_MASS, ELEMENTARY_CHARGE

BASES = ("kg", "m", "s", "A", "K", "mol")
Powers = tuple[int, ...]

_EXACTLY = 10_000  # values; a longer array was not typed, and is scaled in floating point


class UnitError(ValueError):
    """Its text completes "name=value ...", with the remedy."""


def powers_of(**bases: int) -> Powers:
    """The exponents of the SI base units."""
    return tuple(bases.get(base, 0) for base in BASES)


NUMBER, LENGTH, MASS, TIME = powers_of(), powers_of(m=1), powers_of(kg=1), powers_of(s=1)
RATE, WAVENUMBER, TEMPERATURE = powers_of(s=-1), powers_of(m=-1), powers_of(K=1)
ENERGY, CHARGE = powers_of(kg=1, m=2, s=-2), powers_of(s=1, A=1)
FLUX_DENSITY = powers_of(kg=1, s=-2, A=-1)

# Libraries hold these from different years of CODATA, and a run's identity must not follow them.
_CONSTANTS = {
    ENERGY: (ELEMENTARY_CHARGE,),
    CHARGE: (ELEMENTARY_CHARGE,),
    MASS: (ELECTRON_MASS, 1.67262192595e-27, 1.66053906892e-27),  # electron, proton, dalton
}
_NAMES = {
    NUMBER: "1",
    ENERGY: "J",
    CHARGE: "C",
    FLUX_DENSITY: "T",
    powers_of(kg=1, m=1, s=-1): "kg m/s",
    powers_of(kg=1, m=1, s=-2): "N",
    powers_of(kg=1, s=-2): "N/m",
    powers_of(kg=1, m=1, s=-3, A=-1): "V/m",
    powers_of(kg=1, m=1, s=-2, A=-1): "V s/m",
}


class Measure(NamedTuple):
    """A value v in this unit is (v · decimal + offset) · constant in SI."""

    powers: Powers = NUMBER
    decimal: Fraction = Fraction(1)
    constant: float = 1.0
    angle: int = 0  # the exponent of the radian; a hertz is 2π rad/s
    has_cycles: bool = False
    has_degrees: bool = False  # or any angle other than radians and cycles
    offset: Fraction = Fraction(0)

    @property
    def is_si(self) -> bool:
        """Whether its numbers are those of SI."""
        return self.decimal == self.constant == 1 and not self.offset

    @property
    def si_name(self) -> str:
        """The SI unit of the same dimension."""
        if not self.angle and self.powers in _NAMES:
            return _NAMES[self.powers]
        pairs = [("rad", self.angle), *zip(BASES, self.powers, strict=True)]
        above, below = (
            [name + f"^{abs(n)}" * (abs(n) > 1) for name, n in pairs if n * sign > 0]
            for sign in (1, -1)
        )
        return "/".join([" ".join(above) or "1", *below])

    def applied(self, values: Any) -> Any:
        """`values` in SI. In decimal arithmetic, 3 ps is the float that 3e-12 is."""
        if self.is_si:
            return values
        if np.size(values) > _EXACTLY:
            return self.roughly(values)
        exact = [self._exactly(value) for value in np.ravel(values).tolist()]
        return np.reshape(exact, np.shape(values)) if np.ndim(values) else exact[0]

    def roughly(self, values: Any) -> Any:
        """`applied` in floating point, and lazily for a lazy array."""
        if self.is_si:
            return values
        values = values.astype(float)  # SI underflows float32
        # A power of ten is exact in binary only above 1.
        scaled = (
            values / float(1 / self.decimal) if self.decimal < 1 else values * float(self.decimal)
        )
        scaled = scaled + float(self.offset) if self.offset else scaled
        return scaled if self.constant == 1 else scaled * self.constant

    def _exactly(self, value: float) -> float:
        if not math.isfinite(value):
            return value
        try:
            return float(Fraction(repr(value)) * self.decimal + self.offset) * self.constant
        except OverflowError:
            return math.inf


CELSIUS = Measure(TEMPERATURE, offset=Fraction("273.15"))
FAHRENHEIT = Measure(TEMPERATURE, Fraction(5, 9), offset=Fraction("459.67") * 5 / 9)


def named_unit(name: str, size: float, bases: Mapping[str, Any]) -> Measure:
    """A library's unit, which is `size` times the product of SI `bases`, with "rad" among them."""
    bases = {base: float(power) for base, power in bases.items() if power}
    if not bases.keys() <= {*BASES, "rad"} or not all(n.is_integer() for n in bases.values()):
        raise UnitError(f"has the unit {name!r}, which has no one meaning in SI; give an SI unit")
    whole = {base: int(power) for base, power in bases.items()}
    powers, angle = powers_of(**whole), whole.get("rad", 0)
    if powers == RATE and not angle and name.endswith(("Hz", "hertz")):
        return Measure(RATE, _short(size) or Fraction(size), math.tau, 1, has_cycles=True)
    for constant in _CONSTANTS.get(powers, ()):
        prefix = Fraction(10) ** round(math.log10(size / constant))
        if math.isclose(size, prefix * constant, rel_tol=1e-6):
            return Measure(powers, prefix, constant, angle)
    if decimal := _short(size):
        return Measure(powers, decimal, angle=angle)
    if angle == 1:
        for seconds in (1, 60):  # a cycle, or one in a minute
            if math.isclose(size * seconds, math.tau, rel_tol=1e-12):
                return Measure(powers, Fraction(1, seconds), math.tau, 1, has_cycles=True)
        size = math.radians(1) if math.isclose(size, math.radians(1), rel_tol=1e-12) else size
    return Measure(powers, constant=size, angle=angle, has_degrees=bool(angle))


def _short(size: float) -> Fraction | None:
    """The decimal of few digits that `size` is, but for a library's rounding."""
    text = f"{size:.11e}"
    return Fraction(text) if math.isclose(float(text), size, rel_tol=2e-15) else None


def number(size: float) -> Measure:
    """A plain factor in a unit."""
    return named_unit("", size, {})


def _is_pi(unit: Measure) -> bool:
    """Return True if the unit is the number π, or a multiple of it such as 2π."""
    multiple = unit.constant / math.pi
    is_round = math.isclose(multiple, float(f"{multiple:.6e}"), rel_tol=1e-14)
    return unit.powers == NUMBER and not unit.angle and is_round


def product(factors: Iterable[tuple[Measure, Any]]) -> Measure:
    """The product of units, each to a power."""
    factors = [(unit, power) for unit, power in factors if unit != Measure() and power]
    if len(factors) == 1 and factors[0][1] == 1:
        return factors[0][0]
    if any(unit.has_cycles for unit, _ in factors) and any(_is_pi(unit) for unit, _ in factors):
        raise UnitError(
            "has π beside hertz or cycles, which redxr itself multiplies by 2π; leave that factor "
            'out, as in "500 THz", or give the angular frequency in rad/s'
        )
    total = Measure()
    for unit, power in factors:
        if unit.offset or power != (n := int(power)):
            raise UnitError("has a root of a unit, or °C or °F in a product; give an SI unit")
        size = math.log10(unit.decimal) + math.log10(unit.constant)
        if abs(n * size) > 120 or abs(math.log10(total.decimal) + math.log10(total.constant)) > 120:
            raise UnitError("has a unit too large or too small for a float; give an SI unit")
        total = Measure(
            tuple(own + n * new for own, new in zip(total.powers, unit.powers, strict=True)),
            total.decimal * unit.decimal**n,
            total.constant * unit.constant**n,
            total.angle + n * unit.angle,
            total.has_cycles or unit.has_cycles,
            total.has_degrees or unit.has_degrees,
        )
    return total
