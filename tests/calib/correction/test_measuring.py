import math

import numpy as np
import pytest

from calib.correction.measuring import fitted_curve, measure_correction
from calib.correction.result import Model
from calib.correction.table import make_table
from calib.methods.estimate import estimate
from tests.calib.systems import dna


def gumbel_sample(rng, size):
    """Scores in nats with exp(9 - score) alignments above each, drawn evenly in place of by that law."""
    nats = rng.uniform(6, 45, size)
    return nats, np.exp(9 - nats - np.exp(9 - nats)) * 39 / size


def test_a_curve_recovers_a_known_law_within_the_errors_that_it_states():
    rng = np.random.default_rng(1)
    curves = [fitted_curve(50, 50, *gumbel_sample(rng, 4000), 27.6) for _ in range(60)]
    deviations = np.array([curve.nats - 9 - curve.levels for curve in curves])
    stated = np.mean([curve.errors for curve in curves], axis=0)
    assert deviations.shape == (60, 28)
    assert (abs(deviations.mean(axis=0)) < 4 * stated / math.sqrt(60) + 0.005).all()
    # The standard deviation of 60 values has a relative error of 9%, and the stated errors are rounded to 0.01.
    assert deviations.std(axis=0) == pytest.approx(stated, rel=0.36, abs=0.005)


def test_whole_scores_get_the_chance_of_that_score_or_more():
    nats, weights = gumbel_sample(np.random.default_rng(2), 100_000)
    curve = fitted_curve(50, 50, np.floor(nats), weights, 27.6)
    assert curve.nats == pytest.approx(9 + curve.levels, abs=0.05)


def test_there_is_no_curve_where_nearly_every_pair_has_the_highest_score():
    assert fitted_curve(6, 320, np.array([5.0, 6.0]), np.array([0.1, 0.9]), 27.6) is None


def test_any_scorer_is_measured_on_both_sides_and_threads_change_nothing():
    def query_sums(queries, subjects):
        return queries.sum(axis=1) / 10

    parameters, model = estimate(dna(1, -3)), Model("sums", "sums", query_sums, is_symmetric=False)
    one, three = (measure_correction(parameters, model, 12, threads) for threads in (1, 3))
    assert [curve.nats.tolist() for curve in one.curves] == [curve.nats.tolist() for curve in three.curves]
    # The letters count from 0 to 3, so a sum is about normal, with a mean of 1.5 and a variance of 1.25 for each.
    # Level 2 is a chance of 0.127, which lies 1.14 standard deviations up.
    by_lengths = {(curve.query_length, curve.subject_length): curve for curve in one.curves}
    for m, n in (45, 320), (320, 45):
        curve, deviation = by_lengths[m, n], math.sqrt(1.25 * m)
        z = (10 * curve.nats[1] / parameters.lambda_ - 0.5 - 1.5 * m) / deviation
        assert z == pytest.approx(1.14, abs=4 * 0.61 * curve.errors[1])  # z moves by 0.61 for each level
    table = make_table(parameters, one).scores
    assert table[12, 24, 24] < 10 < table[24, 12, 24]  # the nodes of 40 and 320 letters
