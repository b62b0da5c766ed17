"""A protein's profile from its own letters alone, after Biegert and Söding (2009).

The network gives log-odds for each position. Here they become points of a scoring system, still in whole numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import AMINO_ACIDS, codes_of
from calib.scoring.profile import Prior
from searcher.arrays import Spans
from searcher.profiles.network import ONE, SYMBOL_OF_CODE, UNKNOWN, log_odds, trained_layers
from searcher.sequences.codes import LETTER

_AMINO_ACID_CODES = np.array(codes_of(AMINO_ACIDS))
_WHOLE = 1 << 24  # the number 1 as a chance or as odds
_ODDS = np.rint(_WHOLE * 2 ** (-np.arange(16 * ONE) / ONE)).astype(np.int64)
"""Entry k is the odds of a log-odds of -k / ONE bits. Looking it up takes the place of exp, and searching it of log."""


class ContextScores(NamedTuple):
    prior: Prior
    own_letter_lead: float
    """The query's own letter scores at least so many bits more than any other."""
    neighbourhood: int
    pseudocounts: float
    """A position's local composition counts so many letters on each side of it, and so many of the background."""

    def profiles(self, queries: Spans) -> np.ndarray:
        """Gives the rows of all the queries' profiles, one query after the other."""
        spans = zip(queries.starts, queries.ends, strict=True)
        return np.concatenate([self.profile(queries.letters[start:end] & LETTER) for start, end in spans])

    def profile(self, codes: np.ndarray) -> np.ndarray:
        """Gives the points by position and letter code. Other letters than the twenty keep the matrix's."""
        prior, symbols = self.prior, SYMBOL_OF_CODE[codes]
        known = np.flatnonzero(symbols != UNKNOWN)
        bits = log_odds(codes, trained_layers())[known].astype(np.int64)
        is_own = symbols[known, None] == np.arange(len(AMINO_ACIDS))
        best_of_others = np.where(is_own, bits.min(axis=1, keepdims=True), bits).max(axis=1)
        bits[is_own] = np.maximum(bits[is_own], best_of_others + round(self.own_letter_lead * ONE))

        points_per_unit = round(_WHOLE * math.log(2) / ONE / prior.nats)
        normalised = _normalised(bits, self._local_compositions(is_own))
        points = (normalised * points_per_unit + _WHOLE // 2) // _WHOLE
        profile = prior.table[codes]
        profile[np.ix_(known, _AMINO_ACID_CODES)] = points.clip(prior.lowest, prior.highest)
        return profile

    def _local_compositions(self, is_own: np.ndarray) -> np.ndarray:
        """Gives the frequencies of the letters around each position, which is itself left out."""
        no_letters = np.zeros((1, len(AMINO_ACIDS)), np.int64)
        counts_before = np.vstack([no_letters, is_own.cumsum(axis=0)])
        positions = np.arange(len(is_own))
        starts = np.maximum(positions - self.neighbourhood, 0)
        ends = np.minimum(positions + self.neighbourhood + 1, len(is_own))
        counts = counts_before[ends] - counts_before[starts] - is_own
        weights = counts * _WHOLE + np.rint(self.pseudocounts * self.prior.background * _WHOLE).astype(np.int64)
        return weights * _WHOLE // weights.sum(axis=1, keepdims=True)


def _normalised(bits: np.ndarray, compositions: np.ndarray) -> np.ndarray:
    """Shifts each row so that a letter from its local composition has mean odds of 1.

    Under the background alone, a coiled coil or a biased stretch would score well against any other of its kind, on
    every diagonal. Each such alignment would have to be traced, only for the score model to turn it down.
    """
    below_best = bits.max(axis=1, keepdims=True) - bits
    mean_odds = (_ODDS.take(below_best, mode="clip") * compositions).sum(axis=1) // _WHOLE
    mean_below_best = np.searchsorted(-_ODDS, -mean_odds)
    return mean_below_best[:, None] - below_best
