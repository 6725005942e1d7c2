"""A run's parameters, time scales and approximations, as the rows of a tidy table."""

from collections.abc import Iterable, Mapping
from typing import Any

from redxr.cli.labels import column_names
from redxr.cli.subject import OneRun, Subject
from redxr.cli.text import text_table
from redxr.core.errors import Check
from redxr.tables.frame import Table

_COLUMNS = ("quantity", "value", "error", "unit", "text")
_OF_CHECKS = ("bound", "limit", "holds")


def check_row(check: Check) -> dict[str, Any]:
    """One approximation."""
    return {
        "quantity": check.name,
        "value": check.value,
        "unit": "1",
        "bound": "at most" if check.is_upper_limit else "at least",
        "limit": check.limit,
        "holds": bool(check.passed),
    }


def validity(checks: Iterable[Check]) -> str:
    """Each approximation's ratio and bound; the worst, in a sweep."""
    worst: dict[str, Check] = {}
    for check in checks:
        if _badness(check) > _badness(worst.setdefault(check.name, check)):
            worst[check.name] = check
    rows = [
        (c.name, f"{c.value:.3g}", c.bound, "yes" if c.passed else "NO") for c in worst.values()
    ]
    return text_table([("approximation", "ratio", "should be", "holds"), *rows])


def _badness(check: Check) -> tuple[bool, float]:
    """A limit may differ between runs, so a failure comes before a larger ratio that passes."""
    return not check.passed, check.value if check.is_upper_limit else -check.value


def facts(
    subject: Subject | None,
    totals: Mapping[str, tuple[Any, str]],
    checks: list[list[Check]] | None = None,
) -> Table:
    """Rows for each run, with its `checks`; and then for the `totals`, which belong to none."""
    axes, runs = (subject.axes, subject.runs) if subject else ([], [])
    own = (*_COLUMNS, *_OF_CHECKS * (checks is not None))
    names = column_names([axis.name for axis in axes])
    units = {f"{names[a.name]}_unit": a.units for a in axes if a.units not in (None, "1")}
    rows = []
    for index, run in enumerate(runs):
        labels = {names[name]: value for name, value in run.point.items()} | units
        found = [*_rows(_of_run(run)), *map(check_row, checks[index] if checks else ())]
        rows += [labels | row for row in found]
    if subject:
        sizes = {"particles": "particle", "samples": "time"}
        totals = {n: (subject.ds.sizes.get(dim, 1), "1") for n, dim in sizes.items()} | {**totals}
    rows += _rows(totals)
    leading = [
        c for name in names.values() for c in (name, f"{name}_unit") if c == name or c in units
    ]
    # As text, since a column of floats would round a long seed.
    cells = [{name: str(cell) for name, cell in row.items() if cell is not None} for row in rows]
    return Table(cells, columns=[*leading, *own])


def _of_run(run: OneRun) -> dict[str, tuple[Any, str]]:
    model = run.model
    parts = {"system": model.system, "field": model.field, "integrator": run.integrator}
    found: dict[str, Any] = {name: (part.label, "") for name, part in parts.items() if part}
    found["start"] = model.start, ""
    if len(run.seeds) == 1:
        found["seed"] = run.seeds[0], "1"
    return found | run.quantities()


def _rows(quantities: Mapping[str, tuple[Any, str]]) -> list[dict[str, Any]]:
    """Text has a column of its own, so that `value` holds only numbers."""
    return [
        {"quantity": name, "text": value}
        if isinstance(value, str)
        else {
            "quantity": name,
            "value": int(value) if isinstance(value, bool) else value,
            "unit": unit,
        }
        for name, (value, unit) in quantities.items()
    ]
