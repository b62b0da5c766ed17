"""The kernels of seeds against plain twins."""

import itertools

import numpy as np
import pytest

from calib.scoring.alphabet import N_CODES
from calib.simd.bits import WORD_LETTERS
from searcher.align import base_seeds, residue_seeds, seed_pool, words
from searcher.align.base_seeds import ByteScores, SeedTest, find_seeds
from searcher.align.extension import SEEDED_PAIR, Extender, SeedLetters, seeds_at
from searcher.align.pairs import Pairs
from searcher.align.residue_seeds import BEFORE, REACH, Pieces, find_seeded_pairs
from searcher.align.seed_passes import alignments_from_seeds
from searcher.align.seeded_paths import banded_paths
from searcher.align.words import NO_CLASS, Stretch, hide_repeats, index_words
from searcher.align.xdrop import XdropScoring
from searcher.arrays import UNCHANGED, Spans, stacked
from tests.plain import NEVER, mutated, plain_score


def padded(codes, no_class):
    return Spans.of([bytes(x.astype(np.uint8)) for x in codes]).gathered(padding=WORD_LETTERS, fill=no_class * 17)


def everything(spans, step=1):
    return Stretch(int(spans.starts[0]), int(spans.ends[-1]), step)


def plain_base_seeds(query, subject, shape, run_length, min_score):
    def score(i, j):
        ahead = np.where(query[i : i + 64] == subject[j : j + 64], 2, -3)
        behind = np.where(query[i - 64 : i] == subject[j - 64 : j], 2, -3)[::-1]
        n_identical = next(k for k in itertools.count() if query[i + k] != subject[j + k])
        further = 2 * 64 * min(max(n_identical // 64 - 1, 0), base_seeds.MOST_WINDOWS)
        return max(ahead.cumsum().max(), 0) + max(behind.cumsum().max(), 0) + further

    same = query[:, None] == subject
    offsets = np.arange(run_length) if run_length else shape
    is_word = np.all([np.roll(same, (-k, -k), (0, 1)) for k in offsets], axis=0)
    firsts = np.argwhere(is_word & ~np.roll(is_word, (1, 1), (0, 1))) + run_length // 2
    return {(i, j, score(i, j)) for i, j in firsts.tolist() if score(i, j) >= min_score}


@pytest.mark.parametrize(
    ("shape", "run_length", "sampled"),
    [(range(5), 5, 0), (range(5), 9, 0), (range(5), 9, 1), (range(4), 20, 1), ([0, 2, 3, 5, 6], 0, 0)],
)
def test_seeds_of_bases_are_the_starts_of_all_matching_words(shape, run_length, sampled, monkeypatch):
    monkeypatch.setattr(base_seeds, "SEEDS_AT_ONCE", 50)
    rng, shape = np.random.default_rng(1), np.array(shape)
    first = rng.integers(0, 4, 1500)
    query = padded([17 * first, 17 * rng.integers(0, 2, 300)], NO_CLASS)
    subject = padded([17 * rng.integers(0, 2, 900), 17 * np.append(mutated(rng, first, 4), first[:400])], NO_CLASS + 1)
    spacing = run_length - len(shape) + 1 if run_length else 1
    steps = (spacing, 1) if sampled else (1, spacing)
    index = index_words(query.letters, everything(query, steps[0]), shape, 4)
    test = SeedTest(spacing, run_length, ByteScores.of(2, -3), 16)
    found = stacked([*find_seeds(query.letters, index, subject.letters, everything(subject, steps[1]), test)])
    expected = plain_base_seeds(query.letters, subject.letters, shape, run_length, 16)
    assert len(expected) > 10
    assert sorted(zip(*found, strict=True)) == sorted(expected)


def test_pairs_of_proteins_are_those_with_a_word_that_passes_both_checks():
    rng, shape, drop, min_count, min_score = np.random.default_rng(2), np.array([0, 1, 3, 6]), 9, 20, 22
    byte_of = np.arange(12) // 2 << 4 | np.arange(12) % 2
    table = np.full((256, 256), -(2**30), np.int32)
    table[np.ix_(byte_of, byte_of)] = rng.integers(-3, 1, (12, 12)) + 6 * np.eye(12, dtype=int)
    queries = [rng.integers(0, 12, rng.integers(5, 150)) for _ in range(12)]
    subjects = [mutated(rng, query, 12, rate) for query in queries for rate in (0.3, 0.7)]
    query, subject = padded([byte_of[x] for x in queries], NO_CLASS), padded([byte_of[x] for x in subjects], 15)
    a, b = query.letters, subject.letters

    def passes(i, j):
        around = slice(i - BEFORE, i - BEFORE + 64), slice(j - BEFORE, j - BEFORE + 64)
        n_alike = (a[around[0]] == b[around[1]]).sum() + (a[around[0]] >> 4 == b[around[1]] >> 4).sum()
        total = 0
        for offsets in range(-1, -REACH, -1), range(REACH):
            score = best = 0
            for k in offsets:
                score += int(table[a[i + k], b[j + k]])
                best = max(best, score)
                if score < best - drop:
                    break
            total += best
        return n_alike >= min_count and total >= min_score + min(extras[0][owners[0][i]], extras[1][owners[1][j]])

    is_word = np.all([np.roll(a[:, None] >> 4 == b >> 4, (-k, -k), (0, 1)) for k in shape], axis=0)
    owners = [side.starts.searchsorted(np.arange(len(side.letters)), "right") - 1 for side in (query, subject)]
    extras = [rng.integers(0, 40, len(side.starts)).astype(float) for side in (query, subject)]
    expected = {(owners[0][i], owners[1][j]) for i, j in np.argwhere(is_word).tolist() if passes(i, j)}
    sides = [
        Pieces(side.letters, own[::WORD_LETTERS].clip(0).astype(np.int32), 0 * extra + min_score / 2, extra)
        for side, own, extra in zip((query, subject), owners, extras, strict=True)
    ]
    index = index_words(a, everything(query), shape, 6)
    test = residue_seeds.SeedTest(np.full(len(a), min_count, np.uint8), np.full(len(queries), np.inf), table, drop)
    pairs = find_seeded_pairs(sides[0], everything(query), [index], sides[1], everything(subject), test)
    assert 10 < len(expected) < 200
    assert sorted(zip(pairs.query_piece, pairs.subject_piece, strict=True)) == sorted(expected)


def test_only_the_later_copies_of_a_tandem_repeat_are_hidden():
    rng = np.random.default_rng(3)
    codes = padded([17 * np.concatenate([rng.integers(0, 4, 3000), np.tile([0, 1, 1, 2, 3], 200)])], NO_CLASS)
    before = codes.letters.copy()
    hide_repeats(codes, 4)
    hidden = np.flatnonzero(codes.letters != before) - codes.starts[0]
    assert np.array_equal(codes.letters & 15, before & 15)
    assert 3000 + 5 * words.MOST_COPIES <= hidden[0] <= 3012 + 5 * words.MOST_COPIES
    assert len(hidden) >= 1000 - 17 - 5 * words.MOST_COPIES


def plain_extension(query, subject, table, steps, drop):
    """The best score from (0, 0), where a cell is given up at `drop` below the best of the columns before it."""
    opening, extension = steps
    h = [0, *(-opening - i * extension for i in range(len(query)))]
    h = [x if x > -drop else NEVER for x in h]
    e, best = [NEVER] * len(h), 0
    for letter in subject:
        old, h, f = h, [], NEVER
        for i in range(len(old)):
            e[i] = max(e[i] - extension, old[i] - opening)
            score = max(old[i - 1] + int(table[query[i - 1], letter]) if i else NEVER, e[i], f)
            h.append(score if score > best - drop else NEVER)
            f = max(f - extension, h[i] - opening)
        best = max(best, *h)
    return best


@pytest.mark.parametrize("scale", [1, 40, 3000], ids=["8 bits", "16 bits", "32 bits"])
def test_an_extension_scores_as_its_twin_and_its_path_no_less(scale):
    rng, table = np.random.default_rng(4), np.full((N_CODES, N_CODES), -3 * scale, np.int32)
    np.fill_diagonal(table, 2 * scale)
    for steps, rate in itertools.product([(7 * scale, 2 * scale), (4 * scale, 4 * scale)], [0.05, 0.1, 0.2, 0.3] * 2):
        scoring = XdropScoring.of(table, steps, 40 * scale)
        halves = rng.integers(0, 4, (2, 120)).astype(np.uint8)
        others = [mutated(rng, half, 4, rate) for half in halves]
        word = np.zeros(6, np.uint8)
        query, subject = (np.concatenate([left[::-1], word, right]) for left, right in (halves, others))
        a, b = padded([query], 0), padded([subject], 0)
        forward = a.letters.astype(scoring.ramps.dtype)
        pair = np.array([(a.starts[0], len(query), b.starts[0], len(subject), 0, 1, 1, 10**6)], SEEDED_PAIR)
        seed = seeds_at(pair, np.array([120]), np.array([len(others[0])]))
        letters = SeedLetters(forward, forward[::-1].copy(), b.letters)
        (found,) = alignments_from_seeds(Extender(letters, scoring, scoring.drop), pair, seed, np.zeros(1, int))
        left = plain_extension(halves[0], others[0], table, steps, scoring.drop)
        right = plain_extension(query[120:], subject[len(others[0]) :], table, steps, scoring.drop)
        assert found["score"] == left + right

        query, subject = (
            query[found["query_start"] : found["query_end"]],
            subject[found["subject_start"] : found["subject_end"]],
        )
        pairs = Pairs.of(Spans.of([bytes(query)]), Spans.of([bytes(subject)]), table[None], *steps)
        (path,) = banded_paths(pairs, scoring, UNCHANGED).records
        assert found["score"] <= path["score"] <= plain_score(query, subject, table, steps)


def test_a_crowded_pair_keeps_the_best_seeds_of_each_stretch_in_whatever_order_they_come(monkeypatch):
    monkeypatch.setattr(seed_pool, "FEWEST_ALLOWED", 300)
    monkeypatch.setattr(seed_pool, "MOST_HELD", 1000)
    rng, length = np.random.default_rng(5), np.array([4000])
    j = np.append(rng.integers(0, 1000, 9000), rng.integers(1000, 4000, 100))
    i, scores = j + rng.permutation(len(j)), 2 * rng.integers(20, 60, len(j))
    stretches = [sorted(zip(-scores[j // 256 == k], (i - j)[j // 256 == k], strict=True)) for k in range(16)]
    most = next(count for count in itertools.count() if sum(len(own[:count]) for own in stretches) > 300 + 1000)
    expected = sorted(diagonal for own in stretches for _, diagonal in own[:most])
    for n_batches in 1, 7, 200:
        pool = seed_pool.SeedPool(length, length, 2)
        for own in np.array_split(rng.permutation(len(j)), n_batches):
            pool.add(seed_pool.Seeds(0 * own, 0 * own, i[own], j[own], scores[own]))
        kept = pool.thinned()
        assert sorted(kept.i - kept.j) == expected
        assert (kept.j >= 1024).sum() == (j >= 1024).sum()
        assert pool.crowded_queries
