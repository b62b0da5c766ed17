"""Smith-Waterman in tiles, with the query striped across the SIMD lanes (Farrar 2007).

Lane k holds rows k * n_segments and onward. Vertical gaps that cross lanes are found by a prefix scan after
each column and applied as the next column reads it, so the time hardly depends on the sequences.
Cell (i, j) pairs query letter i with subject letter j.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.scoring.alphabet import N_CODES, PADDING
from calib.simd.bits import lowest_bit
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import (
    add,
    aligned,
    greater_bits,
    lane_count,
    largest,
    load,
    shift_up,
    splat,
    store,
    sub,
    sub_to_zero,
    vmax,
    width,
)
from searcher.align.pairs import EXCLUDED_ROW, NEXT_ENTRY, Pairs, cell_score, pair_score
from searcher.sequences.codes import LETTER

N_MASKED_CODES = 4 * N_CODES

LAYOUT = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("band_rows", "block_columns", "n_bands", "n_blocks", "first_tile"),
            *("right_edges", "lower_edges", "peaks", "columns", "min_score", "is_wide"),
        )
    ]
)
"""How a pair's table is cut into bands of rows and blocks of columns, and where its parts of Tables start.

Ends are noted from `min_score` up. `is_wide` tells that 16 bits are not worth trying.
"""

END_BITS = 32
TILE = np.dtype([(name, np.int64) for name in ("pair", "is_stale", "score", "first_end", "last_end")])
"""An end is j << END_BITS | i, of a positive pair with the tile's best score, or -1. A column gives its lowest i."""


class Tables(NamedTuple):
    """What is kept of the Smith-Waterman tables of some pairs. H is a cell's score, and E and F are its gap states."""

    layouts: np.ndarray
    """A LAYOUT for each pair."""
    tiles: np.ndarray
    edges: np.ndarray
    """(H, E) down the right side of each block but the last, and (H, F) along the bottom of each band but the last."""
    peaks: np.ndarray
    """The highest H in each column of each band."""
    first_exclusions: np.ndarray
    """For each column, its first entry in `exclusions`, or 0. The array is empty while nothing is excluded."""
    exclusions: np.ndarray
    """An entry has a row that may not be paired in its column, and the number of that column's next entry."""

    @classmethod
    def of(cls, layouts: np.ndarray, peaks: np.ndarray) -> "Tables":
        """Makes tables that have only what a traceback needs."""
        no_entries = np.empty((0, 2), np.int32)
        return cls(layouts, np.empty(0, TILE), no_entries, peaks, np.empty(0, np.int32), no_entries)


class Scratch(NamedTuple):
    """The working space for one band."""

    codes: np.ndarray
    """The query's codes, striped."""
    scores: np.ndarray
    """One subject letter's score against each code."""
    highests: np.ndarray
    """Each subject letter's highest score in the band, or -1 until its scores have been striped."""
    striped: np.ndarray
    """Each subject letter's score against each row."""
    state: np.ndarray
    """H and E of the last column, and one vector more. Its type is that of the lanes."""

    @classmethod
    def of(cls, n_rows: int, dtype: type[np.signedinteger]) -> "Scratch":
        scores, highests = np.empty((2, N_MASKED_CODES), np.int64)
        striped = aligned(N_MASKED_CODES * n_rows, dtype, np.empty)
        state = aligned(2 * n_rows + lane_count(dtype), dtype, np.empty)
        return cls(np.empty(n_rows, np.uint8), scores, highests, striped, state)


@inlined
def _place(i: int, n_segments: int, n_lanes: int) -> int:
    """Where row i is in a striped column."""
    return signed(np.uint32(i) % np.uint32(n_segments) * n_lanes + np.uint32(i) // np.uint32(n_segments))


@inlined
def _stripe(queries: np.ndarray, first: int, n_rows: int, n_segments: int, n_lanes: int, codes: np.ndarray) -> int:
    """Lays the query's codes out in lanes. Returns a number that they are all below."""
    flags = LETTER
    for lane in range(n_lanes):
        for segment in range(n_segments):
            i = lane * n_segments + segment
            code = queries[np.uint64(first + i)] if i < n_rows else PADDING
            codes[np.uint64(segment * n_lanes + lane)] = code
            flags |= code
    return flags + 1


@inlined
def _fill_scores(table: np.ndarray, cap: int, letter: int, n_codes: int, top: int, scores: np.ndarray) -> int:
    """A subject letter's score against each code. Returns the highest."""
    highest = 0
    for code in range(n_codes):
        scores[code] = max(pair_score(table, code & LETTER, cap, code, letter), -top)
        highest = max(highest, scores[code])
    scores[PADDING] = -top
    return highest


@inlined
def _stripe_profile(
    queries: np.ndarray, tables: np.ndarray, pair: Any, i0: int, n_rows: int, letter: int, top: int, out: np.ndarray
) -> int:
    """Lays out in lanes a subject letter's score against each position of a band. Returns the highest."""
    n, highest = width(out), 0
    n_segments = (n_rows + n - 1) // n
    for lane in range(n):
        for segment in range(n_segments):
            i, score = i0 + lane * n_segments + segment, -top
            if i < i0 + n_rows:
                score = max(cell_score(tables, pair, i, signed(queries[np.uint64(pair.query + i)]), letter), -top)
            out[np.uint64(segment * n + lane)], highest = score, max(highest, score)
    return highest


@inlined
def _lowest_end(state: np.ndarray, striped: np.ndarray, at: int, n_segments: int, score: int) -> int:
    """The lowest row of the column in which a positive pair has this score, its highest. Otherwise -1."""
    n, lowest = width(state), -1
    for segment in range(n_segments):
        lanes = greater_bits(load(state, segment * n), splat(state, score - 1))
        lanes &= greater_bits(load(striped, at + segment * n), splat(state, 0))
        if lanes:
            i = lowest_bit(lanes) * n_segments + segment
            lowest = i if lowest < 0 else min(lowest, i)
    return lowest


@inlined
def _update_edge(edges: np.ndarray, at: int, h: int, gap: int) -> bool:
    """Whether that has changed it."""
    has_changed = (edges[at, 0] != h) | (edges[at, 1] != gap)
    edges[at, 0], edges[at, 1] = h, gap
    return has_changed


@kernel
def fill_tiles(order: np.ndarray, pairs: Pairs, kept: Tables, top: int, scratch: Scratch) -> int:
    """Fills those tiles in `order` that are stale, and marks their neighbours where an edge changes.

    A tile in which a score may pass `top` stays stale, as do the later ones of its pair. Returns how many those are.
    """
    queries, subjects, tables, records = pairs
    layouts, tiles, edges, peaks, first_exclusions, exclusions = kept
    codes, scores, highests, striped, state = scratch
    n = width(state)
    zero, is_narrow = splat(state, 0), top < 2**15
    given_up, n_left = -1, 0
    laid_out, n_codes = (-1, -1, -1), 0
    for number in order:
        tile = tiles[number]
        if not tile.is_stale:
            continue
        pair, layout = records[tile.pair], layouts[tile.pair]
        if tile.pair == given_up or (is_narrow and layout.is_wide):
            n_left += 1
            continue
        band, block = divmod(number - layout.first_tile, layout.n_blocks)
        i0, j0 = band * layout.band_rows, block * layout.block_columns
        n_rows, j1 = min(layout.band_rows, pair.m - i0), min(j0 + layout.block_columns, pair.n)
        n_segments = (n_rows + n - 1) // n
        size, table = n_segments * n, tables[pair.first_row :]

        if laid_out != (pair.query + i0, n_rows, pair.first_row):
            laid_out = pair.query + i0, n_rows, pair.first_row
            n_codes = _stripe(queries, pair.query + i0, n_rows, n_segments, n, codes)
            for letter in range(N_MASKED_CODES):
                highests[letter] = -1
        highest = 0
        for j in range(j0, j1):
            letter = signed(subjects[np.uint64(pair.subject + j)])
            if highests[letter] < 0 and pair.is_profile:
                highests[letter] = _stripe_profile(
                    queries, tables, pair, i0, n_rows, letter, top, striped[letter * size :]
                )
            elif highests[letter] < 0:
                highests[letter] = _fill_scores(table, pair.cap, letter, n_codes, top, scores)
                for k in range(size):
                    striped[np.uint64(letter * size + k)] = scores[codes[k]]
            highest = max(highest, highests[letter])

        # `reach` is the highest score so far, with those that come in over the edges.
        reach, limit = 0, top - highest
        left, right = layout.right_edges + (block - 1) * pair.m + i0, layout.right_edges + block * pair.m + i0
        above, below = layout.lower_edges + (band - 1) * pair.n, layout.lower_edges + band * pair.n
        for k in range(0, 2 * size, n):
            store(state, k, zero)
        for i in range(n_rows if block else 0):
            k = _place(i, n_segments, n)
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
            letter = signed(subjects[np.uint64(pair.subject + j)])
            at = letter * size
            entry = first_entry = first_exclusions[layout.columns + j] if len(first_exclusions) else 0
            while entry:
                i, entry = exclusions[entry, EXCLUDED_ROW] - i0, exclusions[entry, NEXT_ENTRY]
                if 0 <= i < n_rows:
                    striped[at + _place(i, n_segments, n)] = -top

            diagonal = shift_up(last, splat(state, corner), 1)
            f = peak = zero
            for k in range(0, size, n):
                # Gaps open from H without F, so each F waits only for the one before. A gap down and then
                # across is found in the other order, at the same cost.
                e = load(state, size + k)
                h = vmax(add(diagonal, load(striped, at + k)), e)
                opened = sub_to_zero(h, first)
                diagonal = vmax(load(state, k), carry)
                carry = sub_to_zero(carry, further)
                peak = vmax(peak, h)
                store(state, k, vmax(h, f))
                store(state, size + k, vmax(sub(e, further), opened))
                f = vmax(sub(f, further), opened)
            carry = shift_up(f, splat(state, from_above), 1)
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 1), one_lane))
            carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 2), two_lanes))
            if reach + highest > 4 * across:  # else no gap can cross so many lanes
                carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 4), four_lanes))
                carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 8), eight_lanes))
                carry = vmax(carry, sub_to_zero(shift_up(carry, zero, 16), sixteen_lanes))
            last = vmax(load(state, size - n), sub_to_zero(carry, to_last_row))

            score = largest(peak)
            reach = max(reach, score)
            if score >= layout.min_score and score >= best:
                if score > best:
                    first_end = last_end = -1
                lowest = _lowest_end(state, striped, at, n_segments, score)
                if lowest >= 0:
                    last_end = j << END_BITS | i0 + lowest
                    first_end = last_end if first_end < 0 else first_end
            best = max(best, score)
            if len(peaks):
                peaks[layout.peaks + band * pair.n + j] = max(score, from_above)

            entry = first_entry
            while entry:
                i, entry = exclusions[entry, EXCLUDED_ROW] - i0, exclusions[entry, NEXT_ENTRY]
                if 0 <= i < n_rows:
                    score = cell_score(tables, pair, i0 + i, signed(queries[pair.query + i0 + i]), letter)
                    striped[at + _place(i, n_segments, n)] = max(score, -top)
            if band + 1 < layout.n_bands:
                store(state, 2 * size, last)
                bottom = state[2 * size + n - 1]
                store(state, 2 * size, vmax(f, sub_to_zero(carry, one_lane)))
                if _update_edge(edges, below + j, bottom, state[2 * size + n - 1]):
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
                k = _place(i, n_segments, n)
                if _update_edge(edges, right + i, state[k], state[size + k]):
                    tiles[number + 1].is_stale = True
    return n_left
