"""Smith-Waterman in tiles, with the query striped across the SIMD lanes (Farrar 2007).

Lane k holds rows k * n_segments and onward. Vertical gaps that cross lanes are found by a prefix scan after
each column and applied as the next column reads it, so the time does not depend on the sequences.
Cell (i, j) pairs query letter i with subject letter j.
"""

from typing import Any

import numpy as np

from calib.scoring.alphabet import N_CODES, PADDING
from calib.simd.compiler import inlined, kernel
from calib.simd.lanes import greater_bits, largest, load, lowest_bit, shift_up, splat, store, sub_to_zero, vmax, width
from calib.simd.recurrence import cell
from searcher.align.pairs import pair_score
from searcher.sequences.codes import LETTER

N_MASKED_CODES = 4 * N_CODES

LAYOUT = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("band_rows", "block_columns", "n_bands", "n_blocks", "first_tile"),
            *("right_edges", "lower_edges", "peaks", "barred", "min_score", "is_wide"),
        )
    ]
)
"""How a pair's table is cut into bands of rows and blocks of columns, and where its parts of these arrays start:

edges    (H, E) down the right side of each block but the last, and (H, F) along the bottom of each band but the last
peaks    the highest H in each column of each band
barred   for each column, its first entry in `bars` or 0; an entry is a row that may not be paired, and the next entry

Ends are noted from `min_score` up. `is_wide` tells that 16 bits are not worth trying.
"""

TILE = np.dtype([(name, np.int64) for name in ("pair", "is_stale", "score", "first_end", "last_end")])
"""An end is j << 32 | i, of a positive pair with the tile's best score, or -1. In a column, the lowest i stands."""


@inlined
def _fill_profile_row(
    pair: Any, table: np.ndarray, letter: int, codes: np.ndarray, top: int, scores: np.ndarray, row: np.ndarray
) -> int:
    """The scores of a subject letter against the striped query. Returns the highest that it could have."""
    highest = 0
    for code in range(len(scores)):
        scores[code] = max(pair_score(table, pair.cap, code, letter), -top)
        highest = max(highest, scores[code])
    scores[PADDING] = -top
    for k in range(len(codes)):
        row[k] = scores[codes[k]]
    return highest


@kernel
def fill_tiles(
    order: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    tables: np.ndarray,
    pairs: np.ndarray,
    layouts: np.ndarray,
    tiles: np.ndarray,
    edges: np.ndarray,
    peaks: np.ndarray,
    barred: np.ndarray,
    bars: np.ndarray,
    top: int,
    codes: np.ndarray,
    scores: np.ndarray,
    highests: np.ndarray,
    profile: np.ndarray,
    state: np.ndarray,
) -> int:
    """Fills those tiles in `order` that are stale, and marks their neighbours where an edge changes.

    A tile in which a score may pass `top` stays stale, as do the later ones of its pair. Returns how many those are.
    The last five arrays are scratch space. The lanes have the type of `state`, which holds H, E and one vector more.
    """
    n = width(state)
    zero, is_narrow = splat(state, 0), top < 2**15
    given_up, n_left = -1, 0
    profiled, n_codes = (-1, -1, -1), 0
    for number in order:
        tile = tiles[number]
        if not tile.is_stale:
            continue
        pair, layout = pairs[tile.pair], layouts[tile.pair]
        if tile.pair == given_up or (is_narrow and layout.is_wide):
            n_left += 1
            continue
        band, block = divmod(number - layout.first_tile, layout.n_blocks)
        i0, j0 = band * layout.band_rows, block * layout.block_columns
        n_rows, j1 = min(layout.band_rows, pair.m - i0), min(j0 + layout.block_columns, pair.n)
        n_segments = (n_rows + n - 1) // n
        size, table = n_segments * n, tables[pair.table]

        if profiled != (pair.query + i0, n_rows, pair.table):
            profiled, flags = (pair.query + i0, n_rows, pair.table), 0
            highests[:] = -1
            for lane in range(n):
                for segment in range(n_segments):
                    i = lane * n_segments + segment
                    code = queries[np.uint64(pair.query + i0 + i)] if i < n_rows else PADDING
                    codes[np.uint64(segment * n + lane)] = code
                    flags |= code
            n_codes = (flags | LETTER) + 1
        highest = 0
        for j in range(j0, j1):
            letter = subjects[np.uint64(pair.subject + j)]
            if highests[letter] < 0:
                row = profile[letter * size :]
                highests[letter] = _fill_profile_row(pair, table, letter, codes[:size], top, scores[:n_codes], row)
            highest = max(highest, highests[letter])

        # `reach` is the highest score so far, with those that come in over the edges.
        reach, limit = 0, top - highest
        left, right = layout.right_edges + (block - 1) * pair.m + i0, layout.right_edges + block * pair.m + i0
        above, below = layout.lower_edges + (band - 1) * pair.n, layout.lower_edges + band * pair.n
        for k in range(0, 2 * size, n):
            store(state, k, zero)
        for i in range(n_rows if block else 0):
            k = np.uint32(i) % np.uint32(n_segments) * n + np.uint32(i) // np.uint32(n_segments)
            state[k], state[size + k] = edges[left + i, 0], edges[left + i, 1]
            reach = max(reach, edges[left + i, 0])
        for j in range(max(j0 - 1, 0), j1 if band else 0):
            reach = max(reach, edges[above + j, 0])

        across = n_segments * pair.gap_next
        first, further = splat(state, min(pair.gap_first, top)), splat(state, min(pair.gap_next, top))
        to_last_row, one_lane = splat(state, min(across - pair.gap_next, top)), splat(state, min(across, top))
        two_lanes, four_lanes = splat(state, min(2 * across, top)), splat(state, min(4 * across, top))
        eight_lanes, sixteen_lanes = splat(state, min(8 * across, top)), splat(state, min(16 * across, top))
        carry, last = zero, load(state, size - n)
        best, first_end, last_end = 0, -1, -1
        for j in range(j0, j1):
            if reach > limit:
                break
            corner = edges[above + j - 1, 0] if band and j else 0
            from_above = edges[above + j, 1] if band else 0
            letter = subjects[np.uint64(pair.subject + j)]
            at = letter * size
            entry = first_bar = barred[layout.barred + j] if len(barred) else 0
            while entry:
                i, entry = bars[entry, 0] - i0, bars[entry, 1]
                if 0 <= i < n_rows:
                    profile[at + i % n_segments * n + i // n_segments] = -top

            diagonal = shift_up(last, splat(state, corner), 1)
            f = peak = zero
            for k in range(0, size, n):
                h, e, f = cell(diagonal, load(profile, at + k), load(state, size + k), f, first, further)
                diagonal = vmax(load(state, k), carry)
                carry = sub_to_zero(carry, further)
                peak = vmax(peak, h)
                store(state, k, h)
                store(state, size + k, e)
            carry = shift_up(f, splat(state, from_above), 1)
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 1), one_lane))
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 2), two_lanes))
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 4), four_lanes))
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 8), eight_lanes))
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 16), sixteen_lanes))
            last = vmax(load(state, size - n), sub_to_zero(carry, to_last_row))

            score = largest(peak)
            reach = max(reach, score)
            if score >= layout.min_score and score >= best:
                if score > best:
                    first_end = last_end = -1
                lowest, just_below = size, splat(state, score - 1)
                for segment in range(n_segments):
                    lanes = greater_bits(load(state, segment * n), just_below)
                    if lanes and lanes & greater_bits(load(profile, at + segment * n), zero):
                        lanes &= greater_bits(load(profile, at + segment * n), zero)
                        lowest = min(lowest, lowest_bit(lanes) * n_segments + segment)
                if lowest < size:
                    last_end = j << 32 | i0 + lowest
                    first_end = last_end if first_end < 0 else first_end
            best = max(best, score)
            if len(peaks):
                peaks[layout.peaks + band * pair.n + j] = max(score, from_above)

            entry = first_bar
            while entry:
                i, entry = bars[entry, 0] - i0, bars[entry, 1]
                if 0 <= i < n_rows:
                    score = pair_score(table, pair.cap, queries[pair.query + i0 + i], letter)
                    profile[at + i % n_segments * n + i // n_segments] = max(score, -top)
            if band + 1 < layout.n_bands:
                store(state, 2 * size, last)
                bottom = state[2 * size + n - 1]
                store(state, 2 * size, vmax(f, sub_to_zero(carry, one_lane)))
                if edges[below + j, 0] != bottom or edges[below + j, 1] != state[2 * size + n - 1]:
                    edges[below + j, 0], edges[below + j, 1] = bottom, state[2 * size + n - 1]
                    tiles[number + layout.n_blocks].is_stale = True
                    if j + 1 == j1 < pair.n:
                        tiles[number + layout.n_blocks + 1].is_stale = True
        if reach > limit:
            given_up, n_left = tile.pair, n_left + 1
            continue

        tile.is_stale, tile.score, tile.first_end, tile.last_end = False, best, first_end, last_end
        if j1 < pair.n:
            for k in range(0, size, n):
                store(state, k, vmax(load(state, k), carry))
                carry = sub_to_zero(carry, further)
            for i in range(n_rows):
                k = np.uint32(i) % np.uint32(n_segments) * n + np.uint32(i) // np.uint32(n_segments)
                if edges[right + i, 0] != state[k] or edges[right + i, 1] != state[size + k]:
                    edges[right + i, 0], edges[right + i, 1] = state[k], state[size + k]
                    tiles[number + 1].is_stale = True
    return n_left
