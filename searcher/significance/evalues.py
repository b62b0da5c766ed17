"""From the score of a pair to its E-value in a search.

A final score goes through the measured correction, and then through the formula of lambda, K, alpha and beta.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.correction.table import NO_CORRECTION, Table, formula_score, lowest_reported_score
from calib.evalue import log_expected, tail_coefficients
from calib.parameters import Parameters
from calib.simd.compiler import kernel
from calib.simd.widths import MAX_SCORE
from searcher.significance.fit import FITTED_LAMBDA, FITTED_LOG_K

# The columns of `tail_coefficients`: lambda, ln K, and then the terms that correct for the sequences' lengths.
_LAMBDA, _LOG_K, _LENGTH_TERMS = 0, 1, slice(2, None)
_STEPS_PER_SPAN = 4  # in which the score for an E-value is sought


@dataclass(frozen=True)
class SearchSpace:
    """How many comparisons a query makes, beside the pair at hand."""

    n_sequences: float
    n_letters: float
    """The letters of the subjects as they are aligned: a third of the bases, if they are translated."""
    n_frames: int
    """The strands and frames in which each query meets each subject."""
    by_length: bool
    """Whether a subject's share of the E-value follows its length. Otherwise all subjects have the same."""
    classic: bool = False
    """Whether to use BLAST's older correction, which takes one length off the query and off every subject."""
    given: float | None = None
    """The user's own product of the effective lengths, which takes the place of all the rest."""
    correction: Table = NO_CORRECTION
    """The measured correction, which turns a final score into the score that the formula is given."""


class _Formula(NamedTuple):
    """All that a pair's expected number of chance alignments depends on, but for its score and its target's length."""

    coefficients: np.ndarray
    query_lengths: np.ndarray
    """These two have a row for each query row."""
    correction: Table


@kernel
def _fill_log_counts(
    formula: _Formula, query_rows: np.ndarray, scores: np.ndarray, target_lengths: np.ndarray, out: np.ndarray
) -> None:
    """Gives ln of the number of chance alignments with its score or more that each pair is expected to have."""
    for k in range(len(out)):
        m, n = formula.query_lengths[query_rows[k]], target_lengths[k]
        corrected = formula_score(formula.correction, scores[k], m, n)
        out[k] = log_expected(formula.coefficients[query_rows[k]], corrected, m, n)


@kernel
def _fill_chance_scores(
    formula: _Formula,
    query_rows: np.ndarray,
    log_counts: np.ndarray,
    shortest: np.ndarray,
    longest: np.ndarray,
    step: float,
    out: np.ndarray,
) -> None:
    """Finds a score that chance reaches more than exp(log_count) times in any target of these lengths, or else 0.

    The formula's count rises with the target's length. So it is the highest such multiple of `step` for the shortest
    target, taken back through the correction at whichever length gives least.
    """
    guess = 1  # in steps; neighbouring pairs have similar answers, so each starts from the last
    for k in range(len(out)):
        coefficients, m = formula.coefficients[query_rows[k]], formula.query_lengths[query_rows[k]]
        nats_per_step = coefficients[_LAMBDA] * step
        low, high, n_tries = 0, int(MAX_SCORE / step), 0
        while low < high:
            # The logarithm is nearly a line of slope -lambda. Where it is not, bisection takes over.
            guess = max(min(guess, high), low + 1) if n_tries < 6 else min((low + high + 1) // 2, 4 * low + 256)
            excess = log_expected(coefficients, guess * step, m, shortest[k]) - log_counts[k]
            if excess > 0:
                low = guess
            else:
                high = guess - 1
            guess += int(max(min(excess / nats_per_step, 1e9), -1e9))
            n_tries += 1
        guess = low
        final_score = lowest_reported_score(formula.correction, low * step, m, shortest[k], longest[k])
        out[k] = max(final_score, 0.0) if low else 0.0


class Significance:
    """The E-values of a batch of query rows with these lengths. With `fits`, each row has its own lambda and ln K.

    The methods take pairs, each given by a query row and the length of a target.
    """

    def __init__(
        self, parameters: Parameters, space: SearchSpace, query_lengths: np.ndarray, fits: np.ndarray | None = None
    ) -> None:
        self.n_rows = len(query_lengths)
        self._score_step = parameters.system.span  # plain scores are multiples of this
        self._by_length = space.by_length
        # NCBI's values for some nucleotide scorings hold for even scores only.
        self._is_for_even_scores = bool(parameters.evidence.get("round_down_even"))

        coefficients = np.tile(tail_coefficients(parameters), (self.n_rows, 1))
        if fits is not None:
            coefficients[:, [_LAMBDA, _LOG_K]] = fits[:, [FITTED_LAMBDA, FITTED_LOG_K]]

        lengths = query_lengths.astype(float)
        sizes = np.full(self.n_rows, float(space.n_letters if space.by_length else space.n_sequences))
        if space.given:
            lengths[:], sizes[:] = 1.0, space.given
        elif space.classic:
            lost = length_adjustments(parameters, query_lengths, space.n_letters, space.n_sequences)
            lengths = np.maximum(query_lengths - lost, 1.0)
            sizes = np.maximum(sizes - space.n_sequences * lost, 1.0)
        has_effective_lengths = bool(space.given or space.classic)
        if has_effective_lengths:
            coefficients[:, _LENGTH_TERMS] = 0.0
        self._ignores_target_lengths = space.by_length and has_effective_lengths
        self._formula = _Formula(coefficients, lengths, space.correction)
        self._log_sizes = np.log(sizes * space.n_frames)

    def log_evalues(self, query_rows: np.ndarray, scores: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        if self._is_for_even_scores:
            scores = scores - scores % (2 * self._score_step)
        if self._ignores_target_lengths:
            # They would cancel but for rounding, which must not decide between equal scores.
            target_lengths = np.ones_like(target_lengths)
        log_counts = np.empty(len(scores))
        _fill_log_counts(self._formula, query_rows, scores.astype(float), target_lengths.astype(float), log_counts)
        return log_counts + self.log_n_comparisons(query_rows, target_lengths)

    def bit_scores(self, query_rows: np.ndarray, scores: np.ndarray) -> np.ndarray:
        coefficients = self._formula.coefficients
        return (coefficients[query_rows, _LAMBDA] * scores - coefficients[query_rows, _LOG_K]) / math.log(2)

    def cutoff_scores(
        self, query_rows: np.ndarray, evalue: float, target_lengths: np.ndarray, longest: np.ndarray | None = None
    ) -> np.ndarray:
        """Gives scores at or below which no target of these lengths, or of any up to `longest`, reaches the E-value."""
        longest = target_lengths if longest is None else longest
        log_counts = math.log(evalue) - self.log_n_comparisons(query_rows, longest)
        return self._chance_scores(query_rows, log_counts, target_lengths, longest)

    def chance_scores(self, query_rows: np.ndarray, log_counts: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        """Gives the highest scores that more than exp(log_counts) chance alignments of a pair are expected to reach."""
        return self._chance_scores(query_rows, log_counts, target_lengths, target_lengths)

    def _chance_scores(
        self, query_rows: np.ndarray, log_counts: np.ndarray, shortest: np.ndarray, longest: np.ndarray
    ) -> np.ndarray:
        scores, step = np.empty(len(query_rows)), self._score_step / _STEPS_PER_SPAN
        lengths = shortest.astype(float), longest.astype(float)
        _fill_chance_scores(self._formula, query_rows, log_counts, *lengths, step, scores)
        return scores

    def log_n_comparisons(self, query_rows: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        """Gives ln of the factor from a pair's expected number of chance alignments to its E-value."""
        return self._log_sizes[query_rows] - (np.log(target_lengths) if self._by_length else 0.0)


def length_adjustments(parameters: Parameters, m: np.ndarray, n_letters: float, n_sequences: float) -> np.ndarray:
    """Gives the whole lengths l that solve l = alpha / lambda * ln(K (m - l)(D - N l)) + beta, as BLAST bounds them.

    m is the query's length, and the database has D letters in N sequences.
    """
    low, high = np.zeros(len(m), np.int64), m - 1
    while (low < high).any():
        length = np.minimum((low + high + 1) // 2, 4 * low + 32)
        space = parameters.K * (m - length) * (n_letters - n_sequences * length)
        longest = parameters.alpha / parameters.lambda_ * np.log(np.maximum(space, 1)) + parameters.beta
        is_allowed = (space >= np.maximum(m, n_letters)) & (length <= longest)
        low = np.where(is_allowed, length, low)
        high = np.where(is_allowed, high, np.maximum(length - 1, low))
    return low
