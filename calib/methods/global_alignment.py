"""Parameters of local alignment from importance-sampled global alignments (Sheetlin, Park and Spouge 2005).

Each sample climbs through a ladder of score levels. With E the first edge maximum that reaches a level, the mean
of exp(lambda E) tends to a constant as the level rises, for the true lambda alone. That is the paper's eq. 3, taken
at ladder points (Park, Sheetlin and Spouge 2009), where it converges much sooner than at fixed lengths.
"""

import math

import numpy as np

from calib.dp.codon_frontier import CodonClimber
from calib.dp.frontier import Climber, Climbs
from calib.methods.batches import N_GROUPS, TIE_ALLOWANCE, Fit, Pilot, Sampling, Sums, jackknife_error
from calib.parameters import BaseLengths
from calib.runtime.errors import ScoringError
from calib.scoring.system import ScoringSystem

# Scores in nats, that is, times lambda.
_BURN_IN, _TOP, _DEPTH = 4.0, 13.0, 11.0
_MAX_LEVELS = 64
_BATCH_CELLS = 400_000
_MAX_CELLS = 200_000_000
_ANDREWS = 1.339
# Relative. Dropped cells and the burn-in leave less bias than this: see docs/calibration-accuracy.md.
_BIAS = np.array([1e-4, 2e-3, 2e-3, 2e-2, 1e-2, 1e-2])

Sampler = Climber | CodonClimber


def ladder(system: ScoringSystem, lambda_: float, top: float) -> Sampler:
    """A sampler that climbs to `top` nats, for a guess at lambda."""
    assert system.gaps is not None
    # The cheaper extension is, the more places a gap can end in, and the deeper the paths that still count.
    depth = _DEPTH - math.log(-math.expm1(-lambda_ * system.gaps.extend))
    highest = max(math.ceil(top / lambda_), 8)
    levels = np.unique(np.linspace(0, highest, _MAX_LEVELS + 1)[1:].round().clip(1))
    sampler = CodonClimber if system.frameshifts else Climber
    return sampler(system, lambda_, levels, math.ceil(depth / lambda_))


def tally(climber: Sampler, climbs: Climbs) -> Sums:
    weight, score, row, column = climbs.passages.transpose(2, 1, 0)
    terms = np.array([np.ones_like(score), score - climber.levels[:, None], row, column])
    tilted = weight * np.exp(climber.lambda_ * score)
    return {
        "moments": (terms[:, None] * (terms * tilted)).sum(axis=-1).transpose(2, 0, 1),
        "reached": weight.sum(axis=-1),
        "peaks": (climbs.peaks * weight[-1, :, None]).sum(axis=0),
        "depths": climbs.depths,
        "samples": np.array(len(climbs.peaks)),
        "cells": np.array(climbs.cells),
    }


def flat_lambda(climber: Sampler, moments: np.ndarray, low: int) -> np.ndarray:
    """The lambda at which the mean of exp(lambda E) is the same at level number `low` and at the top."""
    ends = moments[..., [low, -1], :2, :2]
    overshoot = ends[..., 0, 1] / ends[..., 0, 0]
    spread = ends[..., 1, 1] / ends[..., 0, 0] - overshoot**2
    growth, rise, bend = (np.diff(x)[..., 0] for x in (np.log(ends[..., 0, 0]), overshoot, spread))
    rise = rise + climber.levels[-1] - climber.levels[low]
    # The moments were taken at the guess. Two cumulants of the overshoot carry them over to the root.
    return climber.lambda_ - growth / (rise - bend * growth / rise / 2)


def estimate_global(system: ScoringSystem, run: Sampling, pilot: Pilot) -> Fit:
    climber = ladder(system, pilot.lambda_, _TOP)
    # Batches grow with the precision asked for, so that little time goes to Python.
    effort = min(max((0.0007 / run.precision) ** 2, 1), 20)
    n_samples = math.ceil(effort * min(_BATCH_CELLS / pilot.cells_per_sample, 100))

    def batch(_: int, random: np.random.Generator) -> Sums:
        climbs = climber.sample(random, n_samples, _MAX_CELLS)
        if climbs is None:
            raise ScoringError(f"random alignments under {system} are too long to calibrate; raise the gap costs")
        return tally(climber, climbs)

    # With fewer samples, the weights' own spread would be too poorly known for an error bar.
    return run.until_precise(batch, lambda sums: _fit(climber, sums), max(N_GROUPS, math.ceil(1000 / n_samples)))


def _fit(climber: Sampler, sums: Sums) -> Fit:
    levels = climber.levels
    low = int(np.searchsorted(levels, levels[-1] * _BURN_IN / _TOP))
    lambda_ = flat_lambda(climber, sums["moments"], low)

    moments = sums["moments"] / sums["moments"][..., :1, :1]
    means = moments[..., 0, 1:]
    covariances = moments[..., 1:, 1:] - means[..., None] * means[..., None, :]
    scores = levels + means[..., 0]
    rise = scores[:, -1] - scores[:, low]
    slopes = (means[:, -1, 1:] - means[:, low, 1:]) / rise[:, None]
    alpha = slopes.mean(axis=1)
    # Covariances of length - slope * score. Leaving out the score's share, as ALP does, gives slopes 10% too low.
    residual = np.concatenate([-slopes[..., None], np.broadcast_to(np.eye(2), (len(alpha), 2, 2))], axis=2)
    spread = residual @ (covariances[:, -1] - covariances[:, low]) @ residual.transpose(0, 2, 1) / rise[:, None, None]

    # Eq. 2 is k_y = exp(lambda y) P(M >= y) / crowd, where crowd = E N(y) / P(M = y). A cell that scores y lies at some
    # depth d below a maximum of y + d, which is exp(-lambda d) times as likely. So every cell of every sample counts.
    reached = sums["reached"]
    discount = np.exp(-lambda_[:, None] * np.arange(climber.depth))
    crowd, crowd_span, crowd_score = (sums["depths"] * discount[:, None]).sum(axis=-1).T / reached[:, -1]
    k_by_level = np.exp(lambda_[:, None] * levels) * reached / (sums["samples"] * crowd)[:, None]
    k = (k_by_level[:, low:] * _robust_weights(k_by_level[0, low:])).sum(axis=1)

    # Eq. 2 holds for generating functions of the length too: it is twice that to the maximum, less that to any cell.
    maximum, first_span, last_span = sums["peaks"].T / reached[:, -1]
    beta = (first_span + last_span - crowd_span / crowd) / 2 - alpha * (2 * maximum - crowd_score / crowd)

    variance = (spread[:, 0, 0] + spread[:, 1, 1]) / 2
    base_lengths = None
    if isinstance(climber, CodonClimber):
        # Rows are residues and columns are codons, so the two sequences do not share their terms.
        alpha, variance = slopes[:, 0], spread[:, 0, 0]
        in_bases = np.column_stack([3 * slopes[:, 1], 9 * spread[:, 1, 1]])
        base_lengths = BaseLengths(*in_bases[0].clip(0), *jackknife_error(in_bases))
    estimates = np.column_stack([lambda_, k, alpha, beta, variance, spread[:, 0, 1]])
    values = estimates[0]
    edge_moment = sums["moments"][..., 0, 0] * np.exp((lambda_ - climber.lambda_)[:, None] * scores)
    edge_moment /= sums["samples"][:, None]
    evidence = {
        "samples": int(sums["samples"][0]),
        "burn_in": int(levels[low]),
        "levels": {
            "score": levels,
            "edge_moment": edge_moment[0],
            "edge_moment_se": jackknife_error(edge_moment),
            "K": k_by_level[0],
            "K_se": jackknife_error(k_by_level),
            "mean_score": scores[0],
            "length": means[0, :, 1:].mean(axis=-1),
        },
    }
    allowance = _BIAS * abs(values) + np.array([0, 0, 0, TIE_ALLOWANCE, 0, 0])
    return Fit(values, np.hypot(jackknife_error(estimates), allowance), evidence, int(sums["cells"][0]), base_lengths)


def _robust_weights(values: np.ndarray) -> np.ndarray:
    """Weights of a robust constant regression, with Andrews's sine.

    They taper towards both ends: under coarse scoring k_y swings from one score to the next, and K is its mean.
    """
    weights = taper = np.hanning(len(values) + 2)[1:-1]
    scale = np.median(abs(values - np.average(values, weights=taper))) / 0.6745
    if scale > 0:
        for _ in range(10):
            residuals = (values - np.average(values, weights=weights)) / (scale * _ANDREWS * np.pi)
            weights = taper * np.sinc(residuals.clip(-1, 1))
    return weights / weights.sum()
