"""The floats that a function reads, which another machine may round differently.

They are set apart from its other facts, so that an archive can recognise the function from nearby
values, and the function can be given the archive's.
"""

import io
import pickle
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np

from redxr.core.rounding import MAX_SUMMARISED, last_places_between, moved, summary_of
from redxr.forces.user.splines import Spline


class Floats(list[Any]):
    """The facts of a number, an array or a spline, which are hashed as the list that this is.

    `copy_read` is what the copied function reads. `outline` is the facts without floats.
    """

    def __init__(
        self, facts: Any, outline: Any, copy_read: Any, spline: Spline | None = None
    ) -> None:
        super().__init__(facts)
        self.outline = outline
        self.copy_read = copy_read
        self.spline = spline

    def values(self) -> np.ndarray:
        """Return the floats in one row."""
        parts = self.spline.floats() if self.spline else float_views(np.asarray(self.copy_read))
        return np.concatenate([[], *map(np.ravel, parts)])

    def with_values(self, values: np.ndarray) -> Any:
        """Return what the function is to read in place of the copy, if the floats are `values`."""
        if self.spline:
            return self.spline.with_floats(_cut_like(self.spline.floats(), values)).function()
        array = np.array(self.copy_read)
        views = float_views(array)
        for view, part in zip(views, _cut_like(views, values), strict=True):
            view[...] = part
        if isinstance(self.copy_read, np.ndarray):
            return array
        return array[()] if isinstance(self.copy_read, np.generic) else array.item()


def float_views(array: np.ndarray) -> list[np.ndarray]:
    """Return views of all the doubles in an array of numbers or records."""
    if array.dtype.names:
        return [view for name in array.dtype.names for view in float_views(array[name])]
    if array.dtype == np.complex128:
        return [array.real, array.imag]
    return [array] if array.dtype == np.float64 else []


def _cut_like(arrays: list[np.ndarray], row: np.ndarray) -> list[np.ndarray]:
    """Return the values of `row` in the shapes of `arrays`."""
    parts = np.split(row, np.cumsum([each.size for each in arrays], dtype=int))
    return [part.reshape(each.shape) for each, part in zip(arrays, parts, strict=False)]


def outline_of(facts: Any) -> Any:
    """Return a function's facts without the values of its floats."""
    if isinstance(facts, Floats):
        return ["floats", facts.outline]
    return [*map(outline_of, facts)] if isinstance(facts, list) else facts


def _floats_in(facts: Any) -> Iterator[Floats]:
    """Yield the facts of each number, array and spline, in order."""
    if isinstance(facts, Floats):
        yield facts
    elif isinstance(facts, list):
        for item in facts:
            yield from _floats_in(item)


class FunctionCopy:
    """A copied function with its helpers, as it is pickled, and the floats among its `facts`."""

    def __init__(self, pickled: Any, facts: Any) -> None:
        self._pickled = pickled
        self._floats = list(_floats_in(facts))
        self._values = [each.values() for each in self._floats]
        row = np.concatenate([[], *self._values])
        self.summary = summary_of(row) if row.size <= MAX_SUMMARISED else ""

    def payload_with(self, summary: str) -> bytes | None:
        """Return the pickle of the function with the floats of `summary`, if they are near."""
        steps = last_places_between(self.summary, summary) if self.summary and summary else None
        if steps is None or not steps.any():
            return None
        parts = zip(self._floats, self._values, _cut_like(self._values, steps), strict=True)
        others = {
            id(each.copy_read): each.with_values(moved(values, part))
            for each, values, part in parts
            if part.any()
        }

        # Pickling finds each object wherever it is held, even in a tuple or a closure.
        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                return id(value) if id(value) in others else None

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: int) -> Any:
                return others[key]

        stream = io.BytesIO()
        Pickler(stream).dump(self._pickled)
        stream.seek(0)
        return cloudpickle.dumps(Unpickler(stream).load())
