"""The path of an alignment whose score and last cell are known.

Dynamic programming runs backward from that cell. The forward pass has left each column's highest score, so a cell
is dropped when even that could not make up the known score. That loses no optimal path, and leaves a band of a few
cells. The moves go into a buffer of fixed size. When it fills, they are forgotten and later worked out again.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.simd.compiler import inlined, kernel, signed
from searcher.align.pairs import (
    EXCLUDED_ROW,
    NEXT_ENTRY,
    PAIRED,
    QUERY_ONLY,
    SUBJECT_ONLY,
    Pairs,
    Paths,
    pair_score,
    row_of,
)
from searcher.align.striped import Tables
from searcher.arrays import Spans, slices

QUERY_GAP_GOES_ON, SUBJECT_GAP_GOES_ON = 4, 8
MOVES_BYTES = 1 << 25
SLICE_COLUMNS = 1 << 19  # for one call of the kernel: about 20 ms
SHORTER, LONGER, LONGEST = range(3)
"""Of equal scores: the fewest gaps and then the shorter or the longer, or the longest and then the fewest gaps."""

_H, _HORIZONTAL, _BARRED = range(3)  # the columns of `_Scratch.band`
DEAD = -(2**61)
POINT = 1 << 24  # a gap costs 1 / POINT more than it should, so that of equal scores the fewest gaps win


class _Scratch(NamedTuple):
    band: np.ndarray
    """A ring of rows, whose size is a power of two. Row i has its best score H and its horizontal gap state at the
    last column done. Its third entry is DEAD if its cell in this column is excluded, and otherwise 0."""
    moves: np.ndarray
    offsets: np.ndarray
    """moves[offsets[j] - i] belongs to cell (i, j)."""


@inlined
def _mark_exclusions(entry: int, exclusions: np.ndarray, band: np.ndarray, mark: int) -> None:
    while entry:
        if exclusions[entry, EXCLUDED_ROW] < len(band):
            band[exclusions[entry, EXCLUDED_ROW], _BARRED] = mark
        entry = exclusions[entry, NEXT_ENTRY]


@inlined
def _backward(path: Any, pairs: Pairs, forward: Tables, ties: int, lowest_j: int, scratch: _Scratch) -> int:
    """Works back to column `lowest_j` at most, and sets the path's start. Returns the highest column in `moves`."""
    pair, layout = pairs.records[path.pair], forward.layouts[path.pair]
    query, subject, table = pairs.queries[pair.query :], pairs.subjects[pair.subject :], pairs.tables[pair.first_row :]
    peaks, first_exclusions = forward.peaks[layout.peaks :], forward.first_exclusions[layout.columns :]
    band_rows, (band, moves, offsets) = layout.band_rows, scratch
    opening, extension, cap = pair.gap_first * POINT + 1, pair.gap_next * POINT, pair.cap
    is_profile = pair.is_profile
    j = top_j = last_j = path.subject_end - 1
    low = high = path.query_end - 1
    ring = len(band) - 1
    band[low & ring, _H] = band[low & ring, _HORIZONTAL] = DEAD
    used, target, winner = 0, path.score, (path.score - 1) * POINT + 1
    while j >= lowest_j and low <= high:
        if used + min(high, ring) >= len(moves):
            used, top_j = 0, j
        offsets[j] = used + high
        first_entry, letter = first_exclusions[j] if len(first_exclusions) else 0, signed(subject[j])
        _mark_exclusions(first_entry, forward.exclusions, band, DEAD)
        diagonal, vertical, goes_on = (0 if j == last_j else DEAD), DEAD, 0
        i, new_low, new_high, last_row = high, high + 1, -1, high + 1
        floor = gap_floor = 0
        while i >= max(high - ring, 0):
            if i < last_row:
                # The forward pass kept its peaks by bands of rows. These floors hold until we leave this band.
                peak_band = (i - 1) // band_rows if i > band_rows else 0
                last_row = peak_band * band_rows + (peak_band > 0)
                best_before = peaks[peak_band * pair.n + j - 1] if j else 0
                needed = target - best_before
                floor = (max(needed, 0) - 1) * POINT
                # A path that is cut within a gap pays for opening it on both sides.
                gap_floor = (max(needed - pair.gap_first + pair.gap_next, 0) - 1) * POINT
            at = np.uint64(i & ring)
            before, horizontal = (band[at, _H], band[at, _HORIZONTAL]) if i >= low else (DEAD, DEAD)
            code = signed(query[np.uint64(i)])
            score = pair_score(table, row_of(is_profile, i, code), cap, code, letter)
            paired = diagonal + score * POINT + band[at, _BARRED]
            if paired >= winner and score > 0:
                path.query_start, path.subject_start = i, j
                # `winner` is what a start further back needs, to take this one's place.
                same_score = (paired - 1) // POINT * POINT + 1
                winner = same_score if ties == LONGEST else paired + (ties == SHORTER)
            move = goes_on | SUBJECT_GAP_GOES_ON * (horizontal - extension > before - opening)
            horizontal = max(horizontal - extension, before - opening, DEAD)
            h = max(paired, horizontal)
            is_vertical = vertical > h
            is_horizontal = (horizontal > paired) & (not is_vertical)
            moves[np.uint64(used)] = move | QUERY_ONLY * is_vertical | SUBJECT_ONLY * is_horizontal
            used += 1
            h = max(h, vertical)
            is_alive = (h > floor) | (max(horizontal, vertical) > gap_floor)
            if (i < low) & (not is_alive):
                break
            new_low = i if is_alive else new_low
            new_high = max(new_high, i if is_alive else -1)
            band[at, _H], band[at, _HORIZONTAL] = h, horizontal
            goes_on = QUERY_GAP_GOES_ON * (vertical - extension > h - opening)
            vertical = max(vertical - extension, h - opening, DEAD)
            diagonal = before
            i -= 1
        _mark_exclusions(first_entry, forward.exclusions, band, 0)
        j, low, high = j - 1, new_low, new_high
    return top_j


@kernel
def _trace(paths: Paths, pairs: Pairs, forward: Tables, ties: int, scratch: _Scratch) -> None:
    """Completes paths that have their pair, score and ends, and writes each one's columns from its start."""
    for number in range(len(paths.records)):
        path, columns = paths.records[number], paths.columns.letters[paths.columns.starts[number] :]
        i, j, kind, query_start, subject_start = -1, 0, PAIRED, 0, 0
        length = gap_opens = 0
        while j < path.subject_end:
            top_j = _backward(path, pairs, forward, ties, j, scratch)
            if i < 0:
                i, j = query_start, subject_start = path.query_start, path.subject_start
            while j <= top_j:
                move = scratch.moves[np.uint32(scratch.offsets[j] - i)]
                if kind == PAIRED:
                    kind = move & 3
                    gap_opens += kind != PAIRED
                columns[length] = kind
                length += 1
                i += kind != SUBJECT_ONLY
                j += kind != QUERY_ONLY
                if not move & (QUERY_GAP_GOES_ON if kind == QUERY_ONLY else SUBJECT_GAP_GOES_ON):
                    kind = PAIRED
        path.query_start, path.subject_start = query_start, subject_start
        path.length, path.gap_opens = length, gap_opens


def trace(records: np.ndarray, pairs: Pairs, forward: Tables, ties: int, widest_band: int = 2**31) -> Paths:
    """Finds the paths of records that have their pair, score and ends, from what the forward pass has kept."""
    m, n = records["query_end"], records["subject_end"]
    room = Spans.in_a_row(np.empty((m + n).sum(), np.uint8), m + n)

    def fill(part: slice) -> None:
        n_rows, n_columns = min(1 << int(m[part].max()).bit_length(), widest_band), int(n[part].max())
        moves = np.empty(min(n_rows * n_columns, MOVES_BYTES) + n_rows, np.uint8)
        scratch = _Scratch(np.zeros((n_rows, 3), np.int64), moves, np.empty(n_columns, np.uint32))
        _trace(Paths(records[part], room.take(part)), pairs, forward, ties, scratch)

    share(fill, slices(np.minimum(m, n), SLICE_COLUMNS))
    return Paths(records, room._replace(ends=room.starts + records["length"]))
