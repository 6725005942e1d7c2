"""The functions that `Force` is given, and the parameters in their signatures."""

import functools
import inspect
import types
from collections.abc import Mapping
from typing import Any

from redxr.core.arguments import choice, finite, shown
from redxr.systems.oscillator.forces.user.adapters import STATE_NAMES
from redxr.systems.oscillator.forces.user.splines import Spline, spline_from
from redxr.systems.oscillator.forces.user.stand_ins import unbound


def functions_of(function: Any, potential: Any) -> dict[str, types.FunctionType | Spline]:
    """Those that are given, and any that follows from a spline."""
    energy = None if potential is None else _plain_function("potential", potential)
    if function is None and isinstance(energy, Spline):
        return {"function": energy.as_force(), "potential": energy}
    force = _plain_function("function", function)
    if energy is None and isinstance(force, Spline):
        energy = force.as_potential()
    return {"function": force} | ({"potential": energy} if energy else {})


def _plain_function(name: str, function: Any) -> types.FunctionType | Spline:
    if spline := spline_from(name, function):
        return spline
    if isinstance(function, functools.partial):
        function = unbound(function) or function
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        raise TypeError(
            f"{name}={shown(function)} is not a plain function; give one made by def or lambda, "
            "and its constants in parameters={...}, or a SciPy spline, or use Force.from_table"
        )
    for argument in inspect.signature(function).parameters.values():
        if argument.kind not in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
            raise TypeError(f"{name} has the argument {argument}; use plain arguments, without *")
    return function


def parameter_values(
    functions: list[types.FunctionType], given: Mapping[str, float] | None
) -> tuple[tuple[str, float], ...]:
    """Of each argument beside the state: the one given, or else its default."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"parameters={shown(given)} is no mapping; give, say, {{'k': 1.0}}")
    given = given or {}
    defaults: dict[str, list[float]] = {}
    for function in functions:
        for name, argument in inspect.signature(function).parameters.items():
            if name not in STATE_NAMES:
                known = defaults.setdefault(name, [])
                known += [] if argument.default is argument.empty else [argument.default]
    for name in given:
        choice("parameters", name, defaults)
    values = []
    for name, known in defaults.items():
        offered = [given[name]] if name in given else known
        options = {finite(name, value, None) for value in offered}
        if len(options) != 1:
            raise ValueError(
                f"the Force's argument {name!r} has {'two values' if options else 'no value'}; "
                f"name the position x, the velocity v and the time t, or give "
                f"parameters={{{name!r}: ...}}"
            )
        values.append((name, options.pop()))
    return tuple(values)
