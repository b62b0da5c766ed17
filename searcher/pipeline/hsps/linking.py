"""BLAST's sum statistics: the alignments of a subject that follow one another share one E-value.

The exons of a gene, or the pieces of a gapless search, may each be weak and yet be significant together. So a search
that links looks for far weaker alignments than its cut-off asks for, and applies the cut-off to the chains.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from searcher.align.boxes import Boxes, merge_boxes
from searcher.align.scan import UNKNOWN
from searcher.align.windows import Windows
from searcher.arrays import Runs, ranges, rows, runs, sort_order
from searcher.batches.candidates import BOUND, Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.queries import Queries
from searcher.batches.targets import Targets
from searcher.pipeline.hsps.judge import USUAL_EVALUE, Hsps, Wanted
from searcher.significance.chains import GROUP, LINK, SMALL_GAP_WEIGHT, WINDOW, UnevenRule, link_evenly, link_unevenly
from searcher.significance.cutoff import Cutoff
from searcher.significance.evalues import SearchSpace, Significance, length_adjustments

ZERO_EVALUE = 1e-180  # BLAST prints any lower E-value as 0, and sorts them as equal
WHOLE_CELLS = 1 << 26  # a pair with no more cells is searched whole for the members of a chain with large gaps


class Unlinked:
    """A search in which each alignment stands alone. It has the methods of `Linking`, and they change nothing."""

    has_chains = False
    min_score, leader_evalue = math.inf, 0.0

    def rows_to_align(self, queries: Queries, candidates: Candidates) -> np.ndarray:
        return np.unique(candidates.query_row)

    def widened(self, queries: Queries, targets: Targets, regions: Candidates) -> Candidates:
        return regions

    def wanted(self, alone: Wanted) -> Wanted:
        return alone

    def linked(self, letters: PairLetters, hsps: Hsps, cutoff: Cutoff) -> Hsps:
        return hsps

    def are_in_good_chain(self, hsps: Hsps) -> np.ndarray:
        return np.zeros(len(hsps.scores), bool)

    def in_order(self, hsps: Hsps, query_of_pair: np.ndarray, subject_of_pair: np.ndarray) -> Hsps:
        return hsps


class Linking(NamedTuple):
    parameters: Parameters
    space: SearchSpace
    uneven_rule: UnevenRule | None
    """Without it, the even rule holds."""
    decay: float
    min_score: float
    """An alignment that scores no more than this is not linked."""
    query_letter_size: int
    subject_letter_size: int
    """These two are 3 for a translation, which also has so many frames on each strand."""
    length_divisor: int = 1
    """BLAST+ 2.12's tblastn without composition divides the translated subject's length by 3 once more."""
    leader_evalue: float = USUAL_EVALUE
    """A chain is found if one of its alignments has this E-value on its own."""

    @property
    def has_chains(self) -> bool:
        return True

    def rows_to_align(self, queries: Queries, candidates: Candidates) -> np.ndarray:
        """Lists every query row, since a chain may go on in a frame that has no candidate."""
        return np.arange(queries.n_rows)

    def wanted(self, alone: Wanted) -> Wanted:
        """The judge must pass all of a pair's alignments, as the cut-off and the limit apply only after linking."""
        return alone._replace(cutoff=alone.cutoff._replace(evalue=math.inf), max_hsps=np.zeros_like(alone.max_hsps))

    def are_in_good_chain(self, hsps: Hsps) -> np.ndarray:
        """Marks the alignments that are listed for their chain's sake, even if their own scores are those of chance."""
        return hsps.rank_keys <= math.log(USUAL_EVALUE)

    def in_order(self, hsps: Hsps, query_of_pair: np.ndarray, subject_of_pair: np.ndarray) -> Hsps:
        """Puts each subject's best chain first. Alignments with the same E-value keep their order."""
        log_evalues = np.maximum(hsps.rank_keys, math.log(ZERO_EVALUE))
        return rows(hsps, sort_order(query_of_pair[hsps.pair], subject_of_pair[hsps.pair], log_evalues))

    def widened(self, queries: Queries, targets: Targets, regions: Candidates) -> Candidates:
        """Adds the other frames of each region's strands, and the surroundings that its chains may reach into."""
        if self.query_letter_size == self.subject_letter_size == 1 or not regions.n_rows:
            return regions
        strands_of_rows = runs(queries.query, queries.frame < 0)
        strand = strands_of_rows.firsts.searchsorted(regions.query_row, "right") - 1
        n_query_frames = strands_of_rows.sizes[strand]
        query_row = ranges(strands_of_rows.firsts[strand], n_query_frames).repeat(self.subject_letter_size)
        regions = rows(regions, np.arange(regions.n_rows).repeat(n_query_frames * self.subject_letter_size))
        first_target = regions.target - regions.target % self.subject_letter_size
        target = first_target + np.arange(regions.n_rows) % self.subject_letter_size

        m, n = queries.letters.lengths[query_row], targets.lengths(target)
        query_reach: np.ndarray | int
        target_reach: np.ndarray | int
        if self.uneven_rule:
            query_reach, target_reach = self.uneven_rule.query_gap, self.uneven_rule.subject_gap
        else:
            query_reach = target_reach = np.where(m * n <= WHOLE_CELLS, m + n, WINDOW)
        boxes = Boxes(
            query_start=np.maximum(regions.query_start - query_reach, 0),
            query_end=np.minimum(regions.query_end + query_reach, m),
            target_start=np.maximum(regions.target_start - target_reach, 0),
            target_end=np.minimum(regions.target_end + target_reach, n),
        )
        has_letters = (boxes.query_start < boxes.query_end) & (boxes.target_start < boxes.target_end)
        kept = merge_boxes(boxes, query_row * targets.count + target, np.flatnonzero(has_letters))
        in_query = Windows(query_row, boxes.query_start, boxes.query_end).take(kept)
        in_target = Windows(target, boxes.target_start, boxes.target_end).take(kept)
        return Candidates.of(in_query, in_target, np.full(len(kept), UNKNOWN), BOUND)

    def linked(self, letters: PairLetters, hsps: Hsps, cutoff: Cutoff) -> Hsps:
        """Keeps the alignments whose chains pass the cut-off, each with the E-value of its chain as its rank key."""
        significance = cutoff.significance
        if not len(hsps.scores) or significance is None:
            return hsps
        links, windows = self._links(letters, hsps, significance), rows(letters.candidates, hsps.pair)
        queries, targets = letters.queries.batch, letters.targets
        strands = (
            queries.query[windows.query_row],
            targets.subjects_of(windows.target),
            queries.frame[windows.query_row] < 0,
            targets.frames_of(windows.target) < 0,
        )
        positions = (links[name] for name in ("query_start", "query_end", "subject_start", "subject_end"))
        order = sort_order(*strands, *positions, windows.query_row, windows.target)
        links, hsps = links[order], rows(hsps, order)
        groups = self._groups(letters, hsps.pair, runs(*(key[order] for key in strands)), cutoff)
        if self.uneven_rule:
            log_evalues = link_unevenly(links, groups, self.uneven_rule)
        else:
            log_evalues = link_evenly(links, groups, self.decay)
        return rows(hsps._replace(rank_keys=log_evalues), cutoff.passes(log_evalues))

    def _links(self, letters: PairLetters, hsps: Hsps, significance: Significance) -> np.ndarray:
        windows, links = rows(letters.candidates, hsps.pair), np.zeros(len(hsps.scores), LINK)
        for field in "query_start", "query_end":
            links[field] = windows.query_start + hsps.records[field]
        for field in "subject_start", "subject_end":
            links[field] = windows.target_start + hsps.records[field]
        links["score"] = hsps.scores
        links["nats"] = significance.bit_scores(windows.query_row, hsps.scores) * math.log(2)
        lengths = self._subject_lengths(letters.targets, windows.target)
        links["log_evalue"] = significance.log_evalues(windows.query_row, hsps.scores, lengths) - math.log(
            1 - self.decay
        )
        return links

    def _subject_lengths(self, targets: Targets, target: np.ndarray) -> np.ndarray:
        """BLAST takes one length for all the frames of a subject."""
        given_lengths = targets.subjects.lengths(targets.subjects_of(target))
        return np.maximum(given_lengths // (self.subject_letter_size * self.length_divisor), 1)

    def _groups(
        self, letters: PairLetters, pair_of_link: np.ndarray, on_same_strands: Runs, cutoff: Cutoff
    ) -> np.ndarray:
        groups, pair = np.zeros(len(on_same_strands.firsts), GROUP), pair_of_link[on_same_strands.firsts]
        groups["first"], groups["end"] = on_same_strands.firsts, on_same_strands.firsts + on_same_strands.sizes
        m, n = letters.query_lengths[pair], self._subject_lengths(letters.targets, letters.candidates.target[pair])

        lost = length_adjustments(self.parameters, m, self.space.n_letters, self.space.n_sequences)
        query_room = np.maximum(m - lost, 1.0)
        database_room = np.maximum(self.space.n_letters - self.space.n_sequences * lost, 1.0)
        # Under the even rule, BLAST divides the length adjustment of a translated subject by 3.
        subject_room = np.maximum(n - (lost if self.uneven_rule else lost // self.subject_letter_size), 1.0)
        groups["log_pair_space"] = np.log(query_room * subject_room)
        groups["log_search_space"] = np.log(self.space.given or query_room * database_room)
        if not self.uneven_rule:
            cutoff_scores = cutoff.scores(letters.candidates.query_row[pair], letters.target_lengths[pair])
            lowest_scores = np.floor(np.minimum(cutoff_scores, self.min_score)) + 1
            groups["small_gap_score"], groups["large_gap_score"] = self._even_cutoffs(m, n, lowest_scores)
        return groups

    def _even_cutoffs(self, m: np.ndarray, n: np.ndarray, lowest_scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Gives the scores above which BLAST takes an alignment into a chain with small gaps, and with large."""
        lambda_, k = self.parameters.lambda_, self.parameters.K
        chance_length = np.rint(np.log(k * m * n) / self.parameters.system.ungapped.H)
        query_room, subject_room = np.maximum(m - chance_length, 1), np.maximum(n - chance_length, 1)
        database = np.where(self.space.n_letters > subject_room, self.space.n_letters, subject_room + chance_length)
        per_place = np.maximum(np.log(np.maximum(database, 1) / subject_room), 1e-9) * k / self.decay
        has_small_gaps = query_room * subject_room > 8 * WINDOW**2

        def cutoffs(n_places: np.ndarray | float) -> np.ndarray:
            return np.floor(np.log(per_place * n_places) / lambda_) + 1

        small = np.maximum(cutoffs(WINDOW**2 / SMALL_GAP_WEIGHT), lowest_scores)
        large = cutoffs(query_room * subject_room / 4 / np.where(has_small_gaps, 1 - SMALL_GAP_WEIGHT, 1))
        return np.where(has_small_gaps, small, 0), large
