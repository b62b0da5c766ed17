"""Gapped alignment outward from an anchor, under each pair's own table, as BLAST does it (Altschul et al. 1997).

A cell is given up when it scores more than the drop below the best so far, so an alignment ends at a long insertion or
a bad stretch. Of equal scores the shorter alignment wins, and on the way back a pair of letters wins over a gap.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.pairs import PAIRED, PATH, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths, cell_score
from searcher.arrays import Spans, runs, slices, sort_order, stacked

ANCHOR_WINDOW = 11  # BLAST anchors an alignment at the end of its segment's best window of so many letters
SLICE_ROWS = 1 << 16  # for one call of a kernel: about 10 ms
FIRST_MOVES = 1 << 20  # cells for which there is room at first

_GIVEN_UP = -(2**60)
_KIND, _QUERY_GAP_GOES_ON, _SUBJECT_GAP_GOES_ON = 3, 4, 8  # the bits of a move


class Anchors(NamedTuple):
    """Points between letters. An alignment through (i, j) has query[:i] and subject[:j] to its left."""

    pair: np.ndarray
    i: np.ndarray
    j: np.ndarray


class Extents(NamedTuple):
    """Alignments without their columns."""

    records: np.ndarray
    """Of type PATH."""
    i: np.ndarray
    j: np.ndarray
    """The anchors."""


class _Scratch(NamedTuple):
    scores: np.ndarray
    gap_scores: np.ndarray
    """For each column, the last row's best score, and the next row's best that ends with a query letter alone."""
    moves: np.ndarray
    """How each cell was reached, row after row."""
    row_offsets: np.ndarray
    """Cell (row, column) has its move at row_offsets[row] + column."""

    @classmethod
    def of(cls, records: np.ndarray, n_moves: int) -> "_Scratch":
        n_rows, n_columns = records["m"].max() + 1, records["n"].max() + 2
        scores, gap_scores = np.empty((2, n_columns), np.int64)
        return cls(scores, gap_scores, np.empty(n_moves + n_columns, np.uint8), np.empty(n_rows, np.int64))


class _Reach(NamedTuple):
    score: int
    n_rows: int
    n_columns: int


@inlined
def _extend(pairs: Pairs, pair: Any, i: int, j: int, step: int, drop: int, room: _Scratch, is_traced: bool) -> _Reach:
    """The best alignment to the right of (i, j) if `step` is 1, or to the left if it is -1.

    If it `is_traced` and the moves outgrow their room, the score is -1.
    """
    n_rows, n_columns = (pair.m - i, pair.n - j) if step > 0 else (i, j)
    # The letters of row r and column c are at these places plus r * step and c * step.
    row_zero, column_zero = (i - 1, pair.subject + j - 1) if step > 0 else (i, pair.subject + j)
    scores, gap_scores, moves = room.scores, room.gap_scores, room.moves
    gap_first, gap_next = pair.gap_first, pair.gap_next
    scores[0], gap_scores[0] = 0, -gap_first
    best = best_row = best_column = first = n_moves = 0
    end, along = 1, -gap_first  # the band is [first, end); `along` ends with a subject letter alone
    for row in range(n_rows + 1):
        offset = room.row_offsets[row] = n_moves - first
        if row:
            if n_moves + len(scores) > len(moves):
                return _Reach(-1, 0, 0)
            position = row_zero + row * step
            query_code = pairs.queries[pair.query + position]
            diagonal = along = _GIVEN_UP
            last_alive = -1
            for column in range(first, end):
                at = np.uint64(column)
                score, down = diagonal, gap_scores[at]
                if column < n_columns:
                    subject_code = pairs.subjects[np.uint64(column_zero + (column + 1) * step)]
                    diagonal = scores[at] + cell_score(pairs.tables, pair, position, query_code, subject_code)
                move = QUERY_ONLY if down > score else PAIRED
                score = max(score, down)
                move = SUBJECT_ONLY if along > score else move
                score = max(score, along)
                if score > best:
                    best, best_row, best_column = score, row, column
                opened = score - gap_first
                move |= _QUERY_GAP_GOES_ON if down - gap_next >= opened else 0
                move |= _SUBJECT_GAP_GOES_ON if along - gap_next >= opened else 0
                moves[np.uint64(offset + column)] = move
                gap_scores[at], along = max(down - gap_next, opened), max(along - gap_next, opened)
                is_alive = score >= best - drop
                scores[at] = score if is_alive else _GIVEN_UP
                last_alive = column if is_alive else last_alive
            if last_alive < 0:
                break
            while scores[first] == _GIVEN_UP:
                first += 1
            if last_alive + 1 < end:
                end, along = last_alive + 1, _GIVEN_UP
        while end <= n_columns and along >= best - drop:
            scores[end], gap_scores[end] = along, along - gap_first
            moves[offset + end] = SUBJECT_ONLY | _SUBJECT_GAP_GOES_ON
            end, along = end + 1, along - gap_next
        n_moves = offset + end if is_traced else 0
        if end <= n_columns:
            scores[end] = gap_scores[end] = _GIVEN_UP
            end += 1
    return _Reach(best, best_row, best_column)


@inlined
def _trace_back(reach: _Reach, room: _Scratch, columns: np.ndarray, at: int) -> int:
    """Writes an extension's columns from its far end to the anchor, from columns[at] on. Returns where they end."""
    row, column, kind = reach.n_rows, reach.n_columns, PAIRED
    while row or column:
        move = signed(room.moves[room.row_offsets[row] + column])
        goes_on = _QUERY_GAP_GOES_ON if kind == QUERY_ONLY else _SUBJECT_GAP_GOES_ON
        if kind == PAIRED or not move & goes_on:
            kind = move & _KIND
        columns[at] = kind
        at += 1
        row -= kind != SUBJECT_ONLY
        column -= kind != QUERY_ONLY
    return at


@inlined
def _set_extent(path: Any, i: int, j: int, left: _Reach, right: _Reach) -> None:
    path.score = left.score + right.score
    path.query_start, path.subject_start = i - left.n_rows, j - left.n_columns
    path.query_end, path.subject_end = i + right.n_rows, j + right.n_columns


@kernel
def _align(
    pairs: Pairs, anchors: Anchors, drops: np.ndarray, room: _Scratch, paths: np.ndarray, columns: np.ndarray
) -> bool:
    """Fills in a path for each anchor, with their columns in a row. Returns whether there was room for the moves."""
    end = 0
    for k in range(len(paths)):
        path, number, start = paths[k], anchors.pair[k], end
        left = reach = _Reach(0, 0, 0)
        for step in range(-1, 2, 2):
            left, middle = reach, end
            reach = _extend(pairs, pairs.records[number], anchors.i[k], anchors.j[k], step, drops[number], room, True)
            if reach.score < 0:
                return False
            end = _trace_back(reach, room, columns, middle)
        for at in range((end - middle) // 2):  # the right half was written backward
            columns[middle + at], columns[end - 1 - at] = columns[end - 1 - at], columns[middle + at]
        path.pair, path.length = number, end - start
        _set_extent(path, anchors.i[k], anchors.j[k], left, reach)
    return True


def paths_through(pairs: Pairs, anchors: Anchors, drops: np.ndarray) -> Paths:
    """The best path through each anchor, under the drop of its pair. `gap_opens` is left at 0."""
    found = {-1: Paths.none()}

    def fill(part: slice) -> None:
        some = Anchors(*(column[part] for column in anchors))
        records = pairs.records[some.pair]
        paths, columns = np.zeros(len(records), PATH), np.empty((records["m"] + records["n"]).sum(), np.uint8)
        n_moves = FIRST_MOVES
        while not _align(pairs, some, drops, _Scratch.of(records, n_moves), paths, columns):
            n_moves *= 8
        found[part.start] = Paths(paths, Spans.in_a_row(columns[: paths["length"].sum()].copy(), paths["length"]))

    share(fill, slices(np.minimum(pairs.records["m"], pairs.records["n"])[anchors.pair], SLICE_ROWS))
    return stacked([found[first] for first in sorted(found)])


@inlined
def _lies_within(inner: Any, outer: Any) -> bool:
    """Whether one record's rectangle lies within another's."""
    on_query = outer.query_start <= inner.query_start and inner.query_end <= outer.query_end
    return on_query and outer.subject_start <= inner.subject_start and inner.subject_end <= outer.subject_end


@inlined
def _anchor_offset(pairs: Pairs, segment: Any) -> int:
    """How many of a segment's letters lie to the left of its anchor."""
    if segment.length <= ANCHOR_WINDOW:
        return segment.length // 2 + 1
    pair = pairs.records[segment.pair]
    query, subject = pairs.queries[pair.query :], pairs.subjects[pair.subject :]
    window_score, best, offset = 0, _GIVEN_UP, 0
    for k in range(segment.length):
        i, j = segment.query_start + k, segment.subject_start + k
        window_score += cell_score(pairs.tables, pair, i, query[i], subject[j])
        if k >= ANCHOR_WINDOW:
            i, j = i - ANCHOR_WINDOW, j - ANCHOR_WINDOW
            window_score -= cell_score(pairs.tables, pair, i, query[i], subject[j])
        if k >= ANCHOR_WINDOW - 1 and window_score > best:
            best, offset = window_score, k + 1
    return offset


@kernel
def _extend_segments(
    pairs: Pairs, segments: np.ndarray, min_scores: np.ndarray, drop: int, room: _Scratch, found: Extents
) -> int:
    """The segments are in order of pair, and best first. Returns how many alignments are in `found`."""
    n_found = pair_first = 0
    for k in range(len(segments)):
        segment = segments[k]
        if k and segment.pair != segments[k - 1].pair:
            pair_first = n_found
        is_covered = False
        for earlier in range(pair_first, n_found):
            if _lies_within(segment, found.records[earlier]) and segment.score <= found.records[earlier].score:
                is_covered = True
                break
        if is_covered:
            continue
        offset = _anchor_offset(pairs, segment)
        i, j = segment.query_start + offset, segment.subject_start + offset
        left = reach = _Reach(0, 0, 0)
        for step in range(-1, 2, 2):
            left = reach
            reach = _extend(pairs, pairs.records[segment.pair], i, j, step, drop, room, False)
        if left.score + reach.score >= min_scores[segment.pair]:
            found.records[n_found].pair, found.i[n_found], found.j[n_found] = segment.pair, i, j
            _set_extent(found.records[n_found], i, j, left, reach)
            n_found += 1
    return n_found


def extend_segments(pairs: Pairs, segments: np.ndarray, min_scores: np.ndarray, drop: int) -> Extents:
    """Extends each pair's gapless segments with gaps, best first, but for those within an alignment already found.

    The alignments that reach their pair's minimum score are returned in order of pair.
    """
    order = sort_order(segments["pair"], -segments["score"], segments["subject_start"], segments["query_start"])
    segments = segments[order]
    found = Extents(np.zeros(len(segments), PATH), *np.empty((2, len(segments)), np.int64))
    is_filled = np.zeros(len(segments), bool)
    firsts, sizes = runs(segments["pair"])

    def fill(some_pairs: slice) -> None:
        part = slice(firsts[some_pairs.start], firsts[some_pairs.stop - 1] + sizes[some_pairs.stop - 1])
        room = _Scratch.of(pairs.records[segments["pair"][firsts[some_pairs]]], 0)
        filled = Extents(*(column[part] for column in found))
        is_filled[part][: _extend_segments(pairs, segments[part], min_scores, drop, room, filled)] = True

    lengths = np.minimum(pairs.records["m"], pairs.records["n"])[segments["pair"][firsts]]
    share(fill, slices(sizes * lengths, SLICE_ROWS))
    return Extents(*(column[is_filled] for column in found))


@kernel
def _mark_redundant(records: np.ndarray, group: np.ndarray, frame: np.ndarray, is_redundant: np.ndarray) -> None:
    """The records are in order of group, and best first."""
    first = 0
    for k in range(len(records)):
        own, first = records[k], first if group[k] == group[first] else k
        for earlier in range(first, k):
            better = records[earlier]
            starts_with = own.query_start == better.query_start and own.subject_start == better.subject_start
            ends_with = own.query_end == better.query_end and own.subject_end == better.subject_end
            has_run_into = (starts_with or ends_with) and frame[k] == frame[earlier]
            if not is_redundant[earlier] and (has_run_into or _lies_within(own, better)):
                is_redundant[k] = True
                break


def are_redundant(records: np.ndarray, group: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Marks the alignments that lie within a better one of their group, or share an end with one of the same frame."""
    order = sort_order(group, -records["score"], records["subject_start"], -records["subject_end"])
    in_order, is_redundant = np.zeros((2, len(order)), bool)
    _mark_redundant(records[order], group[order], frame[order], in_order)
    is_redundant[order] = in_order
    return is_redundant
