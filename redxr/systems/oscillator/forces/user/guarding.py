"""Numba's compiler with two more passes, which put checks into a user's function.

The one here adds the `guards`, and the other is in `integers`.

They work on Numba's intermediate form, as its manual describes under "Customizing the Compiler",
because a function need not have a source.
"""

import math
import operator
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import MakeFunctionToJitFunction
from numba.extending import is_jitted

from redxr.kernels.compilation import inline
from redxr.systems.oscillator.forces.user import guards
from redxr.systems.oscillator.forces.user.integers import CheckingIntegers

Check = tuple[Any, ...]  # a guard and its arguments

_DIVISIONS = (operator.floordiv, operator.mod, operator.ifloordiv, operator.imod)
_DIVIDERS = (divmod, np.floor_divide, np.mod, np.fmod, np.divmod, *_DIVISIONS)
_ROUNDERS = (int, round, math.floor, math.ceil, math.trunc)
_SUBSCRIPTS = (operator.getitem, operator.setitem)
# Numba's own functions are compiled without its bounds check, and these have none of their own.
_TAKERS = (
    (np.take, ("a", "indices", "axis")),
    (np.take_along_axis, ("arr", "indices", "axis")),
    (np.delete, ("arr", "obj", "axis")),
)
_NEED_A_VALUE = (np.polynomial.polynomial.polyval, np.fill_diagonal)  # in their second argument
_UNKNOWN = object()
_DICTIONARY = ModuleType("a dictionary, of which only constant keys can be read")


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call `function`, which raises rather than read beyond an array."""
    return inline(function, **_options())


def _options() -> dict[str, Any]:
    return {"boundscheck": True, "pipeline_class": _Compiler}


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Guarding, MakeFunctionToJitFunction)  # closures are inlined by then
        passes.add_pass_after(CheckingIntegers, NopythonTypeInference)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=False)
class _Guarding(FunctionPass):
    def __init__(self) -> None:
        super().__init__()

    @classmethod
    def name(cls) -> str:
        return "redxr_guarding"

    def run_pass(self, state: Any) -> bool:
        body = _Body(state.func_ir)
        for block in state.func_ir.blocks.values():
            block.body = [new for old in block.body for new in body.guarded(old, block.scope)]
        return True


class _Body:
    """One function's statements."""

    def __init__(self, function: Any) -> None:
        self.definitions = build_definitions(function.blocks)

    def guarded(self, statement: Any, scope: Any) -> Iterator[Any]:
        """The checks that `statement` needs, and then itself."""
        place = statement.loc

        def assigned(value: Any) -> Any:
            return ir.Assign(value, scope.redefine("$guard", place), place)

        for check in self._checks(statement):
            names = []
            for part in check:
                if not isinstance(part, ir.Var):
                    yield (constant := assigned(ir.Global("guard", part, place)))
                    part = constant.target
                names.append(part)
            yield assigned(ir.Expr.call(names[0], names[1:], (), place))
        if isinstance(statement, ir.Assign):
            self._resolve(statement)
        yield statement

    def _resolve(self, statement: Any) -> None:
        value = statement.value
        if isinstance(value, ir.Global | ir.FreeVar) and is_jitted(value.value):
            # An inner function that is passed on, which Numba would compile without checks.
            value.value = numba.njit(error_model="numpy", **_options())(value.value.py_func)
        elif (known := self._constant(value)) is not _UNKNOWN:
            if isinstance(known, dict):  # Numba has no constant ones, so items are taken here
                statement.value = ir.Global("dictionary", _DICTIONARY, statement.loc)
            elif getattr(value, "op", "") == "static_getitem":
                statement.value = ir.Global(str(value.index), known, statement.loc)

    def _definition(self, value: Any) -> Any:
        while isinstance(value, ir.Var):
            found = self.definitions.get(value.name, ())
            value = found[0] if len(found) == 1 and found[0] is not value else None
        return value

    def _constant(self, value: Any) -> Any:
        """What it is known to be: a global, a module's member or a dictionary's item."""
        value = self._definition(value)
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            return value.value
        if (kind := getattr(value, "op", "")) in ("getattr", "static_getitem"):
            owner = self._constant(value.value)
            if kind == "getattr" and isinstance(owner, ModuleType):
                return getattr(owner, value.attr, _UNKNOWN)
            if kind == "static_getitem" and isinstance(owner, dict):
                return owner.get(value.index, _UNKNOWN)
        return _UNKNOWN

    def _checks(self, statement: Any) -> Iterator[Check]:
        if isinstance(statement, ir.SetItem):
            yield from self._subscript(statement.target, statement.index)
        elif isinstance(statement, ir.StaticSetItem):
            yield from self._flat(statement.target, statement.index_var)
        elif isinstance(statement, ir.Assign) and isinstance(value := statement.value, ir.Expr):
            if value.op == "getitem":
                yield from self._subscript(value.value, value.index)
            elif value.op == "static_getitem" and value.index_var is not None:
                yield from self._flat(value.value, value.index_var)
            elif value.op in ("binop", "inplace_binop") and value.fn in _DIVISIONS:
                yield guards.check_divisor, value.lhs, value.rhs
            elif value.op == "call":
                yield from self._call(value)

    def _flat(self, container: Any, index: Any) -> Iterator[Check]:
        """For a constant index. Axes of x and v are the usual case, and spared the compiling."""
        is_argument = isinstance(self._definition(container), ir.Arg)
        if self._constant(container) is _UNKNOWN and not (
            is_argument and container.name in ("x", "v")
        ):
            yield guards.check_flat, container, index

    def _subscript(self, container: Any, index: Any) -> Iterator[Check]:
        yield guards.check_flat, container, index
        yield from ((guards.check_index, container, part) for part in self._computed(index))

    def _computed(self, index: Any) -> Iterator[Any]:
        """The parts of an index that could be negative by accident."""
        known = self._definition(index)
        kind = getattr(known, "op", "")
        if kind == "build_tuple" or (kind == "call" and self._constant(known.func) is slice):
            for part in known.items if kind == "build_tuple" else known.args[:2]:
                yield from self._computed(part)
        elif self._constant(index) is _UNKNOWN and not self._has_minus(index):
            yield index

    def _has_minus(self, index: Any) -> bool:
        """Whether it is written as one from the end: -k, ~k, -k - 1 or -1 - k."""
        known = self._definition(index)
        if (kind := getattr(known, "op", "")) == "binop" and known.fn is operator.sub:
            return self._has_minus(known.lhs)
        if isinstance(known, ir.Const):
            return isinstance(known.value, int) and known.value < 0
        return kind == "unary" and known.fn in (operator.neg, operator.invert)

    def _call(self, call: Any) -> Iterator[Check]:
        function, arguments = self._constant(call.func), list(call.args)
        method = self._definition(call.func)
        name = (
            method.attr if function is _UNKNOWN and getattr(method, "op", "") == "getattr" else ""
        )
        if name == "astype" and arguments:
            function, arguments = self._constant(arguments[0]), [method.value]
        elif name == "take":
            function, arguments = np.take, [method.value, *arguments]
        if len(arguments) == 1 and (limits := _limits(function)):
            yield guards.check_cast, arguments[0], *limits
        elif len(arguments) == 2 and any(function is each for each in _DIVIDERS):
            yield guards.check_divisor, *arguments
        elif len(arguments) >= 2 and any(function is each for each in _SUBSCRIPTS):
            yield from self._subscript(*arguments[:2])
        elif names := next((names for each, names in _TAKERS if function is each), None):
            given = dict(zip(names, arguments, strict=False)) | dict(call.kws)
            array, indices, axis = map(given.get, names)
            if array is not None and indices is not None:
                yield guards.check_taken, array, indices, axis
                yield from self._subscript(array, indices)
        elif len(arguments) >= 2 and any(function is each for each in _NEED_A_VALUE):
            yield guards.check_taken, arguments[1], 0, None


def _limits(function: Any) -> tuple[float, float] | None:
    """Between which `function` can make an integer of a float; None if it makes none."""
    if any(function is each for each in _ROUNDERS):
        function = np.int64
    elif isinstance(function, numba.types.Integer):
        function = np.dtype(function.name).type
    if not (isinstance(function, type) and issubclass(function, np.integer)):
        return None
    return np.iinfo(function).min - 1.0, np.iinfo(function).max + 1.0
