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

# Keys, words and numbers as people type them.

MAX_CHARACTERS = 10_000


def tidied(value: Any, key: str = "") -> Any:
    """`value` with keys and words in lower case, and numbers out of their quotes."""
    if isinstance(value, dict):
        names = [_word(_short(name)) for name in value]
        if twice := next((name for name, count in Counter(names).items() if count > 1), None):
            raise ValueError(f"the key {twice!r} stands twice, spelled differently; keep one")
        return {name: tidied(item, name) for name, item in zip(names, value.values(), strict=True)}
    if isinstance(value, list):
        return [tidied(item, key) for item in value]
    if not isinstance(value, str):
        return value
    value = _short(value)
    if key == "out":
        return value
    for convert in (int, float):
        with suppress(ValueError):
            return convert(value.replace("−", "-"))
    if re.fullmatch(r"\s*[-+]?\d[\d,. ]*(e[-+]?\d+)?\s*", value, re.IGNORECASE):
        raise ValueError(f"{key}={value!r} is ambiguous; write it as 1.5e16 or 200_000")
    if re.match(r"\s*[-+]?\.?\d", value):
        return value.strip()  # with a unit, whose capitals matter; its argument converts it
    return {"true": True, "false": False}.get(_word(value), _word(value))


def spaced_texts(name: str, start: Any, stop: Any, count: int) -> list[str]:
    """Values from `start` to `stop`, evenly spaced in the unit that both are written in."""
    ends = [(0.0, "") if end == 0 else split(str(end)) for end in (start, stop)]
    units = {end[1] for end in ends if end} - {""}
    if not (ends[0] and ends[1]) or len(units) != 1:
        raise ValueError(f"{name} goes from {start!r} to {stop!r}; write both in the same unit")
    values = np.linspace(ends[0][0], ends[1][0], count)
    return [f"{value:.15g} {unit}" for unit in units for value in values]


def _short(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise LimitError(
            f"{text[:20]!r}… has {len(text):,} characters; the limit for a key or a text is "
            f"{MAX_CHARACTERS:,}, so shorten it, and write lists without quotes"
        )
    return text


def _word(text: str) -> str:
    text = unicodedata.normalize("NFKC", text)  # full-width letters, from an East Asian keyboard
    return re.sub(r"[-\s]+", "_", text.strip().lower())


Tables = dict[str, Any]

_RUN = ("particles", "seed", "duration", "sample_every", "times", "initial", "variables", "chunks")
_MAX_COUNT = 10_000_000  # of times; sample_every makes more without listing them
_TOP, _BOUNDARY = "the top level", "[field.boundary]"
_DEFAULT_SYSTEM = "oscillator"  # what a file means when it names none


def _labelled(base: Any) -> dict[str, Any]:
    return {kind.label: kind for kind in kinds_of(base)}


def _arguments(kind: Any) -> list[str]:
    """Those that stand in its table; a system's parts have tables of their own."""
    parts = getattr(kind, "parts", ())
    return [
        field.name for field in dataclasses.fields(kind) if field.init and field.name not in parts
    ]


def _homes() -> dict[str, list[str]]:
    """The keys of each place."""
    systems = _labelled(System)
    parts = dict.fromkeys(part for kind in systems.values() for part in kind.parts)
    return {
        _TOP: [*_RUN, "out", *systems, "field", *parts, "integrator", "sweep"],
        **{f"[{label}]": _arguments(kind) for label, kind in systems.items()},
        "[field]": [key for kind in kinds_of(Field) for key in _arguments(kind)],
        _BOUNDARY: [key for kind in kinds_of(Boundary) for key in _arguments(kind)],
    }


def _system_kind(tables: Tables) -> Any:
    systems = _labelled(System)
    if len(named := [label for label in systems if label in tables]) > 1:
        raise ValueError(f"the file has the systems {named}; keep one")
    return systems[named[0] if named else _DEFAULT_SYSTEM]


def _field_kind(table: Any, system: Any) -> tuple[Any, Tables]:
    if isinstance(table, dict) and "type" in table:
        return _kind(table, "[field]", kinds_of(Field))
    kind = _labelled(Field)[system.usual_field]
    return kind, _known(table, "[field]", _arguments(kind))


def normalised(tables: Tables) -> Tables:
    """The tables as `dataset_from` takes them, whatever their spelling."""
    tables = _known(tidied(tables), _TOP, _homes()[_TOP])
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


def _owner_of(coordinate: str) -> str | None:
    """Advice on the part that brings a parameter."""
    parts = (pair for system in kinds_of(System) for pair in system.parts.items())
    for part, kinds in parts:
        for kind in kinds:
            if coordinate in map(kind.coordinate, kind.units):
                return f'add [[{part}]] with type = "{kind.label}"'
    return None


def _known(table: Any, place: str, keys: Iterable[str]) -> Tables:
    if not isinstance(table, dict):
        raise TypeError(f"{place} is {shown(table)}; give a table of keys and values")
    keys = list(keys)
    for key in (key for key in table if key not in keys):
        home = next((other for other, known in _homes().items() if key in known), None)
        advice = f"move it to {home}" if home else suggestion(key, keys)
        if place == "[sweep]":
            if home == _TOP:
                raise ValueError(
                    f"{key!r} cannot be swept in a run file; give it one value outside [sweep], "
                    "and run the file once for each value, or use redxr.sweep in Python"
                )
            if home:
                advice = f"to sweep it, the file needs a table {home} that takes it"
            advice = _owner_of(key) or advice
        above = ", above the first table" * (home == _TOP)
        raise ValueError(f"the key {key!r} in {place} is unknown; {advice}{above}")
    return table


def _kind(table: Any, place: str, kinds: Iterable[Any]) -> tuple[Any, Tables]:
    """The class that a table's `type` names, in any spelling, and the other keys."""
    labels = {kind.label: kind for kind in kinds}
    table = {"type": table} if isinstance(table, str) else table
    if not isinstance(table, dict) or "type" not in table:
        raise ValueError(f"{place} needs a key type; choose from {', '.join(labels)}")
    spellings = {label.replace("_", ""): label for label in labels}
    name = spellings.get(str(table["type"]).replace("_", ""), table["type"])
    kind = labels[choice(f"{place} type", name, labels)]
    _known(table, f"{place} of type {name}", ["type", *_arguments(kind)])
    return kind, {key: value for key, value in table.items() if key != "type"}


def _built(kind: Any, arguments: Tables, place: str) -> Any:
    for field in dataclasses.fields(kind):
        is_needed = field.default is field.default_factory is dataclasses.MISSING
        if is_needed and field.name not in arguments:
            raise ValueError(f"{place} lacks {field.name}; add it")
    return kind(**arguments)


def _typed(table: Any, place: str, kinds: Iterable[Any]) -> Any:
    kind, arguments = _kind(table, place, kinds)
    return _built(kind, arguments, f"{place} of type {kind.label}")


def _parts(tables: Tables, part: str) -> list[Any]:
    if not isinstance(listed := tables.get(part, []), list):
        raise TypeError(f"{part}={shown(listed)} is no list; give a [[{part}]] table for each")
    return listed


def _field(tables: Tables) -> Field | None:
    if tables.get("field") is False:
        return None
    kind, given = _field_kind(tables.get("field", {}), _system_kind(tables))
    if "boundary" in given:
        given = given | {"boundary": _typed(given["boundary"], _BOUNDARY, kinds_of(Boundary))}
    return kind(**given)


def _one_run(tables: Tables) -> xr.Dataset:
    kind = _system_kind(tables)
    parts = {
        part: [_typed(table, f"[[{part}]]", kinds) for table in _parts(tables, part)]
        for part, kinds in kind.parts.items()
    }
    given = _known(tables.get(kind.label, {}), f"[{kind.label}]", _arguments(kind))
    system = _built(kind, parts | given, f"[{kind.label}]")
    field = _field(tables)
    arguments = {key: tables[key] for key in _RUN if key in tables}
    _known(arguments.get("chunks", {}), "chunks, as in {particle = 1000},", ("particle", "time"))
    if "times" in arguments:
        arguments["times"] = _values("times", arguments["times"], _MAX_COUNT)
    if "integrator" in tables:
        kinds = integrators_for(system)
        arguments["integrator"] = _typed(tables["integrator"], "[integrator]", kinds)
    return simulate(system, field, **arguments)


def _values(name: str, given: Any, most: int) -> Any:
    """A list, or evenly spaced values from a table of start, stop and count."""
    if not isinstance(given, dict):
        return given
    ends = _known(given, name, ("start", "stop", "count"))
    if len(ends) < 3:
        raise ValueError(f"{name}={shown(given)} is incomplete; give start, stop and count")
    count = whole(f"{name} count", ends["count"], 1, most)
    if name != "times" and any(isinstance(ends[end], str) for end in ("start", "stop")):
        return spaced_texts(name, ends["start"], ends["stop"], count)
    unit = "s" if name == "times" else ""
    start, stop = (finite(f"{name} {end}", ends[end], unit) for end in ("start", "stop"))
    return np.linspace(start, stop, count)


def _places(tables: Tables) -> dict[str, tuple[Tables, str]]:
    """The table and key behind each parameter that can be swept, by its coordinate's name."""
    system, places = _system_kind(tables), dict[str, tuple[Tables, str]]()
    for name in (system.label, "field"):
        if isinstance(table := tables.setdefault(name, {}), dict):
            kind = _field_kind(table, system)[0] if name == "field" else system
            places |= {key: (table, key) for key in _arguments(kind)}
    if isinstance(field := tables["field"], dict) and isinstance(field.get("boundary"), dict):
        table = field["boundary"] = field["boundary"].copy()  # for each run of a sweep to change
        kind = _kind(table, _BOUNDARY, kinds_of(Boundary))[0]
        places |= {key: (table, key) for key in _arguments(kind)}
    if isinstance(table := tables.get("integrator"), dict):
        kinds = (kind for kind in kinds_of(Integrator) if issubclass(system, kind.systems))
        places |= {key: (table, key) for key in _arguments(_kind(table, "[integrator]", kinds)[0])}
    for part, kinds in system.parts.items():
        for table in reversed(_parts(tables, part)):
            kind = _kind(table, f"[[{part}]]", kinds)[0]
            if isinstance(table, dict):
                places |= {kind.coordinate(key): (table, key) for key in kind.units}
    return places


def _copied(tables: Tables) -> Tables:
    """A copy for one run of a sweep to change. It shares the lists of values, which may be long."""
    changed = {
        key: value.copy() if isinstance(value, dict) else value for key, value in tables.items()
    }
    for part in _system_kind(tables).parts:
        changed[part] = [copy.copy(table) for table in _parts(tables, part)]
    return changed


def _at(tables: Tables, point: dict[str, Any]) -> Tables:
    """The tables of one run of a sweep."""
    places = _places(changed := _copied(tables))
    for name, value in point.items():
        table, key = places[name]
        table[key] = value
    return changed


def dataset_from(tables: Tables) -> xr.Dataset:
    """The run, or the sweep of runs, that normalised tables describe."""
    if "sweep" not in tables:
        return _one_run(tables)
    given = _known(tables["sweep"], "[sweep]", _places(_copied(tables)))
    axes = {name: _values(name, values, MAX_RUNS) for name, values in given.items()}
    if all(isinstance(axis, list | np.ndarray) and len(axis) for axis in axes.values()):
        # Too many modes at the far end are refused before the large fields on the way are built.
        _field(_at(tables, {name: axis[-1] for name, axis in axes.items()}))
    return sweep(lambda **point: _one_run(_at(tables, point)), **axes)
