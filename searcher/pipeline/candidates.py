"""Pairs that may hold a hit, and the steps that thin them out before any is aligned."""

import math
from typing import NamedTuple

import numpy as np

from searcher.align.grid import Grid
from searcher.align.pairs import Pairs
from searcher.align.scan import UNKNOWN
from searcher.align.windows import Windows
from searcher.arrays import distinct, rows, runs, slices
from searcher.pipeline.masking import ALL_MASKS, NO_MASKS
from searcher.pipeline.plan import Plan
from searcher.pipeline.queries import MaskedQueries, Queries
from searcher.pipeline.targets import Job
from searcher.sequences.codes import LETTER
from searcher.significance.evalues import Significance

CHUNK_LETTERS = 1 << 24  # of subjects that are held at a time


class Candidates(NamedTuple):
    """A row for each window of a query frame and a target. Spans are half-open."""

    frame: np.ndarray
    """A row of the Queries."""
    target: np.ndarray
    query_start: np.ndarray
    query_end: np.ndarray
    target_start: np.ndarray
    target_end: np.ndarray
    score: np.ndarray
    """The plain score in points, or an upper bound on it, or after seeds of residues an estimate."""
    is_exact: np.ndarray
    ratio: np.ndarray
    """The factor that composition puts on the scores, or the highest that it can."""

    @classmethod
    def none(cls) -> "Candidates":
        return cls._make([*np.empty((7, 0), np.int64), np.empty(0, bool), np.empty(0)])

    @property
    def cells(self) -> np.ndarray:
        return (self.query_end - self.query_start) * (self.target_end - self.target_start)

    @property
    def target_windows(self) -> Windows:
        return Windows(self.target, self.target_start, self.target_end)


class Cutoff(NamedTuple):
    significance: Significance | None
    """None without statistics, when every positive score passes."""
    evalue: float


def listed_candidates(job: Job, queries: Queries, targets: list[np.ndarray]) -> Candidates:
    """Each query frame with all of its own targets, whole and unscored."""
    frames, own = np.arange(len(targets)).repeat([len(each) for each in targets]), np.concatenate(targets)
    spans = 0 * own, queries.frames.lengths[frames], 0 * own, job.targets.lengths(own)
    scores, ratios = np.full(len(own), UNKNOWN), np.full(len(own), job.plan.highest_ratio)
    return Candidates(frames, own, *spans, scores, np.zeros(len(own), bool), ratios)


def best_log_evalues(job: Job, candidates: Candidates, cutoff: Cutoff) -> np.ndarray:
    """The best ln E that each could get, unless its matrix is adjusted. Without statistics, minus the best score."""
    ceilings = job.plan.highest_scores(candidates.score, candidates.ratio)
    if cutoff.significance is None:
        return -ceilings
    return cutoff.significance.log_evalues(candidates.frame, ceilings, job.targets.lengths(candidates.target))


def are_passing(job: Job, candidates: Candidates, cutoff: Cutoff) -> np.ndarray:
    if cutoff.significance is None:
        return candidates.score > 0
    return best_log_evalues(job, candidates, cutoff) <= math.log(job.plan.candidate_evalue(cutoff.evalue))


def with_ratios(job: Job, queries: MaskedQueries, candidates: Candidates) -> Candidates:
    plan = job.plan
    if plan.composition is None:
        return candidates
    subjects = job.targets.counts(candidates.target, plan.masking.ratio_filter, plan.masking.subject_codes[ALL_MASKS])
    if queries.profiles is None:
        return candidates._replace(ratio=plan.composition.ratios(queries.counts[ALL_MASKS, candidates.frame], subjects))
    whole = queries.spans(ALL_MASKS, candidates.frame)
    profiles = queries.pairs(plan, candidates.frame, 0, (whole, whole))
    return candidates._replace(ratio=plan.composition.ratios(profiles, subjects))


def scanned_codes(plan: Plan) -> np.ndarray:
    """The table for the query's codes in the scan. Only an X in place of a letter could raise a score, so it stays."""
    return plan.masking.query_codes[ALL_MASKS] & LETTER


def with_exact_scores(
    job: Job, batch: Queries, candidates: Candidates, is_needed: np.ndarray
) -> tuple[Candidates, int]:
    """Scores exactly all that fill the lanes together, and of the rest those that need it. Also gives the cells."""
    plan, score, is_exact = job.plan, candidates.score.copy(), candidates.is_exact.copy()
    # A pair that has overflowed the scan's lanes will be aligned anyway, unless its query's list may fill up.
    is_crowded = np.bincount(candidates.frame, score == UNKNOWN)[candidates.frame] > plan.limits.max_subjects
    is_worth = ((score < UNKNOWN) | is_crowded) & (batch.profiles is None)
    (loose,), n_cells = (~is_exact & (is_needed | is_worth)).nonzero(), 0
    scanned = batch.frames.gathered(scanned_codes(plan))
    for part in slices((candidates.target_end - candidates.target_start)[loose], CHUNK_LETTERS):
        chunk, own = rows(candidates, loose[part]), loose[part]
        each, places = distinct(*chunk.target_windows)
        queries = scanned.take(chunk.frame).parts(chunk.query_start, chunk.query_end)
        subjects = job.targets.read(chunk.target_windows.take(each)).take(places)
        if batch.profiles is None:
            score[own], is_exact[own] = job.scanner.listed_pairs(queries, subjects, chunk.score)
        (rest,) = (~is_exact[own] & is_needed[own]).nonzero()
        if len(rest):
            letters = subjects.take(rest).gathered(plan.masking.subject_codes[NO_MASKS])
            tables, first_rows = (
                (plan.table[None], None) if batch.profiles is None else (batch.profiles, queries.starts[rest])
            )
            pairs = Pairs.of(queries.take(rest), letters, tables, *plan.steps, 0, first_rows)
            score[own[rest]], is_exact[own[rest]] = Grid(pairs, 0 * rest, is_traced=False).best_scores(), True
        n_cells += int(chunk.cells @ is_exact[own])
    return candidates._replace(score=score, is_exact=is_exact), n_cells


def in_place_order(candidates: Candidates) -> Candidates:
    return rows(
        candidates, np.lexsort((candidates.target_start, candidates.query_start, candidates.target, candidates.frame))
    )


def joined_windows(candidates: Candidates) -> Candidates:
    """In order of frame and target, with the windows of a pair joined where they overlap, as only neighbours do."""
    ordered = in_place_order(candidates)
    goes_on = (ordered.query_start[1:] < ordered.query_end[:-1]) & (ordered.target_start[1:] < ordered.target_end[:-1])
    goes_on &= ordered.target_start[:-1] < ordered.target_end[1:]
    firsts, _ = runs(ordered.frame, ordered.target, np.append(0, ~goes_on).cumsum()[: len(ordered.frame)])
    if len(firsts) == len(ordered.frame):
        return ordered
    return rows(ordered, firsts)._replace(
        query_end=np.maximum.reduceat(ordered.query_end, firsts),
        target_end=np.maximum.reduceat(ordered.target_end, firsts),
        score=np.maximum.reduceat(ordered.score, firsts),
    )
