"""Sequences under their masks. docs/composition.md gives the reasons and the evidence."""

from typing import Literal, NamedTuple

import numpy as np

from calib.runtime.threads import share
from searcher.align.pairs import HIDDEN
from searcher.arrays import UNCHANGED, Spans, joined, slices
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, code_of, letter_counts
from searcher.sequences.dust import mask_dust
from searcher.sequences.seg import mask_seg
from searcher.sequences.tantan import mask_tantan
from searcher.sequences.translation import AS_DNA
from searcher.settings import Dust, Seg

Filter = Seg | Dust | Literal["tantan"] | None
"""A way to find low complexity."""

SLICE_LETTERS = 1 << 17  # masked by one thread at a time

NO_MASKS, USER_MASKS, ALL_MASKS = range(3)
"""USER_MASKS are those that were asked for, which even a near-identical pair keeps."""


class Masking(NamedTuple):
    query_filter: Filter
    """Applied as the queries are read."""
    late_query_filter: Filter
    """Applied only to queries that have candidates, since the scan does not need it."""
    subject_filter: Filter
    ratio_filter: Filter
    """On the subjects, for the compositions that pick the candidates."""
    query_codes: np.ndarray
    subject_codes: np.ndarray
    """For each set of masks, a table from a stored code to the code that is aligned."""
    cap: int
    """The most that a pair with a hidden letter scores, in the points of the plain table."""
    has_masks: bool
    spares_near_identical: bool
    is_soft: bool
    """Whether an alignment need only be significant under the masks, and is found and scored without them."""

    @property
    def extended_under(self) -> int:
        """The masks under which a seed of bases is extended. The rest keep seeds out, and may lower the score."""
        return NO_MASKS if self.is_soft else USER_MASKS

    @property
    def hides_lower_case(self) -> bool:
        return bool(self.query_codes[USER_MASKS, LOWER_CASE] & MASKED)


def code_tables(is_dna: bool, as_x: bool, user_bits: int, all_bits: int) -> np.ndarray:
    """The bits are those of a stored code that count as masks. `as_x` turns low complexity into X, as BLAST does."""
    letters = (AS_DNA if is_dna else UNCHANGED) & LETTER
    low_complexity = code_of("X") if as_x else letters | (HIDDEN if is_dna else MASKED)
    tables = []
    for bits in 0, user_bits, all_bits:
        codes = np.where(UNCHANGED & bits & MASKED, low_complexity, letters)
        tables.append(np.where(UNCHANGED & bits & LOWER_CASE, codes | HIDDEN, codes))
    return np.array(tables, np.uint8)


def mark_low_complexity(sequences: Spans, method: Filter) -> None:
    """Sets MASKED in sequences that lie in a row."""

    def mark(part: slice) -> None:
        first, last = sequences.starts[part.start], sequences.ends[part.stop - 1]
        letters, offsets = sequences.letters[first:last], np.append(sequences.starts[part], last) - first
        if isinstance(method, Dust):
            mask_dust(letters, offsets, method)
        elif isinstance(method, Seg):
            mask_seg(letters, offsets, method)
        else:
            mask_tantan(letters, offsets)

    if method and len(sequences.letters):
        share(mark, slices(sequences.lengths, SLICE_LETTERS))


class Masked:
    """Sequences as they are aligned under each set of masks, and their letter counts."""

    def __init__(self, stored: Spans, tables: np.ndarray) -> None:
        self._n, self._all = len(stored.starts), joined([stored.gathered(table) for table in tables])
        self.counts = letter_counts(self._all).reshape(len(tables), self._n, -1)
        """By set of masks, sequence and letter."""

    def spans(self, masks: np.ndarray | int, which: np.ndarray) -> Spans:
        return self._all.take(masks * self._n + which)
