"""lambda and K from one query's own scores against a sample of subjects (after Waterman 1994, eqs. 8 and 9).

A score enters as x = -ln E(pair) under the stored parameters, which takes care of the lengths. Low scores are only
counted, since the Gumbel law is poorest there, and the likelihood is conditioned on a score not being significant,
so that relatives do not pull it. The stored parameters are the centre of the prior.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.simd.compiler import kernel

# The prior's standard deviations, from benchmarks/evalues.py --part 1: of lambda's relative change, and of ln E
# where lambda * score is PIVOT.
SLOPE_SPREAD, OFFSET_SPREAD, PIVOT = 0.05, 0.15, 6.0
REACH, N_STEPS = 3.5, 21  # of the grid, in standard deviations
ROUNDS = 3

# A clear relative lies this many nats beyond the chance scores, and stands for so many more that lurk among them.
# Where this share of the subjects are clear relatives, the scores count half.
CLEAR_NATS, LURKING, RELATIVES_SHARE = 3.0, 5.0, 0.02


class Samples(NamedTuple):
    """A row for each query."""

    firsts: np.ndarray
    ends: np.ndarray
    """Its values of x above the floor."""
    n_pairs: np.ndarray
    floor_nats: np.ndarray
    """lambda * score at the floor, for a subject of usual length."""
    prior_slopes: np.ndarray
    """The centre of the prior for lambda's relative change."""


class Changes(NamedTuple):
    """To the stored parameters, with standard errors. That of lambda is relative."""

    lambda_: np.ndarray
    log_k: np.ndarray
    lambda_se: np.ndarray
    log_k_se: np.ndarray


@kernel
def _fit(
    x: np.ndarray,
    floor: float,
    firsts: np.ndarray,
    ends: np.ndarray,
    n_pairs: np.ndarray,
    floor_nats: np.ndarray,
    prior_slopes: np.ndarray,
    steps: np.ndarray,
    offsets: np.ndarray,
    log_prior: np.ndarray,
    log_posterior: np.ndarray,
    out: np.ndarray,
) -> None:
    """A pair exceeds floor + t with E = exp(level - floor - (1 + slope) t), where level = offset - slope * lever."""
    for query in range(len(firsts)):
        lever, centre, slope, offset = floor_nats[query] - PIVOT, prior_slopes[query], 0.0, 0.0
        for _ in range(ROUNDS):
            top = max(math.log(n_pairs[query]) + 1 + offset - slope * lever - floor, 1.0) / (1 + slope)
            n_kept = n_clear = total = 0.0
            for k in range(firsts[query], ends[query]):
                n_kept, total = n_kept + (x[k] - floor < top), total + (x[k] - floor) * (x[k] - floor < top)
                n_clear += x[k] - floor > top + CLEAR_NATS
            n_low = n_pairs[query] - (ends[query] - firsts[query])
            trust, highest = 1 / (1 + (n_clear / n_pairs[query] / RELATIVES_SHARE) ** 4), -math.inf
            chance = max(1 - LURKING * n_clear / max(n_kept, 1), 0.5)
            for a in range(len(steps)):
                own = centre + steps[a]
                rate = 1 + own
                exposure = n_low - (n_low + n_kept) * math.exp(-rate * top)
                for k in range(firsts[query], ends[query]):
                    exposure += math.exp(-rate * (x[k] - floor)) if x[k] - floor < top else 0.0
                for b in range(len(offsets)):
                    level = offsets[b] - own * lever - floor
                    likelihood = (
                        chance * (n_kept * (math.log(rate) + level) - rate * total) - math.exp(level) * exposure
                    )
                    log_posterior[a, b] = trust * likelihood + log_prior[a] + log_prior[b]
                    highest = max(highest, log_posterior[a, b])
            mass = slope = offset = slope_square = log_k_square = 0.0
            for a in range(len(steps)):
                own = centre + steps[a]
                for b in range(len(offsets)):
                    if log_posterior[a, b] > highest - 12:
                        weight = math.exp(log_posterior[a, b] - highest)
                        mass, slope, offset = mass + weight, slope + weight * own, offset + weight * offsets[b]
                        slope_square += weight * own**2
                        log_k_square += weight * (offsets[b] + own * PIVOT) ** 2
            slope, offset = slope / mass, offset / mass
            out[0, query], out[1, query] = slope, offset + slope * PIVOT
            out[2, query] = math.sqrt(max(slope_square / mass - slope**2, 0.0))
            out[3, query] = math.sqrt(max(log_k_square / mass - out[1, query] ** 2, 0.0))


def fit_changes(x: np.ndarray, floor: float, samples: Samples, doubt: float = 1.0) -> Changes:
    """The mean of the posterior, on a grid. `doubt` widens the prior."""
    grid, out = np.linspace(-REACH, REACH, int(N_STEPS * doubt) | 1), np.empty((4, len(samples.firsts)))
    prior = doubt * SLOPE_SPREAD * grid, doubt * OFFSET_SPREAD * grid, -0.5 * grid**2
    _fit(x, floor, *samples, *prior, np.empty((len(grid), len(grid))), out)
    # The last digits depend on the maths library.
    return Changes(*out.round(6))
