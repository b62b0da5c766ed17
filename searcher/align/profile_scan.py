"""Profiles against many sequences, with one sequence in each SIMD lane. Scores are looked up cell by cell."""

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.scoring.alphabet import PADDING
from calib.simd.compiler import kernel
from calib.simd.lanes import aligned, byte_planes, lane_count, load, lookup, splat, store, vmax, width
from calib.simd.recurrence import cell
from calib.simd.widths import narrowed
from searcher.align.lane_scan import ROW_LETTERS, STRIP, load_columns, start_batch
from searcher.align.scan import UNKNOWN, Bounds, outliers
from searcher.align.windows import groups
from searcher.arrays import Spans, read_only


@kernel
def _scan(
    planes: np.ndarray,
    row_offsets: np.ndarray,
    letters: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    opening: int,
    extension: int,
    strip: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> None:
    """`best` is laid out as [profile, sequence]."""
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


def scan_profiles(
    rows: np.ndarray, queries: Spans, subjects: Spans, steps: tuple[int, int], highest: int, typical: int
) -> Bounds:
    """As `Scanner.all_pairs`. `rows` has the scores of each of the queries' letters, and none is above `highest`."""
    dtype = next((kind for kind in (np.int8, np.int16) if typical + highest <= np.iinfo(kind).max), np.int32)
    costs, n = narrowed(rows, *steps, dtype), lane_count(dtype)
    costs.table[:, PADDING] = 0
    first, planes, offsets = outliers(queries, subjects, n), byte_planes(costs.table), queries.offsets
    scores = np.full((len(queries.starts), len(subjects.starts)), UNKNOWN, np.int32)
    n_columns = len(subjects.starts) - first
    starts, ends = (np.append(side[first:], np.zeros(-n_columns % n, np.int64)) for side in subjects[1:])
    for group in groups(queries.lengths, ROW_LETTERS) if n_columns > 0 else ():
        cancellation_point()
        own = offsets[group.start : group.stop + 1]
        best, state = aligned((len(own) - 1) * len(starts), dtype), aligned(2 * (own[-1] - own[0]) * n, dtype, np.empty)
        lanes = read_only(subjects.letters), starts, ends
        _scan(planes, own, *lanes, costs.opening, costs.extension, aligned(STRIP * n, dtype), state, best)
        scores[group, first:] = best.reshape(-1, len(starts))[:, :n_columns]
    has_wrapped = scores > min(np.iinfo(dtype).max, UNKNOWN) - highest
    scores[has_wrapped] = UNKNOWN
    return Bounds(scores, ~has_wrapped)
