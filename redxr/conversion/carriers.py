"""The things that carry a unit, taken apart into plain numbers and that unit."""

import datetime
import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from redxr.conversion import libraries, text
from redxr.conversion.measure import TIME, Measure, UnitError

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
        return text.measure_of(self.unit) if isinstance(self.unit, str) else self.unit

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
        return Carried(value.magnitude, libraries.of_pint(value))
    if is_a(value, "astropy.units", "Quantity"):
        return Carried(value.value, libraries.of_astropy(value.unit))
    if is_a(value, "astropy.table", "Column") and value.unit is not None:
        return quantity_in(value.quantity)
    if is_a(value, "astropy.time", "TimeDelta"):
        return quantity_in(value.to("s"))
    if is_a(value, "unyt", "unyt_array"):
        return Carried(value.value, libraries.of_unyt(value.units))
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
        parts = text.split(value)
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
