"""Every gapped row of NCBI's table of protein parameters, simulated again.

python benchmarks/calibration_ncbi.py ncbi_gapped_params.tsv --method global --precision 0.001

The table has tab-separated columns matrix, gap_open, gap_extend, lambda and K. Rows out of tolerance are marked.
"""

import csv

import click

from calib.methods.estimate import estimate
from searcher.systems.scoring import Scoring, resolve

LAMBDA_TOLERANCE, K_TOLERANCE = 0.015, 0.2


@click.command()
@click.argument("table", type=click.File())
@click.option("--method", default="global")
@click.option("--precision", default=0.001)
@click.option("--rows", type=(int, int), default=(0, 1000), help="From and up to, for a part of the table.")
@click.option("--threads", type=int)
def main(table, method, precision, rows, threads):
    gapped = [row for row in csv.DictReader(table, delimiter="\t") if row["gap_open"] != "inf"]
    print("matrix\tcosts\tlambda\terror\toff by\tK\terror\toff by\talpha\tseconds")
    for number, row in list(enumerate(gapped))[slice(*rows)]:
        system = resolve(Scoring(row["matrix"], int(row["gap_open"]), int(row["gap_extend"])))
        # With one seed for all, neighbouring rows would see the same sequences and err together.
        found = estimate(system, method=method, precision=precision, seed=number, threads=threads)
        in_lambda, in_k = found.lambda_ / float(row["lambda"]) - 1, found.K / float(row["K"]) - 1
        mark = "\tOUT" if abs(in_lambda) > LAMBDA_TOLERANCE or abs(in_k) > K_TOLERANCE else ""
        print(
            f"{row['matrix']}\t{system.gaps}\t{found.lambda_:.4f}\t{found.lambda_se:.4f}\t{in_lambda:+.2%}\t"
            f"{found.K:.4f}\t{found.K_se:.4f}\t{in_k:+.1%}\t{found.alpha:.3f}\t{found.seconds:.1f}{mark}",
            flush=True,
        )


if __name__ == "__main__":
    main()
