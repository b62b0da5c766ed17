"""A batch of pairs to align, each under a scoring of its own, and the paths that come of them."""

from typing import Any, NamedTuple

import numpy as np

from calib.scoring.alphabet import N_CODES
from calib.simd.compiler import inlined
from searcher.arrays import Spans, distinct, ranges, starts_of
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED

PAIRED, QUERY_ONLY, SUBJECT_ONLY = 0, 1, 2  # what a column of an alignment holds
BASE_SKIPPED, BASE_REREAD = 3, 4  # the columns of frameshifts, which hold no letter
EXCLUDED_ROW, NEXT_ENTRY = range(2)  # the columns of a grid's `exclusions`

HIDDEN = MASKED | LOWER_CASE
"""Added to the code of a letter that is masked against every other. MASKED alone counts where both letters have it."""

_SCORING = "first_row", "is_profile", "gap_first", "gap_next", "cap"
_SHIFTS = "shift", "query_step", "subject_step"
PAIR = np.dtype([(name, np.int64) for name in ("query", "m", "subject", "n", *_SCORING, *_SHIFTS)])
"""query, subject       where the two sequences start in their buffers
m, n                 their lengths
first_row            where the pair's table starts among the rows of scores
is_profile           whether that has a row for each position of the query, in place of each letter
gap_first, gap_next  the costs of a gap's first letter and of each further one
cap                  the most that two letters score under a mask
shift, query_step, subject_step  as in Shifts
"""

PATH = np.dtype(
    [
        (name, np.int64)
        for name in ("pair", "score", "query_start", "query_end", "subject_start", "subject_end", "length", "gap_opens")
    ]
)
"""Spans are half-open, and count from the start of the pair's sequences. `length` is the number of columns."""


class Shifts(NamedTuple):
    """Where frameshifts are allowed, a strand of DNA has the letter of a codon at every base."""

    cost: int = 0
    query_step: int = 1
    subject_step: int = 1
    """How far an aligned letter lies from the one before it: 3 in such a strand, and else 1."""


IN_FRAME = Shifts()


class Sides(NamedTuple):
    """The letters of some pairs: query k goes with subject k."""

    query: Spans
    subject: Spans


class Pairs(NamedTuple):
    """Pairs of sequences, each with its scores and gap costs, as the kernels take them."""

    queries: np.ndarray
    subjects: np.ndarray
    """These two are buffers of letter codes, with their masks."""
    tables: np.ndarray
    """int32 rows of scores against each subject letter. A table has one for each query letter, or each position."""
    records: np.ndarray
    """Of type PAIR."""

    @classmethod
    def of(
        cls,
        queries: Spans,
        subjects: Spans,
        tables: np.ndarray,
        gap_first: np.ndarray | int,
        gap_next: np.ndarray | int,
        cap: int = 0,
        first_rows: np.ndarray | None = None,
        shifts: Shifts = IN_FRAME,
    ) -> "Pairs":
        """`tables` has one for each pair, or one for all. With `first_rows`, it is the rows of profiles instead."""
        records = np.empty(len(queries.starts), PAIR)
        records["query"], records["m"] = queries.starts, queries.lengths
        records["subject"], records["n"] = subjects.starts, subjects.lengths
        records["first_row"] = N_CODES * np.arange(len(tables)) if first_rows is None else first_rows
        records["is_profile"] = first_rows is not None
        records["gap_first"], records["gap_next"], records["cap"] = gap_first, gap_next, cap
        records["shift"], records["query_step"], records["subject_step"] = shifts
        return cls(queries.letters, subjects.letters, tables.reshape(-1, N_CODES), records)

    def with_tables_of(self, selected: np.ndarray) -> "Pairs":
        """Keeps the tables of the selected pairs alone. All pairs keep their numbers, and only those can be aligned."""
        records = self.records.copy()
        first_rows = records["first_row"][selected]
        n_rows = np.where(records["is_profile"], records["m"], N_CODES)[selected]
        same_table = distinct(first_rows, n_rows)
        first_rows, n_rows = first_rows[same_table.first_rows], n_rows[same_table.first_rows]
        records["first_row"][selected] = starts_of(n_rows)[same_table.group_of_row]
        return self._replace(tables=self.tables[ranges(first_rows, n_rows)], records=records)


class Paths(NamedTuple):
    """Local alignments within some Pairs."""

    records: np.ndarray
    """Of type PATH."""
    columns: Spans
    """PAIRED, QUERY_ONLY, SUBJECT_ONLY or a frameshift for each column."""

    @classmethod
    def none(cls) -> "Paths":
        return cls(np.empty(0, PATH), Spans.of([]))

    @classmethod
    def without_gaps(cls, records: np.ndarray) -> "Paths":
        """Gives their columns to paths that have no gaps. All share one buffer."""
        columns = np.full(records["length"].max(initial=0), PAIRED, np.uint8)
        return cls(records, Spans(columns, np.zeros(len(records), np.int64), records["length"].copy()))

    @property
    def n_paths(self) -> int:
        return len(self.records)

    @property
    def pair(self) -> np.ndarray:
        """The row of each path's pair."""
        return np.ascontiguousarray(self.records["pair"])

    @property
    def query_spans(self) -> np.ndarray:
        return self.records["query_end"] - self.records["query_start"]

    @property
    def subject_spans(self) -> np.ndarray:
        return self.records["subject_end"] - self.records["subject_start"]


@inlined
def advanced(pair: Any, kind: int, i: int, j: int) -> tuple[int, int]:
    """Gives the positions in the query and the subject after a column of this kind."""
    if kind >= BASE_SKIPPED:
        bases = 1 if kind == BASE_SKIPPED else -1
        return i + bases * (pair.query_step > 1), j + bases * (pair.subject_step > 1)
    return i + pair.query_step * (kind != SUBJECT_ONLY), j + pair.subject_step * (kind != QUERY_ONLY)


@inlined
def row_of(is_profile: int, i: int, query_code: int) -> int:
    """Gives the row of a pair's table for query letter i."""
    return i if is_profile else query_code & LETTER


@inlined
def pair_score(table: np.ndarray, row: int, cap: int, query_code: int, subject_code: int) -> int:
    """A masked pair scores at most `cap`, which is 0 or less. A mask never raises the score of a mismatch."""
    score = table[np.uint64(row), np.uint64(subject_code & LETTER)]
    is_masked = query_code & subject_code & MASKED | (query_code | subject_code) & LOWER_CASE
    return min(score, cap if is_masked else score)


@inlined
def cell_score(tables: np.ndarray, pair: Any, i: int, query_code: int, subject_code: int) -> int:
    row = pair.first_row + row_of(pair.is_profile, i, query_code)
    return pair_score(tables, row, pair.cap, query_code, subject_code)
