"""The columns of a table as a reader sees them: each rounded to its error, with its unit.

A column's error, unit and comments are read from the cells and the headings, so that they survive
whatever pandas does to the table. Where one is missing, the rest is shown without it.

An error is shown apart from its value unless the table knows that the two belong together. For that
it records the values and errors that it was given. Selecting, sorting, reshaping, and scaling a
value and its error alike keep each row's relative error. Any other arithmetic makes one that is not
in the record, however pandas went about it. A table can list its numbers, as they are computed, and
they may be a user's; a lazy result needs check digits instead.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable
from decimal import Context, Decimal
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from redxr.core.conversion.display import Unit

# The columns of the long layout that hold the results. All others label the rows.
RESULT_COLUMNS = ("quantity", "value", "error", "unit", "comment")
ERRORS_APART = "errors_apart"  # in attrs: the numbers have been rounded, and are shown as they are
_GRIDS = ("x", "y", "p", "angle", "position")  # coordinates that are evenly spaced
_HEADING = re.compile(r"(.+?) \((.*)\)")

DIGITS = 5  # the significant digits of a value that has no error
MOST_DIGITS = 15  # the significant digits that a double holds
PLAIN_POWERS = range(-3, 5)  # the powers of ten that are written out
_LARGEST_COUNT = 1e9  # a whole number below this is written in full
_NOISE = 1e-9  # a label below this share of the labels' spacing is round-off, and shown as 0
_EXACT = Context(prec=800)  # whatever the caller's context is; enough for any double

_FROM_SUPERSCRIPT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SI_NAMES = {"kg", "m", "s", "K", "J", "W", "V", "T", "C", "N", "rad"}
_TOKEN = re.compile(r"\^-?\d{1,3}|[()/]|[^\s()/^]+")

# Each item is value + 1j * error. It is a plain array, so that a pickled table needs no more of
# redxr than its own class. Tables share it, so it is never changed in place.
KnownErrors = np.ndarray
_TOLERANCE = 1e-13  # of a relative error; allows for the rounding in changes of unit


# Products and quotients of units as text, whether or not any library knows their names.


def factors_of(unit: str) -> dict[str, int]:
    """Return the exponent of each name in a unit such as "1/(m kg m/s)" or "(V/m)² s/rad"."""
    plain = re.sub(
        "⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: "^" + match[0].translate(_FROM_SUPERSCRIPT), unit
    )
    found = _parse_product(_TOKEN.findall(plain[:200])[::-1])
    return {name: power for name, power in found.items() if power and name != "1"}


def _parse_product(tokens: list[str]) -> Counter[str]:
    """Pop `tokens` up to a closing bracket, and return the exponent of each name among them."""
    total = Counter[str]()
    sign = 1
    while tokens:
        token = tokens.pop()
        if token == ")":
            break
        if token == "/":
            sign = -1
            continue
        factor = _parse_product(tokens) if token == "(" else {token: 1}
        power = int(tokens.pop()[1:]) if tokens and tokens[-1].startswith("^") else 1
        total.update({name: sign * power * exponent for name, exponent in factor.items()})
    return total


def is_si(unit: str) -> bool:
    """Return True if `unit` is made of SI units without any prefix."""
    return factors_of(unit).keys() <= _SI_NAMES


def unbracketed(symbol: str) -> str:
    """Return `symbol` without any brackets around the whole of it."""
    return symbol[1:-1] if re.fullmatch(r"\([^()]*\)", symbol) else symbol


def _as_divisor(symbol: str) -> str:
    """Return `symbol` as a divisor: in brackets if it is a product or a quotient."""
    symbol = unbracketed(symbol)
    return f"({symbol})" if " " in symbol or "/" in symbol else symbol


def unit_power(unit: Unit, power: int) -> Unit:
    """Return `unit` raised to `power`."""
    return unit._replace(symbol=unbracketed(unit.symbol)) ** power


def unit_quotient(numerator: Unit, denominators: list[Unit]) -> Unit:
    """Return one unit divided by the product of others."""
    size = numerator.size
    for unit in denominators:
        size = size / unit.size
    names = [_as_divisor(unit.symbol) for unit in denominators if unit.symbol]
    if not names:
        return Unit(size, numerator.symbol)
    divisor = names[0] if len(names) == 1 else f"({' '.join(names)})"
    return Unit(size, f"{numerator.symbol or 1}/{divisor}")


# Numbers for reading: each is rounded to its error, in decimal arithmetic.


class Rounded(NamedTuple):
    """A finite value and its error, with only the digits that are to be shown."""

    value: Decimal
    error: Decimal | None = None

    @property
    def magnitude(self) -> int | None:
        """The power of ten of the leading digit, or None for a zero without an error."""
        return max((part.adjusted() for part in self if part), default=None)

    @property
    def power(self) -> int:
        """The power of ten that is split off when the number is written alone."""
        power = self.magnitude or 0
        is_count = self.error is None and self.value.as_tuple().exponent == 0 and power < 9
        return 0 if power in PLAIN_POWERS or is_count else power

    def digits(self, power: int) -> list[str]:
        """Return the value and any error as text, in units of 10 to this `power`."""
        parts = [part.scaleb(-power, _EXACT) for part in self if part is not None]
        if self.error is None and power:
            parts = [parts[0].normalize(_EXACT)]
        return [f"{part if part else part.copy_abs():f}" for part in parts]


def rounded(value: float, error: float = math.nan, digits: int = DIGITS) -> Rounded:
    """Round a finite `value` to the second digit of its error, or without one to `digits`."""
    value, error = float(value), float(error)
    if not 0 < error < math.inf:
        if value.is_integer() and abs(value) < _LARGEST_COUNT:
            return Rounded(Decimal(int(value)))
        return Rounded(Decimal(f"{value:.{digits - 1}e}").normalize(_EXACT))
    exact = Decimal(repr(value))
    # An error below the value's own rounding is shown as that rounding.
    least = abs(value) * 10.0 ** (1 - MOST_DIGITS)
    rounded_error = Decimal(f"{max(error, least):.1e}")
    return Rounded(exact.quantize(rounded_error, context=_EXACT), rounded_error)


def with_error(value: float, error: float = math.nan, digits: int = DIGITS) -> str:
    """Return a value and its error as text, both rounded to the second digit of the error.

    >>> with_error(7.6081e-9, 1.23e-10), with_error(0.5, 0.0996), with_error(1e16)
    ('(7.61 ± 0.12)e-9', '0.50 ± 0.10', '1e16')
    """
    if not math.isfinite(value):
        return str(float(value))
    number = rounded(value, error, digits)
    power = number.power
    text = " ± ".join(number.digits(power))
    if not power:
        return text
    return f"({text})e{power}" if number.error else f"{text}e{power}"


def without_noise(labels: np.ndarray, *, is_grid: bool) -> np.ndarray:
    """Return `labels` with 0 in place of any that differs from 0 only by round-off.

    That happens in the middle of even steps, so the labels must have both signs. A grid need not,
    as a selection may have left out one side.
    """
    distinct = np.unique(labels[np.isfinite(labels)])
    if distinct.size < 2 or not (is_grid or distinct[0] < 0 < distinct[-1]):
        return labels
    return np.where(abs(labels) < _NOISE * np.diff(distinct).min(), 0.0, labels)


def digits_for(labels: np.ndarray) -> int:
    """Return how many significant digits tell neighbouring `labels` apart."""
    distinct = np.unique(labels[np.isfinite(labels)])
    if distinct.size < 2:
        return DIGITS
    gaps = np.diff(distinct)
    needed = np.log10(np.maximum(abs(distinct[1:]), abs(distinct[:-1])) / gaps).max()
    return int(np.clip(math.ceil(needed) + 1, DIGITS, MOST_DIGITS))


# The record of known errors.


def known_errors(pairs: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> KnownErrors:
    """Return the record of these arrays of values and errors. No true error is negative."""
    values, errors = _with_errors(*np.concatenate([np.empty((2, 0)), *pairs], axis=1))
    return (values + 1j * errors)[errors > 0]


def union(records: Iterable[KnownErrors]) -> KnownErrors:
    """Return one record of all the values and errors in these `records`."""
    different = {id(record): record for record in records}  # the groups of a table share one
    return np.unique(np.concatenate([known_errors(), *different.values()]))


def are_known(values: np.ndarray, errors: np.ndarray, known: KnownErrors) -> bool:
    """Return True if every value and its error are a `known` pair, or a multiple of one."""
    values, errors = _with_errors(values, errors)
    with np.errstate(all="ignore"):
        known_ratios, ratios = np.sort(known.imag / abs(known.real)), errors / abs(values)
    first = np.searchsorted(known_ratios, ratios * (1 - _TOLERANCE), "left")
    last = np.searchsorted(known_ratios, ratios * (1 + _TOLERANCE), "right")
    # All zeros have the same relative error, but a new one keeps the error of another value.
    is_zero = known.real == 0
    of_other_values = np.setdiff1d(known.imag[~is_zero], known.imag[is_zero])
    return bool((first < last).all()) and not np.isin(errors[values == 0], of_other_values).any()


def _with_errors(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and errors that would be printed with ±."""
    is_shown = np.isfinite(values) & np.isfinite(errors) & (errors != 0)
    return values[is_shown], errors[is_shown]


# Columns, read from the cells and the headings.


class Column(NamedTuple):
    """One column as it is shown. Its arrays have one item for each row."""

    name: str
    unit: str
    cells: pd.Series
    errors: np.ndarray
    comments: list[str]
    has_outdated_errors: bool  # which are then a column of their own

    @property
    def is_numeric(self) -> bool:
        """True if the cells are floats, which are rounded; others are shown as they are."""
        return self.cells.dtype.kind == "f"

    @property
    def numbers(self) -> np.ndarray:
        """The cells as doubles."""
        return _doubles(self.cells)

    @property
    def label_numbers(self) -> np.ndarray:
        """The `numbers` without round-off at 0, for a column that labels the rows."""
        is_grid = self.name.endswith("_bin") or self.name in _GRIDS
        return without_noise(self.numbers, is_grid=is_grid)


def heading(name: Any, unit: str) -> str:
    """Return a column's heading, such as "time (fs)"."""
    return str(name) if unit in ("", "1") else f"{name} ({unbracketed(unit)})"


def swept_name(name: str) -> str:
    """Return the name for the column of a swept parameter whose plain name is taken."""
    return f"swept_{name}"


def shared_unit(frame: pd.DataFrame, name: Any) -> str | None:
    """Return the unit of the column `name` if its column of units gives only one, else None."""
    if f"{name}_unit" not in frame:
        return None
    units = frame[f"{name}_unit"][frame[name].notna().to_numpy()].unique()
    if len(units) > 1 or not all(isinstance(unit, str) for unit in units):
        return None
    return str(units[0]) if len(units) else ""


def has_row_numbers(frame: pd.DataFrame) -> bool:
    """Return True if the index only numbers the rows, and so is left out."""
    return frame.index.names == [None] and (frame.index.dtype.kind == "i" or not len(frame))


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a plain frame with any index among its columns, all named by distinct strings."""
    index = [] if has_row_numbers(frame) else list(frame.index.names)
    attrs = frame.attrs
    frame = pd.DataFrame(frame).reset_index(drop=not index, allow_duplicates=True)
    frame.attrs = attrs | ({"labels": [str(name or "") for name in index]} if index else {})
    given = ["" if name is None else name for name in index] + list(frame.columns[len(index) :])
    names: list[str] = []
    for each in given:
        name = " ".join(map(str, each)).strip() if isinstance(each, tuple) else str(each)
        while name in names:
            name += " "
        names.append(name)
    return frame.set_axis(names, axis=1)


def _name_and_unit(title: str) -> tuple[str, str]:
    """Split a heading such as "time (fs)" into its name and its unit, which may be empty."""
    found = _HEADING.fullmatch(title)
    return (found[1], found[2]) if found else (title, "")


def companion_heading(title: str, kind: str) -> str:
    """Return the heading of the "error" or the "comment" that goes with the column `title`."""
    name, unit = _name_and_unit(title)
    return kind if title == "value" else heading(f"{name}_{kind}", unit)


def values_with_errors(frame: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the values and the errors of each column of a `flattened` frame that has both."""
    pairs = {}
    for title in frame:
        error = companion_heading(title, "error")
        if error in frame and frame[error].dtype.kind == "f" and frame[title].dtype.kind in "fiu":
            pairs[title] = _doubles(frame[title]), _doubles(frame[error])
    return pairs


def _doubles(cells: pd.Series) -> np.ndarray:
    """Return the cells as doubles, with NaN for a missing one."""
    return cells.to_numpy(float, na_value=math.nan)


def columns_of(frame: pd.DataFrame, known: KnownErrors) -> list[Column]:
    """Return the columns of a `flattened` frame. Errors that are `known` join their values."""
    columns = {}
    merged = set()
    pairs = values_with_errors(frame)
    for title in frame:
        name, unit = _name_and_unit(title)
        shared = shared_unit(frame, title)
        if shared is not None:
            unit = shared
            merged.add(f"{title}_unit")
        errors = np.full(len(frame), math.nan)
        comments = [""] * len(frame)
        is_outdated = title in pairs and not are_known(*pairs[title], known)
        if frame[title].dtype.kind == "f" and not is_outdated and ERRORS_APART not in frame.attrs:
            if title in pairs:
                errors = pairs[title][1]
                merged.add(companion_heading(title, "error"))
            comment = companion_heading(title, "comment")
            if comment in frame:
                comments = texts_of(frame[comment])
                merged.add(comment)
        columns[title] = Column(name, unit, frame[title], errors, comments, is_outdated)
    return [column for title, column in columns.items() if title not in merged]


def outdated_notes(columns: list[Column]) -> list[str]:
    """Return the note that says why errors are shown apart, if any are outdated."""
    names = [f"'{column.name}'" for column in columns if column.has_outdated_errors]
    if not names:
        return []
    return [
        f"Arithmetic has changed {', '.join(names)}, so the errors may not be those of the values. "
        "Check the units, titles and references too."
    ]


def label_count(columns: list[Column], attrs: dict[Any, Any]) -> int:
    """Return how many leading columns label the rows: one, unless the table says otherwise."""
    names = [column.name for column in columns]
    if "value" in names:
        return names.index("value")
    labels = attrs.get("labels", names[:1])
    return len(list(takewhile(labels.__contains__, names)))


def texts_of(cells: Iterable[Any]) -> list[str]:
    """Return each cell as text, which is empty for a missing one."""
    return ["" if pd.isna(cell) is True else str(cell) for cell in cells]


def boolean_words(column: Column, columns: list[Column], attrs: dict[Any, Any]) -> list[str]:
    """Return "yes" or "no" for each row whose number stands for a boolean, and else ""."""
    names = [column.name] * len(column.cells)
    # A statistic of the rows, whose 0 need not mean "no", has lost their units.
    if column.name == "value" and any(each.name == "unit" for each in columns):
        names = next((texts_of(each.cells) for each in columns if each.name == "quantity"), names)
    booleans = attrs.get("booleans", ())
    words = {0.0: "no", 1.0: "yes"}
    pairs = zip(names, column.numbers, strict=True)
    return [words.get(value, "") if name in booleans else "" for name, value in pairs]


def note_marks(columns: list[Column]) -> dict[str, str]:
    """Return a footnote mark for each different comment: a to z, and then numbers."""
    notes = dict.fromkeys(note for column in columns for note in column.comments if note)
    return {note: chr(97 + n) if n < 26 else str(n + 1) for n, note in enumerate(notes)}


def as_note(comment: str) -> str:
    """Return the comment on a result's error as a footnote, in whole sentences."""
    return re.sub("(^|(?<=\\. ))NaN where", "No error is given where", comment).rstrip(".") + "."
