"""A measured correction beside the formula: in words, as JSON and as a panel of a figure."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from calib.correction.result import Correction, Curve
from calib.evalue import log_pair_evalues, tail_coefficients
from calib.parameters import Parameters
from db.correction_records import correction_record
from searcher.report.statistics.text_table import text_table

_SHOWN_DECADES = 2, 4, 6, 9, 12, 20, 30
_WIDTH = 110


def log10_ratios(parameters: Parameters, curve: Curve) -> np.ndarray:
    """At each level, how often random pairs reach the curve's score, over how often the formula says that they do."""
    scores = curve.nats / parameters.lambda_
    formula = log_pair_evalues(tail_coefficients(parameters), scores, curve.query_length, curve.subject_length)
    return (-curve.levels - formula) / math.log(10)


def longest_subject_curves(correction: Correction) -> list[Curve]:
    longest = max((curve.subject_length for curve in correction.curves), default=0)
    return [curve for curve in correction.curves if curve.subject_length == longest]


def correction_summary(correction: Correction) -> dict[str, Any]:
    record = correction_record(correction)
    return {name: record[name] for name in ("id", "model", "depth", "curves")}


def describe_corrections(parameters: Parameters, corrections: Sequence[Correction]) -> Iterator[str]:
    """The first is shown as a table, and the others are only named."""
    if not corrections:
        yield "No correction has been measured for this set. The first search that uses the set measures one."
        return
    shown, *others = corrections
    decades = [decade for decade in _SHOWN_DECADES if decade <= shown.depth]
    rows = [
        [f"{curve.query_length} x {curve.subject_length}", *_cells(parameters, curve, decades)]
        for curve in longest_subject_curves(shown)
    ]
    yield f"Measured correction, for composition {shown.model}: how often random pairs reach a score whose chance is P,"
    yield "over how often the formula says that they do. A search multiplies the formula's E-value by this."
    yield "Standard errors are in brackets."
    yield ""
    yield text_table(["lengths", *(f"P = 1e-{decade}" for decade in decades)], rows)
    if others:
        yield ""
        names = [other.model + (", far tail" if other.depth > shown.depth else "") for other in others]
        yield textwrap.fill(f"Also measured: {'; '.join(names)}.", _WIDTH)


def _cells(parameters: Parameters, curve: Curve, decades: list[int]) -> Iterator[str]:
    for level in math.log(10) * np.array(decades):
        if level <= curve.levels[-1] + 1:
            ratio = 10 ** np.interp(level, curve.levels, log10_ratios(parameters, curve))
            error = np.interp(level, curve.levels, curve.errors)
            yield f"{ratio:#.2g} {f'({error:.0%})':>5}"
        else:
            yield "-"


def draw_correction(axes: Any, parameters: Parameters, correction: Correction) -> None:
    for curve in longest_subject_curves(correction):
        chances, ratios = np.exp(-curve.levels), 10 ** log10_ratios(parameters, curve)
        (line,) = axes.loglog(chances, ratios, label=f"{curve.query_length} x {curve.subject_length}")
        spread = np.exp(curve.errors)
        axes.fill_between(chances, ratios / spread, ratios * spread, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.axhline(1, color="grey", linestyle="--", label="formula alone")
    axes.set(title="Measured correction", xlabel="chance of the score in one pair", ylabel="measured / formula")
    axes.invert_xaxis()
