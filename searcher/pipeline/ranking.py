"""The order of a query's subjects, which is BLAST's: the best E-value, then the best score, then the later subject."""

import math

import numpy as np

from searcher.arrays import ranks, rows, runs
from searcher.hits import HitTable


def _first_keys(hits: HitTable, firsts: np.ndarray) -> np.ndarray:
    """Each subject's best ln E, or without statistics minus its best score."""
    log_evalues = np.minimum.reduceat(hits.log_evalue, firsts)
    return np.where(np.isnan(log_evalues), -hits.adjusted_score[firsts], log_evalues)


def best_subjects(hits: HitTable, max_subjects: int) -> HitTable:
    """By query and rank. Each subject's hits must be together already, best first."""
    firsts, sizes = runs(hits.query, hits.subject_index)
    owners = hits.query[firsts]
    order = np.lexsort((-hits.subject_index[firsts], -hits.adjusted_score[firsts], _first_keys(hits, firsts), owners))
    order = order[ranks(runs(owners[order])[1]) < max_subjects]
    best = rows(hits, firsts[order].repeat(sizes[order]) + ranks(sizes[order]))
    return best._replace(alignment=best.alignment.gathered()) if len(order) < len(firsts) else best


def last_places(ranked: HitTable, max_subjects: int, n_queries: int) -> np.ndarray:
    """For each query, the first key that a subject must match to enter the list. Infinite while there is room."""
    firsts = runs(ranked.query, ranked.subject_index)[0]
    owners, keys = ranked.query[firsts], np.full(n_queries, math.inf)
    is_last = ranks(runs(owners)[1]) == max_subjects - 1
    keys[owners[is_last]] = _first_keys(ranked, firsts)[is_last]
    return keys
