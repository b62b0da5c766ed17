"""Reads a large FASTA file in several parts at once, each in a process of its own.

A warning needs the whole file, for its line number and its count. So at any fault or doubt the parts are given up,
and the caller reads the file from front to back.
"""

import io
import itertools
import logging
import os
import pickle
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.forks import can_fork, run_in_forks
from calib.runtime.notices import log
from searcher.database.packed import BARE_SECTIONS, Contents, read_bare, write_bare
from searcher.database.subjects import Subjects
from searcher.database.views import Chain
from searcher.sequences.fasta import RecordBlock
from searcher.sequences.kinds import VOTING_BYTES
from searcher.sequences.reading import Source, read_blocks
from searcher.sequences.text import BLOCK, approximate_size, plain_file

SMALLEST_PART = VOTING_BYTES  # so that the first part has the records that tell the file's kind
MOST_PARTS = 8

_TITLE = rb">(?!..;|\0)"  # neither PIR nor UTF-16
_FIRST_TITLE, _LATER_TITLE = re.compile(_TITLE), re.compile(rb"\n" + _TITLE + rb"(?=[\s\S]{3})")


def read_in_parts(source: Source, threads: int) -> Subjects | None:
    """None unless the source is a large file of FASTA that draws no warning."""
    if threads < 2 or not isinstance(source, str | os.PathLike) or source == "-" or not os.path.isfile(source):
        return None
    try:
        if approximate_size(source) < 2 * SMALLEST_PART or not can_fork():
            return None
        with plain_file(source, _FIRST_TITLE) as file, ExitStack() as stack:
            if file is None:
                return None
            cuts = _cuts(file, min(threads, MOST_PARTS))
            parts = [_Part(_Stretch(file, start, end), stack) for start, end in itertools.pairwise(cuts)]
            return _joined(parts) if len(parts) > 1 and run_in_forks(part.read for part in parts) else None
    except Exception:  # Each decompressor has its own. The plain reader meets the fault again, and names it.
        return None


def _cuts(file: IO[bytes], most_parts: int) -> list[int]:
    """The file's two ends, and between them the starts of titles at about even distances."""
    size = os.fstat(file.fileno()).st_size
    n_parts, cuts = min(most_parts, size // SMALLEST_PART), {0, size}
    for part in range(1, n_parts):
        for start in range(size * part // n_parts, size * (part + 1) // n_parts, BLOCK):
            if title := _LATER_TITLE.search(os.pread(file.fileno(), BLOCK, start)):
                cuts.add(start + title.start() + 1)
                break
    return sorted(cuts)


class _Stretch(io.RawIOBase):
    """Some bytes of a file. It keeps a position of its own, since the processes share the file's."""

    def __init__(self, file: IO[bytes], start: int, end: int) -> None:
        self._descriptor, self._position, self._end = file.fileno(), start, end

    def readable(self) -> bool:
        return True

    def read(self, size: int = BLOCK) -> bytes:
        data = os.pread(self._descriptor, min(size, self._end - self._position), self._position)
        self._position += len(data)
        return data


class _Summary(NamedTuple):
    is_nucleotide: bool
    id_hashes: np.ndarray


class _Part:
    """A stretch of whole records, and the files in which the process that reads it leaves what it has found."""

    def __init__(self, stretch: _Stretch, stack: ExitStack) -> None:
        def new_file() -> IO[bytes]:
            return stack.enter_context(tempfile.TemporaryFile())

        self._stretch = stretch
        self.sections = {key: new_file() for key in BARE_SECTIONS}
        self._summary = new_file()

    def read(self) -> None:
        log.setLevel(logging.INFO)
        log.filters = [_give_up]
        id_hashes: list[np.ndarray] = []
        contents = Contents.of(_blocks(self._stretch, id_hashes), "")
        write_bare(contents.chunks, self.sections)
        pickle.dump(_Summary(contents.is_nucleotide, np.concatenate(id_hashes)), self._summary)
        self._summary.flush()

    def summary(self) -> _Summary:
        self._summary.seek(0)
        return pickle.load(self._summary)


def _give_up(notice: logging.LogRecord) -> bool:
    raise InputError(notice.getMessage())


def _blocks(stretch: _Stretch, id_hashes: list[np.ndarray]) -> Iterator[RecordBlock]:
    """Adds the hashes of the records' ids to the list."""
    ids: set[str] = set()
    for block in read_blocks(stretch, ids):
        if "\nSubject_" in "\n" + "\n".join(ids):
            raise InputError("a record without a title is named by its place in the whole file")
        id_hashes.append(np.fromiter(map(hash, ids), np.int64, len(ids)))
        ids.clear()
        yield block


def _joined(parts: list[_Part]) -> Subjects | None:
    """None if the parts differ in kind, or if an id may be repeated."""
    summaries = [part.summary() for part in parts]
    is_nucleotide, *other_kinds = {summary.is_nucleotide for summary in summaries}
    id_hashes = np.sort(np.concatenate([summary.id_hashes for summary in summaries]))
    if other_kinds or (id_hashes[1:] == id_hashes[:-1]).any():
        return None
    return Chain([read_bare(part.sections, is_nucleotide) for part in parts])
