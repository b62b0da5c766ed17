"""The paths of the alignments that the seeds of nucleotides have led to, whose ends are known."""

import numpy as np

from calib.runtime.threads import share
from calib.simd.bits import WORD_LETTERS
from calib.simd.compiler import kernel
from searcher.align.extension import SLICE_COLUMNS
from searcher.align.grid import Grid
from searcher.align.pairs import PATH, Pairs, Paths
from searcher.align.striped import LAYOUT, Tables
from searcher.align.traceback import LONGEST, trace
from searcher.align.xdrop import ENDLESS, Extension, Quadrant, Stop, extend
from searcher.arrays import Spans, slices, starts_of

TRACED_BAND = 1 << 16  # cells of a column
SHORTEST_CORNER, LONGEST_CORNER = 16, 4096  # letters


@kernel
def _find_ends(
    paths: np.ndarray,
    pairs: np.ndarray,
    queries: Spans,
    subjects: np.ndarray,
    scoring: Extension,
    first_peaks: np.ndarray,
    peaks: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fills in each path's score and end, and from `first_peaks` on the best score of each of its pair's columns."""
    for k in range(len(paths)):
        path = paths[k]
        pair, pair_peaks = pairs[path.pair], peaks[first_peaks[path.pair] :]
        letters = Quadrant(queries.letters, queries.starts[path.pair], pair.m, subjects, pair.subject, 1, pair.n)
        reach = extend(scoring, letters, Stop(scoring.drop, ENDLESS, True), scratch, pair_peaks)
        path.score, path.query_end, path.subject_end = reach.score, reach.n_rows, reach.n_columns
        for column in range(reach.n_filled):
            pair_peaks[column, 0] = max(pair_peaks[column, 0], 0)


def banded_paths(pairs: Pairs, scoring: Extension, codes: np.ndarray) -> Paths:
    """The best path near each pair's diagonal, where the pairs are cut to the ends of an alignment.

    `codes` turns the pairs' letters, with their masks, into those of the scoring. A pair without a path is left out.
    """
    query_starts, m, n = pairs.records["query"], pairs.records["m"], pairs.records["n"]
    queries = Spans(pairs.queries, query_starts, query_starts + m).gathered(codes, padding=WORD_LETTERS)
    queries = queries._replace(letters=queries.letters.astype(scoring.lane_type))
    subjects, first_peaks, peaks = codes[pairs.subjects], starts_of(n), np.empty((n.sum(), 1), np.int32)
    records = np.zeros(len(m), PATH)
    records["pair"] = np.arange(len(m))

    def fill(part: slice) -> None:
        _find_ends(records[part], pairs.records, queries, subjects, scoring, first_peaks, peaks, scoring.scratch())

    share(fill, slices(n, SLICE_COLUMNS))
    layouts = np.zeros(len(m), LAYOUT)
    layouts["band_rows"], layouts["peaks"] = m, first_peaks
    forward = Tables.of(layouts, peaks.ravel())
    return trace(records[records["score"] > 0], pairs, forward, LONGEST, TRACED_BAND)


def corner_paths(pairs: Pairs, paths: Paths, min_scores: np.ndarray) -> Paths:
    """The best path in each corner that a pair's own has left: an extension may have crossed a valley from there."""
    records, whole = paths.records, pairs.records[paths.records["pair"]]
    corners, offsets = np.append(whole, whole), {}
    for side, length in ("query", "m"), ("subject", "n"):
        before = np.minimum(records[f"{side}_start"], LONGEST_CORNER)
        after = np.minimum(whole[length] - records[f"{side}_end"], LONGEST_CORNER)
        offsets[side] = np.append(np.zeros_like(before), whole[length] - after)
        corners[side] += offsets[side]
        corners[length] = np.append(before, after)
    selected = np.flatnonzero(np.minimum(corners["m"], corners["n"]) >= SHORTEST_CORNER)
    if not len(selected):
        return Paths.none()
    pair_of_corner = np.tile(records["pair"], 2)[selected]
    grid = Grid(pairs._replace(records=corners[selected]), is_traced=True)
    _, found = grid.best_paths(np.arange(len(selected)), min_scores[pair_of_corner], prefers_longer=True)
    corner = found.records["pair"]
    for side, offset in offsets.items():
        found.records[f"{side}_start"] += offset[selected[corner]]
        found.records[f"{side}_end"] += offset[selected[corner]]
    found.records["pair"] = pair_of_corner[corner]
    return found
