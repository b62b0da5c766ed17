"""Seeds between proteins: a spaced word of letter classes, a count of like letters around it, and an ungapped score.

A byte holds a letter's class above its number in the class. The buffers are cut into segments, which are whole
sequences or parts of long ones, and all that is asked is which pairs of segments have a seed.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.bits import WORD_LETTERS, count_bits, equal_bits
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.words import BLOCK, WordIndex, fill_keys, keep_used, list_matches

BEFORE = 27  # of the letters that are counted, so that a word is in their middle
REACH = 100  # of the ungapped extension, on each side


class Segments(NamedTuple):
    codes: np.ndarray
    numbers: np.ndarray
    """The segment of each WORD_LETTERS bytes."""
    scores: np.ndarray
    extras: np.ndarray
    """A seed's ungapped score must reach the sum of its two segments' scores and the lower of their extras."""


@inlined
def _ungapped_score(query: np.ndarray, i: int, subject: np.ndarray, j: int, table: np.ndarray, drop: int) -> int:
    """The best score of a stretch of the diagonal that holds (i, j) or ends before it, as far as the drop allows."""
    total = 0
    for step in range(-1, 2, 2):
        score = best = 0
        for k in range(min(step, 0), step * REACH, step):
            score += table[query[np.uint64(i + k)], subject[np.uint64(j + k)]]
            best = max(best, score)
            if score < best - drop:
                break
        total += best
    return total


@kernel
def _find(
    query: np.ndarray,
    query_segments: np.ndarray,
    query_scores: np.ndarray,
    query_extras: np.ndarray,
    subject: np.ndarray,
    subject_segments: np.ndarray,
    subject_scores: np.ndarray,
    subject_extras: np.ndarray,
    first: int,
    end: int,
    shape: np.ndarray,
    n_classes: int,
    n_bits: int,
    firsts: np.ndarray,
    places: np.ndarray,
    is_used: np.ndarray,
    min_counts: np.ndarray,
    enough: np.ndarray,
    table: np.ndarray,
    drop: int,
    origin: int,
    is_found: np.ndarray,
    found: np.ndarray,
    n_found: int,
    keys: np.ndarray,
    slots: np.ndarray,
    words: np.ndarray,
) -> int:
    """Adds rows to `found`, and stops when it is full. `is_found` has a bit for each pair from `origin` on."""
    for start in range(first, end, BLOCK):
        count = min(BLOCK, end - start)
        fill_keys(subject, start, 1, count, shape, n_classes, n_bits, keys)
        k, n_kept = 0, keep_used(keys, count, is_used)
        while k < n_kept:
            k, n_listed = list_matches(keys, k, n_kept, firsts, slots, words)
            n_alike = 0
            for match in range(n_listed):
                slot, word = np.uint32(slots[match]), words[match]
                i, j = signed(places[slot]) - BEFORE, start + word - BEFORE
                alike = count_bits(equal_bits(query, i, subject, j, 0xF0))
                alike += count_bits(equal_bits(query, i, subject, j, 0xFF))
                slots[np.uint64(n_alike)], words[np.uint64(n_alike)] = i + BEFORE, word
                n_alike += alike >= min_counts[slot]
            for match in range(n_alike):
                i, j = signed(slots[match]), start + words[match]
                a, b = query_segments[i // WORD_LETTERS], subject_segments[j // WORD_LETTERS]
                row, column = b - subject_segments[first // WORD_LETTERS], a - origin
                if is_found[row, column >> 3] >> (column & 7) & 1:
                    continue
                # Other words may share the bucket, and that must not make a seed.
                is_word = True
                for offset in shape:
                    is_word &= query[i + offset] >> 4 == subject[j + offset] >> 4
                if not is_word:
                    continue
                score = _ungapped_score(query, i, subject, j, table, drop)
                needed = query_scores[a] + subject_scores[b] + min(query_extras[a], subject_extras[b])
                if score >= min(needed, enough[a]):
                    if n_found == len(found):
                        return n_found
                    is_found[row, column >> 3] |= 1 << (column & 7)
                    found[n_found, 0], found[n_found, 1], found[n_found, 2] = a, b, score
                    n_found += 1
    return n_found


class SeededPairs:
    """The pairs of segments with a seed, between a part of the queries and a part of the subjects.

    `min_counts` has for each query letter how many identities and like classes a word there needs around it.
    `enough` has for each query segment an ungapped score that always passes. `table` is by byte and byte.
    """

    def __init__(self, queries: Segments, query_part: slice, subjects: Segments, subject_part: slice) -> None:
        self._queries, self._subjects, self._part = queries, subjects, subject_part
        first, last = queries.numbers[[query_part.start // WORD_LETTERS, (query_part.stop - 1) // WORD_LETTERS]]
        low, high = subjects.numbers[[subject_part.start // WORD_LETTERS, (subject_part.stop - 1) // WORD_LETTERS]]
        self._origin, self._is_found = int(first), np.zeros((high - low + 1, (last - first) // 8 + 1), np.uint8)
        self._found, self._n_found = np.empty((1 << 14, 3), np.int64), 0

    def add(self, index: WordIndex, min_counts: np.ndarray, enough: np.ndarray, table: np.ndarray, drop: int) -> None:
        sides = *self._queries, *self._subjects, self._part.start, self._part.stop
        tests = min_counts.take(index.places[: index.firsts[-1]]), enough, table, drop, self._origin, self._is_found
        scratch = index.scratch()
        while True:
            cancellation_point()
            self._n_found = _find(*sides, *index[:-1], *tests, self._found, self._n_found, *scratch)
            if self._n_found < len(self._found):
                return
            self._found = np.concatenate([self._found, np.empty((7 * self._n_found, 3), np.int64)])

    @property
    def rows(self) -> np.ndarray:
        """The query's segment, the subject's, and the ungapped score of one of their seeds."""
        return self._found[: self._n_found]
