"""The limits of a run file, checked before it is parsed: the parser is slow, and recursive."""

import re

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
_STEPS = bytes(1 if byte in b"[{" else 255 if byte in b"]}" else 0 for byte in range(256))
_PIECE = 2**20


def check_structure(path: str, text: str) -> None:
    """Refuse too many keys, and keys or values that are nested too deeply."""
    for length in (2**18, 2**21):  # a huge file is mostly past a limit in its beginning
        if len(text) > length:
            _check(f"the beginning of {path}", text[:length])
    _check(path, text)


def _check(path: str, text: str) -> None:
    marks = _FREE_TEXT.sub(b"", text.encode()).translate(None, _ALL_BUT_PUNCTUATION)
    if (at := marks.find(b"." * MAX_DEPTH)) >= 0:
        parts = len(marks) - at - len(marks[at:].lstrip(b".")) + 1
        raise LimitError(
            f"{path} has a dotted key of {parts:,} parts; the limit is {MAX_DEPTH}, and a run "
            "needs two, as in field.n_modes"
        )
    deepest, outermost = _brackets(marks.translate(_STEPS, b"=.,\n"))
    if deepest > MAX_DEPTH:
        raise LimitError(
            f"{path} nests brackets {deepest:,} deep; the limit is {MAX_DEPTH}, so close each "
            "bracket, and write flat lists"
        )
    # An outermost bracket is a table's name, unless it is a value.
    tables = max(outermost - marks.count(b"=[") - marks.count(b"={"), 0)
    if (keys := marks.count(b"=") + tables) > MAX_KEYS:
        raise LimitError(
            f"{path} has {keys:,} keys and tables; the limit is {MAX_KEYS:,}, so give a run file, "
            "with many values as a list under one key"
        )


def _brackets(steps: bytes) -> tuple[int, int]:
    """The greatest depth, and the number of outermost brackets, from steps of +1 and -1."""
    depth = deepest = outermost = 0
    for start in range(0, len(steps), _PIECE):
        piece = np.frombuffer(steps[start : start + _PIECE], np.int8)
        depths = depth + np.cumsum(piece)
        depth, deepest = int(depths[-1]), max(deepest, int(depths.max()))
        outermost += int(np.count_nonzero((depths == 1) & (piece == 1)))
    return deepest, outermost
