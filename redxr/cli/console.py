"""Printing, also on a console that lacks some characters.

Text from a file or an archive stays text: a terminal never obeys its control characters.
"""

import math
import re
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import groupby
from typing import Any

import click

from redxr.core.unicode import escape_controls, script_mark, terminal_width

# How to spell the signs that a console may lack.
_SIGNS = {
    "ħ": "hbar",
    "ℏ": "hbar",
    "µ": "u",
    "ß": "ss",
    "ẍ": "x''",
    "\u0302": "^",
    "\u0304": "_bar",
    "†": "^+",
    "±": "+-",
    "∓": "-+",
    "−": "-",
    "×": "x",
    "·": "*",
    "⋅": "*",
    "√": "sqrt",
    "∞": "inf",
    "∂": "d",
    "⟨": "<",
    "⟩": ">",
    "≪": "<<",
    "≫": ">>",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "∫": "integral",
    "°": "deg",
    "–": "-",
    "—": "--",
    "⁄": "/",
    "\ufffd": "?",
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’′", "'"),
}
# Unicode's names spell a letter: GREEK SMALL LETTER SIGMA, LATIN CAPITAL LETTER O WITH STROKE.
_LETTER_NAME = re.compile(
    r"(GREEK|LATIN) (SMALL|CAPITAL) \w+ (?:FINAL |DOTLESS )?(\w+)(?: WITH .*)?"
)


def readable(text: str, encoding: str) -> str:
    """Return `text` with what `encoding` lacks spelled out.

    In ASCII, σₓσₚ/ħω₀ becomes sigma_x sigma_p/hbar omega0.
    """
    if _fits(text, encoding):
        return text
    out = [""]
    was_name = False
    for script, group in groupby(unicodedata.normalize("NFC", text), script_mark):
        run = "".join(group)
        if script:  # as a whole, or a power would be half raised
            out.append(run if _fits(run, encoding) else _spelled_script(run, script, encoding))
            was_name |= out[-1] != run
            continue
        for character in run:
            fits = _fits(character, encoding)
            word = character if fits else _spelled(character, encoding)
            is_name = not fits and _is_name(character)
            before = out[-1][-1:]
            if (was_name and word[:1].isalnum()) or (is_name and before.isalpha()):
                out.append("_" if out[-1] == "Delta" else " ")  # a difference is one symbol
            out.append(word)
            was_name = is_name
    return "".join(out)


def _fits(text: str, encoding: str) -> bool:
    """Return True if `encoding` has every character of `text`."""
    try:
        text.encode(encoding)
    except UnicodeError:
        return False
    return True


def _spelled_script(run: str, mark: str, encoding: str) -> str:
    """Spell a run of subscripts or superscripts after its `mark`, _ or ^; ω₀ needs no mark."""
    plain = readable(unicodedata.normalize("NFKC", run).replace("−", "-"), encoding)
    return plain if mark == "_" and plain.isdigit() else mark + plain


def _is_name(character: str) -> bool:
    """Return True if the character is spelled as a word, which must not run into its neighbours."""
    return character in "ħℏ√∫" or unicodedata.name(character, "").startswith("GREEK")


def _spelled(character: str, encoding: str) -> str:
    """Return the spelling of a character that `encoding` lacks, or else its escape sequence."""
    if character in _SIGNS:
        return _SIGNS[character]
    if (plain := unicodedata.normalize("NFKC", character)) != character:
        return readable(plain, encoding)
    if found := _LETTER_NAME.fullmatch(unicodedata.name(character, "")):
        word = found[3].lower().replace("lamda", "lambda")
        return word.capitalize() if found[2] == "CAPITAL" else word
    return ascii(character)[1:-1]  # unlike "?", it keeps two names apart


# Printing.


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
