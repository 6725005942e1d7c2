"""A table's columns as a reader sees them: each rounded to its error, with its unit."""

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

# Products and quotients of units as text, whether or not any library knows their names.

_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SI_NAMES = {"kg", "m", "s", "K", "J", "W", "V", "T", "C", "N", "rad"}
_TOKEN = re.compile(r"\^-?\d{1,3}|[()/]|[^\s()/^]+")


def factors_of(unit: str) -> dict[str, int]:
    """The exponent of each name in a unit such as "1/(m kg m/s)" or "(V/m)² s/rad"."""
    plain = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda raised: "^" + raised[0].translate(_LOWERED), unit)
    found = _product(_TOKEN.findall(plain[:200])[::-1])
    return {name: power for name, power in found.items() if power and name != "1"}


def _product(tokens: list[str]) -> Counter[str]:
    """Takes `tokens` from the end, up to a closing bracket."""
    total, sign = Counter[str](), 1
    while tokens and (token := tokens.pop()) != ")":
        if token == "/":
            sign = -1
            continue
        factor = _product(tokens) if token == "(" else {token: 1}
        power = int(tokens.pop()[1:]) if tokens and tokens[-1].startswith("^") else 1
        total.update({name: sign * power * own for name, own in factor.items()})
    return total


def is_si(unit: str) -> bool:
    """Whether it is made of SI's units, without any prefix."""
    return factors_of(unit).keys() <= _SI_NAMES


def bare(symbol: str) -> str:
    """`symbol` without brackets around the whole of it."""
    return symbol[1:-1] if re.fullmatch(r"\([^()]*\)", symbol) else symbol


def _held(symbol: str) -> str:
    symbol = bare(symbol)
    return f"({symbol})" if " " in symbol or "/" in symbol else symbol


def raised(unit: Unit, power: int) -> Unit:
    """A power of `unit`."""
    return unit._replace(symbol=bare(unit.symbol)) ** power


def per(above: Unit, below: list[Unit]) -> Unit:
    """One unit over the product of others."""
    size = above.size
    for unit in below:
        size = size / unit.size
    names = [_held(unit.symbol) for unit in below if unit.symbol]
    if not names:
        return Unit(size, above.symbol)
    divisor = names[0] if len(names) == 1 else f"({' '.join(names)})"
    return Unit(size, f"{above.symbol or 1}/{divisor}")


# Numbers for reading: each is rounded to its error, in decimal arithmetic.

DIGITS = 5  # of a value that has no error
MOST_DIGITS = 15  # that a double holds
PLAIN = range(-3, 5)  # the powers of ten that are written out
_LARGEST_COUNT = 1e9
_NOISE = 1e-9  # of the spacing of labels
_EXACT = Context(prec=800)  # whatever the caller's context is; enough for any double


class Rounded(NamedTuple):
    """A finite value and its error, with only the digits that are to be shown."""

    value: Decimal
    error: Decimal | None = None

    @property
    def magnitude(self) -> int | None:
        """The power of ten of the leading digit; None for a bare zero."""
        return max((part.adjusted() for part in self if part), default=None)

    @property
    def power(self) -> int:
        """The power of ten that is split off when it stands alone."""
        power = self.magnitude or 0
        is_count = self.error is None and self.value.as_tuple().exponent == 0 and power < 9
        return 0 if power in PLAIN or is_count else power

    def digits(self, power: int) -> list[str]:
        """The value and any error, in units of 10 to this `power`."""
        parts = [part.scaleb(-power, _EXACT) for part in self if part is not None]
        if self.error is None and power:
            parts = [parts[0].normalize(_EXACT)]
        return [f"{part if part else part.copy_abs():f}" for part in parts]


def rounded(value: float, error: float = math.nan, digits: int = DIGITS) -> Rounded:
    """A finite `value` to the second digit of its error, or without one to so many `digits`."""
    value, error = float(value), float(error)
    if not 0 < error < math.inf:
        if value.is_integer() and abs(value) < _LARGEST_COUNT:
            return Rounded(Decimal(int(value)))
        return Rounded(Decimal(f"{value:.{digits - 1}e}").normalize(_EXACT))
    exact = Decimal(repr(value))
    # An error below the value's own rounding is shown as that rounding.
    least = abs(value) * 10.0 ** (1 - MOST_DIGITS)
    short = Decimal(f"{max(error, least):.1e}")
    return Rounded(exact.quantize(short, context=_EXACT), short)


def with_error(value: float, error: float = math.nan, digits: int = DIGITS) -> str:
    """A value to the second digit of its error.

    >>> with_error(7.6081e-9, 1.23e-10), with_error(0.5, 0.0996), with_error(1e16)
    ('(7.61 ± 0.12)e-9', '0.50 ± 0.10', '1e16')
    """
    if not math.isfinite(value):
        return str(float(value))
    number = rounded(value, error, digits)
    text = " ± ".join(number.digits(power := number.power))
    if not power:
        return text
    return f"({text})e{power}" if number.error else f"{text}e{power}"


def without_noise(labels: np.ndarray, *, is_grid: bool) -> np.ndarray:
    """With 0 for the middle one of even steps. Of a grid, those of one sign may be left out."""
    distinct = np.unique(labels[np.isfinite(labels)])
    if distinct.size < 2 or not (is_grid or distinct[0] < 0 < distinct[-1]):
        return labels
    return np.where(abs(labels) < _NOISE * np.diff(distinct).min(), 0.0, labels)


def digits_for(labels: np.ndarray) -> int:
    """Enough to tell neighbours apart."""
    distinct = np.unique(labels[np.isfinite(labels)])
    if distinct.size < 2:
        return DIGITS
    gaps = np.diff(distinct)
    needed = np.log10(np.maximum(abs(distinct[1:]), abs(distinct[:-1])) / gaps).max()
    return int(np.clip(math.ceil(needed) + 1, DIGITS, MOST_DIGITS))


# The values and errors that a table was given, which show whether its errors still fit.
#
# Selecting, sorting, reshaping, and scaling a value and its error alike keep each row's relative
# error. Any other arithmetic makes one that the table does not know, however pandas went about it.
# A table's numbers are computed and may be a user's own, so it can list them, where a lazy result
# needs check digits.

# Each item is value + 1j * error. It is a plain array, so that a pickled table needs no more of
# redxr than its own class. Tables share it, so it is never changed in place.
KnownErrors = np.ndarray

_TOLERANCE = 1e-13  # of a relative error; allows for the rounding in changes of unit


def known_errors(pairs: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> KnownErrors:
    """Return the record of these arrays of values and errors. No true error is negative."""
    values, errors = _with_errors(*np.concatenate([np.empty((2, 0)), *pairs], axis=1))
    return (values + 1j * errors)[errors > 0]


def union(records: Iterable[KnownErrors]) -> KnownErrors:
    """Return the record of all that these hold."""
    different = {id(record): record for record in records}  # the groups of a table share one
    return np.unique(np.concatenate([known_errors(), *different.values()]))


def are_known(values: np.ndarray, errors: np.ndarray, known: KnownErrors) -> bool:
    """Return whether every value and its error are a `known` pair, or a multiple of one."""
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
    """Return those pairs that would be printed with ±."""
    is_shown = np.isfinite(values) & np.isfinite(errors) & (errors != 0)
    return values[is_shown], errors[is_shown]


# A table's columns as a reader sees them: each with its error, its unit and its comments.
#
# All of that is read from the cells and the headings, so that it survives whatever pandas does to
# the table. Where a part is missing, the rest is shown without it. An error is shown apart from its
# value unless the table knows that the two belong together.

OWN_COLUMNS = ("quantity", "value", "error", "unit", "comment")
APART = "errors_apart"  # in attrs: the numbers have been rounded, and are shown as they are
_GRIDS = ("x", "y", "p", "angle", "position")
_HEADING = re.compile(r"(.+?) \((.*)\)")


class Column(NamedTuple):
    """Its arrays have one item for each row."""

    name: str
    unit: str
    cells: pd.Series
    errors: np.ndarray
    comments: list[str]
    has_outdated_errors: bool  # which are then a column of their own

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are rounded, and not shown as they are."""
        return self.cells.dtype.kind == "f"

    @property
    def numbers(self) -> np.ndarray:
        """The cells as doubles."""
        return _doubles(self.cells)

    @property
    def places(self) -> np.ndarray:
        """The `numbers` of a column that labels the rows."""
        is_grid = self.name.endswith("_bin") or self.name in _GRIDS
        return without_noise(self.numbers, is_grid=is_grid)


def heading(name: Any, unit: str) -> str:
    """As in "time (fs)"."""
    return str(name) if unit in ("", "1") else f"{name} ({bare(unit)})"


def shared_unit(frame: pd.DataFrame, name: Any) -> str | None:
    """The unit of the column `name`, if a column beside it gives the same one for all its cells."""
    if f"{name}_unit" not in frame:
        return None
    units = frame[f"{name}_unit"][frame[name].notna().to_numpy()].unique()
    if len(units) > 1 or not all(isinstance(unit, str) for unit in units):
        return None
    return str(units[0]) if len(units) else ""


def has_row_numbers(frame: pd.DataFrame) -> bool:
    """Whether the index only numbers the rows, and so is left out."""
    return frame.index.names == [None] and (frame.index.dtype.kind == "i" or not len(frame))


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """A plain frame with any index among its columns, whose names are all different texts."""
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
    found = _HEADING.fullmatch(title)
    return (found[1], found[2]) if found else (title, "")


def companion(title: str, kind: str) -> str:
    """Return the heading of the "error" or the "comment" that goes with the column `title`."""
    name, unit = _name_and_unit(title)
    return kind if title == "value" else heading(f"{name}_{kind}", unit)


def values_with_errors(frame: pd.DataFrame) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the values and the errors of each column of a `flattened` frame that has both."""
    pairs = {}
    for title in frame:
        error = companion(title, "error")
        if error in frame and frame[error].dtype.kind == "f" and frame[title].dtype.kind in "fiu":
            pairs[title] = _doubles(frame[title]), _doubles(frame[error])
    return pairs


def _doubles(cells: pd.Series) -> np.ndarray:
    return cells.to_numpy(float, na_value=math.nan)


def columns_of(frame: pd.DataFrame, known: KnownErrors) -> list[Column]:
    """Return the columns of a `flattened` frame. Errors that are `known` join their values."""
    columns, folded, pairs = {}, set(), values_with_errors(frame)
    for title in frame:
        name, unit = _name_and_unit(title)
        if (shared := shared_unit(frame, title)) is not None:
            unit = shared
            folded.add(f"{title}_unit")
        errors, comments = np.full(len(frame), math.nan), [""] * len(frame)
        is_outdated = title in pairs and not are_known(*pairs[title], known)
        if frame[title].dtype.kind == "f" and not is_outdated and APART not in frame.attrs:
            if title in pairs:
                errors = pairs[title][1]
                folded.add(companion(title, "error"))
            if (comment := companion(title, "comment")) in frame:
                comments = texts_of(frame[comment])
                folded.add(comment)
        columns[title] = Column(name, unit, frame[title], errors, comments, is_outdated)
    return [column for title, column in columns.items() if title not in folded]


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
    """How many leading columns label the rows; the first, unless the table says otherwise."""
    names = [column.name for column in columns]
    if "value" in names:
        return names.index("value")
    labels = attrs.get("labels", names[:1])
    return len(list(takewhile(labels.__contains__, names)))


def texts_of(cells: Iterable[Any]) -> list[str]:
    """Each cell as it is; a missing one is empty."""
    return ["" if pd.isna(cell) is True else str(cell) for cell in cells]


def truths_in(column: Column, columns: list[Column], attrs: dict[Any, Any]) -> list[str]:
    """For each row, "yes" or "no" where the number stands for one, and else nothing."""
    names = [column.name] * len(column.cells)
    # A statistic of the rows, whose 0 need not mean "no", has lost their units.
    if column.name == "value" and any(each.name == "unit" for each in columns):
        names = next((texts_of(each.cells) for each in columns if each.name == "quantity"), names)
    booleans, words = attrs.get("booleans", ()), {0.0: "no", 1.0: "yes"}
    pairs = zip(names, column.numbers, strict=True)
    return [words.get(value, "") if name in booleans else "" for name, value in pairs]


def note_marks(columns: list[Column]) -> dict[str, str]:
    """The mark of each different comment."""
    notes = dict.fromkeys(note for column in columns for note in column.comments if note)
    return {note: chr(97 + n) if n < 26 else str(n + 1) for n, note in enumerate(notes)}


def as_note(comment: str) -> str:
    """A result's comment, which ends a sentence about its error."""
    return re.sub("(^|(?<=\\. ))NaN where", "No error is given where", comment).rstrip(".") + "."
