"""All that follows the first stage: from a batch's candidates to each query's ranked hits."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from searcher.align.scan import UNKNOWN
from searcher.arrays import distinct, ranks, rows, runs, stacked
from searcher.hits import HitTable
from searcher.pipeline.candidates import (
    Candidates,
    Cutoff,
    are_passing,
    best_log_evalues,
    in_place_order,
    joined_windows,
    with_exact_scores,
    with_ratios,
)
from searcher.pipeline.comparison import Comparison, comparisons
from searcher.pipeline.first_stage.exact import self_scores
from searcher.pipeline.hit_building import Omissions, hits_of
from searcher.pipeline.masking import ALL_MASKS
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.queries import MaskedQueries, Queries
from searcher.pipeline.ranking import best_subjects, last_places
from searcher.pipeline.targets import Job
from searcher.sequences.codes import LETTER_OF_CODE, letter_counts

CANDIDATES_PER_MASK = 16  # scored exactly in the time that masking a query takes
HIDDEN_TRIES = 4  # candidates of a short query that are checked for an exact match


class Finished(NamedTuple):
    hits: HitTable
    hidden_matches: dict[int, float]
    """By query, the E-value of an exact match that the cut-off hides."""
    omissions: list[Omissions]
    counts: Counts


class _Batch(NamedTuple):
    """What every stage is given beside the candidates."""

    job: Job
    queries: Queries
    letters: MaskedQueries
    counts: Counts


def finish(job: Job, queries: Queries, candidates: Candidates) -> Finished:
    plan, counts = job.plan, Counts()
    cutoff = Cutoff(queries.significance(plan), plan.limits.evalue)

    scored, letters = _score_exactly(job, queries, candidates, cutoff, counts)
    batch = _Batch(job, queries, letters, counts)
    passing = _drop_below_cutoff(batch, scored, cutoff)
    passing, best = _bound_scores(batch, passing, cutoff)
    hits, omissions = _align_best_subjects(batch, passing, best, cutoff)
    hidden = _hidden_matches(batch, scored, hits, cutoff)
    titles = job.targets.subjects.read_titles(hits.subject_index).gathered()
    return Finished(hits._replace(subject_title=titles), hidden, omissions, counts)


def _score_exactly(
    job: Job, queries: Queries, candidates: Candidates, cutoff: Cutoff, counts: Counts
) -> tuple[Candidates, MaskedQueries]:
    """With ratios, and with exact plain scores where those are cheap or needed. Some that cannot pass are dropped."""
    plan = job.plan

    def thinned(candidates: Candidates) -> Candidates:
        return rows(candidates, are_passing(job, candidates, cutoff) | _may_be_whole_query(job, queries, candidates))

    def scored(candidates: Candidates) -> Candidates:
        # Bounds depend on how the work was cut. They must not pick the pairs to adjust, or the windows to join.
        is_window = candidates.cells < queries.frames.lengths[candidates.frame] * job.targets.lengths(candidates.target)
        is_needed = is_window | queries.is_short[candidates.frame]
        is_needed |= plan.is_adjusted or (plan.seeds is not None) & (candidates.score < UNKNOWN)
        candidates, n_cells = with_exact_scores(job, queries, candidates, is_needed)
        tally.cells += n_cells
        return candidates

    # A ratio costs less than a score, unless a sequence must be masked for it alone. A seed's score is no bound.
    ratios_first = job.targets.has_counts(plan.masking.ratio_filter, plan.masking.subject_codes[ALL_MASKS])
    ratios_first &= len(candidates.frame) > CANDIDATES_PER_MASK * len(queries.owners) and plan.seeds is None
    with counts.stage("exact scores", len(candidates.frame)) as tally:
        if not ratios_first:
            candidates = thinned(scored(candidates))
        letters = MaskedQueries(queries, np.unique(candidates.frame), plan.masking)
        candidates = with_ratios(job, letters, candidates)
        if ratios_first:
            candidates = scored(thinned(candidates))
        tally.pairs_out = len(candidates.frame)
    return candidates, letters


def _drop_below_cutoff(batch: _Batch, candidates: Candidates, cutoff: Cutoff) -> Candidates:
    """What is left has its windows joined, and is in order of query and subject."""
    with batch.counts.stage("cut-off", len(candidates.frame)) as tally:
        passing = rows(candidates, are_passing(batch.job, candidates, cutoff))
        passing = in_place_order(passing) if batch.job.plan.extension else joined_windows(passing)
        tally.pairs_out += len(passing.frame)
        return rows(passing, np.lexsort(_subject_keys(batch, passing)[::-1]))


def _bound_scores(batch: _Batch, candidates: Candidates, cutoff: Cutoff) -> tuple[Candidates, np.ndarray]:
    """The candidates, and the best first key of the ranking that each could have."""
    job = batch.job
    if not job.plan.is_adjusted:
        return candidates, best_log_evalues(job, candidates, cutoff)
    # An adjusted score has no bound, so where not all subjects can be listed it is worked out, without a path.
    owners, best = batch.queries.owners[candidates.frame], np.full(len(candidates.frame), -math.inf)
    (crowded,) = (np.bincount(owners)[owners] > job.plan.limits.max_subjects).nonzero()
    if not len(crowded) or job.plan.extension:
        return candidates, best
    with batch.counts.stage("adjusted scores", len(crowded)) as tally:
        for part, comparison in _comparisons(batch, rows(candidates, crowded)):
            scoring = comparison.scoring()
            grid = comparison.grid(scoring, is_traced=False)
            scores = grid.best_scores() * scoring.point * (1 + 1e-9)
            best[crowded[part]] = -scores
            if cutoff.significance:
                best[crowded[part]] = cutoff.significance.log_evalues(
                    comparison.candidates.frame, scores, comparison.lengths
                )
            tally.cells += comparison.n_cells + grid.n_cells
        is_kept = best <= math.log(cutoff.evalue) if cutoff.significance else best < 0
        tally.pairs_out = int(is_kept[crowded].sum())
    # All the windows of a pair stay together, since one may tell that the pair is near-identical.
    places = distinct(candidates.frame, candidates.target)[1]
    is_kept = np.bincount(places, is_kept)[places] > 0
    return rows(candidates, is_kept), best[is_kept]


def _align_best_subjects(
    batch: _Batch, candidates: Candidates, best: np.ndarray, cutoff: Cutoff
) -> tuple[HitTable, list[Omissions]]:
    """Aligns subjects in waves from the most promising down, until none can enter its query's list."""
    limits, hits = batch.job.plan.limits, HitTable.none()
    omissions: list[Omissions] = []
    if not len(best):
        return hits, omissions
    owners, subjects = _subject_keys(batch, candidates)
    firsts, sizes = runs(owners, subjects)
    owners, best = owners[firsts], np.minimum.reduceat(best, firsts)
    places = np.empty(len(firsts), np.int64)
    places[np.lexsort((best, owners))] = ranks(runs(owners)[1])
    is_waiting, reach = np.ones(len(firsts), bool), min(limits.max_subjects, len(firsts))
    while is_waiting.any():
        is_due, tables = is_waiting & (places < reach), [hits]
        wave = rows(candidates, is_due.repeat(sizes))
        with batch.counts.stage("align", len(wave.frame)) as tally:
            for _, comparison in _comparisons(batch, wave):
                table, omitted = hits_of(batch.job, batch.queries, comparison, cutoff, limits)
                tables.append(table)
                omissions.append(omitted)
                tally.pairs_out += len(table.query)
                tally.cells += comparison.n_cells
        with batch.counts.stage("rank", sum(len(table.query) for table in tables[1:])) as tally:
            hits = best_subjects(stacked(tables), limits.max_subjects)
            is_waiting &= ~is_due & (best <= last_places(hits, limits.max_subjects, owners[-1] + 1)[owners])
            tally.pairs_out, reach = len(hits.query), 2 * reach + 16
    return hits, omissions


def _hidden_matches(batch: _Batch, candidates: Candidates, hits: HitTable, cutoff: Cutoff) -> dict[int, float]:
    """For short queries with room in their lists, the E-value of an exact match that is not listed."""
    job, limits = batch.job, batch.job.plan.limits
    whole = rows(candidates, _may_be_whole_query(job, batch.queries, candidates))
    if not len(whole.frame) or not cutoff.significance:
        return {}
    whole = rows(whole, np.lexsort((whole.target_start, whole.frame, whole.target, batch.queries.owners[whole.frame])))
    owners, subjects = _subject_keys(batch, whole)
    is_listed = np.isin(owners << 40 | subjects, hits.query << 40 | hits.subject_index)
    has_room = np.isinf(last_places(hits, limits.max_subjects, batch.queries.owners[-1] + 1))[owners]
    whole, owners = rows(whole, has_room & ~is_listed), owners[has_room & ~is_listed]
    hidden: dict[int, float] = {}
    anything = limits._replace(max_hsps=1, min_identity=0, min_query_coverage=0, notes_other_sites=False)
    for _, comparison in _comparisons(batch, rows(whole, ranks(runs(owners)[1]) < HIDDEN_TRIES)):
        found = hits_of(job, batch.queries, comparison, cutoff._replace(evalue=1e300), anything)[0]
        is_whole = (found.identities == found.length) & (
            found.length + 2 > found.query_length / job.plan.query.letter_size
        )
        found = rows(found, is_whole & (found.log_evalue > math.log(cutoff.evalue)))
        hidden.update(zip(found.query.tolist(), np.exp(found.log_evalue).tolist(), strict=True))
    return hidden


def _may_be_whole_query(job: Job, queries: Queries, candidates: Candidates) -> np.ndarray:
    own_scores, is_short = np.full(len(queries.owners), math.inf), queries.is_short
    own_scores[is_short] = self_scores(job.plan, letter_counts(queries.frames.take(is_short), LETTER_OF_CODE))
    return candidates.score >= own_scores[candidates.frame]


def _subject_keys(batch: _Batch, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
    return batch.queries.owners[candidates.frame], batch.job.targets.subjects_of(candidates.target)


def _comparisons(batch: _Batch, candidates: Candidates) -> Iterator[tuple[slice, Comparison]]:
    """The candidates are in order of query and subject. A subject's stay together."""
    return comparisons(batch.job, batch.letters, candidates, *_subject_keys(batch, candidates))
