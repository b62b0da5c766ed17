"""Seeds between proteins: a spaced word of letter classes, with many like letters and a good ungapped score around it.

A byte holds a letter's class above its number in the class. The buffers are cut into *pieces*, which are whole
sequences or parts of long ones, and all that is asked is which pairs of pieces have a seed. Throughout, i is a
position in the queries' buffer, and j one in the subjects'.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.bits import WORD_LETTERS, count_bits, equal_bits
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.words import BLOCK, Block, Matches, Stretch, WordIndex, hash_words, keep_flagged, list_matches

BEFORE = 27  # of the WORD_LETTERS letters whose likeness is counted lie before the word, which is then in the middle
REACH = 100  # of the ungapped extension, on each side

_CLASS, _LETTER = 0xF0, 0xFF  # the bits of a byte that are compared
_FIRST_ROOM = 1 << 14  # pairs


class Pieces(NamedTuple):
    """One side's buffer. A seed must score the sum of its two pieces' `min_score`, plus the lower `surcharge`."""

    codes: np.ndarray
    piece_at: np.ndarray
    """The piece of each WORD_LETTERS bytes."""
    min_score: np.ndarray
    surcharge: np.ndarray


class SeedTest(NamedTuple):
    min_likeness: np.ndarray
    """For each query position, what a word there needs around it. An identity counts 2, and a shared class 1."""
    sure_score: np.ndarray
    """For each query piece, an ungapped score that passes whatever the pieces ask for."""
    table: np.ndarray
    """The score of a query's byte against a subject's."""
    drop: int
    """The fall in score that ends an ungapped extension."""


class SeededPairs(NamedTuple):
    query_piece: np.ndarray
    subject_piece: np.ndarray
    score: np.ndarray
    """The ungapped score of one of the pair's seeds."""


class _KnownPairs(NamedTuple):
    """A bit for each pair of pieces that is known to have a seed, with a row for each subject piece."""

    bits: np.ndarray
    first_query_piece: int
    first_subject_piece: int


@inlined
def _ungapped_score(query: np.ndarray, i: int, subject: np.ndarray, j: int, test: SeedTest) -> int:
    """The best score of a stretch of the diagonal that holds (i, j) or ends before it, as far as the drop allows."""
    total = 0
    for step in range(-1, 2, 2):
        score = best = 0
        for k in range(min(step, 0), step * REACH, step):
            score += test.table[query[np.uint64(i + k)], subject[np.uint64(j + k)]]
            best = max(best, score)
            if score < best - test.drop:
                break
        total += best
    return total


@inlined
def _keep_alike(
    query: np.ndarray,
    index: WordIndex,
    min_likeness: np.ndarray,
    subject: np.ndarray,
    block_start: int,
    matches: Matches,
    count: int,
) -> int:
    """Keeps the matches with enough like letters around them, and turns their entries of the index into positions."""
    n_kept = 0
    for match in range(count):
        entry, word_number = np.uint32(matches.in_query[match]), matches.in_subject[match]
        i, j = signed(index.positions[entry]), block_start + word_number
        likeness = count_bits(equal_bits(query, i - BEFORE, subject, j - BEFORE, _CLASS))
        likeness += count_bits(equal_bits(query, i - BEFORE, subject, j - BEFORE, _LETTER))
        matches.in_query[np.uint64(n_kept)] = i
        matches.in_subject[np.uint64(n_kept)] = word_number
        n_kept += likeness >= min_likeness[entry]
    return n_kept


@inlined
def _is_same_word(query: np.ndarray, i: int, subject: np.ndarray, j: int, shape: np.ndarray) -> bool:
    is_same = True
    for offset in shape:
        is_same &= query[i + offset] >> 4 == subject[j + offset] >> 4
    return is_same


@kernel
def _find(
    queries: Pieces,
    index: WordIndex,
    subjects: Pieces,
    words: Stretch,
    test: SeedTest,
    known: _KnownPairs,
    found: SeededPairs,
    n_found: int,
    block: Block,
    matches: Matches,
) -> int:
    """Adds the pairs that are not yet known to `found`, until that is full, and returns how many it then holds.

    Here `test.min_likeness` is in the order of the index's entries.
    """
    query, subject = queries.codes, subjects.codes
    for start in range(words.start, words.stop, BLOCK):
        n_flagged = keep_flagged(block, hash_words(subject, start, words, index, block), index)
        n_done = 0
        while n_done < n_flagged:
            n_done, n_listed = list_matches(block, n_done, n_flagged, index, matches)
            for match in range(_keep_alike(query, index, test.min_likeness, subject, start, matches, n_listed)):
                i, j = signed(matches.in_query[match]), start + matches.in_subject[match]
                query_piece = queries.piece_at[i // WORD_LETTERS]
                subject_piece = subjects.piece_at[j // WORD_LETTERS]
                row, column = subject_piece - known.first_subject_piece, query_piece - known.first_query_piece
                is_known = known.bits[row, column >> 3] >> (column & 7) & 1
                if is_known or not _is_same_word(query, i, subject, j, index.shape):
                    continue
                score = _ungapped_score(query, i, subject, j, test)
                min_score = queries.min_score[query_piece] + subjects.min_score[subject_piece]
                min_score += min(queries.surcharge[query_piece], subjects.surcharge[subject_piece])
                if score < min(min_score, test.sure_score[query_piece]):
                    continue
                if n_found == len(found.score):
                    return n_found
                known.bits[row, column >> 3] |= 1 << (column & 7)
                found.query_piece[n_found], found.subject_piece[n_found] = query_piece, subject_piece
                found.score[n_found] = score
                n_found += 1
    return n_found


def _pieces_in(side: Pieces, words: Stretch) -> range:
    first, last = side.piece_at[[words.start // WORD_LETTERS, (words.stop - 1) // WORD_LETTERS]]
    return range(first, last + 1)


def find_seeded_pairs(
    queries: Pieces,
    query_words: Stretch,
    indexes: Iterable[WordIndex],
    subjects: Pieces,
    subject_words: Stretch,
    test: SeedTest,
) -> SeededPairs:
    """The pairs of pieces that have a seed in two stretches. Each index has the query's words in one shape."""
    of_queries, of_subjects = _pieces_in(queries, query_words), _pieces_in(subjects, subject_words)
    bits = np.zeros((len(of_subjects), len(of_queries) // 8 + 1), np.uint8)
    known = _KnownPairs(bits, of_queries.start, of_subjects.start)
    found, n_found = SeededPairs(*np.empty((3, _FIRST_ROOM), np.int64)), 0
    for index in indexes:
        indexed_positions = index.positions[: index.bucket_starts[-1]]
        by_entry = test._replace(min_likeness=test.min_likeness.take(indexed_positions))
        block, matches = Block.empty(), Matches.empty(index)
        while True:
            cancellation_point()
            n_found = _find(queries, index, subjects, subject_words, by_entry, known, found, n_found, block, matches)
            if n_found < len(found.score):
                break
            found = SeededPairs(*(np.resize(column, 8 * n_found) for column in found))
    return SeededPairs(*(column[:n_found] for column in found))
