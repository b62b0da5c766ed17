"""Keeps Biopython's warnings from the user, in the parsing thread alone.

`warnings.catch_warnings` swaps the filters of the whole process, and two threads that use it leave the wrong ones.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator

# Most warnings are about annotation, which is not used. These two mean that letters are missing.
_FATAL = "Premature end of file|Expected sequence length"

_lock = threading.Lock()
_parsing_threads: list[int] = []


class _MatchesWhileParsing(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return threading.get_ident() in _parsing_threads


class _AnyWhileParsing(Warning, metaclass=_MatchesWhileParsing):
    """A filter for this category matches every warning of a thread that is parsing, and none of any other."""


@contextlib.contextmanager
def only_fatal_warnings() -> Iterator[None]:
    """Raises the warnings that mean a damaged record, and hides the rest."""
    with _lock:
        if not _parsing_threads:
            warnings.simplefilter("ignore", _AnyWhileParsing)
            warnings.filterwarnings("error", _FATAL, _AnyWhileParsing)
        _parsing_threads.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _parsing_threads.remove(threading.get_ident())
            if not _parsing_threads:
                for ours in [each for each in warnings.filters if each[2] is _AnyWhileParsing]:
                    warnings.filters.remove(ours)  # type: ignore[attr-defined]
