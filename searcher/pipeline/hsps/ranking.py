"""The order of a query's subjects, which is BLAST's: the best E-value, then the best score, then the later subject."""

import math

import numpy as np

from searcher.arrays import ranges, ranks, rows, runs, sort_order
from searcher.hits import HitTable


def _rank_keys(hits: HitTable, first_hits: np.ndarray) -> np.ndarray:
    """Gives each subject's best ln E, or without statistics its best score, negated."""
    log_evalues = np.minimum.reduceat(hits.log_evalue, first_hits)
    return np.where(np.isnan(log_evalues), -hits.adjusted_score[first_hits], log_evalues)


def best_subjects(hits: HitTable, max_subjects: int) -> HitTable:
    """Keeps each query's best subjects, and sorts them. Each subject's hits must stand together already, best first."""
    first_hits, n_hits = runs(hits.query, hits.subject_index)
    query, subject, score = hits.query[first_hits], hits.subject_index[first_hits], hits.adjusted_score[first_hits]
    order = sort_order(query, _rank_keys(hits, first_hits), -score, -subject)
    rank_in_query = ranks(runs(query[order]).sizes)
    kept = order[rank_in_query < max_subjects]
    best = rows(hits, ranges(first_hits[kept], n_hits[kept]))
    if len(kept) < len(order):
        best = best._replace(alignment=best.alignment.gathered())  # frees the text of those that are dropped
    return best


def keys_to_enter(ranked: HitTable, max_subjects: int, n_queries: int) -> np.ndarray:
    """Gives for each query the rank key that a subject must match to enter its list, or infinity if there is room."""
    first_hits = runs(ranked.query, ranked.subject_index).firsts
    query = ranked.query[first_hits]
    is_last_place = ranks(runs(query).sizes) == max_subjects - 1
    keys = np.full(n_queries, math.inf)
    keys[query[is_last_place]] = _rank_keys(ranked, first_hits)[is_last_place]
    return keys
