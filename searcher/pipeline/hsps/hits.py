"""From alignments to hits: their measures, and their positions in the sequences as the user gave them."""

import math
from typing import NamedTuple

import numpy as np

from calib.sum_statistics import log_sum_tails
from searcher.align.paths import measure, spell
from searcher.arrays import Groups, Spans, distinct, rows
from searcher.batches.letters import PairLetters
from searcher.batches.masking import NO_MASKS
from searcher.hits import HitTable
from searcher.pipeline.hsps.judge import Hsps
from searcher.pipeline.plan import Plan
from searcher.sequences.translation import as_given
from searcher.settings import Side
from searcher.significance.evalues import Significance


class _Ends(NamedTuple):
    """Positions as BLAST prints them: from 1, with both ends included, and falling on a minus strand."""

    start: np.ndarray
    end: np.ndarray

    @classmethod
    def of(cls, starts: np.ndarray, ends: np.ndarray, frames: np.ndarray) -> "_Ends":
        lowest, highest = starts + 1, ends
        return cls(np.where(frames < 0, highest, lowest), np.where(frames < 0, lowest, highest))


def hit_table(plan: Plan, letters: PairLetters, hsps: Hsps, significance: Significance | None) -> HitTable:
    """Makes a hit of each alignment. Each subject's alignments stand together, best first. Titles are left empty."""
    queries, targets, records = letters.queries.batch, letters.targets, hsps.records
    windows = rows(letters.candidates, hsps.pair)
    query, subject = queries.query[windows.query_row], targets.subjects_of(windows.target)
    query_frames, subject_frames = queries.frame[windows.query_row], targets.frames_of(windows.target)
    query_lengths, subject_lengths = queries.given_length[windows.query_row], targets.subjects.lengths(subject)

    in_query_row = windows.query_start + records["query_start"], windows.query_start + records["query_end"]
    in_target = windows.target_start + records["subject_start"], windows.target_start + records["subject_end"]
    in_query = as_given(*in_query_row, query_frames, query_lengths, plan.query.letter_size)
    in_subject = as_given(*in_target, subject_frames, subject_lengths, plan.subject.letter_size)
    query_frames = _first_frames(in_query_row[0], query_frames, plan.query)
    subject_frames = _first_frames(in_target[0], subject_frames, plan.subject)
    # The query's minus strand has been aligned, but BLAST shows its plus strand against the subject's minus strand.
    is_flipped = (query_frames < 0) & (not plan.query.is_translated)
    query_frames[is_flipped], subject_frames[is_flipped] = 1, -1
    query_ends, subject_ends = _Ends.of(*in_query, query_frames), _Ends.of(*in_subject, subject_frames)

    bit_scores = log_evalues = log_sum_evalues = np.full(len(query), math.nan)
    if significance:
        scores = np.floor(hsps.scores + 0.5) if plan.has_whole_score_bits else hsps.scores
        bit_scores, log_evalues = significance.bit_scores(windows.query_row, scores), hsps.rank_keys
        log_n_comparisons = significance.log_n_comparisons(windows.query_row, letters.target_lengths[hsps.pair])
        is_minus_strand = (query_frames < 0) | (subject_frames < 0)
        alone = log_evalues
        if plan.linking.has_chains:
            alone = significance.log_evalues(windows.query_row, hsps.scores, letters.target_lengths[hsps.pair])
        log_sum_evalues = _log_sum_evalues(alone, log_n_comparisons, distinct(query, subject, is_minus_strand))

    unmasked = letters.plain_pairs(NO_MASKS)
    measures = measure(unmasked, hsps.paths)
    no_text = Spans.in_a_row(np.empty(0, np.uint8), np.zeros_like(query))
    return HitTable(
        query=query,
        subject_index=subject,
        query_length=query_lengths,
        subject_length=subject_lengths,
        query_start=query_ends.start,
        query_end=query_ends.end,
        subject_start=subject_ends.start,
        subject_end=subject_ends.end,
        query_frame=query_frames,
        subject_frame=subject_frames,
        score=measures.points * plan.scores.unit,
        adjusted_score=hsps.scores,
        bit_score=bit_scores,
        log_evalue=log_evalues,
        log_sum_evalue=log_sum_evalues,
        length=records["length"].copy(),
        identities=measures.identities,
        positives=measures.positives,
        gaps=measures.gaps,
        gap_opens=measures.gap_opens,
        frameshifts=measures.frameshifts,
        iteration=np.zeros_like(query),
        subject_title=no_text,
        alignment=spell(unmasked, hsps.paths, is_flipped) if plan.keeps_alignment_text else no_text,
    )


def _first_frames(starts: np.ndarray, row_frames: np.ndarray, side: Side) -> np.ndarray:
    """Gives the frame in which each alignment starts. That is its row's, unless three frames share the row."""
    return row_frames + np.sign(row_frames) * (starts % side.step)


def _log_sum_evalues(log_evalues: np.ndarray, log_n_comparisons: np.ndarray, groups: Groups) -> np.ndarray:
    """Gives each alignment the E-value of its whole group, by the sum of their scores (Karlin and Altschul 1993)."""
    best_rows, group_of_row = groups
    if len(best_rows) == len(group_of_row):
        return log_evalues
    sizes = np.bincount(group_of_row)
    total_nats = np.bincount(group_of_row, log_n_comparisons - log_evalues)
    of_groups, has_several = log_evalues[best_rows], sizes > 1
    log_tails = log_sum_tails(total_nats[has_several], sizes[has_several])
    of_groups[has_several] = log_n_comparisons[best_rows[has_several]] + log_tails
    return of_groups[group_of_row]
