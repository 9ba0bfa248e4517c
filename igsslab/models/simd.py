"""Arithmetic on several numbers at once (SIMD), for use inside kernels.

Numba vectorises only long loops, and the station's floor holds about ten agents at a time. So such
kernels work on short vectors: they `load` `VECTOR_SIZE` neighbouring numbers from a row of a table,
calculate with them, and `store` the result. A vector supports `+ - * /` and `<= >= > ==`, with
another vector or with a number. A comparison gives 1 or 0 for each element.

There are two implementations, and this module picks one when it is imported:

- `simd_llvm` has vectors of eight numbers. It is fast, but relies on Numba's internals.
- `simd_plain` has "vectors" of one number, in ordinary Numba. Read it to see what each function
  does. It is used if `simd_llvm` fails to load or to pass its self-test, or if the environment
  variable `IGSSLAB_NO_SIMD` is 1.

A kernel must therefore work for any `VECTOR_SIZE`, and pad the rows of its tables to a multiple.
"""

from __future__ import annotations

import importlib
import os
import warnings
from types import ModuleType
from typing import Any, TypeAlias

Vector: TypeAlias = Any


def _choose_implementation() -> ModuleType:
    if os.environ.get("IGSSLAB_NO_SIMD", "0") in ("", "0"):
        try:
            fast = importlib.import_module("igsslab.models.simd_llvm")
            fast.self_test()
            return fast
        except Exception as error:  # a change in Numba's internals can raise anything
            warnings.warn(
                f"igsslab's vector instructions do not work with this version of Numba ({error!r})."
                " Slower plain code is used instead. Set IGSSLAB_NO_SIMD=1 to hide this warning.",
                RuntimeWarning,
                stacklevel=2,
            )
    return importlib.import_module("igsslab.models.simd_plain")


# Only the chosen module is bound to a name here. The kernels' cache is keyed on the modules that a
# kernel refers to, so code compiled with one implementation is never loaded for the other.
implementation = _choose_implementation()

VECTOR_SIZE: int = implementation.VECTOR_SIZE
broadcast = implementation.broadcast
load = implementation.load
store = implementation.store
store_whole = implementation.store_whole
where = implementation.where
total = implementation.total
sqrt = implementation.sqrt
floor = implementation.floor
absolute = implementation.absolute
nonzero_bits = implementation.nonzero_bits
matches = implementation.matches
within = implementation.within
lowest_bit = implementation.lowest_bit
prefetch = implementation.prefetch
keep_loops_rolled = implementation.keep_loops_rolled
