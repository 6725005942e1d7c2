"""Passes for Numba's compiler that make a user's function raise in place of a wrong number."""

import math
import operator
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import MakeFunctionToJitFunction
from numba.extending import is_jitted, overload

from redxr.kernels.compilation import inline

# Checks that raise where compiled code would go on with a wrong number.
#
# Each is chosen by the types of its arguments, and is empty where nothing can go wrong.

_INLINED: dict[str, Any] = {"jit_options": {"forceinline": True}, "strict": False}
_AXES = 3  # x[i - 1] goes round the axes; so short a tuple is no table
_NEGATIVE = (
    "a computed index is negative, and would count from the table's end; "
    "if that is meant, write i % len(table)"
)


def check_index(container: Any, index: Any) -> None:
    """Refuse a negative index. Numba's own bounds check sees to the upper end."""


def check_flat(container: Any, index: Any) -> None:
    """Refuse an index beyond ``array.flat``, which Numba's bounds check leaves out."""


def check_taken(array: Any, indices: Any, axis: Any) -> None:
    """Refuse indices beyond an axis, which Numba's ``take`` and its like would use."""


def check_cast(value: Any, low: float, high: float) -> None:
    """Refuse a float that no integer holds; the cast's result would be arbitrary."""


def check_divisor(dividend: Any, divisor: Any) -> None:
    """Refuse an integer division by zero, which would give 0."""


@overload(check_index, **_INLINED)
def _check_index(container: Any, index: Any) -> Callable[..., None]:
    def number(container: Any, index: Any) -> None:
        if index < 0:
            raise IndexError(_NEGATIVE)

    def stretch(container: Any, index: Any) -> None:
        # A slice that steps backwards has a negative start by default.
        if index.step > 0 and (index.start < 0 or index.stop < 0):
            raise IndexError(_NEGATIVE)

    def several(container: Any, index: Any) -> None:
        for each in np.asarray(index).flat:
            check_index(container, each)

    def parts(container: Any, index: Any) -> None:
        check_index(container, index[0])
        check_index(container, index[1:])

    is_vector = isinstance(container, types.BaseTuple) and len(container) <= _AXES
    if not (is_vector or isinstance(container, types.DictType)):
        if isinstance(index, types.Integer):
            return number
        if isinstance(index, types.SliceType):
            return stretch
        if isinstance(index, types.Array | types.List):
            return several
        if isinstance(index, types.BaseTuple) and len(index):
            return parts
    return lambda container, index: None


@overload(check_flat, **_INLINED)
def _check_flat(container: Any, index: Any) -> Callable[..., None]:
    def flat(container: Any, index: Any) -> None:
        if not 0 <= index < len(container):
            raise IndexError("index is out of bounds")

    return flat if isinstance(container, types.NumpyFlatType) else lambda container, index: None


@overload(check_taken, **_INLINED)
def _check_taken(array: Any, indices: Any, axis: Any) -> Callable[..., None]:
    def flat(array: Any, indices: Any, axis: Any) -> None:
        check_taken(np.asarray(array).ravel(), indices, 0)

    def along(array: Any, indices: Any, axis: Any) -> None:
        for each in np.asarray(indices).flat:
            if not -array.shape[axis] <= each < array.shape[axis]:
                raise IndexError("index is out of bounds")

    if isinstance(indices, types.SliceType):
        return lambda array, indices, axis: None
    return flat if isinstance(axis, types.NoneType) else along


@overload(check_cast, **_INLINED)
def _check_cast(value: Any, low: Any, high: Any) -> Callable[..., None]:
    def real(value: Any, low: Any, high: Any) -> None:
        if not low < value < high:
            raise ValueError("NaN or too large a number is made an integer")

    def several(value: Any, low: Any, high: Any) -> None:
        for each in value.flat:
            check_cast(each, low, high)

    if isinstance(value, types.Array):
        return several
    return real if isinstance(value, types.Float) else lambda value, low, high: None


@overload(check_divisor, **_INLINED)
def _check_divisor(dividend: Any, divisor: Any) -> Callable[..., None]:
    def whole(dividend: Any, divisor: Any) -> None:
        if divisor == 0:
            raise ZeroDivisionError("an integer is divided by zero")

    is_whole = all(isinstance(each, types.Integer | types.Boolean) for each in (dividend, divisor))
    return whole if is_whole else lambda dividend, divisor: None


# A compiler pass that refuses arithmetic on integers which would differ from Python's.
#
# Compiled integers have 64 bits and stay integers: 299792458**3 wraps round, and n**-2 is 0. The
# pass comes after the types are known, so that arithmetic on floats is left exactly as it is.

IntegerCheck = tuple[Callable[..., None], list[Any]]  # a function and its arguments
_LIMIT = 2.0**63
_POWERS = (operator.pow, operator.ipow, pow, np.power)
_PRODUCTS = (operator.mul, operator.imul)
_TOO_LARGE = "an integer outgrows 64 bits; write it as a float, such as 10.0 for 10"
_INVERTED = "an integer has a negative integer power; write it as a float, such as 10.0 for 10"


@inline
def _check_power(base: int, exponent: int) -> None:
    size = abs(float(base))
    if exponent < 0 and size != 1:
        raise ValueError(_INVERTED)
    if size**exponent >= _LIMIT:
        raise OverflowError(_TOO_LARGE)


@inline
def _check_exponent(exponent: int) -> None:
    """For an array of integers, whose large powers wrap round in NumPy too."""
    if exponent < 0:
        raise ValueError(_INVERTED)


@inline
def _check_product(first: int, second: int) -> None:
    if abs(float(first) * float(second)) >= _LIMIT:
        raise OverflowError(_TOO_LARGE)


@inline
def _check_negation(value: int) -> None:
    """Numba takes a constant such as 10**19 for unsigned, and so gives it no sign."""
    if float(value) >= _LIMIT:
        raise OverflowError(_TOO_LARGE)


@register_pass(mutates_CFG=False, analysis_only=False)
class CheckingIntegers(FunctionPass):
    """Puts a check before each power, product and change of sign that gives an integer."""

    def __init__(self) -> None:
        super().__init__()

    @classmethod
    def name(cls) -> str:
        return "redxr_checking_integers"

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [new for old in block.body for new in _checked(old, block.scope, state)]
        return True


def _checked(statement: Any, scope: Any, state: Any) -> Iterator[Any]:
    """The check that `statement` needs, if any, and then itself."""
    if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
        operation, operands = _operation(statement.value, state.typemap)
        result = state.typemap.get(statement.target.name)
        if check := _check_for(operation, operands, result, state.typemap):
            yield from _typed_call(*check, scope, statement.loc, state)
    yield statement


def _operation(value: Any, typemap: Any) -> tuple[Any, list[Any]]:
    """The function that an expression applies, or None, and its operands."""
    if value.op in ("binop", "inplace_binop"):
        return value.fn, [value.lhs, value.rhs]
    if value.op == "unary":
        return value.fn, [value.value]
    if value.op == "call" and len(value.args) == 2:
        return getattr(typemap[value.func.name], "typing_key", None), list(value.args)
    return None, []


def _check_for(
    operation: Any, operands: list[Any], result: Any, typemap: Any
) -> IntegerCheck | None:
    is_power = any(operation is each for each in _POWERS)
    if is_power and isinstance(result, types.Array) and isinstance(result.dtype, types.Integer):
        # No array is passed on, as Numba may yet fuse it into the expression that uses it.
        is_number = isinstance(typemap[operands[1].name], types.Integer)
        return (_check_exponent, operands[1:]) if is_number else None
    if not isinstance(result, types.Integer):
        return None
    if result in types.unsigned_domain:  # NumPy's unsigned types are meant to wrap round
        return (_check_negation, operands) if operation is operator.neg else None
    if is_power:
        return _check_power, operands
    return (_check_product, operands) if any(operation is each for each in _PRODUCTS) else None


def _typed_call(check: Any, operands: list[Any], scope: Any, place: Any, state: Any) -> list[Any]:
    function, result = (scope.redefine("$integers", place) for _ in range(2))
    kind, call = (
        state.typingctx.resolve_value_type(check),
        ir.Expr.call(function, operands, (), place),
    )
    given = tuple(state.typemap[operand.name] for operand in operands)
    state.calltypes[call] = state.typingctx.resolve_function_type(kind, given, {})
    state.typemap[function.name], state.typemap[result.name] = kind, types.none
    return [
        ir.Assign(ir.Global("check", check, place), function, place),
        ir.Assign(call, result, place),
    ]


# Numba's compiler with two more passes, which put checks into a user's function.
#
# The one here adds the `guards`, and the other is in `integers`.
#
# They work on Numba's intermediate form, as its manual describes under "Customizing the Compiler",
# because a function need not have a source.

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
                yield check_divisor, value.lhs, value.rhs
            elif value.op == "call":
                yield from self._call(value)

    def _flat(self, container: Any, index: Any) -> Iterator[Check]:
        """For a constant index. Axes of x and v are the usual case, and spared the compiling."""
        is_argument = isinstance(self._definition(container), ir.Arg)
        if self._constant(container) is _UNKNOWN and not (
            is_argument and container.name in ("x", "v")
        ):
            yield check_flat, container, index

    def _subscript(self, container: Any, index: Any) -> Iterator[Check]:
        yield check_flat, container, index
        yield from ((check_index, container, part) for part in self._computed(index))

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
            yield check_cast, arguments[0], *limits
        elif len(arguments) == 2 and any(function is each for each in _DIVIDERS):
            yield check_divisor, *arguments
        elif len(arguments) >= 2 and any(function is each for each in _SUBSCRIPTS):
            yield from self._subscript(*arguments[:2])
        elif names := next((names for each, names in _TAKERS if function is each), None):
            given = dict(zip(names, arguments, strict=False)) | dict(call.kws)
            array, indices, axis = map(given.get, names)
            if array is not None and indices is not None:
                yield check_taken, array, indices, axis
                yield from self._subscript(array, indices)
        elif len(arguments) >= 2 and any(function is each for each in _NEED_A_VALUE):
            yield check_taken, arguments[1], 0, None


def _limits(function: Any) -> tuple[float, float] | None:
    """Between which `function` can make an integer of a float; None if it makes none."""
    if any(function is each for each in _ROUNDERS):
        function = np.int64
    elif isinstance(function, numba.types.Integer):
        function = np.dtype(function.name).type
    if not (isinstance(function, type) and issubclass(function, np.integer)):
        return None
    return np.iinfo(function).min - 1.0, np.iinfo(function).max + 1.0
