import os
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import searcher
from searcher.database import packed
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
    monkeypatch.setattr(packed, "CHUNK_LETTERS", 3000)
    monkeypatch.setattr(packed, "IN_MEMORY_BYTES", 5000)
    parts = [write_fasta(tmp_path / "a", PROTEINS[:100]), write_fasta(tmp_path / "b", PROTEINS[100:])]
    assert list(searcher.search(QUERY, parts)) == expected
    assert list(searcher.search(QUERY, searcher.make_database(parts, tmp_path / "db"))) == expected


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
