"""How often two standard errors cover the long-run value, over many seeds.

python benchmarks/calibration_coverage.py --method global --seeds 200
"""

import click
import numpy as np

from calib.methods.batches import ESTIMATES
from calib.methods.estimate import FINEST_PRECISION, estimate
from calib.parameters import Parameters
from searcher.systems.scoring import Scoring, resolve

SYSTEMS = {
    "BLOSUM62": Scoring("BLOSUM62", 11, 1),
    "BLOSUM62-9": Scoring("BLOSUM62", 9, 1),
    "BLOSUM62-linear": Scoring("BLOSUM62", 0, 8),
    "BLOSUM80": Scoring("BLOSUM80", 10, 1),
    "PAM30": Scoring("PAM30", 9, 1),
    "HOXD70": Scoring("HOXD70", 400, 30),
    "2/-3": Scoring(reward=2, penalty=-3, gap_open=5, gap_extend=2),
    "2/-7": Scoring(reward=2, penalty=-7, gap_open=4, gap_extend=2),
    "1/-3": Scoring(reward=1, penalty=-3, gap_open=1, gap_extend=1),
}
LONG_RUN_SEED = 10**6


def values_and_errors(parameters: Parameters) -> list[list[float]]:
    return [[getattr(parameters, name), getattr(parameters, f"{name.rstrip('_')}_se")] for name in ESTIMATES]


@click.command()
@click.option("--method", default="global")
@click.option("--seeds", default=50)
@click.option("--precision", default=0.005)
@click.option("--threads", type=int)
@click.argument("names", nargs=-1, type=click.Choice(list(SYSTEMS)))
def main(method: str, seeds: int, precision: float, threads: int | None, names: tuple[str, ...]) -> None:
    """The long run is by the global method. Each cell has the coverage, and the mean error in standard errors."""
    print("| system | " + " | ".join(name.rstrip("_") for name in ESTIMATES) + " |")
    for name in names or SYSTEMS:
        system = resolve(SYSTEMS[name])
        runs = [estimate(system, method=method, precision=precision, seed=k, threads=threads) for k in range(seeds)]
        values, errors = np.array([values_and_errors(run) for run in runs]).T
        finer = max(np.mean(errors[0] / values[0]) / 12, FINEST_PRECISION)
        long_run = estimate(system, precision=finer, seed=LONG_RUN_SEED, threads=threads)
        z = (values - np.array(values_and_errors(long_run))[:, :1]) / errors
        cells = (f"{np.mean(abs(row) <= 2):.0%} ({row.mean():+.1f})" for row in z)
        print(f"| {system} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
