"""The tails that ship with the product. A file has a line for each pair of lengths: those two, the step between
scores in units of the system's span, and then log10 P(S >= score) from a score of 0 up."""

from pathlib import Path

import numpy as np

from calib.scoring.system import ScoringSystem
from calib.tail.surface import Curves
from db.shipped.sets import DIRECTORY, shipped_path


def tails_path(system: ScoringSystem) -> Path:
    return shipped_path(system).with_suffix(".tails")


def curves_text(system: ScoringSystem, curves: Curves) -> str:
    lines = (
        " ".join([f"{m} {n} {step // system.span}", *(f"{value + 0.0:g}" for value in log10_tail.round(3))])
        for (m, n), (step, log10_tail) in curves.items()
    )
    return "\n".join([*lines, ""])


def shipped_curves(system: ScoringSystem) -> Curves | None:
    for path in DIRECTORY.glob("*" + "".join(tails_path(system).suffixes[-2:])):
        rows = (np.array(line.split(), float) for line in path.read_text().splitlines())
        return {(int(row[0]), int(row[1])): (int(row[2]) * system.span, row[3:]) for row in rows}
    return None
