"""Text for a console or a pipe that lacks some characters, as Windows' code pages do."""

import re
import sys
import unicodedata
from itertools import groupby

from redxr.core.unicode import script_mark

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
    "∇": "grad ",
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


def for_stdout(text: str) -> str:
    """Return `text` in the characters that standard output has, so that `print` cannot fail."""
    return readable(text, getattr(sys.stdout, "encoding", None) or "utf-8")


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
