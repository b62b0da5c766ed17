"""The exact first stage: every query row against every target, on plain scores.

A pair is left out only if its plain score proves that it cannot be reported.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from searcher.align.lane_scan import ROW_LETTERS
from searcher.align.scan import Bounds, SecondLook
from searcher.align.windows import MOST_LANES, Windows, groups, whole, window_sets
from searcher.batches.candidates import BOUND, EXACT, Candidates
from searcher.batches.queries import Queries
from searcher.batches.targets import BLOCK_TARGETS
from searcher.pipeline.first_stage.tasks import BatchSize, Found, QueryWindows, Task, TaskSize
from searcher.pipeline.first_stage.thresholds import min_points_table
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job, Plan
from searcher.sequences.codes import letter_counts
from searcher.significance.evalues import Significance

BATCH_QUERIES, BATCH_LETTERS = 8192, 1 << 21
FEWEST_CELLS = 1 << 27  # of a task
CANDIDATES_PER_HIT = 50  # a ceiling lets about so many chance pairs through for each that is reported
MOST_LOOSE_CANDIDATES = 1 << 16  # for one query, that upper bounds may let through in place of exact scores


class ExactScan(NamedTuple):
    faster_flag: str | None
    most_letters: int = BATCH_LETTERS
    """The most that the queries of one batch may have."""

    def batch_size(self, job: Job, size: TaskSize) -> BatchSize:
        n_tasks = max(size.fewest_tasks, job.targets.count // BLOCK_TARGETS)
        n_letters = n_tasks * size.cells // max(job.targets.n_letters, 1)
        return BatchSize(BATCH_QUERIES, max(min(n_letters, self.most_letters), ROW_LETTERS))

    def expected_candidates(self, job: Job) -> float:
        by_chance = CANDIDATES_PER_HIT * job.plan.limits.evalue if job.plan.parameters else math.inf
        return min(by_chance, job.targets.count)

    def without_seeds(self, job: Job, queries: Queries) -> np.ndarray:
        return np.empty(0, np.int64)

    def tasks(self, job: Job, queries: Queries, size: TaskSize) -> Iterator[Task]:
        plain, whole_rows = job.plan.scores, whole(queries.letters.lengths)
        codon_step = max(job.plan.query.step, job.plan.subject.step)
        batch_cells = len(queries.letters.letters) * job.targets.n_letters
        size = size._replace(cells=max(min(size.cells, batch_cells // size.fewest_tasks), FEWEST_CELLS))
        for block in job.targets.blocks():
            for windows, targets in window_sets(whole_rows, block, plain.table, plain.steps, codon_step):
                if windows.n_windows and targets.n_windows:
                    yield from _tasks_of_set(job.plan, queries, windows, targets, size)

    def run(self, job: Job, task: Task, most_candidates: float) -> Found:
        counts = Counts()
        with counts.stage("scan", task.n_pairs) as tally:
            min_points = _min_points(job.plan, task.queries, job.targets.lengths(task.targets.sequence))
            # The scan may give quick upper bounds, as those that pass are scored again. Without statistics all pass.
            second_look = SecondLook(min_points, MOST_LOOSE_CANDIDATES / job.targets.count)
            bounds = scan(job, task, second_look if job.plan.parameters else None)
            is_passing = bounds.scores >= min_points
            tally.pairs_out, tally.cells = int(np.count_nonzero(is_passing)), task.cells
            is_too_many = tally.pairs_out > most_candidates
            candidates = Candidates.none() if is_too_many else candidates_of(task, bounds, is_passing)
        return Found(candidates, counts, tally.pairs_out)


def _tasks_of_set(plan: Plan, queries: Queries, windows: Windows, targets: Windows, size: TaskSize) -> Iterator[Task]:
    """Usually the targets fill the SIMD lanes, and each task has all the queries. Where the targets are few, or the
    queries are windows of long sequences, the queries fill the lanes, and are cut into groups too."""
    query_groups: Iterator[slice] = iter([slice(None)])
    if targets.n_windows < MOST_LANES or windows.starts.any():
        query_groups = groups(windows.lengths, size.cells // int(targets.lengths.sum()), MOST_LANES)
    for query_group in query_groups:
        query_side = QueryWindows.of(queries, windows.take(query_group), plan.masking.scanned_codes)
        target_letters = size.cells // len(query_side.letters.letters)
        # Short targets are counted as longer than they are, which keeps the number of pairs within its bound.
        shortest = target_letters * query_side.windows.n_windows // size.most_pairs
        for target_group in groups(np.maximum(targets.lengths, shortest), target_letters, MOST_LANES):
            yield Task(query_side, targets.take(target_group))


def scan(job: Job, task: Task, second_look: SecondLook | None) -> Bounds:
    """Gives the plain points of each query window against each target, or upper bounds on them."""
    queries, largest_area = task.queries, int(task.queries.windows.lengths[0]) * int(task.targets.lengths[0])
    subjects, typical = job.targets.read(task.targets), _typical_points(job.plan, largest_area)
    return job.scanner.all_pairs(queries.letters, subjects, typical, second_look, queries.profiles)


def candidates_of(task: Task, bounds: Bounds, is_passing: np.ndarray) -> Candidates:
    passing = query_windows, target_windows = is_passing.nonzero()
    certainty = np.where(bounds.is_exact[passing], EXACT, BOUND)
    queries, targets = task.queries.windows.take(query_windows), task.targets.take(target_windows)
    return Candidates.of(queries, targets, bounds.scores[passing], certainty)


def _min_points(plan: Plan, queries: QueryWindows, target_lengths: np.ndarray) -> np.ndarray:
    """Gives the plain points that a candidate must reach, for each query window and each target."""
    if plan.parameters is None:
        return np.ones((queries.windows.n_windows, len(target_lengths)), np.int32)
    # Rows of one length have the same thresholds, unless each has a fit of its own.
    lengths, row_of_window = queries.row_lengths, np.arange(queries.windows.n_windows)
    if queries.fits is None:
        lengths, row_of_window = np.unique(lengths, return_inverse=True)
    significance = Significance(plan.parameters, plan.space, lengths, queries.fits)
    evalue = plan.candidate_evalue(plan.limits.evalue)
    min_points = min_points_table(plan.model, significance, evalue, target_lengths)[row_of_window]

    # The exact matches of a short query are kept whatever their E-value, so that the user can be told of them.
    if queries.is_short.any():
        self_points = plan.scores.self_points(letter_counts(queries.letters.take(queries.is_short))).clip(1)
        min_points[queries.is_short] = np.minimum(min_points[queries.is_short], self_points[:, None])
    return min_points


def _typical_points(plan: Plan, area: int) -> int:
    """Gives what one random pair in three reaches, from which the scan picks the width of its lanes."""
    if plan.parameters is None:
        return 8 * int(plan.scores.table.max())
    nats = math.log(max(3 * plan.parameters.K * area, 1))
    return int(nats / plan.parameters.lambda_ / plan.scores.unit)
