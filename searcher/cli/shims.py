"""`searcher shims`."""

import os
import shlex
import sys
from pathlib import Path

import click

import searcher
from calib.runtime.errors import OptionError
from calib.runtime.files import replacing
from searcher.cli.blast.commands import COMMANDS
from searcher.cli.terminal import say

_HEAD = b"#!/bin/sh\n# Written by `searcher shims`. This runs searcher, not NCBI's program.\n"


def _script(name: str, is_exact: bool) -> bytes:
    """It runs this very installation, whatever Python, modules and working directory the pipeline has."""
    paths = [os.path.abspath(path) for path in os.environ.get("PYTHONPATH", "").split(os.pathsep) if path]
    root = os.path.dirname(os.path.dirname(os.path.abspath(searcher.__file__)))
    if root == os.getcwd():  # a checkout, which may not be installed
        paths.insert(0, root)
    settings = {"PYTHONPATH": os.pathsep.join(paths), "PYTHONHOME": os.environ.get("PYTHONHOME", "")}
    lines = [f"export {key}={shlex.quote(value)}" if value else f"unset {key}" for key, value in settings.items()]
    python = [sys.executable, "-P", "-W", "ignore", "-m", "searcher.cli.blast.stand_in"]
    lines.append(f'exec {shlex.join([*python, "exact" if is_exact else "seeded", name])} "$@"\n')
    return _HEAD + os.fsencode("\n".join(lines))


def _is_shim(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_HEAD)) == _HEAD


@click.command()
@click.argument("folder", type=Path)
@click.option(
    "--exact", is_flag=True, help="Make every search exact. Otherwise only blastp is, and the rest are seeded."
)
def shims(folder: Path, exact: bool) -> None:
    """Write executables named as those of BLAST+.

    With FOLDER first on PATH, a pipeline that calls BLAST+ runs searcher in its place.
    """
    for name in COMMANDS:
        if os.path.lexists(folder / name) and not _is_shim(folder / name):
            raise OptionError(f"{folder / name} is there already, and is no shim; give a folder of the shims' own")
    folder.mkdir(parents=True, exist_ok=True)
    for name in COMMANDS:
        with replacing(folder / name) as file:
            file.write(_script(name, exact))
            mode = os.fstat(file.fileno()).st_mode
            os.fchmod(file.fileno(), mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    say(f"wrote {', '.join(COMMANDS)}; to use them: export PATH={shlex.quote(os.path.abspath(folder))}:$PATH")
