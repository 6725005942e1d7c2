"""Printing, also on a console that lacks some characters.

Text from a file or an archive stays text: a terminal never obeys its control characters.
"""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

import click

from redxr.core.spelling import readable
from redxr.core.unicode import escape_controls, terminal_width


def printable(text: str) -> str:
    """Return `text` with all control characters but line breaks written out."""
    return escape_controls(as_unicode(text), keep="\n\u2028\u2029")


def as_unicode(text: str) -> str:
    """Return `text` with surrogates decoded: in an ASCII locale, a UTF-8 path arrives as such."""
    return re.sub("[\udc80-\udcff]+", lambda found: _as_utf8(found[0]), text)


def _as_utf8(surrogates: str) -> str:
    """Return the text whose UTF-8 bytes these surrogates stand for."""
    return surrogates.encode("ascii", "surrogateescape").decode("utf-8", "backslashreplace")


def for_console(text: str, *, err: bool = False) -> str:
    """Return `text` in the characters that standard output, or standard error, has."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None)
    return readable(printable(text), encoding or "utf-8")


def say(text: str = "", *, err: bool = False) -> None:
    """Print `text`."""
    click.echo(for_console(text, err=err), err=err)


def text_table(rows: Sequence[Sequence[str]], *, header: bool = True) -> str:
    """Return the rows as aligned columns, with a rule below the first if it is a `header`."""
    cells = [[for_console(cell).replace("\n", r"\n") for cell in row] for row in rows]
    widths = [max(map(terminal_width, column)) for column in zip(*cells, strict=True)]
    if header:
        cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(_padded, row, widths)).rstrip() for row in cells)


def _padded(cell: str, width: int) -> str:
    """Return `cell` with spaces that fill `width` columns of a terminal."""
    return cell + " " * (width - terminal_width(cell))


def format_bytes(count: float) -> str:
    """Return a number of bytes in a readable unit, such as "1.5 MB"."""
    power = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**power:,.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


# Output that other libraries print: Click's help and usage errors, progress bars and logs.


class _ReadableStream:
    """A text stream that spells out what its encoding lacks."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # Click tries bytes, to tell the kind of stream
            raise TypeError("write() takes text")
        self._stream.write(readable(text, self._stream.encoding))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # Click would write UTF-8 to it, past an ASCII stream
            raise AttributeError(name)
        return getattr(self._stream, name)


def write_utf8(stream: Any, text: str) -> None:
    """Write data as it is, whatever the locale."""
    stream = stream._stream if isinstance(stream, _ReadableStream) else stream
    stream.flush()
    if hasattr(stream, "buffer"):
        stream.buffer.write(text.encode("utf-8", "backslashreplace"))
    else:
        stream.write(text)
    stream.flush()


def _readable_stream(stream: Any) -> Any:
    """Return a Unicode stream as it is, and any other as one that spells out what it lacks."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return stream if encoding.lower().startswith("utf") else _ReadableStream(stream)


@contextmanager
def readable_streams() -> Iterator[None]:
    """Let standard output and error take any character. Unicode streams are left as they are."""
    with (
        redirect_stdout(_readable_stream(sys.stdout)),
        redirect_stderr(_readable_stream(sys.stderr)),
    ):
        yield
