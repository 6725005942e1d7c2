"""A copy of all that a function can reach, and the facts that decide its results.

To freeze a value is to copy it and to describe it by facts, which are of JSON's types and are
hashed into the function's digest.
"""

import builtins
import collections
import enum
import functools
import hashlib
import inspect
import math
import random
import sys
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted, overload

from redxr.forces.user.floats import Floats, float_views
from redxr.forces.user.splines import Spline, spline_from
from redxr.forces.user.syntax import (
    attributes_read,
    body_of,
    body_without_layout,
    literal,
    names_in,
    source_of,
    syntax_of,
)

# Their functions mean the same everywhere, and so are known by where they are found.
_LIBRARIES = (
    *("builtins", "math", "cmath", "operator", "numpy", "numpy.linalg", "scipy.special"),
    *("numpy.polynomial.polynomial", "numpy.lib.stride_tricks", "numba"),
)
_MODULES = ("builtins", "math", "cmath", "operator", "numpy", "numba")  # Numba needs them as such
_LITERALS = (type(None), type(...), bool, int, float, complex, str, bytes, slice, range)
_NUMBERS: tuple[Any, ...] = (int, float, complex)
_COLLECTIONS = (tuple, list, dict, set, frozenset)
_DATA = (*_NUMBERS, tuple, np.ndarray, np.generic)
# Numba objects, by the names of their types, and functions whose reads cannot be bounds-checked.
_UNCHECKED = ("GUFunc", "StencilFunc", "JitClassType")
_RAW_MEMORY = (np.lib.stride_tricks.as_strided, numba.carray, numba.farray)

Frozen = tuple[Any, Any]  # a copy, and its facts as JSON's types


class Freezer:
    """A walk through all that one function reads, which copies each value and gathers its facts."""

    def __init__(self) -> None:
        self.functions: list[Callable[..., Any]] = []  # all that must be compiled
        self.elementwise: list[tuple[Any, ...]] = []  # arguments of `make_elementwise`
        self.bodies: list[Any] = []  # of the functions, in the order in which facts count them
        self.syntax: list[Any] = []  # likewise
        self.plain_bodies: list[Any] = []  # likewise, without what the layout of lines decides
        self.text: list[str] = []  # the source and the values, for people to read
        self.arrays: list[tuple[str, np.ndarray]] = []  # the originals
        self.unidentified: list[str] = []
        self.numbers: list[float] = []  # all scalars that it reads, or that are written in it
        self.tables: list[np.ndarray] = []  # all arrays, and the places of the splines
        self.is_random = False  # whether it reaches a generator of random numbers
        self._known: dict[int, tuple[Any, Frozen]] = {}  # the original is kept, to hold its id
        self._in_progress: list[Any] = []  # the values that the walk is inside

    def value(self, name: str, value: Any, attributes: list[str]) -> Frozen:
        """Return a copy of `value`, and its facts.

        `name` is how the function refers to it. `attributes` are all the attribute names that the
        function reads, of any object.
        """
        if is_jitted(value) and hasattr(value, "py_func"):
            value = unjitted(value)
        if type(value) in (np.float64, np.int64):
            value = value.item()
        if type(value) in _LITERALS:
            self.text.append(f"{name} = {value!r}")
            self._note_numbers(value)
            if isinstance(value, float | complex):
                copy = np.array(value).item()  # an object that no constant in the code shares
                return copy, Floats(literal(value), type(value).__name__, copy)
            return value, literal(value)
        if isinstance(value, np.ndarray | np.generic):
            return self._array(name, value)
        if isinstance(value, enum.Enum):
            kind, facts = self.value(name, type(value), [])
            return kind[value.name], ["member", value.name, facts]
        for number in _NUMBERS:
            if isinstance(value, number):  # of a subclass, which Numba takes for the number
                return self.value(name, number(value), [])
        if isinstance(value, _COLLECTIONS) and not isinstance(value, Spline):
            return self._without_recursion(
                name, value, lambda: self._collection(name, value, attributes)
            )
        if type(value).__name__ in _UNCHECKED or any(value is each for each in _RAW_MEMORY):
            raise TypeError(
                f"the Force uses {name}, whose reads of memory cannot be checked; write that part "
                "as a plain function, with or without numba.njit"
            )
        if library_name := _library_name(value):
            return value, ["library", library_name]
        if id(value) in self._known:
            return self._known[id(value)][1]
        if found := self._callable(name, value):
            self._known[id(value)] = value, found
            return found
        return self._object(name, value, attributes)

    def _note_numbers(self, value: Any) -> None:
        """Keep the real numbers in `value`, among which may be the time of a kick."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiu":
            self.tables.append(np.ravel(value))
        elif type(value) in (int, float) and abs(value) < 1e300:
            self.numbers.append(float(value))
        elif isinstance(value, tuple):
            for item in value:
                self._note_numbers(item)

    def _without_recursion(self, name: str, value: Any, freeze: Callable[[], Frozen]) -> Frozen:
        """Return what `freeze` makes of `value`, and raise if `value` holds or calls itself."""
        if any(value is each for each in self._in_progress):
            raise TypeError(
                f"the Force's {name} {'calls' if callable(value) else 'holds'} itself, and "
                "compiled code that recurses too deeply ends the process; write it as a loop"
            )
        self._in_progress.append(value)
        found = freeze()
        self._in_progress.pop()
        return found

    def _callable(self, name: str, value: Any) -> Frozen | None:
        """Freeze a spline, a function, or a class of enums or named tuples; else return None.

        Each of these must have one copy, wherever it is met.
        """
        if spline := spline_from(name, value):
            self.functions.append(spline.function())
            self.text.append(f"{name} = {spline}")
            self._note_numbers(tuple(spline.facts))
            facts = [array_facts(f) if isinstance(f, np.ndarray) else f for f in spline.facts]
            outline = [f.shape if isinstance(f, np.ndarray) else f for f in spline.facts]
            copy = self.functions[-1]
            return copy, Floats(["spline", facts], outline, copy, spline)
        if isinstance(value, types.FunctionType) and not _is_library(value.__globals__):
            return self._without_recursion(name, value, lambda: self._function(value))
        plain = unbound(value) if isinstance(value, functools.partial) else None
        if plain:
            return self._without_recursion(name, value, lambda: self.value(name, plain, []))
        if behind := python_behind(value):
            function, facts = self.value(name, behind[0], [])
            self.elementwise.append((placeholder(), function, behind[1]))
            return self.elementwise[-1][0], ["elementwise", behind[1], facts]
        if isinstance(value, enum.EnumType):
            named: Any = value.__members__
            members = {key: member.value for key, member in named.items()}
            members, facts = self.value(name, members, [])
            base: Any = enum.IntEnum if issubclass(value, int) else enum.Enum
            return base(value.__name__, members, module=__name__), [base.__name__, facts]
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            defaults, facts = self.value(name, getattr(value, "_field_defaults", {}), [])
            make: Any = collections.namedtuple
            kind = make(value.__name__, value._fields, defaults=defaults.values(), rename=True)
            return kind, ["namedtuple", value._fields, facts]
        return None

    def _function(self, original: types.FunctionType) -> Frozen:
        """Freeze a Python function with its globals, its closure and its defaults."""
        code = original.__code__
        attributes = attributes_read(code)
        reached = _globals_of(original)
        for name, cell in zip(code.co_freevars, original.__closure__ or (), strict=True):
            try:
                reached[f"{name} "] = cell.cell_contents  # apart from a global of that name
            except ValueError:
                raise NameError(f"the Force reads {name}, which has no value yet") from None
        found = {n: self.value(n.strip(), reached[n], attributes) for n in sorted(reached)}
        lines = len(self.text)
        defaults = self.value("defaults", original.__defaults__, attributes)
        keywords = self.value("defaults", original.__kwdefaults__, attributes)
        del self.text[lines:]  # the source shows them
        cells = tuple(types.CellType(found[f"{name} "][0]) for name in code.co_freevars)
        names = {name: found[name][0] for name in _globals_of(original)}
        copy = types.FunctionType(code, names, original.__name__, defaults[0], cells)
        copy.__kwdefaults__ = keywords[0]
        copy.__module__ = "__main__"  # or pickling it would search every module for it
        self.functions.append(copy)
        self._note_numbers(code.co_consts)
        self.bodies.append(body_of(code))
        self.plain_bodies.append(body_without_layout(code))
        self.syntax.append(syntax_of(original))
        self.text.append(source_of(original))
        facts = [[name.strip(), facts] for name, (_, facts) in found.items()]
        return copy, ["function", len(self.bodies), facts, defaults[1], keywords[1]]

    def _array(self, name: str, value: Any) -> Frozen:
        """Freeze a NumPy array or scalar, and raise if it has a unit or a mask."""
        has_unit = not value.dtype.names and (hasattr(value, "unit") or hasattr(value, "units"))
        if has_unit or np.ma.isMaskedArray(value):
            raise TypeError(
                f"the Force reads {name}, a {type(value).__name__}, and compiled code would "
                "drop its unit or mask; give a plain array in SI"
            )
        if value.dtype.hasobject:
            return self._unidentified(name, value)
        if isinstance(value, np.ndarray):
            self.arrays.append((name, value))
        # FITS and NetCDF3 files give big-endian arrays, which Numba does not take.
        copy = np.array(
            value, None if value.dtype.isnative else value.dtype.newbyteorder("="), order="C"
        )
        with np.printoptions(threshold=1000, edgeitems=3, precision=8, linewidth=75):
            self.text.append(f"{name} = {copy!r}")
        self._note_numbers(copy)
        is_array = isinstance(value, np.ndarray)
        blank = copy.copy()
        for view in float_views(blank):
            view[...] = 0.0
        read = copy if is_array else copy[()]
        return read, Floats([is_array, array_facts(copy)], [is_array, array_facts(blank)], read)

    def _collection(self, name: str, value: Any, attributes: list[str]) -> Frozen:
        """Freeze a dict, tuple, list or set, item by item.

        Numba takes no list or set as a constant, so they become tuples.
        """
        if isinstance(value, dict):
            items = {key: self.value(f"{name}[{key!r}]", value[key], attributes) for key in value}
            lines = len(self.text)
            facts = [[self.value(name, key, [])[1], item[1]] for key, item in items.items()]
            del self.text[lines:]
            return {key: item[0] for key, item in items.items()}, ["dict", facts]
        members = sorted(value) if isinstance(value, set | frozenset) else list(value)
        kinds = {type(member) for member in members}
        if not isinstance(value, tuple) and int in kinds and kinds <= {int, float, np.float64}:
            members = members if kinds == {int} else [float(member) for member in members]
        lines = len(self.text)
        found = [self.value(f"{name}[{i}]", item, attributes) for i, item in enumerate(members)]
        if kinds <= {*_LITERALS, np.float64}:
            self.text[lines:] = [f"{name} = {tuple(item[0] for item in found)!r}"[:2000]]
        copies, facts = [item[0] for item in found], [item[1] for item in found]
        if not hasattr(value, "_fields"):
            return tuple(copies), ["tuple", facts]
        kind, fields = self.value(name, type(value), [])
        return kind(*copies), [fields, facts]

    def _object(self, name: str, value: Any, attributes: list[str]) -> Frozen:
        """Freeze a module, a class or an instance, as a stand-in with the members that are read.

        The stand-in is a module, as Numba reads a module's members. Workers need not import it.
        """
        is_module = isinstance(value, types.ModuleType)
        if _is_generator(value):
            return self._unidentified(name, value)
        members = [member for member in dict.fromkeys(attributes) if hasattr(value, member)]
        if not (is_module or members):
            return self._unidentified(name, value)
        is_kept = is_module and value.__name__.partition(".")[0] in _MODULES
        copy = types.ModuleType(f"frozen {name}")
        facts = []
        lines = len(self.text)
        for member in members:
            rest = list(attributes)
            rest.remove(member)  # so the walk ends, even if a member leads back here
            item, item_facts = self.value(f"{name}.{member}", getattr(value, member), rest)
            setattr(copy, member, item)
            facts.append([member, item_facts])
        if is_kept:  # its functions come and go with its releases, but a script may set a number
            del self.text[lines:]
            data = [fact for fact in facts if isinstance(getattr(value, fact[0]), _DATA)]
            return value, ["library", value.__name__, data]
        return copy, ["members", facts]

    def _unidentified(self, name: str, value: Any) -> Frozen:
        """Record that `value` cannot be identified, and return it without a copy."""
        self.unidentified.append(name)
        self.is_random |= _is_generator(value)
        return value, ["unidentified"]


def array_facts(array: np.ndarray) -> Any:
    """Return an array's type, its shape and a hash of its values, whatever its layout in memory."""
    if array.dtype.names:  # the padding between the fields is arbitrary
        return [[name, array_facts(array[name])] for name in array.dtype.names]
    array = np.asarray(array, array.dtype.newbyteorder("<"))
    return [array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()]


def _globals_of(function: types.FunctionType) -> dict[str, Any]:
    """Return the global values that `function` reads, by name.

    They include any data that a script has put among the builtins, where Numba would find it too.
    """
    added = {name: value for name, value in vars(builtins).items() if isinstance(value, _DATA)}
    known = collections.ChainMap(function.__globals__, added)
    return {n: known[n] for n in names_in(function.__code__, "LOAD_GLOBAL") if n in known}


def _is_generator(value: Any) -> bool:
    """Return True for a module or an object that draws random numbers, or one of its methods."""
    if isinstance(value, types.ModuleType):
        return value.__name__ in ("random", "numpy.random")
    owner = getattr(value, "__self__", value)
    return isinstance(owner, random.Random | np.random.RandomState | np.random.Generator)


def _is_library(names: dict[str, Any]) -> bool:
    """Return True if `names` are the globals of a module of NumPy, SciPy or Numba."""
    return str(names.get("__name__")).partition(".")[0] in ("numpy", "scipy", "numba")


def _library_name(value: Any) -> str | None:
    """Return the dotted name under which a library offers this very object, or None."""
    if isinstance(value, numba.types.Type):
        return f"numba.{value}"
    if isinstance(value, np.dtype):
        return f"numpy.dtype({value.descr})"
    name = getattr(value, "__name__", None) if callable(value) else None
    if isinstance(name, str):
        for library in _LIBRARIES:
            if vars(sys.modules.get(library, types)).get(name) is value:
                return f"{library}.{name}"
    return None


# Plain functions in place of callables that Numba cannot take, or would run without checks.


def _function_from_source(
    name: str, arguments: str, body: str, names: dict[str, Any]
) -> types.FunctionType:
    """Return a function made from the text of its `arguments` and `body`, with globals `names`."""
    # Numba needs named arguments, so the function is written out.
    exec(f"def written({arguments}):\n{body}", names)
    names["written"].__name__ = name
    return names.pop("written")


def unbound(partial: functools.partial[Any]) -> types.FunctionType | None:
    """Return a function of the arguments that `partial` leaves open; None unless they are plain."""
    function = getattr(partial.func, "py_func", partial.func)
    if not isinstance(function, types.FunctionType):
        return None
    signature = inspect.signature(function, follow_wrapped=False)
    if any(each.kind > each.POSITIONAL_OR_KEYWORD for each in signature.parameters.values()):
        return None
    bound = signature.bind_partial(*partial.args, **partial.keywords).arguments
    left = [each for name, each in signature.parameters.items() if name not in bound]
    names = {f"bound_{name}": value for name, value in bound.items()} | {"bound": function}
    passed = ", ".join(f"bound_{name}" if name in bound else name for name in signature.parameters)
    arguments = ", ".join(each.name for each in left)
    written = _function_from_source(function.__name__, arguments, f" return bound({passed})", names)
    written.__defaults__ = tuple(e.default for e in left if e.default is not e.empty) or None
    return written


def unjitted(jitted: Any) -> types.FunctionType:
    """Return the Python function of a `numba.njit`, with any casts that its signature declares."""
    function = jitted.py_func
    # Private, as nothing public tells a declared signature from that of an earlier call.
    declared = [] if getattr(jitted, "_can_compile", True) else jitted.nopython_signatures
    if len(declared) != 1:
        return function
    kinds = dict(zip(inspect.signature(function).parameters, declared[0].args, strict=True))
    casts = {
        f"to_{name}": np.dtype(kind.name).type
        for name, kind in (kinds | {"return": declared[0].return_type}).items()
        if isinstance(kind, numba.types.Integer) or kind == numba.float32
    }
    if not casts:
        return function

    def cast(name: str, text: str) -> str:
        return f"to_{name}({text})" if f"to_{name}" in casts else text

    call = cast("return", f"declaring_function({', '.join(cast(name, name) for name in kinds)})")
    names = casts | {"declaring_function": function}
    written = _function_from_source(function.__name__, ", ".join(kinds), f" return {call}", names)
    written.__defaults__ = function.__defaults__
    return written


def python_behind(value: Any) -> tuple[types.FunctionType, str] | None:
    """Return the function in a `numba.vectorize` or `numba.cfunc` and its result type, or None.

    The type is that of the result for arguments that are doubles. It is "" if that is a double too.
    """
    function = getattr(value, "__wrapped__", None)
    kind = type(value)
    if not (kind.__module__.startswith("numba.") and isinstance(function, types.FunctionType)):
        return None
    if kind.__name__ == "CFunc":
        result = np.dtype(value.ctypes.restype).char
    elif kind.__name__ == "DUFunc":
        loops = (loop.split("->") for loop in value.types)
        result = next((out for given, out in loops if set(given) == {"d"}), "d")
    else:
        return None
    return function, "" if result == "d" else np.dtype(result).name


def placeholder() -> Callable[..., Any]:
    """Return a new function that means nothing until `make_elementwise` is given it."""
    return lambda *arguments: None


def make_elementwise(name: Callable[..., Any], function: Callable[..., Any], result: str) -> None:
    """Let kernels call `name` for `function`, on numbers or on arrays."""
    arguments = ", ".join(f"a{index}" for index in range(function.__code__.co_argcount))
    call = f"cast(function({arguments}))" if result else f"function({arguments})"
    names = {"function": function, "cast": getattr(np, result, None), "nan": math.nan}
    on_numbers = _function_from_source("on_numbers", arguments, f" return {call}", dict(names))
    # A ufunc's loop would pass over an exception, and leave its result unwritten.
    body = f" try:\n  return {call}\n except Exception:\n  return nan"
    ufunc = numba.vectorize(_function_from_source("on_element", arguments, body, dict(names)))
    on_arrays = _function_from_source(
        "on_arrays", arguments, f" return ufunc({arguments})", {"ufunc": ufunc}
    )

    @overload(name, strict=False, jit_options={"forceinline": True})
    def choose(*kinds: Any) -> Callable[..., Any]:
        return on_arrays if any(isinstance(k, numba.types.Array) for k in kinds) else on_numbers
