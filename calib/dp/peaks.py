"""High-scoring local alignments of random sequences.

A SIMD scan of one sequence against N_PARTNERS others notes the rare cells that reach a floor. Only those are traced
back to their anchors, so the scan needs no anchors of its own and runs in 8 bits wherever the scores fit.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from calib.scoring.system import ScoringSystem
from calib.simd.compiler import kernel
from calib.simd.lanes import (
    LOOKUP_ENTRIES,
    aligned,
    byte_planes,
    greater_bits,
    lane_count,
    load,
    lookup,
    splat,
    store,
    vmax,
    width,
)
from calib.simd.recurrence import cell
from calib.simd.widths import gap_steps, narrowed

N_PARTNERS = 64
"""The most lanes that any CPU has. Narrower ones take several passes, and find the same alignments."""
STRIP = 4

PARTNER, SCORE, ROW, COLUMN, N_ROWS, N_COLUMNS = range(6)
"""The columns of a table of alignments. ROW and COLUMN are those of the first pair, from zero."""

# The search for an earlier anchor of equal score ends this far below it. Few paths come back from there.
_TIE_NATS = 8
_CALL_CELLS = 1 << 28
_DEAD = -(2**30)


def random_letters(system: ScoringSystem, random: np.random.Generator, *shape: int) -> np.ndarray:
    bounds = np.cumsum(system.frequencies)[:-1]
    draws = random.random(shape, np.float32)
    letters = np.zeros(shape, np.uint8)
    for bound in bounds.astype(np.float32):
        letters += draws >= bound
    return letters


def islands(system: ScoringSystem, first: np.ndarray, partners: np.ndarray, floor: int) -> np.ndarray:
    """The best alignment from each anchor, where it scores `floor` or more. `partners` has a sequence in each column.

    Of equal alignments, that with the first anchor and the first end counts. So a path that falls to exactly zero
    keeps its anchor, which joins some islands. Altschul's counts at low cutoffs are met only in this way.
    """
    found = _high_cells(system, first, partners, floor, rising=False)
    # An island has several high cells. The costly search for ties waits until only one is left.
    for tie_nats in 0, _TIE_NATS:
        found = _best_by(_traced(system, first, partners, found, tie_nats), PARTNER, ROW, COLUMN)
    return found


def optima(system: ScoringSystem, first: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """The optimal alignment with each partner that has one."""
    ends = _high_cells(system, first, partners, 1, rising=True)
    return _traced(system, first, partners, _best_by(ends, PARTNER), _TIE_NATS)


def _best_by(table: np.ndarray, *keys: int) -> np.ndarray:
    table = table[np.lexsort([table[:, N_ROWS], table[:, N_COLUMNS], -table[:, SCORE], *table[:, keys[::-1]].T])]
    is_first = np.ones(len(table), bool)
    is_first[1:] = np.diff(table[:, keys], axis=0).any(axis=1)
    return table[is_first]


def _high_cells(system: ScoringSystem, first: np.ndarray, partners: np.ndarray, floor: int, rising: bool) -> np.ndarray:
    """Cells at which an alignment could peak. With `rising`, only those that beat the partner's best so far."""
    n_letters = len(system.letters)
    # The letter after the last pads the partners to whole strips, and scores too low to be part of a peak.
    table = np.full((n_letters, LOOKUP_ENTRIES), _DEAD)
    table[:, :n_letters] = system.scores
    padded = np.pad(partners, ((0, -len(partners) % STRIP + STRIP), (0, 0)), constant_values=n_letters)
    # Overflow is noticed in any case. This only spares a scan that is likely to end in one.
    headroom = 8 / system.ungapped.lambda_
    for dtype in np.int8, np.int16, np.int32:
        narrow = narrowed(table, *gap_steps(system.gaps), dtype)
        if floor + headroom < narrow.limit:
            found = _scan_all(narrow, first, padded.astype(dtype), floor, rising)
            if found is not None:
                return found
    raise OverflowError("random alignments score beyond 32 bits")


def _scan_all(narrow: Any, first: np.ndarray, partners: np.ndarray, floor: int, rising: bool) -> np.ndarray | None:
    dtype, n_columns = partners.dtype, len(partners) - STRIP
    lanes, planes = lane_count(dtype), byte_planes(narrow.table)
    step = STRIP * max(_CALL_CELLS // (STRIP * lanes * len(first)), 1)
    scratch = aligned((len(narrow.table) + 1) * STRIP * lanes, dtype)
    found = np.empty((2 * STRIP * lanes * len(first), 4), np.int32)
    parts = []
    for offset in range(0, N_PARTNERS, lanes):
        group = np.ascontiguousarray(partners[:, offset : offset + lanes])
        edge, below = aligned(2 * len(first) * lanes, dtype), np.full(lanes, floor - 1, dtype)
        column = 0
        while column < n_columns:
            costs = narrow.opening, narrow.extension, narrow.limit
            span = column, min(column + step, n_columns)
            column, count = _scan(first, group, narrow.table, planes, costs, span, rising, below, edge, scratch, found)
            if count < 0:
                return None
            parts.append(np.pad(found[:count], ((0, 0), (0, 2))))
            parts[-1][:, PARTNER] += offset
    return np.concatenate(parts)


@kernel
def _scan(
    first: Any, partners: Any, table: Any, planes: Any, costs: Any, span: Any, rising: bool,
    below: Any, edge: Any, scratch: Any, found: Any,
) -> tuple[int, int]:  # fmt: skip
    """Returns the next column and the number of cells found, or -1 after an overflow. Stops before `found` is full."""
    lanes, n_rows = width(edge), len(first)
    opening, extension, zero = splat(edge, costs[0]), splat(edge, costs[1]), splat(edge, 0)
    spill = len(table) * STRIP * lanes
    column, count = span[0], 0
    while column < span[1] and count + STRIP * lanes * n_rows <= len(found):
        for letter in range(len(table)):
            for k in range(STRIP):
                codes = load(partners, (column + k) * lanes)
                store(scratch, (letter * STRIP + k) * lanes, lookup(planes, letter, codes))
        d0 = d1 = d2 = d3 = f0 = f1 = f2 = f3 = zero
        threshold = load(below, 0)
        for i in range(n_rows):
            scores, at = np.int64(first[i]) * STRIP * lanes, 2 * i * lanes
            h0, e, f0 = cell(d0, load(scratch, scores), load(edge, at + lanes), f0, opening, extension)
            h1, e, f1 = cell(d1, load(scratch, scores + lanes), e, f1, opening, extension)
            h2, e, f2 = cell(d2, load(scratch, scores + 2 * lanes), e, f2, opening, extension)
            h3, e, f3 = cell(d3, load(scratch, scores + 3 * lanes), e, f3, opening, extension)
            d0, d1, d2, d3 = load(edge, at), h0, h1, h2
            store(edge, at, h3)
            store(edge, at + lanes, e)
            high = greater_bits(vmax(vmax(h0, h1), vmax(h2, h3)), threshold)
            if high:
                store(scratch, spill, h0)
                store(scratch, spill + lanes, h1)
                store(scratch, spill + 2 * lanes, h2)
                store(scratch, spill + 3 * lanes, h3)
                while high:
                    lane = np.int64(trailing_zeros(high))
                    high &= high - np.uint64(1)
                    for k in range(STRIP):
                        score, j = scratch[spill + k * lanes + lane], column + k
                        if score > costs[2]:
                            return column, -1
                        if score <= below[lane] or table[first[i], partners[j, lane]] <= 0:
                            continue
                        if i + 1 < n_rows and table[first[i + 1], partners[j + 1, lane]] > 0:
                            continue
                        found[count, PARTNER], found[count, SCORE] = lane, score
                        found[count, ROW], found[count, COLUMN] = i, j
                        count += 1
                        if rising:
                            below[lane] = score
                threshold = load(below, 0)
        column += STRIP
    return column, count


def _traced(
    system: ScoringSystem, first: np.ndarray, partners: np.ndarray, ends: np.ndarray, tie_nats: int
) -> np.ndarray:
    """`ends` has cells, or alignments that are to be traced again."""
    scores = system.scores.clip(_DEAD // 4).astype(np.int32)
    opening, extension = (min(cost, -_DEAD // 4) for cost in gap_steps(system.gaps))
    lines, sequences = np.empty((2, len(partners) + 1), np.int32), np.ascontiguousarray(partners.T)
    reach = int(tie_nats / system.ungapped.lambda_)
    for start in range(0, len(ends), 4096):
        _trace(first, sequences, scores, (opening, extension, reach), lines, ends[start : start + 4096])
    return ends[ends[:, N_ROWS] > 0]


@kernel
def _trace(first: Any, partners: Any, scores: Any, costs: Any, lines: Any, ends: Any) -> None:
    """Moves each end back to its anchor, and fills in the lengths. They stay 0 if as high a cell lies on the way.

    At a peak every suffix of the alignment scores above zero, so few cells of the backward pass stay alive.
    """
    opening, extension, reach = costs
    h, gap = lines[0], lines[1]
    for end in ends:
        partner, goal = partners[end[PARTNER]], end[SCORE]
        last_row, last_column = end[ROW] + max(end[N_ROWS] - 1, 0), end[COLUMN] + max(end[N_COLUMNS] - 1, 0)
        # Position j stands for j letters of the partner. The row before is alive from `low` to below `high`.
        h[0], gap[0], low, high = 0, _DEAD, 0, 1
        i, least = 0, 1
        while low < high and i <= last_row:
            row = scores[first[last_row - i]]
            i += 1
            diagonal = along = _DEAD
            j, stop, high = low, high, 0
            while j < stop or max(diagonal, along) >= least:
                # Unsigned indices spare the loop a test for negative ones.
                at = np.uint64(j)
                above, down = (h[at], gap[at]) if j < stop else (_DEAD, _DEAD)
                score = max(diagonal, down, along)
                if score == goal:
                    end[ROW], end[COLUMN], end[N_ROWS], end[N_COLUMNS] = last_row - i + 1, last_column - j + 1, i, j
                    least = goal - reach
                high = j + 1 if score >= least else high
                score = score if score >= least else _DEAD
                h[at], gap[at] = score, max(down - extension, score - opening, _DEAD)
                along = max(along - extension, score - opening)
                if j > last_column:
                    break
                diagonal = above + row[partner[np.uint64(last_column - j)]]
                j += 1
            while low < high and h[low] < least:
                low += 1
