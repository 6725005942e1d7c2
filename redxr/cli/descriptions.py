"""Results as tables for reading."""

import itertools
import math
import textwrap

import numpy as np
import xarray as xr

from redxr.cli.explanations import HEADINGS
from redxr.cli.labels import words_for
from redxr.cli.results import Results, results_of
from redxr.cli.text import text_table
from redxr.tables.columns import heading
from redxr.tables.rounding import with_error

Column = list[str]  # its heading, and then its cells

_WIDEST = 100  # characters; a sweep's further quantities begin another table


def results(ds: xr.Dataset) -> str:
    """The moments beside theory's, or each run's in a sweep."""
    return printed(results_of(ds))


def printed(found: Results) -> str:
    """The events, the title, the table and the notes."""
    if not found.labels:
        return found.title
    title = found.title
    if found.axis:
        title = title.replace(", with", f", along {found.axis}, with")
        found = found._replace(found=found.found.sel(axis=[found.axis]))
    body = _each_run(found) if found.swept else _one_run(found)
    notes = (textwrap.fill(note, _WIDEST) for note in found.notes())
    return "\n".join([*events(found), f"{title}:", body, *notes])


def events(found: Results) -> list[str]:
    """A line for each kind of event, with the particles that it has ended."""
    whose = " in all runs" * bool(found.swept)
    counts = found.events.items()
    return [f"Of {found.particles:,} particles{whose}, {n:,} {name}." for name, n in counts if n]


def _one_run(found: Results) -> str:
    rows = [
        [label, *_cells(found, name), *(_figures(found, c, name)[0] for c in found.columns)]
        for name, label in found.labels.items()
    ]
    headings = (HEADINGS.get(column, column) for column in found.columns)
    return text_table([["quantity", "simulated", *headings], *rows])


def _each_run(found: Results) -> str:
    """A row for each run. Each quantity is followed by the references that it has."""
    points = itertools.product(*(words_for(axis.values) for axis in found.axes))
    first = [
        [heading(axis.name, axis.units or ""), *words]
        for axis, words in zip(found.axes, zip(*points, strict=True), strict=True)
    ]
    tables: list[list[Column]] = []
    for name, label in found.labels.items():
        references = ([HEADINGS.get(c, c), *_figures(found, c, name)] for c in found.columns)
        group = [[label, *_cells(found, name)], *(each for each in references if any(each[1:]))]
        if not tables or _width([*tables[-1], *group]) > _WIDEST:
            tables.append([*first])
        tables[-1] += group
    return "\n\n".join(text_table(list(zip(*columns, strict=True))) for columns in tables)


def _width(columns: list[Column]) -> int:
    return sum(2 + max(map(len, column)) for column in columns) - 2


def _cells(found: Results, name: str) -> list[str]:
    values, errors = (np.ravel(found.found[name + end]).tolist() for end in ("", "_error"))
    return list(map(with_error, values, errors))


def _figures(found: Results, column: str, name: str) -> list[str]:
    runs = range(len(found.references))
    values = (found.reference(column, name, run, found.axis) for run in runs)
    return [f"{value:.5g}" if math.isfinite(value) else "" for value in values]
