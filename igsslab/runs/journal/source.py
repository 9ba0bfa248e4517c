"""A function's source, in a form that ignores comments, docstrings, layout and Python's version."""

from __future__ import annotations
import __future__

import ast
import contextlib
import linecache
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType
from typing import Any

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_LAZY_ANNOTATIONS = __future__.annotations.compiler_flag  # a cell inherits it from earlier cells
_parse = lru_cache(maxsize=16)(ast.parse)  # a model's functions mostly share a few files


def plain_source(code: CodeType) -> str | None:
    """Return a function's syntax tree as text, or None if its source cannot be found.

    Functions from files and from notebook cells have a source. Those from `exec` have none, and
    neither has a function whose file was edited after it was loaded.
    """
    linecache.checkcache(code.co_filename)
    return _source_in("".join(linecache.getlines(code.co_filename)), code)


@lru_cache(maxsize=256)  # a run looks at its model three times, and searching a file is slow
def _source_in(text: str, code: CodeType) -> str | None:
    with contextlib.suppress(SyntaxError, ValueError, RecursionError):
        module = _parse(text)
        found = [node for node in ast.walk(module) if _is_definition_of(code, node)]
        # Two lambdas on one line cannot be told apart.
        if len(found) == 1 and code in _compiled(text, code.co_flags & _LAZY_ANNOTATIONS):
            return _spell(found[0])
    return None


def _is_definition_of(code: CodeType, node: ast.AST) -> bool:
    if not isinstance(node, _Definition):
        return False
    first_line = min(part.lineno for part in [node, *getattr(node, "decorator_list", [])])
    return first_line == code.co_firstlineno and getattr(node, "name", "<lambda>") == code.co_name


@lru_cache(maxsize=16)
def _compiled(text: str, flags: int) -> set[CodeType]:
    """Return all the functions that the text compiles to, to prove that it is their source.

    Python compiles a file as a whole, and Jupyter compiles a cell one statement at a time. The
    results differ a little, so both ways are tried.
    """
    module = _parse(text)
    statements = [ast.Module([statement], type_ignores=[]) for statement in module.body]
    flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
    found: set[CodeType] = set()
    for piece in (module, *statements):
        found.update(_nested(compile(piece, "<source>", "exec", flags, dont_inherit=True)))
    return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _spell(node: Any) -> str:
    """Do what `ast.dump` does, but leave out empty fields, which new Pythons keep adding."""
    if isinstance(node, list):
        return f"[{', '.join(_spell(item) for item in node if not _says_nothing(item))}]"
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):  # some versions of Python pad f-strings with empty text
        return "f" + _spell([part for part in node.values if getattr(part, "value", None) != ""])
    if not isinstance(node, ast.AST):
        return ascii(node)
    filled = [(name, value) for name, value in ast.iter_fields(node) if value not in (None, [])]
    fields = ", ".join(f"{name}={_spell(value)}" for name, value in filled)
    return f"{type(node).__name__}({fields})"


def _says_nothing(node: Any) -> bool:
    """Return whether this is a docstring, or another statement that is only a constant."""
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
