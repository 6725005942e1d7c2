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
    PLAIN,
    Column,
    KnownErrors,
    Rounded,
    as_note,
    bare,
    columns_of,
    digits_for,
    flattened,
    label_count,
    note_marks,
    outdated_notes,
    rounded,
    texts_of,
    truths_in,
)
from redxr.tables.parts import ALL_COUNTS
from redxr.tables.reshaping import is_long, label_names, require_distinct, widened, with_quantities

# A column of numbers in LaTeX, with a power of ten for its heading if one suits them all.

MISSING = "--"
_MOST_DECADES = 3  # between the largest and the smallest number under one power of ten
_FEWEST_DIGITS = 3  # of the smallest, when all are cut at one decimal place


def number_cells(
    values: np.ndarray, errors: np.ndarray, *, is_label: bool = False, apart: bool = False
) -> tuple[list[str], int]:
    """The cells, and the power of ten that they share. Numbers of different units stay `apart`."""
    digits = digits_for(values) if is_label else DIGITS
    numbers = {
        row: rounded(value, error, digits)
        for row, (value, error) in enumerate(zip(values, errors, strict=True))
        if math.isfinite(value)
    }
    power = None if apart else _shared_power(list(numbers.values()))
    if power is not None and not any(number.error for number in numbers.values()):
        texts = _evenly(values, numbers, power, digits)
    else:
        texts = {row: _cell(number, power) for row, number in numbers.items()}
    others = {math.inf: r"$\infty$", -math.inf: r"$-\infty$"}
    missing = "" if is_label else MISSING
    cells = [texts.get(row) or others.get(value, missing) for row, value in enumerate(values)]
    return cells, power or 0


def _magnitudes(numbers: list[Rounded]) -> list[int]:
    return [size for number in numbers if (size := number.magnitude) is not None] or [0]


def _shared_power(numbers: list[Rounded]) -> int | None:
    if not any(number.power for number in numbers):
        return 0
    sizes = _magnitudes(numbers)
    if max(sizes) - min(sizes) > _MOST_DECADES:
        return None
    return 0 if -1 <= (usual := median_low(sizes)) < PLAIN.stop else usual


def _cell(number: Rounded, shared: int | None) -> str:
    own = number.power if shared is None else 0
    text = r" \pm ".join(number.digits(shared or own))
    if own:
        text = (f"({text})" if number.error else text) + rf" \times 10^{{{own}}}"
    return f"${text}$"


def _evenly(
    values: np.ndarray, numbers: dict[int, Rounded], power: int, digits: int
) -> dict[int, str]:
    """Numbers without errors, all to the same decimal place."""
    sizes = _magnitudes(list(numbers.values()))
    used = [
        int(each.value.normalize().as_tuple().exponent) for each in numbers.values() if each.value
    ]
    finest = min(max(sizes) + 1 - digits, min(sizes) + 1 - _FEWEST_DIGITS)
    places = max(power - max(min(used, default=0), finest), 0)
    scaled = {row: Decimal(repr(float(values[row]))).scaleb(-power) for row in numbers}
    return {row: f"${value:z.{places}f}$" for row, value in scaled.items()}


_SYMBOLS = {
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
# Of Computer Modern at 10 points, in m: a digit, the space beside a cell, and a sign with its own.
_DIGIT, _PADDING, _SIGN = 1.76e-3, 4.22e-3, 4.3e-3


class Float(NamedTuple):
    """What surrounds the rows. The caption is LaTeX."""

    caption: str | None
    label: str | None
    position: str | None
    is_long: bool


class _Typeset(NamedTuple):
    title: str
    unit: str
    cells: list[str]
    side: str

    @property
    def width(self) -> float:
        return max(map(_width, (self.title, self.unit, *self.cells))) + _PADDING


def as_latex(
    table: pd.DataFrame, known: KnownErrors, quantities: Any, frame: Float, width: float
) -> str:
    """Columns that exceed `width`, in m, continue in a further block below."""
    arranged = _arranged(flattened(table), quantities)
    columns = columns_of(arranged, known)
    marks, labels = note_marks(columns), label_count(columns, arranged.attrs)
    typeset = [
        _typeset(column, columns, arranged.attrs, marks, is_label=place < labels)
        for place, column in enumerate(columns)
    ]
    is_list = "value" in arranged
    blocks = [typeset] if is_list else _blocks(typeset[:labels], typeset[labels:], width)
    notes = [f"$^{{\\mathrm{{{mark}}}}}$ {tex.escaped(as_note(n))}" for n, mark in marks.items()]
    notes += map(tex.escaped, outdated_notes(columns))
    return "\n".join(_framed([_tabular(block, labels) for block in blocks], notes, frame)) + "\n"


def _arranged(frame: pd.DataFrame, quantities: Any) -> pd.DataFrame:
    """Wide, or without labels a list of the quantities."""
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
    """A paper has no use for them, except to say that samples were left out."""
    names = frame["quantity"]
    has_losses = frame["value"][names.isin(["excluded"])].any()
    is_count = names.isin(["independent"] if has_losses else list(COUNTS))
    return frame if is_count.all() else frame[~is_count]


def _title(name: str, attrs: dict[Any, Any], *, is_label: bool = False) -> str:
    if is_label and name in _SYMBOLS:
        return tex.title(_SYMBOLS[name])
    own = AVERAGES[name][0] if name in _UNAMBIGUOUS else name
    if name in ALL_COUNTS:  # their titles are whole sentences
        return name
    title = attrs.get("titles", {}).get(name, own.replace("_", " ") if name in AVERAGES else own)
    return tex.title(str(title))


def _typeset(
    column: Column,
    columns: list[Column],
    attrs: dict[Any, Any],
    marks: dict[str, str],
    *,
    is_label: bool,
) -> _Typeset:
    power, texts = 0, texts_of(column.cells)
    if column.is_numeric:
        apart = column.name in ("value", "error")
        is_label = is_label and not apart and np.isnan(column.errors).all()
        numbers = column.places if is_label else column.numbers
        cells, power = number_cells(numbers, column.errors, is_label=is_label, apart=apart)
        cells = [
            (truth or cell) + (f"$^{{\\mathrm{{{marks[note]}}}}}$" if note else "")
            for cell, note, truth in zip(
                cells, column.comments, truths_in(column, columns, attrs), strict=True
            )
        ]
    elif column.cells.dtype.kind in "iu":
        cells = [text and f"${text}$" for text in texts]
    elif column.name == "quantity":
        cells = [_title(text, attrs) for text in texts]
    elif column.name == "unit" or column.name.endswith("_unit"):
        cells = [tex.unit(bare(text)) if text != "1" else "" for text in texts]
    else:
        cells = [
            f"${text}$" if column.name == "axis" and text in [*"xyz"] else tex.escaped(text)
            for text in texts
        ]
    side = "r" if column.cells.dtype.kind in "fiu" else "l"
    title = _title(column.name, attrs, is_label=is_label)
    return _Typeset(title, _unit(column.unit, power), cells, side)


def _unit(unit: str, power: int) -> str:
    unit = "" if unit == "1" else bare(unit)
    if power:
        ten = f"10{superscript(power)}"
        joint = " × " if unit[:1].isdigit() else " "
        unit = ten + unit[1:] if unit.startswith("1/") else ten + joint + unit
    return f"({tex.unit(unit)})" if unit else ""


def _width(latex: str) -> float:
    """A rough one, in m."""
    signs = len(re.findall(r"\\pm|\\times", latex))
    plain = re.sub(r"\\(pm|times) ?|\\mathrm|[${}^_]", "", latex)
    plain = re.sub(r"\\[a-zA-Z]+ ?", "x", plain.replace(r"\,", "."))
    narrow = sum(c in ".,()|il " for c in plain)
    broad = sum(c in "-mw" or c.isupper() for c in plain)
    return signs * _SIGN + (len(plain) - 0.45 * narrow + 0.56 * broad) * _DIGIT


def _blocks(labels: list[_Typeset], others: list[_Typeset], width: float) -> list[list[_Typeset]]:
    """As few as fit, of about equal widths, each led by the `labels`."""

    def packed(room: float) -> list[list[_Typeset]]:
        groups: list[list[_Typeset]] = [[]]
        for column in others:
            if groups[-1] and sum(each.width for each in (*groups[-1], column)) > room:
                groups.append([])
            groups[-1].append(column)
        return groups

    room = width - sum(column.width for column in labels)
    if (fewest := len(packed(room))) > 1:
        while room > _DIGIT and len(packed(room - _DIGIT)) == fewest:
            room -= _DIGIT
    return [labels + group for group in packed(room)]


class _Tabular(NamedTuple):
    sides: str
    head: list[str]
    body: list[str]


def _tabular(columns: list[_Typeset], labels: int) -> _Tabular:
    def line(cells: Any) -> str:
        return " & ".join(cells) + r" \\"

    head = [line(column.title for column in columns)]
    if any(column.unit for column in columns):
        head.append(line(column.unit for column in columns))
    rows = list(zip(*(column.cells for column in columns), strict=True))
    # A row without one of the labels is that of quantities which lack the dimension.
    body = [line(row) for row in rows if all(row[:labels]) or {*row[labels:]} - {MISSING}]
    sides = "".join(column.side for column in columns) or "l"
    return _Tabular(sides, [r"\toprule", *head, r"\midrule"], body)


def _framed(blocks: list[_Tabular], notes: list[str], frame: Float) -> list[str]:
    # A label refers to the table's number only after a caption.
    caption = [rf"\caption{{{frame.caption or ''}}}"] if frame.caption or frame.label else []
    caption += [rf"\label{{{frame.label}}}"] if frame.label else []
    is_float = bool(caption or frame.position)
    lines: list[str] = []
    for sides, head, body in blocks:
        if frame.is_long:
            first = ["".join(caption) + r" \\", *head, r"\endfirsthead"] if caption else []
            if lines:  # each longtable takes a number
                lines.append(r"\addtocounter{table}{-1}")
            lines += [rf"\begin{{longtable}}{{{sides}}}", *first, *head, r"\endhead"]
            lines += [r"\bottomrule", r"\endfoot", *body, r"\end{longtable}"]
            caption = []
        else:
            lines += [r"\par\medskip"] * bool(lines)
            lines += [r"\noindent"] * (not is_float)  # the blocks may fill the whole line
            lines += [
                rf"\begin{{tabular}}{{{sides}}}",
                *head,
                *body,
                r"\bottomrule",
                r"\end{tabular}",
            ]
    lines += [rf"\par\smallskip{{\footnotesize\raggedright\noindent {note}\par}}" for note in notes]
    if frame.is_long or not is_float:
        return lines
    place = f"[{frame.position}]" if frame.position else ""
    gap = [r"\smallskip"] * bool(caption)
    return [rf"\begin{{table}}{place}", r"\centering", *caption, *gap, *lines, r"\end{table}"]
