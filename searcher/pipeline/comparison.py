"""The letters of a chunk of candidates, and the masks, matrix and gap costs that each pair is aligned under."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.simd.compiler import kernel
from calib.simd.widths import MAX_SCORE
from searcher.align.grid import Grid
from searcher.align.pairs import Pairs, Paths
from searcher.align.paths import measure
from searcher.align.windows import Windows
from searcher.arrays import UNCHANGED, Spans, distinct, runs, slices
from searcher.pipeline.candidates import Candidates
from searcher.pipeline.composition import ceiling
from searcher.pipeline.first_stage.exact import self_scores
from searcher.pipeline.masking import ALL_MASKS, NO_MASKS, USER_MASKS, Masked
from searcher.pipeline.queries import MaskedQueries
from searcher.pipeline.targets import Job
from searcher.sequences.codes import LETTER, code_of, letter_counts

# A chunk is compared at one time. Each pair counts as its letters and so many more, for its matrix and its records.
CHUNK_LETTERS, PAIR_LETTERS = 1 << 22, 300
MARGIN = 1024  # read on each side of a window, for its masks and its compositions
NEAR_IDENTICAL = 0.8  # of the lower self score
NEAR_LENGTH, NEAR_IDENTITY = 50, 0.95  # BLAST's own test

# BLAST's bounds on the part of a translation that counts in its composition.
FRAME_WINDOW, STOP_MARGIN = 200, 20
_STOP = code_of("*")


class PairScoring(NamedTuple):
    """How each pair is aligned."""

    pairs: Pairs
    masks: np.ndarray
    point: np.ndarray
    """What a point of the pair's table is worth, in the matrix's units."""
    ratio: np.ndarray
    most_credit: float = 0.0
    """That a final score can have above that of its path in these pairs."""


class Comparison:
    """Coordinates in paths count from the starts of the candidates' windows."""

    def __init__(self, job: Job, queries: MaskedQueries, candidates: Candidates) -> None:
        self.plan, self.candidates, self.n_cells = job.plan, candidates, 0
        self.lengths = job.targets.lengths(candidates.target)
        self.frame_lengths = queries.spans(NO_MASKS, candidates.frame).lengths
        """Of the whole targets and query frames."""
        self._targets, self._queries, masking = job.targets, queries, job.plan.masking
        margin = 0 if job.plan.extension else MARGIN
        self._origins = np.maximum(candidates.target_start - margin, 0)
        windows = Windows(candidates.target, self._origins, np.minimum(candidates.target_end + margin, self.lengths))
        each, self._places = distinct(*windows)
        self._stored = job.targets.read_marked(windows.take(each), masking.subject_filter)
        self._subjects = Masked(self._stored, masking.subject_codes)
        self._is_partial = windows.lengths < self.lengths
        self._all = np.arange(len(self.lengths))

    def plain(self, masks: np.ndarray | int, which: np.ndarray | None = None, fineness: int = 1) -> Pairs:
        """The pairs, or some of them, under the plain matrix or their profiles."""
        which = self._all if which is None else which
        frames, starts = self.candidates.frame[which], self.candidates.query_start[which]
        return self._queries.pairs(self.plan, frames, starts, self._windows(masks, which), fineness)

    def has_masked_query(self) -> np.ndarray:
        return (self._queries.counts[ALL_MASKS] != self._queries.counts[NO_MASKS]).any(axis=1)[self.candidates.frame]

    def scoring(self) -> PairScoring:
        plan, composition, ratios = self.plan, self.plan.composition, self.candidates.ratio
        is_near_identical = self._are_near_identical()
        masks = np.where(is_near_identical, USER_MASKS, NO_MASKS if plan.masking.is_soft else ALL_MASKS)
        if composition is None:
            return PairScoring(self.plain(masks), masks, np.full(len(masks), float(plan.unit)), ratios)
        if composition.adjuster:
            return self._adjusted(masks, is_near_identical)
        if len(which := is_near_identical.nonzero()[0]):
            # Letters that are spared the mask count in the compositions.
            ratios, query_counts = ratios.copy(), self._queries.counts[USER_MASKS, self.candidates.frame[which]]
            ratios[which] = np.minimum(ratios[which], composition.ratios(query_counts, self._counts(USER_MASKS, which)))
        # Scores times the ratio, as the plain scores against other gap costs. These are rounded down, so that no
        # path scores less here than in `scores`.
        fineness = composition.fineness
        pairs = self.plain(masks, fineness=fineness)
        for name, cost in zip(("gap_first", "gap_next"), plan.steps, strict=True):
            pairs.records[name] = np.minimum(cost * fineness / ratios, MAX_SCORE)
        return PairScoring(pairs, masks, plan.unit * ratios / fineness, ratios, composition.most_credit)

    def grid(self, scoring: PairScoring, *, is_traced: bool) -> Grid:
        likely = np.where(self.candidates.is_exact, self.candidates.score, 0) * self.plan.unit / scoring.point
        return Grid(scoring.pairs, likely, is_traced=is_traced)

    def scores(self, scoring: PairScoring, paths: Paths) -> np.ndarray:
        """The scores that E-values come from, in the matrix's units."""
        plan, composition, own = self.plan, self.plan.composition, paths.records["pair"]
        if composition is None or composition.adjuster:
            scores = paths.records["score"] * scoring.point[own]
            return scores // plan.score_step * plan.score_step if plan.score_step else scores
        measures, ratios = measure(self.plain(scoring.masks), paths), scoring.ratio[own]
        paired, gap_costs = measures.paired * plan.unit, measures.gap_cost * plan.unit
        if composition.local:
            ratios = np.minimum(ratios, self._local_ratios(scoring.masks[own], paths))
        # The cap, rarely reached, keeps the scan a proof.
        scores = np.minimum(ratios * paired - gap_costs, ceiling(ratios) * (paired - gap_costs))
        lengths = paths.records["length"], self.frame_lengths[own], self.lengths[own]
        return scores + composition.length_credits(scores, *lengths)

    def _local_ratios(self, masks: np.ndarray, paths: Paths) -> np.ndarray:
        composition, own = self.plan.composition, paths.records["pair"]
        assert composition
        frames, places, whole_counts = self.candidates.frame[own], self._places[own], []
        sides = self._queries.spans(masks, frames), self._subjects.spans(masks, places)
        records = paths.records.copy()
        records["pair"] = np.arange(len(own))
        for field in "query_start", "query_end":
            records[field] += self.candidates.query_start[own]
        for field in "subject_start", "subject_end":
            records[field] += self.candidates.target_start[own] - self._origins[own]
        if composition.counts_stops:
            subjects = self._whole_counts(letter_counts(self._stored)[places], own, UNCHANGED)
            whole_counts = [self._queries.counts[ALL_MASKS, frames], subjects]
        return composition.local_ratios(self._queries.pairs(self.plan, frames, 0, sides), records, whole_counts)

    def _windows(self, masks: np.ndarray | int, which: np.ndarray) -> tuple[Spans, Spans]:
        candidates, origins = self.candidates, self._origins[which]
        query = self._queries.spans(masks, candidates.frame[which])
        subject = self._subjects.spans(masks, self._places[which])
        return (
            query.parts(candidates.query_start[which], candidates.query_end[which]),
            subject.parts(candidates.target_start[which] - origins, candidates.target_end[which] - origins),
        )

    def _around(
        self, masks: np.ndarray | int, own: np.ndarray, paths: Paths, flank: int
    ) -> tuple[tuple[Spans, Spans], tuple[Spans, Spans]]:
        """Each path's query and subject letters with their flanks, and then without."""
        candidates, records = self.candidates, paths.records
        query, subject = (
            self._queries.spans(masks, candidates.frame[own]),
            self._subjects.spans(masks, self._places[own]),
        )
        i, j = candidates.query_start[own], candidates.target_start[own] - self._origins[own]

        def widened(by: int) -> tuple[Spans, Spans]:
            return (
                query.parts(i + records["query_start"] - by, i + records["query_end"] + by),
                subject.parts(j + records["subject_start"] - by, j + records["subject_end"] + by),
            )

        return widened(flank), widened(0)

    def _counts(self, masks: int, which: np.ndarray) -> np.ndarray:
        counts = self._subjects.counts[masks].take(self._places[which], axis=0)
        return self._whole_counts(counts, which, self.plan.masking.subject_codes[masks])

    def _whole_counts(self, counts: np.ndarray, which: np.ndarray, table: np.ndarray) -> np.ndarray:
        """`counts` are of the letters at hand, which may be only part of a target."""
        if len(partial := self._is_partial[which].nonzero()[0]):
            targets = self.candidates.target[which[partial]]
            counts[partial] = self._targets.counts(targets, self.plan.masking.subject_filter, table)
        return counts

    def _best_plain_paths(self, pairs: Pairs, min_scores: np.ndarray) -> Paths:
        grid = Grid(pairs, 0 * min_scores, is_traced=True)
        paths = grid.best_paths(np.arange(len(min_scores)), min_scores, prefers_longer=False)[1]
        self.n_cells += grid.n_cells
        return paths

    def _are_near_identical(self) -> np.ndarray:
        """Such a pair is spared the low-complexity masks, so that even a repeat finds itself."""
        plan, candidates, per_letter = self.plan, self.candidates, self.plan.near_points_per_letter
        is_near = np.zeros(len(self._all), bool)
        if not plan.masking.spares_near_identical or self._queries.profiles is not None:
            return is_near
        in_query, in_subject = (
            (side.counts[ALL_MASKS] != side.counts[USER_MASKS]).any(axis=1) for side in (self._queries, self._subjects)
        )
        in_subject = in_subject[self._places] | self._is_partial
        matters = np.ones(len(is_near), bool) if per_letter else in_query[candidates.frame]
        if per_letter or plan.masking.late_query_filter:
            matters &= in_subject & (plan.masking.subject_filter is not None)
        (which,) = matters.nonzero()
        m = self.frame_lengths[which]
        if per_letter:
            needed = per_letter * np.minimum(m, NEAR_LENGTH)
        else:
            lower = self_scores(plan, self._queries.counts[NO_MASKS])[candidates.frame[which]]
            (alike,) = (self.lengths[which] <= 2 * m).nonzero()
            lower[alike] = np.minimum(lower[alike], self_scores(plan, self._counts(NO_MASKS, which[alike])))
            needed = NEAR_IDENTICAL * lower
        may_be = candidates.score[which] >= needed
        which, m, needed = which[may_be], m[may_be], np.ceil(needed[may_be]).clip(1).astype(np.int64)
        if not len(which):
            return is_near
        pairs = self.plain(USER_MASKS, which)
        if per_letter:
            paths = self._best_plain_paths(pairs, needed)
            records, own = paths.records, paths.records["pair"]
            length = np.minimum(
                records["query_end"] - records["query_start"], records["subject_end"] - records["subject_start"]
            )
            is_near[which[own]] = (
                (length >= np.minimum(m[own], NEAR_LENGTH))
                & (records["score"] >= per_letter * length)
                & (measure(pairs, paths).identities > NEAR_IDENTITY * length)
            )
        elif plan.extension or (candidates.is_exact[which].all() and not plan.masking.hides_lower_case):
            is_near[which] = candidates.score[which] >= needed
        else:
            grid = Grid(pairs, 0 * which, is_traced=False)
            is_near[which] = grid.best_scores() >= needed
            self.n_cells += grid.n_cells
        # One window speaks for all of its pair.
        places = distinct(candidates.frame, candidates.target)[1]
        return np.bincount(places, is_near)[places] > 0

    def _adjusted(self, masks: np.ndarray, is_near_identical: np.ndarray) -> PairScoring:
        from calib.adjustment import SCALE

        plan, composition, frames = self.plan, self.plan.composition, self.candidates.frame
        assert composition and composition.adjuster
        sides = [self._queries.counts[masks, frames], self._counts(ALL_MASKS, self._all)]
        sides[1][is_near_identical] = self._counts(USER_MASKS, self._all[is_near_identical])
        if plan.query.is_translated or plan.subject.is_translated:
            self._count_open_frames(masks, sides)
        counts = np.stack([composition.of(side) for side in sides], axis=1)
        is_rescaled = np.full(len(masks), composition.only_rescaled == "all")
        if "unlike" in composition.only_rescaled:
            is_rescaled = composition.adjuster.are_unlike(counts, self.frame_lengths, self.lengths)
        if "near-identical" in composition.only_rescaled:
            is_rescaled |= is_near_identical
        point = plan.system.span / SCALE
        gap_first, gap_next, cap = (
            min(round(x * plan.unit / point), MAX_SCORE) for x in (*plan.steps, plan.masking.cap)
        )
        tables = composition.adjuster.tables(counts, is_rescaled)
        pairs = Pairs.of(*self._windows(masks, self._all), tables, gap_first, gap_next, cap)
        return PairScoring(pairs, masks, np.full(len(masks), point), self.candidates.ratio)

    def _count_open_frames(self, masks: np.ndarray, counts: list[np.ndarray]) -> None:
        """Of a translation, only the open frame around the best plain alignment counts."""
        queries, subjects = self._windows(masks, self._all)[0], self._windows(NO_MASKS, self._all)[1]
        pairs = Pairs.of(queries, subjects, self.plan.table[None], *self.plan.steps, self.plan.masking.cap)
        paths = self._best_plain_paths(pairs, np.ones(len(masks), np.int64))
        own = paths.records["pair"]
        wide, narrow = self._around(masks[own], own, paths, FRAME_WINDOW)
        # A mask may have turned one of the subject's stop codons into X.
        stops = wide[0], self._around(NO_MASKS, own, paths, FRAME_WINDOW)[0][1]
        for k, side in enumerate((self.plan.query, self.plan.subject)):
            if side.is_translated:
                shifts = stops[k].starts - wide[k].starts
                _trim_to_stops(stops[k].letters, shifts, wide[k].starts, wide[k].ends, narrow[k].starts, narrow[k].ends)
                counts[k][own] = letter_counts(wide[k])


def comparisons(
    job: Job, queries: MaskedQueries, candidates: Candidates, *keys: np.ndarray
) -> Iterator[tuple[slice, Comparison]]:
    """In chunks. A run of candidates that agree in the keys stays together."""
    if not len(candidates.frame):
        return
    firsts = runs(*keys)[0]
    letters = candidates.query_end - candidates.query_start + candidates.target_end - candidates.target_start
    edges = np.append(firsts, len(letters))
    for chunk in slices(np.add.reduceat(letters + PAIR_LETTERS, firsts), CHUNK_LETTERS):
        part = slice(edges[chunk.start], edges[chunk.stop])
        yield part, Comparison(job, queries, Candidates(*(column[part] for column in candidates)))


@kernel
def _trim_to_stops(
    letters: np.ndarray, shifts: np.ndarray, starts: np.ndarray, ends: np.ndarray, firsts: np.ndarray, lasts: np.ndarray
) -> None:
    """Moves each start and end to a margin short of the stop codon nearest to [first, last), but never into that."""
    for k in range(len(starts)):
        for at in range(firsts[k] - 1, starts[k] - 1, -1):
            if letters[at + shifts[k]] & LETTER == _STOP:
                starts[k] = min(at + 1 + STOP_MARGIN, firsts[k])
                break
        for at in range(lasts[k], ends[k]):
            if letters[at + shifts[k]] & LETTER == _STOP:
                ends[k] = max(at - STOP_MARGIN, lasts[k])
                break
