"""Compiler policy for every kernel, and a disk cache that notices changed callees.

numba's own cache looks only at the kernel's file, raises when nothing is writable, and shares one index
between racing processes. This one keeps a file per compiled form, named by all that went into it.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize

from calib.runtime.files import replacing
from calib.runtime.notices import log

CHECKED = bool(numba.config.BOUNDSCHECK)


def kernel(function: Callable[..., Any], *, nogil: bool = True) -> Any:
    """Compiles a function that Python calls. It releases the GIL, and allocates nothing: callers pass the arrays.

    Without allocation there is no reference counting, and loading from the cache skips most of numba's start-up.
    """
    dispatcher = numba.njit(nogil=nogil, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)(function)
    dispatcher._cache = _DiskCache(function)
    return dispatcher


def brief_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that keeps the GIL, since it usually ends sooner than another thread could take it over."""
    return kernel(function, nogil=False)


def inlined(function: Callable[..., Any]) -> Any:
    """Compiles a function that only kernels call. It may take and return vectors."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(forceinline=True, error_model="numpy", **options)(function)


def cache_directory() -> Path:
    return Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("searcher")) / "kernels"


def _sources(module: str, found: set[str]) -> set[str]:
    """A module, and every module whose compiled functions it imports, directly or not."""
    found.add(module)
    for value in list(vars(sys.modules[module]).values()):
        function = getattr(value, "__wrapped__", None) if type(value).__module__.startswith("numba") else None
        if function is not None and function.__module__ not in found:
            _sources(function.__module__, found)
    return found


@functools.cache
def _source_digest(module: str) -> str:
    files = (inspect.getfile(sys.modules[name]) for name in sorted(_sources(module, {__name__})))
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


@functools.cache
def _announce_compiling() -> None:
    log.info("compiling kernels for this CPU; later runs load them from %s", cache_directory())


class _DiskCache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        function = self._function
        # Constants are compiled in, and may come from a module that has no kernels.
        values = (function.__globals__.get(name) for name in function.__code__.co_names)
        constants = [value for value in values if isinstance(value, int | float)]
        versions = sys.version, numba.__version__, codegen.magic_tuple(), CHECKED
        key = repr((_source_digest(function.__module__), constants, signature, versions))
        return cache_directory() / f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            content = self._path(signature, context.codegen()).read_bytes()
        except OSError:
            content = b""
        # Damaged machine code would crash, not raise.
        if content[:32] == hashlib.sha256(content[32:]).digest():
            return compiler.CompileResult._rebuild(context, *pickle.loads(content[32:]))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        content = serialize.dumps(result._reduce())
        with contextlib.suppress(OSError):
            path = self._path(signature, result.codegen)
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as stream:
                stream.write(hashlib.sha256(content).digest() + content)
