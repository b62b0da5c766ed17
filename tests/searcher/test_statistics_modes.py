"""`--statistics fit` and `--statistics tail` in a search."""

import json
import math

import numpy as np
import pytest

import searcher
from calib.evalue import log_pair_evalue
from searcher.pipeline import schedule
from searcher.systems.calibration import parameters_for
from tests.plain import mutated
from tests.samples import DATABASE, PROTEINS, QUERY, random_dna, random_letters, records, write_fasta


def rows(*arguments, **options):
    return [hit.to_row() for hit in searcher.search(*arguments, **options)]


@pytest.mark.parametrize("kind", ["proteins", "bases"])
def test_a_fit_is_the_same_however_the_work_is_cut_and_with_seeds(kind, monkeypatch):
    queries, subjects = PROTEINS[::30], DATABASE
    if kind == "bases":
        genome = random_dna(np.random.default_rng(1), 60_000)
        queries, subjects = records(genome[at : at + at // 10] for at in range(500, 50_000, 8000)), records([genome])
    whole = rows(queries, subjects, statistics="fit", threads=1)
    assert whole != rows(queries, subjects)
    assert [row for query in queries for row in rows([query], subjects, statistics="fit")] == whole
    strong = [row for row in whole if row["evalue"] < 1e-20]
    assert rows(queries, subjects, statistics="fit", seeded=True, evalue=1e-20) == strong != []
    monkeypatch.setattr(schedule, "FEWEST_FITTED_LETTERS", 1)
    monkeypatch.setattr(schedule, "MOST_FITTED_LETTERS", 300)
    assert rows(queries, subjects, statistics="fit", threads=4) == whole


def test_a_fit_to_one_subject_is_nearly_the_stored_set():
    stored, fitted = (
        next(searcher.search(QUERY, PROTEINS[:1], statistics=mode).by_query()) for mode in ("calibrated", "fit")
    )
    assert fitted.parameters.source == "fitted"
    assert fitted.parameters.lambda_ == pytest.approx(stored.parameters.lambda_, rel=0.01)
    assert fitted.hits[0].evalue == pytest.approx(stored.hits[0].evalue, rel=0.1)


def test_a_database_of_the_querys_family_does_not_mislead_the_fit():
    rng = np.random.default_rng(2)
    query = random_letters(rng, 200)
    codes = ["ACDEFGHIKLMNPQRSTVWY".index(letter) for letter in query]
    family = [
        "".join("ACDEFGHIKLMNPQRSTVWY"[k] for k in mutated(rng, codes, 20, rate)) for rate in rng.uniform(0.1, 0.7, 900)
    ]
    subjects = records(family + [random_letters(rng, 200) for _ in range(100)])
    counts = [
        len(rows(query, subjects, statistics=mode, evalue=1e-3, max_target_seqs=1000)) for mode in ("calibrated", "fit")
    ]
    assert 200 < counts[0] < 800
    assert counts[1] == pytest.approx(counts[0], rel=0.02)


def test_the_audit_recommends_a_fit_where_that_mends_the_default(cli, tmp_path):
    rng = np.random.default_rng(3)
    biased = dict.fromkeys("ACDEFGHILMPQRSTVWY", 2) | {"N": 4, "K": 4}
    fasta = write_fasta(tmp_path / "db.fa", records(random_letters(rng, 150, biased) for _ in range(1000)))
    arguments = "audit", fasta, "--queries", 60, "--composition", "off"
    assert "Use --statistics fit" in cli(*arguments).out
    report = json.loads(cli(*arguments, "--json").out)
    assert (report["verdict"], report["recommends_fit"]) == ("optimistic", True)
    assert "Use --statistics fit" not in cli(*arguments, "--statistics", "fit").out


@pytest.mark.parametrize(("matrix", "m", "n"), [("BLOSUM62", 15, 90), ("PAM30", 10, 13)])
def test_tail_gives_the_measured_p_value_between_the_lengths_of_the_grid(matrix, m, n):
    scoring, rng = searcher.Scoring(matrix), np.random.default_rng(4)
    measured = searcher.tail(scoring, length=m, length2=n, depth=25, precision=0.25, seed=7)
    peptides = ["W" * k + random_letters(rng, m - k) for k in range(6)]
    n_compared = 0
    for peptide in peptides:
        subject = peptide + random_letters(rng, n - m)
        options = {"composition": "off", "program": "blastp"}
        (hit,), (plain,) = (
            searcher.search(peptide, subject, scoring, statistics=mode, **options) for mode in ("tail", "calibrated")
        )
        if truth := measured.log10_p_value(hit.score):
            assert abs(hit.log_evalue / math.log(10) - truth[0]) < math.log10(3)
            formula = log_pair_evalue(parameters_for(measured.system), hit.score, m, n)
            assert hit.log_evalue + math.log(30) < formula > plain.log_evalue > hit.log_evalue
            n_compared += 1
    assert n_compared >= 4


def test_the_tail_of_another_system_is_measured_once_and_stored(cli):
    arguments = "search", QUERY, DATABASE, "--matrix", "PAM70", "--statistics", "tail", "--outfmt", 6
    cold, warm = cli(*arguments), cli(*arguments)
    assert "measuring the chance scores of PAM70 10/1" in cold.err
    assert "measuring" not in warm.err
    assert cold.out == warm.out != ""
    assert [correction.depth for correction in searcher.open_store().corrections()] == [35]
