"""Copies of this process, for work in Python that threads cannot share because of its global lock."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress


def can_fork() -> bool:
    """A copy would wait for ever on a lock that another thread held, and macOS's libraries do not survive in one."""
    can_wait = sys.platform == "linux" and signal.getsignal(signal.SIGCHLD) == signal.SIG_DFL
    return can_wait and threading.active_count() == 1


def run_in_forks(tasks: Iterable[Callable[[], object]]) -> bool:
    """Runs all the tasks at once, each in a copy of this process. False if any raises an exception.

    A task can hand back results only through files that are open already.
    """
    running = []
    try:
        for task in tasks:
            running.append(_started(task))
        while running:
            _, status = os.waitpid(running[0], 0)
            running.pop(0)
            if status:
                return False
        return True
    finally:
        for process in running:
            with suppress(OSError):
                os.kill(process, signal.SIGKILL)
                os.waitpid(process, 0)


def _started(task: Callable[[], object]) -> int:
    if process := os.fork():
        return process
    status = 1
    try:
        task()
        status = 0
    finally:
        os._exit(status)  # at once, so that the copy neither flushes nor closes what belongs to the original
