"""What a search needs of a database, whatever form it is stored in."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from searcher.arrays import Spans, slices
from searcher.database.deflines import Deflines

CHUNK_SEQUENCES, CHUNK_LETTERS = 1 << 15, 1 << 22


class Subjects(ABC):
    """Sequences that are numbered from 0. Any thread may read them."""

    is_nucleotide: bool
    n_sequences: int
    n_letters: int
    compositions: np.ndarray | None = None
    """For each sequence, the count of each letter outside the low-complexity mask. None if masks are not stored."""

    @abstractmethod
    def lengths(self, indices: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def read(self, indices: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> Spans:
        """The codes of [start, end) of each of these sequences, in place where that can be."""

    @abstractmethod
    def read_deflines(self, indices: np.ndarray) -> Deflines: ...

    def read_titles(self, indices: np.ndarray) -> Spans:
        """The first FASTA header of each, in UTF-8."""
        each, places = np.unique(indices, return_inverse=True)
        deflines = self.read_deflines(each)
        return deflines.headers().take(deflines.firsts[places])

    def read_whole(self, indices: np.ndarray) -> Spans:
        return self.read(indices, 0 * indices, self.lengths(indices))

    def sequence(self, index: int) -> np.ndarray:
        letters, (start,), (end,) = self.read_whole(np.array([index]))
        return letters[start:end]

    @cached_property
    def offsets(self) -> np.ndarray:
        """Where each sequence would start if all lay in a row, and where the last would end."""
        return np.append(0, self.lengths(np.arange(self.n_sequences)).cumsum())

    def chunks(self) -> Iterator[np.ndarray]:
        """All the indices, for as many sequences at a time as are easily held in memory."""
        for first in range(0, self.n_sequences, CHUNK_SEQUENCES):
            indices = np.arange(first, min(first + CHUNK_SEQUENCES, self.n_sequences))
            for part in slices(self.lengths(indices), CHUNK_LETTERS):
                yield indices[part]
