"""The seeds of a task as they are found, in bounded memory.

Two sequences that share a repeat have a seed for each pair of its copies. Where that passes a pair's allowance, each
bin of the subject keeps only its best. What is kept depends on the pair alone, and not on the order of arrival.
"""

import bisect
import threading
from typing import NamedTuple

import numpy as np

from searcher.arrays import rows, runs, stacked

# A pair may have FEWEST_ALLOWED seeds, and one more for every LETTERS_PER_SEED of its letters.
FEWEST_ALLOWED, LETTERS_PER_SEED = 1 << 18, 8
BIN_BITS = 8  # a bin has 256 letters
MOST_HELD = 1 << 21  # seeds of all pairs, before they are thinned
_SCORE_BITS, _DIAGONAL_BITS = 12, 28


class Seeds(NamedTuple):
    query_row: np.ndarray
    target_row: np.ndarray
    i: np.ndarray
    j: np.ndarray
    """Counted from the starts of the query and of the target."""
    score: np.ndarray


class TooManyPairs(Exception):
    """The seeds of a task's pairs cannot be held together, though those of each pair could."""


class SeedPool:
    """Holds the seeds between all of some queries and all of some targets. Any thread may add to it."""

    def __init__(self, query_lengths: np.ndarray, target_lengths: np.ndarray, match_score: int) -> None:
        self._query_lengths, self._target_lengths, self._match_score = query_lengths, target_lengths, match_score
        self._batches, self._lock = [Seeds(*np.empty((5, 0), np.int64))], threading.Lock()
        self._count, self._room = 0, MOST_HELD
        self.crowded_queries: list[int] = []
        """The rows of the queries that have lost seeds."""

    def add(self, seeds: Seeds) -> None:
        with self._lock:
            self._batches.append(seeds)
            self._count += len(seeds.i)
            if self._count > self._room:
                self._count = len(self.thinned().i)
                n_pairs = len(self._query_lengths) * len(self._target_lengths)
                if 2 * self._count > MOST_HELD and n_pairs > 1:
                    raise TooManyPairs
                self._room = max(2 * self._count, MOST_HELD)

    def thinned(self) -> Seeds:
        """All the seeds that are kept, in no fixed order."""
        seeds = stacked(self._batches)
        if len(seeds.i) > FEWEST_ALLOWED:
            seeds = rows(seeds, self._are_within_allowance(seeds))
        self._batches = [seeds]
        return seeds

    def _are_within_allowance(self, seeds: Seeds) -> np.ndarray:
        n_targets = len(self._target_lengths)
        pair_of_seed = seeds.query_row * n_targets + seeds.target_row
        pairs, counts = np.unique(pair_of_seed, return_counts=True)
        query_rows, target_rows = np.divmod(pairs, n_targets)
        n_letters = self._query_lengths[query_rows] + self._target_lengths[target_rows]
        allowances = FEWEST_ALLOWED + n_letters // LETTERS_PER_SEED
        is_kept = np.ones(len(seeds.i), bool)
        for crowded in np.flatnonzero(counts > allowances):
            selected = np.flatnonzero(pair_of_seed == pairs[crowded])
            scores = seeds.score[selected] // self._match_score
            is_kept[selected] = _are_best_of_their_bin(
                seeds.i[selected], seeds.j[selected], scores, allowances[crowded]
            )
            self.crowded_queries.append(int(query_rows[crowded]))
        return is_kept


def _are_best_of_their_bin(i: np.ndarray, j: np.ndarray, scores: np.ndarray, allowance: int) -> np.ndarray:
    """Every bin keeps up to the same number of seeds: the lowest that makes more than the allowance in all.

    Further seeds can then only lower that number, so none that is dropped would be wanted later. Of equal scores,
    those nearest the main diagonal come first.
    """
    bins, top_score = j >> BIN_BITS, (1 << _SCORE_BITS) - 1
    shortfall = top_score - scores.clip(0, top_score)
    off_diagonal = np.minimum(abs(i - j), (1 << _DIAGONAL_BITS) - 1)
    keys = (bins << _SCORE_BITS | shortfall) << _DIAGONAL_BITS | off_diagonal

    sorted_keys = np.sort(keys)
    sorted_bins = sorted_keys >> (_SCORE_BITS + _DIAGONAL_BITS)
    firsts, sizes = runs(sorted_bins)
    quota = bisect.bisect_right(range(sizes.max()), allowance, key=lambda count: np.minimum(sizes, count).sum())
    last_kept_key = np.zeros(bins.max() + 1, np.int64)
    last_kept_key[sorted_bins[firsts]] = sorted_keys[firsts + np.minimum(sizes, quota) - 1]
    return keys <= last_kept_key[bins]
