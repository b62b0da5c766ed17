"""A phase survey in words, as the object of `--json`, and as a figure."""

import os
from typing import Any

import numpy as np

from calib.phase import LEAST_RATIO, written
from calib.phase_survey import LENGTHS, Survey
from searcher.report.statistics.parameter_set import system_heading, system_summary, with_error
from searcher.report.statistics.plots import figure, plain
from searcher.report.statistics.text_table import text_table


def summary(survey: Survey) -> dict[str, Any]:
    growth, growth_se = survey.growth
    means, variances = survey.scores.mean(axis=0).tolist(), survey.scores.var(axis=0, ddof=1).tolist()
    return {
        **system_summary(survey.system),
        "regime": survey.regime,
        "growth_per_letter": growth,
        "growth_per_letter_se": growth_se,
        "variance_per_letter": variances[-1] / LENGTHS[-1],
        "steele_bound": survey.steele_bound,
        "azuma_hoeffding": [deviation._asdict() for deviation in survey.deviations],
        "lengths": [
            {"length": length, "mean": mean, "variance": variance}
            for length, mean, variance in zip(LENGTHS, means, variances, strict=True)
        ],
        "boundary": [_costs(round(opening, 2), round(extension, 2)) for opening, extension in survey.boundary],
        "nearest_workable": [_costs(*gaps) for gaps in survey.nearest_workable],
        "seed": survey.seed,
    }


def _costs(opening: float, extension: float) -> dict[str, float]:
    return {"gap_open": opening, "gap_extend": extension}


def describe(survey: Survey) -> str:
    found = summary(survey)
    if survey.lambda_ratio is None:
        costs = written(survey.system, survey.nearest_workable)
        verdict = f"Lambda is under {LEAST_RATIO:.0%} of the ungapped one, so there are no E-values. Try {costs}."
    else:
        verdict = f"Lambda is about {survey.lambda_ratio:.0%} of the ungapped one, so E-values can be calibrated."
    lengths = [(row["length"], f"{row['mean']:.1f}", f"{row['variance']:.1f}") for row in found["lengths"]]
    deviations = [[f"{value:.4g}" for value in deviation] for deviation in survey.deviations]
    boundary = [(f"{opening:.1f}", f"{extension:.1f}") for opening, extension in survey.boundary]
    return f"""\
{system_heading(survey.system)}
Regime: {survey.regime}. {verdict}

Global scores S of {len(survey.scores)} random pairs:
  growth per letter    {with_error(*survey.growth)}, which is positive in the linear regime
  variance per letter  {found["variance_per_letter"]:.4g}; Steele's bound is {survey.steele_bound:.4g}

{text_table(["length", "mean", "variance"], lengths)}

P(S - mean >= gamma n) at n = {LENGTHS[-1]}, and the Azuma-Hoeffding bound with c = {survey.influence}:

{text_table(["gamma", "observed", "bound"], deviations)}

Gap costs at which growth is zero:

{text_table(["open", "extend"], boundary)}"""


def plot_survey(survey: Survey, path: str | os.PathLike[str]) -> None:
    with figure(path, 3) as (costs, growth, tail):
        costs.figure.suptitle(plain(f"{survey.system}: {survey.regime}"))
        if survey.boundary:
            openings, extensions = np.array(survey.boundary).T
            costs.plot(extensions, openings, "o-", markersize=3, label="zero growth")
            costs.fill_between([0, *extensions], [openings[0], *openings], alpha=0.15, label="linear regime")
        assert survey.system.gaps is not None
        costs.plot(*survey.system.gaps[::-1], "*", markersize=12, clip_on=False, label="these costs")
        if survey.nearest_workable:
            nearest = np.array(survey.nearest_workable).T[::-1]
            costs.plot(*nearest, "s", clip_on=False, label="nearest that work")
        costs.set(title="Phase boundary", xlabel="gap extend", ylabel="gap open", xlim=0, ylim=0)

        means = survey.scores.mean(axis=0)
        growth.errorbar(LENGTHS, means, survey.scores.std(axis=0), fmt="o", label="mean and standard deviation")
        line = means[-1] + survey.growth[0] * (np.array(LENGTHS) - LENGTHS[-1])
        growth.plot(LENGTHS, line, label=f"{survey.growth[0]:+.3g} per letter")
        growth.set(title="Growth of the global score", xlabel="length", ylabel="score")

        gamma, observed, bound = np.array(survey.deviations).T
        tail.plot(gamma[observed > 0], observed[observed > 0], "o", label="observed")
        tail.plot(gamma, bound, label="Azuma-Hoeffding bound")
        tail.set(title=f"Deviations at n = {LENGTHS[-1]}", yscale="log")
        tail.set(xlabel=r"$\gamma$", ylabel=r"P(S - mean ≥ $\gamma$ n)")
        for axes in costs, growth, tail:
            axes.legend()
