"""Frozen descriptions that turn into JSON and back."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

from redxr.arguments import choice


@dataclasses.dataclass(frozen=True, kw_only=True)
class Description:
    """Base of the oscillator, the field, the forces and the integrators."""

    _types: ClassVar[dict[str, type["Description"]]] = {}

    def __init_subclass__(cls) -> None:
        Description._types[cls.__name__] = cls

    def _settle(self, **values: object) -> None:
        """Store checked arguments in the frozen instance."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _describe(self) -> dict[str, Any]:
        return {field.name: _plain(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def _restore(cls, arguments: dict[str, Any]) -> "Description":
        return cls(**arguments)


def _plain(value: object) -> Any:
    if isinstance(value, Description):
        return describe(value)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def describe(description: Description) -> dict[str, Any]:
    """`description` as JSON's types."""
    return {"type": type(description).__name__, **description._describe()}


def restore(plain: Any) -> Any:
    """The inverse of `describe`. It only calls constructors; no stored text is executed."""
    if isinstance(plain, list):
        return tuple(restore(item) for item in plain)
    if not isinstance(plain, Mapping) or "type" not in plain:
        return plain
    kind = Description._types[choice("type", plain["type"], Description._types)]
    return kind._restore({key: restore(value) for key, value in plain.items() if key != "type"})
