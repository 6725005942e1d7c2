"""A table's columns as a reader sees them: each with its error, its unit and its comments.

All of that is read from the cells and the headings, so that it survives whatever pandas does to
the table. Where a part is missing, the rest is shown without it. An error is shown apart from its
value unless the table knows that the two belong together.
"""

import math
import re
from collections.abc import Iterable
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from redxr.tables.known_errors import KnownErrors, are_known
from redxr.tables.rounding import without_noise
from redxr.tables.unit_text import bare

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
