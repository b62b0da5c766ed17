"""The packed form of a database: letters, masks and compositions, laid out to be searched in place.

docs/searching.md describes the format.
"""

import json
import mmap
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import ordered_map
from calib.scoring.alphabet import LETTERS
from searcher.arrays import Spans
from searcher.database.deflines import Deflines
from searcher.database.subjects import Subjects
from searcher.sequences.codes import letter_counts

FORMAT_VERSION = 1
MAGIC = b"\x89SRCHDB\n"
_HEAD = struct.Struct("<8sQ")  # magic, format version
_TAIL = struct.Struct("<QI8s")  # size of the index, CRC-32 of all before it, magic
_SECTIONS = {"letters": "u1", "offsets": "<i8", "compositions": "<u4", "titles": "u1", "title_offsets": "<i8"}

CHUNK_LETTERS = 1 << 19
IN_MEMORY_BYTES = 1 << 25
MOST_THREADS = 4  # as many as one reader can feed

Entries = Iterable[tuple[str, np.ndarray]]
"""Titles, each with its sequence's codes."""


class Recipe(NamedTuple):
    """How to pack some entries."""

    name: str
    is_nucleotide: bool
    mask: Callable[[np.ndarray, np.ndarray], None] | None
    """Marks low complexity in codes, given the offsets of their sequences."""
    threads: int


class Packed(Subjects):
    def __init__(self, name: str, is_nucleotide: bool, checksum: int, sections: dict[str, np.ndarray]) -> None:
        self.name, self.is_nucleotide, self.checksum = name, is_nucleotide, checksum
        self.letters, self.offsets = sections["letters"], sections["offsets"]
        self.titles, self.title_offsets = sections["titles"], sections["title_offsets"]
        self.compositions = sections["compositions"].reshape(-1, len(LETTERS))
        self.n_sequences, self.n_letters = len(self.offsets) - 1, len(self.letters)

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        return self.offsets[indices + 1] - self.offsets[indices]

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        firsts = self.offsets[indices]
        return Spans(self.letters, firsts + starts, firsts + ends)

    def read_titles(self, indices: np.ndarray) -> Spans:
        return Spans(self.titles, self.title_offsets[indices], self.title_offsets[indices + 1])

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        return Deflines.of_titles(self.read_titles(indices).gathered(), indices)


def _chunks(entries: Entries) -> Iterator[list[tuple[str, np.ndarray]]]:
    chunk, size = [], 0
    for entry in entries:
        chunk.append(entry)
        size += len(entry[1]) + 64  # so that a chunk of tiny sequences is bounded too
        if size >= CHUNK_LETTERS:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def pack(entries: Entries, stream: IO[bytes], recipe: Recipe) -> None:
    """Writes a packed database from front to back, holding a few chunks of it at a time."""
    checksum = position = 0

    def write(data: bytes | memoryview) -> None:
        nonlocal checksum, position
        stream.write(data)
        checksum, position = zlib.crc32(data, checksum), position + len(data)

    def joined(chunk: list[tuple[str, np.ndarray]]) -> tuple[list[bytes], np.ndarray, np.ndarray]:
        letters = np.concatenate([codes for _, codes in chunk])
        offsets = np.cumsum([0, *(len(codes) for _, codes in chunk)])
        if recipe.mask:
            recipe.mask(letters, offsets)
        return [title.encode(errors="replace") for title, _ in chunk], letters, offsets

    write(_HEAD.pack(MAGIC, FORMAT_VERSION))
    with ExitStack() as stack:
        later = {key: stack.enter_context(tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)) for key in [*_SECTIONS][1:]}
        for key in "offsets", "title_offsets":
            later[key].write(bytes(8))
        for titles, letters, offsets in ordered_map(
            joined, _chunks(entries), min(recipe.threads, MOST_THREADS) if recipe.mask else 1
        ):
            sections = {
                "offsets": offsets[1:] + position - _HEAD.size,
                "compositions": letter_counts(Spans(letters, offsets[:-1], offsets[1:])),
                "title_offsets": np.cumsum([len(title) for title in titles]) + later["titles"].tell(),
                "titles": np.frombuffer(b"".join(titles), np.uint8),
            }
            for key, values in sections.items():
                later[key].write(values.astype(_SECTIONS[key]).tobytes())
            write(letters.data)
        places = {"letters": [_HEAD.size, position - _HEAD.size]}
        for key, spool in later.items():
            write(bytes(-position % 8))
            places[key] = [position, spool.tell()]
            spool.seek(0)
            while block := spool.read(CHUNK_LETTERS):
                write(block)
    index = json.dumps({"name": recipe.name, "nucleotide": recipe.is_nucleotide, "sections": places}).encode()
    write(index)
    stream.write(_TAIL.pack(len(index), checksum, MAGIC))


def unpack(content: bytes | mmap.mmap, file_name: str) -> Packed:
    """Checks a packed database whole, since kernels trust its offsets. The arrays are views of `content`."""
    end = len(content) - _TAIL.size
    if end < _HEAD.size or content[-len(MAGIC) :] != MAGIC:
        raise InputError(f"{file_name}: the packed database is truncated; copy it or make it again")
    version = _HEAD.unpack_from(content)[1]
    if version > FORMAT_VERSION:
        raise InputError(f"{file_name}: packed in format {version}, and this searcher reads up to {FORMAT_VERSION}")
    index_size, checksum, _ = _TAIL.unpack_from(content, end)
    view, found = memoryview(content)[:end], 0
    for start in range(0, end, IN_MEMORY_BYTES):  # in blocks, for Ctrl-C
        found = zlib.crc32(view[start : start + IN_MEMORY_BYTES], found)
    damaged = InputError(f"{file_name}: the packed database is damaged; copy it or make it again")
    if found != checksum:
        raise damaged
    try:
        index = json.loads(bytes(view[end - index_size :]))
        places = index["sections"]
        arrays = {key: np.frombuffer(view[places[key][0] : sum(places[key])], kind) for key, kind in _SECTIONS.items()}
        return Packed(index["name"], index["nucleotide"], checksum, arrays)
    except (ValueError, LookupError, TypeError):
        raise damaged from None


def mapped(file: IO[bytes]) -> mmap.mmap:
    return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def pack_for_now(entries: Entries, recipe: Recipe) -> Packed:
    """Packs in memory, or if that grows large, in a temporary file that has no name."""
    with tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES) as spool:
        try:
            pack(entries, spool, recipe)
            spool.flush()
        except OSError as error:
            raise InputError(f"{recipe.name}: cannot be packed in the temporary directory: {error.strerror}") from error
        is_large = spool.tell() > IN_MEMORY_BYTES
        spool.seek(0)
        return unpack(mapped(spool) if is_large else spool.read(), recipe.name)
