"""The tables of Altschul et al. 2001 and of Sheetlin et al. 2005, beside ours.

python benchmarks/calibration_papers.py [table1 table4 table5 finite sheetlin]

z is the difference in standard errors, which take in ours, theirs, and the rounding of what they printed.
"""

import math

import click

from calib.methods.estimate import estimate
from calib.methods.ungapped import ungapped_parameters
from searcher.report.statistics.parameter_set import with_error
from searcher.systems.scoring import Scoring, resolve

# Cutoff: lambda, its error, K.
TABLE_1 = {
    20: ("0.2790", 0, "0.058"), 22: ("0.2754", 0, "0.053"), 24: ("0.2726", 0, "0.050"), 26: ("0.2707", 0, "0.047"),
    28: ("0.2694", 0, "0.045"), 30: ("0.2685", 0, "0.044"), 33: ("0.2676", 0.0001, "0.042"),
    37: ("0.2670", 0.0001, "0.041"), 41: ("0.2670", 0.0002, "0.041"), 45: ("0.2668", 0.0004, "0.041"),
}  # fmt: skip
# Cutoff: alpha, its error, beta, its error.
TABLE_4 = {
    33: ("1.840", 0.002, "-26.9", 0.1), 35: ("1.852", 0.002, "-27.4", 0.1), 37: ("1.864", 0.003, "-27.9", 0.1),
    40: ("1.877", 0.005, "-28.5", 0.2), 43: ("1.88", 0.01, "-28.8", 0.4), 47: ("1.90", 0.02, "-30", 1),
}  # fmt: skip
TABLE_5 = {
    ("BLOSUM45", 14, 2): ("1.92", 0.03, "-37.2", 1.6),
    ("BLOSUM62", 11, 1): ("1.90", 0.02, "-29.7", 1.0),
    ("BLOSUM80", 10, 1): ("1.07", 0.02, "-12.5", 0.8),
    ("PAM70", 10, 1): ("0.70", 0.01, "-8.1", 0.5),
    ("PAM30", 9, 1): ("0.48", 0.01, "-5.9", 0.3),
}
# Lambda and k, each with the standard error of one simulation.
SHEETLIN = {
    ("BLOSUM45", 15, 2): ("0.2039", 0.00061, "0.0401", 0.0024),
    ("BLOSUM62", 11, 1): ("0.2678", 0.00088, "0.0410", 0.0027),
    ("BLOSUM80", 10, 1): ("0.3000", 0.00056, "0.0706", 0.0044),
    ("PAM30", 9, 1): ("0.2931", 0.00035, "0.1051", 0.0108),
    ("PAM70", 10, 1): ("0.2914", 0.00037, "0.0899", 0.0079),
}
BLOSUM62 = resolve(Scoring("BLOSUM62", 11, 1))


def compared(value, error, printed, printed_error):
    rounding = 10 ** -len(printed.partition(".")[2]) / math.sqrt(12)
    z = (value - float(printed)) / math.hypot(error, printed_error, rounding)
    return f"{with_error(value, error)} | {printed} | {z:+.1f}"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def by_cutoff(cutoff, precision, threads):
    table = estimate(BLOSUM62, method="island", cutoff=cutoff, precision=precision, threads=threads).evidence["cutoffs"]
    return lambda cutoff, name: [table[key][table["cutoff"].index(cutoff)] for key in (name, f"{name}_se")]


def table1(threads):
    found = by_cutoff(20, 0.0005, threads)
    row("cutoff", "lambda", "Table 1", "z", "K", "Table 1", "z")
    for cutoff, (lambda_, error, k) in TABLE_1.items():
        row(cutoff, compared(*found(cutoff, "lambda"), lambda_, error), compared(*found(cutoff, "K"), k, 0))


def table4(threads):
    found = by_cutoff(33, 0.001, threads)
    row("cutoff", "alpha", "Table 4", "z", "beta", "Table 4", "z")
    for cutoff, printed in TABLE_4.items():
        row(cutoff, compared(*found(cutoff, "alpha"), *printed[:2]), compared(*found(cutoff, "beta"), *printed[2:]))


def table5(threads):
    row("system", "method", "alpha", "Table 5", "z", "beta", "Table 5", "z", "beta by eq. 12")
    for scoring, printed in TABLE_5.items():
        system = resolve(Scoring(*scoring))
        exact = ungapped_parameters(system)
        for method, precision in ("island", 0.003), ("global", 0.0007):
            found = estimate(system, method=method, precision=precision, threads=threads)
            alpha = compared(found.alpha, found.alpha_se, *printed[:2])
            predicted = 2 * sum(system.gaps) * (exact.alpha - found.alpha) + exact.beta
            row(system, method, alpha, compared(found.beta, found.beta_se, *printed[2:]), f"{predicted:.1f}")


def finite(threads):
    """Eq. 9, times the bias of Table 3 for the direct and censored methods."""
    row("length", "method", "lambda", "expected", "z")
    for length, method, cutoff, bias in [
        (343, "island", 37, 0),
        (800, "island", 37, 0),
        (343, "direct", None, 0.012),
        (343, "censored", 28, 0.004),
    ]:
        found = estimate(BLOSUM62, method=method, length=length, cutoff=cutoff, precision=0.003, threads=threads)
        expected = f"{(0.2670 + 3.8 / length) * (1 + bias):.4f}"
        row(length, method, compared(found.lambda_, found.lambda_se, expected, 0.0004))


def sheetlin(threads):
    row("system", "lambda", "Table 1", "z", "K", "Table 2", "z")
    for scoring, printed in SHEETLIN.items():
        found = estimate(resolve(Scoring(*scoring)), method="global", precision=0.0005, threads=threads)
        lambda_ = compared(found.lambda_, found.lambda_se, *printed[:2])
        row(found.system, lambda_, compared(found.K, found.K_se, *printed[2:]))


TABLES = {table.__name__: table for table in (table1, table4, table5, finite, sheetlin)}


@click.command()
@click.option("--threads", type=int)
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
def main(threads, names):
    for name in names or TABLES:
        TABLES[name](threads)
        print()


if __name__ == "__main__":
    main()
