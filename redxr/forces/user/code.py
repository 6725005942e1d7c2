"""A user's function with all that it reads: copied, hashed, and ready to send to workers."""

import hashlib
import inspect
import json
import types
import uuid
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, is_dataclass, replace
from functools import cache
from typing import Any

import cloudpickle
import numpy as np
from numba.extending import is_jitted

from redxr.core.errors import warn
from redxr.core.rounding import last_places_between
from redxr.forces.user.floats import FunctionCopy, outline_of
from redxr.forces.user.freezing import Freezer, array_facts, make_elementwise, unjitted
from redxr.forces.user.splines import Spline
from redxr.forces.user.syntax import instructions_of, names_in, variables_read
from redxr.kernels.compilation import inline

_MAX_ENTRIES = 1024  # numbers that are kept from a function's arrays; they travel with every task

# The libraries whose functions the first release knew by name. This list must never change.
_FIRST_LIBRARIES = ("numpy", "scipy", "numba", "math", "cmath", "builtins")


class _Originals:
    """What is known of a function only in the process that copied it.

    That is the `copy` before it was pickled, and weak references to the arrays it was made from.
    """

    def __init__(
        self, arrays: Iterable[tuple[str, np.ndarray]] = (), copy: FunctionCopy | None = None
    ) -> None:
        self.copy = copy
        self._arrays = [(name, weakref.ref(array), array_facts(array)) for name, array in arrays]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Originals, ()

    def changed(self) -> list[str]:
        """Return the names of the arrays that still exist and have changed since the copy."""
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
        "unidentified" names what it reads and no digest can follow. "outline" is a digest of all
        but the floats that it reads, and "floats" is their summary, unless they are too many.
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
    body: str = field(default="", compare=False)  # a digest of its statements alone
    is_spline: bool = field(default=False, compare=False)
    is_random: bool = field(default=False, compare=False)  # whether it draws random numbers
    # If it reads the time: its single numbers, and some from its arrays; each distinct and over 0.
    numbers: tuple[float, ...] = field(default=(), compare=False, repr=False)
    entries: tuple[float, ...] = field(default=(), compare=False, repr=False)
    needs_proof: bool = field(default=False, compare=False)  # to be the archive's function
    originals: _Originals = field(default=_Originals(), compare=False, repr=False)

    def record(self) -> dict[str, Any]:
        """Return what an archive keeps of the function, as JSON's types."""
        lists = {"arguments": list(self.arguments), "used": list(self.used)}
        notes = {} if self.notes is None else {"notes": self.notes}
        return {"name": self.name, "digest": self.digest, **lists, "source": self.source, **notes}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "UserCode":
        """Rebuild the code from an archive's `record`. The result cannot be run."""
        digest, arguments, used = record["digest"], record["arguments"], record["used"]
        texts = record["name"], record["source"], record.get("notes")
        return cls(digest, digest, tuple(arguments), tuple(used), *texts)

    @property
    def unidentified(self) -> str:
        """The names of what the function reads that cannot be identified, or ""."""
        return self._note("unidentified")

    def renewed(self) -> "UserCode":
        """Return the code under a new random digest if it is `unidentified`, or else unchanged."""
        unique = uuid.uuid4().hex
        return replace(self, digest=unique, key=unique) if self.unidentified else self

    def _note(self, name: str) -> str:
        """Return one of the `notes`, or "" if there is none."""
        return (self.notes or {}).get(name, "")

    def _shares(self, other: "UserCode", name: str) -> bool:
        """Return True if both have the note `name`, and it is the same."""
        return self._note(name) == other._note(name) != ""

    def _last_places_to(self, other: "UserCode") -> np.ndarray | None:
        """Return how far each float is from that of `other`, if only rounding parts the two."""
        summaries = self._note("floats"), other._note("floats")
        is_comparable = all(summaries) and self._shares(other, "outline")
        return last_places_between(*summaries) if is_comparable else None

    def is_alike(self, other: "UserCode", *, exactly: bool = False) -> bool:
        """Return True if both are known to be one function, but for rounding unless `exactly`."""
        if self.digest == other.digest:
            return True
        if self.unidentified or other.unidentified:
            return False
        if self.needs_proof or other.needs_proof:  # its digest and notes are only borrowed
            return self.key == other.key
        if self.notes is None or other.notes is None:
            return self._note("first") == other.digest or other._note("first") == self.digest
        if self._shares(other, "syntax"):
            return True
        steps = self._last_places_to(other)
        return steps is not None and not (exactly and steps.any())

    def may_be_alike(self, other: "UserCode") -> bool:
        """Return True if the two differ, and their records cannot tell whether only by rounding."""
        if self.is_alike(other) or (self._note("floats") and other._note("floats")):
            return False
        return self._shares(other, "outline") or not all(c._note("outline") for c in (self, other))

    def as_recorded(self, stored: "UserCode") -> "UserCode | None":
        """Return this code under the identity of `stored` if they are one function, or None.

        If rounding parts their floats, the result reads those of `stored`.
        """
        if self.unidentified or stored.unidentified:
            return None
        is_weak = not self.is_alike(stored)
        if is_weak and not (stored.notes is None and stored.digest == self.first):
            return None
        kept = {name: getattr(stored, name) for name in ("digest", "name", "source", "notes")}
        copy = self.originals.copy if self.digest != stored.digest else None
        if copy and (payload := copy.payload_with(stored._note("floats"))):
            kept |= {"payload": payload, "key": _hash(self.key, stored.digest)}
        return replace(self, **kept, needs_proof=is_weak or self.needs_proof)

    def load(self) -> Callable[..., Any]:
        """Return the function in a form that kernels can call."""
        if self.payload is None:
            raise ValueError(
                "this Force was read from an archive, which keeps its source as text and never "
                "executes it; define the function again and pass forces=[redxr.Force(function)]"
            )
        return _load(self.key, self.payload)


@cache
def _load(key: str, payload: bytes) -> Callable[..., Any]:
    """Unpickle a function, and register it and its helpers with Numba, once in each process."""
    function, functions, elementwise = cloudpickle.loads(payload)
    for each in functions:
        (inline if hasattr(each, "needs_no_checks") else _with_checks)(each)
    for arguments in elementwise:
        make_elementwise(*arguments)
    return function


def _with_checks(function: Callable[..., Any]) -> None:
    """Let kernels call a user's `function`, with as many checks as this version of Numba allows."""
    try:  # the passes rest on Numba's private names, which any of its releases may move
        from redxr.forces.user.compiler_passes import guarded
    except Exception as error:
        warn(
            f"this version of Numba cannot check a Force for negative indices and for integers "
            f"that overflow ({error}), so either may give wrong numbers: upgrade redxr, or "
            "install an earlier Numba"
        )
        inline(function, boundscheck=True)
    else:
        guarded(function)


def _hash(*facts: Any) -> str:
    """Return the SHA-256 digest of `facts`, which must be of JSON's types."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _distinct_magnitudes(arrays: Iterable[Any]) -> tuple[float, ...]:
    """Return the distinct magnitudes above 0 in `arrays`, with only a sample of each long array."""
    parts = (np.array(each[:: len(each) // _MAX_ENTRIES + 1], float) for each in arrays)
    sizes = abs(np.concatenate([[], *parts]))
    return tuple(dict.fromkeys(sizes[np.isfinite(sizes) & (sizes > 0)].tolist()))[:_MAX_ENTRIES]


def freeze(role: str, function: types.FunctionType | Spline) -> UserCode:
    """Return a copy of `function` as it is now, which later changes to its data do not reach.

    `role` is "function", "potential" or "until", and names it in messages.
    """
    freezer = Freezer()
    is_spline = isinstance(function, Spline)
    copy, facts = freezer.value(role, function, [])
    arguments: tuple[str, ...]
    if isinstance(function, Spline):
        name = "spline"
        arguments = ("x",)
        read = {"x"}
        first = ""
        is_complete = False
    else:
        name = function.__name__
        read = variables_read(function.__code__)
        arguments = tuple(inspect.signature(function).parameters)
        if hasattr(function, "__wrapped__"):  # the names are another function's
            read = set(arguments)
        first, is_complete = first_digest(function)
    pickled = copy, freezer.functions, freezer.elementwise
    held = FunctionCopy(pickled, facts)
    statements = freezer.syntax if all(freezer.syntax) else freezer.plain_bodies
    notes = {
        "syntax": _hash(facts, arguments, freezer.syntax) if all(freezer.syntax) else "",
        "first": first if is_complete else "",
        "unidentified": ", ".join(dict.fromkeys(freezer.unidentified)),
        "outline": _hash(outline_of(facts), arguments, statements),
        "floats": held.summary,
    }
    try:
        payload = cloudpickle.dumps(pickled)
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
        body=_hash(name, freezer.bodies),
        is_spline=is_spline,
        is_random=freezer.is_random,
        numbers=_distinct_magnitudes([freezer.numbers]) if "t" in read else (),
        entries=_distinct_magnitudes(freezer.tables) if "t" in read else (),
        originals=_Originals(freezer.arrays, held),
    ).renewed()


# The identity that the first release gave a function.


def first_digest(function: types.FunctionType) -> tuple[str, bool]:
    """Return the first release's digest, and whether it covers all that decides the results.

    That release's archives are known by this digest, so it must never change. It took some values
    by their repr or their name, and so gave different functions one identity.
    """
    walk = _FirstReleaseWalk()
    try:
        walk.function(function)
    except Exception:  # a user's repr or property; that release then made no archive either
        return "", False
    return hashlib.sha256("\n".join(walk.facts).encode()).hexdigest(), walk.is_complete


def _has_exact_repr(value: Any) -> bool:
    """Return True if the repr of `value` determines it exactly."""
    if isinstance(value, tuple):
        return all(map(_has_exact_repr, value))
    return type(value) in (type(None), bool, int, float, complex, str, np.float64, np.int64)


class _FirstReleaseWalk:
    """The first release's walk through all that a function reads, which gathers facts to hash.

    `is_complete` turns False as soon as those facts could also be another function's.
    """

    def __init__(self) -> None:
        self.seen: set[types.FunctionType] = set()
        self.facts: list[str] = []
        self.is_complete = True

    def function(self, function: types.FunctionType) -> None:
        """Add the facts of a function's bytecode, its defaults and the values that it reads."""
        if function in self.seen:
            self.is_complete = False  # it did not note which of those seen is meant
            return
        self.seen.add(function)
        code = function.__code__
        self.facts += [repr(code.co_varnames), repr(function.__defaults__)]
        self.is_complete &= _has_exact_repr(function.__defaults__) and not function.__kwdefaults__
        for step in instructions_of(code):
            nested = isinstance(step.argval, types.CodeType)
            self.facts.append(step.opname if nested else f"{step.opname} {step.argval!r}")
            self.is_complete &= not nested and step.opname != "KW_NAMES"
        attributes = names_in(code, "LOAD_ATTR", "LOAD_METHOD")
        for name in names_in(code, "LOAD_GLOBAL"):
            if name in function.__globals__:
                self.value(name, function.__globals__[name], attributes)
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            self.value(name, cell.cell_contents, attributes)

    def value(self, name: str, value: Any, attributes: list[str]) -> None:
        """Add the facts of one value. `attributes` are the attribute names that are read."""
        if is_jitted(value) and hasattr(value, "py_func"):
            self.is_complete &= unjitted(value) is value.py_func  # it passed over a signature
        value = getattr(value, "py_func", value)
        home = str(getattr(value, "__module__", "")).partition(".")[0]
        if isinstance(value, types.FunctionType) and home not in _FIRST_LIBRARIES:
            self.function(value)
        elif isinstance(value, types.ModuleType):
            self.facts.append(value.__name__)
            self.is_complete &= not value.__name__.startswith("scipy")  # its constants change
            if value.__name__.partition(".")[0] not in _FIRST_LIBRARIES:
                self.members(name, value, attributes)
        elif isinstance(value, np.ndarray):
            self.facts.append(f"{value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}")
            self.is_complete &= value.dtype == np.float64
        elif is_dataclass(value) or isinstance(value, types.SimpleNamespace):
            self.members(name, value, attributes)
        elif callable(value):
            self.facts.append(getattr(value, "__name__", type(value).__name__))
            self.is_complete &= isinstance(value, types.BuiltinFunctionType) or (
                value is getattr(np, self.facts[-1], None)
            )
        else:
            self.facts.append(f"{name} = {value!r}")
            self.is_complete &= _has_exact_repr(value)

    def members(self, name: str, owner: Any, attributes: list[str]) -> None:
        """Add the facts of each member of `owner` that is named in `attributes`."""
        for member in attributes:
            if hasattr(owner, member):
                rest = [other for other in attributes if other != member]
                self.value(f"{name}.{member}", getattr(owner, member), rest)
