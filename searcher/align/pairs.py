"""A batch of pairs to align, each under a scoring of its own, and the paths that come of them."""

from typing import Any, NamedTuple

import numpy as np

from calib.scoring.alphabet import N_CODES
from calib.simd.compiler import inlined
from searcher.arrays import Spans
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED

PAIRED, QUERY_ONLY, SUBJECT_ONLY = 0, 1, 2  # what a column of an alignment holds

HIDDEN = MASKED | LOWER_CASE
"""Added to the code of a letter that is masked against every other. MASKED alone counts where both letters have it."""

_SCORING = "first_row", "is_profile", "gap_first", "gap_next", "cap"
PAIR = np.dtype([(name, np.int64) for name in ("query", "m", "subject", "n", *_SCORING)])
"""Where the sequences start in their buffers, and their lengths; where its rows of scores start, and whether they go
by position and not by letter; the costs of a gap's first letter and of each further one; and the most that two
letters score under a mask."""

PATH = np.dtype(
    [
        (name, np.int64)
        for name in ("pair", "score", "query_start", "query_end", "subject_start", "subject_end", "length", "gap_opens")
    ]
)
"""Spans are half-open, and count from the start of the pair's sequences. `length` is the number of columns."""


class Pairs(NamedTuple):
    queries: np.ndarray
    subjects: np.ndarray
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
    ) -> "Pairs":
        """`tables` has one for each pair, or one for all. With `first_rows`, it is the rows of profiles instead."""
        records = np.empty(len(queries.starts), PAIR)
        records["query"], records["m"] = queries.starts, queries.lengths
        records["subject"], records["n"] = subjects.starts, subjects.lengths
        records["first_row"] = N_CODES * np.arange(len(tables)) if first_rows is None else first_rows
        records["is_profile"] = first_rows is not None
        records["gap_first"], records["gap_next"], records["cap"] = gap_first, gap_next, cap
        return cls(queries.letters, subjects.letters, tables.reshape(-1, N_CODES), records)


class Paths(NamedTuple):
    records: np.ndarray
    """Of type PATH."""
    columns: Spans
    """PAIRED, QUERY_ONLY or SUBJECT_ONLY for each column."""

    @classmethod
    def none(cls) -> "Paths":
        return cls(np.empty(0, PATH), Spans.of([]))


@inlined
def row_of(is_profile: int, i: int, query_code: int) -> int:
    """The row of a pair's table for query letter i."""
    return i if is_profile else query_code & LETTER


@inlined
def pair_score(table: np.ndarray, row: int, cap: int, query_code: int, subject_code: int) -> int:
    """A masked pair earns nothing and still pays for a mismatch, so a mask never raises a score."""
    score = table[np.uint64(row), np.uint64(subject_code & LETTER)]
    is_masked = query_code & subject_code & MASKED | (query_code | subject_code) & LOWER_CASE
    return min(score, cap if is_masked else score)


@inlined
def cell_score(tables: np.ndarray, pair: Any, i: int, query_code: int, subject_code: int) -> int:
    row = pair.first_row + row_of(pair.is_profile, i, query_code)
    return pair_score(tables, row, pair.cap, query_code, subject_code)
