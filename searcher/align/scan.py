"""The plain scores of many pairs, or upper bounds on them, by whichever way round fills the SIMD lanes."""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point, share
from calib.simd.lanes import lane_count
from calib.simd.widths import MAX_SCORE, narrowed
from searcher.align.lane_scan import ROW_LETTERS, LaneScan, bounding_scan, exact_scan
from searcher.align.windows import groups
from searcher.arrays import Spans, ranks, runs, slices

UNKNOWN = MAX_SCORE
"""The bound of a pair that is left to the striped kernel."""

PAIR_COST = 2.0  # of a cell in the striped kernel, against one in a full 16-bit lane scan
PAIR_CELLS = 40_000  # of such a scan, in the time that it takes to set up one pair
CANDIDATE_CELLS = 20_000  # scanned exactly in the time that one candidate's bookkeeping takes
SLICE_VECTORS = 1 << 24  # for one call of a kernel: about 15 ms


class Bounds(NamedTuple):
    scores: np.ndarray
    is_exact: np.ndarray


class _Way(NamedTuple):
    """The kernels for one lane width, with one side in the lanes."""

    exact: LaneScan
    bounding: LaneScan | None


class Scanner:
    """For one table, by query letter and subject letter, and the costs of a gap's first and further letters."""

    def __init__(self, table: np.ndarray, steps: tuple[int, int]) -> None:
        self._ways: list[tuple[_Way, _Way]] = []
        for dtype in np.int8, np.int16, np.int32:
            straight, turned = (narrowed(scores, *steps, dtype) for scores in (table, table.T))
            self._ways.append(
                (_Way(exact_scan(straight), bounding_scan(straight)), _Way(exact_scan(turned), bounding_scan(turned)))
            )

    def all_pairs(
        self, queries: Spans, subjects: Spans, typical: int, min_scores: np.ndarray | None = None, most_share: float = 1
    ) -> Bounds:
        """By query and subject, both longest first. UNKNOWN where a lane overflows, or most lanes would be idle.

        The lanes are the narrowest that hold a `typical` score. If the caller takes a second look at the pairs that
        reach `min_scores`, and can hold `most_share` of all, then upper bounds are given where that pays.
        """
        straight, turned = next((ways for ways in self._ways if typical <= ways[0].exact.costs.limit), self._ways[-1])
        n = lane_count(straight.exact.table.dtype)
        if queries.lengths.sum() * subjects.lengths[::n].sum() <= subjects.lengths.sum() * queries.lengths[::n].sum():
            return _all_pairs(straight, queries, subjects, min_scores, most_share)
        found = _all_pairs(turned, subjects, queries, None if min_scores is None else min_scores.T, most_share)
        return Bounds(found.scores.T, found.is_exact.T)

    def listed_pairs(self, queries: Spans, subjects: Spans, bounds: np.ndarray) -> Bounds:
        """Query k against subject k. A pair keeps its bound unless enough others share a sequence to fill the lanes."""
        scores, is_exact = found = Bounds(bounds.copy(), np.zeros(len(bounds), bool))
        for ways, is_last in zip(self._ways, (False, True), strict=False):
            (pairs,) = (~is_exact & (is_last | (bounds <= ways[0].exact.costs.limit))).nonzero()
            if not len(pairs):
                continue
            sides = queries.take(pairs), subjects.take(pairs)
            is_turned = len(np.unique(sides[1].starts)) < len(np.unique(sides[0].starts))
            scan = ways[is_turned].exact
            values = _listed_pairs(scan, sides[is_turned], sides[not is_turned])
            is_settled = values <= scan.costs.limit
            scores[pairs[is_settled]], is_exact[pairs[is_settled]] = values[is_settled], True
        return found


def outliers(rows: Spans, columns: Spans, n: int) -> int:
    """How many of the longest columns are cheaper to align pair by pair than to leave lanes idle for."""
    lengths = columns.lengths
    in_lanes = np.append(lengths, np.zeros(n - len(lengths) % n, np.int64)).reshape(-1, n)[::-1].cumsum(0)[::-1].ravel()
    singly = np.append(0, (PAIR_COST * lengths + PAIR_CELLS / rows.lengths.mean()).cumsum())
    return int(np.argmin(in_lanes[: len(singly)] * lane_count(np.int16) + singly))


def _loose_rows(passes: np.ndarray, areas: np.ndarray, most_share: float) -> np.ndarray:
    """The rows for which a second look at the pairs that pass costs less than the half of the scan that is saved."""
    share = passes.mean(axis=1)
    return (share <= most_share) & (share * (CANDIDATE_CELLS + areas) < areas / 2)


def _all_pairs(way: _Way, rows: Spans, columns: Spans, min_scores: np.ndarray | None, most_share: float) -> Bounds:
    n, limit = lane_count(way.exact.table.dtype), way.exact.costs.limit
    scores = np.full((len(rows.starts), len(columns.starts)), UNKNOWN, np.int32)
    first = outliers(rows, columns, n)

    def fill(scan: LaneScan, is_wanted: np.ndarray, part: slice) -> None:
        (wanted,) = is_wanted.nonzero()
        # A call's set-up holds the GIL, so it takes as many groups of rows as Ctrl-C can wait for.
        n_groups = 1 + 4 * SLICE_VECTORS // (1 + ROW_LETTERS * int(columns.lengths[part][::n].sum()))
        for group in groups(rows.lengths[wanted], n_groups * ROW_LETTERS):
            cancellation_point()
            scores[wanted[group], part] = scan.all_pairs(rows.take(wanted[group]), columns.take(part))

    is_loose = np.zeros(len(scores), bool)
    if min_scores is not None and way.bounding and len(columns.starts) > first + n:
        # How often bounds pass depends on the matrix, the lengths and the compositions, so the first lanes try it.
        trial = slice(first, first + n)
        fill(way.bounding, ~is_loose, trial)
        passes = (scores[:, trial] >= min_scores[:, trial]) & (scores[:, trial] <= limit)
        is_loose = _loose_rows(passes, rows.lengths * columns.lengths.mean(), most_share)
        fill(way.bounding, is_loose, slice(first + n, None))
    if first < len(columns.starts):
        fill(way.exact, ~is_loose, slice(first, None))
    has_wrapped = scores > limit
    scores[has_wrapped] = UNKNOWN
    return Bounds(scores, ~has_wrapped & ~is_loose[:, None])


def _listed_pairs(scan: LaneScan, rows: Spans, columns: Spans) -> np.ndarray:
    """Batches of lanes that each meet one row sequence. UNKNOWN for the pairs of a batch that is too empty."""
    n, scores = lane_count(scan.table.dtype), np.full(len(rows.starts), UNKNOWN)
    order = np.lexsort((-columns.lengths, rows.ends, rows.starts))
    lanes = ranks(runs(rows.starts[order], rows.ends[order])[1]) % n
    (firsts,) = (lanes == 0).nonzero()
    sizes, m, lengths = np.diff(firsts, append=len(order)), rows.lengths[order[firsts]], columns.lengths[order]
    singly = PAIR_COST * np.add.reduceat(lengths, firsts) + sizes * PAIR_CELLS / m
    is_worth = singly > lengths[firsts] * lane_count(np.int16)
    firsts, sizes, vectors = firsts[is_worth], sizes[is_worth], (m * lengths[firsts])[is_worth]

    def fill(batches: slice) -> None:
        own_rows, places = rows.take(order[firsts[batches]]), ranks(sizes[batches])
        pairs = order[firsts[batches].repeat(sizes[batches]) + places]
        places += (n * np.arange(len(own_rows.starts))).repeat(sizes[batches])
        starts, ends = np.zeros((2, n * len(own_rows.starts)), np.int64)
        starts[places], ends[places] = columns.starts[pairs], columns.ends[pairs]
        facing = np.arange(len(own_rows.starts))[:, None] + [0, 1]
        scores[pairs] = scan.run(own_rows, Spans(columns.letters, starts, ends), facing)[places]

    share(fill, slices(vectors, SLICE_VECTORS))
    return scores
