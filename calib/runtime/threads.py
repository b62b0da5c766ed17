"""Worker threads. Kernels release the GIL, and are called in pieces short enough for Ctrl-C."""

import atexit
import contextlib
import itertools
import math
import os
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, Generic, Protocol, TypeVar

from calib.runtime.errors import OptionError

Item = TypeVar("Item")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

MAX_THREADS = 1024
CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_worker = threading.local()
_teams: "weakref.WeakKeyDictionary[threading.Thread, Team]" = weakref.WeakKeyDictionary()


def thread_count(threads: int | None) -> int:
    """The count asked for, or else the number of CPUs that this process may use."""
    if threads is None:
        n_cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return math.ceil(min([n_cpus, *_cpu_quotas()]))
    if threads not in range(1, MAX_THREADS + 1):
        raise OptionError(f"threads must be from 1 to {MAX_THREADS}, not {threads!r}")
    return threads


def _cpu_quotas() -> Iterator[float]:
    """The limits, in CPUs, of this process's control groups and of their parents. Containers are capped by these."""
    try:
        lines = OWN_CGROUPS.read_text().splitlines()
    except (OSError, ValueError):
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 has one tree. Version 1 has one for each set of controllers, which it may name in another order.
        files, trees = ["cpu.max"], [CGROUPS]
        if controllers:
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            trees = [tree for tree in CGROUPS.glob("*") if "cpu" in tree.name.split(",")]
        below_root = Path(group.lstrip("/"))
        for tree, folder in itertools.product(trees, [below_root, *below_root.parents]):
            with contextlib.suppress(OSError, ValueError):  # no such group here, or "max"
                words = " ".join((tree / folder / file).read_text() for file in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    yield quota / period


class Pending(Protocol[Result_co]):
    def result(self) -> Result_co: ...


class Team:
    """Threads of which at most `size` compute at a time, counting the one that made the team.

    Computing takes a turn. A thread that waits for a task gives its turn up, and gets that of the task at its end.
    Leaving the `with` block drops the queue, and stops running work at its next `cancellation_point`.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self.is_closed = False
        self._changed = threading.Condition()
        self._queue: deque[_Task[Any]] = deque()
        self._free_turns, self._n_threads = size - 1, 0

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self.is_closed = True
            self._queue.clear()
            self._changed.notify_all()

    def submit(self, function: Callable[..., Result], *args: Any) -> "_Task[Result]":
        task = _Task(self, lambda: function(*args))
        with self._changed:
            self._queue.append(task)
            if self._n_threads < self.size:
                self._n_threads += 1
                thread = threading.Thread(target=self._work, daemon=True)
                _teams[thread] = self
                thread.start()
            if self._free_turns:
                self._changed.notify()
        return task

    def withdraw(self, task: "_Task[Any]") -> bool:
        """False if the task has started."""
        with self._changed:
            if not task.has_started and not self.is_closed:
                self._queue.remove(task)
            return not task.has_started

    def wait_for(self, task: "_Task[Any]") -> None:
        with self._changed:
            if task.has_ended.is_set():
                return
            task.is_awaited = True
            self._free_turns += 1
            self._changed.notify()
        task.has_ended.wait()

    def _work(self) -> None:
        _worker.team = self
        while True:
            with self._changed:
                while not self.is_closed and not (self._queue and self._free_turns):
                    self._changed.wait()
                if self.is_closed:
                    return
                self._free_turns -= 1
                task = self._queue.popleft()
                task.has_started = True
            task.run()
            with self._changed:
                self._free_turns += not task.is_awaited
                task.has_ended.set()
            del task


class _Task(Generic[Result]):
    def __init__(self, team: Team, function: Callable[[], Result]) -> None:
        self._team, self._function = team, function
        self._error: BaseException | None = None
        self.has_started = self.is_awaited = False
        self.has_ended = threading.Event()

    def run(self) -> None:
        try:
            self._value = self._function()
        except BaseException as error:
            self._error = error
        del self._function

    def result(self) -> Result:
        self._team.wait_for(self)
        if self._error:
            raise self._error
        return self._value


@atexit.register
def _end_teams() -> None:
    """A program may end without closing a search that it has read in part."""
    for thread, team in list(_teams.items()):
        team.__exit__()
        if thread.is_alive():
            thread.join()


def cancellation_point() -> None:
    """Ends a worker's task if nobody waits for its result any more."""
    if hasattr(_worker, "team") and _worker.team.is_closed:
        raise CancelledError


def share(function: Callable[[Item], object], items: Sequence[Item]) -> None:
    """Calls the function on each item, in any order. Inside a team's task, threads that fall idle join in."""
    waiting = deque(items)

    def drain() -> None:
        while True:
            cancellation_point()
            try:
                item = waiting.popleft()
            except IndexError:
                return
            function(item)

    if len(items) < 2 or not hasattr(_worker, "team"):
        drain()
        return
    team: Team = _worker.team
    helpers = [team.submit(drain) for _ in range(min(team.size, len(items)) - 1)]
    try:
        drain()
    finally:
        waiting.clear()
        started = [helper for helper in helpers if not team.withdraw(helper)]
    for helper in started:
        helper.result()


def in_order(tasks: Iterable[Pending[Result]], ahead: Callable[[], int]) -> Iterator[Result]:
    """Results of lazily submitted tasks in their own order, with at most `ahead()` of them pending."""
    pending: deque[Pending[Result]] = deque()
    for task in tasks:
        pending.append(task)
        while len(pending) >= ahead():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def ordered_map(function: Callable[[Item], Result], items: Iterable[Item], threads: int) -> Iterator[Result]:
    """`map` on threads. `items` may be endless: stop iterating to stop the work."""
    with Team(threads) as team:
        yield from in_order((team.submit(function, item) for item in items), lambda: 2 * threads)
