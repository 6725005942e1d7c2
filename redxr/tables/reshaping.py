"""Tables in the wide layout, and tables that `pandas.concat` has stacked."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from redxr.analysis.binning import TALLIES
from redxr.tables.columns import APART, OWN_COLUMNS, flattened, heading, is_si, shared_unit
from redxr.tables.parts import COMPLEX_PARTS, chosen_names

# The wide layout: one row for each run, and one column for each quantity.


def is_long(frame: pd.DataFrame) -> bool:
    """Whether it still has the columns that the wide layout is made from."""
    return frame.columns.is_unique and {"quantity", "value"} <= {*frame.columns}


def with_quantities(frame: pd.DataFrame, quantities: Any) -> pd.DataFrame:
    """The rows of these `quantities`, in their order. A complex one brings its parts."""
    names = frame["quantity"].astype(str)
    members = {name: [name] for name in names.unique()}
    for stem in [name.removesuffix("_real") for name in members if name.endswith("_real")]:
        members.setdefault(stem, [f"{stem}_{end}" for end in COMPLEX_PARTS])
    chosen = [name for each in chosen_names(quantities, members) for name in members[each]]
    rank = names.map({name: place for place, name in enumerate(chosen)}).to_numpy(float)
    return frame.iloc[np.argsort(rank, kind="stable")[: np.isfinite(rank).sum()]]


def label_names(frame: pd.DataFrame) -> list[Any]:
    """The columns that tell the rows of one quantity apart."""
    return [name for name in frame.columns if name not in OWN_COLUMNS]


def require_distinct(frame: pd.DataFrame) -> None:
    """Refuse rows that no label tells apart, since their order need not be that of their runs."""
    is_repeat = frame.duplicated([*label_names(frame), *{"quantity", "unit"} & {*frame}])
    if is_repeat.any():
        name = frame["quantity"][is_repeat.to_numpy()].iloc[0]
        raise ValueError(
            f"the table has several rows of {name!r} that no column tells apart; keep the columns "
            "that label them, or label each table before joining, as in "
            'pandas.concat([a.assign(run="a"), b.assign(run="b")])'
        )


def widened(frame: pd.DataFrame, quantities: Any = None) -> pd.DataFrame:
    """A long `frame` in the wide layout; its attribute ``labels`` names the leading columns."""
    frame = frame.reset_index(drop=True)
    chosen = frame if quantities is None else with_quantities(frame, quantities)
    frame, keys = chosen.sort_index(), [name for name in ("quantity", "unit") if name in frame]
    labels = label_names(frame)
    require_distinct(frame)
    by: Any = labels or np.zeros(len(frame))
    row = frame.groupby(by, dropna=False, sort=False, observed=True).ngroup()
    columns = _labels(frame.loc[row.drop_duplicates().index, labels].reset_index(drop=True))
    for (name, *units), part in chosen.groupby(keys, dropna=False, sort=False, observed=True):
        unit = str(units[0]) if units and pd.notna(units[0]) else ""
        part = part.set_axis(row[part.index]).reindex(range(row.nunique()))
        while heading(name, unit) in columns:
            name = f"{name}_"
        columns[heading(name, unit)] = part["value"]
        for own in ("error", "comment"):
            if own in part and part[own].notna().any():
                columns[heading(f"{name}_{own}", unit)] = part[own]
    found = pd.DataFrame(columns)
    found.attrs = frame.attrs | {"labels": labels}
    return found


def _labels(frame: pd.DataFrame) -> dict[str, pd.Series]:
    units = {name: unit for name in frame if (unit := shared_unit(frame, name)) is not None}
    folded = {f"{name}_unit" for name in units}
    return {
        heading(name, units.get(name, "")): frame[name]
        for name in frame
        if name not in folded and frame[name].notna().any()
    }


# Tables that `pandas.concat` has stacked: what was constant in each may now label its rows.

_MAPPINGS = ("coordinates", "coordinate_units", "titles")
_NO_LABELS = ("model", "error", *TALLIES)


def complete(joined: pd.DataFrame, parts: Sequence[pd.DataFrame]) -> None:
    """Give `joined`, in place, the labels that its `parts` had as constants."""
    if not all(map(is_long, [joined, *parts])) or len(joined) != sum(map(len, parts)):
        return
    constants = [_constants(part, joined) for part in parts]
    for name in label_names(joined):
        _label(joined, parts, constants, name)
    known = dict.fromkeys(name for each in constants for name in each if name not in joined)
    differing = [n for n in known if len({repr(each[n][0]) for each in constants if n in each}) > 1]
    if differing and _share_labels(joined, parts):
        for name in differing:
            _label(joined, parts, constants, name)


def _constants(part: pd.DataFrame, joined: pd.DataFrame) -> dict[str, tuple[Any, str | None]]:
    """Each value and unit, by the name that its column would have."""
    units, found = part.attrs.get("coordinate_units", {}), {}
    for name, value in part.attrs.get("coordinates", {}).items():
        is_taken = name in OWN_COLUMNS or name in part.attrs.get("titles", {})
        column = f"swept_{name}" if is_taken or f"swept_{name}" in joined else name
        if name not in _NO_LABELS and column not in part:
            found[column] = value, None if units.get(name) == "1" else units.get(name)
    return found


def _share_labels(joined: pd.DataFrame, parts: Sequence[pd.DataFrame]) -> bool:
    """Whether `wide` would put values of different parts into one row."""
    frame = flattened(joined)
    if not (labels := label_names(frame)):
        return True
    source = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return bool(frame[labels].assign(value=source).drop_duplicates().duplicated(labels).any())


def _label(
    joined: pd.DataFrame,
    parts: Sequence[pd.DataFrame],
    constants: list[dict[str, tuple[Any, str | None]]],
    name: Any,
) -> None:
    """Fill the column `name`, and that of its unit, for the parts that lack them."""
    unit_name = f"{name}_unit"
    has_constants = any(name in each for each in constants)
    is_bare = [name in part and unit_name not in part for part in parts]
    if not (has_constants or (unit_name in joined and any(is_bare))):
        return
    cells: list[Any] = []
    units: list[Any] = []
    for part, known in zip(parts, constants, strict=True):
        value, unit = known.get(name, (None, None))
        cells += part[name].tolist() if name in part else [value] * len(part)
        units += part[unit_name].tolist() if unit_name in part else [unit] * len(part)
    if has_constants:
        _put(joined, name, _exactly(cells), joined.columns.get_loc("quantity"))
    given = pd.Series(units, dtype=object)
    # A plain number is in SI everywhere in redxr, so under any other unit it stays without one.
    if len(named := given.dropna().unique()) == 1 and is_si(str(named[0])):
        given[np.repeat(is_bare, [len(part) for part in parts])] = named[0]
    if len(named):
        _put(joined, unit_name, given.infer_objects(), joined.columns.get_loc(name) + 1)


def _exactly(cells: list[Any]) -> pd.Series:
    """Beside a gap, pandas would make floats of whole numbers, and so round a seed."""
    column = pd.Series(cells, dtype=object)
    kind = pd.api.types.infer_dtype(column)
    if kind in ("floating", "mixed-integer-float"):
        return column.astype(float)
    return column if column.isna().any() else column.infer_objects()


def _put(frame: pd.DataFrame, name: Any, cells: pd.Series, place: Any) -> None:
    if name in frame:
        frame[name] = cells.array
    else:
        frame.insert(place, name, cells.array)


def joint_attributes(each: list[dict[Any, Any]]) -> dict[Any, Any]:
    """Those that hold for the whole. pandas keeps none unless all are equal."""
    found = _agreed(each, everywhere=True)
    for key in _MAPPINGS:
        if any(key in attrs for attrs in each):
            mappings = [attrs.get(key, {}) for attrs in each]
            found[key] = _agreed(mappings, everywhere=key == "coordinates")
    if any(APART in attrs for attrs in each):
        found[APART] = True
    if truths := dict.fromkeys(name for attrs in each for name in attrs.get("booleans", ())):
        found["booleans"] = list(truths)
    sizes = [attrs["natural_units"] for attrs in each if "natural_units" in attrs]
    if sizes:
        found["natural_units"] = {
            symbol: [size for own in sizes for size in np.ravel(own.get(symbol, [])).tolist()]
            for symbol in dict.fromkeys(symbol for own in sizes for symbol in own)
        } | _agreed(sizes, everywhere=False)
    return found


def _agreed(mappings: list[dict[Any, Any]], *, everywhere: bool) -> dict[Any, Any]:
    """The items on which no two disagree. They are compared as text, in which NaN equals NaN."""
    return {
        key: value
        for key, value in {k: v for each in mappings for k, v in each.items()}.items()
        if len({repr(each.get(key)) for each in mappings if everywhere or key in each}) == 1
    }
