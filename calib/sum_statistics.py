"""The sum of the best few alignment scores (Karlin and Altschul 1993)."""

import math

import numpy as np

_N_NODES = 160
_NEGLIGIBLE = 30.0  # nats below the integrand's peak


def log_sum_tail(total: float, count: int) -> float:
    """ln P(T >= total), where T is the sum of the `count` best normalised scores lambda S - ln(K m n).

    Normalised scores are a Poisson process of intensity exp(-x). If the next best lies at -u, then exp(u) is
    Gamma(count + 1), and the better ones exceed it by independent exponentials. That leaves one integral over u.
    """
    if count == 1:
        return -total if total > 36 else math.log(-math.expm1(-math.exp(min(-total, 36))))
    orders = np.arange(count)
    log_factorials = np.cumsum(np.log(np.maximum(orders, 1)))
    low, high = -_NEGLIGIBLE - 5, math.log(count + 1) + 3
    while True:
        u, step = np.linspace(low, high, _N_NODES, retstep=True)
        excess = np.maximum(total + count * u, 1e-300)
        terms = np.log(excess)[:, None] * orders - log_factorials
        top = terms.max(axis=1)
        log_gamma_tail = top + np.log(np.exp(terms - top[:, None]).sum(axis=1)) - excess
        heights = (count + 1) * u - np.exp(u) + log_gamma_tail
        peak = heights.max()
        # The integrand is log-concave, so all that matters lies between the neighbours of these nodes.
        inside = u[heights >= peak - _NEGLIGIBLE]
        if len(inside) > _N_NODES // 4:
            return min(0.0, float(peak + np.log(np.exp(heights - peak).sum() * step)) - math.lgamma(count + 1))
        low, high = inside[0] - step, inside[-1] + step
