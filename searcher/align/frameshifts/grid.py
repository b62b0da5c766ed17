"""The best alignments across frameshifts of a batch of pairs, however long they are."""

from collections.abc import Iterator

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import cancellation_point, share
from calib.simd.compiler import kernel
from calib.simd.lanes import aligned, lane_count
from calib.simd.widths import MAX_SCORE
from searcher.align.frameshifts.columns import BLOCK, LAYOUT, REACH, Scratch, Tables, fill_stale_blocks
from searcher.align.frameshifts.traceback import trace
from searcher.align.grid import NARROW_TOP, BestPaths
from searcher.align.pairs import EXCLUDED_ROW, NEXT_ENTRY, PAIRED, PATH, Pairs, Paths, advanced
from searcher.align.striped import N_MASKED_CODES
from searcher.arrays import Spans, ranks, slices, starts_of

BLOCK_COLUMNS = 1000  # with the REACH before them, they fit a ring of 1,024
SAVED_CELLS = 1 << 22  # of one pair, so that memory is linear in the lengths
RING_CELLS = 1 << 22  # held of H while a path is traced
SLICE_CELLS = 1 << 27  # for one call of a kernel: about 20 ms


@kernel
def _exclude(pairs: Pairs, paths: Paths, tables: Tables, n_exclusions: int) -> int:
    for k in range(len(paths.records)):
        path = paths.records[k]
        pair, layout = pairs.records[path.pair], tables.layouts[path.pair]
        in_query, in_subject = path.query_start, path.subject_start
        for kind in paths.columns.letters[paths.columns.starts[k] : paths.columns.ends[k]]:
            if kind == PAIRED:
                i, j = (in_subject, in_query) if pair.query_step > 1 else (in_query, in_subject)
                tables.exclusions[n_exclusions, EXCLUDED_ROW] = i
                tables.exclusions[n_exclusions, NEXT_ENTRY] = tables.first_exclusions[layout.columns + j]
                tables.first_exclusions[layout.columns + j] = n_exclusions
                tables.blocks[layout.first_block + j // layout.block_columns].is_stale = True
                n_exclusions += 1
            in_query, in_subject = advanced(pair, kind, in_query, in_subject)
    return n_exclusions


def _scratch(layouts: np.ndarray, n_columns: int) -> Scratch:
    """For pairs with the same lanes. Its ring has at least so many columns."""
    dtype, top = (np.int32, MAX_SCORE) if layouts["is_wide"][0] else (np.int16, NARROW_TOP)
    height, n_columns = int(layouts["height"].max()), 1 << (max(n_columns, 2 * REACH) - 1).bit_length()
    return Scratch(
        ring=aligned(2 * n_columns * height, dtype, np.empty).reshape(2, n_columns, height),
        profile=aligned(N_MASKED_CODES * height, dtype, np.empty).reshape(N_MASKED_CODES, height),
        profile_pair=np.full(N_MASKED_CODES, -1),
        top=top,
    )


class FrameshiftGrid:
    """As `Grid`, for pairs in which one side is a strand with a codon at every base.

    On that side, a path's start and end count bases.
    """

    def __init__(self, pairs: Pairs, likely_scores: np.ndarray | float = 0, *, is_traced: bool) -> None:
        self.pairs, self.n_cells, self._n_exclusions = pairs, 0, 1
        records, layouts = pairs.records, np.zeros(len(pairs.records), LAYOUT)
        is_query_dna = records["query_step"] > 1
        layouts["n_residues"] = n_residues = np.where(is_query_dna, records["n"], records["m"])
        layouts["n_codons"] = n_codons = np.where(is_query_dna, records["m"], records["n"])
        layouts["height"] = height = n_residues + -n_residues % lane_count(np.int16)
        self._narrow_limit = NARROW_TOP - max(int(pairs.tables.max()), 0)
        layouts["is_wide"] = likely_scores >= self._narrow_limit
        saved_per_block = 2 * REACH * height
        usual_columns = BLOCK_COLUMNS if is_traced else np.maximum(SLICE_CELLS // height, BLOCK_COLUMNS)
        layouts["block_columns"] = np.maximum(usual_columns, n_codons * saved_per_block // SAVED_CELLS)
        layouts["n_blocks"] = n_blocks = -(-n_codons // layouts["block_columns"])
        n_saved = (n_blocks - 1) * saved_per_block
        layouts["first_block"], layouts["saved"], layouts["columns"] = map(starts_of, (n_blocks, n_saved, n_codons))
        blocks = np.ones(n_blocks.sum(), BLOCK)
        blocks["pair"] = np.arange(len(records)).repeat(n_blocks)
        no_exclusions = np.empty(0, np.int32), np.empty((0, 2), np.int32)
        self._tables = Tables(layouts, blocks, np.zeros(n_saved.sum(), np.int32), *no_exclusions)

    def best_scores(self) -> np.ndarray:
        return self._best_blocks(np.arange(len(self.pairs.records)))["score"]

    def best_ends(self, selected: np.ndarray, min_scores: np.ndarray) -> np.ndarray:
        """Gives a PATH for each selected pair with only its best score.

        Its ends are known only once it is traced. The finder of repeats needs them, and so cannot work on this grid.
        """
        return _untraced(self._best_blocks(selected))

    def best_paths(self, selected: np.ndarray, min_scores: np.ndarray, prefers_longer: bool) -> BestPaths:
        """The best score of each of these pairs, and its path where that reaches the minimum.

        Of equal scores, the one that ends first on the strand wins, and it is as short as it can be.
        """
        best = self._best_blocks(selected)
        found = best[best["score"] >= np.maximum(min_scores, 1)]
        records = _untraced(found)
        layouts, last_columns = self._tables.layouts[found["pair"]], found["best_column"].copy()
        # Each residue can have a column and a shift, and each codon up to the last can be in a gap.
        most_columns = 2 * layouts["n_residues"] + last_columns // 3
        room = Spans.in_a_row(np.empty(most_columns.sum(), np.uint8), most_columns)

        def trace_part(part: np.ndarray) -> None:
            some_layouts, some_records = layouts[part], records[part]
            n_columns = min(some_layouts["block_columns"].max() + REACH, RING_CELLS // some_layouts["height"].max())
            scratch = _scratch(some_layouts, int(n_columns))
            trace(self.pairs, self._tables, some_records, last_columns[part], scratch, room.take(part))
            records[part] = some_records

        share(trace_part, list(_parts(layouts, np.minimum(last_columns, BLOCK_COLUMNS + 3 * layouts["height"]))))
        columns = room._replace(starts=room.ends - records["length"])
        return BestPaths(best["score"], Paths(records, columns.gathered()))

    def may_have_rival(self, paths: Paths, min_scores: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """Any path may. Filling the few blocks that it crosses again is the cheapest way to tell."""
        return np.ones(paths.n_paths, bool)

    def exclude(self, paths: Paths) -> None:
        """No later path pairs a residue with the same codon as one of these does (Waterman and Eggert 1987)."""
        tables = self._tables
        if not len(tables.first_exclusions):
            tables = tables._replace(first_exclusions=np.zeros(tables.layouts["n_codons"].sum(), np.int32))
        if (needed := self._n_exclusions + paths.records["length"].sum()) > len(tables.exclusions):
            tables = tables._replace(exclusions=np.concatenate([tables.exclusions, np.empty((needed, 2), np.int32)]))
        self._tables, self._n_exclusions = tables, _exclude(self.pairs, paths, tables, self._n_exclusions)

    def _best_blocks(self, selected: np.ndarray) -> np.ndarray:
        """For each of these pairs, the first block that has its best score. Those that overflow 16 bits get 32."""
        all_layouts, all_blocks = self._tables.layouts, self._tables.blocks
        while True:
            layouts = all_layouts[selected]
            share(self._fill, [layouts[part] for part in _parts(layouts, layouts["n_codons"])])
            blocks = all_blocks[_block_numbers(layouts)]
            place_of_pair = np.arange(len(selected)).repeat(layouts["n_blocks"])
            best = blocks[np.lexsort((-blocks["score"], place_of_pair))[starts_of(layouts["n_blocks"])]]
            overflowed = selected[(best["score"] > self._narrow_limit) & (layouts["is_wide"] == 0)]
            if not len(overflowed):
                break
            all_layouts["is_wide"][overflowed] = True
            all_blocks["is_stale"][_block_numbers(all_layouts[overflowed])] = True
        if best["score"].max(initial=0) >= MAX_SCORE:
            raise InputError(
                f"an alignment scores more than the limit of {MAX_SCORE:,}; use a matrix with smaller scores"
            )
        return best

    def _fill(self, layouts: np.ndarray) -> None:
        order, scratch = _block_numbers(layouts), _scratch(layouts, REACH)
        block_cells = layouts["height"] * np.minimum(layouts["block_columns"], layouts["n_codons"])
        for part in slices(block_cells.repeat(layouts["n_blocks"]), SLICE_CELLS):
            cancellation_point()
            n_cells = fill_stale_blocks(self.pairs, self._tables, order[part], scratch)
            self.n_cells += n_cells  # in a step of its own, since other threads add to it too


def _parts(layouts: np.ndarray, n_columns: np.ndarray) -> Iterator[np.ndarray]:
    """Cuts the work of filling so many columns of each pair into parts, whose pairs have the same lanes."""
    for is_wide in False, True:
        alike = np.flatnonzero(layouts["is_wide"] == is_wide)
        for part in slices((layouts["height"] * n_columns)[alike], SLICE_CELLS):
            yield alike[part]


def _untraced(best_blocks: np.ndarray) -> np.ndarray:
    records = np.zeros(len(best_blocks), PATH)
    records["pair"], records["score"] = best_blocks["pair"], best_blocks["score"]
    return records


def _block_numbers(layouts: np.ndarray) -> np.ndarray:
    return layouts["first_block"].repeat(layouts["n_blocks"]) + ranks(layouts["n_blocks"])
