"""The Python API as it is met in a notebook."""

from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from Bio.Seq import Seq, reverse_complement, translate
from Bio.SeqRecord import SeqRecord

import searcher
from searcher.systems.scoring import resolve
from tests.samples import DATABASE, QUERY

GENE = "ATGAAGTGGGTGACGTTTATCAGCCTGCTGTTTCTGTTTAGCAGCGCGTATAGCCGCGGC"
PROTEIN = translate(GENE)


@pytest.mark.parametrize(
    ("sequences", "titles"),
    [
        ({"a b": PROTEIN, 7: PROTEIN.lower()}, ["a b", "7"]),
        ([("BRCA", PROTEIN)], ["BRCA"]),
        (np.array([["BRCA", PROTEIN]], object), ["BRCA"]),
        ([["a", Seq(PROTEIN)], ("b", PROTEIN.encode()), PROTEIN], ["a", "b", "3"]),
        (("geneA.1", PROTEIN), ["geneA.1"]),
        (dict.fromkeys("ab", SeqRecord(Seq(PROTEIN), "a", description="a gene")), ["a gene", "b"]),
        ([PROTEIN, "", {"c": PROTEIN}.items()], ["1", "c"]),
        ((PROTEIN, PROTEIN), ["1", "2"]),
        ([(PROTEIN * 2, PROTEIN * 2)], ["1", "2"]),
    ],
)
def test_queries_and_databases_may_be_dicts_or_pairs(sequences, titles):
    results = list(searcher.search(sequences, sequences).by_query())
    assert [result.title.removeprefix("Query_") for result in results] == titles
    assert {hit.subject_title.removeprefix("Subject_") for hit in results[0].hits} == set(titles)


@pytest.mark.parametrize(
    ("sequences", "cause"),
    [
        (7, "of type int; give a path"),
        (SimpleNamespace(columns=["id", "seq"], seq=[PROTEIN]), "from a data frame; give two columns"),
        ({"a": float("nan")}, "the sequence of a must be a text"),
        ({"a": "a.fasta"}, "not FASTA text or the name of a file"),
        (("missing.fa", PROTEIN), "missing.fa: No such file"),
        ([(str(QUERY), "missing.fa")], "missing.fa: No such file"),
    ],
)
def test_any_other_sequences_are_told_what_is_taken(sequences, cause):
    with pytest.raises(searcher.InputError, match=cause):
        list(searcher.search(sequences, PROTEIN))


@pytest.mark.parametrize("name", ["BLOSUM62", "PAM30"])
def test_a_matrix_may_be_a_name_or_biopythons(name):
    expected = resolve(searcher.Scoring(name))
    assert resolve(name).key == resolve(substitution_matrices.load(name)).key == expected.key


def test_a_biopython_matrix_keeps_its_rows_and_its_decimals():
    matrix = substitution_matrices.Array("ACGT", 2, np.where(np.eye(4), 1.5, -2.0))
    matrix["A", "G"] = -0.5
    system = resolve(searcher.Scoring(matrix, 5, 2))
    assert (system.matrix.scale, system.matrix.among("AG").tolist()) == (2, [[3, -1], [-4, 3]])


@pytest.mark.parametrize(
    ("make", "taken"),
    [
        (lambda: 62, "takes a searcher.Scoring"),
        (lambda: searcher.Scoring(np.eye(4)), "matrix takes a name, a path or a Biopython matrix"),
        (lambda: searcher.Scoring("BLOSUM62", "11"), "gap_open takes a number"),
        (lambda: searcher.Scoring(background=[0.25] * 4), "background takes"),
        (lambda: substitution_matrices.load("SCHNEIDER"), "for each single letter"),
    ],
)
def test_any_other_scoring_is_told_what_is_taken(make, taken):
    with pytest.raises(searcher.SearcherError, match=taken):
        searcher.calibrate(make())


def test_results_show_themselves_in_a_line_and_make_a_data_frame():
    found = searcher.search(QUERY, DATABASE, "blosum62", max_target_seqs=2)
    assert repr(found) == f"<Search: blastp in {DATABASE} with BLOSUM62 11/1; iterate over it for hits>"
    (result,) = found.by_query()
    hit = result.hits[0]
    assert repr(result) == "<QueryResult sp|Q493T6|RBFA_BLOPB: 2 hits, the best sp|Q7VQM2|RBFA_BLOFL>"
    assert repr(hit) == (
        f"<Hit sp|Q493T6|RBFA_BLOPB 1-114 with sp|Q7VQM2|RBFA_BLOFL 1-114: E = {hit.evalue:.2g}, 69 of 114 identical>"
    )
    assert repr(found.parameters).startswith("<Parameters for BLOSUM62 11/1: lambda 0.26")
    assert len(repr(found.parameters)) < 100
    # pandas reads a list of dataclasses with asdict.
    assert list(asdict(hit).values())[:3] == ["sp|Q493T6|RBFA_BLOPB", "sp|Q7VQM2|RBFA_BLOFL", hit.evalue]


@pytest.mark.parametrize("program", ["blastp", "blastn", "blastx", "tblastn", "tblastx"])
@pytest.mark.parametrize("is_minus", [False, True])
def test_an_alignment_has_the_hits_letters_and_positions_in_every_program(program, is_minus):
    gene = "CC" + (reverse_complement(GENE) if is_minus else GENE)
    query = translate(GENE) if program in ("blastp", "tblastn") else gene if program == "blastx" else GENE
    subject = translate(GENE) if program in ("blastp", "blastx") else gene
    (hit,) = searcher.search(f">q\n{query}", f">s\n{subject}", program=program, mask=False)
    alignment = hit.to_alignment()
    assert (alignment[0], alignment[1]) == (hit.subject_aligned, hit.query_aligned)
    sides = [
        (hit.subject_start, hit.subject_end, hit.subject_frame, program in ("tblastn", "tblastx")),
        (hit.query_start, hit.query_end, hit.query_frame, program in ("blastx", "tblastx")),
    ]
    for record, ends, side in zip(alignment.sequences, alignment.coordinates[:, [0, -1]].tolist(), sides, strict=True):
        start, end, frame, is_translated = side
        if is_translated:
            assert (record.annotations, ends) == ({"start": start, "end": end, "frame": frame}, [0, len(record)])
        else:
            assert ends == ([start - 1, end] if start < end else [start, end - 1])


@pytest.mark.parametrize("option", [{"evalue": "1e-5"}, {"max_hsps": None}, {"dbsize": [9]}, {"save_msa": True}])
def test_an_option_of_the_wrong_type_is_told_what_is_taken(option):
    with pytest.raises(searcher.OptionError, match=f"{min(option)} takes a (number|path)"):
        searcher.search(QUERY, DATABASE, **option)


@pytest.mark.parametrize("program", ["blastn", "tblastn"])
@pytest.mark.parametrize("seeded", [False, True])
def test_subject_coverage_keeps_the_subjects_that_an_alignment_covers_enough_of(program, seeded):
    # The gene is all, three quarters, and just under three quarters of these subjects.
    subjects = "".join(f">s{n_more}\n{reverse_complement(GENE)}{'N' * n_more}\n" for n_more in (0, 20, 21))
    query = translate(GENE) if program == "tblastn" else GENE
    found = searcher.search(query, subjects, program=program, seeded=seeded, mask=False, min_subject_coverage=75)
    assert sorted(hit.subject_id for hit in found) == ["s0", "s20"]
