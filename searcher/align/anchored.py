"""Gapped alignment outward from an anchor, under each pair's own table, as BLAST does it (Altschul et al. 1997).

A cell is given up when it scores more than the drop below the best so far, so an alignment ends at a long insertion or
a bad stretch. reach.py finds each half.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.simd.compiler import inlined, kernel
from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import PATH, Pairs, Paths, cell_score
from searcher.align.reach import LanePairs, Reach, Room, extend, trace_back
from searcher.arrays import Spans, runs, slices, sort_order, stacked

ANCHOR_WINDOW = 11  # BLAST anchors an alignment in the middle of its segment's best window of so many letters
SLICE_ROWS = 1 << 17  # for one call of a kernel: about 10 ms
FIRST_MOVES = 1 << 17  # vectors for whose moves there is room at first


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


@inlined
def _set_extent(path: Any, i: int, j: int, left: Reach, right: Reach) -> None:
    path.score = left.score + right.score
    path.query_start, path.subject_start = i - left.n_rows, j - left.n_columns
    path.query_end, path.subject_end = i + right.n_rows, j + right.n_columns


@kernel
def _align(
    pairs: LanePairs, anchors: Anchors, drops: np.ndarray, room: Room, paths: np.ndarray, columns: np.ndarray
) -> bool:
    """Fills in a path for each anchor, with their columns in a row. Returns whether there was room for the moves."""
    end = 0
    for k in range(len(paths)):
        path, number, start = paths[k], anchors.pair[k], end
        left = reach = Reach(0, 0, 0)
        for step in range(-1, 2, 2):
            left, middle = reach, end
            reach = extend(pairs, number, anchors.i[k], anchors.j[k], step, drops[number], room, True)
            if reach.score < 0:
                return False
            end = trace_back(reach, room, columns, middle)
        for at in range((end - middle) // 2):  # the right half was written backward
            columns[middle + at], columns[end - 1 - at] = columns[end - 1 - at], columns[middle + at]
        path.pair, path.length = number, end - start
        _set_extent(path, anchors.i[k], anchors.j[k], left, reach)
    return True


def paths_through(pairs: Pairs, anchors: Anchors, drops: np.ndarray) -> Paths:
    """The best path through each anchor, under the drop of its pair. `gap_opens` is left at 0."""
    found, lane_pairs = {-1: Paths.none()}, LanePairs.of(pairs.with_tables_of(anchors.pair))

    def fill(part: slice) -> None:
        some = Anchors(*(column[part] for column in anchors))
        records = pairs.records[some.pair]
        paths, columns = np.zeros(len(records), PATH), np.empty((records["m"] + records["n"]).sum(), np.uint8)
        n_moves = FIRST_MOVES
        while not _align(lane_pairs, some, drops, Room.of(records, n_moves), paths, columns):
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
    window_score, best, offset = 0, -MAX_SCORE, 0
    for k in range(segment.length):
        i, j = segment.query_start + k, segment.subject_start + k
        window_score += cell_score(pairs.tables, pair, i, query[i], subject[j])
        if k >= ANCHOR_WINDOW:
            i, j = i - ANCHOR_WINDOW, j - ANCHOR_WINDOW
            window_score -= cell_score(pairs.tables, pair, i, query[i], subject[j])
        if k >= ANCHOR_WINDOW - 1 and window_score > best:
            best, offset = window_score, k + 1 - ANCHOR_WINDOW // 2
    return offset


@kernel
def _extend_segments(
    scored: LanePairs, segments: np.ndarray, min_scores: np.ndarray, drop: int, room: Room, found: Extents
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
        offset = _anchor_offset(scored.pairs, segment)
        i, j = segment.query_start + offset, segment.subject_start + offset
        left = reach = Reach(0, 0, 0)
        for step in range(-1, 2, 2):
            left = reach
            reach = extend(scored, segment.pair, i, j, step, drop, room, False)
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
    (firsts, sizes), lane_pairs = runs(segments["pair"]), LanePairs.of(pairs)

    def fill(some_pairs: slice) -> None:
        part = slice(firsts[some_pairs.start], firsts[some_pairs.stop - 1] + sizes[some_pairs.stop - 1])
        room = Room.of(pairs.records[segments["pair"][firsts[some_pairs]]], 0)
        filled = Extents(*(column[part] for column in found))
        n_filled = _extend_segments(lane_pairs, segments[part], min_scores, drop, room, filled)
        is_filled[part.start : part.start + n_filled] = True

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
