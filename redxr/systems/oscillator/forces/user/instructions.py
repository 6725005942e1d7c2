"""What a function's bytecode says, without what depends on where it was written."""

import dis
import inspect
import types
from collections.abc import Iterator
from typing import Any

# These differ with the lines' layout, and with whether the file itself imports a module.
_IDLE_INSTRUCTIONS = {"NOP", "RESUME", "PRECALL", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN"}
_SHAPES = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR


def instructions_of(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Its own, and those of the lambdas and comprehensions in it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from instructions_of(constant)


def names_in(code: types.CodeType, *operations: str) -> list[str]:
    """Those that these operations take, sorted."""
    return sorted({step.argval for step in instructions_of(code) if step.opname in operations})


def attributes_read(code: types.CodeType) -> list[str]:
    """Sorted, each as often as it is written."""
    kinds = ("LOAD_ATTR", "LOAD_METHOD")
    return sorted(step.argval for step in instructions_of(code) if step.opname in kinds)


def variables_read(code: types.CodeType) -> set[str]:
    """The local names that the body touches."""
    read: set[str] = set()
    for step in instructions_of(code):
        if "FAST" in step.opname or "DEREF" in step.opname:
            read.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return read


def body_of(code: types.CodeType) -> list[Any]:
    """The arguments and every step, as JSON's types. Equal bodies compute the same."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _IDLE_INSTRUCTIONS]

    def number(offset: int) -> int:
        return sum(step.offset < offset for step in steps)

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return literal(code.co_consts[step.arg or 0])
        if step.opcode in dis.hasjrel or step.opcode in dis.hasjabs:
            return number(step.argval)
        is_named = step.opcode in (*dis.hasname, *dis.haslocal, *dis.hasfree)
        return step.argval if is_named else step.arg

    counts = [code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount]
    return [
        [*counts, code.co_flags & _SHAPES, *code.co_varnames],
        code.co_exceptiontable.hex(),
        *([step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), operand(step)] for step in steps),
    ]


def literal(value: Any) -> Any:
    """A constant of the language, exactly, as JSON's types."""
    if isinstance(value, types.CodeType):
        return ["code", body_of(value)]
    if isinstance(value, tuple):
        return ["tuple", *map(literal, value)]
    if isinstance(value, frozenset):  # its order changes from process to process
        return ["set", *sorted(map(literal, value), key=str)]
    if isinstance(value, slice | range):
        return [type(value).__name__, *map(literal, (value.start, value.stop, value.step))]
    if isinstance(value, complex):
        return ["complex", value.real.hex(), value.imag.hex()]
    if isinstance(value, float | bytes):
        return [type(value).__name__, value.hex()]
    return ["..."] if value is ... else value
