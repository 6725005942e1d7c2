"""Swept values that carry units: what a run is given, and what its coordinate says."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from redxr.core.arguments import finite, shown
from redxr.core.conversion.labels import dimensions_of
from redxr.core.conversion.parsing import RATE, UnitError, pint_quantity
from redxr.core.conversion.quantities import Carried, carried_by
from redxr.ensemble.sweep_size import first_values


def swept_values(name: str, axis: Any) -> list[Any]:
    """Each value with its unit, since only the argument that takes it knows what "2 eV" is."""
    _require_rows(name, axis)
    if found := _carried(name, axis):
        if found.is_label:
            _require_plain_rows(name, axis)
            values = first_values(name, found.values)
            return [_relabelled(found._replace(values=value)) for value in values]
        axis = axis.data if isinstance(axis, xr.DataArray | xr.Variable) else axis
    return [_single(name, value) for value in first_values(name, axis)]


def _require_rows(name: str, axis: Any) -> None:
    """Refuse a labelled array of several dimensions whose first is not the one to sweep."""
    if len(found := dimensions_of(axis)) < 2:
        return
    if isinstance(axis, pd.DataFrame):  # a loop over it gives the names of its columns
        raise ValueError(f"{name} is a DataFrame; give one of its columns, or a list of its rows")
    names = [each.name for each in found]
    if names[0] == "axis" or name in names[1:]:
        raise ValueError(
            f"{name} is over {axis.dims}, and a sweep goes along the first of those; transpose it, "
            "so that the dimension to sweep comes first"
        )


def _require_plain_rows(name: str, axis: Any) -> None:
    """Refuse rows that mean something else once they have lost their labels."""
    rest = dimensions_of(axis)[1:]
    is_in_order = all(each.labels is None or each.labels.is_monotonic_increasing for each in rest)
    names = [each.name for each in rest]
    passes_for_axes = names == ["particle"] and 1 < rest[0].size <= 3
    if not is_in_order or "axis" in names[:-1] or passes_for_axes:
        raise ValueError(
            f"{name} is over {axis.dims}, and its rows would reach the function without their "
            "labels; give list(...) of it, whose items keep them"
        )


def _carried(name: str, value: Any) -> Carried | None:
    """The parts of a quantity; None also for text that is only a label."""
    try:
        if (found := carried_by(value)) and not found.is_own:
            _ = found.measure
    except UnitError as error:
        if isinstance(value, str):
            return None
        remedy = ". To sweep its plain numbers, pass its .values" * hasattr(value, "attrs")
        raise UnitError(f"{name}={shown(value)} {error}{remedy}") from None
    return found


def _relabelled(found: Carried) -> Any:
    """A `units` attribute would outlive the function's arithmetic; a quantity follows it."""
    values = found.values if found.values.ndim else found.values.item()
    is_si = found.is_own or (found.measure.is_si and found.measure.powers != RATE)
    return values if is_si else pint_quantity(values, str(found.unit))


def _single(name: str, value: Any) -> Any:
    if getattr(value, "ndim", None) != 0:
        return value
    if isinstance(value, str) or not (found := _carried(name, value)):
        return value.item()
    return _relabelled(found) if found.is_label else value


def swept_labels(name: str, axis: list[Any], run: xr.Dataset) -> tuple[list[Any], dict[str, str]]:
    """The values in SI and the coordinate's attributes, if they have one unit between them."""
    given = [value for value in axis if not isinstance(value, int | float)]
    parts = [part for value in given if (part := _carried(name, value))]
    if not given or len(parts) < len(given) or any(np.ndim(part.values) for part in parts):
        return axis, {}
    if name in run.coords:
        unit = run[name].attrs.get("units") or parts[0].si_name
    else:
        # Only `run` knows what it makes of them: "2 D" may name a case, and "2 eV" be beside 1e16.
        is_text = any(isinstance(value, str) for value in given)
        has_plain = any(isinstance(value, int | float) and value for value in axis)
        if is_text or has_plain or len({part.si_name for part in parts}) > 1:
            return axis, {}
        is_hertz = parts[0].measure.has_cycles and parts[0].measure.powers == RATE
        unit = "Hz" if is_hertz else parts[0].si_name
    return [finite(name, value, unit) for value in axis], {"units": unit}
