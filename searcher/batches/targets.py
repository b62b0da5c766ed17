"""Targets are what a query is aligned with: the subjects, or the six translations of each.

Subject s has the targets from 6 s to 6 s + 5 if it is translated, 2 s and 2 s + 1 if both its strands are aligned, and
otherwise the target s. Nothing is translated or masked before it is asked for.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import LETTERS
from searcher.align.windows import Windows, whole
from searcher.arrays import UNCHANGED, Spans, joined, read_only, slices
from searcher.batches.masking import Filter, mark_low_complexity
from searcher.database.subjects import Subjects
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, letter_counts
from searcher.sequences.translation import as_given, frame_lengths, oriented, translated
from searcher.settings import Side

BLOCK_TARGETS = 1 << 16  # sorted by length together
LONG_TARGET = 1 << 14  # from this length, a target's counts are remembered
CHUNK_LETTERS = 1 << 22  # counted at a time
MOST_REMEMBERED = 1 << 21  # subjects whose counts are kept, at 108 bytes each, if their database stores none
MOST_KEPT_LETTERS = 1 << 26  # of masked proteins; against a larger database, the scan takes far longer than masking
_UNMARKED = UNCHANGED & ~np.uint8(MASKED)
_N_STORED_CODES = 2 * LOWER_CASE


class _KeptSequences:
    """Copies of some of a database's sequences, for as long as there is room. Any thread may add to them."""

    def __init__(self, n_sequences: int, most_letters: int) -> None:
        self._letters = np.empty(most_letters, np.uint8)
        self._starts = np.full(n_sequences, -1, np.int32)
        self._n_letters, self._lock = 0, threading.Lock()

    def has(self, indices: np.ndarray) -> np.ndarray:
        return self._starts[indices] >= 0

    def get(self, indices: np.ndarray, lengths: np.ndarray) -> Spans:
        starts = self._starts[indices].astype(np.int64)
        return Spans(read_only(self._letters), starts, starts + lengths)

    def add(self, indices: np.ndarray, sequences: Spans) -> bool:
        """Keeps all of them, or returns False."""
        with self._lock:
            is_new = ~self.has(indices)
            new = sequences.take(is_new).gathered()
            end = self._n_letters + len(new.letters)
            if end > len(self._letters):
                return False
            self._letters[self._n_letters : end] = new.letters
            self._starts[indices[is_new]] = self._n_letters + new.starts
            self._n_letters = end
            return True


class Targets:
    """A database as a search reads it. Every form of database gives the masks that its packed form would."""

    def __init__(self, subjects: Subjects, side: Side, gencode: int) -> None:
        self.subjects, self._side, self._gencode = subjects, side, gencode
        self._frames = np.array(side.frames)
        self._is_as_stored = not side.is_translated and -1 not in side.frames
        self.count = subjects.n_sequences * len(self._frames)
        self.n_letters = subjects.n_letters * len(self._frames) // side.letter_size
        self._packed_filter: Filter = None if subjects.is_nucleotide else "tantan"
        self._histograms: dict[tuple[int, Filter], np.ndarray] = {}
        self._locks: dict[int, threading.Lock] = defaultdict(threading.Lock)

        # A packed database has each subject's counts and masks. For other forms they are filled in as they are needed.
        self._compositions, self._is_counted = subjects.compositions, None
        self._kept: _KeptSequences | None = None
        if self._compositions is None and self._is_as_stored and subjects.n_sequences <= MOST_REMEMBERED:
            self._compositions = np.zeros((subjects.n_sequences, len(LETTERS)), np.uint32)
            self._is_counted = np.zeros(subjects.n_sequences, bool)
            if self._packed_filter:
                self._kept = _KeptSequences(subjects.n_sequences, min(subjects.n_letters, MOST_KEPT_LETTERS))

    def subjects_of(self, targets: np.ndarray) -> np.ndarray:
        return targets // len(self._frames)

    def frames_of(self, targets: np.ndarray) -> np.ndarray:
        return self._frames[targets % len(self._frames)]

    def lengths(self, targets: np.ndarray) -> np.ndarray:
        if self._is_as_stored:
            return self.subjects.lengths(targets)
        n_bases = self.subjects.lengths(self.subjects_of(targets))
        return frame_lengths(n_bases - self._side.overhang, self.frames_of(targets), self._side.letter_size)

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
        if self._is_as_stored:
            return self.subjects.read(*windows)
        subjects, frames = self.subjects_of(windows.sequence), self.frames_of(windows.sequence)
        side, n_bases = self._side, self.subjects.lengths(subjects)
        starts, ends = as_given(windows.starts, windows.ends + side.overhang, frames, n_bases, side.letter_size)
        if not side.is_translated:
            return oriented(self.subjects.read(subjects, starts, ends), frames < 0)
        return translated(self.subjects.read(subjects, starts, ends), frames < 0, self._gencode, side.letter_size)

    def read_marked(self, windows: Windows, method: Filter) -> Spans:
        """Gives the stored codes, with MASKED set where this filter finds low complexity."""
        if not self._is_packed_with(method):
            return self._marked(windows, method)
        if self.subjects.compositions is not None or self._packed_filter is None:
            return self.read(windows)
        # A mask depends on the letters around it, and those of a packed database are made on whole sequences.
        targets, target_of_window = np.unique(windows.sequence, return_inverse=True)
        return self._marked_as_packed(targets).take(target_of_window).parts(windows.starts, windows.ends)

    def _marked_as_packed(self, targets: np.ndarray) -> Spans:
        """Of whole targets, in ascending order. Masking one takes longer than aligning it, so the results are kept."""
        if self._kept is None:
            return self._marked(self.whole(targets), self._packed_filter)
        new = targets[~self._kept.has(targets)]
        if len(new):
            marked = self._marked(self.whole(new), self._packed_filter)
            if not self._kept.add(new, marked):
                old = np.setdiff1d(targets, new)
                both = joined([marked, self._kept.get(old, self.lengths(old)).gathered()])
                return both.take(np.concatenate([new, old]).argsort())
        return self._kept.get(targets, self.lengths(targets))

    def _marked(self, windows: Windows, method: Filter) -> Spans:
        marked = self.read(windows).gathered(_UNMARKED)
        mark_low_complexity(marked, method)
        return marked

    def _is_packed_with(self, method: Filter) -> bool:
        """Tells whether the masks of the packed form are those to use when this filter is asked for.

        Proteins are packed with tantan's masks, and bases with none. If bases are searched as proteins and tantan is
        asked for, they stay without masks, so that each form of the database gives the same hits.
        """
        return self._is_as_stored and (method == "tantan" or method == self._packed_filter)

    def has_counts(self, method: Filter, code_table: np.ndarray) -> bool:
        """Tells whether `counts` has its answer stored, or works it out only once for each target."""
        lower_case_a = code_table[LOWER_CASE]  # A has the code 0
        hides_lower_case = lower_case_a & MASKED
        return self._compositions is not None and self._is_packed_with(method) and not hides_lower_case

    def counts(self, targets: np.ndarray, method: Filter, code_table: np.ndarray) -> np.ndarray:
        """Counts the letters of whole targets that are not masked under this filter and this table of codes."""
        # The stored counts leave out the marked letters. They serve only if this table changes a marked letter too.
        marked_a = code_table[MASKED]  # A has the code 0
        masks_as_packed = self._packed_filter is None or marked_a != 0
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
