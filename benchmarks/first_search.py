"""How much longer the first search with a new scoring system takes than the next, as whole processes.

    python benchmarks/first_search.py QUERY DATABASE [--threads 2]

The first calibrates the system and measures its correction. Kernels are compiled beforehand.
"""

import argparse
import subprocess
import tempfile
import time

from peers import SEARCHER

SCORINGS = (
    "--matrix BLOSUM62",
    "--matrix BLOSUM62 --gap-open 14 --gap-extend 1",
    "--matrix BLOSUM30",
    "--matrix PAM70 --statistics tail",
)


def timed_search(options, store):
    command = [*SEARCHER, "search", args.query, args.database, "--threads", args.threads, "--store", store]
    start = time.perf_counter()
    done = subprocess.run([*command, *options.split()], check=True, capture_output=True)
    return time.perf_counter() - start, done.stdout


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("query")
    parser.add_argument("database")
    parser.add_argument("--threads", default="2")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        timed_search("--gap-open 15", f"{folder}/warm-up")
        for number, options in enumerate(SCORINGS):
            (cold, first), (warm, second) = (timed_search(options, f"{folder}/{number}") for _ in range(2))
            print(f"{options:48} first {cold:5.1f} s, next {warm:4.1f} s, same bytes: {first == second}", flush=True)
