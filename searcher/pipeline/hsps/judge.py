"""Here each alignment is accepted or turned down: on its final score, the user's filters, and soft masks.

Of those that are accepted, listing.py shows as many as are wanted. Under BLAST's sum statistics, the cut-off is put off
until linking.py has made chains of them.
"""

import contextlib
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.methods.ungapped import ungapped_parameters
from calib.runtime.errors import ScoringError
from searcher.align.cutting import Bridge, bridged_parts, without_idle_ends
from searcher.align.pairs import Paths
from searcher.align.paths import measure, rescored
from searcher.arrays import Spans, rows, stacked
from searcher.batches.masking import ALL_MASKS, NO_MASKS
from searcher.pipeline.plan import Plan
from searcher.significance.cutoff import Cutoff
from searcher.significance.model import PairScoring

USUAL_EVALUE = 10.0  # the default cut-off, for the tests that must not depend on the user's

# The chance floor is the least score for a pair's second or later alignment. It needs the usual E-value, or a score
# that chance gives just once in so many letters of the pair.
LETTERS_PER_CHANCE = 1000

# A bridge is a fall in score that so many identical letters would make up, or a gap this long.
BRIDGE_LETTERS, BRIDGE_GAP = 12, 20


class Wanted(NamedTuple):
    """Which alignments to look for. The arrays have a row for each pair."""

    cutoff: Cutoff
    min_scores: np.ndarray
    """No final score at or below these passes the cut-off."""
    max_hsps: np.ndarray
    """0 stands for all."""
    min_identity: float = 0.0
    """This is a percentage of the columns."""
    min_query_letters: np.ndarray | None = None
    min_subject_letters: np.ndarray | None = None


class Hsps(NamedTuple):
    """A row for each alignment that has been accepted."""

    records: np.ndarray
    columns: Spans
    """These two are the alignments' Paths."""
    scores: np.ndarray
    """The final scores."""
    rank_keys: np.ndarray
    """ln E, or without statistics the negated score."""

    @classmethod
    def none(cls) -> "Hsps":
        return cls(*Paths.none(), np.empty(0), np.empty(0))

    @property
    def paths(self) -> Paths:
        return Paths(self.records, self.columns)

    @property
    def pair(self) -> np.ndarray:
        return self.records["pair"]


class Verdicts(NamedTuple):
    accepted: Hsps
    passes_filters: np.ndarray
    """For each path that was judged, whether it has passed all but the cut-off."""
    parts: Paths
    """The parts that have passed the filters in place of a path with too few identities."""


class Judge:
    """Judges the paths of one chunk of pairs."""

    def __init__(self, plan: Plan, scoring: PairScoring, wanted: Wanted) -> None:
        self.plan, self.scoring, self.wanted = plan, scoring, wanted
        self._letters, self._significance = scoring.letters, wanted.cutoff.significance
        self._checks_soft_masks = plan.masking.checks_soft_masks and self._significance is not None

    def verdicts(self, paths: Paths, min_points: np.ndarray) -> Verdicts:
        """Judges paths. A part of one must have its pair's `min_points` under the pair's table."""
        has_identity = self._has_identity(paths)
        if not has_identity.all():
            paths = self._shortened(paths, ~has_identity)
            has_identity = self._has_identity(paths)
        passes_filters = has_identity & self._passes_other_filters(paths)
        passing, parts = rows(paths, passes_filters), Paths.none()
        if not has_identity.all():
            parts = self._passing_parts(rows(paths, ~has_identity), min_points)
            passing = stacked([passing, parts])
        return Verdicts(self._significant(passing), passes_filters, parts)

    def _significant(self, paths: Paths) -> Hsps:
        scores, cutoff = self.plan.model.final_scores(self.scoring, paths), self.wanted.cutoff
        query_rows = self._letters.candidates.query_row[paths.pair]
        rank_keys = cutoff.rank_keys(query_rows, scores, self._letters.target_lengths[paths.pair])
        return rows(Hsps(*paths, scores, rank_keys), cutoff.passes(rank_keys) & (scores > 0))

    def _shortened(self, paths: Paths, lacks_identity: np.ndarray) -> Paths:
        """An end that adds nothing to the score can spoil a path's identity. Such a path is taken without it, if it
        then passes: a perfect match must not be lost for a mismatch and two matches that happen to follow it."""
        trimmed = without_idle_ends(self.scoring.pairs, paths, trims_start=True, trims_end=True)
        is_replaced = lacks_identity & self._has_identity(trimmed)
        return rows(stacked([paths, trimmed]), np.arange(paths.n_paths) + paths.n_paths * is_replaced)

    def _has_identity(self, paths: Paths) -> np.ndarray:
        if not self.wanted.min_identity:
            return np.ones(paths.n_paths, bool)
        identities = measure(self._letters.plain_pairs(NO_MASKS), paths).identities
        return 100 * identities >= self.wanted.min_identity * paths.records["length"]

    def _passes_other_filters(self, paths: Paths) -> np.ndarray:
        passes = np.ones(paths.n_paths, bool)
        if self.wanted.min_query_letters is not None:
            passes &= paths.query_spans >= self.wanted.min_query_letters[paths.pair]
        if self.wanted.min_subject_letters is not None:
            passes &= paths.subject_spans >= self.wanted.min_subject_letters[paths.pair]
        if self._checks_soft_masks:
            masked_points = measure(self._letters.plain_pairs(ALL_MASKS), paths).points
            is_untouched = masked_points == paths.records["score"]
            passes &= is_untouched | (masked_points * self.plan.scores.unit > self.usual_min_scores[paths.pair])
        return passes

    def _passing_parts(self, paths: Paths, min_points: np.ndarray) -> Paths:
        """Cuts paths at their bridges, since a good stretch should not be lost for a poor one that it is joined to."""
        system = self.plan.system
        mean_identity_points = system.frequencies @ system.scores.diagonal() / self.plan.scores.unit
        bridge = Bridge(drop=max(math.ceil(BRIDGE_LETTERS * mean_identity_points), 1), gap=BRIDGE_GAP)
        parts = bridged_parts(self._letters.plain_pairs(self.scoring.masks), paths, bridge)
        parts = rescored(self.scoring.pairs, parts)
        is_strong = parts.records["score"] >= min_points[parts.pair]
        return rows(parts, is_strong & self._has_identity(parts) & self._passes_other_filters(parts))

    def pairs_worth_aligning(self) -> np.ndarray:
        """Lists all pairs but those that have nothing to show outside their query's soft masks."""
        letters = self._letters
        is_worth = np.ones(letters.n_pairs, bool)
        if self._checks_soft_masks:
            masked = np.flatnonzero(letters.queries.rows.differ(ALL_MASKS, NO_MASKS)[letters.candidates.query_row])
            if len(masked):
                masked_scores = letters.best_points(letters.plain_pairs(ALL_MASKS, masked)) * self.plan.scores.unit
                is_worth[masked] = masked_scores > np.minimum(self.wanted.min_scores, self.usual_min_scores)[masked]
        return np.flatnonzero(is_worth)

    @cached_property
    def usual_min_scores(self) -> np.ndarray:
        """The scores that each pair must exceed for the usual E-value."""
        usual = self.wanted.cutoff._replace(evalue=USUAL_EVALUE)
        return usual.scores(self._letters.candidates.query_row, self._letters.target_lengths)

    @cached_property
    def chance_floors(self) -> np.ndarray:
        """Each pair's further alignments are left out at or below this score, whatever the cut-off."""
        query_rows, m, n = self._letters.candidates.query_row, self._letters.query_lengths, self._letters.target_lengths
        log_counts = np.log((m + n) / LETTERS_PER_CHANCE)
        if significance := self._significance:
            log_usual_counts = math.log(USUAL_EVALUE) - significance.log_n_comparisons(query_rows, n)
            return significance.chance_scores(query_rows, np.maximum(log_counts, log_usual_counts), n)
        with contextlib.suppress(ScoringError):
            # Without statistics, Karlin and Altschul's count of ungapped alignments takes their place.
            ungapped = ungapped_parameters(self.plan.system)
            return np.maximum(np.log(ungapped.K * m * n) - log_counts, 0) / ungapped.lambda_
        return np.zeros(len(query_rows))
