"""Upper bounds on the scores of many pairs, by whichever way round fills the SIMD lanes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.scoring.alphabet import N_CODES
from calib.simd.lanes import lane_count
from calib.simd.widths import MAX_SCORE, Narrowed, narrowed
from searcher.align.lane_scan import Side, can_bound, lane_bounds, lane_scores
from searcher.align.pieces import Pieces, groups

UNKNOWN = MAX_SCORE
"""The bound of a pair that is left to the pairwise kernel."""

ROW_LETTERS = 4096  # whose state fits the second-level cache
PAIR_COST = 2.5  # of a cell in the pairwise kernel, against one in a full 16-bit lane scan
PAIR_CELLS = 1_000_000  # of such a scan, in the time that it takes to set up one pair
CANDIDATE_CELLS = 40_000  # scanned exactly in the time that one candidate's bookkeeping takes
_WIDTHS = np.int8, np.int16, np.int32


class Bounds(NamedTuple):
    """By query and subject."""

    scores: np.ndarray
    is_exact: np.ndarray


class Sieve(NamedTuple):
    """What the caller does with the scores: it takes a second look at those above their floors."""

    floors: np.ndarray
    """By query and subject."""
    most_share: float
    """Of all pairs, how many it can hold."""


def score_bounds(
    queries: Side, subjects: Side, table: np.ndarray, steps: tuple[int, int], typical: int, sieve: Sieve | None = None
) -> Bounds:
    """The Smith-Waterman score of each query against each subject, or UNKNOWN where lanes would be mostly idle.

    Lanes start in the narrowest width that holds a `typical` score. Those that overflow go to the next.
    Given a `sieve`, the faster kernel is used where it pays, whose values may be too high.
    """
    table = table[:N_CODES, :N_CODES]
    widths = [dtype for dtype in _WIDTHS if typical <= narrowed(table, *steps, dtype).limit] or [_WIDTHS[-1]]
    if _size(queries) * _vectors(subjects, widths[0]) <= _size(subjects) * _vectors(queries, widths[0]):
        return _escalate(queries, subjects, table, steps, widths, sieve)
    turned = _escalate(subjects, queries, table.T, steps, widths, sieve and sieve._replace(floors=sieve.floors.T))
    return Bounds(turned.scores.T, turned.is_exact.T)


def _size(side: Side) -> int:
    return int(side.lengths.sum())


def _vectors(side: Side, dtype: type[np.signedinteger]) -> int:
    """Columns of vectors, with one sequence in each lane."""
    return int(side.lengths[:: lane_count(dtype)].sum())


def _outliers(rows: Side, columns: Side, dtype: type[np.signedinteger]) -> int:
    """How many of the longest columns are cheaper to align pair by pair than to leave lanes idle for."""
    n, lengths = lane_count(dtype), columns.lengths
    in_lanes = np.append(lengths, np.zeros(n - len(lengths) % n, np.int64)).reshape(-1, n)[::-1].cumsum(0)[::-1].ravel()
    singly = np.append(0, (PAIR_COST * lengths + PAIR_CELLS / rows.lengths.mean()).cumsum())
    return int(np.argmin(in_lanes[: len(singly)] * lane_count(np.int16) + singly))


def _loose_rows(passes: np.ndarray, areas: np.ndarray, most_share: float) -> np.ndarray:
    """The rows for which a second look at the pairs that pass costs less than the half of the scan that is saved."""
    share = passes.mean(axis=1)
    return (share <= most_share) & (share * (CANDIDATE_CELLS + areas) < areas / 2)


def _escalate(
    rows: Side,
    columns: Side,
    table: np.ndarray,
    steps: tuple[int, int],
    widths: list[type[np.signedinteger]],
    sieve: Sieve | None = None,
) -> Bounds:
    shape = len(rows.starts), len(columns.starts)
    scores, is_exact = bounds = Bounds(np.full(shape, UNKNOWN, np.int32), np.zeros(shape, bool))
    if not widths or (first := _outliers(rows, columns, widths[0])) == len(columns.starts):
        return bounds
    costs, n = narrowed(table, *steps, widths[0]), lane_count(widths[0])

    def fill(scan: Callable[[Side, Side, Narrowed], np.ndarray], is_wanted: np.ndarray, part: slice) -> None:
        for group in groups(Pieces(np.arange(len(scores)), *rows[1:]).take(is_wanted), ROW_LETTERS):
            cancellation_point()
            scores[group.owners, part] = scan(rows.take(group.owners), columns.take(part), costs)

    is_loose = np.zeros(len(scores), bool)
    if sieve and can_bound(costs) and len(columns.starts) > first + n:
        # How often bounds pass depends on the matrix, the lengths and the compositions, so the first lanes try it.
        trial = slice(first, first + n)
        fill(lane_bounds, ~is_loose, trial)
        passes = scores[:, trial] > np.minimum(sieve.floors[:, trial], costs.limit)
        is_loose = _loose_rows(passes, rows.lengths * columns.lengths.mean(), sieve.most_share)
        fill(lane_bounds, is_loose, slice(first + n, None))
    fill(lane_scores, ~is_loose, slice(first, None))
    wrapped = scores > costs.limit
    scores[wrapped], is_exact[:] = UNKNOWN, ~wrapped & ~is_loose[:, None]
    for row in np.flatnonzero(wrapped.sum(1) * PAIR_COST >= lane_count(np.int16)):
        again = np.flatnonzero(wrapped[row])
        scores[row, again], is_exact[row, again] = _escalate(
            rows.take(slice(row, row + 1)), columns.take(again), table, steps, widths[1:]
        )
    return bounds
