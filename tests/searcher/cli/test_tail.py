import json
import math

import pytest
from scipy.stats import norm

import searcher.systems.tails
from calib.tail import measuring
from db.store import Store
from searcher.systems.calibration import parameters_for
from searcher.systems.scoring import Scoring, resolve

QUICK = "tail", "--length", 20, "--depth", 5, "--precision", 0.25, "--threads", 1


def finite_area(parameters, score, m, n):
    """The room left for an alignment whose lengths are normal (Park et al. 2012), by numerical integration."""
    ungapped, both_ends = parameters.system.ungapped, 2 * (11 + 1)

    def moment(slope, ungapped_slope):
        return slope * score + both_ends * (ungapped_slope - slope)

    length = norm(
        moment(parameters.alpha, ungapped.alpha), moment(parameters.length_variance, ungapped.length_variance) ** 0.5
    )
    covariance = moment(parameters.length_covariance, ungapped.length_variance)
    room_m, room_n = (length.expect(lambda used, size=size: size - used, ub=size) for size in (m, n))
    return room_m * room_n + covariance * length.cdf(m) * length.cdf(n)


def test_a_score_past_the_depth_is_reached_and_set_beside_both_formulas(cli):
    found = json.loads(cli(*QUICK, "--length2", 25, "--score", 60, "--json").out)
    assert found["lambda2"] > 0 and 0 < found["s0"] < 20 and found["lambda"] > 0
    assert sum(10 ** row["log10_p"] for row in found["distribution"]) == pytest.approx(1, abs=0.01)
    assert all(rung["converged"] for rung in found["diagnostics"]["rungs"])
    at_score, parameters = found["at_score"], parameters_for(resolve(Scoring()))
    gumbel = math.log10(parameters.K * 20 * 25) - parameters.lambda_ * 60 / math.log(10)
    search = gumbel + math.log10(finite_area(parameters, 60, 20, 25) / (20 * 25))
    assert at_score["log10_p_value_gumbel"] == pytest.approx(gumbel, abs=1e-4)
    assert at_score["log10_p_value_search"] == pytest.approx(search, abs=1e-4)
    assert at_score["log10_p_value"] + 4 * at_score["log10_p_value_se"] < gumbel < -5


def test_tails_are_stored_shown_and_reused(cli, monkeypatch, tmp_path):
    cold = cli(*QUICK, "--scaling", 10)
    assert "lambda2(L) = " in cold.out
    monkeypatch.setattr(measuring, "measure", None)
    warm = cli(*QUICK, "--scaling", 10, "--plot", tmp_path / "tail.svg")
    assert warm.out == cold.out and "reusing" in warm.err
    assert all(name in (tmp_path / "tail.svg").read_text() for name in ("measured", "plain Gumbel", "formula"))
    longer, shorter = sorted(json.loads(cli("params", "list", "--tails", "--json").out), key=lambda t: -t["length"])
    assert shorter["lambda2"] > longer["lambda2"]
    assert cli("params", "show", longer["id"]).out == cli(*QUICK).out
    assert searcher.systems.tails.tail(length=20, depth=5, precision=0.25).fit.lambda2 == longer["lambda2"]


def test_a_sum_stands_beside_karlin_and_altschuls_formula(cli):
    outcome = cli(*QUICK, "--length", 12, "--best", 2)
    assert "sum of the 2 best" in outcome.out and "Karlin-Altschul" in outcome.out
    one, two = sorted(Store().tails(), key=lambda tail: tail.request.best)
    assert two.log10_p_value(30)[0] > one.log10_p_value(30)[0] + 1


def test_a_damaged_store_does_not_cost_the_result(cli, store_path):
    store_path.write_text("notes")
    outcome = cli(*QUICK, "--length", 5)
    assert outcome.status == 0 and "P(S >= score)" in outcome.out and "warning" in outcome.err
    assert store_path.read_text() == "notes"


@pytest.mark.parametrize(
    "args",
    [
        "--length 0",
        "--length 5000",
        "--best 11",
        "--depth nan",
        "--precision 0",
        "--score 221",
        "--scaling 40,x",
        "--scaling 40,-1",
        "--plot tail.txt",
    ],
)
def test_options_out_of_range_are_refused_before_any_work(cli, store_path, args):
    outcome = cli(*QUICK, *args.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert args.split()[0][2:] in outcome.err and not store_path.exists()
