"""Printing. Text from a file or an archive stays text."""

import math
import re
import sys
import unicodedata
from collections.abc import Sequence

import click

from redxr.cli.transliteration import readable
from redxr.core.unicode import terminal_width


def printable(text: str) -> str:
    """`text` with control characters, which a terminal would obey, written out."""
    return "".join(
        ascii(c)[1:-1] if c != "\n" and unicodedata.category(c) in ("Cc", "Cf", "Cs") else c
        for c in as_unicode(text)
    )


def as_unicode(text: str) -> str:
    """In an ASCII locale, the bytes of a UTF-8 path arrive as surrogates."""
    return re.sub("[\udc80-\udcff]+", lambda found: _as_utf8(found[0]), text)


def _as_utf8(surrogates: str) -> str:
    return surrogates.encode("ascii", "surrogateescape").decode("utf-8", "backslashreplace")


def for_console(text: str, *, err: bool = False) -> str:
    """`text` in the characters that the output has."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None)
    return readable(printable(text), encoding or "utf-8")


def say(text: str = "", *, err: bool = False) -> None:
    """Print `text`."""
    click.echo(for_console(text, err=err), err=err)


def text_table(rows: Sequence[Sequence[str]], *, header: bool = True) -> str:
    """Aligned columns."""
    cells = [[for_console(cell).replace("\n", r"\n") for cell in row] for row in rows]
    widths = [max(map(terminal_width, column)) for column in zip(*cells, strict=True)]
    if header:
        cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(_padded, row, widths)).rstrip() for row in cells)


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - terminal_width(cell))


def size(count: float) -> str:
    """Bytes, in a readable unit."""
    power = min(int(math.log10(max(count, 1))) // 3, 4)
    return f"{count / 1000**power:,.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
