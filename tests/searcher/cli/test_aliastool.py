"""blastdb_aliastool, whose files both searcher and BLAST+ must read."""

import os
from pathlib import Path

import pytest

from tests.blast_plus import needs_blast, real
from tests.samples import PROTEINS

TITLES = {"a": ["sp|P12345|AB_HUMAN one", "abc two", "gnl|db|tag three"], "b": ["pdb|1JLY|B four", "xyz five"]}


@pytest.fixture(autouse=True)
def databases(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for taxid, (name, titles) in enumerate(TITLES.items(), 1):
        Path("in").write_text("".join(f">{title}\n{PROTEINS[0].letters.decode()}\n" for title in titles))
        cli("makeblastdb", "-in", "in", "-dbtype", "prot", "-parse_seqids", "-taxid", taxid, "-out", name)
    Path("ids").write_text("sp|P12345|AB_HUMAN\nlcl|xyz\ngnl|db|tag\nxyz\nmissing\n")
    Path("accessions").write_text("P12345\ndb:tag\nmissing\n")
    Path("taxa").write_text("2\n")
    Path("names").write_text("a\r\n\r\nb\r\n")
    os.mkdir("elsewhere")


@needs_blast
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (["-dblist", "a b"], "P12345 abc db:tag 1JLY_B xyz"),
        (["-dblist_file", "names"], "P12345 abc db:tag 1JLY_B xyz"),
        (["-db", "a", "-seqidlist", "accessions"], "P12345 db:tag"),
        (["-dblist", "a b", "-taxidlist", "taxa"], "1JLY_B xyz"),
    ],
)
def test_an_alias_in_another_folder_is_read_from_anywhere(cli, monkeypatch, flags, expected):
    made = cli("blastdb_aliastool", *flags, "-dbtype", "prot", "-title", "my set", "-out", "elsewhere/set")
    assert made.out == f"Created protein BLAST (alias) database elsewhere/set with {len(expected.split())} sequences\n"
    monkeypatch.chdir("elsewhere")
    line = "blastdbcmd", "-db", "set", "-entry", "all", "-outfmt", "%a"
    assert cli(*line).out.split() == real(*line).split() == expected.split()
    assert cli("blastdbcmd", "-db", "set", "-info").out == real("blastdbcmd", "-db", "set", "-info")


def test_numbered_volumes_get_their_alias_back(cli):
    cli("makeblastdb", "-in", "in", "-dbtype", "prot", "-max_file_sz", "10B", "-out", "cut")
    os.remove("cut.pal")
    assert cli("blastdb_aliastool", "-num_volumes", 2, "-out", "cut").status == 0
    assert cli("blastdbcmd", "-db", "cut", "-entry", "all", "-outfmt", "%t").out.splitlines() == TITLES["b"]


@needs_blast
def test_a_binary_list_has_the_ids_of_blasts_own(cli):
    Path("ids").write_text(Path("ids").read_text() + "x" * 300)
    assert cli("blastdb_aliastool", "-seqid_file_in", "ids") == (0, "", "")
    real("blastdb_aliastool", "-seqid_file_in", "ids", "-seqid_file_out", "theirs")
    ours, theirs = Path("ids.bsl").read_bytes(), Path("theirs").read_bytes()
    date = slice(25, 47)
    assert (ours[: date.start], ours[date.stop :]) == (theirs[: date.start], theirs[date.stop :])
    line = "blastdb_aliastool", "-seqid_file_info", "ids.bsl"
    assert cli(*line).out == real(*line)
    line = "blastp", "-query", "in", "-db", "a", "-seqidlist", "ids.bsl", "-max_hsps", 1, "-outfmt", "6 saccver"
    assert cli(*line).out == real(*line) == "db:tag\nP12345\n" * 2


def test_a_database_can_thin_a_list(cli):
    cli("blastdb_aliastool", "-seqid_file_in", "ids", "-seqid_db", "b", "-seqid_title", "few", "-seqid_file_out", "out")
    assert cli("blastdb_aliastool", "-seqid_file_info", "out").out.startswith("Num of Ids: 1\nTitle: few\n")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "needs one of"),
        ("-dblist a", "-dblist needs -out"),
        ("-db a -out set", "-db needs -seqidlist"),
        ("-dblist a -dbtype nucl -out set", "no such nucleotide BLAST database"),
        ("-dblist both -out both", "would list itself"),
        ("-db a -taxidlist taxa -out set", "names no sequence"),
        ("-seqid_file_in ids -seqid_file_out ids", "would replace the input"),
        ("-seqid_file_in /dev/null -seqid_file_out set", "holds no ids"),
        ("-seqid_file_info ids", "is no binary list"),
    ],
)
def test_a_refusal_is_one_line_and_writes_nothing(cli, flags, cause):
    cli("blastdb_aliastool", "-dblist", "a b", "-out", "both")
    before = {path: path.read_bytes() for path in Path().glob("*") if path.is_file()}
    status, out, err = cli("blastdb_aliastool", *flags.split())
    assert (status != 0, out, err.count("\n"), cause in err) == (True, "", 1, True)
    assert {path: path.read_bytes() for path in Path().glob("*") if path.is_file()} == before
