"""Gapped extension from a point, in a band that follows the alignment (X-drop: Zhang et al. 1998), on SIMD lanes.

A column's cells lie in the lanes in their own order. Each is stored as its height above the drop, so that narrow
lanes hold an alignment of any length, and 0 is a cell that has been given up.
"""

from typing import NamedTuple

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
_BUFFER = MOST_BAND + 4 * 64


class Extension(NamedTuple):
    """A scoring in the narrowest lanes that hold its drop."""

    planes: np.ndarray
    """By subject letter, for `lookup`."""
    ramps: np.ndarray
    """Two vectors: each lane's number, and the cost of so many further letters of a gap."""
    gap_first: int
    gap_next: int
    drop: int

    @classmethod
    def of(cls, table: np.ndarray, steps: tuple[int, int], drop: int) -> "Extension":
        dtype = next(kind for kind in (np.int8, np.int16, np.int32) if drop + abs(table).max() <= np.iinfo(kind).max)
        top, lanes = min(int(np.iinfo(dtype).max), 2**30), np.arange(lane_count(dtype))
        ramps = np.append(lanes, np.minimum(lanes * steps[1], top)).astype(dtype)
        return cls(byte_planes(table.T.astype(dtype)), ramps, min(steps[0], top), min(steps[1], top), drop)

    def scratch(self) -> np.ndarray:
        return np.zeros(4 * _BUFFER, self.ramps.dtype)


@inlined
def extend(
    query: np.ndarray,
    i: int,
    n_rows: int,
    subject: np.ndarray,
    j: int,
    step: int,
    n_columns: int,
    planes: np.ndarray,
    ramps: np.ndarray,
    gap_first: int,
    gap_next: int,
    drop: int,
    enough: int,
    never_ends: bool,
    state: np.ndarray,
    notes: np.ndarray,
) -> tuple[int, int, int, int]:
    """The best alignment of query[i:] and the subject from j on, by `step`: its score, rows and columns, and the
    columns that were filled. The longest wins a tie. It stops at a score of `enough`.

    The query has the lanes' type, and a vector of padding on each side. The drop counts from the best score so
    far, and notes[c] gets the first and last row of the band in column c. If the band `never_ends`, it counts from
    the best of each column, and notes[c, 0] gets that score.
    """
    n = width(state)
    zero, first, further = splat(state, 0), splat(state, gap_first), splat(state, gap_next)
    lanes, ramp = load(ramps, 0), load(ramps, n)
    two, four = splat(state, ramps[n + 2]), splat(state, ramps[n + min(4, n - 1)])
    eight, sixteen = splat(state, ramps[n + min(8, n - 1)]), splat(state, ramps[n + min(16, n - 1)])
    thirty_two = splat(state, ramps[n + min(32, n - 1)])
    # Rows count the letters taken. The last column's H is at `old`, from row `base` on, and its E a buffer later.
    old, new = n, 2 * _BUFFER + n
    base = low = high = best = best_rows = best_columns = level = rise = column = 0
    store(state, old, zero)
    store(state, old + n, zero)
    store(state, old + _BUFFER, zero)
    store(state, old + _BUFFER + n, zero)
    state[old], state[old + _BUFFER] = drop, max(drop - gap_first, 0)
    while high < min(n_rows, MOST_BAND - 1) and drop - gap_first - high * gap_next > 0:
        store(state, old + high + 1, zero)
        store(state, old + high + 1 + n, zero)
        store(state, old + _BUFFER + high + 1, zero)
        store(state, old + _BUFFER + high + 1 + n, zero)
        state[old + high + 1] = drop - gap_first - high * gap_next
        high += 1

    while column < n_columns and best < enough:
        letter, shift = signed(subject[np.uint64(j + column * step)]), splat(state, rise)
        carry = peak = zero
        at, k, new_low, new_high, last_row = old + low - base, 0, -1, -1, min(n_rows, low + MOST_BAND - 1)
        while low + k <= last_row and (low + k <= high + 1 or greater_bits(carry, zero)):
            h = e = zero
            if low + k <= high + 1:
                diagonal, e = load(state, at + k - 1), load(state, at + k + _BUFFER)
                scores = lookup(planes, letter, load(query, i + low + k - 1))
                e = vmax(where_positive(e, sub(e, shift)), zero)
                h = vmax(where_positive(diagonal, add(sub(diagonal, shift), scores)), e)
            opened = sub_to_zero(h, first)
            f = shift_up(opened, zero, 1)
            f = vmax(f, sub_to_zero(shift_up(f, zero, 1), further))
            f = vmax(f, sub_to_zero(shift_up(f, zero, 2), two))
            f = vmax(f, sub_to_zero(shift_up(f, zero, 4), four))
            f = vmax(f, sub_to_zero(shift_up(f, zero, 8), eight))
            f = vmax(f, sub_to_zero(shift_up(f, zero, 16), sixteen))
            f = vmax(f, sub_to_zero(shift_up(f, zero, 32), thirty_two))
            f = vmax(f, sub_to_zero(carry, ramp))
            carry = spread_last(vmax(opened, sub_to_zero(f, further)))
            e = vmax(sub_to_zero(e, further), opened)
            if low + k + n > last_row:
                room = sub(splat(state, last_row + 1 - low - k), lanes)
                h, e, f = where_positive(room, h), where_positive(room, e), where_positive(room, f)
            peak, h = vmax(peak, h), vmax(h, f)
            store(state, new + k, h)
            store(state, new + k + _BUFFER, e)
            alive = greater_bits(h, zero)
            if alive:
                new_low = low + k + lowest_bit(alive) if new_low < 0 else new_low
                new_high = low + k + 63 - leading_zeros(alive)
            k += n
        if new_low < 0:
            break
        store(state, new + k, zero)
        store(state, new + k + _BUFFER, zero)
        top = largest(peak)
        score, column = level + top - drop, column + 1
        if score >= best:
            k, just_below = 0, splat(state, top - 1)
            while not greater_bits(load(state, new + k), just_below):
                k += n
            rows = low + k + lowest_bit(greater_bits(load(state, new + k), just_below))
            # An alignment ends with a positive pair.
            if score > best or state[old + rows - 1 - base] - rise < top:
                best, best_rows, best_columns = score, rows, column
        rise = (score if never_ends else best) - level
        if column <= len(notes):
            notes[column - 1, 0] = score if never_ends else new_low
            notes[column - 1, -1] = score if never_ends else new_high
        old, new, base, low, high, level = new, old, low, new_low, new_high, level + rise
    return best, best_rows, best_columns, column
