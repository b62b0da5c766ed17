"""`searcher tail` against Wolfsheimer, Burghardt and Hartmann 2007, and the formula's E-values against the tail.

    python benchmarks/tail.py [toy] [table1] [table4] [evalues] [speed] [--store FILE] [--threads N]

The paper's gap of l letters costs a + b (l - 1), so its "10, 1" is our 9/1 and its "12, 1" our 11/1.
"""

import argparse
import json
import math
import subprocess
import sys
import tempfile
import time

import numpy as np
from scipy.special import softmax

from calib.tail.fitting import fit_gumbel, fit_sum
from calib.tail.formulas import predicted
from searcher.report.statistics.tail import scaling
from searcher.report.statistics.text_table import text_table
from searcher.systems.calibration import parameters_for
from searcher.systems.scoring import Scoring
from searcher.systems.tails import tail

LN10 = math.log(10)
TOY = Scoring(reward=1, penalty=-3, gap_open=2, gap_extend=2)
TABLE_1 = {40: (0.3272, 8.6347e-4, 15.597), 100: (0.2747, 4.3187e-4, 22.413), 200: (0.2432, 2.6343e-4, 28.257)}
TABLE_4_LAMBDA2, TABLE_4_COLDEST = 1.488e-4, 2.75


def coldest_temperature(length):
    """The paper gives 2.00 at length 40 and 3.25 at 400. Between them we interpolate the logarithms."""
    return 2.0 * (3.25 / 2.0) ** math.log10(length / 40)


def last_score_seen(found, temperature):
    """The paper does not state its fit ranges. We take the score that its coldest chain passes once in 10,000."""
    tilted = softmax(np.nan_to_num(found.log10_p, nan=-np.inf) * LN10 + found.scores / temperature)
    return found.scores[np.searchsorted(np.cumsum(tilted), 1 - 1e-4)]


def ranges(found, temperature):
    """(name, last score) of the paper's range, and of two others that show how much the range matters."""
    others = [(f"to 1e-{depth}", np.searchsorted(-found.log10_tail, depth)) for depth in (20, 40)]
    last = last_score_seen(found, temperature)
    return [(f"paper's, to 1e{found.log10_tail[last]:.0f}", last), *others]


def points(found, last_score):
    """Arguments of the fits. The store keeps no jackknife, so the estimate stands in for it."""
    used = ~np.isnan(found.log10_p) & (found.scores <= last_score)
    return found.scores[used] * 1.0, np.tile(found.log10_p[used] * LN10, (2, 1)), found.log10_p_se[used] * LN10


def beside(value, published, digits):
    return f"{value:{digits}} ({value / published - 1:+.1%})"


def toy(options):
    rows = []
    for length in 10, 20:
        tails = [tail(TOY, length=length, seed=seed, **options) for seed in range(1, 31)]
        misses = np.array([found.log10_p[length] + length * math.log10(4) for found in tails])
        z = misses / [found.log10_p_se[length] for found in tails]
        mean = f"{np.mean(10**misses):.3f} +- {np.std(10**misses, ddof=1) / math.sqrt(len(z)):.3f}"
        rows.append([length, mean, f"{math.sqrt(np.mean(z**2)):.2f}", f"{np.sum(np.abs(z) <= 2)} of {len(z)}"])
    print(text_table(["length", "P(S = L) / 4^-L", "rms miss in errors", "within 2 errors"], rows))


def table1(options):
    rows = []
    for length, depth in (40, 55), (100, 60), (200, 70):
        found = tail(Scoring(gap_open=9, gap_extend=1), length=length, depth=depth, **options)
        lambda_, lambda2, s0 = TABLE_1[length]
        for name, last in ranges(found, coldest_temperature(length)):
            fit = fit_gumbel(*points(found, last))
            values = beside(fit.lambda_, lambda_, ".4f"), beside(1e4 * fit.lambda2, 1e4 * lambda2, ".3f")
            rows.append([length, name, *values, beside(fit.s0, s0, ".2f"), f"{fit.reduced_chi_square:.1f}"])
    print(text_table(["length", "range", "lambda", "1e4 lambda2", "s0", "chi-square"], rows, n_left=2))


def table4(options):
    alone, found = (tail(length=100, best=best, depth=70, **options) for best in (1, 2))
    single = fit_gumbel(*points(alone, last_score_seen(alone, coldest_temperature(100))))
    print(f"the best score alone, over the paper's range: lambda {single.lambda_:.4f}, s0 {single.s0:.2f}")
    rows = []
    for name, last in ranges(found, TABLE_4_COLDEST):
        fit = fit_sum(*points(found, last), 2, single)
        rows.append([name, beside(1e4 * fit.lambda2, 1e4 * TABLE_4_LAMBDA2, ".3f"), f"{fit.reduced_chi_square:.1f}"])
    print(text_table(["range", "1e4 lambda2", "chi-square"], rows, n_left=1))


def evalues(options):
    shapes = (40, 40), (100, 100), (200, 200), (400, 400), (100, 400)
    tails = [tail(length=m, length2=n, **options) for m, n in shapes]
    parameters = parameters_for(tails[0].system, **options)
    rows = []
    for found in tails:
        for depth in 5, 10, 30:
            score = int(np.abs(found.log10_tail + depth).argmin())
            ratios = [10 ** (value - found.log10_tail[score]) for value in predicted(parameters, found.request, score)]
            shape, error = f"{found.request.length} x {found.request.length2}", found.log10_tail_se[score] * LN10
            rows.append([shape, f"1e-{depth}", score, *(f"{ratio:.3g}" for ratio in ratios), f"{error:.0%}"])
    print(text_table(["lengths", "true P", "score", "Gumbel / true", "formula / true", "error"], rows))
    print(json.dumps(scaling(tails[:4])))


def speed(options):
    with tempfile.TemporaryDirectory() as directory:
        command = [sys.executable, "-m", "searcher", "tail", "--length", "100", "--threads", "2", "--json"]
        began = time.perf_counter()
        done = subprocess.run([*command, "--store", f"{directory}/store"], check=True, stdout=subprocess.PIPE)
        seconds = time.perf_counter() - began
    last = json.loads(done.stdout)["distribution"][-1]
    print(f"log10 P = {last['log10_p_value']:.2f} +- {last['log10_p_value_se']:.2f} in {seconds:.1f} s, whole process")


def main():
    parts = {part.__name__: part for part in (toy, table1, table4, evalues, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all")
    parser.add_argument("--store", help="keeps the tails, so that a later run reuses them; default: a temporary one")
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as directory:
        for name in arguments.parts or parts:
            print(f"\n{name}", flush=True)
            parts[name]({"store": arguments.store or f"{directory}/store", "threads": arguments.threads})


if __name__ == "__main__":
    main()
