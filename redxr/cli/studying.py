"""`redxr paper` and `redxr compare`."""

from importlib import import_module
from pathlib import Path

from redxr.cli.outputs import MARK, unclaimed, write_picture
from redxr.cli.text import say, table, with_error
from redxr.progress import new_bar
from redxr.studies.findings import STANDARD_ERRORS, Study


def study(package: str, against: str, *, out: str, quick: bool, seed: int) -> None:
    """Run every part of a study, print its table, and write that and its pictures to `out`."""
    folder = Path(out).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    found, parts = Study(quick=quick, seed=seed), import_module(f"redxr.studies.{package}").PARTS
    with new_bar("studies", len(parts)) as bar:
        for part in parts:
            part(found)
            bar.update()
    rows = [("subject", "observable", "simulated", against, "allowance", "agrees")] + [
        (
            row.topic,
            row.observable,
            with_error(row.value, row.error),
            f"{row.reference + 0:.5g}",
            f"{row.allowance:.2g}" if row.allowance > 1e-8 else "",
            "yes" if row.agrees else "NO",
        )
        for row in found.findings
    ]
    rule = (
        f"Values agree if they differ by at most {STANDARD_ERRORS} standard errors plus the "
        "allowance, which is for known effects such as the band's truncation."
    )
    say(f"{table(rows)}\n\n{rule}")
    lines = [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]
    made = f"{MARK}, with seed {seed}{', quickly' * quick}. {rule}"
    unclaimed(folder / "table.md").write_text("\n".join([made, "", *lines, ""]), encoding="utf-8")
    for name, figure in found.figures.items():
        write_picture(figure, unclaimed(folder / f"{name}.png"))
    say(f"The table and {', '.join(f'{name}.png' for name in found.figures)} are in {folder}")
