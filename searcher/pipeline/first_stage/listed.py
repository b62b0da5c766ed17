"""The first stage for queries that name their own targets, as a profile names its near misses. Nothing is scanned."""

from collections.abc import Iterator

import numpy as np

from searcher.align.scan import UNKNOWN
from searcher.align.windows import Windows
from searcher.arrays import UNCHANGED
from searcher.batches.candidates import BOUND, Candidates
from searcher.batches.queries import Queries
from searcher.pipeline.first_stage.exact import BATCH_LETTERS, BATCH_QUERIES
from searcher.pipeline.first_stage.tasks import BatchSize, Found, QueryWindows, Task, TaskSize
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job


class ListedPairs:
    """A batch is one task, in which query window k goes with target k alone."""

    faster_flag = None

    def batch_size(self, job: Job, size: TaskSize) -> BatchSize:
        return BatchSize(BATCH_QUERIES, BATCH_LETTERS)

    def expected_candidates(self, job: Job) -> float:
        return job.plan.limits.evalue

    def without_seeds(self, job: Job, queries: Queries) -> np.ndarray:
        return np.empty(0, np.int64)

    def tasks(self, job: Job, queries: Queries, size: TaskSize) -> Iterator[Task]:
        assert queries.listed_targets
        query_rows = np.arange(queries.n_rows).repeat([len(targets) for targets in queries.listed_targets])
        windows = Windows.whole(query_rows, queries.letters.lengths[query_rows])
        # Only the windows are needed, and no letters.
        query_side = QueryWindows.of(queries, windows.take(slice(0)), UNCHANGED)._replace(windows=windows)
        yield Task(query_side, job.targets.whole(np.concatenate(queries.listed_targets)))

    def run(self, job: Job, task: Task, most_candidates: float) -> Found:
        unknown = np.full(task.targets.n_windows, UNKNOWN)
        return Found(Candidates.of(task.queries.windows, task.targets, unknown, BOUND), Counts(), len(unknown))
