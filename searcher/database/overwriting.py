"""What no command may write over: sequences, a store, and whatever the command itself reads."""

import contextlib
import os
import re
from collections.abc import Iterable

from calib.runtime.errors import InputError, OptionError
from searcher.database.ncbi.names import is_part_of_database
from searcher.sequences.formats import is_sequence_file
from searcher.sequences.text import PACKED_SIGNATURE, text_blocks

Path = str | os.PathLike[str]

_SQLITE = b"SQLite format 3\0"
_RUN_OF_LETTERS = re.compile(r"[A-Z]{9}|[acgtu]{15}|[a-z]{30}")


def check_not_store(path: Path, store: Path) -> None:
    """The store may not exist yet, and then only its name tells."""
    if os.path.realpath(path) == os.path.realpath(store):
        raise OptionError(f"{os.fspath(path)} is the store itself")


def check_replaceable(
    path: Path, *, inputs: Iterable[Path] = (), by_database: bool = False, by_sequences: bool = False
) -> None:
    """Raises OptionError if output must not go to `path`. A packed database or sequences may replace their own kind."""
    name = os.fspath(path)
    if not os.path.isfile(path):
        return
    if any(os.path.isfile(each) and os.path.samefile(each, path) for each in inputs):
        raise OptionError(f"the output would replace the input {name}")
    with contextlib.suppress(OSError):
        if os.path.samestat(os.fstat(0), os.stat(path)):
            raise OptionError(f"the output would replace {name}, which is standard input")
    if is_part_of_database(name):
        raise OptionError(f"the output would replace {name}, a file of a BLAST database; remove it, or name another")
    content = _precious_content(path, by_database)
    if content and not (by_sequences and content == "sequences"):
        raise OptionError(f"the output would replace {name}, which holds {content}; remove it first, or name another")


def _precious_content(path: Path, by_database: bool) -> str | None:
    try:
        with open(path, "rb") as file:
            start = file.read(len(_SQLITE))
        if start == _SQLITE:
            return "a parameter store or another SQLite database"
        if start.startswith(PACKED_SIGNATURE):
            return None if by_database else "a packed database"
        head = next(text_blocks(path), "")
    except (OSError, InputError):
        return None
    # A table of results can look like sequences without titles, but no database was ever written over one on purpose.
    return "sequences" if is_sequence_file(head) or (by_database and _RUN_OF_LETTERS.search(head)) else None
