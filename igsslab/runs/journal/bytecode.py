"""What can be read from a compiled function, even one with no source: its names and its imports."""

from __future__ import annotations

import contextlib
import dis
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from igsslab.runs.origins import is_library_file


class Instruction(NamedTuple):
    """An operation of Python's, such as LOAD_GLOBAL, and the name or constant that it acts on."""

    operation: str
    argument: Any


def instructions_of(code: CodeType) -> Iterator[Instruction]:
    """Yield a function's signature and instructions, with those of the functions inside it."""
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    yield Instruction("SIGNATURE", (code.co_varnames, counts))
    for each in dis.get_instructions(code):
        # `dis` leaves some constants out, such as the names of a call's keywords.
        argument = code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval
        if isinstance(argument, CodeType):
            yield from instructions_of(argument)
        else:
            yield Instruction(each.opname, argument)


def global_names(instructions: list[Instruction]) -> list[str]:
    """Return the names of the global variables that the instructions read."""
    return [name for operation, name in instructions if operation in ("LOAD_GLOBAL", "LOAD_NAME")]


def attribute_names(instructions: list[Instruction]) -> list[str]:
    """Return the names that follow a dot, such as `rate` in `helpers.rate`."""
    return [name for operation, name in instructions if operation.endswith(("_ATTR", "_METHOD"))]


def imported_files(instructions: list[Instruction], package: str | None) -> dict[str, bytes]:
    """Return the text of the user's modules that a function imports, directly or not, by name.

    These modules may not be loaded until the function runs, so their text stands for them.
    """
    found: dict[str, bytes] = {}
    waiting = list(_imported_names(instructions, package))
    for module in waiting:  # the list grows as files are read
        if module in found:
            continue
        with contextlib.suppress(ImportError, AttributeError, ValueError, OSError, SyntaxError):
            spec = None if _is_library(module) else importlib.util.find_spec(module)
            if spec and spec.origin:
                found[module] = Path(spec.origin).read_bytes()
                code = compile(found[module], spec.origin, "exec", dont_inherit=True)
                waiting += _imported_names(list(instructions_of(code)), spec.parent)
    return found


def _is_library(module: str) -> bool:
    """Look only at the top package, since finding a module inside it would import the package."""
    top = importlib.util.find_spec(module.partition(".")[0])
    if top is None or top.origin is None:
        return False
    return not top.has_location or is_library_file(top.origin)


def _imported_names(instructions: list[Instruction], package: str | None) -> Iterator[str]:
    """Yield whatever may be a module: for `from a import b`, both `a` and `a.b`."""
    instructions = [each for each in instructions if each.operation != "EXTENDED_ARG"]
    for position, (operation, name) in enumerate(instructions):
        if operation == "IMPORT_NAME":
            leading_dots = instructions[position - 2].argument
            taken_from_it = instructions[position - 1].argument or ()
            with contextlib.suppress(ImportError):
                module = importlib.util.resolve_name("." * leading_dots + name, package)
                yield module
                yield from (f"{module}.{item}" for item in taken_from_it)
