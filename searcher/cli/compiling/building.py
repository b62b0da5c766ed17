"""Fills a folder with kernels. numba compiles for one kind of CPU in a process, so each level gets a process.

The first one runs the sample commands, and notes the kernels that they call and the types of the arguments. The others
compile just those and run nothing, so that they can serve CPUs with instructions that this one lacks.
"""

import importlib
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import searcher
from calib.runtime.errors import OptionError, SearcherError
from calib.runtime.notices import log
from calib.runtime.threads import thread_count
from calib.simd.cache import INSTALLED_CACHE, DiskCache, cache_directory
from calib.simd.levels import IS_X86, LEVELS, Level, own_level


class Form(NamedTuple):
    """A kernel, with one set of types for its arguments."""

    module: str
    name: str
    signature: Any


def loaded_kernels() -> dict[tuple[str, str], Any]:
    """All kernels of the modules that have been imported, by module and name."""
    modules = [module for name, module in sys.modules.items() if name.startswith(("calib.", "searcher."))]
    values = (value for module in modules for value in vars(module).values())
    kernels = (value for value in values if isinstance(getattr(value, "_cache", None), DiskCache))
    return {(kernel.__module__, kernel.__name__): kernel for kernel in kernels}


def build_cache(names: Sequence[str], threads: int | None) -> Path:
    """Compiles for the levels of these names, or for all. Returns the folder of the kernels."""
    others = _other_levels(names)
    folder = _destination()
    with tempfile.TemporaryDirectory() as scratch:
        forms = os.path.join(scratch, "forms")
        log.info("compiling for CPUs like this one, which takes some minutes")
        _run_together([own_level()], folder, "run", forms)
        n_at_once = thread_count(threads)
        for first in range(0, len(others), n_at_once):
            some = others[first : first + n_at_once]
            log.info("compiling for %s", " and ".join(some))
            _run_together([LEVELS[name] for name in some], folder, "compile", forms)
    return folder


def _other_levels(names: Sequence[str]) -> list[str]:
    """Those that are asked for, beside this CPU's own."""
    known = [*LEVELS] if IS_X86 else []
    for name in names:
        if name not in (*known, "own"):
            raise OptionError(f"there is no level {name!r} here; choose from {', '.join([*known, 'own'])}")
    return [name for name in known if (name in names or not names) and LEVELS[name] != own_level()]


def _destination() -> Path:
    if os.environ.get("NUMBA_CACHE_DIR") or not os.access(INSTALLED_CACHE.parent.parent, os.W_OK):
        folder = cache_directory()
        if folder is None:
            raise OptionError("the installation cannot be written, and there is no home; set NUMBA_CACHE_DIR")
        if not os.environ.get("NUMBA_CACHE_DIR"):
            log.warning("the installation cannot be written, so the kernels will serve only you")
    else:
        folder = INSTALLED_CACHE
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise SearcherError(f"{folder}: cannot be written")
    return folder.absolute()


def _run_together(levels: Sequence[Level | None], folder: Path, *arguments: str) -> None:
    """Without a level, numba compiles for this very CPU."""
    root = str(Path(searcher.__file__).parent.parent)  # of this installation, which may be a checkout
    paths = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder.parent), "PYTHONPATH": paths}
    command = [sys.executable, "-P", "-m", "searcher.cli.compiling", *arguments]
    targets = [level.environment if level else {} for level in levels]
    processes = [subprocess.Popen(command, env={**environment, **target}) for target in targets]
    try:
        if any(process.wait() for process in processes):
            raise SearcherError(f"not all kernels could be compiled into {folder}")
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def work(task: str, forms_file: str) -> None:
    """What one of the processes does."""
    if task == "run":
        from searcher.cli.compiling.samples import run_samples

        run_samples()
        kernels = loaded_kernels()
        forms = [Form(*place, signature) for place, kernel in kernels.items() for signature in kernel.signatures]
        Path(forms_file).write_bytes(pickle.dumps(forms))
    for form in pickle.loads(Path(forms_file).read_bytes()):
        kernel = getattr(importlib.import_module(form.module), form.name)
        kernel.compile(form.signature)
        # A search goes on in silence if a kernel cannot be saved, but here that is the whole purpose.
        if not kernel._cache.saved(form.signature, kernel.targetctx.codegen()):
            raise SearcherError(f"the kernel {form.name} could not be saved; is the disk full?")
