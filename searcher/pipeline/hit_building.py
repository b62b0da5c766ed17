"""From a chunk's alignments to each subject's hits, in the coordinates of the sequences as given."""

import math
from typing import NamedTuple

import numpy as np

from calib.sum_statistics import log_sum_tails
from searcher.align.paths import measure, spell
from searcher.arrays import Spans, distinct, ranks, rows, runs
from searcher.hits import HitTable
from searcher.pipeline.candidates import Cutoff
from searcher.pipeline.comparison import Comparison
from searcher.pipeline.hsps import Hsps, Wanted, find_hsps
from searcher.pipeline.masking import NO_MASKS
from searcher.pipeline.plan import Limits
from searcher.pipeline.queries import Queries
from searcher.pipeline.targets import Job
from searcher.sequences.translation import as_given

# A second site in a subject of so many bases, with such an E-value, is worth telling of.
LONG_SUBJECT, SITE_EVALUE = 2000, 1e-3


class Omissions(NamedTuple):
    """The queries for which alignments were left out, by cause."""

    at_floor: np.ndarray
    over_budget: np.ndarray
    other_sites: np.ndarray


def hits_of(
    job: Job, queries: Queries, comparison: Comparison, cutoff: Cutoff, limits: Limits
) -> tuple[HitTable, Omissions]:
    """Each subject's hits together, best first. The comparison has all of the subject's candidates."""
    candidates, significance = comparison.candidates, cutoff.significance
    owners, subjects = queries.owners[candidates.frame], job.targets.subjects_of(candidates.target)
    is_watched = limits.notes_other_sites & (job.targets.subjects.lengths(subjects) >= LONG_SUBJECT)
    min_letters = None
    if limits.min_query_coverage:
        min_letters = limits.min_query_coverage * queries.lengths[candidates.frame] / (100 * job.plan.query.letter_size)
    hsps = find_hsps(comparison, Wanted(cutoff, limits.max_hsps + is_watched, limits.min_identity, min_letters))

    records, scores, own = hsps.paths.records, hsps.scores, hsps.paths.records["pair"]
    log_evalues = np.full(len(own), math.nan)
    if significance:
        log_evalues = significance.log_evalues(candidates.frame[own], scores, comparison.lengths[own])
    starts = (
        candidates.query_start[own] + records["query_start"],
        candidates.target_start[own] + records["subject_start"],
    )
    keys = -queries.numbers[candidates.frame[own]], candidates.target[own], *starts, -scores, subjects[own], owners[own]
    order = np.lexsort(keys)
    order = order[~(log_evalues[order] > math.log(cutoff.evalue))]
    own, places = own[order], ranks(runs(owners[own[order]], subjects[own[order]])[1])

    is_chance = np.zeros(len(order), bool)
    if limits.max_hsps == 0 and hsps.floors is not None:
        is_chance = (places > 0) & (scores[order] <= hsps.floors[own])
    is_surplus = (places >= limits.max_hsps) & (limits.max_hsps > 0)
    omissions = Omissions(
        np.append(owners[hsps.is_at_floor], owners[own[is_chance]]),
        owners[hsps.is_over_budget & ~is_watched],
        owners[own[is_surplus & is_watched[own] & (log_evalues[order] <= math.log(SITE_EVALUE))]],
    )
    kept = order[~is_chance & ~is_surplus]
    hsps = hsps._replace(paths=rows(hsps.paths, kept), scores=scores[kept])
    return _table(job, queries, comparison, cutoff, hsps, log_evalues[kept]), omissions


def _table(
    job: Job, queries: Queries, comparison: Comparison, cutoff: Cutoff, hsps: Hsps, log_evalues: np.ndarray
) -> HitTable:
    plan, paths, records, plain = job.plan, hsps.paths, hsps.paths.records, comparison.plain(NO_MASKS)
    own = rows(comparison.candidates, records["pair"])
    subjects, measures = job.targets.subjects_of(own.target), measure(plain, paths)
    query_frames, subject_frames = queries.numbers[own.frame], job.targets.frames_of(own.target)
    query_lengths, subject_lengths = queries.lengths[own.frame], job.targets.subjects.lengths(subjects)
    in_query = own.query_start + records["query_start"], own.query_start + records["query_end"]
    in_subject = own.target_start + records["subject_start"], own.target_start + records["subject_end"]
    in_query = as_given(*in_query, query_frames, query_lengths, plan.query.letter_size)
    in_subject = as_given(*in_subject, subject_frames, subject_lengths, plan.subject.letter_size)
    # Where bases are compared, BLAST shows the query's plus strand against the subject's minus strand.
    is_flipped = (query_frames < 0) & (not plan.query.is_translated)
    query_frames[is_flipped], subject_frames[is_flipped] = 1, -1

    bit_scores = log_sum_evalues = log_evalues
    if significance := cutoff.significance:
        bit_scores = significance.bit_scores(
            own.frame, np.floor(hsps.scores + 0.5) if plan.rounds_for_bits else hsps.scores
        )
        log_n_comparisons = significance.log_n_comparisons(own.frame, comparison.lengths[records["pair"]])
        strands = queries.owners[own.frame], subjects, np.minimum(query_frames, subject_frames) < 0
        log_sum_evalues = _log_sum_evalues(log_evalues, log_n_comparisons, *distinct(*strands))
    nothing = Spans.in_a_row(np.empty(0, np.uint8), 0 * subjects)
    return HitTable(
        query=queries.owners[own.frame],
        subject_index=subjects,
        query_length=query_lengths,
        subject_length=subject_lengths,
        query_start=np.where(query_frames < 0, in_query[1], in_query[0] + 1),
        query_end=np.where(query_frames < 0, in_query[0] + 1, in_query[1]),
        subject_start=np.where(subject_frames < 0, in_subject[1], in_subject[0] + 1),
        subject_end=np.where(subject_frames < 0, in_subject[0] + 1, in_subject[1]),
        query_frame=query_frames,
        subject_frame=subject_frames,
        score=(measures.paired - measures.gap_cost) * plan.unit,
        adjusted_score=hsps.scores,
        bit_score=bit_scores,
        log_evalue=log_evalues,
        log_sum_evalue=log_sum_evalues,
        length=records["length"].copy(),
        identities=measures.identities,
        positives=measures.positives,
        gaps=measures.gaps,
        gap_opens=measures.gap_opens,
        iteration=0 * subjects,
        subject_title=nothing,
        alignment=spell(plain, paths, is_flipped) if plan.spells_rows else nothing,
    )


def _log_sum_evalues(
    log_evalues: np.ndarray, log_n_comparisons: np.ndarray, best: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Of the alignments in each group, taken together. `best` is each group's first row."""
    if len(best) == len(groups):
        return log_evalues
    sizes, totals = np.bincount(groups), np.bincount(groups, log_n_comparisons - log_evalues)
    sums, several = log_evalues[best], sizes > 1
    sums[several] = log_n_comparisons[best[several]] + log_sum_tails(totals[several], sizes[several])
    return sums[groups]
