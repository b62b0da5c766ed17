import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import logsumexp, softmax

from calib.tail import diagnostics
from calib.tail.fitting import fit_gumbel, fit_scaling, fit_sum, log_density
from calib.tail.result import Fit
from calib.tail.reweighting import log_distribution, replicate_error
from calib.tail.tempering import Ladder

SCORES = np.arange(12.0, 300)
FORM = Fit(0.27, 0, 4e-4, 0, 22, 0, -2, 1)


def test_reweighting_recovers_the_distribution_behind_exact_histograms():
    levels = np.arange(300)
    log_p = -0.27 * levels - 4e-4 * levels**2
    ladder = Ladder(np.array([0, 0.2, 0.28, 0.33, 0.4, 0.5]), 250)
    counts = 1e6 * softmax(log_p + np.outer(ladder.betas, np.minimum(levels, 250)), axis=1)
    assert log_distribution(counts, ladder) == pytest.approx(log_p - logsumexp(log_p), abs=1e-6)


def test_the_jackknife_of_a_mean_is_its_standard_error():
    values = np.random.default_rng(1).normal(size=16)
    assert replicate_error((values.sum() - values) / 15) == pytest.approx(values.std(ddof=1) / 4)


def noisy(log_p, rng):
    runs = log_p + rng.normal(0, 0.2, (16, len(log_p)))
    return np.vstack([runs.mean(axis=0), (runs.sum(axis=0) - runs) / 15]), np.full(len(log_p), 0.05)


def test_the_modified_gumbel_fit_recovers_its_parameters():
    excess = SCORES - 22
    log_p = np.log(0.27) - 0.27 * excess - 4e-4 * excess**2 - np.exp(-0.27 * excess)
    fit = fit_gumbel(SCORES, *noisy(log_p, np.random.default_rng(1)))
    for value, error, truth in zip(fit[0:6:2], fit[1:6:2], (0.27, 4e-4, 22), strict=True):
        assert abs(value - truth) <= 4 * error < 0.01 * truth
    assert fit.reduced_chi_square == pytest.approx(1, abs=4 * np.sqrt(2 / len(SCORES)))


@pytest.mark.parametrize(("best", "divisor"), [(2, 2), (3, 12)])
def test_the_fit_to_a_sum_recovers_its_curvature(best, divisor):
    scores = SCORES + 80
    t = 0.27 * (scores - best * 22)
    log_p = -2 - t + np.log((t ** (best - 1) - (best - 1) * t ** (best - 2)) / divisor) - 4e-4 * (t / 0.27) ** 2
    assert log_density(FORM, scores, best) == pytest.approx(log_p)
    fit = fit_sum(scores, *noisy(log_p, np.random.default_rng(1)), best, FORM._replace(lambda2=1, log_factor=0))
    assert abs(fit.lambda2 - 4e-4) <= 4 * fit.lambda2_se < 4e-6


def test_the_scaling_law_is_recovered():
    lengths = np.array([40.0, 60, 100, 200, 400])
    assert fit_scaling(lengths, 0.009 * lengths**-0.64 - 5e-5) == pytest.approx((0.009, 0.64, 5e-5), rel=1e-4)
    assert fit_scaling(lengths[:2], 0.03 / lengths[:2]) == pytest.approx((0.03, 1, 0))
    assert fit_scaling(lengths[:2], np.array([1e-4, -1e-6])) is None


def correlated(memory, n_sweeps):
    noise = np.random.default_rng(1).normal(size=(16, n_sweeps))
    return lfilter([1], [1, -memory], noise)


def test_the_autocorrelation_time_of_a_known_process():
    # Its relative error is about sqrt(4 * window / samples), with a window of some 50 sweeps.
    error = np.sqrt(4 * 50 / (16 * 20_000))
    assert diagnostics.autocorrelation_time(correlated(0.8, 20_000)) == pytest.approx(9, rel=4 * error)


def test_each_diagnostic_can_fail_a_rung():
    good = correlated(0.5, 2000)
    slow_start, apart = good.copy(), good.copy()
    slow_start[1::2, :150] += 10
    apart[:4] += 2
    assert diagnostics.examine(1, good, 200, 0.5).converged
    assert not diagnostics.examine(1, good, 200, 0.01).converged
    late = diagnostics.examine(1, slow_start, 200, 0.5)
    assert late.equilibration > 150 and not late.converged
    assert diagnostics.burn_in_time(slow_start[:, :, None]) == 2 * late.equilibration
    assert diagnostics.gelman_rubin(apart) > 1.2 > 1.01 > diagnostics.gelman_rubin(good)
    assert not diagnostics.examine(1, apart, 200, 0.5).converged
    assert not diagnostics.examine(1, correlated(0.995, 2000), 200, 0.5).converged
