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
from redxr.tables.check_digits import CHECK_DIGITS_ATTR, outdated_errors
from redxr.tables.columns import RESULT_COLUMNS, swept_name
from redxr.tables.frame import Table, table_of
from redxr.tables.parts import COMPLEX_PARTS, Parts, Quantity, parts_of, unit_of
from redxr.tables.units import TableUnits

_MOST_ROWS = 5_000_000  # which take under a gigabyte
# The title and unit of each argument of `redxr.theory` that its tuples do not repeat.
_ARGUMENTS = {"time": ("time", "s"), "x": ("position", "m")}


# The long layout.


class _QuantityRows(NamedTuple):
    """The rows of one real quantity."""

    name: str
    title: str
    sizes: dict[Hashable, int]
    values: np.ndarray  # flat, like the errors
    errors: np.ndarray
    unit: str
    reason: str  # why an error is NaN, if one is


def row_count(parts: Parts) -> int:
    """Return how many rows the table would have, without computing anything."""
    arrays = (quantity.values for quantity in parts.quantities.values())
    return sum(a.size * (len(COMPLEX_PARTS) if a.dtype.kind == "c" else 1) for a in arrays)


def long_frame(parts: Parts, units: TableUnits) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the rows of computed `parts`, run by run, and the titles of columns and quantities."""
    blocks = list(_rows_by_quantity(parts, units))
    block_of_row = np.repeat(np.arange(len(blocks)), [each.values.size for each in blocks])
    positions = {
        dim: np.concatenate([_positions(each.sizes, dim, size) for each in blocks])
        for dim, size in parts.sizes.items()
    }
    order = np.lexsort([block_of_row, *reversed(positions.values())])
    block_of_row = block_of_row[order]
    positions = {dim: position[order] for dim, position in positions.items()}
    columns: dict[str, Any] = {}
    titles = {each.name: each.title for each in blocks}
    for name, label in parts.labels.items():
        column = _free_name(name, parts)
        unit = units.labels[name]
        columns[column] = _label_column(_converted(label, unit), positions)
        if unit.symbol not in ("", "1"):
            columns[f"{column}_unit"] = unit.symbol
        titles.setdefault(column, _title(name, label))

    def texts(field: str) -> np.ndarray:
        return np.array([getattr(each, field) or None for each in blocks], object)[block_of_row]

    columns["quantity"] = texts("name")
    columns["value"] = np.concatenate([each.values for each in blocks])[order]
    columns["error"] = np.concatenate([each.errors for each in blocks])[order]
    columns["unit"] = texts("unit")
    reasons = np.where(np.isnan(columns["error"]), texts("reason"), None)  # type: ignore[call-overload]
    if reasons.astype(bool).any():
        columns["comment"] = reasons
    return pd.DataFrame(columns), titles


def _title(name: str, variable: xr.Variable) -> str:
    """Return a variable's `long_name`, or else its name."""
    return str(variable.attrs.get("long_name", name))


def _rows_by_quantity(parts: Parts, units: TableUnits) -> Iterator[_QuantityRows]:
    """Yield the rows of each quantity in its unit. A complex one yields each of its parts."""
    for name, (values, errors) in parts.quantities.items():
        unit = units.quantities[name]
        converted = _converted(values, unit)
        sizes = {dim: size for dim, size in parts.sizes.items() if dim in converted.dims}
        flat = _flat(converted, sizes)
        flat_errors = np.full(converted.size, math.nan)
        reason = ""
        if errors is not None:
            flat_errors = _flat(_converted(errors, unit), sizes).astype(float)
            reason = str(errors.attrs.get("comment", ""))
        symbol = unit.symbol or ("1" if unit_of(values) else "")
        title = _title(name, values)
        if flat.dtype.kind != "c":
            yield _QuantityRows(name, title, sizes, flat.astype(float), flat_errors, symbol, reason)
            continue
        for end, (part, form) in COMPLEX_PARTS.items():
            component = part(flat).astype(float)  # type: ignore[operator]
            yield _QuantityRows(
                f"{name}_{end}", form.format(title), sizes, component, flat_errors, symbol, reason
            )


def _converted(variable: xr.Variable, unit: Unit) -> xr.Variable:
    """Return `variable` in multiples of `unit`. A unit of size 1 leaves its type alone."""
    variable = variable.to_base_variable()
    if isinstance(unit.size, float) and unit.size == 1:
        return variable
    return variable.astype(np.result_type(variable.dtype, float)) / unit.size


def _flat(variable: xr.Variable, sizes: dict[Hashable, int]) -> np.ndarray:
    """Return `variable` broadcast to `sizes` and flattened, with one item for each row."""
    return variable.set_dims(sizes).values.ravel()


def _positions(sizes: dict[Hashable, int], dim: Hashable, size: int) -> np.ndarray:
    """Return each row's position along `dim`: one past the end if the quantity lacks `dim`."""
    if dim not in sizes:
        return np.full(math.prod(sizes.values()), size)
    return _flat(xr.Variable((dim,), np.arange(size)), sizes)


def _label_column(label: xr.Variable, positions: dict[Hashable, np.ndarray]) -> Any:
    """Return the label of each row, missing where its quantity lacks the label's dimensions."""
    indices = [positions[dim] for dim in label.dims]
    is_missing = np.any(
        [position == size for position, size in zip(indices, label.shape, strict=True)], 0
    )
    values = label.values.ravel()
    if values.dtype.kind in "TUS":
        values = np.array([v.decode() if isinstance(v, bytes) else v for v in values], object)
    index = np.ravel_multi_index(indices, np.maximum(label.shape, 1).tolist(), mode="clip")
    if not is_missing.any():
        return values[index]
    # As floats, large ids and seeds would be rounded.
    nullable = pd.array(values) if values.dtype.kind in "biu" else values
    return pd.api.extensions.take(nullable, np.where(is_missing, -1, index), allow_fill=True)


def _free_name(name: str, parts: Parts) -> str:
    """Return a column name for the label `name` that no quantity or other column has.

    A swept parameter may be named like one of those.
    """
    taken = {*RESULT_COLUMNS, *parts.quantities, *(f"{label}_unit" for label in parts.labels)}
    if name not in taken:
        return name
    while name in taken or name in parts.labels:
        name = swept_name(name)
    return name


# The named tuples of `redxr.theory` as Datasets.


def dataset_from(reference: Any, coords: Any) -> xr.Dataset:
    """Return a named tuple from `redxr.theory` as a Dataset.

    `coords` are the times and places for which the `reference` was computed.
    """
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
    """Return `ds` with the checked argument `coords`. A dimension without any is renamed."""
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
        dims = (name,) if name in lacking else ()
        ds = ds.assign_coords({name: (dims, values if dims else values[0], attributes(*field))})
    # A column "time" of 0, 1, 2 would pass for seconds.
    return ds.rename_dims({dim: f"{dim}_index" for dim in lacking if dim not in coords})


# The public function and its steps.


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
    _check_row_count(parts)
    table_units = TableUnits(units, parts, system)
    parts = _computed(parts)
    outdated = outdated_errors(parts, labelled.attrs)
    frame, titles = long_frame(parts, table_units)
    outdated += [f"{name}_{end}" for name in outdated for end in COMPLEX_PARTS]
    found = table_of(frame, outdated)
    found.attrs = _provenance(labelled, parts) | {"titles": titles}
    if table_units.natural:
        found.attrs["natural_units"] = table_units.natural
    booleans = [name for name, (values, _) in parts.quantities.items() if values.dtype == bool]
    if booleans:
        found.attrs["booleans"] = booleans
    return found


def _labelled(result: Any, coords: Any) -> xr.Dataset | xr.DataArray:
    """Return the argument `result` as a Dataset or a DataArray, or raise if it is no result."""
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


def _check_row_count(parts: Parts) -> None:
    """Raise LimitError if the table would have too many rows."""
    rows = row_count(parts)
    if rows > _MOST_ROWS:
        dim = max(parts.sizes, key=parts.sizes.__getitem__)
        raise LimitError(
            f"result would make {rows:,} rows, and a table holds {_MOST_ROWS:,}; give an analysis "
            f"such as ds.red.moments(), or a selection such as ds.isel({dim}=slice(100)); to keep "
            "every sample, use ds.red.save(path)"
        )


def _computed(parts: Parts) -> Parts:
    """Compute all `parts` at once, since each alone would run the simulation again."""
    constants = {name: each for name, each in parts.coordinates.items() if not each.ndim}
    pairs = {name: tuple(quantity) for name, quantity in parts.quantities.items()}
    pairs, labels, constants = dask.compute(pairs, parts.labels, constants)
    quantities = {name: Quantity(*pair) for name, pair in pairs.items()}
    return Parts(quantities, labels, parts.coordinates | constants, parts.sizes)


def _provenance(result: xr.Dataset | xr.DataArray, parts: Parts) -> dict[Any, Any]:
    """Return the table's attrs: those of `result`, and its constant coordinates with units.

    They are in plain types, because pandas copies and compares attrs as it goes.
    """
    constants = {n: each for n, each in parts.coordinates.items() if not each.ndim or n == "model"}
    dropped = ("units", "long_name", CHECK_DIGITS_ATTR, *HINT)
    attrs = {key: _plain(value) for key, value in result.attrs.items() if key not in dropped}
    return attrs | {
        "coordinates": {name: _plain(each.values) for name, each in constants.items()},
        "coordinate_units": {n: unit for n, each in constants.items() if (unit := unit_of(each))},
    }


def _plain(value: Any) -> Any:
    """Return a NumPy array or scalar as a Python list or number, and anything else as it is."""
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
