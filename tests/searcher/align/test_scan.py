import numpy as np
import pytest

from calib.simd.widths import narrowed
from searcher.align.lane_scan import Side, can_bound, lane_bounds, lane_scores
from searcher.align.pieces import cut, groups, longest_span, merged
from searcher.align.scan import UNKNOWN, Sieve, score_bounds
from tests.plain import mutated, plain_bound, plain_score, random_costs

WIDTHS = {np.int8: 6, np.int16: 1500, np.int32: 10_000}


def side(sequences):
    ends = np.cumsum([len(sequence) for sequence in sequences])
    return Side(np.concatenate(sequences), ends - [len(sequence) for sequence in sequences], ends)


def family(rng, n_rows, n_columns, longest=45):
    """Sequences of all lengths and all degrees of likeness, so that scores lie on both sides of a lane's limit."""
    n_letters = int(rng.choice([2, 4, 27]))
    rows = [rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8) for _ in range(n_rows)]
    columns = [mutated(rng, rows[k % n_rows], n_letters, rng.uniform(0.01, 1)) for k in range(n_columns)]
    return sorted(rows, key=len, reverse=True), sorted(columns, key=len, reverse=True)


def plain_scores(rows, columns, table, steps):
    return np.array([[plain_score(row, column, table, steps) for column in columns] for row in rows])


@pytest.mark.parametrize("dtype", WIDTHS)
def test_a_lane_is_exact_or_says_that_it_overflowed(dtype):
    rng, n_overflowed = np.random.default_rng(1), 0
    for _ in range(12):
        rows, columns = family(rng, 2, 70)
        table, steps = random_costs(rng, WIDTHS[dtype], 32)
        costs, expected = narrowed(table, *steps, dtype), plain_scores(rows, columns, table, steps)
        found = lane_scores(side(rows), side(columns), costs)
        assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(expected, costs.limit + 1))
        n_overflowed += (expected > costs.limit).sum()
    assert n_overflowed or dtype is np.int32


@pytest.mark.parametrize("dtype", [np.int8, np.int16])
def test_a_bound_is_its_twins_and_never_below_the_score(dtype):
    rng, n_overflowed = np.random.default_rng(2), 0
    for _ in range(20):
        rows, columns = family(rng, 2, 70)
        table, steps = random_costs(rng, WIDTHS[dtype], 32)
        costs = narrowed(table, *steps, dtype)
        if can_bound(costs):
            found, expected = lane_bounds(side(rows), side(columns), costs), plain_scores(rows, columns, table, steps)
            twin = np.array([[plain_bound(row, column, table, steps) for column in columns] for row in rows])
            assert (twin >= expected).all()
            assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(twin, costs.limit + 1))
            n_overflowed += (expected > costs.limit).sum()
    assert n_overflowed


@pytest.mark.parametrize(("dtype", "length"), [(np.int8, 11), (np.int16, 2979)])
def test_runs_of_tryptophan_around_the_overflow_limits(dtype, length):
    table, lengths = np.full((32, 32), 11, np.int32), np.arange(length + 3, length - 5, -1)
    costs = narrowed(table, 12, 1, dtype)
    run = np.zeros(3000, np.uint8)
    found = lane_scores(side([run]), Side(run, 0 * lengths, lengths), costs)[0]
    assert np.array_equal(np.minimum(found, costs.limit + 1), np.minimum(11 * lengths, costs.limit + 1))


def test_overflowing_lanes_escalate_to_32_bits():
    runs = [np.zeros(length, np.uint8) for length in [3000] * 32 + [100] * 32 + [5] * 64]
    found = score_bounds(side(runs[:1]), side(runs), np.full((32, 32), 11, np.int32), (12, 1), typical=0)
    assert found.scores[0].tolist() == [33_000] * 32 + [1100] * 32 + [55] * 64


@pytest.mark.parametrize("shape", [(2, 130), (130, 2)])
def test_scores_are_the_same_whichever_side_is_in_the_lanes(shape):
    rng = np.random.default_rng(3)
    rows, columns = family(rng, *shape, longest=25)
    table, steps = random_costs(rng, 4, 32)
    found = score_bounds(side(rows), side(columns), table, steps, typical=0)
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
        found = score_bounds(side(queries), side(subjects), table, steps, 0, Sieve(np.full(exact.shape, floor), 1))
        assert (found.is_exact != is_loose).all()
        assert ((exact <= found.scores) & (found.scores < UNKNOWN)).all()
        assert (found.scores > exact).any() == is_loose


def test_windows_hold_every_span_up_to_the_overlap():
    lengths, overlap = np.array([0, 5, 1300, 1324, 1325, 20_000]), 300
    pieces = cut(lengths, overlap)
    assert np.array_equal(np.concatenate([group.starts for group in groups(pieces, 5000, 4)]), pieces.starts)
    for owner, length in enumerate(lengths):
        own = pieces.take(pieces.owners == owner)
        for start in range(length):
            assert ((own.starts <= start) & (own.ends >= min(start + overlap, length))).any()
        assert (
            merged([(0, 9, *span) for span in zip(own.starts, own.ends, strict=True)]) == [(0, 9, 0, length)][:length]
        )


def test_longest_span_is_reached_by_the_longest_gap_that_pays():
    # Two pairs earn 20, and a gap of 8 letters between them costs 19.
    assert 2 + 8 <= longest_span(2, np.array([[10]]), (12, 1)) <= 2 + 9
