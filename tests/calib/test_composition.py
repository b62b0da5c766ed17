import numpy as np
import pytest
from scipy.optimize import brentq

from calib.adjustment import BLAST_ENTROPY, Adjuster, fitted_odds, target_odds
from calib.composition import LambdaRatio
from calib.scoring.alphabet import LETTERS
from searcher.systems.scoring import Scoring, resolve
from tests.plain_search import are_unlike, pair_table

SYSTEM = resolve(Scoring())
LOG_ODDS = SYSTEM.ungapped.lambda_ * SYSTEM.scores


def test_ratio_is_the_root_for_the_pairs_compositions():
    rng = np.random.default_rng(1)
    query, subjects = rng.multinomial(80, SYSTEM.frequencies) * 1.0, rng.multinomial(60, SYSTEM.frequencies, 30) * 1.0
    roots = [brentq(lambda x, q=q: query @ np.exp(x * LOG_ODDS) @ q - 80 * 60, 0.1, 5) for q in subjects]
    assert LambdaRatio(LOG_ODDS)(np.tile(query, (30, 1)), subjects) == pytest.approx(roots, rel=1e-7)


def test_ratio_is_one_for_the_background_and_zero_without_a_root():
    ratio, alanine = LambdaRatio(LOG_ODDS), np.eye(20)[0]
    assert ratio(SYSTEM.frequencies[None], SYSTEM.frequencies[None]) == pytest.approx([1])
    assert ratio(alanine[None], alanine[None]) == [0]


@pytest.mark.parametrize("matrix", ["BLOSUM62", "PAM30", "VTML160", "PFASUM60"])
def test_adjusted_targets_have_the_marginals_and_the_entropy(matrix):
    log_odds, background = target_odds(resolve(Scoring(matrix, ungapped=True)))
    assert background @ np.exp(log_odds) @ background == pytest.approx(1)
    p, q = np.random.default_rng(2).dirichlet(30 * background + 0.5, 2)
    ((adjusted, odds),) = fitted_odds(log_odds, p[None], q[None], BLAST_ENTROPY)
    assert odds == pytest.approx(np.exp(adjusted))
    targets = np.outer(p, q) * np.exp(adjusted)
    assert targets.sum(1) == pytest.approx(p)
    assert targets.sum(0) == pytest.approx(q)
    assert (targets * adjusted).sum() == pytest.approx(BLAST_ENTROPY)
    # The nearest such targets are a power of the given odds, times a factor for each row and each column.
    ours, given = (x - x.mean(0) - x.mean(1)[:, None] + x.mean() for x in (adjusted, log_odds))
    assert ours == pytest.approx(given * ours[0, 0] / given[0, 0])


def test_tables_and_the_choice_between_them_equal_their_twins():
    rng, adjuster = np.random.default_rng(3), Adjuster(SYSTEM, as_blast=True)
    lengths = np.column_stack([rng.integers(30, 150, 40), rng.integers(100, 900, 40)])
    counts = np.array(
        [[rng.multinomial(n, rng.dirichlet(40 * SYSTEM.frequencies)) for n in pair] for pair in lengths], float
    )
    is_unlike = adjuster.are_unlike(counts, *lengths.T)
    assert is_unlike.tolist() == [are_unlike(SYSTEM, *both, *pair) for both, pair in zip(counts, lengths, strict=True)]
    assert 0 < is_unlike[:12].sum() < 12
    for table, both, is_rescaled in zip(adjuster.tables(counts, is_unlike)[:12], counts, is_unlike, strict=False):
        expected, stop = pair_table(SYSTEM, *both, is_rescaled), LETTERS.index("*")
        expected[stop, : len(LETTERS)] = expected[: len(LETTERS), stop] = -140  # BLAST's, where the matrix has -4 * 32
        expected[stop, stop] = 29
        assert np.array_equal(table, expected)
