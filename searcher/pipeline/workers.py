"""Where a search's work runs: on threads here, or on a cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from calib.runtime.threads import Pending, Team
from searcher.pipeline.targets import Job

UNIT_CELLS = 1 << 33  # of a task's scan: about a tenth of a second
TASKS_PER_THREAD = 4


class Workers(NamedTuple):
    submit: Callable[..., Pending[Any]]
    """`submit(function, *args)` starts function(job, *args)."""
    n_threads: Callable[[], int]
    unit_cells: Callable[[], int] = lambda: UNIT_CELLS
    cuts_per_thread: int = 4

    def after(self, change: Callable[[Job], Job]) -> "Workers":
        """The same workers, whose tasks get the job as `change` leaves it."""
        return self._replace(submit=lambda function, *args: self.submit(_changed, change, function, *args))

    def fewest_tasks(self) -> int:
        """To cut a batch into, so that all threads end together."""
        return self.cuts_per_thread * self.n_threads()

    def ahead(self) -> int:
        """The most tasks of one kind to keep in flight."""
        return TASKS_PER_THREAD * self.n_threads()


def _changed(job: Job, change: Callable[[Job], Job], function: Callable[..., Any], *args: Any) -> Any:
    return function(change(job), *args)


@contextmanager
def local_workers(job: Job, threads: int) -> Iterator[Workers]:
    with Team(threads) as team:
        yield Workers(lambda function, *args: team.submit(function, job, *args), lambda: threads)
