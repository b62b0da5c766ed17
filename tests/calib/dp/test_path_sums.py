import itertools

import numpy as np
import pytest

from calib.dp.path_sums import PAIR, Odds, mean_sums, path_sums


def plain_sum(odds, query, subject):
    """Goes through every alignment, as the cells that it pairs. Between two, either sequence may have a gap."""

    def gap(length):
        return odds.gap_first * odds.gap_next ** (length - 1) if length else 1.0

    def from_cell(i, j):
        later = itertools.product(range(i + 1, len(query)), range(j + 1, len(subject)))
        rest = sum(gap(k - i - 1) * gap(l - j - 1) * from_cell(k, l) for k, l in later)  # noqa: E741
        return odds.pairs[query[i], subject[j]] * (1 + rest)

    return sum(from_cell(i, j) for i, j in itertools.product(range(len(query)), range(len(subject))))


@pytest.mark.parametrize(("m", "n", "gap_first"), [(1, 1, 0.3), (5, 7, 0.3), (6, 2, 0.3), (5, 5, 0.0)])
def test_the_sum_is_that_of_every_alignment(m, n, gap_first):
    rng = np.random.default_rng(1)
    odds = Odds(rng.exponential(size=(26, 26)), gap_first, 0.6)
    queries, subjects = (rng.integers(26, size=(11, length), dtype=np.uint8) for length in (m, n))
    expected = [plain_sum(odds, *pair) for pair in zip(queries, subjects, strict=True)]
    assert path_sums(odds, queries, subjects) == pytest.approx(expected, rel=1e-12)


def test_the_mean_sum_is_the_mean_over_every_pair_of_sequences():
    odds = Odds(np.array([[2.0, 0.1], [0.4, 1.5]]), 0.3, 0.6)
    letters = np.array(list(itertools.product(range(2), repeat=9)), np.uint8)
    mean = path_sums(odds, letters[:, :4], letters[:, 4:]).mean()
    assert mean_sums(odds.pairs.mean(), odds, 4, 5)[:, :, PAIR].sum() == pytest.approx(mean, rel=1e-12)
