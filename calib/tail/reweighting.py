"""From the rungs' histograms to the unbiased distribution (Geyer 1994; Meng and Wong 1996)."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from calib.tail.tempering import Ladder


def histograms(series: np.ndarray) -> np.ndarray:
    """Counts by [run, rung, level], of levels by [run, sweep, rung]."""
    size = int(series.max()) + 1
    return np.array([[np.bincount(rung, minlength=size) for rung in run.T] for run in series])


def log_distribution(counts: np.ndarray, ladder: Ladder) -> np.ndarray:
    """ln P(level) from counts by [rung, level], of which every rung has equally many.

    The rungs' normalising constants maximise Geyer's quasi-likelihood. That is the fixed point of Meng and Wong's
    iteration (Wolfsheimer et al. 2007, eq. 14), which Newton's method reaches in far fewer steps.
    """
    seen = np.flatnonzero(counts.sum(axis=0))
    betas, energies = ladder.betas[: len(counts)], np.minimum(seen, ladder.cap)
    shares = counts[:, seen] / counts[0].sum()
    pooled, means = shares.sum(axis=0), shares @ energies
    # d ln Z / d beta is the mean energy, which gives a close start.
    start = np.concatenate([[0], np.cumsum(np.diff(betas) * (means[1:] + means[:-1]) / 2)])
    log_weights = np.outer(betas, energies) - start[:, None]

    def loss(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        terms = log_weights - shifts[:, None]
        # The square fixes the constant that all the shifts could share.
        value = pooled @ logsumexp(terms, axis=0) + shifts.sum() + shifts.sum() ** 2 / 2
        return value, 1 + shifts.sum() - softmax(terms, axis=0) @ pooled

    def curvature(shifts: np.ndarray) -> np.ndarray:
        origins = softmax(log_weights - shifts[:, None], axis=0)
        return np.diag(origins @ pooled) - (origins * pooled) @ origins.T + 1

    shifts = minimize(loss, 0 * start, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-9}).x
    log_p = np.full(counts.shape[1], -np.inf)
    log_p[seen] = np.log(pooled) - logsumexp(log_weights - shifts[:, None], axis=0)
    return log_p - logsumexp(log_p)


def log_tails(log_p: np.ndarray) -> np.ndarray:
    """ln P(this level or more), along the last axis."""
    return np.minimum(np.logaddexp.accumulate(log_p[..., ::-1], axis=-1)[..., ::-1], 0)


def replicate_error(replicates: np.ndarray) -> np.ndarray:
    """The standard error from estimates that each leave out one run. NaN where one of them is infinite."""
    with np.errstate(invalid="ignore"):
        return np.sqrt(len(replicates) - 1) * replicates.std(axis=0)
