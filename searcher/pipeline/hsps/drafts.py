"""The alignments of the seeded BLAST+ commands on proteins and translations. They end where BLAST's X-drop ends them.

The gapless segments that BLAST's words lead to are first extended under the plain matrix, into *drafts*. Each draft
becomes a candidate of its own, so that it can get its own masks and matrix, and is then aligned again from its anchor
with a wider drop. A region's best segment is always tried, even if those words miss it.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.adjustment import published_name
from calib.scoring.system import ScoringSystem
from calib.simd.widths import MAX_SCORE
from searcher.align.anchored import Anchors, Extents, are_redundant, extend_segments, paths_through
from searcher.align.pairs import Pairs, Paths
from searcher.align.segments import gapless_segments
from searcher.align.two_hits import TwoHitRule, two_hit_segments
from searcher.align.windows import Windows
from searcher.arrays import best_of_group, distinct, rows, runs, sort_order, stacked
from searcher.batches.candidates import DRAFT, Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.masking import USER_MASKS
from searcher.pipeline.first_stage.seed_design import ChanceScores, drop_points
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.finder import HspLists
from searcher.pipeline.hsps.judge import USUAL_EVALUE, Hsps, Judge
from searcher.pipeline.plan import Plan
from searcher.settings import Side
from searcher.significance.model import PairScoring
from searcher.significance.near_identical import DRAFT_DROP_BITS

# BLAST's, in bits: the score with which a segment is extended, and the falls that end a segment and a final alignment.
TRIGGER_BITS, SEGMENT_DROP_BITS, FINAL_DROP_BITS = 22, 7, 25
BEST_CHANCE = 0.05  # in a small region, the best segment is extended as soon as chance gives its score this seldom
BEST_EVALUE = 1e-3  # without gaps, a best segment that the words miss needs this E-value, so that it joins few chains
ADJUSTED_EVALUE_MARGIN = 5.0  # BLAST's on the E-value of a draft, if its matrix will be adjusted and not just rescaled
BORDER = 200  # letters of a translation on each side of a draft that BLAST aligns, if it makes a matrix for them

# BLAST's score for a word of proteins, and its window for two words. Other matrices get BLOSUM62's, in their own units.
BLAST_WORDS = {"BLOSUM45": (14, 60), "BLOSUM80": (12, 25), "PAM30": (16, 15), "PAM70": (14, 20)}
USUAL_WORDS, USUAL_NATS = (11, 40), 0.3176


def two_hit_rule(system: ScoringSystem, chance: ChanceScores, query: Side, subject: Side) -> TwoHitRule:
    name = published_name(system)
    word_score, window = BLAST_WORDS.get(name or "", USUAL_WORDS)
    word_score += 2 if subject.is_translated else 1 if query.is_translated else 0
    if not name:
        word_score = round(word_score * USUAL_NATS / chance.nats_per_point)
    return TwoHitRule(word_score, window, drop_points(SEGMENT_DROP_BITS, chance.nats_per_point))


def gapped_drops(bits: float, lambda_: float, units: np.ndarray | float) -> np.ndarray:
    """Turns a fall of so many bits into points of tables with these units. BLAST rounds it down."""
    return np.asarray(bits * math.log(2) / (lambda_ * units)).astype(np.int64)


class _Segments(NamedTuple):
    """Rows of type PATH."""

    from_words: np.ndarray
    missed: np.ndarray
    """The best segment of each pair, where it is better than all of those."""


def _find_segments(pairs: Pairs, rule: TwoHitRule, min_points: np.ndarray, min_best_points: np.ndarray) -> _Segments:
    segments = gapless_segments(pairs, np.minimum(min_points, min_best_points), rule.drop)
    from_words = two_hit_segments(pairs, segments, min_points, rule)
    to_beat = min_best_points - 1
    np.maximum.at(to_beat, from_words["pair"], from_words["score"])
    better = segments[segments["score"] > to_beat[segments["pair"]]]
    better = better[sort_order(better["pair"], -better["score"])]
    return _Segments(from_words, better[runs(better["pair"]).firsts])


def _overlap_on_diagonal(segments: np.ndarray, one_of_each_pair: np.ndarray) -> np.ndarray:
    """Marks the segments that share letters with their pair's one, where it has one."""
    if not len(one_of_each_pair):
        return np.zeros(len(segments), bool)
    other = one_of_each_pair.take(one_of_each_pair["pair"].searchsorted(segments["pair"]), mode="clip")
    shift = other["query_start"] - segments["query_start"]
    is_on_diagonal = (other["pair"] == segments["pair"]) & (shift == other["subject_start"] - segments["subject_start"])
    return is_on_diagonal & (-other["length"] < shift) & (shift < segments["length"])


class GaplessSegments(NamedTuple):
    """Finds the alignments of a search without gaps. All pairs must have the plain table."""

    rule: TwoHitRule

    @property
    def context(self) -> int:
        return 0

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def pairs_to_align(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        return scoring.grid(is_traced=False).best_scores()

    def find(self, judge: Judge) -> HspLists:
        scoring, letters, cutoff = judge.scoring, judge.scoring.letters, judge.wanted.cutoff
        min_points = scoring.min_points(judge.wanted.min_scores)
        clear_scores = cutoff._replace(evalue=BEST_EVALUE).scores(letters.candidates.query_row, letters.target_lengths)
        found = _find_segments(
            scoring.pairs, self.rule, min_points, np.maximum(scoring.min_points(clear_scores), min_points)
        )
        segments = np.append(found.from_words[~_overlap_on_diagonal(found.from_words, found.missed)], found.missed)
        return _whole_lists(judge, judge.verdicts(Paths.without_gaps(segments), min_points).accepted)


class Drafts(NamedTuple):
    """Finds the alignments of a search with gaps."""

    rule: TwoHitRule
    chance: ChanceScores
    lambda_: float
    """The gapped lambda, per unit of score."""
    final_drop_bits: float
    adjusts_matrices: bool
    evalue_margin: float
    """BLAST keeps the drafts whose E-values are up to so many times the cut-off."""

    @property
    def context(self) -> int:
        return 0

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.joined()

    def pairs_to_align(self, group: Group, regions: Candidates) -> Candidates:
        """Gives a candidate for each draft, in the order of the regions."""
        return stacked([self._drafted(group, chunk.letters) for chunk in group.chunks(regions)] or [regions])

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        """A region's drafts get tables of their own, so its table rules nothing out."""
        return np.full(scoring.letters.n_pairs, MAX_SCORE)

    def find(self, judge: Judge) -> HspLists:
        scoring, letters = judge.scoring, judge.scoring.letters
        drafts = letters.candidates.draft
        drops = gapped_drops(self.final_drop_bits, self.lambda_, scoring.unit)
        paths = paths_through(scoring.pairs, Anchors(np.arange(letters.n_pairs), drafts["i"], drafts["j"]), drops)
        paths = rows(paths, ~_are_redundant(letters, paths.records))
        return _whole_lists(judge, judge.verdicts(paths, scoring.min_points(judge.wanted.min_scores)).accepted)

    def _drafted(self, group: Group, letters: PairLetters) -> Candidates:
        plan, regions, pairs = group.job.plan, letters.candidates, letters.plain_pairs(USER_MASKS)

        def points_above(scores: np.ndarray) -> np.ndarray:
            return (scores / plan.scores.unit).astype(np.int64) + 1

        # BLAST keeps only the drafts that come near the cut-off. Their final scores may be far higher, so we keep more.
        cutoff_of_blast = group.cutoff._replace(evalue=self.evalue_margin * group.cutoff.evalue)
        min_points_of_blast = points_above(cutoff_of_blast.scores(regions.query_row, letters.target_lengths))
        our_cutoff = group.cutoff._replace(evalue=max(plan.candidate_evalue(group.cutoff.evalue), USUAL_EVALUE))
        min_points = points_above(plan.min_scores(our_cutoff, regions.query_row, letters.target_lengths))

        # A segment is extended if it reaches BLAST's trigger. A region's best segment needs only to be rare there.
        triggers = np.minimum(self.chance.points_of_bit_score(TRIGGER_BITS), min_points_of_blast)
        rare_points = (np.log(regions.cells / BEST_CHANCE) + self.chance.log_k) / self.chance.nats_per_point
        segments = _find_segments(pairs, self.rule, triggers, np.clip(rare_points.astype(np.int64), 1, triggers))

        drop = int(gapped_drops(DRAFT_DROP_BITS, self.lambda_, plan.scores.unit))
        from_words = extend_segments(pairs, segments.from_words, min_points, drop)
        from_missed = extend_segments(pairs, segments.missed, min_points, drop)
        found = stacked([from_words, from_missed])
        found = rows(found, sort_order(found.records["pair"]))
        region = found.records["pair"]
        found = rows(found, ~are_redundant(found.records, group=region, frame=region))  # a region has one frame

        # A draft that BLAST would not have must not change the windows, and so the matrices, of the others.
        region = found.records["pair"]
        blast_would_keep = found.records["score"] >= min_points_of_blast[region]
        window_group = np.where(blast_would_keep, region, regions.n_rows + np.arange(len(region)))
        return self._candidates(group.job.plan, letters, found, window_group)

    def _candidates(self, plan: Plan, letters: PairLetters, found: Extents, window_group: np.ndarray) -> Candidates:
        """Makes a candidate of each draft. Those of one `window_group` share their windows if they lie close."""
        region = found.records["pair"]
        regions = rows(letters.candidates, region)
        in_query, in_target = regions.query_windows, regions.target_windows
        query_spans = in_query.parts(found.records["query_start"], found.records["query_end"])
        target_spans = in_target.parts(found.records["subject_start"], found.records["subject_end"])
        query_anchors, target_anchors = in_query.starts + found.i, in_target.starts + found.j
        if self.adjusts_matrices:
            in_query = _adjusted_windows(plan.query, query_spans, window_group, letters.query_lengths[region])
            in_target = _adjusted_windows(plan.subject, target_spans, window_group, letters.target_lengths[region])

        drafts = np.zeros(len(region), DRAFT)
        drafts["i"], drafts["j"] = query_anchors - in_query.starts, target_anchors - in_target.starts
        own = drafts["own"]
        own["score"] = found.records["score"]
        for side, spans, windows in ("query", query_spans, in_query), ("subject", target_spans, in_target):
            own[f"{side}_start"], own[f"{side}_end"] = spans.starts - windows.starts, spans.ends - windows.starts
        drafts["best"] = own[best_of_group(own["score"], window_group, in_query.starts, in_target.starts)]
        candidates = Candidates.of(in_query, in_target, regions.points, regions.certainty)
        return candidates._replace(ratio=regions.ratio, draft=drafts)


def _adjusted_windows(side: Side, spans: Windows, window_group: np.ndarray, lengths: np.ndarray) -> Windows:
    """Gives the letters that BLAST aligns under an adjusted matrix, for drafts with these spans.

    A protein is taken whole. In a translation each span gets a BORDER, and joins those of its group that it touches.
    """
    if not side.is_translated or not spans.n_windows:
        return Windows.whole(spans.sequence, lengths)
    order = sort_order(window_group, spans.starts)
    starts, ends = np.maximum(spans.starts - BORDER, 0)[order], np.minimum(spans.ends + BORDER, lengths)[order]
    offsets = window_group[order] * (lengths.max() + 1)  # keep the groups apart on one line
    furthest_ends = np.maximum.accumulate(offsets + ends)
    follows_gap = np.append(True, (offsets + starts)[1:] > furthest_ends[:-1])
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
