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


class PlainScores(NamedTuple):
    """A matrix and its gap costs in the largest points that keep them whole, before any masks or composition."""

    table: np.ndarray
    """The points for each query letter's code and subject letter's code."""
    steps: GapSteps
    unit: int

    @classmethod
    def of(cls, system: ScoringSystem) -> "PlainScores":
        unit = math.gcd(*system.matrix.table.ravel().tolist(), *(system.gaps or ())) or 1
        table = (system.matrix.table // unit).astype(np.int32)
        gaps = system.gaps and Gaps(system.gaps.open // unit, system.gaps.extend // unit)
        return cls(table, gap_steps(gaps), unit)

    def self_points(self, letter_counts: np.ndarray) -> np.ndarray:
        """Gives the points that each sequence, given as its letter counts, scores against itself."""
        return (letter_counts * self.table.diagonal()[: len(LETTERS)]).sum(axis=-1)
