"""NCBI's published parameters. They never enter the store, and only the BLAST+ commands search with them."""

import csv
import functools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib.parameters import Parameters
from calib.scoring.alphabet import BASES
from calib.scoring.background import ROBINSON
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem

Row = dict[str, str]


@functools.cache
def _rows(table: str) -> list[Row]:
    lines = Path(__file__).with_name(f"{table}.tsv").read_text().splitlines()
    return list(csv.DictReader((line for line in lines if not line.startswith("#")), delimiter="\t"))


def _gaps(row: Row) -> Gaps | None:
    return None if row["gap_open"] == "inf" else Gaps(int(row["gap_open"]), int(row["gap_extend"]))


def _set(system: ScoringSystem, row: Row, variance: float, covariance: float, **evidence: float) -> Parameters:
    scale = system.matrix.scale
    return Parameters(
        system=system,
        method="published",
        source="published",
        version="BLAST+ 2.16",
        lambda_=float(row["lambda"]) / scale,
        K=float(row["K"]),
        alpha=float(row["alpha"]) / scale,
        beta=float(row["beta"]),
        length_variance=variance,
        length_covariance=covariance,
        evidence={"H": float(row["H"]), **evidence},
    )


def _protein_set(row: Row, matrix: Matrix) -> Parameters:
    system = ScoringSystem(matrix, _gaps(row), ROBINSON, "robinson")
    return _set(system, row, float(row["length_variance"]), float(row["length_covariance"]))


def _match_system(reward: int, penalty: int, gaps: Gaps | None, scale: int = 1) -> ScoringSystem:
    scores = scale * np.where(np.eye(len(BASES), dtype=bool), reward, penalty)
    matrix = Matrix(f"{reward}/{penalty}", BASES, scores, scale)
    return ScoringSystem(matrix, gaps, dict.fromkeys(BASES, 0.25), "uniform")


def _nucleotide_set(row: Row) -> Parameters:
    reward, penalty, gaps, scale = int(row["reward"]), int(row["penalty"]), _gaps(row), 1
    if gaps == (0, 0):
        scale = 1 + reward % 2
        gaps = Gaps(0, scale * (reward - 2 * penalty) // 2)
    system = _match_system(reward, penalty, gaps, scale)
    # NCBI gives no variances here, and blastn's E-values use none: the ungapped one stands in.
    variance = system.ungapped.length_variance
    return _set(system, row, variance, variance, round_down_even=row["round_down_even"] == "yes")


def published_sets() -> list[Parameters]:
    matrix = functools.cache(named_matrix)
    proteins = [_protein_set(row, matrix(row["matrix"])) for row in _rows("protein")]
    # 2/-3 has the same row twice: as 0/0 and as 0/4.
    return proteins + list({found.system.key: found for found in map(_nucleotide_set, _rows("nucleotide"))}.values())


def _as_ungapped(system: ScoringSystem, beta: float, round_down_even: bool) -> Parameters:
    from calib.methods.estimate import estimate

    exact = estimate(replace(system, gaps=None))
    evidence = {"H": system.ungapped.H, "round_down_even": round_down_even}
    return replace(exact, system=system, method="published", source="published", beta=beta, evidence=evidence)


def _for_nucleotides(system: ScoringSystem) -> Parameters | None:
    reward, penalty = int(system.scores[0, 0]), int(system.scores[0, 1])
    if not reward > 0 > penalty or _match_system(reward, penalty, system.gaps).key != system.key:
        return None
    factor = math.gcd(reward, penalty)
    pair = reward // factor, penalty // factor
    beta = -2.0 if pair in ((1, -1), (2, -3)) else 0.0
    if system.gaps is None:
        return _as_ungapped(system, beta, round_down_even=False)
    rows = [row for row in _rows("nucleotide") if (int(row["reward"]), int(row["penalty"])) == pair]
    for found in map(_nucleotide_set, rows):
        if found.system.key == system.key:
            return found.for_system(system)
    for row in rows[:1]:
        least = factor * int(row["ungapped_from_open"]), factor * int(row["ungapped_from_extend"])
        if system.gaps.open >= least[0] and system.gaps.extend >= least[1]:
            return _as_ungapped(system, beta, row["round_down_even"] == "yes")
    return None


def published_for(system: ScoringSystem) -> Parameters | None:
    """What BLAST+ would use for a system of this content, in the system's units. None where BLAST+ refuses it."""
    if system.letters == BASES:
        return _for_nucleotides(system)
    gaps = system.reduced().gaps
    found = (_protein_set(row, named_matrix(row["matrix"])) for row in _rows("protein") if _gaps(row) == gaps)
    return next((each.for_system(system) for each in found if each.system.key == system.key), None)
