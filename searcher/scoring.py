"""From the user's words to a scoring system."""

import os
from collections.abc import Mapping
from dataclasses import dataclass

from calib.scoring.system import ScoringSystem


@dataclass(frozen=True)
class Scoring:
    """How to score alignments. Whatever is left out gets a default that suits the rest.

    `matrix` is a name or a file; `reward` and `penalty` make a nucleotide matrix instead. A gap of k letters costs
    gap_open + k * gap_extend, in the units of the matrix as it was written. `background` is "robinson", "uniform",
    frequencies by letter, a file of them, or a file of sequences to count them from.
    """

    matrix: str | os.PathLike[str] | None = None
    gap_open: float | None = None
    gap_extend: float | None = None
    reward: int | None = None
    penalty: int | None = None
    ungapped: bool = False
    background: str | os.PathLike[str] | Mapping[str, float] | None = None


def resolve(scoring: Scoring, *, nucleotide: bool = False) -> ScoringSystem:
    """`nucleotide` chooses the default where `scoring` names no matrix, reward or penalty."""
    raise NotImplementedError
