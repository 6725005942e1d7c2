"""Keys, words and numbers as people type them."""

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from redxr.core.conversion.parsing import split
from redxr.core.errors import LimitError

MAX_CHARACTERS = 10_000


def tidied(value: Any, key: str = "") -> Any:
    """`value` with keys and words in lower case, and numbers out of their quotes."""
    if isinstance(value, dict):
        names = [_word(_short(name)) for name in value]
        if twice := next((name for name, count in Counter(names).items() if count > 1), None):
            raise ValueError(f"the key {twice!r} stands twice, spelled differently; keep one")
        return {name: tidied(item, name) for name, item in zip(names, value.values(), strict=True)}
    if isinstance(value, list):
        return [tidied(item, key) for item in value]
    if not isinstance(value, str):
        return value
    value = _short(value)
    if key == "out":
        return value
    for convert in (int, float):
        with suppress(ValueError):
            return convert(value.replace("−", "-"))
    if re.fullmatch(r"\s*[-+]?\d[\d,. ]*(e[-+]?\d+)?\s*", value, re.IGNORECASE):
        raise ValueError(f"{key}={value!r} is ambiguous; write it as 1.5e16 or 200_000")
    if re.match(r"\s*[-+]?\.?\d", value):
        return value.strip()  # with a unit, whose capitals matter; its argument converts it
    return {"true": True, "false": False}.get(_word(value), _word(value))


def spaced_texts(name: str, start: Any, stop: Any, count: int) -> list[str]:
    """Values from `start` to `stop`, evenly spaced in the unit that both are written in."""
    ends = [(0.0, "") if end == 0 else split(str(end)) for end in (start, stop)]
    units = {end[1] for end in ends if end} - {""}
    if not (ends[0] and ends[1]) or len(units) != 1:
        raise ValueError(f"{name} goes from {start!r} to {stop!r}; write both in the same unit")
    values = np.linspace(ends[0][0], ends[1][0], count)
    return [f"{value:.15g} {unit}" for unit in units for value in values]


def _short(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise LimitError(
            f"{text[:20]!r}… has {len(text):,} characters; the limit for a key or a text is "
            f"{MAX_CHARACTERS:,}, so shorten it, and write lists without quotes"
        )
    return text


def _word(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)  # full-width letters, from an East Asian keyboard
    return re.sub(r"[-\s]+", "_", text.strip().lower())
