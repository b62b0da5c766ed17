"""Upper bounds on the scores of many strands against many proteins, in 4.5 operations for a cell against 12.

A *block* is one residue against the codons at three bases in a row, one of each frame. Its cells share one gap state:

    gap(i, c) = max(gap(i-1, c) - further, gap(i, c-1) - further, the block's best pair - open, 0)

H of each cell is the higher of its pair and that state. So a gap may end in any frame, and a shift is a gap of no
letters. Every true alignment is among the paths, and pays no more than its true cost:

- A true gap crosses as many blocks as it has letters.
- A shift within a block pays `open`. One into the next block pays `further` as well, so `open` is at most the cost
  of a shift less `further`.
- A shift into the block before is allowed for apart: the last cell of a block may follow gap(i-1, c).

The highest gap state, plus `open`, is then at least the best true score.
"""

from typing import Any

import numpy as np

from calib.scoring.alphabet import PADDING
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import add, load, splat, store, sub, sub_to_zero, vmax, width
from calib.simd.widths import GapSteps, Narrowed
from searcher.align.frameshifts.scan import STRETCH, load_three, store_three
from searcher.align.lane_scan import (
    ROW_LETTERS,
    STRIP,
    Blocking,
    LaneScan,
    Rows,
    Scratch,
    fill_scores,
    load_columns,
    start_batch,
)
from searcher.arrays import Spans


@inlined
def _block(diagonal: Any, scores: Any, gap_of_residue_before: Any, gap_of_block_before: Any, costs: Any) -> Any:
    """Gives H of the three cells, and the gap state. `diagonal` is H of the residue before, in the block before."""
    gap_open, further = costs
    first = add(diagonal[0], scores[0])
    second = add(diagonal[1], scores[1])
    third = add(vmax(diagonal[2], gap_of_residue_before), scores[2])
    extended = sub_to_zero(vmax(gap_of_residue_before, gap_of_block_before), further)
    gap = vmax(extended, sub(vmax(vmax(first, second), third), gap_open))
    return (vmax(first, gap), vmax(second, gap), vmax(third, gap)), gap


@inlined
def _scores_at(scores: np.ndarray, places: Any, offset: int) -> Any:
    return load(scores, places[0] + offset), load(scores, places[1] + offset), load(scores, places[2] + offset)


@inlined
def _pass_two_residues(
    codons: np.ndarray, scores: np.ndarray, state: np.ndarray, memory: Any, top: Any, costs: Any
) -> Any:
    """Takes the state on by two residues, along a stretch of a strand. Gives the new memory and the top gap state."""
    n, at = width(state), 0
    diagonal0, diagonal1, gap0, gap1 = memory
    for j in range(0, len(codons), 3):
        places = signed(codons[np.uint64(j)]), signed(codons[np.uint64(j + 1)]), signed(codons[np.uint64(j + 2)])
        h0, gap0 = _block(diagonal0, _scores_at(scores, places, 0), load(state, at + 3 * n), gap0, costs)
        h1, gap1 = _block(diagonal1, _scores_at(scores, places, n), gap0, gap1, costs)
        diagonal0, diagonal1, top = load_three(state, at), h0, vmax(top, vmax(gap0, gap1))
        store_three(state, at, h1)
        store(state, at + 3 * n, gap1)
        at += 4 * n
    return (diagonal0, diagonal1, gap0, gap1), top


@inlined
def _pass_two_blocks(
    residues: np.ndarray, scores: np.ndarray, places: Any, state: np.ndarray, memory: Any, top: Any, costs: Any
) -> Any:
    """Takes the state on by six bases, along a stretch of a protein. Gives the new memory and the top gap state."""
    n, at = width(state), 0
    diagonal0, diagonal1, gap0, gap1 = memory
    for i in range(len(residues)):
        residue = signed(residues[np.uint64(i)])
        h0, gap0 = _block(diagonal0, _scores_at(scores, places[0], residue), gap0, load(state, at + 3 * n), costs)
        h1, gap1 = _block(diagonal1, _scores_at(scores, places[1], residue), gap1, gap0, costs)
        diagonal0, diagonal1, top = load_three(state, at), h0, vmax(top, vmax(gap0, gap1))
        store_three(state, at, h1)
        store(state, at + 3 * n, gap1)
        at += 4 * n
    return (diagonal0, diagonal1, gap0, gap1), top


@kernel
def _bound_proteins_in_lanes(
    laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """The arguments are those of `lane_scan._scan_exact`. The state has H and the gap state of the last residue."""
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n = width(state)
    zero, costs = splat(state, 0), (splat(state, steps.first - steps.further), splat(state, steps.further))
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 4 * (row_offsets[high] - row_offsets[low]) // 3
        for column in range(0, start_batch(state, n_vectors, starts, ends, batch * n), STRIP):
            fill_scores(load_columns(letters, starts, ends, batch * n, column, strip), planes, scores)
            j, at = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                memory0 = memory1 = (zero, zero, zero), (zero, zero, zero), zero, zero
                while j < last:
                    codons, stretch = rows[j : min(j + STRETCH, last)], state[at:]
                    memory0, top = _pass_two_residues(codons, scores, stretch, memory0, top, costs)
                    memory1, top = _pass_two_residues(codons, scores[2 * n :], stretch, memory1, top, costs)
                    j, at = j + len(codons), at + len(codons) // 3 * 4 * n
                store(best, slot, top)
        first_slot += (high - low) * n


@kernel
def _bound_strands_in_lanes(
    laid_out: Rows, facing: np.ndarray, lanes: Spans, steps: GapSteps, scratch: Scratch, best: np.ndarray
) -> None:
    """As `_bound_proteins_in_lanes`. Three strips of columns make four blocks, and the state is that of the last."""
    (rows, row_offsets, planes), (letters, starts, ends), (strip, scores, state) = laid_out, lanes, scratch
    n, section = width(state), len(scores) // 3
    zero, costs = splat(state, 0), (splat(state, steps.first - steps.further), splat(state, steps.further))
    places0, places1 = (0, n, 2 * n), (3 * n, section, section + n)
    places2 = section + 2 * n, section + 3 * n, 2 * section
    places3 = 2 * section + n, 2 * section + 2 * n, 2 * section + 3 * n
    first_slot = 0
    for batch in range(len(facing)):
        low, high = facing[batch, 0], facing[batch, 1]
        n_vectors = 4 * (row_offsets[high] - row_offsets[low])
        for column in range(0, start_batch(state, n_vectors, starts, ends, batch * n), 3 * STRIP):
            for k in range(3):
                codons = load_columns(letters, starts, ends, batch * n, column + k * STRIP, strip)
                fill_scores(codons, planes, scores[k * section : (k + 1) * section])
            i, at = row_offsets[low], 0
            for sequence in range(low, high):
                slot = first_slot + (sequence - low) * n
                top, last = load(best, slot), row_offsets[sequence + 1]
                memory0 = memory1 = (zero, zero, zero), (zero, zero, zero), zero, zero
                while i < last:
                    residues, stretch = rows[i : min(i + STRETCH // 3, last)], state[at:]
                    memory0, top = _pass_two_blocks(residues, scores, (places0, places1), stretch, memory0, top, costs)
                    memory1, top = _pass_two_blocks(residues, scores, (places2, places3), stretch, memory1, top, costs)
                    i, at = i + len(residues), at + len(residues) * 4 * n
                store(best, slot, top)
        first_slot += (high - low) * n


def frameshift_bounding_scan(costs: Narrowed, shift: int, has_strands_in_lanes: bool) -> LaneScan | None:
    """None if a shift costs less than a gap's further letter, or if the costs leave too little of a lane's range."""
    opening = min(costs.opening, shift)
    if opening < costs.extension or opening > costs.limit // 2:
        return None
    table = costs.table[:, None].repeat(2, axis=1).clip(np.iinfo(costs.table.dtype).min + opening)
    table[PADDING] = table[:, :, PADDING] = table.min()
    costs, gap_open = costs._replace(opening=opening), opening - costs.extension
    if has_strands_in_lanes:
        return LaneScan(_bound_strands_in_lanes, table, costs, gap_open, Blocking(1, 4, ROW_LETTERS // 4, n_strips=3))
    return LaneScan(_bound_proteins_in_lanes, table, costs, gap_open, Blocking(3, 4, ROW_LETTERS))
