"""The exact match of a peptide or a primer is often too short to be significant. Its user is told that it is there."""

import math

import numpy as np

from searcher.arrays import ranks, rows, runs, sort_order
from searcher.batches.candidates import Candidates
from searcher.batches.queries import Queries
from searcher.hits import HitTable
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.hits import hit_table
from searcher.pipeline.hsps.listing import listed_hsps
from searcher.pipeline.hsps.ranking import keys_to_enter
from searcher.pipeline.plan import Plan
from searcher.sequences.codes import LETTER_OF_CODE, letter_counts

MOST_TRIED = 4  # of a query's candidates
_SUBJECT_BITS = 40  # a query and a subject make one number, with the subject in the low bits


def may_be_exact_match(plan: Plan, queries: Queries, candidates: Candidates) -> np.ndarray:
    """Marks the candidates of short queries that reach the query's score against itself."""
    self_points = np.full(queries.n_rows, math.inf)
    short_counts = letter_counts(queries.letters.take(queries.is_short), LETTER_OF_CODE)
    self_points[queries.is_short] = plan.scores.self_points(short_counts)
    return candidates.points >= self_points[candidates.query_row]


def hidden_matches(group: Group, candidates: Candidates, hits: HitTable) -> dict[int, float]:
    """Gives the E-value of an exact match that misses the cut-off, for each short query that has one."""
    plan, significance = group.job.plan, group.cutoff.significance
    candidates = rows(candidates, may_be_exact_match(plan, group.queries.batch, candidates))
    if not candidates.n_rows or not significance:
        return {}
    no_cutoff = group.cutoff._replace(evalue=1e300)
    no_filters = plan.limits._replace(
        max_hsps=1, min_identity=0, min_query_coverage=0, min_subject_coverage=0, notes_other_sites=False
    )
    evalues: dict[int, float] = {}
    unlisted = _first_unlisted(group, candidates, hits)
    for _, letters in group.chunks(plan.hsp_finder.pairs_to_align(group._replace(cutoff=no_cutoff), unlisted)):
        found = hit_table(plan, letters, listed_hsps(plan, letters, no_cutoff, no_filters).hsps, significance)
        # A translation may be over one codon shorter than a third of its query.
        is_whole = found.length + 2 > found.query_length / plan.query.letter_size
        is_exact = found.identities == found.length
        hidden = rows(found, is_whole & is_exact & ~group.cutoff.passes(found.log_evalue))
        evalues.update(zip(hidden.query.tolist(), hidden.evalue.tolist(), strict=True))
    return evalues


def _first_unlisted(group: Group, candidates: Candidates, hits: HitTable) -> Candidates:
    """Keeps the first few candidates of each query whose subjects are not listed, though the list has room."""
    order = sort_order(group.query_of(candidates), candidates.target, candidates.query_row, candidates.target_start)
    candidates = rows(candidates, order)
    query, subject = group.query_of(candidates), group.subject_of(candidates)
    is_listed = np.isin(query << _SUBJECT_BITS | subject, hits.query << _SUBJECT_BITS | hits.subject_index)
    has_room = np.isinf(keys_to_enter(hits, group.job.plan.limits.max_subjects, group.query_end))[query]
    unlisted = rows(candidates, has_room & ~is_listed)
    rank_in_query = ranks(runs(group.query_of(unlisted)).sizes)
    return rows(unlisted, rank_in_query < MOST_TRIED)
