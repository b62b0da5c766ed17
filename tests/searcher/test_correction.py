"""The measured correction in a search: where it comes from, and that it keeps the search exact."""

import json
import math
import shutil

import numpy as np
import pytest

import searcher
from calib.correction.measuring import measure_correction
from calib.correction.result import USUAL_DEPTH
from calib.evalue import log_pair_evalue
from db.shipped.corrections import shipped_corrections
from db.shipped.sets import DIRECTORY
from db.store import Store
from searcher import Scoring
from searcher.pipeline.planning.measured import Corrections, default_settings, depth_for, measured_model
from searcher.settings import Settings
from searcher.shipping import UNGAPPED_SCORINGS, listed_scorings, shipped_settings
from searcher.significance.evalues import SearchSpace, Significance
from searcher.systems import corrections
from searcher.systems.calibration import OptionalStore, parameters_for
from searcher.systems.scoring import resolve
from tests.calib.correction.plain import plain_formula_score
from tests.db.samples import FIXTURES
from tests.samples import DATABASE, QUERY, random_letters, records

NEW_SYSTEM = "--matrix", "BLOSUM62", "--gap-open", 14, "--gap-extend", 1
SOME_LENGTHS = np.array([1, 4, 7, 12, 13, 25, 47, 200, 320, 333, 1500, 10**7])


def significance_of(scoring, query_lengths, *, by_length=False, **settings):
    parameters = parameters_for(resolve(scoring))
    settings = Settings(program=default_settings(parameters).program, **settings)
    table = Corrections(OptionalStore(None)).table(settings, parameters)
    return (
        parameters,
        table,
        Significance(parameters, SearchSpace(1, 1e7, 1, by_length, correction=table), query_lengths),
    )


SHIPPED = [
    (Scoring(), {}),
    (Scoring(), {"statistics": "tail"}),
    (Scoring("BLOSUM62", 9, 1), {}),
    (Scoring(reward=1, penalty=-3), {"composition": "off"}),
    (Scoring("HOXD70"), {}),
]


@pytest.mark.parametrize(("scoring", "settings"), SHIPPED)
def test_evalues_fall_with_the_score_and_equal_their_plain_twin(scoring, settings):
    parameters, table, significance = significance_of(scoring, SOME_LENGTHS, **settings)
    scores = np.arange(0.5, 150, 0.1) / parameters.lambda_
    for row, m in enumerate(SOME_LENGTHS):
        for n in SOME_LENGTHS:
            log_evalues = significance.log_evalues(np.full(len(scores), row), scores, np.full(len(scores), n))
            assert (np.diff(log_evalues) < 0).all(), (m, n)
            k = (m + 7 * n) % len(scores)
            plain = log_pair_evalue(parameters, plain_formula_score(table, scores[k], m, n), m, n)
            assert log_evalues[k] == pytest.approx(plain, abs=1e-6)


@pytest.mark.parametrize("by_length", [False, True])
@pytest.mark.parametrize(("scoring", "settings"), SHIPPED)
def test_no_length_of_a_class_passes_at_the_threshold_of_the_class(scoring, settings, by_length):
    rng = np.random.default_rng(1)
    m, shortest = np.exp(rng.uniform(0, 8, (2, 5000))).astype(int)
    longest = (shortest * rng.uniform(1, 2, len(m))).astype(int)
    significance, rows = significance_of(scoring, m, by_length=by_length, **settings)[2], np.arange(len(m))
    for evalue in 1e-30, 1e-6, 0.1, 1e3:
        thresholds = significance.cutoff_scores(rows, evalue, shortest, longest)
        log_evalues = significance.log_evalues(rows, thresholds, rng.integers(shortest, longest + 1))
        assert (log_evalues[thresholds > 0] > math.log(evalue)).all()


def test_beyond_the_depth_the_formula_keeps_its_slope():
    parameters, _, significance = significance_of(Scoring(), np.array([2000]))
    scores = np.array([500.0, 600.0])
    corrected = significance.log_evalues(np.zeros(2, int), scores, np.full(2, 3000))
    formula = [log_pair_evalue(parameters, score, 2000, 3000) for score in scores]
    assert np.diff(corrected) == pytest.approx(np.diff(formula), abs=0.01)


@pytest.mark.parametrize("scoring", [Scoring(), Scoring("BLOSUM62", 9, 1), Scoring("VTML10"), Scoring("3DI")])
def test_random_peptides_get_as_many_hits_as_promised(scoring):
    rng, background = np.random.default_rng(2), resolve(scoring).background
    queries, subjects = (
        records(random_letters(rng, length, background) for _ in range(count))
        for length, count in ((13, 800), (250, 200))
    )
    found = searcher.search(queries, subjects, scoring, program="blastp", evalue=2)
    per_query = np.array([len(result.hits) for result in found.by_query()]) / 2
    error = per_query.std() / math.sqrt(800)
    assert 0.8 - 2 * error < per_query.mean() < 1.25 + 2 * error


def test_every_listed_system_ships_with_its_corrections():
    systems = [resolve(scoring) for scoring in [*listed_scorings(), *UNGAPPED_SCORINGS] if scoring.frameshift is None]
    assert len(list(DIRECTORY.glob("*.corrections"))) == len(systems)
    for parameters in map(parameters_for, systems):
        wanted = {
            (parameters.key, measured_model(settings, parameters).key, depth_for(settings))
            for settings in shipped_settings(parameters)
        }
        assert {(each.set_key, each.model_key, each.depth) for each in shipped_corrections(parameters.system)} == wanted


@pytest.mark.full_corrections
@pytest.mark.parametrize("program", ["blastp", "blastn", "tblastn"])
def test_a_shipped_correction_is_what_would_be_measured_today(program, monkeypatch):
    """After a change to a score model, run `python -m searcher.shipping --corrections`."""
    monkeypatch.setattr("calib.correction.measuring.grid", lambda is_symmetric: [(45, 67)])
    parameters = parameters_for(resolve(Scoring(), nucleotide=program == "blastn"))
    (fresh,) = measure_correction(parameters, measured_model(Settings(program=program), parameters), USUAL_DEPTH).curves
    shipped = Corrections(OptionalStore(None)).correction(Settings(program=program), parameters)
    assert [curve.nats.tolist() for curve in shipped.curves if curve[:2] == (45, 67)] == [fresh.nats.tolist()]


def test_a_shipped_system_measures_nothing_and_makes_no_store(cli, store_path):
    for options in (), ("--matrix", "PAM70", "--composition", "off"), ("--no-mask",), ("--ungapped",):
        assert "measuring" not in cli("search", QUERY, DATABASE, *options).err
    assert not store_path.exists()


def test_a_new_system_is_measured_once_for_each_model_and_cold_and_warm_stores_agree(cli, monkeypatch):
    arguments = "search", QUERY, DATABASE, *NEW_SYSTEM, "--outfmt", "6 std log10_evalue"
    cold = cli(*arguments)
    monkeypatch.setattr(corrections, "_measured", {})
    warm = cli(*arguments)
    assert "measuring the chance scores of BLOSUM62 14/1 (auto), once" in cold.err
    assert "measuring" not in warm.err
    assert cold.out == warm.out != ""
    assert "(off)" in cli(*arguments, "--composition", "off").err
    assert sorted(correction.model for correction in Store().corrections()) == ["auto", "off"]


def test_a_correction_goes_with_its_set_in_an_export_and_a_removal(cli, tmp_path):
    calibrated = json.loads(cli("calibrate", *NEW_SYSTEM, "--json").out)
    set_id = json.loads(cli("params", "show", *NEW_SYSTEM, "--json").out)["id"]
    other = "--store", tmp_path / "other.sqlite"
    assert json.loads(cli("params", "export", set_id, "--out", tmp_path / "set.json", "--json").out) == {"exported": 1}
    assert json.loads(cli("params", "import", tmp_path / "set.json", *other, "--json").out)["imported"] == 1
    shown = json.loads(cli("params", "show", set_id, *other, "--json").out)
    assert shown["corrections"] == calibrated["corrections"] != []
    assert "measuring" not in cli("search", QUERY, DATABASE, *NEW_SYSTEM, *other).err
    assert json.loads(cli("params", "remove", set_id, "--json").out) == {"removed": 1}
    assert Store().ids() == []


def test_an_old_set_keeps_its_values_and_gains_a_correction_when_it_is_used(cli, store_path):
    shutil.copyfile(FIXTURES / "store-1.sqlite", store_path)
    (old,) = Store().parameter_sets()
    scoring = Scoring(reward=1, penalty=-3, gap_open=2, gap_extend=2)
    assert "No correction has been measured" in cli("params", "show", searcher.open_store().ids()[0]).out
    correction = Corrections(OptionalStore(None)).correction(
        Settings(program="blastn"), old.for_system(resolve(scoring))
    )
    assert [each.set_key for each in Store().corrections()] == [correction.set_key] == [old.key]
    assert [each.lambda_ for each in Store().parameter_sets()] == [1.37]


def test_show_sets_the_correction_beside_the_formula(cli, tmp_path):
    shown = cli("params", "show", "--plot", tmp_path / "set.svg").out
    (peptides,), (proteins,) = ([line for line in shown.splitlines() if f" {m} x 320" in f" {line}"] for m in (10, 320))
    assert float(peptides.split()[3]) < 0.3
    assert 0.8 < float(proteins.split()[3]) < 1.5
    assert "Measured correction" in (tmp_path / "set.svg").read_text()


def test_the_blast_commands_keep_blasts_evalues(cli, store_path):
    assert cli("blastp", "-query", QUERY, "-subject", DATABASE, "-gapopen", 12, "-gapextend", 1).err == ""
    assert not store_path.exists()
