"""The modified Gumbel form, and how its curvature falls with length (Wolfsheimer et al. 2007)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from calib.tail.result import Fit
from calib.tail.reweighting import replicate_error

SUM_FIT_FROM = math.log(1e-10)
"""Eq. 21 describes only the tail, and the paper fits it from here on."""
_MIN_POINTS = 6


def _log_gumbel(scores: np.ndarray, lambda_: float, lambda2: float, s0: float) -> np.ndarray:
    excess = scores - s0
    return math.log(lambda_) - lambda_ * excess - lambda2 * excess**2 - np.exp(np.minimum(-lambda_ * excess, 50))


def log_density(fit: Fit, scores: np.ndarray, best: int) -> np.ndarray:
    """ln P(S = score) by eq. 18, or for sums by eqs. 6 and 21. NaN where the tail form of eq. 6 is not positive."""
    if best == 1:
        return _log_gumbel(scores, fit.lambda_, fit.lambda2, fit.s0)
    excess = scores - best * fit.s0
    t = np.where(fit.lambda_ * excess > best - 1, fit.lambda_ * excess, np.nan)
    log_f = -t + (best - 2) * np.log(t) + np.log(t - (best - 1)) - math.lgamma(best + 1) - math.lgamma(best)
    return fit.log_factor + log_f - fit.lambda2 * excess**2


def _solve(residuals: Callable[[np.ndarray], np.ndarray], start: Sequence[float]) -> tuple[np.ndarray, float]:
    """The least-squares solution, and its reduced chi-square."""
    solution = least_squares(residuals, start, x_scale="jac", xtol=1e-12, ftol=1e-12)
    return solution.x, 2 * solution.cost / max(len(solution.fun) - len(start), 1)


def fit_gumbel(scores: np.ndarray, log_p: np.ndarray, errors: np.ndarray) -> Fit | None:
    """Eq. 18, weighted by `errors`. The first row of `log_p` is the estimate, and the others its jackknife."""
    if len(scores) < _MIN_POINTS:
        return None

    def solved(row: np.ndarray, start: Sequence[float]) -> tuple[np.ndarray, float]:
        return _solve(lambda x: (_log_gumbel(scores, math.exp(x[0]), x[1], x[2]) - row) / errors, start)

    # A Gumbel density peaks at s0, at the height lambda / e.
    first, chi_square = solved(log_p[0], [log_p[0].max() + 1, 0, scores[log_p[0].argmax()]])
    values = np.array([first, *(solved(row, list(first))[0] for row in log_p[1:])])
    values[:, 0] = np.exp(values[:, 0])
    return Fit._make([*np.column_stack([values[0], replicate_error(values[1:])]).ravel(), 0.0, chi_square])


def fit_sum(scores: np.ndarray, log_p: np.ndarray, errors: np.ndarray, best: int, single: Fit) -> Fit | None:
    """Eq. 21: C and lambda2, given the lambda and s0 of the best alignment alone. Arguments as for `fit_gumbel`."""
    plain = single._replace(lambda2=0.0, log_factor=0.0)
    used = (log_p[0] < SUM_FIT_FROM) & (scores > scores[log_p[0].argmax()])
    used &= np.isfinite(log_density(plain, scores, best))
    if used.sum() < _MIN_POINTS:
        return None
    scores, log_p, errors = scores[used], log_p[:, used], errors[used]

    def solved(form: Fit, rows: np.ndarray) -> np.ndarray:
        design = np.column_stack([np.ones(len(scores)), -((scores - best * form.s0) ** 2)]) / errors[:, None]
        return np.linalg.lstsq(design, ((rows - log_density(form, scores, best)) / errors).T)[0]

    factors, curvatures = solved(plain, log_p)
    inherited = solved(plain._replace(lambda_=plain.lambda_ + plain.lambda_se), log_p[:1])[1, 0] - curvatures[0]
    error = math.hypot(replicate_error(curvatures[1:]), inherited)
    fit = single._replace(lambda2=curvatures[0], lambda2_se=error, log_factor=factors[0])
    misfits = (log_density(fit, scores, best) - log_p[0]) / errors
    return fit._replace(reduced_chi_square=misfits @ misfits / (len(scores) - 2))


class Scaling(NamedTuple):
    """lambda2(L) = a L^-b - offset (eq. 19)."""

    a: float
    b: float
    offset: float

    def at(self, length: np.ndarray) -> np.ndarray:
        return self.a * length**-self.b - self.offset


def fit_scaling(lengths: np.ndarray, lambda2: np.ndarray) -> Scaling | None:
    """Fits relative deviations, since the form errs by more than the points do. The offset needs four lengths."""
    lengths, lambda2 = lengths[lambda2 > 0], lambda2[lambda2 > 0]
    if len(set(lengths)) < 2:
        return None
    slope, log_a = np.polyfit(np.log(lengths), np.log(lambda2), 1)
    if len(set(lengths)) < 4:
        return Scaling(math.exp(log_a), -float(slope), 0.0)
    x, _ = _solve(lambda x: Scaling(math.exp(x[0]), x[1], x[2]).at(lengths) / lambda2 - 1, [log_a, -slope, 0])
    return Scaling(math.exp(x[0]), float(x[1]), float(x[2]))
