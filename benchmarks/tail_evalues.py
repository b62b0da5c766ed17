"""A pair's E-value over its true chance, far into the tail and at lengths that are not on the correction's grid.

    python benchmarks/tail_evalues.py [--matrix NAME...] [--lengths 15x300...] [--brute-force]

The truth is that of `searcher tail`, whose parallel tempering shares no code with the correction's sampler. That
measures plain scores, so the E-values are those of `--composition off`: by default, with `--statistics tail`, and by
the formula alone. --brute-force judges the default composition instead, at a chance of 1e-6, by searching random pairs.
"""

import argparse
import math
import tempfile

import numpy as np
from random_evalues import random_records

import searcher
from calib.correction.table import NO_CORRECTION
from searcher.pipeline.planning.measured import Corrections, default_settings
from searcher.settings import Settings
from searcher.significance.evalues import SearchSpace, Significance
from searcher.systems.calibration import OptionalStore, parameters_for
from searcher.systems.scoring import resolve

LENGTHS = "12x500", "23x26", "35x150", "60x60", "110x250"
DECADES, BRUTE_FORCE_SEQUENCES = (6, 10, 30), 10_000


def against_tempering(scoring, m, n, threads):
    with tempfile.TemporaryDirectory() as folder:
        options = {"depth": 31, "precision": 0.25, "seed": 2, "threads": threads, "store": f"{folder}/store"}
        measured = searcher.tail(scoring, length=m, length2=n, **options)
    parameters, corrections = parameters_for(measured.system), Corrections(OptionalStore(None), threads)
    program = default_settings(parameters).program
    tables = [
        corrections.table(Settings(program=program, composition="off", statistics=statistics), parameters)
        for statistics in ("calibrated", "tail")
    ]
    for decade in DECADES:
        if measured.log10_tail[-1] > -decade:
            yield "-"
            continue
        level, ratios = np.argmax(measured.log10_tail <= -decade), []
        for table in *tables, NO_CORRECTION:
            significance = Significance(parameters, SearchSpace(1, 1, 1, False, correction=table), np.array([m]))
            (log_evalue,) = significance.log_evalues(np.zeros(1, int), measured.scores[[level]], np.array([n]))
            ratios.append(math.exp(log_evalue) / 10 ** measured.log10_tail[level])
        yield ", ".join(f"{ratio:.3g}" for ratio in ratios)


def against_brute_force(scoring, m, n, threads):
    system, rng = resolve(scoring), np.random.default_rng(1)
    queries, subjects = (random_records(system, BRUTE_FORCE_SEQUENCES, length, rng) for length in (m, n))
    evalue, program = 1e-6 * len(subjects), default_settings(parameters_for(system)).program
    n_hits = len(
        searcher.search(queries, subjects, scoring, program=program, evalue=evalue, threads=threads).to_columns()[
            "evalue"
        ]
    )
    yield f"{evalue * len(queries) / n_hits:.2f} ({n_hits} hits)"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--matrix", nargs="+", default=["BLOSUM62", "PAM30"])
    parser.add_argument("--lengths", nargs="+", default=LENGTHS)
    parser.add_argument("--brute-force", action="store_true")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    compare = against_brute_force if args.brute_force else against_tempering
    for matrix in args.matrix:
        for lengths in args.lengths:
            m, n = map(int, lengths.split("x"))
            print(
                f"| {matrix} | {m} x {n} |",
                " | ".join(compare(searcher.Scoring(matrix), m, n, args.threads)),
                "|",
                flush=True,
            )
