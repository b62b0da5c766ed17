"""Exact plain scores for candidates of which the first stage has given only a bound or an estimate."""

from typing import NamedTuple

import numpy as np

from searcher.align.pairs import Pairs
from searcher.align.scan import UNKNOWN, Bounds
from searcher.arrays import Spans, distinct, rows, slices
from searcher.batches.candidates import ESTIMATE, EXACT, Candidates
from searcher.batches.masking import NO_MASKS
from searcher.batches.queries import Queries
from searcher.pipeline.plan import Job

CHUNK_LETTERS = 1 << 24  # of targets that are held at a time


class Rescored(NamedTuple):
    candidates: Candidates
    n_cells: int


def with_exact_scores(job: Job, queries: Queries, candidates: Candidates) -> Rescored:
    """Scores the candidates that need an exact score, and any others that are cheap because they fill SIMD lanes."""
    is_needed = _need_exact_scores(job, queries, candidates)
    # UNKNOWN is above every score. Such a pair will be aligned anyway, unless its query has more than can be listed.
    has_no_bound = candidates.points == UNKNOWN
    n_without_bound = np.bincount(candidates.query_row, has_no_bound)[candidates.query_row]
    is_worth_trying = ~has_no_bound | (n_without_bound > job.plan.limits.max_subjects)
    tried = np.flatnonzero(~candidates.is_exact & (is_needed | is_worth_trying))

    points, certainty, n_cells = candidates.points.copy(), candidates.certainty.copy(), 0
    query_letters = queries.letters.gathered(job.plan.masking.scanned_codes)
    for part in slices(candidates.target_windows.lengths[tried], CHUNK_LETTERS):
        chunk_rows = tried[part]
        chunk = rows(candidates, chunk_rows)
        bounds = _scores(job, queries, query_letters, chunk, is_needed[chunk_rows])
        points[chunk_rows] = bounds.scores
        certainty[chunk_rows[bounds.is_exact]] = EXACT
        n_cells += int(chunk.cells[bounds.is_exact].sum())
    return Rescored(candidates._replace(points=points, certainty=certainty), n_cells)


def _need_exact_scores(job: Job, queries: Queries, candidates: Candidates) -> np.ndarray:
    """How loose a bound is depends on how the work was cut, so a bound must decide nothing that users see."""
    if not job.plan.model.has_proof:  # then the score picks the pairs that are aligned
        return np.ones(candidates.n_rows, bool)
    whole_cells = queries.letters.lengths[candidates.query_row] * job.targets.lengths(candidates.target)
    may_be_joined = candidates.cells < whole_cells
    may_be_hidden_match = queries.is_short[candidates.query_row]
    return may_be_joined | may_be_hidden_match | (candidates.certainty == ESTIMATE)


def _scores(job: Job, queries: Queries, query_letters: Spans, chunk: Candidates, is_needed: np.ndarray) -> Bounds:
    """Scores the pairs that can share lanes, and then one by one the rest of those that are needed."""
    plan = job.plan
    query_windows = query_letters.take(chunk.query_row).parts(chunk.query_start, chunk.query_end)
    same_window = distinct(*chunk.target_windows)
    target_windows = job.targets.read(chunk.target_windows.take(same_window.first_rows)).take(same_window.group_of_row)
    bounds = job.scanner.listed_pairs(query_windows, target_windows, chunk.points)

    singles = np.flatnonzero(is_needed & ~bounds.is_exact)
    if len(singles):
        query_windows = query_windows.take(singles)
        target_windows = target_windows.take(singles).gathered(plan.masking.subject_codes[NO_MASKS])
        tables, first_rows = queries.score_rows(plan.scores, chunk.query_row[singles], chunk.query_start[singles])
        pairs = Pairs.of(
            query_windows, target_windows, tables, *plan.scores.steps, first_rows=first_rows, shifts=plan.scores.shifts
        )
        bounds.scores[singles] = plan.scores.grid_type(pairs, is_traced=False).best_scores()
        bounds.is_exact[singles] = True
    return bounds
