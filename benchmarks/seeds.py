"""Seeded searches beside BLAST+ and DIAMOND: time, memory, and what is kept. Linux only.

    python benchmarks/seeds.py FOLDER [PART...] [--only NAME...] [--repeats 3] [--rrna BLASTDB]

FOLDER has NAME.query.fa and NAME.subject.fa for each workload; docs/seeds.md says what they hold. The parts are
bases, translated, proteins, rrna and scaling; the default is all. Whole processes run by turns on two threads.
"""

import argparse
import subprocess
import tempfile
from collections import defaultdict
from pathlib import Path

from peers import SEARCHER, prepare, race, read_fasta, timed, write_fasta

BASES = [
    ("reads", "megablast", 1e-5),
    ("fragments", "blastn", 1e-15),
    ("genomes", "megablast", 1e-5),
    ("genomes", "blastn", 1e-5),
    ("alleles", "megablast", 1e-20),
    ("alleles", "blastn", 1e-20),
]
TRANSLATED = [("translated-reads", "blastx"), ("translated-genome", "tblastn")]
COLUMNS = "6 qseqid sseqid qstart qend sstart send score evalue"


def database(name, *tools):
    path = scratch / f"{name}.fa"
    if not path.exists():
        path.symlink_to(args.folder.resolve() / f"{name}.subject.fa")
    for tool in "searcher", *tools:
        prepare(tool, path)
    return path


def blast_commands(program, query, subjects, *flags):
    words = [program, "-query", query, "-outfmt", COLUMNS, "-num_threads", "2", *map(str, flags), "-db"]
    ours = [*SEARCHER, *words, f"{subjects}.sdb", "-seeded"]
    timed(ours, scratch / "warm.out")
    return {"BLAST+": [*words, subjects], "seeded": ours}


def rows(name, evalue):
    """By query, subject and strand: the ends, lowest first, and the score."""
    found = defaultdict(list)
    for line in (scratch / f"{name}.out").read_text().splitlines():
        query, subject, *numbers, significance = line.split("\t")
        query_start, query_end, start, end, score = map(int, numbers)
        if float(significance) <= evalue:
            found[query, subject, start < end].append((query_start, query_end, min(start, end), max(start, end), score))
    return found


def report_rows_within():
    def holds(outer, inner):
        starts_before = outer[0] <= inner[0] and outer[2] <= inner[2]
        return starts_before and outer[1] >= inner[1] and outer[3] >= inner[3] and outer[4] >= inner[4]

    ours, theirs = rows("seeded", 10), rows("BLAST+", 1e-10)
    is_held = [any(holds(outer, row) for outer in ours[key]) for key in theirs for row in theirs[key]]
    print(f"{sum(is_held):,} of BLAST+'s {len(is_held):,} rows at E <= 1e-10 lie within one as good of ours")


def report_pairs_kept(*names):
    def pairs(name):
        lines = (line.split("\t") for line in (scratch / f"{name}.out").read_text().splitlines())
        return {(row[0], row[1]) for row in lines if float(row[-1]) <= 1e-3}

    exact = pairs("exact")
    for name in names:
        kept = len(exact & pairs(name))
        print(f"{name} keeps {kept:,} of {len(exact):,} exact pairs at E <= 0.001: {kept / len(exact):.1%}")


def bases():
    for name, task, evalue in BASES:
        if name in (args.only or [name]):
            print(f"# {name}, {task}", flush=True)
            sides = args.folder / f"{name}.query.fa", database(name, "blastn")
            race(blast_commands("blastn", *sides, "-task", task, "-evalue", evalue), scratch, args.repeats)
            report_rows_within()


def translated():
    for name, program in TRANSLATED:
        print(f"# {name}", flush=True)
        sides = args.folder / f"{name}.query.fa", database(name, "blastp" if program == "blastx" else "blastn")
        commands = blast_commands(program, *sides, "-evalue", 1e-3)
        race(commands, scratch, args.repeats)
        race({"exact": commands["seeded"][:-1]}, scratch, 1)
        report_pairs_kept(*commands)


def proteins():
    print("# E. coli, all against all", flush=True)
    fasta, columns = database("paralogs", "diamond"), ["6", "qseqid", "sseqid", "evalue"]
    exact = [*SEARCHER, "search", fasta, f"{fasta}.sdb", "--evalue", "1e-3", "--threads", "2", "--outfmt"]
    exact.append(" ".join(columns))
    diamond = f"diamond blastp --very-sensitive -q {fasta} -d {fasta}.dmnd -k 500 -p 2 --quiet --outfmt"
    commands = {"diamond": [*diamond.split(), *columns], "seeded": [*exact, "--seeded"]}
    race(commands, scratch, args.repeats)
    race({"exact": exact}, scratch, 1)
    report_pairs_kept(*commands)


def rrna():
    print("# ten 16S queries", flush=True)
    query, subjects = scratch / "16S.query.fa", scratch / "16S.fa"
    write_fasta(query, read_fasta(args.folder / "rrna.query.fa")[:10])
    subprocess.run(["blastdbcmd", "-db", args.rrna, "-entry", "all", "-out", subjects], check=True)
    for tool in "blastn", "searcher":
        prepare(tool, subjects)
    race(blast_commands("blastn", query, subjects), scratch, 1)


def scaling():
    print("# ten times the reads", flush=True)
    few, subjects = scratch / "few.fa", database("reads")
    write_fasta(few, read_fasta(args.folder / "reads.query.fa")[:10_000])
    many = scratch / "many.fa"
    write_fasta(many, read_fasta(args.folder / "reads.query.fa") * 10)
    queries = {"10,000": few, "100,000": args.folder / "reads.query.fa", "1,000,000": many}
    flags = f"blastn -seeded -db {subjects}.sdb -evalue 1e-5 -outfmt 6 -num_threads 2 -query".split()
    race({f"{count} reads": [*SEARCHER, *flags, path] for count, path in queries.items()}, scratch, 1)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bases, translated, proteins, rrna, scaling)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--only", nargs="+", help="workloads of the part bases")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rrna", default="/usr/share/ncbi/data/Combined16SrRNA", help="from Debian's ncbi-rrna-data")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for part in args.parts or parts:
            parts[part]()
