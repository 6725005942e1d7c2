"""Arrays of xarray and pandas, put in the order that their dimensions and labels say."""

import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any, Literal, NamedTuple

import numpy as np

from redxr.core.conversion.quantities import PLAIN, is_a

AXES = ("x", "y", "z")

# The dimensions of an argument in order, each with its labels, or with None if any will do.
Dims = Mapping[str, Any] | Literal["list", "any"]

_ID_DIMS = ("particle", "axis")  # dimensions whose labels mean the same in every Dataset
_BY_POSITION = "pass its .values to have it read by position"


class LabelError(ValueError):
    """An array's labels do not fit. The message follows the argument's name, and has the remedy."""


class Dimension(NamedTuple):
    """One dimension of a labelled array."""

    name: str  # empty if it has none, or only one that xarray made up
    size: int
    labels: Any  # a pandas Index, or None
    is_of_a_run: bool = False  # particle, axis, time or a sweep's; it stands in for no other


def dimensions_of(value: Any) -> list[Dimension]:
    """Return the dimensions of an array of xarray or pandas, and none for anything else."""
    if is_a(value, "pandas", "Series", "DataFrame"):
        named = [(index.name, index) for index in value.axes]
    elif is_a(value, "xarray", "DataArray", "Variable"):
        named = [_name_and_labels(value, dim) for dim in value.dims]
    else:
        return []
    coords = value.coords if is_a(value, "xarray", "DataArray") else {}
    of_a_run = {*_ID_DIMS, "time", *(coords["model"].dims if "model" in coords else ())}
    has_axis = any(name == "axis" for name, _ in named)
    found = []
    for (given, index), size in zip(named, value.shape, strict=True):
        name = "" if given is None or re.fullmatch(r"dim_\d+", str(given)) else str(given)
        labels = index
        if index is not None and index.inferred_type == "string":
            labels = index.str.lower()
            if labels.str.fullmatch("[0-9]{1,18}").all():  # ids that were read as text
                labels = labels.astype(np.int64)
            elif not has_axis and name not in of_a_run and labels.str.fullmatch("[xyz]0?").all():
                name = "axis"
                has_axis = True
                labels = labels.str.removesuffix("0")
        found.append(Dimension(name, size, labels, name in of_a_run))
    return found


def _name_and_labels(array: Any, dim: Any) -> tuple[Any, Any]:
    """Return the name and the labels (a pandas Index, or None) of an xarray dimension.

    Without an index, a coordinate ``particle`` or ``axis`` along the dimension gives both.
    """
    import pandas as pd  # slow to import, but xarray has done so

    if dim in getattr(array, "indexes", ()):
        return dim, array.indexes[dim]
    coords = getattr(array, "coords", {})
    for name in (dim, *_ID_DIMS):
        if name in coords and coords[name].dims == (dim,):
            return name, pd.Index(coords[name].values.tolist())
    return dim, None


def labels_along(value: Any, size: int) -> Any:
    """Return the labels of the `size` rows of `value`, or None if it has none."""
    rows = (each for each in dimensions_of(value) if each.size == size and each.name != "axis")
    return next((each.labels for each in rows), None)


def paired_with(labels: Any, value: Any) -> Dims:
    """Return the `Dims` of a `value` that has one number for each of another array's `labels`."""
    names = [each.name for each in dimensions_of(value) if each.size > 1]
    return "any" if labels is None or len(names) != 1 else {names[0] or "row": labels}


def arranged(value: Any, numbers: np.ndarray, dims: Dims) -> np.ndarray:
    """Return `numbers`, which have the shape of `value`, in the order that `dims` asks for.

    If `value` has labelled dimensions and `dims` is a mapping, the result has one dimension for
    each of `dims`, of length 1 where `value` lacks it. Other values are left as they are.
    """
    if dims == "any":
        return numbers
    found = dimensions_of(value)
    if not found:
        return _rows_arranged(value, numbers, dims)
    if isinstance(dims, str):
        long = [each.name for each in found if each.size > 1]
        if len(long) > 1 or (long and long[0] in _ID_DIMS):
            raise LabelError(f"is over {_dims_text(found)}, and no plain list; {_BY_POSITION}")
        return numbers
    places = _match_dims(found, dims)
    for name, place in places.items():
        order = _label_order(found[place], name, dims[name])
        if order is not None:
            numbers = numbers.take(order, place)
    kept = [places[name] for name in dims if name in places]
    shape = [found[places[name]].size if name in places else 1 for name in dims]
    return np.moveaxis(numbers, kept, range(len(kept))).reshape(shape)


def _rows_arranged(value: Any, numbers: np.ndarray, dims: Dims) -> np.ndarray:
    """Return `numbers` with each row arranged, as any item of a list may be a labelled array."""
    if numbers.ndim < 2 or not numbers.size or not isinstance(value, list | tuple):
        return numbers
    inner = dims if isinstance(dims, str) else dict(list(dims.items())[1 - numbers.ndim :])
    numbers = numbers.copy()
    for item, row in zip(value, numbers, strict=True):
        if not (isinstance(item, list | tuple) and PLAIN.issuperset(map(type, item))):
            row[...] = arranged(item, row, inner).reshape(row.shape)
    return numbers


def _dims_text(found: Sequence[Dimension]) -> str:
    """Return the dimensions as text for a message, such as "(particle: 5, axis: 3)"."""
    return "(" + ", ".join(f"{each.name or 'unnamed'}: {each.size}" for each in found) + ")"


def _match_dims(found: list[Dimension], dims: Mapping[str, Any]) -> dict[str, int]:
    """Return the position among `found` of each of `dims` that is there.

    A dimension of another name stands in for the only missing one that has its size.
    """

    def stands_in(dimension: Dimension, name: str) -> bool:
        if dims[name] is None:
            return dimension.name != "axis"
        return dimension.size == len(dims[name]) and not dimension.is_of_a_run

    places = {each.name: place for place, each in enumerate(found) if each.name in dims}
    others = [n for n, each in enumerate(found) if n not in places.values() and each.size != 1]
    fits = [
        dict(zip(names, others, strict=True))
        for names in permutations([name for name in dims if name not in places], len(others))
        if all(stands_in(found[place], name) for name, place in zip(names, others, strict=True))
    ]
    is_nameless = not any(each.name for each in found)
    if len(fits) > 1 and (is_nameless or any(labels is None for labels in dims.values())):
        by_position = dict(zip(reversed(list(dims)), reversed(range(len(found))), strict=False))
        fits = [fit for fit in fits if fit.items() <= by_position.items()]
    if len(fits) != 1:
        wanted = ", ".join(
            name if labels is None else f"{name}: {len(labels)}" for name, labels in dims.items()
        )
        raise LabelError(
            f"is over {_dims_text(found)}, and ({wanted}) is wanted; select along or rename its "
            f"other dimensions, or {_BY_POSITION}"
        )
    return places | fits[0]


def _label_order(dimension: Dimension, name: str, wanted: Any) -> np.ndarray | None:
    """Return where each `wanted` label is, or None if the values are to stay in their order."""
    labels = dimension.labels
    if wanted is None:
        return None
    if dimension.size == 1 and (name != "axis" or labels is None or len(wanted) == 1):
        return None  # one value for all
    if dimension.size != len(wanted):
        raise LabelError(
            f"has {dimension.size:,} values along {name}, and {len(wanted):,} are wanted, for "
            f"{_labels_text(wanted)}; give one for each of those"
        )
    if labels is None:
        return None
    import pandas as pd

    wanted = pd.Index(wanted, tupleize_cols=False)
    if labels.equals(wanted):
        return None
    if labels.is_unique and wanted.is_unique and labels.nlevels == wanted.nlevels:
        order = labels.get_indexer(wanted)
        if order.min() >= 0:
            return order
    # Labels of another kind, such as row numbers or another run's ids, pair up in their order.
    is_contradicted = dimension.name in _ID_DIMS and labels.isin(wanted).any()
    if not is_contradicted and (name == "particle" or _sort_alike(labels, wanted)):
        return None
    raise LabelError(
        f"has the labels {_labels_text(labels)} along {name}, and {_labels_text(wanted)} are "
        f"wanted; give it those, or {_BY_POSITION}"
    )


def _sort_alike(labels: Any, wanted: Any) -> bool:
    """Return True if the same permutation sorts both sets of labels."""
    try:
        return np.array_equal(labels.argsort(), wanted.argsort())
    except TypeError:  # of mixed types
        return False


def _labels_text(labels: Any) -> str:
    """Return the labels as text for a message; of over four, only the first three and the last."""
    shown = [*labels] if len(labels) <= 4 else [*labels[:3], "…", labels[-1]]
    return "[" + ", ".join(map(str, shown)) + "]"


def x_and_p(value: Any) -> Any:
    """Return the parts for x and p of a labelled array that holds both, or else `value` itself."""
    found = dimensions_of(value)
    for place, each in enumerate(found):
        if each.size == 2 and each.labels is not None:
            names = [str(label).removesuffix("0") for label in each.labels]
            if sorted(names) == ["p", "x"]:
                rows = value.iloc if is_a(value, "pandas", "Series", "DataFrame") else value
                return [rows[(*[slice(None)] * place, names.index(name))] for name in "xp"]
    if found and (found[0].is_of_a_run or not is_numbered(found[0])):
        raise LabelError(
            f"is over {_dims_text(found)}, and none of those is labelled x and p; give a pair"
        )
    return value


def is_numbered(dimension: Dimension) -> bool:
    """Return True if a dimension has no labels, or only the numbers 0, 1, 2, …"""
    return dimension.labels is None or list(dimension.labels) == list(range(dimension.size))
