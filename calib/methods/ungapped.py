"""Exact parameters of alignment without gaps (Karlin and Altschul 1990)."""

import math

import numpy as np

from calib.parameters import Parameters
from calib.runtime.errors import ScoringError
from calib.scoring.system import ScoringSystem

_FINEST_LAMBDA = 1e-4
_LEAST_ENTROPY = 0.003


def check_entropy(system: ScoringSystem) -> None:
    """Refuses a matrix under which an alignment needs thousands of letters to stand out."""
    if system.ungapped.H < _LEAST_ENTROPY:
        raise ScoringError(
            f"the expected score of {system.matrix.name} is so near zero that random alignments run for thousands "
            "of letters, whatever the gap costs; lower the scores"
        )


def ungapped_parameters(system: ScoringSystem) -> Parameters:
    """What `system` would have if gaps were forbidden."""
    check_entropy(system)
    exact = system.ungapped
    k, beta = _prefactor_and_intercept(system)
    return Parameters(
        system=system,
        method="analytic",
        lambda_=exact.lambda_,
        K=k,
        alpha=exact.alpha,
        beta=beta,
        length_variance=exact.length_variance,
        length_covariance=exact.length_variance,
    )


def _prefactor_and_intercept(system: ScoringSystem) -> tuple[float, float]:
    """K and beta, from Spitzer's series over the sums S_k of k random pair scores.

    The series converge slowly where the drift is weak. On the circle of radius exp(lambda / 2) the generating
    function of a score stays below 1, so one Fourier transform sums all of their terms at once.
    """
    exact = system.ungapped
    # Rounding very fine scores keeps the transform small, and moves K by less than a part in a thousand.
    unit = math.gcd(*system.random_pairs.scores.tolist())
    unit *= math.ceil(_FINEST_LAMBDA / (exact.lambda_ * unit))
    lambda_, gain = exact.lambda_ * unit, 1 / (exact.alpha * unit)
    scores = np.rint(system.random_pairs.scores / unit).astype(np.int64)
    chances = system.random_pairs.chances

    size = 1 << math.ceil(math.log2(160 / lambda_ + 2 * scores.max()))
    pair = np.fft.rfft(np.bincount(scores % size, chances * np.exp(lambda_ * scores / 2), size))
    sums = np.fft.fftfreq(size, 1 / size)
    damping = np.exp(-lambda_ * abs(sums) / 2)
    visits = np.fft.irfft(pair / (1 - pair)) * damping  # sum over k of P(S_k = s) exp(lambda min(s, 0))
    harmonic = np.fft.irfft(-np.log(1 - pair)) * damping  # the same with terms divided by k

    k = lambda_ * math.exp(-2 * harmonic.sum()) / (exact.H * -math.expm1(-lambda_))
    # A free walk is longer than alpha x by the first term. An alignment is shorter, as no prefix or suffix scores
    # below zero. Those that score exactly zero count at one end only, which gives Altschul's values.
    end_effects = (visits - harmonic * sums / gain) @ (1 - np.sign(sums))
    # The last bits of the transform differ between CPUs.
    return float(f"{k:.9g}"), round(float(exact.length_variance / exact.alpha - end_effects), 6)
