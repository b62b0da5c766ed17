import numpy as np
import pytest

from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.system import ScoringSystem
from calib.tail.tempering import Chain, Ladder, Problem, highest_starts, random_starts
from tests.calib.tail.plain import best_sum
from tests.db.samples import dna
from tests.plain import mutated, random_costs


@pytest.mark.parametrize(("size", "seed"), [(2, 1), (9, 2), (20_000, 3)], ids=["ties", "16 bits", "32 bits"])
def test_levels_are_the_sums_of_the_plain_alignments(size, seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        letters = "ABCDEFGHIJKLMNOPQRSTUVWXYZ*"[: rng.choice([2, 4, 27])]
        table, (opening, extension) = random_costs(rng, size, len(letters))
        gaps = Gaps(opening - extension, extension) if opening < 2**30 else None
        system = ScoringSystem(Matrix("random", letters, table), gaps, dict.fromkeys(letters, 1.0))
        x = rng.integers(len(letters), size=rng.choice([1, 7, 33, 70]))
        y = mutated(rng, x, len(letters), rate=0.3)
        problem = Problem(system, len(x), len(y), int(rng.integers(1, 4)), 1)
        run = Chain(problem, Ladder(np.array([0, 1, 3]) / size, 2**30), np.tile([*x, *y], (3, 1)), rng)
        assert list(run.advance(1)[0]) == [
            best_sum(system, pair[: len(x)], pair[len(x) :], problem.best) for pair in run.letters
        ]


def test_a_gap_may_cross_most_lanes():
    system = ScoringSystem(Matrix("m", "AB", np.array([[90, -90], [-90, -90]])), Gaps(5, 1), {"A": 1, "B": 1})
    for gap in 1, 17, 40, 100, 250:
        problem, letters = Problem(system, 8, 8 + gap, 1, 1), [0] * 12 + [1] * gap + [0] * 4
        rng = np.random.default_rng(gap)
        run = Chain(problem, Ladder(np.array([0.0, 50.0]), 2**30), np.array([letters] * 2), rng)
        level = run.advance(1)[0, 1]
        assert level == best_sum(system, run.letters[1, :8], run.letters[1, 8:], 1) >= 720 - 5 - gap


def test_a_run_does_not_depend_on_how_it_is_cut_into_calls():
    problem, ladder = Problem(dna(), 12, 9, 2, 1), Ladder(np.array([0, 1.0, 2.0]), 12)
    whole, cut = (Chain(problem, ladder, highest_starts(problem, 3), np.random.default_rng(1)) for _ in range(2))
    assert np.array_equal(whole.advance(300), np.concatenate([cut.advance(7), cut.advance(293)]))


def test_the_highest_start_has_the_highest_score_and_the_random_one_does_not():
    problem = Problem(dna(), 30, 40, 1, 1)
    starts = highest_starts(problem, 1)[0], random_starts(problem, 1, np.random.default_rng(1))[0]
    high, low = (best_sum(dna(), letters[:30], letters[30:], 1) for letters in starts)
    assert high == problem.highest_level == 30 > 2 * low
