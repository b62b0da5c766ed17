"""Smith-Waterman for one pair at a time, with the query striped across the SIMD lanes (Farrar 2007).

Lane k holds rows k * n_segments and onward. Vertical gaps that cross lanes are found by a prefix scan after
each column and applied as the next column reads it, so the time does not depend on the sequences.
Cell (i, j) pairs query letter i with subject letter j. Of equal scores the lowest j wins, then the lowest i.
"""

import numpy as np

from calib.simd.compiler import inlined, kernel
from calib.simd.lanes import greater_bits, largest, load, shift_up, splat, store, sub_to_zero, vmax, width
from calib.simd.recurrence import cell

N_LETTERS = 128  # every letter code, with its masks
STATE_COLUMNS = 5  # H, E, two more of H to keep the best column without copying it, and scratch


@inlined
def count_below(barred: np.ndarray, key: int) -> int:
    """How many of the sorted cells come before `key`."""
    low, high = 0, len(barred)
    while low < high:
        middle = (low + high) // 2
        if barred[middle] < key:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def fill_tile(
    query: np.ndarray,
    subject: np.ndarray,
    table: np.ndarray,
    opening: int,
    extension: int,
    top: int,
    profile: np.ndarray,
    highests: np.ndarray,
    state: np.ndarray,
    above: np.ndarray,
    below: np.ndarray,
    barred: np.ndarray,
    origin: int,
) -> tuple[int, int, int]:
    """The best score in a tile, and its cell. Gives up at the first score that may have wrapped past `top`.

    `highests` has the highest score, or 0, in each letter's row of `profile`, and -1 where the row is still to build.
    `state` starts with H and E of the column to the left, striped, and ends with those of the last column.
    `above` and `below` hold (H, F) along the edges, from the column to the left onward, or are empty.
    `barred` lists the cells that may not be paired as sorted j << 32 | i; `origin` is the tile's first cell.
    """
    n = width(state)
    n_segments = (len(query) + n - 1) // n
    size = n_segments * n
    scratch = 4 * size
    for lane in range(n):
        for segment in range(n_segments):
            i = lane * n_segments + segment
            state[scratch + segment * n + lane] = query[i] if i < len(query) else -1
    highest = 0
    for letter in subject:
        if highests[letter] < 0:
            highests[letter] = 0
            for k in range(size):
                code = state[np.uint64(scratch + k)]
                score = max(table[np.uint64(code), np.uint64(letter)], -top) if code >= 0 else 0
                profile[np.uint64(letter * size + k)] = score
                highests[letter] = max(highests[letter], score)
        highest = max(highest, highests[letter])

    zero, first, further = splat(state, 0), splat(state, min(opening, top)), splat(state, min(extension, top))
    across = n_segments * extension
    carry, record = zero, zero
    previous, current, kept = 0, 2 * size, 3 * size
    best, best_j, best_column = 0, -1, -1
    for j in range(len(subject) + 1):
        last = vmax(load(state, previous + size - n), sub_to_zero(carry, splat(state, min(across - extension, top))))
        if len(below):
            store(state, scratch, last)
            below[j, 0] = state[scratch + n - 1]
        if j == len(subject):
            break
        diagonal = shift_up(last, splat(state, above[j, 0] if len(above) else 0), 1)
        row = subject[j] * size
        column_key = origin + (j << 32)
        first_barred = count_below(barred, column_key)
        last_barred = count_below(barred, column_key + len(query))
        for k in range(first_barred, last_barred):
            i = barred[k] - column_key
            profile[row + i % n_segments * n + i // n_segments] = -top

        f = peak = zero
        for k in range(0, size, n):
            h, e, f = cell(diagonal, load(profile, row + k), load(state, size + k), f, first, further)
            diagonal = vmax(load(state, previous + k), carry)
            carry = sub_to_zero(carry, further)
            peak = vmax(peak, h)
            store(state, current + k, h)
            store(state, size + k, e)

        carry = shift_up(f, splat(state, above[j + 1, 1] if len(above) else 0), 1)
        carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 1), splat(state, min(across, top))))
        carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 2), splat(state, min(2 * across, top))))
        carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 4), splat(state, min(4 * across, top))))
        carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 8), splat(state, min(8 * across, top))))
        carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 16), splat(state, min(16 * across, top))))
        if len(below):
            store(state, scratch, vmax(f, sub_to_zero(carry, splat(state, min(across, top)))))
            below[j + 1, 1] = state[scratch + n - 1]
        for k in range(first_barred, last_barred):
            i = barred[k] - column_key
            profile[row + i % n_segments * n + i // n_segments] = max(table[query[i], subject[j]], -top)

        if greater_bits(peak, record):
            best, best_j, best_column = largest(peak), j, current
            record = splat(state, best)
            if best > top - highest:
                return top, 0, 0
        if previous == best_column:
            previous, current, kept = current, kept, previous
        else:
            previous, current = current, previous

    best_i = size
    if best:
        for k in range(size):
            if state[np.uint64(best_column + k)] == best:
                best_i = min(best_i, k % n * n_segments + k // n)
    for k in range(0, size, n):
        store(state, k, vmax(load(state, previous + k), carry))
        carry = sub_to_zero(carry, further)
    return (top, 0, 0) if highest > top else (best, best_i, best_j)
