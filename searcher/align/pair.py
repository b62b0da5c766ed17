"""The best alignments of one pair of sequences, however long they are."""

import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import cancellation_point, ordered_map
from calib.simd.lanes import aligned, lane_count
from calib.simd.widths import MAX_SCORE
from searcher.align.striped import N_LETTERS, STATE_COLUMNS, fill_tile
from searcher.align.traceback import PAIR, Path, trace

TILE = 2048  # a tile's state stays in the first-level cache
MAX_TILES = 32  # along one side
EDGE_CELLS = 1 << 22  # kept of the tiles' edges in each direction, so that memory is linear in the lengths
THREADED_CELLS = 1 << 26

NO_EDGE = np.empty((0, 2), np.int32)
NOTHING_BARRED = np.empty(0, np.int64)
WIDTHS: dict[type[np.signedinteger], int] = {np.int16: 2**15 - 1, np.int32: MAX_SCORE}
"""The lane types to try, with the score that stands for an overflow in each."""


class End(NamedTuple):
    """An alignment's score and last cell."""

    score: int
    i: int
    j: int


class Pair(NamedTuple):
    """Two sequences as codes below N_LETTERS, their int32 table, and the costs of a gap's first and further letters."""

    query: np.ndarray
    subject: np.ndarray
    table: np.ndarray
    steps: tuple[int, int]

    def path(self, end: End, barred: np.ndarray = NOTHING_BARRED) -> Path:
        return trace(self.query[: end.i + 1], self.subject[: end.j + 1], self.table, self.steps, end.score, barred)


class _Workspace:
    """Arrays for `fill_tile`. The profile is kept for as long as the query and the table stay the same."""

    _of_thread = threading.local()

    def __init__(self, dtype: type[np.signedinteger], query: np.ndarray, table: np.ndarray) -> None:
        self.letters, self.table = query.tobytes(), table
        self.size = len(query) + -len(query) % lane_count(dtype)
        self.state = aligned(STATE_COLUMNS * self.size, dtype)
        self.arrays = aligned(N_LETTERS * self.size, dtype), np.full(N_LETTERS, -1), self.state

    @classmethod
    def get(cls, dtype: type[np.signedinteger], query: np.ndarray, table: np.ndarray) -> "_Workspace":
        spaces: dict[Any, _Workspace] = vars(cls._of_thread)
        space = spaces.get(dtype)
        if space is None or space.table is not table or space.letters != query.tobytes():
            space = spaces[dtype] = cls(dtype, query, table)
        return space


def _cuts(length: int, other_length: int) -> list[int]:
    pieces = max(1, min(length // TILE, MAX_TILES, EDGE_CELLS // other_length))
    step = -(-length // (pieces * 64)) * 64  # whole vectors, so that a band's last row is in the last lane
    return [*range(0, length, step), length]


class _Grid:
    """The table of a pair, as tiles of which only the edges are kept. After a change, few are filled again."""

    def __init__(self, pair: Pair, dtype: type[np.signedinteger], threads: int) -> None:
        m, n = len(pair.query), len(pair.subject)
        self.pair, self.dtype, self.barred = pair, dtype, NOTHING_BARRED
        self.threads = threads if m * n >= THREADED_CELLS else 1
        self.rows, self.columns = _cuts(m, n), _cuts(n, m)
        self.stale = {(band, block) for band in range(len(self.rows) - 1) for block in range(len(self.columns) - 1)}
        self.ends: dict[tuple[int, int], End] = {}
        self.left: dict[tuple[int, int], np.ndarray] = {}
        self.above: dict[tuple[int, int], np.ndarray] = {}

    def best(self) -> End | None:
        """None if a score overflowed."""
        while self.stale:
            cancellation_point()
            front = min(map(sum, self.stale))
            tiles = [tile for tile in self.stale if sum(tile) == front]
            self.stale.difference_update(tiles)
            ends = ordered_map(self._fill, tiles, self.threads) if self.threads > 1 else map(self._fill, tiles)
            self.ends.update(zip(tiles, ends, strict=True))
            if any(self.ends[tile].score == WIDTHS[self.dtype] for tile in tiles):
                return None
        return max(self.ends.values(), key=lambda end: (end.score, -end.j, -end.i))

    def bar(self, path: Path) -> None:
        i, j = (positions[path.columns == PAIR] for positions in path.positions())
        self.barred = np.sort(np.concatenate([self.barred, j << 32 | i]), kind="stable")
        bands, blocks = np.searchsorted(self.rows, i, "right") - 1, np.searchsorted(self.columns, j, "right") - 1
        enters = np.diff(bands + blocks, prepend=-1) > 0
        self.stale.update(zip(bands[enters].tolist(), blocks[enters].tolist(), strict=True))

    def _fill(self, tile: tuple[int, int]) -> End:
        band, block = tile
        i, j = self.rows[band], self.columns[block]
        query, subject = self.pair.query[i : self.rows[band + 1]], self.pair.subject[j : self.columns[block + 1]]
        space = _Workspace.get(self.dtype, query, self.pair.table)
        column = space.state[: 2 * space.size]
        column[:] = self.left.get(tile, 0)
        below = np.zeros((len(subject) + 1, 2), np.int32) if band + 2 < len(self.rows) else NO_EDGE
        edges = self.above.get(tile, NO_EDGE), below
        costs = self.pair.table, *self.pair.steps, WIDTHS[self.dtype]
        end = End(*fill_tile(query, subject, *costs, *space.arrays, *edges, self.barred, j << 32 | i))
        if len(below):
            self._hand_on(self.above, (band + 1, block), below)
        if block + 2 < len(self.columns):
            self._hand_on(self.left, (band, block + 1), column.copy())
        return End(end.score, i + end.i, j + end.j)

    def _hand_on(self, edges: dict[tuple[int, int], np.ndarray], tile: tuple[int, int], edge: np.ndarray) -> None:
        if tile not in edges or not np.array_equal(edges[tile], edge):
            edges[tile] = edge
            self.stale.add(tile)


def _solved(pair: Pair, threads: int) -> tuple[_Grid, End]:
    for dtype in WIDTHS:
        grid = _Grid(pair, dtype, threads)
        if end := grid.best():
            return grid, end
    raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use a matrix with smaller scores")


def best_end(pair: Pair, threads: int = 1) -> End:
    if len(pair.query) * len(pair.subject) < THREADED_CELLS and len(pair.query) < 4 * TILE:
        # Most pairs are this small, and laying out a grid would take as long as filling it.
        for dtype, top in WIDTHS.items():
            space = _Workspace.get(dtype, pair.query, pair.table)
            space.state[: 2 * space.size] = 0
            end = End(*fill_tile(*pair[:3], *pair.steps, top, *space.arrays, NO_EDGE, NO_EDGE, NOTHING_BARRED, 0))
            if end.score < top:
                return end
    return _solved(pair, threads)[1]


def alignments(pair: Pair, least: int, threads: int = 1) -> Iterator[tuple[int, Path]]:
    """Scores and paths down to `least`, each the best that shares no pair with those before (Waterman-Eggert)."""
    end: End | None
    is_large = len(pair.query) * len(pair.subject) >= 4 * TILE * TILE
    grid, end = _solved(pair, threads) if is_large else (None, best_end(pair))
    while end and end.score >= max(least, 1):
        path = pair.path(end, grid.barred if grid else NOTHING_BARRED)
        yield end.score, path
        if grid is None:
            fits = end.score + int(pair.table.max()) < WIDTHS[np.int16]
            grid = _Grid(pair, np.int16 if fits else np.int32, threads)
        grid.bar(path)
        end = grid.best()
