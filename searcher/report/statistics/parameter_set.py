"""A parameter set in words, and as the object of `--json`."""

from collections.abc import Iterator, Sequence
from typing import Any

from calib.correction.result import Correction
from calib.methods.batches import ESTIMATES
from calib.methods.ungapped import ungapped_parameters
from calib.parameters import Parameters
from calib.scoring.system import ScoringSystem
from searcher.report.statistics.correction import describe_corrections
from searcher.report.statistics.evidence import Evidence
from searcher.report.statistics.text_table import text_table

_MEANINGS = {
    "lambda": "decay of the tail, per unit of score",
    "K": "E = K m n exp(-lambda x)",
    "H": "nats per aligned pair, lambda / alpha",
    "alpha": "mean length of an alignment is",
    "beta": "alpha x + beta",
    "length_variance": "growth of that length's variance with x",
    "length_covariance": "and of the two lengths' covariance",
}
_MEANINGS_IN_BASES = {
    "base_alpha": "the lengths above are in residues; this is alpha in bases",
    "base_length_variance": "and this the length variance; m n is bases times residues",
}
_MAX_ROWS = 45


def system_summary(system: ScoringSystem) -> dict[str, Any]:
    """Gap costs, like all else in the JSON, are in whole-number scores: the matrix file's times `scale`."""
    return {
        "matrix": system.matrix.name,
        "scale": system.matrix.scale,
        "gap_open": system.gaps and system.gaps.open,
        "gap_extend": system.gaps and system.gaps.extend,
        **({"frameshift": shifts.cost, "gencode": shifts.gencode} if (shifts := system.frameshifts) else {}),
        "background": system.background_name,
    }


def system_heading(system: ScoringSystem) -> str:
    scale = f"; below, scores and costs are times {system.matrix.scale}" if system.matrix.scale != 1 else ""
    return f"{system}, {system.background_name} background{scale}"


def summary(parameters: Parameters) -> dict[str, Any]:
    return {
        **system_summary(parameters.system),
        **_estimates(parameters),
        **{name: getattr(parameters, name) for name in ("method", "length", "seed", "cells", "seconds", "created")},
        "version": parameters.version,
    }


def _estimates(parameters: Parameters) -> dict[str, float]:
    found: dict[str, float] = {}
    for attribute in ESTIMATES:
        name = attribute.rstrip("_")
        found |= {name: getattr(parameters, attribute), f"{name}_se": getattr(parameters, f"{name}_se")}
    if in_bases := parameters.base_lengths:
        found |= {"base_alpha": in_bases.alpha, "base_alpha_se": in_bases.alpha_se}
        found |= {"base_length_variance": in_bases.variance, "base_length_variance_se": in_bases.variance_se}
    # Alpha's relative error is many times lambda's.
    return found | {"H": parameters.H, "H_se": parameters.H * parameters.alpha_se / parameters.alpha}


def describe(parameters: Parameters, corrections: Sequence[Correction] | None = None) -> str:
    """`corrections` is None for a set that searches never correct."""
    estimates = _estimates(parameters)
    lines = [*_heading(parameters), ""]
    meanings = _MEANINGS | _MEANINGS_IN_BASES if parameters.base_lengths else _MEANINGS
    width = max(map(len, meanings)) + 1
    for name, meaning in meanings.items():
        value, error = estimates[name], estimates[f"{name}_se"]
        lines.append(f"  {name.replace('_', ' '):<{width}} {with_error(value, error):<24} {meaning}")
    if corrections is not None:
        lines += ["", *describe_corrections(parameters, corrections)]
    if notes := [*_checks(parameters)]:
        lines += ["", *notes]
    return "\n".join([*lines, *_tables(Evidence(parameters))]).rstrip() + "\n"


def with_error(value: float, error: float) -> str:
    """Rounded to the error's second digit."""
    if not error > 0:
        return f"{value:.6g}"
    decimals = max(1 - int(f"{error:.1e}".split("e")[1]), 0)
    return f"{value:.{decimals}f} +- {error:.{decimals}f}"


def _heading(parameters: Parameters) -> Iterator[str]:
    yield system_heading(parameters.system)
    facts = [f"method {parameters.method}"]
    if parameters.seed is not None:
        facts += [f"seed {parameters.seed}", f"{parameters.cells:.2g} cells"]
    if parameters.seconds:
        facts.append(f"{parameters.seconds:.2f} s")
    if parameters.created:
        facts.append(parameters.created)
    yield ", ".join(facts)
    if parameters.length:
        yield f"For two sequences of {parameters.length} letters, edge effects included. Searches do not use such sets."


def _checks(parameters: Parameters) -> Iterator[str]:
    system, evidence = parameters.system, Evidence(parameters)
    if system.gaps and not parameters.length:
        exact = ungapped_parameters(system)
        twice_g = 2 * sum(system.gaps)
        predicted = with_error(twice_g * (exact.alpha - parameters.alpha) + exact.beta, twice_g * parameters.alpha_se)
        yield f"Without gaps: lambda {exact.lambda_:.5g}, K {exact.K:.4g}, H {exact.H:.4g}, alpha {exact.alpha:.4g}."
        yield f"Beta predicted from alpha (Altschul's eq. 12): {predicted}."
    if evidence.cutoff and parameters.method != "direct":
        pooled = f", pooled with those within {evidence.blend:g} of it" if evidence.blend else ""
        border = f"; border {border:g} letters" if (border := evidence.number("border")) else ""
        yield f"Cutoff {evidence.cutoff:g}{pooled}{border}."
    if fit := evidence.goodness_of_fit:
        law = "Gumbel law" if parameters.method in ("direct", "censored") else "geometric tail"
        yield "Fit to the {}: chi-square {:.1f} on {:.0f} degrees of freedom, p = {:.2g}.".format(law, *fit)
        if evidence.blend and fit[2] < 0.01:
            yield "Under this scoring some totals are easier to reach than others. Lambda and K give the trend."


def _tables(evidence: Evidence) -> Iterator[str]:
    if table := evidence.cutoffs:
        names = ["lambda", "K", "alpha", "beta"]
        header, labels = ["cutoff", "alignments", *names], [table["cutoff"], table["count"]]
        title = "Estimates by cutoff, with statistical errors alone. The lowest cutoffs come from a few batches."
    elif table := evidence.levels:
        names = ["edge_moment", "K"]
        header, labels = ["level y", "length", "mean exp(lambda E)", "k_y"], [table["score"], table["length"].round(1)]
        title = f"By the first edge maximum E to reach y. The fit starts at {evidence.burn_in:g}."
    else:
        return
    rows = [
        [
            *(f"{label[row]:.10g}" for label in labels),
            *(with_error(table[n][row], table[f"{n}_se"][row]) for n in names),
        ]
        for row in range(len(labels[0]))
    ]
    stride = -(-len(rows) // (_MAX_ROWS if evidence.cutoffs else 12))
    yield from ("", title, "", text_table(header, rows[::stride]))
