"""Targets are what a query is aligned with: the subjects, or the six translations of each.

Subject s has the targets from 6 s to 6 s + 5 if it is translated, and otherwise the target s. Nothing is translated or
masked before it is asked for.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import LETTERS
from searcher.align.windows import Windows, whole
from searcher.arrays import UNCHANGED, Spans, slices
from searcher.batches.masking import Filter, mark_low_complexity
from searcher.database.subjects import Subjects
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, letter_counts
from searcher.sequences.translation import as_given, frame_lengths, translated
from searcher.settings import Side

BLOCK_TARGETS = 1 << 16  # sorted by length together
LONG_TARGET = 1 << 14  # from this length, a target's counts are remembered
CHUNK_LETTERS = 1 << 22  # counted at a time
MOST_REMEMBERED = 1 << 21  # proteins whose counts are kept, at 108 bytes each, if their database stores none
_UNMARKED = UNCHANGED & ~np.uint8(MASKED)
_N_STORED_CODES = 2 * LOWER_CASE


class Targets:
    """A database as a search reads it. Every form of database gives the masks that its packed form would."""

    def __init__(self, subjects: Subjects, side: Side, gencode: int) -> None:
        self.subjects, self._side, self._gencode = subjects, side, gencode
        self._frames = np.array(side.frames)
        self.count = subjects.n_sequences * len(self._frames)
        self.n_letters = subjects.n_letters * len(self._frames) // side.letter_size
        self._packed_filter: Filter = None if subjects.is_nucleotide else "tantan"
        self._histograms: dict[tuple[int, Filter], np.ndarray] = {}
        self._locks: dict[int, threading.Lock] = defaultdict(threading.Lock)

        # A packed database has each subject's counts. For other forms they are filled in as they are needed.
        self._compositions, self._is_counted = subjects.compositions, None
        if self._compositions is None and self._packed_filter and subjects.n_sequences <= MOST_REMEMBERED:
            self._compositions = np.zeros((subjects.n_sequences, len(LETTERS)), np.uint32)
            self._is_counted = np.zeros(subjects.n_sequences, bool)

    def subjects_of(self, targets: np.ndarray) -> np.ndarray:
        return targets // len(self._frames)

    def frames_of(self, targets: np.ndarray) -> np.ndarray:
        return self._frames[targets % len(self._frames)]

    def lengths(self, targets: np.ndarray) -> np.ndarray:
        if not self._side.is_translated:
            return self.subjects.lengths(targets)
        n_bases = self.subjects.lengths(self.subjects_of(targets))
        return frame_lengths(n_bases, self.frames_of(targets), self._side.letter_size)

    def whole(self, targets: np.ndarray) -> Windows:
        return Windows.whole(targets, self.lengths(targets))

    def blocks(self) -> Iterator[Windows]:
        """Yields all targets that are not empty, in blocks that are each sorted longest first.

        One sorted list would make memory grow with the database.
        """
        yield self._first_block
        yield from map(self._block, range(BLOCK_TARGETS, self.count, BLOCK_TARGETS))

    @cached_property
    def _first_block(self) -> Windows:
        return self._block(0)

    def _block(self, first: int) -> Windows:
        targets = np.arange(first, min(first + BLOCK_TARGETS, self.count))
        block = whole(self.lengths(targets))
        return block._replace(sequence=block.sequence + first)

    def read(self, windows: Windows) -> Spans:
        """Gives the stored codes of some windows, without a copy where that can be."""
        if not self._side.is_translated:
            return self.subjects.read(*windows)
        subjects, frames = self.subjects_of(windows.sequence), self.frames_of(windows.sequence)
        n_bases = self.subjects.lengths(subjects)
        starts, ends = as_given(windows.starts, windows.ends, frames, n_bases, self._side.letter_size)
        return translated(self.subjects.read(subjects, starts, ends), frames < 0, self._gencode)

    def read_marked(self, windows: Windows, method: Filter) -> Spans:
        """Gives the stored codes, with MASKED set where this filter finds low complexity."""
        if not self._is_packed_with(method):
            return self._marked(windows, method)
        if self.subjects.compositions is not None or self._packed_filter is None:
            return self.read(windows)
        # A mask depends on the letters around it, and those of a packed database are made on whole sequences.
        targets, target_of_window = np.unique(windows.sequence, return_inverse=True)
        marked = self._marked(self.whole(targets), self._packed_filter)
        return marked.take(target_of_window).parts(windows.starts, windows.ends)

    def _marked(self, windows: Windows, method: Filter) -> Spans:
        marked = self.read(windows).gathered(_UNMARKED)
        mark_low_complexity(marked, method)
        return marked

    def _is_packed_with(self, method: Filter) -> bool:
        """Tells whether the packed form has this filter's masks. Bases that are read as proteins get none."""
        return not self._side.is_translated and (method == "tantan" or method == self._packed_filter)

    def has_counts(self, method: Filter, code_table: np.ndarray) -> bool:
        """Tells whether `counts` has its answer stored, or works it out only once for each target."""
        hides_lower_case = code_table[LOWER_CASE] & MASKED
        return self._compositions is not None and self._is_packed_with(method) and not hides_lower_case

    def counts(self, targets: np.ndarray, method: Filter, code_table: np.ndarray) -> np.ndarray:
        """Counts the letters of whole targets that are not masked under this filter and this table of codes."""
        masks_as_packed = self._packed_filter is None or code_table[MASKED] != 0
        if not (self.has_counts(method, code_table) and masks_as_packed):
            return self._counted(targets, method, code_table)
        assert self._compositions is not None
        if self._is_counted is not None:
            # Two threads may count the same target, and then write the same numbers.
            new = np.unique(targets[~self._is_counted[targets]])
            self._compositions[new] = self._counted(new, method, UNCHANGED)
            self._is_counted[new] = True
        return self._compositions.take(targets, axis=0)

    def _counted(self, targets: np.ndarray, method: Filter, code_table: np.ndarray) -> np.ndarray:
        distinct_targets, row_of_target = np.unique(targets, return_inverse=True)
        windows = self.whole(distinct_targets)
        counts = np.empty((windows.n_windows, len(LETTERS)), np.uint32)

        short_rows = np.flatnonzero(windows.lengths < LONG_TARGET)
        for part in slices(windows.lengths[short_rows], CHUNK_LETTERS):
            marked = self.read_marked(windows.take(short_rows[part]), method)
            counts[short_rows[part]] = letter_counts(marked, code_table)

        def count_long(row: int) -> None:
            aligned_codes = code_table[:_N_STORED_CODES]
            unmasked = self._histogram(int(distinct_targets[row]), method) * (aligned_codes & MASKED == 0)
            counts[row] = np.bincount(aligned_codes & LETTER, unmasked, LETTER + 1)[: len(LETTERS)]

        share(count_long, np.flatnonzero(windows.lengths >= LONG_TARGET).tolist())
        return counts.take(row_of_target, axis=0)

    def _histogram(self, target: int, method: Filter) -> np.ndarray:
        """Counts each stored code in a target. Masking a chromosome takes seconds, so it is done once."""
        with self._locks[target]:
            if (target, method) not in self._histograms:
                letters, (start,), (end,) = self.read_marked(self.whole(np.array([target])), method)
                histogram = np.zeros(_N_STORED_CODES, np.int64)
                for at in range(start, end, CHUNK_LETTERS):
                    histogram += np.bincount(letters[at : min(at + CHUNK_LETTERS, end)], minlength=_N_STORED_CODES)
                self._histograms[target, method] = histogram
            return self._histograms[target, method]
