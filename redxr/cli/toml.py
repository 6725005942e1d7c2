"""Reading a TOML file as people save it, within limits on its size.

The limits are checked before the file is parsed, because the parser is slow, and recursive.
"""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from redxr.core.errors import LimitError

MAX_BYTES = 50_000_000
MAX_KEYS = 10_000
MAX_DEPTH = 16  # of brackets, and of the parts of a dotted key

# Strings and comments. Their ends are optional, so that an open one is not searched again.
_FREE_TEXT = re.compile(
    rb'"""(?:[^"\\]++|\\.|"(?!""))*+"{0,5}'
    rb"|'''(?:[^']++|'(?!''))*+'{0,5}"
    rb'|"(?:[^"\\\n]++|\\[^\n])*+"?'
    rb"|'[^'\n]*+'?"
    rb"|#[^\n]*+",
    re.DOTALL,
)
_ALL_BUT_PUNCTUATION = bytes(set(range(256)) - set(b"[]{}=.,\n"))
# Translates an opening bracket to +1, a closing one to -1 and all else to 0, as signed bytes.
_DEPTH_STEPS = bytes(1 if byte in b"[{" else 255 if byte in b"]}" else 0 for byte in range(256))
_BRACKETS_AT_ONCE = 2**20  # brackets summed at a time, which bounds the memory

_ODD_SPACES = "\u00a0\u202f\u3000"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Common mistakes in a line that cannot be parsed, and their remedies. The first match is shown.
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no commas, as 1.5e16 or 200_000",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"[“”„‘’]": 'use straight quotes, as "rest"',
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "put a digit on both sides of the point, as 0.5 or 1.0e16",
    r"=\s*[-+]?[\d.e+-]*\d\s*(?![eE][-+\d])[*/A-Za-zµμÅ°%]": (
        'give no formula, and put a number with its unit in quotes, as "3 ps"'
    ),
    r"=\s*[A-Za-z]": 'put words in quotes, as "rest"',
    r'"[^"]*\\': "write a path with forward slashes",
}


def check_structure(path: str, text: str) -> None:
    """Refuse too many keys, and keys or values that are nested too deeply."""
    for length in (2**18, 2**21):  # a huge file is mostly past a limit in its beginning
        if len(text) > length:
            _check_limits(f"the beginning of {path}", text[:length])
    _check_limits(path, text)


def _check_limits(path: str, text: str) -> None:
    """Raise if the punctuation of `text`, outside strings and comments, exceeds a limit."""
    punctuation = _FREE_TEXT.sub(b"", text.encode()).translate(None, _ALL_BUT_PUNCTUATION)
    if (at := punctuation.find(b"." * MAX_DEPTH)) >= 0:
        parts = len(punctuation) - at - len(punctuation[at:].lstrip(b".")) + 1
        raise LimitError(
            f"{path} has a dotted key of {parts:,} parts; the limit is {MAX_DEPTH}, and a run "
            "needs two, as in field.n_modes"
        )
    deepest, outermost = _measure_brackets(punctuation.translate(_DEPTH_STEPS, b"=.,\n"))
    if deepest > MAX_DEPTH:
        raise LimitError(
            f"{path} nests brackets {deepest:,} deep; the limit is {MAX_DEPTH}, so close each "
            "bracket, and write flat lists"
        )
    # An outermost bracket is a table's name, unless it is a value.
    tables = max(outermost - punctuation.count(b"=[") - punctuation.count(b"={"), 0)
    keys = punctuation.count(b"=") + tables
    if keys > MAX_KEYS:
        raise LimitError(
            f"{path} has {keys:,} keys and tables; the limit is {MAX_KEYS:,}, so give a run file, "
            "with many values as a list under one key"
        )


def _measure_brackets(steps: bytes) -> tuple[int, int]:
    """Return the greatest depth and the number of outermost brackets, from steps of +1 and -1."""
    depth = deepest = outermost = 0
    for start in range(0, len(steps), _BRACKETS_AT_ONCE):
        piece = np.frombuffer(steps[start : start + _BRACKETS_AT_ONCE], np.int8)
        depths = depth + np.cumsum(piece)
        depth = int(depths[-1])
        deepest = max(deepest, int(depths.max()))
        outermost += int(np.count_nonzero((depths == 1) & (piece == 1)))
    return deepest, outermost


def _decoded(raw: bytes) -> str:
    """Return the text of a file in UTF-8, UTF-16 or UTF-32, with U+FFFD for any other bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw[:200]:  # UTF-16 without its mark
        return raw.decode("utf-16-le" if raw.index(0) % 2 else "utf-16-be", "replace")
    # A legacy code page does no harm in comments. In a value it is found by its replacement.
    return raw.decode("utf-8", "replace")


def read_toml(path: str) -> dict[str, Any]:
    """Return the tables of a TOML file. An error names the line."""
    file = Path(path).expanduser()
    if file.is_dir() or not file.exists():
        what = "is a folder" if file.is_dir() else "does not exist"
        raise ValueError(f"the run file {path} {what}; give a .toml file, and an archive as --out")
    with file.open("rb") as stream:
        raw = stream.read(MAX_BYTES + 1)
    if len(raw) > MAX_BYTES:
        raise LimitError(
            f"{path} has {max(file.stat().st_size, len(raw)):,} bytes or more; the limit is "
            f"{MAX_BYTES:,}, so write long lists as start, stop and count, or use Python"
        )
    text = _decoded(raw).lstrip("\ufeff").rstrip("\x1a\0")
    text = _without_markdown(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))
    check_structure(path, text)
    if any(space in text for space in _ODD_SPACES):
        text = "\n".join(map(_plain_spaces, text.split("\n")))
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = text.split("\n")[number - 1].strip()[:1000]
        hints = (hint for pattern, hint in _HINTS.items() if re.search(pattern, line.split("#")[0]))
        reason = str(error).partition(" (at ")[0]
        raise ValueError(
            f"{path}, line {number}: {reason} in `{line[:80]}`; {next(hints, 'correct it')}"
        ) from None
    if "\ufffd" in repr(tables):
        raise ValueError(f"{path} has a key or value in an unknown encoding; save it as UTF-8")
    if not tables:
        raise ValueError(f"{path} describes nothing; set something, or run without a file")
    return tables


def _without_markdown(text: str) -> str:
    """Return `text` without the ``` lines copied from a Markdown page. Lines keep their numbers."""
    if opening := re.match(r"(\s*+)```\w*", text):
        return opening[1] + text[opening.end() :].rstrip().removesuffix("```")
    return text


def _plain_spaces(line: str) -> str:
    """Return `line` with plain spaces for the no-break ones of a web page, outside quotes."""
    pieces = re.split(r"""("[^"]*"|'[^']*')""", line)
    pieces[::2] = [re.sub(f"[{_ODD_SPACES}]", " ", piece) for piece in pieces[::2]]
    return "".join(pieces)
