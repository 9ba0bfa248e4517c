"""Use a library that draws from a global generator, without touching that generator."""

from __future__ import annotations

from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any


def rebound(module: ModuleType, **names: object) -> Any:
    """Copies of a module's functions in which some global names mean something else.

    Swapping the global generator's state instead would race with other threads.
    """
    namespace = vars(module) | names
    for name, value in vars(module).items():
        if isinstance(value, FunctionType) and value.__module__ == module.__name__:
            namespace[name] = FunctionType(
                value.__code__, namespace, name, value.__defaults__, value.__closure__
            )
    return SimpleNamespace(**namespace)
