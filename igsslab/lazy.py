"""Public names that load on first use, so that nobody waits for a library that they never use."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def lazy_names(
    package: str, homes: Mapping[str, str]
) -> tuple[list[str], Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__all__`, `__getattr__` and `__dir__`.

    `homes` has each module's public names, with spaces between. With none, the module is public.
    """
    home_of = {name: home for home, names in homes.items() for name in names.split() or [home]}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(f"{package}.{home_of[name]}")
        return getattr(module, name) if homes[home_of[name]] else module

    return sorted(home_of), find, lambda: sorted(home_of)


def lazy_function(module: str, name: str) -> Callable[..., Any]:
    """A stand-in for the function `name` of `module`, which imports that module when called."""

    def call(*arguments: Any) -> Any:
        return getattr(importlib.import_module(module), name)(*arguments)

    return call
