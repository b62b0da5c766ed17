"""A score for each position of a query and each letter, from an alignment of its relatives.

The method is PSI-BLAST's in outline (Altschul et al. 1997): weighted counts, mixed with what the matrix expects of
the letters seen. As in Altschul et al. 2009, a conserved column gets fewer pseudocounts. The constants are from
benchmarks/profiles.py --part 1.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.scoring.alphabet import N_CODES, codes_of
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import kernel

DELETED, ABSENT = N_CODES - 2, N_CODES - 1
"""In a row of an alignment, beside the letters' codes: a gap, and a place beyond the row's ends."""

# Two rows are alike by their identity above that of unrelated ones, to a power. They share at least so many columns.
UNRELATED_IDENTITY, LIKENESS_POWER, SHORTEST_OVERLAP = 0.1, 1.5, 20
MOST_COMPARED = 4000  # other rows with each row; in a deeper alignment a sample of so many stands for them all
CELLS_AT_ONCE = 1 << 28  # of pairs of rows, in one call of the kernel
QUERY_WEIGHT = 0.6  # every row was picked for its likeness to the query, and so repeats some of it
PSEUDOCOUNTS, CONSERVED_PSEUDOCOUNTS = 20.0, 5.0  # of a column in which no two letters agree, and in which all do
AGREEMENT, AGREEMENT_ROWS = 0.35, 3.0  # the power of a letter's odds with all those seen; half of it at so many rows


class Prior(NamedTuple):
    """What a scoring system says of a column before any relative is seen."""

    places: np.ndarray
    """Of each letter code among the system's letters, or -1."""
    codes: np.ndarray
    background: np.ndarray
    substitutions: np.ndarray
    """The chance of each letter opposite each."""
    log_odds: np.ndarray
    table: np.ndarray
    nats: float
    """Of one point of the table."""
    lowest: int
    highest: int
    """No score of a profile lies outside those of the matrix."""

    @classmethod
    def of(cls, system: ScoringSystem, table: np.ndarray, unit: int) -> "Prior":
        codes, places, lambda_ = np.array(codes_of(system.letters)), np.full(N_CODES, -1), system.ungapped.lambda_
        places[codes] = range(len(codes))
        targets, scores = system.frequencies * np.exp(lambda_ * system.scores), system.scores // unit
        # Rounded, so that no maths library can change a score.
        substitutions = (targets / targets.sum(axis=1, keepdims=True)).round(12).clip(1e-12)
        log_odds, nats = np.log(substitutions / system.frequencies).round(9), round(lambda_ * unit, 12)
        limits = int(scores.min()), int(scores.max())
        return cls(places, codes, system.frequencies, substitutions, log_odds, table, nats, *limits)


class Profile(NamedTuple):
    scores: np.ndarray
    """In points, by position and letter code."""
    counts: np.ndarray
    """Weighted, by position and letter of the system. A column's add up to its number of independent rows."""


@kernel
def _add_likenesses(
    rows: np.ndarray, starts: np.ndarray, ends: np.ndarray, sizes: np.ndarray, first: int, end: int, copies: np.ndarray
) -> None:
    """Of the rows from `first` to `end` with those above them. Each has `sizes` letters between its start and its end.

    In a deep alignment only the nearest count, and the last rows are taken to lie above the first.
    """
    for a in range(first, end):
        farthest = a - MOST_COMPARED // 2 if len(rows) > MOST_COMPARED + 1 else 0
        for b in range(farthest, a):
            shared = slice(max(starts[a], starts[b]), min(ends[a], ends[b]))
            one, other, n_both, n_same = rows[a][shared], rows[b][shared], np.int32(0), np.int32(0)
            for i in range(len(one)):
                n_both = np.int32(n_both + (max(one[i], other[i]) < DELETED))
                n_same = np.int32(n_same + ((one[i] == other[i]) & (one[i] < DELETED)))
            excess = n_same / max(int(n_both), min(SHORTEST_OVERLAP, rows.shape[1])) - UNRELATED_IDENTITY
            if excess > 0:
                likeness = n_both * (excess / (1 - UNRELATED_IDENTITY)) ** LIKENESS_POWER
                copies[a] += likeness / sizes[a]
                copies[b] += likeness / sizes[b]


def _weights(rows: np.ndarray) -> np.ndarray:
    """One over the number of rows like each, in which each counts by its likeness and by how much it overlaps."""
    n_others = len(rows) - 1
    if n_others <= MOST_COMPARED:
        return 1 / _copies(rows)
    # Once the rows are shuffled, the neighbours of each are a random sample. RandomState's numbers never change.
    order = np.random.RandomState(0).permutation(len(rows))
    in_sample = np.empty(len(rows))
    in_sample[order] = _copies(rows[order]) - 1
    return 1 / (1 + in_sample * n_others / MOST_COMPARED)


def _copies(rows: np.ndarray) -> np.ndarray:
    """For each row, 1 for itself plus its likenesses to the rows that it is compared with."""
    has_letter, copies = rows < DELETED, np.ones(len(rows))
    spans = has_letter.argmax(axis=1), rows.shape[1] - has_letter[:, ::-1].argmax(axis=1), has_letter.sum(axis=1)
    step = CELLS_AT_ONCE // rows[:MOST_COMPARED].size + 1
    for first in range(0, len(rows), step):
        cancellation_point()
        _add_likenesses(rows, *spans, first, min(first + step, len(rows)), copies)
    return copies


@kernel
def _add_counts(rows: np.ndarray, weights: np.ndarray, places: np.ndarray, counts: np.ndarray) -> None:
    for k in range(len(rows)):
        for i in range(rows.shape[1]):
            if places[rows[k, i]] >= 0:
                counts[i, places[rows[k, i]]] += weights[k]


@kernel
def _fill_scores(counts: np.ndarray, prior: Prior, expected: np.ndarray, scores: np.ndarray) -> None:
    size = len(prior.codes)
    for i in range(len(counts)):
        total = same = mass = 0.0
        for a in range(size):
            total, same = total + counts[i, a], same + counts[i, a] ** 2
        if not total:
            continue
        observed = max(total - 1, 0.0)
        pseudocounts = PSEUDOCOUNTS + (CONSERVED_PSEUDOCOUNTS - PSEUDOCOUNTS) * same / total**2
        for b in range(size):
            chance = log_odds = 0.0
            for a in range(size):
                chance += counts[i, a] * prior.substitutions[a, b]
                log_odds += counts[i, a] * prior.log_odds[a, b]
            expected[b] = chance * math.exp(AGREEMENT * observed / (observed + AGREEMENT_ROWS) * log_odds / total)
            mass += expected[b]
        for b in range(size):
            chance = (observed * counts[i, b] / total + pseudocounts * expected[b] / mass) / (observed + pseudocounts)
            points = math.floor(math.log(chance / prior.background[b]) / prior.nats + 0.5)
            scores[i, prior.codes[b]] = min(max(points, prior.lowest), prior.highest)


def profile_of(
    rows: np.ndarray, prior: Prior, earlier_counts: np.ndarray | None = None, counts_query: bool = True
) -> Profile:
    """The first row is the query's. Earlier counts hold the query already, and the other rows are added to them."""
    weights = _weights(rows) if counts_query else np.append(0.0, _weights(rows[1:]) if len(rows) > 1 else [])
    weights[0] *= QUERY_WEIGHT if earlier_counts is None else 0
    counts = np.zeros((rows.shape[1], len(prior.codes))) if earlier_counts is None else earlier_counts.copy()
    _add_counts(rows, weights, prior.places, counts)
    # Letters outside the system, such as X, keep their scores against the query's.
    scores = prior.table[rows[0]]
    _fill_scores(counts, prior, np.empty(len(prior.codes)), scores)
    return Profile(scores, counts)
