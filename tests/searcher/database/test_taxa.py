"""Searching a branch of the tree of life, and finding the files for it."""

import resource
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import searcher
from searcher.arrays import Spans
from searcher.cli.blast import stand_in
from searcher.database.deflines import Deflines
from searcher.database.ncbi.taxon_filter import TREE_FILE, TaxonFilter
from searcher.database.opening import packed_of
from tests.samples import PROTEINS

PARENTS = {1: 1, 2: 1, 561: 2, 562: 561, 564: 561, 511145: 562, 9606: 1}
TAXIDS = {"species": 562, "strain": 511145, "sister": 564, "human": 9606, "unknown": 0}
PROTEIN = PROTEINS[0].letters.decode()


@pytest.fixture(autouse=True)
def databases(cli, tmp_path, monkeypatch):
    """The database `db` and the tree, in a folder that only .ncbirc names."""
    monkeypatch.chdir(tmp_path)
    Path("query").write_text(f">query\n{PROTEIN}\n")
    Path("in").write_text("".join(f">{name}\n{PROTEIN}\n" for name in TAXIDS))
    Path("map").write_text("".join(f"{name} {taxid}\n" for name, taxid in TAXIDS.items()))
    cli("makeblastdb", "-in", "in", "-dbtype", "prot", "-parse_seqids", "-taxid_map", "map", "-out", "shared/db")
    with closing(sqlite3.connect(f"shared/{TREE_FILE}")) as tree, tree:
        tree.execute("CREATE TABLE TaxidInfo (taxid INTEGER PRIMARY KEY, parent INTEGER)")
        tree.executemany("INSERT INTO TaxidInfo VALUES (?, ?)", PARENTS.items())
    Path(".ncbirc").write_text(f'; ours\n[blast]\nBLASTDB = "nowhere:{tmp_path}/shared"\n[OTHER]\nBLASTDB=wrong\nodd\n')
    return tmp_path / "shared"


SEARCH = "blastp", "-query", "query", "-db", "db", "-max_hsps", "1", "-outfmt", "6 sseqid"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-taxids 562", "species strain"),
        ("-taxids 1", "species strain sister human"),
        ("-taxids 562 -no_taxid_expansion", "species"),
        ("-taxidlist taxa", "species strain sister"),
        ("-negative_taxids 2", "human unknown"),
        ("-negative_taxids 562,9606", "sister unknown"),
        ("-negative_taxidlist taxa", "human unknown"),
        ("-seqidlist ids", "sister"),
    ],
)
def test_a_taxid_stands_for_its_descendants_and_lists_lie_beside_the_databases(cli, databases, flags, expected):
    (databases / "taxa").write_text("561\n")
    (databases / "ids").write_text("sister\n")
    status, out, err = cli(*SEARCH, *flags.split())
    assert (status, sorted(out.split()), err) == (0, sorted(expected.split()), "")


@pytest.mark.parametrize(
    ("flags", "options", "expected"),
    [
        ("--taxids 562,9606", {"taxids": [562, 9606]}, "species strain human"),
        ("--taxids 2 --negative-taxids 562", {"taxids": 2, "negative_taxids": np.array([562])}, "sister"),
        ("--taxids 562 --no-taxid-expansion", {"taxids": "562", "taxid_expansion": False}, "species"),
    ],
)
def test_search_takes_taxids_and_finds_the_tree_beside_the_database(cli, flags, options, expected):
    Path(".ncbirc").unlink()
    out = cli("search", "query", "shared/db", "--outfmt", "6 sseqid", *flags.split()).out
    found = searcher.search("query", "shared/db", **options)
    assert sorted(out.split()) == sorted(hit.subject_id for hit in found) == sorted(expected.split())
    assert found.database.n_sequences == len(expected.split())


@pytest.mark.parametrize(
    ("database", "taxids", "cause"),
    [("in", 562, "only a BLAST database has"), ("db", 7, "none of its sequences"), ("db", "human", "such as 9606")],
)
def test_taxids_that_cannot_be_honoured_are_refused(database, taxids, cause):
    with pytest.raises(searcher.SearcherError, match=cause):
        searcher.search("query", database, taxids=taxids)


def test_blastdbcmd_takes_in_descendants_too(cli):
    line = "blastdbcmd", "-db", "db", "-taxids", 562, "-outfmt", "%a"
    assert cli(*line).out == "species\nstrain\n"
    assert cli(*line, "-no_taxid_expansion").out == "species\n"


def test_even_a_shim_warns_of_a_missing_tree_and_a_damaged_one_is_refused(cli, databases, capsys):
    (databases / TREE_FILE).write_text("not a database" * 100)
    status, _, err = cli(*SEARCH, "-taxids", 562)
    assert (status, "this tree of taxa cannot be read" in err) == (1, True)
    (databases / TREE_FILE).unlink()
    assert stand_in.run(["seeded", *SEARCH, "-taxids", "562"]) == 0
    out, err = capsys.readouterr()
    assert (out, TREE_FILE in err) == ("species\n", True)
    assert cli(*SEARCH, "-taxids", 562, "-no_taxid_expansion").err == ""


def test_a_line_for_several_species_is_excluded_only_with_all_of_them():
    deflines = Deflines.of_titles(Spans.of([b"several", b"one"]), np.arange(2))
    deflines = deflines._replace(taxids=Spans.in_a_row(np.array([561, 562, 564, 562]), np.array([3, 1])))
    assert TaxonFilter.of(None, [562], expands=True).passes(deflines).tolist() == [True, False]
    assert TaxonFilter.of(None, [561], expands=True).passes(deflines).tolist() == [False, False]
    assert TaxonFilter.of([564], expands=True).passes(deflines).tolist() == [True, False]


def test_blastdb_comes_before_ncbirc_which_can_be_switched_off(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("BLASTDB", "/first")
    shown = cli("blastdbcmd", "-show_blastdb_search_path").out
    assert shown == f"{tmp_path}:/first:{tmp_path}/nowhere:{tmp_path}/shared\n"
    monkeypatch.setenv("NCBI_DONT_USE_NCBIRC", "1")
    assert cli(*SEARCH).status == 2


def test_a_database_may_have_more_volumes_than_a_process_may_have_open_files(cli):
    Path("many").write_text("".join(f">s{k}\n{PROTEIN}\n" for k in range(120)))
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (100, limits[1]))
    try:
        assert cli("makeblastdb", "-in", "many", "-dbtype", "prot", "-max_file_sz", "10B", "-out", "vols").status == 0
        subjects = packed_of(searcher.open_database("vols"))
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert subjects.read_titles(np.arange(120)).texts() == [b"s%d" % k for k in range(120)]
    cli("makeblastdb", "-in", "in", "-dbtype", "prot", "-out", "vols")
    assert not [*Path().glob("vols.0*"), *Path().glob("vols.1*")]


def test_chains_that_differ_in_case_get_their_own_taxids(cli):
    Path("in").write_text(f">1abc_A\n{PROTEIN}\n>1abc_a\n{PROTEIN}\n>Other\n{PROTEIN}\n")
    Path("map").write_text("1ABC_A 100\npdb|1abc|a 101\nOTHER 102\n")
    cli("makeblastdb", "-in", "in", "-dbtype", "prot", "-parse_seqids", "-taxid_map", "map", "-out", "chains")
    assert cli("blastdbcmd", "-db", "chains", "-entry", "all", "-outfmt", "%T").out.split() == ["100", "101", "102"]
