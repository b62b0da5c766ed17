"""A scoring system: all that the statistics of local alignment depend on."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import ScoringError
from calib.scoring.matrix import Gaps, Matrix

FORBIDDING_NATS = -16.0
"""A pair of letters that scores this or less is as good as forbidden: its odds are one in nine million."""


class Ungapped(NamedTuple):
    """Exact parameters of alignment without gaps (Karlin and Altschul 1990)."""

    lambda_: float
    H: float
    alpha: float
    length_variance: float


@dataclass(frozen=True, eq=False)
class ScoringSystem:
    """A matrix, gap costs in the matrix's units (None for no gaps), and the frequencies of random letters."""

    matrix: Matrix
    gaps: Gaps | None
    background: Mapping[str, float]
    background_name: str = "custom"

    def __str__(self) -> str:
        """Gap costs are in the units that users give them in: those of the matrix as it was written."""
        costs = "/".join(f"{cost / self.matrix.scale:g}" for cost in self.gaps or ())
        return f"{self.matrix.name} {costs or 'ungapped'}"

    @cached_property
    def letters(self) -> str:
        """The letters of random sequences, sorted. `scores` and `frequencies` follow this order."""
        return "".join(sorted(letter for letter, frequency in self.background.items() if frequency > 0))

    @cached_property
    def scores(self) -> np.ndarray:
        return self.matrix.among(self.letters)

    @cached_property
    def frequencies(self) -> np.ndarray:
        weights = np.array([self.background[letter] for letter in self.letters], float)
        return weights / math.fsum(weights)

    @cached_property
    def span(self) -> int:
        """The greatest common divisor of the scores that random sequences can have."""
        return math.gcd(*self.scores.ravel().tolist(), *(self.gaps or ())) or 1

    def reduced(self) -> "ScoringSystem":
        """The same system in units of its span, over the letters of random sequences alone."""
        matrix = Matrix(self.matrix.name, self.letters, self.scores // self.span)
        gaps = self.gaps and Gaps(self.gaps.open // self.span, self.gaps.extend // self.span)
        return ScoringSystem(matrix, gaps, self.background, self.background_name)

    @cached_property
    def key(self) -> str:
        """A digest of the content. Systems that differ only in name, letter order or span share it."""
        reduced = self.reduced()
        frequencies = [f"{frequency:.7f}" for frequency in self.frequencies]
        content = json.dumps([self.letters, reduced.scores.tolist(), reduced.gaps, frequencies])
        return hashlib.sha256(content.encode()).hexdigest()

    @cached_property
    def ungapped(self) -> Ungapped:
        """Raises ScoringError if even ungapped alignments have no local statistics."""
        scores = self.scores.ravel() / self.span
        chances = np.outer(self.frequencies, self.frequencies).ravel()
        mean = float(chances @ scores)
        if mean > -1e-9:
            raise ScoringError(
                f"the expected score of {self.matrix.name} is {mean * self.span / self.matrix.scale:+.3g} for random "
                "letters, and local alignment needs it negative; lower the scores or change the background"
            )
        if scores.max() <= 0:
            raise ScoringError(f"{self.matrix.name} has no positive score, so nothing can align")
        # The sum is convex and at least 1 here, so Newton's steps fall straight to the root.
        lambda_ = float(np.min(-np.log(chances[scores > 0]) / scores[scores > 0]))
        for _ in range(200):
            target = chances * np.exp(lambda_ * scores)
            step = float((target.sum() - 1) / (target @ scores))
            lambda_ -= step
            if step < 1e-14 * lambda_:
                break
        gain = float(target @ scores)
        variance = float(target @ (scores - gain) ** 2)
        return Ungapped(lambda_ / self.span, lambda_ * gain, 1 / gain / self.span, variance / gain**3 / self.span)
