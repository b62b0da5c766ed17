"""The scan alone on one core, beside pyopal: exact scores of every query against every subject.

python benchmarks/scan.py QUERY.fasta.gz DB.fasta.gz [--queries 100]
"""

import argparse
import time

import numpy as np
import pyopal
from peers import read_fasta

from calib.scoring.alphabet import LETTERS
from calib.scoring.named import named_matrix
from calib.simd.lanes import INSTRUCTION_SET
from searcher.align.grid import Grid
from searcher.align.pairs import Pairs
from searcher.align.scan import UNKNOWN, Scanner, SecondLook
from searcher.arrays import Spans
from searcher.sequences.codes import encode

STEPS = 12, 1


def side(sequences):
    return Spans.of([encode(sequence.encode()).tobytes() for sequence in sequences])


def exact_scores(queries, subjects, table):
    scanner = Scanner(table, STEPS)
    scores, is_exact = scanner.all_pairs(queries, subjects, typical=0)
    left = rows, columns = np.nonzero(~is_exact)
    scores[left], is_exact[left] = scanner.listed_pairs(queries.take(rows), subjects.take(columns), scores[left])
    left = rows, columns = np.nonzero(~is_exact)
    pairs = Pairs.of(queries.take(rows), subjects.take(columns), table[None], *STEPS)
    scores[left] = Grid(pairs, 0 * rows, is_traced=False).best_scores()
    return scores


def bounds(queries, subjects, table):
    min_scores = np.full((len(queries.ends), len(subjects.ends)), UNKNOWN)
    return Scanner(table, STEPS).all_pairs(queries, subjects, 0, SecondLook(min_scores, 1)).scores


def main(args):
    queries = [letters for _, letters in read_fasta(args.query)[: args.queries]]
    subjects = sorted((letters for _, letters in read_fasta(args.database)), key=len, reverse=True)
    aligner, database = pyopal.Aligner("BLOSUM62", *STEPS), pyopal.Database(subjects)
    # pyopal's BLOSUM62 is not NCBI's for X, B and Z, so both get pyopal's.
    table, matrix = named_matrix("BLOSUM62").table.copy(), aligner.scoring_matrix
    codes = [LETTERS.index(letter) for letter in matrix.alphabet]
    table[np.ix_(codes, codes)] = np.array(matrix)
    ours = side(subjects)
    runs = {
        "pyopal": lambda batch: [[result.score for result in aligner.align(query, database)] for query in batch],
        "exact scan": lambda batch: exact_scores(side(batch), ours, table),
        "bounding scan": lambda batch: bounds(side(batch), ours, table),
    }
    for run in runs.values():
        run(sorted(queries[:3], key=len, reverse=True))
    seconds, is_equal, is_bound = dict.fromkeys(runs, 0.0), True, True
    for first in range(0, len(queries), 10):
        results = []
        for name, run in runs.items():
            start = time.perf_counter()
            results.append(run(sorted(queries[first : first + 10], key=len, reverse=True)))
            seconds[name] += time.perf_counter() - start
        is_equal &= np.array_equal(results[0], results[1])
        is_bound &= (results[2] >= results[1]).all()
    cells = sum(map(len, queries)) * sum(map(len, subjects))
    for name, spent in seconds.items():
        print(f"{name:14} {cells / spent / 1e9:5.1f} GCUPS {seconds['pyopal'] / spent:5.2f} x pyopal")
    print(f"{INSTRUCTION_SET}; scores equal: {is_equal}; bounds hold: {is_bound}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("query")
    parser.add_argument("database")
    parser.add_argument("--queries", type=int, default=100)
    main(parser.parse_args())
