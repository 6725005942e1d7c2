"""A table for a paper, with the rules of the package booktabs."""

import math
import re
from decimal import Decimal
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from redxr.analysis.estimation import COUNTS
from redxr.core.unicode import superscript
from redxr.model.results import AVERAGES
from redxr.tables import tex
from redxr.tables.columns import (
    DIGITS,
    PLAIN_POWERS,
    Column,
    KnownErrors,
    Rounded,
    as_note,
    boolean_words,
    columns_of,
    digits_for,
    flattened,
    label_count,
    note_marks,
    outdated_notes,
    rounded,
    texts_of,
    unbracketed,
)
from redxr.tables.parts import ALL_COUNTS
from redxr.tables.reshaping import is_long, label_names, require_distinct, widened, with_quantities

MISSING = "--"  # the cell of a NaN
_MOST_DECADES = 3  # between the largest and the smallest number under one power of ten
_FEWEST_DIGITS = 3  # of the smallest number, when all are cut at one decimal place

# The symbols that head columns of labels.
_LABEL_SYMBOLS = {
    "temperature": "T",
    "tesla": "B",
    "omega0": "ω₀",
    "omega": "ω",
    "beta": "β",
    "time": "t",
    "elapsed": "t",
    "x_bin": "x",
    "p_bin": "p",
}
# A join of tables loses the titles that differ. These names mean the same in every result.
_UNAMBIGUOUS = ("mean_x", "mean_p", "sigma_x", "sigma_p", "uncertainty_product")

# Widths in Computer Modern at 10 points, in m.
_DIGIT_WIDTH = 1.76e-3
_PADDING = 4.22e-3  # the space on both sides of a cell
_SIGN_WIDTH = 4.3e-3  # ± or ×, with the space around it


# Columns of numbers.


def number_cells(
    values: np.ndarray, errors: np.ndarray, *, is_label: bool = False, mixed_units: bool = False
) -> tuple[list[str], int]:
    """Return a column of numbers in LaTeX, and the power of ten that goes into its heading.

    With `mixed_units`, or if no power suits all the numbers, each has its own and 0 is returned.
    """
    digits = digits_for(values) if is_label else DIGITS
    numbers = {
        row: rounded(value, error, digits)
        for row, (value, error) in enumerate(zip(values, errors, strict=True))
        if math.isfinite(value)
    }
    power = None if mixed_units else _shared_power(list(numbers.values()))
    if power is not None and not any(number.error for number in numbers.values()):
        texts = _cells_to_one_place(values, numbers, power, digits)
    else:
        texts = {row: _cell(number, power) for row, number in numbers.items()}
    infinities = {math.inf: r"$\infty$", -math.inf: r"$-\infty$"}
    missing = "" if is_label else MISSING
    cells = [texts.get(row) or infinities.get(value, missing) for row, value in enumerate(values)]
    return cells, power or 0


def _magnitudes(numbers: list[Rounded]) -> list[int]:
    """Return the power of ten of each nonzero number's leading digit, or [0] if there is none."""
    return [size for number in numbers if (size := number.magnitude) is not None] or [0]


def _shared_power(numbers: list[Rounded]) -> int | None:
    """Return the power of ten to split off all the `numbers`, or None if they differ too much."""
    if not any(number.power for number in numbers):
        return 0
    sizes = _magnitudes(numbers)
    if max(sizes) - min(sizes) > _MOST_DECADES:
        return None
    median = median_low(sizes)
    return 0 if -1 <= median < PLAIN_POWERS.stop else median


def _cell(number: Rounded, shared: int | None) -> str:
    """Return a number in LaTeX, in units of the `shared` power of ten, or else with its own."""
    cell_power = number.power if shared is None else 0
    text = r" \pm ".join(number.digits(shared or cell_power))
    if cell_power:
        text = (f"({text})" if number.error else text) + rf" \times 10^{{{cell_power}}}"
    return f"${text}$"


def _cells_to_one_place(
    values: np.ndarray, numbers: dict[int, Rounded], power: int, digits: int
) -> dict[int, str]:
    """Return the cells of numbers without errors, by row, all to the same decimal place."""
    sizes = _magnitudes(list(numbers.values()))
    used = [
        int(each.value.normalize().as_tuple().exponent) for each in numbers.values() if each.value
    ]
    finest = min(max(sizes) + 1 - digits, min(sizes) + 1 - _FEWEST_DIGITS)
    places = max(power - max(min(used, default=0), finest), 0)
    scaled = {row: Decimal(repr(float(values[row]))).scaleb(-power) for row in numbers}
    return {row: f"${value:z.{places}f}$" for row, value in scaled.items()}


# Whole tables.


class Environment(NamedTuple):
    """The environment around the rows: a float, a longtable or neither. The caption is LaTeX."""

    caption: str | None
    label: str | None
    position: str | None
    is_long: bool


class _LatexColumn(NamedTuple):
    """One column, with its heading and cells in LaTeX."""

    title: str
    unit: str
    cells: list[str]
    alignment: str  # "l" or "r"

    @property
    def width(self) -> float:
        """The estimated width on the page, in m."""
        return max(map(_width, (self.title, self.unit, *self.cells))) + _PADDING


def as_latex(
    table: pd.DataFrame, known: KnownErrors, quantities: Any, environment: Environment, width: float
) -> str:
    """Return `table` in LaTeX. Columns that exceed `width`, in m, continue in a block below."""
    arranged = _arranged(flattened(table), quantities)
    columns = columns_of(arranged, known)
    marks = note_marks(columns)
    labels = label_count(columns, arranged.attrs)
    typeset = [
        _typeset(column, columns, arranged.attrs, marks, is_label=place < labels)
        for place, column in enumerate(columns)
    ]
    is_list = "value" in arranged
    blocks = [typeset] if is_list else _blocks(typeset[:labels], typeset[labels:], width)
    notes = [f"$^{{\\mathrm{{{mark}}}}}$ {tex.escaped(as_note(n))}" for n, mark in marks.items()]
    notes += map(tex.escaped, outdated_notes(columns))
    return (
        "\n".join(
            _in_environment([_tabular(block, labels) for block in blocks], notes, environment)
        )
        + "\n"
    )


def _arranged(frame: pd.DataFrame, quantities: Any) -> pd.DataFrame:
    """Return `frame` in the wide layout, or as a list of quantities if its rows have no labels."""
    if not is_long(frame):
        if quantities is not None:
            raise ValueError(
                "quantities= needs the columns 'quantity' and 'value'; choose them before wide(), "
                "or select this table's own columns"
            )
        return frame
    if quantities is None:
        frame = _without_counts(frame)
    if frame[label_names(frame)].notna().any(axis=None):
        return widened(frame, quantities)
    frame = frame if quantities is None else with_quantities(frame, quantities)
    require_distinct(frame)
    return frame.drop(columns=label_names(frame))


def _without_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop the counts of samples, which a paper needs only to say that some were excluded."""
    names = frame["quantity"]
    has_losses = frame["value"][names.isin(["excluded"])].any()
    is_count = names.isin(["independent"] if has_losses else list(COUNTS))
    return frame if is_count.all() else frame[~is_count]


def _title(name: str, attrs: dict[Any, Any], *, is_label: bool = False) -> str:
    """Return the LaTeX that heads the quantity or the label `name`."""
    if is_label and name in _LABEL_SYMBOLS:
        return tex.title(_LABEL_SYMBOLS[name])
    default = AVERAGES[name][0] if name in _UNAMBIGUOUS else name
    if name in ALL_COUNTS:  # their titles are whole sentences
        return name
    title = attrs.get("titles", {}).get(
        name, default.replace("_", " ") if name in AVERAGES else default
    )
    return tex.title(str(title))


def _typeset(
    column: Column,
    columns: list[Column],
    attrs: dict[Any, Any],
    marks: dict[str, str],
    *,
    is_label: bool,
) -> _LatexColumn:
    """Return one of the `columns` in LaTeX, with the `marks` of its footnotes."""
    power = 0
    texts = texts_of(column.cells)
    if column.is_numeric:
        mixed_units = column.name in ("value", "error")
        is_label = is_label and not mixed_units and np.isnan(column.errors).all()
        numbers = column.label_numbers if is_label else column.numbers
        cells, power = number_cells(
            numbers, column.errors, is_label=is_label, mixed_units=mixed_units
        )
        cells = [
            (word or cell) + (f"$^{{\\mathrm{{{marks[note]}}}}}$" if note else "")
            for cell, note, word in zip(
                cells, column.comments, boolean_words(column, columns, attrs), strict=True
            )
        ]
    elif column.cells.dtype.kind in "iu":
        cells = [text and f"${text}$" for text in texts]
    elif column.name == "quantity":
        cells = [_title(text, attrs) for text in texts]
    elif column.name == "unit" or column.name.endswith("_unit"):
        cells = [tex.unit(unbracketed(text)) if text != "1" else "" for text in texts]
    else:
        cells = [
            f"${text}$" if column.name == "axis" and text in [*"xyz"] else tex.escaped(text)
            for text in texts
        ]
    alignment = "r" if column.cells.dtype.kind in "fiu" else "l"
    title = _title(column.name, attrs, is_label=is_label)
    return _LatexColumn(title, _unit(column.unit, power), cells, alignment)


def _unit(unit: str, power: int) -> str:
    """Return a heading's unit in LaTeX, in brackets and with the column's power of ten."""
    unit = "" if unit == "1" else unbracketed(unit)
    if power:
        ten = f"10{superscript(power)}"
        separator = " × " if unit[:1].isdigit() else " "
        unit = ten + unit[1:] if unit.startswith("1/") else ten + separator + unit
    return f"({tex.unit(unit)})" if unit else ""


def _width(latex: str) -> float:
    """Estimate the width of `latex` on the page, in m."""
    signs = len(re.findall(r"\\pm|\\times", latex))
    plain = re.sub(r"\\(pm|times) ?|\\mathrm|[${}^_]", "", latex)
    plain = re.sub(r"\\[a-zA-Z]+ ?", "x", plain.replace(r"\,", "."))
    narrow = sum(c in ".,()|il " for c in plain)
    broad = sum(c in "-mw" or c.isupper() for c in plain)
    # Narrow and broad characters differ from a digit by roughly these shares of its width.
    return signs * _SIGN_WIDTH + (len(plain) - 0.45 * narrow + 0.56 * broad) * _DIGIT_WIDTH


def _blocks(
    labels: list[_LatexColumn], others: list[_LatexColumn], width: float
) -> list[list[_LatexColumn]]:
    """Split the columns into the fewest blocks that fit `width`, in m, each led by the `labels`.

    The blocks are made about equally wide.
    """

    def packed(room: float) -> list[list[_LatexColumn]]:
        groups: list[list[_LatexColumn]] = [[]]
        for column in others:
            if groups[-1] and sum(each.width for each in (*groups[-1], column)) > room:
                groups.append([])
            groups[-1].append(column)
        return groups

    room = width - sum(column.width for column in labels)
    fewest = len(packed(room))
    if fewest > 1:
        while room > _DIGIT_WIDTH and len(packed(room - _DIGIT_WIDTH)) == fewest:
            room -= _DIGIT_WIDTH
    return [labels + group for group in packed(room)]


class _Tabular(NamedTuple):
    """One block of columns, as lines of LaTeX."""

    alignments: str  # such as "lrr"
    head: list[str]
    body: list[str]


def _tabular(columns: list[_LatexColumn], labels: int) -> _Tabular:
    """Return the lines of one block of `columns`, whose first `labels` label the rows."""

    def line(cells: Any) -> str:
        return " & ".join(cells) + r" \\"

    head = [line(column.title for column in columns)]
    if any(column.unit for column in columns):
        head.append(line(column.unit for column in columns))
    rows = list(zip(*(column.cells for column in columns), strict=True))
    # A row without one of the labels is that of quantities which lack the dimension.
    body = [line(row) for row in rows if all(row[:labels]) or {*row[labels:]} - {MISSING}]
    alignments = "".join(column.alignment for column in columns) or "l"
    return _Tabular(alignments, [r"\toprule", *head, r"\midrule"], body)


def _in_environment(
    blocks: list[_Tabular], notes: list[str], environment: Environment
) -> list[str]:
    """Return all the lines of the table: its `blocks` and `notes` within their `environment`."""
    # A label refers to the table's number only after a caption.
    caption = (
        [rf"\caption{{{environment.caption or ''}}}"]
        if environment.caption or environment.label
        else []
    )
    caption += [rf"\label{{{environment.label}}}"] if environment.label else []
    is_float = bool(caption or environment.position)
    lines: list[str] = []
    for alignments, head, body in blocks:
        if environment.is_long:
            first = ["".join(caption) + r" \\", *head, r"\endfirsthead"] if caption else []
            if lines:  # each longtable takes a number
                lines.append(r"\addtocounter{table}{-1}")
            lines += [rf"\begin{{longtable}}{{{alignments}}}", *first, *head, r"\endhead"]
            lines += [r"\bottomrule", r"\endfoot", *body, r"\end{longtable}"]
            caption = []
        else:
            if lines:
                lines.append(r"\par\medskip")
            if not is_float:  # the blocks may fill the whole line
                lines.append(r"\noindent")
            lines += [
                rf"\begin{{tabular}}{{{alignments}}}",
                *head,
                *body,
                r"\bottomrule",
                r"\end{tabular}",
            ]
    lines += [rf"\par\smallskip{{\footnotesize\raggedright\noindent {note}\par}}" for note in notes]
    if environment.is_long or not is_float:
        return lines
    place = f"[{environment.position}]" if environment.position else ""
    gap = [r"\smallskip"] if caption else []
    return [rf"\begin{{table}}{place}", r"\centering", *caption, *gap, *lines, r"\end{table}"]
