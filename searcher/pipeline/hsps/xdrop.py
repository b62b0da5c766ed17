"""The alignments of the seeded BLAST+ commands on proteins and translations. They end where BLAST's X-drop ends them.

A region's gapless segments are first extended under the plain matrix, into *drafts*. Each draft becomes a candidate of
its own, so that it can get its own masks and matrix, and is then aligned again from its anchor with a wider drop.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.anchored import Anchors, Extents, are_redundant, extend_segments, paths_through
from searcher.align.pairs import Paths
from searcher.align.segments import gapless_segments
from searcher.align.windows import Windows
from searcher.arrays import distinct, rows, runs, sort_order, stacked
from searcher.batches.candidates import DRAFT, Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.masking import USER_MASKS
from searcher.pipeline.first_stage.seed_design import ChanceScores, drop_points
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.finder import HspLists
from searcher.pipeline.hsps.judge import USUAL_EVALUE, Hsps, Judge
from searcher.significance.model import PairScoring
from searcher.significance.near_identical import DRAFT_DROP_BITS

# BLAST's, in bits: the score with which a segment is extended, and the falls that end a segment and a final alignment.
TRIGGER_BITS, SEGMENT_DROP_BITS, FINAL_DROP_BITS = 22, 7, 25
TRIGGER_CHANCE = 0.05  # in a small region, a segment is extended as soon as chance gives its score this seldom
BORDER = 200  # letters of a translation on each side of a draft that BLAST aligns, if it makes a matrix for them


class GaplessSegments(NamedTuple):
    """Finds the alignments of a search without gaps. All pairs must have the plain table."""

    chance: ChanceScores

    @property
    def context(self) -> int:
        return 0

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def narrowed(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        return scoring.grid(is_traced=False).best_scores()

    def find(self, judge: Judge) -> HspLists:
        min_points = judge.scoring.min_points(judge.wanted.min_scores)
        drop = drop_points(SEGMENT_DROP_BITS, self.chance.nats_per_point)
        segments = gapless_segments(judge.scoring.pairs, min_points, drop)
        return _whole_lists(judge, judge.verdicts(Paths.without_gaps(segments), min_points).accepted)


class Drafts(NamedTuple):
    """Finds the alignments of a search with gaps."""

    chance: ChanceScores
    lambda_: float
    """That of the alignments with their gaps, for each unit of score."""
    final_drop_bits: float
    adjusts_matrices: bool

    @property
    def context(self) -> int:
        return 0

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def narrowed(self, group: Group, regions: Candidates) -> Candidates:
        """Gives a candidate for each draft, in the order of the regions."""
        return stacked([self._drafted(group, chunk.letters) for chunk in group.chunks(regions)] or [regions])

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        """A region's drafts get tables of their own, so its table rules nothing out."""
        return np.full(scoring.letters.n_pairs, MAX_SCORE)

    def find(self, judge: Judge) -> HspLists:
        scoring, letters = judge.scoring, judge.scoring.letters
        drafts = letters.candidates.draft
        drops = (self.final_drop_bits * math.log(2) / (self.lambda_ * scoring.unit)).astype(np.int64)
        paths = paths_through(scoring.pairs, Anchors(np.arange(letters.n_pairs), drafts["i"], drafts["j"]), drops)
        paths = rows(paths, ~_are_redundant(letters, paths.records))
        return _whole_lists(judge, judge.verdicts(paths, scoring.min_points(judge.wanted.min_scores)).accepted)

    def _drafted(self, group: Group, letters: PairLetters) -> Candidates:
        plan, regions, pairs = group.job.plan, letters.candidates, letters.plain_pairs(USER_MASKS)
        # A draft may score far less than its final alignment, so the cut-off for drafts is never strict.
        cutoff = plan.candidate_cutoff(group.cutoff)
        cutoff = cutoff._replace(evalue=max(cutoff.evalue, USUAL_EVALUE))
        min_scores = plan.min_scores(cutoff, regions.query_row, letters.target_lengths)
        min_points = (min_scores / plan.scores.unit).astype(np.int64) + 1

        by_chance = (np.log(regions.cells / TRIGGER_CHANCE) + self.chance.log_k) / self.chance.nats_per_point
        triggers = np.minimum(by_chance.astype(np.int64), self.chance.points_of_bit_score(TRIGGER_BITS))
        triggers = np.minimum(triggers, min_points).clip(1)
        segments = gapless_segments(pairs, triggers, drop_points(SEGMENT_DROP_BITS, self.chance.nats_per_point))
        drop = int(DRAFT_DROP_BITS * math.log(2) / (self.lambda_ * plan.scores.unit))
        found = extend_segments(pairs, segments, min_points, drop)
        found = rows(found, ~are_redundant(found.records, found.records["pair"], found.records["pair"]))
        return self._candidates(group, letters, found)

    def _candidates(self, group: Group, letters: PairLetters, found: Extents) -> Candidates:
        plan, region = group.job.plan, found.records["pair"]
        regions = rows(letters.candidates, region)
        in_query, in_target = regions.query_windows, regions.target_windows
        query_spans = in_query.parts(found.records["query_start"], found.records["query_end"])
        target_spans = in_target.parts(found.records["subject_start"], found.records["subject_end"])
        query_anchors, target_anchors = in_query.starts + found.i, in_target.starts + found.j
        if self.adjusts_matrices:
            m, n = letters.query_lengths[region], letters.target_lengths[region]
            in_query = (
                _around(query_spans, region, m) if plan.query.is_translated else Windows.whole(in_query.sequence, m)
            )
            in_target = (
                _around(target_spans, region, n) if plan.subject.is_translated else Windows.whole(in_target.sequence, n)
            )

        drafts = np.zeros(len(region), DRAFT)
        drafts["i"], drafts["j"] = query_anchors - in_query.starts, target_anchors - in_target.starts
        own = drafts["own"]
        own["score"] = found.records["score"]
        own["query_start"], own["query_end"] = query_spans.starts - in_query.starts, query_spans.ends - in_query.starts
        own["subject_start"] = target_spans.starts - in_target.starts
        own["subject_end"] = target_spans.ends - in_target.starts
        best_first = np.argsort(-own["score"], kind="stable")
        same_window = distinct(region[best_first], in_query.starts[best_first], in_target.starts[best_first])
        drafts["leader"][best_first] = own[best_first[same_window.first_rows[same_window.group_of_row]]]
        candidates = Candidates.of(in_query, in_target, regions.points, regions.certainty)
        return candidates._replace(ratio=regions.ratio, draft=drafts)


def _around(spans: Windows, region: np.ndarray, lengths: np.ndarray) -> Windows:
    """Widens each span by the BORDER, and then to all the spans of its region that it touches, directly or not."""
    if not spans.n_windows:
        return spans
    order = sort_order(region, spans.starts)
    starts, ends = np.maximum(spans.starts - BORDER, 0)[order], np.minimum(spans.ends + BORDER, lengths)[order]
    region_offsets = region[order] * (lengths.max() + 1)  # keep the regions apart on one line
    furthest_ends = np.maximum.accumulate(region_offsets + ends)
    follows_gap = np.append(True, (region_offsets + starts)[1:] > furthest_ends[:-1])
    touching = runs(follows_gap.cumsum())
    joined = Windows(spans.sequence, np.empty_like(starts), np.empty_like(ends))
    joined.starts[order] = starts[touching.firsts].repeat(touching.sizes)
    joined.ends[order] = np.maximum.reduceat(ends, touching.firsts).repeat(touching.sizes)
    return joined


def _are_redundant(letters: PairLetters, records: np.ndarray) -> np.ndarray:
    """As in BLAST, an alignment within a better one goes even if it is in another frame of the subject's strand."""
    candidates, placed = letters.candidates, records.copy()
    for field in "query_start", "query_end":
        placed[field] += candidates.query_start
    for field in "subject_start", "subject_end":
        placed[field] += candidates.target_start
    subject, is_minus = letters.targets.subjects_of(candidates.target), letters.targets.frames_of(candidates.target) < 0
    return are_redundant(placed, distinct(candidates.query_row, subject, is_minus).group_of_row, candidates.target)


def _whole_lists(judge: Judge, hsps: Hsps) -> HspLists:
    never = np.zeros(judge.scoring.letters.n_pairs, bool)
    return HspLists(hsps, is_at_chance_floor=never, is_over_budget=never)
