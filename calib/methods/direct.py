"""A discrete Gumbel law, fitted to the optimal scores of random pairs (Altschul et al. 2001, appendix)."""

import math

import numpy as np

from calib.dp.peaks import N_PARTNERS, optima, random_letters
from calib.methods.batches import Fit, Pilot, Sampling, Sums, jackknife_error
from calib.methods.cutoff import Cutoff, bin_width
from calib.methods.island import finite_cutoff
from calib.methods.tally import Tally, goodness_of_fit
from calib.scoring.system import ScoringSystem


def estimate_direct(system: ScoringSystem, run: Sampling, pilot: Pilot, length: int) -> Fit:
    return _estimate(system, run, pilot, Cutoff(bin_width(pilot)), length)


def estimate_censored(system: ScoringSystem, run: Sampling, pilot: Pilot, score: int | None, length: int) -> Fit:
    cutoff = finite_cutoff(system, pilot, run.precision, score, length, 0.5)
    return _estimate(system, run, pilot, Cutoff(cutoff.score), length)


def _estimate(system: ScoringSystem, run: Sampling, pilot: Pilot, cutoff: Cutoff, length: int) -> Fit:
    tally = Tally(pilot, cutoff, headroom=2 * math.log(length))
    area = length**2

    def batch(_: int, random: np.random.Generator) -> Sums:
        first, partners = random_letters(system, random, length), random_letters(system, random, length, N_PARTNERS)
        return tally.sums(optima(system, first, partners), 0, area * N_PARTNERS, area * N_PARTNERS)

    def fit(sums: Sums) -> Fit:
        scores, counts = tally.counts(sums, cutoff.score)
        n_pairs = sums["area"][:, -1] / area
        counts = np.column_stack([n_pairs - counts.sum(axis=1), counts])
        lambda_, log_size, chances = fit_gumbel(scores, counts)
        estimates = np.column_stack([lambda_, np.exp(log_size) / area, tally.length_fit(sums)])
        evidence = tally.evidence(sums) | {"fit": goodness_of_fit(counts[0], n_pairs[0] * chances[0])}
        return Fit(estimates[0], jackknife_error(estimates), evidence, int(sums["cells"][0]))

    return run.until_precise(batch, fit)


def fit_gumbel(scores: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lambda, ln(K m n) and the chance of each bin, by maximum likelihood under eq. 21, for each row of counts.

    A row counts the scores below scores[0], then those from each of `scores` up to the next. Eq. 22 drops the first
    count, but without it K is all but undetermined at a high cutoff.
    """
    total = counts.sum(axis=1, keepdims=True)
    # The start is a line through ln(-ln F), weighted by its precision.
    below = (counts.cumsum(axis=1)[:, :-1] / total).clip(1e-12, 1 - 1e-12)
    weights, heights = below * np.log(below) ** 2 / (1 - below), np.log(-np.log(below))
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (weights * scores).sum(axis=1, keepdims=True)
    offsets = scores - centre
    lambda_ = -(weights * offsets * heights).sum(axis=1) / (weights * offsets**2).sum(axis=1)
    height = (weights * heights).sum(axis=1)
    for _ in range(25):  # Fisher's scoring
        rate = np.exp((height[:, None] - lambda_[:, None] * offsets).clip(max=6))
        chances = np.diff(np.exp(-rate), prepend=0, append=1)
        density = rate * np.exp(-rate)
        slopes = np.diff([density * offsets, -density], prepend=0, append=0)
        relative = slopes / chances.clip(1e-30)
        pull = (relative * counts / total).sum(axis=-1)
        (a, b), (_, d) = (relative[:, None] * slopes).sum(axis=-1)
        lambda_ = lambda_ + (d * pull[0] - b * pull[1]) / (a * d - b * b)
        height = height + (a * pull[1] - b * pull[0]) / (a * d - b * b)
    return lambda_, height + lambda_ * centre[:, 0], chances
