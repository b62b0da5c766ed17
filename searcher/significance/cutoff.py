"""The E-value up to which hits are reported."""

import math
from typing import NamedTuple

import numpy as np

from searcher.significance.evalues import Significance


class Cutoff(NamedTuple):
    """Pairs are given by their query rows and the lengths of their targets."""

    significance: Significance | None
    """This is None in a search without statistics, where every positive score passes."""
    evalue: float

    def rank_keys(self, query_rows: np.ndarray, scores: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        """Gives what hits are ranked by, lowest first: ln E, or without statistics the negated score."""
        if self.significance is None:
            return -scores
        return self.significance.log_evalues(query_rows, scores, target_lengths)

    def passes(self, rank_keys: np.ndarray) -> np.ndarray:
        return rank_keys <= math.log(self.evalue) if self.significance else rank_keys < 0

    def scores(self, query_rows: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        """Gives a score for each pair that an alignment must exceed to pass: just below the lowest that does."""
        if self.significance is None:
            return np.zeros(len(query_rows))
        return self.significance.cutoff_scores(query_rows, self.evalue, target_lengths)
