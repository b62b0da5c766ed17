"""What composition and masks do to the scoring of one pair. docs/honesty.md gives the reasons and the evidence."""

import math
from typing import Any, NamedTuple

import numpy as np

from calib.composition import LambdaRatio
from calib.scoring.alphabet import N_CODES, codes_of
from calib.scoring.matrix import Gaps
from calib.scoring.system import ScoringSystem
from calib.simd.widths import MAX_SCORE, gap_steps
from searcher.align.striped import N_LETTERS
from searcher.database.packed import composition
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, code_of
from searcher.sequences.dust import mask_dust
from searcher.sequences.seg import mask_seg
from searcher.sequences.tantan import mask_tantan
from searcher.sequences.translation import as_dna
from searcher.settings import Dust, Settings

LOWEST_RATIO, HIGHEST_RATIO = 0.5, 1.1
HIGHEST_TRANSLATED_RATIO = 1.2  # stop codons alone make it 1.08

_U = code_of("U")
HIDDEN = 3 * MASKED  # added to the code of a letter that DUST or lower case masks

# The constants of `auto`.
PSEUDOCOUNTS = 50
LOCAL_PSEUDOCOUNTS = 20
FLANK = 20
LOCAL_ALLOWANCE = 0.015  # an alignment is picked for its likeness, so chance alone lowers the local ratio

ADJUST_SLACK = 20.0  # adjustment can raise a score, so candidates may have an E-value this many times too high
FINE_NATS = 0.035  # the resolution of rescaled gap costs


class Scheme(NamedTuple):
    """How one pair is aligned. The table has rows and columns for masked letters after the plain ones."""

    table: np.ndarray
    steps: tuple[int, int]
    point: float
    """What one of the table's points is worth in the matrix's units."""
    ratio: float = 1.0


class Masks(NamedTuple):
    """Tables from a stored code to the code that is aligned."""

    query: np.ndarray
    subject: np.ndarray


def _with_masks(table: np.ndarray) -> np.ndarray:
    """A masked pair earns nothing and still pays for a mismatch, so a mask never raises a score.

    tantan's mask counts where both letters have it. A HIDDEN letter is masked against every other.
    """
    full = np.tile(np.minimum(table, 0), (N_LETTERS // N_CODES,) * 2)
    full[:N_CODES, : 2 * N_CODES] = np.tile(table, 2)
    full[N_CODES : 2 * N_CODES, :N_CODES] = table
    return full


class Treatment:
    """Masks and composition for one search. No treatment but `adjust` scores above a plain score's `ceiling`."""

    def __init__(self, system: ScoringSystem, settings: Settings) -> None:
        self.system, self._blast, self._mode = system, settings.blast, settings.composition
        self._is_dna = settings.program == "blastn"
        self.unit = math.gcd(*system.matrix.table.ravel().tolist(), *(system.gaps or ())) or 1
        self._gaps = gap_steps(system.gaps and Gaps(*(cost // self.unit for cost in system.gaps)))
        self.plain = Scheme(_with_masks(system.matrix.table // self.unit), self._gaps, self.unit)
        self._choose_masks(settings)

        self.is_rescaled = self._mode in ("auto", "rescale") and not self._blast
        self.is_adjusted = self._mode != "off" and not self.is_rescaled
        self.slack = ADJUST_SLACK if self.is_adjusted else 1.0
        self._counts_stops = (
            self.is_rescaled and settings.program in ("blastx", "tblastn") and "*" not in system.letters
        )
        self.highest_ratio = (
            HIGHEST_TRANSLATED_RATIO if self._counts_stops else HIGHEST_RATIO if self.is_rescaled else 1.0
        )
        if self._mode == "off":
            return
        # Stop codons are spread through a translation, and count. Runs of X or N are not, and do not.
        letters = system.letters + "*" * self._counts_stops
        self._counted = np.array(codes_of(letters), np.intp)
        takes_u = "U" not in letters and system.matrix.kind != "other"
        self._place_of_u = letters.find("T" if self._is_dna else "C") if takes_u else -1
        self._background = np.append(system.frequencies, [0.0] * self._counts_stops)
        lambda_ = system.ungapped.lambda_
        self._ratio = LambdaRatio(lambda_ * system.matrix.table[np.ix_(self._counted, self._counted)])
        self._fineness = max(1, round(lambda_ * self.unit / FINE_NATS))
        self._fine_table = self.plain.table * np.int32(self._fineness)
        if self.is_adjusted:
            from calib.adjustment import Adjuster

            self._adjuster = Adjuster(system, blast_entropy=bool(self._blast))

    def _choose_masks(self, settings: Settings) -> None:
        """`strict` has every mask. `lenient` is for near-identical pairs, and keeps only those that were asked for."""
        asked = LOWER_CASE if settings.mask_lowercase else 0
        is_masked = settings.mask and self._mode != "off" and self.system.matrix.kind != "other"
        self._query_filter = self._blast.query_filter if self._blast else Dust() if is_masked and self._is_dna else None
        self.mask_translations = (mask_seg if self._blast else mask_tantan) if is_masked else None
        every = np.arange(256, dtype=np.uint8)
        letters = (as_dna(every) if self._is_dna else every) & LETTER
        as_x = bool(self._blast) and not self._is_dna
        hidden = code_of("X") if as_x else letters | HIDDEN
        low_complexity = hidden if as_x or self._is_dna else letters | MASKED

        def masking(bits: int) -> np.ndarray:
            masked = np.where(every & bits & MASKED, low_complexity, letters)
            return np.where(every & bits & LOWER_CASE, hidden, masked).astype(np.uint8)

        self.unmasked = Masks(letters, letters)
        self.strict = Masks(masking(asked | MASKED), masking(asked | (MASKED if is_masked else 0)))
        self.lenient = Masks(masking(asked | (MASKED if self._blast else 0)), masking(asked))
        self.masks_subjects = is_masked
        self.uses_stored_compositions = not asked and (is_masked or self._is_dna)
        self.has_masks = bool(asked or is_masked or self._query_filter)

    def mask_query(self, codes: np.ndarray) -> None:
        if isinstance(self._query_filter, Dust):
            mask_dust(codes, self._query_filter)
        elif self._query_filter:
            mask_seg(codes, np.array([0, len(codes)]), self._query_filter)
        elif self.masks_subjects and not self._blast:
            mask_tantan(codes, np.array([0, len(codes)]))

    def masks_matter(self, query_has_mask: bool, subject: np.ndarray) -> bool:
        """Whether low-complexity masks can change a pair's scores."""
        if self._is_dna or not (query_has_mask or self._blast):
            return query_has_mask
        return self.masks_subjects and bool(np.bitwise_or.reduce(subject) & MASKED)

    def composition(self, codes: np.ndarray) -> np.ndarray:
        """Of codes that went through `Masks`."""
        return self.from_counts(composition(codes))

    def from_counts(self, counts: np.ndarray) -> np.ndarray:
        """Not by a matrix product, after which the threads of BLAS would spin beside ours."""
        counted = counts.take(self._counted, axis=-1).astype(float)
        if self._place_of_u >= 0:
            counted.T[self._place_of_u] += counts.T[_U]
        return counted

    def ratios(self, query: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        """The factor on each pair's scores, from compositions."""
        pseudocounts = PSEUDOCOUNTS if self._mode == "auto" else 1e-6
        smoothed = (self._smoothed(counts, pseudocounts, counts) for counts in (query, subjects))
        return self._ratio(*smoothed).clip(LOWEST_RATIO, self.highest_ratio)

    def _smoothed(self, counts: np.ndarray, pseudocounts: float, whole: np.ndarray) -> np.ndarray:
        """Stop codons keep their share of the whole frame: the background has none, and alignments avoid them."""
        smoothed = counts + self._background * pseudocounts
        if self._counts_stops:
            stops = whole[..., -1]  # the last of the counted letters, and of all letters
            smoothed[..., -1] = smoothed[..., :-1].sum(-1) * stops / (whole.sum(-1) - stops + 1)
        return smoothed

    def rescaled(self, ratio: float) -> Scheme:
        """Scores times the ratio, as the plain scores against other gap costs. It never scores below `score`."""
        first, further = (min(int(cost * self._fineness / ratio), MAX_SCORE) for cost in self._gaps)
        return Scheme(self._fine_table, (first, further), self.unit * ratio / self._fineness, ratio)

    def ceiling(self, ratio: Any) -> Any:
        """The most that `score` makes of one point of plain score. Above 1, gaps get cheaper as well."""
        return self.unit * ratio * np.maximum(ratio, 1.0)

    def score(self, ratio: float, paired: int, cost: int) -> float:
        """A path's score from the points of its pairs and gaps. The cap, rarely reached, keeps the scan a proof."""
        return min((ratio * paired - cost) * self.unit, float(self.ceiling(ratio)) * (paired - cost))

    def adjusted(self, query: np.ndarray, subject: np.ndarray, m: int, n: int, is_spared: bool) -> Scheme:
        from calib.adjustment import SCALE

        # Adjusted to a repeat's own composition, a matrix would give its copy next to nothing.
        if self._mode == "rescale" or (is_spared and not self._blast):
            table = self._adjuster.rescaled(query, subject)
        elif self._blast and self._blast.always_adjust:
            table = self._adjuster.adjusted(query, subject)
        else:
            table = self._adjuster.conditional(query, subject, m, n)
        point = self.system.span / SCALE
        first, further = (min(round(cost * self.unit / point), MAX_SCORE) for cost in self._gaps)
        return Scheme(_with_masks(table), (first, further), point)

    @property
    def looks_locally(self) -> bool:
        return self._mode == "auto" and self.is_rescaled and not self._is_dna

    def local_ratio(
        self, query: np.ndarray, subject: np.ndarray, whole_query: np.ndarray, whole_subject: np.ndarray
    ) -> float:
        """The factor that the letters in and around an alignment call for, masked or not. The wholes are counts."""
        ours, theirs = (
            self._smoothed(self.composition(codes & LETTER), LOCAL_PSEUDOCOUNTS, whole)
            for codes, whole in ((query, whole_query), (subject, whole_subject))
        )
        return max(float(self._ratio(ours, theirs[None])[0]) + LOCAL_ALLOWANCE, LOWEST_RATIO)
