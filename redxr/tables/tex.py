"""Unicode text as LaTeX that pdflatex sets without any package."""

import re
import unicodedata
from itertools import groupby

from redxr.core.unicode import script_mark, superscript

# How characters are written in text mode, where they cannot stand as they are.
_TEXT = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    # After the end of a row, LaTeX would take these for its options.
    **{sign: f"{{{sign}}}" for sign in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    **dict(
        zip("–—‘’“”", (r"\textendash{}", r"\textemdash{}", "{`}", "'", "``", "''"), strict=True)
    ),
    **dict(
        zip("ßøØłŁæÆ", (f"\\{n}{{}}" for n in ("ss", "o", "O", "l", "L", "ae", "AE")), strict=True)
    ),
}
# How characters are written in math mode. Pictures take their symbols from here too.
MATH_SYMBOLS = {
    **dict.fromkeys("ħℏ", r"\hbar "),
    **dict.fromkeys("·⋅", r"\cdot "),
    "ℓ": r"\ell ",
    "µ": r"\mu ",
    "⟨": r"\langle ",
    "⟩": r"\rangle ",
    "−": "-",
    "±": r"\pm ",
    "∓": r"\mp ",
    "×": r"\times ",
    "√": r"\surd ",
    "∞": r"\infty ",
    "∂": r"\partial ",
    "∫": r"\int ",
    "≪": r"\ll ",
    "≫": r"\gg ",
    "≤": r"\leq ",
    "≥": r"\geq ",
    "≈": r"\approx ",
    "→": r"\to ",
    "†": r"\dagger ",
    "°": r"{}^\circ ",
    "′": "{}'",
    **{
        letter: f"\\{unicodedata.name(letter).split()[-1].lower().replace('lamda', 'lambda')} "
        for letter in "αβγδεζηθικλμνξπρστυφχψω"
    },
    **{
        letter: f"\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')} "
        for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
}
# LaTeX's accent command for each of Unicode's combining accents.
_ACCENTS = dict(
    zip(
        map(chr, (768, 769, 770, 771, 772, 774, 775, 776, 778, 779, 780, 807)),
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_LETTERS = {*"xyzpkEBTt"}  # which, standing alone in a title, are symbols
# A width in units of the ground state's would otherwise be headed σₓ (σₓ).
_NATURAL = {"σₓ": "σₓ₀", "σₚ": "σₚ₀"}


def escaped(text: str) -> str:
    """Return any `text` as LaTeX that prints it, so that no character acts as a command."""
    text = " ".join(unicodedata.normalize("NFC", text).split())
    runs = (("".join(run), is_math) for is_math, run in groupby(text, _is_math))
    parts = (_formula(run) if is_math else "".join(map(_letter, run)) for run, is_math in runs)
    return re.sub("-(?=-)", "-{}", "".join(parts))  # or two hyphens would be set as a dash


def title(text: str) -> str:
    """Return a quantity's name as LaTeX, with its symbols set as mathematics."""
    return " ".join(_formula(w) if _is_symbol(w) else escaped(w) for w in text.split())


def unit(text: str) -> str:
    """Return a unit as LaTeX, upright except for the symbols of natural units."""
    text = re.sub(r"(?:\^|\*\*)(-?\d{1,3})", lambda found: superscript(int(found[1])), text)
    text = re.sub(r"\b(?:1|([\d.]+))e\+?(-?\d{1,3})\b", _power_of_ten, text)
    text = re.sub(r"\bu(?=(m|s|rad|eV|K|T|W)\b)", "µ", text)
    for symbol, ground_state_symbol in _NATURAL.items():
        text = text.replace(symbol, ground_state_symbol)
    words = (
        _formula(word) if re.search("[ħσωℓ₀]|^\\(?Z", word) and _is_symbol(word) else escaped(word)
        for word in text.split()
    )
    return r"\,".join(words).replace("10$^", "$10^")


def _power_of_ten(found: re.Match[str]) -> str:
    """Return a matched number such as "2e-3" as "2×10⁻³"."""
    return (f"{found[1]}×" if found[1] else "") + f"10{superscript(int(found[2]))}"


def _script(character: str) -> str:
    """Return "^" for a superscript letter, digit or sign, "_" for a subscript, and else ""."""
    is_plain = re.fullmatch("[-−+0-9a-zA-Z]", unicodedata.normalize("NFKC", character))
    return script_mark(character) if is_plain else ""


def _is_math(character: str) -> bool:
    """Return True if LaTeX can set `character` only in math mode."""
    return character in MATH_SYMBOLS or bool(_script(character))


def _is_symbol(word: str) -> bool:
    """Return True if `word` is a formula such as ⟨L_z⟩, with no word or text to escape in it."""
    plain = re.sub("L_[xyz]", "Lₓ", word)
    if word.strip("|") in _LETTERS:
        return True
    rest = "".join(" " if _is_math(c) else c for c in plain)
    is_safe = re.fullmatch(r"[-+=/|(),. 0-9a-zA-Z]*", rest) and not re.search("[a-zA-Z]{3}", rest)
    return bool(is_safe) and " " in rest


def _formula(word: str) -> str:
    """Return `word` in math mode, between dollars."""
    out = ""
    for mark, group in groupby(word, _script):
        run = "".join(group)
        if mark:
            plain = unicodedata.normalize("NFKC", run).replace("−", "-")
            # A second script of one kind on one symbol is an error.
            scripts = re.search(r"(?:[_^](?:\{[^}]*\}|[xyz]|\\circ )|')+$", out)
            is_taken = scripts and mark in scripts[0].replace("'", "^")
            if is_taken:
                out += "{}"
            out += f"{mark}{{{plain}}}"
        else:
            out += "".join(MATH_SYMBOLS.get(c, c) for c in run)
    return "$" + re.sub(r" (?![a-zA-Z])", "", out) + "$"


def _letter(character: str) -> str:
    """Return one character in text mode. One that LaTeX lacks is written as its code point."""
    if character in _TEXT or " " <= character <= "~":
        return _TEXT.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = f"\\{_ACCENTS[mark]}{{{base}}}"
        return base
    return f"{{[}}U+{ord(character):04X}{{]}}"  # unlike "?", it keeps two names apart
