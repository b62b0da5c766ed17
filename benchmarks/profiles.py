"""Iterated searches on SCOP beside psiblast and jackhmmer: pairs found, false hits, time and memory. Linux only.

    python benchmarks/profiles.py DATA [-p PROGRAM...] [--rounds 3] [--part 0] [--joined]

decoy_sets.py says what DATA holds. The last round is judged. With --joined, each subject is three domains of unlike
folds, and a pair is false if the subject has no domain of the query's fold.
"""

import argparse
import resource
import shlex
import tempfile
from pathlib import Path

import numpy as np
from decoy_sets import scop, scop_classes
from evalues import ratios
from peers import SEARCHER, prepare, timed, write_fasta


def joined(sets, folds):
    """Each domain is used once. The few that would meet their own fold are left out."""
    triples = np.random.default_rng(1).permutation(len(folds))[: len(folds) // 3 * 3].reshape(-1, 3)
    triples = triples[[len(set(folds[triple])) == 3 for triple in triples]]
    subjects = ["".join(sets.subjects[k] for k in triple) for triple in triples]
    return sets._replace(
        subjects=subjects, is_false=sets.is_false[:, triples].all(axis=2), is_true=sets.is_true[:, triples].any(axis=2)
    )


def command(program, query, database, table):
    tool, *options = shlex.split(program)
    rounds, threads = args.rounds, args.threads
    words = {
        "searcher": f"search {query} {database}.sdb --iterations {rounds} --threads {threads} --max-target-seqs 5000",
        "psiblast": f"-query {query} -db {database} -num_iterations {rounds} -num_threads {threads} -outfmt 7",
        "jackhmmer": f"-N {rounds} --cpu {threads} --noali -o /dev/null --tblout {table} {query} {database}",
    }[tool].split()
    words += {"searcher": ["--outfmt", "6 std log10_evalue"], "psiblast": ["-max_target_seqs", "5000"]}.get(tool, [])
    return [*(SEARCHER if tool == "searcher" else [tool]), *words, *options]


def last_round(path, is_hmmer):
    """The best E-value of each pair."""
    best = {}
    for fields in map(str.split, path.read_text().splitlines()):
        if fields[:2] == ["#", "Query:"]:
            best[fields[2]] = {}
        elif len(fields) >= 12 and fields[0][0] != "#":
            query, subject, evalue = (fields[k] for k in ((2, 0, 4) if is_hmmer else (0, 1, 10)))
            # BLAST's tables print all from 0.0009 to 0.0015 as 0.001.
            evalue = 10 ** float(fields[12]) if len(fields) == 13 else evalue
            own = best.setdefault(query, {})
            own[subject] = min(float(evalue), own.get(subject, np.inf))
    rows = [(int(query[1:]), int(subject[1:]), evalue) for query in best for subject, evalue in best[query].items()]
    return map(np.array, zip(*rows, strict=True))


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("-p", "--programs", nargs="+", default=["searcher", "psiblast", "jackhmmer"])
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--part", type=int, choices=[0, 1], default=0)
    parser.add_argument("--every", type=int, default=14)
    parser.add_argument("--joined", action="store_true")
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    sets = scop(args.data, args.part, args.every)
    sets = joined(sets, scop_classes(args.data)[0]) if args.joined else sets
    with tempfile.TemporaryDirectory() as name:
        query, database, out, table = (Path(name) / file for file in ("q.fa", "db.fa", "out", "table"))
        write_fasta(query, [(f"q{k}", letters) for k, letters in enumerate(sets.queries)])
        write_fasta(database, [(f"s{k}", letters) for k, letters in enumerate(sets.subjects)])
        for tool in "searcher", "blastp":
            prepare(tool, database)
        for program in args.programs:
            start, is_hmmer = cpu_seconds(), program.startswith("jackhmmer")
            seconds, memory = timed(command(program, query, database, table), out)
            queries, subjects, evalues = last_round(table if is_hmmer else out, is_hmmer)
            false, n_queries = np.sort(evalues[sets.is_false[queries, subjects]]), len(sets.queries)
            found = (evalues[sets.is_true[queries, subjects]] < false[n_queries // 10]).sum()
            errors = f"ratios {ratios(false, n_queries, (0.01, 0.1, 1))}, {(false <= 0.001).sum()} false at 0.001"
            costs = f"{seconds:.0f} s, {cpu_seconds() - start:.0f} CPU s, {memory:.0f} MB"
            print(f"{program:12} found {found:6,} | {errors} | {costs}", flush=True)
