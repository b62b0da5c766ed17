"""The path of an alignment across frameshifts, read backward from the scores of its table.

Of equal steps, a pair goes before a gap, and staying in frame goes before a shift.
"""

from typing import Any

import numpy as np

from calib.simd.compiler import inlined, kernel, signed
from searcher.align.frameshifts.columns import (
    REACH,
    H,
    Q,
    Scratch,
    Tables,
    codon_at,
    fill_block,
    first_exclusion,
    place_of,
    residue_score,
    striped_size,
)
from searcher.align.pairs import (
    BASE_REREAD,
    BASE_SKIPPED,
    EXCLUDED_ROW,
    NEXT_ENTRY,
    PAIRED,
    QUERY_ONLY,
    SUBJECT_ONLY,
    Pairs,
)
from searcher.arrays import Spans


@inlined
def _is_excluded(tables: Tables, layout: Any, i: int, j: int) -> bool:
    entry = first_exclusion(tables, layout, j)
    while entry and tables.exclusions[entry, EXCLUDED_ROW] != i:
        entry = tables.exclusions[entry, NEXT_ENTRY]
    return entry != 0


@inlined
def _held(scratch: Scratch, layout: Any, kind: int, i: int, j: int) -> int:
    """H or Q of a cell that is in the ring."""
    place = place_of(i, striped_size(layout, scratch), scratch)
    return signed(scratch.ring[kind, j & (scratch.ring.shape[1] - 1), place])


@inlined
def _best_before(scratch: Scratch, layout: Any, i: int, j: int, shift: int) -> tuple[int, int]:
    """The best score that the pair (i, j) can add to, and how many bases back its cell lies."""
    best, distance = 0, 3
    for back in (3, 2, 4):
        score = _held(scratch, layout, H, i - 1, j - back) - shift * (back != 3) if i else 0
        if score > best:
            best, distance = score, back
    return best, distance


@inlined
def _trace_one(pairs: Pairs, tables: Tables, path: Any, j: int, scratch: Scratch, columns: np.ndarray) -> None:
    """Completes a path that ends in column j, and writes its columns up to the end of `columns`."""
    pair, layout = pairs.records[path.pair], tables.layouts[path.pair]
    is_query_dna = pair.query_step > 1
    codon_only, residue_only = (QUERY_ONLY, SUBJECT_ONLY) if is_query_dna else (SUBJECT_ONLY, QUERY_ONLY)
    i, last_i, last_j, first_held = 0, -1, j, j
    at, is_in_gap = len(columns), False
    while True:
        if j - REACH < first_held:
            block = j // layout.block_columns
            fill_block(pairs, tables, path.pair, block, j + 1, scratch)
            first_held = max(block * layout.block_columns - REACH, j + 1 - scratch.ring.shape[1])
        if last_i < 0:
            while _held(scratch, layout, H, i, j) != path.score:
                i += 1
            last_i = i

        score = _held(scratch, layout, H, i, j)
        # A gap of codons is followed back to the cell that opened it.
        is_in_gap = is_in_gap and _held(scratch, layout, Q, i, j) != score - pair.gap_first
        before, distance = _best_before(scratch, layout, i, j, pair.shift)
        paired = before + residue_score(pairs, pair, i, codon_at(pairs, pair, j))
        if not is_in_gap and paired == score and not _is_excluded(tables, layout, i, j):
            at -= 1
            columns[at] = PAIRED
            if before == 0:
                break
            if distance != 3:
                at -= 1
                columns[at] = BASE_SKIPPED if distance == 4 else BASE_REREAD
            i, j = i - 1, j - distance
        elif is_in_gap or _held(scratch, layout, Q, i, j - 3) == score:
            path.gap_opens += not is_in_gap
            at, j, is_in_gap = at - 1, j - 3, True
            columns[at] = codon_only
        else:
            path.gap_opens += 1
            length = 1
            while _held(scratch, layout, H, i - length, j) != score + pair.gap_first + (length - 1) * pair.gap_next:
                length += 1
            columns[at - length : at] = residue_only
            at, i = at - length, i - length

    path.length = len(columns) - at
    if is_query_dna:
        path.query_start, path.query_end, path.subject_start, path.subject_end = j, last_j + 3, i, last_i + 1
    else:
        path.query_start, path.query_end, path.subject_start, path.subject_end = i, last_i + 1, j, last_j + 3


@kernel
def trace(
    pairs: Pairs, tables: Tables, paths: np.ndarray, last_columns: np.ndarray, scratch: Scratch, columns: Spans
) -> None:
    """Completes paths that have their pair and score. Each one's columns go to the end of its span."""
    for k in range(len(paths)):
        _trace_one(
            pairs, tables, paths[k], last_columns[k], scratch, columns.letters[columns.starts[k] : columns.ends[k]]
        )
