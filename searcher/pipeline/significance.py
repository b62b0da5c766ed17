"""From one pair's chance alignments to the E-value of a search."""

import math
from dataclasses import dataclass

import numpy as np

from calib.evalue import log_expected, log_pair_evalues, tail_coefficients
from calib.parameters import Parameters
from calib.simd.compiler import brief_kernel
from calib.simd.widths import MAX_SCORE


@brief_kernel
def _least_score(coefficients: np.ndarray, m: float, n: float, log_most: float, step: float) -> float:
    """The highest multiple of `step` whose E-value is too high, or 0."""
    low, high = 0, int(MAX_SCORE / step)
    while low < high:
        middle = min((low + high + 1) // 2, 4 * low + 256)  # most answers are small
        if log_expected(coefficients, middle * step, m, n) > log_most:
            low = middle
        else:
            high = middle - 1
    return low * step


@dataclass(frozen=True)
class SearchSpace:
    """How many chances a query has, beside the pair at hand."""

    n_sequences: float
    n_letters: float
    """Of subjects as they are aligned: a third of the bases, if they are translated."""
    n_frames: int
    """Strands and frames that each pair is aligned in."""
    by_length: bool
    """Whether a subject's share of the E-value follows its length. Otherwise all subjects have the same."""
    classic: bool = False
    """BLAST's older correction, which takes one length off the query and off every subject."""
    is_smeared: bool = False
    """Whether rescaling spreads the scores evenly between the whole numbers that K was calibrated on."""


PER_PAIR = SearchSpace(1, 1, 1, by_length=False)


class Significance:
    """The E-values of one frame of one query."""

    def __init__(self, parameters: Parameters, space: SearchSpace, m: int) -> None:
        self.parameters = parameters
        self._coefficients, self._by_length, self._m = tail_coefficients(parameters).copy(), space.by_length, float(m)
        # NCBI's values for some nucleotide scorings hold for even scores only.
        self._even = 2 * parameters.system.span if parameters.evidence.get("round_down_even") else 0
        if space.is_smeared and parameters.source != "fitted":
            step = parameters.lambda_ * parameters.system.span
            self._coefficients[1] += math.log(-math.expm1(-step) / step)
        size = space.n_letters if space.by_length else space.n_sequences
        if space.classic:
            lost = length_adjustment(parameters, m, space.n_letters, space.n_sequences)
            self._coefficients[2:], self._m, size = 0.0, max(m - lost, 1.0), max(size - space.n_sequences * lost, 1.0)
        self._log_size = math.log(size * space.n_frames)

    def log_evalues(self, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        if self._even:
            scores = scores - scores % self._even
        log_pairs = log_pair_evalues(self._coefficients, scores, self._m, lengths)
        return log_pairs + self._log_size - (np.log(lengths) if self._by_length else 0.0)

    def log_evalue(self, score: float, length: int) -> float:
        return float(self.log_evalues(np.array([score]), np.array([length]))[0])

    def failing_score(self, evalue: float, shortest: int, longest: int) -> float:
        """A score at or below which no subject in this range of lengths can reach the E-value."""
        log_most = math.log(evalue) - self.log_chances(longest)
        return _least_score(self._coefficients, self._m, float(shortest), log_most, self.parameters.system.span / 4)

    def log_chances(self, length: int) -> float:
        """ln of the factor from the pair's E-value to the search's."""
        return self._log_size - (math.log(length) if self._by_length else 0.0)


def length_adjustment(parameters: Parameters, m: int, n_letters: float, n_sequences: float) -> int:
    """The whole length l that solves l = alpha / lambda * ln(K (m - l)(D - N l)) + beta, as BLAST bounds it."""

    def fits(length: int) -> bool:
        space = parameters.K * (m - length) * (n_letters - n_sequences * length)
        if length >= m or space < max(m, n_letters):
            return False
        return length <= parameters.alpha / parameters.lambda_ * math.log(space) + parameters.beta

    length = 0
    while fits(length + 1):
        length += 1
    return length
