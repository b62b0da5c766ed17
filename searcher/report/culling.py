"""BLAST's three ways of dropping a hit because a better one covers the same part of the query.

The tests for "better" are those of NCBI's BLAST+ 2.12. As there, hits are taken from the best subject down.
"""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel
from searcher.arrays import rows, runs
from searcher.hits import HitTable
from searcher.pipeline.ranking import best_subjects
from searcher.settings import Side

_CULLING, _BEST_HIT, _SUBJECT_BEST_HIT = range(3)
_START, _END, _REACH, _SCORE, _EVALUE, _SUBJECT, _SUBJECT_START = range(7)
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


def culled(hits: HitTable, scores: np.ndarray, culling: Culling, query: Side, max_subjects: int) -> HitTable:
    """The hits that stay, ranked again. `scores` are BLAST's whole numbers."""
    if not len(scores):
        return hits
    # In the letters that are aligned. Each frame of a translated query is a sequence of its own.
    starts = (np.minimum(hits.query_start, hits.query_end) - 1) // query.letter_size
    lengths = (abs(hits.query_end - hits.query_start) + 1) // query.letter_size
    subject_starts = np.minimum(hits.subject_start, hits.subject_end)
    columns = starts, starts + lengths, 0 * starts, scores, hits.evalue, hits.subject_index, subject_starts
    table, kept = np.column_stack(columns).astype(float), np.arange(len(scores))
    if culling.limit:
        kept = _survivors(table, kept, (hits.query, hits.query_frame), _CULLING, culling.limit)
    if culling.best_hit:
        overhang, edge = culling.best_hit
        table[:, _REACH] = np.floor(overhang * lengths)
        kept = _survivors(table, kept, (hits.query, hits.query_frame < 0), _BEST_HIT, edge=edge)
    if culling.subject_best_hit:
        table[:, _REACH] = _SUBJECT_REACH
        kept = _survivors(table, kept, (hits.query, hits.query_frame, hits.subject_index), _SUBJECT_BEST_HIT)
    return best_subjects(rows(hits, kept), max_subjects)


def _survivors(
    table: np.ndarray, kept: np.ndarray, keys: tuple[np.ndarray, ...], rule: int, limit: int = 1, edge: float = 0.0
) -> np.ndarray:
    """Of the rows `kept`. Only hits that agree in the keys compete."""
    # A genome has thousands of hits. They are parted into piles that touch one another, and compared within those.
    lows, highs = table[kept, _START] - table[kept, _REACH], table[kept, _END] + table[kept, _REACH]
    order = np.lexsort((lows, *(key[kept] for key in keys)))
    sizes = runs(*(key[kept[order]] for key in keys))[1]
    shifts = np.arange(len(sizes)).repeat(sizes) << 33
    reached = np.maximum.accumulate(highs[order].astype(np.int64) + shifts)
    piles = np.append(0, np.cumsum(lows[order].astype(np.int64)[1:] + shifts[1:] > reached[:-1]))
    members = kept[order][np.lexsort((order, piles))]
    lives = np.full(len(members), min(limit, len(members)))
    _compete(table[members], piles, rule, edge, lives, np.empty(len(members), np.int64))
    return np.sort(members[lives > 0])


@inlined
def _beats(table: np.ndarray, one: int, other: int, rule: int, edge: float) -> bool:
    start, end, score = table[one, _START], table[one, _END], table[one, _SCORE]
    other_start, other_end, other_score = table[other, _START], table[other, _END], table[other, _SCORE]
    length, other_length = end - start, other_end - other_start
    if rule == _CULLING:
        if 2 * (min(end, other_end) - max(start, other_start)) < other_length:
            return False
        # A lead in score counts about three times as much as the same share in length.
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
    return is_denser and table[one, _EVALUE] <= table[other, _EVALUE]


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
