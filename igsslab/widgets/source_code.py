"""Write the Python that a panel shows under "To repeat this in code"."""

from __future__ import annotations

import ast
from typing import Any

LONGEST_LINE = 80  # characters


def literal_code(value: Any, otherwise: str) -> str:
    """The source code of a plain value, or `otherwise` for one that has none, such as an array."""
    try:
        ast.literal_eval(repr(value))
    except (ValueError, SyntaxError):
        return otherwise
    return repr(value)


def call_code(function: str, *arguments: str, **keywords: Any) -> str:
    """The source code of a call. The `arguments` are code, and the `keywords` are values."""
    items = [*arguments, *(f"{name}={value!r}" for name, value in keywords.items())]
    line = f"{function}({', '.join(items)})"
    if len(line) <= LONGEST_LINE:
        return line
    return "\n".join([f"{function}(", *(f"    {item}," for item in items), ")"])
