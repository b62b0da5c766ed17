"""The alignments of seeded bases. The first stage has found the ends of each, and here it gets its path."""

from typing import NamedTuple

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.cutting import without_idle_ends
from searcher.align.paths import rescored
from searcher.align.seeded_paths import banded_paths, corner_paths
from searcher.arrays import stacked
from searcher.batches.candidates import Candidates
from searcher.pipeline.first_stage.seed_design import BaseSeeds
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.finder import HspLists
from searcher.pipeline.hsps.judge import Judge
from searcher.significance.model import PairScoring


class Extensions(NamedTuple):
    seeds: BaseSeeds

    @property
    def context(self) -> int:
        return 0

    def regions(self, candidates: Candidates) -> Candidates:
        return candidates.in_order()

    def narrowed(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        """A window may be a whole chromosome, which is too large to fill. So this bound rules nothing out."""
        return np.full(scoring.letters.n_pairs, MAX_SCORE)

    def find(self, judge: Judge) -> HspLists:
        scoring, letters = judge.scoring, judge.scoring.letters
        min_points = scoring.min_points(judge.wanted.min_scores)
        as_extended = letters.plain_pairs(letters.queries.masking.extended_under)
        paths = banded_paths(as_extended, self.seeds.extension, self.seeds.codes)
        paths = stacked([paths, corner_paths(scoring.pairs, paths, min_points)])
        if any(self.seeds.trims):
            paths = without_idle_ends(scoring.pairs, paths, *self.seeds.trims)
        verdicts = judge.verdicts(rescored(scoring.pairs, paths), min_points)
        never = np.zeros(letters.n_pairs, bool)
        return HspLists(verdicts.accepted, is_at_chance_floor=never, is_over_budget=never)
