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
        points = (self._normalised(bits) * points_per_unit + _WHOLE // 2) // _WHOLE
        profile = prior.table[codes]
        profile[np.ix_(known, _AMINO_ACID_CODES)] = points.clip(prior.lowest, prior.highest)
        return profile

    def _normalised(self, bits: np.ndarray) -> np.ndarray:
        """Shifts each row so that the mean odds of a random letter are 1. A row then has the matrix's lambda."""
        background = np.rint(self.prior.background * _WHOLE).astype(np.int64)
        below_best = bits.max(axis=1, keepdims=True) - bits
        mean_odds = _ODDS.take(below_best, mode="clip") @ background // _WHOLE
        mean_below_best = np.searchsorted(-_ODDS, -mean_odds)
        return mean_below_best[:, None] - below_best
