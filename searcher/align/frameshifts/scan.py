"""Many strands against many proteins, with one sequence of either side in each SIMD lane: exact scores."""

from functools import partial
from typing import Any

import numpy as np

from calib.scoring.alphabet import PADDING
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import load, splat, store, sub, vmax, width
from calib.simd.recurrence import cell
from calib.simd.widths import GapSteps, Narrowed
from searcher.align.lane_scan import STRIP, Blocking, LaneScan, Rows, Scratch, fill_scores, load_columns, start_batch
from searcher.arrays import Spans

# One residue fills 16 vector registers. So a strip's residues take turns on so many bases, whose state stays in the
# first-level cache.
STRETCH = 192


@inlined
def _cell(back: Any, score: Any, p: Any, q: Any, costs: Any) -> tuple[Any, Any, Any]:
    """Gives H, and P and Q for the next cells. `back` is H of the residue before, at 4, 3 and 2 bases back."""
    skipping, in_frame, rereading = back
    first, further, shift = costs
    return cell(vmax(in_frame, sub(vmax(skipping, rereading), shift)), score, p, q, first, further)


@inlined
def load_three(state: np.ndarray, at: int) -> Any:
    n = width(state)
    return load(state, at), load(state, at + n), load(state, at + 2 * n)


@inlined
def store_three(state: np.ndarray, at: int, vectors: Any) -> None:
    n = width(state)
    store(state, at, vectors[0])
    store(state, at + n, vectors[1])
    store(state, at + 2 * n, vectors[2])


@inlined
def _pass_residue(codons: np.ndarray, scores: np.ndarray, state: np.ndarray, memory: Any, top: Any, costs: Any) -> Any:
    """Takes the state on by one residue, along a stretch of a strand. Gives the new memory, and the highest H.

    The memory holds H of the residue before at the last four bases, and this residue's Q at the next three.
    """
    n = width(state)
    back4, back3, back2, back1, q0, q1, q2 = memory
    for j in range(0, len(codons), 3):
        left0, left1, left2 = load_three(state, 2 * n * j)
        p0, p1, p2 = load_three(state, 2 * n * j + 3 * n)
        h0, p0, q0 = _cell((back4, back3, back2), load(scores, signed(codons[np.uint64(j)])), p0, q0, costs)
        h1, p1, q1 = _cell((back3, back2, back1), load(scores, signed(codons[np.uint64(j + 1)])), p1, q1, costs)
        h2, p2, q2 = _cell((back2, back1, left0), load(scores, signed(codons[np.uint64(j + 2)])), p2, q2, costs)
        back4, back3, back2, back1 = back1, left0, left1, left2
        top = vmax(top, vmax(vmax(h0, h1), h2))
        store_three(state, 2 * n * j, (h0, h1, h2))
        store_three(state, 2 * n * j + 3 * n, (p0, p1, p2))
    return (back4, back3, back2, back1, q0, q1, q2), top


@kernel
def _scan_proteins_in_lanes(
    shift: int, laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """The arguments are those of `lane_scan._scan_exact`. The state has H and P of the last residue, at each base."""
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n = width(state)
    zero, costs = splat(state, 0), (splat(state, steps.first), splat(state, steps.further), splat(state, shift))
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 2 * (row_offsets[high] - row_offsets[low])
        for column in range(0, start_batch(state, n_vectors, starts, ends, batch * n), STRIP):
            fill_scores(load_columns(letters, starts, ends, batch * n, column, strip), planes, scores)
            j, at = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                memory0 = memory1 = memory2 = memory3 = (zero, zero, zero, zero, zero, zero, zero)
                while j < last:
                    codons, stretch = rows[j : min(j + STRETCH, last)], state[at:]
                    memory0, top = _pass_residue(codons, scores, stretch, memory0, top, costs)
                    memory1, top = _pass_residue(codons, scores[n:], stretch, memory1, top, costs)
                    memory2, top = _pass_residue(codons, scores[2 * n :], stretch, memory2, top, costs)
                    memory3, top = _pass_residue(codons, scores[3 * n :], stretch, memory3, top, costs)
                    j, at = j + len(codons), at + 2 * n * len(codons)
                store(best, slot, top)
        first_slot += (high - low) * n


@kernel
def _scan_strands_in_lanes(
    shift: int, laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """As `_scan_proteins_in_lanes`. A residue's state is its H at the last four bases, and Q at the next three."""
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n = width(state)
    zero, costs = splat(state, 0), (splat(state, steps.first), splat(state, steps.further), splat(state, shift))
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 7 * (row_offsets[high] - row_offsets[low])
        for column in range(0, start_batch(state, n_vectors, starts, ends, batch * n), STRIP):
            fill_scores(load_columns(letters, starts, ends, batch * n, column, strip), planes, scores)
            i, at = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                back4 = back3 = back2 = back1 = above0 = above1 = p0 = p1 = p2 = p3 = zero
                while i < last:
                    place = np.int64(rows[np.uint64(i)])
                    q0, q1, q2 = load_three(state, at + 4 * n)
                    h0, p0, q3 = _cell((back4, back3, back2), load(scores, place), p0, q0, costs)
                    h1, p1, q4 = _cell((back3, back2, back1), load(scores, place + n), p1, q1, costs)
                    h2, p2, q5 = _cell((back2, back1, above0), load(scores, place + 2 * n), p2, q2, costs)
                    h3, p3, q6 = _cell((back1, above0, above1), load(scores, place + 3 * n), p3, q3, costs)
                    back4, back3, back2 = load_three(state, at)
                    back1, above0, above1 = load(state, at + 3 * n), h0, h1
                    top = vmax(vmax(vmax(vmax(top, h0), h1), h2), h3)
                    store_three(state, at, (h0, h1, h2))
                    store(state, at + 3 * n, h3)
                    store_three(state, at + 4 * n, (q4, q5, q6))
                    i, at = i + 1, at + 7 * n
                store(best, slot, top)
        first_slot += (high - low) * n


def frameshift_scan(costs: Narrowed, shift: int, has_strands_in_lanes: bool) -> LaneScan:
    table = costs.table[:, None].repeat(2, axis=1)
    table[PADDING] = table[:, :, PADDING] = 0
    shift = min(shift, int(np.iinfo(table.dtype).max))
    if has_strands_in_lanes:
        blocking = Blocking(n_rows=1, n_vectors=7, row_letters=768)
        return LaneScan(partial(_scan_strands_in_lanes, shift), table, costs, 0, blocking)
    blocking = Blocking(n_rows=3, n_vectors=6, row_letters=3072)
    return LaneScan(partial(_scan_proteins_in_lanes, shift), table, costs, 0, blocking)
