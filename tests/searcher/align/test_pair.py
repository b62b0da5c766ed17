from itertools import islice

import numpy as np
import pytest

from calib.runtime.errors import InputError
from searcher.align import pair as pair_module
from searcher.align import traceback
from searcher.align.pair import Pair, alignments, best_end
from searcher.align.traceback import PAIR, QUERY_ONLY, SUBJECT_ONLY
from tests.plain import full_table, mutated, random_costs, rescore


def random_pair(rng, longest):
    n_letters = int(rng.choice([2, 4, 20, 128]))
    query = rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8)
    if rng.random() < 0.7:
        subject = mutated(rng, np.roll(query, rng.integers(20)), n_letters, rng.uniform(0.02, 0.4))
    else:
        subject = rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8)
    return Pair(query, subject, *random_costs(rng, int(rng.choice([2, 10, 700, 40_000]))))


def score_of_path(pair, path):
    i, j = path.positions()
    query = ["-" if kind == SUBJECT_ONLY else pair.query[at] for kind, at in zip(path.columns, i, strict=True)]
    subject = ["-" if kind == QUERY_ONLY else pair.subject[at] for kind, at in zip(path.columns, j, strict=True)]
    return rescore(query, subject, lambda a, b: int(pair.table[a, b]), pair.steps)


@pytest.fixture(params=["one tile", "many tiles"])
def tiling(request, monkeypatch):
    if request.param == "many tiles":
        monkeypatch.setattr(pair_module, "TILE", 16)
        monkeypatch.setattr(pair_module, "THREADED_CELLS", 20_000)
        monkeypatch.setattr(traceback, "BLOCK_CELLS", 50)


def test_best_end_is_the_first_maximum_of_the_full_table(tiling):
    rng = np.random.default_rng(1)
    for _ in range(60):
        pair = random_pair(rng, 200)
        table = full_table(*pair)
        end = best_end(pair, threads=2)
        assert end.score == table.max()
        if end.score:
            assert (end.j + 1, end.i + 1) == np.unravel_index(table.T.argmax(), table.T.shape)


def test_each_alignment_is_the_best_that_avoids_those_before_and_rescores(tiling):
    rng = np.random.default_rng(2)
    for _ in range(25):
        pair, barred = random_pair(rng, 150), set()
        found = list(islice(alignments(pair, 1, threads=2), 4))
        for score, path in found:
            assert score == full_table(*pair, barred).max() == score_of_path(pair, path)
            assert path.columns[0] == path.columns[-1] == PAIR
            cells = set(zip(*(at[path.columns == PAIR].tolist() for at in path.positions()), strict=True))
            assert not cells & barred
            barred |= cells
        assert len(found) == 4 or full_table(*pair, barred).max() == 0


@pytest.mark.parametrize("length", [2977, 2978, 2979, 3000])
def test_scores_around_the_16_bit_limit_are_exact(length):
    letters = np.zeros(length, np.uint8)
    assert best_end(Pair(letters, letters, np.full((64, 64), 11, np.int32), (12, 1))).score == 11 * length


def test_a_gap_far_longer_than_the_first_band_is_traced():
    rng = np.random.default_rng(3)
    subject = rng.integers(0, 20, 3000).astype(np.uint8)
    pair = Pair(np.delete(subject, slice(1000, 2000)), subject, 9 * np.eye(64, dtype=np.int32) - 4, (12, 1))
    score, path = next(alignments(pair, 1))
    assert score == 5 * 2000 - 1011 == score_of_path(pair, path)


def test_a_score_past_the_limit_is_refused():
    letters = np.zeros(1100, np.uint8)
    with pytest.raises(InputError, match="limit"):
        best_end(Pair(letters, letters, np.full((64, 64), 10**6, np.int32), (12, 1)))
