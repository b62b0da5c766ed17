"""What a path scores and holds under any scoring, its rows as text, and the parts that it bridges."""

from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import LETTERS
from calib.simd.compiler import kernel
from searcher.align.pairs import PAIRED, PATH, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths, cell_score
from searcher.arrays import Spans, ranks

_DASH, _PLUS, _SPACE = b"-+ "
_ASCII = np.frombuffer(LETTERS.encode(), np.uint8)
_COMPLEMENTS = np.frombuffer(LETTERS.translate(str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")).encode(), np.uint8)


class Measures(NamedTuple):
    paired: np.ndarray
    """The sum of the paired letters' scores."""
    gap_cost: np.ndarray
    identities: np.ndarray
    positives: np.ndarray
    gaps: np.ndarray
    gap_opens: np.ndarray


@kernel
def _measure(
    paths: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    for k in range(len(paths)):
        path = paths[k]
        pair = pairs[path.pair]
        i, j = pair.query + path.query_start, pair.subject + path.subject_start
        paired = identities = positives = gaps = gap_opens = 0
        previous = PAIRED
        for at in range(starts[k], starts[k] + path.length):
            kind = columns[np.uint64(at)]
            if kind == PAIRED:
                query_code, subject_code = queries[np.uint64(i)], subjects[np.uint64(j)]
                score = cell_score(tables, pair, i - pair.query, query_code, subject_code)
                paired += score
                identities += query_code == subject_code
                positives += (query_code == subject_code) | (score > 0)
            else:
                gaps += 1
                gap_opens += kind != previous
            i, j, previous = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY), kind
        out[0, k], out[1, k] = paired, gap_opens * pair.gap_first + (gaps - gap_opens) * pair.gap_next
        out[2, k], out[3, k], out[4, k], out[5, k] = identities, positives, gaps, gap_opens


def measure(pairs: Pairs, paths: Paths) -> Measures:
    out = np.empty((len(Measures._fields), len(paths.records)), np.int64)
    _measure(paths.records, paths.columns.starts, paths.columns.letters, *pairs, out)
    return Measures(*out)


@kernel
def _spell(
    paths: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    is_flipped: np.ndarray,
    text: np.ndarray,
) -> None:
    first = 0
    for k in range(len(paths)):
        path = paths[k]
        pair, letters = pairs[path.pair], _COMPLEMENTS if is_flipped[k] else _ASCII
        i, j = pair.query + path.query_start, pair.subject + path.subject_start
        for column in range(path.length):
            kind = columns[starts[k] + column]
            top = _DASH if kind == SUBJECT_ONLY else letters[queries[i]]
            bottom = _DASH if kind == QUERY_ONLY else letters[subjects[j]]
            is_positive = kind == PAIRED and cell_score(tables, pair, i - pair.query, queries[i], subjects[j]) > 0
            at = first + (path.length - 1 - column if is_flipped[k] else column)
            text[at], text[at + 2 * path.length] = top, bottom
            text[at + path.length] = top if top == bottom else _PLUS if is_positive else _SPACE
            i, j = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY)
        first += 3 * path.length


def spell(pairs: Pairs, paths: Paths, is_flipped: np.ndarray) -> Spans:
    """Each path's query row, midline and subject row, end to end. Those flipped are read from the other strand.

    The pairs' letters must be without masks.
    """
    sizes = 3 * paths.records["length"]
    text = np.empty(sizes.sum(), np.uint8)
    _spell(paths.records, paths.columns.starts, paths.columns.letters, *pairs, is_flipped, text)
    return Spans.in_a_row(text, sizes)


@kernel
def _cut_bridges(
    paths: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    deepest_drop: int,
    longest_gap: int,
    parts: np.ndarray,
    sources: np.ndarray,
) -> int:
    """A row of `sources` has where the part's old columns start, how many they are, and how many come before them."""
    n_parts = 0
    for k in range(len(paths)):
        path = paths[k]
        pair, end = pairs[path.pair], starts[k] + path.length
        query, subject = queries[pair.query : pair.query + pair.m], subjects[pair.subject : pair.subject + pair.n]
        i, j, previous, gap_length = path.query_start, path.subject_start, PAIRED, 0
        score = best = 0
        first = last = starts[k], i, j
        for at in range(starts[k], end):
            kind = columns[at]
            if kind == PAIRED:
                score, gap_length = score + cell_score(tables, pair, i, query[i], subject[j]), 0
            else:
                score, gap_length = score - (pair.gap_next if kind == previous else pair.gap_first), gap_length + 1
            i, j, previous = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY), kind
            if score > best:
                best, last = score, (at + 1, i, j)
            is_lost = score < 0 and first[0] > starts[k]
            if not (is_lost or best - score >= deepest_drop or gap_length >= longest_gap or at + 1 == end):
                continue
            if best and (first[0] > starts[k] or at + 1 < end):
                # Where a gap lies is often a matter of choice, so a part takes all the identical letters beside it.
                before = after = 0
                while (
                    min(first[1], first[2]) > before and query[first[1] - before - 1] == subject[first[2] - before - 1]
                ):
                    before += 1
                while last[1] + after < pair.m and last[2] + after < pair.n:
                    if query[last[1] + after] != subject[last[2] + after]:
                        break
                    after += 1
                part = parts[n_parts]
                part.pair, part.length = path.pair, before + last[0] - first[0] + after
                part.query_start, part.query_end = first[1] - before, last[1] + after
                part.subject_start, part.subject_end = first[2] - before, last[2] + after
                sources[n_parts, 0], sources[n_parts, 1], sources[n_parts, 2] = first[0], last[0] - first[0], before
                n_parts += 1
            score = best = 0
            first = at + 1, i, j
    return n_parts


def bridged_parts(pairs: Pairs, paths: Paths, deepest_drop: int, longest_gap: int) -> Paths:
    """The stretches between a path's bridges: where its score drops this far, or a gap is this long.

    A path without a bridge gives none. The parts' scores are left at 0.
    """
    most = paths.records["length"].sum() // 2 + len(paths.records)
    parts, sources = np.zeros(most, PATH), np.empty((most, 3), np.int64)
    arrays = paths.records, paths.columns.starts, paths.columns.letters, *pairs
    n_parts = _cut_bridges(*arrays, deepest_drop, longest_gap, parts, sources)
    parts, (firsts, sizes, before) = parts[:n_parts], sources[:n_parts].T
    columns = Spans.in_a_row(np.full(parts["length"].sum(), PAIRED, np.uint8), parts["length"])
    steps = ranks(sizes)
    columns.letters[(columns.starts + before).repeat(sizes) + steps] = paths.columns.letters[
        firsts.repeat(sizes) + steps
    ]
    return Paths(parts, columns)


@kernel
def _trim(
    paths: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    trims_start: bool,
    trims_end: bool,
) -> None:
    """Changes `paths` and `starts`."""
    for k in range(len(paths)):
        path = paths[k]
        pair = pairs[path.pair]
        query, subject = queries[pair.query : pair.query + pair.m], subjects[pair.subject : pair.subject + pair.n]
        i, j, previous, score, best = path.query_start, path.subject_start, PAIRED, 0, 0
        first = last = zero = starts[k], i, j
        last_gap = -1
        for at in range(starts[k], starts[k] + path.length):
            kind = columns[at]
            if kind == PAIRED:
                if score == 0 and trims_start:
                    zero = at, i, j
                score += cell_score(tables, pair, i, query[i], subject[j])
            else:
                score, last_gap = score - (pair.gap_next if kind == previous else pair.gap_first), at
            i, j, previous = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY), kind
            # megablast, which keeps an idle start, may also keep an idle end that has a gap.
            if score > best or (score == best and (not trims_end or (not trims_start and last_gap >= last[0]))):
                best, first, last = score, zero, (at + 1, i, j)
        if best > 0 and best == score:
            starts[k], path.query_start, path.subject_start = first
            path.length, path.query_end, path.subject_end = last[0] - first[0], last[1], last[2]


def without_idle_ends(pairs: Pairs, paths: Paths, trims_start: bool, trims_end: bool) -> Paths:
    """The paths without the first and the last stretch that adds nothing to the score. `gap_opens` is not renewed."""
    records, starts = paths.records.copy(), paths.columns.starts.copy()
    _trim(records, starts, paths.columns.letters, *pairs, trims_start, trims_end)
    return Paths(records, Spans(paths.columns.letters, starts, starts + records["length"]))
