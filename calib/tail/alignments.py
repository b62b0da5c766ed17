"""The best few alignments of one short pair, with the columns striped across the lanes (Farrar 2007).

A pair is one array of letters: the m of the rows, then the n of the columns. partners[k, p] is the place that
alignment k pairs with place p, or -1. Alignments share no pair of letters (Waterman and Eggert 1987). Of equal
scores the earliest row wins, then the earliest column; a path prefers a pair, then the shortest gap.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined
from calib.simd.lanes import (
    LOOKUP_ENTRIES,
    aligned,
    byte_planes,
    lane_count,
    largest,
    load,
    lookup,
    shift_up,
    splat,
    store,
    sub_to_zero,
    vmax,
    width,
)
from calib.simd.recurrence import cell
from calib.simd.widths import gap_steps, narrowed

_PADDING = LOOKUP_ENTRIES - 1


class Table(NamedTuple):
    """The costs and scratch space of one thread. Every row is `len(codes)` long, and has column j at place[j]."""

    m: int
    n: int
    opening: int
    extension: int
    top: int
    planes: np.ndarray
    place: np.ndarray
    codes: np.ndarray
    profile: np.ndarray
    vertical: np.ndarray
    h: np.ndarray
    """Row 0 is the border of zeros."""
    saved: np.ndarray


def new_table(system: ScoringSystem, m: int, n: int, best: int) -> Table:
    dtype = np.int16 if (min(m, n) + 1) * system.scores.max() < 2**15 else np.int32
    costs = narrowed(system.scores, *gap_steps(system.gaps), dtype)
    top = costs.limit + int(system.scores.max())
    scores = np.full((len(system.letters), LOOKUP_ENTRIES), -top, dtype)
    scores[:, : len(system.letters)] = costs.table
    lanes = lane_count(dtype)
    segments = -(-n // lanes)
    columns = np.arange(n, dtype=np.uint32)
    place = columns % segments * lanes + columns // segments
    codes, profile, vertical, h = (aligned(rows * segments * lanes, dtype) for rows in (1, len(scores), 1, m + 1))
    codes[:] = _PADDING
    planes, saved = byte_planes(scores), np.zeros(best, dtype)
    return Table(m, n, costs.opening, costs.extension, top, planes, place, codes, profile, vertical, h, saved)


@inlined
def _carried(gaps: Any, table: Table, per_lane: int) -> Any:
    """From the horizontal gap that leaves each lane, the best one that enters each."""
    h, top = table.h, table.top
    zero = splat(h, 0)
    gaps = shift_up(gaps, zero, 1)
    gaps = vmax(gaps, sub_to_zero(shift_up(gaps, zero, 1), splat(h, min(per_lane, top))))
    gaps = vmax(gaps, sub_to_zero(shift_up(gaps, zero, 2), splat(h, min(2 * per_lane, top))))
    gaps = vmax(gaps, sub_to_zero(shift_up(gaps, zero, 4), splat(h, min(4 * per_lane, top))))
    gaps = vmax(gaps, sub_to_zero(shift_up(gaps, zero, 8), splat(h, min(8 * per_lane, top))))
    return vmax(gaps, sub_to_zero(shift_up(gaps, zero, 16), splat(h, min(16 * per_lane, top))))


@inlined
def _fill(table: Table, letters: np.ndarray, partners: np.ndarray, rank: int) -> tuple[int, int]:
    """Fills `h` without the pairs of the first `rank` alignments. Returns the best score and its row."""
    h, profile, vertical = table.h, table.profile, table.vertical
    lanes, stride = width(h), len(vertical)
    zero, opening, extension = splat(h, 0), splat(h, table.opening), splat(h, table.extension)
    for at in range(0, stride, lanes):
        store(vertical, at, zero)
    best = best_row = 0
    for i in range(table.m):
        scores, row = letters[i] * stride, (i + 1) * stride
        for k in range(rank):
            if partners[k, i] >= 0:
                at = scores + table.place[partners[k, i] - table.m]
                table.saved[k], profile[at] = profile[at], -table.top
        diagonal = shift_up(load(h, row - lanes), zero, 1)
        across = highest = zero
        for at in range(0, stride, lanes):
            here, down, across = cell(
                diagonal, load(profile, scores + at), load(vertical, at), across, opening, extension
            )
            diagonal, highest = load(h, row - stride + at), vmax(highest, here)
            store(vertical, at, down)
            store(h, row + at, here)
        # A vertical gap need not follow these: the same two gaps in the other order score the same.
        across = _carried(across, table, stride // lanes * table.extension)
        for at in range(row, row + stride, lanes):
            store(h, at, vmax(load(h, at), across))
            across = sub_to_zero(across, extension)
        for k in range(rank):
            if partners[k, i] >= 0:
                profile[scores + table.place[partners[k, i] - table.m]] = table.saved[k]
        if largest(highest) > best:
            best, best_row = largest(highest), i
    return best, best_row


@inlined
def _value(table: Table, i: int, j: int) -> int:
    if j < 0:
        return 0
    return table.h[np.uint64((i + 1) * len(table.codes) + table.place[np.uint64(j)])]


@inlined
def _trace(table: Table, letters: np.ndarray, partners: np.ndarray, rank: int, score: int, i: int) -> None:
    m, j = table.m, 0
    while _value(table, i, j) != score:
        j += 1
    while score > 0:
        paired = _value(table, i - 1, j - 1) + table.profile[letters[i] * len(table.codes) + table.place[j]] == score
        for k in range(rank):
            paired &= partners[k, i] != m + j
        if paired:
            partners[rank, i], partners[rank, m + j] = m + j, i
            i, j = i - 1, j - 1
        else:
            for gap in range(1, max(i, j) + 1):
                before = score + table.opening + (gap - 1) * table.extension
                if gap <= i and _value(table, i - gap, j) == before:
                    i -= gap
                    break
                if _value(table, i, j - gap) == before:
                    j -= gap
                    break
        score = _value(table, i, j)


@inlined
def align(table: Table, letters: np.ndarray, partners: np.ndarray) -> int:
    """Fills `partners`, and returns the sum of the scores."""
    stride = len(table.codes)
    for j in range(table.n):
        table.codes[table.place[j]] = letters[np.uint64(table.m + j)]
    for at in range(0, stride, width(table.h)):
        codes = load(table.codes, at)
        for letter in range(len(table.profile) // stride):
            store(table.profile, letter * stride + at, lookup(table.planes, letter, codes))
    total = 0
    for rank in range(len(partners)):
        for place in range(len(letters)):
            partners[rank, place] = -1
        score, row = _fill(table, letters, partners, rank)
        if score > 0:
            _trace(table, letters, partners, rank, score, row)
        total += score
    return total
