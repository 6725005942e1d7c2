"""A command's data as a table, JSON or CSV, and the files that it writes beside an archive."""

import itertools
import json
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from redxr.cli.console import as_unicode, printable, say, write_utf8
from redxr.plotting.styles import Figure
from redxr.plotting.summary import summary
from redxr.tables.frame import Table

SIGNATURE = "Made by redxr"  # near the start of a file, it shows that the file may be replaced


class Report(NamedTuple):
    """A command's data in each format: text for reading, a document for JSON and rows for CSV."""

    text: str
    document: dict[str, Any]
    rows: Table
    side_text: str = ""  # what `text` says beside the data; with JSON or CSV, for standard error


@contextmanager
def reporting(form: str) -> Iterator[Callable[[Report], None]]:
    """Yield a function that prints a report. With JSON or CSV, all else goes to standard error."""
    if form == "table":
        yield lambda report: say(report.text)
        return
    emit = partial(_emit, form, sys.stdout)
    with redirect_stdout(sys.stderr):
        yield emit


def records(rows: Table) -> list[dict[Any, Any]]:
    """Return the rows as dictionaries, for a JSON document."""
    return rows.to_dict("records")


def _emit(form: str, stream: Any, report: Report) -> None:
    """Write a report to `stream` as JSON or CSV, and print the text that goes beside it."""
    if form == "json":  # in ASCII, with all else escaped
        text = (
            json.dumps(_strict_json(report.document), indent=2, allow_nan=False, default=str) + "\n"
        )
    else:
        text = _csv(report.rows)
    write_utf8(stream, printable(text) if stream.isatty() else text)
    if report.side_text:
        say(report.side_text)


def _csv(rows: Table) -> str:
    """Return the rows as CSV text."""
    text = rows.to_csv(lineterminator="\n") or ""
    # Before Python 3.13, a carriage return in a label is quoted only if lines end in one.
    return (rows.to_csv(lineterminator="\r\n") or "") if "\r" in text else text


def _strict_json(value: Any) -> Any:
    """Return `value` in the types of strict JSON, with None for NaN and infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {as_unicode(str(key)): _strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return as_unicode(value) if isinstance(value, str) else value


# Files that commands write beside the archive. They replace only files that redxr made.


def safe_path(path: Path) -> Path:
    """Return `path`, or a numbered name beside it if a file that redxr did not make is there."""

    def is_free(candidate: Path) -> bool:
        if not candidate.is_file():
            return not candidate.exists()
        with candidate.open("rb") as stream:
            return SIGNATURE.encode() in stream.read(400)

    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(filter(is_free, itertools.chain([path], numbered)))


def picture_beside(store: str) -> Path:
    """Return the default path of an archive's picture; for a URL it is in the current folder."""
    place = Path(store.rstrip("/").rpartition("/")[2] if "://" in store else store).expanduser()
    place = place if place.name not in ("", "..") else place.resolve()
    return safe_path(place.with_name(place.name.removesuffix(".zarr") + ".png"))


def write_summary(ds: xr.Dataset, store: str, path: Path) -> None:
    """Draw the archive `store`, whose name may hold what no font takes, into `path`."""
    write_picture(summary(ds, printable(store)), path)


def write_picture(figure: Figure, path: Path) -> None:
    """Save `figure` in the format of the path's suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(
        path, dpi=100, metadata={"Software": SIGNATURE} if path.suffix == ".png" else None
    )
