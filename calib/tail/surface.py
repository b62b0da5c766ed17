"""Measured tails over a grid of lengths, interpolated to give the E-value of any pair.

The surface has the score at which a pair's ln E falls to each of some levels. That is smooth in the two lengths,
where ln E at one score is not: short sequences cannot reach high scores at all.
"""

import math
from collections.abc import Mapping

import numpy as np

from calib.evalue import log_expected, log_pair_evalues, tail_coefficients
from calib.parameters import Parameters
from calib.simd.compiler import inlined

SHORTER_LENGTHS = 8, 12, 18, 28, 45, 75, 125, 200, 320
GRID = [
    (m, round(m * ratio))
    for m in SHORTER_LENGTHS
    for ratio in (1, 1.35, 2, 6)
    if m * ratio <= 800 and (m < 300 or ratio != 1.35)
]
DEPTH, PRECISION = 35.0, 0.25

Curves = Mapping[tuple[int, int], tuple[int, np.ndarray]]
"""For each point of the grid: the step from one score to the next, and log10 P(S >= score) from a score of 0 up."""

SHORTEST, LONGEST = 8.0, 560.0  # of the shorter sequence; from the second on, the ordinary formula holds
MOST_RATIO = 32.0  # of the lengths; beyond it, E is proportional to the longer
N_LENGTHS, N_RATIOS = 48, 36
FIRST_LEVEL, N_LEVELS = 0.5, 82  # ln E, which falls by 1 from each to the next
NO_SURFACE = np.empty((0, 0, 0))


def _log_evalues(step: int, log10_tail: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """ln E at these scores. Past the last that was measured, along the slope of the last few nats."""
    log_p = np.minimum(log10_tail * math.log(10), -1e-3)
    log_e, measured = np.log(-np.log1p(-np.exp(log_p))), step * np.arange(len(log_p))
    back = max(int(np.sum(log_e >= log_e[-1] + 8)) - 1, 0)
    slope = max(log_e[back] - log_e[-1], 1) / max(measured[-1] - measured[back], step)
    return np.interp(scores, measured, log_e) - slope * np.maximum(scores - measured[-1], 0)


def _quantiles(scores: np.ndarray, log_e: np.ndarray) -> np.ndarray:
    falling = np.minimum.accumulate(log_e) - 1e-9 * np.arange(len(scores))
    return np.interp(np.arange(N_LEVELS) - FIRST_LEVEL, -falling, scores)


def make_surface(parameters: Parameters, curves: Curves) -> np.ndarray:
    """Scores by the shorter length, the ratio of the lengths, and the level. Both lengths go in even steps of ln."""
    from scipy.interpolate import CubicSpline

    scores = np.linspace(0, 2 * N_LEVELS / parameters.lambda_, 2000)
    ratios, quantiles = np.geomspace(1, MOST_RATIO, N_RATIOS), []
    for m in SHORTER_LENGTHS:
        measured = [n for shorter, n in GRID if shorter == m]
        log_e = np.array([_log_evalues(*curves[m, n], scores) for n in measured])
        # E grows with the places where an alignment can start in the longer sequence.
        covered = np.clip(parameters.alpha * scores + parameters.beta, 0, 0.9 * m)
        log_places = np.log(np.array(measured)[:, None] - covered)
        for n in m * ratios:
            k = min(int(np.searchsorted(measured, n, "right")), len(measured)) - 1
            slope = 1.0 if k + 1 == len(measured) else (log_e[k + 1] - log_e[k]) / (log_places[k + 1] - log_places[k])
            quantiles.append(_quantiles(scores, log_e[k] + slope * (np.log(n - covered) - log_places[k])))
    for n in LONGEST * ratios:
        formula = log_pair_evalues(tail_coefficients(parameters), scores, LONGEST, np.full(len(scores), n))
        quantiles.append(_quantiles(scores, formula))
    spline = CubicSpline(np.log([*SHORTER_LENGTHS, LONGEST]), np.reshape(quantiles, (-1, N_RATIOS, N_LEVELS)))
    surface = spline(np.linspace(math.log(SHORTEST), math.log(LONGEST), N_LENGTHS))
    # The last digits depend on the machine's linear algebra.
    return np.maximum.accumulate(surface.round(4), axis=2) + 1e-4 * np.arange(N_LEVELS)


@inlined
def _score_at(surface: np.ndarray, row: float, column: float, level: int) -> float:
    a, b = min(int(row), N_LENGTHS - 2), min(int(column), N_RATIOS - 2)
    upper = surface[a, b, level] + (column - b) * (surface[a, b + 1, level] - surface[a, b, level])
    lower = surface[a + 1, b, level] + (column - b) * (surface[a + 1, b + 1, level] - surface[a + 1, b, level])
    return upper + (row - a) * (lower - upper)


@inlined
def log_measured(coefficients: np.ndarray, surface: np.ndarray, score: float, m: float, n: float) -> float:
    """As `log_expected`, which stands in outside the surface's lengths, and continues it past its levels."""
    shorter, longer, formula = min(m, n), max(m, n), log_expected(coefficients, score, m, n)
    if not len(surface) or not SHORTEST <= shorter < LONGEST:
        return formula
    log_ratio = math.log(longer / shorter)
    row = math.log(shorter / SHORTEST) / math.log(LONGEST / SHORTEST) * (N_LENGTHS - 1)
    column = min(log_ratio / math.log(MOST_RATIO), 1.0) * (N_RATIOS - 1)
    low, high = 0, N_LEVELS - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _score_at(surface, row, column, middle) <= score else (low, middle)
    first, last = _score_at(surface, row, column, low), _score_at(surface, row, column, high)
    within = min(max(score, first), last)
    log_e = FIRST_LEVEL - low - (within - first) / (last - first) + max(log_ratio - math.log(MOST_RATIO), 0.0)
    return log_e if within == score else log_e + formula - log_expected(coefficients, within, m, n)
