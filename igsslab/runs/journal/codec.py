"""Values as bytes, with nothing in them that is executed. See docs/reference/run_format.md."""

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
_ARRAY_KINDS = "biufcmM"  # NumPy's codes for booleans, numbers, durations and dates


class Types(Protocol):
    """Further types to store, each as a tag and as parts that can be stored already."""

    def take_apart(self, value: Any) -> tuple[str, Any] | None:
        """Return a value's tag and its parts, or None if it is of none of these types."""

    def put_together(self, tag: str, parts: Any) -> Any:
        """Return the value with this tag and these parts, or NotImplemented for another tag."""


def brief(value: Any, most: int = 60) -> str:
    """Describe a value in at most `most` characters, in the same way in every process."""
    name = getattr(value, "__qualname__", None)
    text = name if isinstance(name, str) else re.sub(r" at 0x\w+", "", repr(value))
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[: most - 3]}..."


class Packer:
    """Packs one value. What it cannot store becomes a description, and is listed in `lost`."""

    def __init__(self, types: Types | None = None) -> None:
        self.lost: list[str] = []
        self._types = _all_types(types)
        self._arrays = bytearray()

    def pack(self, value: Any) -> bytes:
        """Return JSON text, a zero byte, and then the bytes of any arrays."""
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
                tag, parts = tagged
                return {tag: self._tree(parts)}
        self.lost.append(kind.__name__)
        return brief(value, 200)


def pack(value: Any, types: Types | None = None) -> bytes:
    """Return a value as bytes. Any part that cannot be stored becomes a description."""
    return Packer(types).pack(value)


def unpack(packed: bytes, types: Types | None = None) -> Any:
    """Return the value that `pack` made these bytes from."""
    text, _, arrays = packed.partition(b"\0")

    def untag(tagged: dict[str, Any]) -> Any:
        ((tag, parts),) = tagged.items()
        if tag == "tuple":
            return tuple(parts)
        if tag == "dict":
            return dict(parts)
        if tag == "array":
            kind, shape, start = parts
            return np.frombuffer(arrays, kind, math.prod(shape), start).reshape(shape).copy()
        if tag == "objects":
            items, shape = parts
            return np.fromiter(items, object, len(items)).reshape(shape)
        for each in _all_types(types):
            if (value := each.put_together(tag, parts)) is not NotImplemented:
                return value
        raise ValueError(f"it holds a value of the unknown type {tag!r}")

    return json.loads(text, object_hook=untag)


def _all_types(extra: Types | None) -> Sequence[Types]:
    return (pandas_types, extra) if extra else (pandas_types,)
