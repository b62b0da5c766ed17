"""The packed form of a database: letters, masks and compositions, laid out to be searched in place.

docs/searching.md describes the format.
"""

import json
import mmap
import os
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import IO, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import ordered_map
from calib.scoring.alphabet import LETTERS
from searcher.arrays import Spans
from searcher.database.deflines import Deflines
from searcher.database.subjects import Subjects
from searcher.sequences.codes import CODE_OF_BYTE, letter_counts
from searcher.sequences.fasta import RecordBlock
from searcher.sequences.kinds import BlockVote, SequenceBlock
from searcher.sequences.tantan import mask_tantan

FORMAT_VERSION = 1
MAGIC = b"\x89SRCHDB\n"
_HEAD = struct.Struct("<8sQ")  # magic, format version
_TAIL = struct.Struct("<QI8s")  # size of the index, CRC-32 of all before it, magic
_SECTIONS = {"letters": "u1", "offsets": "<i8", "compositions": "<u4", "titles": "u1", "title_offsets": "<i8"}
BARE_SECTIONS = "letters", "offsets", "titles", "title_offsets"
"""Those of a database that is packed for one run. Masks take far longer than a scan, and few subjects need theirs."""

IN_MEMORY_BYTES = 1 << 25
MOST_THREADS = 4  # as many as one reader can feed
_COPIED_BYTES = 1 << 19


class Chunk(NamedTuple):
    """Some sequences' titles in UTF-8, and their codes. Each of the two lies in a row."""

    titles: Spans
    codes: Spans


class Contents(NamedTuple):
    """What a database is made from."""

    name: str
    is_nucleotide: bool
    chunks: Iterable[Chunk]

    @classmethod
    def of(cls, blocks: Iterable[RecordBlock], name: str) -> "Contents":
        """Reads as far as it takes to tell nucleotides from proteins."""
        vote = BlockVote(blocks)
        is_nucleotide = vote.kind != "protein"
        return cls(name, is_nucleotide, map(_encoded, vote.checked_blocks(name, is_nucleotide)))


def _encoded(block: SequenceBlock) -> Chunk:
    titles = Spans.of([title.encode("utf-8", "replace") for title in block.titles])
    return Chunk(titles, block.sequences.gathered(CODE_OF_BYTE))


class Packed(Subjects):
    def __init__(self, name: str, is_nucleotide: bool, checksum: int, sections: dict[str, np.ndarray]) -> None:
        self.name, self.is_nucleotide, self.checksum = name, is_nucleotide, checksum
        self.letters, self.offsets = sections["letters"], sections["offsets"]
        self.titles, self.title_offsets = sections["titles"], sections["title_offsets"]
        if "compositions" in sections:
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


def _section_pieces(chunks: Iterable[Chunk], has_compositions: bool) -> Iterator[tuple[str, memoryview]]:
    """Names of sections, each with the next bytes of that section."""
    yield "offsets", memoryview(bytes(8))
    yield "title_offsets", memoryview(bytes(8))
    n_letters = n_title_bytes = 0
    for titles, codes in chunks:
        sections = {
            "letters": codes.letters,
            "offsets": n_letters + codes.ends,
            "titles": titles.letters,
            "title_offsets": n_title_bytes + titles.ends,
        }
        if has_compositions:
            sections["compositions"] = letter_counts(codes).ravel()
        for key, values in sections.items():
            yield key, np.asarray(values, _SECTIONS[key]).view(np.uint8).data
        n_letters += len(codes.letters)
        n_title_bytes += len(titles.letters)


def _masked(chunk: Chunk) -> Chunk:
    mask_tantan(chunk.codes.letters, chunk.codes.offsets)
    return chunk


def pack(contents: Contents, stream: IO[bytes], threads: int) -> None:
    """Writes a packed database from front to back, holding a few chunks of it at a time."""
    checksum = position = 0

    def write(data: bytes | memoryview) -> None:
        nonlocal checksum, position
        stream.write(data)
        checksum, position = zlib.crc32(data, checksum), position + len(data)

    chunks = contents.chunks
    if not contents.is_nucleotide:
        chunks = ordered_map(_masked, chunks, min(threads, MOST_THREADS))
    write(_HEAD.pack(MAGIC, FORMAT_VERSION))
    with ExitStack() as stack:
        later = {key: stack.enter_context(_spool()) for key in _SECTIONS if key != "letters"}
        for key, piece in _section_pieces(chunks, has_compositions=True):
            if key == "letters":
                write(piece)
            else:
                later[key].write(piece)
        places = {"letters": [_HEAD.size, position - _HEAD.size]}
        for key, spool in later.items():
            write(bytes(-position % 8))
            places[key] = [position, spool.tell()]
            spool.seek(0)
            while block := spool.read(_COPIED_BYTES):
                write(block)
    index = json.dumps({"name": contents.name, "nucleotide": contents.is_nucleotide, "sections": places}).encode()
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


def pack_for_now(contents: Contents) -> Packed:
    """Packs in memory, or if that grows large, in temporary files that have no name."""
    with ExitStack() as stack:
        try:
            files = {key: stack.enter_context(_spool()) for key in BARE_SECTIONS}
            write_bare(contents.chunks, files)
            return read_bare(files, contents.is_nucleotide)
        except OSError as error:
            cause = f"cannot be packed in the temporary directory: {error.strerror}"
            raise InputError(f"{contents.name}: {cause}") from error


def write_bare(chunks: Iterable[Chunk], files: dict[str, IO[bytes]]) -> None:
    """Writes each of the BARE_SECTIONS to its file."""
    for key, piece in _section_pieces(chunks, has_compositions=False):
        files[key].write(piece)
    for file in files.values():
        file.flush()


def read_bare(files: dict[str, IO[bytes]], is_nucleotide: bool) -> Packed:
    sections = {key: np.frombuffer(_content(files[key]), _SECTIONS[key]) for key in BARE_SECTIONS}
    return Packed("", is_nucleotide, 0, sections)


def _spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(IN_MEMORY_BYTES)


def _content(file: IO[bytes]) -> bytes | mmap.mmap:
    is_large = file.seek(0, os.SEEK_END) > IN_MEMORY_BYTES
    file.seek(0)
    return mapped(file) if is_large else file.read()
