"""Compiler policy for every kernel."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.types.misc import unliteral

from calib.runtime.errors import OptionError
from calib.simd.cache import DiskCache

if numba.config.DISABLE_JIT:
    raise OptionError("NUMBA_DISABLE_JIT is set, and searcher's vector kernels run only when compiled; unset it")

CHECKED = bool(numba.config.BOUNDSCHECK)
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
"""In a kernel, `int` leaves a byte unsigned, and that would turn sums with signed numbers into floats."""

_POLICY = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Callable[..., Any]) -> Any:
    """Compiles a function that Python calls. It releases the GIL, and allocates nothing: callers pass the arrays.

    Without allocation there is no reference counting, and loading from the cache skips most of numba's start-up.
    """
    dispatcher = numba.njit(nogil=True, **_POLICY)(function)
    dispatcher._cache = DiskCache(function, (*_POLICY.items(), kernel, inlined))
    return dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """Compiles a function that only kernels call. It may take and return vectors."""
    dispatcher = numba.njit(forceinline=True, no_cpython_wrapper=True, **_POLICY)(function)
    # numba would compile it again for each constant that it is called with, and LLVM folds those anyway.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: template(tuple(map(unliteral, kinds)), keywords)
    return dispatcher
