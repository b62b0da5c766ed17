"""A disk cache of compiled kernels, with a file for each compiled form, named by all that went into it.

numba's own cache looks only at the kernel's file, raises when nothing is writable, and shares one index
between racing processes.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import stat
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from llvmlite import ir
from numba import types
from numba.core import caching, compiler, serialize

from calib.runtime.files import replacing
from calib.runtime.notices import log
from calib.simd.levels import own_level

_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}  # their versions stand for their code
_COMPILER_SETTINGS = "OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT"

INSTALLED_CACHE = Path(__file__).parent / "compiled" / "kernels"
"""`searcher compile` fills this for all users of the installation. A search reads it, and never writes there."""


def cache_directory() -> Path | None:
    """None for a user who has no home."""
    try:
        directory = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("searcher")
    except (RuntimeError, KeyError, OSError):
        return None
    return None if directory.startswith("~") else Path(directory, "kernels")


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _described(constant: Any) -> str:
    """A function's code as it was imported, or one of its constants. The file on disk may have changed since."""
    if isinstance(constant, CodeType):
        variables = constant.co_argcount, constant.co_varnames, constant.co_freevars, constant.co_names
        return repr((constant.co_code, variables, [_described(each) for each in constant.co_consts]))
    if isinstance(constant, frozenset):  # whose order differs from run to run
        return repr(sorted(map(repr, constant)))
    return repr(constant)


def _is_ours(value: Any) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.partition(".")[0] not in _LIBRARIES


def _ingredients(value: Any, names: list[str], seen: set[int]) -> Iterator[str]:
    """Describes a value that is compiled in. For a function that is its code, and all that it refers to in turn.

    `names` are those that the referring function uses, among which are the attributes that it takes from a module.
    """
    if type(value).__module__.startswith("numba"):
        value = getattr(value, "__wrapped__", value)
    if isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, int | float | str | bytes | np.dtype | ir.Type | None):
        yield repr(value)
    elif isinstance(value, tuple):
        yield repr(getattr(value, "_fields", len(value)))
        for part in value:
            yield from _ingredients(part, names, seen)
    elif isinstance(value, types.BaseTuple):  # the type of an argument
        yield from _ingredients((getattr(value, "instance_class", None), *value.types), names, seen)
    elif isinstance(value, ModuleType) and _is_ours(value):
        for name in filter(vars(value).__contains__, names):
            yield from _ingredients(vars(value)[name], [other for other in names if other != name], seen)
    elif isinstance(value, type | FunctionType):
        # Compiled code is loaded under its module's name.
        yield f"{value.__module__}.{value.__qualname__}"
        if _is_ours(value) and id(value) not in seen:
            seen.add(id(value))
            yield from _parts(value, seen)
    else:
        yield getattr(value, "__name__", "")


def _parts(value: type | FunctionType, seen: set[int]) -> Iterator[str]:
    """Describes what a class or a function of our own is made of."""
    if isinstance(value, type):
        yield from _ingredients((getattr(value, "_fields", None), vars(value).get("__init__")), [], seen)
        return
    yield _described(value.__code__)
    names = list(_names(value.__code__))
    used = [value.__globals__[name] for name in names if name in value.__globals__]
    enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
    yield from _ingredients((*used, *enclosed, value.__defaults__), names, seen)


@functools.cache
def _announce_compiling() -> None:
    directory = cache_directory()
    if directory:
        log.info("compiling kernels that this kind of work needs for the first time; they are kept in %s", directory)
    else:
        log.info("compiling kernels for this CPU; set NUMBA_CACHE_DIR to keep them, as there is no home directory")


def _trusted_content(path: Path) -> bytes:
    """Empty unless only this user, root or the installation's owner can have written the file, as it is code."""
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            is_trusted = status.st_uid in (0, os.geteuid(), os.stat(__file__).st_uid) and not status.st_mode & 0o022
            return file.read() if is_trusted else b""
    except OSError:
        return b""


class DiskCache(caching.NullCache):
    """For one kernel. `policy` has the compiler's options, and the decorators that apply them."""

    def __init__(self, function: Callable[..., Any], policy: tuple[Any, ...]) -> None:
        self._function, self._policy = function, policy

    def _name(self, signature: Any, target: tuple[str, str, str]) -> str:
        """`target` has LLVM's names for the system, the CPU and its features."""
        key = [
            *_ingredients((self._function, tuple(signature), self._policy), [], set()),
            _described(DiskCache.save_overload.__code__),  # the layout of the file
            [repr(getattr(numba.config, name)) for name in _COMPILER_SETTINGS],
            (sys.version, numba.__version__, llvmlite.__version__, target, signature),
        ]
        return f"{self._function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"

    def _path(self, signature: Any, codegen: Any) -> Path:
        directory = cache_directory()
        if directory is None:
            raise FileNotFoundError
        return directory / self._name(signature, codegen.magic_tuple())

    def _names(self, signature: Any, codegen: Any) -> Iterator[str]:
        """Code for this very CPU comes first, and then that for all CPUs of its level."""
        system, cpu, features = codegen.magic_tuple()
        yield self._name(signature, (system, cpu, features))
        if level := own_level():
            yield self._name(signature, (system, level.cpu, level.feature_text))

    def saved(self, signature: Any, codegen: Any) -> bytes | None:
        """The compiled form, if a sound file has it."""
        for name in self._names(signature, codegen):
            for directory in filter(None, (cache_directory(), INSTALLED_CACHE)):
                content = _trusted_content(directory / name)
                # Damaged machine code would crash, not raise.
                if content[:32] == hashlib.sha256(content[32:]).digest():
                    return content[32:]
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if content := self.saved(signature, context.codegen()):
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))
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
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~0o022)
