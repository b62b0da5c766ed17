"""What composition does to the scores of a pair. docs/composition.md gives the reasons and the evidence."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from calib.composition import LambdaRatio
from calib.parameters import Parameters
from calib.runtime.threads import share
from searcher.align.bias import Letters, local_roots, profile_roots
from searcher.align.pairs import Pairs
from searcher.sequences.codes import code_of

if TYPE_CHECKING:
    from calib.adjustment import Adjuster

LOWEST_RATIO, HIGHEST_RATIO = 0.5, 1.1
HIGHEST_TRANSLATED_RATIO = 1.2  # stop codons alone make it 1.08

# The constants of `auto`, from benchmarks/evalues.py --part 1.
PSEUDOCOUNTS, DNA_PSEUDOCOUNTS, PROFILE_PSEUDOCOUNTS = 50, 25, 100
LOWEST_LOCAL_RATIO = 0.3
SPARED_RISE, HIGHEST_AUTO_RATIO = 0.04, 1.04  # unlike compositions seldom go with kinship, so a small rise is ignored
GAP_SHARE = 0.85  # of the way from the ungapped equation for lambda to the one that gives the gapped lambda
PATCH_ALLOWANCE = 0.05
LONG_QUERY_CREDIT, USUAL_QUERY = 0.06, 200  # nats for e times the length: ratios overcorrect long proteins

PAIRS_AT_ONCE = 8192
_U = code_of("U")

Rescaled = Literal["all", "none", "unlike", "unlike or near-identical"]


class Local(NamedTuple):
    """How the bias around an alignment is judged."""

    flanks: tuple[int, int]
    """A wide one, and a narrow one that notices a patch within it."""
    pseudocounts: float
    allowance: float
    """An alignment is picked for its likeness, so chance alone lowers its ratio."""
    length_credit: float
    """In nats, for an alignment as long as chance makes one of its score. It is 0 at 1/e of that, and double at e."""
    low_excess: float
    """ln of the factor by which these corrections make middling chance scores too common, beside the high ones."""


PROTEIN_LOCAL = Local((60, 20), 45.0, 0.003, 0.34, 0.18)
TRANSLATED_LOCAL = PROTEIN_LOCAL._replace(length_credit=0.2, low_excess=0.15)  # every rise of the ratio counts there
PROFILE_LOCAL = PROTEIN_LOCAL._replace(allowance=0.06)  # a profile's own fit takes care of mild bias
DNA_LOCAL = Local((0, 0), 20.0, 0.021, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class Composition:
    """Each pair's scores are multiplied by a ratio, or with an `adjuster` it gets a matrix of its own.

    Counts have a row for each pair, and a column for each letter code.
    """

    letters: Letters
    """Those that count. Runs of X or N are not spread through a sequence, and do not."""
    counts_stops: bool
    """Whether the last of those is the stop codon."""
    lambda_ratio: LambdaRatio
    pseudocounts: float
    spared_rise: float
    highest_ratio: float
    local: Local | None
    parameters: Parameters | None
    fineness: int
    """Rescaled gap costs have this many steps to a point of the plain table."""
    adjuster: "Adjuster | None"
    only_rescaled: Rescaled
    """Which pairs the adjuster only rescales."""

    @property
    def most_credit(self) -> float:
        """That `length_credits` gives."""
        if not (self.local and self.local.length_credit and self.parameters):
            return 0.0
        return (2 * self.local.length_credit + LONG_QUERY_CREDIT) / self.parameters.lambda_

    def of(self, counts: np.ndarray) -> np.ndarray:
        """Counts of the letters that count."""
        counted = counts.take(self.letters.codes, axis=1).astype(float)
        if self.letters.places[_U] >= 0 and _U not in self.letters.codes:
            counted[:, self.letters.places[_U]] += counts[:, _U]
        return counted

    def ratios(self, queries: np.ndarray | Pairs, subject_counts: np.ndarray) -> np.ndarray:
        """The factor on each pair's scores, from the queries' counts or from their whole profiles.

        Under adjustment it only picks the candidates.
        """
        ratios = np.empty(len(subject_counts))

        def fill(part: slice) -> None:
            subject = self._smoothed(subject_counts[part])
            if isinstance(queries, Pairs):
                own = queries._replace(records=queries.records[part])
                ratios[part] = profile_roots(own, subject, float(self.pseudocounts), self.letters)
            else:
                ratios[part] = self.lambda_ratio(self._smoothed(queries[part]), subject)

        share(fill, [slice(first, first + PAIRS_AT_ONCE) for first in range(0, len(ratios), PAIRS_AT_ONCE)])
        ratios -= (ratios - 1).clip(0, self.spared_rise)
        return ratios.clip(LOWEST_RATIO, self.highest_ratio)

    def local_ratios(self, pairs: Pairs, paths: np.ndarray, whole_counts: list[np.ndarray]) -> np.ndarray:
        """The pairs reach beyond their paths by the flanks. Each side's whole counts are needed if stops count."""
        assert self.local
        stops = np.array([*map(_stop_shares, whole_counts)]) if self.counts_stops else np.full((2, len(paths)), -1.0)
        log_level, standard = self._gapped_equation
        roots = local_roots(pairs, paths, stops, self.local.flanks, self.local.pseudocounts, log_level, self.letters)
        wide_masked, wide, narrow = roots.clip(0, 2) / standard
        patch = np.maximum(wide - narrow - PATCH_ALLOWANCE, 0)
        return np.maximum(wide_masked + self.local.allowance - patch, LOWEST_LOCAL_RATIO)

    def length_credits(
        self, scores: np.ndarray, lengths: np.ndarray, m: np.ndarray, n: np.ndarray
    ) -> np.ndarray | float:
        """Remote relatives align over more columns than chance does at the same score. In the matrix's units."""
        if not self.most_credit:
            return 0.0
        assert self.local and self.parameters
        usual = np.minimum(np.maximum(self.parameters.alpha * scores + self.parameters.beta, 1), np.minimum(m, n))
        nats = self.local.length_credit * (1 + np.log(lengths / usual).clip(-1, 1))
        return (nats + LONG_QUERY_CREDIT * np.log(m / USUAL_QUERY).clip(-1, 1)) / self.parameters.lambda_

    @cached_property
    def _gapped_equation(self) -> tuple[float, float]:
        """ln of the mean that exp(lambda * score) must have, and the ratio that solves this for random letters.

        Without gaps the mean is 1. Gaps add paths, and make up for a lower one.
        """
        gapped = min(self.parameters.lambda_ / self.parameters.system.ungapped.lambda_, 1) if self.parameters else 1.0
        trials = np.linspace(0.3, 1.3, 1001)
        means = np.log(self.letters.means(trials))
        rising = slice(int(means.argmin()), None)
        # Near the linear regime, the level stays well above the lowest mean, so that most pairs have a root.
        log_level = max(GAP_SHARE * math.log(self.letters.means(np.array([gapped]))[0]), 0.7 * means.min())
        near = np.interp(log_level, means[rising], trials[rising]) + np.array([-1e-5, 1e-5])
        return round(log_level, 9), round(float(np.interp(log_level, np.log(self.letters.means(near)), near)), 8)

    def _smoothed(self, counts: np.ndarray) -> np.ndarray:
        """Stop codons keep their share: the background has none."""
        counted = self.of(counts)
        smoothed = counted + self.letters.background * self.pseudocounts
        if self.counts_stops:
            smoothed[:, -1] = smoothed[:, :-1].sum(1) * _stop_shares(counted)
        return smoothed


def ceiling(ratios: np.ndarray | float) -> np.ndarray:
    """The most that rescaling makes of one point of plain score. Above 1, gaps get cheaper as well."""
    return ratios * np.maximum(ratios, 1.0)


def _stop_shares(counts: np.ndarray) -> np.ndarray:
    """For each other letter. The stop codon is the last of the counted letters, and of all letters."""
    return counts[:, -1] / (counts.sum(1) - counts[:, -1] + 1)
