"""The lambda that the letters of two stretches would give, from the scores of all their pairs."""

import math
from typing import Any, NamedTuple

import numpy as np

from calib.composition import root
from calib.simd.compiler import inlined, kernel
from searcher.align.pairs import Pairs
from searcher.sequences.codes import LETTER, MASKED

MOST_LEVELS = 96  # that scores are rounded to
STOP_PSEUDOCOUNTS = 60  # letters with the whole frame's share of stop codons
_ALL, _MASKED = range(2)


class Letters(NamedTuple):
    """The letters that count, and their scores as levels."""

    places: np.ndarray
    """Of each letter code among them, or -1."""
    codes: np.ndarray
    background: np.ndarray
    """Stop codons, if they count, come last and have none."""
    letter_levels: np.ndarray
    """By two places."""
    levels: np.ndarray
    """By score, from the lowest."""
    lowest: int
    values: np.ndarray
    """Of the levels, in nats."""

    @classmethod
    def of(
        cls, table: np.ndarray, nats: float, places: np.ndarray, codes: np.ndarray, background: np.ndarray
    ) -> "Letters":
        """A point of the table is worth `nats`."""
        scores = table[np.ix_(codes, codes)]
        lowest, highest = min(int(scores.min()), 0), int(table.max())
        step = math.ceil((highest - lowest) / MOST_LEVELS)
        levels = np.rint(np.arange(lowest, highest + 1) / step).astype(np.int64)
        values = np.arange(levels[0], levels[-1] + 1) * (step * nats)
        levels -= levels[0]
        return cls(places, codes, background, levels[scores - lowest], levels, lowest, values)

    def scratch(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.empty((2, len(self.codes))), np.empty((2, len(self.codes))), np.empty((2, len(self.values)))

    def means(self, x: np.ndarray) -> np.ndarray:
        """Of exp(x * score in nats) for random letters, at each x."""
        chances = np.outer(self.background, self.background).ravel()
        return np.exp(np.outer(x, self.values)) @ np.bincount(self.letter_levels.ravel(), chances, len(self.values))


@inlined
def _count(
    codes: np.ndarray, start: int, end: int, letters: Letters, pseudocounts: float, stops: float, counts: np.ndarray
) -> None:
    """Of all letters and of the masked ones. `stops` is the whole frame's share of stop codons, or negative."""
    for place in range(counts.shape[1]):
        counts[_ALL, place], counts[_MASKED, place] = pseudocounts * letters.background[place], 0.0
    n_counted = 0
    for at in range(start, end):
        code = codes[np.uint64(at)]
        place = letters.places[code & LETTER]
        if place >= 0:
            counts[_ALL, place] += 1
            counts[_MASKED, place] += code & MASKED > 0
            n_counted += 1
    if stops >= 0:
        # Alignments avoid stop codons, so those near one say too little by themselves.
        seen, others = counts[_ALL, -1], n_counted - counts[_ALL, -1]
        counts[_ALL, -1] = (others + pseudocounts) * (STOP_PSEUDOCOUNTS * stops + seen) / (STOP_PSEUDOCOUNTS + others)
        counts[_MASKED, -1] = 0.0


@inlined
def _weigh(
    queries: np.ndarray,
    tables: np.ndarray,
    pair: Any,
    start: int,
    end: int,
    letters: Letters,
    query: np.ndarray,
    subject: np.ndarray,
    weights: np.ndarray,
) -> bool:
    """By level, for all pairs of letters and for the masked ones, of which it tells whether there are any.

    `query` has counts of letters. A profile's positions from `start` to `end` are added to those.
    """
    weights[:] = 0.0
    size, n_masked = len(letters.codes), 0.0
    for b in range(size):
        n_masked += subject[_MASKED, b]
    n_kinds = 1 + (n_masked > 0)
    for kind in range(n_kinds):
        for a in range(size):
            for b in range(size if query[kind, a] else 0):
                weights[kind, np.uint64(letters.letter_levels[a, b])] += query[kind, a] * subject[kind, b]
    for i in range(start, end if pair.is_profile else 0):
        for kind in range(n_kinds if queries[pair.query + i] & MASKED else 1):
            for b in range(size):
                score = max(tables[np.uint64(pair.first_row + i), np.uint64(letters.codes[b])], letters.lowest)
                weights[kind, np.uint64(letters.levels[score - letters.lowest])] += subject[kind, b]
    n_masked = 0.0
    for level in range(len(letters.values)):
        n_masked += weights[_MASKED, level]
    return n_masked > 0


@inlined
def _root_under_masks(letters: Letters, weights: np.ndarray, log_level: float) -> float:
    zero = letters.levels[-letters.lowest]
    for level in range(zero + 1, len(letters.values)):
        weights[_ALL, zero] += weights[_MASKED, level]
        weights[_ALL, level] = max(weights[_ALL, level] - weights[_MASKED, level], 0.0)
    return root(weights[_ALL], letters.values, log_level)


@kernel
def _fill_local_roots(
    paths: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    stops: np.ndarray,
    flanks: tuple[int, int],
    pseudocounts: float,
    log_level: float,
    letters: Letters,
    query: np.ndarray,
    subject: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(paths)):
        path = paths[k]
        pair = pairs[path.pair]
        for turn in range(2):
            flank = flanks[turn]
            if turn and flank == flanks[0]:
                out[2, k] = out[1, k]
                break
            start, end = max(path.query_start - flank, 0), min(path.query_end + flank, pair.m)
            first, last = max(path.subject_start - flank, 0), min(path.subject_end + flank, pair.n)
            own_end = start if pair.is_profile else end
            _count(queries, pair.query + start, pair.query + own_end, letters, pseudocounts, stops[0, k], query)
            _count(subjects, pair.subject + first, pair.subject + last, letters, pseudocounts, stops[1, k], subject)
            has_masks = _weigh(queries, tables, pair, start, end, letters, query, subject, weights)
            out[1 + turn, k] = root(weights[_ALL], letters.values, log_level)
            if not turn:
                out[0, k] = _root_under_masks(letters, weights, log_level) if has_masks else out[1, k]


def local_roots(
    pairs: Pairs,
    paths: np.ndarray,
    stops: np.ndarray,
    flanks: tuple[int, int],
    pseudocounts: float,
    log_level: float,
    letters: Letters,
) -> np.ndarray:
    """For each path: with the first flank under the masks, with that flank and no masks, and so with the second.

    `stops` is by side and path, as for `_count`.
    """
    out = np.empty((3, len(paths)))
    _fill_local_roots(paths, *pairs, stops, flanks, pseudocounts, log_level, letters, *letters.scratch(), out)
    return out


@kernel
def _fill_profile_roots(
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    counts: np.ndarray,
    pseudocounts: float,
    letters: Letters,
    query: np.ndarray,
    subject: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    _count(queries, 0, 0, letters, pseudocounts, -1.0, query)
    for k in range(len(pairs)):
        for b in range(counts.shape[1]):
            subject[_ALL, b], subject[_MASKED, b] = counts[k, b], 0.0
        _weigh(queries, tables, pairs[k], 0, pairs[k].m, letters, query, subject, weights)
        out[k] = root(weights[_ALL], letters.values, 0.0)


def profile_roots(pairs: Pairs, subject_counts: np.ndarray, pseudocounts: float, letters: Letters) -> np.ndarray:
    """For each pair's whole profile, against a row of counts of the letters that count."""
    out = np.empty(len(subject_counts))
    _fill_profile_roots(*pairs, subject_counts, pseudocounts, letters, *letters.scratch(), out)
    return out
