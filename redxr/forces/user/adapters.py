"""The functions that a `Force` is given, adapted from SI to the kernels' natural units."""

import functools
import inspect
import math
import re
import threading
import types
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numba

from redxr.core.arguments import choice, finite, shown
from redxr.forces.user.code import UserCode
from redxr.forces.user.freezing import unbound
from redxr.forces.user.splines import Spline, spline_from
from redxr.kernels.compilation import kernel

STATE_NAMES = ("x", "v", "t")
UNIT_COUNT = 4  # the parameters start with the SI sizes of x, v and t, and the result's factor

_TEMPLATE = """
def adapted(x, v, t, p):
    if {is_lost}:
        return {nothing}
    try:
        {call}
    except Exception:
        return {nothing}
    return {result}

def raising(x, v, t, p):
    {call}
    return a
"""


class Adapter(NamedTuple):
    """A user's function as f(x, v, t, values) in natural units, in two compiled forms."""

    function: Callable[..., Any]  # NaN where the user's function raises, as beyond a table
    raising: Callable[..., Any]  # compiled only if the reason is asked for


_lock = threading.Lock()
_adapters: dict[tuple[object, ...], Adapter] = {}


def adapter(name: str, code: UserCode, parameters: tuple[str, ...], dimensions: int) -> Adapter:
    """Return the user's `code` adapted to natural units, compiled once in each process.

    `name` is "function" for a force, "potential" for an energy, or "until".
    """
    key = (name, code.key, parameters, dimensions)
    with _lock:
        if key not in _adapters:
            built = _build_adapter(name, code, parameters, dimensions, is_lost="False")
            # Each exception leaks the arrays that the function has made, so one that makes any is
            # not called for a lost particle. That test would slow the others by some percent.
            if _allocates(built.function):
                built = _build_adapter(name, code, parameters, dimensions, is_lost="x[0] != x[0]")
            _adapters[key] = built
        return _adapters[key]


def _allocates(function: Any) -> bool:
    """Return True if the compiled `function` allocates memory, as for an array."""
    texts = function.inspect_llvm().values()
    return any(re.search(r"call .*@NRT_(MemInfo_(alloc|new)|Allocate)", text) for text in texts)


def _build_adapter(
    name: str, code: UserCode, parameters: tuple[str, ...], dimensions: int, is_lost: str
) -> Adapter:
    """Write and compile the wrappers that call the user's `code` in SI.

    `is_lost` is the source of a condition under which the result is NaN without a call.
    """

    # Numba cannot reorder arguments at run time, so the call is written out from these pieces.
    def vector(symbol: str, unit: int) -> str:
        return f"({', '.join(f'{symbol}[{axis}] * p[{unit}]' for axis in range(dimensions))})"

    pieces = {"x": vector("x", 0), "v": vector("v", 1), "t": "t * p[2]"}
    pieces |= {key: f"p[{UNIT_COUNT + index}]" for index, key in enumerate(parameters)}
    parts = ["a", "b", "c"][: dimensions if name == "function" else 1]
    factor = "" if name == "until" else " * p[3]"  # only the sign of `until` matters
    results = [f"float({part}{factor})" for part in parts]
    rest = ["0.0"] * (3 - dimensions) if name == "function" else []
    source = _TEMPLATE.format(
        is_lost=is_lost,
        call=f"{', '.join(parts)} = user({', '.join(pieces[key] for key in code.arguments)})",
        result=", ".join(results + rest),
        nothing=", ".join(["nan"] * len(parts) + rest),
    )
    namespace: dict[str, Any] = {"user": code.load(), "nan": math.nan, "__name__": __name__}
    exec(source, namespace)
    function = kernel(namespace["adapted"], variant=None, forceinline=True)
    raising = kernel(namespace["raising"], variant=None)
    if name == "until":
        _try_compiling(name, raising, len(parameters), dimensions, is_random=False)
        _require_one_number(code, raising.nopython_signatures[0].return_type)
    _try_compiling(name, function, len(parameters), dimensions, is_random=code.is_random)
    return Adapter(function, raising)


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


def _try_compiling(
    name: str, function: Any, count: int, dimensions: int, *, is_random: bool
) -> None:
    """Compile an adapted `function` of `count` parameters; raise with advice if that fails."""
    vector = numba.types.UniTuple(numba.float64, 3)
    values = numba.types.UniTuple(numba.float64, UNIT_COUNT + count)
    try:
        function.compile((vector, vector, numba.float64, values))
    except Exception as error:  # Numba fails in many ways, not all of them its own
        shape = "are floats, and so is the result"
        if dimensions > 1:
            result = f"a tuple of {dimensions} floats" if name == "function" else "a float"
            shape = f"are tuples of {dimensions} floats, and the result is {result}"
        if is_random:
            shape += ". Draw random numbers by np.random.normal() and the like, with no Generator"
        subject = "the function until" if name == "until" else f"the Force's {name}"
        raise TypeError(
            f"Numba cannot compile {subject}: {_numba_reason(error)}. "
            f"Return the result of arithmetic (** for a power), math and NumPy on plain numbers; "
            f"x and v {shape}"
        ) from None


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
