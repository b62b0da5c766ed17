"""Targets are what is aligned: the subjects, or the six translations of each. They are converted as they are read."""

import copy
import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import LETTERS
from searcher.align.scan import Scanner
from searcher.align.windows import Windows, whole
from searcher.arrays import UNCHANGED, Spans, slices
from searcher.database.subjects import Subjects
from searcher.pipeline.masking import Filter, mark_low_complexity
from searcher.pipeline.plan import Plan
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, letter_counts
from searcher.sequences.translation import as_given, frame_lengths, translated

BLOCK_TARGETS = 1 << 16  # sorted by length together
LONG_TARGET = 1 << 14  # from here, a target's counts are remembered
CHUNK_LETTERS = 1 << 22  # counted at a time
MOST_REMEMBERED = 1 << 21  # proteins whose counts are kept, at 108 bytes each, if their database stores none
_UNMARKED = UNCHANGED & ~np.uint8(MASKED)
_STORED_CODES = 2 * LOWER_CASE


class Targets:
    def __init__(self, plan: Plan, subjects: Subjects) -> None:
        self.subjects, self._side, self._gencode = subjects, plan.subject, plan.subject_gencode
        self._frames = np.array(plan.subject.frames)
        self.count = subjects.n_sequences * len(self._frames)
        self.n_letters = subjects.n_letters * len(self._frames) // plan.subject.letter_size
        self._stored_filter: Filter = None if subjects.is_nucleotide else "tantan"
        """That of a packed database. Other forms store no masks, and get the same ones as they are read."""
        self._histograms: dict[tuple[int, Filter], np.ndarray] = {}
        self._locks: dict[int, threading.Lock] = defaultdict(threading.Lock)
        self._compositions, self._is_counted = subjects.compositions, None
        if self._compositions is None and self._stored_filter and subjects.n_sequences <= MOST_REMEMBERED:
            self._compositions = np.zeros((subjects.n_sequences, len(LETTERS)), np.uint32)
            self._is_counted = np.zeros(subjects.n_sequences, bool)

    def subjects_of(self, targets: np.ndarray) -> np.ndarray:
        return targets // len(self._frames)

    def frames_of(self, targets: np.ndarray) -> np.ndarray:
        return self._frames[targets % len(self._frames)]

    def lengths(self, targets: np.ndarray) -> np.ndarray:
        if not self._side.is_translated:
            return self.subjects.lengths(targets)
        return frame_lengths(self.subjects.lengths(self.subjects_of(targets)), self.frames_of(targets), 3)

    def blocks(self) -> Iterator[Windows]:
        """All that are not empty, each block longest first. Memory must not grow with the database."""
        yield self._first_block
        yield from map(self._block, range(BLOCK_TARGETS, self.count, BLOCK_TARGETS))

    @cached_property
    def _first_block(self) -> Windows:
        return self._block(0)

    def _block(self, first: int) -> Windows:
        block = whole(self.lengths(np.arange(first, min(first + BLOCK_TARGETS, self.count))))
        return block._replace(owners=block.owners + first)

    def read(self, windows: Windows) -> Spans:
        """Stored codes, in place where that can be."""
        if not self._side.is_translated:
            return self.subjects.read(*windows)
        subjects, frames = self.subjects_of(windows.owners), self.frames_of(windows.owners)
        span = as_given(windows.starts, windows.ends, frames, self.subjects.lengths(subjects), 3)
        return translated(self.subjects.read(subjects, *span), frames < 0, self._gencode)

    def read_marked(self, windows: Windows, method: Filter) -> Spans:
        """With MASKED where this filter finds low complexity."""
        if not self._is_as_packed(method):
            return self._marked(windows, method)
        if self.subjects.compositions is not None or self._stored_filter is None:
            return self.read(windows)
        # A mask depends on the letters around it, and a packed database's are those of whole sequences.
        each, places = np.unique(windows.owners, return_inverse=True)
        marked = self._marked(Windows(each, 0 * each, self.lengths(each)), self._stored_filter)
        return marked.take(places).parts(windows.starts, windows.ends)

    def _marked(self, windows: Windows, method: Filter) -> Spans:
        marked = self.read(windows).gathered(_UNMARKED)
        mark_low_complexity(marked, method)
        return marked

    def _is_as_packed(self, method: Filter) -> bool:
        """Whether a packed database has this filter's masks. One of bases that is read as proteins gets none."""
        return not self._side.is_translated and (method == "tantan" or method == self._stored_filter)

    def has_counts(self, method: Filter, table: np.ndarray) -> bool:
        """Whether `counts` has these at hand, or works them out only once."""
        hides_lower_case = table[LOWER_CASE] & MASKED
        return self._compositions is not None and self._is_as_packed(method) and not hides_lower_case

    def counts(self, targets: np.ndarray, method: Filter, table: np.ndarray) -> np.ndarray:
        """The letter counts of whole targets, outside the masks that the filter and the table of codes give."""
        leaves_masks_out = self._stored_filter is None or table[MASKED] != 0
        if not (self.has_counts(method, table) and leaves_masks_out):
            return self._counted(targets, method, table)
        assert self._compositions is not None
        if self._is_counted is not None:
            # Two threads may count the same target, and then write the same numbers.
            new = np.unique(targets[~self._is_counted[targets]])
            self._compositions[new] = self._counted(new, method, UNCHANGED)
            self._is_counted[new] = True
        return self._compositions.take(targets, axis=0)

    def _counted(self, targets: np.ndarray, method: Filter, table: np.ndarray) -> np.ndarray:
        each, places = np.unique(targets, return_inverse=True)
        counts, lengths = np.empty((len(each), len(LETTERS)), np.uint32), self.lengths(each)
        (short,) = (lengths < LONG_TARGET).nonzero()
        for part in slices(lengths[short], CHUNK_LETTERS):
            own = short[part]
            counts[own] = letter_counts(self.read_marked(Windows(each[own], 0 * own, lengths[own]), method), table)

        def count_long(place: int) -> None:
            codes, histogram = table[:_STORED_CODES], self._histogram(int(each[place]), method)
            counts[place] = np.bincount(codes & LETTER, histogram * (codes & MASKED == 0), LETTER + 1)[: len(LETTERS)]

        share(count_long, np.flatnonzero(lengths >= LONG_TARGET).tolist())
        return counts.take(places, axis=0)

    def _histogram(self, target: int, method: Filter) -> np.ndarray:
        """Of the stored codes. Masking a chromosome takes seconds, so it is done once."""
        with self._locks[target]:
            if (target, method) not in self._histograms:
                owners = np.array([target])
                letters, (start,), (end,) = self.read_marked(Windows(owners, 0 * owners, self.lengths(owners)), method)
                pieces = (letters[at : min(at + CHUNK_LETTERS, end)] for at in range(start, end, CHUNK_LETTERS))
                self._histograms[target, method] = np.sum([np.bincount(x, minlength=_STORED_CODES) for x in pieces], 0)
            return self._histograms[target, method]


class Job:
    """A search's fixed inputs, as every task gets them."""

    def __init__(self, plan: Plan, subjects: Subjects) -> None:
        self.plan, self.targets, self.scanner = plan, Targets(plan, subjects), Scanner(plan.table, plan.steps)

    def with_plan(self, plan: Plan) -> "Job":
        """For a plan with the same scoring and subjects."""
        job = copy.copy(self)
        job.plan = plan
        return job
