"""The functions that a `Force` is given, adapted from SI to the kernels' natural units."""

import functools
import inspect
import math
import re
import threading
import types
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numba
import numpy as np

from redxr.core.arguments import choice, finite, shown
from redxr.core.errors import warn
from redxr.forces.user.code import UserCode
from redxr.forces.user.freezing import unbound
from redxr.forces.user.machine_code import machine_code
from redxr.forces.user.splines import Spline, spline_from
from redxr.kernels.compilation import ORDERED, kernel
from redxr.kernels.simd import WIDTH
from redxr.kernels.vectors import Vector

STATE_NAMES = ("x", "v", "t")
UNIT_COUNT = 4  # the parameters start with the SI sizes of x, v and t, and the result's factor

_TEMPLATE = """
def adapted(state, t, p, result):
    {results} = {nothing}
    if {is_sound}:
        try:
            {call}
            {results} = {scaled}
        except Exception:
            pass
    {stores} = {results}

def raising(state, t, p):
    {call}
    return a
"""
_ARRAY = numba.types.CPointer(numba.float64)
_RECOMPILATIONS = 4  # of one function with other constants, from which on `parameters` is advised


class Adapter:
    """A user's function in natural units, as machine code that is NaN where the function raises.

    `name` is "function" for a force, "potential" for an energy, or "until".
    """

    def __init__(
        self, name: str, code: UserCode, parameters: tuple[str, ...], dimensions: int
    ) -> None:
        self.name = name
        self.code = code
        self.parameters = parameters
        self.dimensions = dimensions
        self._has_warned = False
        key = None if code.unidentified else (name, code.key, parameters, dimensions)
        count = UNIT_COUNT + len(parameters)
        self._machine_code = machine_code(key, self._compiled, count, own_times=name == "until")
        self._records: dict[bytes, np.ndarray] = {}  # kept for good, as kernels hold addresses

    def record(self, values: Sequence[float]) -> tuple[int]:
        """Return the parameters with which `kernels.user_calls` call it with these `values`."""
        addresses = np.array(self._machine_code.addresses, np.uint64)
        record = np.append(addresses, np.array(values, float).view(np.uint64))
        return (self._records.setdefault(record.tobytes(), record).ctypes.data,)

    def failure(self, x: Vector, v: Vector, t: float, values: Sequence[float]) -> str:
        """Return what the function raises at this state, or ""."""
        try:
            self._raising(np.repeat((*x, *v), WIDTH), t, np.array(values, float))
        except Exception as error:  # a user's function may raise anything
            return str(error) or type(error).__name__
        return ""

    def warn_once_if_slow(self) -> None:
        """Say why the function is not vectorised, if it is not."""
        obstacle = self._machine_code.obstacle
        if obstacle and not (self._has_warned or self.code.is_random):
            self._has_warned = True
            warn(
                f"{self.code.name} cannot be vectorised, so the steps take several times as long "
                f"as they might: {obstacle}. The numbers are right all the same",
                RuntimeWarning,
            )

    @functools.cached_property
    def _raising(self) -> Any:
        """The function in a form that lets its exceptions through, compiled if it is called."""
        return kernel(self._written("True")["raising"], variant=None)

    def _written(self, is_sound: str) -> dict[str, Any]:
        """Return the wrappers that call the function in SI.

        `is_sound` is the source of a condition without which the result is NaN, without a call.
        """

        # Numba cannot reorder arguments at run time, so the call is written out from these pieces.
        def vector(first_row: int, unit: int) -> str:
            rows = range(first_row, first_row + self.dimensions)
            return f"({', '.join(f'state[{row * WIDTH}] * p[{unit}]' for row in rows)})"

        # Kernels hand over v only if it is read.
        velocity = vector(3, 1) if "v" in self.code.used else vector(0, 0)
        pieces = {"x": vector(0, 0), "v": velocity, "t": "t * p[2]"}
        pieces |= {key: f"p[{UNIT_COUNT + index}]" for index, key in enumerate(self.parameters)}
        parts = "abc"[: self.dimensions if self.name == "function" else 1]
        factor = "" if self.name == "until" else " * p[3]"  # only the sign of `until` matters
        arguments = ", ".join(pieces[key] for key in self.code.arguments)
        source = _TEMPLATE.format(
            is_sound=is_sound,
            call=f"{', '.join(parts)} = user({arguments})",
            results=", ".join(f"result_{part}" for part in parts),
            nothing=", ".join("nan" for _ in parts),
            scaled=", ".join(f"float({part}{factor})" for part in parts),
            stores=", ".join(f"result[{axis * WIDTH}]" for axis in range(len(parts))),
        )
        names: dict[str, Any] = {"user": self.code.load(), "nan": math.nan, "__name__": __name__}
        exec(source, names)
        return names

    def _compiled(self) -> Any:
        """Return the function as a `numba.cfunc`, or raise with advice."""
        if self.name == "until":
            array = numba.float64[::1]
            with self._advice():
                self._raising.compile((array, numba.float64, array))
            _require_one_number(self.code, self._raising.nopython_signatures[0].return_type)
        signature = numba.void(_ARRAY, numba.float64, _ARRAY, _ARRAY)
        cfunc = numba.cfunc(signature, error_model="numpy", fastmath=set(ORDERED), forceinline=True)
        with self._advice():
            compiled = cfunc(self._written("True")["adapted"])
            # Each exception leaks the arrays that the function has made, so one that makes any is
            # not called for a lost particle. That test would slow the others by some percent.
            if re.search(r"call .*@NRT_(MemInfo_(alloc|new)|Allocate)", compiled.inspect_llvm()):
                compiled = cfunc(self._written("state[0] == state[0]")["adapted"])
        return compiled

    @contextmanager
    def _advice(self) -> Iterator[None]:
        """Turn any failure to compile into an error that says what the function must be like."""
        try:
            yield
        except Exception as error:  # Numba fails in many ways, not all of them its own
            shape = "are floats, and so is the result"
            if (count := self.dimensions) > 1:
                result = f"a tuple of {count} floats" if self.name == "function" else "a float"
                shape = f"are tuples of {count} floats, and the result is {result}"
            if self.code.is_random:
                shape += (
                    ". Draw random numbers by np.random.normal() and the like, with no Generator"
                )
            subject = "the function until" if self.name == "until" else f"the Force's {self.name}"
            raise TypeError(
                f"Numba cannot compile {subject}: {_numba_reason(error)}. Return the result of "
                f"arithmetic (** for a power), math and NumPy on plain numbers; x and v {shape}"
            ) from None


_lock = threading.Lock()
_adapters: dict[tuple[object, ...], Adapter] = {}
_variants: defaultdict[str, set[str]] = defaultdict(
    set
)  # the keys that each body was compiled with


def adapter(name: str, code: UserCode, parameters: tuple[str, ...], dimensions: int) -> Adapter:
    """Return the `Adapter` of these arguments, which is made once in each process."""
    key = (name, code.key, parameters, dimensions)
    with _lock:
        if key not in _adapters:
            if code.payload is None:
                code.load()  # it raises: an archive's function never runs from the cache on disk
            _adapters[key] = Adapter(name, code, parameters, dimensions)
            if name != "potential" and not (code.is_spline or code.unidentified):
                _count_variant(name, code)
        return _adapters[key]


def _count_variant(name: str, code: UserCode) -> None:
    """Warn once if a function is compiled again and again with other constants."""
    keys = _variants[code.body]
    if code.body and code.key not in keys:
        keys.add(code.key)
        if len(keys) == _RECOMPILATIONS:
            remedy = "defaults" if name == "until" else "Force(function, parameters={'k': k})"
            warn(
                f"{code.name} has now been compiled for {len(keys)} sets of constants. Make the "
                f"numbers that change its arguments, and give them as {remedy}: it is then "
                "compiled once",
                RuntimeWarning,
            )


def _require_one_number(code: UserCode, result: Any) -> None:
    """Raise unless the Numba type `result`, which the function `until` returns, is a number."""
    if isinstance(result, numba.types.Float | numba.types.Integer):
        return
    if isinstance(result, numba.types.Boolean):
        raise TypeError(
            f"until={code.name} returns True or False, which does not show how near an event is; "
            "return a number that rises through 0 there, such as x - a in place of x > a"
        )
    if isinstance(result, numba.types.BaseTuple | numba.types.Array | numba.types.List):
        raise TypeError(
            f"until={code.name} returns a tuple, a list or an array, where one number is needed; "
            "to end at the first of several conditions, return the max() of them"
        )
    found = "a complex number" if isinstance(result, numba.types.Complex) else "no number, at times"
    raise TypeError(f"until={code.name} returns {found}; return one real number in every case")


def _numba_reason(error: Exception) -> str:
    """Return the innermost cause in the long text of a Numba error."""
    lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
    causes = ("Untyped", "Unknown", "Cannot", "Can't", "Unsupported", "Use of", "failed to", ">>>")
    found = [line for line in lines if line.startswith(causes) and "adapted" not in line]
    return (
        (found[-1] if found else (lines or [repr(error)])[0])
        .replace(">>>", "no support for")[:160]
        .rstrip(".")
    )


# The functions that `Force` is given, and the parameters in their signatures.


def functions_of(function: Any, potential: Any) -> dict[str, types.FunctionType | Spline]:
    """Return the force and any potential by name, with whichever follows from a spline."""
    energy = None if potential is None else plain_function("potential", potential)
    if function is None and isinstance(energy, Spline):
        return {"function": energy.as_force(), "potential": energy}
    force = plain_function("function", function)
    if energy is None and isinstance(force, Spline):
        energy = force.as_potential()
    return {"function": force} | ({"potential": energy} if energy else {})


def plain_function(name: str, function: Any) -> types.FunctionType | Spline:
    """Return the argument `name` as a plain Python function or a `Spline`, or raise."""
    if spline := spline_from(name, function):
        return spline
    if isinstance(function, functools.partial):
        function = unbound(function) or function
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        others = "in parameters={...}, or a SciPy spline, or use Force.from_table"
        raise TypeError(
            f"{name}={shown(function)} is not a plain function; give one made by def or lambda, "
            f"and its constants {'as defaults' if name == 'until' else others}"
        )
    for argument in inspect.signature(function).parameters.values():
        if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            raise TypeError(f"{name} has the argument {argument}; use plain arguments, without *")
    return function


def parameter_values(
    functions: list[types.FunctionType], given: Mapping[str, float] | None, owner: str = "the Force"
) -> tuple[tuple[str, float], ...]:
    """Return the name and value of each argument beside x, v and t: as given, or its default."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"parameters={shown(given)} is no mapping; give, say, {{'k': 1.0}}")
    given = given or {}
    defaults: dict[str, list[float]] = {}
    for function in functions:
        for name, argument in inspect.signature(function).parameters.items():
            if name not in STATE_NAMES:
                known = defaults.setdefault(name, [])
                if argument.default is not argument.empty:
                    known.append(argument.default)
    for name in given:
        choice("parameters", name, defaults)
    values = []
    for name, known in defaults.items():
        offered = [given[name]] if name in given else known
        options = {finite(name, value, None) for value in offered}
        if len(options) != 1:
            remedy = "it a default" if owner == "until" else f"parameters={{{name!r}: ...}}"
            raise ValueError(
                f"{owner}'s argument {name!r} has {'two values' if options else 'no value'}; "
                f"name the position x, the velocity v and the time t, or give {remedy}"
            )
        values.append((name, options.pop()))
    return tuple(values)
