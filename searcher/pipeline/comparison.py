"""Aligning one frame of a query with one target, under the search's treatment of composition and masks."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from searcher.align.pair import End, Pair, alignments, best_end
from searcher.align.pieces import Region, merged
from searcher.align.rows import path_scores
from searcher.align.traceback import Path
from searcher.database.packed import composition
from searcher.pipeline.job import Job
from searcher.pipeline.queries import Frame
from searcher.pipeline.treatment import FLANK, Masks, Scheme
from searcher.sequences.codes import LETTER, code_of, recoded

NEAR_IDENTICAL = 0.8  # of the lower self score

# BLAST's bounds on the part of a translation that counts in its composition.
FRAME_WINDOW, STOP_MARGIN = 200, 20


class Alignment(NamedTuple):
    adjusted_score: float
    frame: Frame
    target: int
    path: Path


class Lead(NamedTuple):
    """A target that may align with a frame, and where."""

    frame: int
    target: int
    regions: list[Region]
    bound: int
    """On the plain score, in the plain scheme's points."""
    ratio: float


class Comparer:
    """Compares one frame of a query with any number of targets."""

    def __init__(self, job: Job, frame: Frame, threads: int) -> None:
        self.job, self.frame, self.threads = job, frame, threads
        self.treatment = treatment = job.treatment
        kinds = treatment.strict, treatment.lenient, treatment.unmasked
        self.strict, self.lenient, self.letters = (recoded(frame.codes, masks.query) for masks in kinds)
        self.has_mask = not np.array_equal(self.strict, self.lenient)
        self.self_score = job.self_score(self.letters)
        if treatment.is_rescaled or treatment.is_adjusted:
            self.counts = composition(self.strict)

    def ratios(self, targets: np.ndarray) -> np.ndarray:
        """The factor on the scores against each target. Under adjustment it only picks the candidates."""
        if not (self.treatment.is_rescaled or self.treatment.is_adjusted):
            return np.ones(len(targets))
        return self.treatment.ratios(self.treatment.from_counts(self.counts), self._compositions(targets))

    def _compositions(self, targets: np.ndarray) -> np.ndarray:
        treatment, packed = self.treatment, self.job.targets
        if treatment.uses_stored_compositions:
            return treatment.from_counts(packed.compositions[targets])
        return np.array([treatment.composition(treatment.strict.subject[packed.sequence(k)]) for k in targets])

    def plain_score(self, target: int, region: Region) -> int:
        """What the scan gives, for a pair that it left out."""
        unmasked = self.treatment.unmasked
        pair = self._pair(
            self.lenient & LETTER, self.job.targets.sequence(target), unmasked, self.treatment.plain, region
        )
        return best_end(pair, threads=self.threads).score

    def compare(self, lead: Lead, least: float, limit: int, accept: Callable[[Alignment], bool]) -> list[Alignment]:
        """Of the first `limit` alignments in each region that are accepted (0 for all), those above `least`."""
        treatment, subject, regions = self.treatment, self._subject(lead.target), merged(lead.regions)
        is_spared = treatment.has_masks and self._is_near_identical(subject, regions, lead.bound)
        query, masks = (self.lenient, treatment.lenient) if is_spared else (self.strict, treatment.strict)
        found: list[Alignment] = []
        for region in regions:
            scheme = self._scheme(lead, subject, region, is_spared)
            pair = self._pair(query, subject, masks, scheme, region)
            n_left = limit
            for points, local in alignments(pair, int(least / scheme.point) + 1, threads=self.threads):
                path, score = local.moved(region[0], region[2]), points * scheme.point
                if treatment.is_rescaled:
                    score = self._rescaled(query, lead.target, masks, scheme, path)
                if accept(alignment := Alignment(score, self.frame, lead.target, path)):
                    found += [alignment] if score > least else []
                    if (n_left := n_left - 1) == 0:
                        break
        return found

    def _subject(self, target: int) -> np.ndarray:
        return self.job.targets.sequence(target)

    def _pair(self, query: np.ndarray, subject: np.ndarray, masks: Masks, scheme: Scheme, region: Region) -> Pair:
        return Pair(query[region[0] : region[1]], recoded(subject[region[2] : region[3]], masks.subject), *scheme[:2])

    def _scheme(self, lead: Lead, subject: np.ndarray, region: Region, is_spared: bool) -> Scheme:
        treatment, program = self.treatment, self.job.settings.program
        if not treatment.is_adjusted and not (treatment.is_rescaled and is_spared):
            return treatment.rescaled(lead.ratio) if treatment.is_rescaled else treatment.plain
        # Letters that are spared the mask count in the compositions.
        query, masks = (self.lenient, treatment.lenient) if is_spared else (self.strict, treatment.strict)
        ours, theirs = query, subject
        if treatment.is_adjusted and program in ("blastx", "tblastn"):
            pair = self._pair(query, subject, treatment.unmasked, treatment.plain, region)
            if (end := best_end(pair, threads=self.threads)).score:
                path = pair.path(end).moved(region[0], region[2])
                if program == "blastx":
                    ours = _open_frame(query, path.query_start, path.query_end)
                else:
                    theirs = _open_frame(subject, path.subject_start, path.subject_end)
        counts = treatment.composition(ours), treatment.composition(recoded(theirs, masks.subject))
        if treatment.is_adjusted:
            return treatment.adjusted(*counts, len(query), len(subject), is_spared)
        return treatment.rescaled(min(lead.ratio, float(treatment.ratios(counts[0], counts[1][None])[0])))

    def _is_near_identical(self, subject: np.ndarray, regions: list[Region], bound: int) -> bool:
        """Such a pair is spared the low-complexity masks, so that even a repeat finds itself."""
        if not self.treatment.masks_matter(self.has_mask, subject):
            return False
        is_longer = len(subject) > 2 * len(self.letters)
        theirs = self.self_score if is_longer else self.job.self_score(subject & LETTER)
        return self._unmasked_best(subject, regions, bound, NEAR_IDENTICAL * min(self.self_score, theirs)) is not None

    def _unmasked_best(
        self, subject: np.ndarray, regions: list[Region], bound: int, needed: float
    ) -> tuple[Pair, End] | None:
        """The best plain alignment, if the pair has low-complexity masks and scores what is needed without them."""
        treatment = self.treatment
        if bound < needed or not treatment.masks_matter(self.has_mask, subject):
            return None
        pairs = [self._pair(self.lenient, subject, treatment.lenient, treatment.plain, region) for region in regions]
        pair, end = max(
            ((pair, best_end(pair, threads=self.threads)) for pair in pairs), key=lambda item: item[1].score
        )
        return (pair, end) if end.score >= max(needed, 1) else None

    def _rescaled(self, query: np.ndarray, target: int, masks: Masks, scheme: Scheme, path: Path) -> float:
        """A path's score under the pair's ratio, or under that of its own surroundings if that is lower."""
        treatment, ratio, subject = self.treatment, scheme.ratio, self.job.targets.sequence(target)
        before = min(path.subject_start, FLANK)
        around = masks.subject.take(subject[path.subject_start - before : path.subject_end + FLANK])
        if treatment.looks_locally:
            ours = query[max(path.query_start - FLANK, 0) : path.query_end + FLANK]
            wholes = self.counts, self.job.targets.compositions[target]
            ratio = min(ratio, treatment.local_ratio(ours, around, *wholes))
        plain = treatment.plain
        paired, cost = path_scores(query[path.query_start :], around[before:], path.columns, plain.table, *plain.steps)
        return treatment.score(ratio, paired, cost)


def _open_frame(codes: np.ndarray, start: int, end: int) -> np.ndarray:
    """codes[start:end], widened on each side to a margin short of the nearest stop codon, or else by a window."""
    first = max(start - FRAME_WINDOW, 0)
    codes, start, end = codes[first : end + FRAME_WINDOW], start - first, end - first
    stops = np.flatnonzero(codes & LETTER == code_of("*"))
    left = min(stops[stops < start].max(initial=-1 - STOP_MARGIN) + 1 + STOP_MARGIN, start)
    right = max(stops[stops >= end].min(initial=len(codes) + STOP_MARGIN) - STOP_MARGIN, end)
    return codes[left:right]
