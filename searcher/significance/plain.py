"""The score model of `--composition off`: the final score is the plain score under the masks."""

from dataclasses import dataclass

import numpy as np

from searcher.align.pairs import Paths
from searcher.batches.candidates import Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.queries import MaskedQueries
from searcher.batches.targets import Targets
from searcher.significance.model import ROUNDING, PairScoring
from searcher.significance.near_identical import NearIdentity, choose_masks


@dataclass(frozen=True, kw_only=True)
class Plain:
    unit: int
    near_identity: NearIdentity | None
    score_step: int = 1
    """Final scores are rounded down to a multiple of this. BLAST drops the half points of megablast's gap costs."""

    has_proof = True
    has_whole_scores = True

    def ratios(self, queries: MaskedQueries, targets: Targets, candidates: Candidates) -> np.ndarray:
        return np.ones(candidates.n_rows)

    def ceilings(self, candidates: Candidates) -> np.ndarray:
        """A mask never raises the score of two letters, so no alignment scores more than the plain score."""
        return candidates.points * float(self.unit) * ROUNDING

    def min_points(self, scores: np.ndarray) -> np.ndarray:
        return (np.maximum(scores, 0) / self.unit).astype(int) + 1

    def candidate_evalue(self, evalue: float) -> float:
        return evalue

    def pair_scoring(self, letters: PairLetters) -> PairScoring:
        masks = choose_masks(letters, self.near_identity)
        units = np.full(letters.n_pairs, float(self.unit))
        return PairScoring(letters, letters.plain_pairs(masks), masks, units, letters.candidates.ratio)

    def final_scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        scores = paths.records["score"] * float(self.unit)
        return scores // self.score_step * self.score_step
