"""A compiler pass that refuses arithmetic on integers which would differ from Python's.

Compiled integers have 64 bits and stay integers: 299792458**3 wraps round, and n**-2 is 0. The pass
comes after the types are known, so that arithmetic on floats is left exactly as it is.
"""

import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass

from redxr.kernels.compilation import inline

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
