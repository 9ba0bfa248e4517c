"""What every Numba kernel shares: compiling, caching, random numbers and use of the cores."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import math
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache

from igsslab.cores import core_count

Function = TypeVar("Function", bound=Callable[..., Any])


def _source_files(module: ModuleType, found: set[str]) -> set[str]:
    """The module's file, and those of the package's modules that it takes anything from."""
    if module.__file__ and module.__file__ not in found:
        found.add(module.__file__)
        for value in list(vars(module).values()):
            origin = value if isinstance(value, ModuleType) else inspect.getmodule(value)
            if origin and origin.__name__.startswith("igsslab."):
                _source_files(origin, found)
    return found


class _CalleeAwareCache(FunctionCache):
    """Numba watches only a kernel's own file, so an edited callee would leave it stale."""

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        files = sorted(_source_files(sys.modules[self._py_func.__module__], set()))
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()
        return (*super()._index_key(sig, codegen), digest)


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, and free of the GIL so that threads scale."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # With no writable cache folder Numba raises; compiling in each process still works.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _CalleeAwareCache(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a part of a kernel. It may not allocate, which spares it reference counting."""
    options: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(error_model="numpy", forceinline=True, **options)(function)
    return cast(Function, compiled)


@helper
def substream(stream: np.uint64, index: int) -> np.uint64:
    """The `index`-th output of SplitMix64 (Steele, Lea and Flood, 2014) seeded with `stream`.

    Draws are addressed, not consumed, so they cannot depend on threads or on other draws.
    """
    bits = stream + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(stream: np.uint64, index: int) -> float:
    """The `index`-th draw from [0, 1) of a stream."""
    return np.int64(substream(stream, index) >> np.uint64(11)) * 2.0**-53


@helper
def fill_exponential(stream: np.uint64, start: int, draws: np.ndarray) -> None:
    """Fill `draws` with -log(1 - u), to 1e-12, for the uniform draws from `start` on.

    The logarithm is written out as a series, which unlike the library's lets the loop vectorise.
    """
    for index in range(len(draws)):
        bits = np.float64(1 - uniform(stream, start + index)).view(np.int64)
        # Split it into 2^power x m, with m between the roots of 1/2 and 2.
        power = (bits - 0x3FE6A09E667F3BCD) >> 52
        m = np.int64(bits - (power << 52)).view(np.float64)
        z = (m - 1) / (m + 1)
        s = z * z
        tail = 1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13)))
        draws[index] = -power * math.log(2) - 2 * z * (1 + s * (1 / 3 + s * (1 / 5 + s * tail)))


def fill_in_threads(fill: Callable[[int, int], None], count: int, workers: int | None) -> None:
    """Call `fill(start, stop)` on slices that cover `range(count)`.

    Plain threads rather than `prange`, whose thread pool kills a process forked after it.
    """
    threads = min(core_count(workers), count)
    if threads <= 1:
        fill(0, count)
        return
    # Several slices a thread even out slow ones, and let an interrupt cancel the rest.
    slices = min(count, max(4 * threads, count // 256))
    edges = [count * part // slices for part in range(slices + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, edges, edges[1:]))
