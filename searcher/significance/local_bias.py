"""Kernels for the lambda that two stretches of letters would give, from the scores of all their pairs of letters.

The scores are gathered in a histogram, whose bins are called levels. A *root* is the x at which the mean of
exp(x * score in nats) over that histogram has a given value. For a mean of 1 and random letters, it is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from calib.composition import root
from calib.scoring.system import FORBIDDING_NATS
from calib.simd.compiler import inlined, kernel
from searcher.align.pairs import Pairs
from searcher.sequences.codes import LETTER, MASKED

MOST_LEVELS = 96  # a table with a wider range of scores is rounded to so many
NO_STOPS = -1.0  # in place of a frame's share of stop codons, where they do not count
_ALL, _MASKED = range(2)  # the two rows of counts and of histograms


class StopShares(NamedTuple):
    """For each path, the stop codons for each other letter in its two whole frames, or NO_STOPS."""

    query: np.ndarray
    subject: np.ndarray

    @classmethod
    def none(cls, n_paths: int) -> "StopShares":
        return cls(np.full(n_paths, NO_STOPS), np.full(n_paths, NO_STOPS))


class CountedLetters(NamedTuple):
    """The letters that count in a composition, each with a column in arrays of counts, and their scores as levels."""

    column_of_code: np.ndarray
    """This is -1 for a letter that does not count."""
    codes: np.ndarray
    background: np.ndarray
    """Stop codons, if they count, have the last column and a frequency of 0."""
    pair_chances: np.ndarray
    """The chance of each pair of columns in the random sequences that lambda was calibrated on."""
    level_of_letters: np.ndarray
    """The level of each pair of columns."""
    level_of_points: np.ndarray
    """The level of each number of points, from `lowest_points` up."""
    lowest_points: int
    nats_of_level: np.ndarray

    @classmethod
    def of(
        cls,
        table: np.ndarray,
        nats_per_point: float,
        column_of_code: np.ndarray,
        codes: np.ndarray,
        background: np.ndarray,
        pair_chances: np.ndarray,
    ) -> "CountedLetters":
        points = table[np.ix_(codes, codes)]
        # A score that forbids its pair has odds of next to 0 however low it is. It must not coarsen the other levels.
        forbidding = math.floor(FORBIDDING_NATS / nats_per_point)
        lowest_usual, highest = int(points[points > forbidding].min(initial=0)), int(table.max())
        points_per_level = math.ceil((highest - lowest_usual) / MOST_LEVELS)
        points = points.clip(forbidding)
        lowest = int(points.min(initial=0))
        rounded = np.rint(np.arange(lowest, highest + 1) / points_per_level).astype(np.int64)
        nats_of_level = np.arange(rounded[0], rounded[-1] + 1) * (points_per_level * nats_per_point)
        level_of_points = rounded - rounded[0]
        level_of_letters = level_of_points[points - lowest]
        return cls(
            column_of_code, codes, background, pair_chances, level_of_letters, level_of_points, lowest, nats_of_level
        )

    def mean_odds(self, x: np.ndarray) -> np.ndarray:
        """Gives the mean of exp(x * score in nats) over pairs of random letters, for each x."""
        level_chances = np.bincount(self.level_of_letters.ravel(), self.pair_chances.ravel(), len(self.nats_of_level))
        return np.exp(np.outer(x, self.nats_of_level)) @ level_chances


class LocalView(NamedTuple):
    """How the letters around an alignment are judged. `Tuning` and `LocalEquation` explain the fields."""

    flank: int
    pseudocounts: float
    log_mean: float


class _Scratch(NamedTuple):
    """Each array has a row for all letters, and a row for the masked ones."""

    query_counts: np.ndarray
    subject_counts: np.ndarray
    histogram: np.ndarray

    @classmethod
    def of(cls, letters: CountedLetters) -> "_Scratch":
        n_columns, n_levels = len(letters.codes), len(letters.nats_of_level)
        return cls(np.zeros((2, n_columns)), np.zeros((2, n_columns)), np.zeros((2, n_levels)))


@inlined
def _count(codes: np.ndarray, letters: CountedLetters, view: LocalView, frame_stops: float, counts: np.ndarray) -> None:
    """Counts the codes, with pseudocounts. `frame_stops` is the whole frame's stop codons for each other letter."""
    for column in range(counts.shape[1]):
        counts[_ALL, column] = view.pseudocounts * letters.background[column]
        counts[_MASKED, column] = 0.0
    for code in codes:
        column = letters.column_of_code[code & LETTER]
        if column >= 0:
            counts[_ALL, column] += 1
            counts[_MASKED, column] += code & MASKED > 0
    if frame_stops != NO_STOPS:
        # Alignments avoid stop codons, so the added letters come with as many as the whole frame has.
        counts[_ALL, -1] += view.pseudocounts * frame_stops
        counts[_MASKED, -1] = 0.0


@inlined
def _fill_histogram(pairs: Pairs, pair: Any, start: int, end: int, letters: CountedLetters, scratch: _Scratch) -> None:
    """Weighs each level by the pairs of counted letters that have it. A profile adds its positions in [start, end)."""
    query_counts, subject_counts, histogram = scratch
    histogram[:] = 0.0
    n_columns, n_masked = len(letters.codes), 0.0
    for b in range(n_columns):
        n_masked += subject_counts[_MASKED, b]
    n_rows = 2 if n_masked else 1

    for row in range(n_rows):
        for a in range(n_columns):
            if query_counts[row, a]:
                for b in range(n_columns):
                    level = np.uint64(letters.level_of_letters[a, b])
                    histogram[row, level] += query_counts[row, a] * subject_counts[row, b]
    if not pair.is_profile:
        return
    for i in range(start, end):
        for row in range(n_rows if pairs.queries[pair.query + i] & MASKED else 1):
            for b in range(n_columns):
                points = pairs.tables[np.uint64(pair.first_row + i), np.uint64(letters.codes[b])]
                level = np.uint64(letters.level_of_points[max(points - letters.lowest_points, 0)])
                histogram[row, level] += subject_counts[row, b]


@inlined
def _apply_masks(letters: CountedLetters, histogram: np.ndarray) -> None:
    """Moves the masked pairs with a positive score to the level of 0."""
    zero = letters.level_of_points[-letters.lowest_points]
    for level in range(zero + 1, len(letters.nats_of_level)):
        n_masked = histogram[_MASKED, level]
        histogram[_ALL, zero] += n_masked
        histogram[_ALL, level] = max(histogram[_ALL, level] - n_masked, 0.0)


@kernel
def _fill_local_roots(
    pairs: Pairs,
    paths: np.ndarray,
    stops: StopShares,
    view: LocalView,
    letters: CountedLetters,
    scratch: _Scratch,
    roots: np.ndarray,
) -> None:
    for k in range(len(paths)):
        path, pair = paths[k], pairs.records[k]
        query = pairs.queries[pair.query : pair.query + pair.m]
        subject = pairs.subjects[pair.subject : pair.subject + pair.n]
        start, end = max(path.query_start - view.flank, 0), min(path.query_end + view.flank, pair.m)
        # A profile's scores come from its rows, so none of its letters are counted.
        around_query = query[:0] if pair.is_profile else query[start:end]
        around_subject = subject[max(path.subject_start - view.flank, 0) : path.subject_end + view.flank]
        _count(around_query, letters, view, stops.query[k], scratch.query_counts)
        _count(around_subject, letters, view, stops.subject[k], scratch.subject_counts)
        _fill_histogram(pairs, pair, start, end, letters, scratch)
        _apply_masks(letters, scratch.histogram)
        roots[k] = root(scratch.histogram[_ALL], letters.nats_of_level, view.log_mean)


def local_roots(
    pairs: Pairs, paths: np.ndarray, stops: StopShares, view: LocalView, letters: CountedLetters
) -> np.ndarray:
    """Gives the root for the letters around each path. Path k lies in pair k."""
    roots = np.empty(len(paths))
    _fill_local_roots(pairs, paths, stops, view, letters, _Scratch.of(letters), roots)
    return roots


@kernel
def _fill_profile_roots(
    pairs: Pairs,
    subject_counts: np.ndarray,
    letters: CountedLetters,
    background_levels: np.ndarray,
    levels: np.ndarray,
    histogram: np.ndarray,
    roots: np.ndarray,
) -> None:
    """`levels` counts the profile's positions by subject letter and level. Neighbouring pairs mostly share it."""
    n_columns, n_levels = levels.shape
    for k in range(len(roots)):
        pair = pairs.records[k]
        if k == 0 or pair.first_row != pairs.records[k - 1].first_row:
            for b in range(n_columns):
                for level in range(n_levels):
                    levels[b, level] = background_levels[b, level]
                for i in range(pair.first_row, pair.first_row + pair.m):
                    points = pairs.tables[i, letters.codes[b]]
                    levels[b, letters.level_of_points[max(points - letters.lowest_points, 0)]] += 1
        histogram[:] = 0.0
        for b in range(n_columns):
            for level in range(n_levels):
                histogram[level] += subject_counts[k, b] * levels[b, level]
        roots[k] = root(histogram, letters.nats_of_level, 0.0)


def profile_roots(pairs: Pairs, subject_counts: np.ndarray, pseudocounts: float, letters: CountedLetters) -> np.ndarray:
    """Gives the root of each pair's whole profile, with pseudocounts, against a row of counts."""
    n_levels, weights = len(letters.nats_of_level), pseudocounts * letters.background
    background_levels = np.array([np.bincount(column, weights, n_levels) for column in letters.level_of_letters.T])
    scratch, roots = (np.empty_like(background_levels), np.empty(n_levels)), np.empty(len(subject_counts))
    _fill_profile_roots(pairs, subject_counts, letters, background_levels, *scratch, roots)
    return roots
