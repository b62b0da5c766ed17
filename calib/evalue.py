"""Expected numbers of chance alignments, with the correction for sequences of finite length."""

import functools
import math

import numpy as np

from calib.parameters import Parameters
from calib.simd.compiler import inlined, kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@functools.lru_cache(maxsize=8)
def tail_coefficients(parameters: Parameters) -> np.ndarray:
    """lambda, ln K, then the slope and the intercept of five terms: the mean and the variance of the length that is
    aligned in the query, its covariance with the length in the subject, and that length's mean and variance.

    The intercepts follow from the ungapped slopes (Park et al. 2012). Estimates made at a finite length
    have the edge effect in them already, so all their slopes are zero. The array is shared: copy it to change it.
    """
    if parameters.length is not None:
        return np.array([parameters.lambda_, math.log(parameters.K), *[0.0] * 10])
    system = parameters.system
    both_ends = 2 * sum(system.gaps or ())
    alpha, variance = parameters.alpha, parameters.length_variance
    slopes = np.array([alpha, variance, parameters.length_covariance, alpha, variance])
    alpha, variance = system.ungapped.alpha, system.ungapped.length_variance
    ungapped_slopes = np.array([alpha, variance, variance, alpha, variance])
    if system.frameshifts and parameters.base_lengths:
        # The DNA's length counts bases, three to a codon.
        dna, covariance = slice(0, 2) if system.frameshifts.in_query else slice(3, 5), 2
        slopes[dna] = parameters.base_lengths.alpha, parameters.base_lengths.variance
        ungapped_slopes[dna] *= 3, 9
        slopes[covariance] *= 3
        ungapped_slopes[covariance] *= 3
    intercepts = both_ends * (ungapped_slopes - slopes)
    return np.array([parameters.lambda_, math.log(parameters.K), *np.column_stack([slopes, intercepts]).ravel()])


@inlined
def _room(length: float, terms: np.ndarray, score: float, lambda_: float) -> tuple[float, float, float]:
    """The expected positive part of `length` less the aligned length, and the chance that it is positive.

    Both are to be multiplied by exp of the third value, which keeps them from underflowing. The aligned length is
    normal, and `terms` are the slope and the intercept of its mean and of its variance.
    """
    mean = terms[0] * score + terms[1]
    deviation = math.sqrt(max(2 * terms[2] / lambda_, terms[2] * score + terms[3], 1e-12))
    z = (length - mean) / deviation
    log_density = -0.5 * z * z - LOG_ROOT_TWO_PI
    if z > -20:
        chance = 0.5 * math.erfc(-z / math.sqrt(2))
        return deviation * (z * chance + math.exp(log_density)), chance, 0.0
    t = 1 / (z * z)
    return deviation * t * (1 - 3 * t + 15 * t * t), (1 - t + 3 * t * t) / -z, log_density


@inlined
def log_expected(coefficients: np.ndarray, score: float, m: float, n: float) -> float:
    """ln E for one pair of random sequences (Park et al. 2012)."""
    lambda_, log_k = coefficients[0], coefficients[1]
    covariance = max(2 * coefficients[6] / lambda_, coefficients[6] * score + coefficients[7], 0.0)
    room_m, chance_m, log_m = _room(m, coefficients[2:], score, lambda_)
    room_n, chance_n, log_n = _room(n, coefficients[8:], score, lambda_)
    return log_k - lambda_ * score + math.log(room_m * room_n + covariance * chance_m * chance_n) + log_m + log_n


@kernel
def _fill_log_evalues(
    coefficients: np.ndarray, scores: np.ndarray, m: np.ndarray, n: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(out)):
        out[k] = log_expected(coefficients, scores[k], m[k], n[k])


def log_pair_evalues(
    coefficients: np.ndarray, scores: np.ndarray, m: np.ndarray | float, n: np.ndarray | float
) -> np.ndarray:
    """ln E at some scores, query lengths and subject lengths, which are broadcast against each other."""
    arrays = np.broadcast_arrays(scores, m, n)
    out = np.empty(arrays[0].shape)
    _fill_log_evalues(coefficients, *(array.astype(float).flatten() for array in arrays), out.reshape(-1))
    return out


def log_pair_evalue(parameters: Parameters, score: float, m: int, n: int) -> float:
    """ln of the number of alignments with this score or more, expected of random sequences of lengths m and n."""
    return float(log_pair_evalues(tail_coefficients(parameters), np.array([score]), m, np.array([n]))[0])
