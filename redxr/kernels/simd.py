"""Packs: one number for each of 16 particles, as a single SIMD value that kernels compute with.

Numba vectorises only long loops over arrays that it can tell apart. A pack needs neither, and LLVM
cuts it into whatever registers the processor has. Indices are flat, and are not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

WIDTH = 16  # lanes in a pack, one for each particle
_CACHE_LINE = 64  # bytes

intrinsic: Any = extending.intrinsic  # its annotations count the context among the arguments


class _Pack(types.Type):
    """The Numba type of a pack of numbers of `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"pack({dtype})")


@register_model(_Pack)
class _PackModel(models.PrimitiveModel):
    """The representation of a pack as an LLVM vector."""

    def __init__(self, manager: Any, kind: _Pack) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit the code for a pointer to the pack that starts at `index` of an array."""
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, context.get_value_type(_Pack(kind.dtype)).as_pointer())


@intrinsic
def load_pack(_: Any, array: Any, index: Any) -> Any:
    """Return the pack that starts at `index` of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *values), align=4)

    return _Pack(array.dtype)(array, types.intp), generate


@intrinsic
def store_pack(_: Any, array: Any, index: Any, pack: Any) -> Any:
    """Store a pack at `index` of a contiguous array, widening single precision if need be."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        value = values[2]
        if pack.dtype != array.dtype:
            value = builder.fpext(value, context.get_value_type(_Pack(array.dtype)))
        builder.store(value, _pointer(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, pack), generate


@intrinsic
def align_stack(_: Any) -> Any:
    """Make the calling kernel align its stack frame to a cache line.

    LLVM otherwise saves vector registers at whatever address the caller left. One that straddles
    two pages then slows a whole loop by half, as happens at the depth of a Dask thread.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(ir.IntType(8))
        slot.align = _CACHE_LINE
        # The slot is optimised away unless it is handed to something opaque.
        nothing = ir.FunctionType(ir.VoidType(), [slot.type])
        builder.asm(nothing, "", "r", [slot], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


def _elementwise(instruction: str) -> Any:
    """Return an intrinsic that applies an LLVM `instruction`, such as "fadd", in each lane."""

    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            left, right = values
            if not isinstance(first, _Pack):  # copy the number into every lane
                zeros = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
                left = builder.insert_element(right, left, ir.IntType(32)(0))
                left = builder.shuffle_vector(left, left, zeros)
            return getattr(builder, instruction)(left, right, flags=("contract",))

        return second(first if isinstance(first, _Pack) else second.dtype, second), generate

    return apply


def _overload_operator(operation: Callable[..., Any], instruction: str) -> None:
    """Define an operator in kernels for two packs, or for a number and then a pack."""
    apply = _elementwise(instruction)

    @overload(operation, jit_options={"forceinline": True})
    def choose(first, second):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        return (lambda first, second: apply(first, second)) if isinstance(second, _Pack) else None


_overload_operator(operator.add, "fadd")
_overload_operator(operator.sub, "fsub")
_overload_operator(operator.mul, "fmul")
