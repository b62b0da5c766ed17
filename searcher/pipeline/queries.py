"""A batch of queries, in the strands and frames that are aligned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from searcher.align.pairs import Pairs
from searcher.arrays import Spans, ranks
from searcher.pipeline.masking import Masked, Masking, mark_low_complexity
from searcher.pipeline.plan import Plan
from searcher.sequences.codes import CODE_OF_BYTE
from searcher.sequences.reading import Record
from searcher.sequences.translation import AS_DNA, as_given, frame_lengths, oriented, translated
from searcher.significance.evalues import Significance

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
    profiles: np.ndarray | None = None
    """A row of scores in points for each letter of the frames, in place of the matrix's."""
    fits: np.ndarray | None = None
    """Each frame's own lambda and ln K, and their standard errors."""

    @property
    def is_short(self) -> np.ndarray:
        return (self.lengths <= SHORT_QUERY) & (self.profiles is None)

    def significance(self, plan: Plan) -> Significance | None:
        return Significance(plan.parameters, plan.space, self.frames.lengths, self.fits) if plan.parameters else None

    def profile_rows(self, parts: Spans) -> np.ndarray | None:
        """Of some parts of the frames, one after the other."""
        if self.profiles is None:
            return None
        return self.profiles.take(parts.starts.repeat(parts.lengths) + ranks(parts.lengths), axis=0)

    def of(self, owners: np.ndarray) -> tuple["Queries", np.ndarray]:
        """A copy with only these queries, and the rows that it has of this one."""
        firsts = self.owners.searchsorted(owners)
        sizes = self.owners.searchsorted(owners, "right") - firsts
        kept = firsts.repeat(sizes) + ranks(sizes)
        frames, fits = self.frames.take(kept), None if self.fits is None else self.fits[kept]
        columns = self.numbers[kept], self.owners[kept], self.lengths[kept]
        return Queries(frames.gathered(), *columns, self.profile_rows(frames), fits), kept


class ProfileRecord(NamedTuple):
    """A protein query with a row of scores for each letter."""

    title: str
    letters: bytes
    scores: np.ndarray
    targets: np.ndarray | None = None
    """If set, only these are compared with it, and there is no scan."""


Query = Record | ProfileRecord


def make_queries(plan: Plan, records: Sequence[Query]) -> Queries:
    """The records are all of one kind."""
    sequences = [record.letters for record in records]
    profiles = None
    if isinstance(records[0], ProfileRecord):
        profiles = np.concatenate([record.scores for record in records if isinstance(record, ProfileRecord)])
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
    return Queries(frames, numbers, owners, lengths, profiles)


class MaskedQueries(Masked):
    """The frames that are not wanted are left empty."""

    def __init__(self, queries: Queries, wanted: np.ndarray, masking: Masking) -> None:
        lengths = np.zeros(len(queries.owners), np.int64)
        lengths[wanted] = queries.frames.lengths[wanted]
        kept = queries.frames.parts(0 * lengths, lengths).gathered()
        mark_low_complexity(kept, masking.late_query_filter)
        super().__init__(kept, masking.query_codes)
        self.profiles, self._first_rows = queries.profiles, queries.frames.starts

    def pairs(
        self, plan: Plan, frames: np.ndarray, starts: np.ndarray | int, sides: tuple[Spans, Spans], fineness: int = 1
    ) -> Pairs:
        """Under the plain scores times `fineness`, for parts of these frames that begin at `starts`."""
        tables, first_rows = plan.table[None], None
        if self.profiles is not None:
            tables, first_rows = self.profiles, self._first_rows[frames] + starts
        tables = tables if fineness == 1 else tables * np.int32(fineness)
        return Pairs.of(*sides, tables, *plan.steps, plan.masking.cap, first_rows)
