"""What --context finds, how honest its E-values are, and what it costs, beside the default and two peers. Linux only.

    python benchmarks/context.py DATA [--only scop reversed best-hits uniprot] [-p PROGRAM...] [--part 0]

decoy_sets.py says what DATA holds. "Found" counts the true pairs that rank above 0.1 false hits per query, and "share"
is the mean over the queries of the share of its superfamily that each finds above the same line.
"""

import argparse
import shlex
import tempfile
from pathlib import Path

import numpy as np
from decoy_sets import CLADES, DEBIAN, proteins, scop, sequences
from evalues import ratios, records
from peers import prepare, search_command, timed, write_fasta
from profiles import cpu_seconds, last_round

import searcher

PROGRAMS = ["searcher", "searcher --context", "searcher --matrix PFASUM60", "blastp", "phmmer"]
UNIPROT = DEBIAN / "mmseqs2/example-data"
CLOSE_IDENTITY, CLOSE_EVALUE = 50, 1e-10  # of the default's best hit, for a query to have a close relative
NEAR_TIE = 0.98


def run(program, folder, threads, most_subjects):
    """Searches db.fa with q.fa. Gives the queries, subjects and E-values of the pairs, and the costs as text."""
    (tool, *options), query, database, table = shlex.split(program), folder / "q.fa", folder / "db.fa", folder / "hits"
    if tool == "phmmer":
        command = f"phmmer --cpu {threads} --noali -o /dev/null --tblout /dev/stdout {query} {database}".split()
    else:
        command = search_command(tool, query, database, threads, most_subjects)
    more_digits = ["--outfmt", "6 std log10_evalue"] if tool == "searcher" else []
    start = cpu_seconds()
    seconds, _ = timed([*command, *more_digits, *options], table)
    return *last_round(table, tool == "phmmer"), f"{seconds:.1f} s, {cpu_seconds() - start:.1f} CPU s"


def write_set(folder, queries, subjects):
    write_fasta(folder / "q.fa", [(f"q{k}", letters) for k, letters in enumerate(queries)])
    write_fasta(folder / "db.fa", [(f"s{k}", letters) for k, letters in enumerate(subjects)])
    for tool in "searcher", "blastp":
        prepare(tool, folder / "db.fa")


def on_scop(args, folder):
    sets = scop(args.data, args.part, args.every)
    n_queries, n_relatives = len(sets.queries), sets.is_true.sum(axis=1)
    write_set(folder, sets.queries, sets.subjects)
    for program in args.programs:
        queries, subjects, evalues, costs = run(program, folder, args.threads, len(sets.subjects))
        false = np.sort(evalues[sets.is_false[queries, subjects]])
        is_found = sets.is_true[queries, subjects] & (evalues < false[n_queries // 10])
        n_found = np.bincount(queries[is_found], minlength=n_queries)
        share = (n_found[n_relatives > 0] / n_relatives[n_relatives > 0]).mean()
        found = f"found {n_found.sum():6,}, share {share:.3f}"
        print(f"SCOP | {program:28} | {found} | ratios {ratios(false, n_queries)} | {costs}", flush=True)


def on_reversed(args, _):
    for name in "ecoli", "gallisepticum", "falciparum", *CLADES:
        sets = proteins(name, "reversed", args.data, args.part)
        options = {"program": "blastp", "max_target_seqs": len(sets.subjects), "threads": args.threads}
        hits = searcher.search(records(sets.queries), records(sets.subjects), context=True, **options).to_columns()
        print(f"{name} reversed | ratios {ratios(hits['evalue'], len(sets.queries))}", flush=True)


def on_best_hits(args, _):
    """Subjects that tie for the default's first place all count as its best hit."""
    queries = records(sequences(UNIPROT / "QUERY.fasta.gz")[100 * args.part :][:100])
    pairs_of_sets = {
        "UniProt": (queries, records(sequences(UNIPROT / "DB.fasta.gz"))),
        "M. gallisepticum in E. coli": [records(sequences(args.data / f"{n}.fa")) for n in ("gallisepticum", "ecoli")],
    }
    for name, (queries, subjects) in pairs_of_sets.items():
        database, options = searcher.open_database(subjects), {"evalue": CLOSE_EVALUE, "threads": args.threads}
        by_default = {
            query: result.hits
            for query, result in zip(queries, searcher.search(queries, database, **options).by_query(), strict=True)
            if result.hits and 100 * result.hits[0].identities >= CLOSE_IDENTITY * result.hits[0].length
        }
        shares = []  # of the default's best bit score, that it gives to the subject which is the best with context
        with_context = searcher.search(list(by_default), database, context=True, max_target_seqs=1, **options)
        for hits, result in zip(by_default.values(), with_context.by_query(), strict=True):
            chosen = {hit.subject_index for hit in result.hits}
            bits = [hit.bit_score for hit in hits if hit.subject_index in chosen]
            shares.append(max(bits, default=0) / hits[0].bit_score)
        n_same, n_near = (sum(share >= least for share in shares) for least in (1, NEAR_TIE))
        print(f"{name} | of {len(shares)} best hits, {n_same} are the same, {n_near} within {NEAR_TIE}", flush=True)


def on_uniprot(args, folder):
    """This is the `uniprot` workload."""
    write_set(folder, sequences(UNIPROT / "QUERY.fasta.gz")[:100], sequences(UNIPROT / "DB.fasta.gz"))
    for program in args.programs:
        *_, costs = run(program, folder, args.threads, 500)
        print(f"uniprot | {program:28} | {costs}", flush=True)


PARTS = {"scop": on_scop, "reversed": on_reversed, "best-hits": on_best_hits, "uniprot": on_uniprot}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("-p", "--programs", nargs="+", default=PROGRAMS)
    parser.add_argument("--part", type=int, choices=[0, 1], default=0)
    parser.add_argument("--every", type=int, default=14)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        for part in args.only:
            PARTS[part](args, Path(name))
