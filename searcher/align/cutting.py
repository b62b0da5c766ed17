"""Parts of a path: the stretches between its bridges, and what is left without ends that add nothing."""

from typing import Any, NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel
from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import BASE_SKIPPED, PAIRED, PATH, Pairs, Paths, advanced, cell_score
from searcher.arrays import Spans, ranges


class Bridge(NamedTuple):
    """A path has a bridge where its score drops by so many points, or where a gap is so long."""

    drop: int
    gap: int


class _Place(NamedTuple):
    """A place between two columns of a path: in the buffer of columns, in the query, and in the subject."""

    at: int
    i: int
    j: int


_SOURCE = np.dtype([(name, np.int64) for name in ("first_column", "n_columns", "n_added_before")])
"""Which of its path's columns a part has, and how many identical letters it has taken in front of them."""


@inlined
def _column_score(pairs: Pairs, pair: Any, place: _Place, kind: int, previous_kind: int) -> int:
    if kind >= BASE_SKIPPED:
        return -pair.shift
    if kind != PAIRED:
        return -(pair.gap_next if kind == previous_kind else pair.gap_first)
    query_code, subject_code = pairs.queries[pair.query + place.i], pairs.subjects[pair.subject + place.j]
    return cell_score(pairs.tables, pair, place.i, query_code, subject_code)


@inlined
def _after(pair: Any, place: _Place, kind: int) -> _Place:
    i, j = advanced(pair, kind, place.i, place.j)
    return _Place(place.at + 1, i, j)


@inlined
def _make_part(pairs: Pairs, pair: Any, start: _Place, end: _Place, part: Any, source: Any) -> None:
    """Where a gap lies is often a matter of choice, so a part takes all the identical letters beside it."""
    query, subject = pairs.queries[pair.query :], pairs.subjects[pair.subject :]
    query_step, subject_step = pair.query_step, pair.subject_step
    i, j, before = start.i, start.j, 0
    while i >= query_step and j >= subject_step and query[i - query_step] == subject[j - subject_step]:
        i, j, before = i - query_step, j - subject_step, before + 1
    part.query_start, part.subject_start = i, j
    i, j, after = end.i, end.j, 0
    while i < pair.m and j < pair.n and query[i] == subject[j]:
        i, j, after = i + query_step, j + subject_step, after + 1
    part.query_end, part.subject_end = i, j
    part.length = before + end.at - start.at + after
    source.first_column, source.n_columns, source.n_added_before = start.at, end.at - start.at, before


@kernel
def _cut_bridges(pairs: Pairs, paths: Paths, bridge: Bridge, parts: np.ndarray, sources: np.ndarray) -> int:
    """Fills in the parts and their sources, and returns how many there are."""
    n_parts = 0
    for k in range(len(paths.records)):
        path, first_column = paths.records[k], paths.columns.starts[k]
        pair, end_column = pairs.records[path.pair], first_column + path.length
        place = start = best_end = _Place(first_column, path.query_start, path.subject_start)
        previous_kind, gap_length, score, best = PAIRED, 0, 0, 0
        while place.at < end_column:
            kind = paths.columns.letters[place.at]
            score += _column_score(pairs, pair, place, kind, previous_kind)
            gap_length = 0 if kind == PAIRED else gap_length + 1
            place, previous_kind = _after(pair, place, kind), kind
            if score > best:
                best, best_end = score, place

            follows_bridge, is_at_end = start.at > first_column, place.at == end_column
            is_at_bridge = best - score >= bridge.drop or gap_length >= bridge.gap
            if is_at_bridge or is_at_end or (follows_bridge and score < 0):
                if best and (follows_bridge or not is_at_end):
                    parts[n_parts].pair = path.pair
                    _make_part(pairs, pair, start, best_end, parts[n_parts], sources[n_parts])
                    n_parts += 1
                start, score, best = place, 0, 0
    return n_parts


def bridged_parts(pairs: Pairs, paths: Paths, bridge: Bridge) -> Paths:
    """Gives the stretches between each path's bridges, with scores of 0. A path without a bridge gives none."""
    most_parts = paths.records["length"].sum() // 2 + paths.n_paths
    parts, sources = np.zeros(most_parts, PATH), np.empty(most_parts, _SOURCE)
    n_parts = _cut_bridges(pairs, paths, bridge, parts, sources)
    parts, sources = parts[:n_parts], sources[:n_parts]

    columns = Spans.in_a_row(np.full(parts["length"].sum(), PAIRED, np.uint8), parts["length"])
    in_parts = ranges(columns.starts + sources["n_added_before"], sources["n_columns"])
    columns.letters[in_parts] = paths.columns.letters[ranges(sources["first_column"], sources["n_columns"])]
    return Paths(parts, columns)


@kernel
def _trim(pairs: Pairs, paths: Paths, trims_start: bool, trims_end: bool, seed_score: int) -> None:
    """Changes the paths' records, and the starts of their columns."""
    for k in range(len(paths.records)):
        path, first_column = paths.records[k], paths.columns.starts[k]
        pair = pairs.records[path.pair]
        place = last_zero = start = end = _Place(first_column, path.query_start, path.subject_start)
        previous_kind, last_gap, score, best, lowest_since_best = PAIRED, -1, 0, 0, 0
        while place.at < first_column + path.length:
            kind = paths.columns.letters[place.at]
            if kind != PAIRED:
                last_gap = place.at
            elif score == 0 and trims_start and best < seed_score:
                last_zero = place
            score += _column_score(pairs, pair, place, kind, previous_kind)
            place, previous_kind = _after(pair, place, kind), kind
            # megablast, which keeps an idle start, may also keep an idle end that has a gap.
            keeps_idle_end = not trims_end or (not trims_start and last_gap >= end.at)
            lowest_since_best = min(lowest_since_best, score)
            if score > best or (score == best and (keeps_idle_end or score - lowest_since_best >= seed_score)):
                best, lowest_since_best, start, end = score, score, last_zero, place
        if best > 0 and best == score:
            paths.columns.starts[k], path.query_start, path.subject_start = start
            path.length, path.query_end, path.subject_end = end.at - start.at, end.i, end.j


def without_idle_ends(
    pairs: Pairs, paths: Paths, trims_start: bool, trims_end: bool, seed_score: int = MAX_SCORE
) -> Paths:
    """Takes off each path's first and last stretch that adds nothing to its score. `gap_opens` is not renewed.

    A stretch stays if a part of it scores `seed_score`: BLAST would have a seed there, and would extend from that.
    """
    records, starts = paths.records.copy(), paths.columns.starts.copy()
    _trim(pairs, Paths(records, paths.columns._replace(starts=starts)), trims_start, trims_end, seed_score)
    return Paths(records, Spans(paths.columns.letters, starts, starts + records["length"]))
