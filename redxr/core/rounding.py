"""Whether numbers differ only by rounding, as those of one script do on two machines."""

import base64
from typing import Any

import numpy as np

# The share by which a number may differ. NumPy's geomspace differs by 1e-14 between processors.
ROUNDING = 3e-14
_UNDERFLOW = 1e-320  # the last bits of zero

MAX_SUMMARISED = 100_000  # numbers; each takes a byte, in every description of a run
# A prime that has no simple relation to the powers of two: the first above π·10³⁸.
_PRIME = 314159265358979323846264338327950288459


def is_rounding(first: Any, second: Any, share: float = ROUNDING) -> bool:
    """Return True if two floats or arrays agree to `share` of each number. NaN equals NaN."""
    first, second = np.asarray(first), np.asarray(second)
    if first.shape != second.shape:
        return False
    with np.errstate(all="ignore"):
        size = np.minimum(abs(first), abs(second))
        is_near = abs(first - second) <= share * size + (_UNDERFLOW if share else 0.0)
    is_equal = (first == second) | (np.isnan(first) & np.isnan(second))
    return bool((is_equal | (is_near & np.isfinite(size))).all())


# Comparing two tables of which neither is at hand.
#
# Doubles are numbered in their order, and a table is read as one long integer with those numbers as
# its digits. A summary holds the last byte of each digit, and the integer's remainder by a prime.
# The bytes of two summaries give each difference, if it is under 128 units in the last place. The
# remainder is linear, so it then shows whether those were the true differences: the fingerprint of
# R. M. Karp and M. O. Rabin, IBM J. Res. Dev. 31, 249 (1987).

_ZERO = np.uint64(2**63)  # the number of the double 0.0


def _numbered(values: np.ndarray) -> np.ndarray:
    """Return the place of each double in the order of all doubles."""
    values = np.where(np.isnan(values), np.nan, values)  # a NaN may have either sign
    magnitudes = abs(values).view(np.uint64)
    return np.where(values < 0, _ZERO - magnitudes, _ZERO + magnitudes)


def _remainder(digits: np.ndarray) -> int:
    """Return the remainder of the integer that has these `digits` of 64 bits."""
    return int.from_bytes(digits.astype("<u8").tobytes(), "little") % _PRIME


def summary_of(values: np.ndarray) -> str:
    """Return a text by which `last_places_between` compares a row of doubles with another."""
    numbers = _numbered(values)
    return f"{_remainder(numbers):x} {base64.b64encode(numbers.astype(np.uint8).data).decode()}"


def last_places_between(first: str, second: str) -> np.ndarray | None:
    """Return the units in the last place from each number of one summary to that of the `second`.

    The result is None unless all are under 128.
    """
    remainders, texts = zip(*(each.split(" ") for each in (first, second)), strict=True)
    start, end = (np.frombuffer(base64.b64decode(text), np.uint8) for text in texts)
    if start.size != end.size:
        return None
    steps = (end - start).view(np.int8).astype(np.int64)
    change = _remainder(steps.clip(min=0)) - _remainder((-steps).clip(min=0))
    is_true = (int(remainders[0], 16) + change) % _PRIME == int(remainders[1], 16)
    return steps if is_true and (abs(steps) < 128).all() else None


def moved(values: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the doubles that lie so many units in the last place from `values`."""
    numbers = _numbered(values) + steps.astype(np.uint64)
    is_negative = numbers < _ZERO
    magnitudes = np.where(is_negative, _ZERO - numbers, numbers - _ZERO).view(float)
    return np.where(steps == 0, values, np.where(is_negative, -magnitudes, magnitudes))
