"""Databases that are made of others, with nothing copied: several in a row, some sequences, or a stretch of each."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from searcher.arrays import Spans, joined, rows, stacked, starts_of
from searcher.database.deflines import Deflines
from searcher.database.ncbi.seqids import parsed_deflines
from searcher.database.subjects import CHUNK_SEQUENCES, Subjects

DeflineTest = Callable[[Deflines], np.ndarray]
"""Tells which rows are wanted."""


class Chain(Subjects):
    """Databases of one kind, numbered on from one to the next."""

    def __init__(self, parts: Sequence[Subjects]) -> None:
        self._parts, self.is_nucleotide = parts, parts[0].is_nucleotide
        self._firsts = starts_of(np.array([part.n_sequences for part in parts]))
        self.n_sequences = sum(part.n_sequences for part in parts)
        self.n_letters = sum(part.n_letters for part in parts)

    def _by_part(self, indices: np.ndarray) -> Iterator[tuple[Subjects, int, np.ndarray]]:
        """The parts that have any of the sequences, each with its first index and the places of its own."""
        owners = self._firsts.searchsorted(indices, "right") - 1
        for owner in np.unique(owners).tolist() or [0]:
            yield self._parts[owner], self._firsts[owner], np.flatnonzero(owners == owner)

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        lengths = np.empty(len(indices), np.int64)
        for part, first, own in self._by_part(indices):
            lengths[own] = part.lengths(indices[own] - first)
        return lengths

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        pieces, places = [], []
        for part, first, own in self._by_part(indices):
            piece = part.read(indices[own] - first, starts[own], ends[own])
            if len(own) == len(indices):
                return piece
            pieces.append(piece.gathered())
            places.append(own)
        return joined(pieces).take(np.concatenate(places).argsort())

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        tables = []
        for part, first, own in self._by_part(indices):
            found = part.read_deflines(indices[own] - first)
            tables.append(found._replace(owner=own[found.owner], ordinal=indices[own][found.owner]))
        deflines = stacked(tables)
        return rows(deflines, deflines.owner.argsort(kind="stable"))


def chained(parts: Sequence[Subjects]) -> Subjects:
    return parts[0] if len(parts) == 1 else Chain(parts)


class _View(Subjects):
    """The whole of another database. Subclasses change what they must."""

    def __init__(self, whole: Subjects) -> None:
        self._whole, self.is_nucleotide = whole, whole.is_nucleotide
        self.n_sequences, self.n_letters = whole.n_sequences, whole.n_letters

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        return self._whole.lengths(indices)

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        return self._whole.read(indices, starts, ends)

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        return self._whole.read_deflines(indices)

    def _count_letters(self) -> int:
        return sum(int(self.lengths(indices).sum()) for indices in self.chunks())


class Selection(_View):
    """The sequences at some ascending indices."""

    def __init__(self, whole: Subjects, kept: np.ndarray) -> None:
        super().__init__(whole)
        self._kept, self.n_sequences = kept, len(kept)
        self.n_letters = self._count_letters()

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        return self._whole.lengths(self._kept[indices])

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        return self._whole.read(self._kept[indices], starts, ends)

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        return self._whole.read_deflines(self._kept[indices])


class Renamed(_View):
    """Each sequence is named by those of its definition lines that pass a test."""

    def __init__(self, whole: Subjects, test: DeflineTest) -> None:
        super().__init__(whole)
        self._test = test

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        deflines = self._whole.read_deflines(indices)
        return deflines.preferring(self._test(deflines))


def passing(subjects: Subjects, test: DeflineTest) -> np.ndarray:
    """For each sequence, whether any of its definition lines passes. This reads every header."""
    passes = np.zeros(subjects.n_sequences, bool)
    for first in range(0, len(passes), CHUNK_SEQUENCES):
        deflines = subjects.read_deflines(np.arange(first, min(first + CHUNK_SEQUENCES, len(passes))))
        passes[first + deflines.owner[test(deflines)]] = True
    return passes


class Stretch(_View):
    """As much of [start, end) as each sequence has."""

    def __init__(self, whole: Subjects, start: int, end: int) -> None:
        super().__init__(whole)
        self._start, self._end = start, end
        self.n_letters = self._count_letters()

    def lengths(self, indices: np.ndarray) -> np.ndarray:
        return self._whole.lengths(indices).clip(self._start, self._end) - self._start

    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        shifts = np.minimum(self._whole.lengths(indices), self._start)
        return self._whole.read(indices, starts + shifts, ends + shifts)


class WithParsedIds(_View):
    """FASTA headers are read as makeblastdb -parse_seqids reads them."""

    def read_deflines(self, indices: np.ndarray) -> Deflines:
        deflines = parsed_deflines([title.decode() for title in self._whole.read_titles(indices).texts()])
        return deflines._replace(ordinal=indices[deflines.owner])
