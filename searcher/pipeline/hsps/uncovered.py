"""Alignments in the stretches of a query that a repeat's other alignments have left uncovered.

Gapless segments miss a weak domain beside the repeat. So each such stretch is aligned in full against its target, and
each path that is better than chance there is extended beyond the stretch.
"""

import numpy as np

from calib.parameters import Parameters
from searcher.align.anchored import Anchors, paths_through
from searcher.align.grid import Grid
from searcher.align.pairs import Paths
from searcher.align.windows import Windows
from searcher.arrays import rows, sort_order, stacked
from searcher.pipeline.hsps.judge import Judge

SHORTEST_STRETCH = 8  # letters


def paths_in_uncovered(judge: Judge, selected: np.ndarray, known: np.ndarray, drops: np.ndarray) -> Paths:
    """Gives new paths of the selected pairs, beside the known records, until no stretch has any left.

    A path covers its part of the query if it has the usual E-value. The user's cut-off must only cut the list.
    """
    scoring, found = judge.scoring, [Paths.none()]
    covering_points = scoring.min_points(judge.usual_min_scores)
    known = known[known["score"] >= covering_points[known["pair"]]]
    while len(selected):
        known = known[np.isin(known["pair"], selected)]
        stretches = _uncovered(selected, scoring.pairs.records["m"], known)
        paths = _extended_paths(judge, stretches, covering_points, drops)
        found.append(paths)

        # A stretch that has been covered in part leaves shorter ones, which are looked at in their turn.
        known = np.append(known, paths.records[paths.records["score"] >= covering_points[paths.pair]])
        left = _uncovered(selected, scoring.pairs.records["m"], known)
        n_pairs = scoring.letters.n_pairs
        before, after = (np.bincount(each.sequence, each.lengths, n_pairs) for each in (stretches, left))
        selected = np.flatnonzero(after < before)
    return stacked(found)


def _uncovered(selected: np.ndarray, query_lengths: np.ndarray, records: np.ndarray) -> Windows:
    """Gives the stretches of the selected pairs' queries that none of their paths covers, each with its pair."""
    # An empty span at each query's end closes its last stretch.
    pair = np.append(records["pair"], selected)
    starts = np.append(records["query_start"], query_lengths[selected])
    ends = np.append(records["query_end"], query_lengths[selected])
    order = sort_order(pair, starts)
    pair, starts, ends = pair[order], starts[order], ends[order]

    # Each pair is moved far along one line, so that one running maximum serves all.
    offsets = pair * (query_lengths.max() + 1)
    covered_before = np.append(0, np.maximum.accumulate(offsets + ends)[:-1]) - offsets
    stretches = Windows(pair, np.maximum(covered_before, 0), starts)
    return stretches.take(stretches.lengths >= SHORTEST_STRETCH)


def _extended_paths(judge: Judge, stretches: Windows, covering_points: np.ndarray, drops: np.ndarray) -> Paths:
    """Extends each stretch's paths from their starts, best first, until one covers or the rest are chance."""
    scoring, found = judge.scoring, [Paths.none()]
    records = scoring.pairs.records.take(stretches.sequence)
    records["query"] += stretches.starts
    records["first_row"] += stretches.starts * records["is_profile"]
    records["m"] = stretches.lengths
    assert judge.plan.parameters
    min_points = _reached_once(judge.plan.parameters, records["m"] * records["n"]) / scoring.unit[stretches.sequence]
    min_points = np.maximum(min_points, 1).astype(np.int64)

    grid, active = Grid(scoring.pairs._replace(records=records), is_traced=True), np.arange(stretches.n_windows)
    while len(active) and (inside := grid.best_paths(active, min_points[active], prefers_longer=False).paths).n_paths:
        placed = inside.records.copy()
        placed["pair"] = stretches.sequence[inside.pair]
        for field in "query_start", "query_end":
            placed[field] += stretches.starts[inside.pair]
        anchors = Anchors(*(placed[field].copy() for field in ("pair", "query_start", "subject_start")))
        paths = paths_through(scoring.pairs, anchors, drops)
        # An extension may run into a better path and be dropped for that. Then the part in the stretch still stands.
        found += [paths, Paths(placed, inside.columns)]
        too_weak = rows(inside, paths.records["score"] < covering_points[paths.pair])
        grid.exclude(too_weak)
        active = too_weak.pair
    scoring.letters.n_cells += grid.n_cells
    return stacked(found)


def _reached_once(parameters: Parameters, cells: np.ndarray) -> np.ndarray:
    """Gives the score that chance reaches once in so many cells."""
    return np.log(parameters.K * cells) / parameters.lambda_
