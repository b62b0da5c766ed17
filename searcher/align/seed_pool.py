"""The seeds of a task as they are found, in bounded memory.

Two sequences that share a repeat have a seed for each pair of its copies. Where that passes a pair's allowance, each
stretch of the subject keeps only its best. What is kept depends on the pair alone, and not on the order of arrival.
"""

import bisect
import threading
from typing import NamedTuple

import numpy as np

from searcher.arrays import rows, runs, stacked

# A pair may have so many seeds, and one more for each few of its letters.
FEWEST_ALLOWED, LETTERS_PER_SEED = 1 << 18, 8
STRETCH_BITS = 8
MOST_HELD = 1 << 21
_SCORE_BITS, _DIAGONAL_BITS = 12, 28


class Seeds(NamedTuple):
    frame: np.ndarray
    target: np.ndarray
    i: np.ndarray
    j: np.ndarray
    """Places in the two sequences."""
    score: np.ndarray


class TooManyPairs(Exception):
    """Their seeds cannot be held together, though each pair's could."""


class SeedPool:
    """For all pairs of sequences of lengths m and n. Any thread may add to it."""

    def __init__(self, m: np.ndarray, n: np.ndarray, match_score: int) -> None:
        self._m, self._n, self._match_score = m, n, match_score
        self._parts, self._lock = [Seeds(*np.empty((5, 0), np.int64))], threading.Lock()
        self._count, self._room = 0, MOST_HELD
        self.crowded_frames: list[int] = []

    def add(self, seeds: Seeds) -> None:
        with self._lock:
            self._parts.append(seeds)
            self._count += len(seeds.i)
            if self._count > self._room:
                self._count = len(self.thinned().i)
                if 2 * self._count > MOST_HELD and len(self._m) * len(self._n) > 1:
                    raise TooManyPairs
                self._room = max(2 * self._count, MOST_HELD)

    def thinned(self) -> Seeds:
        """All that is kept, in no fixed order."""
        seeds = stacked(self._parts)
        self._parts = [seeds]
        if len(seeds.i) <= FEWEST_ALLOWED:
            return seeds
        pairs, is_kept = seeds.frame * len(self._n) + seeds.target, np.ones(len(seeds.i), bool)
        numbers, counts = np.unique(pairs, return_counts=True)
        frames, targets = np.divmod(numbers, len(self._n))
        allowances = FEWEST_ALLOWED + (self._m[frames] + self._n[targets]) // LETTERS_PER_SEED
        for k in np.flatnonzero(counts > allowances):
            (own,) = (pairs == numbers[k]).nonzero()
            scores = seeds.score[own] // self._match_score
            is_kept[own] = _are_best_of_their_stretch(seeds.i[own], seeds.j[own], scores, allowances[k])
            self.crowded_frames.append(int(frames[k]))
        self._parts = [rows(seeds, is_kept)]
        return self._parts[0]


def _are_best_of_their_stretch(i: np.ndarray, j: np.ndarray, scores: np.ndarray, allowance: int) -> np.ndarray:
    """Every stretch keeps up to the same number: the lowest that makes more than the allowance in all.

    Further seeds can then only lower that number, so none that is dropped would be wanted later. Of equal scores,
    those nearest the main diagonal come first.
    """
    stretches, top = j >> STRETCH_BITS, (1 << _SCORE_BITS) - 1
    keys = (stretches << _SCORE_BITS | top - scores.clip(0, top)) << _DIAGONAL_BITS
    keys |= np.minimum(abs(i - j), (1 << _DIAGONAL_BITS) - 1)
    ordered = np.sort(keys)
    firsts, sizes = runs(ordered >> _SCORE_BITS + _DIAGONAL_BITS)
    most = bisect.bisect_right(range(sizes.max()), allowance, key=lambda count: np.minimum(sizes, count).sum())
    last_keys = np.zeros(stretches.max() + 1, np.int64)
    last_keys[ordered[firsts] >> _SCORE_BITS + _DIAGONAL_BITS] = ordered[firsts + np.minimum(sizes, most) - 1]
    return keys <= last_keys[stretches]
