"""False hits over the promised number, at E <= 0.1, 1 and 10, for each way of making E-values. Honest is 1.

    python benchmarks/evalues.py DATA [--only WORD...] [--modes calibrated fit] [--part 0] [--matrix NAME]

decoy_sets.py says what DATA holds. "Found" counts the true pairs that rank above 0.1 false hits per query.
Seconds are of the CPU, after start-up.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from decoy_sets import SETS

import searcher
from searcher.sequences.reading import Record


def records(sequences):
    return [Record(str(k), letters.encode()) for k, letters in enumerate(sequences)]


def found_pairs(sets, queries, subjects, evalues):
    """The E-value of each false pair, and the number of true pairs that rank above 0.1 false ones per query."""
    if sets.is_false is None:
        return evalues, None
    false = np.sort(evalues[sets.is_false[queries, subjects]])
    return false, int((evalues[sets.is_true[queries, subjects]] < false[len(sets.queries) // 10]).sum())


def judged(sets, thresholds=(0.1, 1, 10), **options):
    """What `found_pairs` gives, and the seconds."""
    database = searcher.open_database(records(sets.subjects))
    usual = {"program": sets.program, "scoring": sets.scoring, "max_target_seqs": len(sets.subjects)}
    options = {**usual, "evalue": max(thresholds), **options}
    searcher.search(records(sets.queries[:3]), database, **options).to_columns()
    start = time.process_time()
    hits = searcher.search(records(sets.queries), database, **options).to_columns()
    seconds = time.process_time() - start
    return *found_pairs(sets, hits["query_id"].astype(int), hits["subject_id"].astype(int), hits["evalue"]), seconds


def ratios(false, n_queries, thresholds=(0.1, 1, 10)):
    return ", ".join(f"{(false <= t).sum() / n_queries / t:.2f}" for t in thresholds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="the sets whose names hold one of these")
    parser.add_argument("--modes", nargs="+", default=["calibrated", "fit"])
    parser.add_argument("--part", type=int, choices=[0, 1], default=0)
    parser.add_argument("--matrix")
    parser.add_argument("--threads", type=int)
    args = parser.parse_args()
    for name, make in SETS.items():
        if any(word in name for word in args.only):
            own, cells = make(args.data, args.part), []
            scoring = searcher.Scoring(args.matrix) if args.matrix and own.program != "blastn" else own.scoring
            for mode in args.modes:
                false, found, seconds = judged(own, scoring=scoring, statistics=mode, threads=args.threads)
                cells.append(
                    f"{ratios(false, len(own.queries))}{f', found {found:,}' if found else ''} ({seconds:.1f} s)"
                )
            print(f"{name:24} {len(own.queries):4} |", " | ".join(cells), flush=True)
