"""The ratio of a pair: the ungapped lambda of its two compositions, over that of the background.

The ratio is below 1 where the compositions make high scores cheap. Counts have a row for each pair, and a column for
each letter code.
"""

from typing import NamedTuple

import numpy as np

from calib.composition import LambdaRatio
from calib.runtime.threads import share
from calib.scoring.alphabet import N_CODES, codes_of
from calib.scoring.system import ScoringSystem
from searcher.align.pairs import Sides
from searcher.align.scores import PlainScores
from searcher.batches.masking import ALL_MASKS
from searcher.batches.queries import MaskedQueries
from searcher.sequences.codes import code_of
from searcher.significance.local_bias import CountedLetters, profile_roots

PAIRS_AT_ONCE = 8192
_U = code_of("U")


class Composition(NamedTuple):
    letters: CountedLetters
    """Only the background's letters are counted. X and N are not, since they come in runs."""
    counts_stops: bool
    """Whether the stop codon counts too, as the last letter."""
    lambda_ratio: LambdaRatio

    @classmethod
    def of(cls, system: ScoringSystem, scores: PlainScores, *, counts_stops: bool) -> "Composition":
        letters, background = system.letters, system.frequencies
        if counts_stops:
            letters, background = letters + "*", np.append(background, 0.0)
        codes = np.array(codes_of(letters), np.intp)

        # U counts as T in RNA, and selenocysteine as cysteine, unless the background has a U of its own.
        column_of_code = np.full(N_CODES, -1)
        like_u = {"nucleotide": "T", "protein": "C"}.get(system.matrix.kind)
        if like_u and like_u in letters:
            column_of_code[_U] = letters.index(like_u)
        column_of_code[codes] = range(len(codes))

        lambda_ = system.ungapped.lambda_
        chances = _pair_chances(system, letters, background)
        counted = CountedLetters.of(scores.table, lambda_ * scores.unit, column_of_code, codes, background, chances)
        return cls(counted, counts_stops, LambdaRatio(lambda_ * system.matrix.table[np.ix_(codes, codes)]))

    def counted(self, counts: np.ndarray) -> np.ndarray:
        """Keeps the columns of the letters that count."""
        counted = counts.take(self.letters.codes, axis=1).astype(float)
        column_of_u = self.letters.column_of_code[_U]
        if column_of_u >= 0 and _U not in self.letters.codes:
            counted[:, column_of_u] += counts[:, _U]
        return counted

    def ratios(
        self, queries: MaskedQueries, masks: int, query_rows: np.ndarray, target_counts: np.ndarray, pseudocounts: float
    ) -> np.ndarray:
        """Gives the ratio of each query row against a target's counts. A profile has no composition: each of its
        positions is weighed with its own scores."""
        ratios = np.empty(len(query_rows))

        def fill(part: slice) -> None:
            targets = self._smoothed(target_counts[part], pseudocounts)
            if queries.batch.profiles is None:
                query_counts = queries.rows.counts[masks, query_rows[part]]
                ratios[part] = self.lambda_ratio(self._smoothed(query_counts, pseudocounts), targets)
            else:
                whole = queries.rows.spans(ALL_MASKS, query_rows[part])
                profiles = queries.pairs(Sides(whole, whole), query_rows[part])
                ratios[part] = profile_roots(profiles, targets, pseudocounts, self.letters)

        share(fill, [slice(first, first + PAIRS_AT_ONCE) for first in range(0, len(ratios), PAIRS_AT_ONCE)])
        return ratios

    def _smoothed(self, counts: np.ndarray, pseudocounts: float) -> np.ndarray:
        """Adds pseudocounts from the background, and as many stop codons as will keep their share the same."""
        counted = self.counted(counts)
        smoothed = counted + self.letters.background * pseudocounts
        if self.counts_stops:
            smoothed[:, -1] = smoothed[:, :-1].sum(axis=1) * stops_per_letter(counted)
        return smoothed


def _pair_chances(system: ScoringSystem, letters: str, background: np.ndarray) -> np.ndarray:
    """Gives the chance of each query letter with each subject letter. With frameshifts, one side is random codons."""
    if not system.frameshifts:
        return np.outer(background, background)
    n_codons = np.array([system.frameshifts.codons.count(letter) for letter in letters])
    codons_by_residues = np.outer(n_codons / n_codons.sum(), background)
    return codons_by_residues if system.frameshifts.in_query else codons_by_residues.T


def stops_per_letter(counts: np.ndarray) -> np.ndarray:
    """Divides the stop codons, which have the last column, by the other letters."""
    n_stops = counts[:, -1]
    return n_stops / (counts.sum(axis=1) - n_stops + 1)
