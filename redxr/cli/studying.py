"""`redxr paper` and `redxr compare`."""

import math
import textwrap
from collections.abc import Sequence
from importlib import import_module
from itertools import groupby
from pathlib import Path

from redxr.cli.console import for_console, say, text_table
from redxr.cli.output import SIGNATURE, Report, records, reporting, safe_path, write_picture
from redxr.core.progress import new_bar
from redxr.studies.findings import STANDARD_ERRORS, Finding, Study, chosen
from redxr.tables.columns import with_error
from redxr.tables.frame import Table

_AGREEMENT_RULE = (
    f"Values agree if they differ by at most {STANDARD_ERRORS} standard errors. An allowance, for "
    "a known effect such as the band's truncation, adds to that in its own direction only."
)
_NOTES = {
    "built in": "An agreement is built in if the quantum value was put into the equation, the "
    "field or the start, or follows from a symmetry. It tests the code, and not the theory.",
    "undecided": "A row is undecided if it would pass without the effect that it is about, or is "
    "too rough to show a difference that the classical theory predicts.",
    "artefact": "An artefact is no result of the theory: with dipole=False, speeds near c weaken "
    "the absorption while the damping keeps its dipole form.",
}
_SMALLEST_ALLOWANCE = 1e-8  # a smaller allowance is only for rounding, and is not shown
_TEXT_WIDTH = 100  # characters


def _rows(findings: list[Finding], against: str) -> list[list[str]]:
    """Return the headings and a row of text for each finding, without any empty column."""
    rows = [["subject", "observable", "simulated", "classical", against, "allowance", "agrees"]]
    rows += [
        [
            row.topic,
            row.observable,
            with_error(row.value, row.error),
            "" if math.isnan(row.classical) else f"{row.classical:.5g}",
            f"{row.reference + 0:.5g}",  # adding 0 turns -0.0 into 0.0
            " ".join(
                f"{side:+.2g}" for side in (row.below, row.above) if abs(side) > _SMALLEST_ALLOWANCE
            ),
            row.verdict,
        ]
        for row in findings
    ]
    columns = (column for column in zip(*rows, strict=True) if any(column[1:]))
    return [list(row) for row in zip(*columns, strict=True)]


def _sections(findings: list[Finding], lines: list[str]) -> list[tuple[str, list[str]]]:
    """Group the findings' lines under the conditions that they share."""
    groups = groupby(zip(findings, lines, strict=True), key=lambda pair: pair[0].conditions)
    return [(conditions, [line for _, line in group]) for conditions, group in groups]


def _printed(findings: list[Finding], rows: list[list[str]]) -> str:
    """Return one aligned table, with the conditions above the rows that rest on them."""
    heading, rule, *lines = text_table(rows).split("\n")
    text = [heading, rule]
    for conditions, section in _sections(findings, lines):
        if conditions:
            text += ["", textwrap.fill(for_console(conditions), _TEXT_WIDTH)]
        text += section
    return "\n".join(text)


def _markdown(findings: list[Finding], rows: list[list[str]]) -> str:
    """Return a paragraph and a table for each set of conditions."""
    heading, *lines = (f"| {' | '.join(row)} |" for row in rows)
    rule = f"|{' --- |' * len(rows[0])}"
    blocks = []
    for conditions, section in _sections(findings, lines):
        blocks += [textwrap.fill(conditions, _TEXT_WIDTH), "\n".join([heading, rule, *section])]
    return "\n\n".join(filter(None, blocks))


def _tidy_table(findings: list[Finding], against: str) -> Table:
    """Return the findings as a tidy table, for JSON and CSV.

    Every observable is a pure number, whose name says what it is divided by.
    """
    reference = against.removeprefix("the ")
    rows = [
        {
            "subject": row.topic,
            "quantity": row.observable,
            "value": row.value,
            "error": row.error,
            "unit": "1",
            reference: row.reference,
            "classical": row.classical,
            "allowance_below": row.below,
            "allowance_above": row.above,
            "agrees": row.verdict,
        }
        for row in findings
    ]
    if any(row.conditions for row in findings):
        for row, finding in zip(rows, findings, strict=True):
            row["conditions"] = finding.conditions
    # Errors that are assigned count as those of their values.
    return Table(rows).assign(error=[row.error for row in findings])


def study(
    package: str,
    against: str,
    *,
    out: str,
    quick: bool,
    seed: int,
    form: str,
    only: Sequence[str] = (),
) -> None:
    """Run a study or `only` some subjects, print the table, and write it and pictures to `out`."""
    parts = chosen(import_module(package).SUBJECTS, only)
    folder = Path(out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    found = Study(quick=quick, seed=seed)
    with reporting(form) as emit:
        with new_bar("studies", len(parts)) as bar:
            for part in parts:
                found.state_conditions("")
                part(found)
                bar.update()
        rows = _rows(found.findings, against)
        tidy = _tidy_table(found.findings, against)
        verdicts = {finding.verdict for finding in found.findings}
        notes = [
            _AGREEMENT_RULE,
            *(note for verdict, note in _NOTES.items() if verdict in verdicts),
        ]
        rule = " ".join(notes)
        document = {"folder": out, "seed": seed, "quick": quick}
        document |= {"results": records(tidy), "notes": notes}
        emit(Report(f"{_printed(found.findings, rows)}\n\n{rule}", document, tidy, rule))
        _write_files(folder, found, rows, rule)


def _write_files(folder: Path, found: Study, rows: list[list[str]], rule: str) -> None:
    """Write the study's table, as Markdown, and its pictures into `folder`."""
    quickly = ", quickly" if found.quick else ""
    made = f"{SIGNATURE}, with seed {found.seed}{quickly}. {rule}"
    text = f"{made}\n\n{_markdown(found.findings, rows)}\n"
    safe_path(folder / "table.md").write_text(text, encoding="utf-8")
    for name, figure in found.figures.items():
        write_picture(figure, safe_path(folder / f"{name}.png"))
    say(f"The table and {', '.join(f'{name}.png' for name in found.figures)} are in {folder}")
