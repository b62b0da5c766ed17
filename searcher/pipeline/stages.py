"""All that follows the first stage: from the candidates of a group of queries to each query's ranked hits."""

import math
from typing import NamedTuple

import numpy as np

from searcher.arrays import ranks, rows, runs, sort_order, stacked
from searcher.batches.candidates import ESTIMATE, Candidates
from searcher.batches.masking import ALL_MASKS
from searcher.batches.queries import MaskedQueries, Queries
from searcher.hits import HitTable
from searcher.pipeline.first_stage.rescoring import with_exact_scores
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.hits import hit_table
from searcher.pipeline.hsps.listing import Omissions, listed_hsps
from searcher.pipeline.hsps.ranking import best_subjects, keys_to_enter
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.messages.hidden_matches import hidden_matches, may_be_exact_match
from searcher.pipeline.plan import Job
from searcher.significance.cutoff import Cutoff

CANDIDATES_PER_MASK = 16  # masking one query takes about as long as scoring so many candidates exactly
WAVE_EXTRA_SUBJECTS = 16  # each wave reaches twice as far down a query's list as the last, and so many subjects more


class Finished(NamedTuple):
    hits: HitTable
    hidden_matches: dict[int, float]
    """For each short query whose exact match the cut-off hides, that match's E-value."""
    omissions: list[Omissions]
    counts: Counts


class _Prospects(NamedTuple):
    candidates: Candidates
    best_keys: np.ndarray
    """The best rank key that an alignment of each candidate could have."""


def finish(job: Job, queries: Queries, candidates: Candidates, chunk_letters: int) -> Finished:
    counts, cutoff = Counts(), job.plan.cutoff(queries.letters.lengths, queries.fits)

    scored, masked_queries = _score_exactly(job, queries, candidates, cutoff, counts)
    group = Group(job, masked_queries, cutoff, chunk_letters, counts)
    regions = _drop_below_cutoff(group, scored)
    prospects = _find_prospects(group, regions)
    hits, omissions = _align_best_subjects(group, prospects)

    hidden = hidden_matches(group, scored, hits)
    titles = job.targets.subjects.read_titles(hits.subject_index).gathered()
    return Finished(hits._replace(subject_title=titles), hidden, omissions, counts)


def _ceiling_keys(job: Job, candidates: Candidates, cutoff: Cutoff) -> np.ndarray:
    ceilings = job.plan.model.ceilings(candidates)
    return cutoff.rank_keys(candidates.query_row, ceilings, job.targets.lengths(candidates.target))


def _may_pass(job: Job, candidates: Candidates, cutoff: Cutoff) -> np.ndarray:
    return job.plan.candidate_cutoff(cutoff).passes(_ceiling_keys(job, candidates, cutoff))


def _score_exactly(
    job: Job, queries: Queries, candidates: Candidates, cutoff: Cutoff, counts: Counts
) -> tuple[Candidates, MaskedQueries]:
    """Gives the candidates their ratios, and their exact plain scores where those are needed or cheap.

    Each of the two lowers the ceilings. So the cheaper comes first, and spares the other the pairs that it rules out.
    """
    plan = job.plan

    def thinned(candidates: Candidates) -> Candidates:
        return rows(candidates, _may_pass(job, candidates, cutoff) | may_be_exact_match(plan, queries, candidates))

    def scored(candidates: Candidates) -> Candidates:
        rescored = with_exact_scores(job, queries, candidates)
        tally.cells += rescored.n_cells
        return rescored.candidates

    with counts.stage("exact scores", candidates.n_rows) as tally:
        ratios_first = _are_ratios_cheaper(job, queries, candidates)
        if not ratios_first:
            candidates = thinned(scored(candidates))
        wanted_rows = plan.linking.rows_to_align(queries, candidates)
        masked_queries = MaskedQueries.of(queries, wanted_rows, plan.masking, plan.scores)
        candidates = candidates._replace(ratio=plan.model.ratios(masked_queries, job.targets, candidates))
        if ratios_first:
            candidates = scored(thinned(candidates))
        tally.pairs_out = candidates.n_rows
    return candidates, masked_queries


def _are_ratios_cheaper(job: Job, queries: Queries, candidates: Candidates) -> bool:
    """A ratio costs less than an exact score, unless a sequence must be masked for it alone."""
    masking = job.plan.masking
    has_target_counts = job.targets.has_counts(masking.ratio_filter, masking.subject_codes[ALL_MASKS])
    repays_query_masks = candidates.n_rows > CANDIDATES_PER_MASK * queries.n_rows
    has_ceilings = not (candidates.certainty == ESTIMATE).any()
    return has_target_counts and repays_query_masks and has_ceilings


def _drop_below_cutoff(group: Group, candidates: Candidates) -> Candidates:
    """Gives the regions that are left to align, in order of query and subject."""
    with group.counts.stage("cut-off", candidates.n_rows) as tally:
        passing = rows(candidates, _may_pass(group.job, candidates, group.cutoff))
        regions = group.job.plan.hsp_finder.regions(passing)
        regions = group.job.plan.linking.widened(group.queries.batch, group.job.targets, regions)
        tally.pairs_out += regions.n_rows
        return rows(regions, sort_order(group.query_of(regions), group.subject_of(regions)))


def _find_prospects(group: Group, candidates: Candidates) -> _Prospects:
    """Takes each candidate's best rank key from its ceiling.

    Ceilings that the model cannot prove must not keep a candidate from being aligned, so each then gets a key of minus
    infinity. Only for a query with more candidates than can be listed does a true bound pay: the best score under the
    pair's own table, which is quicker to find than its path.
    """
    plan, cutoff = group.job.plan, group.cutoff
    if plan.linking.has_chains:  # a chain may be far more significant than any of its alignments
        return _Prospects(candidates, np.full(candidates.n_rows, -math.inf))
    if plan.model.has_proof:
        return _Prospects(candidates, _ceiling_keys(group.job, candidates, cutoff))

    best_keys, query = np.full(candidates.n_rows, -math.inf), group.query_of(candidates)
    crowded = np.flatnonzero(np.bincount(query)[query] > plan.limits.max_subjects)
    if not len(crowded):
        return _Prospects(candidates, best_keys)
    with group.counts.stage("adjusted scores", len(crowded)) as tally:
        for part, letters in group.chunks(rows(candidates, crowded)):
            scoring = plan.model.pair_scoring(letters)
            ceilings = scoring.ceilings(plan.hsp_finder.highest_points(scoring))
            best_keys[crowded[part]] = cutoff.rank_keys(letters.candidates.query_row, ceilings, letters.target_lengths)
            tally.cells += letters.n_cells
        may_pass = cutoff.passes(best_keys)
        tally.pairs_out = int(may_pass[crowded].sum())
    # All the windows of a query row and a target stay together, since one may tell that the two are near-identical.
    is_kept = candidates.by_pair().any(may_pass)
    return _Prospects(rows(candidates, is_kept), best_keys[is_kept])


def _align_best_subjects(group: Group, prospects: _Prospects) -> tuple[HitTable, list[Omissions]]:
    """Aligns subjects in waves from the most promising down, until none that is left can enter its query's list."""
    candidates, max_subjects = prospects.candidates, group.job.plan.limits.max_subjects
    hits = HitTable.none()
    omissions: list[Omissions] = []
    if not candidates.n_rows:
        return hits, omissions

    # From here on, the arrays have a row for each subject of each query.
    subjects = group.by_subject(candidates)
    query = group.query_of(candidates)[subjects.firsts]
    best_key = np.minimum.reduceat(prospects.best_keys, subjects.firsts)
    rank_in_query = np.empty(len(query), np.int64)
    rank_in_query[sort_order(query, best_key)] = ranks(runs(query).sizes)

    is_waiting, reach = np.ones(len(query), bool), min(max_subjects, len(query))
    while is_waiting.any():
        is_in_wave = is_waiting & (rank_in_query < reach)
        new_hits = _align(group, rows(candidates, is_in_wave.repeat(subjects.sizes)), omissions)
        with group.counts.stage("rank", sum(len(table.query) for table in new_hits)) as tally:
            hits = best_subjects(stacked([hits, *new_hits]), max_subjects)
            can_enter = best_key <= keys_to_enter(hits, max_subjects, group.query_end)[query]
            tally.pairs_out = len(hits.query)
        is_waiting &= ~is_in_wave & can_enter
        reach = 2 * reach + WAVE_EXTRA_SUBJECTS
    return hits, omissions


def _align(group: Group, candidates: Candidates, omissions: list[Omissions]) -> list[HitTable]:
    """Gives the hits of each chunk, and adds to the omissions."""
    plan, tables = group.job.plan, []
    with group.counts.stage("align", candidates.n_rows) as tally:
        for _, letters in group.chunks(plan.hsp_finder.pairs_to_align(group, candidates)):
            listed = listed_hsps(plan, letters, group.cutoff, plan.limits)
            tables.append(hit_table(plan, letters, listed.hsps, group.cutoff.significance))
            omissions.append(listed.omissions)
            tally.pairs_out += len(listed.hsps.scores)
            tally.cells += letters.n_cells
    return tables
