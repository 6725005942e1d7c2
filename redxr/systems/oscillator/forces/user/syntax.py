"""A function's syntax, which unlike its bytecode is the same in every version of Python."""

import ast
import dis
import inspect
import linecache
import re
import textwrap
import tokenize
import types
import warnings
from functools import lru_cache
from typing import Any

from redxr.systems.oscillator.forces.user.instructions import body_of, literal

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
