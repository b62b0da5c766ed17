"""Pairwise alignments with one query, stacked as the rows of a multiple alignment."""

from typing import NamedTuple

import numpy as np

from calib.scoring.profile import ABSENT, DELETED
from calib.simd.compiler import inlined, kernel
from calib.simd.widths import GapSteps
from searcher.align.pairs import PAIRED, QUERY_ONLY, SUBJECT_ONLY
from searcher.arrays import Spans
from searcher.hits import HitTable
from searcher.sequences.codes import CODE_OF_BYTE

_DASH = ord("-")


class Stacked(NamedTuple):
    rows: np.ndarray
    """For each hit, the subject's code opposite each letter of the query, or DELETED or ABSENT."""
    used_columns: np.ndarray
    """For each hit, the first and the end column of the part of its alignment that has been used."""


@inlined
def _fill_running_scores(
    query: np.ndarray, subject: np.ndarray, profile: np.ndarray, steps: GapSteps, running: np.ndarray
) -> None:
    """running[k] gets the score of the first k columns. The profile starts at the alignment's first query letter."""
    running[0], i, last_kind = 0, 0, PAIRED
    for column in range(len(query)):
        kind = SUBJECT_ONLY if query[column] == _DASH else QUERY_ONLY if subject[column] == _DASH else PAIRED
        if kind == PAIRED:
            score = profile[i, CODE_OF_BYTE[subject[column]]]
        else:
            score = -(steps.further if kind == last_kind else steps.first)
        running[column + 1] = running[column] + score
        i += kind != SUBJECT_ONLY
        last_kind = kind


@kernel
def _stack(
    alignments: Spans,
    query_starts: np.ndarray,
    profile: np.ndarray,
    steps: GapSteps,
    doubtful: int,
    running: np.ndarray,
    stacked: Stacked,
) -> None:
    for k in range(len(query_starts)):
        text = alignments.letters[alignments.starts[k] : alignments.ends[k]]
        length = len(text) // 3
        query, subject = text[:length], text[2 * length :]
        _fill_running_scores(query, subject, profile[query_starts[k] :], steps, running)

        total = running[length]
        most_left_out, first, end = min(doubtful, total // 4), 0, length
        for column in range(length):
            if query[column] != _DASH and subject[column] != _DASH:
                if running[column] <= most_left_out:
                    first = column
                if total - running[column + 1] <= most_left_out:
                    end = min(end, column + 1)
        stacked.used_columns[k, 0], stacked.used_columns[k, 1] = first, end

        i = query_starts[k]
        for column in range(length):
            if query[column] != _DASH:
                if first <= column < end:
                    stacked.rows[k, i] = DELETED if subject[column] == _DASH else CODE_OF_BYTE[subject[column]]
                i += 1


def stacked_rows(hits: HitTable, profile: np.ndarray, steps: tuple[int, int], doubtful: int) -> Stacked:
    """Makes a row of each hit that this profile has found.

    The ends of an alignment that have earned no more than `doubtful` points are left out: chance can add that much,
    from a neighbouring domain.
    """
    n_hits = len(hits.query)
    stacked = Stacked(np.full((n_hits, len(profile)), ABSENT, np.uint8), np.empty((n_hits, 2), np.int64))
    running = np.empty(hits.length.max(initial=0) + 1, np.int64)
    _stack(hits.alignment, hits.query_start - 1, profile, GapSteps(*steps), doubtful, running, stacked)
    return stacked
