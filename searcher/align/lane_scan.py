"""Many sequences against many, with one column sequence in each SIMD lane: exact scores, or upper bounds."""

from collections.abc import Callable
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
from calib.simd.widths import GapSteps, Narrowed
from searcher.align.windows import groups
from searcher.arrays import Spans, read_only
from searcher.sequences.codes import LETTER

STRIP = 4  # columns per pass over the rows: as many as 16 vector registers hold
ROW_LETTERS = 6144  # whose state fits the second-level cache


class Rows(NamedTuple):
    """The row sequences, joined."""

    places: np.ndarray
    """For each letter, where its scores start in the scratch space."""
    offsets: np.ndarray
    """Where each sequence starts among the places, and where the last ends."""
    planes: np.ndarray
    """The table's rows for the letters that occur, laid out for `lookup`."""


class Scratch(NamedTuple):
    strip: np.ndarray
    """The lanes' letters in STRIP columns."""
    scores: np.ndarray
    """Their scores against each row letter."""
    state: np.ndarray
    """The last column's scores and gap states."""


def in_whole_batches(columns: Spans, n_lanes: int) -> Spans:
    """Adds empty sequences, so that the last batch of lanes is full too."""
    idle = np.zeros(-len(columns.starts) % n_lanes, np.int64)
    return Spans(read_only(columns.letters), np.append(columns.starts, idle), np.append(columns.ends, idle))


@inlined
def start_batch(state: np.ndarray, n_vectors: int, starts: np.ndarray, ends: np.ndarray, batch: int) -> int:
    """Clears the state, and gives the longest sequence's length."""
    n, longest = width(state), 0
    for at in range(0, n_vectors * n, n):
        store(state, at, splat(state, 0))
    for lane in range(batch, batch + n):
        longest = max(longest, ends[lane] - starts[lane])
    return longest


@inlined
def load_columns(
    letters: np.ndarray, starts: np.ndarray, ends: np.ndarray, batch: int, j: int, strip: np.ndarray
) -> Any:
    """The lanes' letters in the columns from j."""
    n = width(strip)
    for lane in range(n):
        at, end = np.uint64(starts[np.uint64(batch + lane)] + j), np.uint64(ends[np.uint64(batch + lane)])
        for k in range(STRIP):
            place = at + np.uint64(k)
            strip[np.uint64(k * n + lane)] = letters[place] & PADDING if place < end else PADDING
    return load(strip, 0), load(strip, n), load(strip, 2 * n), load(strip, 3 * n)


@inlined
def fill_scores(columns: Any, planes: np.ndarray, scores: np.ndarray) -> None:
    """For each pair of the table's rows, their scores by turns against the columns."""
    n = width(scores)
    c0, c1, c2, c3 = columns
    for row in range(len(scores) // (STRIP * n)):
        p = row * STRIP * n
        store(scores, p, lookup(planes, 2 * row, c0))
        store(scores, p + n, lookup(planes, 2 * row + 1, c1))
        store(scores, p + 2 * n, lookup(planes, 2 * row, c2))
        store(scores, p + 3 * n, lookup(planes, 2 * row + 1, c3))


@kernel
def _scan_exact(
    laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """Each batch of lanes meets the row sequences from facing[batch, 0] up to facing[batch, 1].

    `best` is laid out as [batch of lanes, row sequence that it meets, lane].
    """
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n, (opening, extension) = width(state), steps
    zero, first, further = splat(state, 0), splat(state, opening), splat(state, extension)
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 2 * (row_offsets[high] - row_offsets[low])
        for j in range(0, start_batch(state, n_vectors, starts, ends, batch * n), STRIP):
            fill_scores(load_columns(letters, starts, ends, batch * n, j, strip), planes, scores)
            i, s = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                d0 = d1 = d2 = d3 = f0 = f1 = f2 = f3 = zero
                while i < last:
                    p = np.int64(rows[np.uint64(i)])
                    h0, e, f0 = cell(d0, load(scores, p), load(state, s + n), f0, first, further)
                    h1, e, f1 = cell(d1, load(scores, p + n), e, f1, first, further)
                    h2, e, f2 = cell(d2, load(scores, p + 2 * n), e, f2, first, further)
                    h3, e, f3 = cell(d3, load(scores, p + 3 * n), e, f3, first, further)
                    d0, d1, d2, d3 = load(state, s), h0, h1, h2
                    top = vmax(vmax(vmax(vmax(top, h0), h1), h2), h3)
                    store(state, s, h3)
                    store(state, s + n, e)
                    i, s = i + 1, s + 2 * n
                store(best, slot, top)
        first_slot += (high - low) * n


@inlined
def _block(diagonals: Any, scores: np.ndarray, p: int, q: int, entering: Any, costs: Any) -> Any:
    """Two rows by two columns that share one gap state. Gives H of the three outer cells, and that state.

    `entering` is the higher of the gap states to the left and above. Cell (a, b) of the block is stored a + b
    extensions too high, so a gap pays only between blocks.
    """
    n = width(scores)
    gap_open, two_extensions = costs
    gap = sub_to_zero(entering, two_extensions)
    m00 = add(diagonals[0], load(scores, p))
    m01 = add(diagonals[1], load(scores, p + n))
    m10 = add(diagonals[2], load(scores, q))
    m11 = add(vmax(m00, gap), load(scores, q + n))
    inner = vmax(gap, sub(m00, gap_open))
    outer = vmax(inner, sub(vmax(vmax(m01, m10), m11), gap_open))
    return vmax(m01, inner), vmax(m10, inner), vmax(m11, outer), outer


@kernel
def _scan_bounds(
    laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """As `_scan_exact`, in 33 operations for eight cells against 72. `best` gets the highest gap state.

    Every true alignment is among the paths, at its true cost. So are some false ones: a gap may turn a corner,
    or end in a row or column that its block shares with its start.
    """
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n, (opening, extension) = width(state), steps
    zero, costs = splat(state, 0), (splat(state, opening - extension), splat(state, 2 * extension))
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 3 * (row_offsets[high] - row_offsets[low]) // 2
        for j in range(0, start_batch(state, n_vectors, starts, ends, batch * n), STRIP):
            fill_scores(load_columns(letters, starts, ends, batch * n, j, strip), planes, scores)
            i, s = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                d0 = d1 = d2 = d3 = g0 = g1 = zero
                while i < last:
                    p, q = np.int64(rows[np.uint64(i)]), np.int64(rows[np.uint64(i + 1)]) + STRIP * n
                    entering = vmax(load(state, s + n), g0)
                    upper, d1, h1, g0 = _block((d0, d1, load(state, s)), scores, p, q, entering, costs)
                    entering = vmax(g0, g1)  # every gap state but the last passes through here
                    upper, d3, h3, g1 = _block((d2, d3, upper), scores, p + 2 * n, q + 2 * n, entering, costs)
                    d0, d2, top = load(state, s + 2 * n), h1, vmax(top, entering)
                    store(state, s, upper)
                    store(state, s + n, g1)
                    store(state, s + 2 * n, h3)
                    i, s = i + 2, s + 3 * n
                store(best, slot, vmax(top, g1))
        first_slot += (high - low) * n


@kernel
def _lay_out(
    rows: Spans, multiple: int, letter_size: int, places: np.ndarray, offsets: np.ndarray, used: np.ndarray
) -> int:
    """Joins the sequences, each padded to a multiple, as places in the scores of the letters that occur.

    Those letters are listed in `used`, and each has `letter_size` scores. Returns how many they are.
    """
    seen_bits = at = 0
    for k in range(len(rows.starts)):
        start, end = rows.starts[k], rows.ends[k]
        offsets[k] = at
        for i in range(start, end + (start - end) % multiple):
            code = rows.letters[np.uint64(i)] & LETTER if i < end else PADDING
            places[np.uint64(at)] = code
            seen_bits |= 1 << code
            at += 1
    offsets[len(rows.starts)] = at

    # `used` first serves as the table from a code to its place.
    n_used = 0
    for code in range(N_CODES):
        used[code] = n_used * letter_size
        n_used += seen_bits >> code & 1
    for i in range(at):
        places[i] = used[places[i]]
    n_used = 0
    for code in range(N_CODES):
        used[n_used] = code
        n_used += seen_bits >> code & 1
    return n_used


class Blocking(NamedTuple):
    """How a kernel goes through the table."""

    n_rows: int
    n_vectors: int
    """It takes `n_rows` row letters at a time, and keeps `n_vectors` of state for them."""
    row_letters: int
    """The state of so many row letters fits the second-level cache."""
    n_strips: int = 1
    """It takes so many strips of columns at a time."""


class LaneScan(NamedTuple):
    """A kernel with its scores. A value above `costs.limit` may have wrapped."""

    function: Callable[..., None]
    table: np.ndarray
    """By row letter, cell of a block, and column letter. A block has two columns, and one or two rows."""
    costs: Narrowed
    offset: int
    """To add to what the kernel gives."""
    blocking: Blocking

    @property
    def n_lanes(self) -> int:
        return lane_count(self.table.dtype)

    def all_pairs(self, rows: Spans, columns: Spans) -> np.ndarray:
        """Scores each row sequence against each column sequence. The columns should be sorted longest first."""
        n_rows, n_columns = len(rows.starts), len(columns.starts)
        row_groups = [
            (group.start, min(group.stop, n_rows)) for group in groups(rows.lengths, self.blocking.row_letters)
        ]
        lanes = in_whole_batches(columns, self.n_lanes)
        # Each batch of lanes comes once for each group of rows.
        batches = np.arange(len(lanes.starts)).reshape(-1, self.n_lanes)
        lanes = lanes.take(batches.repeat(len(row_groups), axis=0).ravel())
        best = self.run(rows, lanes, np.tile(row_groups, (len(batches), 1)))
        by_batch_row_and_lane = best.reshape(len(batches), n_rows, self.n_lanes)
        return by_batch_row_and_lane.transpose(1, 0, 2).reshape(n_rows, -1)[:, :n_columns]

    def run(self, rows: Spans, lanes: Spans, facing: np.ndarray) -> np.ndarray:
        """Scans whole batches of lanes, each against a range of rows. `_scan_exact` says how the result is laid out."""
        dtype, n_lanes, block_rows = self.table.dtype, self.n_lanes, self.blocking.n_rows
        n_sequences, letter_size = len(rows.starts), self.table.shape[1] // 2 * STRIP * n_lanes
        places = np.empty(rows.lengths.sum() + (block_rows - 1) * n_sequences, np.uint16)
        offsets, used = np.empty(n_sequences + 1, np.int64), np.empty(N_CODES, np.int64)
        n_used = _lay_out(
            rows._replace(letters=read_only(rows.letters)), block_rows, letter_size, places, offsets, used
        )
        laid_out = Rows(places, offsets, byte_planes(self.table[used[:n_used]].reshape(-1, N_CODES)))

        first_rows, end_rows = facing.T
        most_blocks = (offsets[end_rows] - offsets[first_rows]).max() // block_rows
        scratch = Scratch(
            strip=aligned(STRIP * n_lanes, dtype),
            scores=aligned(self.blocking.n_strips * n_used * letter_size, dtype, np.empty),
            state=aligned(most_blocks * self.blocking.n_vectors * n_lanes, dtype, np.empty),
        )
        best = aligned((end_rows - first_rows).sum() * n_lanes, dtype)
        steps = GapSteps(self.costs.opening, self.costs.extension)
        self.function(laid_out, facing, lanes._replace(letters=read_only(lanes.letters)), steps, scratch, best)
        return best + np.int32(self.offset)


def exact_scan(costs: Narrowed) -> LaneScan:
    table = costs.table[:, None].repeat(2, axis=1)
    table[:, :, PADDING] = 0
    return LaneScan(_scan_exact, table, costs, 0, Blocking(1, 2, ROW_LETTERS))


def bounding_scan(costs: Narrowed) -> LaneScan | None:
    """Twice as fast, and often too high. None unless the raised cells leave most of a lane's range to the scores."""
    if costs.opening + 4 * costs.extension > costs.limit // 2:
        return None
    info, step = np.iinfo(costs.table.dtype), 2 * costs.extension
    table = costs.table[:, None] + np.array([[-step], [0], [0], [step]])
    table[PADDING] = table[:, :, PADDING] = info.min
    table = table.clip(info.min + costs.opening, info.max).astype(costs.table.dtype)
    # The stored zero is a floor up to two extensions too low, which an alignment can lose at its start.
    return LaneScan(_scan_bounds, table, costs, costs.opening - costs.extension + step, Blocking(2, 3, ROW_LETTERS))
