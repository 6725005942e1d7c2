"""Facts about Unicode text, for whatever prints it. It imports nothing that is slow to load."""

import unicodedata

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def terminal_width(text: str) -> int:
    """Columns on a terminal: none for an accent, and two for a Chinese character."""
    letters = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in letters)


def superscript(number: int) -> str:
    """Such as ⁻²."""
    return str(number).translate(_RAISED)


def script_mark(character: str) -> str:
    """A caret for a superscript, an underscore for a subscript, and else nothing."""
    kind = unicodedata.decomposition(character).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(kind, "")
