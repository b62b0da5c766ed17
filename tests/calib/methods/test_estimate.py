import functools
import math

import numpy as np
import pytest

from calib.methods.batches import ESTIMATES
from calib.methods.direct import fit_gumbel
from calib.methods.estimate import estimate
from calib.runtime.errors import OptionError, ScoringError
from tests.calib.systems import custom, dna, protein, times

BLOSUM62 = protein("BLOSUM62", 11, 1)


def values_and_errors(parameters):
    return np.array([[getattr(parameters, n), getattr(parameters, f"{n.rstrip('_')}_se")] for n in ESTIMATES]).T


def assert_agree(one, other):
    (values, errors), (other_values, other_errors) = values_and_errors(one), values_and_errors(other)
    assert abs((values - other_values) / np.hypot(errors, other_errors)).max() < 3.5


@functools.cache
def blosum62(method, **options):
    return estimate(BLOSUM62, method=method, **options)


@pytest.mark.parametrize(
    ("name", "k", "alpha", "beta"),
    [("BLOSUM45", 0.0924, 0.911, -5.7), ("BLOSUM62", 0.1337, 0.792, -3.2), ("PAM30", 0.2828, 0.194, -0.3)],
)
def test_ungapped_parameters_are_the_published_ones(name, k, alpha, beta):
    found = estimate(protein(name))
    assert (round(found.K, 4), round(found.alpha, 3), round(found.beta, 1)) == (k, alpha, beta)
    assert (found.method, found.lambda_se, found.seed) == ("analytic", 0, None)


def test_ungapped_k_has_its_closed_form_in_any_units():
    for factor in 1, 7:
        assert pytest.approx((0.75 - 0.25) ** 2 / 0.75) == estimate(dna(factor, -factor)).K


@pytest.mark.parametrize("method", ["global", "island"])
def test_blosum62_has_altschuls_parameters(method):
    found = blosum62(method)
    values, errors = values_and_errors(found)[:, :4]
    published, their_errors = [0.2670, 0.041, 1.90, -30], [0.0001, 0.0003, 0.02, 1]
    assert (abs(values - published) < 3 * np.hypot(errors, their_errors)).all()
    assert (errors / abs(values) <= [0.005, 0.06, 0.04, 0.1]).all()
    assert found.length is None


def test_the_table_by_cutoff_follows_altschuls_table_1():
    evidence = blosum62("island", cutoff=20, precision=0.003).evidence
    table = evidence["cutoffs"]
    for cutoff, lambda_ in (20, 0.2790), (24, 0.2726), (28, 0.2694):
        row = table["cutoff"].index(cutoff)
        assert table["lambda"][row] == pytest.approx(lambda_, abs=3.5 * table["lambda_se"][row])
    assert evidence["fit"]["p"] < 1e-6 < 0.001 < blosum62("island").evidence["fit"]["p"]


def test_the_error_at_a_low_cutoff_owns_up_to_its_bias():
    found = blosum62("island", cutoff=20, precision=0.003)
    assert 0.03 * 0.267 < found.lambda_ - 0.267 < 2 * found.lambda_se


@pytest.mark.parametrize("method", ["global", "island"])
def test_prohibitive_gap_costs_give_the_exact_ungapped_parameters(method):
    assert_agree(estimate(protein("BLOSUM62", 900, 100), method=method), estimate(protein("BLOSUM62")))


@pytest.mark.parametrize(
    "system",
    [
        pytest.param(custom([[2, -1, -9], [-5, 3, -2], [1, -7, 1]], (12, 3), [2, 1, 1]), id="asymmetric"),
        pytest.param(dna(2, -3, 5, 2), id="coarse"),
        pytest.param(dna(2, -4, 5, 2), id="matrix with a divisor of its own"),
        pytest.param(dna(97, -151, 330, 110), id="fine"),
        pytest.param(dna(1, -2, 0, 2), id="no opening cost"),
        pytest.param(protein("PAM70", 2, 9), id="dear extension"),
    ],
)
def test_the_two_asymptotic_methods_agree(system):
    assert_agree(estimate(system, method="global"), estimate(system, method="island", precision=0.007))


def test_errors_match_the_spread_between_seeds():
    system, n_seeds = dna(1, -3, 1, 1), 24
    for method in "global", "island":
        runs = [values_and_errors(estimate(system, method=method, precision=0.01, seed=k)) for k in range(n_seeds)]
        values, errors = np.array(runs)[..., :3].transpose(1, 0, 2)
        ratios, tolerance = values.std(axis=0, ddof=1) / errors.mean(axis=0), 3 / math.sqrt(2 * n_seeds)
        assert ratios.max() < 1 + tolerance
        # Of the island method's error, the rest is for bias.
        assert ratios[0] > 0.83 * (1 - tolerance)


@pytest.mark.parametrize(
    ("method", "cutoff", "bias"),
    [("island", 28, 0.004), ("declump", 28, 0.004), ("censored", 28, 0.004), ("direct", None, 0.012)],
)
def test_a_finite_length_raises_lambda_as_altschul_found(method, cutoff, bias):
    """His eq. 9 and Table 3."""
    found = estimate(BLOSUM62, method=method, length=343, cutoff=cutoff, precision=0.014)
    assert found.lambda_ == pytest.approx((0.267 + 3.8 / 343) * (1 + bias), abs=3 * found.lambda_se)
    assert (found.method, found.length) == (method, 343)


def test_no_finite_length_estimate_passes_as_asymptotic():
    system = dna(1, -2, 2, 2)
    assert estimate(system).length is None
    assert estimate(system, method="direct", precision=0.05).length == 500
    assert estimate(system, length=100, precision=0.05).length == 100


@pytest.mark.parametrize("cutoff", [1, 33])
def test_the_gumbel_fit_recovers_known_parameters(cutoff):
    scores = np.arange(cutoff, 120)
    chances = np.diff(np.exp(-5000 * np.exp(-0.27 * scores)), prepend=0, append=1)
    counts = np.random.default_rng(1).multinomial(20_000, chances, size=100)
    lambda_, log_size, _ = fit_gumbel(scores, counts)
    assert lambda_.mean() == pytest.approx(0.27, abs=3.5 * lambda_.std() / 10)
    assert log_size.mean() == pytest.approx(math.log(5000), abs=3.5 * log_size.std() / 10)
    if cutoff == 1:
        assert lambda_.std() == pytest.approx(0.27 * 0.78 / math.sqrt(20_000), rel=0.25)


@pytest.mark.parametrize("method", ["global", "island", "direct", "declump"])
def test_threads_and_units_of_score_change_nothing(method):
    system, options = dna(1, -2, 1, 2), {"method": method, "precision": 0.05}
    if method in ("direct", "declump"):
        options["length"] = 60
    one, many = estimate(system, threads=1, **options), estimate(times(system, 10), threads=3, **options)
    assert (one.evidence, one.cells) == (many.evidence, many.cells)
    assert values_and_errors(one) == pytest.approx(values_and_errors(many) * [10, 1, 10, 1, 10, 10], rel=1e-12)
    assert estimate(system, seed=2, **options).lambda_ != one.lambda_


def test_scores_too_fine_to_simulate_are_rounded_harmlessly():
    fine = estimate(dna(20_011, -30_011, 50_021, 20_021))
    assert fine.evidence["unit"] > 1
    assert fine.lambda_ * 10_005 == pytest.approx(estimate(dna(2, -3, 5, 2)).lambda_, rel=0.001)


def test_progress_rises_to_one_and_the_precision_is_met():
    fractions = []
    found = estimate(dna(1, -3, 1, 1), precision=0.0004, progress=lambda stage, fraction: fractions.append(fraction))
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert found.lambda_se <= 0.0004 * found.lambda_


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "magic"}, "method must be"),
        ({"precision": 0}, "precision must be"),
        ({"precision": math.nan}, "precision must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "global", "length": 100}, "asymptotic"),
        ({"method": "direct", "cutoff": 30}, "no cutoff"),
        ({"method": "declump", "length": 10**6}, "length must be"),
        ({"cutoff": -3}, "positive"),
        ({"cutoff": 1, "length": 5000}, "too many alignments"),
        ({"cutoff": 500}, "days of work"),
        ({"cutoff": 90, "length": 20, "precision": 0.1}, "too few alignments"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(OptionError, match=cause):
        estimate(BLOSUM62, **options)


@pytest.mark.parametrize("gaps", [(), (5, 2)])
def test_a_matrix_with_next_to_no_drift_is_refused(gaps):
    with pytest.raises(ScoringError, match="so near zero"):
        estimate(dna(299, -100, *gaps))
