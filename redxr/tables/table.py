"""Any result as a tidy table, with one row for each value of each quantity."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.estimation import HINT
from redxr.core.arguments import choice, finite_array, shown
from redxr.core.conversion.display import Unit, UnitsArgument
from redxr.core.errors import LimitError
from redxr.ensemble.graph import AXES
from redxr.model.results import attributes, quantities_of
from redxr.model.system import System
from redxr.tables.check_digits import MARK, outdated_errors
from redxr.tables.columns import OWN_COLUMNS
from redxr.tables.frame import Table, table_of
from redxr.tables.parts import COMPLEX_PARTS, Parts, Quantity, parts_of, unit_of
from redxr.tables.units import TableUnits

# The long layout: one row for each value of each quantity.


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


# The named tuples of `redxr.theory` as Datasets.

_ARGUMENTS = {"time": ("time", "s"), "x": ("position", "m")}  # that a tuple does not repeat


def dataset_from(reference: Any, coords: Any) -> xr.Dataset:
    """`coords` are the times and places for which the `reference` was computed."""
    quantities = quantities_of(reference)
    along = "axis" if any(each.over == "axis" for each in quantities.values()) else "time"
    variables = {}
    for name, (title, unit, over, _) in quantities.items():
        values = np.asarray(getattr(reference, name))
        grid = [] if over in ("", "axis") else [over]
        if grid and over != name and not values.size:  # a density that was not asked for
            continue
        if values.ndim > len(grid) + 1:  # times of any shape
            values = values.reshape(-1, *values.shape[values.ndim - len(grid) :])
        dims = [along] * (values.ndim - len(grid)) + grid
        variables[name] = xr.Variable(dims, values, attributes(title, unit))
    ds = xr.Dataset(variables)
    if along == "axis":
        ds = ds.assign_coords(axis=list(AXES[: ds.sizes["axis"]]))
    return _with_coords(ds, {} if coords is None else coords)


def _with_coords(ds: xr.Dataset, coords: Any) -> xr.Dataset:
    if not isinstance(coords, Mapping):
        raise TypeError(f'coords={shown(coords)} is not a mapping; give {{"time": times}}')
    lacking = [str(dim) for dim in ds.dims if dim not in ds.coords]
    for name, given in coords.items():
        field = _ARGUMENTS[choice("coords", name, _ARGUMENTS)]
        values = finite_array(f"coords[{name!r}]", given, field[1], "any").ravel()
        if name in ds.coords or values.size != ds.sizes.get(name, 1):
            raise ValueError(
                f"coords has {values.size:,} values of {name!r}, and the result wants "
                f"{ds.sizes[name] if name in lacking else 'none'}; give those it was computed for"
            )
        dims = (name,) * (name in lacking)
        ds = ds.assign_coords({name: (dims, values if dims else values[0], attributes(*field))})
    # A column "time" of 0, 1, 2 would pass for seconds.
    return ds.rename_dims({dim: f"{dim}_index" for dim in lacking if dim not in coords})


# Any result as a tidy table.

_MOST_ROWS = 5_000_000  # which take under a gigabyte


def table(
    result: xr.Dataset | xr.DataArray | tuple[Any, ...],
    *,
    units: UnitsArgument = None,
    quantities: str | Sequence[str] | None = None,
    system: System | None = None,
    coords: Mapping[str, ArrayLike] | None = None,
) -> Table:
    """Turn any result into a tidy DataFrame of values, errors and units.

    Parameters
    ----------
    result : xarray.Dataset, xarray.DataArray or named tuple
        What an analysis of ``ds.red`` returns, or a selection of it; a run itself; or a named
        tuple from ``redxr.theory``. A lazy result is computed, in one pass.
    units : str, sequence of str or mapping, optional
        None or ``"SI"``; ``"natural"``, for the sizes of each run's own system, such as σₓ, σₚ, ħω₀
        and ħ; units such as ``"nm"`` or ``("nm", "fs", "eV")``, each of which applies wherever it
        fits; or units by name, such as ``{"sigma_x": "nm"}``. The names ``"x"``, ``"p"`` and
        ``"time"`` also cover their means, widths, bins and lags, and ``"x"`` all other lengths. A
        density follows its bins, unless a unit of its own is given.
    quantities : str or sequence of str, optional
        The variables to keep, in this order; each brings its error. A density also offers its
        counts ``samples``, ``outside`` and ``excluded``. The default is every variable.
    system : Oscillator, Atom or Beam, optional
        The system whose sizes are the natural units. It is needed for a tuple from
        ``redxr.theory``, and for a result of ``omega0=0`` whose well is a ``Force``.
    coords : mapping, optional
        For a tuple from ``redxr.theory``, which does not repeat its arguments: the ``"time"`` (s)
        and the ``"x"`` (m) for which it was computed. Without them, the rows are numbered in
        ``time_index`` and ``x_index``.

    Returns
    -------
    pandas.DataFrame
        One row for each value. The first columns are the dimensions and the coordinates that vary
        along them, each followed by ``<name>_unit`` if it has a unit. A cell there is empty if the
        row's quantity lacks that dimension. Then come ``quantity``, ``value``, ``error`` (the
        standard error, or NaN) and ``unit`` ("1" for a pure number). If an error is NaN for a
        reason, a last column ``comment`` gives it. True and False are 1 and 0, and a complex
        quantity becomes ``<name>_real``, ``<name>_imag`` and ``<name>_abs``.

        Its ``attrs`` hold the result's own attributes, its constant ``coordinates`` and their
        ``coordinate_units``, the ``titles`` of the quantities, and the SI sizes of any
        ``natural_units``.

        It is a subclass that prints each value with its error, and keeps doing so after selecting,
        sorting, pickling and ``pandas.concat``, which makes columns of the coordinates that tell
        the tables apart. Its ``to_csv()`` writes every digit and no index, ``to_latex()`` writes a
        table for a paper, and ``wide()`` has a column for each quantity.

    Raises
    ------
    ValueError
        If the table would have over five million rows. Nothing has then been computed. Also if an
        error is negative, as in the difference of two results.

    Warns
    -----
    ValidityWarning
        If arithmetic on the result has left errors that no longer fit their values. The table
        then shows the two apart, without ±.

    Notes
    -----
    Units are read from the attribute ``units``, which xarray's arithmetic does not update, and
    xarray does not propagate errors. So convert with ``units=``. For other arithmetic, assign a
    table's ``value`` and ``error`` together. If only its values change, it shows the errors apart,
    and warns when they are written to a file.

    Examples
    --------
    >>> import redxr
    >>> def run(temperature):
    ...     field = redxr.VacuumField(n_modes=500, temperature=temperature)
    ...     return redxr.simulate(redxr.Oscillator(), field, particles=2000, seed=1)
    >>> moments = redxr.sweep(run, temperature=[0, 3e4]).red.moments()
    >>> redxr.table(moments, units=("nm", "eV"), quantities=["sigma_x", "energy"])
    temperature (K)  quantity          value  unit
                  0  sigma_x    7.41 ± 0.11   nm
                  0  energy    3.138 ± 0.068  eV
              30000  sigma_x    8.02 ± 0.12   nm
              30000  energy    3.672 ± 0.080  eV
    """
    if not (system is None or isinstance(system, System)):
        raise TypeError(f"system={shown(system)} is no system; give an Oscillator, Atom or Beam")
    labelled = _labelled(result, coords)
    parts = parts_of(labelled, quantities)
    _require_room(parts)
    chosen = TableUnits(units, parts, system)
    parts = _computed(parts)
    outdated = outdated_errors(parts, labelled.attrs)
    frame, titles = long_frame(parts, chosen)
    found = table_of(frame, outdated)
    found.attrs = _provenance(labelled, parts) | {"titles": titles}
    if chosen.natural:
        found.attrs["natural_units"] = chosen.natural
    if truths := [name for name, (values, _) in parts.quantities.items() if values.dtype == bool]:
        found.attrs["booleans"] = truths
    return found


def _labelled(result: Any, coords: Any) -> xr.Dataset | xr.DataArray:
    if quantities_of(result):
        return dataset_from(result, coords)
    if not isinstance(result, xr.Dataset | xr.DataArray):
        remedy = (
            "call it, as in ds.red.moments()"
            if callable(result)
            else "give what ds.red returns, a run, or a named tuple from redxr.theory; wrap plain "
            'numbers as xarray.DataArray(values, name="energy", attrs={"units": "J"})'
        )
        raise TypeError(f"result={shown(result)} is a {type(result).__name__}; {remedy}")
    if coords is not None:
        raise ValueError(
            f"coords={shown(coords)} is for a tuple from redxr.theory; label this result with its "
            "own assign_coords"
        )
    return result


def _require_room(parts: Parts) -> None:
    if (rows := row_count(parts)) > _MOST_ROWS:
        dim = max(parts.sizes, key=parts.sizes.__getitem__)
        raise LimitError(
            f"result would make {rows:,} rows, and a table holds {_MOST_ROWS:,}; give an analysis "
            f"such as ds.red.moments(), or a selection such as ds.isel({dim}=slice(100)); to keep "
            "every sample, use ds.red.save(path)"
        )


def _computed(parts: Parts) -> Parts:
    """All at once, since each part alone would run the simulation again."""
    constants = {name: each for name, each in parts.coordinates.items() if not each.ndim}
    pairs = {name: tuple(quantity) for name, quantity in parts.quantities.items()}
    pairs, labels, constants = dask.compute(pairs, parts.labels, constants)
    quantities = {name: Quantity(*pair) for name, pair in pairs.items()}
    return Parts(quantities, labels, parts.coordinates | constants, parts.sizes)


def _provenance(result: xr.Dataset | xr.DataArray, parts: Parts) -> dict[Any, Any]:
    """In plain types, because pandas copies and compares `attrs` as it goes."""
    constants = {n: each for n, each in parts.coordinates.items() if not each.ndim or n == "model"}
    spent = ("units", "long_name", MARK, *HINT)
    own = {key: _plain(value) for key, value in result.attrs.items() if key not in spent}
    return own | {
        "coordinates": {name: _plain(each.values) for name, each in constants.items()},
        "coordinate_units": {n: unit for n, each in constants.items() if (unit := unit_of(each))},
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
