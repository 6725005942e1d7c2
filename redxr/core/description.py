"""Frozen descriptions of systems, fields, forces and integrators, and their form as JSON.

A description may hold a user's functions. Each has a `digest`, which another release of redxr or of
Python may compute differently, and another machine may round any number differently. The last part
of this file tells whether a description is one that was stored, and what prevents knowing that.
"""

import copy
import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar

import numpy as np

import redxr
from redxr.core.arguments import shown
from redxr.core.rounding import MAX_SUMMARISED, ROUNDING, is_rounding

Kind = TypeVar("Kind", bound="Description")

_TYPES: dict[str, type["Description"]] = {}  # every subclass, by its name
_SCIENTIFIC_FROM = 1e6  # a float of this size or more is written with an exponent


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """Base of systems, fields, forces and integrators: a frozen dataclass of plain values.

    A run's identity is a hash of its descriptions, and must outlive releases. So an argument is
    written only if it differs from its default, or is among `_always_written`. A new argument whose
    default keeps the old behaviour then changes no identity.

    A field made by `chosen` is no argument. The package fills it in, and it is stored with the run.
    """

    label: ClassVar[str]  # the name in run files
    # The arguments that the class was first released with. Never add to it after that.
    _always_written: ClassVar[tuple[str, ...]] = ()
    # The arguments that the repr leaves out while they have their defaults.
    _seldom_given: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        _TYPES[cls.__name__] = cls
        # `dataclass` writes a repr for each class that has none of its own.
        cls.__repr__ = cls.__repr__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        """Return the constructor call that makes this description."""
        arguments = []
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.repr and (field.name not in self._seldom_given or value != field.default):
                arguments.append(f"{field.name}={written(value)}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle a public class by its public name, which outlives a move of its module."""
        name = type(self).__name__
        if name in dir(redxr) and getattr(redxr, name) is type(self):
            return redxr._blank, (name,), vars(self)
        return super().__reduce_ex__(protocol)

    def _settle(self, **values: object) -> None:
        """Store checked arguments in the frozen instance."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> Self:
        """Return the description with these arguments and `chosen` values, all checked."""
        chosen_names = {field.name for field in dataclasses.fields(cls) if not field.init}
        made = cls.__new__(cls)
        made._settle(**{name: value for name, value in arguments.items() if name in chosen_names})
        given = {name: value for name, value in arguments.items() if name not in chosen_names}
        cls.__init__(made, **given)
        return made

    def _changed(self, **values: object) -> Self:
        """Return a copy with these `values`.

        Unlike `dataclasses.replace`, this keeps the fields made by `chosen`, and can set them.
        """
        now = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return self._restore(now | values)


def chosen(default: Any) -> Any:
    """Return a dataclass field that the package sets: it is in no signature, repr or run file."""
    return dataclasses.field(default=default, init=False, repr=False)


def written(value: Any) -> str:
    """Return the repr of `value`, with 2e+15 in place of 2000000000000000.0. No digit is lost."""
    if isinstance(value, tuple):
        items = ", ".join(map(written, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    if isinstance(value, float) and abs(value) >= _SCIENTIFIC_FROM:
        return np.format_float_scientific(value, trim="-")
    return repr(value)


def _as_json(value: Any, identifying: bool) -> Any:
    """Return one argument of a description as JSON's types; `identifying` is as for `describe`."""
    if isinstance(value, Description):
        return describe(value, identifying=identifying)
    if hasattr(value, "digest"):  # a user's code, whose name and layout decide no number
        return value.digest if identifying else value.record()
    return [_as_json(item, identifying) for item in value] if isinstance(value, tuple) else value


def describe(description: Description, *, identifying: bool = False) -> dict[str, Any]:
    """Return `description` as JSON's types; if `identifying`, only what decides the numbers."""
    plain = {"type": type(description).__name__}
    for argument in dataclasses.fields(description):
        value = getattr(description, argument.name)
        if argument.name in description._always_written or value != argument.default:
            plain[argument.name] = _as_json(value, identifying)
    return plain


def restore(plain: Any) -> Any:
    """Rebuild a description from what `describe` returned.

    This only calls constructors; no stored text is executed.
    """
    if isinstance(plain, list):
        return tuple(restore(item) for item in plain)
    if not isinstance(plain, Mapping) or "type" not in plain:
        return plain
    name = plain["type"]
    if name in dir(redxr):
        getattr(redxr, name)  # loads it
    arguments = {key: restore(value) for key, value in plain.items() if key != "type"}
    if name not in _TYPES:
        raise ValueError(
            f"the run names the type {shown(name)}, which is unknown here; import the code that "
            "defines it, or upgrade to a newer redxr"
        )
    if unknown := arguments.keys() - {field.name for field in dataclasses.fields(_TYPES[name])}:
        raise ValueError(
            f"the run's {name} has the arguments {sorted(unknown)}, which this redxr does not "
            "know; upgrade to a newer redxr"
        )
    return _TYPES[name]._restore(arguments)


def kinds_of(base: type[Kind]) -> list[type[Kind]]:
    """Return the concrete subclasses of `base` that define a `label`, whether public or not."""
    for name in dir(redxr):
        if name[0].isupper():
            getattr(redxr, name)  # loads it
    kinds = (kind for kind in _TYPES.values() if "label" in vars(kind))
    return [kind for kind in kinds if issubclass(kind, base) and not inspect.isabstract(kind)]


def offered(base: type[Description]) -> str:
    """Return the public subclasses of `base` as a list of constructor calls, for a message."""
    kinds = sorted(kinds_of(base), key=lambda kind: -getattr(kind, "preference", 0))
    return ", ".join(f"redxr.{kind.__name__}()" for kind in kinds if kind.__name__ in dir(redxr))


# Comparing descriptions, which may hold a user's functions.


def codes_in(value: Any) -> Iterator[Any]:
    """Yield the user's functions in a description, in order."""
    if isinstance(value, Description):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if hasattr(value, "digest"):
        yield value
    elif isinstance(value, tuple):
        for item in value:
            yield from codes_in(item)


def _map_codes(value: Any, change: Callable[[Any], Any]) -> Any:
    """Return a copy of `value` in which each user's function is replaced by `change(function)`."""
    if not any(codes_in(value)):
        return value
    if isinstance(value, tuple):
        return tuple(_map_codes(item, change) for item in value)
    if not isinstance(value, Description):
        return change(value)
    changed = copy.copy(value)
    for field in dataclasses.fields(value):
        changed._settle(**{field.name: _map_codes(getattr(value, field.name), change)})
    return changed


def are_alike(first: Any, second: Any, *, share: float = ROUNDING) -> bool:
    """Return True if two descriptions, or plain values, are known to differ only by rounding.

    Each float may differ by `share` of its size, and all else must be equal. With a `share` of 0,
    only the names and the layout of a user's functions may differ.
    """
    if isinstance(first, Description) and isinstance(second, Description):
        # One may leave out a default that the other has missed by a last bit.
        names = {*describe(first), *describe(second)} - {"type"}
        first, second = (
            [type(each).__name__, *(getattr(each, name, NotImplemented) for name in names)]
            for each in (first, second)
        )
    pair = first, second
    if all(hasattr(each, "digest") for each in pair):
        return first.is_alike(second, exactly=not share)
    if all(isinstance(each, Mapping) for each in pair):
        same_keys = first.keys() == second.keys()
        return same_keys and all(are_alike(first[key], second[key], share=share) for key in first)
    if all(isinstance(each, list | tuple) for each in pair):
        pairs = zip(first, second, strict=True)
        return len(first) == len(second) and all(are_alike(*each, share=share) for each in pairs)
    if any(isinstance(each, np.ndarray) for each in pair):
        return all(isinstance(each, np.ndarray) for each in pair) and is_rounding(*pair, share)
    return first == second or (
        all(isinstance(each, float) for each in pair) and is_rounding(*pair, share)
    )


def as_recorded(live: Kind, stored: Description) -> Kind | None:
    """Return `stored` with the user's functions of `live`, if they differ only by rounding.

    Otherwise the result is None. Its functions run, but carry the digests that `stored` recorded.
    """
    live_codes = list(codes_in(live))
    stored_codes = list(codes_in(stored))
    if len(live_codes) != len(stored_codes):
        return None
    if not are_alike(*(_map_codes(each, lambda _: "code") for each in (live, stored))):
        return None
    codes = [code.as_recorded(other) for code, other in zip(live_codes, stored_codes, strict=True)]
    return _map_codes(stored, lambda _: codes.pop(0)) if all(codes) else None


def note_on_last_bits(first: Any, second: Any) -> str:
    """Return a sentence for a refusal, if only a last bit may part two descriptions' functions."""
    pairs = zip(codes_in(first), codes_in(second), strict=False)
    if not any(one.may_be_alike(other) for one, other in pairs):
        return ""
    return (
        ". A last bit counts in a function's numbers if they are over "
        f"{MAX_SUMMARISED:,}, or if redxr 0.1 or 0.2 stored them. Processors round differently, so "
        "compute such a table once, and read it from a file"
    )


def renewed(description: Kind) -> Kind:
    """Return the description with a fresh identity for any code that cannot be identified.

    A new run with such code is then never taken for an earlier one.
    """
    if not unidentified(description):
        return description
    return _map_codes(description, lambda code: code.renewed())


def unidentified(description: Description) -> str:
    """Return a clause that says why the user's code can never be recognised, or "" if it can."""
    names = [code.unidentified for code in codes_in(description) if code.unidentified]
    return f"its code uses {', '.join(names)}, whose results cannot be identified" if names else ""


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

    names = [field.name for field in dataclasses.fields(system)]
    return system._changed(**{name: replaced(getattr(system, name)) for name in names})
