"""A measured correction: what the store keeps beside a parameter set.

For each of some pairs of lengths, a curve has the reported score that random pairs reach at each level. Level x stands
for exp(-x) chance alignments in a pair, which but for the first few levels is also the chance of that score.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib.runtime.version import VERSION
from calib.scoring.system import ScoringSystem

USUAL_DEPTH, TAIL_DEPTH = 12, 35
"""A correction is measured down to a chance of 10^-depth for a pair."""

NEARLY_BEST = 0.8  # of the highest score: a match of A with A is perfect, even if one of C with C scores a little more


class Model(NamedTuple):
    """A way of scoring pairs of sequences."""

    name: str
    key: str
    """This differs between any two models that score random pairs differently under one parameter set."""
    scores: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """The reported score of each row of queries against the same row of subjects, given as places in the letters of
    the system. Threads may call it at the same time."""
    is_symmetric: bool
    """Whether the scores of random pairs are the same when query and subject change places."""


class Curve(NamedTuple):
    query_length: int
    subject_length: int
    nats: np.ndarray
    """The score at each level from 1 up, times lambda."""
    errors: np.ndarray
    """The relative standard error of the chance of each of those scores."""

    @property
    def levels(self) -> np.ndarray:
        return np.arange(1, len(self.nats) + 1)


def last_level(system: ScoringSystem, depth: int, m: np.ndarray | int, n: np.ndarray | int) -> np.ndarray:
    """The level at the depth, or just short of a perfect match of the shorter sequence, if that comes first."""
    pair_chances = np.outer(system.frequencies, system.frequencies)
    best_pair_chance = pair_chances[system.scores >= NEARLY_BEST * system.scores.max()].sum()
    perfect_level = -np.minimum(m, n) * math.log(best_pair_chance) - np.log(abs(m - n) + 1)
    return np.minimum(depth * math.log(10), perfect_level - 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    system: ScoringSystem
    set_key: str
    """The key of the parameter set whose formula is corrected."""
    model: str
    model_key: str
    """The name and the key of the model that was measured."""
    depth: int
    curves: tuple[Curve, ...] = field(repr=False)
    """A curve also serves with query and subject exchanged, unless those lengths have a curve of their own."""
    seed: int
    cells: int
    seconds: float
    created: str
    version: str = VERSION
