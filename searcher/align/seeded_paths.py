"""The paths of the alignments that the seeds of nucleotides have led to, whose ends are known."""

import numpy as np

from calib.runtime.threads import share
from calib.simd.bits import WORD_LETTERS
from calib.simd.compiler import kernel
from searcher.align.anchored import Anchors, paths_through
from searcher.align.boxes import Boxes
from searcher.align.extension import SLICE_COLUMNS
from searcher.align.grid import Grid
from searcher.align.pairs import PAIRED, PATH, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths
from searcher.align.striped import LAYOUT, Tables
from searcher.align.traceback import LONGEST, trace
from searcher.align.xdrop import ENDLESS, Quadrant, Stop, XdropScoring, extend
from searcher.arrays import Spans, rows, slices, stacked, starts_of

TRACED_BAND = 1 << 16  # cells of a column
SHORTEST_CORNER, LONGEST_CORNER = 16, 4096  # letters


@kernel
def _find_ends(
    paths: np.ndarray,
    pairs: np.ndarray,
    queries: Spans,
    subjects: np.ndarray,
    scoring: XdropScoring,
    first_peaks: np.ndarray,
    peaks: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fills in each path's score and end, and from `first_peaks` on the best score of each of its pair's columns."""
    for k in range(len(paths)):
        path = paths[k]
        pair, pair_peaks = pairs[path.pair], peaks[first_peaks[path.pair] :]
        letters = Quadrant(queries.letters, queries.starts[path.pair], pair.m, subjects, pair.subject, 1, pair.n)
        reach = extend(scoring, letters, Stop(scoring.drop, ENDLESS, never_drops=True), scratch, pair_peaks)
        path.score, path.query_end, path.subject_end = reach.score, reach.n_rows, reach.n_columns
        for column in range(reach.n_filled):
            pair_peaks[column, 0] = max(pair_peaks[column, 0], 0)


def banded_paths(pairs: Pairs, scoring: XdropScoring, codes: np.ndarray) -> Paths:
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
    """Gives the good pieces before and after each pair's path. Its extension may have crossed valleys between them.

    The best path in each of the two corners is a piece, and leaves two corners of its own.
    """
    whole, found = pairs.records[paths.pair], [Paths.none()]
    nothing = np.zeros(paths.n_paths, np.int64)
    boxes = Boxes(nothing, whole["m"], nothing, whole["n"])
    while paths.n_paths:
        boxes, pair_of_box = _corners(boxes, paths.records), np.tile(paths.pair, 2)
        is_wide = (
            np.minimum(boxes.query_end - boxes.query_start, boxes.target_end - boxes.target_start) >= SHORTEST_CORNER
        )
        if not is_wide.any():
            break
        boxes, pair_of_box = rows(boxes, is_wide), pair_of_box[is_wide]
        paths = _best_paths_in(pairs, pair_of_box, boxes, min_scores)
        boxes = rows(boxes, paths.pair)
        paths.records["pair"] = pair_of_box[paths.pair]
        found.append(paths)
    return stacked(found)


def _corners(boxes: Boxes, paths: np.ndarray) -> Boxes:
    """Gives what each path leaves of its box before its start, and then what each leaves after its end."""
    before = boxes._replace(
        query_end=np.minimum(paths["query_start"], boxes.query_start + LONGEST_CORNER),
        target_end=np.minimum(paths["subject_start"], boxes.target_start + LONGEST_CORNER),
    )
    after = boxes._replace(
        query_start=np.maximum(paths["query_end"], boxes.query_end - LONGEST_CORNER),
        target_start=np.maximum(paths["subject_end"], boxes.target_end - LONGEST_CORNER),
    )
    return stacked([before, after])


def _best_paths_in(pairs: Pairs, pair_of_box: np.ndarray, boxes: Boxes, min_scores: np.ndarray) -> Paths:
    """Gives the best path in each box that has one, with the box's row as its `pair`, placed in the whole pair."""
    cut = pairs.records[pair_of_box]
    cut["query"] += boxes.query_start
    cut["subject"] += boxes.target_start
    cut["m"], cut["n"] = boxes.query_end - boxes.query_start, boxes.target_end - boxes.target_start
    grid = Grid(pairs._replace(records=cut), is_traced=True)
    paths = grid.best_paths(np.arange(len(cut)), min_scores[pair_of_box], prefers_longer=True).paths
    for end in "start", "end":
        paths.records[f"query_{end}"] += boxes.query_start[paths.pair]
        paths.records[f"subject_{end}"] += boxes.target_start[paths.pair]
    return paths


def whole_paths(pairs: Pairs, parts: Paths, drop: int) -> Paths:
    """Gives the whole extension's path for each of these best parts, by aligning from the end that the part lacks."""
    whole = pairs.records[parts.pair]
    lacks_start = parts.records["query_start"] + parts.records["subject_start"] > 0
    corners = Anchors(parts.pair.copy(), np.where(lacks_start, 0, whole["m"]), np.where(lacks_start, 0, whole["n"]))
    return paths_through(pairs, corners, np.full(len(pairs.records), drop))


@kernel
def _find_longest_runs(pairs: Pairs, paths: Paths, longest: np.ndarray) -> None:
    for k in range(len(longest)):
        path, run = paths.records[k], 0
        i, j = pairs.records[path.pair].query + path.query_start, pairs.records[path.pair].subject + path.subject_start
        for kind in paths.columns.letters[paths.columns.starts[k] : paths.columns.ends[k]]:
            run = run + 1 if kind == PAIRED and pairs.queries[i] == pairs.subjects[j] else 0
            longest[k] = max(longest[k], run)
            i, j = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY)


def longest_runs(pairs: Pairs, paths: Paths) -> np.ndarray:
    """Gives the most identical letters that each path has in a row."""
    longest = np.zeros(paths.n_paths, np.int64)
    _find_longest_runs(pairs, paths, longest)
    return longest
