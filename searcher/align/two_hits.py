"""The gapless segments that BLAST's two-hit rule finds on a diagonal (Altschul et al. 1997).

A *hit* is a word of three letters that is the same on both sides, or scores well. Two hits that are close and do not
overlap start an extension from the second: leftward, and if that reaches the first, rightward too. Which segments
come of that decides where BLAST anchors its alignments, and which of them it links.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.pairs import PATH, Pairs, cell_score
from searcher.arrays import distinct, slices
from searcher.sequences.codes import LETTER, code_of

WORD = 3
SLICE_CELLS = 1 << 21  # for one call of a kernel: about 10 ms
_UNKNOWN = code_of("X")


class TwoHitRule(NamedTuple):
    word_score: int
    """A word that scores this much is a hit."""
    window: int
    """Two hits start fewer than so many letters apart."""
    drop: int
    """The fall in score that ends an extension."""


class _Diagonal(NamedTuple):
    """The letters of one diagonal: query[k] faces subject[k]."""

    query: np.ndarray
    subject: np.ndarray
    tables: np.ndarray
    first_i: int


class _Reach(NamedTuple):
    score: int
    edge: int
    """The position between letters at which that score is reached."""
    last_read: int


@inlined
def _score(letters: _Diagonal, pair: Any, k: int) -> int:
    query_code, subject_code = letters.query[np.uint64(k)], letters.subject[np.uint64(k)]
    return signed(cell_score(letters.tables, pair, letters.first_i + k, query_code, subject_code))


@inlined
def _is_hit(letters: _Diagonal, pair: Any, start: int, word_score: int) -> bool:
    score, is_same, is_masked = 0, True, False
    for k in range(start, start + WORD):
        score += _score(letters, pair, k)
        is_same &= letters.query[k] == letters.subject[k]
        is_masked |= (letters.query[k] == _UNKNOWN) | (letters.query[k] > LETTER)
    return (is_same or score >= word_score) and not is_masked


@inlined
def _best_prefix_end(letters: _Diagonal, pair: Any, start: int) -> int:
    """Gives the position in a word up to which it scores most."""
    score, best, end = 0, 0, start
    for k in range(start, start + WORD):
        score += _score(letters, pair, k)
        if score > best:
            best, end = score, k + 1
    return end


@inlined
def _reach(letters: _Diagonal, pair: Any, edge: int, stop: int, step: int, score: int, drop: int) -> _Reach:
    """Extends from a position between letters toward `stop`. To the right, a score of 0 or less ends it too."""
    best, best_edge = score, edge
    while edge != stop:
        score += _score(letters, pair, edge if step > 0 else edge - 1)
        if score > best:
            best, best_edge = score, edge + step
        if best - score >= drop or (step > 0 and score <= 0):
            break
        edge += step
    return _Reach(best, best_edge, edge)


@kernel
def _find(pairs: Pairs, diagonals: np.ndarray, min_scores: np.ndarray, rule: TwoHitRule, found: np.ndarray) -> int:
    """Reads the diagonal of each of these records. Returns the number of segments, which may exceed `found`."""
    n_found = 0
    for row in range(len(diagonals)):
        number, offset = diagonals[row].pair, diagonals[row].query_start - diagonals[row].subject_start
        pair, i, j = pairs.records[number], max(offset, 0), max(-offset, 0)
        length = min(pair.m - i, pair.n - j)
        letters = _Diagonal(pairs.queries[pair.query + i :], pairs.subjects[pair.subject + j :], pairs.tables, i)
        last_hit, first_unread = -rule.window, 0
        for hit in range(length - WORD + 1):
            if hit < first_unread or hit - last_hit < WORD or not _is_hit(letters, pair, hit, rule.word_score):
                continue
            first_hit, last_hit = last_hit, hit
            if hit - first_hit >= rule.window:
                continue
            middle = _best_prefix_end(letters, pair, hit)
            left = _reach(letters, pair, middle, 0, -1, 0, rule.drop)
            right = _Reach(left.score, middle, middle)
            if left.edge <= first_hit + WORD:
                right = _reach(letters, pair, middle, length, 1, left.score, rule.drop)
                last_hit, first_unread = -rule.window, right.last_read - (WORD - 1)
            if right.score >= min_scores[number]:
                if n_found < len(found):
                    segment = found[n_found]
                    segment.pair, segment.score, segment.length = number, right.score, right.edge - left.edge
                    segment.query_start, segment.query_end = i + left.edge, i + right.edge
                    segment.subject_start, segment.subject_end = j + left.edge, j + right.edge
                n_found += 1
    return n_found


def two_hit_segments(pairs: Pairs, segments: np.ndarray, min_scores: np.ndarray, rule: TwoHitRule) -> np.ndarray:
    """Gives what the rule finds on the diagonals of these segments, as rows of type PATH in order of pair."""
    diagonals = segments[distinct(segments["pair"], segments["query_start"] - segments["subject_start"]).first_rows]
    found = {-1: np.empty(0, PATH)}

    def fill(part: slice) -> None:
        room = np.zeros(2 * (part.stop - part.start), PATH)
        while (count := _find(pairs, diagonals[part], min_scores, rule, room)) > len(room):
            room = np.zeros(count, PATH)
        found[part.start] = room[:count]

    share(fill, slices(np.minimum(pairs.records["m"], pairs.records["n"])[diagonals["pair"]], SLICE_CELLS))
    return np.concatenate([found[first] for first in sorted(found)])
