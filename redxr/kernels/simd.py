"""Plain Python arithmetic turned into SIMD instructions, by running it once on symbols.

A `traced` function is called like any other in a kernel. But Numba does not compile it. Python runs
it while the kernel is compiled, with a `Symbol` for each number, and every operation on a symbol
writes one LLVM instruction. That is a hundred times quicker than compiling it, and needs no loop
that the compiler might fail to vectorise.

A symbol is one number or a pack of `WIDTH`, one for each particle, which LLVM cuts into whatever
registers the processor has. Its value is not known yet, so `if`, `min` and the module `math` cannot
take it: use `where`, `only_if` and NumPy's functions.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import overload

WIDTH = 16  # lanes in a pack, one for each particle
_CACHE_LINE = 64  # bytes

intrinsic: Any = extending.intrinsic  # its annotations count the context among the arguments

BOOLEAN, INTEGER, SINGLE, DOUBLE = ir.IntType(1), ir.IntType(64), ir.FloatType(), ir.DoubleType()
_TUPLE: Any = types.BaseTuple
_BY_RANGE = (BOOLEAN, INTEGER, SINGLE, DOUBLE)

# The NumPy functions that take symbols, beside the operators.
_LLVM_FUNCTIONS = {np.rint: "rint", np.sqrt: "sqrt", np.cos: "cos", np.sin: "sin"}
_OPERATORS = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.minimum: lambda a, b: where(b < a, b, a),
    np.maximum: lambda a, b: where(b > a, b, a),
    np.copysign: lambda a, b: call_llvm("copysign", a, b),
}


def _arithmetic(name: str, neutral: int, *, swapped: bool = False) -> Any:
    """Return the method for the instruction `name`, which does nothing with a `neutral` number."""

    def method(self: "Symbol", other: Any) -> Any:
        if not isinstance(other, Symbol) and not (swapped and name in ("sub", "div")):
            if other == neutral and self.element != BOOLEAN:
                return self
            if other == 0 and name == "mul":  # so an axis that is not used costs nothing
                return other
        a, b = alike(other, self) if swapped else alike(self, other)
        if a.element == INTEGER:
            return Symbol(a.builder, getattr(a.builder, name)(a.code, b.code))
        return Symbol(a.builder, getattr(a.builder, f"f{name}")(a.code, b.code, flags=["contract"]))

    return method


def _comparison(sign: str) -> Any:
    """Return the method for a comparison. As in Python, only != holds of a NaN."""

    def method(self: "Symbol", other: Any) -> "Symbol":
        a, b = alike(self, other)
        floats = a.builder.fcmp_unordered if sign == "!=" else a.builder.fcmp_ordered
        compare = a.builder.icmp_signed if a.element == INTEGER else floats
        return Symbol(a.builder, compare(sign, a.code, b.code))

    return method


def _bitwise(name: str) -> Any:
    """Return the method for an instruction on booleans, or on integers from 0 up."""

    def method(self: "Symbol", other: Any) -> "Symbol":
        a, b = alike(self, other)
        return Symbol(a.builder, getattr(a.builder, name)(a.code, b.code))

    return method


class Symbol:
    """A number, or a pack of numbers, in the code that is being written."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder = builder
        self.code = code
        self.is_pack = isinstance(code.type, ir.VectorType)
        self.element = code.type.element if self.is_pack else code.type

    __add__, __radd__ = _arithmetic("add", 0), _arithmetic("add", 0, swapped=True)
    __sub__, __rsub__ = _arithmetic("sub", 0), _arithmetic("sub", 0, swapped=True)
    __mul__, __rmul__ = _arithmetic("mul", 1), _arithmetic("mul", 1, swapped=True)
    _divide, __rtruediv__ = _arithmetic("div", 1), _arithmetic("div", 1, swapped=True)
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(
        _comparison, ("<", "<=", ">", ">=", "==", "!=")
    )
    __and__, __or__, __xor__, __lshift__, __rshift__, __floordiv__ = map(
        _bitwise, ("and_", "or_", "xor", "shl", "lshr", "udiv")
    )
    __hash__ = None  # type: ignore[assignment]

    def __truediv__(self, other: Any) -> "Symbol":
        return self._divide(other) if isinstance(other, Symbol) else self * (1 / other)

    def __neg__(self) -> "Symbol":
        return -1 * self

    def __abs__(self) -> "Symbol":
        return call_llvm("fabs", self)

    def __invert__(self) -> "Symbol":
        return self ^ True

    def __bool__(self) -> bool:
        raise TypeError("a traced function cannot branch on a number; use where or only_if")

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Any:
        if function in _LLVM_FUNCTIONS:
            return call_llvm(_LLVM_FUNCTIONS[function], *operands)
        plain = (each.item() if isinstance(each, np.generic) else each for each in operands)
        return _OPERATORS[function](*plain)

    def _type_of(self, element: Any) -> Any:
        return ir.VectorType(element, WIDTH) if self.is_pack else element

    def astype(self, element: Any) -> "Symbol":
        """Return the value as another type of number."""
        if element == self.element:
            return self
        if isinstance(self.element, ir.IntType):
            is_signed = self.element == INTEGER
            name = "zext" if element == INTEGER else "sitofp" if is_signed else "uitofp"
        elif isinstance(element, ir.IntType):
            name = "fptosi"
        else:
            name = "fpext" if element == DOUBLE else "fptrunc"
        return Symbol(self.builder, getattr(self.builder, name)(self.code, self._type_of(element)))

    def view(self, element: Any) -> "Symbol":
        """Return the same bits as another type of number."""
        return Symbol(self.builder, self.builder.bitcast(self.code, self._type_of(element)))

    def any(self) -> "Symbol":
        """Return whether any lane of a pack of booleans is true."""
        bits = self.builder.bitcast(self.code, ir.IntType(WIDTH))
        return Symbol(self.builder, self.builder.icmp_unsigned("!=", bits, bits.type(0)))


def _converted(builder: Any, value: Any, element: Any, *, is_pack: bool = False) -> Symbol:
    """Return a symbol or a Python number as a symbol of this type."""
    if not isinstance(value, Symbol):
        number = int(value) if isinstance(element, ir.IntType) else float(value)
        value = Symbol(builder, element(number))
    value = value.astype(element)
    if value.is_pack or not is_pack:
        return value
    first = builder.insert_element(ir.VectorType(element, 1)(None), value.code, INTEGER(0))
    zeros = ir.VectorType(ir.IntType(32), WIDTH)(None)
    return Symbol(builder, builder.shuffle_vector(first, first, zeros))


def alike(*values: Any) -> list[Symbol]:
    """Return symbols and Python numbers in one type.

    A pack of floats decides the precision. So what depends only on the time is found in double
    precision, and is rounded once, where it meets the particles.
    """
    symbols = [value for value in values if isinstance(value, Symbol)]
    elements = [each.element for each in symbols if each.is_pack and each.element in _BY_RANGE[2:]]
    if not elements:
        elements = [each.element for each in symbols]
        elements += [DOUBLE for value in values if isinstance(value, float)]
        elements += [INTEGER for value in values if type(value) is int]
    element = max(elements, key=_BY_RANGE.index)
    is_pack = any(each.is_pack for each in symbols)
    return [_converted(symbols[0].builder, value, element, is_pack=is_pack) for value in values]


def call_llvm(name: str, *operands: Any) -> Symbol:
    """Return the result of one of LLVM's functions of floats, such as "fma"."""
    values = alike(*operands)
    first = values[0]
    suffix = (f"v{WIDTH}" if first.is_pack else "") + first.element.intrinsic_name
    kind = ir.FunctionType(first.code.type, [first.code.type] * len(values))
    function = cgutils.get_or_insert_function(first.builder.module, kind, f"llvm.{name}.{suffix}")
    return Symbol(first.builder, first.builder.call(function, [each.code for each in values]))


def where(condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where the `condition` holds, and `no` in the others."""
    _, yes, no = alike(condition, yes, no)
    return Symbol(yes.builder, yes.builder.select(condition.code, yes.code, no.code))


def only_if(condition: Any, *, likely: bool | None = None) -> AbstractContextManager[Any]:
    """Return a context whose code runs only if a `condition`, the same for all lanes, holds.

    Symbols that are made inside it are of no use outside, so results must be stored.
    """
    return condition.builder.if_then(condition.code, likely)


def loop(count: Any) -> Iterator[Symbol]:
    """Yield the index of a loop from 0 to `count` − 1, once. Results must be stored in its body."""
    with cgutils.for_range(count.builder, count.code) as written:
        yield Symbol(count.builder, written.index)


class Memory:
    """A contiguous array in the code that is being written. Indices are flat, and not checked."""

    def __init__(self, builder: Any, pointer: Any, element: Any, *, is_pack: bool = False) -> None:
        self.builder = builder
        self.pointer = pointer
        self.element = element
        self.is_pack = is_pack
        self.shape: tuple[Symbol, ...] = ()

    @classmethod
    def on_stack(cls, builder: Any, element: Any, size: int) -> "Memory":
        """Return a new array that lasts as long as the kernel's call."""
        with builder.goto_entry_block():
            pointer = builder.alloca(ir.ArrayType(element, size))
        pointer.align = _CACHE_LINE
        return cls(builder, builder.bitcast(pointer, element.as_pointer()), element)

    def _address(self, index: Any) -> Any:
        offset = _converted(self.builder, index, INTEGER).code
        return self.builder.gep(self.pointer, [offset], inbounds=True)

    def starting_at(self, index: Any) -> "Memory":
        """Return the part of the array from `index` on."""
        return Memory(self.builder, self._address(index), self.element, is_pack=self.is_pack)

    @property
    def packs(self) -> "Memory":
        """The same array, in which an index names the pack that starts there."""
        return Memory(self.builder, self.pointer, self.element, is_pack=True)

    def _item(self, index: Any) -> Any:
        kind = ir.VectorType(self.element, WIDTH) if self.is_pack else self.element
        return self.builder.bitcast(self._address(index), kind.as_pointer())

    def __getitem__(self, index: Any) -> Any:
        return Symbol(self.builder, self.builder.load(self._item(index), align=4))

    def __setitem__(self, index: Any, value: Any) -> None:
        value = _converted(self.builder, value, self.element, is_pack=self.is_pack)
        self.builder.store(value.code, self._item(index), align=4)


def _symbolic(context: Any, builder: Any, kind: Any, code: Any) -> Any:
    """Return what a traced function is given for an argument of the Numba type `kind`."""
    if isinstance(kind, _TUPLE):
        parts = zip(kind.types, cgutils.unpack_tuple(builder, code, len(kind)), strict=True)
        items = [_symbolic(context, builder, *part) for part in parts]
        return kind.instance_class(*items) if hasattr(kind, "instance_class") else tuple(items)
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("a traced function needs contiguous arrays")
        array = context.make_array(kind)(context, builder, code)
        memory = Memory(builder, array.data, context.get_data_type(kind.dtype))
        memory.shape = tuple(Symbol(builder, n) for n in cgutils.unpack_tuple(builder, array.shape))
        return memory
    if isinstance(kind, types.Complex):
        return tuple(Symbol(builder, part) for part in cgutils.unpack_tuple(builder, code, 2))
    return None if kind == types.none else Symbol(builder, code)


def _code_of(context: Any, builder: Any, kind: Any, result: Any) -> Any:
    """Return the code of a traced function's `result`, as the Numba type `kind`."""
    if isinstance(kind, _TUPLE):
        parts = (_code_of(context, builder, *part) for part in zip(kind.types, result, strict=True))
        return context.make_tuple(builder, kind, list(parts))
    if kind == types.none:
        return context.get_dummy_value()
    return _converted(builder, result, context.get_value_type(kind)).code


def lane_by_lane(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a form that takes packs of a `function` of two vectors and more, which gives a vector.

    Numba compiles the function, which may therefore branch.
    """
    vector = types.UniTuple(types.float64, 3)

    def in_lanes(x: Any, v: Any, *others: Any) -> Any:
        builder, context = others[0].builder, others[0].builder.numba_context
        rows = Memory.on_stack(builder, DOUBLE, 6 * WIDTH)
        for row, value in enumerate((*x, *v)):
            rows.packs[row * WIDTH] = value
        number = types.float64
        kinds = [types.UniTuple(number, len(o)) if type(o) is tuple else number for o in others]
        kind = types.Tuple([vector, vector, *kinds])
        for lane in loop(Symbol(builder, INTEGER(WIDTH))):
            state = [rows[row * WIDTH + lane] for row in range(6)]
            given = _code_of(context, builder, kind, (state[:3], state[3:], *others))
            force = context.compile_internal(builder, lambda a: function(*a), vector(kind), [given])
            for axis, value in enumerate(_symbolic(context, builder, vector, force)):
                rows[axis * WIDTH + lane] = value
        return tuple(rows.packs[axis * WIDTH] for axis in range(3))

    overload(in_lanes, strict=False)(lambda *kinds: lambda *arguments: function(*arguments))
    return in_lanes


def traced(function: Callable[..., Any], returns: Any = types.none) -> Any:
    """Let kernels call `function` with numbers, arrays and tuples; it `returns` a Numba type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.numba_context = context
        arguments = _symbolic(context, builder, signature.args[0], values[0])
        return _code_of(context, builder, returns, function(*arguments))

    def typed(_: Any, *kinds: Any) -> Any:
        return returns(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(typed)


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
