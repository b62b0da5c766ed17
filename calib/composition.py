"""How the letter composition of two sequences changes the scale of their chance scores (Schäffer et al. 2001)."""

import math

import numpy as np

from calib.simd.compiler import inlined, kernel

_FAINTEST_ODDS = 1e-40  # from here up, the step to any odds below e^600 fits in a float


@inlined
def root(weights: np.ndarray, values: np.ndarray, log_level: float) -> float:
    """The largest x at which the weighted mean of exp(x * value) is exp(log_level), or 0 if there is none above 0."""
    total = mean = positive = 0.0
    for level in range(len(values)):
        total += weights[level]
        mean += weights[level] * values[level]
        positive += weights[level] if values[level] > 0 else 0.0
    if mean >= 0 or positive == 0:
        return 0.0 if positive else math.inf
    # The logarithm of the sum is convex. Once it rises, Newton's steps lead to the root, or past its minimum.
    x, has_risen = 1.0, False
    for _ in range(100):
        x = min(x, 600 / values[-1])  # so that no term overflows
        height = slope = spacing = 0.0
        odds, factor = math.exp(x * values[0]), 1.0
        for level in range(len(values)):
            # Scores are mostly evenly spaced, and then one exponential serves them all.
            if level and abs(values[level] - values[level - 1] - spacing) > 1e-12:
                spacing = values[level] - values[level - 1]
                factor = math.exp(x * spacing)
            # The odds of a score that forbids its pair are lost to underflow, and cannot give the next ones.
            odds = odds * factor if odds > _FAINTEST_ODDS else math.exp(x * values[level])
            height += weights[level] * odds
            slope += weights[level] * odds * values[level]
        if slope <= 0 and has_risen:
            return 0.0
        has_risen = slope > 0
        step = min((log_level - math.log(height / total)) * height / slope, x) if has_risen else x
        x += step
        if abs(step) < 1e-7:
            break
    return x


@kernel
def _roots(
    queries: np.ndarray,
    subjects: np.ndarray,
    values: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    size = queries.shape[1]
    for k in range(len(out)):
        weights[:] = 0.0
        for a in range(size):
            share = queries[k, a]
            for b in range(size):
                weights[levels[a, b]] += share * subjects[k, b]
        out[k] = root(weights, values, 0.0)


class LambdaRatio:
    """A pair's ungapped lambda over the standard one: below 1 where composition makes high scores cheap."""

    def __init__(self, log_odds: np.ndarray) -> None:
        """`log_odds` is the square of scores, times the standard lambda."""
        self._values, levels = np.unique(log_odds, return_inverse=True)
        self._levels = levels.reshape(log_odds.shape).astype(np.uint16)

    def __call__(self, queries: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """From float letter counts, with a row for each pair. 0 where the mean score is not negative."""
        out = np.empty(len(subjects))
        _roots(queries, subjects, self._values, self._levels, np.empty(len(self._values)), out)
        return out
