"""Output reaches the file that was named, and destroys nothing."""

import errno
import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from xml.etree import ElementTree

import pytest

from calib.runtime.files import writing
from db.store import Store
from tests.db.samples import a_set
from tests.samples import CUSTOM_MATRIX, DATABASE, QUERY

SEARCH = "search", str(QUERY), str(DATABASE), "--outfmt", "6", "--evalue", "1e-5"


def run(*args, **options):
    return subprocess.run([sys.executable, "-m", "searcher", *map(str, args)], **options)


@pytest.fixture
def hits(cli):
    found = cli(*SEARCH).out
    assert found
    return found


def test_dev_stdout_appends(hits, tmp_path):
    (tmp_path / "all").write_text("earlier\n")
    with open(tmp_path / "all", "a") as file:
        assert run(*SEARCH, "--out", "/dev/stdout", stdout=file).returncode == 0
    assert (tmp_path / "all").read_text() == "earlier\n" + hits


@pytest.mark.parametrize("mode", ["w", "a"])
def test_a_descriptor_gets_the_results_after_what_it_has(cli, hits, tmp_path, mode):
    with open(tmp_path / "all", mode) as file:
        print("earlier", file=file, flush=True)
        assert cli(*SEARCH, "--out", f"/dev/fd/{file.fileno()}").status == 0
        print("later", file=file)
    assert (tmp_path / "all").read_text() == f"earlier\n{hits}later\n"


def test_a_file_that_the_caller_holds_open_gets_the_results(cli, hits):
    with tempfile.NamedTemporaryFile("w+") as named, tempfile.TemporaryFile("w+") as nameless:
        assert cli(*SEARCH, "--out", named.name).status == 0
        assert cli(*SEARCH, "--out", f"/dev/fd/{nameless.fileno()}").status == 0
        assert named.read() == nameless.read() == hits


@pytest.mark.parametrize("new", [b"", b"x", b"longer than the old"])
def test_a_rewritten_file_holds_the_new_content_alone(tmp_path, new):
    (tmp_path / "out").write_bytes(b"the old")
    with writing(tmp_path / "out") as stream:
        stream.write(new)
        assert (tmp_path / "out").read_bytes() == b"the old"
    assert (tmp_path / "out").read_bytes() == new


def test_a_disk_that_fills_at_the_end_leaves_the_old_file(tmp_path, monkeypatch):
    def fill(source, target):
        target.write(source.read(2))
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "out").write_bytes(b"the old")
    monkeypatch.setattr(shutil, "copyfileobj", fill)
    with pytest.raises(OSError, match="No space"), writing(tmp_path / "out") as stream:
        stream.write(b"longer than the old")
    assert (tmp_path / "out").read_bytes() == b"the old"


COMMANDS = [
    (*SEARCH, "--out"),
    ("blastp", "-query", QUERY, "-subject", DATABASE, "-out"),
    ("makedb", QUERY, "--out"),
    ("params", "export", "--out"),
    ("calibrate", "--ungapped", "--plot"),
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
@pytest.mark.parametrize("content", ["fasta", "gzip", "fastq", "store", "future store"])
def test_no_command_writes_over_sequences_or_a_store(cli, tmp_path, monkeypatch, command, content):
    path = tmp_path / "precious.svg"
    if content == "store":
        Store(path).add([a_set()])
    elif content == "future store":
        monkeypatch.setenv("SEARCHER_STORE", str(path))
    else:
        fasta = DATABASE.read_bytes()
        path.write_bytes({"fasta": fasta, "gzip": gzip.compress(fasta), "fastq": b"@r\nACGT\n+\nIIII\n"}[content])
    before = path.exists() and path.read_bytes()
    status, _, err = cli(*command, path)
    assert (status, err.count("\n"), path.exists() and path.read_bytes()) == (2, 1, before)


def test_only_makedb_replaces_a_packed_database_and_never_a_list(cli, tmp_path):
    assert [cli("makedb", QUERY, "--out", tmp_path / "db").status for _ in range(2)] == [0, 0]
    assert "holds a packed database" in cli(*SEARCH, "--out", tmp_path / "db").err
    (tmp_path / "list").write_text("MYFQHSYRTQRIAN\nILQKASGFIRF\n")
    assert "holds sequences" in cli("makedb", QUERY, "--out", tmp_path / "list").err


@pytest.mark.parametrize("outfmt", ["0", "5", "6", "7", "10", "json", "6 sseqid sseq", "6 sseq"])
def test_earlier_results_may_be_replaced(cli, tmp_path, outfmt):
    assert [cli(*SEARCH, "--outfmt", outfmt, "--out", tmp_path / "hits").status for _ in range(2)] == [0, 0]


def test_standard_input_is_not_replaced(tmp_path):
    (tmp_path / "q").write_text("MYFQHSYRTQRIAN\n")
    with open(tmp_path / "q") as file:
        done = run("search", "-", DATABASE, "--out", tmp_path / "q", stdin=file, capture_output=True, text=True)
    assert (done.returncode, (tmp_path / "q").read_text()) == (2, "MYFQHSYRTQRIAN\n")
    assert "standard input" in done.stderr


def test_files_are_written_when_nobody_reads_the_terminal(hits, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    (tmp_path / "hits").write_text("old")
    for command in (*SEARCH, "--out", tmp_path / "hits"), ("calibrate", "--ungapped", "--plot", tmp_path / "plot.svg"):
        assert run(*command, stdout=writer, stderr=writer).returncode == 0
    os.close(writer)
    assert (tmp_path / "hits").read_text() == hits
    assert (tmp_path / "plot.svg").exists()


@pytest.mark.skipif(sys.platform == "darwin", reason="its file names must be UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_file_name_in_any_encoding_gets_into_reports_and_plots(tmp_path, encoding):
    matrix = shutil.copy(CUSTOM_MATRIX, tmp_path / os.fsdecode(b"caf\xe9\x1b" + "矩阵.mat".encode()))
    arguments = "calibrate", "--ungapped", "--matrix", matrix, "--plot", tmp_path / "plot.svg"
    done = run(*arguments, env=os.environ | {"PYTHONIOENCODING": encoding}, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert "caf\ufffd\ufffd矩阵.mat".encode(encoding, "replace") in done.stdout
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")
