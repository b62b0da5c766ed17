"""Memory where every pair is a hit: some of 20,000 mutants of one protein, against them all. Linux only.

python benchmarks/related_memory.py [--queries 100 1000] [--threads 2 16] [-- FLAGS OF THE SEARCH]
"""

import argparse
import os
import random
import tempfile
from pathlib import Path

from peers import SEARCHER, timed, write_fasta

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


def mutants(count, length, rate):
    rng = random.Random(1)
    ancestor = rng.choices(AMINO_ACIDS, k=length)
    for number in range(count):
        yield f"m{number}", "".join(rng.choice(AMINO_ACIDS) if rng.random() < rate else kept for kept in ancestor)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mutants", type=int, default=20_000)
    parser.add_argument("--length", type=int, default=120)
    parser.add_argument("--rate", type=float, default=0.1, help="the share of residues that are drawn anew")
    parser.add_argument("--queries", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--threads", type=int, nargs="+", default=[2, 16])
    parser.add_argument("flags", nargs="*", default=["--max-target-seqs", "5"])
    args = parser.parse_args()
    family = list(mutants(args.mutants, args.length, args.rate))
    with tempfile.TemporaryDirectory() as folder:
        queries, database = Path(folder, "queries.fa"), Path(folder, "family.fa")
        write_fasta(database, family)
        for n_queries in args.queries:
            write_fasta(queries, family[:n_queries])
            for threads in args.threads:
                command = [*SEARCHER, "search", queries, database, "--outfmt", "6", "--threads", str(threads)]
                seconds, megabytes = timed([*command, *args.flags], os.devnull)
                n_pairs = n_queries * args.mutants
                print(f"{n_pairs:13,} pairs on {threads:2} threads {seconds:7.1f} s {megabytes:5.0f} MB", flush=True)
