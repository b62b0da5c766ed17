import math

import numpy as np
import pytest

from calib.sum_statistics import log_sum_tail


@pytest.mark.parametrize("count", [1, 2, 3, 8, 40])
def test_the_tail_is_that_of_a_simulated_poisson_process(count):
    n = 100_000
    totals = -np.log(np.random.default_rng(count).exponential(size=(n, count)).cumsum(axis=1)).sum(axis=1)
    for chance in 0.9, 0.5, 0.1, 0.005:
        found = math.exp(log_sum_tail(np.quantile(totals, 1 - chance), count))
        assert found == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / n))


@pytest.mark.parametrize("count", [1, 2, 5, 100])
def test_far_out_it_is_karlin_and_altschuls_asymptote(count):
    total = 1e7
    asymptote = -total + (count - 1) * math.log(total) - math.lgamma(count + 1) - math.lgamma(count)
    # The next term is smaller by about count^2 ln(count) / total.
    assert log_sum_tail(total, count) == pytest.approx(asymptote, abs=count**3 / total + 1e-6)


@pytest.mark.parametrize("count", [1, 2, 500])
def test_it_falls_steadily_from_certainty(count):
    values = [log_sum_tail(total, count) for total in (-1e9, -1.0, 0.0, 35.9, 36.1, 1e3, 1e9)]
    assert values[0] == pytest.approx(0, abs=1e-9)
    assert np.all(np.diff(values) < 0)
