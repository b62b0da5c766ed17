"""Smith-Waterman scores of many sequences against many, with one column sequence in each SIMD lane."""

import numpy as np

from calib.dp.compiler import kernel
from calib.dp.lanes import aligned, byte_planes, lane_count, load, lookup, splat, store, vmax, width
from calib.dp.recurrence import cell
from calib.dp.widths import Narrowed
from calib.scoring.alphabet import N_CODES, PADDING

STRIP = 4  # columns per pass over the rows: as many as 16 vector registers hold


@kernel
def _scan(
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
        for i in range(2 * len(rows)):
            store(state, i * n, zero)
        longest = 0
        for lane in range(n):
            longest = max(longest, ends[batch + lane] - starts[batch + lane])
        for j in range(0, longest, STRIP):
            for lane in range(n):
                at, end = np.uint64(starts[batch + lane] + j), np.uint64(ends[batch + lane])
                for k in range(STRIP):
                    place = at + np.uint64(k)
                    strip[np.uint64(k * n + lane)] = letters[place] & PADDING if place < end else PADDING
            c0, c1, c2, c3 = load(strip, 0), load(strip, n), load(strip, 2 * n), load(strip, 3 * n)
            for letter in range(len(profile) // (STRIP * n)):
                p = letter * STRIP * n
                store(profile, p, lookup(planes, letter, c0))
                store(profile, p + n, lookup(planes, letter, c1))
                store(profile, p + 2 * n, lookup(planes, letter, c2))
                store(profile, p + 3 * n, lookup(planes, letter, c3))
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


def lane_scores(
    rows: list[np.ndarray], letters: np.ndarray, starts: np.ndarray, ends: np.ndarray, costs: Narrowed
) -> np.ndarray:
    """Scores of each row sequence against each letters[start:end]. One above `costs.limit` may have wrapped.

    Lanes idle until the longest of their batch is done, so the columns should come sorted by length.
    """
    dtype = costs.table.dtype
    n = lane_count(dtype)
    used, codes = np.unique(np.concatenate(rows), return_inverse=True)
    table = costs.table[used, :N_CODES]
    table[:, PADDING] = 0
    idle = np.zeros(-len(starts) % n, np.int64)
    n_columns = len(starts) + len(idle)
    best = aligned(n_columns * len(rows), dtype)
    letters = letters.view()
    letters.flags.writeable = False  # as a mapped file is, or the kernel would be compiled twice
    _scan(
        (codes * (STRIP * n)).astype(np.uint16),
        np.cumsum([len(row) for row in rows]),
        letters,
        np.concatenate([starts, idle]),
        np.concatenate([ends, idle]),
        byte_planes(table),
        costs.opening,
        costs.extension,
        aligned(STRIP * n, dtype),
        aligned(len(used) * STRIP * n, dtype),
        aligned(2 * len(codes) * n, dtype),
        best,
    )
    return best.reshape(-1, len(rows), n).transpose(1, 0, 2).reshape(len(rows), n_columns)[:, : len(starts)]
