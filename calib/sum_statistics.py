"""The sum of the best few alignment scores (Karlin and Altschul 1993)."""

import math

import numpy as np

from calib.simd.compiler import inlined, kernel

N_NODES = 160
_NEGLIGIBLE = 30.0  # nats below the integrand's peak


@inlined
def _log_gamma_tail(x: float, count: int) -> float:
    """ln P(Gamma(count) >= x), which is that of fewer than `count` Poisson events, summed from the largest term."""
    mode = int(min(x, count - 1))
    total = term = 1.0
    for k in range(mode, 0, -1):
        term *= k / x
        total += term
    term = 1.0
    for k in range(mode + 1, count):
        term *= x / k
        total += term
    return mode * math.log(x) - math.lgamma(mode + 1.0) + math.log(total) - x


@inlined
def log_tail_of_sum(total: float, count: int, heights: np.ndarray) -> float:
    """One value of `log_sum_tails`, for kernels. `heights` is room for N_NODES numbers."""
    if count == 1:
        return -total if total > 36 else math.log(-math.expm1(-math.exp(min(-total, 36.0))))
    low, high = -_NEGLIGIBLE - 5, math.log(count + 1) + 3
    while True:
        step, peak = (high - low) / (N_NODES - 1), -math.inf
        for node in range(N_NODES):
            u = low + node * step
            heights[node] = (count + 1) * u - math.exp(u) + _log_gamma_tail(max(total + count * u, 1e-300), count)
            peak = max(peak, heights[node])
        first, last, area = N_NODES, 0, 0.0
        for node in range(N_NODES):
            area += math.exp(heights[node] - peak) * step
            if not heights[node] < peak - _NEGLIGIBLE:
                first, last = min(first, node), node
        if last - first >= N_NODES // 4:
            return min(0.0, peak + math.log(area) - math.lgamma(count + 1.0))
        # The integrand is log-concave, so all that matters lies between the neighbours of these nodes.
        low, high = low + (first - 1) * step, low + (last + 1) * step


@kernel
def _fill(totals: np.ndarray, counts: np.ndarray, heights: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(out)):
        out[row] = log_tail_of_sum(totals[row], counts[row], heights)


def log_sum_tails(totals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """ln P(T >= total), where T is the sum of the `count` best normalised scores lambda S - ln(K m n).

    Normalised scores are a Poisson process of intensity exp(-x). If the next best lies at -u, then exp(u) is
    Gamma(count + 1), and the better ones exceed it by independent exponentials. That leaves one integral over u.
    """
    out = np.empty(len(totals))
    _fill(totals, counts, np.empty(N_NODES), out)
    return out


def log_sum_tail(total: float, count: int) -> float:
    return float(log_sum_tails(np.array([total], float), np.array([count], np.int64))[0])
