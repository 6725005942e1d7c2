"""Whether a description with a user's code is one that was stored, and what stands in the way.

Such code has a `digest`, which another release of redxr or of Python may have spelled otherwise.
"""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from redxr.description import Description, Kind, describe


def codes_in(value: Any) -> Iterator[Any]:
    """The user's functions in a description, in order."""
    if isinstance(value, Description):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if hasattr(value, "digest"):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from codes_in(item)


def _with_codes(value: Any, change: Callable[[Any], Any]) -> Any:
    if not any(codes_in(value)):
        return value
    if isinstance(value, tuple):
        return tuple(_with_codes(item, change) for item in value)
    if not isinstance(value, Description):
        return change(value)
    changed = copy.copy(value)
    for field in dataclasses.fields(value):
        changed._settle(**{field.name: _with_codes(getattr(value, field.name), change)})
    return changed


def as_recorded(live: Kind, stored: Description) -> Kind | None:
    """`live` under the records of `stored`, if the two describe the same; else None."""
    own, theirs = list(codes_in(live)), list(codes_in(stored))
    if len(own) != len(theirs):
        return None
    codes = [code.as_recorded(other) for code, other in zip(own, theirs, strict=True)]
    if not all(codes):
        return None
    found = _with_codes(live, lambda _: codes.pop(0))
    return (
        found if describe(found, identifying=True) == describe(stored, identifying=True) else None
    )


def are_alike(first: Description, second: Description) -> bool:
    """Whether two stored descriptions are known to be of the same thing."""
    return bool(as_recorded(first, second) or as_recorded(second, first))


def renewed(description: Kind) -> Kind:
    """For a new run: code that cannot be identified is never taken for an earlier run's."""
    if not unidentified(description):
        return description
    return _with_codes(description, lambda code: code.renewed())


def unidentified(description: Description) -> str:
    """Why its code can never be recognised, as a clause; empty if it can."""
    names = [code.unidentified for code in codes_in(description) if code.unidentified]
    return f"its Force uses {', '.join(names)}, whose results cannot be identified" if names else ""


def user_code(system: Description) -> dict[Description, list[str]]:
    """Return the parts of a system that hold a user's functions, with the source of those."""
    arguments = (getattr(system, field.name) for field in dataclasses.fields(system))
    parts = (part for each in arguments for part in (each if isinstance(each, tuple) else [each]))
    return {part: [code.source for code in codes_in(part)] for part in parts if any(codes_in(part))}


def with_parts(system: Kind, live: Mapping[Description, Description]) -> Kind:
    """Return the system with each part that is a key of `live` replaced by its value."""

    def replaced(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(replaced, value))
        return live.get(value, value) if isinstance(value, Description) else value

    arguments = [field.name for field in dataclasses.fields(system) if field.init]
    values = {name: replaced(getattr(system, name)) for name in arguments}
    return dataclasses.replace(system, **values)
