"""From whatever carries a unit to plain numbers in the unit that an argument wants."""

import datetime
import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from redxr.core.conversion import parsing
from redxr.core.conversion.parsing import (
    ENERGY,
    LENGTH,
    NUMBER,
    RATE,
    TEMPERATURE,
    TIME,
    WAVENUMBER,
    Measure,
    UnitError,
    measure_of,
)
from redxr.core.errors import warn
from redxr.core.units import BOLTZMANN, HBAR, LIGHT_SPEED

# The things that carry a unit, taken apart into plain numbers and that unit.

PLAIN = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, type(None), range})
# What redxr itself writes as `units`. These need no library to be known as SI.
OWN_UNITS = frozenset(
    {"1", "m", "s", "kg", "C", "K", "T", "J", "W", "rad", "rad/s", "kg m/s", "V/m", "V s/m"}
)
_SIGNS = ("unit", "units", "dimensionality", "dimensions")  # of a quantity from any other library
_TICKS = {"W": Fraction(604_800), "D": Fraction(86_400), "h": Fraction(3600), "m": Fraction(60)} | {
    name: Fraction(1, 1000**index)
    for index, name in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}


class Carried(NamedTuple):
    """Numbers and their unit, which is text until it has to be understood."""

    values: Any
    unit: Measure | str
    is_label: bool = False  # from a `units` attribute, which arithmetic does not update

    @property
    def measure(self) -> Measure:
        """The unit, understood."""
        return parsing.measure_of(self.unit) if isinstance(self.unit, str) else self.unit

    @property
    def is_own(self) -> bool:
        """Whether the unit is written as redxr writes it."""
        return isinstance(self.unit, str) and self.unit in OWN_UNITS

    @property
    def si_name(self) -> str:
        """The SI unit of the same dimension."""
        return str(self.unit) if self.is_own else self.measure.si_name


def is_a(value: Any, module: str, *kinds: str) -> bool:
    """`isinstance`, without importing a library that the user has not."""
    library = sys.modules.get(module)
    return any(isinstance(value, getattr(library, kind, ())) for kind in kinds)


def quantity_in(value: Any) -> Carried | None:
    """The parts of a library's quantity or of a time difference. A lazy array stays lazy."""
    if is_a(value, "pint", "Quantity") or hasattr(type(value), "unit_items"):
        return Carried(value.magnitude, parsing.of_pint(value))
    if is_a(value, "astropy.units", "Quantity"):
        return Carried(value.value, parsing.of_astropy(value.unit))
    if is_a(value, "astropy.table", "Column") and value.unit is not None:
        return quantity_in(value.quantity)
    if is_a(value, "astropy.time", "TimeDelta"):
        return quantity_in(value.to("s"))
    if is_a(value, "unyt", "unyt_array"):
        return Carried(value.value, parsing.of_unyt(value.units))
    if is_a(value, "pandas", "Timedelta"):
        return _ticks(np.asarray(value.to_timedelta64()))
    if isinstance(value, datetime.timedelta):
        return Carried(value.total_seconds(), "s")
    if getattr(getattr(value, "dtype", None), "kind", None) == "m":
        return _ticks(np.asarray(value))
    return None


def _ticks(array: np.ndarray) -> Carried:
    name, count = np.datetime_data(array.dtype)
    if name not in _TICKS:
        raise UnitError("is a time difference without a fixed length; give one in seconds")
    ticks = np.where(np.isnat(array), np.nan, array.astype(np.int64))
    return Carried(ticks, Measure(TIME, _TICKS[name] * count))


def carried_by(value: Any) -> Carried | None:
    """The parts of one value or array; None if it has no unit of its own, as a list has not."""
    if isinstance(value, str):
        parts = parsing.split(value)
        return Carried(*parts) if parts else None
    is_labelled = is_a(value, "xarray", "DataArray", "Variable")
    inner = value.data if is_labelled else value
    if found := quantity_in(inner):
        return found
    if type(inner) is np.ndarray and not inner.ndim and inner.dtype.kind in "OU":
        return carried_by(inner.item())
    attributes = getattr(value, "attrs", None)
    if isinstance(attributes, Mapping) and (unit := label_in(attributes)):
        return Carried(np.asarray(inner), unit, is_label=True)
    if is_a(inner, "pandas", "Series", "Index", "DataFrame"):  # its labels pose as attributes
        inner = getattr(inner, "dtype", None) if inner.ndim == 1 else None
        inner = None if isinstance(inner, np.dtype) else inner
    elif is_a(inner, "astropy.table", "Column"):
        return None
    if any(getattr(inner, sign, None) is not None for sign in _SIGNS):
        kind = f"{type(inner).__module__.partition('.')[0]}.{type(inner).__name__}"
        raise UnitError(
            f"is a {kind}, whose unit redxr cannot read; give a number in SI, text such as "
            '"3 ps", or a quantity of pint, astropy or unyt'
        )
    return None


def label_in(attributes: Mapping[Any, Any]) -> str:
    """The `units` attribute as text; empty if there is none."""
    unit = attributes.get("units", attributes.get("unit"))
    return unit.decode() if isinstance(unit, bytes) else "" if unit is None else str(unit).strip()


def items_of(value: Any) -> Sequence[Any] | None:
    """The items of a list, or of an array of objects or texts, if any may carry a unit."""
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range):
        return None if PLAIN.issuperset(map(type, value)) else value
    if getattr(getattr(value, "dtype", None), "kind", "f") in "OUT" and np.ndim(value):
        return np.asarray(value).tolist()
    return None


# What a quantity means for an argument that wants a certain unit.

_CYCLES_OR_RADIANS = "could count cycles or radians, which differ by 2π"


def converted(values: Any, given: Measure, unit: str | None, *, is_width: bool = False) -> Any:
    """`values` in `unit`, or in the SI unit of their own dimension if that is None."""
    if unit is None:
        if given.has_cycles:
            raise UnitError(
                "counts cycles, and it is not known whether they or radians are wanted; give "
                "rad/s or rad for an angular quantity, and 1/s or a plain number otherwise"
            )
        return given.applied(values)
    if unit == "rad/s":
        return _angular_frequency(given.applied(values), given, is_width)
    if unit == "K" and given.powers == ENERGY and not given.angle:
        return given.applied(values) / BOLTZMANN
    wanted = require_fit(given, unit)
    if wanted.is_si:
        return given.applied(values)
    return (given.applied(values) / wanted.constant - float(wanted.offset)) / float(wanted.decimal)


def require_fit(given: Measure, unit: str) -> Measure:
    """The measure of `unit`, if a factor alone turns `given` into it."""
    wanted = measure_of(unit)
    is_angle_for_number = wanted.powers == NUMBER and given.angle not in (0, wanted.angle)
    if given.powers != wanted.powers or is_angle_for_number:
        raise _mismatch(given, unit)
    # Radians may come and go, as in a momentum m·ω·x. Cycles and degrees may not.
    if given.angle != wanted.angle and (given.has_cycles or given.has_degrees or wanted.has_cycles):
        raise UnitError(
            f"has hertz or an angle in its unit, so it {_CYCLES_OR_RADIANS}; give {unit}"
        )
    return wanted


def _mismatch(given: Measure, unit: str) -> UnitError:
    wanted = {
        "": "a pure number, or percent",
        "1": "a pure number, or percent",
        "rad/s": "rad/s, Hz, an energy ħω or light's wavelength",
        "K": "K, degC or an energy kT",
    }.get(unit, f"{unit}, or a unit that converts to it")
    hint = " (write a rest energy as keV/c^2)" * (unit == "kg" and given.powers == ENERGY)
    hint += " (write degC)" * (measure_of(unit).powers == TEMPERATURE and given.si_name == "C")
    own = "no dimension" if given.si_name == "1" else f"the dimension of {given.si_name}"
    return UnitError(f"has {own}; give {wanted}{hint}")


def is_length(given: Measure) -> bool:
    """Whether an angular frequency takes it for a wavelength."""
    return given.powers == LENGTH and not given.angle


def _angular_frequency(si: Any, given: Measure, is_width: bool) -> Any:
    if given.powers == RATE:
        if given.angle != 1:
            raise UnitError(f"{_CYCLES_OR_RADIANS}; give Hz for cycles, or rad/s")
        return si
    if given.powers == WAVENUMBER:
        if given.angle != 1:
            raise UnitError(
                f"{_CYCLES_OR_RADIANS}; give cycle/cm for a spectroscopic wavenumber, or rad/m"
            )
        return si * LIGHT_SPEED
    if given.powers == ENERGY and not given.has_cycles and not given.has_degrees:
        return si / HBAR
    if not is_length(given):
        raise _mismatch(given, "rad/s")
    if is_width:
        raise UnitError("is a width, which a wavelength does not fix; give rad/s, Hz or eV")
    if not np.all((np.asarray(si) > 0) & np.isfinite(si)):
        raise UnitError("is no wavelength; give a finite one above 0")
    return math.tau * LIGHT_SPEED / si


# A user's value, of any shape, with every quantity in it converted.

_DEEPEST = 6  # lists in lists; no argument has more than three levels
_STALE = "If arithmetic has outdated its attribute `units`, correct that or pass its .values"


def plain(name: str, value: Any, unit: str | None, is_width: bool, depth: int = 0) -> Any:
    """`value` with plain numbers for its quantities. All else is left for the caller to judge."""
    if type(value) in PLAIN:
        return value
    if (found := carried_by(value)) is None:
        if (items := items_of(value)) is None:
            return value
        if depth > _DEEPEST:
            raise UnitError("is nested too deeply; give numbers, or an array of them")
        return [plain(name, item, unit, is_width, depth + 1) for item in items]
    numbers = np.asarray(found.values)
    if numbers.dtype.kind == "O":  # fractions, or pint's decimals
        numbers = _floats(numbers)
    if numbers.dtype.kind not in "iuf" or np.any(getattr(found.values, "mask", False)):
        raise UnitError("holds masked values, or no real numbers; give real ones")
    if found.unit == ("1" if unit == "" else unit):  # perhaps a user's, which no library knows
        return numbers
    if found.is_own and (
        unit is None or (found.is_label and _is_outdated(name, value, found, unit))
    ):
        return numbers
    return converted(numbers, found.measure, unit, is_width=is_width)


def _floats(objects: np.ndarray) -> np.ndarray:
    try:
        return objects.astype(float)
    except (TypeError, ValueError):
        return objects


def _is_outdated(name: str, value: Any, found: Carried, unit: str) -> bool:
    """Whether an SI label is left from arithmetic: `energy / k` still says J, but is no kT."""
    try:
        require_fit(found.measure, unit)
    except UnitError:
        said = f"says that it is in {found.unit}, and {unit or 'a pure number'} is wanted"
        if "seed" not in getattr(value, "coords", ()):
            raise UnitError(f"{said}; give that. {_STALE}") from None
        warn(f"{name} {said}; it comes from a run, so its numbers are taken as SI. {_STALE}")
        return True
    return False


def quantities_in(value: Any, depth: int = 0) -> Iterator[Carried]:
    """Each part of `value` that carries a unit."""
    if type(value) in PLAIN or depth > _DEEPEST:
        return
    if found := carried_by(value):
        yield found
    else:
        for item in items_of(value) or ():
            yield from quantities_in(item, depth + 1)


def has_wavelength(value: Any) -> bool:
    """Whether any part of a value that `in_si` has taken as rad/s was a wavelength."""
    parts = (part for part in quantities_in(value) if part.unit != "rad/s")
    return any(is_length(part.measure) for part in parts)
