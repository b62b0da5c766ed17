"""Pairs of random sequences that score high far more often than chance allows, with weights that undo the bias.

An alignment is drawn first, and then letters that suit it (after Newberg 2008). The chance of drawing a pair is known
exactly: it is the plain chance, times the summed weight of all its alignments, over the mean of that sum. So for any
way of scoring pairs, the weights of those that reach a score add up to an unbiased estimate of its chance.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.dp.path_sums import PAIR, QUERY_LETTER, SUBJECT_LETTER, Odds, mean_sums, path_sums
from calib.dp.random import uniform
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined, kernel

# These decide how many pairs an estimate needs, and cannot bias it.
FIRST_TILT = 0.4  # its mean score lies this many standard deviations above the usual score of a random pair
TILT_SPACING = 2.0  # between the mean scores of two tilts, in standard deviations
TILT_REACH = 1.5  # the last tilt has enough pairs up to so many standard deviations above its mean
STRONGEST_TILT = 20.0  # nats for the matrix's highest score; by then nearly every pair of letters has that score
GAP_STIFFNESS = 1.3  # optimal alignments have fewer gaps than those drawn by their weight

HIGHEST_MEAN_ODDS = 10.0  # by then alignments fill the shorter sequence, and more would only overflow
LETTER_SLOTS = 1 << 16  # frequencies are rounded to whole numbers of these
_NO_COLUMN = 3


class WeightedPairs(NamedTuple):
    queries: np.ndarray
    subjects: np.ndarray
    """A row for each pair, of places in `system.letters`."""
    weights: np.ndarray
    """The share of all random pairs that each stands for."""
    cells: int
    """Of dynamic programming."""


def weighted_pairs(
    system: ScoringSystem, m: int, n: int, depth: float, tilt_size: int, rng: np.random.Generator
) -> WeightedPairs:
    """Pairs of m and n letters whose scores run from the usual down to a chance of about exp(-depth).

    The first tilt draws `tilt_size` pairs, the second half as many, the third a third, and so on.
    """
    slots = np.searchsorted(system.frequencies.cumsum(), (np.arange(LETTER_SLOTS) + 0.5) / LETTER_SLOTS)
    slots = slots.astype(np.uint8)
    frequencies = np.bincount(slots, minlength=len(system.letters)) / LETTER_SLOTS
    pair_chances = np.outer(frequencies, frequencies)
    all_odds = [_odds(system, tilt) for tilt in tilts(system, m, n, depth)]
    sizes = [math.ceil(tilt_size / rank) for rank in range(1, len(all_odds) + 1)]
    queries = slots.take(rng.integers(LETTER_SLOTS, size=(sum(sizes), m), dtype=np.uint16))
    subjects = slots.take(rng.integers(LETTER_SLOTS, size=(sum(sizes), n), dtype=np.uint16))

    mean_totals = []
    for odds, end, size in zip(all_odds, np.cumsum(sizes), sizes, strict=True):
        part = slice(end - size, end)
        mean_totals.append(_plant_alignments(odds, pair_chances, queries[part], subjects[part], rng))
    # A pair's weight allows for every tilt that could have drawn it (Veach and Guibas 1995).
    draws_per_chance = np.zeros(len(queries))
    for odds, size, mean_total in zip(all_odds, sizes, mean_totals, strict=True):
        draws_per_chance += size * path_sums(odds, queries, subjects) / mean_total
    return WeightedPairs(queries, subjects, 1 / draws_per_chance, len(all_odds) * len(queries) * m * n)


def tilts(system: ScoringSystem, m: int, n: int, depth: float) -> list[float]:
    """Values of t for drawing alignments by exp(t x score), weakest first, whose scores overlap and reach the depth.

    They are spaced by what is known in closed form: the sum Z(t) of the mean weights of all ungapped alignments.
    """
    trials = np.geomspace(system.ungapped.lambda_ / 2, STRONGEST_TILT / system.scores.max(), 1000)
    scores, of_pair = np.unique(system.scores, return_inverse=True)
    chances = np.bincount(of_pair.ravel(), np.outer(system.frequencies, system.frequencies).ravel())
    log_mean_odds = np.log(np.exp(np.outer(trials, scores)) @ chances)
    lengths = np.arange(1, min(m, n) + 1)
    log_terms = np.outer(log_mean_odds, lengths) + np.log((m - lengths + 1) * (n - lengths + 1))
    log_z = np.logaddexp.reduce(log_terms, axis=1)
    mean_score = np.gradient(log_z, trials)
    deviation = np.sqrt(np.gradient(mean_score, trials).clip(0))
    depths, depth_deviation = trials * mean_score - log_z, trials * deviation  # of -ln P

    last = len(trials) - 1
    chosen = [min(int(np.sum(depths < FIRST_TILT * depth_deviation)), last)]
    while (at := chosen[-1]) < last and depths[at] + TILT_REACH * depth_deviation[at] < depth:
        next_mean = mean_score[at] + TILT_SPACING * deviation[at]
        chosen.append(min(max(int(np.sum(mean_score < next_mean)), at + 1), last))
    return trials[chosen].tolist()


def _odds(system: ScoringSystem, tilt: float) -> Odds:
    gap_first = gap_next = 0.0
    if system.gaps:
        gap_first = math.exp(-GAP_STIFFNESS * tilt * (system.gaps.open + system.gaps.extend))
        gap_next = math.exp(-GAP_STIFFNESS * tilt * system.gaps.extend)
    # Each pair of letters pays for the gaps that may follow it, so that alignments are as long as without gaps.
    any_gap = gap_first / (1 - gap_next)
    pairs = np.exp(tilt * system.scores) / (1 + any_gap) ** 2
    pairs /= max(system.frequencies @ pairs @ system.frequencies / HIGHEST_MEAN_ODDS, 1)
    # Single precision hides the last digits of exp, which differ between CPUs.
    return Odds(pairs.astype(np.float32).astype(float), float(np.float32(gap_first)), float(np.float32(gap_next)))


def _plant_alignments(
    odds: Odds, pair_chances: np.ndarray, queries: np.ndarray, subjects: np.ndarray, rng: np.random.Generator
) -> float:
    """Redraws the letters of one alignment in each pair. Returns the mean of `path_sums` over random pairs."""
    letter_pairs = (pair_chances * odds.pairs).cumsum()
    sums = mean_sums(letter_pairs[-1], odds, queries.shape[1], subjects.shape[1])
    by_last_cell = sums[:, :, PAIR].cumsum()
    last_cells = np.searchsorted(by_last_cell, rng.random(len(queries)) * by_last_cell[-1], "right")
    stream = rng.integers(2**63, size=1).astype(np.uint64)
    _trace_at_random(odds, sums, last_cells, letter_pairs, stream, queries, subjects)
    return by_last_cell[-1]


@inlined
def _draw(cumulative: np.ndarray, stream: np.ndarray) -> int:
    """An index, by the weights whose running sum is given."""
    value, low, size = uniform(stream) * cumulative[-1], 0, len(cumulative)
    while size > 1:
        half = size // 2
        low += half * (cumulative[low + half - 1] <= value)
        size -= half
    return low


@kernel
def _trace_at_random(
    odds: Odds,
    sums: np.ndarray,
    last_cells: np.ndarray,
    letter_pairs: np.ndarray,
    stream: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
) -> None:
    """Walks back from each last cell, taking each column before by its share of the sum, until the alignment starts."""
    for k in range(len(last_cells)):
        i, j = divmod(last_cells[k], sums.shape[1])
        column = PAIR
        while column != _NO_COLUMN:
            if column == PAIR:
                i, j = i - 1, j - 1
                queries[k, i], subjects[k, j] = divmod(_draw(letter_pairs, stream), len(odds.pairs))
                factors = 1.0, 1.0, 1.0, 1.0
            elif column == SUBJECT_LETTER:
                j -= 1
                factors = odds.gap_first, odds.gap_next, 0.0, 0.0
            else:
                i -= 1
                factors = odds.gap_first, odds.gap_first, odds.gap_next, 0.0
            up_to_pair = factors[PAIR] * sums[i, j, PAIR]
            up_to_subject = up_to_pair + factors[SUBJECT_LETTER] * sums[i, j, SUBJECT_LETTER]
            up_to_query = up_to_subject + factors[QUERY_LETTER] * sums[i, j, QUERY_LETTER]
            value = uniform(stream) * (up_to_query + factors[_NO_COLUMN])
            column = (value >= up_to_pair) + (value >= up_to_subject) + (value >= up_to_query)
