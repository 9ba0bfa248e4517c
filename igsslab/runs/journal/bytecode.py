"""What a function's compiled code says, apart from where it was written."""

from __future__ import annotations

import contextlib
import dis
import importlib.util
from collections.abc import Iterator
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

from igsslab.runs.origins import is_library_file


class Step(NamedTuple):
    operation: str
    argument: Any


def steps_of(code: CodeType) -> Iterator[Step]:
    """Its signature and instructions, with those of the functions inside it."""
    counts = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount
    yield Step("SIGNATURE", (code.co_varnames, counts))
    for each in dis.get_instructions(code):
        # `dis` leaves some constants out, such as the names of a call's keywords.
        argument = code.co_consts[each.arg or 0] if each.opcode in dis.hasconst else each.argval
        if isinstance(argument, CodeType):
            yield from steps_of(argument)
        else:
            yield Step(each.opname, argument)


def imported_sources(steps: list[Step], package: str | None) -> dict[str, bytes]:
    """The user's files that the code imports as it runs, and those that they import in turn.

    They may not be loaded yet, so their text stands for them.
    """
    found: dict[str, bytes] = {}
    waiting = list(_imports(steps, package))
    for module in waiting:
        with contextlib.suppress(ImportError, AttributeError, ValueError, OSError, SyntaxError):
            top = importlib.util.find_spec(module.partition(".")[0])
            theirs = top and top.origin and (not top.has_location or is_library_file(top.origin))
            spec = None if module in found or theirs else importlib.util.find_spec(module)
            if spec and spec.origin:
                found[module] = Path(spec.origin).read_bytes()
                code = compile(found[module], spec.origin, "exec", dont_inherit=True)
                waiting += _imports(list(steps_of(code)), spec.parent)
    return found


def _imports(steps: list[Step], package: str | None) -> Iterator[str]:
    for at, (operation, name) in enumerate(steps):
        if operation == "IMPORT_NAME":
            before = [step.argument for step in steps[:at] if step.operation != "EXTENDED_ARG"]
            level, members = before[-2:]
            with contextlib.suppress(ImportError):
                module = importlib.util.resolve_name("." * level + name, package)
                yield from (module, *(f"{module}.{member}" for member in members or ()))
