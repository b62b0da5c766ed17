"""Each pair's alignments, best first, in rounds over a whole chunk of pairs.

A further alignment is the best that shares no aligned pair with an earlier one (Waterman and Eggert 1987). Two
bounds end a pair's list before the cut-off does. Both depend on the alignments alone, and never on the machine.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import ScoringError
from calib.simd.widths import MAX_SCORE
from searcher.align.extension import banded_paths, corner_paths
from searcher.align.grid import Grid
from searcher.align.pairs import Paths
from searcher.align.paths import bridged_parts, measure, without_idle_ends
from searcher.arrays import rows, stacked
from searcher.pipeline.candidates import Cutoff
from searcher.pipeline.comparison import Comparison, PairScoring
from searcher.pipeline.masking import ALL_MASKS, NO_MASKS

# The floor: a further alignment needs this E-value, or a score that chance gives once in so many letters of the pair.
USUAL_EVALUE, LETTERS_PER_CHANCE = 10.0, 1000

# The budget: each further alignment is charged the cells around the one before it, which must be filled again.
# A pair may spend some whole tables, and more of them up to a number of cells.
TABLES, MOST_TABLES, MOST_CELLS, FEWEST_CELLS = 3, 64, 2.0**31, 2.0**24
ROW_MARGIN, COLUMN_MARGIN = 1024, 256  # for the rest of the tiles

# A bridge: a drop in score that so many identical letters would make up, or a gap this long.
BRIDGE_LETTERS, BRIDGE_GAP = 12, 20


class Wanted(NamedTuple):
    """Which alignments to look for. The arrays have a row for each pair."""

    cutoff: Cutoff
    max_hsps: np.ndarray
    """0 for all."""
    min_identity: float = 0.0
    """Percent of the columns."""
    min_query_letters: np.ndarray | None = None


class Hsps(NamedTuple):
    paths: Paths
    scores: np.ndarray
    """In the matrix's units, after composition and masks."""
    floors: np.ndarray | None
    """For each pair, the score that a further alignment must exceed."""
    is_at_floor: np.ndarray
    is_over_budget: np.ndarray
    """For each pair, whether that bound has ended its list."""


def find_hsps(comparison: Comparison, wanted: Wanted) -> Hsps:
    plan, frames, significance = comparison.plan, comparison.candidates.frame, wanted.cutoff.significance
    scoring, n_pairs = comparison.scoring(), len(frames)
    failing = np.zeros(n_pairs)
    if significance:
        failing = significance.failing_scores(frames, wanted.cutoff.evalue, comparison.lengths)
    judge = _Judge(comparison, scoring, wanted, failing)
    rounds = _one_each if plan.extension else _in_rounds
    paths, floors, is_at_floor, is_over_budget = rounds(
        comparison, scoring, wanted, judge, _points_above(failing, scoring)
    )
    scores = comparison.scores(scoring, paths)
    is_passing = scores > failing[paths.records["pair"]]
    return Hsps(rows(paths, is_passing), scores[is_passing], floors, is_at_floor, is_over_budget)


def best_scores(comparison: Comparison, failing: np.ndarray) -> np.ndarray:
    """Each pair's best alignment's score after composition and masks. It may be 0 if it is not above `failing`."""
    scoring, scores = comparison.scoring(), np.zeros(len(failing))
    grid = comparison.grid(scoring, is_traced=True)
    paths = grid.best_paths(np.arange(len(failing)), _points_above(failing, scoring), prefers_longer=True)[1]
    scores[paths.records["pair"]] = comparison.scores(scoring, paths)
    comparison.n_cells += grid.n_cells
    return scores


_Found = tuple[Paths, np.ndarray | None, np.ndarray, np.ndarray]


def _one_each(
    comparison: Comparison, scoring: PairScoring, wanted: Wanted, judge: "_Judge", min_points: np.ndarray
) -> _Found:
    """Where the candidates are alignments that seeds have led to."""
    seeds, never = comparison.plan.extension, np.zeros(len(min_points), bool)
    assert seeds
    paths = banded_paths(comparison.plain(comparison.plan.masking.extended_under), seeds.extension, seeds.codes)
    paths = stacked([paths, corner_paths(scoring.pairs, paths, min_points)])
    if any(seeds.trims):
        paths = without_idle_ends(scoring.pairs, paths, *seeds.trims)
    measures = measure(scoring.pairs, paths)
    paths.records["score"] = measures.paired - measures.gap_cost
    is_accepted, parts = judge.verdicts(paths, min_points)
    floors = chance_floors(comparison, wanted.cutoff) if (wanted.max_hsps == 0).any() else None
    return stacked([rows(paths, is_accepted), parts]), floors, never, never


def _in_rounds(
    comparison: Comparison, scoring: PairScoring, wanted: Wanted, judge: "_Judge", min_points: np.ndarray
) -> _Found:
    plan, n_pairs, active = comparison.plan, len(min_points), judge.hopeful_pairs()
    grid, needed, floors = comparison.grid(scoring, is_traced=True), min_points.copy(), None
    m, n = scoring.pairs.records["m"], scoring.pairs.records["n"]
    budgets = TABLES * 1.0 * m * n + np.clip((MOST_TABLES - TABLES) * 1.0 * m * n, FEWEST_CELLS, MOST_CELLS)
    is_at_floor, is_over_budget = np.zeros((2, n_pairs), bool)
    found, n_accepted = [Paths.none()], np.zeros(n_pairs, np.int64)
    while len(active):
        best, paths = grid.best_paths(active, needed[active], plan.prefers_longer)
        is_at_floor[active] = (best >= min_points[active]) & (best < needed[active])
        own = paths.records["pair"]
        is_over_budget[own] = budgets[own] < 0
        if is_over_budget[own].any():
            paths, own = rows(paths, ~is_over_budget[own]), own[~is_over_budget[own]]
        is_accepted, parts = judge.verdicts(paths, needed)
        found += [rows(paths, is_accepted), parts]
        n_accepted[own] += is_accepted
        goes_on = (n_accepted[own] < wanted.max_hsps[own]) | (wanted.max_hsps[own] == 0)
        paths, active = rows(paths, goes_on), own[goes_on]
        if not len(active):
            break
        grid.bar(stacked([paths, parts]) if len(parts.records) else paths)
        budgets[active] -= _charges(scoring, paths)
        # A number that the user has set ends the list by itself, unless alignments are turned down.
        if len(endless := active[~is_accepted[goes_on] | (wanted.max_hsps[active] == 0)]):
            floors = chance_floors(comparison, wanted.cutoff) if floors is None else floors
            needed[endless] = np.maximum(min_points, _points_above(floors, scoring))[endless]
    comparison.n_cells += grid.n_cells
    return stacked(found), floors, is_at_floor, is_over_budget


def _points_above(scores: np.ndarray, scoring: PairScoring) -> np.ndarray:
    return np.minimum(np.maximum(scores - scoring.most_credit, 0) / scoring.point + 1, MAX_SCORE).astype(np.int64)


def _charges(scoring: PairScoring, paths: Paths) -> np.ndarray:
    """An alignment raises the cells around it, as far as a gap can carry its score."""
    records, pairs = paths.records, scoring.pairs.records.take(paths.records["pair"])
    reach = 2.0 * (records["score"] // pairs["gap_next"])
    n_rows = np.minimum(records["query_end"] - records["query_start"] + reach + ROW_MARGIN, pairs["m"])
    return n_rows * np.minimum(records["subject_end"] - records["subject_start"] + reach + COLUMN_MARGIN, pairs["n"])


def chance_floors(comparison: Comparison, cutoff: Cutoff) -> np.ndarray:
    """The scores at or below which further alignments are left out, whatever the cut-off."""
    frames, m, n = comparison.candidates.frame, comparison.frame_lengths, comparison.lengths
    log_counts = np.log((m + n) / LETTERS_PER_CHANCE)
    if significance := cutoff.significance:
        log_usual = math.log(USUAL_EVALUE) - significance.log_n_comparisons(frames, n)
        return significance.chance_scores(frames, np.maximum(log_counts, log_usual), n)
    with contextlib.suppress(ScoringError):
        # Karlin and Altschul's count of ungapped alignments, with a K of 0.1.
        return np.maximum(np.log(0.1 * m * n) - log_counts, 0) / comparison.plan.system.ungapped.lambda_
    return np.zeros(len(frames))


class _Judge:
    """The tests that an alignment must pass beside its score: the user's filters, and soft masks."""

    def __init__(self, comparison: Comparison, scoring: PairScoring, wanted: Wanted, failing: np.ndarray) -> None:
        self._comparison, self._scoring, self._wanted, self._failing = comparison, scoring, wanted, failing
        masking, significance = comparison.plan.masking, wanted.cutoff.significance
        self._unmasked = comparison.plain(NO_MASKS) if wanted.min_identity else None
        self._masked = None
        if masking.is_soft and masking.has_masks and significance and not comparison.plan.extension:
            # Not the user's cut-off, which is only to cut the list.
            self._masked = comparison.plain(ALL_MASKS)
            self._soft_failing = significance.failing_scores(
                comparison.candidates.frame, USUAL_EVALUE, comparison.lengths
            )

    def hopeful_pairs(self) -> np.ndarray:
        """All but those that have nothing outside their soft masks."""
        comparison = self._comparison
        is_hopeful = np.ones(len(self._failing), bool)
        if self._masked is not None and len(which := comparison.has_masked_query().nonzero()[0]):
            grid = Grid(comparison.plain(ALL_MASKS, which), 0 * which, is_traced=False)
            lowest = np.minimum(self._failing, self._soft_failing)[which]
            is_hopeful[which] = grid.best_scores() * comparison.plan.unit > lowest
            comparison.n_cells += grid.n_cells
        return is_hopeful.nonzero()[0]

    def verdicts(self, paths: Paths, min_points: np.ndarray) -> tuple[np.ndarray, Paths]:
        """Which paths are accepted. Of one with too few identities, the parts that it bridges may be."""
        is_alike = self._is_alike(paths)
        if is_alike.all():
            return self._passes_the_rest(paths), Paths.none()
        plan, plain = self._comparison.plan, self._comparison.plain(self._scoring.masks)
        drop = math.ceil(BRIDGE_LETTERS * plan.system.frequencies @ plan.system.scores.diagonal() / plan.unit)
        parts = bridged_parts(plain, rows(paths, ~is_alike), max(drop, 1), BRIDGE_GAP)
        measures = measure(self._scoring.pairs, parts)
        parts.records["score"] = measures.paired - measures.gap_cost
        is_kept = (parts.records["score"] >= min_points[parts.records["pair"]]) & self._is_alike(parts)
        return is_alike & self._passes_the_rest(paths), rows(parts, is_kept & self._passes_the_rest(parts))

    def _is_alike(self, paths: Paths) -> np.ndarray:
        if self._unmasked is None:
            return np.ones(len(paths.records), bool)
        return 100 * measure(self._unmasked, paths).identities >= self._wanted.min_identity * paths.records["length"]

    def _passes_the_rest(self, paths: Paths) -> np.ndarray:
        records, own = paths.records, paths.records["pair"]
        passes = np.ones(len(own), bool)
        if self._wanted.min_query_letters is not None:
            passes &= records["query_end"] - records["query_start"] >= self._wanted.min_query_letters[own]
        if self._masked is not None:
            measures = measure(self._masked, paths)
            points = measures.paired - measures.gap_cost
            passes &= (points == records["score"]) | (points * self._comparison.plan.unit > self._soft_failing[own])
        return passes
