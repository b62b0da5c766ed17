"""A near-identical pair is spared the masks of low complexity, so that even a repeat finds itself."""

from typing import NamedTuple

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.cutting import Bridge, bridged_parts
from searcher.align.pairs import Pairs, Paths
from searcher.align.paths import rescored
from searcher.align.quick_identity import quick_identities
from searcher.arrays import runs, sort_order
from searcher.batches.candidates import ALIGNED, EXACT
from searcher.batches.letters import PairLetters
from searcher.batches.masking import ALL_MASKS, NO_MASKS, USER_MASKS

# The test of BLAST+ 2.12 asks for an alignment of this length, identity and score for each letter.
BLAST_LENGTH, BLAST_IDENTITY, BLAST_BITS = 50, 0.96, 1.74
DRAFT_DROP_BITS = 15  # the fall in score that ends BLAST's first alignment of two proteins


class BySelfScore(NamedTuple):
    """searcher's test: the pair reaches a share of the lower of the scores that each sequence has against itself."""

    share: float
    needs_both_masked: bool
    """Whether a mask counts only where both letters are masked, as it does in proteins."""

    def passing(self, letters: PairLetters) -> np.ndarray:
        """Lists the pairs that pass. Those whose score no mask could lower are not tested."""
        candidates, plain = letters.candidates, letters.queries.scores
        is_masked = letters.queries.rows.differ(ALL_MASKS, USER_MASKS)[candidates.query_row]
        if self.needs_both_masked:
            is_masked &= _may_have_masked_target(letters)
        tested = np.flatnonzero(is_masked)

        # Where three frames share a row, its self score is their mean.
        self_points = plain.self_points(letters.query_counts(NO_MASKS, tested)) // plain.shifts.query_step
        # A target over twice the query's length is not counted: its self score would be the higher one.
        query_lengths, target_lengths = letters.residue_lengths
        is_short = target_lengths[tested] <= 2 * query_lengths[tested]
        target_self_points = plain.self_points(letters.target_counts(NO_MASKS, tested[is_short]))
        self_points[is_short] = np.minimum(self_points[is_short], target_self_points // plain.shifts.subject_step)

        factors = letters.queries.self_score_factors(candidates.query_row[tested])
        tested, min_points = _within_reach(letters, tested, self.share * factors * self_points)
        points = candidates.points[tested]
        # The scan's exact score is without the user's masks, and serves only if there are none.
        is_unknown = candidates.certainty[tested] < (ALIGNED if letters.queries.masking.hides_lower_case else EXACT)
        if is_unknown.any():
            points[is_unknown] = letters.best_points(letters.plain_pairs(USER_MASKS, tested[is_unknown]))
        return tested[points >= min_points]


class ByAlignment(NamedTuple):
    """BLAST's test, on its first alignment, under the plain matrix. It decides the subject's masks."""

    points_per_letter: float
    drop: int
    """That first alignment ends at a fall of so many points."""

    def passing(self, letters: PairLetters) -> np.ndarray:
        """Lists the pairs that pass. Those whose target has no mask are not tested."""
        tested = np.flatnonzero(_may_have_masked_target(letters))
        min_lengths = np.minimum(letters.query_lengths, BLAST_LENGTH) - 1
        tested, min_points = _within_reach(letters, tested, self.points_per_letter * min_lengths[tested])
        if not len(tested):
            return tested
        pairs = letters.plain_pairs(USER_MASKS, tested)
        if letters.candidates.has_drafts:
            drafts = letters.candidates.draft[tested]
            own, best = drafts["own"].copy(), drafts["best"].copy()
            own["pair"] = best["pair"] = np.arange(len(tested))
        else:
            own = best = self._best_parts(pairs, letters.best_paths(pairs, min_points))
        aligned = tested[own["pair"]]
        is_long = own["subject_end"] - own["subject_start"] >= min_lengths[aligned]
        is_strong = own["score"] >= self.points_per_letter * _shorter_spans(own)
        aligned, best = aligned[is_long & is_strong], best[is_long & is_strong]
        return aligned[quick_identities(pairs, best) > BLAST_IDENTITY * _shorter_spans(best)]

    def _best_parts(self, pairs: Pairs, paths: Paths) -> np.ndarray:
        """Gives the record of each path, or of its best part if it has a fall that BLAST would first stop at."""
        parts = rescored(pairs, bridged_parts(pairs, paths, Bridge(drop=self.drop, gap=MAX_SCORE))).records
        records = np.append(paths.records[~np.isin(paths.pair, parts["pair"])], parts)
        records = records[sort_order(records["pair"], -records["score"])]
        return records[runs(records["pair"]).firsts]


def _shorter_spans(records: np.ndarray) -> np.ndarray:
    return np.minimum(records["query_end"] - records["query_start"], records["subject_end"] - records["subject_start"])


NearIdentity = BySelfScore | ByAlignment


def choose_masks(letters: PairLetters, test: NearIdentity | None) -> np.ndarray:
    """Gives each pair's set of masks: USER_MASKS if it is near-identical, and else the search's usual set."""
    is_near_identical = np.zeros(letters.n_pairs, bool)
    if test and len(passing := test.passing(letters)):
        is_near_identical[passing] = True
        # One window speaks for all the windows of its query row and target. A draft speaks for itself.
        if not letters.candidates.has_drafts:
            is_near_identical = letters.candidates.by_pair().any(is_near_identical)
    return np.where(is_near_identical, USER_MASKS, letters.queries.masking.usual_masks)


def _may_have_masked_target(letters: PairLetters) -> np.ndarray:
    has_masked_piece = letters.masked_pieces.differ(ALL_MASKS, USER_MASKS)[letters.piece_of_pair]
    return has_masked_piece | letters.is_partly_read


def _within_reach(letters: PairLetters, tested: np.ndarray, min_points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keeps the pairs whose plain score can reach their minimum, and rounds that minimum up."""
    is_kept = letters.candidates.points[tested] >= min_points
    return tested[is_kept], np.ceil(min_points[is_kept]).clip(1).astype(np.int64)
