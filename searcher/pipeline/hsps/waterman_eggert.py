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

# A pair may fill its whole table 3 times, and 61 times more. Those 61 count as at least 2^24 cells, and at most 2^31.
FEWEST_TABLES, MOST_TABLES = 3, 64
FEWEST_EXTRA_CELLS, MOST_EXTRA_CELLS = 2.0**24, 2.0**31
ROW_MARGIN, COLUMN_MARGIN = 1024, 256  # around a path, for the rest of the tiles that it touches


class WatermanEggert(NamedTuple):
    prefers_longer: bool
    """Whether the longer of two paths with the same score is taken."""
    repeats: Repeats | None = None
    """This finishes the lists of repeats. Without it they end with their budget."""
    skips_redundant: bool = False
    """Whether a pair is handed over as soon as it shows itself a repeat, as it is in the BLAST+ commands."""

    @property
    def context(self) -> int:
        return CONTEXT

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def pairs_to_align(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        grid = scoring.grid(is_traced=False)
        points = grid.best_scores()
        scoring.letters.n_cells += grid.n_cells
        return points

    def find(self, judge: Judge) -> HspLists:
        tables = _Tables(judge)
        active = judge.pairs_worth_aligning()
        while len(active):
            next_ends = tables.next_ends(active)
            to_trace = tables.hand_over_repeats(next_ends, self.skips_redundant)
            active = tables.take_paths(to_trace, self.prefers_longer)
        judge.scoring.letters.n_cells += tables.grid.n_cells

        hsps, repeat_ends = stacked(tables.accepted), np.concatenate(tables.handed_over)
        is_cut_short = tables.is_over_budget
        if self.repeats and len(repeat_ends):
            of_repeats = rows(hsps, np.isin(hsps.pair, repeat_ends["pair"]))
            hsps = stacked([hsps, self.repeats.further_hsps(judge, repeat_ends, of_repeats)])
            is_cut_short &= self.repeats.has_gaps  # without gaps, the list is now whole
        return HspLists(hsps, tables.is_at_chance_floor, is_cut_short)


class _Tables:
    """The pairs' Smith-Waterman tables from round to round, with what has come of them. Each method is a step."""

    def __init__(self, judge: Judge) -> None:
        self._judge, self._scoring, self._standings = judge, judge.scoring, Standings(judge)
        self.grid = judge.scoring.grid(is_traced=True)
        self._budgets = _budgets(judge.scoring.pairs)
        self._cutoff_points = judge.scoring.min_points(judge.wanted.min_scores)
        self._min_points = self._cutoff_points  # that a pair's next path needs; they rise as its list fills
        self.accepted = [Hsps.none()]
        self.handed_over = [Paths.none().records]
        self.is_at_chance_floor, self.is_over_budget = np.zeros((2, judge.scoring.letters.n_pairs), bool)

    def next_ends(self, active: np.ndarray) -> np.ndarray:
        """Gives the score and the ends of each active pair's next path, if that is worth finding."""
        ends = self.grid.best_ends(active, self._min_points[active])
        is_worth = ends["score"] >= self._min_points[active]
        may_pass_cutoff = ends["score"] >= self._cutoff_points[active]
        self.is_at_chance_floor[active] = may_pass_cutoff & ~is_worth & self._standings.has_room[active]
        return ends[is_worth]

    def hand_over_repeats(self, ends: np.ndarray, at_first_overlap: bool) -> np.ndarray:
        """Ends the rounds of the pairs that have turned out to be repeats, and lists the others."""
        pair = ends["pair"]
        self.is_over_budget[pair] = self._budgets[pair] < 0
        is_repeat = self.is_over_budget[pair]
        if at_first_overlap:
            is_repeat |= overlap_better(ends, np.concatenate([hsps.records for hsps in self.accepted]))
        self.handed_over.append(ends[is_repeat])
        return pair[~is_repeat]

    def take_paths(self, selected: np.ndarray, prefers_longer: bool) -> np.ndarray:
        """Traces and judges the next path of each selected pair, and lists the pairs that need another round."""
        paths = self.grid.best_paths(selected, self._min_points[selected], prefers_longer).paths
        verdicts = self._judge.verdicts(paths, self._min_points)
        self.accepted.append(verdicts.accepted)
        self._standings.add(verdicts.accepted, turned_down=paths.pair[~verdicts.passes_filters])
        self._min_points = np.maximum(self._min_points, self._scoring.min_points(self._standings.scores_to_beat()))

        is_full = ~self._standings.has_room[paths.pair]
        full = paths.pair[is_full]
        goes_on = np.ones(paths.n_paths, bool)
        goes_on[is_full] = self.grid.may_have_rival(
            rows(paths, is_full), self._min_points[full], margins=self._cutoff_points[full]
        )
        paths = rows(paths, goes_on)
        if paths.n_paths:
            self.grid.exclude(stacked([paths, verdicts.parts]))
            self._budgets[paths.pair] -= _cells_to_fill_again(self._scoring.pairs, paths)
        return paths.pair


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
    hsps = WatermanEggert(prefers_longer=True).find(Judge(plan, plan.model.pair_scoring(letters), wanted)).hsps
    scores = np.zeros(letters.n_pairs)
    np.maximum.at(scores, hsps.pair, hsps.scores)
    return scores
