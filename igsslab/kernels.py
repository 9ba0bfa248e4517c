"""What every Numba kernel shares: compiling, caching, random numbers and use of the cores.

Mark a function that Python calls with `@kernel`, and the functions that it calls with `@helper`.
Both use a few of Numba's internals for speed, and work without them if they are missing.

Random numbers come from a counter-based generator: `uniform(stream, index)` depends only on its two
arguments. So a draw is the same in any thread, and whatever else has been drawn.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import math
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.extending import is_jitted

from igsslab.cores import core_count

try:
    from numba.core.caching import FunctionCache
except ImportError:
    FunctionCache = object
try:
    from numba.core.cpu import CPUTargetOptions
except ImportError:
    CPUTargetOptions = object
try:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
except ImportError:
    JITCodeLibrary = Compiler = object

Function = TypeVar("Function", bound=Callable[..., Any])

# These only save time: no reference counting, no wrappers for calls from Python or C, and inlining.
_HELPER_OPTIONS = {
    "_nrt": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "forceinline": True,
}
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD  # the float64 nearest to sqrt(1/2), read as an integer
_MANTISSA_BITS = 52

# Rules of thumb. Several slices a thread even out slow slices, and short slices let an interrupt
# cancel the rest.
_SLICES_PER_THREAD = 4
_ITEMS_PER_SLICE = 256


def _source_files(module: ModuleType, found: set[str]) -> set[str]:
    """Add to `found` the module's file, and the files that its kernels may draw on. Return it.

    It follows compiled functions, and the modules, functions and classes of igsslab. A number that
    is imported by name cannot be traced to its file.
    """
    file = getattr(module, "__file__", None)
    if file and file not in found:
        found.add(file)
        for value in list(vars(module).values()):
            origin = inspect.getmodule(value)
            if origin and (origin.__name__.startswith("igsslab.") or is_jitted(value)):
                _source_files(origin, found)
    return found


def _warn_of_no_cache(error: Exception) -> None:
    warnings.warn(
        f"igsslab cannot use Numba's cache of compiled code ({error!r}). Results are the same, but "
        "each process compiles its models anew. Check the disk, or try another version of Numba.",
        RuntimeWarning,
        stacklevel=1,  # one location for all kernels, so that Python shows the warning once
    )


class _CalleeAwareCache(FunctionCache):
    """Numba's disk cache, keyed also on the source of the functions that a kernel calls.

    Numba watches only a kernel's own file, so after an edit of a helper in another file it would
    load stale code. If this cache fails, the kernel is compiled as if there were none.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not hasattr(FunctionCache, "_index_key"):  # our key would be silently ignored
            raise AttributeError("Numba has no FunctionCache._index_key")
        super().__init__(function)
        self._kernel_module = sys.modules[function.__module__]

    def _index_key(self, *args: Any, **kwargs: Any) -> tuple[Any, str]:
        files = sorted(_source_files(self._kernel_module, set()))
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()
        return super()._index_key(*args, **kwargs), digest

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        """Return the cached code, or None to have Numba compile it."""
        with contextlib.suppress(Exception):
            return super().load_overload(*args, **kwargs)
        try:
            self.flush()  # the cache may be damaged, or refer to a class that has been renamed
            return super().load_overload(*args, **kwargs)
        except Exception as error:
            _warn_of_no_cache(error)
            return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        """Save newly compiled code, if that is possible."""
        try:
            super().save_overload(*args, **kwargs)
        except Exception as error:
            _warn_of_no_cache(error)


class _HelperLibrary(JITCodeLibrary):
    """A helper's LLVM code, which is only ever copied into its callers.

    Numba would optimize each helper and turn it into machine code, and then do both again in every
    caller. Doing them once, in the kernel, gives code as fast in two thirds of the time.
    """

    _final_module: llvm.ModuleRef

    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        """Have machine code made only of the variables through which a helper reaches Python."""
        code = self._final_module
        variables = list(code.global_variables)
        # Helpers that call each other in a circle do so by address, so they need machine code.
        if not any("unresolved" in each.name for each in variables):
            shared = [str(each) for each in variables if "NumbaEnv" in each.name]
            self._final_module = llvm.parse_assembly("\n".join(shared))
        super()._finalize_final_module()
        self._final_module = code


class _HelperCompiler(Compiler):
    """Numba's compiler, writing into a `_HelperLibrary`."""

    def define_pipelines(self) -> Any:
        """Return Numba's usual steps."""
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), "helper")
        return super().define_pipelines()


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, so that it scales in threads.

    Args:
        function: Code that Numba can compile. Division by zero gives inf or NaN, as in NumPy.

    Returns:
        The function, compiled on its first call. The code is cached on disk, unless the function
        has no source file, as in a notebook: there an edited helper could not be noticed.
    """
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    if getattr(inspect.getmodule(function), "__file__", None):
        try:
            with contextlib.suppress(RuntimeError):  # Numba found no folder that it can write to
                compiled._cache = _CalleeAwareCache(function)
        except Exception as error:
            _warn_of_no_cache(error)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Compile a part of a kernel, to be inlined there. Do not call it from Python.

    Args:
        function: Code that Numba can compile, and that allocates no arrays. That spares it
            reference counting.

    Returns:
        The function, for kernels and other helpers to call.
    """
    options: dict[str, Any] = {
        name: on for name, on in _HELPER_OPTIONS.items() if hasattr(CPUTargetOptions, name)
    }
    if "no_cpython_wrapper" in options and hasattr(JITCodeLibrary, "_finalize_final_module"):
        options["pipeline_class"] = _HelperCompiler
    return cast(Function, numba.njit(error_model="numpy", **options)(function))


@helper
def substream(stream: np.uint64, index: int) -> np.uint64:
    """Return 64 random bits, which can serve as a stream of their own.

    They are output number `index` of SplitMix64 (Steele, Lea and Flood, 2014) seeded with `stream`.
    """
    bits = stream + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@helper
def uniform(stream: np.uint64, index: int) -> float:
    """Draw a uniform random number, inside a kernel.

    Args:
        stream: A seed, as `np.uint64`.
        index: The number of the draw. The same stream and index always give the same value.

    Returns:
        A float from 0 up to, but not including, 1.
    """
    top_53_bits = substream(stream, index) >> np.uint64(11)
    return np.int64(top_53_bits) * 2.0**-53


@helper
def fill_exponential(stream: np.uint64, start: int, draws: np.ndarray) -> None:
    """Set `draws[n]` to -log(1 - uniform(stream, start + n)), with an error of about 1e-12.

    The logarithm is written out as a series, because a call of `math.log` would keep the compiler
    from vectorising the loop.
    """
    for index in range(len(draws)):
        bits = np.float64(1 - uniform(stream, start + index)).view(np.int64)
        # Write the number as mantissa x 2^power, with the mantissa between sqrt(1/2) and sqrt(2).
        power = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
        # log(mantissa) = 2z (1 + z^2 / 3 + z^4 / 5 + ...)
        z = (mantissa - 1) / (mantissa + 1)
        z2 = z * z
        tail = 1 / 7 + z2 * (1 / 9 + z2 * (1 / 11 + z2 * (1 / 13)))
        series = 1 + z2 * (1 / 3 + z2 * (1 / 5 + z2 * tail))
        draws[index] = -power * math.log(2) - 2 * z * series


def fill_in_threads(fill: Callable[[int, int], None], count: int, workers: int | None) -> None:
    """Call `fill(start, stop)` on slices that cover `range(count)`, in `workers` threads.

    These are plain threads, because a process that is forked after Numba's `prange` has run dies.
    """
    threads = min(core_count(workers), count)
    if threads <= 1:
        fill(0, count)
        return
    slices = min(count, max(_SLICES_PER_THREAD * threads, count // _ITEMS_PER_SLICE))
    edges = [count * part // slices for part in range(slices + 1)]
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, edges, edges[1:]))
