"""One volume of a database: an index, the sequences and the headers. Windows are decoded as they are asked for."""

import struct
import time
import zlib
from collections.abc import Iterator

import numpy as np

from calib.runtime.errors import InputError
from calib.simd.compiler import inlined, kernel, signed
from searcher.arrays import Spans
from searcher.database.deflines import Deflines
from searcher.database.ncbi.headers import read_headers
from searcher.database.ncbi.mapping import mapped_bytes
from searcher.database.subjects import Subjects
from searcher.sequences.codes import LETTER, NCBI_RESIDUES, encode

BASE_SETS = b"-ACMGRSVTWYHKDBN"
"""The nucleotides in the order of NCBI's codes. A code has a bit for each base that it may be."""
LONG_RUNS = 1 << 31
"""In the first word of a table of ambiguous bases: each run takes two words."""

_GAP = LETTER  # a code that no letter has, and that `decode` prints as a dash
_BASE_CODES = encode(b"ACGT")
_HEADERS_AT_ONCE = 1 << 14


class Volume(Subjects):
    def __init__(self, index_path: str, shows_gaps: bool = False) -> None:
        """Checks all the offsets, since kernels trust them.

        makeblastdb keeps a gap as a position. A search reads it as an unknown letter, so that coordinates stay BLAST's.
        """
        self.path, stem = index_path, index_path.removesuffix("in")
        self.is_nucleotide = stem.endswith("n")
        self._codes = encode(b"N" + BASE_SETS[1:] if self.is_nucleotide else b"X" + NCBI_RESIDUES[1:])
        if shows_gaps:
            self._codes[0] = _GAP
        self._sequence_path, self._header_path = stem + "sq", stem + "hr"
        index, self._sequences, self._headers = map(_mapped, (index_path, self._sequence_path, self._header_path))
        try:
            tables = self._read_index(index)
        except (struct.error, ValueError):
            raise _damaged(index_path) from None
        self._header_starts, self._starts = tables[:2]
        # A protein is followed by a zero byte, and packed bases by the table of the ambiguous ones.
        self._table_starts = tables[-1]
        if self.is_nucleotide:
            is_sound = (self._starts[:-1] < tables[2, :-1]).all() and (tables[2, :-1] <= self._starts[1:]).all()
            most = 4 * int((tables[2, :-1] - self._starts[:-1]).sum(dtype=np.int64))
            is_sound = is_sound and most - 4 * self.n_sequences <= self.n_letters <= most
        else:
            n_letters = int(self._starts[-1]) - int(self._starts[0]) - self.n_sequences
            is_sound = (self._starts[:-1] < self._starts[1:]).all() and n_letters == self.n_letters
        if not is_sound or (self._header_starts[:-1] > self._header_starts[1:]).any():
            raise _damaged(index_path)
        if len(self._sequences) != self._starts[-1]:
            raise _damaged(self._sequence_path)
        if len(self._headers) != self._header_starts[-1]:
            raise _damaged(self._header_path)

    def _read_index(self, index: np.ndarray) -> np.ndarray:
        """Sets what the index says of the volume, and returns its rows of offsets."""
        self.version, is_protein = struct.unpack_from(">2I", index.data)
        if self.version not in (4, 5):
            raise InputError(f"{self.path}: is no BLAST database of version 4 or 5")
        at, strings = 12 if self.version == 5 else 8, []
        for _ in range(3 if self.version == 5 else 2):
            (size,) = struct.unpack_from(">I", index.data, at)
            strings.append(index[at + 4 : at + 4 + size])
            at += 4 + size
        (self.n_sequences,) = struct.unpack_from(">I", index.data, at)
        (self.n_letters,) = struct.unpack_from("<Q", index.data, at + 4)  # the one number with its low byte first
        (self.longest,) = struct.unpack_from(">I", index.data, at + 12)
        self.title, self.date = (strings[k].tobytes().rstrip(b"\0").decode(errors="replace") for k in (0, -1))
        if is_protein != (not self.is_nucleotide):
            raise _damaged(self.path)
        self._index = index
        return index[at + 16 :].view(">u4").reshape(2 + self.is_nucleotide, self.n_sequences + 1)

    @property
    def checksum(self) -> int:
        """Of the index, which has the date and every length."""
        return zlib.crc32(self._index.data)

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        starts = self._starts[indices].astype(np.int64)
        if not self.is_nucleotide:
            return self._starts[indices + 1] - starts - 1
        # Four bases to a byte. The last byte's low bits count the bases in it.
        last = self._table_starts[indices].astype(np.int64) - 1
        return 4 * (last - starts) + (self._sequences[last] & 3)

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        starts, sizes = starts.astype(np.int64), (ends - starts).astype(np.int64)
        firsts, out = self._starts[indices].astype(np.int64), np.empty(sizes.sum(), np.uint8)
        if self.is_nucleotide:
            _unpack_bases(self._sequences, firsts, starts, sizes, out)
            tables = self._table_starts[indices].astype(np.int64), self._starts[indices + 1].astype(np.int64)
            lengths = self.lengths(indices)
            is_sound = _restore_ambiguous(self._sequences, self._codes, *tables, lengths, starts, sizes, out)
        else:
            is_sound = _decode_residues(self._sequences, self._codes, firsts + starts, sizes, out)
            is_sound &= not self._sequences[self._starts[indices + 1] - 1].any()
        if not is_sound:
            raise _damaged(self._sequence_path)
        return Spans.in_a_row(out, sizes)

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        starts, ends = (self._header_starts[which].astype(np.int64) for which in (indices, indices + 1))
        return read_headers(Spans(self._headers, starts, ends), indices, self._header_path)

    def all_deflines(self) -> Iterator[Deflines]:
        """Some at a time. They are read from the file, since pages of a mapped one would stay in memory."""
        with open(self._header_path, "rb") as file:
            for first in range(0, self.n_sequences, _HEADERS_AT_ONCE):
                offsets = self._header_starts[first : first + _HEADERS_AT_ONCE + 1].astype(np.int64)
                file.seek(offsets[0])
                data = np.frombuffer(file.read(offsets[-1] - offsets[0]), np.uint8)
                headers = Spans.in_a_row(data, np.diff(offsets))
                yield read_headers(headers, first + np.arange(len(offsets) - 1), self._header_path)


def date_text(moment: time.struct_time) -> str:
    """As an index has it: Mar 20, 2013  8:17 AM."""
    return time.strftime(f"%b {moment.tm_mday}, %Y  {(moment.tm_hour - 1) % 12 + 1}:%M %p", moment)


def _damaged(path: str) -> InputError:
    return InputError(f"{path}: this file of a BLAST database is damaged or truncated; copy it or make it again")


def _mapped(path: str) -> np.ndarray:
    try:
        return mapped_bytes(path)
    except OSError as error:
        raise InputError(f"{path}: this file of a BLAST database cannot be read: {error.strerror}") from None


@kernel
def _decode_residues(
    data: np.ndarray, codes: np.ndarray, firsts: np.ndarray, sizes: np.ndarray, out: np.ndarray
) -> bool:
    """False if a byte is no residue."""
    to = 0
    for k in range(len(firsts)):
        for at in range(sizes[k]):
            code = data[np.uint64(firsts[k] + at)]
            if code >= len(codes):
                return False
            out[np.uint64(to + at)] = codes[code]
        to += sizes[k]
    return True


@kernel
def _unpack_bases(data: np.ndarray, firsts: np.ndarray, starts: np.ndarray, sizes: np.ndarray, out: np.ndarray) -> None:
    to = 0
    for k in range(len(firsts)):
        first, start = firsts[k], starts[k]
        for at in range(start, start + sizes[k]):
            base = data[np.uint64(first + (at >> 2))] >> (6 - 2 * (at & 3)) & 3
            out[np.uint64(to + at - start)] = _BASE_CODES[np.uint64(base)]
        to += sizes[k]


@inlined
def _word(data: np.ndarray, at: int) -> int:
    word = 0
    for k in range(4):
        word = word << 8 | signed(data[at + k])
    return word


@inlined
def _run(data: np.ndarray, table: int, number: int, is_long: bool) -> tuple[int, int, int]:
    """The code, start and end of a run of one ambiguous base."""
    if is_long:
        word, start = _word(data, table + 4 + 8 * number), _word(data, table + 8 + 8 * number)
        return word >> 28, start, start + (word >> 16 & 0xFFF) + 1
    word = _word(data, table + 4 + 4 * number)
    return word >> 28, word & 0xFFFFFF, (word & 0xFFFFFF) + (word >> 24 & 0xF) + 1


@kernel
def _restore_ambiguous(
    data: np.ndarray,
    codes: np.ndarray,
    tables: np.ndarray,
    table_ends: np.ndarray,
    lengths: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Writes the ambiguous bases over the random ones that stand in for them. False if a table is malformed."""
    to, checked = 0, -1
    for k in range(len(tables)):
        table, n_bytes, start, end = tables[k], table_ends[k] - tables[k], starts[k], starts[k] + sizes[k]
        to += sizes[k]
        if not n_bytes:
            continue
        if n_bytes < 4 or n_bytes != 4 + 4 * (_word(data, table) & (LONG_RUNS - 1)):
            return False
        is_long = _word(data, table) >= LONG_RUNS
        n_runs = (n_bytes - 4) // (8 if is_long else 4)
        if table != checked:
            checked, reached = table, 0
            for number in range(n_runs):
                _, run_start, run_end = _run(data, table, number, is_long)
                if run_start < reached or run_end > lengths[k]:
                    return False
                reached = run_end
        # A scaffold has many windows and many runs, so the first run that matters is found by bisection.
        low, high = 0, n_runs
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if _run(data, table, middle, is_long)[2] <= start else (low, middle)
        for number in range(low, n_runs):
            code, run_start, run_end = _run(data, table, number, is_long)
            if run_start >= end:
                break
            for at in range(max(run_start, start), min(run_end, end)):
                out[to - end + at] = codes[code]
    return True
