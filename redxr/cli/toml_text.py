"""A TOML file as people save it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

_MAX_BYTES = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write numbers with a decimal point and no commas, as 1.5e16 or 200_000",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"[“”„‘’]": 'use straight quotes, as "rest"',
    r"=\s*[-+]?(\.\d|\d+\.(?!\d))": "put a digit on both sides of the point, as 0.5 or 1.0e16",
    r"=\s*[-+]?[\d.e+-]*\d\s*[*/A-Za-df-zµ]": "give a plain number in SI, with no unit or formula",
    r"=\s*[A-Za-z]": 'put words in quotes, as "rest"',
    r'"[^"]*\\': "write a path with forward slashes",
}


def _decoded(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if b"\0" in raw[:200]:  # UTF-16 without its mark
        return raw.decode("utf-16-le" if raw.index(0) % 2 else "utf-16-be", "replace")
    # A legacy code page does no harm in comments. In a value it is found by its replacement.
    return raw.decode("utf-8", "replace")


def read_toml(path: str) -> dict[str, Any]:
    """The file's tables. An error names the line."""
    file = Path(path).expanduser()
    if file.is_dir() or not file.exists():
        what = "is a folder" if file.is_dir() else "does not exist"
        raise ValueError(f"the run file {path} {what}; give a .toml file, and an archive as --out")
    with file.open("rb") as stream:
        raw = stream.read(_MAX_BYTES + 1)
    if len(raw) > _MAX_BYTES:
        raise ValueError(f"{path} is over {_MAX_BYTES:,} bytes long; give a run file")
    text = re.sub(r"\r+\n|\r", "\n", _decoded(raw)).lstrip("\ufeff").rstrip("\x1a\0")
    lines = [_plain_spaces(line) for line in text.split("\n")]
    try:
        tables = tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        number = int(found[1]) if found else len(text.rstrip().split("\n"))
        line = lines[number - 1].strip()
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


def _plain_spaces(line: str) -> str:
    """No-break spaces, as pasted from a web page, made plain outside quotes."""
    pieces = re.split(r"""("[^"]*"|'[^']*')""", line)
    pieces[::2] = [re.sub("[\u00a0\u202f\u3000]", " ", piece) for piece in pieces[::2]]
    return "".join(pieces)
