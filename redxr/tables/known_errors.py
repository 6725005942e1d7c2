"""The values and errors that a table was given, which show whether its errors still fit.

Selecting, sorting, reshaping, and scaling a value and its error alike keep each row's relative
error. Any other arithmetic makes one that the table does not know, however pandas went about it.
A table's numbers are computed and may be a user's own, so it can list them, where a lazy result
needs check digits.
"""

from collections.abc import Iterable

import numpy as np

# Each item is value + 1j * error. It is a plain array, so that a pickled table needs no more of
# redxr than its own class. Tables share it, so it is never changed in place.
KnownErrors = np.ndarray

_TOLERANCE = 1e-13  # of a relative error; allows for the rounding in changes of unit


def known_errors(pairs: Iterable[tuple[np.ndarray, np.ndarray]] = ()) -> KnownErrors:
    """Return the record of these arrays of values and errors. No true error is negative."""
    values, errors = _with_errors(*np.concatenate([np.empty((2, 0)), *pairs], axis=1))
    return (values + 1j * errors)[errors > 0]


def union(records: Iterable[KnownErrors]) -> KnownErrors:
    """Return the record of all that these hold."""
    different = {id(record): record for record in records}  # the groups of a table share one
    return np.unique(np.concatenate([known_errors(), *different.values()]))


def are_known(values: np.ndarray, errors: np.ndarray, known: KnownErrors) -> bool:
    """Return whether every value and its error are a `known` pair, or a multiple of one."""
    values, errors = _with_errors(values, errors)
    with np.errstate(all="ignore"):
        known_ratios, ratios = np.sort(known.imag / abs(known.real)), errors / abs(values)
    first = np.searchsorted(known_ratios, ratios * (1 - _TOLERANCE), "left")
    last = np.searchsorted(known_ratios, ratios * (1 + _TOLERANCE), "right")
    # All zeros have the same relative error, but a new one keeps the error of another value.
    is_zero = known.real == 0
    of_other_values = np.setdiff1d(known.imag[~is_zero], known.imag[is_zero])
    return bool((first < last).all()) and not np.isin(errors[values == 0], of_other_values).any()


def _with_errors(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return those pairs that would be printed with ±."""
    is_shown = np.isfinite(values) & np.isfinite(errors) & (errors != 0)
    return values[is_shown], errors[is_shown]
