"""Searches across frameshifts, beside DIAMOND and fastx36: the pairs found, the time, and the false hits. Linux only.

    python benchmarks/frameshifts.py READS PROTEINS GENOME... [--only race|evalues] [--repeats 1]

The race searches the reads against the proteins, by turns on two threads. For the E-values, pieces of each genome are
reversed, which leaves them like real DNA and related to nothing, and are searched against a part of the proteins.
"""

import argparse
import random
import subprocess
import tempfile
from pathlib import Path

from peers import SEARCHER, prepare, race, read_fasta, timed, write_fasta

from calib.phase import lowest_shift_cost
from searcher.systems.scoring import Scoring, resolve

COST, EVALUE = 15, 1e-3
N_DECOYS, DECOY_BASES, DECOY_SUBJECTS, DECOY_EVALUES = 300, 600, 700, (0.1, 1, 5)


def ours(reads, proteins, evalue, *flags):
    words = "search", reads, f"{proteins}.sdb", "--program", "blastx", "--evalue", evalue, "--outfmt", 6, "--threads", 2
    return [*SEARCHER, *map(str, (*words, *flags))]


def diamond(reads, proteins, evalue, cost, sensitivity):
    words = f"blastx -F {cost} {sensitivity} -e {evalue} -k 0 -p 2 --quiet".split()
    return ["diamond", *words, "-q", reads, "-d", f"{proteins}.dmnd"]


def database(name, records):
    path = scratch / name
    write_fasta(path, records)
    prepare("searcher", path)
    prepare("diamond", path)
    return path


def pairs(name, evalue):
    rows = (line.split("\t") for line in (scratch / f"{name}.out").read_text().splitlines())
    return {(row[0], row[1]) for row in rows if float(row[10]) <= evalue}


def run_race():
    proteins = database("proteins.fa", read_fasta(args.proteins))
    commands = {
        "fastx36": ["fastx36", *f"-q -s BP62 -m 8 -E {EVALUE} -T 2".split(), args.reads, proteins],
        "exact": ours(args.reads, proteins, EVALUE, "--frameshift", COST),
        "seeded": ours(args.reads, proteins, EVALUE, "--frameshift", COST, "--seeded"),
        "seeded, no frameshifts": ours(args.reads, proteins, EVALUE, "--seeded"),
        "DIAMOND ultra-sensitive": diamond(args.reads, proteins, EVALUE, COST, "--ultra-sensitive"),
        "DIAMOND very-sensitive": diamond(args.reads, proteins, EVALUE, COST, "--very-sensitive"),
    }
    # A few reads compile the kernels.
    write_fasta(few := scratch / "few.fa", read_fasta(args.reads)[:6])
    for flags in ("--frameshift", COST), ("--frameshift", COST, "--seeded"), ("--seeded",):
        subprocess.run(ours(few, proteins, EVALUE, *flags), check=True, capture_output=True)
    race(commands, scratch, args.repeats)
    exact = pairs("exact", EVALUE)
    for name in commands:
        found = pairs(name, EVALUE)
        print(
            f"{name:28} {len(found):5} pairs at E <= {EVALUE}, and {len(found & exact) / len(exact):.0%} of the exact"
        )


def count_false_hits():
    all_proteins = read_fasta(args.proteins)
    proteins = database("some.fa", all_proteins[:: max(len(all_proteins) // DECOY_SUBJECTS, 1)])
    lowest_cost = lowest_shift_cost(resolve(Scoring(frameshift=1)))
    print(f"False pairs over those promised, at E <= {', '.join(map(str, DECOY_EVALUES))}:")
    for genome in args.genomes:
        bases, rng = max((letters for _, letters in read_fasta(genome)), key=len), random.Random(1)
        starts = [rng.randrange(len(bases) - DECOY_BASES) for _ in range(N_DECOYS)]
        decoys = scratch / "decoys.fa"
        write_fasta(decoys, [(f"decoy{k}", bases[at : at + DECOY_BASES][::-1]) for k, at in enumerate(starts)])
        for cost in COST, lowest_cost:
            commands = {
                "searcher": ours(decoys, proteins, DECOY_EVALUES[-1], "--frameshift", cost),
                "DIAMOND": diamond(decoys, proteins, DECOY_EVALUES[-1], cost, "--ultra-sensitive"),
            }
            for name, command in commands.items():
                timed(command, scratch / f"{name}.out")
                ratios = (len(pairs(name, evalue)) / (evalue * N_DECOYS) for evalue in DECOY_EVALUES)
                print(f"{genome.name:24} cost {cost:2} {name:9}", *(f"{ratio:6.2f}" for ratio in ratios), flush=True)


parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("reads", type=Path)
parser.add_argument("proteins", type=Path)
parser.add_argument("genomes", type=Path, nargs="*")
parser.add_argument("--only", choices=["race", "evalues"])
parser.add_argument("--repeats", type=int, default=1)
args = parser.parse_args()
with tempfile.TemporaryDirectory() as folder:
    scratch = Path(folder)
    if args.only != "evalues":
        run_race()
    if args.only != "race":
        count_false_hits()
