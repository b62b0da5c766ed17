"""Declumping (Waterman and Eggert 1987): the best local alignment, then the best that shares no pair with it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calib.scoring.system import ScoringSystem
from calib.simd.compiler import kernel
from calib.simd.widths import gap_steps

_FORBIDDEN = -(2**29)


class Clump(NamedTuple):
    """`row` and `column` are those of the first pair, from zero."""

    score: int
    row: int
    column: int
    n_rows: int
    n_columns: int


class Declumper:
    """The Smith-Waterman table of two sequences of letter indices, from which alignments are taken one by one."""

    def __init__(self, system: ScoringSystem, first: np.ndarray, second: np.ndarray) -> None:
        self._pairs = system.scores.clip(_FORBIDDEN).astype(np.int32).take(second, axis=1).take(first, axis=0)
        self._costs = tuple(min(cost, -_FORBIDDEN) for cost in gap_steps(system.gaps))
        self._states = np.zeros((len(first) + 1, len(second) + 1, 3), np.int32)
        self._row_best = np.zeros(len(first) + 1, np.int32)
        self._fill(1, 1, len(first), len(second))

    @property
    def table(self) -> np.ndarray:
        """The best score of an alignment that ends in each cell, and avoids the pairs taken so far."""
        return self._states[1:, 1:, 0]

    def clumps(self, floor: int) -> Iterator[Clump]:
        """Those that score `floor` or more, best first. Each is taken out of the table before it is yielded."""
        while (score := int(self._row_best.max())) >= floor:
            last_row = int(self._row_best.argmax())
            last_column = int(self._states[last_row, :, 0].argmax())
            row, column = _forbid(self._pairs, self._costs, self._states, last_row, last_column)
            self._fill(row + 1, column + 1, last_row, last_column)
            yield Clump(score, row, column, last_row - row, last_column - column)

    def _fill(self, *box: int) -> None:
        _fill(self._pairs, self._costs, self._states, self._row_best, box)


@kernel
def _fill(pairs: Any, costs: Any, states: Any, row_best: Any, box: Any) -> None:
    """Computes a box of cells again, and whatever changes as a result. A cell holds H and the gaps that leave it."""
    opening, extension = costs
    top, left, bottom, right = box
    for i in range(top, len(states)):
        above, here, scores = states[i - 1], states[i], pairs[i - 1]
        diagonal, along = above[left - 1, 0], here[left - 1, 1]
        boxed = right if i <= bottom else 0
        changed = 0
        for j in range(left, len(here)):
            # An unsigned index spares the loop a test for negative ones.
            at = np.uint64(j)
            h = max(max(diagonal + scores[np.uint64(j - 1)], above[at, 2]), along)
            diagonal, gap = above[at, 0], max(h - opening, 0)
            along, down = max(along - extension, gap), max(above[at, 2] - extension, gap)
            if j <= boxed or (h ^ here[at, 0]) | (along ^ here[at, 1]) | (down ^ here[at, 2]):
                changed = j
            elif j > right:
                break
            here[at, 0], here[at, 1], here[at, 2] = h, along, down
        if changed == 0:
            break
        right = max(right, changed)
        best = 0
        for k in range(len(here)):
            best = max(best, here[k, 0])
        row_best[i] = best


@kernel
def _forbid(pairs: Any, costs: Any, states: Any, i: int, j: int) -> tuple[int, int]:
    """Forbids the pairs of the alignment that ends in a cell, and returns the row and column before its first."""
    opening, extension = costs
    while states[i, j, 0] > 0:
        score = states[i, j, 0]
        if score == states[i - 1, j - 1, 0] + pairs[i - 1, j - 1]:
            i, j = i - 1, j - 1
            pairs[i, j] = _FORBIDDEN
            continue
        down = 1 if score == states[i - 1, j, 2] else 0
        i, j, needed = i - down, j - 1 + down, score + opening
        while states[i, j, 0] != needed:
            i, j, needed = i - down, j - 1 + down, needed + extension
    return i, j
