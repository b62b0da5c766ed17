"""The picture of a measured tail."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from calib.parameters import Parameters
from calib.tail.fitting import Scaling, log_density
from calib.tail.formulas import predicted
from calib.tail.result import Tail
from searcher.report.statistics.plots import figure, plain
from searcher.report.statistics.tail import scaling, title


def plot_tail(
    tail: Tail,
    parameters: Parameters | None,
    path: str | os.PathLike[str],
    score: float | None = None,
    others: Sequence[Tail] = (),
) -> None:
    """P-values beside the formulas, the formulas' errors, the fit, and the overlaps or else lambda2 by length."""
    with figure(path, 4) as (curves, errors, density, last):
        curves.figure.suptitle(plain(title(tail)))
        _draw_p_values(curves, errors, tail, parameters)
        if score is not None:
            curves.axvline(score, color="grey", linewidth=0.8)
        _draw_fit(density, tail)
        if others:
            _draw_scaling(last, scaling([tail, *others]))
        else:
            _draw_overlaps(last, tail)


def _draw_p_values(curves: Any, errors: Any, tail: Tail, parameters: Parameters | None) -> None:
    measured, margin = tail.log10_tail, 2 * tail.log10_tail_se
    curves.plot(tail.scores, measured, color="black", label="measured")
    errors.fill_between(measured, -margin, margin, color="lightgrey", label="2 standard errors")
    if parameters:
        formulas = np.array([predicted(parameters, tail.request, score) for score in tail.scores.tolist()]).T
        names = "plain Gumbel" if tail.request.best == 1 else "Karlin-Altschul sum", "formula"
        for values, name, style in zip(formulas, names, ("C1--", "C0-."), strict=True):
            curves.plot(tail.scores, values, style, label=name)
            errors.plot(measured, values - measured, style, label=name)
    curves.set(title="P-values", xlabel="score", ylabel="log10 P(S ≥ score)")
    errors.set(title="Above 0, a formula is too cautious", xlabel="log10 true P", ylabel="log10 (formula / true)")
    errors.invert_xaxis()
    curves.legend()
    errors.legend()


def _draw_fit(axes: Any, tail: Tail) -> None:
    middles = tail.scores + (tail.step - tail.system.span) / 2
    axes.errorbar(middles, tail.log10_p, 2 * tail.log10_p_se, fmt="k.", markersize=3, label="measured")
    axes.set(title="Distribution", xlabel="score", ylabel="log10 P(S = score)", ylim=axes.get_ylim())
    if fit := tail.fit:
        for form, style in (fit, "C3-"), (fit._replace(lambda2=0), "C3:"):
            values = (log_density(form, middles, tail.request.best) + math.log(tail.step)) / math.log(10)
            label = f"fit, λ₂ = {fit.lambda2:.3g}" if form is fit else f"the same with λ₂ = 0; λ = {fit.lambda_:.4g}"
            axes.plot(middles, values, style, linewidth=1, zorder=3, label=label)
    axes.legend()


def _draw_overlaps(axes: Any, tail: Tail) -> None:
    axes.figure.colorbar(axes.imshow(tail.overlaps, vmin=0, vmax=1, cmap="Blues"))
    ticks = range(0, len(tail.rungs), math.ceil(len(tail.rungs) / 9))
    labels = [f"{tail.step / tail.rungs[t].beta:.3g}" if tail.rungs[t].beta else "∞" for t in ticks]
    axes.set_xticks(ticks, labels)
    axes.set_yticks(ticks, labels)
    axes.set(title="Overlap of the histograms", xlabel="temperature")


def _draw_scaling(axes: Any, found: dict[str, Any]) -> None:
    keys = "length", "lambda2", "lambda2_se"
    lengths, lambda2, errors = (np.array([point[key] for point in found["points"]]) for key in keys)
    axes.errorbar(lengths, lambda2, 2 * errors, fmt="ko", markersize=4)
    if found["a"] is not None:
        grid = np.geomspace(lengths[0], lengths[-1])
        axes.loglog(grid, Scaling(found["a"], found["b"], found["offset"]).at(grid), "C3-", linewidth=1)
        axes.set_xticks(lengths, map(str, lengths))
        axes.set_xticks([], minor=True)
    axes.set(title="Curvature by length", xlabel="length", ylabel="λ₂")
