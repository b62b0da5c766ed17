"""The plain scores of many pairs, or upper bounds on them, by whichever way round fills the SIMD lanes.

The sequences of one side lie in the lanes, and are called the columns. Those of the other side are the rows.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point, share
from calib.simd.lanes import lane_count
from calib.simd.widths import MAX_SCORE, Narrowed, narrowed
from searcher.align.lane_scan import ROW_LETTERS, LaneScan, bounding_scan, exact_scan
from searcher.align.windows import groups
from searcher.arrays import Spans, ranges, ranks, runs, slices, sort_order

UNKNOWN = MAX_SCORE
"""The bound of a pair that is left to the striped kernel."""

PAIR_COST = 2.0  # of a cell in the striped kernel, against one in a full 16-bit lane scan
PAIR_CELLS = 40_000  # of such a scan, in the time that it takes to set up one pair
CANDIDATE_CELLS = 20_000  # scanned exactly in the time that one candidate's bookkeeping takes
SLICE_VECTORS = 1 << 24  # for one call of a kernel: about 15 ms


class Bounds(NamedTuple):
    scores: np.ndarray
    is_exact: np.ndarray


class SecondLook(NamedTuple):
    """The caller's offer to score again the pairs that reach their minimum, so that upper bounds will do."""

    min_scores: np.ndarray
    most_share: float
    """The share of a sequence's pairs that the caller can hold."""


class Kernels(NamedTuple):
    exact: LaneScan
    bounding: LaneScan | None
    pair_cost: float = PAIR_COST


class _Width(NamedTuple):
    """The kernels for lanes of one type."""

    subjects_in_lanes: Kernels
    queries_in_lanes: Kernels

    @property
    def limit(self) -> int:
        """The highest score that the lanes hold."""
        return self.subjects_in_lanes.exact.costs.limit


class Scanner:
    """Scans under one table, by query letter and subject letter, and the costs of a gap's first and further letters."""

    def __init__(self, table: np.ndarray, steps: tuple[int, int]) -> None:
        self._widths = [
            _Width(
                subjects_in_lanes=self._kernels(narrowed(table, *steps, dtype), has_queries_in_lanes=False),
                queries_in_lanes=self._kernels(narrowed(table.T, *steps, dtype), has_queries_in_lanes=True),
            )
            for dtype in (np.int8, np.int16, np.int32)
        ]

    def _kernels(self, costs: Narrowed, *, has_queries_in_lanes: bool) -> Kernels:
        return Kernels(exact_scan(costs), bounding_scan(costs))

    def all_pairs(
        self,
        queries: Spans,
        subjects: Spans,
        typical: int,
        second_look: SecondLook | None = None,
        profiles: np.ndarray | None = None,
    ) -> Bounds:
        """Scores each query against each subject. Both sides are sorted longest first.

        The lanes are the narrowest that hold a `typical` score. A score is UNKNOWN where its lane overflows, or where
        most lanes would be idle. With a second look, upper bounds are given where that pays.
        This scanner takes no `profiles`: that argument is for the one in profile_scan.py.
        """
        width = next((width for width in self._widths if typical <= width.limit), self._widths[-1])
        n_lanes = width.subjects_in_lanes.exact.n_lanes
        if _n_vectors(queries, subjects, n_lanes) <= _n_vectors(subjects, queries, n_lanes):
            return _all_pairs(width.subjects_in_lanes, queries, subjects, second_look)
        turned_look = second_look and second_look._replace(min_scores=second_look.min_scores.T)
        turned = _all_pairs(width.queries_in_lanes, subjects, queries, turned_look)
        return Bounds(turned.scores.T, turned.is_exact.T)

    def listed_pairs(self, queries: Spans, subjects: Spans, bounds: np.ndarray) -> Bounds:
        """Scores query k against subject k. A pair keeps its bound unless enough others share one of its sequences
        to fill the lanes."""
        found = Bounds(bounds.copy(), np.zeros(len(bounds), bool))
        eight_bits, sixteen_bits, _ = self._widths
        for width, may_fit in (eight_bits, bounds <= eight_bits.limit), (sixteen_bits, True):
            pairs = np.flatnonzero(~found.is_exact & may_fit)
            if not len(pairs):
                continue
            some_queries, some_subjects = queries.take(pairs), subjects.take(pairs)
            if len(np.unique(some_subjects.starts)) < len(np.unique(some_queries.starts)):
                scores = _listed_pairs(width.queries_in_lanes, some_subjects, some_queries)
            else:
                scores = _listed_pairs(width.subjects_in_lanes, some_queries, some_subjects)
            is_settled = scores <= width.limit
            found.scores[pairs[is_settled]] = scores[is_settled]
            found.is_exact[pairs[is_settled]] = True
        return found


def _n_vectors(rows: Spans, columns: Spans, n_lanes: int) -> int:
    """Counts the steps of a scan. Each batch of lanes runs for as long as its first and longest sequence."""
    return int(rows.lengths.sum()) * int(columns.lengths[::n_lanes].sum())


def outliers(rows: Spans, columns: Spans, n_lanes: int, pair_cost: float = PAIR_COST) -> int:
    """Counts the longest columns that are cheaper to align pair by pair than to leave lanes idle for."""
    # Entry k of each cost is for taking k columns out, in cells for each letter of the rows.
    lengths = columns.lengths
    batches = np.append(lengths, np.zeros(n_lanes - len(lengths) % n_lanes, np.int64)).reshape(-1, n_lanes)
    steps_of_the_rest = batches[::-1].cumsum(axis=0)[::-1].ravel()  # lengths[k] + lengths[k + n_lanes] + ...
    cost_singly = np.append(0, (pair_cost * lengths + PAIR_CELLS / rows.lengths.mean()).cumsum())
    cost_in_lanes = steps_of_the_rest[: len(cost_singly)] * lane_count(np.int16)
    return int(np.argmin(cost_in_lanes + cost_singly))


def _loose_rows(passes: np.ndarray, areas: np.ndarray, most_share: float) -> np.ndarray:
    """Marks the rows for which upper bounds pay: they halve the scan, and cost a second look at what passes."""
    passing_share = passes.mean(axis=1)
    return (passing_share <= most_share) & (passing_share * (CANDIDATE_CELLS + areas) < areas / 2)


def _all_pairs(kernels: Kernels, rows: Spans, columns: Spans, second_look: SecondLook | None) -> Bounds:
    n_lanes, limit, n_columns = kernels.exact.n_lanes, kernels.exact.costs.limit, len(columns.starts)
    scores = np.full((len(rows.starts), n_columns), UNKNOWN, np.int32)
    first = outliers(rows, columns, n_lanes, kernels.pair_cost)

    def fill(scan: LaneScan, is_wanted: np.ndarray, part: slice) -> None:
        wanted = np.flatnonzero(is_wanted)
        # A call's set-up holds the GIL, so it takes as many groups of rows as Ctrl-C can wait for.
        vectors_per_group = ROW_LETTERS * int(columns.lengths[part][::n_lanes].sum())
        n_groups = 1 + 4 * SLICE_VECTORS // (1 + vectors_per_group)
        for group in groups(rows.lengths[wanted], n_groups * ROW_LETTERS):
            cancellation_point()
            scores[wanted[group], part] = scan.all_pairs(rows.take(wanted[group]), columns.take(part))

    is_loose = np.zeros(len(scores), bool)
    if second_look and kernels.bounding and n_columns > first + n_lanes:
        # How often bounds pass depends on the matrix, the lengths and the compositions, so the first lanes try it.
        trial = slice(first, first + n_lanes)
        fill(kernels.bounding, np.ones(len(scores), bool), trial)
        passes = (scores[:, trial] >= second_look.min_scores[:, trial]) & (scores[:, trial] <= limit)
        is_loose = _loose_rows(passes, rows.lengths * columns.lengths.mean(), second_look.most_share)
        fill(kernels.bounding, is_loose, slice(trial.stop, None))
    if first < n_columns:
        fill(kernels.exact, ~is_loose, slice(first, None))
    has_wrapped = scores > limit
    scores[has_wrapped] = UNKNOWN
    return Bounds(scores, ~has_wrapped & ~is_loose[:, None])


def _listed_pairs(kernels: Kernels, rows: Spans, columns: Spans) -> np.ndarray:
    """Puts pairs with the same row sequence into batches of lanes. Those of a batch that is too empty get UNKNOWN."""
    n_lanes, scores = kernels.exact.n_lanes, np.full(len(rows.starts), UNKNOWN)
    order = sort_order(rows.starts, rows.ends, -columns.lengths)
    lane = ranks(runs(rows.starts[order], rows.ends[order]).sizes) % n_lanes
    column_lengths = columns.lengths[order]

    # These have an entry for each batch. Its first column is its longest.
    firsts = np.flatnonzero(lane == 0)
    sizes = np.diff(firsts, append=len(order))
    row_lengths = rows.lengths[order[firsts]]
    cost_singly = kernels.pair_cost * np.add.reduceat(column_lengths, firsts) + sizes * PAIR_CELLS / row_lengths
    is_worth = cost_singly > column_lengths[firsts] * lane_count(np.int16)
    n_vectors = (row_lengths * column_lengths[firsts])[is_worth]
    firsts, sizes = firsts[is_worth], sizes[is_worth]

    def fill(batches: slice) -> None:
        batch_numbers = np.arange(len(firsts[batches]))
        pairs = order[ranges(firsts[batches], sizes[batches])]
        slots = ranges(n_lanes * batch_numbers, sizes[batches])
        starts, ends = np.zeros((2, n_lanes * len(batch_numbers)), np.int64)
        starts[slots], ends[slots] = columns.starts[pairs], columns.ends[pairs]
        one_row_each = np.column_stack([batch_numbers, batch_numbers + 1])
        best = kernels.exact.run(rows.take(order[firsts[batches]]), Spans(columns.letters, starts, ends), one_row_each)
        scores[pairs] = best[slots]

    share(fill, slices(n_vectors, SLICE_VECTORS))
    return scores
