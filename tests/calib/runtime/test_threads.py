import subprocess
import sys
import threading
import time

import pytest

from calib.runtime import threads
from calib.runtime.threads import Team, ordered_map, share, thread_count


class Gauge:
    """The most calls that ever ran at once."""

    def __init__(self):
        self.running, self.most, self.n_calls, self._lock = 0, 0, 0, threading.Lock()

    def work(self, _=None):
        with self._lock:
            self.running, self.n_calls = self.running + 1, self.n_calls + 1
            self.most = max(self.most, self.running)
        time.sleep(0.005)
        with self._lock:
            self.running -= 1


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_size_limits_the_caller_its_tasks_and_their_shares_together(size):
    gauge = Gauge()
    for _ in ordered_map(lambda _: share(gauge.work, range(7)), range(12), size):
        gauge.work()
    assert (gauge.most, gauge.n_calls) == (size, 12 * 8)


def test_idle_threads_join_a_share():
    with Team(3) as team:
        meeting = threading.Barrier(3, timeout=30)
        arrivals = []
        team.submit(share, lambda _: arrivals.append(meeting.wait()), range(3)).result()
    assert sorted(arrivals) == [0, 1, 2]


def test_a_failure_is_raised_where_the_result_is_asked_for():
    with Team(2) as team:
        failed, after = team.submit(share, lambda x: 1 / x, [3, 2, 1, 0]), team.submit(lambda x: x, 7)
        with pytest.raises(ZeroDivisionError):
            failed.result()
        assert after.result() == 7


def test_a_program_ends_with_its_work_read_in_part():
    code = "import itertools, calib.runtime.threads as t; x = t.ordered_map(abs, itertools.count(), 3); print(next(x))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60).stdout == b"0\n"


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/box", {"pod/cpu.max": "50000 100000", "pod/box/cpu.max": "800000 100000"}, 1),
        (
            "3:memory:/\n2:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "400", "cpu,cpuacct/cpu.cfs_period_us": "100"},
            4,
        ),
        (
            "3:cpuacct,cpu:/job",
            {"cpu,cpuacct/job/cpu.cfs_quota_us": "200", "cpu,cpuacct/job/cpu.cfs_period_us": "100"},
            2,
        ),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_default_count_respects_a_containers_quota(own, files, expected, tmp_path, monkeypatch):
    for name, text in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(threads, "CGROUPS", tmp_path)
    monkeypatch.setattr(threads, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(threads.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (thread_count(None), thread_count(9)) == (expected, 9)
