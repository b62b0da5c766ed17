"""The best alignments of a batch of pairs, however long they are."""

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import share
from calib.simd.compiler import kernel
from calib.simd.lanes import aligned, lane_count
from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import PAIRED, PATH, QUERY_ONLY, SUBJECT_ONLY, Pairs, Paths
from searcher.align.striped import LAYOUT, N_MASKED_CODES, TILE, fill_tiles
from searcher.align.traceback import LONGER, SHORTER, trace
from searcher.arrays import ranks, runs, slices, starts_of

BAND_ROWS = 1024  # whose state and scores stay near the first-level cache
BLOCK_COLUMNS = 512
EDGE_CELLS = 1 << 22  # kept of a pair's edges in each direction, so that memory is linear in the lengths
LARGE_CELLS = 1 << 26  # from here, threads share one pair
SLICE_CELLS = 1 << 27  # for one call of a kernel: about 15 ms
NARROW_TOP = 2**15 - 1


@kernel
def _find_ends(which: np.ndarray, layouts: np.ndarray, tiles: np.ndarray, out: np.ndarray) -> None:
    """For each of these pairs: the best score, and the first and the last end that has it."""
    for k in range(len(which)):
        layout = layouts[which[k]]
        score, first, last = 0, -1, -1
        for number in range(layout.first_tile, layout.first_tile + layout.n_bands * layout.n_blocks):
            tile = tiles[number]
            if tile.score > score:
                score, first, last = tile.score, -1, -1
            if tile.score == score and tile.first_end >= 0:
                first = tile.first_end if first < 0 else min(first, tile.first_end)
                last = tile.last_end if tile.last_end >> 32 > last >> 32 else last
        out[0, k], out[1, k], out[2, k] = score, first, last


@kernel
def _bar(
    paths: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray,
    layouts: np.ndarray,
    tiles: np.ndarray,
    barred: np.ndarray,
    bars: np.ndarray,
    n_bars: int,
) -> int:
    for k in range(len(paths)):
        path = paths[k]
        layout, i, j = layouts[path.pair], path.query_start, path.subject_start
        next_band = next_block = 0
        for at in range(starts[k], starts[k] + path.length):
            if columns[at] == PAIRED:
                bars[n_bars, 0], bars[n_bars, 1] = i, barred[layout.barred + j]
                barred[layout.barred + j] = n_bars
                n_bars += 1
                if i >= next_band or j >= next_block:
                    band, block = i // layout.band_rows, j // layout.block_columns
                    tiles[layout.first_tile + band * layout.n_blocks + block].is_stale = True
                    next_band, next_block = (band + 1) * layout.band_rows, (block + 1) * layout.block_columns
            i += columns[at] != SUBJECT_ONLY
            j += columns[at] != QUERY_ONLY
    return n_bars


def _steps(lengths: np.ndarray, others: np.ndarray, usual: np.ndarray | int) -> np.ndarray:
    """The size of the parts. They are whole vectors, so that a band's last row is in the last lane."""
    n_parts = np.maximum(np.minimum(lengths // usual, EDGE_CELLS // others), 1)
    return -(-lengths // (64 * n_parts)) * 64


class Grid:
    """The tables of the pairs, as tiles of which only the edges are kept. After a change, few are filled again.

    `likely_scores` only choose the lanes to start with. Paths can be had only of a grid that `is_traced`.
    """

    def __init__(self, pairs: Pairs, likely_scores: np.ndarray, *, is_traced: bool) -> None:
        self.pairs, self.n_cells = pairs, 0
        m, n = pairs.records["m"], pairs.records["n"]
        self._layouts = layouts = np.zeros(len(m), LAYOUT)
        self._is_large = m * n > LARGE_CELLS
        layouts["band_rows"] = band_rows = _steps(m, n, BAND_ROWS)
        is_fine = ~self._is_large & is_traced
        layouts["block_columns"] = block_columns = _steps(n, m, np.where(is_fine, BLOCK_COLUMNS, 4 * BLOCK_COLUMNS))
        layouts["n_bands"] = n_bands = -(-m // band_rows)
        layouts["n_blocks"] = n_blocks = -(-n // block_columns)
        self._n_tiles, self._tile_cells = n_bands * n_blocks, np.minimum(band_rows, m) * np.minimum(block_columns, n)
        n_edges = (n_blocks - 1) * m + (n_bands - 1) * n
        layouts["first_tile"], layouts["right_edges"] = starts_of(self._n_tiles), starts_of(n_edges)
        layouts["lower_edges"] = layouts["right_edges"] + (n_blocks - 1) * m
        layouts["peaks"], layouts["barred"] = starts_of(n_bands * n), starts_of(n)
        layouts["min_score"], layouts["is_wide"] = MAX_SCORE, (likely_scores > NARROW_TOP) & ~self._is_large
        self._tiles = np.ones(self._n_tiles.sum(), TILE)
        self._tiles["pair"] = np.arange(len(m)).repeat(self._n_tiles)
        self._edges = np.zeros((n_edges.sum(), 2), np.int32)
        self._peaks = np.empty((n_bands * n).sum() if is_traced else 0, np.int32)
        self._barred, self._bars, self._n_bars = np.empty(0, np.int32), np.empty((0, 2), np.int32), 1

    def best_scores(self) -> np.ndarray:
        return self._ends(np.arange(len(self._layouts)))[0]

    def best_paths(self, which: np.ndarray, min_scores: np.ndarray, prefers_longer: bool) -> tuple[np.ndarray, Paths]:
        """The best score of each of these pairs, and its path where that reaches the minimum, which must never fall.

        Of equal scores the fewest gaps win, then the longer if that is preferred, and then the one that ends first.
        """
        self._layouts["min_score"][which] = min_scores
        scores, first, last = self._ends(which)
        (found,) = (scores >= min_scores).nonzero()
        (tied,) = (last[found] >> 32 > first[found] >> 32).nonzero()
        both, ends = np.append(found, found[tied]), np.append(first[found], last[found[tied]])
        records = np.zeros(len(both), PATH)
        records["pair"], records["score"] = which[both], scores[both]
        records["query_end"], records["subject_end"] = (ends & 0xFFFFFFFF) + 1, (ends >> 32) + 1
        forward = self._layouts, self._peaks, self._barred, self._bars
        paths, chosen = (
            trace(records, self.pairs, forward, LONGER if prefers_longer else SHORTER),
            np.arange(len(found)),
        )
        merits = records["length"] * prefers_longer - (records["gap_opens"] << 32)
        (later,) = (merits[len(found) :] > merits[tied]).nonzero()
        chosen[tied[later]] = len(found) + later
        return scores, Paths(records.take(chosen), paths.columns.take(chosen).gathered())

    def bar(self, paths: Paths) -> None:
        """No later path pairs two letters that one of these does (Waterman and Eggert 1987)."""
        if not len(self._barred):
            self._barred = np.zeros(self.pairs.records["n"].sum(), np.int32)
        if (needed := self._n_bars + paths.records["length"].sum()) > len(self._bars):
            self._bars = np.concatenate([self._bars, np.empty((needed, 2), np.int32)])
        self._layouts["is_wide"] = False
        arrays = self._layouts, self._tiles, self._barred, self._bars
        self._n_bars = _bar(paths.records, paths.columns.starts, paths.columns.letters, *arrays, self._n_bars)

    def _ends(self, which: np.ndarray) -> np.ndarray:
        small = which[~self._is_large[which]]
        share(
            self._fill_pairs, [small[part] for part in slices((self._n_tiles * self._tile_cells)[small], SLICE_CELLS)]
        )
        share(self._fill_by_fronts, which[self._is_large[which]].tolist())
        ends = np.empty((3, len(which)), np.int64)
        _find_ends(which, self._layouts, self._tiles, ends)
        return ends

    def _fill_pairs(self, which: np.ndarray) -> None:
        n_tiles = self._n_tiles[which]
        self._fill(self._layouts["first_tile"][which].repeat(n_tiles) + ranks(n_tiles))

    def _fill_by_fronts(self, pair: int) -> None:
        """The tiles on one anti-diagonal do not depend on each other, so threads can share them."""
        layout, cells = self._layouts[pair], int(self._tile_cells[pair])
        fronts = np.add(*np.divmod(np.arange(self._n_tiles[pair]), layout["n_blocks"]))
        order = fronts.argsort(kind="stable")
        numbers, is_stale = order + layout["first_tile"], self._tiles["is_stale"]
        at_once = max(LARGE_CELLS // 8 // cells, 1)
        for first, size in zip(*runs(fronts[order]), strict=True):
            front = numbers[first : first + size]
            stale = front[is_stale[front] != 0]
            share(self._fill, [stale[k : k + at_once] for k in range(0, len(stale), at_once)])

    def _fill(self, order: np.ndarray) -> None:
        owners = self._tiles["pair"][order]
        self.n_cells += int(self._tile_cells[owners] @ self._tiles["is_stale"][order])
        size = int(self._layouts["band_rows"][owners].max())
        arrays = self._layouts, self._tiles, self._edges, self._peaks, self._barred, self._bars
        for dtype, top in (np.int16, NARROW_TOP), (np.int32, MAX_SCORE):
            codes, (scores, highests) = np.empty(size, np.uint8), np.empty((2, N_MASKED_CODES), np.int64)
            striped = aligned(N_MASKED_CODES * size, dtype, np.empty)
            state = aligned(2 * size + lane_count(dtype), dtype, np.empty)
            if not fill_tiles(order, *self.pairs, *arrays, top, codes, scores, highests, striped, state):
                return
        raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use a matrix with smaller scores")
