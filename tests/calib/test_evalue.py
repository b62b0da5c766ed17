import math
from dataclasses import replace

import numpy as np
import pytest

from calib.evalue import log_pair_evalue
from calib.parameters import Parameters
from searcher.significance.evalues import SearchSpace, Significance, length_adjustments
from searcher.systems.scoring import Scoring, resolve

NCBI = Parameters(
    system=resolve(Scoring()),
    method="published",
    lambda_=0.267,
    K=0.041,
    alpha=1.9,
    beta=-30,
    length_variance=42.6028,
    length_covariance=43.6362,
)


@pytest.mark.parametrize(
    ("score", "m", "n", "expected"),
    [
        (30, 50, 50, 9.804965e-3),
        (50, 200, 300, 2.072346e-3),
        (100, 200, 300, 9.134608e-10),
        (100, 1000, 5000, 4.212586e-7),
    ],
)
def test_finite_size_correction_gives_blasts_values(score, m, n, expected):
    # BLAST rounds the ungapped slope to four digits, and we do not.
    assert math.exp(log_pair_evalue(NCBI, score, m, n)) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("m", "n"), [(1, 1), (8, 300), (1000, 1000), (30_000, 10**9)])
def test_log_evalue_falls_smoothly_and_never_underflows(m, n):
    values = np.array([log_pair_evalue(NCBI, score, m, n) for score in range(1, 9000)])
    assert (np.diff(values) < 0).all()
    assert np.abs(np.diff(values[100:], 2)).max() < 0.01


def test_an_estimate_at_finite_length_is_not_corrected_twice():
    expected = math.log(0.041 * 200 * 300) - 0.267 * 50
    assert log_pair_evalue(replace(NCBI, length=250), 50, 200, 300) == pytest.approx(expected)


def test_classic_length_adjustment_is_blasts():
    assert length_adjustments(NCBI, np.array([200]), 5710, 20) == 43


@pytest.mark.parametrize("evalue", [1e-300, 1e-5, 10, 1e9])
def test_a_failing_score_is_the_last_quarter_point_that_fails(evalue):
    m, n = np.random.default_rng(1).choice([1, 8, 60, 400, 30_000], (2, 50))
    scores = Significance(NCBI, SearchSpace(1, 1, 1, by_length=False), m).cutoff_scores(np.arange(50), evalue, n)
    for score, *lengths in zip(scores, m, n, strict=True):
        assert log_pair_evalue(NCBI, score + 0.25, *lengths) <= math.log(evalue)
        assert score == 0 or log_pair_evalue(NCBI, score, *lengths) > math.log(evalue)
