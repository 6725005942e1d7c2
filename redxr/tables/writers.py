"""A table as text: in a terminal, in a notebook, and in the files that pandas writes.

The writers of pandas keep a fixed number of decimals, which leaves few or no digits of a length in
metres. Those here keep significant digits instead.
"""

import html
import math
import re
import textwrap
import uuid
from typing import Any, NamedTuple

import fsspec
import numpy as np
import pandas as pd

from redxr.core.spelling import for_stdout
from redxr.core.unicode import escape_controls, terminal_width
from redxr.tables.columns import (
    DIGITS,
    MOST_DIGITS,
    Column,
    KnownErrors,
    as_note,
    boolean_words,
    columns_of,
    digits_for,
    flattened,
    heading,
    label_count,
    note_marks,
    outdated_notes,
    texts_of,
    with_error,
)

_ELLIPSIS = "..."  # stands for rows or characters that are left out
_STYLE = "white-space: nowrap; padding: 0.2em 0.6em"  # the CSS of a cell
FORMAT = f".{MOST_DIGITS}g"

# A spreadsheet runs text that begins like this as a formula, unless it is a number.
_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")
_NUMBER = re.compile(r"[-+]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


# The terminal and the notebook.


class _Page(NamedTuple):
    """The part of a table that is displayed, as text."""

    headings: list[str]
    cells: list[list[str]]  # by column
    is_number: list[bool]
    notes: list[str]
    labels: int  # the number of leading columns, which each block repeats

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*self.cells, strict=True))


def as_text(table: pd.DataFrame, known: KnownErrors) -> str:
    """Return `table` as aligned text, in blocks if it is wider than pandas' ``display.width``."""
    page = _page(table, known)
    limit = pd.get_option("display.width") or math.inf
    blocks: list[list[list[str]]] = [[]]
    for title, cells, is_number in zip(*page[:3], strict=True):
        entries = [title, *(_aligned_on_sign(cells) if is_number else cells)]
        column = _aligned([*map(for_stdout, entries)], is_number)
        is_wide = "value" not in page.headings and len(blocks[-1]) > page.labels
        if (
            is_wide
            and sum(terminal_width(each[0]) + 2 for each in (*blocks[-1], column)) > limit + 2
        ):
            blocks.append(blocks[0][: page.labels])
        blocks[-1].append(column)
    texts = ["\n".join("  ".join(row).rstrip() for row in zip(*b, strict=True)) for b in blocks]
    notes = [textwrap.fill(for_stdout(note), int(min(limit, 100))) for note in page.notes]
    return "\n".join(["\n\n".join(texts), *notes])


def as_html(table: pd.DataFrame, known: KnownErrors) -> str:
    """Return `table` as HTML that a notebook styles like a DataFrame, and MathJax leaves alone."""
    page = _page(table, known)

    def row(tag: str, cells: Any) -> str:
        styles = (f"text-align: {'right' if each else 'left'}; {_STYLE}" for each in page.is_number)
        parts = (
            f'<{tag} style="{style}">{html.escape(cell)}</{tag}>'
            for style, cell in zip(styles, cells, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    lines = [
        '<div class="tex2jax_ignore mathjax_ignore">\n<table class="dataframe">',
        f"<thead>{row('th', page.headings)}</thead>\n<tbody>",
        *(row("td", cells) for cells in page.rows),
        "</tbody>\n</table>",
        *(f"<p><small>{html.escape(note)}</small></p>" for note in page.notes),
        "</div>",
    ]
    return "\n".join(lines)


def _page(table: pd.DataFrame, known: KnownErrors) -> _Page:
    """Return the text to display: of a long table the first and last rows, by pandas' options."""
    count = len(table)
    most = pd.get_option("display.max_rows") or math.inf
    half = int(max(min(pd.get_option("display.min_rows") or most, most, count) // 2, 1))
    is_cut = count > max(most, 2)
    shown = table.iloc[np.r_[:half, count - half : count]] if is_cut else table
    frame = flattened(shown)
    columns = columns_of(frame, known)
    marks = note_marks(columns)
    labels = label_count(columns, frame.attrs)
    cells = [
        [*map(_truncated, _cells(column, columns, frame.attrs, marks, is_label=place < labels))]
        for place, column in enumerate(columns)
    ]
    notes = [f"[{mark}] {escape_controls(as_note(note))}" for note, mark in marks.items()]
    notes += map(escape_controls, outdated_notes(columns))
    if is_cut:
        cells = [[*column[:half], _ELLIPSIS, *column[half:]] for column in cells]
        notes.append(f"[{count:,} rows]")
    headings = [escape_controls(heading(column.name, column.unit)) for column in columns]
    return _Page(headings, cells, [c.cells.dtype.kind in "fiu" for c in columns], notes, labels)


def _cells(
    column: Column,
    columns: list[Column],
    attrs: dict[Any, Any],
    marks: dict[str, str],
    *,
    is_label: bool,
) -> list[str]:
    """Return the cells of one of the `columns` as text, with errors and the `marks` of notes."""
    if not column.is_numeric:
        texts = texts_of(column.cells)
        return ["" if column.name == "unit" and text == "1" else text for text in texts]
    numbers = column.label_numbers if is_label else column.numbers
    digits = digits_for(numbers) if is_label else DIGITS
    cells = []
    for value, error, note, word in zip(
        numbers, column.errors, column.comments, boolean_words(column, columns, attrs), strict=True
    ):
        if math.isnan(value):
            text = "NaN" if column.name == "value" else ""
        else:
            text = with_error(value, error, digits)
        cells.append(word or (f"{text} [{marks[note]}]".strip() if note else text))
    return cells


def _truncated(cell: str) -> str:
    """Return a printable `cell`, cut to pandas' ``display.max_colwidth`` but not below 48."""
    most = max(pd.get_option("display.max_colwidth") or math.inf, 48)
    text = escape_controls(cell)
    return text if len(text) <= most else text[: int(most) - len(_ELLIPSIS)] + _ELLIPSIS


def _aligned_on_sign(cells: list[str]) -> list[str]:
    """Pad the `cells` on the right so that their ± signs line up when they are right-aligned."""
    tails = [len(cell) - len(cell.partition(" ")[0]) for cell in cells]
    longest = max(tails, default=0)
    return [cell + " " * (longest - tail) for cell, tail in zip(cells, tails, strict=True)]


def _aligned(cells: list[str], to_right: bool) -> list[str]:
    """Pad the `cells` to the same width on a terminal."""
    width = max(map(terminal_width, cells))
    pads = [" " * (width - terminal_width(cell)) for cell in cells]
    return [p + c if to_right else c + p for c, p in zip(cells, pads, strict=True)]


# Files with every significant digit.


def significant(cell: Any) -> str:
    """Return any cell as text, a float with 15 significant digits."""
    return format(cell, FORMAT) if isinstance(cell, float | np.floating) else str(cell)


def write_json(plain: pd.DataFrame | pd.Series, target: Any, options: dict[str, Any]) -> str | None:
    """Write JSON as pandas' ``to_json`` does, with every digit unless `options` ask for fewer."""
    if "double_precision" in options:
        return plain.to_json(target, **options)
    text = _json(plain, {k: v for k, v in options.items() if k != "storage_options"})
    if target is None:
        return text
    if hasattr(target, "write"):
        target.write(text)
        return None
    storage = options.get("storage_options") or {}
    compression = options.get("compression", "infer")
    with fsspec.open(target, options.get("mode", "w"), compression, "utf-8", **storage) as stream:
        stream.write(text)
    return None


def _json(plain: pd.DataFrame | pd.Series, options: dict[str, Any]) -> str:
    """Return the JSON of `plain` with every digit.

    pandas has no option for this. So each float passes through it as text behind a unique prefix,
    which is then removed along with the quotes.
    """
    prefix = uuid.uuid4().hex
    orient = options.get("orient")

    def prefixed(cell: Any) -> Any:
        is_float = isinstance(cell, float | np.floating) and math.isfinite(cell)
        return f"{prefix}{float(cell)!r}" if is_float else cell

    def column(cells: pd.Series) -> pd.Series:
        if cells.dtype.kind not in "fO":
            return cells
        return pd.Series([*map(prefixed, cells)], cells.index, object, cells.name)

    texts: Any
    if isinstance(plain, pd.Series):
        texts = column(plain)
    else:
        texts = plain.copy()
        for place in range(plain.shape[1]):
            texts.isetitem(place, column(plain.iloc[:, place]).array)
    if orient in ("split", "table"):  # the others write labels as keys, which are text
        texts = texts.rename(index=prefixed)
    if orient == "split" and texts.ndim == 2:
        texts = texts.rename(columns=prefixed)
    text = re.sub(f'"{prefix}([^"]*)"', r"\1", texts.to_json(**options))
    if orient == "table":  # whose schema must still say that they are numbers
        start = '"data":'
        text = plain.to_json(**options).partition(start)[0] + start + text.partition(start)[2]
    return text


# CSV files that are safe in a spreadsheet.


def _escape_formula(cell: Any) -> Any:
    """Return `cell`, behind an apostrophe if a spreadsheet would run it as a formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def without_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with an apostrophe before each cell or heading that would run as a formula."""
    frame = frame.rename(columns=_escape_formula)
    if not pd.api.types.is_numeric_dtype(frame.index.dtype):
        frame = frame.rename(index=_escape_formula)
    frame = frame.rename_axis(index=_escape_formula, columns=_escape_formula)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            frame.isetitem(place, frame.iloc[:, place].astype(object).map(_escape_formula))
    return frame
