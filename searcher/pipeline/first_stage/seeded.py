"""The seeded first stages: only pairs that share a word, and score well around it, become candidates.

Whether a pair has a seed depends on its two sequences alone, and so never on how the work is cut.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from calib.simd.lanes import lane_count
from searcher.align.seed_pool import TooManyPairs
from searcher.align.windows import Windows, groups
from searcher.align.words import INDEXED_WORDS, LOOKED_UP, NO_CLASS, have_words
from searcher.arrays import UNCHANGED, stacked
from searcher.batches.candidates import Candidates
from searcher.batches.queries import Queries
from searcher.pipeline.first_stage.exact import ExactScan
from searcher.pipeline.first_stage.seed_design import BaseSeeds, ResidueSeeds
from searcher.pipeline.first_stage.seeded_bases import Seeded, extended_seeds, word_bytes
from searcher.pipeline.first_stage.seeded_residues import LONGEST_WHOLE, seeded_pairs
from searcher.pipeline.first_stage.tasks import BatchSize, Found, QueryWindows, Task, TaskSize
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job

BATCH_QUERIES, BATCH_LETTERS = 1 << 14, 1 << 22  # the targets are read once for each batch, so batches are large
TARGETS_PER_CANDIDATE = 8  # a cautious guess
FEWEST_LETTERS = 1 << 16  # on one side of a task
N_SHARES = 4  # into which a task is cut when its seeds are too many
# Looking up a target's words costs about as much as scanning it with so many letters of queries, in Swiss-Prot.
MOST_SCANNED_LETTERS = 12 * lane_count(np.int8)


class _SeededStage(ABC):
    """A task has whole sequences, with their stored codes."""

    faster_flag = None
    most_query_letters: ClassVar[int]

    def batch_size(self, job: Job, size: TaskSize) -> BatchSize:
        return BatchSize(BATCH_QUERIES, BATCH_LETTERS)

    def expected_candidates(self, job: Job) -> float:
        return job.targets.count / TARGETS_PER_CANDIDATE

    def tasks(self, job: Job, queries: Queries, size: TaskSize) -> Iterator[Task]:
        query_letters, target_letters = self._task_letters(job, len(queries.letters.letters), size.fewest_tasks)
        whole_rows = Windows.whole(np.arange(queries.n_rows), queries.letters.lengths)
        for query_group in groups(whole_rows.lengths, query_letters):
            query_side = QueryWindows.of(queries, whole_rows.take(query_group), UNCHANGED)
            for block in job.targets.blocks():
                for target_group in groups(block.lengths, target_letters):
                    yield Task(query_side, block.take(target_group))

    def _task_letters(self, job: Job, batch_letters: int, fewest_tasks: int) -> tuple[int, int]:
        """Gives the letters of queries and of targets for one task. While tasks are too few, it halves a side."""
        targets = job.targets
        query_letters, target_letters = min(batch_letters, self.most_query_letters), min(targets.n_letters, LOOKED_UP)
        while batch_letters * targets.n_letters < fewest_tasks * query_letters * target_letters:
            has_several_targets = targets.count * target_letters >= 2 * targets.n_letters
            if target_letters > query_letters and has_several_targets and target_letters >= 2 * FEWEST_LETTERS:
                target_letters //= 2
            elif query_letters >= 2 * FEWEST_LETTERS:
                query_letters //= 2
            else:
                break
        return max(query_letters, 1), max(target_letters, 1)

    def run(self, job: Job, task: Task, most_candidates: float) -> Found:
        counts = Counts()
        with counts.stage("seeds", task.n_pairs) as tally:
            candidates, cut_short = self._candidates(job, task)
            tally.pairs_out = candidates.n_rows
        is_too_many = candidates.n_rows > most_candidates
        return Found(Candidates.none() if is_too_many else candidates, counts, candidates.n_rows, cut_short)

    @abstractmethod
    def _candidates(self, job: Job, task: Task) -> Seeded:
        """Looks for the seeds of a task."""


@dataclass(frozen=True)
class SeededResidues(_SeededStage):
    """Each candidate is a pair, or a window of one, that is then aligned in full."""

    seeds: ResidueSeeds
    most_query_letters = INDEXED_WORDS // 2

    def without_seeds(self, job: Job, queries: Queries) -> np.ndarray:
        return _without_words(queries, self.seeds.query_bytes[job.plan.masking.scanned_codes], self.seeds.shapes)

    def _candidates(self, job: Job, task: Task) -> Seeded:
        if job.plan.parameters and task.queries.row_lengths.sum() <= MOST_SCANNED_LETTERS:
            task = task._replace(targets=_passing_the_scan(job, task))
        candidates = seeded_pairs(job, self.seeds, task) if task.targets.n_windows else Candidates.none()
        return Seeded(candidates, cut_short=np.empty(0, np.int64))


def _passing_the_scan(job: Job, task: Task) -> Windows:
    """Drops the targets in which the exact scan finds no candidate. That changes no result, since a seeded pair must
    pass the same cut-off later. Long targets all stay: nearly each has a candidate somewhere."""
    is_long = task.targets.lengths > LONGEST_WHOLE
    if is_long.all():
        return task.targets
    queries = _some_queries(task.queries, np.argsort(-task.queries.row_lengths, kind="stable"))
    queries = queries._replace(letters=queries.letters.gathered(job.plan.masking.scanned_codes))
    found = ExactScan(faster_flag="").run(job, Task(queries, task.targets.take(~is_long)), math.inf)
    return task.targets.take(is_long | np.isin(task.targets.sequence, found.candidates.target))


@dataclass(frozen=True)
class SeededBases(_SeededStage):
    """Each candidate is one alignment, cut to its ends."""

    seeds: BaseSeeds
    most_query_letters = 4 * INDEXED_WORDS

    def without_seeds(self, job: Job, queries: Queries) -> np.ndarray:
        masking = job.plan.masking
        shapes = [np.arange(word.run_length) if word.run_length else word.shape for word in self.seeds.words]
        return _without_words(queries, word_bytes(masking, masking.query_codes, NO_CLASS), shapes)

    def _candidates(self, job: Job, task: Task) -> Seeded:
        with contextlib.suppress(TooManyPairs):
            return extended_seeds(job, self.seeds, task)
        candidates, cut_short = zip(*(self._candidates(job, share) for share in _shares(task)), strict=True)
        return Seeded(stacked(candidates), np.concatenate(cut_short))


def _without_words(queries: Queries, byte_of_code: np.ndarray, shapes: list[np.ndarray]) -> np.ndarray:
    """Lists the queries that have no word of any of these shapes, in any of their rows."""
    has_word = np.zeros(queries.n_rows, bool)
    for shape in shapes:
        has_word[~has_word] = have_words(queries.letters.take(~has_word), byte_of_code, shape)
    return np.setdiff1d(queries.query, queries.query[has_word])


def _shares(task: Task) -> list[Task]:
    """Cuts the side of a task that has more letters, if that has several sequences."""
    queries, targets = task
    n_queries, has_more_letters = queries.windows.n_windows, queries.row_lengths.sum() > targets.lengths.sum()
    if targets.n_windows == 1 or (n_queries > 1 and has_more_letters):
        return [Task(_some_queries(queries, part), targets) for part in _equal_parts(n_queries)]
    return [Task(queries, targets.take(part)) for part in _equal_parts(targets.n_windows)]


def _equal_parts(count: int) -> list[slice]:
    size = -(-count // N_SHARES)
    return [slice(first, first + size) for first in range(0, count, size)]


def _some_queries(queries: QueryWindows, part: slice | np.ndarray) -> QueryWindows:
    return queries._replace(
        windows=queries.windows.take(part),
        letters=queries.letters.take(part),
        row_lengths=queries.row_lengths[part],
        is_short=queries.is_short[part],
        fits=None if queries.fits is None else queries.fits[part],
    )
