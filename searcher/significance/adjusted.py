"""The score model of `--composition adjust` and of the BLAST+ commands: each pair gets a matrix of its own.

Adjustment can raise a score without bound, so this model has no proof. It aligns the pairs whose rescaled score comes
within a margin of the cut-off. docs/blast.md says what that loses.
"""

from dataclasses import dataclass

import numpy as np

from calib.adjustment import SCALE, Adjuster
from calib.simd.compiler import kernel
from calib.simd.widths import MAX_SCORE
from searcher.align.pairs import Pairs, Paths, Sides
from searcher.arrays import Spans
from searcher.batches.candidates import Candidates
from searcher.batches.letters import PairLetters
from searcher.batches.masking import ALL_MASKS, NO_MASKS, USER_MASKS
from searcher.batches.queries import MaskedQueries
from searcher.batches.targets import Targets
from searcher.sequences.codes import LETTER, code_of, letter_counts
from searcher.significance.model import PairScoring
from searcher.significance.near_identical import choose_masks
from searcher.significance.rescaled import Rescaled
from searcher.significance.tuning import Tuning

# As in BLAST, a translation's composition is that of the letters up to FRAME_WINDOW from its alignment, and no nearer
# than STOP_MARGIN to the next stop codon.
FRAME_WINDOW, STOP_MARGIN = 200, 20
_STOP = code_of("*")


@dataclass(frozen=True, kw_only=True)
class Adjusted:
    rescaled: Rescaled
    """This model picks the candidates."""
    adjuster: Adjuster
    span: int
    """The adjuster's tables have SCALE points to this score."""
    tuning: Tuning
    has_translated_queries: bool
    has_translated_subjects: bool
    rescales_all: bool
    rescales_unlike: bool
    rescales_near_identical: bool
    """These tell which pairs get a rescaled matrix in place of an adjusted one."""

    has_proof = False
    has_whole_scores = False

    def ratios(self, queries: MaskedQueries, targets: Targets, candidates: Candidates) -> np.ndarray:
        return self.rescaled.ratios(queries, targets, candidates)

    def ceilings(self, candidates: Candidates) -> np.ndarray:
        return self.rescaled.ceilings(candidates)

    def min_points(self, scores: np.ndarray) -> np.ndarray:
        return self.rescaled.min_points(scores)

    def candidate_evalue(self, evalue: float) -> float:
        return self.tuning.adjusted_evalue_margin * max(evalue, self.tuning.lowest_adjusted_evalue)

    def pair_scoring(self, letters: PairLetters) -> PairScoring:
        masks = choose_masks(letters, self.rescaled.near_identity)
        counts = self._counts(letters, masks)
        is_rescaled = np.full(letters.n_pairs, self.rescales_all)
        if self.rescales_unlike:
            is_rescaled |= self.adjuster.are_unlike(counts, *_compared_lengths(letters))
        if self.rescales_near_identical:
            is_rescaled |= masks == USER_MASKS
        tables = self.adjuster.tables(counts, is_rescaled)

        plain, unit = letters.queries.scores, self.span / SCALE

        def in_new_points(plain_points: int) -> int:
            return min(round(plain_points * plain.unit / unit), MAX_SCORE)

        gap_first, gap_next = map(in_new_points, plain.steps)
        cap = in_new_points(letters.queries.masking.cap)
        shifts = plain.shifts._replace(cost=in_new_points(plain.shifts.cost))
        pairs = Pairs.of(*letters.windows(masks), tables, gap_first, gap_next, cap, shifts=shifts)
        return PairScoring(letters, pairs, masks, np.full(letters.n_pairs, unit), letters.candidates.ratio)

    def final_scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        return paths.records["score"] * scoring.unit[paths.pair]

    def _counts(self, letters: PairLetters, masks: np.ndarray) -> np.ndarray:
        """Gives the compositions that the matrices are adjusted to, by pair, side and letter."""
        if letters.candidates.has_drafts:
            return self._counts_around_drafts(letters, masks)
        query_counts, target_counts = letters.query_counts(masks), letters.target_counts(ALL_MASKS)
        is_near_identical = masks == USER_MASKS
        target_counts[is_near_identical] = letters.target_counts(USER_MASKS, is_near_identical)

        if self.has_translated_queries or self.has_translated_subjects:
            paths = _best_plain_paths(letters, masks)
            open_frames = _open_frames(letters, masks[paths.pair], paths)
            if self.has_translated_queries:
                query_counts[paths.pair] = letter_counts(open_frames.query)
            if self.has_translated_subjects:
                target_counts[paths.pair] = letter_counts(open_frames.subject)

        composition = self.rescaled.composition
        return np.stack([composition.counted(query_counts), composition.counted(target_counts)], axis=1)

    def _counts_around_drafts(self, letters: PairLetters, masks: np.ndarray) -> np.ndarray:
        """BLAST counts a translated subject around each draft, but a translated query once, around the best draft."""
        (query, subject), drafts = letters.windows(masks), letters.candidates.draft
        if self.has_translated_queries:
            best = drafts["best"]
            query = _between_stops(query, query, best["query_start"], best["query_end"], MAX_SCORE)
        if self.has_translated_subjects:
            own = drafts["own"]
            subject = _between_stops(subject, subject, own["subject_start"], own["subject_end"], MAX_SCORE)
        composition = self.rescaled.composition
        return np.stack([composition.counted(letter_counts(side)) for side in (query, subject)], axis=1)


def _compared_lengths(letters: PairLetters) -> tuple[np.ndarray, np.ndarray]:
    """Gives the lengths by which BLAST tells whether two sequences are unlike. A draft's windows are BLAST's own."""
    candidates = letters.candidates
    if candidates.has_drafts:
        return candidates.query_windows.lengths, candidates.target_windows.lengths
    return letters.residue_lengths


def _best_plain_paths(letters: PairLetters, masks: np.ndarray) -> Paths:
    """Aligns the pairs as BLAST first does: under the plain matrix, with only the query masked."""
    sides = Sides(letters.windows(masks).query, letters.windows(NO_MASKS).subject)
    pairs = letters.queries.pairs(sides, letters.candidates.query_row, letters.candidates.query_start)
    return letters.best_paths(pairs, np.ones(letters.n_pairs, np.int64))


def _open_frames(letters: PairLetters, masks: np.ndarray, paths: Paths) -> Sides:
    """Gives the letters around each path, as far as the nearest stop codons allow."""
    (query, subject), records = letters.around(masks, paths, FRAME_WINDOW)
    # A mask may have turned one of the subject's stop codons into X.
    unmasked_subject = letters.around(NO_MASKS, paths, FRAME_WINDOW).sides.subject
    return Sides(
        _between_stops(query, query, records["query_start"], records["query_end"], FRAME_WINDOW),
        _between_stops(subject, unmasked_subject, records["subject_start"], records["subject_end"], FRAME_WINDOW),
    )


def _between_stops(sequences: Spans, with_stops: Spans, starts: np.ndarray, ends: np.ndarray, reach: int) -> Spans:
    starts, ends = starts.copy(), ends.copy()
    _widen_to_stops(with_stops, starts, ends, reach)
    return sequences.parts(starts, ends)


@kernel
def _widen_to_stops(sequences: Spans, starts: np.ndarray, ends: np.ndarray, reach: int) -> None:
    """Moves each start and end outward by `reach`, or to STOP_MARGIN short of a stop codon within that."""
    for k in range(len(starts)):
        letters = sequences.letters[sequences.starts[k] : sequences.ends[k]]
        start, end = max(starts[k] - reach, 0), min(ends[k] + reach, len(letters))
        for at in range(starts[k] - 1, start - 1, -1):
            if letters[at] & LETTER == _STOP:
                start = min(at + 1 + STOP_MARGIN, starts[k])
                break
        for at in range(ends[k], end):
            if letters[at] & LETTER == _STOP:
                end = max(at - STOP_MARGIN, ends[k])
                break
        starts[k], ends[k] = start, end
