"""The two units of score.

A *score* is in the units of the matrix, as users see it. Kernels count in *points*: the whole numbers of the table
that they align under. Each table comes with its `unit`, the score that one of its points is worth. A matrix of 40, -20
with gap costs 110/10 has the plain table 4, -2 with 11/1, and a unit of 10.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import LETTERS
from calib.scoring.matrix import Gaps
from calib.scoring.system import ScoringSystem
from calib.simd.widths import GapSteps, gap_steps
from searcher.align.frameshifts.grid import FrameshiftGrid
from searcher.align.grid import Grid
from searcher.align.pairs import IN_FRAME, Shifts


class PlainScores(NamedTuple):
    """A matrix and its gap costs in the largest points that keep them whole, before any masks or composition."""

    table: np.ndarray
    """The points for each query letter's code and subject letter's code."""
    steps: GapSteps
    unit: int
    shifts: Shifts = IN_FRAME
    grid_type: type[Grid] | type[FrameshiftGrid] = Grid
    """The kernels that align a pair under these scores."""

    @classmethod
    def of(cls, system: ScoringSystem) -> "PlainScores":
        shift_cost = system.frameshifts.cost if system.frameshifts else 0
        unit = math.gcd(*system.matrix.table.ravel().tolist(), *(system.gaps or ()), shift_cost) or 1
        table = (system.matrix.table // unit).astype(np.int32)
        gaps = system.gaps and Gaps(system.gaps.open // unit, system.gaps.extend // unit)
        if not system.frameshifts:
            return cls(table, gap_steps(gaps), unit)
        query_step, subject_step = (3, 1) if system.frameshifts.in_query else (1, 3)
        return cls(table, gap_steps(gaps), unit, Shifts(shift_cost // unit, query_step, subject_step), FrameshiftGrid)

    def self_points(self, letter_counts: np.ndarray) -> np.ndarray:
        """Gives the points that each sequence, given as its letter counts, scores against itself."""
        return (letter_counts * self.table.diagonal()[: len(LETTERS)]).sum(axis=-1)
