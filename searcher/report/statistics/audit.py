"""An audit as text, as JSON and as a picture."""

from typing import Any

import numpy as np

from searcher.audit.false_hits import TOLERANCE, Audit
from searcher.report.context import CONTEXT_SCORES

_ADVICE = {
    "honest": f"That is within a factor of {TOLERANCE} of the promise, so you can take E-values as they are.",
    "optimistic": "Use a stricter cut-off, or keep masking and composition at their defaults.",
    "conservative": "Hits are safe, and weak true ones may be missed.",
    "inconclusive": f"That cannot tell whether E-values are right within a factor of {TOLERANCE}. "
    "More queries would narrow it.",
}


def _in_words(audit: Audit) -> str:
    """How far off the E-values are, at the level that decides the verdict."""
    level = audit.deciding_level
    if not level.observed:
        return f"No chance hit has E <= {level.evalue:g}, where {level.promised:.3g} were promised."
    found = (
        f"At E <= {level.evalue:g}, chance hits are {level.ratio:.2f} times as common as promised "
        f"({level.low:.2f} to {level.high:.2f})"
    )
    if level.low <= 1 <= level.high or audit.verdict == "inconclusive":
        return f"{found}."
    side = "small" if level.ratio > 1 else "large"
    if audit.verdict == "honest":
        return f"{found}, so E-values are a little too {side}."
    return f"{found}, so E-values are too {side}: read {level.evalue:g} as {level.evalue * level.ratio:.3g}."


def describe(audit: Audit) -> str:
    lines = [
        f"{audit.n_queries:,} decoys ({audit.decoys}) against {audit.database}",
        f"{audit.program}, {audit.scoring}, composition {audit.composition}" + _profiles(audit),
        "",
        f"{'E <=':>6} {'promised':>10} {'observed':>10} {'ratio':>7}   95% interval",
        *(
            f"{level.evalue:6g} {level.promised:10.1f} {level.observed:10d} {level.ratio:7.2f}   "
            f"{level.low:.2f} to {level.high:.2f}"
            for level in audit.levels
        ),
        "",
        f"Verdict: {audit.verdict}. {_in_words(audit)}",
        _ADVICE[audit.verdict],
    ]
    if audit.with_fit and audit.recommends_fit:
        ratios = ", ".join(f"{level.ratio:.2f}" for level in audit.with_fit.levels)
        lines.append(f"Use --statistics fit on this database: it gives the same decoys ratios of {ratios}.")
    return "\n".join(lines)


def _profiles(audit: Audit) -> str:
    scores = f", {CONTEXT_SCORES} scores" if audit.context else ""
    rounds = "" if audit.iterations == 1 else f", profiles of {audit.iterations or 'any number of'} rounds"
    return scores + rounds


def summary(audit: Audit) -> dict[str, Any]:
    names = "database", "scoring", "program", "composition", "decoys", "n_queries", "seed", "verdict"
    found = {name: getattr(audit, name) for name in (*names, "iterations", "context", "recommends_fit")}
    return found | {"levels": [level._asdict() for level in audit.levels]}


def plot_audit(audit: Audit, path: str) -> None:
    from searcher.report.statistics.plots import figure

    evalues, _, _, ratios, lows, highs = np.array(audit.levels).T
    line = np.geomspace(evalues[0] / 3, evalues[-1], 200)
    observed = np.searchsorted(audit.evalues, line, "right") / audit.n_queries
    with figure(path) as (axes,):
        axes.fill_between(line, line / TOLERANCE, line * TOLERANCE, color="0.9", label=f"within {TOLERANCE} times")
        axes.loglog(line, line, color="0.4", linestyle="--", label="promised")
        axes.loglog(line, np.where(observed > 0, observed, np.nan), color="C0", label="observed")
        errors = (ratios - lows) * evalues, (highs - ratios) * evalues
        axes.errorbar(evalues, ratios * evalues, errors, fmt="o", color="C0", capsize=3, label="95% interval")
        axes.set(xlabel="E-value cut-off", ylabel="hits per decoy query")
        axes.set_title(f"{audit.n_queries:,} decoys ({audit.decoys}): {audit.verdict}")
        axes.legend()
