"""The gapless segments of a pair: the stretches of its diagonals that score well, and never fall far on the way.

SIMD lanes run down many diagonals at once, only to tell which of them can hold a segment. Those few are then read
letter by letter.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import PADDING
from calib.simd.bits import WORD_LETTERS, lowest_bit
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import add, byte_planes, greater_bits, load, lookup, splat, vmax, width
from searcher.align.pairs import PATH, Pairs, cell_score
from searcher.arrays import UNCHANGED, Spans, slices
from searcher.sequences.codes import LETTER

SLICE_CELLS = 1 << 28  # for one call of a kernel: about 10 ms
_FIRST_ROOM = 1 << 18  # segments
_TOP = np.iinfo(np.int8).max


class _Sieve(NamedTuple):
    """Scores that fit a byte, and are rounded up: a diagonal that fails under them has no segment."""

    queries: Spans
    """Each pair's query, without masks and with padding."""
    planes: np.ndarray
    min_scores: np.ndarray


@inlined
def _promising_diagonals(sieve: _Sieve, pairs: Pairs, number: int, lowest: int) -> np.uint64:
    """A bit for each diagonal i - j from `lowest` on, as far as the lanes reach, that may hold a segment."""
    pair, query = pairs.records[number], sieve.queries.letters
    query_start = sieve.queries.starts[number] + lowest
    score = peak = zero = splat(query, 0)
    for j in range(max(1 - lowest - width(query), 0), min(pair.m - lowest, pair.n)):
        subject_letter = signed(pairs.subjects[np.uint64(pair.subject + j)] & LETTER)
        # A lane may wrap around, but only after its peak has passed the minimum.
        score = vmax(add(score, lookup(sieve.planes, subject_letter, load(query, query_start + j))), zero)
        peak = vmax(peak, score)
    return greater_bits(peak, splat(query, sieve.min_scores[number] - 1))


@inlined
def _score_at(pairs: Pairs, pair: Any, i: int, j: int) -> int:
    query_code, subject_code = pairs.queries[np.uint64(pair.query + i)], pairs.subjects[np.uint64(pair.subject + j)]
    return signed(cell_score(pairs.tables, pair, i, query_code, subject_code))


@inlined
def _read_diagonal(
    pairs: Pairs, number: int, diagonal: int, min_score: int, drop: int, found: np.ndarray, n_found: int
) -> int:
    """Adds a diagonal's segments to `found`, as far as there is room, and returns the count with all of them."""
    pair = pairs.records[number]
    start, stop = max(-diagonal, 0), min(pair.m - diagonal, pair.n)
    while start < stop:
        score = best = 0
        end = start + 1
        for j in range(start, stop):
            score += _score_at(pairs, pair, j + diagonal, j)
            if score > best:
                best, end = score, j + 1
            elif score <= 0 or best - score >= drop:
                break
        if best >= min_score:
            if n_found < len(found):
                segment = found[n_found]
                segment.pair, segment.score, segment.length, segment.gap_opens = number, best, end - start, 0
                segment.query_start, segment.query_end = start + diagonal, end + diagonal
                segment.subject_start, segment.subject_end = start, end
            n_found += 1
        # The stretch after the peak can hold a segment of its own only if it may fall so far.
        start = end if min_score <= min(best, drop) else j + 1
    return n_found


@kernel
def _find(
    pairs: Pairs, first: int, end: int, sieve: _Sieve, min_scores: np.ndarray, drop: int, found: np.ndarray
) -> int:
    """Returns how many segments the pairs from `first` to `end` have, which may be more than `found` holds."""
    n_found = 0
    for number in range(first, end):
        pair = pairs.records[number]
        for lowest in range(1 - pair.n, pair.m, width(sieve.queries.letters)):
            promising = _promising_diagonals(sieve, pairs, number, lowest)
            while promising:
                diagonal = lowest + lowest_bit(promising)
                n_found = _read_diagonal(pairs, number, diagonal, min_scores[number], drop, found, n_found)
                promising &= promising - np.uint64(1)
    return n_found


def _sieve(pairs: Pairs, min_scores: np.ndarray) -> _Sieve:
    divisor = -(-(min_scores.max() + max(pairs.tables.max(), 0)) // (_TOP - 1))
    scores = np.maximum(-(-pairs.tables // divisor), -_TOP).astype(np.int8)
    scores[PADDING] = -_TOP
    starts = pairs.records["query"]
    queries = Spans(pairs.queries, starts, starts + pairs.records["m"])
    queries = queries.gathered(UNCHANGED & LETTER, padding=WORD_LETTERS, fill=PADDING)
    queries = queries._replace(letters=queries.letters.view(np.int8))
    return _Sieve(queries, byte_planes(scores.T), -(-min_scores // divisor))


def gapless_segments(pairs: Pairs, min_scores: np.ndarray, drop: int) -> np.ndarray:
    """Rows of type PATH for the segments that reach their pair's minimum, which is positive, in order of pair.

    Every part of a segment scores more than -drop, and its first and last parts more than 0. The pairs share one table.
    """
    if not len(min_scores):
        return np.empty(0, PATH)
    sieve, found = _sieve(pairs, min_scores), {}

    def fill(part: slice) -> None:
        segments = np.empty(_FIRST_ROOM, PATH)
        while (count := _find(pairs, part.start, part.stop, sieve, min_scores, drop, segments)) > len(segments):
            segments = np.empty(count, PATH)
        found[part.start] = segments[:count]

    share(fill, slices(pairs.records["m"] * pairs.records["n"], SLICE_CELLS))
    return np.concatenate([found[first] for first in sorted(found)])
