"""The score model of `--composition auto`, the default. docs/composition.md gives the reasons and the evidence.

It rescales with the lower of two ratios, that of the whole sequences and that of the letters around the alignment,
and then gives a small credit for the alignment's length. The local ratio only lowers a score and the credit has a
maximum, so the ceilings of `Rescaled` hold with that maximum added.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from searcher.align.pairs import Paths
from searcher.batches.masking import ALL_MASKS
from searcher.significance.composition import stops_per_letter
from searcher.significance.local_bias import CountedLetters, LocalView, StopShares, local_roots
from searcher.significance.model import PairScoring
from searcher.significance.rescaled import LOWEST_RATIO, Rescaled
from searcher.significance.tuning import Tuning


class LocalEquation(NamedTuple):
    log_mean: float
    """The local ratio x solves: ln of the mean of exp(x * score in nats) over all pairs of letters = log_mean."""
    background_root: float
    """This is that x for the background. Local roots are divided by it, so that random letters have a ratio of 1."""


def local_equation(letters: CountedLetters, parameters: Parameters, tuning: Tuning) -> LocalEquation:
    """Without gaps, lambda makes the mean of exp(lambda * score) equal to 1. Gaps add paths, so the gapped lambda
    gives a lower mean. The equation aims `gap_share` of the way from the one to the other, in logarithms."""
    gapped_ratio = min(parameters.lambda_ / parameters.system.ungapped.lambda_, 1)
    (gapped_mean,) = letters.mean_odds(np.array([gapped_ratio]))
    trials = np.linspace(0.3, 1.3, 1001)
    log_means = np.log(letters.mean_odds(trials))
    log_mean = tuning.gap_share * math.log(gapped_mean)

    rising = slice(int(log_means.argmin()), None)
    rough_root = np.interp(log_mean, log_means[rising], trials[rising])
    around_root = rough_root + np.array([-1e-5, 1e-5])
    root = float(np.interp(log_mean, np.log(letters.mean_odds(around_root)), around_root))
    return LocalEquation(round(log_mean, 9), round(root, 8))  # rounded, to be the same on every CPU


@dataclass(frozen=True, kw_only=True)
class Auto(Rescaled):
    parameters: Parameters
    tuning: Tuning

    @property
    def most_credit(self) -> float:
        return 2 * self.tuning.length_credit / self.parameters.lambda_

    def final_scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        ratios = np.minimum(scoring.ratio[paths.pair], self._local_ratios(scoring, paths))
        scores = self._rescaled_scores(scoring, paths, ratios)
        return scores + self._length_credits(scoring, paths, scores)

    @cached_property
    def _equation(self) -> LocalEquation:
        return local_equation(self.composition.letters, self.parameters, self.tuning)

    def _local_ratios(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        letters, tuning, pair = scoring.letters, self.tuning, paths.pair
        sides, records = letters.around(scoring.masks[pair], paths, tuning.flank)
        pair_of_each_path = letters.queries.pairs(sides, letters.candidates.query_row[pair])

        stops = StopShares.none(len(pair))
        if self.composition.counts_stops:
            stops.query[:] = stops_per_letter(letters.query_counts(ALL_MASKS, pair))
            stops.subject[:] = stops_per_letter(letters.stored_target_counts(pair))

        view = LocalView(tuning.flank, tuning.pseudocounts, self._equation.log_mean)
        roots = local_roots(pair_of_each_path, records, stops, view, self.composition.letters)
        return np.maximum(roots / self._equation.background_root + tuning.chance_allowance, LOWEST_RATIO)

    def _length_credits(self, scoring: PairScoring, paths: Paths, scores: np.ndarray) -> np.ndarray:
        """Remote relatives align over more columns than chance does at the same score, and are credited for that."""
        parameters, letters = self.parameters, scoring.letters
        shorter_lengths = np.minimum(*letters.residue_lengths)[paths.pair]
        # The line alpha x + beta falls to nothing at low scores, whose alignments are as long as those without gaps.
        gapped_lengths = parameters.alpha * scores + parameters.beta
        chance_lengths = np.maximum(gapped_lengths, parameters.system.ungapped.alpha * scores).clip(1, shorter_lengths)
        log_excess = np.log((paths.records["length"] / chance_lengths).clip(1 / math.e, math.e))
        return self.tuning.length_credit * (1 + log_excess) / parameters.lambda_
