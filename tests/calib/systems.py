"""Scoring systems for the tests of calibration."""

import numpy as np

from calib.scoring.background import ROBINSON
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem


def protein(name, *gaps):
    return ScoringSystem(named_matrix(name), Gaps(*gaps) if gaps else None, ROBINSON)


def custom(scores, gaps, weights=None):
    letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"[: len(scores)]
    background = dict(zip(letters, weights or [1] * len(letters), strict=True))
    return ScoringSystem(Matrix("custom", letters, np.array(scores)), gaps and Gaps(*gaps), background)


def dna(reward, penalty, *gaps):
    return custom(np.where(np.eye(4), reward, penalty), gaps or None)


def times(system, factor):
    gaps = system.gaps and [cost * factor for cost in system.gaps]
    return custom(system.scores * factor, gaps, system.frequencies.tolist())


def without_ties(rng, gaps):
    """An asymmetric system of six letters, so finely scored that different alignments seldom score alike."""
    scores = rng.integers(-200_000, 20_000, (6, 6))
    np.fill_diagonal(scores, rng.integers(50_000, 100_000, 6))
    return custom(scores, gaps)


def global_table(system, first, second, opening, extension):
    """Needleman-Wunsch-Gotoh, the plain way. Entry [i, j] is for the first i and j letters."""
    shape = len(first) + 1, len(second) + 1
    h, e, f = (np.full(shape, -(10**12)).tolist() for _ in range(3))
    scores = system.scores[np.ix_(first, second)].tolist()
    h[0][0] = 0
    for i, j in list(np.ndindex(shape))[1:]:
        if j:
            e[i][j] = max(e[i][j - 1], h[i][j - 1] - opening) - extension
        if i:
            f[i][j] = max(f[i - 1][j], h[i - 1][j] - opening) - extension
        h[i][j] = max(e[i][j], f[i][j], h[i - 1][j - 1] + scores[i - 1][j - 1] if i and j else h[i][j])
    return np.array(h)
