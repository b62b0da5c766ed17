"""Aligning one frame of a query with one target, under the search's treatment of composition and masks."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from searcher.align.pair import Pair, alignments, best_end
from searcher.align.pieces import Region
from searcher.align.rows import path_scores, rows_of
from searcher.align.traceback import Path
from searcher.job import Job
from searcher.queries import Frame
from searcher.treatment import FLANK, Masks, Scheme

NEAR_IDENTICAL = 0.8  # of the lower self score

# BLAST's test for the same thing looks at the best alignment alone.
BLAST_NEAR_LENGTH, BLAST_NEAR_BITS, BLAST_NEAR_IDENTITY = 50, 1.74, 0.95


class Alignment(NamedTuple):
    adjusted_score: float
    frame: Frame
    target: int
    path: Path


class Comparer:
    """Compares one frame of a query with any number of targets."""

    def __init__(self, job: Job, frame: Frame, threads: int) -> None:
        self.job, self.frame, self.threads = job, frame, threads
        self.treatment = treatment = job.treatment
        self.strict, self.lenient = treatment.strict.query[frame.codes], treatment.lenient.query[frame.codes]
        self.letters = treatment.unmasked.query[frame.codes]
        self.has_mask = not np.array_equal(self.strict, self.lenient)
        self.self_score = job.self_score(self.letters)
        if treatment.is_rescaled or treatment.is_adjusted:
            self.composition = treatment.composition(self.strict)

    def ratios(self, targets: np.ndarray) -> np.ndarray:
        """The factor on the scores against each target. Under adjustment it only picks the candidates."""
        if not (self.treatment.is_rescaled or self.treatment.is_adjusted):
            return np.ones(len(targets))
        return self.treatment.ratios(self.composition, self._compositions(targets))

    def _compositions(self, targets: np.ndarray) -> np.ndarray:
        treatment, packed = self.treatment, self.job.targets
        if treatment.uses_stored_compositions:
            return treatment.from_counts(packed.compositions[targets])
        return np.array([treatment.composition(treatment.strict.subject[packed.sequence(k)]) for k in targets])

    def compare(
        self,
        target: int,
        regions: list[Region],
        bound: int,
        ratio: float,
        least: float,
        limit: int,
        accept: Callable[[Alignment], bool],
    ) -> list[Alignment]:
        """The best `limit` alignments (0 for all) that score more than `least` and are accepted, and maybe others."""
        treatment, subject = self.treatment, self.job.targets.sequence(target)
        if treatment.is_soft:
            query, masks, scheme = self.letters, treatment.unmasked, treatment.plain
            regions = [region for region in regions if self._passes_masked(subject, region, least)]
        elif treatment.has_masks and self._is_near_identical(subject, regions, bound):
            query, masks = self.lenient, treatment.lenient
            scheme = self._lenient_scheme(subject, ratio)
        else:
            query, masks = self.strict, treatment.strict
            scheme = self._strict_scheme(target, ratio)

        found: list[Alignment] = []
        for region in regions:
            for ceiling, path in self._paths(self._pair(query, subject, masks, scheme, region), scheme, region, least):
                score = self._rescaled(query, subject, masks, scheme, path) if treatment.is_rescaled else ceiling
                alignment = Alignment(score, self.frame, target, path)
                is_seen = not treatment.is_soft or self._masked_score(subject, path) > least
                if score > least and is_seen and accept(alignment):
                    found.append(alignment)
                # Later alignments have a ceiling no higher than this one's.
                if limit and sum(other.adjusted_score >= ceiling * (1 - 1e-9) for other in found) >= limit:
                    break
        return found

    def _paths(self, pair: Pair, scheme: Scheme, region: Region, least: float) -> Iterator[tuple[float, Path]]:
        for points, path in alignments(pair, int(least / scheme.point) + 1, threads=self.threads):
            yield points * scheme.point, path.moved(region[0], region[2])

    def _pair(self, query: np.ndarray, subject: np.ndarray, masks: Masks, scheme: Scheme, region: Region) -> Pair:
        return Pair(query[region[0] : region[1]], masks.subject.take(subject[region[2] : region[3]]), *scheme[:2])

    def _strict_scheme(self, target: int, ratio: float) -> Scheme:
        if self.treatment.is_adjusted:
            lengths = len(self.letters), len(self.job.targets.sequence(target))
            return self.treatment.adjusted(self.composition, self._compositions(np.array([target]))[0], *lengths)
        return self.treatment.rescaled(ratio) if self.treatment.is_rescaled else self.treatment.plain

    def _lenient_scheme(self, subject: np.ndarray, ratio: float) -> Scheme:
        """The letters that are no longer masked now count in the compositions."""
        treatment = self.treatment
        ours, theirs = treatment.composition(self.lenient), treatment.composition(treatment.lenient.subject[subject])
        if treatment.is_adjusted:
            return treatment.adjusted(ours, theirs, len(self.letters), len(subject))
        return treatment.rescaled(min(ratio, float(treatment.ratios(ours, theirs[None])[0])))

    def _is_near_identical(self, subject: np.ndarray, regions: list[Region], bound: int) -> bool:
        """Such a pair is spared the low-complexity masks, so that even a repeat finds itself."""
        job, treatment = self.job, self.treatment
        if job.settings.blast and job.parameters:
            needed_length = min(len(self.letters), BLAST_NEAR_LENGTH)
            per_letter = BLAST_NEAR_BITS * math.log(2) / job.parameters.lambda_ / treatment.unit
            needed = per_letter * needed_length
        else:
            is_longer = len(subject) > 2 * len(self.letters)
            theirs = self.self_score if is_longer else job.self_score(treatment.unmasked.subject.take(subject))
            needed = NEAR_IDENTICAL * min(self.self_score, theirs)
        if bound < needed:
            return False
        if not self.has_mask and np.array_equal(treatment.strict.subject[subject], treatment.lenient.subject[subject]):
            return False
        pairs = [self._pair(self.lenient, subject, treatment.lenient, treatment.plain, region) for region in regions]
        ends = [best_end(pair, threads=self.threads) for pair in pairs]
        end, pair = max(zip(ends, pairs, strict=True), key=lambda item: item[0].score)
        if end.score < max(needed, 1) or not (job.settings.blast and job.parameters):
            return end.score >= max(needed, 1)
        path = pair.path(end)
        spans = pair.query[path.query_start :] & 31, pair.subject[path.subject_start :] & 31
        midline = rows_of(*spans, path.columns, pair.table)[1]
        length = min(path.query_end - path.query_start, path.subject_end - path.subject_start)
        identities = len(midline) - midline.count(" ") - midline.count("+")
        return (
            length >= needed_length and end.score >= per_letter * length and identities > BLAST_NEAR_IDENTITY * length
        )

    def _rescaled(self, query: np.ndarray, subject: np.ndarray, masks: Masks, scheme: Scheme, path: Path) -> float:
        """A path's score under the pair's ratio, or under that of its own surroundings if that is lower."""
        treatment, ratio = self.treatment, scheme.ratio
        before = min(path.subject_start, FLANK)
        around = masks.subject.take(subject[path.subject_start - before : path.subject_end + FLANK])
        if treatment.looks_locally:
            ours = query[max(path.query_start - FLANK, 0) : path.query_end + FLANK]
            ratio = min(ratio, treatment.local_ratio(ours, around))
        plain = treatment.plain
        paired, cost = path_scores(query[path.query_start :], around[before:], path.columns, plain.table, *plain.steps)
        return (ratio * paired - max(ratio, 1.0) * cost) * treatment.unit

    def _passes_masked(self, subject: np.ndarray, region: Region, least: float) -> bool:
        if np.array_equal(self.strict, self.letters):
            return True
        pair = self._pair(self.strict, subject, self.treatment.strict, self.treatment.plain, region)
        return best_end(pair, threads=self.threads).score * self.treatment.unit > least

    def _masked_score(self, subject: np.ndarray, path: Path) -> float:
        plain, theirs = (
            self.treatment.plain,
            self.treatment.strict.subject[subject[path.subject_start : path.subject_end]],
        )
        paired, cost = path_scores(self.strict[path.query_start :], theirs, path.columns, plain.table, *plain.steps)
        return (paired - cost) * self.treatment.unit
