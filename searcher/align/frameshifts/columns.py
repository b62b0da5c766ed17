"""One pair's table, a column for each base, with the protein striped across the SIMD lanes (Farrar 2007).

Only the last few columns are held, in a ring. They are saved after each block of columns, so that any block can be
filled again by itself: to trace a path through it, or because some of its cells have been excluded.
"""

from typing import Any, NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel, signed
from calib.simd.lanes import add, greater_bits, largest, load, shift_up, splat, store, sub, sub_to_zero, vmax, width
from searcher.align.pairs import EXCLUDED_ROW, NEXT_ENTRY, Pairs, cell_score

REACH = 4  # how many columns back a cell looks
H, Q = range(2)

LAYOUT = np.dtype(
    [
        (name, np.int64)
        for name in (
            "n_residues",
            "n_codons",
            "is_wide",
            "height",
            "block_columns",
            "n_blocks",
            "first_block",
            "saved",
            "columns",
        )
    ]
)
"""A pair's table. `is_wide` tells that its scores need 32 bits, and `height` is the room for a column. The last three
fields tell where its parts of these arrays start:

blocks   of type BLOCK
saved    H and Q of the last REACH columns, for each block but the last
columns  `first_exclusions`, which has for each column its first entry in `exclusions`, or 0
"""

BLOCK = np.dtype([(name, np.int64) for name in ("pair", "is_stale", "score", "best_column")])
"""`best_column` is the first that has the block's best score."""


class Tables(NamedTuple):
    """What is kept of the tables of a batch of pairs."""

    layouts: np.ndarray
    blocks: np.ndarray
    saved: np.ndarray
    first_exclusions: np.ndarray
    exclusions: np.ndarray
    """An entry is a residue that its column may not be paired with, and the column's next entry."""


class Scratch(NamedTuple):
    ring: np.ndarray
    """By H or Q, column and residue. Its number of columns is a power of two. Q is that of three columns on."""
    profile: np.ndarray
    """The scores of the protein's residues against each code of a codon, with its masks."""
    profile_pair: np.ndarray
    """For each code, the pair that its scores belong to."""
    top: int
    """The highest score that the lanes hold."""


@inlined
def codon_at(pairs: Pairs, pair: Any, j: int) -> int:
    return signed(pairs.queries[pair.query + j] if pair.query_step > 1 else pairs.subjects[pair.subject + j])


@inlined
def residue_score(pairs: Pairs, pair: Any, i: int, codon: int) -> int:
    """The score of residue i of the pair's protein against the code of a codon."""
    if pair.query_step > 1:
        return cell_score(pairs.tables, pair, 0, codon, signed(pairs.subjects[np.uint64(pair.subject + i)]))
    return cell_score(pairs.tables, pair, i, signed(pairs.queries[np.uint64(pair.query + i)]), codon)


@inlined
def first_exclusion(tables: Tables, layout: Any, j: int) -> int:
    return tables.first_exclusions[layout.columns + j] if len(tables.first_exclusions) else 0


@inlined
def striped_size(layout: Any, scratch: Scratch) -> int:
    """The entries that a column of this pair takes: whole vectors."""
    return layout.n_residues + -layout.n_residues % width(scratch.ring)


@inlined
def place_of(i: int, size: int, scratch: Scratch) -> int:
    """Where residue i is in a striped column. Lane k holds the residues from k * n_segments on."""
    n_lanes = width(scratch.ring)
    n_segments = np.uint32(size // n_lanes)
    return signed(np.uint32(i) % n_segments * n_lanes + np.uint32(i) // n_segments)


@inlined
def _before(back2: np.ndarray, back3: np.ndarray, back4: np.ndarray, at: int, shift: Any) -> Any:
    return vmax(load(back3, at), sub(vmax(load(back2, at), load(back4, at)), shift))


@inlined
def _fill_column(scratch: Scratch, j: int, size: int, scores: np.ndarray, pair: Any) -> Any:
    """Gives each lane's highest score. Gaps of residues that cross lanes are added in a second pass."""
    ring, top = scratch.ring, scratch.top
    mask, n, zero = ring.shape[1] - 1, width(ring), splat(ring, 0)
    back2, back3, back4 = ring[H, (j - 2) & mask], ring[H, (j - 3) & mask], ring[H, (j - 4) & mask]
    gaps_in, column, gaps_out = ring[Q, (j - 3) & mask], ring[H, j & mask], ring[Q, j & mask]
    first, further = splat(ring, min(pair.gap_first, top)), splat(ring, min(pair.gap_next, top))
    shift = splat(ring, min(pair.shift, top))

    before = shift_up(_before(back2, back3, back4, size - n, shift), zero, 1)
    p = peak = zero
    for at in range(0, size, n):
        # Gaps open from H without P. A gap of residues and then of codons is found in the other order, at equal cost.
        q = load(gaps_in, at)
        h = vmax(add(before, load(scores, at)), q)
        opened = sub_to_zero(h, first)
        store(column, at, vmax(h, p))
        store(gaps_out, at, vmax(sub(q, further), opened))
        p, peak = vmax(sub(p, further), opened), vmax(peak, h)
        before = _before(back2, back3, back4, at, shift)

    across_lane = size // n * pair.gap_next
    p = shift_up(p, zero, 1)
    p = vmax(p, sub(shift_up(p, zero, 1), splat(ring, min(across_lane, top))))
    p = vmax(p, sub(shift_up(p, zero, 2), splat(ring, min(2 * across_lane, top))))
    p = vmax(p, sub(shift_up(p, zero, 4), splat(ring, min(4 * across_lane, top))))
    p = vmax(p, sub(shift_up(p, zero, 8), splat(ring, min(8 * across_lane, top))))
    p = vmax(p, sub(shift_up(p, zero, 16), splat(ring, min(16 * across_lane, top))))
    for at in range(0, size, n):
        store(column, at, vmax(load(column, at), p))
        p = sub_to_zero(p, further)
    return peak


@inlined
def _saved_at(layout: Any, block: int, kind: int, back: int) -> int:
    """Where H or Q is saved, of the column that lies `back` before the one after the block."""
    return layout.saved + ((2 * block + kind) * REACH + back - 1) * layout.height


@inlined
def _stripe_scores(pairs: Pairs, pair: Any, layout: Any, codon: int, scratch: Scratch) -> None:
    scores, n = scratch.profile[codon], width(scratch.ring)
    n_segments = striped_size(layout, scratch) // n
    for lane in range(n):
        for segment in range(n_segments):
            i = lane * n_segments + segment
            score = residue_score(pairs, pair, i, codon) if i < layout.n_residues else -scratch.top
            scores[np.uint64(segment * n + lane)] = max(score, -scratch.top)


@inlined
def fill_block(pairs: Pairs, tables: Tables, number: int, block: int, end: int, scratch: Scratch) -> tuple[int, int]:
    """Fills a block of a pair up to column `end`. Gives the best score, and the first column that has it."""
    pair, layout, ring = pairs.records[number], tables.layouts[number], scratch.ring
    start, size = block * layout.block_columns, striped_size(layout, scratch)
    for kind in range(2):
        for back in range(1, REACH + 1):
            column, saved = ring[kind, (start - back) & (ring.shape[1] - 1)], _saved_at(layout, block - 1, kind, back)
            for at in range(size):
                column[at] = tables.saved[np.uint64(saved + at)] if block else 0

    best = best_column = 0
    for j in range(start, end):
        codon = codon_at(pairs, pair, j)
        if scratch.profile_pair[codon] != number:
            scratch.profile_pair[codon] = number
            _stripe_scores(pairs, pair, layout, codon, scratch)
        scores, entry = scratch.profile[codon], first_exclusion(tables, layout, j)
        while entry:
            i, entry = tables.exclusions[entry, EXCLUDED_ROW], tables.exclusions[entry, NEXT_ENTRY]
            scores[place_of(i, size, scratch)] = -scratch.top
        peak = _fill_column(scratch, j, size, scores, pair)
        entry = first_exclusion(tables, layout, j)
        while entry:
            i, entry = tables.exclusions[entry, EXCLUDED_ROW], tables.exclusions[entry, NEXT_ENTRY]
            scores[place_of(i, size, scratch)] = max(residue_score(pairs, pair, i, codon), -scratch.top)
        if greater_bits(peak, splat(ring, best)):
            best, best_column = largest(peak), j
    return best, best_column


@inlined
def _save(saved: np.ndarray, layout: Any, block: int, scratch: Scratch) -> bool:
    """Saves the last columns of a block, and tells whether they have changed."""
    ring, end, has_changed = scratch.ring, (block + 1) * layout.block_columns, False
    for kind in range(2):
        for back in range(1, REACH + 1):
            column, old = ring[kind, (end - back) & (ring.shape[1] - 1)], saved[_saved_at(layout, block, kind, back) :]
            for at in range(striped_size(layout, scratch)):
                has_changed |= old[at] != column[at]
                old[at] = column[at]
    return has_changed


@kernel
def fill_stale_blocks(pairs: Pairs, tables: Tables, order: np.ndarray, scratch: Scratch) -> int:
    """Fills those blocks in `order` that are stale, and marks the next where it must follow. Gives the cells."""
    n_cells = 0
    for index in order:
        record = tables.blocks[index]
        if not record.is_stale:
            continue
        layout = tables.layouts[record.pair]
        block = index - layout.first_block
        start = block * layout.block_columns
        end = min(start + layout.block_columns, layout.n_codons)
        record.score, record.best_column = fill_block(pairs, tables, record.pair, block, end, scratch)
        record.is_stale = False
        if end < layout.n_codons and _save(tables.saved, layout, block, scratch):
            tables.blocks[index + 1].is_stale = True
        n_cells += (end - start) * layout.n_residues
    return n_cells
