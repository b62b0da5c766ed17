"""Gapless segments, and gapped alignment from an anchor, against plain twins."""

import itertools

import numpy as np
import pytest

from calib.scoring.alphabet import N_CODES
from searcher.align import anchored, segments
from searcher.align.anchored import Anchors, extend_segments, paths_through
from searcher.align.pairs import HIDDEN, PATH, Pairs
from searcher.align.paths import measure
from searcher.align.quick_identity import quick_identities
from searcher.align.segments import gapless_segments
from searcher.align.two_hits import TwoHitRule, two_hit_segments
from searcher.arrays import Spans
from tests.plain import NEVER, mutated

STEPS = 7, 1


def table_of(rng, scale=1):
    table = np.full((N_CODES, N_CODES), -4, np.int32)
    table[:8, :8] = rng.integers(-4, 1, (8, 8)) + 6 * np.eye(8, dtype=int)
    return table * scale


def pairs_of(queries, subjects, table):
    sides = (Spans.of([bytes(np.array(letters, np.uint8)) for letters in side]) for side in (queries, subjects))
    return Pairs.of(*sides, table[None], *STEPS)


def plain_segments(scores, min_score, drop):
    """The best stretch in which every part scores more than -drop, and then the same on each side of it."""
    sums = np.append(0, scores).cumsum()
    best, start, end = 0, 0, 0
    for first in range(len(scores)):
        ahead = sums[first:] - sums[first]
        reach = np.argmax(np.append(np.maximum.accumulate(ahead) - ahead >= drop, True))
        last = first + ahead[:reach].argmax()
        if (sums[last] - sums[first], first - last) > (best, start - end):
            best, start, end = sums[last] - sums[first], first, last
    if best < min_score:
        return []
    later = [(a + end, b + end, score) for a, b, score in plain_segments(scores[end:], min_score, drop)]
    return [*plain_segments(scores[:start], min_score, drop), (start, end, best), *later]


@pytest.mark.parametrize("scale", [1, 300])
def test_segments_are_the_best_stretches_of_every_diagonal_without_a_deep_fall(scale, monkeypatch):
    monkeypatch.setattr(segments, "_FIRST_ROOM", 3)
    monkeypatch.setattr(segments, "SLICE_CELLS", 5000)
    rng = np.random.default_rng(1)
    table, queries = table_of(rng, scale), [rng.integers(0, 8, length) for length in (1, 30, 70, 90)]
    subjects = [mutated(rng, query, 8, 0.3) for query in queries]
    queries[2][20:28] |= HIDDEN
    min_scores, drop = np.array([1, 12, 15, 18]) * scale, 7 * scale
    expected = []
    for pair, (query, subject) in enumerate(zip(queries, subjects, strict=True)):
        scores = table[np.ix_(query % 32, subject)]
        scores[query >= 32] = np.minimum(scores[query >= 32], 0)
        for diagonal in range(1 - len(subject), len(query)):
            i, j = max(diagonal, 0), max(-diagonal, 0)
            for start, end, score in plain_segments(scores.diagonal(-diagonal), min_scores[pair], drop):
                expected.append((pair, i + start, j + start, end - start, score))
    found = gapless_segments(pairs_of(queries, subjects, table), min_scores, drop)
    assert len(expected) > 20
    assert sorted(found[["pair", "query_start", "subject_start", "length", "score"]].tolist()) == sorted(expected)


def plain_two_hits(scores, is_same, min_score, rule):
    def reach(steps, start, floor):
        """The best score and its number of letters, and the letters that are read before the last."""
        sums = start + np.append(0, steps).cumsum()
        is_end = (np.maximum.accumulate(sums) - sums >= rule.drop) | (sums <= floor)
        n_read = np.argmax(np.append(is_end[1:], True))
        return sums[: n_read + 1].max(), sums[: n_read + 1].argmax(), n_read

    hits = [k for k in range(len(scores) - 2) if scores[k : k + 3].sum() >= rule.word_score or is_same[k : k + 3].all()]
    while hits:
        first, hits = hits[0], [hit for hit in hits if hit >= hits[0] + 3]
        if hits and hits[0] - first < rule.window:
            middle = hits[0] + np.append(0, scores[hits[0] : hits[0] + 3]).cumsum().argmax()
            (score, n_left, _), n_right = reach(scores[:middle][::-1], 0, NEVER), 0
            if middle - n_left <= first + 3:
                score, n_right, n_read = reach(scores[middle:], score, 0)
                hits = [hit for hit in hits[1:] if hit >= middle + n_read - 2]
            if score >= min_score:
                yield middle - n_left, n_left + n_right, score


def test_the_two_hit_rule_finds_what_its_twin_does():
    rng, rule = np.random.default_rng(5), TwoHitRule(word_score=9, window=12, drop=7)
    table, query = table_of(rng), rng.integers(0, 8, 300)
    subject = mutated(rng, query, 8, 0.3)
    pairs, expected = pairs_of([query], [subject], table), []
    scores, is_same = table[np.ix_(query, subject)], query[:, None] == subject
    for diagonal in range(1 - len(subject), len(query)):
        for start, length, score in plain_two_hits(scores.diagonal(-diagonal), is_same.diagonal(-diagonal), 14, rule):
            expected.append((max(diagonal, 0) + start, max(-diagonal, 0) + start, length, score))
    found = two_hit_segments(pairs, gapless_segments(pairs, np.array([1]), rule.drop), np.array([14]), rule)
    assert len(expected) > 20
    assert sorted(found[["query_start", "subject_start", "length", "score"]].tolist()) == sorted(expected)


def plain_reach(query, subject, table, drop):
    """The score, rows and columns of the first best alignment from (0, 0), cell by cell in rows."""
    opening, extension = STEPS
    h, down, best = [NEVER] * (len(subject) + 1), [NEVER] * (len(subject) + 1), (0, 0, 0)
    for i in range(len(query) + 1):
        above, h, along = h, [], NEVER
        for j in range(len(subject) + 1):
            down[j] = max(down[j] - extension, above[j] - opening)
            paired = above[j - 1] + int(table[query[i - 1], subject[j - 1]]) if i and j else NEVER if i or j else 0
            score = max(paired, down[j], along)
            best = (score, i, j) if score > best[0] else best
            h.append(score if score >= best[0] - drop else NEVER)
            along = max(along - extension, h[j] - opening)
    return best


def test_a_path_through_an_anchor_ends_where_its_twin_does_and_has_that_score(monkeypatch):
    monkeypatch.setattr(anchored, "FIRST_MOVES", 100)
    monkeypatch.setattr(anchored, "SLICE_ROWS", 300)
    rng = np.random.default_rng(2)
    table, halves, drops = table_of(rng), [], []
    for length, rate, drop in itertools.product([0, 1, 25, 60], [0.1, 0.3, 0.5], [5, 12, 30]):
        left, right = rng.integers(0, 8, 40), rng.integers(0, 8, length)
        halves.append([(half, mutated(rng, half, 8, rate) if len(half) else half) for half in (left, right)])
        drops.append(drop)
    sides = ([[*left[side][::-1], *right[side]] for left, right in halves] for side in range(2))
    pairs = pairs_of(*sides, table)
    i, j = (np.array([len(left[side]) for left, _ in halves]) for side in range(2))
    paths = paths_through(pairs, Anchors(np.arange(len(halves)), i, j), np.array(drops))
    measures = measure(pairs, paths)
    assert measures.gap_opens.sum() > 20
    assert np.array_equal(measures.paired - measures.gap_cost, paths.records["score"])
    for k, path in enumerate(paths.records):
        left, right = (plain_reach(*half, table, drops[k]) for half in halves[k])
        ends = i[k] - left[1], j[k] - left[2], i[k] + right[1], j[k] + right[2]
        assert path[["query_start", "subject_start", "query_end", "subject_end"]].tolist() == ends
        assert path["score"] == left[0] + right[0]


@pytest.mark.parametrize("anchored_pairs", [[], [2], [3, 1, 3]])
@pytest.mark.parametrize("as_profiles", [False, True])
def test_an_anchor_is_extended_under_its_own_pairs_table_whichever_others_have_anchors(anchored_pairs, as_profiles):
    letters = Spans.of([np.arange(8, dtype=np.uint8)] * 4)
    tables = np.array([np.where(np.eye(N_CODES), reward, -4) for reward in (1, 2, 3, 4)], np.int32)
    if as_profiles:
        pairs = Pairs.of(letters, letters, tables[:, :8].copy(), *STEPS, first_rows=8 * np.arange(4))
    else:
        pairs = Pairs.of(letters, letters, tables, *STEPS)
    pair, middle = np.array(anchored_pairs, np.int64), np.full(len(anchored_pairs), 4)
    paths = paths_through(pairs, Anchors(pair, middle, middle), np.full(4, 20))
    assert paths.records["score"].tolist() == [8 * (number + 1) for number in anchored_pairs]


@pytest.mark.parametrize(("inserted", "spans"), [(20, [(0, 200)]), (40, [(100, 200), (0, 100)])])
def test_the_segments_of_one_alignment_are_extended_once_and_a_long_insertion_parts_them(inserted, spans):
    rng = np.random.default_rng(3)
    table = np.where(np.eye(N_CODES), 4, -4).astype(np.int32)
    query = rng.integers(0, 20, 200)
    subject = np.concatenate([query[:50], query[53:100], np.full(inserted, 20), query[100:]])
    pairs = pairs_of([query], [subject], table)
    found = extend_segments(pairs, gapless_segments(pairs, np.array([30]), 16), np.array([30]), 35)
    assert found.records[["query_start", "query_end"]].tolist() == spans


@pytest.mark.parametrize(
    ("changed", "missed"),
    [([], 0), ([30], 1), ([30, 32], 3), ([30, 33], 2), (range(30, 45), 15), ([*range(20, 30), *range(70, 80)], 20)],
)
def test_the_quick_count_misses_only_mismatches_and_a_lone_letter_between_them(changed, missed):
    query = np.random.default_rng(4).integers(0, 20, 100)
    subject = query.copy()
    subject[list(changed)] = 20
    whole = np.zeros(1, PATH)
    whole["query_end"] = whole["subject_end"] = 100
    (count,) = quick_identities(pairs_of([query], [subject], table_of(np.random.default_rng(0))), whole)
    # A walk backward never compares the letter at which it must stop.
    assert 100 - missed - 1 <= count <= 100 - missed
