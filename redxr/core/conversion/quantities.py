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

# The types that cannot carry a unit.
PLAIN = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32, type(None), range})
# What redxr itself writes as `units`. These need no library to be known as SI.
KNOWN_SI_UNITS = frozenset(
    {"1", "m", "s", "kg", "C", "K", "T", "J", "W", "rad", "rad/s", "kg m/s", "V/m", "V s/m"}
)
# An object with one of these attributes is taken for a quantity of some other library.
_UNIT_ATTRIBUTES = ("unit", "units", "dimensionality", "dimensions")
# The length in s of each of NumPy's units of time.
_SECONDS_PER_TICK = {
    "W": Fraction(604_800),
    "D": Fraction(86_400),
    "h": Fraction(3600),
    "m": Fraction(60),
} | {
    name: Fraction(1, 1000**index)
    for index, name in enumerate(("s", "ms", "us", "ns", "ps", "fs", "as"))
}
_MAX_DEPTH = 6  # of lists in lists; no argument has more than three levels

_CYCLES_OR_RADIANS = "could count cycles or radians, which differ by 2π"
_OUTDATED_ADVICE = (
    "If arithmetic has outdated its attribute `units`, correct that or pass its .values"
)


# Taking a value apart into plain numbers and their unit.


class ValueWithUnit(NamedTuple):
    """Numbers and their unit. A unit that came as text is parsed only when that is needed."""

    values: Any
    unit: Measure | str
    is_label: bool = False  # from a `units` attribute, which arithmetic does not update

    @property
    def measure(self) -> Measure:
        """The unit, parsed."""
        return parsing.measure_of(self.unit) if isinstance(self.unit, str) else self.unit

    @property
    def is_known_si(self) -> bool:
        """True if the unit is one of the SI units that redxr itself writes."""
        return isinstance(self.unit, str) and self.unit in KNOWN_SI_UNITS

    @property
    def si_name(self) -> str:
        """The SI unit of the same dimension."""
        return str(self.unit) if self.is_known_si else self.measure.si_name


def is_a(value: Any, module: str, *kinds: str) -> bool:
    """Return True if `value` is of one of these classes of `module`, without importing that."""
    library = sys.modules.get(module)
    return any(isinstance(value, getattr(library, kind, ())) for kind in kinds)


def _split_quantity(value: Any) -> ValueWithUnit | None:
    """Return the numbers and the unit of a library's quantity or a time difference, or None.

    A lazy array stays lazy.
    """
    if is_a(value, "pint", "Quantity") or hasattr(type(value), "unit_items"):
        return ValueWithUnit(value.magnitude, parsing.of_pint(value))
    if is_a(value, "astropy.units", "Quantity"):
        return ValueWithUnit(value.value, parsing.of_astropy(value.unit))
    if is_a(value, "astropy.table", "Column") and value.unit is not None:
        return _split_quantity(value.quantity)
    if is_a(value, "astropy.time", "TimeDelta"):
        return _split_quantity(value.to("s"))
    if is_a(value, "unyt", "unyt_array"):
        return ValueWithUnit(value.value, parsing.of_unyt(value.units))
    if is_a(value, "pandas", "Timedelta"):
        return _split_timedelta(np.asarray(value.to_timedelta64()))
    if isinstance(value, datetime.timedelta):
        return ValueWithUnit(value.total_seconds(), "s")
    if getattr(getattr(value, "dtype", None), "kind", None) == "m":
        return _split_timedelta(np.asarray(value))
    return None


def _split_timedelta(array: np.ndarray) -> ValueWithUnit:
    """Return NumPy's time differences as counts of ticks, with the length of a tick as unit."""
    name, count = np.datetime_data(array.dtype)
    if name not in _SECONDS_PER_TICK:
        raise UnitError("is a time difference without a fixed length; give one in seconds")
    ticks = np.where(np.isnat(array), np.nan, array.astype(np.int64))
    return ValueWithUnit(ticks, Measure(TIME, _SECONDS_PER_TICK[name] * count))


def split_unit(value: Any) -> ValueWithUnit | None:
    """Return the numbers and the unit of one value or array, or None if it has no unit.

    A list has none, even if its items do.
    """
    if isinstance(value, str):
        parts = parsing.split(value)
        return ValueWithUnit(*parts) if parts else None
    is_labelled = is_a(value, "xarray", "DataArray", "Variable")
    inner = value.data if is_labelled else value
    if found := _split_quantity(inner):
        return found
    if type(inner) is np.ndarray and not inner.ndim and inner.dtype.kind in "OU":
        return split_unit(inner.item())
    attributes = getattr(value, "attrs", None)
    unit = label_in(attributes) if isinstance(attributes, Mapping) else ""
    if unit:
        return ValueWithUnit(np.asarray(inner), unit, is_label=True)
    if is_a(inner, "pandas", "Series", "Index", "DataFrame"):  # its labels pose as attributes
        inner = getattr(inner, "dtype", None) if inner.ndim == 1 else None
        inner = None if isinstance(inner, np.dtype) else inner
    elif is_a(inner, "astropy.table", "Column"):
        return None
    if any(getattr(inner, attribute, None) is not None for attribute in _UNIT_ATTRIBUTES):
        kind = f"{type(inner).__module__.partition('.')[0]}.{type(inner).__name__}"
        raise UnitError(
            f"is a {kind}, whose unit redxr cannot read; give a number in SI, text such as "
            '"3 ps", or a quantity of pint, astropy or unyt'
        )
    return None


def label_in(attributes: Mapping[Any, Any]) -> str:
    """Return the attribute `units` as text, or "" if there is none."""
    unit = attributes.get("units", attributes.get("unit"))
    if unit is None:
        return ""
    return unit.decode() if isinstance(unit, bytes) else str(unit).strip()


def _items_of(value: Any) -> Sequence[Any] | None:
    """Return the items of a list, or of an array of objects or texts, if any may carry a unit."""
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range):
        return None if PLAIN.issuperset(map(type, value)) else value
    if getattr(getattr(value, "dtype", None), "kind", "f") in "OUT" and np.ndim(value):
        return np.asarray(value).tolist()
    return None


# Converting one quantity to the unit that an argument wants.


def converted(values: Any, given: Measure, unit: str | None, *, is_width: bool = False) -> Any:
    """Return `values`, which are in `given`, in `unit`; if that is None, in their SI unit."""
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
    """Return the measure of `unit`, and raise unless a factor alone turns `given` into it."""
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
    """Return the error for a quantity in `given` where `unit`, of another dimension, is wanted."""
    wanted = {
        "": "a pure number, or percent",
        "1": "a pure number, or percent",
        "rad/s": "rad/s, Hz, an energy ħω or light's wavelength",
        "K": "K, degC or an energy kT",
    }.get(unit, f"{unit}, or a unit that converts to it")
    hint = ""
    if unit == "kg" and given.powers == ENERGY:
        hint += " (write a rest energy as keV/c^2)"
    if measure_of(unit).powers == TEMPERATURE and given.si_name == "C":
        hint += " (write degC)"
    dimension = "no dimension" if given.si_name == "1" else f"the dimension of {given.si_name}"
    return UnitError(f"has {dimension}; give {wanted}{hint}")


def is_length(given: Measure) -> bool:
    """Return True if the unit is a length, which an angular frequency takes for a wavelength."""
    return given.powers == LENGTH and not given.angle


def _angular_frequency(si: Any, given: Measure, is_width: bool) -> Any:
    """Return ω in rad/s, from the SI value of a frequency, wavenumber, energy or wavelength."""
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


# Converting every quantity in a user's value, of any shape.


def plain(name: str, value: Any, unit: str | None, is_width: bool, depth: int = 0) -> Any:
    """Return `value` with each quantity as plain numbers in `unit`, and all else unchanged."""
    if type(value) in PLAIN:
        return value
    found = split_unit(value)
    if found is None:
        items = _items_of(value)
        if items is None:
            return value
        if depth > _MAX_DEPTH:
            raise UnitError("is nested too deeply; give numbers, or an array of them")
        return [plain(name, item, unit, is_width, depth + 1) for item in items]
    numbers = np.asarray(found.values)
    if numbers.dtype.kind == "O":  # fractions, or pint's decimals
        numbers = _floats(numbers)
    if numbers.dtype.kind not in "iuf" or np.any(getattr(found.values, "mask", False)):
        raise UnitError("holds masked values, or no real numbers; give real ones")
    if found.unit == ("1" if unit == "" else unit):  # perhaps a user's, which no library knows
        return numbers
    if found.is_known_si and (
        unit is None or (found.is_label and _is_outdated(name, value, found, unit))
    ):
        return numbers
    return converted(numbers, found.measure, unit, is_width=is_width)


def _floats(objects: np.ndarray) -> np.ndarray:
    """Return an array of objects as floats, or unchanged if they are no real numbers."""
    try:
        return objects.astype(float)
    except (TypeError, ValueError):
        return objects


def _is_outdated(name: str, value: Any, found: ValueWithUnit, unit: str) -> bool:
    """Return True, with a warning, if a run's array has an SI label that does not fit `unit`.

    Arithmetic leaves such labels: `energy / k` still says J, but is no kT. Raise UnitError if the
    label does not fit and the array is not from a run.
    """
    try:
        require_fit(found.measure, unit)
    except UnitError:
        said = f"says that it is in {found.unit}, and {unit or 'a pure number'} is wanted"
        if "seed" not in getattr(value, "coords", ()):
            raise UnitError(f"{said}; give that. {_OUTDATED_ADVICE}") from None
        warn(
            f"{name} {said}; it comes from a run, so its numbers are taken as SI. "
            f"{_OUTDATED_ADVICE}"
        )
        return True
    return False


def quantities_in(value: Any, depth: int = 0) -> Iterator[ValueWithUnit]:
    """Yield each part of `value` that carries a unit."""
    if type(value) in PLAIN or depth > _MAX_DEPTH:
        return
    if found := split_unit(value):
        yield found
    else:
        for item in _items_of(value) or ():
            yield from quantities_in(item, depth + 1)


def has_wavelength(value: Any) -> bool:
    """Return True if any part of a value that `in_si` has taken as rad/s was a wavelength."""
    parts = (part for part in quantities_in(value) if part.unit != "rad/s")
    return any(is_length(part.measure) for part in parts)
