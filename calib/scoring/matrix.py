"""Substitution matrices and gap costs."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from calib.scoring.alphabet import (
    AMBIGUOUS_AMINO_ACIDS,
    AMINO_ACIDS,
    BASES,
    IUPAC_BASES,
    LETTERS,
    N_CODES,
    Kind,
    codes_of,
)

MAX_ENTRY = 10_000
"""The largest size of a score or a gap cost after scaling. Kernels add them up in 32 bits."""

RowLetters = Literal["query", "subject"]
"""Whose letters head the rows of a matrix as it is written."""


class Gaps(NamedTuple):
    """A gap of k letters costs open + k * extend, as in BLAST."""

    open: int
    extend: int

    def __str__(self) -> str:
        return f"{self.open}/{self.extend}"

    def times(self, factor: int) -> "Gaps":
        return Gaps(self.open * factor, self.extend * factor)


@dataclass(frozen=True, eq=False)
class Matrix:
    """Whole-number scores, with query letters as rows and subject letters as columns."""

    name: str
    letters: str
    scores: np.ndarray
    scale: int = 1
    """What the source's scores were multiplied by to make them whole."""
    background: Mapping[str, float] | None = None
    """The source's own letter frequencies."""
    gaps: Gaps | None = None
    """The gap costs that customarily go with these scores, in the same units."""

    @cached_property
    def kind(self) -> Kind:
        letters = set(self.letters)
        if letters >= set(AMINO_ACIDS):
            return "protein"
        return "nucleotide" if set(BASES) <= letters <= {*IUPAC_BASES, "U", "X", "*"} else "other"

    @cached_property
    def standard_letters(self) -> str:
        """The letters that stand for one residue each."""
        if self.kind == "other":
            return "".join(sorted(set(self.letters) - {"X", "*"}))
        return AMINO_ACIDS if self.kind == "protein" else BASES

    def times(self, factor: int) -> "Matrix":
        """The same matrix in finer units."""
        gaps = self.gaps and self.gaps.times(factor)
        return replace(self, scores=self.scores * factor, scale=self.scale * factor, gaps=gaps)

    def with_rows_as(self, written_rows: RowLetters) -> "Matrix":
        """The matrix with the query's letters as rows, given whose letters they are now."""
        return self if written_rows == "query" else replace(self, scores=self.scores.T.copy())

    @cached_property
    def is_same_on_both_strands(self) -> bool:
        """Whether any two bases score as their complements do. A bisulfite matrix does not."""
        if self.kind != "nucleotide":
            return True
        codes, complements = codes_of("ACGTRYKMBVDHSWN"), codes_of("TGCAYRMKVBHDSWN")
        return np.array_equal(self.table[np.ix_(codes, codes)], self.table[np.ix_(complements, complements)])

    def among(self, letters: str) -> np.ndarray:
        """The scores among some of the matrix's letters, in their order."""
        rows = [self.letters.index(letter) for letter in letters]
        return self.scores[np.ix_(rows, rows)].astype(np.int64)

    @cached_property
    def table(self) -> np.ndarray:
        """The int32 score of every pair of letter codes, also of letters that the matrix lacks.

        Those follow BLAST's rules. They are worked out in units of the scores' greatest common divisor, so that a
        multiple of a matrix has the same multiple of its table. Codes that are no letter get the lowest score.
        """
        unit = int(np.gcd.reduce(self.scores.ravel())) or 1
        given = {
            (row, column): score // unit
            for row, scores in zip(self.letters, self.scores.tolist(), strict=True)
            for column, score in zip(self.letters, scores, strict=True)
        }
        lowest = min(-1, *given.values())
        unknown = min(-1, _rounded(self.among(self.standard_letters).mean() / unit))
        meanings = {letter: self._meaning(letter) for letter in LETTERS}

        def score(row: str, column: str) -> int:
            (row, rows), (column, columns) = meanings[row], meanings[column]
            if (row, column) in given:
                return given[row, column]
            if "*" in (row, column):
                return 1 if row == column and self.kind == "protein" else lowest
            if "X" in (rows, columns):
                return unknown
            return _mean_score(given, rows, columns)

        table = np.full((N_CODES, N_CODES), lowest, np.int32)
        table[: len(LETTERS), : len(LETTERS)] = [[score(row, column) for column in LETTERS] for row in LETTERS]
        return table * np.int32(unit)

    def _meaning(self, letter: str) -> tuple[str, str]:
        """The letter that this one scores as, and the letters that that one stands for."""
        if self.kind == "nucleotide":
            if letter == "U":
                letter = "T"
            elif letter not in (*self.letters, *IUPAC_BASES, "*"):
                letter = "N"
            return letter, IUPAC_BASES.get(letter, BASES)
        ambiguous = AMBIGUOUS_AMINO_ACIDS if self.kind == "protein" else {}
        if letter not in (*self.letters, *ambiguous, "*"):
            letter = "C" if letter == "U" and self.kind == "protein" else "X"
        return letter, ambiguous.get(letter, letter)


def _rounded(value: float) -> int:
    """Halves go away from zero, as in BLAST."""
    return int(value + (0.5 if value > 0 else -0.5))


def _mean_score(scores: Mapping[tuple[str, str], int], rows: str, columns: str) -> int:
    """The score of two ambiguity codes, given as the letters that they stand for.

    It is the mean over the more ambiguous code, with the other held to the letters that both share, if any.
    With one reward and one penalty this is BLAST's (reward + (d - 1) penalty) / d.
    """
    shared = [letter for letter in rows if letter in columns]
    terms = []
    if len(rows) >= len(columns):
        terms += [scores[row, column] for row in rows for column in shared or columns]
    if len(columns) >= len(rows):
        terms += [scores[row, column] for row in shared or rows for column in columns]
    return _rounded(sum(terms) / len(terms))
