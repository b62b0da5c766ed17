"""The alignments of seeded bases. The first stage has found the ends of each, and here it gets its path."""

from typing import NamedTuple

import numpy as np

from calib.simd.widths import MAX_SCORE
from searcher.align.cutting import without_idle_ends
from searcher.align.pairs import Pairs, Paths
from searcher.align.paths import rescored
from searcher.align.seeded_paths import banded_paths, corner_paths, longest_runs, whole_paths
from searcher.arrays import best_of_group, rows, stacked
from searcher.batches.candidates import Candidates
from searcher.pipeline.first_stage.seed_design import BASE_TRIGGER_BITS, BaseSeeds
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

    def pairs_to_align(self, group: Group, regions: Candidates) -> Candidates:
        return regions

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        """A window may be a whole chromosome, which is too large to fill. So this bound rules nothing out."""
        return np.full(scoring.letters.n_pairs, MAX_SCORE)

    def find(self, judge: Judge) -> HspLists:
        scoring, letters = judge.scoring, judge.scoring.letters
        min_points = scoring.min_points(judge.wanted.min_scores)
        as_extended = letters.plain_pairs(letters.queries.masking.extended_under)
        paths = banded_paths(as_extended, self.seeds.extension, self.seeds.codes)
        if self.seeds.reports_whole:
            paths = self._as_blast_has_them(letters.candidates, as_extended, paths)
        paths = stacked([paths, corner_paths(scoring.pairs, paths, min_points)])
        if any(self.seeds.trims):
            seed_score = self.seeds.chance.points_of_bit_score(BASE_TRIGGER_BITS)
            paths = without_idle_ends(scoring.pairs, paths, *self.seeds.trims, seed_score)
        paths = rescored(scoring.pairs, paths)
        verdicts = judge.verdicts(rows(paths, ~_are_repeated(letters.candidates, paths)), min_points)
        never = np.zeros(letters.n_pairs, bool)
        return HspLists(verdicts.accepted, is_at_chance_floor=never, is_over_budget=never)

    def _as_blast_has_them(self, candidates: Candidates, pairs: Pairs, paths: Paths) -> Paths:
        """An extension from a weak piece may cross a valley into a better part, which is what has been traced.

        BLAST reports the whole, unless that part has a seed and so an alignment of its own.
        """
        whole, records = pairs.records[paths.pair], paths.records
        is_part = (paths.query_spans < whole["m"]) | (paths.subject_spans < whole["n"])
        if not is_part.any():
            return paths
        parts = rescored(pairs, rows(paths, is_part))
        records["score"][is_part] = parts.records["score"]
        # Whether a part has a spaced word is not worked out, and it is taken to have one.
        has_seed = longest_runs(pairs, parts) >= min(word.run_length for word in self.seeds.words)
        is_replaced = is_part.copy()
        is_replaced[is_part] = ~has_seed | _are_repeated(candidates, paths)[is_part]
        if not is_replaced.any():
            return paths
        wholes = whole_paths(pairs, rows(paths, is_replaced), self.seeds.extension.drop)
        return stacked([rows(paths, ~is_replaced), wholes])


def _are_repeated(candidates: Candidates, paths: Paths) -> np.ndarray:
    """Marks the paths that share their start or their end with a better one, and lie within it.

    Two extensions with different ends may have the same best part.
    """
    windows, records = rows(candidates, paths.pair), paths.records
    starts = windows.query_start + records["query_start"], windows.target_start + records["subject_start"]
    ends = windows.query_start + records["query_end"], windows.target_start + records["subject_end"]
    is_repeated = np.zeros(paths.n_paths, bool)
    for corner in starts, ends:
        best = best_of_group(records["score"], windows.query_row, windows.target, *corner)
        is_within = (paths.query_spans <= paths.query_spans[best]) & (paths.subject_spans <= paths.subject_spans[best])
        is_repeated |= is_within & (best != np.arange(paths.n_paths))
    return is_repeated
