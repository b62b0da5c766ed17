"""The pairs that may hold a hit, as a table."""

from typing import NamedTuple

import numpy as np

from searcher.align.pairs import PATH
from searcher.align.windows import Windows
from searcher.arrays import Groups, distinct, rows, runs, sort_order

ESTIMATE, BOUND, EXACT, ALIGNED = range(4)
"""What a candidate's points are.

ESTIMATE  the score of a seed, which may be higher or lower than the plain score
BOUND     an upper bound on the plain score
EXACT     the plain score: that of the best alignment without masks
ALIGNED   the score of the one alignment that a seed has led to, under the user's masks
"""

DRAFT = np.dtype([("i", np.int64), ("j", np.int64), ("own", PATH), ("best", PATH)])
"""An alignment that has been found under the plain matrix and is to be made again: its anchor, its own score and ends,
and those of the best draft in the same windows. Positions count from the windows' starts."""
_NO_DRAFT = np.dtype([])


class Candidates(NamedTuple):
    """Each row is a window of a query row against a window of a target. Most windows are whole sequences."""

    query_row: np.ndarray
    target: np.ndarray
    query_start: np.ndarray
    query_end: np.ndarray
    target_start: np.ndarray
    target_end: np.ndarray
    points: np.ndarray
    """What is known of the score, in points of the plain table. `certainty` tells what that is."""
    certainty: np.ndarray
    ratio: np.ndarray
    """The factor that composition puts on the scores. It is infinite until the score model has worked it out."""
    draft: np.ndarray
    """This is of type DRAFT if each candidate stands for one draft. Otherwise it has no fields, and takes no room."""

    @classmethod
    def of(cls, queries: Windows, targets: Windows, points: np.ndarray, certainty: np.ndarray | int) -> "Candidates":
        return cls(
            query_row=queries.sequence,
            target=targets.sequence,
            query_start=queries.starts,
            query_end=queries.ends,
            target_start=targets.starts,
            target_end=targets.ends,
            points=points.astype(np.int64),
            certainty=np.full(len(points), certainty, np.int8),
            ratio=np.full(len(points), np.inf),
            draft=np.empty(len(points), _NO_DRAFT),
        )

    @classmethod
    def none(cls) -> "Candidates":
        nothing = np.empty(0, np.int64)
        return cls.of(Windows.whole(nothing, nothing), Windows.whole(nothing, nothing), nothing, EXACT)

    @property
    def n_rows(self) -> int:
        return len(self.query_row)

    @property
    def has_drafts(self) -> bool:
        return self.draft.dtype == DRAFT

    @property
    def is_exact(self) -> np.ndarray:
        return self.certainty >= EXACT

    @property
    def query_windows(self) -> Windows:
        return Windows(self.query_row, self.query_start, self.query_end)

    @property
    def target_windows(self) -> Windows:
        return Windows(self.target, self.target_start, self.target_end)

    @property
    def cells(self) -> np.ndarray:
        return self.query_windows.lengths * self.target_windows.lengths

    def part(self, part: slice) -> "Candidates":
        return Candidates(*(column[part] for column in self))

    def by_pair(self) -> Groups:
        """Groups the candidates that are windows of the same query row and the same target."""
        return distinct(self.query_row, self.target)

    def in_order(self) -> "Candidates":
        """Sorts the rows by query row and target, and then by where the windows start."""
        return rows(self, sort_order(self.query_row, self.target, self.query_start, self.target_start))

    def joined(self) -> "Candidates":
        """Sorts the rows, and joins the windows of a pair that overlap. Only neighbours in that order can."""
        ordered = self.in_order()
        earlier, later = ordered.part(slice(None, -1)), ordered.part(slice(1, None))
        overlaps_previous = np.zeros(ordered.n_rows, bool)
        overlaps_previous[1:] = (
            (later.query_start < earlier.query_end)
            & (later.target_start < earlier.target_end)
            & (earlier.target_start < later.target_end)
        )
        firsts = runs(ordered.query_row, ordered.target, (~overlaps_previous).cumsum()).firsts
        if len(firsts) == ordered.n_rows:
            return ordered
        return rows(ordered, firsts)._replace(
            query_end=np.maximum.reduceat(ordered.query_end, firsts),
            target_start=np.minimum.reduceat(ordered.target_start, firsts),
            target_end=np.maximum.reduceat(ordered.target_end, firsts),
            points=np.maximum.reduceat(ordered.points, firsts),
        )
