"""What only a real process shows."""

import functools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tests.samples import DATABASE, PROTEINS, QUERY, ROOT, random_dna, records, write_fasta

SEARCHER = [sys.executable, "-m", "searcher"]


def imported_by(*args):
    done = subprocess.run([sys.executable, "-X", "importtime", *SEARCHER[1:], *args], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "click" in modules
    assert not modules & {"numpy", "numba", "sqlalchemy"}


def test_a_default_search_imports_only_what_it_needs():
    modules = imported_by("search", QUERY, DATABASE)
    assert {"numba", "Bio.SeqIO.FastaIO"} <= modules
    assert not modules & {"dask", "distributed", "sqlalchemy", "alembic", "matplotlib", "scipy.optimize"}


def test_a_search_works_when_nothing_is_writable(cli, tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "below")  # which stops even root
    environment = os.environ | dict.fromkeys(["HOME", "NUMBA_CACHE_DIR", "SEARCHER_STORE", "TMPDIR"], nowhere)
    done = subprocess.run([*SEARCHER, "search", QUERY, DATABASE], env=environment, capture_output=True, text=True)
    assert "compiling" in done.stderr
    assert (done.returncode, done.stdout) == (0, cli("search", QUERY, DATABASE).out)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_default_thread_count_respects_affinity():
    code = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); import calib.runtime.threads as t; "
    code += "print(t.thread_count(None))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"1"


@pytest.mark.parametrize("work", ["scan", "one long pair", "calibration"])
def test_ctrl_c_ends_the_work_at_once_and_keeps_the_old_output(work, tmp_path, store_path):
    out = tmp_path / "out.svg"
    out.write_text("old")
    if work == "calibration":
        arguments = ["calibrate", "--precision", "0.0002", "--plot", out]
    else:
        long = records([random_dna(np.random.default_rng(1), 500_000)])
        fasta = write_fasta(tmp_path / "in.fa", PROTEINS * 30 if work == "scan" else long)
        arguments = ["search", fasta, fasta, "--out", out]
    # A shell's background job ignores Ctrl-C, and its children would inherit that.
    listens = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    command = [*SEARCHER, *arguments, "--threads", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listens) as process:
        time.sleep(4)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(1.5) == 130
        finally:
            process.kill()
        assert "Traceback" not in process.stderr.read()
    assert out.read_text() == "old"
    assert not list(tmp_path.glob(".*"))
    assert not store_path.exists()


@pytest.mark.parametrize("package", ["db", "calib"])
def test_a_module_that_hides_one_of_our_packages_is_named_and_not_run(package, tmp_path):
    (tmp_path / f"{package}.py").write_text("print('the user has this')")
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    for command in [sys.executable, "-c", "import searcher; searcher.search"], [*SEARCHER, "search", QUERY, DATABASE]:
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (1, "")
        assert f"{package}.py hides searcher's own package" in done.stderr.splitlines()[-1]


def test_a_folder_called_db_hides_nothing(tmp_path):
    (tmp_path / "db").mkdir()
    command = [sys.executable, "-c", "import searcher; searcher.Store"]
    assert subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}).returncode == 0
