"""The further alignments of a repeat, found as BLAST finds them, in place of one round for each.

Two sequences with many copies of a unit have an alignment for each shift by one copy. Nearly all of those are
redundant: they lie within the spans of a better one, in both sequences. BLAST never makes them, since it extends only
the gapless segments that reach outside the alignments that it has. This module does the same, for the
pairs that the rounds hand over.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.simd.widths import MAX_SCORE
from searcher.align.anchored import Anchors, Extents, are_redundant, extend_segments, paths_through
from searcher.align.pairs import Pairs, Paths
from searcher.align.paths import rescored
from searcher.align.segments import gapless_segments
from searcher.arrays import distinct, ranges, rows, slices, stacked
from searcher.batches.masking import USER_MASKS
from searcher.pipeline.first_stage.seed_design import ChanceScores, drop_points
from searcher.pipeline.hsps.drafts import FINAL_DROP_BITS, SEGMENT_DROP_BITS, TRIGGER_BITS, gapped_drops
from searcher.pipeline.hsps.judge import USUAL_EVALUE, Hsps, Judge
from searcher.pipeline.hsps.uncovered import paths_in_uncovered
from searcher.significance.near_identical import DRAFT_DROP_BITS

SLICE_CELLS = 1 << 24  # of the pairs whose segments one thread holds at a time


def overlap_better(ends: np.ndarray, better: np.ndarray) -> np.ndarray:
    """Tells for paths that have only their scores and ends whether their middles lie within a better one of their pair.

    Tracing is slow in repeats. So the middle is taken to lie where it would if the path earned its points as fast as
    the better one.
    """
    better = better[np.argsort(better["pair"], kind="stable")]
    firsts = better["pair"].searchsorted(ends["pair"])
    n_better = better["pair"].searchsorted(ends["pair"], "right") - firsts
    row = np.arange(len(ends)).repeat(n_better)
    path, other = ends.take(row), better.take(ranges(firsts, n_better))

    half_length = other["length"] * path["score"] / (2 * other["score"])
    is_within = np.ones(len(row), bool)
    for start, end in ("query_start", "query_end"), ("subject_start", "subject_end"):
        middle = path[end] - half_length
        is_within &= (other[start] <= middle) & (middle <= other[end])
    return np.bincount(row, is_within, len(ends)) > 0


class Repeats(NamedTuple):
    chance: ChanceScores
    lambda_: float
    """The lambda behind the E-values, per unit of score."""
    has_gaps: bool

    def further_hsps(self, judge: Judge, next_ends: np.ndarray, accepted: Hsps) -> Hsps:
        """Gives the rest of some pairs' lists, from the score of each one's next path and the alignments before it."""
        selected, most_points = next_ends["pair"].copy(), np.zeros(judge.scoring.letters.n_pairs, np.int64)
        most_points[selected] = next_ends["score"]

        def disjoint(paths: Paths) -> Paths:
            """A path with more points than the next best one has run into a path that the rounds have found. One
            without points is empty: its anchor lies under a mask."""
            points = paths.records["score"]
            return rows(paths, (points > 0) & (points <= most_points[paths.pair]))

        if self.has_gaps:
            drafts = self._drafts(judge, selected)
            drops = gapped_drops(FINAL_DROP_BITS, self.lambda_, judge.scoring.unit)
            anchors = Anchors(drafts.records["pair"].copy(), drafts.i, drafts.j)
            paths = disjoint(paths_through(judge.scoring.pairs, anchors, drops))
            known = np.append(accepted.records, paths.records)
            more = paths_in_uncovered(judge, selected, known[~self._are_redundant(known)], drops)
            paths = stacked([paths, disjoint(more)])
        else:
            paths = disjoint(self._without_gaps(judge, selected))
        new = judge.verdicts(paths, judge.scoring.min_points(judge.wanted.min_scores)).accepted
        is_redundant = self._are_redundant(np.append(accepted.records, new.records))
        is_new_redundant = is_redundant[len(accepted.records) :]
        return rows(new, ~is_new_redundant)

    def _are_redundant(self, records: np.ndarray) -> np.ndarray:
        """Marks the paths within a better one. Without gaps, BLAST leaves out only a copy on the same diagonal."""
        pair = records["pair"].copy()
        diagonal = records["query_start"] - records["subject_start"]
        group = pair if self.has_gaps else distinct(pair, diagonal).group_of_row
        return are_redundant(records, group, frame=pair)  # a pair has one frame

    def _without_gaps(self, judge: Judge, selected: np.ndarray) -> Paths:
        """A pair's gapless segments are just the paths that further rounds would give."""
        min_scores = np.maximum(judge.wanted.min_scores, judge.chance_floors)[selected]
        segments = gapless_segments(_under_matrix(judge, selected), judge.plan.model.min_points(min_scores), MAX_SCORE)
        segments["pair"] = selected[segments["pair"]]
        return rescored(judge.scoring.pairs, Paths.without_gaps(segments))

    def _drafts(self, judge: Judge, selected: np.ndarray) -> Extents:
        """Extends segments roughly under the plain matrix, and keeps the results that are not redundant."""
        plan, letters, pairs = judge.plan, judge.scoring.letters, _under_matrix(judge, selected)
        lenient = plan.candidate_cutoff(judge.wanted.cutoff._replace(evalue=USUAL_EVALUE))
        lenient_scores = lenient.scores(letters.candidates.query_row[selected], letters.target_lengths[selected])
        triggers = np.minimum(plan.model.min_points(lenient_scores), self.chance.points_of_bit_score(TRIGGER_BITS))
        segment_drop = drop_points(SEGMENT_DROP_BITS, self.chance.nats_per_point)
        draft_drop = int(gapped_drops(DRAFT_DROP_BITS, self.lambda_, plan.scores.unit))
        found: dict[int, Extents] = {}

        def draft(part: slice) -> None:
            some_pairs = pairs._replace(records=pairs.records[part])
            segments = gapless_segments(some_pairs, triggers[part], segment_drop)
            drafts = extend_segments(some_pairs, segments, triggers[part], draft_drop)
            drafts.records["pair"] = selected[part][drafts.records["pair"]]
            found[part.start] = rows(drafts, ~self._are_redundant(drafts.records))

        share(draft, slices(pairs.records["m"] * pairs.records["n"], SLICE_CELLS))
        return stacked([found[first] for first in sorted(found)])


def _under_matrix(judge: Judge, selected: np.ndarray) -> Pairs:
    """Segments are sought under the one plain matrix, even for a query that has a profile."""
    plain, letters = judge.plan.scores, judge.scoring.letters
    sides = letters.windows(USER_MASKS, selected)
    return Pairs.of(*sides, plain.table[None], *plain.steps, letters.queries.masking.cap)
