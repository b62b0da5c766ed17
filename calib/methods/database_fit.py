"""lambda and K from one query's own scores over a database, by maximum likelihood (Waterman 1994, eqs. 8 and 9).

Lengths enter through the finite-size correction. Low scores are only counted, since the Gumbel law is poorest
there, and the likelihood is conditioned on a score not being significant, so that homologs do not pull it.
"""

import math
from dataclasses import replace

import numpy as np

from calib.evalue import log_pair_evalues, tail_coefficients
from calib.parameters import Parameters

CENSORING_EVALUE = 0.2
"""Per pair, under the starting parameters: the scores that are needed one by one."""

MIN_SCORES = 100
HOMOLOG_EVALUE = 1.0
ROUNDS = 4


def _least_scores(coefficients: np.ndarray, span: int, m: int, lengths: np.ndarray, evalue: float) -> np.ndarray:
    """For each length, the lowest multiple of `span` with at most this E-value per pair."""
    low, high = np.zeros(len(lengths)), np.full(len(lengths), math.ceil(100 / coefficients[0] / span))
    while (low + 1 < high).any():
        middle = (low + high) // 2
        passes = log_pair_evalues(coefficients, middle * span, m, lengths) <= math.log(evalue)
        low, high = np.where(passes, low, middle), np.where(passes, middle, high)
    return np.maximum(high, 1) * span


def fit_database(
    start: Parameters, m: int, scores: np.ndarray, lengths: np.ndarray, all_lengths: np.ndarray, counts: np.ndarray
) -> Parameters | None:
    """None if there are too few scores.

    The database has `counts` subjects of each of the sorted `all_lengths`. `scores` and their subjects' `lengths`
    must include every pair that reaches CENSORING_EVALUE.
    """
    span, origin = start.system.span, tail_coefficients(start)
    kinds = np.searchsorted(all_lengths, lengths)
    scores = np.floor(scores / span + 1e-9) * span
    floors = _least_scores(origin, span, m, all_lengths, CENSORING_EVALUE)
    seen = scores >= floors[kinds]
    scores, kinds = scores[seen], kinds[seen]
    n_low = counts - np.bincount(kinds, minlength=len(counts))

    fitted, errors = origin.copy(), np.zeros(2)
    for _ in range(ROUNDS):
        ceilings = np.maximum(_least_scores(fitted, span, m, all_lengths, HOMOLOG_EVALUE / counts.sum()), floors + span)
        kept = scores < ceilings[kinds]
        if kept.sum() < MIN_SCORES:
            return None
        n_kept = n_low + np.bincount(kinds[kept], minlength=len(counts))
        # Each term is (score, ln E at the starting parameters); the parameters move ln E along a line in the score.
        places = (
            (floors, all_lengths),
            (ceilings, all_lengths),
            *[(scores[kept] + step, all_lengths[kinds[kept]]) for step in (0, span)],
        )
        terms = [(at * origin[0], log_pair_evalues(origin, at, m, sizes)) for at, sizes in places]
        found = _maximise(terms, n_low, n_kept)
        if found is None:
            return None
        (gain, log_k), errors = found
        fitted[:2] = origin[0] * (1 + gain), origin[1] + log_k
    lambda_, k = float(fitted[0]), math.exp(fitted[1])
    return replace(
        start, method="fit", source="fitted", lambda_=lambda_, K=k, lambda_se=origin[0] * errors[0], K_se=k * errors[1]
    )


def _maximise(
    terms: list[tuple[np.ndarray, np.ndarray]], n_low: np.ndarray, n_kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The relative change in lambda and the change in ln K, with their standard errors."""
    from scipy.optimize import minimize

    centre = terms[2][0].mean()  # where the two parameters are nearly uncorrelated
    slopes = [np.stack([centre - x, np.ones(len(x))]) for x, _ in terms]

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        floor, ceiling, at, above = (
            np.exp(np.minimum(log_e + theta @ slope, 50)) for (_, log_e), slope in zip(terms, slopes, strict=True)
        )
        # P(S < x) = exp(-E(x)), so P(S = x) = exp(-E(x + 1)) - exp(-E(x)).
        width = np.maximum(at - above, 1e-300)
        value = n_low @ floor - n_kept @ ceiling + (above - np.log(-np.expm1(-width))).sum()
        pull = 1 / np.expm1(np.minimum(width, 500))
        weights = n_low * floor, -n_kept * ceiling, -pull * at, (1 + pull) * above
        return value, np.sum([slope @ weight for slope, weight in zip(slopes, weights, strict=True)], axis=0)

    theta = minimize(loss, np.zeros(2), jac=True, method="L-BFGS-B", bounds=[(-0.9, 2), (-20, 20)], tol=1e-12).x
    hessian = np.array([(loss(theta + step)[1] - loss(theta - step)[1]) / 2e-5 for step in 1e-5 * np.eye(2)])
    if not (-0.9 < theta[0] < 2 and hessian[0, 0] > 0 and np.linalg.det(hessian) > 0):
        return None
    change = np.array([[1, 0], [centre, 1]])
    return change @ theta, np.sqrt(np.diag(change @ np.linalg.inv(hessian) @ change.T))
