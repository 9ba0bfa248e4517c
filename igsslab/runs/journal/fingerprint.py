"""What makes a model that model: its code, and the values that the code draws on.

The user's functions and classes are followed; a library's count by name. Comments, line numbers and
file names play no part, so a cell that is run again in a new process gives the same parts.
"""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from igsslab.runs.journal.built_in import identifying_attributes, versioned_name
from igsslab.runs.journal.bytecode import imported_sources, steps_of
from igsslab.runs.journal.codec import brief, pack
from igsslab.runs.origins import is_users_module

DEEPEST, MOST_ENTRIES = 40, 200
_SHOWN = (bool, int, float, complex, str, bytes, type(None), type(...))
_EVER_CHANGING = (random.Random, np.random.Generator, np.random.RandomState)


def digest(*pieces: str | bytes) -> str:
    hasher = hashlib.sha256()
    for piece in pieces:
        hasher.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        hasher.update(b"\0")
    return f"#{hasher.hexdigest()[:24]}"


def fingerprint(name: str, value: Any) -> dict[str, str]:
    """Named parts. Each is a short value as Python prints it, or else a digest after a #."""
    if isinstance(label := getattr(value, "fingerprint", None), str):
        return {name: _Walk(None).text(f"fingerprint {label}")}
    walk = _Walk(value)
    walk.part(name, value)
    return {key if key.startswith(name) else f"{name}: {key}": t for key, t in walk.parts.items()}


def _lasting(state: Mapping[str, Any], owner: Any) -> dict[str, Any]:
    """Attributes, less those that the owner works out from the others when they are read."""
    return {
        name: item
        for name, item in state.items()
        if not isinstance(getattr(type(owner), str(name), None), cached_property)
        and not str(name).endswith("_cache__")
    }


class _Walk:
    def __init__(self, root: Any) -> None:
        self.parts: dict[str, str] = {}
        self._seen: dict[int, tuple[Any, str]] = {}  # holding the object keeps its id its own
        self._depth = 0
        while isinstance(root, partial):
            root = root.func
        # The model's own package is followed even if it is installed.
        self._package = str(getattr(root, "__module__", "")).partition(".")[0]
        if self._package in ("igsslab", *sys.stdlib_module_names):
            self._package = ""

    def part(self, name: str, value: Any) -> None:
        """Give the value a part of its own, so that a difference in it can be named."""
        name = self._reserve(name)
        self.parts[name] = self.text(value, name)

    def text(self, value: Any, name: str = "") -> str:
        if isinstance(value, np.generic) and isinstance(value.item(), _SHOWN):
            value = value.item()
        if type(value) in _SHOWN:
            return text if len(text := repr(value)) <= 60 else digest(text)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, type(value).__name__  # what a cycle meets
            if self._depth < DEEPEST:
                self._depth += 1
                self._seen[id(value)] = value, self._describe(value, name)
                self._depth -= 1
        return self._seen[id(value)][1]

    def _reserve(self, name: str) -> str:
        name = name.replace("<locals>.", "")
        while name in self.parts:
            name += "'"
        self.parts[name] = ""
        return name

    def _follows(self, module: str | None) -> bool:
        return is_users_module(module) or str(module).partition(".")[0] == self._package

    def _describe(self, value: Any, name: str) -> str:
        kind = type(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, MethodType):
            return self._listed([self.text(value.__func__), self.text(value.__self__, name)])
        if isinstance(value, property | cached_property | staticmethod | classmethod):
            inner = (getattr(value, key, None) for key in ("fget", "func", "__func__"))
            return self.text(next(filter(None, inner), None))
        if isinstance(value, partial):
            given = dict(enumerate(value.args)) | value.keywords
            return self._listed([self.text(value.func), self._entries(given, name)])
        if kind.__module__.startswith("scipy.sparse") and hasattr(value, "tocoo"):
            (cells := value.tocoo(copy=True)).sum_duplicates()
            return digest(self.text((cells.shape, cells.coords, cells.data)))
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            fields = [value[field] for field in value.dtype.names or ()] or [value]  # no padding
            return digest(str((value.dtype, value.shape)), *(f.tobytes() for f in fields))
        if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
            return digest(pack(value))
        if isinstance(value, dict | list | tuple):
            self.text(kind)  # a subclass may have methods
            if factory := getattr(value, "default_factory", None):
                self.part(f"{name}.default_factory", factory)
            if isinstance(value, dict):
                return self._entries(value, name)
            return self._listed([self.text(item) for item in value])
        if isinstance(value, set | frozenset):
            return self._listed(sorted(self.text(item) for item in sorted(value, key=brief)), "{}")
        if isinstance(value, _EVER_CHANGING):
            return kind.__name__
        own = getattr(value, "__dict__", None)
        wrapped = isinstance(own, dict) and (own.get("py_func") or own.get("__wrapped__"))
        if wrapped and not self._follows(kind.__module__):  # by Numba, or in a cache
            return self.text(wrapped)
        ours = self._follows(kind.__module__) or kind.__module__.startswith("igsslab.")
        if isinstance(own, dict) and (ours or dataclasses.is_dataclass(value)):
            return self._instance(value, name)
        with contextlib.suppress(Exception):  # what cannot be copied, like a lock, has no content
            recipe = value.__reduce_ex__(4)
            if isinstance(recipe, str):
                return recipe
            pieces = (list(piece) if isinstance(piece, Iterator) else piece for piece in recipe)
            kept = (_lasting(p, value) if isinstance(p, dict) else p for p in pieces)
            return digest(*map(self.text, kept))
        return self._class(kind)

    @staticmethod
    def _listed(items: list[str], brackets: str = "()") -> str:
        text = brackets[0] + ", ".join(items) + brackets[1]
        return text if len(text) <= 60 and "#" not in text else digest(text)

    def _entries(self, entries: Mapping[Any, Any], name: str) -> str:
        """Each gets a part, so that a counter among settings does not excuse them all."""
        items = list(entries.items())
        if name and len(items) <= MOST_ENTRIES and all(type(key) in _SHOWN for key, _ in items):
            for key, item in items:
                self.part(f"{name}[{key!r}]", item)
            return self._listed([repr(key) for key, _ in items], "{}")
        return self._listed([f"{self.text(key)}: {self.text(item)}" for key, item in items], "{}")

    def _instance(self, value: Any, name: str) -> str:
        kind = self._class(type(value))
        attributes = identifying_attributes(value, _lasting(vars(value), value))
        if not name:
            return digest(kind, self.text(attributes))
        for attribute, item in attributes.items():
            self.part(f"{name}.{attribute}", item)
        return kind

    def _class(self, kind: type) -> str:
        if compiled := vars(kind).get("class_type"):  # by Numba's jitclass
            members = compiled.jit_methods, compiled.jit_props, compiled.jit_static_methods
            return digest(str(compiled.struct), self.text(members))
        if self._follows(kind.__module__) and self._seen.get(id(kind), (0, 0))[1] != kind.__name__:
            self._seen[id(kind)] = kind, kind.__name__
            self.part(f"the bases of {kind.__name__}", kind.__bases__)
            for name, member in list(vars(kind).items()):
                if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")):
                    self.part(f"{kind.__name__}.{name}", member)
        return versioned_name(kind)

    def _function(self, function: FunctionType) -> str:
        name, code = function.__qualname__.replace("<locals>.", ""), function.__code__
        self._seen[id(function)] = function, name
        used: dict[str, Any] = {}
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not assigned yet
                used[variable] = cell.cell_contents
        if not self._follows(function.__globals__.get("__name__")):
            return self._listed([name, self.text(used)]) if used else name
        steps = list(steps_of(code))
        spelled = [f"{operation} {self.text(argument)}" for operation, argument in steps]
        self.parts[self._reserve(f"the code of {name}")] = digest(*spelled)
        for operation, argument in steps:
            if operation in ("LOAD_GLOBAL", "LOAD_NAME") and argument in function.__globals__:
                used[argument] = function.__globals__[argument]
        sources = imported_sources(steps, function.__globals__.get("__package__"))
        used |= {f"import {module}": source for module, source in sources.items()}
        used |= {f"the attribute {key}": item for key, item in vars(function).items()}
        defaults = reversed(function.__defaults__ or ())
        used |= zip(reversed(code.co_varnames[: code.co_argcount]), defaults, strict=False)
        used |= function.__kwdefaults__ or {}
        mentioned = [
            step.argument for step in steps if step.operation.endswith(("_ATTR", "_METHOD"))
        ]
        for variable, value in self._with_members(used, mentioned).items():
            self.part(f"{variable} in {name}", value)
        return name

    def _with_members(self, used: Mapping[str, Any], mentioned: list[str]) -> dict[str, Any]:
        """Add what the code takes from the user's modules, as in `helpers.rate`."""
        found, modules = list(used.items()), set()
        for variable, value in found:
            if isinstance(value, ModuleType) and value not in modules:
                modules.add(value)
                members = vars(value) if self._follows(value.__name__) else {}
                found += [(f"{variable}.{n}", members[n]) for n in mentioned if n in members]
        return dict(found)
