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

# The three forms of a command's data: a table for reading, JSON and CSV.


class Report(NamedTuple):
    """The same data in each form."""

    text: str
    document: dict[str, Any]
    rows: Table
    asides: str = ""  # what the text says beside the data, for standard error in the other forms


@contextmanager
def reporting(form: str) -> Iterator[Callable[[Report], None]]:
    """A function that prints a report. Beside JSON or CSV, all else goes to standard error."""
    if form == "table":
        yield lambda report: say(report.text)
        return
    emit = partial(_emit, form, sys.stdout)
    with redirect_stdout(sys.stderr):
        yield emit


def records(rows: Table) -> list[dict[Any, Any]]:
    """The rows, for a document."""
    return rows.to_dict("records")


def _emit(form: str, stream: Any, report: Report) -> None:
    if form == "json":  # in ASCII, with all else escaped
        text = json.dumps(_plain(report.document), indent=2, allow_nan=False, default=str) + "\n"
    else:
        text = _csv(report.rows)
    write_utf8(stream, printable(text) if stream.isatty() else text)
    if report.asides:
        say(report.asides)


def _csv(rows: Table) -> str:
    text = rows.to_csv(lineterminator="\n") or ""
    # Before Python 3.13, a carriage return in a label is quoted only if lines end in one.
    return (rows.to_csv(lineterminator="\r\n") or "") if "\r" in text else text


def _plain(value: Any) -> Any:
    """In the types of strict JSON, which has no NaN and no infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {as_unicode(str(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return as_unicode(value) if isinstance(value, str) else value


# Files that commands write beside the archive. They replace only their own kind.

MARK = "Made by redxr"


def unclaimed(path: Path) -> Path:
    """`path`, or a numbered name beside it if someone else's file is there."""

    def is_free(candidate: Path) -> bool:
        if not candidate.is_file():
            return not candidate.exists()
        with candidate.open("rb") as stream:
            return MARK.encode() in stream.read(400)

    numbered = (path.with_stem(f"{path.stem}-{n}") for n in itertools.count(2))
    return next(filter(is_free, itertools.chain([path], numbered)))


def picture_beside(store: str) -> Path:
    """The default picture of an archive; in this folder, if the archive is remote."""
    place = Path(store.rstrip("/").rpartition("/")[2] if "://" in store else store).expanduser()
    place = place if place.name not in ("", "..") else place.resolve()
    return unclaimed(place.with_name(place.name.removesuffix(".zarr") + ".png"))


def write_summary(ds: xr.Dataset, store: str, path: Path) -> None:
    """Draw the archive `store`, whose name may hold what no font takes, into `path`."""
    write_picture(summary(ds, printable(store)), path)


def write_picture(figure: Figure, path: Path) -> None:
    """Save `figure` in the format of the path's suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": MARK} if path.suffix == ".png" else None)
