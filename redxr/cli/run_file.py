"""From the tables of a run file to a lazy Dataset."""

import copy
import dataclasses
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from redxr.archive.opening import open_zarr
from redxr.core.arguments import choice, finite, shown, suggestion, whole
from redxr.core.conversion.parsing import split
from redxr.core.description import kinds_of
from redxr.core.errors import LimitError
from redxr.ensemble.simulate import simulate
from redxr.ensemble.sweep import sweep
from redxr.ensemble.sweep_points import MAX_RUNS
from redxr.fields.base import Boundary, Field
from redxr.model.integrator import Integrator, integrators_for
from redxr.model.system import System

Tables = dict[str, Any]

MAX_CHARACTERS = 10_000  # in a key or a text
_MAX_COUNT = 10_000_000  # of times; sample_every makes more without listing them

# The keys that are passed on to `simulate`.
_RUN_KEYS = (
    "particles",
    "seed",
    "duration",
    "sample_every",
    "times",
    "initial",
    "variables",
    "chunks",
)
_TOP = "the top level"
_BOUNDARY = "[field.boundary]"
_DEFAULT_SYSTEM = "oscillator"  # what a file means when it names none


# Keys, words and numbers as people type them.


def tidied(value: Any, key: str = "") -> Any:
    """Return `value` with keys and words in lower case, and numbers out of their quotes."""
    if isinstance(value, dict):
        names = [_normalised_word(_checked_length(name)) for name in value]
        if twice := next((name for name, count in Counter(names).items() if count > 1), None):
            raise ValueError(f"the key {twice!r} stands twice, spelled differently; keep one")
        return {name: tidied(item, name) for name, item in zip(names, value.values(), strict=True)}
    if isinstance(value, list):
        return [tidied(item, key) for item in value]
    if not isinstance(value, str):
        return value
    value = _checked_length(value)
    if key in ("out", "archive"):  # a path
        return value
    for convert in (int, float):
        with suppress(ValueError):
            return convert(value.replace("−", "-"))
    if re.fullmatch(r"\s*[-+]?\d[\d,. ]*(e[-+]?\d+)?\s*", value, re.IGNORECASE):
        raise ValueError(f"{key}={value!r} is ambiguous; write it as 1.5e16 or 200_000")
    if re.match(r"\s*[-+]?\.?\d", value):
        return value.strip()  # with a unit, whose capitals matter; its argument converts it
    return {"true": True, "false": False}.get(_normalised_word(value), _normalised_word(value))


def spaced_texts(name: str, start: Any, stop: Any, count: int) -> list[str]:
    """Return texts of values from `start` to `stop`, evenly spaced in the unit that both have."""
    ends = [(0.0, "") if end == 0 else split(str(end)) for end in (start, stop)]
    units = {end[1] for end in ends if end} - {""}
    if not (ends[0] and ends[1]) or len(units) != 1:
        raise ValueError(f"{name} goes from {start!r} to {stop!r}; write both in the same unit")
    values = np.linspace(ends[0][0], ends[1][0], count)
    return [f"{value:.15g} {unit}" for unit in units for value in values]


def _checked_length(text: str) -> str:
    """Return `text`, or raise if it is too long for a key or a value."""
    if len(text) > MAX_CHARACTERS:
        raise LimitError(
            f"{text[:20]!r}… has {len(text):,} characters; the limit for a key or a text is "
            f"{MAX_CHARACTERS:,}, so shorten it, and write lists without quotes"
        )
    return text


def _normalised_word(text: str) -> str:
    """Return `text` in lower case, with underscores for its spaces, hyphens and dashes."""
    text = unicodedata.normalize("NFKC", text)  # full-width letters, from an East Asian keyboard
    return re.sub(r"[-–\s]+", "_", text.strip().lower())


# The tables, and the objects that they describe.


def _kinds_by_label(base: Any) -> dict[str, Any]:
    """Return the kinds of `base`, such as every System, by their labels."""
    return {kind.label: kind for kind in kinds_of(base)}


def _arguments(kind: Any) -> list[str]:
    """Return the keys of a class's table; a system's parts have separate tables."""
    parts = getattr(kind, "parts", ())
    return [
        field.name for field in dataclasses.fields(kind) if field.init and field.name not in parts
    ]


def _keys_by_table() -> dict[str, list[str]]:
    """Return the keys that each table of a run file takes, by the table's name in messages."""
    systems = _kinds_by_label(System)
    parts = dict.fromkeys(part for kind in systems.values() for part in kind.parts)
    return {
        _TOP: [*_RUN_KEYS, "out", *systems, "field", *parts, "integrator", "sweep"],
        **{f"[{label}]": _arguments(kind) for label, kind in systems.items()},
        "[field]": [key for kind in kinds_of(Field) for key in _arguments(kind)],
        _BOUNDARY: [key for kind in kinds_of(Boundary) for key in _arguments(kind)],
    }


def _system_kind(tables: Tables) -> Any:
    """Return the class of the system that the file names, or of the default one."""
    systems = _kinds_by_label(System)
    named = [label for label in systems if label in tables]
    if len(named) > 1:
        raise ValueError(f"the file has the systems {named}; keep one")
    return systems[named[0] if named else _DEFAULT_SYSTEM]


def _field_kind(table: Any, system: Any) -> tuple[Any, Tables]:
    """Return the class that [field] names, or the system's usual one, and its arguments."""
    if isinstance(table, dict) and "type" in table:
        return _kind_and_arguments(table, "[field]", kinds_of(Field))
    kind = _kinds_by_label(Field)[system.usual_field]
    return kind, _checked_keys(table, "[field]", _arguments(kind))


def normalised(tables: Tables) -> Tables:
    """Return the tables as `dataset_from` takes them, whatever their spelling."""
    tables = _checked_keys(tidied(tables), _TOP, _keys_by_table()[_TOP])
    if not isinstance(tables.get("out", ""), str):
        raise TypeError(f"out={shown(tables['out'])} is no path; give one in quotes")
    system = _system_kind(tables)
    for part in {part for kind in kinds_of(System) for part in kind.parts} & tables.keys():
        if part not in system.parts:
            raise ValueError(f"[{system.label}] takes no [[{part}]]; remove them")
        if isinstance(tables[part], dict):  # [forces] for [[forces]]
            tables[part] = [tables[part]]
    if tables.get("field") in ("none", True):
        tables["field"] = {} if tables["field"] is True else False
    return tables


def _advice_to_add_part(coordinate: str) -> str | None:
    """Return advice to add the part that has this parameter, or None if no part has it."""
    parts = (pair for system in kinds_of(System) for pair in system.parts.items())
    for part, kinds in parts:
        for kind in kinds:
            if coordinate in map(kind.coordinate, kind.units):
                return f'add [[{part}]] with type = "{kind.label}"'
    return None


def _checked_keys(table: Any, place: str, keys: Iterable[str]) -> Tables:
    """Return `table`, or raise with advice if it has a key that is not among `keys`."""
    if not isinstance(table, dict):
        raise TypeError(f"{place} is {shown(table)}; give a table of keys and values")
    keys = list(keys)
    for key in (key for key in table if key not in keys):
        home = next((other for other, known in _keys_by_table().items() if key in known), None)
        advice = f"move it to {home}" if home else suggestion(key, keys)
        if place == "[sweep]":
            if home == _TOP:
                raise ValueError(
                    f"{key!r} cannot be swept in a run file; give it one value outside [sweep], "
                    "and run the file once for each value, or use redxr.sweep in Python"
                )
            if home:
                advice = f"to sweep it, the file needs a table {home} that takes it"
            advice = _advice_to_add_part(key) or advice
        above = ", above the first table" if home == _TOP else ""
        raise ValueError(f"the key {key!r} in {place} is unknown; {advice}{above}")
    return table


def _kind_and_arguments(table: Any, place: str, kinds: Iterable[Any]) -> tuple[Any, Tables]:
    """Return the class that a table's `type` names, in any spelling, and the other keys."""
    labels = {kind.label: kind for kind in kinds}
    table = {"type": table} if isinstance(table, str) else table
    if not isinstance(table, dict) or "type" not in table:
        raise ValueError(f"{place} needs a key type; choose from {', '.join(labels)}")
    spellings = {label.replace("_", ""): label for label in labels}
    name = spellings.get(str(table["type"]).replace("_", ""), table["type"])
    kind = labels[choice(f"{place} type", name, labels)]
    _checked_keys(table, f"{place} of type {name}", ["type", *_arguments(kind)])
    return kind, {key: value for key, value in table.items() if key != "type"}


def _build(kind: Any, arguments: Tables, place: str) -> Any:
    """Return `kind(**arguments)`, or raise if the table `place` lacks a required argument."""
    for field in dataclasses.fields(kind):
        is_needed = field.default is field.default_factory is dataclasses.MISSING
        if is_needed and field.name not in arguments:
            raise ValueError(f"{place} lacks {field.name}; add it")
    return kind(**arguments)


def _build_by_type(table: Any, place: str, kinds: Iterable[Any]) -> Any:
    """Return the object that a table describes, of the class among `kinds` that `type` names."""
    kind, arguments = _kind_and_arguments(table, place, kinds)
    return _build(kind, arguments, f"{place} of type {kind.label}")


def _part_tables(tables: Tables, part: str) -> list[Any]:
    """Return the list of tables for one kind of a system's parts, such as [[forces]]."""
    listed = tables.get(part, [])
    if not isinstance(listed, list):
        raise TypeError(f"{part}={shown(listed)} is no list; give a [[{part}]] table for each")
    return listed


def _build_field(tables: Tables) -> Field | None:
    """Return the field that the tables describe, or None for `field = false`."""
    if tables.get("field") is False:
        return None
    kind, given = _field_kind(tables.get("field", {}), _system_kind(tables))
    if "boundary" in given:
        given = given | {
            "boundary": _build_by_type(given["boundary"], _BOUNDARY, kinds_of(Boundary))
        }
    if isinstance(table := given.get("spectrum"), dict):
        if len(_checked_keys(table, "[field.spectrum]", ("omega", "energy"))) < 2:
            raise ValueError(f"spectrum={shown(table)} is incomplete; give omega and energy")
        given = given | {"spectrum": (table["omega"], table["energy"])}
    return kind(**given)


def continues(tables: Tables) -> bool:
    """Return True if the run goes on from an archive, and so has a seed already."""
    return isinstance(tables.get("initial"), dict) and "archive" in tables["initial"]


def _one_run(tables: Tables) -> xr.Dataset:
    """Return the lazy Dataset of the single run that the tables describe."""
    kind = _system_kind(tables)
    parts = {
        part: [_build_by_type(table, f"[[{part}]]", kinds) for table in _part_tables(tables, part)]
        for part, kinds in kind.parts.items()
    }
    given = _checked_keys(tables.get(kind.label, {}), f"[{kind.label}]", _arguments(kind))
    system = _build(kind, parts | given, f"[{kind.label}]")
    field = _build_field(tables)
    arguments = {key: tables[key] for key in _RUN_KEYS if key in tables}
    _checked_keys(
        arguments.get("chunks", {}), "chunks, as in {particle = 1000},", ("particle", "time")
    )
    if "times" in arguments:
        arguments["times"] = _values("times", arguments["times"], _MAX_COUNT)
    if continues(tables):
        path = _checked_keys(tables["initial"], "initial", ["archive"])["archive"]
        arguments["initial"] = open_zarr(path)
    if "integrator" in tables:
        kinds = integrators_for(system)
        arguments["integrator"] = _build_by_type(tables["integrator"], "[integrator]", kinds)
    return simulate(system, field, **arguments)


def _values(name: str, given: Any, most: int) -> Any:
    """Return a list as it is, or evenly spaced values for a table of start, stop and count."""
    if not isinstance(given, dict):
        return given
    ends = _checked_keys(given, name, ("start", "stop", "count"))
    if len(ends) < 3:
        raise ValueError(f"{name}={shown(given)} is incomplete; give start, stop and count")
    count = whole(f"{name} count", ends["count"], 1, most)
    if name != "times" and any(isinstance(ends[end], str) for end in ("start", "stop")):
        return spaced_texts(name, ends["start"], ends["stop"], count)
    unit = "s" if name == "times" else ""
    start, stop = (finite(f"{name} {end}", ends[end], unit) for end in ("start", "stop"))
    return np.linspace(start, stop, count)


def _sweepable_keys(tables: Tables) -> dict[str, tuple[Tables, str]]:
    """Return the table and key of each parameter that can be swept, by its coordinate's name."""
    system = _system_kind(tables)
    places: dict[str, tuple[Tables, str]] = {}
    for name in (system.label, "field"):
        table = tables.setdefault(name, {})
        if isinstance(table, dict):
            kind = _field_kind(table, system)[0] if name == "field" else system
            places |= {key: (table, key) for key in _arguments(kind)}
    field = tables["field"]
    if isinstance(field, dict) and isinstance(field.get("boundary"), dict):
        table = field["boundary"] = field["boundary"].copy()  # for each run of a sweep to change
        kind = _kind_and_arguments(table, _BOUNDARY, kinds_of(Boundary))[0]
        places |= {key: (table, key) for key in _arguments(kind)}
    table = tables.get("integrator")
    if isinstance(table, dict):
        kinds = (kind for kind in kinds_of(Integrator) if issubclass(system, kind.systems))
        places |= {
            key: (table, key)
            for key in _arguments(_kind_and_arguments(table, "[integrator]", kinds)[0])
        }
    for part, kinds in system.parts.items():
        for table in reversed(_part_tables(tables, part)):
            kind = _kind_and_arguments(table, f"[[{part}]]", kinds)[0]
            if isinstance(table, dict):
                places |= {kind.coordinate(key): (table, key) for key in kind.units}
    return places


def _copied(tables: Tables) -> Tables:
    """Return a copy for one run of a sweep to change. It shares the long lists of values."""
    changed = {
        key: value.copy() if isinstance(value, dict) else value for key, value in tables.items()
    }
    for part in _system_kind(tables).parts:
        changed[part] = [copy.copy(table) for table in _part_tables(tables, part)]
    return changed


def _tables_at(tables: Tables, point: dict[str, Any]) -> Tables:
    """Return the tables of the run at one `point` of a sweep."""
    changed = _copied(tables)
    places = _sweepable_keys(changed)
    for name, value in point.items():
        table, key = places[name]
        table[key] = value
    return changed


def dataset_from(tables: Tables) -> xr.Dataset:
    """Return the lazy run, or sweep of runs, that normalised tables describe."""
    if "sweep" not in tables:
        return _one_run(tables)
    given = _checked_keys(tables["sweep"], "[sweep]", _sweepable_keys(_copied(tables)))
    axes = {name: _values(name, values, MAX_RUNS) for name, values in given.items()}
    if all(isinstance(axis, list | np.ndarray) and len(axis) for axis in axes.values()):
        # Too many modes at the far end are refused before the large fields on the way are built.
        _build_field(_tables_at(tables, {name: axis[-1] for name, axis in axes.items()}))
    return sweep(lambda **point: _one_run(_tables_at(tables, point)), **axes)
