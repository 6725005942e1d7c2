"""Units from text, pint, astropy or unyt, read into one common form, the `Measure`.

A library's unit is read by that library's definitions. Text is read by a small, strict grammar, and
pint only looks up single names. Pint's parser evaluates arithmetic, so "9**9**9 m" hangs it,
"1,5 ps" is 15 ps and "1 000 nm" is nothing.
"""

import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from redxr.core.units import ELECTRON_MASS, ELEMENTARY_CHARGE

BASES = ("kg", "m", "s", "A", "K", "mol")
Powers = tuple[int, ...]

_MAX_EXACT_VALUES = 10_000  # a longer array was not typed in, and is scaled in floating point


# The names that pint and unyt give the base units.
_PINT_BASES = {
    "gram": "kg",
    "meter": "m",
    "second": "s",
    "ampere": "A",
    "kelvin": "K",
    "mole": "mol",
    "radian": "rad",
}
_UNYT_BASES = {
    "(mass)": "kg",
    "(length)": "m",
    "(time)": "s",
    "(current_mks)": "A",
    "(temperature)": "K",
    "(angle)": "rad",
}

# The grammar of a number and a unit as text.
_MAX_TEXT_LENGTH = 200
_NUMBER = re.compile(
    r"[-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![0-9_])"
)
# A name and its exponent: s^-2, s**-2, s^(-2), or s-2 as in the CF conventions.
_FACTOR = re.compile(
    r"(?P<name>%|°[CF]?|a_0|[^\W\d]+)"
    r"(?:\^(?P<plain>[-+]?[0-9]{1,2})|\^\((?P<bracketed>[-+]?[0-9]{1,2})\)|(?P<cf>-?[1-9]))?"
)
_FROM_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_SPELLINGS = {
    "Angstrom": "angstrom",
    "%": "percent",
    "°": "degree",
    "me": "m_e",
    "mₑ": "m_e",
    "ħ": "hbar",
    "ℏ": "hbar",
}
# To pint these are the astronomical unit, a count of yarn and a thousandth of an inch.
_MISLEADING = {"au": "SI, eV or a_0", "Nm": "N m or nm", "mil": "mm"}
_MALFORMED = (
    'is not one number and a unit; write it as "1.5 ps", "2e3 kg m/s" or "3 J/(m^2 K)", with a '
    "decimal point, no spaces in the number and no formula"
)


class UnitError(ValueError):
    """A unit cannot be read or does not fit. The message follows "name=value", with the remedy."""


def powers_of(**bases: int) -> Powers:
    """Return the exponent of each SI base unit, in the order of `BASES`."""
    return tuple(bases.get(base, 0) for base in BASES)


NUMBER = powers_of()
LENGTH = powers_of(m=1)
MASS = powers_of(kg=1)
TIME = powers_of(s=1)
RATE = powers_of(s=-1)
WAVENUMBER = powers_of(m=-1)
TEMPERATURE = powers_of(K=1)
ENERGY = powers_of(kg=1, m=2, s=-2)
CHARGE = powers_of(s=1, A=1)
FLUX_DENSITY = powers_of(kg=1, s=-2, A=-1)

# Libraries hold these from different years of CODATA, and a run's identity must not follow them.
_CONSTANTS = {
    ENERGY: (ELEMENTARY_CHARGE,),
    CHARGE: (ELEMENTARY_CHARGE,),
    MASS: (ELECTRON_MASS, 1.67262192595e-27, 1.66053906892e-27),  # electron, proton, dalton
}
# The same for the units that follow from measured constants, as CODATA 2022 gives them to pint.
_DERIVED_CONSTANTS = {
    ENERGY: (4.359744722205978e-18, 2.179872361102989e-18),  # hartree, rydberg
    LENGTH: (5.291772105438828e-11, 2.8179403204619567e-15),  # Bohr's radius, the electron's
    MASS: (1.67492750056e-27,),  # neutron
    NUMBER: (0.0072973525643394025,),  # fine structure
    WAVENUMBER: (10973731.568157,),  # Rydberg's constant
    powers_of(m=2): (6.65245870505805e-29,),  # Thomson's cross section
    powers_of(m=2, A=1): (9.274010065738068e-24, 5.050783739271897e-27),  # the magnetons
    powers_of(kg=-1, m=-3, s=4, A=2): (8.854187818792247e-12,),  # ε₀
    powers_of(kg=1, m=3, s=-4, A=-2): (8987551786.178667,),  # 1/4πε₀
    powers_of(kg=1, m=1, s=-2, A=-2): (1.2566370612696005e-06,),  # μ₀
    powers_of(kg=1, m=2, s=-3, A=-2): (376.73031341191006,),  # the vacuum's impedance
    # The atomic units of time, temperature, current, force, electric field and intensity.
    TIME: (2.4188843265863416e-17,),
    TEMPERATURE: (315775.0248039855,),
    powers_of(A=1): (0.006623618237508185,),
    powers_of(kg=1, m=1, s=-2): (8.238723503843028e-08,),
    powers_of(kg=1, m=1, s=-3, A=-1): (514220675112.0944,),
    powers_of(kg=1, s=-3): (3.5094455277298444e20,),
}
_SI_NAMES = {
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
    """A unit, whichever library it came from. Unlike theirs, it counts angles and cycles.

    A value v in this unit is (v · decimal + offset) · constant in SI.
    """

    powers: Powers = NUMBER
    decimal: Fraction = Fraction(1)
    constant: float = 1.0
    angle: int = 0  # the exponent of the radian; a hertz is 2π rad/s
    has_cycles: bool = False
    has_degrees: bool = False  # or any angle other than radians and cycles
    offset: Fraction = Fraction(0)

    @property
    def is_si(self) -> bool:
        """True if values in this unit need no conversion to SI."""
        return self.decimal == self.constant == 1 and not self.offset

    @property
    def si_name(self) -> str:
        """The SI unit of the same dimension."""
        if not self.angle and self.powers in _SI_NAMES:
            return _SI_NAMES[self.powers]
        pairs = [("rad", self.angle), *zip(BASES, self.powers, strict=True)]
        above, below = (
            [f"{name}^{abs(n)}" if abs(n) > 1 else name for name, n in pairs if n * sign > 0]
            for sign in (1, -1)
        )
        return "/".join([" ".join(above) or "1", *below])

    def applied(self, values: Any) -> Any:
        """Return `values` in SI, by decimal arithmetic, so that 3 ps is the same float as 3e-12."""
        if self.is_si:
            return values
        if np.size(values) > _MAX_EXACT_VALUES:
            return self.roughly(values)
        exact = [self._convert_exactly(value) for value in np.ravel(values).tolist()]
        return np.reshape(exact, np.shape(values)) if np.ndim(values) else exact[0]

    def roughly(self, values: Any) -> Any:
        """Return `values` in SI, by floating-point arithmetic. A lazy array stays lazy."""
        if self.is_si:
            return values
        values = values.astype(float)  # SI underflows float32
        # A power of ten is exact in binary only above 1.
        scaled = (
            values / float(1 / self.decimal) if self.decimal < 1 else values * float(self.decimal)
        )
        scaled = scaled + float(self.offset) if self.offset else scaled
        return scaled if self.constant == 1 else scaled * self.constant

    def _convert_exactly(self, value: float) -> float:
        """Return one value in SI, taking it as the decimal number that its repr shows."""
        if not math.isfinite(value):
            return value
        try:
            return float(Fraction(repr(value)) * self.decimal + self.offset) * self.constant
        except OverflowError:
            return math.inf


CELSIUS = Measure(TEMPERATURE, offset=Fraction("273.15"))
FAHRENHEIT = Measure(TEMPERATURE, Fraction(5, 9), offset=Fraction("459.67") * 5 / 9)
_TEMPERATURE_SCALES = {
    **dict.fromkeys(("degree_Celsius", "deg_C", "degC"), CELSIUS),
    **dict.fromkeys(("degree_Fahrenheit", "deg_F", "degF"), FAHRENHEIT),
}


def named_unit(name: str, size: float, bases: Mapping[str, Any]) -> Measure:
    """Return the measure of a unit that is `size` times the product of the SI `bases`.

    `bases` maps each base unit, or "rad", to its exponent.
    """
    bases = {base: float(power) for base, power in bases.items() if power}
    if not bases.keys() <= {*BASES, "rad"} or not all(n.is_integer() for n in bases.values()):
        raise UnitError(f"has the unit {name!r}, which has no one meaning in SI; give an SI unit")
    whole = {base: int(power) for base, power in bases.items()}
    powers = powers_of(**whole)
    angle = whole.get("rad", 0)
    if powers == RATE and not angle and name.endswith(("Hz", "hertz")):
        return Measure(RATE, _short_decimal(size) or Fraction(size), math.tau, 1, has_cycles=True)
    # A plain factor has no name. The shares cover the years of CODATA that libraries hold.
    for table, share in ((_CONSTANTS, 1e-6), (_DERIVED_CONSTANTS, 2e-7)):
        for constant in table.get(powers, ()) if name and size > 0 else ():
            prefix = Fraction(10) ** round(math.log10(size / constant))
            if math.isclose(size, prefix * constant, rel_tol=share):
                return Measure(powers, prefix, constant, angle)
    if decimal := _short_decimal(size):
        return Measure(powers, decimal, angle=angle)
    if angle == 1:
        for seconds in (1, 60):  # a cycle, or one in a minute
            if math.isclose(size * seconds, math.tau, rel_tol=1e-12):
                return Measure(powers, Fraction(1, seconds), math.tau, 1, has_cycles=True)
        size = math.radians(1) if math.isclose(size, math.radians(1), rel_tol=1e-12) else size
    return Measure(powers, constant=size, angle=angle, has_degrees=bool(angle))


def _short_decimal(size: float) -> Fraction | None:
    """Return the decimal of up to 12 digits that `size` is apart from rounding, or else None."""
    text = f"{size:.11e}"
    return Fraction(text) if math.isclose(float(text), size, rel_tol=2e-15) else None


def number(size: float) -> Measure:
    """Return the measure of a plain numerical factor in a unit."""
    return named_unit("", size, {})


def _is_pi(unit: Measure) -> bool:
    """Return True if the unit is the number π, or a multiple of it such as 2π."""
    multiple = unit.constant / math.pi
    is_round = math.isclose(multiple, float(f"{multiple:.6e}"), rel_tol=1e-14)
    return unit.powers == NUMBER and not unit.angle and is_round


def product(factors: Iterable[tuple[Measure, Any]]) -> Measure:
    """Return the product of units, each raised to its power."""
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
        if unit.offset or power != int(power):
            raise UnitError("has a root of a unit, or °C or °F in a product; give an SI unit")
        n = int(power)
        size = math.log10(unit.decimal) + math.log10(unit.constant)
        if abs(n * size) > 120 or abs(math.log10(total.decimal) + math.log10(total.constant)) > 120:
            raise UnitError("has a unit too large or too small for a float; give an SI unit")
        total = Measure(
            tuple(old + n * new for old, new in zip(total.powers, unit.powers, strict=True)),
            total.decimal * unit.decimal**n,
            total.constant * unit.constant**n,
            total.angle + n * unit.angle,
            total.has_cycles or unit.has_cycles,
            total.has_degrees or unit.has_degrees,
        )
    return total


# The units of pint, astropy and unyt.


def _not_proportional(name: object) -> UnitError:
    """Return the error for a unit that is no multiple of an SI unit, such as the decibel."""
    return UnitError(f"has the unit {str(name)!r}, which is logarithmic or offset; give an SI unit")


def _gauss(multiple: float) -> Measure:
    """Return the measure of a `multiple` of the gauss, as 10⁻⁴ T each.

    Pint and unyt give the gauss a Gaussian dimension, which no factor turns into tesla.
    """
    return Measure(FLUX_DENSITY, number(multiple).decimal * Fraction(1, 10_000))


def pint_unit(kind: Any, name: str) -> Measure:
    """Return the measure of a unit's full name, in the pint registry of the class `kind`."""
    if name in _TEMPERATURE_SCALES:
        return _TEMPERATURE_SCALES[name]
    if name.endswith("gauss"):
        return _gauss(float(kind(1, name).to("gauss").magnitude))
    if kind(0, name).to_root_units().magnitude != 0:
        raise _not_proportional(name)
    root = kind(1, name).to_root_units()
    bases = {_PINT_BASES.get(base, base): float(power) for base, power in root.unit_items()}
    if name == "dirac_constant":  # J s/rad, so that eV/ħ is an angular frequency
        bases["rad"] = -1
    return named_unit(name, float(root.magnitude) / 1000 ** bases.get("kg", 0), bases)


def of_pint(quantity: Any) -> Measure:
    """Return the measure of the unit of a pint quantity, from any registry."""
    return product((pint_unit(type(quantity), name), n) for name, n in quantity.unit_items())


def of_astropy(unit: Any) -> Measure:
    """Return the measure of an astropy unit."""
    if hasattr(unit, "function_unit") or not hasattr(unit, "bases"):
        raise _not_proportional(unit)
    factors = [(number(unit.scale), 1)]
    for base, power in zip(unit.bases, unit.powers, strict=True):
        root = base.decompose()
        bases = {part.name: n for part, n in zip(root.bases, root.powers, strict=True)}
        factors.append(
            (_TEMPERATURE_SCALES.get(base.name) or named_unit(base.name, root.scale, bases), power)
        )
    return product(factors)


def of_unyt(unit: Any) -> Measure:
    """Return the measure of a unyt unit."""
    coefficient, symbols = unit.expr.as_coeff_Mul()
    factors = [(number(float(coefficient)), 1.0)]
    for symbol, power in symbols.as_powers_dict().items():
        if not symbol.is_number:
            part = type(unit)(symbol, registry=unit.registry)
            factors.append((_unyt_unit(str(symbol), part), float(power)))
    return product(factors)


def _unyt_unit(name: str, unit: Any) -> Measure:
    """Return the measure of a unyt unit that is a single symbol."""
    if name in _TEMPERATURE_SCALES:
        return _TEMPERATURE_SCALES[name]
    if unit.base_offset:
        raise _not_proportional(name)
    if re.fullmatch(".?G", name):
        gauss = type(unit)("G")
        if unit.same_dimensions_as(gauss):
            return _gauss(unit.base_value / gauss.base_value)
    powers = unit.dimensions.as_powers_dict().items()
    bases = {_UNYT_BASES.get(str(base), str(base)): n for base, n in powers if not base.is_number}
    return named_unit(name, unit.base_value, bases)


# A number and a unit as text.


@cache
def _registry() -> Any:
    """Return a private pint registry, which no user's definitions or contexts change."""
    import pint

    return pint.UnitRegistry()


def _tidied(text: str) -> str:
    """Return the text with single spaces, and with a hyphen for each minus sign."""
    return " ".join(text.replace("−", "-").split())


def split(text: str) -> tuple[float, str] | None:
    """Return the number and the unit in a text such as "3 ps", or None if it lacks either."""
    if len(text) > _MAX_TEXT_LENGTH:
        return None
    text = _tidied(text)
    found = _NUMBER.match(text)
    if not found or found.end() == len(text):
        return None
    unit = text[found.end() :].strip()
    return float(found[0]), "1" + unit if unit.startswith("/") else unit


def _factors(unit: str) -> dict[str, int]:
    """Return pint's full name for each factor in the text of a unit, with its exponent."""
    if len(unit) > _MAX_TEXT_LENGTH:
        raise UnitError(_MALFORMED)
    unit = re.sub(
        "[⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺]+", lambda digits: "^" + digits[0].translate(_FROM_SUPERSCRIPTS), unit
    )
    unit = re.sub(r" ?(\^|\*\*) ?", "^", _tidied(unit).replace("º", "°"))
    unit = re.sub(r"^(?:° ?|deg(?:rees?)?[ _]?)([CF])$", r"deg\1", unit)
    above, *below = (part.strip() for part in unit.split("/"))
    groups = [] if above == "1" or unit == "" else [(_words(above), 1)]
    for part in below:
        is_bracketed = part.startswith("(") and part.endswith(")")
        words = _words(part[1:-1] if is_bracketed else part)
        groups.append((words, -1))
        if len(words) > 1 and not is_bracketed:
            raise UnitError("does not say where its divisor ends; write J/(m K), or V s/m")
    factors: dict[str, int] = {}
    for words, sign in groups:
        for word in words:
            found = _FACTOR.fullmatch(word)
            # In "1.5 e-9 m", the e is no elementary charge.
            if not found or (found["cf"] and found["name"] == "e"):
                raise UnitError(_MALFORMED)
            name = _full_name(found["name"])
            if name in factors:
                raise UnitError(f"names {found['name']!r} twice; name it once, with an exponent")
            factors[name] = sign * int(found["plain"] or found["bracketed"] or found["cf"] or 1)
    return {name: power for name, power in factors.items() if name}


def _words(text: str) -> list[str]:
    """Split a product of units at its spaces and multiplication signs."""
    return re.split(r" ?[*·⋅] ?| ", text.strip())


def _full_name(name: str) -> str:
    """Return pint's full name for a unit's symbol, or raise if that is unknown or ambiguous."""
    if name in _MISLEADING:
        raise UnitError(f"has the unit {name!r}, which is ambiguous; use {_MISLEADING[name]}")
    try:
        return _registry().get_name(_SPELLINGS.get(name, name))
    except (AttributeError, TypeError):  # the bases of pint's errors
        raise UnitError(
            f"has the unknown unit {name!r}; check its spelling and its capitals, as in eV or THz"
        ) from None


@lru_cache(maxsize=256)
def measure_of(unit: str) -> Measure:
    """Return the measure of the unit that a text such as "kV/cm" names."""
    factors = _factors(unit).items()
    return product((pint_unit(_registry().Quantity, name), power) for name, power in factors)


def pint_quantity(values: Any, unit: str) -> Any:
    """Return `values` as a pint quantity, in the unit that the text `unit` names."""
    names = " * ".join(f"{name} ** {power}" for name, power in _factors(unit).items())
    return _registry().Quantity(values, names)
