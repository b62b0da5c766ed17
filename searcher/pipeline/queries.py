"""A batch of queries, in the strands and frames that are aligned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from searcher.arrays import Spans, ranks
from searcher.pipeline.masking import mark_low_complexity
from searcher.pipeline.plan import Plan
from searcher.sequences.codes import CODE_OF_BYTE
from searcher.sequences.translation import AS_DNA, as_given, frame_lengths, oriented, translated

SHORT_QUERY = 50  # up to here, an exact match that misses the E-value is pointed out


class Queries(NamedTuple):
    """A row for each frame that has letters, with those of a query together."""

    frames: Spans
    """Stored codes, in a row."""
    numbers: np.ndarray
    owners: np.ndarray
    """The query's place in its batch."""
    lengths: np.ndarray
    """Of the query as it was given."""

    def of(self, owners: np.ndarray) -> tuple["Queries", np.ndarray]:
        """A copy with only these queries, and the rows that it has of this one."""
        firsts = self.owners.searchsorted(owners)
        sizes = self.owners.searchsorted(owners, "right") - firsts
        kept = firsts.repeat(sizes) + ranks(sizes)
        return Queries(
            self.frames.take(kept).gathered(), self.numbers[kept], self.owners[kept], self.lengths[kept]
        ), kept


def make_queries(plan: Plan, sequences: Sequence[bytes]) -> Queries:
    side, method = plan.query, plan.masking.query_filter
    given = Spans.of(sequences).gathered(CODE_OF_BYTE if side.frames == (0,) else AS_DNA[CODE_OF_BYTE])
    owners, numbers = np.arange(len(sequences)).repeat(len(side.frames)), np.tile(side.frames, len(sequences))
    sizes = frame_lengths(given.lengths[owners], numbers, side.letter_size)
    owners, numbers, sizes = owners[sizes > 0], numbers[sizes > 0], sizes[sizes > 0]
    lengths = given.lengths[owners]
    if side.is_translated:
        bases = given.take(owners).parts(*as_given(0 * sizes, sizes, numbers, lengths, side.letter_size))
        frames = translated(bases, numbers < 0, plan.query_gencode)
        mark_low_complexity(frames, method)
    else:
        mark_low_complexity(given, method)
        frames = given if side.frames == (0,) else oriented(given.take(owners), numbers < 0)
    return Queries(frames, numbers, owners, lengths)
