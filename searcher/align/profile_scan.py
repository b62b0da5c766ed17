"""Profiles against many sequences, with one sequence in each SIMD lane. Scores are looked up cell by cell."""

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.scoring.alphabet import PADDING
from calib.simd.compiler import kernel
from calib.simd.lanes import aligned, byte_planes, lane_count, load, lookup, splat, store, vmax, width
from calib.simd.recurrence import cell
from calib.simd.widths import narrowed
from searcher.align.lane_scan import ROW_LETTERS, STRIP, in_whole_batches, load_columns, start_batch
from searcher.align.scan import UNKNOWN, Bounds, SecondLook, outliers
from searcher.align.windows import groups
from searcher.arrays import Spans


@kernel
def _scan(
    planes: np.ndarray,
    row_offsets: np.ndarray,
    lanes: Spans,
    opening: int,
    extension: int,
    strip: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> None:
    """`best` is laid out as [profile, sequence]."""
    letters, starts, ends = lanes
    n = width(state)
    zero, first, further = splat(state, 0), splat(state, opening), splat(state, extension)
    for batch in range(0, len(starts), n):
        for j in range(0, start_batch(state, 2 * (row_offsets[-1] - row_offsets[0]), starts, ends, batch), STRIP):
            c0, c1, c2, c3 = load_columns(letters, starts, ends, batch, j, strip)
            s = 0
            for profile in range(len(row_offsets) - 1):
                slot = profile * len(starts) + batch
                top = load(best, slot)
                d0 = d1 = d2 = d3 = f0 = f1 = f2 = f3 = zero
                for i in range(row_offsets[profile], row_offsets[profile + 1]):
                    h0, e, f0 = cell(d0, lookup(planes, i, c0), load(state, s + n), f0, first, further)
                    h1, e, f1 = cell(d1, lookup(planes, i, c1), e, f1, first, further)
                    h2, e, f2 = cell(d2, lookup(planes, i, c2), e, f2, first, further)
                    h3, e, f3 = cell(d3, lookup(planes, i, c3), e, f3, first, further)
                    d0, d1, d2, d3 = load(state, s), h0, h1, h2
                    top = vmax(vmax(vmax(vmax(top, h0), h1), h2), h3)
                    store(state, s, h3)
                    store(state, s + n, e)
                    s += 2 * n
                store(best, slot, top)


class ProfileScanner:
    """As `Scanner`, for queries that are profiles. No profile has a score above the highest of the matrix's table."""

    def __init__(self, table: np.ndarray, steps: tuple[int, int]) -> None:
        self._highest, self._steps = int(table.max()), steps

    def all_pairs(
        self,
        queries: Spans,
        subjects: Spans,
        typical: int,
        second_look: SecondLook | None = None,
        profiles: np.ndarray | None = None,
    ) -> Bounds:
        """`profiles` has a row of scores for each letter of the queries. Every score is exact or UNKNOWN."""
        assert profiles is not None
        dtype = next((kind for kind in (np.int8, np.int16) if typical + self._highest <= np.iinfo(kind).max), np.int32)
        costs, n_lanes = narrowed(profiles, *self._steps, dtype), lane_count(dtype)
        costs.table[:, PADDING] = 0
        planes = byte_planes(costs.table)

        scores = np.full((len(queries.starts), len(subjects.starts)), UNKNOWN, np.int32)
        n_outliers = outliers(queries, subjects, n_lanes)
        n_scanned = len(subjects.starts) - n_outliers
        lanes = in_whole_batches(subjects.take(slice(n_outliers, None)), n_lanes)
        for group in groups(queries.lengths, ROW_LETTERS) if n_scanned > 0 else ():
            cancellation_point()
            row_offsets = queries.offsets[group.start : group.stop + 1]
            n_profiles, n_rows = len(row_offsets) - 1, row_offsets[-1] - row_offsets[0]
            best = aligned(n_profiles * len(lanes.starts), dtype)
            strip, state = aligned(STRIP * n_lanes, dtype), aligned(2 * n_rows * n_lanes, dtype, np.empty)
            _scan(planes, row_offsets, lanes, costs.opening, costs.extension, strip, state, best)
            scores[group, n_outliers:] = best.reshape(n_profiles, -1)[:, :n_scanned]
        has_wrapped = scores > min(np.iinfo(dtype).max, UNKNOWN) - self._highest
        scores[has_wrapped] = UNKNOWN
        return Bounds(scores, ~has_wrapped)

    def listed_pairs(self, queries: Spans, subjects: Spans, bounds: np.ndarray) -> Bounds:
        """Profiles have no scan for listed pairs, so every pair keeps its bound."""
        return Bounds(bounds.copy(), np.zeros(len(bounds), bool))
