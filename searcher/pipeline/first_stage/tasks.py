"""What every first stage takes and gives."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from searcher.align.windows import Windows
from searcher.arrays import Spans
from searcher.batches.candidates import Candidates
from searcher.batches.queries import Queries
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job


class TaskSize(NamedTuple):
    """How finely a batch is to be cut. The results never depend on it."""

    cells: int
    fewest_tasks: int
    """A small batch is still cut into so many tasks, so that all threads end together."""
    most_pairs: int
    """The most pairs whose scores a task may hold at one time."""


class BatchSize(NamedTuple):
    """How large a batch of queries a first stage wants."""

    most_queries: int
    most_letters: int
    """The letters of all its rows."""


class QueryWindows(NamedTuple):
    """The queries' side of a task. Each field has a row for each window."""

    windows: Windows
    letters: Spans
    row_lengths: np.ndarray
    """The length of the whole query row that the window is of."""
    is_short: np.ndarray
    fits: np.ndarray | None
    profiles: np.ndarray | None
    """This alone has a row for each letter, as in Queries."""

    @classmethod
    def of(cls, queries: Queries, windows: Windows, code_table: np.ndarray) -> "QueryWindows":
        whole_rows = queries.letters.take(windows.sequence)
        letters = whole_rows.parts(windows.starts, windows.ends)
        return cls(
            windows=windows,
            letters=letters.gathered(code_table),
            row_lengths=whole_rows.lengths,
            is_short=queries.is_short[windows.sequence],
            fits=queries.fits_of(windows.sequence),
            profiles=queries.profiles_of(letters),
        )


class Task(NamedTuple):
    """Some queries against some targets, which are sorted longest first. Only `ListedPairs` pairs them row by row."""

    queries: QueryWindows
    targets: Windows

    @property
    def n_pairs(self) -> int:
        return self.queries.windows.n_windows * self.targets.n_windows

    @property
    def cells(self) -> int:
        return int(self.queries.windows.lengths.sum()) * int(self.targets.lengths.sum())


class Found(NamedTuple):
    """The result of a task."""

    candidates: Candidates
    counts: Counts
    n_found: int
    """If this is more than the task was allowed to give, `candidates` is empty, and the batch must be cut smaller."""
    cut_short: np.ndarray = np.empty(0, np.int64)
    """The query rows that have so many alignments with one target that not all were made."""


class FirstStage(Protocol):
    @property
    def faster_flag(self) -> str | None:
        """The flag to suggest to a user whose search will take long, or None if there is no faster way."""

    def batch_size(self, job: Job, size: TaskSize) -> BatchSize:
        """Gives the size of a batch that fills every thread with work."""

    def expected_candidates(self, job: Job) -> float:
        """Guesses the number of candidates that a query will have, until the first batch tells."""

    def without_seeds(self, job: Job, queries: Queries) -> np.ndarray:
        """Lists the queries for which this stage can find nothing in any database."""

    def tasks(self, job: Job, queries: Queries, size: TaskSize) -> Iterator[Task]:
        """Cuts a batch into tasks, which cover each pair of a query row and a target."""

    def run(self, job: Job, task: Task, most_candidates: float) -> Found:
        """Finds a task's candidates. This is the one method that runs on a worker."""
