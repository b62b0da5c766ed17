"""BLAST's three ways of dropping a hit because a better one covers the same part of the query.

The tests for "better" are those of NCBI's BLAST+ 2.12.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel
from searcher.arrays import distinct, ranks, rows, runs
from searcher.hits import HitTable
from searcher.pipeline.hsps.ranking import best_subjects
from searcher.report.context import Context
from searcher.settings import PROGRAMS

_CULLING, _BEST_HIT, _SUBJECT_BEST_HIT = range(3)
_START, _END, _REACH, _SCORE, _EVALUE, _SUBJECT, _SUBJECT_START = range(7)
_SPARE_LIVES = 3
_SUBJECT_REACH = 3  # letters, by which a hit may stick out of a better one of its subject


class Culling(NamedTuple):
    limit: int = 0
    """-culling_limit: a hit goes when so many others dominate it. 0 for never."""
    best_hit: tuple[float, float] | None = None
    """-best_hit_overhang and -best_hit_score_edge."""
    subject_best_hit: bool = False

    @property
    def compares_subjects(self) -> bool:
        return bool(self.limit or self.best_hit)


class _Contest(NamedTuple):
    rule: int
    lives: int = 1
    overhang: float = 0.0
    edge: float = 0.0
    in_database_order: bool = False
    """Otherwise from the best subject down."""


def _contests(culling: Culling) -> Iterator[_Contest]:
    """A hit that is dropped beats no later one, so order matters. BLAST culls as it scans, and again as it ranks."""
    if culling.limit:
        yield _Contest(_CULLING, culling.limit + _SPARE_LIVES * (culling.limit > 1), in_database_order=True)
        yield _Contest(_CULLING, culling.limit)
    if culling.best_hit:
        yield _Contest(_BEST_HIT, 1, *culling.best_hit, in_database_order=True)
        yield _Contest(_BEST_HIT, 1, *culling.best_hit)
    if culling.subject_best_hit:
        yield _Contest(_SUBJECT_BEST_HIT)


def culled(run: Context, hits: HitTable, culling: Culling, max_target_seqs: int, max_hsps: int) -> HitTable:
    """The hits that stay, ranked again and cut to the limits. `max_hsps` may be 0 for all."""
    if not len(hits.query):
        return hits
    for contest in _contests(culling):
        hits = best_subjects(rows(hits, _survivors(run, hits, contest)), len(hits.query))
    if max_hsps:
        hits = rows(hits, ranks(runs(hits.query, hits.subject_index)[1]) < max_hsps)
    return best_subjects(hits, max_target_seqs)


def _survivors(run: Context, hits: HitTable, contest: _Contest) -> np.ndarray:
    # In the letters that are aligned. Each frame of a translated query is a sequence of its own.
    letter_size = PROGRAMS[run.program][0].letter_size
    starts = (np.minimum(hits.query_start, hits.query_end) - 1) // letter_size
    ends = starts + (abs(hits.query_end - hits.query_start) + 1) // letter_size
    reaches = (contest.overhang * (ends - starts)).astype(int) + _SUBJECT_REACH * (contest.rule == _SUBJECT_BEST_HIT)
    rivals = {
        _CULLING: (hits.query, hits.query_frame),
        _BEST_HIT: (hits.query, hits.query_frame < 0),
        _SUBJECT_BEST_HIT: (hits.query, hits.query_frame, hits.subject_index),
    }
    piles = _piles(starts - reaches, ends + reaches, rivals[contest.rule])
    order = np.lexsort((hits.subject_index * contest.in_database_order, piles))
    subject_starts = np.minimum(hits.subject_start, hits.subject_end)
    table = np.column_stack([starts, ends, reaches, run.score(hits), hits.evalue, hits.subject_index, subject_starts])
    lives = np.full(len(order), min(contest.lives, len(order)))
    _compete(table[order], piles[order], contest.rule, contest.edge, lives, np.empty_like(order))
    return np.sort(order[lives > 0])


def _piles(starts: np.ndarray, ends: np.ndarray, keys: tuple[np.ndarray, ...]) -> np.ndarray:
    """Numbers the groups of spans that agree in the keys and touch. A genome has too many hits to compare them all."""
    shifts = distinct(*keys)[1] << 33
    order = np.argsort(starts + shifts)
    reached = np.maximum.accumulate((ends + shifts)[order])
    piles = np.zeros(len(order), np.int64)
    piles[order[1:]] = np.cumsum((starts + shifts)[order[1:]] > reached[:-1])
    return piles


@inlined
def _beats(table: np.ndarray, one: int, other: int, rule: int, edge: float) -> bool:
    start, end, score = table[one, _START], table[one, _END], table[one, _SCORE]
    other_start, other_end, other_score = table[other, _START], table[other, _END], table[other, _SCORE]
    length, other_length = end - start, other_end - other_start
    if rule == _CULLING:
        if 2 * (min(end, other_end) - max(start, other_start)) < other_length:
            return False
        # A lead in score counts three times as much as the same share in length.
        lead = score * (2 * length + other_length) - other_score * (length + 2 * other_length)
        if lead != 0 or score != other_score:
            return lead > 0 or (lead == 0 and score > other_score)
        if table[one, _SUBJECT] != table[other, _SUBJECT]:
            return table[one, _SUBJECT] < table[other, _SUBJECT]
        return table[one, _SUBJECT_START] <= table[other, _SUBJECT_START]
    if other_start < start - table[one, _REACH] or other_end > end + table[one, _REACH]:
        return False
    if rule == _SUBJECT_BEST_HIT:
        return one < other
    is_denser = score / length * (1 - edge) > other_score / other_length
    return is_denser and table[one, _EVALUE] <= table[other, _EVALUE] * (1 + 1e-9)  # equal but for rounding


@kernel
def _compete(table: np.ndarray, piles: np.ndarray, rule: int, edge: float, lives: np.ndarray, live: np.ndarray) -> None:
    """A hit loses a life to each that beats it, and one with none left beats no more. `live` is scratch."""
    n_live = 0
    for new in range(len(piles)):
        if new and piles[new] != piles[new - 1]:
            n_live = 0
        for k in range(n_live):
            lives[new] -= _beats(table, live[k], new, rule, edge)
        if lives[new] <= 0:
            continue
        n_left = 0
        for k in range(n_live):
            old = live[k]
            lives[old] -= _beats(table, new, old, rule, edge)
            if lives[old] > 0:
                live[n_left] = old
                n_left += 1
        live[n_left] = new
        n_live = n_left + 1
