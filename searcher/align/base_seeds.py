"""Seeds between nucleotides: a run of identical bases or a spaced word, with a good ungapped score around it.

A byte has the base twice: as its class in the high bits, unless it is masked, and in the low bits. Other letters and
the padding differ between the two sides in both, so that they match nothing. Throughout, i is a position in the
queries' buffer, and j one in the subjects'.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.bits import WORD_LETTERS, equal_bits, leading_zeros, lowest_bit
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.words import BLOCK, Block, Matches, Stretch, WordIndex, hash_words, keep_flagged, list_matches

SEEDS_AT_ONCE = 1 << 18
MOST_WINDOWS = 16  # of WORD_LETTERS identical bases beyond the first, that count in a seed's score

_UNMASKED_BASE, _ANY_BASE = 0xF0, 0x0F  # the bits of a byte that are compared


class ByteScores(NamedTuple):
    """The scores of eight columns at a time, by the byte whose bits tell which of them are identical."""

    total: np.ndarray
    best_from_low_end: np.ndarray
    best_from_high_end: np.ndarray

    @classmethod
    def of(cls, match: int, mismatch: int) -> "ByteScores":
        is_identical = np.arange(256)[:, None] >> np.arange(8) & 1
        scores = np.where(is_identical, match, mismatch)
        from_low_end, from_high_end = scores.cumsum(axis=1), scores[:, ::-1].cumsum(axis=1)
        return cls(*np.array([scores.sum(axis=1), from_low_end.max(axis=1), from_high_end.max(axis=1)], np.int32))

    @property
    def match(self) -> int:
        return int(self.total[0xFF]) // 8


class SeedTest(NamedTuple):
    spacing: int
    """The distance between the words of the side that is sampled."""
    run_length: int
    """So many identical bases in a row make a seed. With 0, any match of the index's shape does."""
    scores: ByteScores
    min_score: int


class FoundSeeds(NamedTuple):
    i: np.ndarray
    j: np.ndarray
    score: np.ndarray
    """The best ungapped score around the seed."""


@inlined
def _ungapped_score(query: np.ndarray, i: int, subject: np.ndarray, j: int, scores: ByteScores) -> int:
    """The best score of a stretch of the diagonal that reaches up to WORD_LETTERS to each side of (i, j)."""
    behind = equal_bits(query, i - WORD_LETTERS, subject, j - WORD_LETTERS, _ANY_BASE)
    ahead = equal_bits(query, i, subject, j, _ANY_BASE)
    left = right = best_left = best_right = 0
    for k in range(8):
        eight_behind = behind >> np.uint64(56 - 8 * k) & np.uint64(0xFF)
        best_left = max(best_left, left + scores.best_from_high_end[eight_behind])
        left += scores.total[eight_behind]
        eight_ahead = ahead >> np.uint64(8 * k) & np.uint64(0xFF)
        best_right = max(best_right, right + scores.best_from_low_end[eight_ahead])
        right += scores.total[eight_ahead]
    return best_left + best_right


@inlined
def _long_run_score(query: np.ndarray, i: int, subject: np.ndarray, j: int, scores: ByteScores) -> int:
    """What a run of identical bases scores beyond the reach of `_ungapped_score`.

    A long run has one seed, at its start. This puts it ahead of the seeds of short repeats.
    """
    n_windows = 0
    while n_windows <= MOST_WINDOWS and not ~equal_bits(query, i, subject, j, _ANY_BASE):
        n_windows, i, j = n_windows + 1, i + WORD_LETTERS, j + WORD_LETTERS
    window_score = WORD_LETTERS // 8 * scores.total[0xFF]
    return max(n_windows - 1, 0) * window_score


@inlined
def _keep_first_words(
    query: np.ndarray, subject: np.ndarray, block: Stretch, shape: int, test: SeedTest, matches: Matches, count: int
) -> int:
    """Keeps the matches that are true, and the first of their run, and moves each to a fixed place in the run.

    `shape` has a bit for each letter of a word. A match comes with i and its word's number in the block, and leaves
    with i and its distance from the block's start. Returns how many are kept.
    """
    n_kept = 0
    for match in range(count):
        i = signed(np.uint32(matches.in_query[match]))
        j = block.start + matches.in_subject[match] * block.step
        ahead = equal_bits(query, i, subject, j, _UNMASKED_BASE)
        behind = equal_bits(query, i - WORD_LETTERS, subject, j - WORD_LETTERS, _UNMASKED_BASE)
        run_before = leading_zeros(~behind)
        if test.run_length:
            is_first = (run_before < test.spacing) & (run_before + lowest_bit(~ahead) >= test.run_length)
            move = test.run_length // 2 - run_before
        else:
            is_first = (run_before == 0) | (ahead << np.uint64(1) & shape != shape - np.uint64(1))
            move = 0
        matches.in_query[np.uint64(n_kept)] = i + move
        matches.in_subject[np.uint64(n_kept)] = j + move - block.start
        n_kept += is_first & (ahead & shape == shape)
    return n_kept


@kernel
def _find(
    query: np.ndarray,
    index: WordIndex,
    subject: np.ndarray,
    words: Stretch,
    test: SeedTest,
    found: FoundSeeds,
    block: Block,
    matches: Matches,
) -> tuple[int, int]:
    """Returns how many seeds are in `found`, and the subject's position from which there was no room for more."""
    n_found, shape_bits = 0, np.uint64(0)
    for offset in index.shape:
        shape_bits |= np.uint64(1 << offset)
    for start in range(words.start, words.stop, BLOCK * words.step):
        n_flagged = keep_flagged(block, hash_words(subject, start, words, index, block), index)
        n_done, n_found_before, rest = 0, n_found, Stretch(start, words.stop, words.step)
        while n_done < n_flagged:
            n_done, n_listed = list_matches(block, n_done, n_flagged, index, matches)
            for match in range(n_listed):
                matches.in_query[match] = index.positions[np.uint32(matches.in_query[match])]
            for match in range(_keep_first_words(query, subject, rest, shape_bits, test, matches, n_listed)):
                i, j = signed(np.uint32(matches.in_query[match])), start + matches.in_subject[match]
                score = _ungapped_score(query, i, subject, j, test.scores)
                if score < test.min_score:
                    continue
                if n_found == len(found.i):
                    return n_found_before, start
                found.i[n_found], found.j[n_found] = i, j
                found.score[n_found] = score + _long_run_score(query, i, subject, j, test.scores)
                n_found += 1
    return n_found, words.stop


def find_seeds(
    queries: np.ndarray, index: WordIndex, subjects: np.ndarray, words: Stretch, test: SeedTest
) -> Iterator[FoundSeeds]:
    """The seeds between the indexed words of the queries and a stretch of the subjects, in batches."""
    room, block, matches = SEEDS_AT_ONCE, Block.empty(), Matches.empty(index)
    while words.start < words.stop:
        cancellation_point()
        found = FoundSeeds(*np.empty((3, room), np.int64))
        n_found, reached = _find(queries, index, subjects, words, test, found, block, matches)
        yield FoundSeeds(*(column[:n_found] for column in found))
        if reached == words.start:  # one block alone has more seeds than there was room for
            room *= 4
        words = words._replace(start=reached)
