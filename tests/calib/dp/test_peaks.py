import numpy as np
import pytest

from calib.dp.global_scores import prefix_scores
from calib.dp.peaks import N_PARTNERS, PARTNER, SCORE, islands, optima, random_letters
from calib.simd.widths import gap_steps
from tests.calib.systems import dna, global_table, protein, times, without_ties
from tests.plain import NEVER, plain_score


def sequences(system, seed, n_rows, n_columns):
    rng = np.random.default_rng(seed)
    return random_letters(system, rng, n_rows), random_letters(system, rng, n_columns, N_PARTNERS)


def plain_islands(system, first, second, floor):
    """The score of each island by anchor. Every state carries its anchor, and the best score on its way."""
    opening, extension = gap_steps(system.gaps)
    scores = np.pad(system.scores[np.ix_(first, second)], (0, 1), constant_values=-1).tolist()
    dead, h, e, f, found = (NEVER, None, 0), {}, {}, {}, {}

    def less(state, cost):
        return state[0] - cost, *state[1:]

    for i, j in np.ndindex(len(first), len(second)):
        score, anchor, peak = max(h.get((i - 1, j - 1), dead), (0, (i, j), 0), key=lambda state: state[0])
        score += scores[i][j]
        states = [(score, anchor, max(score, peak))]
        for gaps, before in (e, (i, j - 1)), (f, (i - 1, j)):
            options = less(gaps.get(before, dead), extension), less(h.get(before, dead), opening)
            gaps[i, j] = max(options, key=lambda state: state[0])
            states.append(gaps[i, j])
        score, anchor, peak = h[i, j] = max(states, key=lambda state: state[0])
        if score == peak >= floor and scores[i + 1][j + 1] <= 0:
            found[anchor] = max(found.get(anchor, 0), score)
    return found


@pytest.mark.parametrize("gaps", [(90_001, 20_003), (0, 110_017), (10_007, 100_003), None])
def test_islands_are_those_of_a_table_that_carries_anchors(gaps):
    system = without_ties(np.random.default_rng(1), gaps)
    first, partners = sequences(system, 2, 45, 38)
    found = islands(system, first, partners, 220_000)
    assert len(found) > 2 * N_PARTNERS
    for partner in 0, 1, 7, 8, 31, 32, 63:
        own = {(row, column): score for _, score, row, column, *_ in found[found[:, PARTNER] == partner].tolist()}
        assert own == plain_islands(system, first, partners[:, partner], 220_000)


@pytest.mark.parametrize("system", [protein("BLOSUM62", 9, 1), dna(1, -1, 0, 2)], ids=str)
def test_every_lane_width_finds_the_same_islands_with_lengths_that_rescore(system):
    first, partners = sequences(system, 3, 150, 121)
    # These overflow 8 bits, and under the middle scale 16 bits too.
    related = partners.copy()
    related[:, 40] = first[:121]
    for others in partners, related:
        floor = round(6 / system.ungapped.lambda_)
        found = islands(system, first, others, floor)
        for factor in 60, 10_000:
            scaled = islands(times(system, factor), first, others, floor * factor)
            assert np.array_equal(scaled, found * [1, factor, 1, 1, 1, 1])
    assert (found[:, -1] != found[:, -2]).any()
    for partner, score, row, column, n_rows, n_columns in found[:: len(found) // 40].tolist():
        pieces = first[row : row + n_rows], related[column : column + n_columns, partner]
        assert global_table(system, *pieces, *system.gaps)[-1, -1] == score


@pytest.mark.parametrize("system", [protein("PAM30", 9, 1), dna(2, -3, 2, 2), dna(100, -130)], ids=str)
def test_optima_have_the_smith_waterman_scores(system):
    first, partners = sequences(system, 4, 41, 30)
    expected = [plain_score(first, partner, system.scores, gap_steps(system.gaps)) for partner in partners.T]
    assert optima(system, first, partners)[:, SCORE].tolist() == expected


def test_a_scan_that_fills_its_buffer_goes_on_where_it_stopped():
    system = dna(1, -1, 1, 1)
    first, partners = sequences(system, 5, 6, 4000)
    found = islands(system, first, partners, 1)
    best = np.zeros(N_PARTNERS, int)
    np.maximum.at(best, found[:, PARTNER], found[:, SCORE])
    assert best.tolist() == optima(system, first, partners)[:, SCORE].tolist()
    assert np.bincount(found[:, 3] // 1000) == pytest.approx([len(found) / 4] * 4, rel=0.02)


def test_random_letters_follow_the_background():
    system = protein("BLOSUM62")
    expected = system.frequencies * 200_000
    counts = np.bincount(random_letters(system, np.random.default_rng(6), 200_000))
    assert (abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_prefix_scores_are_global_scores_under_each_lanes_costs():
    rng = np.random.default_rng(7)
    system = protein("BLOSUM62")
    first, second = random_letters(system, rng, 2, 30)
    costs = rng.integers(0, 9, (19, 2))
    expected = [global_table(system, first, second, *gaps).diagonal()[1:] for gaps in costs.tolist()]
    assert np.array_equal(prefix_scores(system.scores, first, second, costs), expected)
