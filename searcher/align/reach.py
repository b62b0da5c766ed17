"""One half of an anchored alignment: from the anchor outward, under the pair's own table, on SIMD lanes.

Row r has taken r query letters, and column c has taken c subject letters. The cells are visited row by row, and one is
given up when it scores more than the drop below the best before it. That is BLAST's rule to the letter, which the
narrower lanes of xdrop.py do not follow. Of equal scores the first wins, and on the way back a pair wins over a gap.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.simd.bits import leading_zeros, lowest_bit
from calib.simd.compiler import inlined, signed
from calib.simd.lanes import (
    add,
    aligned,
    byte_planes,
    greater_bits,
    lane_count,
    largest,
    load,
    lookup,
    shift_up,
    splat,
    spread_last,
    store,
    sub,
    vmax,
    where_positive,
    width,
)
from searcher.align.pairs import HIDDEN, PAIRED, QUERY_ONLY, SUBJECT_ONLY, Pairs, row_of
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED

# A few of these can be added up without wrapping in 32 bits. No drop is as large as the dearest gap.
_GIVEN_UP, _DEAREST_GAP = -(2**28), 2**25

# The moves of a vector are one word, in which each of these has 16 bits: one for each lane.
_IS_QUERY_ONLY, _IS_SUBJECT_ONLY, _OPENS_QUERY_ONLY, _OPENS_SUBJECT_ONLY = (np.uint64(16 * k) for k in range(4))


class Room(NamedTuple):
    """The working space of an extension. The first five arrays have an entry for each column."""

    scores: np.ndarray
    """The last row's best score."""
    gap_scores: np.ndarray
    """The next row's best that ends with a query letter alone."""
    letters: np.ndarray
    marks: np.ndarray
    """The subject's letter, and its masks: a row for each of the three kinds that the query's letter can have."""
    penalties: np.ndarray
    """0, or _GIVEN_UP past the subject's end."""
    ramp: np.ndarray
    """The cost of as many further letters of a gap as each lane's number."""
    moves: np.ndarray
    row_offsets: np.ndarray
    """The moves of row r and vector v are at row_offsets[r] + v."""

    @classmethod
    def of(cls, records: np.ndarray, n_moves: int) -> "Room":
        """Makes room for these pairs, and for so many words of moves beyond those of one row."""
        n_lanes = lane_count(np.int32)
        n_vectors = records["n"].max() // n_lanes + 1
        scores, gap_scores, letters, penalties = aligned(4 * n_vectors * n_lanes, np.int32, np.empty).reshape(4, -1)
        marks, ramp = aligned(3 * n_vectors * n_lanes, np.int32, np.empty), aligned(n_lanes, np.int32)
        moves, row_offsets = np.empty(n_moves + n_vectors, np.uint64), np.empty(records["m"].max() + 1, np.int64)
        return cls(scores, gap_scores, letters, marks, penalties, ramp, moves, row_offsets)


class LanePairs(NamedTuple):
    pairs: Pairs
    planes: np.ndarray
    """The pairs' tables, laid out for `lookup`."""

    @classmethod
    def of(cls, pairs: Pairs) -> "LanePairs":
        return cls(pairs, byte_planes(np.maximum(pairs.tables, _GIVEN_UP)))


class Reach(NamedTuple):
    score: int
    n_rows: int
    n_columns: int


@inlined
def _prepare(subjects: np.ndarray, column_zero: int, step: int, n_columns: int, first: int, room: Room) -> None:
    """Sets up the vector of columns from `first`, when the band reaches it."""
    size = len(room.scores)
    for column in range(first, first + width(room.scores)):
        code = signed(subjects[column_zero + column * step]) if 0 < column <= n_columns else 0
        room.scores[column] = room.gap_scores[column] = _GIVEN_UP
        room.letters[column], room.penalties[column] = code & LETTER, _GIVEN_UP * (column > n_columns)
        room.marks[column], room.marks[size + column], room.marks[2 * size + column] = (
            code & LOWER_CASE,
            code & HIDDEN,
            1,
        )


@inlined
def _running_best(vector: Any, step: Any, fill: Any) -> Any:
    """Gives each lane the highest of the lanes up to it, each less the step for every lane that it has come."""
    vector, step = vmax(vector, sub(shift_up(vector, fill, 1), step)), add(step, step)
    vector, step = vmax(vector, sub(shift_up(vector, fill, 2), step)), add(step, step)
    vector, step = vmax(vector, sub(shift_up(vector, fill, 4), step)), add(step, step)
    return vmax(vector, sub(shift_up(vector, fill, 8), step))


@inlined
def extend(scored: LanePairs, number: int, i: int, j: int, step: int, drop: int, room: Room, is_traced: bool) -> Reach:
    """Finds the best alignment of a pair to the right of (i, j) if `step` is 1, or to the left if it is -1.

    If it `is_traced` and the moves outgrow their room, the score is -1.
    """
    pairs, pair, lanes, n_lanes = scored.pairs, scored.pairs.records[number], room.scores, width(room.scores)
    n_rows, n_columns = (pair.m - i, pair.n - j) if step > 0 else (i, j)
    # The letters of row r and column c are at these places plus r * step and c * step.
    row_zero, column_zero = (i - 1, pair.subject + j - 1) if step > 0 else (i, pair.subject + j)
    zero, given_up, cap = splat(lanes, 0), splat(lanes, _GIVEN_UP), splat(lanes, pair.cap)
    gap_first = splat(lanes, min(pair.gap_first, _DEAREST_GAP))
    gap_next = splat(lanes, min(pair.gap_next, _DEAREST_GAP))
    for lane in range(n_lanes):
        room.ramp[lane] = lane * min(pair.gap_next, _DEAREST_GAP)
    ramp, below_floor = load(room.ramp, 0), splat(lanes, drop + 1)

    best, best_row, best_column = -1, 0, 0
    first_alive = last_alive = n_prepared = n_moves = 0
    for row in range(n_rows + 1):
        if n_moves + len(lanes) // n_lanes > len(room.moves):
            return Reach(-1, 0, 0)
        position = row_zero + row * step
        query_code = signed(pairs.queries[pair.query + position]) if row else 0
        table_row = pair.first_row + (row_of(pair.is_profile, position, query_code) if row else 0)
        marks = len(lanes) * (2 if query_code & LOWER_CASE else 1 if query_code & MASKED else 0)

        column, last_fed = first_alive - first_alive % n_lanes, last_alive + 1
        offset = room.row_offsets[row] = n_moves - column // n_lanes
        above_left, carried, last_alive = given_up, given_up, -1
        while column <= n_columns and (
            column <= last_fed or greater_bits(add(carried, below_floor), splat(lanes, best))
        ):
            if column == n_prepared:
                _prepare(pairs.subjects, column_zero, step, n_columns, column, room)
                n_prepared += n_lanes
            points = lookup(scored.planes, table_row, load(room.letters, column))
            points = sub(points, where_positive(load(room.marks, marks + column), vmax(sub(points, cap), zero)))
            above, down = load(room.scores, column), load(room.gap_scores, column)
            paired = add(add(shift_up(above, above_left, 1), points), load(room.penalties, column))
            if row == 0:
                paired = shift_up(given_up, given_up if column else zero, 1)
            above_left, entered = above, vmax(paired, down)

            opened = sub(entered, gap_first)
            along = vmax(_running_best(shift_up(opened, given_up, 1), gap_next, given_up), sub(carried, ramp))
            carried = spread_last(vmax(sub(along, gap_next), opened))
            score, best_so_far = vmax(entered, along), splat(lanes, best)
            if greater_bits(entered, best_so_far):
                best_so_far, best = vmax(best_so_far, _running_best(entered, zero, given_up)), largest(entered)
                best_row, best_column = row, column + lowest_bit(greater_bits(entered, splat(lanes, best - 1)))

            opened, down_next = sub(score, gap_first), sub(down, gap_next)
            room.moves[np.uint64(offset + column // n_lanes)] = (
                greater_bits(down, paired) << _IS_QUERY_ONLY
                | greater_bits(along, entered) << _IS_SUBJECT_ONLY
                | greater_bits(opened, down_next) << _OPENS_QUERY_ONLY
                | greater_bits(opened, sub(along, gap_next)) << _OPENS_SUBJECT_ONLY
            )
            height = sub(add(score, below_floor), best_so_far)  # positive where the cell is kept
            store(room.gap_scores, column, vmax(down_next, opened))
            store(room.scores, column, add(where_positive(height, sub(score, given_up)), given_up))
            alive = greater_bits(height, zero)
            if alive:
                first_alive = column + lowest_bit(alive) if last_alive < 0 else first_alive
                last_alive = column + 63 - leading_zeros(alive)
            column += n_lanes
        if last_alive < 0:
            break
        n_moves = offset + column // n_lanes if is_traced else 0
    return Reach(best, best_row, best_column)


@inlined
def trace_back(reach: Reach, room: Room, columns: np.ndarray, at: int) -> int:
    """Writes an extension's columns from its far end to the anchor, from columns[at] on. Returns where they end."""
    row, column, kind, n_lanes = reach.n_rows, reach.n_columns, PAIRED, width(room.scores)
    while row or column:
        moves = room.moves[room.row_offsets[row] + column // n_lanes] >> np.uint64(column % n_lanes)
        opens = _OPENS_QUERY_ONLY if kind == QUERY_ONLY else _OPENS_SUBJECT_ONLY
        if kind == PAIRED or _has(moves, opens):
            kind = (
                SUBJECT_ONLY if _has(moves, _IS_SUBJECT_ONLY) else QUERY_ONLY if _has(moves, _IS_QUERY_ONLY) else PAIRED
            )
        columns[at] = kind
        at += 1
        row -= kind != SUBJECT_ONLY
        column -= kind != QUERY_ONLY
    return at


@inlined
def _has(moves: np.uint64, bit: np.uint64) -> bool:
    return bool(moves >> bit & np.uint64(1))
