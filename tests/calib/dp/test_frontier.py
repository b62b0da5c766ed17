import numpy as np
import pytest

from calib.dp import frontier
from calib.dp.frontier import Climber
from tests.calib.systems import custom, dna, global_table, protein

ASYMMETRIC = custom([[2, -1, -9], [-5, 3, -2], [1, -7, 1]], (8, 2))


@pytest.mark.parametrize("system", [protein("BLOSUM62", 11, 2), dna(1, -2, 0, 2), ASYMMETRIC], ids=str)
def test_a_sample_agrees_with_the_full_table_of_its_letters(system, monkeypatch):
    calls, climb = [], frontier._climb
    monkeypatch.setattr(frontier, "_climb", lambda *args: calls.append(args) or climb(*args))
    lambda_ = system.ungapped.lambda_
    climber = Climber(system, lambda_, np.arange(1, round(6 / lambda_)), round(25 / lambda_))
    for seed in range(4):
        climbs = climber.sample(np.random.default_rng(seed), 1, 10**7)
        # The last row meets the second sequence's letters, and the last column the first's.
        second, first = (line[: np.argmax(line == len(system.letters))] for line in calls[-1][4][:, 2])
        table = global_table(system, first, second, *system.gaps)
        for level, (_, score, row, column) in zip(climber.levels, climbs.passages[0].astype(int), strict=True):
            assert table[row, column] == score >= level
        maximum, weight = table.max(), climbs.passages[0, -1, 0]
        assert climbs.peaks[0, 0] == maximum
        assert set(climbs.peaks[0, 1:]) <= set(np.argwhere(table == maximum).sum(axis=1))
        for depth in range(round(8 / lambda_)):
            cells = np.argwhere(table == maximum - depth)
            sums = len(cells), cells.sum(), len(cells) * (maximum - depth)
            assert climbs.depths[:, depth] == pytest.approx(weight * np.array(sums))


def test_weights_give_the_exact_chance_of_reaching_a_level():
    """Without gaps, scores of 1 and -1 make a gambler's ruin: level y is reached with chance (1/3)^y."""
    levels = np.arange(1, 9)
    # A poor guess at lambda must cost precision only.
    climbs = Climber(dna(1, -1, 99, 99), 0.6, levels, 30).sample(np.random.default_rng(1), 4000, 10**8)
    weights = climbs.passages[..., 0] * 3.0**levels
    errors = weights.std(axis=0) / np.sqrt(len(weights))
    assert (errors < 0.02).all()
    assert (abs(weights.mean(axis=0) - 1) < 3.5 * errors).all()


def test_sampling_gives_up_in_the_linear_regime():
    assert Climber(dna(1, -1, 0, 1), 0.6, np.arange(1, 9), 20).sample(np.random.default_rng(1), 20, 10**7) is None
