"""A user's function, frozen: what it reads is copied, hashed and can be sent to workers."""

import hashlib
import inspect
import json
import types
import uuid
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import cloudpickle
import numpy as np

from redxr.systems.oscillator.forces.user.first_digest import first_digest
from redxr.systems.oscillator.forces.user.freezing import Freezer, array_facts
from redxr.systems.oscillator.forces.user.guarding import guarded
from redxr.systems.oscillator.forces.user.instructions import variables_read
from redxr.systems.oscillator.forces.user.splines import Spline
from redxr.systems.oscillator.forces.user.stand_ins import make_elementwise

_MOST_ENTRIES = 1024  # they travel with every task


class _Originals:
    """The arrays that were copied, while they live. They stay in this process."""

    def __init__(self, arrays: Iterable[tuple[str, np.ndarray]] = ()) -> None:
        self._arrays = [(name, weakref.ref(array), array_facts(array)) for name, array in arrays]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Originals, ()

    def changed(self) -> list[str]:
        living = ((name, array(), facts) for name, array, facts in self._arrays)
        return [name for name, now, then in living if now is not None and array_facts(now) != then]


@dataclass(frozen=True)
class UserCode:
    """A function's record. Without `payload`, as after opening an archive, it is only text.

    Attributes
    ----------
    digest : str
        Its part in a run's identity.
    key : str
        Its part in caches. That is the digest, unless it runs under an archive's earlier one.
    notes : dict
        Recorded beside the digest; None in the first release. "syntax" is a digest for all versions
        of Python. "first" is the first release's, if that tells it from all other functions.
        "unidentified" names what it reads and no digest can follow.
    """

    digest: str
    key: str
    arguments: tuple[str, ...]
    used: tuple[str, ...]  # the arguments that the body reads
    name: str = field(compare=False)
    source: str = field(compare=False)
    notes: dict[str, str] | None = field(default=None, compare=False)
    payload: bytes | None = field(default=None, compare=False, repr=False)
    first: str = field(default="", compare=False)  # the first release's digest, however weak
    is_spline: bool = field(default=False, compare=False)
    is_random: bool = field(default=False, compare=False)  # whether it draws random numbers
    # If it reads the time: its single numbers, and some from its arrays; each distinct and over 0.
    numbers: tuple[float, ...] = field(default=(), compare=False, repr=False)
    entries: tuple[float, ...] = field(default=(), compare=False, repr=False)
    needs_proof: bool = field(default=False, compare=False)  # that it is the archive's function
    originals: _Originals = field(default=_Originals(), compare=False, repr=False)

    def record(self) -> dict[str, Any]:
        """What an archive keeps."""
        lists = {"arguments": list(self.arguments), "used": list(self.used)}
        notes = {} if self.notes is None else {"notes": self.notes}
        return {"name": self.name, "digest": self.digest, **lists, "source": self.source, **notes}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "UserCode":
        """The inverse of `record`; the result cannot be run."""
        digest, arguments, used = record["digest"], record["arguments"], record["used"]
        texts = record["name"], record["source"], record.get("notes")
        return cls(digest, digest, tuple(arguments), tuple(used), *texts)

    @property
    def unidentified(self) -> str:
        """What it reads that cannot be identified, if anything."""
        return (self.notes or {}).get("unidentified", "")

    def renewed(self) -> "UserCode":
        """Under an identity that nothing has had, if its own cannot be known."""
        once = uuid.uuid4().hex
        return replace(self, digest=once, key=once) if self.unidentified else self

    def as_recorded(self, stored: "UserCode") -> "UserCode | None":
        """Itself under the record of `stored`, if that is this function's; else None."""
        if self.unidentified or stored.unidentified:
            return None
        own, is_weak = self.notes or {}, False
        if self.digest != stored.digest:
            if stored.notes is None:
                is_weak = "first" not in own
                if stored.digest != own.get("first", self.first):
                    return None
            elif "syntax" not in own or own["syntax"] != stored.notes.get("syntax"):
                return None
        kept = {name: getattr(stored, name) for name in ("digest", "name", "source", "notes")}
        return replace(self, **kept, needs_proof=is_weak or self.needs_proof)

    def load(self) -> Callable[..., Any]:
        """The function, callable from kernels."""
        if self.payload is None:
            raise ValueError(
                "this Force was read from an archive, which keeps its source as text and never "
                "executes it; define the function again and pass forces=[redxr.Force(function)]"
            )
        return _load(self.key, self.payload)


@cache
def _load(key: str, payload: bytes) -> Callable[..., Any]:
    function, functions, elementwise = cloudpickle.loads(payload)
    for each in functions:
        guarded(each)
    for arguments in elementwise:
        make_elementwise(*arguments)
    return function


def _hash(*facts: Any) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _distinct(arrays: Iterable[Any]) -> tuple[float, ...]:
    """Return the distinct sizes of the numbers in `arrays`, with a sample of each long array."""
    parts = (np.array(each[:: len(each) // _MOST_ENTRIES + 1], float) for each in arrays)
    sizes = abs(np.concatenate([[], *parts]))
    return tuple(dict.fromkeys(sizes[np.isfinite(sizes) & (sizes > 0)].tolist()))[:_MOST_ENTRIES]


def freeze(role: str, function: types.FunctionType | Spline) -> UserCode:
    """`function` as it is now; later changes to what it reads do not reach it."""
    freezer, is_spline = Freezer(), isinstance(function, Spline)
    copy, facts = freezer.value(role, function, [])
    arguments: tuple[str, ...]
    if isinstance(function, Spline):
        name, arguments, read, (first, is_whole) = "spline", ("x",), {"x"}, ("", False)
    else:
        name, read = function.__name__, variables_read(function.__code__)
        arguments = tuple(inspect.signature(function).parameters)
        if hasattr(function, "__wrapped__"):  # the names are another function's
            read = set(arguments)
        first, is_whole = first_digest(function)
    notes = {
        "syntax": _hash(facts, arguments, freezer.syntax) if all(freezer.syntax) else "",
        "first": first if is_whole else "",
        "unidentified": ", ".join(dict.fromkeys(freezer.unidentified)),
    }
    try:
        payload = cloudpickle.dumps((copy, freezer.functions, freezer.elementwise))
    except Exception as error:  # whatever an object's own pickling raises
        raise TypeError(
            f"{role}={name} reads something that cannot be copied ({error}); let it read only "
            "numbers, arrays, splines and Python functions"
        ) from None
    digest = _hash(facts, arguments, freezer.bodies)
    return UserCode(
        digest=digest,
        key=digest,
        arguments=arguments,
        used=tuple(argument for argument in arguments if argument in read),
        name=name,
        source="\n".join(freezer.text),
        notes={note: text for note, text in notes.items() if text},
        payload=payload,
        first=first,
        is_spline=is_spline,
        is_random=freezer.is_random,
        numbers=_distinct([freezer.numbers]) if "t" in read else (),
        entries=_distinct(freezer.tables) if "t" in read else (),
        originals=_Originals(freezer.arrays),
    ).renewed()
