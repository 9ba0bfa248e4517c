"""Values as bytes, with nothing in them that is executed. docs/run_format.md has the layout."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from igsslab.runs.journal import pandas_types

_PLAIN = (bool, int, float, str, type(None))
_JSON = json.JSONEncoder(separators=(",", ":"), check_circular=False)
_ARRAY_KINDS = "biufcmM"


class Types(Protocol):
    """Further types, each stored as a tag and values that can be stored already."""

    def take_apart(self, value: Any) -> tuple[str, Any] | None:
        """None if the value is not one of these."""

    def put_together(self, tag: str, parts: Any) -> Any:
        """NotImplemented if the tag is not one of these."""


def brief(value: Any, most: int = 60) -> str:
    """A short description that is the same in every process."""
    name = getattr(value, "__qualname__", None)
    text = name if isinstance(name, str) else re.sub(r" at 0x\w+", "", repr(value))
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - 3]}..."


class Packer:
    """Packs one value. What it cannot store becomes a description, and is listed in `lost`."""

    def __init__(self, types: Types | None = None) -> None:
        self.lost: list[str] = []
        self._types: Sequence[Types] = (pandas_types, types) if types else (pandas_types,)
        self._arrays = bytearray()

    def pack(self, value: Any) -> bytes:
        return _JSON.encode(self._tree(value)).encode() + b"\0" + self._arrays

    def _tree(self, value: Any) -> Any:
        kind = type(value)
        if kind in _PLAIN:
            return value
        if kind is list:
            return [self._tree(item) for item in value]
        if kind is tuple:
            return {"tuple": [self._tree(item) for item in value]}
        if kind is np.ndarray and value.dtype.kind in _ARRAY_KINDS:
            start = len(self._arrays)
            self._arrays += value.tobytes()
            return {"array": [value.dtype.str, value.shape, start]}
        if kind is dict or isinstance(value, Mapping):
            return {"dict": [[self._tree(key), self._tree(item)] for key, item in value.items()]}
        if kind is np.ndarray:
            return {"objects": [self._tree(value.ravel().tolist()), value.shape]}
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return value.item()
        for types in self._types:
            if tagged := types.take_apart(value):
                return {tagged[0]: self._tree(tagged[1])}
        self.lost.append(kind.__name__)
        return brief(value, 200)


def pack(value: Any, types: Types | None = None) -> bytes:
    return Packer(types).pack(value)


def unpack(packed: bytes, types: Types | None = None) -> Any:
    text, _, arrays = packed.partition(b"\0")

    def untag(tagged: dict[str, Any]) -> Any:
        ((tag, parts),) = tagged.items()
        if tag in ("tuple", "dict"):
            return tuple(parts) if tag == "tuple" else dict(parts)
        if tag == "array":
            kind, shape, start = parts
            return np.frombuffer(arrays, kind, math.prod(shape), start).reshape(shape).copy()
        if tag == "objects":
            return np.fromiter(parts[0], object, len(parts[0])).reshape(parts[1])
        for each in (pandas_types, *filter(None, [types])):
            if (value := each.put_together(tag, parts)) is not NotImplemented:
                return value
        raise ValueError(f"it holds a value of the unknown type {tag!r}")

    return json.loads(text, object_hook=untag)
