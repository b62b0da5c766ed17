"""From one pair's chance alignments to the E-value of a search."""

import math
from dataclasses import dataclass, field

import numpy as np

from calib.evalue import tail_coefficients
from calib.parameters import Parameters
from calib.simd.compiler import kernel
from calib.simd.widths import MAX_SCORE
from calib.tail.surface import NO_SURFACE, log_measured


@dataclass(frozen=True)
class SearchSpace:
    """How many comparisons a query makes, beside the pair at hand."""

    n_sequences: float
    n_letters: float
    """Of subjects as they are aligned: a third of the bases, if they are translated."""
    n_frames: int
    """Strands and frames that each pair is aligned in."""
    by_length: bool
    """Whether a subject's share of the E-value follows its length. Otherwise all subjects have the same."""
    classic: bool = False
    """BLAST's older correction, which takes one length off the query and off every subject."""
    continuous_scores: bool = False
    """Whether rescaling spreads the scores evenly between the whole numbers that K was calibrated on."""
    given: float | None = None
    """The user's own product of the effective lengths, which takes the place of all the rest."""
    tails: np.ndarray = field(default_factory=lambda: NO_SURFACE)
    """The measured surface that takes the place of the formula for a pair."""


@kernel
def _fill_log_evalues(
    coefficients: np.ndarray,
    tails: np.ndarray,
    m: np.ndarray,
    frames: np.ndarray,
    scores: np.ndarray,
    n: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(out)):
        out[k] = log_measured(coefficients[frames[k]], tails, scores[k], m[frames[k]], n[k])


@kernel
def _fill_failing_scores(
    coefficients: np.ndarray,
    tails: np.ndarray,
    m: np.ndarray,
    frames: np.ndarray,
    n: np.ndarray,
    log_most: np.ndarray,
    step: float,
    out: np.ndarray,
) -> None:
    """The highest multiple of `step` whose E-value for the pair is too high, or 0."""
    guess = 1
    for k in range(len(out)):
        own = coefficients[frames[k]]
        low, high, n_tries = 0, int(MAX_SCORE / step), 0
        while low < high:
            # ln E is nearly a line of slope -lambda. Where it is not, bisection takes over.
            guess = max(min(guess, high), low + 1) if n_tries < 6 else min((low + high + 1) // 2, 4 * low + 256)
            excess = log_measured(own, tails, guess * step, m[frames[k]], n[k]) - log_most[k]
            low, high = (guess, high) if excess > 0 else (low, guess - 1)
            guess, n_tries = guess + int(max(min(excess / (own[0] * step), 1e9), -1e9)), n_tries + 1
        out[k], guess = low * step, low


class Significance:
    """The E-values of a batch of query frames, of lengths m. With `fits`, each has its own lambda and ln K."""

    def __init__(
        self, parameters: Parameters, space: SearchSpace, m: np.ndarray, fits: np.ndarray | None = None
    ) -> None:
        self._span, self._by_length, self._m = parameters.system.span, space.by_length, m.astype(float)
        # NCBI's values for some nucleotide scorings hold for even scores only.
        self._even = 2 * self._span if parameters.evidence.get("round_down_even") else 0
        self._coefficients = np.tile(tail_coefficients(parameters), (len(m), 1))
        self._tails, self.log_lattice_factor = space.tails, 0.0
        if fits is not None:
            self._coefficients[:, :2], self._tails = fits[:, :2], NO_SURFACE
        elif space.continuous_scores:
            step = parameters.lambda_ * self._span
            self.log_lattice_factor = math.log(-math.expm1(-step) / step)
        self._lambda, self._log_k = self._coefficients[:, :2].T
        sizes = np.full(len(m), float(space.n_letters if space.by_length else space.n_sequences))
        if space.given:
            self._coefficients[:, 2:], self._m[:], sizes[:] = 0.0, 1.0, space.given
        elif space.classic:
            lost = length_adjustments(parameters, m, space.n_letters, space.n_sequences)
            self._coefficients[:, 2:], self._m = 0.0, np.maximum(m - lost, 1.0)
            sizes = np.maximum(sizes - space.n_sequences * lost, 1.0)
        self._ignores_lengths = space.by_length and bool(space.given or space.classic)
        self._log_sizes = np.log(sizes * space.n_frames)

    @property
    def n_frames(self) -> int:
        return len(self._m)

    def log_evalues(self, frames: np.ndarray, scores: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Of pairs, each with a query frame, a score, and a subject of some length."""
        if self._even:
            scores = scores - scores % self._even
        if self._ignores_lengths:  # they would cancel but for rounding, which must not decide between equal scores
            lengths = np.ones_like(lengths)
        log_pairs = np.empty(len(scores))
        pairs = frames, scores.astype(float), lengths.astype(float)
        _fill_log_evalues(self._coefficients, self._tails, self._m, *pairs, log_pairs)
        return log_pairs + self.log_lattice_factor + self.log_n_comparisons(frames, lengths)

    def bit_scores(self, frames: np.ndarray, scores: np.ndarray) -> np.ndarray:
        return (self._lambda[frames] * scores - self._log_k[frames]) / math.log(2)

    def failing_scores(
        self, frames: np.ndarray, evalue: float, lengths: np.ndarray, longest: np.ndarray | None = None
    ) -> np.ndarray:
        """Scores at or below which no subject of these lengths, or of any up to `longest`, can reach the E-value."""
        log_most = math.log(evalue) - self.log_n_comparisons(frames, lengths if longest is None else longest)
        return self.chance_scores(frames, log_most, lengths)

    def chance_scores(self, frames: np.ndarray, log_counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The highest scores that more than exp(log_counts) chance alignments of each pair are expected to reach."""
        scores = np.empty(len(frames))
        pairs = frames, lengths.astype(float), log_counts - self.log_lattice_factor
        _fill_failing_scores(self._coefficients, self._tails, self._m, *pairs, self._span / 4, scores)
        return scores

    def log_n_comparisons(self, frames: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """ln of the factor from the pair's E-value to the search's."""
        return self._log_sizes[frames] - (np.log(lengths) if self._by_length else 0.0)


def length_adjustments(parameters: Parameters, m: np.ndarray, n_letters: float, n_sequences: float) -> np.ndarray:
    """The whole lengths l that solve l = alpha / lambda * ln(K (m - l)(D - N l)) + beta, as BLAST bounds them."""
    low, high = np.zeros(len(m), np.int64), m - 1
    while (low < high).any():
        length = np.minimum((low + high + 1) // 2, 4 * low + 32)
        space = parameters.K * (m - length) * (n_letters - n_sequences * length)
        longest = parameters.alpha / parameters.lambda_ * np.log(np.maximum(space, 1)) + parameters.beta
        fits = (space >= np.maximum(m, n_letters)) & (length <= longest)
        low, high = np.where(fits, length, low), np.where(fits, high, np.maximum(length - 1, low))
    return low
