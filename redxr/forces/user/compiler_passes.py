"""Passes for Numba's compiler that make a user's function raise in place of a wrong number.

Two passes put checks into the function. They work on Numba's intermediate representation, as its
manual describes under "Customizing the Compiler", because a function need not have a source.

The first comes before the types are known, and checks indices, casts and divisions. Each of its
checks is chosen later by the types of its arguments, and is empty where nothing can go wrong.

The second refuses arithmetic on integers that would differ from Python's. Compiled integers have 64
bits and stay integers: 299792458**3 wraps round, and n**-2 is 0. This pass comes after the types
are known, so that arithmetic on floats is left exactly as it is.
"""

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import Compiler, CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.typed_passes import NopythonTypeInference
from numba.core.untyped_passes import MakeFunctionToJitFunction
from numba.extending import is_jitted, overload

from redxr.core.errors import warn
from redxr.kernels.compilation import inline

Check = tuple[Any, ...]  # a checking function, followed by its arguments
IntegerCheck = tuple[Callable[..., None], list[Any]]  # a checking function and its arguments

_INLINED: dict[str, Any] = {"jit_options": {"forceinline": True}, "strict": False}
_AXES = 3  # x[i - 1] goes round the axes; so short a tuple is no table
_INTEGER_LIMIT = 2.0**63

# The messages of the checks.
_NEGATIVE_INDEX = (
    "a computed index is negative, and would count from the table's end; "
    "if that is meant, write i % len(table)"
)
_TOO_LARGE = "an integer outgrows 64 bits; write it as a float, such as 10.0 for 10"
_NEGATIVE_POWER = (
    "an integer has a negative integer power; write it as a float, such as 10.0 for 10"
)

# The operations that are checked.
_POWERS = (operator.pow, operator.ipow, pow, np.power)
_PRODUCTS = (operator.mul, operator.imul)
_DIVISIONS = (operator.floordiv, operator.mod, operator.ifloordiv, operator.imod)
_DIVIDING_FUNCTIONS = (divmod, np.floor_divide, np.mod, np.fmod, np.divmod, *_DIVISIONS)
_ROUNDING_FUNCTIONS = (int, round, math.floor, math.ceil, math.trunc)
_SUBSCRIPTS = (operator.getitem, operator.setitem)
# Numba's functions are compiled without its bounds check, and these check nothing themselves.
_INDEXING_FUNCTIONS = (
    (np.take, ("a", "indices", "axis")),
    (np.take_along_axis, ("arr", "indices", "axis")),
    (np.delete, ("arr", "obj", "axis")),
)
# These read beyond their second argument if it is empty.
_NEED_A_VALUE = (np.polynomial.polynomial.polyval, np.fill_diagonal)

_UNKNOWN = object()  # stands for a value that is not known while compiling
_DICTIONARY = ModuleType("a dictionary, of which only constant keys can be read")


# The checks of indices, casts and divisions. Their overloads hold the compiled code.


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
    """Return the code of `check_index` for these Numba types."""

    def number(container: Any, index: Any) -> None:
        if index < 0:
            raise IndexError(_NEGATIVE_INDEX)

    def stretch(container: Any, index: Any) -> None:
        # A slice that steps backwards has a negative start by default.
        if index.step > 0 and (index.start < 0 or index.stop < 0):
            raise IndexError(_NEGATIVE_INDEX)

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
    """Return the code of `check_flat` for these Numba types."""

    def flat(container: Any, index: Any) -> None:
        if not 0 <= index < len(container):
            raise IndexError("index is out of bounds")

    return flat if isinstance(container, types.NumpyFlatType) else lambda container, index: None


@overload(check_taken, **_INLINED)
def _check_taken(array: Any, indices: Any, axis: Any) -> Callable[..., None]:
    """Return the code of `check_taken` for these Numba types."""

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
    """Return the code of `check_cast` for these Numba types."""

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
    """Return the code of `check_divisor` for these Numba types."""

    def whole(dividend: Any, divisor: Any) -> None:
        if divisor == 0:
            raise ZeroDivisionError("an integer is divided by zero")

    is_whole = all(isinstance(each, types.Integer | types.Boolean) for each in (dividend, divisor))
    return whole if is_whole else lambda dividend, divisor: None


# The checks of arithmetic on integers, and the pass that inserts them.


@inline
def _check_power(base: int, exponent: int) -> None:
    """Raise if an integer's power would be a fraction, or would overflow."""
    size = abs(float(base))
    if exponent < 0 and size != 1:
        raise ValueError(_NEGATIVE_POWER)
    if size**exponent >= _INTEGER_LIMIT:
        raise OverflowError(_TOO_LARGE)


@inline
def _check_exponent(exponent: int) -> None:
    """Raise if an array of integers has a negative exponent. Overflow wraps round in NumPy too."""
    if exponent < 0:
        raise ValueError(_NEGATIVE_POWER)


@inline
def _check_product(first: int, second: int) -> None:
    """Raise if the product of two integers would overflow."""
    if abs(float(first) * float(second)) >= _INTEGER_LIMIT:
        raise OverflowError(_TOO_LARGE)


@inline
def _check_negation(value: int) -> None:
    """Raise if `value` is too large to negate: Numba takes a constant like 10**19 for unsigned."""
    if float(value) >= _INTEGER_LIMIT:
        raise OverflowError(_TOO_LARGE)


@register_pass(mutates_CFG=False, analysis_only=False)
class CheckingIntegers(FunctionPass):
    """The pass that checks each power, product and change of sign that gives an integer."""

    def __init__(self) -> None:
        super().__init__()

    @classmethod
    def name(cls) -> str:
        return "redxr_checking_integers"

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            block.body = [
                new for old in block.body for new in _with_integer_check(old, block.scope, state)
            ]
        return True


def _with_integer_check(statement: Any, scope: Any, state: Any) -> Iterator[Any]:
    """Yield the statements of any check on integers that `statement` needs, and then itself."""
    if isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
        operation, operands = _operation(statement.value, state.typemap)
        result = state.typemap.get(statement.target.name)
        if check := _check_for(operation, operands, result, state.typemap):
            yield from _typed_call(*check, scope, statement.loc, state)
    yield statement


def _operation(value: Any, typemap: Any) -> tuple[Any, list[Any]]:
    """Return the function that an expression applies, or None, and its operands."""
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
    """Return the check that an `operation` needs if its `result` has an integer type, or None."""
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


def _typed_call(
    check: Any, operands: list[Any], scope: Any, location: Any, state: Any
) -> list[Any]:
    """Return statements that call `check`, and enter their types into the compiler's `state`."""
    function, result = (scope.redefine("$integers", location) for _ in range(2))
    kind = state.typingctx.resolve_value_type(check)
    call = ir.Expr.call(function, operands, (), location)
    given = tuple(state.typemap[operand.name] for operand in operands)
    state.calltypes[call] = state.typingctx.resolve_function_type(kind, given, {})
    state.typemap[function.name], state.typemap[result.name] = kind, types.none
    return [
        ir.Assign(ir.Global("check", check, location), function, location),
        ir.Assign(call, result, location),
    ]


# The compiler, and the pass that inserts the checks of indices, casts and divisions.


def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let kernels call `function`, which raises rather than read beyond an array."""
    return inline(function, **_options())


def _options() -> dict[str, Any]:
    """Return the options with which Numba compiles a user's function with all checks."""
    return {"boundscheck": True, "pipeline_class": _Compiler}


class _Compiler(CompilerBase):
    """Numba's compiler, with the two passes that insert checks, or without them if they fail."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._without_passes = partial(Compiler, *arguments, **options)

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        try:
            return super().compile_extra(func)
        except Exception as error:
            failure = error
        try:
            compiled = self._without_passes().compile_extra(func)
        except Exception:  # so the fault is the function's own
            raise failure from None
        warn(
            "this version of Numba cannot check a Force for negative indices and for integers that "
            f"overflow ({type(failure).__name__} in the checks), so either may give wrong numbers: "
            "upgrade redxr, or install an earlier Numba"
        )
        return compiled

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_Guarding, MakeFunctionToJitFunction)  # closures are inlined by then
        passes.add_pass_after(CheckingIntegers, NopythonTypeInference)
        passes.finalize()
        return [passes]


@register_pass(mutates_CFG=False, analysis_only=False)
class _Guarding(FunctionPass):
    """The pass that checks indices, casts and divisions, before the types are known."""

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
    """The definitions of one function's variables, from which its checks are chosen."""

    def __init__(self, function: Any) -> None:
        self.definitions = build_definitions(function.blocks)

    def guarded(self, statement: Any, scope: Any) -> Iterator[Any]:
        """Yield the statements of the checks that `statement` needs, and then itself."""
        location = statement.loc

        def assigned(value: Any) -> Any:
            return ir.Assign(value, scope.redefine("$guard", location), location)

        for check in self._checks(statement):
            names = []
            for part in check:
                if not isinstance(part, ir.Var):
                    constant = assigned(ir.Global("guard", part, location))
                    yield constant
                    part = constant.target
                names.append(part)
            yield assigned(ir.Expr.call(names[0], names[1:], (), location))
        if isinstance(statement, ir.Assign):
            self._resolve(statement)
        yield statement

    def _resolve(self, statement: Any) -> None:
        """Rewrite an assignment of a dictionary, of its item or of an inner compiled function."""
        value = statement.value
        if isinstance(value, ir.Global | ir.FreeVar) and is_jitted(value.value):
            # An inner function that is passed on, which Numba would compile without checks.
            value.value = numba.njit(error_model="numpy", **_options())(value.value.py_func)
            return
        known = self._constant(value)
        if known is not _UNKNOWN:
            if isinstance(known, dict):  # Numba has no constant ones, so items are taken here
                statement.value = ir.Global("dictionary", _DICTIONARY, statement.loc)
            elif getattr(value, "op", "") == "static_getitem":
                statement.value = ir.Global(str(value.index), known, statement.loc)

    def _definition(self, value: Any) -> Any:
        """Return the expression that a variable stands for; None unless it is assigned once."""
        while isinstance(value, ir.Var):
            found = self.definitions.get(value.name, ())
            value = found[0] if len(found) == 1 and found[0] is not value else None
        return value

    def _constant(self, value: Any) -> Any:
        """Return the value of a constant, global, module's member or dict's item, or `_UNKNOWN`."""
        value = self._definition(value)
        if isinstance(value, ir.Global | ir.FreeVar | ir.Const):
            return value.value
        kind = getattr(value, "op", "")
        if kind in ("getattr", "static_getitem"):
            owner = self._constant(value.value)
            if kind == "getattr" and isinstance(owner, ModuleType):
                return getattr(owner, value.attr, _UNKNOWN)
            if kind == "static_getitem" and isinstance(owner, dict):
                return owner.get(value.index, _UNKNOWN)
        return _UNKNOWN

    def _checks(self, statement: Any) -> Iterator[Check]:
        """Yield the checks that `statement` needs."""
        if isinstance(statement, ir.SetItem):
            yield from self._subscript_checks(statement.target, statement.index)
        elif isinstance(statement, ir.StaticSetItem):
            yield from self._constant_index_checks(statement.target, statement.index_var)
        elif isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Expr):
            value = statement.value
            if value.op == "getitem":
                yield from self._subscript_checks(value.value, value.index)
            elif value.op == "static_getitem" and value.index_var is not None:
                yield from self._constant_index_checks(value.value, value.index_var)
            elif value.op in ("binop", "inplace_binop") and value.fn in _DIVISIONS:
                yield check_divisor, value.lhs, value.rhs
            elif value.op == "call":
                yield from self._call_checks(value)

    def _constant_index_checks(self, container: Any, index: Any) -> Iterator[Check]:
        """Yield the check of a constant index, in case the container is an ``array.flat``.

        The axes of x and v are the usual case, and are left out to save time in compiling.
        """
        is_argument = isinstance(self._definition(container), ir.Arg)
        if self._constant(container) is _UNKNOWN and not (
            is_argument and container.name in ("x", "v")
        ):
            yield check_flat, container, index

    def _subscript_checks(self, container: Any, index: Any) -> Iterator[Check]:
        """Yield the checks of an index that is computed at run time."""
        yield check_flat, container, index
        yield from ((check_index, container, part) for part in self._computed_parts(index))

    def _computed_parts(self, index: Any) -> Iterator[Any]:
        """Yield the parts of an index that could be negative by accident."""
        known = self._definition(index)
        kind = getattr(known, "op", "")
        if kind == "build_tuple" or (kind == "call" and self._constant(known.func) is slice):
            for part in known.items if kind == "build_tuple" else known.args[:2]:
                yield from self._computed_parts(part)
        elif self._constant(index) is _UNKNOWN and not self._counts_from_end(index):
            yield index

    def _counts_from_end(self, index: Any) -> bool:
        """Return True if `index` is written to count from the end: -k, ~k, -k - 1 or -1 - k."""
        known = self._definition(index)
        kind = getattr(known, "op", "")
        if kind == "binop" and known.fn is operator.sub:
            return self._counts_from_end(known.lhs)
        if isinstance(known, ir.Const):
            return isinstance(known.value, int) and known.value < 0
        return kind == "unary" and known.fn in (operator.neg, operator.invert)

    def _call_checks(self, call: Any) -> Iterator[Check]:
        """Yield the checks of a call that casts to an integer, divides or indexes."""
        function, arguments = self._constant(call.func), list(call.args)
        method = self._definition(call.func)
        name = (
            method.attr if function is _UNKNOWN and getattr(method, "op", "") == "getattr" else ""
        )
        if name == "astype" and arguments:
            function, arguments = self._constant(arguments[0]), [method.value]
        elif name == "take":
            function, arguments = np.take, [method.value, *arguments]
        limits = _cast_limits(function) if len(arguments) == 1 else None
        names = next((names for each, names in _INDEXING_FUNCTIONS if function is each), None)
        if limits:
            yield check_cast, arguments[0], *limits
        elif len(arguments) == 2 and any(function is each for each in _DIVIDING_FUNCTIONS):
            yield check_divisor, *arguments
        elif len(arguments) >= 2 and any(function is each for each in _SUBSCRIPTS):
            yield from self._subscript_checks(*arguments[:2])
        elif names:
            given = dict(zip(names, arguments, strict=False)) | dict(call.kws)
            array, indices, axis = map(given.get, names)
            if array is not None and indices is not None:
                yield check_taken, array, indices, axis
                yield from self._subscript_checks(array, indices)
        elif len(arguments) >= 2 and any(function is each for each in _NEED_A_VALUE):
            yield check_taken, arguments[1], 0, None


def _cast_limits(function: Any) -> tuple[float, float] | None:
    """Return the limits within which `function` can make an integer of a float.

    The result is None for a function that makes no integer.
    """
    if any(function is each for each in _ROUNDING_FUNCTIONS):
        function = np.int64
    elif isinstance(function, numba.types.Integer):
        function = np.dtype(function.name).type
    if not (isinstance(function, type) and issubclass(function, np.integer)):
        return None
    return np.iinfo(function).min - 1.0, np.iinfo(function).max + 1.0
