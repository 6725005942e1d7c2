"""The points of a sweep: a value of each parameter, for each of its runs."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from redxr.core.errors import ValidityWarning, warn

Point = dict[str, Any]
Result = TypeVar("Result")

_MOST_DOUBTS = 3


def points_of(axes: Mapping[str, Iterable[Any]]) -> list[Point]:
    """Every combination, with the last parameter varying fastest; without any, one empty point."""
    return [dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())]


def at_each(points: list[Point], job: Callable[[Point], Result]) -> list[Result]:
    """What `job` gives at each point, with its doubts gathered into one warning."""
    results, doubts = [], []
    for point in points:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ValidityWarning)
            results.append(job(point))
        for found in caught:
            if found.category is ValidityWarning:
                doubts.append(f"at {point}, " * bool(point) + str(found.message))
            else:
                warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)
    if doubts:
        left = len(doubts) - _MOST_DOUBTS
        warn("\n".join(doubts[:_MOST_DOUBTS]) + f"\nand {left} more runs of the sweep" * (left > 0))
    return results
