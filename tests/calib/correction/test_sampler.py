import math

import numpy as np
import pytest

from calib.correction.sampler import weighted_pairs
from calib.simd.widths import gap_steps
from tests.calib.systems import custom, dna
from tests.calib.tail.plain import best_scores, exact_best_distribution


def assert_chance(is_counted, weights, exact):
    """Within four standard errors, which must be small enough for that to mean something."""
    error = math.sqrt(len(weights)) * (weights * is_counted).std()
    assert error < 0.15 * exact
    assert weights @ is_counted == pytest.approx(exact, abs=4 * error)


def test_weights_give_the_exact_tail_of_an_asymmetric_system_with_cheap_gaps():
    system = custom([[3, -4, -2], [-3, 2, -5], [-4, -1, 4]], (2, 1), [5, 3, 2])
    pairs = weighted_pairs(system, 6, 6, 30.0, 10_000, np.random.default_rng(1))
    scores = best_scores(system.scores, gap_steps(system.gaps), pairs.queries, pairs.subjects)
    tail = exact_best_distribution(system, 6)[::-1].cumsum()[::-1]
    assert tail[23] < 1e-6
    for score in range(6, 24):
        assert_chance(scores >= score, pairs.weights, tail[score])


@pytest.mark.parametrize("gaps", [(), (2, 2)])
def test_weights_hold_for_any_event_such_as_a_copy_of_the_query(gaps):
    pairs = weighted_pairs(dna(1, -3, *gaps), 20, 50, 25.0, 2000, np.random.default_rng(2))
    windows = np.lib.stride_tricks.sliding_window_view(pairs.subjects, 20, axis=1)
    has_copy = (windows == pairs.queries[:, None]).all(axis=2).any(axis=1)
    assert_chance(has_copy, pairs.weights, 31 * 4.0**-20)
