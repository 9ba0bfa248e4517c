"""Use a library that draws from a global generator, without touching that generator."""

from __future__ import annotations

from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any


def rebound(module: ModuleType, **names: object) -> Any:
    """Return a copy of a module whose functions see other values for some global names.

    In `rebound(deap.gp, random=generator)`, every function that calls `random.choice` calls
    `generator.choice` instead. The module itself is unchanged, and its classes are not copied.
    Seeding the global generator and restoring it would be simpler, but is not safe in threads.
    """
    namespace = vars(module) | names
    for name, value in vars(module).items():
        if isinstance(value, FunctionType) and value.__module__ == module.__name__:
            namespace[name] = FunctionType(
                value.__code__, namespace, name, value.__defaults__, value.__closure__
            )
    return SimpleNamespace(**namespace)
