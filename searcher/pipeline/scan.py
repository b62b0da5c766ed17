"""The first stage, exact: every query frame against every target, on plain scores."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.methods.database_fit import CENSORING_EVALUE
from calib.scoring.alphabet import LETTERS
from searcher.align.windows import MOST_LANES, Windows, groups, whole, window_sets
from searcher.arrays import Spans, runs
from searcher.pipeline.candidates import Candidates, scanned_codes
from searcher.pipeline.composition import ceiling
from searcher.pipeline.counts import Counts
from searcher.pipeline.evalues import PER_PAIR, Significance
from searcher.pipeline.plan import Plan
from searcher.pipeline.queries import SHORT_QUERY, Queries
from searcher.pipeline.targets import Job
from searcher.sequences.codes import letter_counts

FEWEST_CELLS, MOST_PAIRS = 1 << 27, 1 << 21  # of a task
CLASSES_PER_OCTAVE = 8  # of target lengths that share a minimum score
MOST_CANDIDATES = 1 << 16  # for one query, that loose bounds may let through


class ScanTask(NamedTuple):
    queries: Windows
    letters: Spans
    frame_lengths: np.ndarray
    is_short: np.ndarray
    """These four have a row for each window of a query frame."""
    targets: Windows

    @property
    def cells(self) -> int:
        return int(self.queries.lengths.sum()) * int(self.targets.lengths.sum())


class Scanned(NamedTuple):
    candidates: Candidates
    counts: Counts
    cut_short: np.ndarray = np.empty(0, np.int64)
    """Frames that have so many alignments with one target that not all were made."""


def scan_tasks(job: Job, queries: Queries, task_cells: int, min_tasks: int) -> Iterator[ScanTask]:
    """Covers every pair of a frame and a target. Results do not depend on how the work is cut."""
    plan, frames = job.plan, whole(queries.frames.lengths)
    task_cells = max(min(task_cells, len(queries.frames.letters) * job.targets.n_letters // min_tasks), FEWEST_CELLS)
    for block in job.targets.blocks():
        for windows, targets in window_sets(frames, block, plan.table, plan.steps):
            if not len(windows.owners) or not len(targets.owners):
                continue
            fills_lanes = len(targets.owners) < MOST_LANES or windows.starts.any()
            share = task_cells // int(targets.lengths.sum())
            for group in groups(windows.lengths, share, MOST_LANES) if fills_lanes else [slice(None)]:
                own = windows.take(group)
                whole_frames = queries.frames.take(own.owners)
                letters = whole_frames.parts(own.starts, own.ends).gathered(scanned_codes(plan))
                is_short = queries.lengths[own.owners] <= SHORT_QUERY
                # Each target is counted as long enough to keep the number of pairs within bounds.
                share = task_cells // len(letters.letters)
                sizes = np.maximum(targets.lengths, share * len(own.owners) // MOST_PAIRS)
                for part in groups(sizes, share, MOST_LANES):
                    yield ScanTask(own, letters, whole_frames.lengths, is_short, targets.take(part))


def scan(job: Job, task: ScanTask) -> Scanned:
    """A pair is left out only if its plain score proves that it cannot be reported."""
    plan, counts, queries, targets = job.plan, Counts(), task.queries, task.targets
    with counts.stage("scan", len(queries.owners) * len(targets.owners)) as tally:
        min_scores = _min_scores(plan, task, job.targets.lengths(targets.owners))
        typical = _typical_score(plan, int(queries.lengths[0]) * int(targets.lengths[0]))
        looks_again = plan.parameters is not None and not plan.is_fitted
        scores, is_exact = job.scanner.all_pairs(
            task.letters,
            job.targets.read(targets),
            typical,
            min_scores if looks_again else None,
            MOST_CANDIDATES / job.targets.count,
        )
        passing = rows, columns = (scores >= min_scores).nonzero()
        tally.pairs_out, tally.cells = len(rows), task.cells
        found = Candidates(
            queries.owners[rows],
            targets.owners[columns],
            queries.starts[rows],
            queries.ends[rows],
            targets.starts[columns],
            targets.ends[columns],
            scores[passing].astype(np.int64),
            is_exact[passing],
            np.full(len(rows), plan.highest_ratio),
        )
    return Scanned(found, counts)


def self_scores(plan: Plan, counts: np.ndarray) -> np.ndarray:
    """In points, from letter counts."""
    return (counts * plan.table.diagonal()[: len(LETTERS)]).sum(axis=-1)


def _min_scores(plan: Plan, task: ScanTask, target_lengths: np.ndarray) -> np.ndarray:
    """By query and target, the plain score in points that a candidate must reach."""
    if plan.parameters is None:
        return np.ones((len(task.frame_lengths), len(target_lengths)), np.int32)
    m, of_query = np.unique(task.frame_lengths, return_inverse=True)
    lengths = np.unique(target_lengths)
    firsts, sizes = runs((CLASSES_PER_OCTAVE * np.log2(lengths)).astype(int))
    shortest, longest = lengths[firsts], lengths[firsts + sizes - 1]
    frames, spans = np.tile(np.arange(len(m)), len(firsts)), (shortest.repeat(len(m)), longest.repeat(len(m)))
    significance = Significance.shared(plan.parameters, plan.space, m)
    failing = significance.failing_scores(frames, plan.candidate_evalue(plan.limits.evalue), *spans)
    if plan.is_fitted:
        per_pair = Significance.shared(plan.parameters, PER_PAIR, m)
        failing = np.minimum(failing, per_pair.failing_scores(frames, plan.candidate_evalue(CENSORING_EVALUE), *spans))
    points = (failing / (plan.unit * ceiling(plan.highest_ratio))).astype(np.int32) + 1
    by_class = points.reshape(len(firsts), len(m)).T[of_query]
    if task.is_short.any():
        own = self_scores(plan, letter_counts(task.letters.take(task.is_short))).clip(1)
        by_class[task.is_short] = np.minimum(by_class[task.is_short], own[:, None])
    return by_class.take(longest.searchsorted(target_lengths), axis=1)


def _typical_score(plan: Plan, area: int) -> int:
    """What one random pair in three reaches, in points."""
    if plan.parameters is None:
        return 8 * int(plan.table.max())
    return int(math.log(max(3 * plan.parameters.K * area, 1)) / plan.parameters.lambda_ / plan.unit)
