"""The lowest score that a fit to the tail can use, and the bias that is left there.

Low-scoring alignments have fewer gaps than high-scoring ones, so a fit leans towards the ungapped values. Under
coarse scoring it also swings from one cutoff to the next, since some totals are easier to reach than others.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.methods.batches import TIE_ALLOWANCE, Pilot
from calib.scoring.system import ScoringSystem

_BIAS_SHARE = 0.55
"""Of the error allowed in lambda. This is close to the split that needs the least simulation."""
_LEAST_NATS = 6.5
_MAX_BLEND_NATS = 3.0


class Cutoff(NamedTuple):
    """The cutoffs within `blend` of `score` are pooled, with triangular weights."""

    score: int
    blend: int = 0

    @property
    def lowest(self) -> int:
        return self.score - self.blend

    def weights(self, cutoffs: np.ndarray) -> np.ndarray:
        return (self.blend + 1 - abs(cutoffs - self.score)).clip(0)


def bin_width(pilot: Pilot) -> int:
    """Cutoffs are multiples of this, which is 1 for all but finely scaled matrices."""
    return max(int(0.1 / pilot.lambda_), 1)


def chosen_cutoff(system: ScoringSystem, pilot: Pilot, precision: float) -> Cutoff:
    """The lowest whose bias in lambda leaves room for `precision`. If none in reach does, the least biased."""
    step, swings = bin_width(pilot), _swings(system)
    nats = np.array([_LEAST_NATS, 13 + 1.4 * math.log(0.005 / precision), _MAX_BLEND_NATS])
    lowest, highest, widest = (step * np.ceil(nats / pilot.lambda_ / step).astype(int)).tolist()
    tried = {}
    for score in range(lowest, highest + 1, step):
        for blend in range(0, widest + 1, step):
            cutoff = Cutoff(score, blend)
            tried[cutoff] = math.hypot(*_relative_biases(system, pilot, cutoff, swings))
            if tried[cutoff] <= _BIAS_SHARE * precision:
                return cutoff
    return min(tried, key=tried.__getitem__)


def biases(system: ScoringSystem, pilot: Pilot, cutoff: Cutoff) -> np.ndarray:
    """The expected size of the bias in each estimate: relative, but for beta's."""
    lambda_, alpha = pilot.lambda_, pilot.alpha
    smooth, swing = _relative_biases(system, pilot, cutoff, _swings(system))
    in_lambda = math.hypot(smooth, swing)
    # The factors were read off long runs of the island and global methods on a dozen systems.
    in_alpha = math.hypot(2 * _ungapped_share(system, pilot, cutoff) * (1 - system.ungapped.alpha / alpha), 4 * swing)
    nats = lambda_ * cutoff.score + 1.5
    in_spread = 4 * (in_alpha + math.exp(-nats / 2))
    in_beta = in_alpha * alpha * nats / lambda_ + TIE_ALLOWANCE
    return np.array([in_lambda, in_lambda * nats, in_alpha, in_beta, in_spread, in_spread])


def _ungapped_share(system: ScoringSystem, pilot: Pilot, cutoff: Cutoff) -> float:
    """How far lambda still is from its limit, as a share of the way from the ungapped lambda.

    Measured from BLOSUM45 to DNA, it depends on little but the cutoff's excess over the cost of a gap, in nats.
    """
    if system.gaps is None:
        return 0.0
    cutoffs = np.arange(cutoff.lowest, cutoff.score + cutoff.blend + 1, bin_width(pilot))
    excess = (pilot.lambda_ * (cutoffs - sum(system.gaps))).clip(0)
    return float(np.average((1.5 * np.exp(-0.75 * excess)).clip(max=1), weights=cutoff.weights(cutoffs)))


def _swings(system: ScoringSystem) -> np.ndarray:
    """The complex roots s of E exp(s * pair score) = 1 that lie nearest to lambda, the real one.

    Each adds a wave, exp(-s x), to the number of ungapped alignments that score x.
    """
    lambda_ = system.ungapped.lambda_
    scores, kinds = np.unique(system.scores.clip(-math.ceil(50 / lambda_)), return_inverse=True)
    chances = np.bincount(kinds.ravel(), np.outer(system.frequencies, system.frequencies).ravel())
    # Faster waves than these are too slight to matter.
    roots = lambda_ + 1j * np.linspace(0, min(math.pi, 100 * lambda_), 300)
    with np.errstate(all="ignore"):
        for _ in range(40):  # Newton's method
            terms = chances * np.exp(roots[:, None] * scores)
            excess = terms.sum(axis=1) - 1
            roots -= excess / (terms * scores).sum(axis=1)
    is_wave = (
        (abs(excess) < 1e-9) & (abs(roots.real / lambda_ - 3) < 2.5) & (abs(np.sin(roots.imag / 2)) > lambda_ / 100)
    )
    waves = roots[is_wave].real + 1j * np.arccos(np.cos(roots[is_wave].imag))
    # Gaps damp even a wave that the matrix would keep for ever.
    return lambda_ * (np.unique((waves / lambda_).round(4)) + 0.02)


def _relative_biases(system: ScoringSystem, pilot: Pilot, cutoff: Cutoff, swings: np.ndarray) -> tuple[float, float]:
    """In lambda: from the lack of gaps, and from swings."""
    lambda_, side = system.ungapped.lambda_, cutoff.blend + 1
    rates = lambda_ - swings
    # The second factor is what a triangular window leaves of a wave.
    waves = np.exp(rates * cutoff.score) * (np.sinh(side * rates / 2) / np.sinh(rates / 2) / side) ** 2
    sizes = 2 * abs(waves * math.expm1(-lambda_) / np.expm1(-swings))
    return _ungapped_share(system, pilot, cutoff) * (lambda_ / pilot.lambda_ - 1), math.hypot(*sizes)
