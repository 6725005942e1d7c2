"""A result, taken apart into what is measured, what labels it, and what is constant."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from redxr.analysis.binning import TALLIES
from redxr.analysis.estimation import COUNTS
from redxr.core.arguments import choice, shown
from redxr.core.conversion.quantities import label_in
from redxr.ensemble.si import without_quantities

# What a complex quantity becomes, and the form of each part's title.
COMPLEX_PARTS = {"real": (np.real, "Re {}"), "imag": (np.imag, "Im {}"), "abs": (np.abs, "|{}|")}
ALL_COUNTS = (*COUNTS, "survivors", "particles")
_DATA = "the array itself"  # stands in for a DataArray's name, which a coordinate may share


class Quantity(NamedTuple):
    """Values, and their standard errors if they have any."""

    values: xr.Variable
    errors: xr.Variable | None = None


class Parts(NamedTuple):
    """A result taken apart. Any of its variables may be lazy."""

    quantities: dict[str, Quantity]
    labels: dict[str, xr.Variable]  # the columns, with the dimensions in the order of the rows
    coordinates: dict[str, xr.Variable]  # every coordinate of the result
    sizes: dict[Hashable, int]  # of the dimensions that the quantities have


def unit_of(variable: xr.Variable) -> str:
    """Return the attribute ``units`` of `variable`, or "" if it has none."""
    return label_in(variable.attrs)


def chosen_names(quantities: Any, known: Iterable[str]) -> list[str]:
    """Return the names in the argument `quantities`, each once. Raise if one is not `known`."""
    known = list(known)
    is_one = isinstance(quantities, str) or not np.iterable(quantities)
    names = [quantities] if is_one else list(quantities)
    if not names:
        raise ValueError(f"quantities={shown(quantities)} is empty; choose from {', '.join(known)}")
    return list(dict.fromkeys(choice("quantities", name, known) for name in names))


def parts_of(result: xr.Dataset | xr.DataArray, wanted: Any) -> Parts:
    """Take `result` apart, keeping the `wanted` quantities, or all variables if that is None."""
    variables, coordinates = _variables_of(result)
    errors = {name: variables.get(f"{name}_error") for name in variables}
    paired = {f"{name}_error" for name, error in errors.items() if error is not None}
    found = {
        name: Quantity(values, errors[name])
        for name, values in variables.items()
        if name not in paired
    }
    owner = _owner_of_error(found, coordinates)
    if owner is not None:
        found[owner] = found[owner]._replace(errors=coordinates.pop("error"))
    if wanted is None:
        names = list(found)
    else:
        found = {n: Quantity(coordinates[n]) for n in TALLIES if n in coordinates} | found
        names = chosen_names(wanted, found)
    if not names:
        raise ValueError("result has no variables; give what an analysis of ds.red returns")
    quantities = {name: _checked(name, found[name]) for name in names}
    widest_first = sorted((q.values for q in quantities.values()), key=lambda v: -v.ndim)
    sizes = {dim: size for values in widest_first for dim, size in values.sizes.items()}
    return Parts(quantities, _labels(coordinates, sizes), coordinates, sizes)


def _variables_of(
    result: xr.Dataset | xr.DataArray,
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """Return the data variables and the coordinates of `result`, as plain arrays by name."""
    real_names = {}
    if isinstance(result, xr.DataArray):
        real_names[_DATA] = "value" if result.name is None else str(result.name)
        result = result.to_dataset(name=_DATA)
    ds = without_quantities(result)
    variables = {real_names.get(str(n), str(n)): ds.variables[n] for n in result.data_vars}
    return variables, {str(name): ds.variables[name] for name in ds.coords}


def _owner_of_error(found: dict[str, Quantity], coordinates: dict[str, xr.Variable]) -> str | None:
    """Return the only quantity that a coordinate ``error`` can belong to, or None."""
    error = coordinates.get("error")
    if error is None or "error" in error.dims:
        return None
    alike = [
        name
        for name, (values, errors) in found.items()
        if errors is None and {*values.dims} == {*error.dims} and unit_of(values) == unit_of(error)
    ]
    return alike[0] if len(alike) == 1 else None


def _checked(name: str, quantity: Quantity) -> Quantity:
    """Return `quantity`. Raise if it is not numeric, or its error has other dimensions or units."""
    values, errors = quantity
    if values.dtype.kind not in "biufc":
        raise TypeError(
            f"result has the variable {name!r} of type {values.dtype}, which is no number; drop "
            "it, make it a coordinate, or name the others in quantities="
        )
    if errors is None:
        return quantity
    if not {*errors.dims} <= {*values.dims} or unit_of(errors) not in ("", unit_of(values)):
        raise ValueError(
            f"result has {name!r} over {values.dims} in {unit_of(values)!r}, but its error over "
            f"{errors.dims} in {unit_of(errors)!r}; change both alike, or drop the error"
        )
    return quantity


def _labels(
    coordinates: dict[str, xr.Variable], sizes: dict[Hashable, int]
) -> dict[str, xr.Variable]:
    """Return the columns that label the rows: each dimension, then the coordinates along it."""
    others = {
        name: variable
        for name, variable in coordinates.items()
        if variable.ndim and name not in sizes and name not in (*TALLIES, "model", "error")
    }
    labels = {}
    seen = set()
    for dim, size in sizes.items():
        seen.add(dim)
        if dim in coordinates:
            labels[str(dim)] = coordinates[str(dim)]
        elif not (dim == "time" and "elapsed" in others):
            labels[str(dim)] = xr.IndexVariable(dim, pd.RangeIndex(size))
        labels |= {name: variable for name, variable in others.items() if {*variable.dims} <= seen}
    return labels
