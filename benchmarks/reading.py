"""What reading a large database costs: one query against plain FASTA, and makeblastdb. Linux only.

    python benchmarks/reading.py QUERY.fa PROTEINS.fa [PART...] [--repeats 3]

The parts are search, makeblastdb and short-records; the default is all. The last makes its own million reads.
Whole processes run by turns, and searches on two threads.
"""

import argparse
import gzip
import shutil
import tempfile
from pathlib import Path

import numpy as np
from peers import SEARCHER, race, search_command, timed, write_fasta

N_READS, READ_LENGTH = 1_000_000, 100


def search():
    compressed = scratch / "proteins.fa.gz"
    with open(args.proteins, "rb") as plain, gzip.open(compressed, "wb", compresslevel=1) as packed:
        shutil.copyfileobj(plain, packed)

    def ours(database, *flags):
        return [*SEARCHER, "search", args.query, database, "--outfmt", "6", "--threads", "2", *flags]

    commands = {
        "ssearch36": search_command("ssearch36", args.query, args.proteins, 2),
        "phmmer": ["phmmer", "--cpu", "2", "--noali", args.query, args.proteins],
        "searcher": ours(args.proteins),
        "searcher --seeded": ours(args.proteins, "--seeded"),
        "searcher, gzip": ours(compressed),
        "gzip -t": ["gzip", "-t", compressed],
    }
    for name in "searcher", "searcher --seeded":
        timed(commands[name], scratch / "warm.out")
    race(commands, scratch, args.repeats)


def race_makeblastdb(fasta, kind):
    for flags in [], ["-parse_seqids"]:
        command = ["makeblastdb", "-in", fasta, "-dbtype", kind, "-out", scratch / "made", *flags]
        name = " ".join(flags)
        race({f"NCBI {name}": command, f"searcher {name}": [*SEARCHER, *command]}, scratch, args.repeats)


def makeblastdb():
    race_makeblastdb(args.proteins, "prot")


def short_records():
    bases = np.random.default_rng(1).choice(np.frombuffer(b"ACGT", np.uint8), (N_READS, READ_LENGTH))
    write_fasta(scratch / "reads.fa", ((f"read{k}", read.tobytes().decode()) for k, read in enumerate(bases)))
    race_makeblastdb(scratch / "reads.fa", "nucl")


if __name__ == "__main__":
    parts = {"search": search, "makeblastdb": makeblastdb, "short-records": short_records}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("query", type=Path)
    parser.add_argument("proteins", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for part in args.parts or parts:
            print(f"# {part}", flush=True)
            parts[part]()
