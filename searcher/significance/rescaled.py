"""The score model of `--composition rescale`: substitution scores times the pair's ratio (Schäffer et al. 2001)."""

from dataclasses import dataclass

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import Paths
from searcher.align.paths import measure
from searcher.batches.candidates import Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.masking import ALL_MASKS, USER_MASKS
from searcher.batches.queries import MaskedQueries
from searcher.batches.targets import Targets
from searcher.significance.composition import Composition
from searcher.significance.model import ROUNDING, PairScoring
from searcher.significance.near_identical import NearIdentity, choose_masks

LOWEST_RATIO, HIGHEST_RATIO = 0.5, 1.1
NO_PSEUDOCOUNTS = 1e-6  # just enough that a sequence which is all masked has a composition
GAP_RESOLUTION = 0.035  # nats, to which rescaled gap costs are rounded


def highest_factor(ratios: np.ndarray | float) -> np.ndarray:
    """Gives the most that rescaling can make of one point of plain score.

    Let a path's paired letters score P and its gaps cost C. The pair's plain score S is at least P - C, and a mask can
    only lower P. Under a ratio r the path scores r P - C.

    - For r <= 1 that is at most r (P - C), and so at most r S.
    - For r > 1 gaps become cheaper, and S sets no bound. So the final score is defined to be at most r^2 (P - C).
      That matters only where gaps cost more than r / (r + 1) of P, which is rare.
    """
    return ratios * np.maximum(ratios, 1.0)


@dataclass(frozen=True, kw_only=True)
class Rescaled:
    unit: int
    nats_per_point: float
    near_identity: NearIdentity | None
    composition: Composition
    highest_ratio: float
    pseudocounts: float = NO_PSEUDOCOUNTS

    has_proof = True
    has_whole_scores = False

    @property
    def most_credit(self) -> float:
        """The most that `final_scores` adds to a rescaled score."""
        return 0.0

    def ratios(self, queries: MaskedQueries, targets: Targets, candidates: Candidates) -> np.ndarray:
        masking = queries.masking
        target_counts = targets.counts(candidates.target, masking.ratio_filter, masking.subject_codes[ALL_MASKS])
        return self._ratios(queries, ALL_MASKS, candidates.query_row, target_counts)

    def _ratios(
        self, queries: MaskedQueries, masks: int, query_rows: np.ndarray, target_counts: np.ndarray
    ) -> np.ndarray:
        ratios = self.composition.ratios(queries, masks, query_rows, target_counts, self.pseudocounts)
        return ratios.clip(LOWEST_RATIO, self.highest_ratio)

    def ceilings(self, candidates: Candidates) -> np.ndarray:
        """See `highest_factor` for the proof. Later steps can lower a pair's ratio, and never raise it."""
        factors = highest_factor(np.minimum(candidates.ratio, self.highest_ratio))
        return (candidates.points * factors * self.unit + self.most_credit) * ROUNDING

    def min_points(self, scores: np.ndarray) -> np.ndarray:
        most_per_point = self.unit * highest_factor(self.highest_ratio)
        return (np.maximum(scores - self.most_credit, 0) / most_per_point).astype(int) + 1

    def candidate_evalue(self, evalue: float) -> float:
        return evalue

    def pair_scoring(self, letters: PairLetters) -> PairScoring:
        """Dividing the gap costs by the ratio finds the same paths as multiplying the table, and all pairs can then
        share one table. It is magnified, so that those costs need little rounding. They are rounded down, so that no
        path scores less here than in `final_scores`."""
        masks = choose_masks(letters, self.near_identity)
        ratios = self._with_spared_letters(letters, np.flatnonzero(masks == USER_MASKS))
        magnification = max(1, round(self.nats_per_point / GAP_RESOLUTION))
        pairs = letters.plain_pairs(masks, magnification=magnification)
        for cost in "gap_first", "gap_next", "shift":
            pairs.records[cost] = np.minimum(pairs.records[cost] * magnification / ratios, MAX_SCORE)
        return PairScoring(letters, pairs, masks, self.unit * ratios / magnification, ratios, self.most_credit)

    def _with_spared_letters(self, letters: PairLetters, near_identical: np.ndarray) -> np.ndarray:
        """Gives the pairs' ratios. Where low complexity is not masked, it must count in the compositions."""
        ratios = letters.candidates.ratio.copy()
        if len(near_identical):
            query_rows = letters.candidates.query_row[near_identical]
            target_counts = letters.target_counts(USER_MASKS, near_identical)
            unmasked_ratios = self._ratios(letters.queries, USER_MASKS, query_rows, target_counts)
            ratios[near_identical] = np.minimum(ratios[near_identical], unmasked_ratios)
        return ratios

    def final_scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        return self._rescaled_scores(scoring, paths, scoring.ratio[paths.pair])

    def _rescaled_scores(self, scoring: PairScoring, paths: Paths, ratios: np.ndarray) -> np.ndarray:
        measures = measure(scoring.letters.plain_pairs(scoring.masks), paths)
        paired, gap_cost = measures.paired * self.unit, measures.gap_cost * self.unit
        return np.minimum(ratios * paired - gap_cost, highest_factor(ratios) * (paired - gap_cost))
