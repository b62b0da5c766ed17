import numpy as np
import pytest

from calib.simd.widths import narrowed
from searcher.align import lane_scan
from searcher.align.lane_scan import bounding_scan, exact_scan
from searcher.align.scan import UNKNOWN, Scanner, SecondLook
from searcher.align.windows import cut, groups, longest_span, whole, window_sets
from searcher.arrays import Spans
from tests.plain import mutated, plain_bound, plain_score, random_costs

WIDTHS = {np.int8: 6, np.int16: 1500, np.int32: 10_000}


def side(sequences):
    return Spans.of([sequence.tobytes() for sequence in sequences])


def family(rng, n_rows, n_columns, longest=45):
    """Sequences of all lengths and all degrees of likeness, so that scores lie on both sides of a lane's limit."""
    n_letters = int(rng.choice([2, 4, 27]))
    rows = [rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8) for _ in range(n_rows)]
    columns = [mutated(rng, rows[k % n_rows], n_letters, rng.uniform(0.01, 1)) for k in range(n_columns)]
    return sorted(rows, key=len, reverse=True), sorted(columns, key=len, reverse=True)


def plain_scores(rows, columns, table, steps):
    return np.array([[plain_score(row, column, table, steps) for column in columns] for row in rows])


@pytest.mark.parametrize("dtype", WIDTHS)
def test_a_lane_is_exact_or_says_that_it_overflowed(dtype, monkeypatch):
    monkeypatch.setattr(lane_scan, "ROW_LETTERS", 30)  # so that the rows come in one group or in two
    rng, n_without_bound = np.random.default_rng(1), 0
    for _ in range(12):
        rows, columns = family(rng, 2, 70)
        table, steps = random_costs(rng, WIDTHS[dtype], 32)
        costs, expected = narrowed(table, *steps, dtype), plain_scores(rows, columns, table, steps)
        found = exact_scan(costs).all_pairs(side(rows), side(columns))
        assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(expected, costs.limit + 1))
        n_without_bound += (expected > costs.limit).sum()
    assert n_without_bound or dtype is np.int32


@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_a_bound_is_its_twins_and_never_below_the_score(dtype):
    rng, n_without_bound = np.random.default_rng(2), 0
    for _ in range(20):
        rows, columns = family(rng, 2, 70)
        table, steps = random_costs(rng, WIDTHS[dtype], 32)
        costs = narrowed(table, *steps, dtype)
        if scan := bounding_scan(costs):
            found, expected = scan.all_pairs(side(rows), side(columns)), plain_scores(rows, columns, table, steps)
            twin = np.array([[plain_bound(row, column, table, steps) for column in columns] for row in rows])
            assert (twin >= expected).all()
            assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(twin, costs.limit + 1))
            n_without_bound += (expected > costs.limit).sum()
    assert n_without_bound


@pytest.mark.parametrize(("dtype", "length"), [(np.int8, 11), (np.int16, 2979)])
def test_runs_of_tryptophan_around_the_overflow_limits(dtype, length):
    table, lengths = np.full((32, 32), 11, np.int32), np.arange(length + 3, length - 5, -1)
    costs = narrowed(table, 12, 1, dtype)
    run = np.zeros(3000, np.uint8)
    found = exact_scan(costs).all_pairs(side([run]), Spans(run, 0 * lengths, lengths))[0]
    assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(11 * lengths, costs.limit + 1))


def test_the_lanes_are_wide_enough_for_a_typical_score():
    runs = [np.zeros(length, np.uint8) for length in [3000] * 64 + [100] * 64 + [5] * 64]
    scanner = Scanner(np.full((32, 32), 11, np.int32), (12, 1))
    for typical, expected in (0, [UNKNOWN, UNKNOWN, 55]), (200, [UNKNOWN, 1100, 55]), (40_000, [33_000, 1100, 55]):
        assert scanner.all_pairs(side(runs[:1]), side(runs), typical).scores[0, ::64].tolist() == expected


@pytest.mark.parametrize("is_turned", [False, True])
def test_listed_pairs_are_settled_where_they_fill_the_lanes(is_turned):
    rng = np.random.default_rng(5)
    few, many = family(rng, 3, 90, longest=60)
    table, steps = random_costs(rng, 10, 32)
    of_few, of_many = np.divmod(rng.permutation(270)[:220], 90)
    sides = [side(few).take(of_few), side(many).take(of_many)][:: -1 if is_turned else 1]
    expected = plain_scores(few, many, table.T if is_turned else table, steps)[of_few, of_many]
    bounds = np.where(rng.random(220) < 0.3, UNKNOWN, expected + 3)
    found = Scanner(table, steps).listed_pairs(*sides, bounds)
    assert found.is_exact.mean() > 0.9
    assert np.array_equal(found.scores, np.where(found.is_exact, expected, bounds))


@pytest.mark.parametrize("shape", [(2, 130), (130, 2)])
def test_scores_are_the_same_whichever_side_is_in_the_lanes(shape):
    rng = np.random.default_rng(3)
    rows, columns = family(rng, *shape, longest=25)
    table, steps = random_costs(rng, 4, 32)
    found = Scanner(table, steps).all_pairs(side(rows), side(columns), typical=0)
    assert found.is_exact.all()
    assert np.array_equal(found.scores, plain_scores(rows, columns, table, steps))


@pytest.mark.parametrize("is_turned", [False, True])
def test_loose_bounds_are_kept_only_where_few_pass(is_turned):
    rng = np.random.default_rng(4)
    table, steps = np.where(np.eye(32), 3, -4).astype(np.int32), (7, 1)
    few, many = ([rng.integers(0, 4, 20).astype(np.uint8) for _ in range(count)] for count in (2, 192))
    queries, subjects = (many, few) if is_turned else (few, many)
    exact = plain_scores(queries, subjects, table, steps)
    for floor, is_loose in (100, True), (5, False):
        found = Scanner(table, steps).all_pairs(
            side(queries), side(subjects), 0, SecondLook(np.full(exact.shape, floor), 1)
        )
        assert (found.is_exact != is_loose).all()
        assert ((exact <= found.scores) & (found.scores < UNKNOWN)).all()
        assert (found.scores > exact).any() == is_loose


def test_windows_hold_every_span_up_to_the_overlap():
    lengths, overlap = np.array([0, 5, 1300, 1324, 1325, 20_000]), 300
    windows = cut(whole(lengths), overlap)
    assert np.array_equal(
        np.concatenate([windows.starts[part] for part in groups(windows.lengths, 5000, 4)]), windows.starts
    )
    for owner, length in enumerate(lengths):
        own = windows.take(windows.sequence == owner)
        for start in range(length):
            assert ((own.starts <= start) & (own.ends >= min(start + overlap, length))).any()


def test_a_pairs_windows_come_once_and_depend_on_its_lengths_alone():
    lengths, scoring = np.array([20, 300, 16_384, 16_385, 30_000, 40_000, 900_000]), (np.array([[2]]), (7, 2))

    def windows_of(queries, targets, i, j):
        sets = window_sets(whole(queries), whole(targets), *scoring)
        own = ([side.take(side.sequence == k) for side, k in zip(both, (i, j), strict=True)] for both in sets)
        (found,) = (both for both in own if all(len(side.sequence) for side in both))
        return [sorted(zip(side.starts, side.ends, strict=True)) for side in found]

    for i, j in np.ndindex(7, 7):
        assert windows_of(lengths, lengths, i, j) == windows_of(lengths[[i]], lengths[[j]], 0, 0)
    assert [len(side) > 1 for side in windows_of(lengths, lengths, 6, 1)] == [True, False]


def test_longest_span_is_reached_by_the_longest_gap_that_pays():
    # Two pairs earn 20, and a gap of 8 letters between them costs 19.
    assert 2 + 8 <= longest_span(2, np.array([[10]]), (12, 1)) <= 2 + 9
