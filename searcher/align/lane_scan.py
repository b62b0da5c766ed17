"""Many sequences against many, with one column sequence in each SIMD lane: exact scores, or close upper bounds."""

from typing import Any

import numpy as np

from calib.dp.compiler import inlined, kernel
from calib.dp.lanes import (
    add,
    aligned,
    byte_planes,
    lane_count,
    load,
    lookup,
    splat,
    store,
    sub,
    sub_to_zero,
    vmax,
    width,
)
from calib.dp.recurrence import cell
from calib.dp.widths import Narrowed
from calib.scoring.alphabet import N_CODES, PADDING

STRIP = 4  # columns per pass over the rows: as many as 16 vector registers hold
BOUND_SLACK = 6
"""A bound exceeds the score by at most this many gap extensions, or else it is below opening + 3 extensions."""


@inlined
def _start_batch(state: np.ndarray, starts: np.ndarray, ends: np.ndarray, batch: int) -> int:
    """Clears the state, and gives the longest sequence's length."""
    n, longest = width(state), 0
    for at in range(0, len(state), n):
        store(state, at, splat(state, 0))
    for lane in range(batch, batch + n):
        longest = max(longest, ends[lane] - starts[lane])
    return longest


@inlined
def _fill_profile(
    letters: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    batch: int,
    j: int,
    planes: np.ndarray,
    strip: np.ndarray,
    profile: np.ndarray,
) -> None:
    """For each row of the table, its scores against the lanes' letters in the STRIP columns from j."""
    n = width(strip)
    for lane in range(n):
        at, end = np.uint64(starts[np.uint64(batch + lane)] + j), np.uint64(ends[np.uint64(batch + lane)])
        for k in range(STRIP):
            place = at + np.uint64(k)
            strip[np.uint64(k * n + lane)] = letters[place] & PADDING if place < end else PADDING
    c0, c1, c2, c3 = load(strip, 0), load(strip, n), load(strip, 2 * n), load(strip, 3 * n)
    for row in range(len(profile) // (STRIP * n)):
        p = row * STRIP * n
        store(profile, p, lookup(planes, row, c0))
        store(profile, p + n, lookup(planes, row, c1))
        store(profile, p + 2 * n, lookup(planes, row, c2))
        store(profile, p + 3 * n, lookup(planes, row, c3))


@kernel
def _scan_exact(
    rows: np.ndarray,
    row_ends: np.ndarray,
    letters: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    planes: np.ndarray,
    opening: int,
    extension: int,
    strip: np.ndarray,
    profile: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> None:
    """`rows` holds offsets into `profile`. `best` is laid out as [batch of lanes, row sequence, lane]."""
    n = width(state)
    zero, first, further = splat(state, 0), splat(state, opening), splat(state, extension)
    for batch in range(0, len(starts), n):
        for j in range(0, _start_batch(state, starts, ends, batch), STRIP):
            _fill_profile(letters, starts, ends, batch, j, planes, strip, profile)
            i = 0
            for sequence in range(len(row_ends)):
                slot = batch * len(row_ends) + sequence * n
                top, last = load(best, slot), row_ends[sequence]
                d0 = d1 = d2 = d3 = f0 = f1 = f2 = f3 = zero
                while i < last:
                    p, s = np.int64(rows[np.uint64(i)]), 2 * n * i
                    h0, e, f0 = cell(d0, load(profile, p), load(state, s + n), f0, first, further)
                    h1, e, f1 = cell(d1, load(profile, p + n), e, f1, first, further)
                    h2, e, f2 = cell(d2, load(profile, p + 2 * n), e, f2, first, further)
                    h3, e, f3 = cell(d3, load(profile, p + 3 * n), e, f3, first, further)
                    d0, d1, d2, d3 = load(state, s), h0, h1, h2
                    top = vmax(vmax(vmax(vmax(top, h0), h1), h2), h3)
                    store(state, s, h3)
                    store(state, s + n, e)
                    i += 1
                store(best, slot, top)


@inlined
def _raised_cell(diagonal: Any, score: Any, e: Any, f: Any, top: Any, costs: Any, phase: int) -> Any:
    """A cell that is stored `phase` extensions too high, so that gaps extend for free until the phase wraps."""
    gap_open, lap = costs
    # Two adjacent gaps score the same in either order, so none need open from E. That shortens the chain along a row.
    paired = vmax(add(diagonal, score), f)
    gap = sub(paired, gap_open)
    h, e, f = vmax(paired, e), vmax(e, gap), vmax(f, gap)
    if phase == 3:
        return h, sub_to_zero(e, lap), sub_to_zero(f, lap), vmax(top, e)
    return h, e, f, top


@inlined
def _raised_row(state: np.ndarray, i: int, profile: np.ndarray, p: int, live: Any, costs: Any, phase: int) -> Any:
    """The diagonal step changes the phase by two. The profile has each row's scores for a step down, then up."""
    d0, d1, d2, d3, f0, f1, f2, f3, top = live
    n = width(state)
    s, up = 2 * n * i, STRIP * n
    q0, q1, q2, q3 = phase, (phase + 1) & 3, (phase + 2) & 3, (phase + 3) & 3
    e = load(state, s + n)
    h0, e, f0, top = _raised_cell(d0, load(profile, p + q0 // 2 * up), e, f0, top, costs, q0)
    h1, e, f1, top = _raised_cell(d1, load(profile, p + q1 // 2 * up + n), e, f1, top, costs, q1)
    h2, e, f2, top = _raised_cell(d2, load(profile, p + q2 // 2 * up + 2 * n), e, f2, top, costs, q2)
    h3, e, f3, top = _raised_cell(d3, load(profile, p + q3 // 2 * up + 3 * n), e, f3, top, costs, q3)
    left = load(state, s)
    store(state, s, h3)
    store(state, s + n, e)
    return left, h0, h1, h2, f0, f1, f2, f3, top


@kernel
def _scan_bounds(
    rows: np.ndarray,
    row_ends: np.ndarray,
    letters: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    planes: np.ndarray,
    opening: int,
    extension: int,
    strip: np.ndarray,
    profile: np.ndarray,
    state: np.ndarray,
    best: np.ndarray,
) -> None:
    """As `_scan_exact`, in 27 operations for four cells against 36. `best` gets the highest stored H less gap open.

    Cell (i, j) is stored (i + j) mod 4 extensions too high. The stored zero is then a floor up to three extensions
    too low, which can cost an alignment that much at its start. E carries the highest H of four cells to the
    wrap, where alone it is looked at, up to three extensions too high.
    """
    n = width(state)
    zero, costs = splat(state, 0), (splat(state, opening - extension), splat(state, 4 * extension))
    for batch in range(0, len(starts), n):
        for j in range(0, _start_batch(state, starts, ends, batch) + 3, STRIP):
            _fill_profile(letters, starts, ends, batch, j, planes, strip, profile)
            i = 0
            for sequence in range(len(row_ends)):
                slot, last = batch * len(row_ends) + sequence * n, row_ends[sequence]
                live = zero, zero, zero, zero, zero, zero, zero, zero, load(best, slot)
                while i < last:
                    live = _raised_row(state, i, profile, np.int64(rows[np.uint64(i)]), live, costs, 0)
                    live = _raised_row(state, i + 1, profile, np.int64(rows[np.uint64(i + 1)]), live, costs, 1)
                    live = _raised_row(state, i + 2, profile, np.int64(rows[np.uint64(i + 2)]), live, costs, 2)
                    live = _raised_row(state, i + 3, profile, np.int64(rows[np.uint64(i + 3)]), live, costs, 3)
                    i += 4
                store(best, slot, live[8])


def lane_scores(
    rows: list[np.ndarray], letters: np.ndarray, starts: np.ndarray, ends: np.ndarray, costs: Narrowed
) -> np.ndarray:
    """Scores of each row sequence against each letters[start:end]. One above `costs.limit` may have wrapped.

    Lanes idle until the longest of their batch is done, so the columns should come sorted by length.
    """
    table = costs.table[:N_CODES, None, :N_CODES].copy()
    table[:, :, PADDING] = 0
    return _run(_scan_exact, rows, letters, starts, ends, table, costs)


def can_bound(costs: Narrowed) -> bool:
    """Whether the raised cells leave most of a lane's range to the scores."""
    return costs.opening + BOUND_SLACK * costs.extension <= costs.limit // 2


def lane_bounds(
    rows: list[np.ndarray], letters: np.ndarray, starts: np.ndarray, ends: np.ndarray, costs: Narrowed
) -> np.ndarray:
    """As `lane_scores`, but a quarter faster and up to BOUND_SLACK extensions too high. Needs `can_bound`."""
    table = costs.table[:N_CODES, None, :N_CODES].astype(np.int64)
    table[PADDING] = table[:, :, PADDING] = 0
    info, step = np.iinfo(costs.table.dtype), 2 * costs.extension
    table = (table + np.array([[-step], [step]])).clip(info.min, info.max).astype(costs.table.dtype)
    padding = np.full(3, PADDING, np.uint8)
    rows = [np.concatenate([row, padding[: -len(row) % 4]]) for row in rows]
    return _run(_scan_bounds, rows, letters, starts, ends, table, costs) + np.int64(costs.opening + step)


def _run(
    scan: Any,
    rows: list[np.ndarray],
    letters: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    table: np.ndarray,
    costs: Narrowed,
) -> np.ndarray:
    """`table` is [row letter, variant, column letter]."""
    dtype = table.dtype
    n = lane_count(dtype)
    codes = np.concatenate(rows)
    is_used = np.bincount(codes, minlength=N_CODES) > 0
    letter_size = table.shape[1] * STRIP * n
    idle = np.zeros(-len(starts) % n, np.int64)
    n_columns = len(starts) + len(idle)
    best = aligned(n_columns * len(rows), dtype)
    letters = letters.view()
    letters.flags.writeable = False  # as a mapped file is, or the kernel would be compiled twice
    scan(
        ((is_used.cumsum() - 1) * letter_size).astype(np.uint16).take(codes),
        np.cumsum([len(row) for row in rows]),
        letters,
        np.concatenate([starts, idle]),
        np.concatenate([ends, idle]),
        byte_planes(table[is_used].reshape(-1, N_CODES)),
        costs.opening,
        costs.extension,
        aligned(STRIP * n, dtype),
        aligned(is_used.sum() * letter_size, dtype),
        aligned(2 * len(codes) * n, dtype),
        best,
    )
    return best.reshape(-1, len(rows), n).transpose(1, 0, 2).reshape(len(rows), n_columns)[:, : len(starts)]
