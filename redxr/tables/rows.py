"""The long layout: one row for each value of each quantity."""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from redxr.core.conversion.display import Unit
from redxr.tables.columns import OWN_COLUMNS
from redxr.tables.parts import COMPLEX_PARTS, Parts, unit_of
from redxr.tables.units import TableUnits


class Series(NamedTuple):
    """The rows of one real quantity."""

    name: str
    title: str
    sizes: dict[Hashable, int]
    values: np.ndarray  # flat, like the errors
    errors: np.ndarray
    unit: str
    reason: str  # for a NaN among the errors


def row_count(parts: Parts) -> int:
    """Without computing anything."""
    arrays = (quantity.values for quantity in parts.quantities.values())
    return sum(a.size * (len(COMPLEX_PARTS) if a.dtype.kind == "c" else 1) for a in arrays)


def long_frame(parts: Parts, units: TableUnits) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows of computed `parts`, run by run; and the titles of the columns and quantities."""
    series = list(_all_series(parts, units))
    which = np.repeat(np.arange(len(series)), [each.values.size for each in series])
    places = {
        dim: np.concatenate([_places(each.sizes, dim, size) for each in series])
        for dim, size in parts.sizes.items()
    }
    order = np.lexsort([which, *reversed(places.values())])
    which, places = which[order], {dim: place[order] for dim, place in places.items()}
    columns: dict[str, Any] = {}
    titles = {each.name: each.title for each in series}
    for name, label in parts.labels.items():
        column, unit = _free_name(name, parts), units.labels[name]
        columns[column] = _column(_converted(label, unit), places)
        if unit.symbol not in ("", "1"):
            columns[f"{column}_unit"] = unit.symbol
        titles.setdefault(column, _title(name, label))

    def texts(field: str) -> np.ndarray:
        return np.array([getattr(each, field) or None for each in series], object)[which]

    columns["quantity"] = texts("name")
    columns["value"] = np.concatenate([each.values for each in series])[order]
    columns["error"] = np.concatenate([each.errors for each in series])[order]
    columns["unit"] = texts("unit")
    reasons = np.where(np.isnan(columns["error"]), texts("reason"), None)  # type: ignore[call-overload]
    if reasons.astype(bool).any():
        columns["comment"] = reasons
    return pd.DataFrame(columns), titles


def _title(name: str, variable: xr.Variable) -> str:
    return str(variable.attrs.get("long_name", name))


def _all_series(parts: Parts, units: TableUnits) -> Iterator[Series]:
    for name, (values, errors) in parts.quantities.items():
        unit = units.quantities[name]
        shown = _converted(values, unit)
        sizes = {dim: size for dim, size in parts.sizes.items() if dim in shown.dims}
        flat, spread, reason = _flat(shown, sizes), np.full(shown.size, math.nan), ""
        if errors is not None:
            spread = _flat(_converted(errors, unit), sizes).astype(float)
            reason = str(errors.attrs.get("comment", ""))
        symbol, title = unit.symbol or ("1" if unit_of(values) else ""), _title(name, values)
        if flat.dtype.kind != "c":
            yield Series(name, title, sizes, flat.astype(float), spread, symbol, reason)
            continue
        for end, (part, form) in COMPLEX_PARTS.items():
            own = part(flat).astype(float)  # type: ignore[operator]
            yield Series(f"{name}_{end}", form.format(title), sizes, own, spread, symbol, reason)


def _converted(variable: xr.Variable, unit: Unit) -> xr.Variable:
    variable = variable.to_base_variable()
    if isinstance(unit.size, float) and unit.size == 1:
        return variable
    return variable.astype(np.result_type(variable.dtype, float)) / unit.size


def _flat(variable: xr.Variable, sizes: dict[Hashable, int]) -> np.ndarray:
    return variable.set_dims(sizes).values.ravel()


def _places(sizes: dict[Hashable, int], dim: Hashable, size: int) -> np.ndarray:
    """Each row's position along `dim`; one past the end if the quantity lacks that dimension."""
    if dim not in sizes:
        return np.full(math.prod(sizes.values()), size)
    return _flat(xr.Variable((dim,), np.arange(size)), sizes)


def _column(label: xr.Variable, places: dict[Hashable, np.ndarray]) -> Any:
    """The label of each row, which is missing if its quantity lacks the label's dimensions."""
    own = [places[dim] for dim in label.dims]
    is_missing = np.any([place == size for place, size in zip(own, label.shape, strict=True)], 0)
    values = label.values.ravel()
    if values.dtype.kind in "TUS":
        values = np.array([v.decode() if isinstance(v, bytes) else v for v in values], object)
    index = np.ravel_multi_index(own, np.maximum(label.shape, 1).tolist(), mode="clip")
    if not is_missing.any():
        return values[index]
    # As floats, large ids and seeds would be rounded.
    gappy = pd.array(values) if values.dtype.kind in "biu" else values
    return pd.api.extensions.take(gappy, np.where(is_missing, -1, index), allow_fill=True)


def _free_name(name: str, parts: Parts) -> str:
    """A swept parameter may be named like one of the table's own columns, or a quantity."""
    taken = {*OWN_COLUMNS, *parts.quantities, *(f"{label}_unit" for label in parts.labels)}
    if name not in taken:
        return name
    while name in taken or name in parts.labels:
        name = f"swept_{name}"
    return name
