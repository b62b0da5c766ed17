"""Worker threads. Kernels release the GIL, and are called in pieces short enough for Ctrl-C."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from calib.runtime.errors import OptionError

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_THREADS = 1024
_worker = threading.local()


def thread_count(threads: int | None) -> int:
    """The count asked for, or else the number of CPUs that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not 1 <= threads <= MAX_THREADS:
        raise OptionError(f"threads must be from 1 to {MAX_THREADS}, not {threads}")
    return threads


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that drops its queue when the block is left, and stops running work at its next `cancellation_point`."""
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "abandoned", abandoned))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def cancellation_point() -> None:
    """Ends a worker's task if nobody waits for its result any more."""
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError


def in_order(futures: Iterable[Future[Result]], ahead: Callable[[], int]) -> Iterator[Result]:
    """Results of lazily submitted futures in their own order, with at most `ahead()` of them pending."""
    pending: deque[Future[Result]] = deque()
    for future in futures:
        pending.append(future)
        while len(pending) >= ahead():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """`map` on threads. `items` may be endless: stop iterating to stop the work."""
    with thread_pool(threads) as pool:
        yield from in_order((pool.submit(function, item) for item in items), lambda: 2 * threads)
