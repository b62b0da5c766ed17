"""Sequences under their masks. docs/composition.md gives the reasons and the evidence.

A *stored* code holds a letter, and marks for low complexity and for lower case. Before a sequence is aligned, its
codes go through a table that keeps only those marks that are to count as masks.
"""

from typing import Literal, NamedTuple

import numpy as np

from calib.runtime.threads import share
from searcher.align.pairs import HIDDEN
from searcher.arrays import UNCHANGED, Spans, joined, slices
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, code_of, letter_counts
from searcher.sequences.dust import mask_dust
from searcher.sequences.seg import mask_seg
from searcher.sequences.tantan import mask_tantan
from searcher.sequences.translation import AS_DNA, join_frames, split_frames
from searcher.settings import Dust, Seg

Filter = Seg | Dust | Literal["tantan", "tantan by frame"] | None
"""A way to find low complexity. The last is for rows in which three frames take turns."""

SLICE_LETTERS = 1 << 17  # masked by one thread at a time

NO_MASKS, USER_MASKS, ALL_MASKS = range(3)
"""The sets of masks that a pair can be aligned under. USER_MASKS are those that the user has asked for, and ALL_MASKS
adds those that searcher puts on by itself."""


class Masking(NamedTuple):
    """How a search finds its masks, and what they do."""

    query_filter: Filter
    """This filter marks the queries as they are read."""
    late_query_filter: Filter
    """This one marks only the queries that have candidates, since the scan does not need it."""
    subject_filter: Filter
    ratio_filter: Filter
    """This one marks the subjects for the compositions by which candidates are picked."""
    query_codes: np.ndarray
    subject_codes: np.ndarray
    """For each set of masks, these have a table from a stored code to the code that is aligned."""
    cap: int
    """A pair of letters under a mask scores at most so many points of the plain table."""
    is_soft: bool
    """Soft masks leave an alignment and its score as they are. They only keep it from resting on masked letters."""
    checks_soft_masks: bool
    """Whether each alignment must be checked for that. Seeds need no check, as none starts under a mask."""

    @property
    def usual_masks(self) -> int:
        """The set that a pair is aligned under, unless it is near-identical."""
        return NO_MASKS if self.is_soft else ALL_MASKS

    @property
    def extended_under(self) -> int:
        """The set under which a seed of bases is extended. The other masks keep seeds out, and may lower the score."""
        return NO_MASKS if self.is_soft else USER_MASKS

    @property
    def hides_lower_case(self) -> bool:
        return bool(self.query_codes[USER_MASKS, LOWER_CASE] & MASKED)

    @property
    def scanned_codes(self) -> np.ndarray:
        """The table for the queries in the scan, which has no masks. A letter that BLAST turns into X is scanned as X,
        since that, unlike a mask, could raise a score."""
        return self.query_codes[ALL_MASKS] & LETTER


def code_tables(is_dna: bool, as_x: bool, user_marks: int, all_marks: int) -> np.ndarray:
    """Makes the table of codes for each set of masks, from the marks that count in it.

    `as_x` turns low complexity into X, as BLAST does. Otherwise a base of low complexity is hidden from every other,
    and a residue only from those that are marked too.
    """
    letters = (AS_DNA if is_dna else UNCHANGED) & LETTER
    low_complexity = code_of("X") if as_x else letters | (HIDDEN if is_dna else MASKED)
    tables = []
    for marks in 0, user_marks, all_marks:
        counted_marks = UNCHANGED & marks
        codes = np.where(counted_marks & MASKED, low_complexity, letters)
        tables.append(np.where(counted_marks & LOWER_CASE, codes | HIDDEN, codes))
    return np.array(tables, np.uint8)


def mark_low_complexity(sequences: Spans, method: Filter) -> None:
    """Sets MASKED in the codes of sequences that follow one another in their buffer, with nothing between."""

    def mark(part: slice) -> None:
        start, end = sequences.starts[part.start], sequences.ends[part.stop - 1]
        letters = sequences.letters[start:end]
        offsets = np.append(sequences.starts[part], end) - start
        if isinstance(method, Dust):
            mask_dust(letters, offsets, method)
        elif isinstance(method, Seg):
            mask_seg(letters, offsets, method)
        else:
            mask_tantan(letters, offsets)

    if method == "tantan by frame" and len(sequences.letters):
        frames = split_frames(sequences, 3)
        mark_low_complexity(frames, "tantan")
        join_frames(frames, sequences)
    elif method and len(sequences.letters):
        share(mark, slices(sequences.lengths, SLICE_LETTERS))


class Masked(NamedTuple):
    """Some sequences, as they are aligned under each set of masks."""

    copies: Spans
    """All the sequences under the first set, then all under the second, and so on."""
    counts: np.ndarray
    """The counts of unmasked letters, by set of masks, sequence and letter."""

    @classmethod
    def of(cls, stored: Spans, tables: np.ndarray) -> "Masked":
        copies = joined([stored.gathered(table) for table in tables])
        return cls(copies, letter_counts(copies).reshape(len(tables), len(stored.starts), -1))

    def spans(self, masks: np.ndarray | int, sequence: np.ndarray) -> Spans:
        return self.copies.take(masks * self.counts.shape[1] + sequence)

    def differ(self, some_masks: int, other_masks: int) -> np.ndarray:
        """Tells for each sequence whether one set masks a letter that the other does not."""
        return (self.counts[some_masks] != self.counts[other_masks]).any(axis=1)
