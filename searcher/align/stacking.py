"""Pairwise alignments with one query, stacked as the rows of a multiple alignment."""

import numpy as np

from calib.scoring.profile import ABSENT, DELETED
from calib.simd.compiler import kernel
from searcher.hits import HitTable
from searcher.sequences.codes import CODE_OF_BYTE

_DASH = ord("-")


@kernel
def _stack(
    text: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    query_starts: np.ndarray,
    scores: np.ndarray,
    gap_first: int,
    gap_next: int,
    doubtful: int,
    rows: np.ndarray,
    cores: np.ndarray,
) -> None:
    for k in range(len(rows)):
        query, subject, total = text[starts[k] :], text[starts[k] + 2 * lengths[k] :], 0
        first, end = 0, lengths[k]
        for turn in range(3):
            i, score, was_gap = query_starts[k], 0, False
            for column in range(lengths[k]):
                is_gap = query[column] == _DASH or subject[column] == _DASH
                if turn == 1 and not is_gap and score <= min(doubtful, total // 4):
                    first = column
                if turn == 2 and first <= column < end and query[column] != _DASH:
                    rows[k, i] = DELETED if is_gap else CODE_OF_BYTE[subject[column]]
                score += -(gap_next if was_gap else gap_first) if is_gap else scores[i, CODE_OF_BYTE[subject[column]]]
                if turn == 1 and not is_gap and total - score <= min(doubtful, total // 4) and first <= column:
                    end = min(end, column + 1)
                i, was_gap = i + (query[column] != _DASH), is_gap
            total = score
        cores[k, 0], cores[k, 1] = first, end


def stacked_rows(
    hits: HitTable, scores: np.ndarray, steps: tuple[int, int], doubtful: int
) -> tuple[np.ndarray, np.ndarray]:
    """A row of codes over the query for each hit, and the first and the end column of its alignment that are used.

    `scores` is the profile that found the hits. The ends of an alignment that have earned no more than `doubtful`
    points are left out: chance can add that much, from a neighbouring domain.
    """
    rows, cores = np.full((len(hits.query), len(scores)), ABSENT, np.uint8), np.empty((len(hits.query), 2), np.int64)
    text, starts, _ = hits.alignment
    _stack(text, starts, hits.length, hits.query_start - 1, scores, *steps, doubtful, rows, cores)
    return rows, cores
