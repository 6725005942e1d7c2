"""The names and the values of swept parameters, as the commands write them."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from redxr.ensemble.plan import Axis
from redxr.ensemble.sweep_points import points_of
from redxr.tables.columns import OWN_COLUMNS
from redxr.tables.rounding import digits_for, without_noise

# Of every command, so that a parameter has one name in all of them.
_OF_RESULTS = ("quantum", "classical", "finite_band", "taken_over")
_TAKEN = (*OWN_COLUMNS, *_OF_RESULTS, "text", "bound", "limit", "holds")
_MOST_LISTED = 6


def column_names(swept: Collection[str]) -> dict[str, str]:
    """The column of each parameter, which is its name unless another column may have that."""
    taken = {*_TAKEN, *(f"{name}_unit" for name in (*swept, "elapsed"))}
    columns: dict[str, str] = {}
    for name in swept:
        column = name
        while column in taken or (column != name and column in swept):
            column = f"swept_{column}"
        columns[name] = column
        taken |= {column, f"{column}_unit"}
    return columns


def words_for(values: Sequence[Any]) -> list[str]:
    """Each value, with enough digits to tell it from the others."""
    if not (values and all(isinstance(value, float) for value in values)):
        return list(map(str, values))
    numbers = without_noise(np.array(values), is_grid=False)
    digits = digits_for(numbers)
    words = [f"{number:.{digits}g}" for number in numbers]
    return words if len(set(words)) >= len(set(values)) else list(map(repr, values))


def some(words: Sequence[str], separator: str = ", ") -> str:
    """A few words, or the first ones and the last."""
    return separator.join(words if len(words) <= _MOST_LISTED else [*words[:3], "…", words[-1]])


def unit_after(axis: Axis) -> str:
    """What follows a value, such as " K"."""
    return "" if axis.units in (None, "", "1") else f" {axis.units}"


def run_names(axes: Sequence[Axis]) -> list[str]:
    """Such as "temperature = 300 K, open = left", for each run."""
    each = {
        axis.name: [f"{axis.name} = {word}{unit_after(axis)}" for word in words_for(axis.values)]
        for axis in axes
    }
    return [", ".join(point.values()) for point in points_of(each)]
