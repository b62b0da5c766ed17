import math

import numpy as np
import pytest
from scipy.special import logsumexp

from calib.methods import database_fit
from calib.methods.database_fit import OFFSET_SPREAD, PIVOT, SLOPE_SPREAD, Samples, fit_changes

FLOOR, FLOOR_NATS = 3.5, 10.0


def fit(x, n_pairs, prior_slope=0.0):
    seen = np.sort(x[x > FLOOR])
    samples = Samples(*(np.array([value]) for value in (0, len(seen), n_pairs, FLOOR_NATS, prior_slope)))
    return [float(value[0]) for value in fit_changes(seen, FLOOR, samples)]


def chance_values(rng, count, slope, log_k):
    """Of x, where the true ln E is the stored one plus log_k - slope * lambda * score."""
    return (-np.log(rng.exponential(size=count)) + log_k - slope * (FLOOR_NATS - FLOOR)) / (1 + slope)


def test_a_large_sample_gives_the_true_parameters():
    slope, log_k, slope_se, log_k_se = fit(chance_values(np.random.default_rng(1), 40_000, -0.06, -0.3), 40_000)
    assert slope_se < SLOPE_SPREAD / 2
    assert abs(slope + 0.06) < 3 * slope_se
    assert abs(log_k + 0.3) < 3 * log_k_se


def test_the_centre_of_the_prior_decides_only_where_scores_are_few():
    rng = np.random.default_rng(5)
    assert fit(np.zeros(1), 1, prior_slope=0.08)[0] == pytest.approx(0.08, abs=0.002)
    slope, _, slope_se, _ = fit(chance_values(rng, 400_000, 0, 0), 400_000, prior_slope=0.08)
    assert abs(slope) < 3 * slope_se < 0.04


def test_the_fit_passes_into_the_stored_parameters_as_the_sample_shrinks():
    rng = np.random.default_rng(2)
    sizes = 1, 30, 300, 3000
    shifts = []
    for size in sizes:
        fits = np.array([fit(chance_values(rng, size, -0.06, 0), size) for _ in range(60)])
        shifts.append(np.mean(fits[:, 1] - fits[:, 0] * FLOOR_NATS))
    assert shifts == sorted(shifts)
    assert abs(shifts[0]) < 0.02
    # The true shift is 0.6, and prior and data are weighed by their variances.
    of_prior, of_data = OFFSET_SPREAD**2 + (SLOPE_SPREAD * (FLOOR_NATS - PIVOT)) ** 2, math.exp(FLOOR - 0.6) / sizes[-1]
    assert shifts[-1] == pytest.approx(0.6 * of_prior / (of_prior + of_data), abs=3 * math.sqrt(of_data / 60))


@pytest.mark.parametrize("share", [0.1, 0.5, 0.95])
def test_a_family_of_every_degree_of_kinship_does_not_move_it(share):
    rng, n_relatives = np.random.default_rng(3), int(2000 * share)
    x = np.append(chance_values(rng, 2000 - n_relatives, 0, 0), rng.exponential(25, n_relatives))
    slope, log_k, *_ = fit(x, 2000)
    assert abs(log_k - slope * FLOOR_NATS) < 0.1


def test_the_posterior_mean_is_its_twins():
    x = chance_values(np.random.default_rng(4), 1500, 0, 0)
    x = x[x < 6]
    found = fit(x, len(x))
    grid = np.linspace(-database_fit.REACH, database_fit.REACH, database_fit.N_STEPS)
    slopes, offsets = np.meshgrid(SLOPE_SPREAD * grid, OFFSET_SPREAD * grid, indexing="ij")
    levels = offsets - slopes * (FLOOR_NATS - PIVOT) - FLOOR
    top = (math.log(len(x)) + 1 + found[1] - found[0] * FLOOR_NATS - FLOOR) / (1 + found[0])
    log_posterior = -0.5 * (grid[:, None] ** 2 + grid**2)
    for t in x - FLOOR:
        log_e = levels - (1 + slopes) * max(t, 0)
        log_posterior += np.exp(levels - (1 + slopes) * top) - np.exp(log_e) + (t > 0) * (np.log1p(slopes) + log_e)
    weights = np.exp(log_posterior - logsumexp(log_posterior))
    assert found[:2] == pytest.approx(
        [(weights * slopes).sum(), (weights * (offsets + slopes * PIVOT)).sum()], abs=2e-4
    )
