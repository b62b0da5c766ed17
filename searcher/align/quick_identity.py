"""BLAST's quick count of the identical letters of an alignment, which looks at its two stretches and not at its path.

A walk follows identical letters, and hops over up to seven others, in either sequence or in both, if two identical
letters come next. One walk starts at each end. What they leave between them is searched for shared words, and walks
start from those. The count misses a letter that stands alone between two mismatches.
"""

from typing import NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel
from searcher.align.pairs import Pairs

LONGEST_HOP, WORD = 7, 8


class _Walk(NamedTuple):
    identities: int
    query_letters: int
    subject_letters: int


@inlined
def _walk(query: np.ndarray, subject: np.ndarray, spare: int) -> _Walk:
    """Walks from the start of two stretches, and compares none of their last `spare` letters."""
    m, n = len(query) - spare, len(subject) - spare
    i = j = identities = 0
    is_going = True
    while is_going:
        while i < m and j < n and query[i] == subject[j]:
            i, j, identities = i + 1, j + 1, identities + 1
        is_going = False
        for hop in range(3 * min(LONGEST_HOP, m - i - 2, n - j - 2)):
            # Each length is tried in both sequences, then in the query alone, and then in the subject alone.
            length, kind = hop // 3 + 1, hop % 3
            next_i, next_j = i + (length if kind != 2 else 0), j + (length if kind != 1 else 0)
            if query[next_i] == subject[next_j] and query[next_i + 1] == subject[next_j + 1]:
                i, j, identities, is_going = next_i + 2, next_j + 2, identities + 2, True
                break
    return _Walk(identities, i, j)


@inlined
def _walk_back(query: np.ndarray, subject: np.ndarray) -> _Walk:
    return _walk(query[::-1], subject[::-1], 1)


@inlined
def _find_word(query: np.ndarray, first: int, subject: np.ndarray, j: int) -> int:
    """Gives the first place in the query, from `first` on, that has the subject's word at j, or else -1."""
    for i in range(first, len(query) - WORD):
        length = 0
        while length < WORD and query[i + length] == subject[j + length]:
            length += 1
        if length == WORD:
            return i
    return -1


@inlined
def _identities_around_words(query: np.ndarray, subject: np.ndarray) -> int:
    identities = query_done = subject_done = j = 0
    while j < len(subject) - WORD:
        i = _find_word(query, query_done, subject, j)
        if i < 0:
            j += 1
            continue
        before = _walk_back(query[query_done:i], subject[subject_done:j])
        after = _walk(query[i + WORD :], subject[j + WORD :], 0)
        identities += before.identities + WORD + after.identities
        query_done = i + WORD + after.query_letters
        subject_done = j = j + WORD + after.subject_letters
    return identities


@kernel
def _count(pairs: Pairs, alignments: np.ndarray, counts: np.ndarray) -> None:
    for k in range(len(alignments)):
        alignment = alignments[k]
        pair = pairs.records[alignment.pair]
        query = pairs.queries[pair.query + alignment.query_start : pair.query + alignment.query_end]
        subject = pairs.subjects[pair.subject + alignment.subject_start : pair.subject + alignment.subject_end]
        first = _walk(query, subject, 0)
        query, subject = query[first.query_letters :], subject[first.subject_letters :]
        last = _walk_back(query, subject)
        query, subject = query[: len(query) - last.query_letters], subject[: len(subject) - last.subject_letters]
        counts[k] = first.identities + last.identities + _identities_around_words(query, subject)


def quick_identities(pairs: Pairs, alignments: np.ndarray) -> np.ndarray:
    """Counts for each of these rows of type PATH."""
    counts = np.empty(len(alignments), np.int64)
    _count(pairs, alignments, counts)
    return counts
