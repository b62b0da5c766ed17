"""Chance hits over the promised number on random sequences, for many scoring systems and lengths. Honest is 1.

    python benchmarks/random_evalues.py [--only WORD...] [--lengths 25x300...] [--composition auto] [--queries 600]

Letters are drawn from each system's own background. Hits are counted at the highest E-value up to 3 that occurs, since
whole-number scores can leave a gap below 3. The counting error is 1 / sqrt(3 x queries) or a little more.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

import searcher
from searcher import Scoring
from searcher.sequences.reading import Record
from searcher.systems.scoring import resolve

LENGTHS = "12x300", "25x300", "200x300", "1200x1200"
N_SUBJECTS, HIGHEST_EVALUE = 300, 3.0
MOST_CELLS = 3e10  # of one search; long sequences get fewer subjects and queries


def matrix_file(path, letters, scores):
    rows = (" ".join([letter, *map(str, row)]) for letter, row in zip(letters, scores, strict=True))
    path.write_text("\n".join(["  " + " ".join(letters), *rows, ""]))
    return path


def scorings(folder):
    eight = np.random.default_rng(1).integers(-4, 1, (8, 8))
    eight = np.triu(eight, 1) + np.triu(eight, 1).T + np.diag([4, 5, 3, 6, 4, 5, 7, 4])
    three = [[3, -4, -5], [-4, 4, -3], [-5, -3, 3]]
    bisulfite = [[6, -18, -18, -18], [-18, 6, -18, -18], [-18, -18, 6, -18], [-18, 3, -18, 3]]
    return {
        "BLOSUM62 11/1": Scoring(),
        "BLOSUM62 9/1": Scoring("BLOSUM62", 9, 1),
        "BLOSUM62 20/3": Scoring("BLOSUM62", 20, 3),
        "BLOSUM62, ungapped": Scoring(ungapped=True),
        **{name: Scoring(name) for name in ("PAM30", "VTML10", "PAM250", "BLOSUM30", "GONNET", "3DI")},
        "8 letters": Scoring(matrix_file(folder / "eight", "BDEFHIJK", eight), 10, 2),
        "3 letters": Scoring(matrix_file(folder / "three", "EHL", three), 10, 3),
        "DNA 2/-3": Scoring(reward=2, penalty=-3),
        "DNA 5/-4": Scoring(reward=5, penalty=-4),
        "HOXD70": Scoring("HOXD70"),
        "bisulfite": Scoring(matrix_file(folder / "bisulfite", "ACGT", bisulfite), 21, 9),
    }


def random_records(system, count, length, rng):
    letters = rng.choice(np.frombuffer(system.letters.encode(), np.uint8), (count, length), p=system.frequencies)
    return [Record(str(number), row.tobytes()) for number, row in enumerate(letters)]


def ratio(scoring, m, n, n_queries, rng, **options):
    system = resolve(scoring)
    shrinking = min((MOST_CELLS / (n_queries * N_SUBJECTS * m * n)) ** 0.5, 1)
    n_queries, n_subjects = round(n_queries * shrinking), round(N_SUBJECTS * shrinking)
    queries, subjects = random_records(system, n_queries, m, rng), random_records(system, n_subjects, n, rng)
    program = "blastn" if system.matrix.kind == "nucleotide" else "blastp"
    found = searcher.search(queries, subjects, scoring, program=program, evalue=HIGHEST_EVALUE, **options)
    evalues = found.to_columns()["evalue"]
    return len(evalues) / n_queries / evalues.max() if len(evalues) else 0.0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", default=[""], help="the systems whose names hold one of these")
    parser.add_argument("--lengths", nargs="+", default=LENGTHS)
    parser.add_argument("--composition", default="auto")
    parser.add_argument("--queries", type=int, default=600)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    options = {"composition": args.composition, "threads": args.threads}
    print("| system |", " | ".join(args.lengths), "|")
    with tempfile.TemporaryDirectory() as folder:
        for name, scoring in scorings(Path(folder)).items():
            if any(word in name for word in args.only):
                sizes = [tuple(map(int, lengths.split("x"))) for lengths in args.lengths]
                rngs = [np.random.default_rng([args.seed, *size]) for size in sizes]
                ratios = [
                    ratio(scoring, *size, args.queries, rng, **options) for size, rng in zip(sizes, rngs, strict=True)
                ]
                print(f"| {name} |", " | ".join(f"{each:.2f}" for each in ratios), "|", flush=True)
