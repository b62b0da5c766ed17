"""Which of a subject's alignments are listed, and in what order. A subject may have several frames and windows."""

import math
from typing import NamedTuple

import numpy as np

from searcher.arrays import Runs, ranks, rows, runs, sort_order
from searcher.batches.letters import PairLetters
from searcher.pipeline.hsps.judge import Hsps, Judge, Wanted
from searcher.pipeline.plan import Limits, Plan
from searcher.settings import Side
from searcher.significance.cutoff import Cutoff

# The user is told of a second site that is left out, if it has this E-value in a subject of so many bases.
SITE_EVALUE, LONG_SUBJECT = 1e-3, 2000


class Omissions(NamedTuple):
    """The queries for which alignments were left out, by cause. A query may come more than once."""

    at_chance_floor: np.ndarray = np.empty(0, np.int64)
    over_budget: np.ndarray = np.empty(0, np.int64)
    other_sites: np.ndarray = np.empty(0, np.int64)
    without_seeds: np.ndarray = np.empty(0, np.int64)


class Listed(NamedTuple):
    hsps: Hsps
    omissions: Omissions


def listed_hsps(plan: Plan, letters: PairLetters, cutoff: Cutoff, limits: Limits) -> Listed:
    """Aligns the pairs, and gives each subject's alignments together, best first. The chunk has all of its pairs."""
    candidates, queries = letters.candidates, letters.queries.batch
    query_of_pair, subject_of_pair = queries.query[candidates.query_row], letters.targets.subjects_of(candidates.target)
    subject_lengths = letters.targets.subjects.lengths(subject_of_pair)
    # One alignment more than can be shown tells whether a long subject has another site.
    seeks_other_site = limits.notes_other_sites & (subject_lengths >= LONG_SUBJECT)
    wanted = Wanted(
        cutoff=cutoff,
        min_scores=plan.min_scores(cutoff, candidates.query_row, letters.target_lengths),
        max_hsps=limits.max_hsps + seeks_other_site,
        min_identity=limits.min_identity,
        min_query_letters=_covering(limits.min_query_coverage, queries.given_length[candidates.query_row], plan.query),
        min_subject_letters=_covering(limits.min_subject_coverage, subject_lengths, plan.subject),
    )
    judge = Judge(plan, plan.model.pair_scoring(letters), plan.linking.wanted(wanted))
    found = plan.hsp_finder.find(judge)

    hsps = plan.linking.linked(letters, found.hsps, cutoff)
    hsps = rows(hsps, _report_order(letters, hsps, query_of_pair, subject_of_pair))
    query_of_hsp = query_of_pair[hsps.pair]
    rank_in_subject = ranks(runs(query_of_hsp, subject_of_pair[hsps.pair]).sizes)
    is_chance, is_surplus = np.zeros((2, len(rank_in_subject)), bool)
    if limits.max_hsps:
        is_surplus = rank_in_subject >= limits.max_hsps
    elif rank_in_subject.any():
        is_chance = (rank_in_subject > 0) & (hsps.scores <= judge.chance_floors[hsps.pair])
        is_chance &= ~plan.linking.are_in_good_chain(hsps)

    is_other_site = is_surplus & seeks_other_site[hsps.pair] & (hsps.rank_keys <= math.log(SITE_EVALUE))
    omissions = Omissions(
        at_chance_floor=np.append(query_of_pair[found.is_at_chance_floor], query_of_hsp[is_chance]),
        over_budget=query_of_pair[found.is_over_budget & ~seeks_other_site],
        other_sites=query_of_hsp[is_other_site],
    )
    hsps = rows(hsps, ~is_chance & ~is_surplus)
    return Listed(plan.linking.in_order(hsps, query_of_pair, subject_of_pair), omissions)


def _covering(percent: float, given_lengths: np.ndarray, side: Side) -> np.ndarray | None:
    """Gives the aligned letters that cover this percentage of each sequence, or None if any number will do."""
    return percent * given_lengths / (100 * side.letter_size) if percent else None


def _report_order(
    letters: PairLetters, hsps: Hsps, query_of_pair: np.ndarray, subject_of_pair: np.ndarray
) -> np.ndarray:
    """Sorts by query and subject, then by falling score, and then by position and frame."""
    candidates, pair = letters.candidates, hsps.pair
    subject_starts = candidates.target_start[pair] + hsps.records["subject_start"]
    query_starts = candidates.query_start[pair] + hsps.records["query_start"]
    query_frames = letters.queries.batch.frame[candidates.query_row[pair]]
    order = sort_order(
        query_of_pair[pair],
        subject_of_pair[pair],
        -hsps.scores,
        subject_starts,
        query_starts,
        candidates.target[pair],
        -query_frames,
    )
    return _with_single_hit_first(order, hsps, runs(query_of_pair[pair[order]], subject_of_pair[pair[order]]))


def _with_single_hit_first(order: np.ndarray, hsps: Hsps, subjects: Runs) -> np.ndarray:
    """Moves to the front of each subject's run the alignment that `max_hsps=1` would show.

    That differs from the first only among equal scores: such a search stops at the one that it finds first in a pair.
    """
    pair = hsps.pair
    by_score = sort_order(pair, -hsps.scores)  # equal scores stay in the order in which they were found
    is_best_of_pair = np.zeros(len(pair), bool)
    is_best_of_pair[by_score[runs(pair[by_score]).firsts]] = True

    subject_of_row = np.arange(len(subjects.firsts)).repeat(subjects.sizes)
    best_rows = np.flatnonzero(is_best_of_pair[order])
    is_single_hit = np.zeros(len(order), bool)
    is_single_hit[best_rows[runs(subject_of_row[best_rows]).firsts]] = True
    return order[sort_order(subject_of_row, ~is_single_hit)]
