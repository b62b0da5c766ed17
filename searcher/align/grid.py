"""The best alignments of a batch of pairs, however long they are.

Each pair's table is cut into bands of query rows and blocks of subject columns. Where a band and a block meet lies a
tile. Only the edges of tiles are kept, so memory is linear in the lengths. A tile is *stale* until it has been filled,
and again when one of its cells is excluded or an edge that leads into it changes.
"""

from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import share
from calib.simd.compiler import kernel
from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import EXCLUDED_ROW, NEXT_ENTRY, PAIRED, PATH, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths
from searcher.align.striped import END_BITS, LAYOUT, TILE, Scratch, Tables, fill_tiles
from searcher.align.traceback import LONGER, SHORTER, trace
from searcher.align.windows import MOST_LANES, divided_up
from searcher.arrays import ranges, rows, runs, slices, starts_of

BAND_ROWS = 1024  # whose state and scores stay near the first-level cache
BLOCK_COLUMNS = 512
EDGE_CELLS = 1 << 22  # kept of a pair's edges in each direction
LARGE_CELLS = 1 << 26  # from here, threads share one pair
SLICE_CELLS = 1 << 27  # for one call of a kernel: about 15 ms
NARROW_TOP = 2**15 - 1  # the highest score in 16-bit lanes


class BestPaths(NamedTuple):
    scores: np.ndarray
    """The best score of each pair that was asked for."""
    paths: Paths
    """The paths of those that reach their minimum."""


class _Ends(NamedTuple):
    """The best score of some pairs, and the first and the last cell that has it, written as in TILE."""

    scores: np.ndarray
    first: np.ndarray
    last: np.ndarray


@kernel
def _find_ends(selected: np.ndarray, tables: Tables, ends: _Ends) -> None:
    for k in range(len(selected)):
        layout = tables.layouts[selected[k]]
        score, first, last = 0, -1, -1
        for number in range(layout.first_tile, layout.first_tile + layout.n_bands * layout.n_blocks):
            tile = tables.tiles[number]
            if tile.score > score:
                score, first, last = tile.score, -1, -1
            if tile.score == score and tile.first_end >= 0:
                first = tile.first_end if first < 0 else min(first, tile.first_end)
                last = tile.last_end if tile.last_end >> END_BITS > last >> END_BITS else last
        ends.scores[k], ends.first[k], ends.last[k] = score, first, last


@kernel
def _exclude(paths: Paths, pairs: Pairs, tables: Tables, n_entries: int) -> int:
    """Adds an entry for each pair of letters in the paths, and returns the new number of entries.

    A path may reach beyond the first and the last column of its pair.
    """
    for k in range(len(paths.records)):
        path, first_column = paths.records[k], paths.columns.starts[k]
        layout, i, j = tables.layouts[path.pair], path.query_start, path.subject_start
        next_band_row = next_block_column = 0
        for kind in paths.columns.letters[first_column : first_column + path.length]:
            if kind == PAIRED and 0 <= j < pairs.records[path.pair].n:
                tables.exclusions[n_entries, EXCLUDED_ROW] = i
                tables.exclusions[n_entries, NEXT_ENTRY] = tables.first_exclusions[layout.columns + j]
                tables.first_exclusions[layout.columns + j] = n_entries
                n_entries += 1
                if i >= next_band_row or j >= next_block_column:
                    band, block = i // layout.band_rows, j // layout.block_columns
                    tables.tiles[layout.first_tile + band * layout.n_blocks + block].is_stale = True
                    next_band_row = (band + 1) * layout.band_rows
                    next_block_column = (block + 1) * layout.block_columns
            i += kind != SUBJECT_ONLY
            j += kind != QUERY_ONLY
    return n_entries


class _Stretches(NamedTuple):
    """For some pairs, the columns [start, end), and the highest score in the column before them."""

    start: np.ndarray
    end: np.ndarray
    score_before: np.ndarray


@kernel
def _find_last_stretches(
    selected: np.ndarray, pairs: Pairs, tables: Tables, min_scores: np.ndarray, margins: np.ndarray, out: _Stretches
) -> None:
    """Finds the columns in which a cell reaches the minimum, with those before them that come within the margin."""
    for k in range(len(selected)):
        n, layout = pairs.records[selected[k]].n, tables.layouts[selected[k]]
        start = end = score_before = 0
        for j in range(n):
            peak = 0
            for band in range(layout.n_bands):
                peak = max(peak, tables.peaks[layout.peaks + band * n + j])
            if peak >= min_scores[k]:
                end = j + 1
            elif not end and peak < min_scores[k] - margins[k]:
                start, score_before = j + 1, peak
        out.start[k], out.end[k], out.score_before[k] = start, end, score_before


def _untraced(pair: np.ndarray, scores: np.ndarray, ends: np.ndarray) -> np.ndarray:
    last_columns, last_rows = np.divmod(ends, 1 << END_BITS)
    records = np.zeros(len(pair), PATH)
    records["pair"], records["score"] = pair, scores
    records["query_end"], records["subject_end"] = last_rows + 1, last_columns + 1
    return records


def _part_size(lengths: np.ndarray, other_lengths: np.ndarray, usual_size: np.ndarray | int) -> np.ndarray:
    """Gives the size of a band or a block. It is whole vectors, so that a band's last row is in the last lane."""
    n_parts = np.maximum(np.minimum(lengths // usual_size, EDGE_CELLS // other_lengths), 1)
    return divided_up(lengths, MOST_LANES * n_parts) * MOST_LANES


def _empty_tables(pairs: Pairs, is_large: np.ndarray, is_traced: bool) -> Tables:
    m, n = pairs.records["m"], pairs.records["n"]
    layouts = np.zeros(len(m), LAYOUT)
    # Narrow blocks pay only where a few tiles are filled again, and threads do not wait for each other's.
    usual_columns = np.where(~is_large & is_traced, BLOCK_COLUMNS, 4 * BLOCK_COLUMNS)
    layouts["band_rows"], layouts["block_columns"] = _part_size(m, n, BAND_ROWS), _part_size(n, m, usual_columns)
    layouts["n_bands"] = n_bands = divided_up(m, layouts["band_rows"])
    layouts["n_blocks"] = n_blocks = divided_up(n, layouts["block_columns"])

    n_tiles, n_peaks = n_bands * n_blocks, n_bands * n
    n_right_edges, n_lower_edges = (n_blocks - 1) * m, (n_bands - 1) * n
    layouts["first_tile"], layouts["peaks"], layouts["columns"] = starts_of(n_tiles), starts_of(n_peaks), starts_of(n)
    layouts["right_edges"] = starts_of(n_right_edges + n_lower_edges)
    layouts["lower_edges"] = layouts["right_edges"] + n_right_edges
    layouts["min_score"] = MAX_SCORE

    tiles = np.ones(n_tiles.sum(), TILE)
    tiles["pair"] = np.arange(len(m)).repeat(n_tiles)
    edges = np.zeros(((n_right_edges + n_lower_edges).sum(), 2), np.int32)
    return Tables.of(layouts, np.empty(n_peaks.sum() if is_traced else 0, np.int32))._replace(tiles=tiles, edges=edges)


class Grid:
    """The Smith-Waterman tables of some pairs. Paths can be had only of a grid that `is_traced`.

    `likely_scores` only choose the lanes to start with.
    """

    def __init__(self, pairs: Pairs, likely_scores: np.ndarray | float = 0.0, *, is_traced: bool) -> None:
        self.pairs, self.n_cells = pairs, 0
        m, n = pairs.records["m"], pairs.records["n"]
        self._is_large = m * n > LARGE_CELLS
        self._tables = _empty_tables(pairs, self._is_large, is_traced)
        self._n_exclusions = 1  # entry 0 stands for none
        layouts = self._tables.layouts
        layouts["is_wide"] = (likely_scores > NARROW_TOP) & ~self._is_large
        self._n_tiles = layouts["n_bands"] * layouts["n_blocks"]
        self._tile_cells = np.minimum(layouts["band_rows"], m) * np.minimum(layouts["block_columns"], n)

    def best_scores(self) -> np.ndarray:
        return self._ends(np.arange(len(self.pairs.records))).scores

    def best_ends(self, selected: np.ndarray, min_scores: np.ndarray) -> np.ndarray:
        """Gives a PATH for each selected pair with only its best score, and its ends if that reaches the minimum.

        Nothing is traced, and asking for the paths afterwards fills nothing again.
        """
        self._tables.layouts["min_score"][selected] = min_scores
        ends = self._ends(selected)
        return _untraced(selected, ends.scores, ends.first)

    def best_paths(self, selected: np.ndarray, min_scores: np.ndarray, prefers_longer: bool) -> BestPaths:
        """Aligns the selected pairs. A pair's minimum must never fall from one call to the next.

        Of equal scores the fewest gaps win, then the longer if that is preferred, and then the one that ends first.
        """
        self._tables.layouts["min_score"][selected] = min_scores
        ends = self._ends(selected)
        found = np.flatnonzero(ends.scores >= min_scores)

        # Where the best score comes again in a later column, that end is traced too, after all the first ones.
        tied = np.flatnonzero(ends.last[found] >> END_BITS > ends.first[found] >> END_BITS)
        traced = np.append(found, found[tied])
        records = _untraced(selected[traced], ends.scores[traced], np.append(ends.first[found], ends.last[found[tied]]))
        paths = trace(records, self.pairs, self._tables, LONGER if prefers_longer else SHORTER)

        rivals = len(found) + np.arange(len(tied))
        gap_opens, lengths = records["gap_opens"], records["length"]
        has_fewer_gaps, has_as_many = gap_opens[rivals] < gap_opens[tied], gap_opens[rivals] == gap_opens[tied]
        rival_wins = has_fewer_gaps | (has_as_many & prefers_longer & (lengths[rivals] > lengths[tied]))
        chosen = np.arange(len(found))
        chosen[tied[rival_wins]] = rivals[rival_wins]
        return BestPaths(ends.scores, Paths(records.take(chosen), paths.columns.take(chosen).gathered()))

    def may_have_rival(self, paths: Paths, min_scores: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """Tells for each of the latest best paths whether another, once that one is excluded, may reach the minimum.

        This spares filling a strong pair's whole table again, only to learn that nothing comes near its best path.
        A rival ends in a column where some cell reaches the minimum. Cut it a little before the first such column: its
        front scores at most that column's peak, and its rest at most the best path in the few columns that follow.
        The cut is made where the peak lies the margin below the minimum, so a margin should exceed chance scores.
        """
        stretches = _Stretches(*np.empty((3, paths.n_paths), np.int64))
        _find_last_stretches(paths.pair, self.pairs, self._tables, min_scores, margins, stretches)
        widths = stretches.end - stretches.start
        may_have_rival = widths > 0
        tested = np.flatnonzero(may_have_rival & (2 * widths < self.pairs.records["n"][paths.pair]))
        if not len(tested):
            return may_have_rival

        paths, stretches = rows(paths, tested), rows(stretches, tested)
        narrow_pairs = self.pairs.records.take(paths.pair)
        narrow_pairs["subject"] += stretches.start
        narrow_pairs["n"] = widths[tested]
        paths.records["pair"] = np.arange(len(tested))
        paths.records["subject_start"] -= stretches.start
        narrow = Grid(self.pairs._replace(records=narrow_pairs), is_traced=False)
        narrow.exclude(paths)
        may_have_rival[tested] = stretches.score_before + narrow.best_scores() >= min_scores[tested]
        self.n_cells += narrow.n_cells
        return may_have_rival

    def exclude(self, paths: Paths) -> None:
        """No later path pairs two letters that one of these does (Waterman and Eggert 1987)."""
        tables = self._tables
        if not len(tables.first_exclusions):
            tables = tables._replace(first_exclusions=np.zeros(self.pairs.records["n"].sum(), np.int32))
        n_needed = self._n_exclusions + paths.records["length"].sum()
        if n_needed > len(tables.exclusions):
            tables = tables._replace(exclusions=np.concatenate([tables.exclusions, np.empty((n_needed, 2), np.int32)]))
        tables.layouts["is_wide"] = False
        self._tables, self._n_exclusions = tables, _exclude(paths, self.pairs, tables, self._n_exclusions)

    def _ends(self, selected: np.ndarray) -> _Ends:
        small, large = selected[~self._is_large[selected]], selected[self._is_large[selected]]
        parts = slices((self._n_tiles * self._tile_cells)[small], SLICE_CELLS)
        share(self._fill_pairs, [small[part] for part in parts])
        share(self._fill_by_fronts, large.tolist())
        ends = _Ends(*np.empty((3, len(selected)), np.int64))
        _find_ends(selected, self._tables, ends)
        return ends

    def _fill_pairs(self, selected: np.ndarray) -> None:
        self._fill(ranges(self._tables.layouts["first_tile"][selected], self._n_tiles[selected]))

    def _fill_by_fronts(self, pair: int) -> None:
        """A front is the tiles on one anti-diagonal. They do not depend on each other, so threads can share them."""
        layout = self._tables.layouts[pair]
        bands, blocks = np.divmod(np.arange(self._n_tiles[pair]), layout["n_blocks"])
        order = np.argsort(bands + blocks, kind="stable")
        tiles_at_once = max(LARGE_CELLS // 8 // int(self._tile_cells[pair]), 1)
        for first, size in zip(*runs((bands + blocks)[order]), strict=True):
            front = layout["first_tile"] + order[first : first + size]
            stale = front[self._tables.tiles["is_stale"][front] != 0]
            share(self._fill, [stale[k : k + tiles_at_once] for k in range(0, len(stale), tiles_at_once)])

    def _fill(self, tile_numbers: np.ndarray) -> None:
        """Fills the stale ones among these tiles in 16-bit lanes, and those that overflow again in 32-bit lanes."""
        tiles = self._tables.tiles
        pair_of_tile = tiles["pair"][tile_numbers]
        n_cells = int(self._tile_cells[pair_of_tile] @ tiles["is_stale"][tile_numbers])
        self.n_cells += n_cells  # in a step of its own, since other threads add to it too
        most_rows = int(self._tables.layouts["band_rows"][pair_of_tile].max())
        for dtype, top in (np.int16, NARROW_TOP), (np.int32, MAX_SCORE):
            if not fill_tiles(tile_numbers, self.pairs, self._tables, top, Scratch.of(most_rows, dtype)):
                return
        raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use a matrix with smaller scores")
