import gzip
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import searcher
from calib.runtime.files import scratch_folder
from searcher.align.windows import Windows
from searcher.batches import targets
from searcher.database import packed, parts
from searcher.database.opening import packed_of
from searcher.sequences import reading, text
from searcher.settings import PROGRAMS
from tests.samples import DATABASE, PROTEINS, QUERY, ROOT, write_fasta

FIRST_FORMAT = ROOT / "tests/fixtures/database-1.sdb"


def test_a_packed_database_gives_the_same_bytes_as_its_fasta(cli, tmp_path):
    assert cli("makedb", DATABASE, "--out", tmp_path / "db").status == 0
    (tmp_path / "db").chmod(0o444)
    before = sorted(tmp_path.iterdir())
    assert cli("search", QUERY, tmp_path / "db").out == cli("search", QUERY, DATABASE).out != ""
    assert sorted(tmp_path.iterdir()) == before


def test_several_files_and_a_large_streamed_one_give_the_same_hits(tmp_path, monkeypatch):
    expected = list(searcher.search(QUERY, DATABASE))
    monkeypatch.setattr(text, "BLOCK", 3000)
    monkeypatch.setattr(reading, "BLOCK_BYTES", 3000)
    monkeypatch.setattr(packed, "IN_MEMORY_BYTES", 5000)
    files = [write_fasta(tmp_path / "a", PROTEINS[:100]), write_fasta(tmp_path / "b", PROTEINS[100:])]
    assert list(searcher.search(QUERY, files)) == expected
    assert list(searcher.search(QUERY, searcher.make_database(files, tmp_path / "db"))) == expected


@pytest.mark.parametrize("room", [0, 2000, 10**6])
def test_masks_that_are_made_on_demand_are_those_of_the_packed_form(room, tmp_path, monkeypatch):
    monkeypatch.setattr(targets, "MOST_KEPT_LETTERS", room)
    fasta = "".join(f">s{k}\n{'MKVLAWDEFHICN' + 'QP' * k + 'GHRSTYW'}\n" for k in range(100))
    databases = searcher.open_database(fasta), searcher.make_database(fasta, tmp_path / "db")
    bare, whole = (targets.Targets(packed_of(each), PROGRAMS["blastp"][1], 1) for each in databases)
    for wanted in np.random.default_rng(1).integers(0, 100, (20, 10)):
        windows = Windows(wanted, np.full(10, 3), whole.lengths(wanted))
        expected = whole.read_marked(windows, "tantan").texts()
        assert bare.read_marked(windows, "tantan").texts() == expected != bare.read(windows).texts()


def test_the_first_format_opens_whole():
    fasta = FIRST_FORMAT.with_suffix(".fasta")
    for options in {}, {"mask_lowercase": True}:
        hits = list(searcher.search(fasta, FIRST_FORMAT, **options))
        assert hits == list(searcher.search(fasta, fasta, **options))
        assert {hit.subject_title for hit in hits} == {"first protein", "second|id é"}


@pytest.mark.parametrize("size", [3, 8, 20, 300, -1])
def test_a_truncated_database_is_refused(cli, tmp_path, size):
    (tmp_path / "db").write_bytes(FIRST_FORMAT.read_bytes()[:size])
    status, _, err = cli("search", QUERY, tmp_path / "db")
    assert status == 1
    assert "truncated" in err.splitlines()[-1]


def test_a_newer_format_is_refused_by_name():
    content = bytearray(FIRST_FORMAT.read_bytes())
    content[8] = 9
    with pytest.raises(searcher.InputError, match="format 9"):
        packed.unpack(bytes(content), "db")


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(0, FIRST_FORMAT.stat().st_size), st.binary(min_size=1), st.integers(0, 20))
def test_any_damage_is_our_error(at, junk, n_lost):
    whole = FIRST_FORMAT.read_bytes()
    damaged = whole[:at] + junk + whole[at + n_lost :]
    if damaged != whole:
        with pytest.raises(searcher.InputError):
            packed.unpack(damaged, "db")


def test_a_failed_makedb_leaves_the_old_database(cli, tmp_path):
    shutil.copy(FIRST_FORMAT, tmp_path / "db")
    assert cli("makedb", DATABASE, tmp_path / "missing.fa", "--out", tmp_path / "db").status == 1
    assert os.listdir(tmp_path) == ["db"]
    assert (tmp_path / "db").read_bytes() == FIRST_FORMAT.read_bytes()


def test_makedb_never_replaces_its_input(cli, tmp_path):
    fasta = shutil.copy(QUERY, tmp_path)
    assert cli("makedb", fasta, "--out", fasta).status == 2
    assert (tmp_path / QUERY.name).read_bytes() == QUERY.read_bytes()


def records_of(database):
    subjects = packed_of(database)
    everything = np.arange(subjects.n_sequences)
    return database.is_nucleotide, subjects.read_titles(everything).texts(), subjects.read_whole(everything).texts()


@pytest.fixture
def small_parts(monkeypatch):
    """Other tests may have left threads running, but they hold none of the locks that reading needs."""
    searcher.open_database(DATABASE)  # A notice of compiling would end the parts too.
    monkeypatch.setattr(parts, "SMALLEST_PART", 5000)
    monkeypatch.setattr(parts, "can_fork", lambda: True)


@pytest.mark.skipif(sys.platform != "linux", reason="files are read in parts only on Linux")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_that_is_read_in_parts_gives_the_same_database(small_parts, pack, tmp_path):
    (path := tmp_path / "db").write_bytes(pack(DATABASE.read_bytes()))
    assert parts.read_in_parts(path, 3) is not None
    in_parts, whole = (searcher.open_database(path, threads=threads) for threads in (3, 1))
    assert records_of(in_parts) == records_of(whole)
    assert list(searcher.search(QUERY, in_parts)) == list(searcher.search(QUERY, whole)) != []


@pytest.mark.skipif(sys.platform != "linux", reason="files are read in parts only on Linux")
@pytest.mark.parametrize(
    "ending",
    [
        DATABASE.read_bytes()[:200],
        b">\nMKVLAWQ\n",
        b">gapped\nMKV-LAWQ\n",
        b">wrapped\nname of a protein\nMKVLAWQ\n",
        b">caf\xe9\nMKVLAWQ\n",
        b"".join(b">gene%d\n%b\n" % (k, b"ACGT" * 1000) for k in range(100)),
    ],
    ids=["repeated id", "no title", "gaps", "wrapped title", "Latin-1", "DNA"],
)
def test_a_fault_in_a_later_part_is_reported_as_in_the_whole_file(small_parts, ending, tmp_path, caplog):
    (path := tmp_path / "db").write_bytes(DATABASE.read_bytes() + ending)
    caplog.set_level("INFO", "searcher")
    found = []
    for threads in 1, 3:
        caplog.clear()
        found.append((records_of(searcher.open_database(path, threads=threads)), caplog.messages))
    assert found[0] == found[1]
    assert parts.read_in_parts(path, 3) is None


def test_a_killed_runs_scratch_folder_goes_at_the_next_run_and_a_living_one_stays(tmp_path):
    killed = "import os; from calib.runtime.files import scratch_folder\nwith scratch_folder(%r, '.job'): os._exit(9)"
    subprocess.run([sys.executable, "-c", killed % str(tmp_path)], cwd=ROOT, check=False)
    (left,) = tmp_path.iterdir()
    with scratch_folder(str(tmp_path), ".job") as first, scratch_folder(str(tmp_path), ".job"):
        assert (left.exists(), os.path.isdir(first)) == (False, True)
    assert os.listdir(tmp_path) == []
