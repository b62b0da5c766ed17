"""Seeds between nucleotides: a run of identical bases or a spaced word, and an ungapped score.

A byte has the base twice: as its class in the high bits, unless it is masked, and in the low bits. Other letters and
the padding differ between the two sides in both, so that they match nothing.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.bits import WORD_LETTERS, equal_bits, leading_zeros, lowest_bit
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.words import BLOCK, WordIndex, fill_keys, keep_used, list_matches

SEEDS_AT_ONCE = 1 << 18
MOST_WINDOWS = 16  # of identical bases beyond the first, that count in a seed's score


class SeedTest(NamedTuple):
    spacing: int
    """Between the words of the side that is sampled."""
    run_length: int
    """Of identical bases that make a seed. With 0, any match of the index's shape does."""
    steps: np.ndarray
    """From `score_steps`."""
    min_score: int


def score_steps(match: int, mismatch: int) -> np.ndarray:
    """For each eight columns as bits: their score, and that of their best start from the low and from the high end."""
    scores = np.where(np.arange(256)[:, None] >> np.arange(8) & 1, match, mismatch)
    return np.array([scores.sum(1), scores.cumsum(1).max(1), scores[:, ::-1].cumsum(1).max(1)], np.int32)


@inlined
def _ungapped_score(behind: np.uint64, ahead: np.uint64, steps: np.ndarray) -> int:
    """The best of a stretch around a point, from the bits that tell which bases are the same on its two sides."""
    left = right = best_left = best_right = 0
    for k in range(8):
        before, after = behind >> np.uint64(56 - 8 * k) & np.uint64(255), ahead >> np.uint64(8 * k) & np.uint64(255)
        best_left, left = max(best_left, left + steps[2, before]), left + steps[0, before]
        best_right, right = max(best_right, right + steps[1, after]), right + steps[0, after]
    return best_left + best_right


@inlined
def _identical_windows(query: np.ndarray, i: int, subject: np.ndarray, j: int) -> int:
    """A long run has one seed, at its start. This tells it from those of short repeats."""
    count = 0
    while count <= MOST_WINDOWS and not ~equal_bits(query, i, subject, j, 0x0F):
        count, i, j = count + 1, i + WORD_LETTERS, j + WORD_LETTERS
    return count


@kernel
def _find(
    query: np.ndarray,
    subject: np.ndarray,
    first: int,
    end: int,
    step: int,
    shape: np.ndarray,
    n_classes: int,
    n_bits: int,
    firsts: np.ndarray,
    places: np.ndarray,
    is_used: np.ndarray,
    spacing: int,
    run_length: int,
    steps: np.ndarray,
    min_score: int,
    found: np.ndarray,
    keys: np.ndarray,
    slots: np.ndarray,
    words: np.ndarray,
) -> tuple[int, int]:
    """Returns how many seeds are in `found`, and the place from which there was no room for more."""
    n_found, pattern = 0, np.uint64(0)
    for offset in shape:
        pattern |= np.uint64(1 << offset)
    for start in range(first, end, BLOCK * step):
        count = min(BLOCK, (end - start + step - 1) // step)
        fill_keys(subject, start, step, count, shape, n_classes, n_bits, keys)
        k, n_kept, n_before = 0, keep_used(keys, count, is_used), n_found
        while k < n_kept:
            k, n_listed = list_matches(keys, k, n_kept, firsts, slots, words)
            for match in range(n_listed):
                slots[match] = places[np.uint32(slots[match])]
            n_seeds = 0
            for match in range(n_listed):
                i, j = signed(np.uint32(slots[match])), start + words[match] * step
                ahead = equal_bits(query, i, subject, j, 0xF0)
                before = leading_zeros(~equal_bits(query, i - WORD_LETTERS, subject, j - WORD_LETTERS, 0xF0))
                # Only the first word of a run is a seed, and it is moved to a fixed place in the run.
                if run_length:
                    is_first = (before < spacing) & (before + lowest_bit(~ahead) >= run_length)
                    move = run_length // 2 - before
                else:
                    is_first, move = (before == 0) | (ahead << np.uint64(1) & pattern != pattern - np.uint64(1)), 0
                slots[np.uint64(n_seeds)], words[np.uint64(n_seeds)] = i + move, j + move - start
                n_seeds += is_first & (ahead & pattern == pattern)
            for match in range(n_seeds):
                i, j = signed(np.uint32(slots[match])), start + words[match]
                behind = equal_bits(query, i - WORD_LETTERS, subject, j - WORD_LETTERS, 0x0F)
                score = _ungapped_score(behind, equal_bits(query, i, subject, j, 0x0F), steps)
                if score >= min_score:
                    if n_found == len(found):
                        return n_before, start
                    score += max(_identical_windows(query, i, subject, j) - 1, 0) * 8 * steps[0, 255]
                    found[n_found, 0], found[n_found, 1], found[n_found, 2] = i, j, score
                    n_found += 1
    return n_found, end


def find_seeds(
    queries: np.ndarray, index: WordIndex, subjects: np.ndarray, part: slice, step: int, test: SeedTest
) -> Iterator[np.ndarray]:
    """A row for each seed in a part of the subjects: its place in each buffer, and its ungapped score. In batches."""
    start, room, scratch = part.start, SEEDS_AT_ONCE, index.scratch()
    while start < part.stop:
        cancellation_point()
        found = np.empty((room, 3), np.int64)
        n_found, reached = _find(queries, subjects, start, part.stop, step, *index[:-1], *test, found, *scratch)
        yield found[:n_found]
        start, room = reached, room if reached > start else 4 * room
