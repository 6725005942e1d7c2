"""How a kernel calls a user's function: through an address, so that one kernel serves them all.

The address is that of a record. It holds the addresses of the function's machine code for one
particle, for a pack, and for a pack whose particles have their own times, and then its parameters.
That code is a C function of (state, t, parameters, result). The state's rows are x, v and any own
times, the result's are its three components, and each row has room for a pack.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import overload

from redxr.kernels.compilation import inline
from redxr.kernels.simd import DOUBLE, INTEGER, WIDTH, Memory, Symbol, traced
from redxr.kernels.vectors import Vector

TIME_ROW = 6
STATE_SIZE, RESULT_SIZE = (TIME_ROW + 1) * WIDTH, 3 * WIDTH  # in doubles
HEADER_SIZE = 3  # the addresses at the start of a record

_POINTER = DOUBLE.as_pointer()
_IN_LLVM = ir.FunctionType(ir.VoidType(), [_POINTER, DOUBLE, _POINTER, _POINTER])
_IN_C = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


def _call_now(record: int, rows: dict[int, float], t: float) -> Any:
    """Call the function for one particle from Python, and return its result's rows."""
    state, result = (ctypes.c_double * STATE_SIZE)(), (ctypes.c_double * RESULT_SIZE)()
    for row, value in rows.items():
        state[row * WIDTH] = value
    _IN_C(ctypes.c_size_t.from_address(record).value)(state, t, record + 8 * HEADER_SIZE, result)
    return result


def write_call(record: Symbol, state: Memory, t: Any, result: Memory) -> None:
    """Write the call into a kernel. It is for a pack if the rows of `state` are packs.

    With ``t=None``, each particle of the pack has its own time.
    """
    assert state.element == result.element == DOUBLE
    builder = record.builder
    header = Memory(builder, builder.inttoptr(record.code, INTEGER.as_pointer()), INTEGER)
    function = builder.inttoptr(
        header[2 if t is None else int(state.is_pack)].code, _IN_LLVM.as_pointer()
    )
    parameters = builder.bitcast(header.starting_at(HEADER_SIZE).pointer, _POINTER)
    time = DOUBLE(0) if t is None else t.code
    builder.call(function, [state.pointer, time, parameters, result.pointer])


def _call_later(record: Symbol, rows: dict[int, Any], t: Any) -> Memory:
    """Call the function for symbols, and return its result's rows."""
    builder = record.builder
    state, result = (Memory.on_stack(builder, DOUBLE, size) for size in (STATE_SIZE, RESULT_SIZE))
    if any(isinstance(value, Symbol) and value.is_pack for value in rows.values()):
        state, result = state.packs, result.packs
    for row, value in rows.items():
        state[row * WIDTH] = value
    write_call(record, state, t, result)
    return result


@cache
def users_vector(dimensions: int, components: int, uses_velocity: bool) -> Callable[..., Vector]:
    """Return f(x, v, t, (record,)), which Python, kernels and traced functions can all call.

    The user's function reads so many `dimensions`, and returns so many `components`.
    """

    def call(x: Any, v: Any, t: Any, parameters: tuple[Any]) -> Any:
        (record,) = parameters
        rows = {axis: x[axis] for axis in range(dimensions)}
        rows |= {3 + axis: v[axis] for axis in range(dimensions) if uses_velocity}
        result = (_call_later if isinstance(record, Symbol) else _call_now)(record, rows, t)
        return tuple(result[axis * WIDTH] if axis < components else 0.0 for axis in range(3))

    call.__name__ = f"users_vector_{dimensions}_{components}_{uses_velocity:d}"
    in_kernels = traced(call, types.UniTuple(types.float64, 3))
    overload(call, strict=False, jit_options={"forceinline": True})(
        lambda x, v, t, parameters: lambda x, v, t, parameters: in_kernels(x, v, t, parameters)
    )
    return call


_ANY_NUMBER = users_vector(3, 1, uses_velocity=True)


@inline
def users_number(x: Vector, v: Vector, t: float, parameters: tuple[int]) -> float:
    """Return the value of a user's potential or `until`, or of a force along x."""
    return _ANY_NUMBER(x, v, t, parameters)[0]
