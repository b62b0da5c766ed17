"""Many sequences against many, with one column sequence in each SIMD lane: exact scores, or upper bounds."""

from typing import Any, NamedTuple

import numpy as np

from calib.scoring.alphabet import N_CODES, PADDING
from calib.simd.compiler import inlined, kernel
from calib.simd.lanes import (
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
from calib.simd.recurrence import cell
from calib.simd.widths import Narrowed
from searcher.sequences.codes import LETTER

STRIP = 4  # columns per pass over the rows: as many as 16 vector registers hold


class Side(NamedTuple):
    """Sequences letters[start:end]. Lanes idle until the longest of their batch is done, so those come first."""

    letters: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def take(self, which: np.ndarray | slice) -> "Side":
        return Side(self.letters, self.starts[which], self.ends[which])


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
    """For each pair of the table's rows, their scores by turns against the lanes' letters in the columns from j."""
    n = width(strip)
    for lane in range(n):
        at, end = np.uint64(starts[np.uint64(batch + lane)] + j), np.uint64(ends[np.uint64(batch + lane)])
        for k in range(STRIP):
            place = at + np.uint64(k)
            strip[np.uint64(k * n + lane)] = letters[place] & PADDING if place < end else PADDING
    c0, c1, c2, c3 = load(strip, 0), load(strip, n), load(strip, 2 * n), load(strip, 3 * n)
    for row in range(len(profile) // (STRIP * n)):
        p = row * STRIP * n
        store(profile, p, lookup(planes, 2 * row, c0))
        store(profile, p + n, lookup(planes, 2 * row + 1, c1))
        store(profile, p + 2 * n, lookup(planes, 2 * row, c2))
        store(profile, p + 3 * n, lookup(planes, 2 * row + 1, c3))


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
def _block(diagonals: Any, profile: np.ndarray, p: int, q: int, left: Any, above: Any, costs: Any) -> Any:
    """Two rows by two columns that share one gap state. Gives H of the three outer cells, and that state.

    Cell (a, b) of the block is stored a + b extensions too high, so a gap pays only between blocks.
    """
    n = width(profile)
    gap_open, two_extensions = costs
    gap = sub_to_zero(vmax(left, above), two_extensions)
    m00 = add(diagonals[0], load(profile, p))
    m01 = add(diagonals[1], load(profile, p + n))
    m10 = add(diagonals[2], load(profile, q))
    m11 = add(vmax(m00, gap), load(profile, q + n))
    inner = vmax(gap, sub(m00, gap_open))
    outer = vmax(inner, sub(vmax(vmax(m01, m10), m11), gap_open))
    return vmax(m01, inner), vmax(m10, inner), vmax(m11, outer), outer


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
    """As `_scan_exact`, in 17 operations for four cells against 36. `best` gets the highest gap state.

    Every true alignment is among the paths, at its true cost. So are some false ones: a gap may turn a corner,
    or end in a row or column that its block shares with its start.
    """
    n = width(state)
    zero, costs = splat(state, 0), (splat(state, opening - extension), splat(state, 2 * extension))
    for batch in range(0, len(starts), n):
        for j in range(0, _start_batch(state, starts, ends, batch), STRIP):
            _fill_profile(letters, starts, ends, batch, j, planes, strip, profile)
            i = s = 0
            for sequence in range(len(row_ends)):
                slot = batch * len(row_ends) + sequence * n
                top, last = load(best, slot), row_ends[sequence]
                d0 = d1 = d2 = d3 = g0 = g1 = zero
                while i < last:
                    p, q = np.int64(rows[np.uint64(i)]), np.int64(rows[np.uint64(i + 1)]) + STRIP * n
                    upper, d1, h1, g0 = _block((d0, d1, load(state, s)), profile, p, q, load(state, s + n), g0, costs)
                    upper, d3, h3, g1 = _block((d2, d3, upper), profile, p + 2 * n, q + 2 * n, g0, g1, costs)
                    d0, d2, top = load(state, s + 2 * n), h1, vmax(vmax(top, g0), g1)
                    store(state, s, upper)
                    store(state, s + n, g1)
                    store(state, s + 2 * n, h3)
                    i, s = i + 2, s + 3 * n
                store(best, slot, top)


def lane_scores(rows: Side, columns: Side, costs: Narrowed) -> np.ndarray:
    """The score of each row sequence against each column sequence. One above `costs.limit` may have wrapped."""
    table = costs.table[:N_CODES, None, :N_CODES].repeat(2, axis=1)
    table[:, :, PADDING] = 0
    return _run(_scan_exact, rows, columns, table, costs)


def can_bound(costs: Narrowed) -> bool:
    """Whether the raised cells leave most of a lane's range to the scores."""
    return costs.opening + 4 * costs.extension <= costs.limit // 2


def lane_bounds(rows: Side, columns: Side, costs: Narrowed) -> np.ndarray:
    """As `lane_scores`, but twice as fast and often too high. Needs `can_bound`."""
    info, step = np.iinfo(costs.table.dtype), 2 * costs.extension
    table = costs.table[:N_CODES, None, :N_CODES] + np.array([[-step], [0], [0], [step]])
    table[PADDING] = table[:, :, PADDING] = info.min
    table = table.clip(info.min + costs.opening, info.max).astype(costs.table.dtype)
    # The stored zero is a floor up to two extensions too low, which an alignment can lose at its start.
    return _run(_scan_bounds, rows, columns, table, costs) + np.int64(costs.opening - costs.extension + step)


def _run(scan: Any, rows: Side, columns: Side, table: np.ndarray, costs: Narrowed) -> np.ndarray:
    """`table` is [row letter, cell of a block, column letter]. A block has two columns, and one or two rows."""
    dtype, block_rows = table.dtype, table.shape[1] // 2
    n, n_rows = lane_count(dtype), len(rows.starts)
    codes, row_ends = _joined(rows, block_rows)
    is_used = np.bincount(codes, minlength=N_CODES) > 0
    letter_size = block_rows * STRIP * n
    idle = np.zeros(-len(columns.starts) % n, np.int64)
    n_lanes = len(columns.starts) + len(idle)
    best = aligned(n_lanes * n_rows, dtype)
    letters = columns.letters.view()
    letters.flags.writeable = False  # as a mapped file is, or the kernel would be compiled twice
    scan(
        ((is_used.cumsum() - 1) * letter_size).astype(np.uint16).take(codes),
        row_ends,
        letters,
        np.concatenate([columns.starts, idle]),
        np.concatenate([columns.ends, idle]),
        byte_planes(table[is_used].reshape(-1, N_CODES)),
        costs.opening,
        costs.extension,
        aligned(STRIP * n, dtype),
        aligned(is_used.sum() * letter_size, dtype),
        aligned(len(codes) // block_rows * (block_rows + 1) * n, dtype),
        best,
    )
    return best.reshape(-1, n_rows, n).transpose(1, 0, 2).reshape(n_rows, n_lanes)[:, : len(columns.starts)]


def _joined(side: Side, multiple: int) -> tuple[np.ndarray, np.ndarray]:
    """The letters of all sequences in a row, each padded to a multiple of this length, and where each ends."""
    sizes = side.lengths + -side.lengths % multiple
    ends = sizes.cumsum()
    places = np.arange(ends[-1]) + (side.starts - ends + sizes).repeat(sizes)
    codes = side.letters.take(places, mode="clip") & LETTER
    codes[ends[sizes > side.lengths] - 1] = PADDING
    return codes, ends
