"""Telling DNA from protein, and what the user hears about records and options that do not fit."""

import numpy as np
import pytest

import searcher
from searcher.sequences import kinds
from tests.samples import PROTEINS, random_dna, records

RNG = np.random.default_rng(2)
TEMPLATE = random_dna(RNG, 500) + "GGAACAGGTTGAACAGTATATCCTCC" + random_dna(RNG, 500)
GENES = records((random_dna(RNG, 300) for _ in range(150)), "gene")
SOME_PROTEINS = PROTEINS[:5]


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize(
    ("few", "many", "program"),
    [
        (records(["ACGTACGT", "GGATCCAA"]), GENES[:1], "blastx"),
        (records(["MKVLAAGIVGLL"] * 120), GENES, "blastx"),
        (GENES[:110], PROTEINS, "blastp"),
    ],
)
def test_the_order_of_records_does_not_choose_the_program(few, many, program):
    assert {searcher.search(queries, SOME_PROTEINS).program for queries in (few + many, many + few)} == {program}
    assert {searcher.open_database(both).is_nucleotide for both in (few + many, many + few)} == {program == "blastx"}


@pytest.mark.parametrize(
    "primer",
    ["GGWACWRGWTGRACWDTNTAYCCYCC", "GGIACIGGITGAACIGTITAYCCICC", "5'-GGWACWGGWTGAACWGTWTAYCCYCC-3'"],
)
def test_a_degenerate_primer_finds_its_site(primer, caplog):
    found = searcher.search(primer, TEMPLATE)
    hit = next(iter(found))
    assert (found.program, hit.subject_start - hit.query_start) == ("blastn", 500)
    assert not warnings_in(caplog)


@pytest.mark.parametrize(
    "protein", ["GAGAGSGAAS" * 6, "GAGAGTGAGNAGLGAGAGAG" * 3, "NNNNTNNNGNNNANNN" * 3, "GASKVTAGDKIAGTSC"]
)
def test_a_protein_of_bases_letters_finds_itself_or_gets_a_warning(protein, caplog):
    found = searcher.search(protein, SOME_PROTEINS + records([protein], "own"), mask=False, composition="off")
    if found.program == "blastp":
        assert next(iter(found)).subject_id == "own0"
    else:
        assert "record Query_1 is read as nucleotides, but could be a protein" in caplog.text


@pytest.mark.parametrize("voting_bytes", [kinds.VOTING_BYTES, 500])
@pytest.mark.parametrize(
    ("usual", "odd", "words"),
    [
        (GENES[:5], records(["MKVLAAGIVGLLWQEEF"], "odd"), "record odd0 looks like a protein"),
        (SOME_PROTEINS, records([TEMPLATE[:90]], "odd"), "record odd0 looks like nucleotides"),
    ],
)
def test_a_record_of_the_other_kind_is_named(usual, odd, words, voting_bytes, caplog, monkeypatch):
    monkeypatch.setattr(kinds, "VOTING_BYTES", voting_bytes)
    for queries, subjects in (usual + odd, usual), (usual, usual + odd):
        caplog.clear()
        assert len(list(searcher.search(queries, subjects).by_query())) == len(queries)
        (warning,) = warnings_in(caplog)
        assert words in warning


@pytest.mark.parametrize("n_odd", [1, 200])
def test_odd_records_never_stop_an_explicit_program(n_odd, caplog):
    queries = PROTEINS[:n_odd] + GENES[:2]
    hits = searcher.search(queries, GENES[:2], program="blastn", evalue=1e-20)
    assert [(hit.query_id, hit.subject_id) for hit in hits] == [("gene0", "gene0"), ("gene1", "gene1")]
    assert "looks like a protein" in caplog.text


@pytest.mark.parametrize(
    ("query", "database", "option", "words"),
    [
        (PROTEINS[0], GENES[0], {"query_gencode": 4}, ["--query-gencode has no effect on tblastn", "--db-gencode"]),
        (GENES[0], PROTEINS[0], {"db_gencode": 4}, ["--db-gencode has no effect on blastx", "--query-gencode"]),
        (PROTEINS[0], PROTEINS[0], {"strand": "plus"}, ["--strand has no effect on blastp"]),
        (PROTEINS[0], GENES[0], {"db_gencode": 4}, []),
        (GENES[0], PROTEINS[0], {"query_gencode": 4, "strand": "plus"}, []),
    ],
)
def test_an_option_without_effect_gets_a_warning(query, database, option, words, caplog):
    searcher.search(query, database, **option)
    assert len(warnings_in(caplog)) == bool(words)
    assert all(part in caplog.text for part in words)
