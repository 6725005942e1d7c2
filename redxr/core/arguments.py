"""Checks of users' arguments. Each error names the argument, the value and the remedy."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from redxr.core.conversion.labels import Dims, LabelError, arranged, x_and_p
from redxr.core.conversion.parsing import UnitError
from redxr.core.conversion.quantities import PLAIN, plain, quantities_in


def shown(value: Any) -> str:
    """Return a repr of `value` that is short enough for a message."""
    is_number = isinstance(value, np.generic) and value.dtype.kind not in "mM"
    if hasattr(value, "ndim") and hasattr(value, "attrs") and "units" in value.attrs:
        return f"<{shown(np.asarray(value).tolist())} {value.attrs['units']}>"
    return reprlib.repr(value.item() if is_number else value)


def in_si(name: str, value: Any, unit: str | None, *, is_width: bool = False) -> Any:
    """Return `value` with all that carries a unit turned into plain numbers in `unit`.

    Every validator of numbers calls this, so an argument only has to name its unit.

    Parameters
    ----------
    name : str
        The argument's name, for messages.
    value
        Text such as "3 ps", a quantity of pint, astropy or unyt, a time difference, an array with
        a `units` attribute, or lists of those. Anything else is returned as it is.
    unit : str or None
        Such as "kg m/s"; "" for a pure number; None for the SI unit of whatever `value` is.
        "rad/s" also takes hertz, energies and wavelengths, and "K" also takes energies.
    is_width : bool
        The value is a difference of frequencies, and so cannot be a wavelength.
    """
    if type(value) in PLAIN or (type(value) is np.ndarray and value.dtype.kind in "iuf"):
        return value
    try:
        return plain(name, value, unit, is_width)
    except UnitError as error:
        raise UnitError(f"{name}={shown(value)} {error}") from None


def si_unit_of(name: str, value: Any) -> str | None:
    """Return the SI unit of the first quantity in `value`, or None if it has no quantity."""
    try:
        return next((part.si_name for part in quantities_in(value)), None)
    except UnitError as error:
        raise UnitError(f"{name}={shown(value)} {error}") from None


def _scalar(value: Any) -> Any:
    """Return the item of a NumPy scalar or a 0-d array or DataArray, and other values unchanged."""
    if getattr(value, "ndim", None) != 0:
        return value
    array = np.asarray(value)
    if array.dtype.kind in "mM":
        return value  # a date's item may be an int
    return array.item()


def finite(name: str, value: Any, unit: str | None = "") -> float:
    """Return `value` as a finite float in `unit`, which is as for `in_si`."""
    given = value
    value = _scalar(in_si(name, value, unit))
    wanted = f"a finite number in {unit}" if unit and unit != "1" else "a finite number"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        if isinstance(value, str) and unit and unit != "1":
            wanted += f', or a number and its unit, as "1.5 {unit}"'
        raise TypeError(f"{name}={shown(given)} is a {type(value).__name__}; give {wanted}")
    if not math.isfinite(value):
        raise ValueError(f"{name}={shown(given)} is not finite; give {wanted}")
    return float(value)


def positive(name: str, value: Any, unit: str | None = "", *, or_zero: bool = False) -> float:
    """Return `value` as a finite float in `unit` that is above zero, or zero if `or_zero`."""
    number = finite(name, value, unit)
    if number < 0 or (number == 0 and not or_zero):
        bound = "0 or more" if or_zero else "above 0"
        units = f" (in {unit})" if unit and unit != "1" else ""
        raise ValueError(f"{name}={shown(value)} is out of range; give a value {bound}{units}")
    return number


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`; 2e5 is whole, and 2.5 is not."""
    value = _scalar(in_si(name, value, ""))
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {int(most):,}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = type(value).__name__
        raise TypeError(f"{name}={shown(value)} is a {kind}; give a whole number {bounds}")
    number: Any = value
    if number > most:
        raise ValueError(f"{name}={shown(value)} is past the limit; give a whole number {bounds}")
    if not (isinstance(number, int) or float(number).is_integer()) or not least <= number <= most:
        raise ValueError(f"{name}={shown(value)} will not do; give a whole number {bounds}")
    return int(number)


def flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, and raise TypeError unless it is True or False."""
    value = _scalar(value)
    if not isinstance(value, bool):
        raise TypeError(f"{name}={shown(value)} is a {type(value).__name__}; give True or False")
    return value


def suggestion(word: object, options: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the closest option, and all of them."""
    options = list(options)
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    listed = ", ".join(options)
    if close:
        return f"did you mean {close[0]!r}? Choose from {listed}"
    return f"choose from {listed}"


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return `value` if it is one of `options`, and raise ValueError otherwise."""
    value = _scalar(value)
    options = list(options)
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name}={shown(value)} is unknown; {suggestion(value, options)}")
    return value


def finite_array(name: str, value: Any, unit: str | None, dims: Dims = "list") -> np.ndarray:
    """Return `value` as a new float array in `unit`, without NaN or infinity.

    Every array that a user gives passes through here, so this is where labels are read.

    Parameters
    ----------
    name, value, unit
        As for `in_si`.
    dims : mapping, "list" or "any"
        What the dimensions of a DataArray, Series or DataFrame must be. A mapping such as
        ``{"particle": ids, "axis": ("x", "y")}`` gives them in order, each with its labels, or with
        None if any will do. The values are put in that order, and a missing dimension has length 1.
        "list" takes one dimension, in its own order, but refuses ``particle`` and ``axis``. "any"
        is for values that each stand alone, or whose order is checked afterwards.
    """
    if isinstance(value, np.ndarray) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; leave those rows out, or fill them in")
    numbers = in_si(name, value, unit)
    units = f" in {unit}" if unit else ""
    try:
        array = np.asarray(numbers)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name}={shown(value)} is not an array of numbers; give floats{units}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name}={shown(value)} holds NaN or infinity; give finite ones{units}")
    try:
        return arranged(value, array.astype(float), dims)
    except LabelError as error:
        raise ValueError(f"{name} {error}") from None


def pair_of_x_and_p(name: str, value: Any) -> Any:
    """Split a labelled array into its parts for x and p. Anything else is returned as it is."""
    try:
        return x_and_p(value)
    except LabelError as error:
        raise ValueError(f"{name} {error}") from None
