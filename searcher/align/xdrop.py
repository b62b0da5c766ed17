"""Gapped extension from a DNA seed, in a band that follows the alignment (X-drop: Zhang et al. 1998), on SIMD lanes.

The table has a column for each subject letter, and row r has taken r query letters. H is a cell's best score, E its
best that ends with a gap in the query, and F with a gap in the subject. A column's cells lie in the lanes in their own
order. Each is stored as its *height* above the score at which a cell is given up, so that narrow lanes hold an
alignment of any length, and 0 is a cell that has been given up.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.simd.bits import leading_zeros, lowest_bit
from calib.simd.compiler import inlined, signed
from calib.simd.lanes import (
    add,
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
    sub_to_zero,
    vmax,
    where_positive,
    width,
)

MOST_BAND = 1 << 12  # cells of a column
ENDLESS = 2**62  # a score that no extension reaches
_E = MOST_BAND + 4 * 64  # from a cell's H to its E, in the scratch array


class XdropScoring(NamedTuple):
    """A scoring system in the narrowest lanes that hold its drop."""

    planes: np.ndarray
    """The scores by subject letter, for `lookup`."""
    ramps: np.ndarray
    """Two vectors: each lane's number, and the cost of so many further letters of a gap."""
    gap_first: int
    gap_next: int
    drop: int
    """A cell is given up when it scores this much less than the best so far."""

    @classmethod
    def of(cls, table: np.ndarray, steps: tuple[int, int], drop: int) -> "XdropScoring":
        highest = drop + abs(table).max()
        lane_type = next(kind for kind in (np.int8, np.int16, np.int32) if highest <= np.iinfo(kind).max)
        top = min(int(np.iinfo(lane_type).max), 2**30)
        gap_first, gap_next = steps
        lane_numbers = np.arange(lane_count(lane_type))
        ramps = np.append(lane_numbers, np.minimum(lane_numbers * gap_next, top)).astype(lane_type)
        return cls(byte_planes(table.T.astype(lane_type)), ramps, min(gap_first, top), min(gap_next, top), drop)

    @property
    def lane_type(self) -> np.dtype:
        return self.ramps.dtype

    @property
    def longest_gap(self) -> int:
        """No extension crosses a gap of more letters."""
        return max(self.drop - self.gap_first, 0) // self.gap_next + 1

    def scratch(self) -> np.ndarray:
        """Room for H and E of two columns."""
        return np.zeros(4 * _E, self.lane_type)


class Quadrant(NamedTuple):
    """The letters that an extension may take: from query[i] upward, and from subject[j] by `step`, which is 1 or -1.

    The query has the lanes' type, and a vector of padding on each side.
    """

    query: np.ndarray
    i: int
    n_rows: int
    subject: np.ndarray
    j: int
    step: int
    n_columns: int


class Stop(NamedTuple):
    """What ends an extension."""

    drop: int
    enough: int
    """It ends as soon as it has this score."""
    never_drops: bool
    """Whether the drop counts from the best cell of each column, so that the band goes on to the last column."""


class Extended(NamedTuple):
    """The best alignment of an extension."""

    score: int
    n_rows: int
    n_columns: int
    n_filled: int
    """The columns that were filled to find it."""


class _Column(NamedTuple):
    """A column in the scratch array. Row r has its H at `row_zero + r`."""

    row_zero: int
    first_row: int
    last_row: int
    """The first and the last cell that is not given up. If there is none, both are -1."""
    top: int
    """The greatest height."""


class _GapCosts(NamedTuple):
    """Vectors with the cost of a gap's first letter, of so many further ones, and of as many as each lane's number."""

    first: Any
    one: Any
    two: Any
    four: Any
    eight: Any
    sixteen: Any
    thirty_two: Any
    by_lane: Any


@inlined
def _gap_costs(scoring: XdropScoring) -> _GapCosts:
    ramps, n_lanes = scoring.ramps, width(scoring.ramps)
    last = 2 * n_lanes - 1
    return _GapCosts(
        splat(ramps, scoring.gap_first),
        splat(ramps, scoring.gap_next),
        splat(ramps, ramps[n_lanes + 2]),
        splat(ramps, ramps[min(n_lanes + 4, last)]),
        splat(ramps, ramps[min(n_lanes + 8, last)]),
        splat(ramps, ramps[min(n_lanes + 16, last)]),
        splat(ramps, ramps[min(n_lanes + 32, last)]),
        load(ramps, n_lanes),
    )


@inlined
def _gaps_from_above(opened: Any, carry: Any, costs: _GapCosts, zero: Any) -> Any:
    """F for a vector of cells, from the gaps that are opened in it and from the one that is carried into it."""
    f = shift_up(opened, zero, 1)
    f = vmax(f, sub_to_zero(shift_up(f, zero, 1), costs.one))
    f = vmax(f, sub_to_zero(shift_up(f, zero, 2), costs.two))
    f = vmax(f, sub_to_zero(shift_up(f, zero, 4), costs.four))
    f = vmax(f, sub_to_zero(shift_up(f, zero, 8), costs.eight))
    f = vmax(f, sub_to_zero(shift_up(f, zero, 16), costs.sixteen))
    f = vmax(f, sub_to_zero(shift_up(f, zero, 32), costs.thirty_two))
    return vmax(f, sub_to_zero(carry, costs.by_lane))


@inlined
def _first_column(scoring: XdropScoring, drop: int, n_rows: int, scratch: np.ndarray) -> _Column:
    """Fills the column before the subject's first letter: the starting point, and the gap that leads down from it."""
    row_zero, zero = width(scratch), splat(scratch, 0)
    n_gap_rows = 0
    while n_gap_rows < min(n_rows, MOST_BAND - 1) and drop - scoring.gap_first - n_gap_rows * scoring.gap_next > 0:
        n_gap_rows += 1
    for at in range(row_zero, row_zero + n_gap_rows + 2 * width(scratch), width(scratch)):
        store(scratch, at, zero)
        store(scratch, at + _E, zero)
    scratch[row_zero], scratch[row_zero + _E] = drop, max(drop - scoring.gap_first, 0)
    for k in range(n_gap_rows):
        scratch[row_zero + 1 + k] = drop - scoring.gap_first - k * scoring.gap_next
    return _Column(row_zero, 0, n_gap_rows, drop)


@inlined
def _next_column(
    scoring: XdropScoring,
    costs: _GapCosts,
    letters: Quadrant,
    subject_letter: int,
    before: _Column,
    rise: int,
    scratch: np.ndarray,
    start: int,
) -> _Column:
    """Fills the column after `before`, from scratch[start] on. The score of height 0 has risen by `rise` since."""
    n_lanes, zero, risen = width(scratch), splat(scratch, 0), splat(scratch, rise)
    row_zero, bottom = start - before.first_row, min(letters.n_rows, before.first_row + MOST_BAND - 1)
    carry = peak = zero
    row, first_row, last_row = before.first_row, -1, -1
    while row <= bottom and (row <= before.last_row + 1 or greater_bits(carry, zero)):
        h = e = zero
        if row <= before.last_row + 1:
            diagonal, e = load(scratch, before.row_zero + row - 1), load(scratch, before.row_zero + row + _E)
            scores = lookup(scoring.planes, subject_letter, load(letters.query, letters.i + row - 1))
            e = vmax(where_positive(e, sub(e, risen)), zero)
            h = vmax(where_positive(diagonal, add(sub(diagonal, risen), scores)), e)
        opened = sub_to_zero(h, costs.first)
        f = _gaps_from_above(opened, carry, costs, zero)
        carry = spread_last(vmax(opened, sub_to_zero(f, costs.one)))
        e = vmax(sub_to_zero(e, costs.one), opened)
        if row + n_lanes > bottom:
            rows_left = sub(splat(scratch, bottom + 1 - row), load(scoring.ramps, 0))
            h, e, f = where_positive(rows_left, h), where_positive(rows_left, e), where_positive(rows_left, f)
        peak, h = vmax(peak, h), vmax(h, f)
        store(scratch, row_zero + row, h)
        store(scratch, row_zero + row + _E, e)
        alive = greater_bits(h, zero)
        if alive:
            first_row = row + lowest_bit(alive) if first_row < 0 else first_row
            last_row = row + 63 - leading_zeros(alive)
        row += n_lanes
    store(scratch, row_zero + row, zero)
    store(scratch, row_zero + row + _E, zero)
    return _Column(row_zero, first_row, last_row, signed(largest(peak)))


@inlined
def _top_row(column: _Column, row: int, scratch: np.ndarray) -> int:
    """The first row, from `row` on, that has the column's greatest height."""
    just_below = splat(scratch, column.top - 1)
    while not greater_bits(load(scratch, column.row_zero + row), just_below):
        row += width(scratch)
    return row + lowest_bit(greater_bits(load(scratch, column.row_zero + row), just_below))


@inlined
def extend(scoring: XdropScoring, letters: Quadrant, stop: Stop, scratch: np.ndarray, notes: np.ndarray) -> Extended:
    """The best alignment that starts at the quadrant's corner. The longest wins a tie.

    notes[c] gets the first and the last row of the band in column c, as far as there is room. If the band
    `never_drops`, it gets the column's best score instead.
    """
    costs, before = _gap_costs(scoring), _first_column(scoring, stop.drop, letters.n_rows, scratch)
    best = best_rows = best_columns = n_filled = 0
    level = rise = 0  # the score from which the drop counts, and its change at the last column
    while n_filled < letters.n_columns and best < stop.enough:
        subject_letter = signed(letters.subject[np.uint64(letters.j + n_filled * letters.step)])
        start = width(scratch) + (0 if n_filled & 1 else 2 * _E)
        column = _next_column(scoring, costs, letters, subject_letter, before, rise, scratch, start)
        if column.first_row < 0:
            break
        n_filled += 1
        score = level + column.top - stop.drop
        if score >= best:
            row = _top_row(column, before.first_row, scratch)
            ends_with_positive_pair = scratch[before.row_zero + row - 1] - rise < column.top
            if score > best or ends_with_positive_pair:
                best, best_rows, best_columns = score, row, n_filled
        if n_filled <= len(notes):
            if stop.never_drops:
                notes[n_filled - 1, 0] = score
            else:
                notes[n_filled - 1, 0], notes[n_filled - 1, 1] = column.first_row, column.last_row
        rise = (score if stop.never_drops else best) - level
        before, level = column, level + rise
    return Extended(best, best_rows, best_columns, n_filled)
