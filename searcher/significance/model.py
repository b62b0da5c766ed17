"""A score model owns all that happens to a pair's score. The plan picks one, and no stage asks which.

A pair has up to three scores:

- Its *plain* score is the Smith-Waterman score under the matrix as it is. The first stage finds that, or a bound on it.
- It is aligned under a table and gap costs that the model makes for it, its `PairScoring`.
- Each alignment then gets a *final* score, from which its E-value comes. Users know that as the adjusted score.

A search is exact because the model bounds the final score by each of the other two: by `ceilings` before a pair is
aligned, and by `PairScoring.ceilings` while its alignments are being found.
"""

from typing import NamedTuple, Protocol

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.frameshifts.grid import FrameshiftGrid
from searcher.align.grid import Grid
from searcher.align.pairs import Pairs, Paths
from searcher.batches.candidates import Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.queries import MaskedQueries
from searcher.batches.targets import Targets

ROUNDING = 1 + 1e-9  # on a ceiling, so that rounding cannot take a final score above it


class PairScoring(NamedTuple):
    """How each pair of a chunk is aligned. The arrays have a row for each pair."""

    letters: PairLetters
    pairs: Pairs
    """The letters under their masks, with the table and the gap costs of each pair."""
    masks: np.ndarray
    unit: np.ndarray
    """The score that one point of the pair's table is worth."""
    ratio: np.ndarray
    most_credit: float = 0.0
    """A final score exceeds that of its path under the pair's table by at most this much."""

    def ceilings(self, points: np.ndarray) -> np.ndarray:
        """Gives the highest final score that a path with so many points can have, for each pair."""
        return (points * self.unit + self.most_credit) * ROUNDING

    def min_points(self, scores: np.ndarray) -> np.ndarray:
        """Gives the fewest points with which a path can have a final score above these, for each pair."""
        points = np.maximum(scores - self.most_credit, 0) / self.unit + 1
        return np.minimum(points, MAX_SCORE).astype(np.int64)

    def grid(self, *, is_traced: bool) -> Grid | FrameshiftGrid:
        candidates = self.letters.candidates
        plain_scores = np.where(candidates.is_exact, candidates.points, 0) * self.letters.queries.scores.unit
        return self.letters.queries.scores.grid_type(self.pairs, plain_scores / self.unit, is_traced=is_traced)


class ScoreModel(Protocol):
    @property
    def has_proof(self) -> bool:
        """Whether the ceilings always hold. If they do not, they only pick the pairs that are worth aligning."""

    @property
    def has_whole_scores(self) -> bool:
        """Whether final scores are whole numbers, so that many pairs tie."""

    def ratios(self, queries: MaskedQueries, targets: Targets, candidates: Candidates) -> np.ndarray:
        """Gives the factor that the compositions of each candidate's two sequences put on its scores."""

    def ceilings(self, candidates: Candidates) -> np.ndarray:
        """Gives a score for each candidate that no final score of its alignments exceeds."""

    def min_points(self, scores: np.ndarray) -> np.ndarray:
        """Gives the fewest plain points with which any candidate's ceiling can exceed these scores."""

    def candidate_evalue(self, evalue: float) -> float:
        """Gives the E-value that a candidate's ceiling must reach, in a search that reports up to `evalue`."""

    def pair_scoring(self, letters: PairLetters) -> PairScoring:
        """Chooses the masks, the table and the gap costs that each pair is aligned under."""

    def final_scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        """Gives the score behind the E-value of each path."""
