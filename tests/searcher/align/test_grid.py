import numpy as np
import pytest

from calib.runtime.errors import InputError
from calib.runtime.threads import Team
from searcher.align import grid as grid_module
from searcher.align import traceback
from searcher.align.cutting import Bridge, bridged_parts
from searcher.align.grid import Grid
from searcher.align.pairs import HIDDEN, PAIRED, QUERY_ONLY, SUBJECT_ONLY, Pairs
from searcher.align.paths import measure, spell
from searcher.arrays import Spans
from searcher.sequences.codes import MASKED, decode
from tests.plain import best_path, full_table, mutated, random_costs, rescore, with_masks


def random_pair(rng, longest, has_masks=True):
    n_letters = int(rng.choice([2, 4, 20]))
    query = rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8)
    if rng.random() < 0.7:
        subject = mutated(rng, np.roll(query, rng.integers(20)), n_letters, rng.uniform(0.02, 0.4))
    else:
        subject = rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8)
    for sequence in (query, subject) if has_masks and rng.random() < 0.5 else ():
        sequence |= rng.choice(np.array([0, 0, 0, MASKED, MASKED, HIDDEN], np.uint8), len(sequence))
    return query, subject, *random_costs(rng, int(rng.choice([2, 2, 10, 700, 40_000])), 32)


def batch(*cases):
    queries, subjects, tables, steps = zip(*cases, strict=True)
    sides = (Spans.of([sequence.tobytes() for sequence in side]) for side in (queries, subjects))
    return Pairs.of(*sides, np.array(tables), *np.array(steps).T)


def first_paths(pairs, prefers_longer=True):
    every = np.arange(len(pairs.records))
    return Grid(pairs, 0 * every, is_traced=True).best_paths(every, 0 * every + 1, prefers_longer)[1]


def cells_of(record, columns):
    columns = np.frombuffer(columns, np.uint8)
    i = (columns != SUBJECT_ONLY).cumsum() + record["query_start"] - 1
    j = (columns != QUERY_ONLY).cumsum() + record["subject_start"] - 1
    assert (i[-1] + 1, j[-1] + 1, columns[0], columns[-1]) == (
        record["query_end"],
        record["subject_end"],
        PAIRED,
        PAIRED,
    )
    return set(zip(i[columns == PAIRED].tolist(), j[columns == PAIRED].tolist(), strict=True))


@pytest.fixture(params=["one tile", "many tiles", "fronts"])
def tiling(request, monkeypatch):
    if request.param != "one tile":
        monkeypatch.setattr(grid_module, "BAND_ROWS", 16)
        monkeypatch.setattr(grid_module, "BLOCK_COLUMNS", 8)
        monkeypatch.setattr(traceback, "MOVES_BYTES", 50)
    if request.param == "fronts":
        monkeypatch.setattr(grid_module, "LARGE_CELLS", 4096)
        monkeypatch.setattr(grid_module, "SLICE_CELLS", 4096)


def test_best_scores_are_those_of_the_full_tables_on_any_number_of_threads(tiling):
    rng = np.random.default_rng(1)
    cases = [random_pair(rng, 260) for _ in range(40)]
    with Team(3) as team:
        scores = team.submit(Grid(batch(*cases), np.zeros(40), is_traced=False).best_scores).result()
    assert scores.tolist() == [full_table(q, s, with_masks(table), steps).max() for q, s, table, steps in cases]


def test_each_alignment_is_the_best_that_avoids_those_before(tiling):
    rng = np.random.default_rng(2)
    cases = [random_pair(rng, 200) for _ in range(20)]
    pairs, barred, every = batch(*cases), [set() for _ in cases], np.arange(len(cases))
    grid = Grid(pairs, 0 * every, is_traced=True)
    for _ in range(4):
        scores, paths = grid.best_paths(every, 0 * every + 1, prefers_longer=True)
        for (query, subject, table, steps), cells, score in zip(cases, barred, scores, strict=True):
            assert score == full_table(query, subject, with_masks(table), steps, cells).max()
        measures = measure(pairs, paths)
        assert (measures.paired - measures.gap_cost).tolist() == scores[scores > 0].tolist()
        for record, columns in zip(paths.records, paths.columns.texts(), strict=True):
            assert not cells_of(record, columns) & barred[record["pair"]]
            barred[record["pair"]] |= cells_of(record, columns)
        grid.exclude(paths)


@pytest.mark.parametrize("prefers_longer", [False, True])
def test_ties_go_to_the_fewest_gaps_and_then_by_length(tiling, prefers_longer):
    rng, cases = np.random.default_rng(3), []
    for k in range(60):
        query = rng.integers(0, 4, rng.integers(5, 140)).astype(np.uint8)
        table = np.where(np.eye(32), 2, -4 + 2 * (k % 2)).astype(np.int32)
        cases.append((query, mutated(rng, query, 4, 0.2), table, (5, 5) if k % 3 else (4, 2)))
    paths = first_paths(batch(*cases), prefers_longer)
    assert len(paths.records) == len(cases)
    for case, record, columns in zip(cases, paths.records, paths.columns.texts(), strict=True):
        expected = best_path(*case, prefers_longer)
        assert (record[["score", "query_start", "subject_start", "gap_opens"]].item(), columns) == expected


def test_measures_and_rows_are_those_of_the_text():
    rng = np.random.default_rng(4)
    cases = [random_pair(rng, 80, has_masks=False) for _ in range(30)]
    pairs = batch(*cases)
    paths = first_paths(pairs)
    texts, measures = spell(pairs, paths, np.zeros(len(paths.records), bool)).texts(), measure(pairs, paths)
    for record, text, *found in zip(paths.records, texts, *measures, strict=True):
        (query, subject, table, steps), size = cases[record["pair"]], record["length"]
        top, middle, bottom = (text[k * size : (k + 1) * size].decode() for k in range(3))
        assert top.replace("-", "") == decode(query[record["query_start"] : record["query_end"]])
        assert bottom.replace("-", "") == decode(subject[record["subject_start"] : record["subject_end"]])
        assert rescore(top, bottom, lambda a, b, t=table: int(t[ord(a) - 65, ord(b) - 65]), steps) == record["score"]
        identities, gap_opens = sum(map(str.__eq__, top, bottom)), len(f"{top} {bottom}".replace("-", " ").split()) - 2
        assert found[2:] == [identities, size - middle.count(" "), (top + bottom).count("-"), gap_opens, 0]


@pytest.mark.parametrize("length", [2977, 2978, 2979, 3000])
def test_scores_around_the_16_bit_limit_are_exact(length):
    letters = np.zeros(length, np.uint8)
    assert (
        first_paths(batch((letters, letters, np.full((32, 32), 11, np.int32), (12, 1)))).records["score"] == 11 * length
    )


def test_a_long_gap_is_traced_and_is_a_bridge_between_two_whole_parts():
    subject = np.random.default_rng(5).integers(0, 20, 3000).astype(np.uint8)
    subject[[999, 1999, 1000, 2000, 998, 1998]] = 7, 7, 1, 2, 3, 4  # the gap can shift by one letter
    pairs = batch((np.delete(subject, slice(1000, 2000)), subject, 9 * np.eye(32, dtype=np.int32) - 4, (12, 1)))
    paths = first_paths(pairs)
    assert paths.records[["score", "length"]].tolist() == [(5 * 2000 - 1011, 3000)]
    for drop, gap in (60, 5000), (5000, 20):
        parts = bridged_parts(pairs, paths, Bridge(drop, gap))
        assert parts.records[["subject_start", "subject_end", "query_start"]].tolist() == [
            (0, 1000, 0),
            (1999, 3000, 999),
        ]
        assert measure(pairs, parts).identities.tolist() == [1000, 1001]
    assert not len(bridged_parts(pairs, paths, Bridge(5000, 5000)).records)


def test_a_score_past_the_limit_is_refused():
    letters = np.zeros(1100, np.uint8)
    with pytest.raises(InputError, match="limit"):
        first_paths(batch((letters, letters, np.full((32, 32), 10**6, np.int32), (12, 1))))
