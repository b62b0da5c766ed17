"""The path of an alignment whose score and last cell are known.

Dynamic programming runs backward from that cell, and drops cells that fall far below the best so far. A path
that reaches the known score is optimal, so the narrow band proves itself; if none does, the band is widened.
The moves go into a buffer of fixed size. When it fills, the block is forgotten and later worked out again.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.threads import cancellation_point
from calib.simd.compiler import brief_kernel, kernel
from searcher.align.striped import count_below

PAIR, QUERY_ONLY, SUBJECT_ONLY = 0, 1, 2  # what a column of an alignment holds
QUERY_GAP_GOES_ON, SUBJECT_GAP_GOES_ON = 4, 8
DEAD = -(2**62)
BLOCK_CELLS = 1 << 25


class Path(NamedTuple):
    """Spans are half-open."""

    query_start: int
    query_end: int
    subject_start: int
    subject_end: int
    columns: np.ndarray
    """PAIR, QUERY_ONLY or SUBJECT_ONLY for each column."""

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """For each column, the query and subject positions reached."""
        return (
            (self.columns != SUBJECT_ONLY).cumsum() + (self.query_start - 1),
            (self.columns != QUERY_ONLY).cumsum() + (self.subject_start - 1),
        )

    def moved(self, in_query: int, in_subject: int) -> "Path":
        query_span = self.query_start + in_query, self.query_end + in_query
        return Path(*query_span, self.subject_start + in_subject, self.subject_end + in_subject, self.columns)


@kernel
def _extend(
    query: np.ndarray,
    subject: np.ndarray,
    table: np.ndarray,
    opening: int,
    extension: int,
    barred: np.ndarray,
    target: int,
    drop: int,
    band: np.ndarray,
    cursor: np.ndarray,
    moves: np.ndarray,
    offsets: np.ndarray,
) -> int:
    """Fills `moves` with one block. Returns the start's i once `target` is reached, otherwise -1.

    Both sequences end at the alignment's last cell. `cursor` is (next j, the band's lowest and highest i, best score),
    and band[i] is H and the horizontal gap state at the last j done. moves[offsets[j] - i] belongs to cell (i, j).
    """
    j, low, high, best = cursor[0], cursor[1], cursor[2], cursor[3]
    used, found = 0, -1
    while j >= 0 and low <= high and found < 0 and used + high < len(moves):
        offsets[j] = used + high
        k = count_below(barred, j << 32 | high + 1) - 1
        # Only the first column may start with a pair out of nothing.
        diagonal, vertical, goes_on = (0 if best == 0 else DEAD), DEAD, 0
        floor, letter = max(best - drop, 1), np.uint64(subject[j])
        i, new_low, new_high = high, high + 1, -1
        while i >= 0:
            at = np.uint64(i)
            before, horizontal = (band[at, 0], band[at, 1]) if i >= low else (DEAD, DEAD)
            h = diagonal + table[np.uint64(query[at]), letter]
            if k >= 0 and barred[k] == j << 32 | i:
                h, k = DEAD, k - 1
            move = goes_on | (SUBJECT_GAP_GOES_ON if horizontal - extension > before - opening else 0)
            horizontal = max(horizontal - extension, before - opening)
            source = SUBJECT_ONLY if horizontal > h else PAIR
            h = max(h, horizontal)
            source = QUERY_ONLY if vertical > h else source
            h = max(h, vertical)
            moves[np.uint64(used)] = move | source
            used += 1
            if h >= floor:
                new_low, new_high, best = i, max(new_high, i), max(best, h)
                if h == target:
                    found = i
                    break
            elif i < low:
                break
            else:
                h = horizontal = vertical = DEAD
            band[at, 0], band[at, 1] = h, horizontal
            goes_on = QUERY_GAP_GOES_ON if vertical - extension > h - opening else 0
            vertical = max(vertical - extension, h - opening)
            diagonal = before
            i -= 1
        j, low, high = j - 1, new_low, new_high
    cursor[0], cursor[1], cursor[2], cursor[3] = j, low, high, best
    return found


@brief_kernel
def _walk(moves: np.ndarray, offsets: np.ndarray, last_j: int, place: np.ndarray, columns: np.ndarray) -> None:
    """Follows one block's moves. `place` is (i, j, the kind of gap that is open or PAIR, columns written)."""
    i, j, kind, count = place[0], place[1], place[2], place[3]
    while j <= last_j:
        move = moves[offsets[j] - i]
        if kind == PAIR:
            kind = move & 3
        columns[count] = kind
        count += 1
        i += kind != SUBJECT_ONLY
        j += kind != QUERY_ONLY
        if not move & (QUERY_GAP_GOES_ON if kind == QUERY_ONLY else SUBJECT_GAP_GOES_ON):
            kind = PAIR
    place[0], place[1], place[2], place[3] = i, j, kind, count


def trace(
    query: np.ndarray,
    subject: np.ndarray,
    table: np.ndarray,
    steps: tuple[int, int],
    score: int,
    barred: np.ndarray,
) -> Path:
    """An alignment with this score that pairs the last letters of both sequences, and no barred cell.

    It must be the first best alignment of the pair, in the order of `striped`.
    """
    m, n = len(query), len(subject)
    band, offsets = np.empty((m, 2), np.int64), np.empty(n, np.int64)
    moves = np.empty(min(m * n, BLOCK_CELLS) + m, np.uint8)
    drop = steps[0]

    def extend() -> int:
        cancellation_point()
        return _extend(query, subject, table, *steps, barred, score, drop, band, cursor, moves, offsets)

    while True:
        cursor, start, blocks = np.array([n - 1, m - 1, m - 1, 0]), -1, []
        band[-1] = DEAD
        while start < 0 and cursor[0] >= 0 and cursor[1] <= cursor[2]:
            blocks.append((cursor.copy(), band[cursor[1] : cursor[2] + 1].copy()))
            start = extend()
        if start >= 0:
            break
        assert drop < score, "no alignment has the score that the scan found"
        drop *= 2

    subject_start = int(cursor[0]) + 1
    place, columns = np.array([start, subject_start, PAIR, 0]), np.empty(m - start + n - subject_start, np.uint8)
    _walk(moves, offsets, blocks.pop()[0][0], place, columns)
    for cursor, saved in reversed(blocks):
        last_j = cursor[0]
        band[cursor[1] : cursor[2] + 1] = saved
        extend()
        _walk(moves, offsets, last_j, place, columns)
    return Path(start, m, subject_start, n, columns[: place[3]])
