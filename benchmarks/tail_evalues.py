"""The E-values of `--statistics tail` over what `searcher tail` measures, at lengths that are not on the grid.

    python benchmarks/tail_evalues.py [--matrix NAME...] [--lengths 15x300...]

In brackets is the same ratio for the ordinary formula. The measurement has its own seed.
"""

import argparse
import math
import tempfile

import numpy as np

import searcher
from calib.runtime.notices import no_progress
from calib.tail.surface import NO_SURFACE
from searcher.significance.evalues import SearchSpace, Significance
from searcher.systems.calibration import parameters_for
from searcher.systems.tails import surface_for

LENGTHS = "10x1000", "15x300", "23x26", "35x150", "60x60", "100x400", "160x180", "400x400"
DECADES = -5, -10, -30

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--matrix", nargs="+", default=["BLOSUM62", "PAM30"])
    parser.add_argument("--lengths", nargs="+", default=LENGTHS)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options = {"depth": 31, "precision": 0.25, "seed": 2, "threads": args.threads, "store": f"{folder}/store"}
        for matrix, lengths in ((matrix, lengths) for matrix in args.matrix for lengths in args.lengths):
            m, n = map(int, lengths.split("x"))
            measured = searcher.tail(searcher.Scoring(matrix), length=m, length2=n, **options)
            parameters, cells = parameters_for(measured.system), []
            for decade in (decade for decade in DECADES if measured.log10_tail[-1] <= decade):
                level, ratios = np.argmax(measured.log10_tail <= decade), []
                for tails in surface_for(parameters, None, args.threads, no_progress), NO_SURFACE:
                    significance = Significance(parameters, SearchSpace(1, 1, 1, False, tails=tails), np.array([m]))
                    (log_e,) = significance.log_evalues(np.zeros(1, int), measured.scores[[level]], np.array([n]))
                    ratios.append(math.exp(log_e) / 10 ** measured.log10_tail[level])
                cells.append(f"1e{decade}: {ratios[0]:.2f} ({ratios[1]:.2g})")
            print(f"{matrix:10} {lengths:9}", " | ".join(cells), flush=True)
