"""Substitution matrices and gap costs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import AMINO_ACIDS, BASES, IUPAC_BASES, LETTERS, N_CODES, Kind, codes_of


class Gaps(NamedTuple):
    """A gap of k letters costs open + k * extend, as in BLAST."""

    open: int
    extend: int

    def __str__(self) -> str:
        return f"{self.open}/{self.extend}"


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

    def among(self, letters: str) -> np.ndarray:
        """The scores among some of the matrix's letters, in their order."""
        rows = [self.letters.index(letter) for letter in letters]
        return self.scores[np.ix_(rows, rows)].astype(np.int64)

    @cached_property
    def table(self) -> np.ndarray:
        """The int32 score of every pair of letter codes, also of letters that the matrix lacks."""
        table = np.full((N_CODES, N_CODES), self.scores.min(), np.int32)
        known = "".join(letter for letter in LETTERS if letter in self.letters)
        table[np.ix_(codes_of(known), codes_of(known))] = self.among(known)
        return table
