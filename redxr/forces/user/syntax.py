"""The identity of a function's body, from its bytecode and from its syntax.

The bytecode is taken without what depends on where the function was written. The syntax, unlike the
bytecode, is the same in every version of Python.
"""

import ast
import dis
import inspect
import linecache
import re
import textwrap
import tokenize
import types
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

# These differ with the lines' layout, and with whether the file itself imports a module.
_IGNORED_INSTRUCTIONS = {"NOP", "RESUME", "PRECALL", "PUSH_NULL", "EXTENDED_ARG", "NOT_TAKEN"}
# The flags of a code object that change how it is called.
_CALL_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR
# The fields of a syntax tree that do not change what it computes.
_IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}


def instructions_of(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Yield the instructions of `code`, and those of the lambdas and comprehensions in it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from instructions_of(constant)


def names_in(code: types.CodeType, *operations: str) -> list[str]:
    """Return the names on which these bytecode `operations` act in `code`, sorted."""
    return sorted({step.argval for step in instructions_of(code) if step.opname in operations})


def attributes_read(code: types.CodeType) -> list[str]:
    """Return the attribute names that `code` reads, sorted, each as often as it is written."""
    kinds = ("LOAD_ATTR", "LOAD_METHOD")
    return sorted(step.argval for step in instructions_of(code) if step.opname in kinds)


def variables_read(code: types.CodeType) -> set[str]:
    """Return the names of the local variables that `code` touches."""
    read: set[str] = set()
    for step in instructions_of(code):
        if "FAST" in step.opname or "DEREF" in step.opname:
            read.update(step.argval if isinstance(step.argval, tuple) else [step.argval])
    return read


def body_of(code: types.CodeType) -> list[Any]:
    """Return the arguments and instructions, as JSON's types. Equal results compute the same."""
    steps = [
        step for step in dis.get_instructions(code) if step.opname not in _IGNORED_INSTRUCTIONS
    ]

    def index_at(offset: int) -> int:
        return sum(step.offset < offset for step in steps)

    return [
        _signature(code),
        code.co_exceptiontable.hex(),
        *(
            [
                step.opname.replace("LOAD_METHOD", "LOAD_ATTR"),
                _operand(step, code, index_at, body_of),
            ]
            for step in steps
        ),
    ]


def body_without_layout(code: types.CodeType) -> list[Any]:
    """Return what `body_of` does, without what depends on where the lines are broken.

    From Python 3.13 on, two instructions for local variables are joined if they share a line.
    `body_of` keeps that, as the identities of runs rest on it.
    """
    steps: list[tuple[int, str, Any]] = []
    for step in dis.get_instructions(code):
        name = step.opname.replace("_BORROW", "").replace("LOAD_METHOD", "LOAD_ATTR")
        if joined := re.fullmatch(r"(\w+_FAST)_(\w+_FAST)", name):
            steps += [
                (step.offset, *each) for each in zip(joined.groups(), step.argval, strict=True)
            ]
        elif name not in _IGNORED_INSTRUCTIONS:
            steps.append((step.offset, name, step))

    def index_at(offset: int) -> int:
        return sum(step[0] < offset for step in steps)

    def operand(step: Any) -> Any:
        return (
            step if isinstance(step, str) else _operand(step, code, index_at, body_without_layout)
        )

    # Undocumented, but nothing else tells which instructions a handler of exceptions covers.
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    handlers = [[*map(index_at, (each.start, each.end, each.target))] for each in entries]
    return [_signature(code), handlers, *([name, operand(step)] for _, name, step in steps)]


def _signature(code: types.CodeType) -> list[Any]:
    """Return how `code` is called, and the names of its local variables."""
    counts = [code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount]
    return [*counts, code.co_flags & _CALL_FLAGS, *code.co_varnames]


def _operand(
    step: dis.Instruction,
    code: types.CodeType,
    index_at: Callable[[int], int],
    body: Callable[[types.CodeType], Any],
) -> Any:
    """Return what an instruction acts on. `body` describes a function that is inside `code`."""
    if step.opcode in dis.hasconst:
        constant = code.co_consts[step.arg or 0]
        is_code = isinstance(constant, types.CodeType)
        return ["code", body(constant)] if is_code else literal(constant)
    if step.opcode in dis.hasjrel or step.opcode in dis.hasjabs:
        return index_at(step.argval)
    is_named = step.opcode in (*dis.hasname, *dis.haslocal, *dis.hasfree)
    return step.argval if is_named else step.arg


def literal(value: Any) -> Any:
    """Return an exact description of a Python constant, as JSON's types."""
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


def source_of(function: types.FunctionType) -> str:
    """Return a function's source for people to read, or its bytecode if there is no source."""
    try:
        return textwrap.dedent(inspect.getsource(function.__code__)).strip()
    except (OSError, TypeError, tokenize.TokenError):  # the last: the file is no longer its code
        steps = re.sub(r" at 0x\w+", "", dis.Bytecode(function).dis())
        return f"{function.__name__} has no source; its bytecode:\n{steps}"


def syntax_of(function: types.FunctionType) -> Any:
    """Return the syntax tree of the arguments and the body, as JSON's types.

    The result is None unless the source compiles to this very code, as a file may have been edited
    since it was imported.
    """
    code = function.__code__
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    for node in _definitions(text).get(code.co_firstlineno, ()):
        if _compiles_to(node, code):
            groups = node.args.posonlyargs, node.args.args, node.args.kwonlyargs
            arguments = [*groups, node.args.vararg, node.args.kwarg]
            if isinstance(node, ast.Lambda):
                return _tree_as_json([arguments, [ast.Return(node.body)]])
            body = node.body if ast.get_docstring(node) is None else node.body[1:]
            return _tree_as_json([arguments, body])
    return None


@lru_cache(maxsize=16)
def _definitions(text: str) -> dict[int, list[ast.FunctionDef | ast.Lambda]]:
    """Return the functions and lambdas in the source `text`, by their first lines' numbers."""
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
    """Return True if the definition `node` compiles to the same instructions as `code`.

    It is compiled inside a function that has its free variables, and is never executed. It keeps
    its lines, on which the instructions depend.
    """
    module: Any = ast.parse(f"def outer({', '.join(code.co_freevars)}): pass")
    is_lambda = isinstance(node, ast.Lambda)
    module.body[0].body = [ast.copy_location(ast.Expr(node), node) if is_lambda else node]  # type: ignore[arg-type]
    try:
        with warnings.catch_warnings(action="ignore"):
            outer = compile(module, "", "exec", dont_inherit=True).co_consts[0]
    except SyntaxError:
        return False
    inner = [each for each in outer.co_consts if isinstance(each, types.CodeType)]
    return bool(inner) and str(body_without_layout(inner[-1])) == str(body_without_layout(code))


def _tree_as_json(node: Any) -> Any:
    """Return a syntax tree as JSON's types, without its empty and ignored fields."""
    if isinstance(node, ast.Constant):
        return ["Constant", literal(node.value)]
    if isinstance(node, ast.AST):
        fields = (
            (name, value) for name, value in ast.iter_fields(node) if name not in _IGNORED_FIELDS
        )
        kept = {name: _tree_as_json(value) for name, value in fields if value not in (None, [])}
        return [type(node).__name__, kept]
    return [_tree_as_json(item) for item in node] if isinstance(node, list | tuple) else node
