"""Any result as a tidy table."""

from collections.abc import Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from redxr.analysis.estimation import HINT
from redxr.core.arguments import shown
from redxr.core.conversion.display import UnitsArgument
from redxr.core.errors import LimitError
from redxr.model.results import quantities_of
from redxr.model.system import System
from redxr.tables.check_digits import MARK, outdated_errors
from redxr.tables.frame import Table, table_of
from redxr.tables.parts import Parts, Quantity, parts_of, unit_of
from redxr.tables.references import dataset_from
from redxr.tables.rows import long_frame, row_count
from redxr.tables.units import TableUnits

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
