"""A measured tail beside the formulas, as JSON or as text."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from calib.parameters import Parameters
from calib.tail.result import Tail
from db.kinds import id_of
from searcher.report.context import printable
from searcher.report.statistics.parameter_set import system_heading, system_summary
from searcher.report.statistics.text_table import text_table

_FIT_KEYS = "lambda", "lambda_se", "lambda2", "lambda2_se", "s0", "s0_se"


def title(tail: Tail) -> str:
    request = tail.request
    what = "best score" if request.best == 1 else f"sum of the {request.best} best scores"
    return printable(f"{system_heading(tail.system)}; {what} at lengths {request.length} and {request.length2}")


def brief(tail: Tail) -> dict[str, Any]:
    """What `params list --tails --json` prints."""
    request, fit = tail.request, tail.fit
    return {
        "id": id_of(tail),
        **system_summary(tail.system),
        **{name: getattr(request, name) for name in ("length", "length2", "best", "depth", "precision", "seed")},
        **{key: fit and fit[k] for k, key in enumerate(_FIT_KEYS)},
        "reduced_chi_square": fit and fit.reduced_chi_square,
        **{name: getattr(tail, name) for name in ("cells", "seconds", "created", "version")},
    }


def p_values(tail: Tail, parameters: Parameters | None, score: float) -> dict[str, Any]:
    """log10 P(S >= score) as measured and by both formulas. Whatever is not known is None."""
    from calib.tail.formulas import predicted

    measured = tail.log10_p_value(score) or (None, None)
    formulas = [round(value, 5) for value in predicted(parameters, tail.request, score)] if parameters else [None] * 2
    keys = "score", "log10_p_value", "log10_p_value_se", "log10_p_value_gumbel", "log10_p_value_search"
    return dict(zip(keys, (score, *measured, *formulas), strict=True))


def _rungs(tail: Tail) -> list[dict[str, Any]]:
    return [
        {
            "temperature": round(tail.step / rung.beta, 4) if rung.beta else None,
            "mean_score": round(rung.mean * tail.step, 2),
            "equilibration": rung.equilibration,
            "autocorrelation_time": rung.autocorrelation,
            "gelman_rubin": rung.gelman_rubin,
            "converged": rung.converged,
        }
        for rung in tail.rungs
    ]


def scaling(tails: Sequence[Tail]) -> dict[str, Any]:
    """lambda2 by length, and eq. 19 through it. Two unequal lengths count as their geometric mean."""
    from calib.tail.fitting import fit_scaling

    points = [
        {"length": _mean_length(tail), "lambda2": fit.lambda2, "lambda2_se": fit.lambda2_se}
        for tail in sorted(tails, key=_mean_length)
        if (fit := tail.fit)
    ]
    law = fit_scaling(*(np.array([point[key] for point in points]) for key in ("length", "lambda2")))
    return {"points": points} | {key: law and float(f"{law[k]:.4g}") for k, key in enumerate(("a", "b", "offset"))}


def _mean_length(tail: Tail) -> int:
    return round(math.sqrt(tail.request.length * tail.request.length2))


def summary(
    tail: Tail, parameters: Parameters | None, score: float | None = None, others: Sequence[Tail] = ()
) -> dict[str, Any]:
    """What `tail --json` prints. `others` are tails at further lengths."""
    distribution = [
        {"score": each, "log10_p": tail.log10_p[k], "log10_p_se": tail.log10_p_se[k]} | p_values(tail, parameters, each)
        for k, each in enumerate(tail.scores.tolist())
        if not np.isnan(tail.log10_p[k])
    ]
    diagnostics = {"runs": tail.n_runs, "sweeps": tail.n_sweeps, "burn_in": tail.burn_in, "rungs": _rungs(tail)}
    return brief(tail) | {
        "at_score": None if score is None else p_values(tail, parameters, score),
        "scaling": scaling([tail, *others]) if others else None,
        "diagnostics": diagnostics | {"overlap": tail.overlaps.tolist()},
        "step": tail.step,
        "distribution": distribution,
    }


def _power(log10: float | None) -> str:
    """Written from the logarithm, since the number may be too small for a float."""
    if log10 is None:
        return "-"
    digits, shift = f"{10 ** (log10 % 1):.2e}".split("e")
    return f"{digits}e{math.floor(log10) + int(shift):+03d}"


def _comparison(rows: list[dict[str, Any]], best: int) -> str:
    def cells(row: dict[str, Any]) -> list[str]:
        measured, gumbel, search = (row[f"log10_p_value{end}"] for end in ("", "_gumbel", "_search"))
        error = "-" if measured is None else f"{row['log10_p_value_se'] * math.log(10):.1%}"
        ratio = "-"
        if measured is not None and search is not None:
            ratio = f"{10 ** (search - measured):.3g}" if abs(search - measured) < 3 else _power(search - measured)
        return [f"{row['score']:.10g}", _power(measured), error, _power(gumbel), _power(search), ratio]

    plain = "plain Gumbel" if best == 1 else "Karlin-Altschul"
    return text_table(["score", "P(S >= score)", "error", plain, "formula", "formula / true"], map(cells, rows))


def _landmarks(tail: Tail) -> list[int]:
    """The first scores past round powers of ten, and the last score."""
    depth = -tail.log10_tail[-1]
    stride = next(stride for stride in (1, 5, 10, 25) if depth <= 13 * stride or stride == 25)
    levels = np.searchsorted(-tail.log10_tail, [1, 2, *range(stride, int(depth) + 1, stride)])
    return np.unique(tail.scores[[*levels[levels < len(tail.scores)], -1]]).tolist()


def _fit_lines(tail: Tail) -> Iterator[str]:
    fit = tail.fit
    if fit is None:
        yield "There are too few scores for the modified Gumbel fit."
        return
    yield "Modified Gumbel fit" + (", with the lambda and s0 of the best score alone" if tail.request.best > 1 else "")
    yield f"  lambda   {fit.lambda_:.5g} +- {fit.lambda_se:.2g}"
    yield f"  lambda2  {fit.lambda2:.3e} +- {fit.lambda2_se:.1e}"
    yield f"  s0       {fit.s0:.5g} +- {fit.s0_se:.2g}"
    yield f"  reduced chi-square {fit.reduced_chi_square:.3g}"


def _scaling_lines(found: dict[str, Any]) -> Iterator[str]:
    rows = ([point["length"], f"{point['lambda2']:.3e}", f"{point['lambda2_se']:.1e}"] for point in found["points"])
    yield text_table(["length", "lambda2", "error"], rows)
    if found["a"] is not None:
        offset = f" {'-' if found['offset'] > 0 else '+'} {abs(found['offset']):.3g}" if found["offset"] else ""
        yield f"lambda2(L) = {found['a']:.3g} L^{-found['b']:.3g}{offset}"


def _diagnostic_lines(tail: Tail) -> Iterator[str]:
    yield f"{tail.n_runs} runs of {tail.n_sweeps:,} sweeps, less {tail.burn_in:,} of burn-in. Times are in sweeps."
    header = ["temperature", "mean score", "equilibration", "autocorrelation", "Gelman-Rubin", "converged"]
    rows = (
        [
            f"{rung['temperature'] or math.inf:.3f}",
            f"{rung['mean_score']:.1f}",
            rung["equilibration"] or "never",
            rung["autocorrelation_time"],
            f"{rung['gelman_rubin']:.3f}",
            "yes" if rung["converged"] else "no",
        ]
        for rung in _rungs(tail)
    )
    yield text_table(header, rows)
    yield "\nOverlap of the temperatures' histograms"
    yield from ("  " + " ".join(f"{overlap:.2f}" for overlap in row) for row in tail.overlaps)


def describe(tail: Tail, parameters: Parameters | None, score: float | None = None, others: Sequence[Tail] = ()) -> str:
    best = tail.request.best
    parts = [[title(tail), f"Tail {id_of(tail)}, seed {tail.seed}, measured in {tail.seconds:.1f} s"]]
    if score is not None:
        parts.append([_comparison([p_values(tail, parameters, score)], best)])
        if score > tail.scores[-1]:
            parts[-1].append(f"That is past the scores measured, so P is below {_power(tail.log10_tail[-1])}.")
    parts.append([_comparison([p_values(tail, parameters, each) for each in _landmarks(tail)], best)])
    parts.append(list(_fit_lines(tail)))
    if others:
        parts.append(list(_scaling_lines(scaling([tail, *others]))))
    parts.append(list(_diagnostic_lines(tail)))
    return "\n\n".join("\n".join(lines) for lines in parts)
