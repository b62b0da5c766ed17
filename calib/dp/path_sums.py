"""Sums over all local alignments of two sequences: the Smith-Waterman recurrence with + for max and x for +.

An alignment starts and ends with a pair of letters. Its weight is the product of the odds of its pairs and of its gap
letters. A gap in the subject may follow one in the query, and not the reverse, so no alignment is counted twice.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.compiler import kernel
from calib.simd.lanes import aligned, fadd, fmul, gather, lane_count, load, splat, store, width

PAIR, SUBJECT_LETTER, QUERY_LETTER = range(3)  # what the last column of an alignment holds
CELLS_AT_ONCE = 1 << 25


class Odds(NamedTuple):
    """The factors in the weight of an alignment."""

    pairs: np.ndarray
    """By query letter and subject letter."""
    gap_first: float
    gap_next: float


@kernel
def _fill_sums(odds: Odds, query_rows: np.ndarray, subjects: np.ndarray, above: np.ndarray, out: np.ndarray) -> None:
    """Takes a pair of sequences in each lane. The letters are by group of pairs, position and lane.

    A query's letter is given as the flat index at which its row of `odds.pairs` starts.
    """
    above_any, above_gap, n_lanes = above[0], above[1], width(out)
    gap_first, gap_next = splat(out, odds.gap_first), splat(out, odds.gap_next)
    zero, one = splat(out, 0.0), splat(out, 1.0)
    for group in range(len(subjects)):
        above_any[:] = 1.0
        above_gap[:] = 0.0
        total = zero
        for i in range(query_rows.shape[1]):
            diagonal, left_gap = one, zero
            for at in range(0, len(above_any), n_lanes):
                paired = fmul(gather(odds.pairs, query_rows[group, i], subjects[group], at), diagonal)
                diagonal, upper_gap = load(above_any, at), load(above_gap, at)
                may_open = fadd(paired, left_gap)
                # The 1 is the alignment that has yet to start.
                store(above_any, at, fadd(may_open, fadd(upper_gap, one)))
                store(above_gap, at, fadd(fmul(may_open, gap_first), fmul(upper_gap, gap_next)))
                left_gap = fadd(fmul(paired, gap_first), fmul(left_gap, gap_next))
                total = fadd(total, paired)
        store(out, group * n_lanes, total)


def _in_lanes(sequences: np.ndarray) -> np.ndarray:
    """By group, position and lane. The last group is filled up with the first letter."""
    n_lanes = lane_count(float)
    filled = np.pad(sequences, ((0, -len(sequences) % n_lanes), (0, 0)))
    return filled.reshape(-1, n_lanes, sequences.shape[1]).transpose(0, 2, 1).copy()


def path_sums(odds: Odds, queries: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """For each row of queries and the same row of subjects, the summed weight of all their local alignments."""
    query_rows, subject_letters = _in_lanes(queries) * np.uint16(len(odds.pairs)), _in_lanes(subjects)
    n_groups, n, n_lanes = subject_letters.shape
    above, sums = aligned(2 * n * n_lanes, float).reshape(2, -1), np.empty((n_groups, n_lanes))
    at_once = 1 + CELLS_AT_ONCE // (n_lanes * queries.shape[1] * n)
    for first in range(0, n_groups, at_once):
        cancellation_point()
        part = slice(first, first + at_once)
        _fill_sums(odds, query_rows[part], subject_letters[part], above, sums[part])
    return sums.ravel()[: len(queries)]


@kernel
def _fill_mean_sums(mean_odds: float, gap_first: float, gap_next: float, sums: np.ndarray) -> None:
    for i in range(1, sums.shape[0]):
        for j in range(1, sums.shape[1]):
            diagonal, left, above = sums[i - 1, j - 1], sums[i, j - 1], sums[i - 1, j]
            sums[i, j, PAIR] = mean_odds * (1 + diagonal[PAIR] + diagonal[SUBJECT_LETTER] + diagonal[QUERY_LETTER])
            sums[i, j, SUBJECT_LETTER] = left[PAIR] * gap_first + left[SUBJECT_LETTER] * gap_next
            sums[i, j, QUERY_LETTER] = (above[PAIR] + above[SUBJECT_LETTER]) * gap_first + above[
                QUERY_LETTER
            ] * gap_next


def mean_sums(mean_odds: float, odds: Odds, m: int, n: int) -> np.ndarray:
    """Over random sequences, the mean summed weight of the alignments that end at each cell in each kind of column.

    No alignment holds a letter twice, so the mean of each product is the product of the means.
    """
    sums = np.zeros((m + 1, n + 1, 3))
    _fill_mean_sums(mean_odds, odds.gap_first, odds.gap_next, sums)
    return sums
