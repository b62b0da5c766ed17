import json
from dataclasses import replace

import pytest

from calib.methods.estimate import estimate
from searcher.report.statistics.calibration_plot import plot_parameters
from searcher.report.statistics.parameter_set import describe
from tests.calib.systems import dna, times

DNA = "--reward", 1, "--penalty", -2, "--gap-open", 1, "--gap-extend", 2


def test_json_has_the_promised_keys_and_the_set_is_stored(cli):
    found = json.loads(cli("calibrate", *DNA, "--seed", 5, "--json").out)
    assert {"lambda", "lambda_se", "K", "K_se", "H", "alpha", "beta", "method", "seed", "seconds"} <= set(found)
    assert (found["method"], found["seed"]) == ("global", 5)
    assert found["lambda"] == pytest.approx(1.30, abs=0.005 + 3 * found["lambda_se"])
    assert found["lambda"] in [each["lambda"] for each in json.loads(cli("params", "list", "--json").out)]


@pytest.mark.parametrize(
    ("options", "text", "name", "magic"),
    [
        (["--method", "global"], "eq. 12", "a.png", b"\x89PNG"),
        (["--method", "island"], "Fit to the geometric tail", "a.svg", b"Estimates against cutoff"),
        (["--method", "censored", "--length", 100], "two sequences of 100 letters", "a.PDF", b"%PDF"),
    ],
)
def test_the_report_and_the_plot_show_the_evidence(cli, tmp_path, options, text, name, magic):
    outcome = cli("calibrate", *DNA, *options, "--precision", 0.02, "--plot", tmp_path / name)
    assert outcome.status == 0
    assert text in outcome.out
    assert magic in (tmp_path / name).read_bytes()


@pytest.mark.parametrize(("name", "status"), [("a.gif", 2), ("missing/a.png", 1)])
def test_a_bad_plot_path_is_refused_before_any_work(cli, tmp_path, store_path, name, status):
    outcome = cli("calibrate", *DNA, "--plot", tmp_path / name)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)
    assert not store_path.exists()


def test_the_linear_regime_is_refused_in_one_line(cli):
    outcome = cli("calibrate", "--reward", 1, "--penalty", -1, "--gap-open", 0, "--gap-extend", 1)
    assert (outcome.status, outcome.out) == (1, "")
    assert "1/1 or 0/2" in outcome.err.splitlines()[-1]


def test_evidence_is_shown_in_the_systems_own_units():
    found = estimate(times(dna(1, -2, 1, 2), 10), method="island", cutoff=50, precision=0.02)
    assert "Cutoff 50;" in describe(found)


@pytest.mark.parametrize(
    "evidence", [{}, {"cutoffs": [1], "levels": {"score": "x"}, "fit": 3, "unit": "$", "area": []}]
)
def test_a_set_with_no_usable_evidence_is_still_shown(tmp_path, evidence):
    found = replace(estimate(dna(1, -2)), method="island", evidence=evidence)
    assert "lambda" in describe(found)
    plot_parameters(found, tmp_path / "a.svg")
    assert "No simulation to show" in (tmp_path / "a.svg").read_text()


def test_phase_finds_watermans_example_linear_and_within_his_bounds(cli, tmp_path):
    options = "--matrix", "PAM250", "--gap-open", 5, "--gap-extend", 1, "--plot", tmp_path / "a.svg"
    found = json.loads(cli("phase", *options, "--json").out)
    assert found["regime"] == "linear"
    assert found["growth_per_letter"] > 5 * found["growth_per_letter_se"]
    assert 0 < found["variance_per_letter"] < found["steele_bound"]
    assert all(row["observed"] < row["bound"] for row in found["azuma_hoeffding"])
    openings = [point["gap_open"] for point in found["boundary"]]
    assert len(openings) > 4
    assert openings == sorted(openings, reverse=True)
    assert "Phase boundary" in (tmp_path / "a.svg").read_text()


def test_phase_finds_usual_costs_logarithmic(cli):
    report = cli("phase", *DNA).out
    assert "Regime: logarithmic" in report
    assert "growth per letter    -" in report


@pytest.mark.parametrize(
    ("options", "opening", "next_command"),
    [
        ("--ungapped", "this set can be trusted: lambda and K are exact", "search QUERY DATABASE --ungapped"),
        ("--gap-open 11", "this set can be trusted: lambda is known to 0.", "search QUERY DATABASE --gap-open 11"),
        ("--gap-open 14 --cutoff 15 --precision 0.1", "this set is only rough", "calibrate --gap-open 14"),
        ("--reward 2 --method direct --length 50 --precision 0.05", "this set describes two", "calibrate --reward 2"),
    ],
)
def test_the_report_opens_with_a_verdict_and_what_to_run_next(cli, options, opening, next_command):
    verdict, commands = cli("calibrate", *options.split()).out.split("\n\n")[0].split("\nNext:\n")
    assert verdict.startswith(f"Verdict: {opening}")
    assert commands.startswith(f"  searcher {next_command}")
    assert ("Searches keep to a set" in verdict.replace("\n", " ")) == (options == "--gap-open 11")
