"""How often the BLAST+ commands print what the real programs print, for clear homologs.

    python benchmarks/blast_agreement.py blastp QUERY.fasta DATABASE.fasta [BLAST+ flags] [-seeded]

Each pair of query and subject to which BLAST+ gives an E-value up to 1e-10 is judged by its best alignment.
"""

import subprocess
import sys
import tempfile
from collections import Counter

COLUMNS = "qseqid sseqid score bitscore qstart qend sstart send frames evalue"
CLEAR = 1e-10


def best_rows(command: list[str]) -> dict[tuple[str, str], list[str]]:
    table = subprocess.run([*command, "-outfmt", f"6 {COLUMNS}"], check=True, stdout=subprocess.PIPE, text=True).stdout
    rows: dict[tuple[str, str], list[str]] = {}
    for query, subject, *rest in map(str.split, table.splitlines()):
        rows.setdefault((query, subject), rest)
    return rows


def verdict(ours: list[str] | None, theirs: list[str]) -> str:
    if ours is None:
        return "missing"
    if ours[0] != theirs[0]:
        return "higher score" if int(ours[0]) > int(theirs[0]) else "lower score"
    if ours[1] != theirs[1]:
        return "same score, other bit score"
    return "same" if ours[:-1] == theirs[:-1] else "same scores, other ends"


def main(program: str, query: str, database: str, *flags: str) -> None:
    line = [program, "-query", query, "-evalue", "1e-3", "-max_target_seqs", "100000", *flags]
    with tempfile.TemporaryDirectory() as folder:
        kind = "nucl" if program in ("blastn", "tblastn", "tblastx") else "prot"
        make = ["makeblastdb", "-in", database, "-dbtype", kind, "-out", f"{folder}/db"]
        subprocess.run(make, check=True, stdout=subprocess.DEVNULL)
        line += ["-db", f"{folder}/db"]
        theirs = best_rows([word for word in line if word != "-seeded"])
        ours = best_rows([sys.executable, "-m", "searcher", *line])
    verdicts = {pair: verdict(ours.get(pair), row) for pair, row in theirs.items() if float(row[-1]) <= CLEAR}
    for pair, found in verdicts.items():
        if found != "same":
            print(found, *pair, "ours:", *ours.get(pair, []), "BLAST+:", *theirs[pair], file=sys.stderr)
    print(f"{len(verdicts)} pairs:", ", ".join(f"{n} {name}" for name, n in Counter(verdicts.values()).most_common()))
    print(sum(float(row[-1]) <= CLEAR for pair, row in ours.items() if pair not in theirs), "more that BLAST+ misses")


if __name__ == "__main__":
    if len(sys.argv) < 4:
        sys.exit(__doc__)
    main(*sys.argv[1:])
