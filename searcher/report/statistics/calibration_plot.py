"""The evidence behind a parameter set, as a figure."""

import os
from typing import Any

import numpy as np

from calib.correction.result import Correction
from calib.parameters import Parameters
from searcher.report.statistics.correction import draw_correction
from searcher.report.statistics.evidence import Evidence
from searcher.report.statistics.parameter_set import with_error
from searcher.report.statistics.plots import figure, plain

_DATA, _FIT = "C0", "C1"
_POINTS = {"fmt": "o", "markersize": 3, "color": _DATA, "elinewidth": 0.8}


def plot_parameters(parameters: Parameters, path: str | os.PathLike[str], correction: Correction | None = None) -> None:
    evidence = Evidence(parameters)
    if evidence.levels:
        panels = [_edge_moment, _prefactor, _global_length]
    elif evidence.histogram:
        panels = [_by_cutoff, _tail, _local_length] if evidence.cutoffs else [_optimal_scores, _local_length]
    else:
        panels = [_law]
    with figure(path, len(panels) + (correction is not None)) as all_axes:
        for panel, axes in zip(panels, all_axes, strict=False):
            panel(axes, parameters, evidence)
        if correction is not None:
            draw_correction(all_axes[-1], parameters, correction)
        for axes in all_axes:
            axes.legend()
        length = f", length {parameters.length}" if parameters.length else ""
        all_axes[0].figure.suptitle(plain(f"{parameters.system}: {parameters.method}{length}"))


def _estimate(axes: Any, name: str, value: float, error: float) -> None:
    axes.axhline(value, color=_FIT, label=f"{name} = {with_error(value, error).replace('+-', '±')}")
    axes.axhspan(value - error, value + error, color=_FIT, alpha=0.2, linewidth=0)


def _start(axes: Any, score: float, label: str) -> None:
    axes.axvline(score, color="grey", linestyle=":", label=label)


def _by_cutoff(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    table = evidence.cutoffs
    # The last rows have errors so wide that they would flatten the rest.
    shown = table["lambda_se"] <= max(6 * parameters.lambda_se, table["lambda_se"].min())
    axes.errorbar(table["cutoff"][shown], table["lambda"][shown], table["lambda_se"][shown], **_POINTS)
    _estimate(axes, "λ", parameters.lambda_, parameters.lambda_se)
    _start(axes, evidence.cutoff, "cutoff used")
    axes.set(title="Estimates against cutoff", xlabel="cutoff", ylabel="λ")


def _expected(parameters: Parameters, area: float, scores: np.ndarray) -> np.ndarray:
    return parameters.K * area * np.exp(-parameters.lambda_ * scores)


def _counts(axes: Any, evidence: Evidence, expected: np.ndarray, label: str) -> None:
    scores, counts = evidence.histogram["score"], evidence.histogram["count"].clip(0)
    axes.errorbar(scores, counts, np.sqrt(counts), **_POINTS)
    axes.plot(scores, expected, color=_FIT, label=label)
    axes.set(xlabel="score", yscale="log", ylim=(0.5, None))


def _tail(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    ends = evidence.histogram["score"] + np.array([[0], [evidence.bin_width]])
    low, high = _expected(parameters, evidence.number("area"), ends)
    _counts(axes, evidence, low - high, f"geometric tail, K = {parameters.K:.3g}")
    axes.set(title="Tail and its fit", ylabel="alignments")


def _optimal_scores(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    area = (parameters.length or 1) ** 2
    ends = evidence.histogram["score"] + np.array([[0], [evidence.bin_width]])
    low, high = evidence.number("area") / area * np.exp(-_expected(parameters, area, ends))
    _counts(axes, evidence, high - low, f"Gumbel law, λ = {parameters.lambda_:.4g}, K = {parameters.K:.3g}")
    if parameters.method == "censored":
        _start(axes, evidence.cutoff, "cutoff used")
    axes.set(title="Optimal scores and their fit", ylabel="pairs of sequences")


def _local_length(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    table = evidence.histogram
    shown = table["count"] >= min(20, table["count"].max())
    scores = table["score"][shown] + (evidence.bin_width - parameters.system.span) / 2
    axes.plot(scores, table["length"][shown], "o", markersize=3, color=_DATA)
    line = f"α = {parameters.alpha:.3g}, β = {parameters.beta:.3g}"  # noqa: RUF001
    axes.plot(scores, parameters.alpha * scores + parameters.beta, color=_FIT, label=line)
    axes.set(title="Length against score", xlabel="score", ylabel="mean length of an alignment")


def _edge_moment(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    table = evidence.levels
    axes.errorbar(table["score"], table["edge_moment"], table["edge_moment_se"], **_POINTS)
    label = f"flat at λ = {with_error(parameters.lambda_, parameters.lambda_se).replace('+-', '±')}"
    level = table["edge_moment"][-1]
    axes.axhline(level, color=_FIT, label=label)
    for change in -0.01, 0.01:
        slope = level * np.exp(change * parameters.lambda_ * (table["score"] - evidence.burn_in))
        axes.plot(table["score"], slope, "--", color=_FIT, linewidth=0.8, label="if λ were 1% off" * (change > 0))
    _start(axes, evidence.burn_in, "start of the fit")
    axes.set(title="Edge maximum E against level", xlabel="level y", ylabel="mean of exp(λE)")


def _prefactor(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    table = evidence.levels
    axes.errorbar(table["score"], table["K"], table["K_se"], **_POINTS)
    _estimate(axes, "K", parameters.K, parameters.K_se)
    _start(axes, evidence.burn_in, "start of the fit")
    axes.set(title="Tail and its fit", xlabel="level y", ylabel="$k_y$")


def _global_length(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    scores, lengths = evidence.levels["mean_score"], evidence.levels["length"]
    axes.plot(scores, lengths, "o", markersize=3, color=_DATA)
    line = lengths[-1] + parameters.alpha * (scores - scores[-1])
    axes.plot(scores, line, color=_FIT, label=f"slope α = {parameters.alpha:.3g}")  # noqa: RUF001
    axes.set(title="Length against score", xlabel="edge maximum", ylabel="mean length of a global alignment")


def _law(axes: Any, parameters: Parameters, evidence: Evidence) -> None:
    """For a set that has no evidence, being exact, published or imported."""
    scores = np.linspace(0, 30 / parameters.lambda_, 50)
    label = f"λ = {parameters.lambda_:.4g}, K = {parameters.K:.3g}"
    axes.plot(scores, _expected(parameters, 1e6, scores), color=_FIT, label=label)
    axes.set(title="No simulation to show", xlabel="score", ylabel="alignments per million cells", yscale="log")
