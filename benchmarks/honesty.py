"""False hits against the promise of the E-value, on real proteins, for searcher and its peers.

    python benchmarks/honesty.py scop ASTRAL40.fa -p searcher -p blastp -p ssearch36
    python benchmarks/honesty.py reversed PROTEOME.fa --every 8 -p "searcher --composition rescale"

A ratio is false hits per query with E <= t, over t: honest is 1. With `scop`, pairs of one superfamily are true,
and pairs of different folds are false. With decoys every hit is false; `random` first replaces
all letters by independent ones.
"""

import argparse
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from decoy_sets import SAME_FOLD
from peers import prepare, read_fasta, search_command, timed, write_fasta

from calib.scoring.background import ROBINSON

THRESHOLDS = 0.01, 0.1, 1, 10


def scop_class(title):
    kind, fold, superfamily = title.split()[1].split(".")[:3]
    return SAME_FOLD.get(f"{kind}.{fold}", f"{kind}.{fold}"), (kind, fold, superfamily)


def best_evalues(table):
    best = {}
    for line in table.read_text().splitlines():
        fields = line.split("\t")
        pair = int(fields[0][1:]), int(fields[1][1:])
        best[pair] = min(float(fields[10]), best.get(pair, np.inf))
    return best


def measure(args):
    records = read_fasta(args.file)
    chosen = [k for k, (_, letters) in enumerate(records) if len(letters) < args.shorter_than][args.first :: args.every]
    rng = np.random.default_rng(args.seed)
    weights = np.array(list(ROBINSON.values())) / sum(ROBINSON.values())
    change = {
        "scop": str,
        "reversed": lambda letters: letters[::-1],
        "shuffled": lambda letters: "".join(rng.permutation(list(letters))),
        "random": lambda letters: "".join(rng.choice(list(ROBINSON), len(letters), p=weights)),
    }
    if args.test == "random":
        records = [(title, change["random"](letters)) for title, letters in records]
    classes = [scop_class(title) for title, _ in records] if args.test == "scop" else None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_fasta(folder / "db.fa", [(f"s{k}", letters) for k, (_, letters) in enumerate(records)])
        write_fasta(folder / "q.fa", [(f"q{k}", change[args.test](records[k][1])) for k in chosen])
        for program in args.program:
            tool, *options = shlex.split(program)
            prepare(tool, folder / "db.fa")
            command = search_command(tool, folder / "q.fa", folder / "db.fa", args.threads, len(records)) + options
            label = f"{args.test} {args.file.name[:20]}, {len(chosen)} queries | {program}"
            try:
                seconds, _ = timed(command, folder / "hits", args.timeout)
            except subprocess.TimeoutExpired:
                print(f"{label} | not done after {args.timeout} s")
                continue
            true, false = [], []
            for (query, subject), evalue in best_evalues(folder / "hits").items():
                if classes is None or classes[query][0] != classes[subject][0]:
                    false.append(evalue)
                elif query != subject and classes[query][1] == classes[subject][1]:
                    true.append(evalue)
            false = np.sort(false)
            ratios = [np.searchsorted(false, t, "right") / len(chosen) / t for t in THRESHOLDS]
            found = f" | found {(np.array(true) < false[len(chosen) // 10]).sum()}" if classes else ""
            print(f"{label} | {', '.join(f'{r:.2f}' for r in ratios)}{found} | {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("test", choices=["scop", "shuffled", "reversed", "random"])
    parser.add_argument("file", type=Path)
    parser.add_argument("-p", "--program", action="append", help="a program, with any options of its own")
    parser.add_argument("--every", type=int, default=14, help="the step from one query to the next")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--shorter-than", type=float, default=np.inf)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--timeout", type=float)
    measure(parser.parse_args())
