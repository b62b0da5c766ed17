"""Expected numbers of chance alignments, with the correction for sequences of finite length."""

import functools
import math

import numpy as np

from calib.parameters import Parameters
from calib.simd.compiler import inlined, kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@functools.lru_cache(maxsize=8)
def tail_coefficients(parameters: Parameters) -> np.ndarray:
    """lambda, ln K, then slope and intercept of the aligned length's mean, variance and covariance.

    The intercepts follow from the ungapped slopes (Park et al. 2012). Estimates made at a finite length
    have the edge effect in them already, so all their slopes are zero. The array is shared: copy it to change it.
    """
    if parameters.length is not None:
        return np.array([parameters.lambda_, math.log(parameters.K), *[0.0] * 6])
    system = parameters.system
    both_ends = 2 * sum(system.gaps or ())
    slopes = np.array([parameters.alpha, parameters.length_variance, parameters.length_covariance])
    intercepts = both_ends * (np.array([system.ungapped.alpha, *[system.ungapped.length_variance] * 2]) - slopes)
    return np.array([parameters.lambda_, math.log(parameters.K), *np.column_stack([slopes, intercepts]).ravel()])


@inlined
def _room(length: float, mean: float, deviation: float) -> tuple[float, float, float]:
    """The expected positive part of `length` less a normal variable, and the chance that it is positive.

    Both are to be multiplied by exp of the third value, which keeps them from underflowing.
    """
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
    mean = coefficients[2] * score + coefficients[3]
    variance = max(2 * coefficients[4] / lambda_, coefficients[4] * score + coefficients[5], 1e-12)
    covariance = max(2 * coefficients[6] / lambda_, coefficients[6] * score + coefficients[7], 0.0)
    room_m, chance_m, log_m = _room(m, mean, math.sqrt(variance))
    room_n, chance_n, log_n = _room(n, mean, math.sqrt(variance))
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
