"""Each pair's alignments, best first, in rounds over a whole chunk of pairs.

A further alignment is the best that shares no aligned pair of letters with an earlier one (Waterman and Eggert 1987).
Paths come in the order of their points under the pair's table, which need not be the order of their final scores: the
first may lie in a biased patch. So a pair goes on while its next path could still earn a place in its list.

Two bounds can end a pair's rounds before the cut-off does: the chance floor, and a budget of work. Both depend on the
alignments alone, and never on the machine. A pair that runs out of its budget is handed over to repeats.py.
"""

import math
from typing import NamedTuple

import numpy as np

from searcher.align.pairs import Pairs, Paths
from searcher.arrays import rows, stacked
from searcher.batches.candidates import Candidates
from searcher.batches.letters import CONTEXT, PairLetters
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.finder import HspLists
from searcher.pipeline.hsps.judge import Hsps, Judge, Wanted
from searcher.pipeline.hsps.repeats import Repeats, overlap_better
from searcher.pipeline.hsps.standings import Standings
from searcher.pipeline.plan import Plan
from searcher.significance.cutoff import Cutoff
from searcher.significance.model import PairScoring

# A pair's budget is FEWEST_TABLES times the cells of its table, and up to MOST_TABLES within these numbers of cells.
FEWEST_TABLES, MOST_TABLES = 3, 64
FEWEST_EXTRA_CELLS, MOST_EXTRA_CELLS = 2.0**24, 2.0**31
ROW_MARGIN, COLUMN_MARGIN = 1024, 256  # around a path, for the rest of the tiles that it touches


class Rounds(NamedTuple):
    prefers_longer: bool
    """Whether the longer of two paths with the same score is taken."""
    repeats: Repeats | None = None
    """This finishes the lists of repeats. Without it they end with their budget."""
    spares_redundant: bool = False
    """Whether a pair is handed over as soon as it shows itself a repeat, as it is in the BLAST+ commands."""

    @property
    def context(self) -> int:
        return CONTEXT

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def narrowed(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        grid = scoring.grid(is_traced=False)
        points = grid.best_scores()
        scoring.letters.n_cells += grid.n_cells
        return points

    def find(self, judge: Judge) -> HspLists:
        scoring, n_pairs = judge.scoring, judge.scoring.letters.n_pairs
        grid, budgets, standings = scoring.grid(is_traced=True), _budgets(scoring.pairs), Standings(judge)
        min_points = cutoff_points = scoring.min_points(judge.wanted.min_scores)
        is_at_chance_floor, is_over_budget = np.zeros((2, n_pairs), bool)
        accepted, handed_over = [Hsps.none()], [Paths.none().records]

        active = judge.pairs_worth_aligning()
        while len(active):
            ends = grid.best_ends(active, min_points[active])
            is_found = ends["score"] >= min_points[active]
            is_at_chance_floor[active] = (
                ~is_found & (ends["score"] >= cutoff_points[active]) & standings.has_room[active]
            )
            ends, active = ends[is_found], active[is_found]

            is_repeat = is_over_budget[active] = budgets[active] < 0
            if self.spares_redundant:
                is_repeat |= overlap_better(ends, np.concatenate([hsps.records for hsps in accepted]))
            handed_over.append(ends[is_repeat])
            active = active[~is_repeat]

            paths = grid.best_paths(active, min_points[active], self.prefers_longer).paths
            verdicts = judge.verdicts(paths, min_points)
            accepted.append(verdicts.accepted)
            standings.add(verdicts.accepted, turned_down=paths.pair[~verdicts.passes_filters])
            min_points = np.maximum(min_points, scoring.min_points(standings.scores_to_beat()))

            goes_on = standings.has_room[paths.pair]
            of_full_lists = rows(paths, ~goes_on)
            limits = min_points[of_full_lists.pair], cutoff_points[of_full_lists.pair]
            goes_on[~goes_on] = grid.may_have_rival(of_full_lists, *limits)
            paths = rows(paths, goes_on)
            active = paths.pair
            if len(active):
                grid.exclude(stacked([paths, verdicts.parts]))
                budgets[active] -= _cells_to_fill_again(scoring.pairs, paths)
        scoring.letters.n_cells += grid.n_cells

        hsps, next_ends = stacked(accepted), np.concatenate(handed_over)
        if self.repeats and len(next_ends):
            of_repeats = rows(hsps, np.isin(hsps.pair, next_ends["pair"]))
            hsps = stacked([hsps, self.repeats.further_hsps(judge, next_ends, of_repeats)])
            is_over_budget &= self.repeats.has_gaps  # without gaps, the list is now whole
        return HspLists(hsps, is_at_chance_floor, is_over_budget)


def _budgets(pairs: Pairs) -> np.ndarray:
    """Gives the cells that each pair may spend on further alignments."""
    cells = pairs.records["m"] * pairs.records["n"].astype(float)
    return FEWEST_TABLES * cells + np.clip((MOST_TABLES - FEWEST_TABLES) * cells, FEWEST_EXTRA_CELLS, MOST_EXTRA_CELLS)


def _cells_to_fill_again(pairs: Pairs, paths: Paths) -> np.ndarray:
    """A path raises the cells around it, as far as a gap can carry its score. Those change when it is excluded."""
    of_path = pairs.records.take(paths.pair)
    on_both_sides = 2.0 * (paths.records["score"] // of_path["gap_next"])
    n_rows = np.minimum(paths.query_spans + on_both_sides + ROW_MARGIN, of_path["m"])
    n_columns = np.minimum(paths.subject_spans + on_both_sides + COLUMN_MARGIN, of_path["n"])
    return n_rows * n_columns


def best_final_scores(plan: Plan, letters: PairLetters, min_scores: np.ndarray) -> np.ndarray:
    """Gives the final score that a search would report for each pair. It may be 0 if that is not above the minimum."""
    wanted = Wanted(Cutoff(None, math.inf), min_scores, max_hsps=np.ones(letters.n_pairs, np.int64))
    hsps = Rounds(prefers_longer=True).find(Judge(plan, plan.model.pair_scoring(letters), wanted)).hsps
    scores = np.zeros(letters.n_pairs)
    np.maximum.at(scores, hsps.pair, hsps.scores)
    return scores
