"""Upper bounds on the scores of many pairs, by whichever way round fills the SIMD lanes."""

from typing import NamedTuple

import numpy as np

from calib.dp.lanes import lane_count
from calib.dp.widths import MAX_SCORE, narrowed
from calib.scoring.alphabet import N_CODES
from calib.threads import cancellation_point
from searcher.align.lane_scan import can_bound, lane_bounds, lane_scores
from searcher.align.pieces import Pieces, groups
from searcher.sequences.codes import LETTER

UNKNOWN = MAX_SCORE
"""The bound of a pair that is left to the pairwise kernel."""

ROW_LETTERS = 4096  # whose state fits the second-level cache
PAIR_COST = 2.5  # of a cell in the pairwise kernel, against one in a full 16-bit lane scan
_WIDTHS = np.int8, np.int16, np.int32


class Side(NamedTuple):
    """Sequences letters[start:end], longest first."""

    letters: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    def take(self, which: np.ndarray) -> "Side":
        return Side(self.letters, self.starts[which], self.ends[which])

    def cost(self, dtype: type[np.signedinteger]) -> int:
        """Columns of vectors, with one sequence in each lane."""
        return int((self.ends - self.starts)[:: lane_count(dtype)].sum())

    @property
    def size(self) -> int:
        return int((self.ends - self.starts).sum())


def score_bounds(
    queries: Side, subjects: Side, table: np.ndarray, steps: tuple[int, int], typical: int, *, is_loose: bool = False
) -> np.ndarray:
    """The Smith-Waterman score of each query against each subject, or UNKNOWN where lanes would be mostly idle.

    Lanes start in the narrowest width that holds a `typical` score. Those that overflow go to the next.
    With `is_loose`, the faster kernel may be used, whose values are a little too high.
    """
    table = table[:N_CODES, :N_CODES]
    widths = [dtype for dtype in _WIDTHS if typical <= narrowed(table, *steps, dtype).limit] or _WIDTHS[-1:]
    if queries.size * subjects.cost(widths[0]) <= subjects.size * queries.cost(widths[0]):
        return _escalate(queries, subjects, table, steps, list(widths), is_loose)
    return _escalate(subjects, queries, table.T, steps, list(widths), is_loose).T


def _escalate(
    rows: Side,
    columns: Side,
    table: np.ndarray,
    steps: tuple[int, int],
    widths: list[type[np.signedinteger]],
    is_loose: bool,
) -> np.ndarray:
    scores = np.full((len(rows.starts), len(columns.starts)), UNKNOWN, np.int32)
    if not widths or columns.cost(widths[0]) * lane_count(np.int16) > PAIR_COST * columns.size:
        return scores
    costs = narrowed(table, *steps, widths[0])
    scan = lane_bounds if is_loose and can_bound(costs) else lane_scores
    for group in groups(Pieces(np.arange(len(scores)), rows.starts, rows.ends), ROW_LETTERS):
        cancellation_point()
        sequences = [rows.letters[start:end] & LETTER for start, end in zip(group.starts, group.ends, strict=True)]
        scores[group.owners] = scan(sequences, *columns, costs)
    wrapped = scores > costs.limit
    scores[wrapped] = UNKNOWN
    for row in np.flatnonzero(wrapped.sum(1) * PAIR_COST >= lane_count(np.int16)):
        again = np.flatnonzero(wrapped[row])
        scores[row, again] = _escalate(
            rows.take(np.array([row])), columns.take(again), table, steps, widths[1:], False
        )[0]
    return scores
