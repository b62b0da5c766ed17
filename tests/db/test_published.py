import pytest

from db.published.tables import published_for, published_sets
from searcher.systems.scoring import Scoring, resolve
from tests.db.samples import dna


def values(found):
    return pytest.approx((found.lambda_, found.K, found.alpha, found.beta), rel=2e-3)


def test_every_published_set_is_found_by_its_content_and_marked():
    sets = published_sets()
    assert len(sets) == 88 + 8 + 59
    for expected in sets:
        found = published_for(expected.system)
        assert (found.source, found.lambda_, found.K) == ("published", expected.lambda_, expected.K)
        assert found.lambda_ < 1.02 * found.system.ungapped.lambda_


def test_protein_values_need_ncbis_matrix_costs_and_background():
    assert values(published_for(resolve(Scoring()))) == (0.267, 0.041, 1.9, -30)
    assert published_for(resolve(Scoring(gap_open=14, gap_extend=1))) is None
    assert published_for(resolve(Scoring(background="uniform"))) is None


@pytest.mark.parametrize(
    ("reward", "penalty", "gaps", "expected", "round_down_even"),
    [
        (2, -3, (5, 2), (0.625, 0.41, 0.8, -2), True),
        (4, -6, (10, 4), (0.3125, 0.41, 0.4, -2), True),
        (2, -4, (0, 5), (0.64, 0.46, 0.75, -2), False),  # megablast's 1/-2 with 0/0, doubled
        (2, -7, (0, 8), (0.69, 0.73, 0.515, 0), True),  # 0/0 where its cost is whole
        (1, -3, (5, 2), (1.374, 0.711, 1.051, 0), False),  # dear enough to count as ungapped
        (2, -3, (7, 4), (0.634, 0.408, 0.695, -2), True),
        (2, -3, None, (0.634, 0.408, 0.695, -2), False),
    ],
)
def test_nucleotide_values_follow_blasts_rules(reward, penalty, gaps, expected, round_down_even):
    found = published_for(dna(reward=reward, penalty=penalty, gaps=gaps))
    assert values(found) == expected
    assert found.evidence["round_down_even"] is round_down_even
    assert found.system.gaps == gaps


@pytest.mark.parametrize(("reward", "penalty", "gaps"), [(2, -3, (7, 2)), (2, -6, (3, 3)), (1, -6, (5, 2))])
def test_what_blast_refuses_has_no_published_values(reward, penalty, gaps):
    assert published_for(dna(reward=reward, penalty=penalty, gaps=gaps)) is None
