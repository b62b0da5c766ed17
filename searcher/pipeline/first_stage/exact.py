"""The first stage, exact: every query frame against every target, on plain scores."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.scoring.alphabet import LETTERS
from searcher.align.profile_scan import scan_profiles
from searcher.align.windows import MOST_LANES, Windows, groups, whole, window_sets
from searcher.arrays import Spans, runs
from searcher.pipeline.candidates import Candidates, scanned_codes
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Plan
from searcher.pipeline.queries import Queries
from searcher.pipeline.targets import Job
from searcher.sequences.codes import letter_counts
from searcher.significance.evalues import Significance

FEWEST_CELLS, MOST_PAIRS = 1 << 27, 1 << 21  # of a task
CLASSES_PER_OCTAVE = 8  # of target lengths that share a minimum score
TAIL_MARGIN = 2.0  # on the E-value: a measured one need not quite rise with the length within a class
MOST_CANDIDATES = 1 << 16  # for one query, that loose bounds may let through


class ScanTask(NamedTuple):
    queries: Windows
    letters: Spans
    frame_lengths: np.ndarray
    is_short: np.ndarray
    fits: np.ndarray | None
    """These five have a row for each window of a query frame."""
    targets: Windows
    profiles: np.ndarray | None = None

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
                task = scan_task(plan, queries, windows.take(group), targets)
                # Each target is counted as long enough to keep the number of pairs within bounds.
                share = task_cells // len(task.letters.letters)
                sizes = np.maximum(targets.lengths, share * len(task.frame_lengths) // MOST_PAIRS)
                for part in groups(sizes, share, MOST_LANES):
                    yield task._replace(targets=targets.take(part))


def scan_task(plan: Plan, queries: Queries, windows: Windows, targets: Windows) -> ScanTask:
    frames, fits = queries.frames.take(windows.owners), None if queries.fits is None else queries.fits[windows.owners]
    parts = frames.parts(windows.starts, windows.ends)
    letters, is_short = parts.gathered(scanned_codes(plan)), queries.is_short[windows.owners]
    return ScanTask(windows, letters, frames.lengths, is_short, fits, targets, queries.profile_rows(parts))


def scan(job: Job, task: ScanTask) -> Scanned:
    """A pair is left out only if its plain score proves that it cannot be reported."""
    counts = Counts()
    with counts.stage("scan", len(task.queries.owners) * len(task.targets.owners)) as tally:
        min_scores = _min_scores(job.plan, task, job.targets.lengths(task.targets.owners))
        found = passing_pairs(job, task, min_scores, allows_bounds=job.plan.parameters is not None)
        tally.pairs_out, tally.cells = len(found.frame), task.cells
    return Scanned(found, counts)


def passing_pairs(job: Job, task: ScanTask, min_scores: np.ndarray, *, allows_bounds: bool) -> Candidates:
    plan, queries, targets = job.plan, task.queries, task.targets
    typical = _typical_score(plan, int(queries.lengths[0]) * int(targets.lengths[0]))
    subjects = job.targets.read(targets)
    if task.profiles is not None:
        highest = int(plan.table.max())
        scores, is_exact = scan_profiles(task.profiles, task.letters, subjects, plan.steps, highest, typical)
    else:
        second_look = min_scores if allows_bounds else None, MOST_CANDIDATES / job.targets.count
        scores, is_exact = job.scanner.all_pairs(task.letters, subjects, typical, *second_look)
    passing = rows, columns = (scores >= min_scores).nonzero()
    return Candidates(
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


def self_scores(plan: Plan, counts: np.ndarray) -> np.ndarray:
    """In points, from letter counts."""
    return (counts * plan.table.diagonal()[: len(LETTERS)]).sum(axis=-1)


def thresholds(
    plan: Plan, significance: Significance, evalue: float, target_lengths: np.ndarray, slack: float = 0.0
) -> np.ndarray:
    """By query and target, the plain score in points that it takes to come within `slack` of the E-value's."""
    lengths, n_rows = np.unique(target_lengths), significance.n_frames
    firsts, sizes = runs((CLASSES_PER_OCTAVE * np.log2(lengths)).astype(int))
    shortest, longest = lengths[firsts], lengths[firsts + sizes - 1]
    frames, spans = np.tile(np.arange(n_rows), len(firsts)), (shortest.repeat(n_rows), longest.repeat(n_rows))
    points = plan.points_above(significance.failing_scores(frames, evalue, *spans) - slack).astype(np.int32)
    return points.reshape(len(firsts), n_rows).T.take(longest.searchsorted(target_lengths), axis=1)


def _min_scores(plan: Plan, task: ScanTask, target_lengths: np.ndarray) -> np.ndarray:
    """By query and target, the plain score in points that a candidate must reach."""
    if plan.parameters is None:
        return np.ones((len(task.frame_lengths), len(target_lengths)), np.int32)
    m, of_query = task.frame_lengths, np.arange(len(task.frame_lengths))
    if task.fits is None:
        m, of_query = np.unique(m, return_inverse=True)
    evalue = plan.candidate_evalue(plan.limits.evalue) * (TAIL_MARGIN if len(plan.space.tails) else 1)
    points = thresholds(plan, Significance(plan.parameters, plan.space, m, task.fits), evalue, target_lengths)[of_query]
    if task.is_short.any():
        own = self_scores(plan, letter_counts(task.letters.take(task.is_short))).clip(1)
        points[task.is_short] = np.minimum(points[task.is_short], own[:, None])
    return points


def _typical_score(plan: Plan, area: int) -> int:
    """What one random pair in three reaches, in points."""
    if plan.parameters is None:
        return 8 * int(plan.table.max())
    return int(math.log(max(3 * plan.parameters.K * area, 1)) / plan.parameters.lambda_ / plan.unit)


def min_plain_points(plan: Plan, task: ScanTask, frames: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The plain score without which a pair is no candidate."""
    if plan.parameters is None:
        return np.ones(len(frames), np.int64)
    significance = Significance(plan.parameters, plan.space, task.frame_lengths, task.fits)
    failing = significance.failing_scores(frames, plan.candidate_evalue(plan.limits.evalue), n)
    return plan.points_above(failing)
