"""The identity of a function's body, from its bytecode and from its syntax."""

import ast
import dis
import inspect
import linecache
import re
import textwrap
import tokenize
import types
import warnings
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

# What a function's bytecode says, without what depends on where it was written.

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


# A function's syntax, which unlike its bytecode is the same in every version of Python.

_IDLE_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}


def source_of(function: types.FunctionType) -> str:
    """For people to read."""
    try:
        return textwrap.dedent(inspect.getsource(function.__code__)).strip()
    except (OSError, TypeError, tokenize.TokenError):  # the last: the file is no longer its code
        steps = re.sub(r" at 0x\w+", "", dis.Bytecode(function).dis())
        return f"{function.__name__} has no source; its bytecode:\n{steps}"


def syntax_of(function: types.FunctionType) -> Any:
    """Its arguments and body as JSON's types; None unless a source compiles to this very code.

    A file may have been edited since it was imported.
    """
    code = function.__code__
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    for node in _definitions(text).get(code.co_firstlineno, ()):
        if _compiles_to(node, code):
            groups = node.args.posonlyargs, node.args.args, node.args.kwonlyargs
            arguments = [*groups, node.args.vararg, node.args.kwarg]
            if isinstance(node, ast.Lambda):
                return _plain([arguments, [ast.Return(node.body)]])
            return _plain([arguments, node.body[ast.get_docstring(node) is not None :]])
    return None


@lru_cache(maxsize=16)
def _definitions(text: str) -> dict[int, list[ast.FunctionDef | ast.Lambda]]:
    """By their first lines."""
    found: dict[int, list[ast.FunctionDef | ast.Lambda]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return found
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            first = min(part.lineno for part in (node, *getattr(node, "decorator_list", ())))
            found.setdefault(first, []).append(node)
    return found


def _compiles_to(node: ast.FunctionDef | ast.Lambda, code: types.CodeType) -> bool:
    """It is compiled inside a function that has its free variables, and never executed."""
    text = f"def outer({', '.join(code.co_freevars)}):\n{textwrap.indent(ast.unparse(node), ' ')}"
    try:
        with warnings.catch_warnings(action="ignore"):
            outer = compile(text, "", "exec", dont_inherit=True).co_consts[0]
    except SyntaxError:
        return False
    inner = [each for each in outer.co_consts if isinstance(each, types.CodeType)]
    return bool(inner) and str(body_of(inner[-1])) == str(body_of(code))


def _plain(node: Any) -> Any:
    if isinstance(node, ast.Constant):
        return ["Constant", literal(node.value)]
    if isinstance(node, ast.AST):
        fields = (
            (name, value) for name, value in ast.iter_fields(node) if name not in _IDLE_FIELDS
        )
        kept = {name: _plain(value) for name, value in fields if value not in (None, [])}
        return [type(node).__name__, kept]
    return [_plain(item) for item in node] if isinstance(node, list | tuple) else node
