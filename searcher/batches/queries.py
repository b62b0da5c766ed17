"""A batch of queries, with a row for each strand or reading frame that is aligned."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from searcher.align.pairs import Pairs, Sides
from searcher.align.scores import PlainScores
from searcher.arrays import Spans, ranges
from searcher.batches.masking import Filter, Masked, Masking, mark_low_complexity
from searcher.sequences.codes import CODE_OF_BYTE, LETTER
from searcher.sequences.reading import Record
from searcher.sequences.translation import AS_DNA, as_given, frame_lengths, oriented, translated
from searcher.settings import Side

SHORT_QUERY = 50  # up to this length, an exact match that misses the E-value is pointed out


class ProfileRecord(NamedTuple):
    """A protein query with a row of points for each of its letters."""

    title: str
    letters: bytes
    scores: np.ndarray
    targets: np.ndarray | None = None
    """If this is set, only these targets are compared with the query, and there is no scan.
    It is set for all the queries of a search, or for none."""


Query = Record | ProfileRecord


class Queries(NamedTuple):
    """A protein has one row, DNA has two, and its translation has six. The rows of a query stand together."""

    letters: Spans
    """The stored codes of the rows, one after the other."""
    frame: np.ndarray
    """Each row's reading frame or strand, as BLAST numbers them."""
    query: np.ndarray
    """The place in the batch of each row's query."""
    given_length: np.ndarray
    """The length of each row's query as the user gave it: in bases, even if the row is a translation."""
    profiles: np.ndarray | None = None
    """In a batch of profiles, this has a row of points for each entry of `letters`, in place of the matrix's row."""
    fits: np.ndarray | None = None
    """In a fitted search, this has each row's own lambda and ln K, and their standard errors."""
    listed_targets: list[np.ndarray] | None = None
    """For the first stage of profiles that name their targets, this has those of each row."""

    @property
    def n_rows(self) -> int:
        return len(self.query)

    @property
    def is_short(self) -> np.ndarray:
        """Marks the rows whose exact matches are looked for even if they miss the cut-off."""
        return (self.given_length <= SHORT_QUERY) & (self.profiles is None)

    def profiles_of(self, parts: Spans) -> np.ndarray | None:
        """Gives the profiles' rows for some parts of `letters`, one part after the other."""
        if self.profiles is None:
            return None
        return self.profiles.take(ranges(parts.starts, parts.lengths), axis=0)

    def score_rows(
        self, scores: PlainScores, query_rows: np.ndarray, query_starts: np.ndarray | int
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Gives the `tables` and the `first_rows` of Pairs, for parts of these rows that begin at `query_starts`."""
        if self.profiles is None:
            return scores.table[None], None
        return self.profiles, self.letters.starts[query_rows] + query_starts

    def fits_of(self, query_rows: np.ndarray | slice) -> np.ndarray | None:
        return None if self.fits is None else self.fits[query_rows]

    def rows_of(self, queries: np.ndarray) -> np.ndarray:
        firsts = self.query.searchsorted(queries)
        ends = self.query.searchsorted(queries, "right")
        return ranges(firsts, ends - firsts)

    def take(self, query_rows: np.ndarray) -> "Queries":
        """Makes a copy with these rows alone, for the stages after the first. So it has no `listed_targets`."""
        letters = self.letters.take(query_rows)
        return Queries(
            letters=letters.gathered(),
            frame=self.frame[query_rows],
            query=self.query[query_rows],
            given_length=self.given_length[query_rows],
            profiles=self.profiles_of(letters),
            fits=self.fits_of(query_rows),
        )


def make_queries(records: Sequence[Query], side: Side, gencode: int, low_complexity: Filter) -> Queries:
    """The records are all sequences, or all profiles. A frame that is too short to have a letter gets no row."""
    given = Spans.of([record.letters for record in records])
    given = given.gathered(AS_DNA[CODE_OF_BYTE] if side.is_nucleotide else CODE_OF_BYTE)

    query = np.arange(len(records)).repeat(len(side.frames))
    frame = np.tile(side.frames, len(records))
    lengths = frame_lengths(given.lengths[query] - side.overhang, frame, side.letter_size)
    has_letters = lengths > 0
    query, frame, lengths = query[has_letters], frame[has_letters], lengths[has_letters]
    given_length = given.lengths[query]

    if side.is_translated:
        whole_codons = as_given(np.zeros_like(lengths), lengths + side.overhang, frame, given_length, side.letter_size)
        letters = translated(given.take(query).parts(*whole_codons), frame < 0, gencode, side.letter_size)
        mark_low_complexity(letters, low_complexity)
    else:
        mark_low_complexity(given, low_complexity)
        letters = oriented(given.take(query), frame < 0) if side.is_nucleotide else given

    queries = Queries(letters, frame, query, given_length)
    if profiles := [record for record in records if isinstance(record, ProfileRecord)]:
        return queries._replace(
            profiles=np.concatenate([record.scores for record in profiles]),
            listed_targets=[record.targets for record in profiles if record.targets is not None],
        )
    return queries


class MaskedQueries(NamedTuple):
    """A batch's rows as they are aligned: under each set of masks, and with their plain scores."""

    batch: Queries
    rows: Masked
    masking: Masking
    scores: PlainScores

    @classmethod
    def of(cls, batch: Queries, wanted_rows: np.ndarray, masking: Masking, scores: PlainScores) -> "MaskedQueries":
        """Masking takes time, so the rows that are not wanted are left empty."""
        lengths = np.zeros(batch.n_rows, np.int64)
        lengths[wanted_rows] = batch.letters.lengths[wanted_rows]
        stored = batch.letters.parts(np.zeros_like(lengths), lengths).gathered()
        mark_low_complexity(stored, masking.late_query_filter)
        return cls(batch, Masked.of(stored, masking.query_codes), masking, scores)

    def self_score_factors(self, query_rows: np.ndarray) -> np.ndarray:
        """Gives the points of each row against its own letters, as a multiple of those that the matrix gives."""
        letters, profiles = self.batch.letters, self.batch.profiles
        if profiles is None or not len(query_rows):
            return np.ones(len(query_rows))
        codes = letters.letters & LETTER
        by_profile = np.add.reduceat(profiles[np.arange(len(codes)), codes], letters.starts)
        by_matrix = np.add.reduceat(self.scores.table[codes, codes], letters.starts)
        return by_profile[query_rows] / by_matrix[query_rows].clip(1)

    def pairs(
        self, sides: Sides, query_rows: np.ndarray, query_starts: np.ndarray | int = 0, magnification: int = 1
    ) -> Pairs:
        """Puts pairs of letters under the plain scores: the matrix, or each query's own profile.

        The query's letters are parts of `query_rows` that begin at `query_starts`. The scores of paired letters are
        multiplied by the magnification, and the gap costs are not.
        """
        tables, first_rows = self.batch.score_rows(self.scores, query_rows, query_starts)
        if magnification != 1:
            tables = tables * np.int32(magnification)
        gap_first, gap_next = self.scores.steps
        return Pairs.of(
            queries=sides.query,
            subjects=sides.subject,
            tables=tables,
            gap_first=gap_first,
            gap_next=gap_next,
            cap=self.masking.cap,
            first_rows=first_rows,
            shifts=self.scores.shifts,
        )
