"""Where a search's work runs: on threads here, or on a cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from calib.runtime.threads import Pending, Team
from searcher.pipeline.first_stage.tasks import TaskSize
from searcher.pipeline.plan import Job

UNIT_CELLS = 1 << 33  # of a task's scan: about a tenth of a second
TASKS_PER_THREAD = 4  # that are kept in flight

# What one thread may hold at a time: the scores of scanned pairs, and the letters of pairs that are being aligned.
# Both are divided by half the number of threads, rounded down, and by at most MOST_MEMORY_DIVISOR.
MOST_SCANNED_PAIRS, CHUNK_LETTERS = 1 << 21, 1 << 22
MOST_MEMORY_DIVISOR = 8

JobChange = Callable[[Job], Job]


class Workers(NamedTuple):
    submit: Callable[..., Pending[Any]]
    """`submit(function, *args)` starts function(job, *args)."""
    n_threads: Callable[[], int]
    """A cluster may grow during a search, so this and the next are asked anew each time."""
    task_cells: Callable[[], int]
    cuts_per_thread: int
    """A batch is cut into at least so many tasks for each thread, so that all threads end together."""
    memory_divisor: int = 1

    def with_job_change(self, change: JobChange) -> "Workers":
        """Gives the same workers, whose tasks get the job as `change` leaves it."""
        return self._replace(submit=lambda function, *args: self.submit(_changed, change, function, *args))

    def task_size(self) -> TaskSize:
        fewest_tasks = self.cuts_per_thread * self.n_threads()
        return TaskSize(self.task_cells(), fewest_tasks, MOST_SCANNED_PAIRS // self.memory_divisor)

    def chunk_letters(self) -> int:
        return CHUNK_LETTERS // self.memory_divisor

    def ahead(self) -> int:
        """Gives the most tasks of one kind to keep in flight."""
        return TASKS_PER_THREAD * self.n_threads()


def _changed(job: Job, change: JobChange, function: Callable[..., Any], *args: Any) -> Any:
    return function(change(job), *args)


@contextmanager
def local_workers(job: Job, threads: int) -> Iterator[Workers]:
    with Team(threads) as team:
        yield Workers(
            submit=lambda function, *args: team.submit(function, job, *args),
            n_threads=lambda: threads,
            task_cells=lambda: UNIT_CELLS,
            cuts_per_thread=4,
            memory_divisor=min(max(threads // 2, 1), MOST_MEMORY_DIVISOR),
        )
