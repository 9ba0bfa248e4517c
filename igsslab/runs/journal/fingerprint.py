"""Describe a model or its data, so that a later change to either can be noticed and named.

A fingerprint is a set of named parts, such as "RATE in decay" = "0.5". It covers the user's own
functions and classes, and every value that they use. A library's functions count by name only.
Comments, line numbers and file names play no part, so a cell that is run again in a new process
has the same fingerprint.

Journals store these names and texts. Changing how one is written makes stored runs look edited.
"""

from __future__ import annotations

import contextlib
import dataclasses
import enum
import hashlib
import random
import sys
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from igsslab.runs.journal import built_in, bytecode
from igsslab.runs.journal.codec import brief, pack
from igsslab.runs.journal.source import plain_source
from igsslab.runs.origins import is_users_module

# These three are rules of thumb, which stored fingerprints now depend on.
MAX_DEPTH = 40  # values that are nested deeper count by their type only
MAX_NAMED_ENTRIES = 200  # a larger dict is one part, not a part for each entry
MAX_SHOWN = 60  # characters; a longer text is replaced by its hash

_PLAIN_TYPES = (bool, int, float, complex, str, bytes, type(None), type(...))
_RANDOM_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


class Caveat(enum.Flag):
    """Why the text of a part may differ although the user changed nothing."""

    NONE = 0
    PYTHON_VERSION = enum.auto()  # it is bytecode, or describes the insides of a library's object
    UNNAMED_INFLUENZA = enum.auto()  # igsslab 0.1.0 hashed that model's private attributes into it


@dataclasses.dataclass
class Fingerprint:
    """The parts of a run's inputs, by name.

    Attributes:
        parts: A short value as Python prints it, or else a hash after a #. For the code of a
            function, this is a hash of its bytecode.
        sources: For each part that is the code of a function whose source was found, a hash of it.
        caveats: For each part, what else can make it differ.
    """

    parts: dict[str, str] = dataclasses.field(default_factory=dict)
    sources: dict[str, str] = dataclasses.field(default_factory=dict)
    caveats: dict[str, Caveat] = dataclasses.field(default_factory=dict)


def fingerprint(inputs: Mapping[str, Any]) -> Fingerprint:
    """Return the fingerprint of named values. The name of each part starts with its value's."""
    whole = Fingerprint()
    for name, value in inputs.items():
        if has_label(value):
            value = f"fingerprint {value.fingerprint}"
        describer = _Describer(value)
        describer.add_part(name, value)
        found = describer.found
        for part, text in found.parts.items():
            full_name = part if part.startswith(name) else f"{name}: {part}"
            whole.parts[full_name] = text
            whole.caveats[full_name] = found.caveats[part]
            if part in found.sources:
                whole.sources[full_name] = found.sources[part]
    return whole


def has_label(model: Any) -> bool:
    """Return whether the user set `model.fingerprint`, which then is all that counts."""
    return isinstance(getattr(model, "fingerprint", None), str)


class _Described(NamedTuple):
    value: Any  # held so that no other object can take its id
    text: str
    caveat: Caveat = Caveat.NONE


class _Describer:
    """Turns a value into text, and gives the functions and variables that it uses their parts."""

    def __init__(self, root: Any) -> None:
        self.found = Fingerprint()
        self._described: dict[int, _Described] = {}  # by id
        self._depth = 0
        self._caveat = Caveat.NONE  # of the text that is being written
        self._own_package = _package_of(root)

    def add_part(self, name: str, value: Any) -> None:
        """Give a value a part of its own, so that a difference in it can be named."""
        name = self._unused_name(name)
        self.found.parts[name], self.found.caveats[name] = self._text_and_caveat(value, name)

    def _unused_name(self, name: str) -> str:
        name = name.replace("<locals>.", "")
        while name in self.found.parts:
            name += "'"
        self.found.parts[name] = ""
        return name

    def _is_followed(self, module: str | None) -> bool:
        return is_users_module(module) or str(module).partition(".")[0] == self._own_package

    def _text(self, value: Any, name: str = "") -> str:
        """Describe a value inside another. With a `name`, its contents get parts of their own."""
        text, caveat = self._text_and_caveat(value, name)
        self._caveat |= caveat
        return text

    def _text_and_caveat(self, value: Any, name: str = "") -> tuple[str, Caveat]:
        if isinstance(value, np.generic) and isinstance(value.item(), _PLAIN_TYPES):
            value = value.item()
        if type(value) in _PLAIN_TYPES:
            text = repr(value)
            return (text if len(text) <= MAX_SHOWN else _hash(text)), Caveat.NONE
        if id(value) not in self._described:
            self._remember(value, type(value).__name__)  # for a value that contains itself
            if self._depth < MAX_DEPTH:
                outer_caveat = self._caveat
                self._caveat = Caveat.NONE
                self._depth += 1
                text = self._describe(value, name)
                self._remember(value, text, self._caveat)
                self._depth -= 1
                self._caveat = outer_caveat
        described = self._described[id(value)]
        return described.text, described.caveat

    def _remember(self, value: Any, text: str, caveat: Caveat = Caveat.NONE) -> None:
        self._described[id(value)] = _Described(value, text, caveat)

    def _describe(self, value: Any, name: str) -> str:
        match value:
            case FunctionType():
                return self._function(value)
            case type():
                return self._class(value)
            case ModuleType():
                return value.__name__
            case MethodType():
                return _listed([self._text(value.__func__), self._text(value.__self__, name)])
            case property():
                return self._text(value.fget)
            case cached_property():
                return self._text(value.func)
            case staticmethod() | classmethod():
                return self._text(value.__func__)
            case partial():
                arguments = dict(enumerate(value.args)) | value.keywords
                return _listed([self._text(value.func), self._entries(arguments, name)])
            case _ if type(value).__module__.startswith("scipy.sparse") and hasattr(value, "tocoo"):
                cells = value.tocoo(copy=True)
                cells.sum_duplicates()
                return _hash(self._text((cells.shape, cells.coords, cells.data)))
            case np.ndarray() if not value.dtype.hasobject:
                return _hash_array(value)
            case pd.DataFrame() | pd.Series() | pd.Index():
                return _hash(pack(value))
            case dict() | list() | tuple():
                return self._container(value, name)
            case set() | frozenset():
                return _listed(sorted(map(self._text, sorted(value, key=brief))), "{}")
            case _ if isinstance(value, _RANDOM_GENERATORS):  # their state changes with each draw
                return type(value).__name__
        return self._object(value, name)

    def _container(self, value: Any, name: str) -> str:
        self._text(type(value))  # a subclass may have methods, which get their parts here
        if factory := getattr(value, "default_factory", None):
            self.add_part(f"{name}.default_factory", factory)
        if isinstance(value, dict):
            return self._entries(value, name)
        return _listed([self._text(item) for item in value])

    def _entries(self, entries: Mapping[Any, Any], name: str) -> str:
        """Give each entry a part, so that excusing a counter does not excuse its neighbours."""
        items = list(entries.items())
        has_plain_keys = all(type(key) in _PLAIN_TYPES for key, _ in items)
        if name and has_plain_keys and len(items) <= MAX_NAMED_ENTRIES:
            for key, item in items:
                self.add_part(f"{name}[{key!r}]", item)
            return _listed([repr(key) for key, _ in items], "{}")
        return _listed([f"{self._text(key)}: {self._text(item)}" for key, item in items], "{}")

    def _object(self, value: Any, name: str) -> str:
        attributes = getattr(value, "__dict__", None)
        if not isinstance(attributes, dict):
            return self._library_object(value)
        is_users = self._is_followed(type(value).__module__)
        wrapped = attributes.get("py_func") or attributes.get("__wrapped__")
        if wrapped and not is_users:  # a function that Numba compiles, or that has a cache
            return self._text(wrapped)
        if not (is_users or built_in.is_built_in(type(value)) or dataclasses.is_dataclass(value)):
            return self._library_object(value)

        class_name = self._class(type(value))
        attributes = built_in.identifying_attributes(value, _without_caches(attributes, value))
        if not name:
            if built_in.is_influenza(value):
                self._caveat |= Caveat.UNNAMED_INFLUENZA
            return _hash(class_name, self._text(attributes))
        for attribute, item in attributes.items():
            self.add_part(f"{name}.{attribute}", item)
        return class_name

    def _library_object(self, value: Any) -> str:
        """Describe an object by what `pickle` would store of it."""
        self._caveat |= Caveat.PYTHON_VERSION
        with contextlib.suppress(Exception):  # what cannot be pickled, like a lock, has no content
            recipe = value.__reduce_ex__(4)
            if isinstance(recipe, str):
                return recipe
            texts = []
            for piece in recipe:
                if isinstance(piece, Iterator):
                    piece = list(piece)
                elif isinstance(piece, dict):
                    piece = _without_caches(piece, value)
                texts.append(self._text(piece))
            return _hash(*texts)
        return self._class(type(value))

    def _class(self, kind: type) -> str:
        if jitclass := vars(kind).get("class_type"):  # compiled by Numba
            methods = jitclass.jit_methods, jitclass.jit_props, jitclass.jit_static_methods
            return _hash(str(jitclass.struct), self._text(methods))
        earlier = self._described.get(id(kind))
        has_parts_already = earlier is not None and earlier.text == kind.__name__
        if self._is_followed(kind.__module__) and not has_parts_already:
            self._remember(kind, kind.__name__)
            self.add_part(f"the bases of {kind.__name__}", kind.__bases__)
            for name, attribute in list(vars(kind).items()):
                if isinstance(attribute, FunctionType) or not name.startswith(("__", "_abc_")):
                    self.add_part(f"{kind.__name__}.{name}", attribute)
        return built_in.versioned_name(kind)

    def _function(self, function: FunctionType) -> str:
        name = function.__qualname__.replace("<locals>.", "")
        self._remember(function, name)  # for a function that calls itself
        closure = _closure(function)
        if not self._is_followed(function.__globals__.get("__name__")):
            if not closure:
                return name
            self._caveat |= Caveat.PYTHON_VERSION
            return _listed([name, self._text(closure)])

        instructions = list(bytecode.instructions_of(function.__code__))
        self._add_code(f"the code of {name}", function, instructions)
        used = closure | _values_used(function, instructions)
        used |= self._taken_from_modules(used, bytecode.attribute_names(instructions))
        for variable, value in used.items():
            self.add_part(f"{variable} in {name}", value)
        return name

    def _add_code(
        self, name: str, function: FunctionType, instructions: list[bytecode.Instruction]
    ) -> None:
        """Record the source, and also the bytecode, for when either side lacks the source."""
        lines = [f"{step} {self._text_and_caveat(operand)[0]}" for step, operand in instructions]
        name = self._unused_name(name)
        self.found.parts[name] = _hash(*lines)
        self.found.caveats[name] = Caveat.PYTHON_VERSION
        if source := plain_source(function.__code__):
            self.found.sources[name] = _hash(source)

    def _taken_from_modules(self, used: Mapping[str, Any], attributes: list[str]) -> dict[str, Any]:
        """Return what a function takes from the user's modules, such as `helpers.rate`."""
        found = list(used.items())
        modules = set()
        for variable, value in found:  # the list grows, since a module may hold another
            if not isinstance(value, ModuleType) or value in modules:
                continue
            modules.add(value)
            if self._is_followed(value.__name__):
                contents = vars(value)
                taken = [name for name in attributes if name in contents]
                found += [(f"{variable}.{name}", contents[name]) for name in taken]
        return dict(found[len(used) :])


def _package_of(model: Any) -> str:
    """Return the model's own package, which is followed even if it is installed."""
    while isinstance(model, partial):
        model = model.func
    package = str(getattr(model, "__module__", "")).partition(".")[0]
    return "" if package in ("igsslab", *sys.stdlib_module_names) else package


def _closure(function: FunctionType) -> dict[str, Any]:
    found = {}
    cells = function.__closure__ or ()
    for variable, cell in zip(function.__code__.co_freevars, cells, strict=True):
        with contextlib.suppress(ValueError):  # not assigned yet
            found[variable] = cell.cell_contents
    return found


def _values_used(
    function: FunctionType, instructions: list[bytecode.Instruction]
) -> dict[str, Any]:
    """Return a function's globals, the files that it imports, its attributes and its defaults."""
    scope = function.__globals__
    used = {name: scope[name] for name in bytecode.global_names(instructions) if name in scope}
    for module, text in bytecode.imported_files(instructions, scope.get("__package__")).items():
        used[f"import {module}"] = text
    for name, value in vars(function).items():
        used[f"the attribute {name}"] = value
    arguments = function.__code__.co_varnames[: function.__code__.co_argcount]
    defaults = function.__defaults__ or ()  # these belong to the last arguments
    used.update(zip(reversed(arguments), reversed(defaults), strict=False))
    return used | (function.__kwdefaults__ or {})


def _without_caches(attributes: Mapping[str, Any], owner: Any) -> dict[str, Any]:
    """Leave out the attributes that their owner works out from the others when they are read."""
    return {
        name: item
        for name, item in attributes.items()
        if not isinstance(getattr(type(owner), str(name), None), cached_property)
        and not str(name).endswith("_cache__")  # as NetworkX names its own
    }


def _listed(items: list[str], brackets: str = "()") -> str:
    text = brackets[0] + ", ".join(items) + brackets[1]
    return text if len(text) <= MAX_SHOWN and "#" not in text else _hash(text)


def _hash_array(array: np.ndarray) -> str:
    # Records are hashed field by field, since the padding between fields holds arbitrary bytes.
    columns = [array[field] for field in array.dtype.names or ()] or [array]
    return _hash(str((array.dtype, array.shape)), *(column.tobytes() for column in columns))


def _hash(*pieces: str | bytes) -> str:
    hasher = hashlib.sha256()
    for piece in pieces:
        hasher.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        hasher.update(b"\0")
    return f"#{hasher.hexdigest()[:24]}"
