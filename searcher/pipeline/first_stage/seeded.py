"""The first stage, seeded: only pairs that share a word, and score well around it, become candidates.

Whether a pair has a seed depends on its two sequences alone, and so never on how the work is cut.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from searcher.align.seed_pool import TooManyPairs
from searcher.align.windows import Windows, groups
from searcher.align.words import INDEXED_WORDS, LOOKED_UP
from searcher.arrays import stacked
from searcher.pipeline.candidates import Candidates
from searcher.pipeline.first_stage.exact import Scanned, ScanTask
from searcher.pipeline.first_stage.seed_design import BaseSeeds
from searcher.pipeline.first_stage.seeded_bases import extended_seeds
from searcher.pipeline.first_stage.seeded_residues import seeded_pairs
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.queries import Queries
from searcher.pipeline.targets import Job

FEWEST_LETTERS = 1 << 16  # of a side of a task
N_SHARES = 4  # into which a task is cut when its seeds are too many


def seed_tasks(job: Job, queries: Queries, task_cells: int, min_tasks: int) -> Iterator[ScanTask]:
    """As `scan_tasks`, but a task has whole sequences, with their stored codes."""
    lengths = queries.frames.lengths
    most = 4 * INDEXED_WORDS if job.plan.extension else INDEXED_WORDS // 2
    # Where the tasks are too few, the longer side is cut finer.
    query_letters, target_letters = (
        max(min(len(queries.frames.letters), most), 1),
        min(job.targets.n_letters, LOOKED_UP),
    )
    while len(queries.frames.letters) * job.targets.n_letters < min_tasks * query_letters * target_letters:
        if max(query_letters, target_letters) < 2 * FEWEST_LETTERS:
            break
        if target_letters > query_letters and job.targets.count * target_letters >= 2 * job.targets.n_letters:
            target_letters //= 2
        elif query_letters >= 2 * FEWEST_LETTERS:
            query_letters //= 2
        else:
            break
    for group in groups(lengths, query_letters):
        own = Windows(np.arange(len(lengths))[group], 0 * lengths[group], lengths[group])
        letters, fits = queries.frames.take(group).gathered(), None if queries.fits is None else queries.fits[group]
        for block in job.targets.blocks():
            for part in groups(block.ends, max(target_letters, 1)):
                yield ScanTask(own, letters, own.ends, np.zeros(len(own.ends), bool), fits, block.take(part))


def seed(job: Job, task: ScanTask) -> Scanned:
    counts, seeds = Counts(), job.plan.seeds
    with counts.stage("seeds", len(task.queries.owners) * len(task.targets.owners)) as tally:
        if isinstance(seeds, BaseSeeds):
            found, cut_short = _in_shares(job, seeds, task)
        else:
            assert seeds
            found, cut_short = seeded_pairs(job, seeds, task), np.empty(0, np.int64)
        tally.pairs_out = len(found.frame)
    return Scanned(found, counts, cut_short)


def _in_shares(job: Job, seeds: BaseSeeds, task: ScanTask) -> tuple[Candidates, np.ndarray]:
    """As `extended_seeds`, in as many shares of the task as its seeds need."""
    with contextlib.suppress(TooManyPairs):
        return extended_seeds(job, seeds, task)
    m, n = task.frame_lengths, task.targets.ends
    if len(n) == 1 or (len(m) > 1 and m.sum() > n.sum()):
        shares = [_of_frames(task, part) for part in _shares(len(m))]
    else:
        shares = [task._replace(targets=task.targets.take(part)) for part in _shares(len(n))]
    found, cut_short = zip(*(_in_shares(job, seeds, each) for each in shares), strict=True)
    return stacked(found), np.concatenate(cut_short)


def _shares(count: int) -> list[slice]:
    size = -(-count // N_SHARES)
    return [slice(first, first + size) for first in range(0, count, size)]


def _of_frames(task: ScanTask, part: slice) -> ScanTask:
    own = task.queries.take(part), task.letters.take(part), task.frame_lengths[part], task.is_short[part]
    return ScanTask(*own, None if task.fits is None else task.fits[part], task.targets)
