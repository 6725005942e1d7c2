"""Facts about Unicode text, for whatever prints it. It imports nothing that is slow to load."""

import unicodedata

_CONTROLS = ("Cc", "Cf", "Cs", "Zl", "Zp")  # Unicode's categories
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def terminal_width(text: str) -> int:
    """Return the text's columns on a terminal: none for an accent, two for a Chinese character."""
    letters = (c for c in text if not unicodedata.combining(c))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in letters)


def superscript(number: int) -> str:
    """Return an integer in superscript characters, such as ⁻²."""
    return str(number).translate(_SUPERSCRIPTS)


def script_mark(character: str) -> str:
    """Return "^" for a superscript character, "_" for a subscript, and "" for any other."""
    kind = unicodedata.decomposition(character).partition(" ")[0]
    return {"<super>": "^", "<sub>": "_"}.get(kind, "")


def escape_controls(text: str, keep: str = "") -> str:
    """Return `text` with its control characters, which a terminal would obey, written out.

    The characters in `keep` stay as they are.
    """
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in _CONTROLS and c not in keep else c
        for c in text
    )
