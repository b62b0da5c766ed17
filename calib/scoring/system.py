"""A scoring system: all that the statistics of local alignment depend on."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import ScoringError
from calib.scoring.alphabet import codes_of
from calib.scoring.matrix import Gaps, Matrix

FORBIDDING_NATS = -16.0
"""A pair of letters that scores this or less is as good as forbidden: its odds are one in nine million."""


class Ungapped(NamedTuple):
    """Exact parameters of alignment without gaps (Karlin and Altschul 1990)."""

    lambda_: float
    H: float
    alpha: float
    length_variance: float


class Frameshifts(NamedTuple):
    """One sequence is DNA, and an alignment may skip a base or read one twice. Random DNA has 25% of each base."""

    cost: int
    """Of each shift, in the matrix's units."""
    codons: str
    """The letter of each codon, from AAA, AAC and AAG to TTT."""
    gencode: int
    """NCBI's number of that genetic code."""
    in_query: bool
    """Whether the DNA is the query, whose letters are the matrix's rows."""


class RandomPairs(NamedTuple):
    """The score and the chance of each pair of random letters."""

    scores: np.ndarray
    chances: np.ndarray


@dataclass(frozen=True, eq=False)
class ScoringSystem:
    """A matrix, gap costs in the matrix's units (None for no gaps), and the frequencies of random letters."""

    matrix: Matrix
    gaps: Gaps | None
    background: Mapping[str, float]
    background_name: str = "custom"
    frameshifts: Frameshifts | None = None

    def __str__(self) -> str:
        """Gap costs are in the units that users give them in: those of the matrix as it was written."""
        costs = "/".join(f"{cost / self.matrix.scale:g}" for cost in self.gaps or ())
        name = f"{self.matrix.name} {costs or 'ungapped'}"
        if self.frameshifts:
            name += f" frameshift {self.frameshifts.cost / self.matrix.scale:g}"
            name += f" code {self.frameshifts.gencode}" if self.frameshifts.gencode != 1 else ""
        return name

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
    def codon_scores(self) -> np.ndarray:
        """With frameshifts, the score of each of the 64 codons against each of the `letters`."""
        assert self.frameshifts
        table = self.matrix.table if self.frameshifts.in_query else self.matrix.table.T
        return table[np.ix_(codes_of(self.frameshifts.codons), codes_of(self.letters))].astype(np.int64)

    @cached_property
    def random_pairs(self) -> RandomPairs:
        if self.frameshifts:
            return RandomPairs(self.codon_scores.ravel(), np.tile(self.frequencies / 64, 64))
        return RandomPairs(self.scores.ravel(), np.outer(self.frequencies, self.frequencies).ravel())

    @cached_property
    def without_frameshifts(self) -> "ScoringSystem":
        """The system of two proteins, with the same scores and gap costs."""
        return replace(self, frameshifts=None) if self.frameshifts else self

    @cached_property
    def span(self) -> int:
        """The greatest common divisor of the scores that random sequences can have."""
        span = math.gcd(*self.scores.ravel().tolist(), *(self.gaps or ())) or 1
        return math.gcd(span, self.frameshifts.cost, *self.codon_scores.ravel().tolist()) if self.frameshifts else span

    def reduced(self) -> "ScoringSystem":
        """The same system in units of its span, over the letters of random sequences alone."""
        matrix = Matrix(self.matrix.name, self.letters, self.scores // self.span)
        gaps = self.gaps and Gaps(self.gaps.open // self.span, self.gaps.extend // self.span)
        if not self.frameshifts:
            return replace(self, matrix=matrix, gaps=gaps)
        letters = "".join(sorted({*self.letters, *self.frameshifts.codons}))
        scores = self.matrix.table[np.ix_(codes_of(letters), codes_of(letters))].astype(np.int64)
        matrix = Matrix(self.matrix.name, letters, scores // self.span)
        frameshifts = self.frameshifts._replace(cost=self.frameshifts.cost // self.span)
        return replace(self, matrix=matrix, gaps=gaps, frameshifts=frameshifts)

    @cached_property
    def key(self) -> str:
        """A digest of the content. Systems that differ only in name, letter order or span share it."""
        reduced = self.reduced()
        frequencies = [f"{frequency:.7f}" for frequency in self.frequencies]
        content = [self.letters, reduced.scores.tolist(), reduced.gaps, frequencies]
        if reduced.frameshifts:
            content += [reduced.frameshifts.cost, reduced.codon_scores.tolist()]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()

    @cached_property
    def ungapped(self) -> Ungapped:
        """Raises ScoringError if even ungapped alignments have no local statistics."""
        scores, chances = self.random_pairs.scores / self.span, self.random_pairs.chances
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
