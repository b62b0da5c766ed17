"""Where a search's work runs: on threads here, or on a cluster."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, NamedTuple

from calib.runtime.threads import thread_pool
from searcher.pipeline.job import Job

UNIT_CELLS = 1 << 32  # about a tenth of a second
TASKS_PER_THREAD = 4

_Task = tuple[Future[Any], Callable[..., Any], tuple[Any, ...]]


class Workers(NamedTuple):
    submit: Callable[..., Future[Any]]
    """`submit(function, *args)` starts function(job, *args), and gives a future."""
    n_threads: Callable[[], int]
    unit_cells: Callable[[], int] = lambda: UNIT_CELLS
    cuts_per_thread: int = 4
    inner_threads: int = 1
    """How many threads one task may start for a very long pair."""

    def fewest_tasks(self) -> int:
        """To cut a batch into, so that all threads end together."""
        return self.cuts_per_thread * self.n_threads()

    def ahead(self) -> int:
        """The most tasks of one kind to keep in flight."""
        return TASKS_PER_THREAD * self.n_threads()


class _Turns:
    """Picks each free thread's task. Scans seldom need the GIL and rankings often do, so they are run side by side."""

    def __init__(self, job: Job, pool: Executor, threads: int) -> None:
        self._job, self._pool, self._lock = job, pool, threading.Lock()
        self._scans: deque[_Task] = deque()
        self._rankings: deque[_Task] = deque()
        self._room_to_rank = max(threads // 2, 1)

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        future: Future[Any] = Future()
        (self._scans if function is Job.scan else self._rankings).append((future, function, args))
        self._pool.submit(self._run_one)
        return future

    def _run_one(self) -> None:
        with self._lock:
            ranks = not self._scans or (bool(self._rankings) and self._room_to_rank > 0)
            future, function, args = (self._rankings if ranks else self._scans).popleft()
            self._room_to_rank -= ranks
        try:
            future.set_result(function(self._job, *args))
        except BaseException as error:
            future.set_exception(error)
        with self._lock:
            self._room_to_rank += ranks


@contextmanager
def local_workers(job: Job, threads: int) -> Iterator[Workers]:
    with thread_pool(threads) as pool:
        yield Workers(_Turns(job, pool, threads).submit, lambda: threads, inner_threads=threads)
