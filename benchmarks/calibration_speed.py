"""Time and error of calibrating BLOSUM62 11/1, beside the ALP library in LAST's lastal.

python benchmarks/calibration_speed.py

lastal has a fixed seed and a table for this system. Renaming the matrix's letters gets round both. It takes the
frequencies that the matrix implies, so its error is measured with those, and ours with Robinson's.
"""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import click
import numpy as np
from scipy.optimize import brentq

from calib.methods.estimate import estimate
from searcher.systems.scoring import Scoring, resolve

SYSTEM = resolve(Scoring("BLOSUM62", 11, 1))
LONG_RUN = {"precision": 0.0004, "seed": 10**6}


def implied_system():
    def frequencies(lambda_):
        return np.linalg.solve(np.exp(lambda_ * SYSTEM.scores), np.ones(len(SYSTEM.letters)))

    implied = frequencies(brentq(lambda lambda_: frequencies(lambda_).sum() - 1, 0.3, 0.35))
    return resolve(Scoring("BLOSUM62", 11, 1, background=dict(zip(SYSTEM.letters, implied, strict=True))))


def lastal(directory, matrix):
    start = time.perf_counter()
    command = ["lastal", "-p", matrix, "-a11", "-b1", "db", "one.fa"]
    header = subprocess.run(command, cwd=directory, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - start, *map(float, re.search(r"lambda=(\S+) K=(\S+)", header).groups())


def alp_runs(seeds):
    with tempfile.TemporaryDirectory() as name:
        directory = Path(name)
        (directory / "one.fa").write_text(f">one\n{SYSTEM.letters}\n")
        subprocess.run(["lastdb", "-p", "db", "one.fa"], cwd=directory, check=True)
        start_up = min(lastal(directory, "BL62")[0] for _ in range(5))
        for seed in range(seeds):
            letters = np.random.default_rng(seed).permutation(list(SYSTEM.letters))
            rows = (f"{letter} {' '.join(map(str, row))}" for letter, row in zip(letters, SYSTEM.scores, strict=True))
            (directory / "renamed.mat").write_text("\n".join([" ".join(letters), *rows, ""]))
            seconds, lambda_, k = lastal(directory, "renamed.mat")
            yield seconds - start_up, lambda_, k


def own_runs(seeds, method, threads):
    for seed in range(seeds):
        found = estimate(SYSTEM, method=method, seed=seed, threads=threads)
        yield found.seconds, found.lambda_, found.K


def report(name, threads, runs, truth):
    seconds, *estimates = np.array(list(runs)).T
    in_lambda, in_k = np.sqrt(np.mean((np.array(estimates).T / [truth.lambda_, truth.K] - 1) ** 2, axis=0))
    # By the square-root law.
    cost = seconds.mean() * threads * (in_lambda / 0.005) ** 2
    print(f"| {name} | {threads} | {seconds.mean():.2f} | {in_lambda:.2%} | {in_k:.1%} | {cost:.3f} |", flush=True)


@click.command()
@click.option("--seeds", default=20)
def main(seeds):
    truth, implied_truth = estimate(SYSTEM, **LONG_RUN), estimate(implied_system(), **LONG_RUN)
    print("| program | threads | seconds | RMS error of lambda | of K | core-seconds for 0.5% |")
    report("ALP in lastal", 1, alp_runs(seeds), implied_truth)
    for method, threads in ("global", 1), ("global", 2), ("island", 2):
        report(method, threads, own_runs(seeds, method, threads), truth)


if __name__ == "__main__":
    main()
