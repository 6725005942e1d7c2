"""Tables in the wide layout, and tables that `pandas.concat` has stacked.

The long layout has one row for each value. The wide layout has one row for each run, and one column
for each quantity. When tables are stacked, what was constant in each may label its rows.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from redxr.analysis.binning import TALLIES
from redxr.tables.columns import (
    ERRORS_APART,
    RESULT_COLUMNS,
    flattened,
    heading,
    is_si,
    shared_unit,
    swept_name,
)
from redxr.tables.parts import COMPLEX_PARTS, chosen_names

_MAPPINGS = ("coordinates", "coordinate_units", "titles")  # attrs that are joined item by item
_NO_LABELS = ("model", "error", *TALLIES)  # constants that never become columns


# The wide layout.


def is_long(frame: pd.DataFrame) -> bool:
    """Return True if `frame` still has the columns that the wide layout is made from."""
    return frame.columns.is_unique and {"quantity", "value"} <= {*frame.columns}


def with_quantities(frame: pd.DataFrame, quantities: Any) -> pd.DataFrame:
    """Return the rows of these `quantities`, in their order. A complex one brings its parts."""
    names = frame["quantity"].astype(str)
    members = {name: [name] for name in names.unique()}
    for stem in [name.removesuffix("_real") for name in members if name.endswith("_real")]:
        members.setdefault(stem, [f"{stem}_{end}" for end in COMPLEX_PARTS])
    chosen = [name for each in chosen_names(quantities, members) for name in members[each]]
    rank = names.map({name: place for place, name in enumerate(chosen)}).to_numpy(float)
    return frame.iloc[np.argsort(rank, kind="stable")[: np.isfinite(rank).sum()]]


def label_names(frame: pd.DataFrame) -> list[Any]:
    """Return the names of the columns that tell the rows of one quantity apart."""
    return [name for name in frame.columns if name not in RESULT_COLUMNS]


def require_distinct(frame: pd.DataFrame) -> None:
    """Raise if no label tells two rows apart, since their order need not be that of their runs."""
    is_repeat = frame.duplicated([*label_names(frame), *{"quantity", "unit"} & {*frame}])
    if is_repeat.any():
        name = frame["quantity"][is_repeat.to_numpy()].iloc[0]
        raise ValueError(
            f"the table has several rows of {name!r} that no column tells apart; keep the columns "
            "that label them, or label each table before joining, as in "
            'pandas.concat([a.assign(run="a"), b.assign(run="b")])'
        )


def widened(frame: pd.DataFrame, quantities: Any = None) -> pd.DataFrame:
    """Return a long `frame` in the wide layout. ``attrs["labels"]`` names its first columns."""
    frame = frame.reset_index(drop=True)
    chosen = frame if quantities is None else with_quantities(frame, quantities)
    frame = chosen.sort_index()
    keys = [name for name in ("quantity", "unit") if name in frame]
    labels = label_names(frame)
    require_distinct(frame)
    by: Any = labels or np.zeros(len(frame))
    row = frame.groupby(by, dropna=False, sort=False, observed=True).ngroup()
    columns = _label_columns(frame.loc[row.drop_duplicates().index, labels].reset_index(drop=True))
    for (name, *units), part in chosen.groupby(keys, dropna=False, sort=False, observed=True):
        unit = str(units[0]) if units and pd.notna(units[0]) else ""
        part = part.set_axis(row[part.index]).reindex(range(row.nunique()))
        while heading(name, unit) in columns:
            name = f"{name}_"
        columns[heading(name, unit)] = part["value"]
        for kind in ("error", "comment"):
            if kind in part and part[kind].notna().any():
                columns[heading(f"{name}_{kind}", unit)] = part[kind]
    found = pd.DataFrame(columns)
    found.attrs = frame.attrs | {"labels": labels}
    return found


def _label_columns(frame: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the columns of labels that are not empty, with any shared unit in the heading."""
    units = {name: unit for name in frame if (unit := shared_unit(frame, name)) is not None}
    unit_columns = {f"{name}_unit" for name in units}
    return {
        heading(name, units.get(name, "")): frame[name]
        for name in frame
        if name not in unit_columns and frame[name].notna().any()
    }


# Stacked tables.


def add_constant_labels(joined: pd.DataFrame, parts: Sequence[pd.DataFrame]) -> None:
    """Give `joined`, in place, the labels that its `parts` had as constants."""
    if not all(map(is_long, [joined, *parts])) or len(joined) != sum(map(len, parts)):
        return
    constants = [_constants(part, joined) for part in parts]
    for name in label_names(joined):
        _fill_label_column(joined, parts, constants, name)
    known = dict.fromkeys(name for each in constants for name in each if name not in joined)
    differing = [n for n in known if len({repr(each[n][0]) for each in constants if n in each}) > 1]
    if differing and _share_labels(joined, parts):
        for name in differing:
            _fill_label_column(joined, parts, constants, name)


def _constants(part: pd.DataFrame, joined: pd.DataFrame) -> dict[str, tuple[Any, str | None]]:
    """Return the value and unit of each constant of `part`, by the name of its column-to-be."""
    units = part.attrs.get("coordinate_units", {})
    found = {}
    for name, value in part.attrs.get("coordinates", {}).items():
        is_taken = name in RESULT_COLUMNS or name in part.attrs.get("titles", {})
        column = swept_name(name) if is_taken or swept_name(name) in joined else name
        if name not in _NO_LABELS and column not in part:
            found[column] = value, None if units.get(name) == "1" else units.get(name)
    return found


def _share_labels(joined: pd.DataFrame, parts: Sequence[pd.DataFrame]) -> bool:
    """Return True if `Table.wide` would put values of different parts into one row."""
    frame = flattened(joined)
    labels = label_names(frame)
    if not labels:
        return True
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return bool(frame[labels].assign(value=source).drop_duplicates().duplicated(labels).any())


def _fill_label_column(
    joined: pd.DataFrame,
    parts: Sequence[pd.DataFrame],
    constants: list[dict[str, tuple[Any, str | None]]],
    name: Any,
) -> None:
    """Fill the column `name`, and that of its unit, for the parts that lack them."""
    unit_name = f"{name}_unit"
    has_constants = any(name in each for each in constants)
    lacks_unit = [name in part and unit_name not in part for part in parts]
    if not (has_constants or (unit_name in joined and any(lacks_unit))):
        return
    cells: list[Any] = []
    units: list[Any] = []
    for part, known in zip(parts, constants, strict=True):
        value, unit = known.get(name, (None, None))
        cells += part[name].tolist() if name in part else [value] * len(part)
        units += part[unit_name].tolist() if unit_name in part else [unit] * len(part)
    if has_constants:
        _set_column(joined, name, _exact_column(cells), joined.columns.get_loc("quantity"))
    given = pd.Series(units, dtype=object)
    # A plain number is in SI everywhere in redxr, so under any other unit it stays without one.
    distinct_units = given.dropna().unique()
    if len(distinct_units) == 1 and is_si(str(distinct_units[0])):
        given[np.repeat(lacks_unit, [len(part) for part in parts])] = distinct_units[0]
    if len(distinct_units):
        _set_column(joined, unit_name, given.infer_objects(), joined.columns.get_loc(name) + 1)


def _exact_column(cells: list[Any]) -> pd.Series:
    """Return `cells` as a column in which whole numbers stay whole.

    Beside a gap, pandas would make floats of them, and so round a seed.
    """
    column = pd.Series(cells, dtype=object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("floating", "mixed-integer-float"):
        return column.astype(float)
    return column if column.isna().any() else column.infer_objects()


def _set_column(frame: pd.DataFrame, name: Any, cells: pd.Series, place: Any) -> None:
    """Replace the column `name` by `cells`, or insert it at `place` if it is new."""
    if name in frame:
        frame[name] = cells.array
    else:
        frame.insert(place, name, cells.array)


def joint_attributes(each: list[dict[Any, Any]]) -> dict[Any, Any]:
    """Return the attrs that hold for a join of tables. pandas keeps none unless all are equal."""
    found = _common_items(each, everywhere=True)
    for key in _MAPPINGS:
        if any(key in attrs for attrs in each):
            mappings = [attrs.get(key, {}) for attrs in each]
            found[key] = _common_items(mappings, everywhere=key == "coordinates")
    if any(ERRORS_APART in attrs for attrs in each):
        found[ERRORS_APART] = True
    if booleans := dict.fromkeys(name for attrs in each for name in attrs.get("booleans", ())):
        found["booleans"] = list(booleans)
    sizes = [attrs["natural_units"] for attrs in each if "natural_units" in attrs]
    if sizes:
        found["natural_units"] = {
            symbol: [
                size
                for table_sizes in sizes
                for size in np.ravel(table_sizes.get(symbol, [])).tolist()
            ]
            for symbol in dict.fromkeys(symbol for table_sizes in sizes for symbol in table_sizes)
        } | _common_items(sizes, everywhere=False)
    return found


def _common_items(mappings: list[dict[Any, Any]], *, everywhere: bool) -> dict[Any, Any]:
    """Return the items on which no two `mappings` disagree; with `everywhere`, those in all.

    They are compared as text, in which NaN equals NaN.
    """
    return {
        key: value
        for key, value in {k: v for each in mappings for k, v in each.items()}.items()
        if len({repr(each.get(key)) for each in mappings if everywhere or key in each}) == 1
    }
