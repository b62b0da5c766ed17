"""Where BLAST+ treats a pair's masks otherwise than searcher does."""

import math
from collections.abc import Callable

import numpy as np

from searcher.align.pair import alignments, best_end
from searcher.align.pieces import Region, merged
from searcher.align.rows import path_scores, rows_of
from searcher.pipeline.comparison import Alignment, Comparer, Lead
from searcher.sequences.codes import MASKED
from searcher.sequences.seg import mask_seg

NEAR_LENGTH, NEAR_BITS, NEAR_IDENTITY = 50, 1.74, 0.95


class BlastProteinComparer(Comparer):
    def _subject(self, target: int) -> np.ndarray:
        """With SEG's mask in place of the stored one. Translations were packed with SEG's."""
        codes = super()._subject(target)
        if self.treatment.masks_subjects and self.job.targets is self.job.subjects:
            codes = codes & ~np.uint8(MASKED)
            mask_seg(codes, np.array([0, len(codes)]))
        return codes

    def _is_near_identical(self, subject: np.ndarray, regions: list[Region], bound: int) -> bool:
        """Judged by the best alignment alone: its length, its bits per letter and its identity."""
        lambda_ = self.job.parameters.lambda_ if self.job.parameters else self.job.system.ungapped.lambda_
        needed_length = min(len(self.letters), NEAR_LENGTH)
        per_letter = NEAR_BITS * math.log(2) / lambda_ / self.treatment.unit
        best = self._unmasked_best(subject, regions, bound, per_letter * needed_length)
        if best is None:
            return False
        pair, end = best
        path = pair.path(end)
        midline = rows_of(pair.query[path.query_start :], pair.subject[path.subject_start :], path.columns, pair.table)[
            1
        ]
        length = min(path.query_end - path.query_start, path.subject_end - path.subject_start)
        identities = len(midline) - midline.count(" ") - midline.count("+")
        return length >= needed_length and end.score >= per_letter * length and identities > NEAR_IDENTITY * length


class BlastNucleotideComparer(Comparer):
    def compare(self, lead: Lead, least: float, limit: int, accept: Callable[[Alignment], bool]) -> list[Alignment]:
        """Masks are soft: an alignment must pass with them, and is found and scored without them."""
        treatment, subject = self.treatment, self.job.targets.sequence(lead.target)
        plain, strict, scale = treatment.plain, treatment.strict, self.job.system.matrix.scale
        is_masked = not np.array_equal(self.strict, self.letters)
        found: list[Alignment] = []
        for region in merged(lead.regions):
            masked = self._pair(self.strict, subject, strict, plain, region)
            if is_masked and best_end(masked, threads=self.threads).score * plain.point <= least:
                continue
            pair, n_before = self._pair(self.letters, subject, treatment.unmasked, plain, region), len(found)
            for points, path in alignments(pair, int(least / plain.point) + 1, threads=self.threads):
                starts = masked.query[path.query_start :], masked.subject[path.subject_start :]
                paired, cost = path_scores(*starts, path.columns, plain.table, *plain.steps)
                score = points * plain.point // scale * scale  # BLAST drops megablast's half points
                alignment = Alignment(score, self.frame, lead.target, path.moved(region[0], region[2]))
                if (paired - cost) * plain.point > least and accept(alignment):
                    found.append(alignment)
                if limit and len(found) - n_before >= limit:
                    break
        return found
