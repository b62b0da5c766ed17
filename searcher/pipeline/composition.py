"""What composition does to the scores of a pair. docs/honesty.md gives the reasons and the evidence."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from calib.composition import LambdaRatio
from calib.runtime.threads import share
from searcher.sequences.codes import code_of

if TYPE_CHECKING:
    from calib.adjustment import Adjuster

LOWEST_RATIO, HIGHEST_RATIO = 0.5, 1.1
HIGHEST_TRANSLATED_RATIO = 1.2  # stop codons alone make it 1.08

# The constants of `auto`.
PSEUDOCOUNTS = 50
LOCAL_PSEUDOCOUNTS = 20
FLANK = 20
LOCAL_ALLOWANCE = 0.015  # an alignment is picked for its likeness, so chance alone lowers the local ratio

PAIRS_AT_ONCE = 8192
_U = code_of("U")

Rescaled = Literal["all", "none", "unlike", "unlike or near-identical"]


@dataclass(frozen=True, kw_only=True)
class Composition:
    """Each pair's scores are multiplied by a ratio, or with an `adjuster` it gets a matrix of its own.

    Counts have a row for each pair, and a column for each letter code.
    """

    counted: np.ndarray
    """The codes of the letters that count. Runs of X or N are not spread through a sequence, and do not."""
    counts_stops: bool
    """Whether the last of those is the stop codon."""
    place_of_u: int | None
    background: np.ndarray
    lambda_ratio: LambdaRatio
    pseudocounts: float
    highest_ratio: float
    looks_locally: bool
    fineness: int
    """Rescaled gap costs have this many steps to a point of the plain table."""
    adjuster: "Adjuster | None"
    only_rescaled: Rescaled
    """Which pairs the adjuster only rescales."""

    def of(self, counts: np.ndarray) -> np.ndarray:
        """Counts of the letters that count."""
        counted = counts.take(self.counted, axis=1).astype(float)
        if self.place_of_u is not None:
            counted[:, self.place_of_u] += counts[:, _U]
        return counted

    def ratios(self, query_counts: np.ndarray, subject_counts: np.ndarray) -> np.ndarray:
        """The factor on each pair's scores. Under adjustment it only picks the candidates."""
        ratios = np.empty(len(query_counts))

        def fill(part: slice) -> None:
            query, subject = self.of(query_counts[part]), self.of(subject_counts[part])
            ratios[part] = self.lambda_ratio(*(self._smoothed(x, self.pseudocounts, x) for x in (query, subject)))

        share(fill, [slice(first, first + PAIRS_AT_ONCE) for first in range(0, len(ratios), PAIRS_AT_ONCE)])
        return ratios.clip(LOWEST_RATIO, self.highest_ratio)

    def local_ratios(
        self, query_counts: tuple[np.ndarray, np.ndarray], subject_counts: tuple[np.ndarray, np.ndarray]
    ) -> np.ndarray:
        """Each side has the counts in and around the alignment, masked or not, and those of its whole sequence."""
        sides = [
            self._smoothed(self.of(near), LOCAL_PSEUDOCOUNTS, whole) for near, whole in (query_counts, subject_counts)
        ]
        return np.maximum(self.lambda_ratio(*sides) + LOCAL_ALLOWANCE, LOWEST_RATIO)

    def _smoothed(self, counts: np.ndarray, pseudocounts: float, whole: np.ndarray) -> np.ndarray:
        """Stop codons keep their share of the whole frame: the background has none, and alignments avoid them."""
        smoothed = counts + self.background * pseudocounts
        if self.counts_stops:
            stops = whole[:, -1]  # the last of the counted letters, and of all letters
            smoothed[:, -1] = smoothed[:, :-1].sum(1) * stops / (whole.sum(1) - stops + 1)
        return smoothed


def ceiling(ratios: np.ndarray | float) -> np.ndarray:
    """The most that `rescaled_scores` makes of one point of plain score. Above 1, gaps get cheaper as well."""
    return ratios * np.maximum(ratios, 1.0)


def rescaled_scores(ratios: np.ndarray, paired: np.ndarray, gap_costs: np.ndarray) -> np.ndarray:
    """In points, from those of the paths' pairs and gaps. The cap, rarely reached, keeps the scan a proof."""
    return np.minimum(ratios * paired - gap_costs, ceiling(ratios) * (paired - gap_costs))
