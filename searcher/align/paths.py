"""What a path scores and holds under any scoring, and its rows as text."""

from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import LETTERS
from calib.simd.compiler import kernel
from searcher.align.pairs import BASE_SKIPPED, PAIRED, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths, advanced, cell_score
from searcher.arrays import Spans

_DASH, _PLUS, _SPACE, _SKIPPED, _REREAD = b"-+ \\/"
_ASCII = np.frombuffer(LETTERS.encode(), np.uint8)
_COMPLEMENTS = np.frombuffer(LETTERS.translate(str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")).encode(), np.uint8)


class Measures(NamedTuple):
    paired: np.ndarray
    """The sum of the paired letters' points."""
    gap_cost: np.ndarray
    """The cost of the gaps and the frameshifts."""
    identities: np.ndarray
    positives: np.ndarray
    gaps: np.ndarray
    gap_opens: np.ndarray
    frameshifts: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return self.paired - self.gap_cost


@kernel
def _measure(pairs: Pairs, paths: Paths, out: Measures) -> None:
    for k in range(len(paths.records)):
        path, first_column = paths.records[k], paths.columns.starts[k]
        pair = pairs.records[path.pair]
        i, j = path.query_start, path.subject_start
        paired = identities = positives = gaps = gap_opens = frameshifts = 0
        previous = PAIRED
        for at in range(first_column, first_column + path.length):
            kind = paths.columns.letters[np.uint64(at)]
            if kind == PAIRED:
                query_code = pairs.queries[np.uint64(pair.query + i)]
                subject_code = pairs.subjects[np.uint64(pair.subject + j)]
                score = cell_score(pairs.tables, pair, i, query_code, subject_code)
                paired += score
                identities += query_code == subject_code
                positives += (query_code == subject_code) | (score > 0)
            elif kind >= BASE_SKIPPED:
                frameshifts += 1
            else:
                gaps += 1
                gap_opens += kind != previous
            i, j = advanced(pair, kind, i, j)
            previous = kind
        gap_cost = gap_opens * pair.gap_first + (gaps - gap_opens) * pair.gap_next
        out.paired[k], out.gap_cost[k] = paired, gap_cost + frameshifts * pair.shift
        out.identities[k], out.positives[k] = identities, positives
        out.gaps[k], out.gap_opens[k], out.frameshifts[k] = gaps, gap_opens, frameshifts


def measure(pairs: Pairs, paths: Paths) -> Measures:
    measures = Measures(*np.empty((len(Measures._fields), paths.n_paths), np.int64))
    _measure(pairs, paths, measures)
    return measures


def rescored(pairs: Pairs, paths: Paths) -> Paths:
    """Gives the paths with the scores that they have in these pairs."""
    records = paths.records.copy()
    records["score"] = measure(pairs, paths).points
    return Paths(records, paths.columns)


@kernel
def _spell(pairs: Pairs, paths: Paths, is_flipped: np.ndarray, texts: Spans) -> None:
    for k in range(len(paths.records)):
        path, text = paths.records[k], texts.letters[texts.starts[k] :]
        pair, letters = pairs.records[path.pair], _COMPLEMENTS if is_flipped[k] else _ASCII
        query, subject = pairs.queries[pair.query :], pairs.subjects[pair.subject :]
        i, j = path.query_start, path.subject_start
        for column in range(path.length):
            kind = paths.columns.letters[paths.columns.starts[k] + column]
            if kind >= BASE_SKIPPED:
                mark = _SKIPPED if kind == BASE_SKIPPED else _REREAD
                top, bottom = (mark, _DASH) if pair.query_step > 1 else (_DASH, mark)
            else:
                top = _DASH if kind == SUBJECT_ONLY else letters[query[i]]
                bottom = _DASH if kind == QUERY_ONLY else letters[subject[j]]
            is_positive = kind == PAIRED and cell_score(pairs.tables, pair, i, query[i], subject[j]) > 0
            at = path.length - 1 - column if is_flipped[k] else column
            text[at] = top
            text[at + path.length] = top if top == bottom else _PLUS if is_positive else _SPACE
            text[at + 2 * path.length] = bottom
            i, j = advanced(pair, kind, i, j)


def spell(pairs: Pairs, paths: Paths, is_flipped: np.ndarray) -> Spans:
    """Writes the three printed lines of each path, end to end: the query's, the midline and the subject's.

    A flipped path is read from the other strand. The pairs' letters must be without masks.
    """
    sizes = 3 * paths.records["length"]
    texts = Spans.in_a_row(np.empty(sizes.sum(), np.uint8), sizes)
    _spell(pairs, paths, is_flipped, texts)
    return texts
