"""The shims beside the real BLAST+, on searches that are drawn at random: programs, flags, columns and sequences.

    python benchmarks/differential.py --strains A.fa B.fa --families 16S.fa... --genomic DNA.fa... --proteins P.fa...

Each option is a source of real sequences, and any may be left out. BLAST+'s rows at E <= 1e-10 are judged. A row is
*held* if it lies within a row of ours, on the same strands, that scores as high. A pair's best row is *lost* if no
row of ours scores as high and none covers half of it. The exit status is 1 if a best row is lost, or if too few rows
are held. The same seed draws the same searches.
"""

import argparse
import random
import re
import shlex
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

from Bio.Seq import reverse_complement, translate
from peers import read_fasta, write_fasta

SHIM = [sys.executable, "-m", "searcher.cli.blast.stand_in", "seeded"]
CLEAR_EVALUE, LEAST_HELD = 1e-10, 0.998
JUDGED_COLUMNS = "qseqid sseqid qstart qend sstart send score evalue btop"
OTHER_COLUMNS = "pident length mismatch gapopen gaps nident positive ppos frames qlen slen bitscore qseq sseq"
SHORTEST_PROTEIN = 120  # of the open reading frames that stand for a genome's proteins

# A search takes one entry from each list. Most take the default.
DEFAULT = [""] * 4
EVALUES = [*DEFAULT, "-evalue 1e-3", "-evalue 1e-5", "-evalue 1e-10", "-evalue 1e-20"]
STRANDS = [*DEFAULT * 3, "-strand plus", "-strand minus"]
PROTEIN_SCORES = [*DEFAULT * 2, "-matrix BLOSUM45", "-matrix BLOSUM80", "-matrix PAM30", "-gapopen 9 -gapextend 2"]
COMPOSITIONS = [*DEFAULT, "-comp_based_stats 0", "-comp_based_stats 1", "-comp_based_stats 3"]
LINKING = [*DEFAULT, "-sum_stats false", "-max_intron_length 1000"]
FLAGS = {
    "blastn": [
        ["", "-task megablast -word_size 16", "-task blastn", "-task blastn -word_size 15", "-task dc-megablast"],
        [
            *DEFAULT * 2,
            "-reward 1 -penalty -2 -gapopen 2 -gapextend 2",
            "-reward 1 -penalty -3 -gapopen 5 -gapextend 2",
        ],
        [*DEFAULT * 2, "-ungapped"],
        [*DEFAULT, "-dust no"],
        STRANDS,
        EVALUES,
    ],
    "blastp": [PROTEIN_SCORES, COMPOSITIONS, [*DEFAULT, "-seg yes"], EVALUES],
    "blastx": [PROTEIN_SCORES, COMPOSITIONS, [*DEFAULT, "-seg no"], LINKING, STRANDS, EVALUES],
    "tblastn": [PROTEIN_SCORES, COMPOSITIONS, [*DEFAULT, "-seg no"], LINKING, [*DEFAULT, "-db_gencode 11"], EVALUES],
    "tblastx": [[*DEFAULT, "-seg no"], [*DEFAULT, "-sum_stats false"], STRANDS, EVALUES],
}


class Search(NamedTuple):
    program: str
    queries: list[str]
    subjects: list[str]


class Row(NamedTuple):
    pair: tuple[str, str]
    strands: tuple[bool, bool]
    query: range
    subject: range
    score: int
    evalue: float
    alignment: str
    others: list[str]


def pieces(draw, sequence, count, lengths):
    """Draws stretches of a sequence, from either strand."""
    found = []
    for _ in range(count):
        length = min(draw.choice(lengths), len(sequence))
        start = draw.randrange(len(sequence) - length + 1)
        piece = sequence[start : start + length]
        found.append(reverse_complement(piece) if draw.random() < 0.5 else piece)
    return found


def proteins_of(genome):
    strands = genome, reverse_complement(genome)
    frames = (strand[first : len(strand) - (len(strand) - first) % 3] for strand in strands for first in range(3))
    return [protein for frame in frames for protein in re.findall(rf"M[^*]{{{SHORTEST_PROTEIN},}}", translate(frame))]


def some(draw, sequences, count, longest=None):
    return [sequence[:longest] for sequence in draw.sample(sequences, min(count, len(sequences)))]


def strain_searches(paths):
    """Reads, contigs and proteins of one strain against the genome or the proteins of another."""
    first, second = (max((letters for _, letters in read_fasta(path)), key=len) for path in paths)
    first_proteins, second_proteins = proteins_of(first), proteins_of(second)
    return [
        lambda draw: Search("blastn", pieces(draw, first, 300, [100, 150, 250]), [second]),
        lambda draw: Search("blastn", pieces(draw, first, 12, [1000, 5000, 20000]), [second]),
        lambda draw: Search("blastx", pieces(draw, first, 40, [150, 400, 2000]), second_proteins),
        lambda draw: Search("tblastn", some(draw, first_proteins, 20), [second]),
        lambda draw: Search("blastp", some(draw, first_proteins, 40), second_proteins),
        lambda draw: Search("tblastx", pieces(draw, first, 4, [300, 1000]), [second]),
    ]


def family_searches(path):
    """Members of a family of genes, or whole small genomes, against one another."""
    family = [letters for _, letters in read_fasta(path)]
    return [
        lambda draw: Search("blastn", some(draw, family, 4), some(draw, family, 60)),
        lambda draw: Search("tblastx", some(draw, family, 1, 3000), some(draw, family, 4)),
    ]


def genomic_searches(path):
    """Stretches of a sequence with interspersed repeats against others of it."""
    sequence = max((letters for _, letters in read_fasta(path)), key=len)
    return [lambda draw: Search("blastn", pieces(draw, sequence, 1, [20000]), pieces(draw, sequence, 2, [40000]))]


def protein_searches(path):
    proteins = [letters for _, letters in read_fasta(path)]
    return [lambda draw: Search("blastp", some(draw, proteins, 2, 1000), some(draw, proteins, 20))]


def rows_of(table):
    for line in table.splitlines():
        query, subject, *ends, score, evalue, alignment = line.split("\t")[: len(JUDGED_COLUMNS.split())]
        query_start, query_end, subject_start, subject_end = map(int, ends)
        yield Row(
            pair=(query, subject),
            strands=(query_start < query_end, subject_start < subject_end),
            query=range(min(query_start, query_end), max(query_start, query_end) + 1),
            subject=range(min(subject_start, subject_end), max(subject_start, subject_end) + 1),
            score=int(score),
            evalue=float(evalue),
            alignment=alignment,
            others=line.split("\t")[len(JUDGED_COLUMNS.split()) :],
        )


def covered_share(row, by):
    """The share of a row that another covers, on the sequence where that is less."""
    spans = (row.query, by.query), (row.subject, by.subject)
    shares = ((min(own.stop, other.stop) - max(own.start, other.start)) / len(own) for own, other in spans)
    return min(shares) if row.strands == by.strands else 0.0


def judge(theirs, ours, shows_rows):
    """Counts BLAST+'s clear rows by what has become of them."""
    ours_by_pair, counts, seen_pairs = defaultdict(list), Counter(), set()
    for row in ours:
        ours_by_pair[row.pair].append(row)
    for row in sorted((row for row in theirs if row.evalue <= CLEAR_EVALUE), key=lambda row: -row.score):
        rivals, is_best = ours_by_pair[row.pair], row.pair not in seen_pairs
        seen_pairs.add(row.pair)
        near = [rival for rival in rivals if covered_share(row, rival) >= 0.5]
        is_held = any(rival.score >= row.score and covered_share(row, rival) == 1 for rival in near)
        is_lost = is_best and not near and all(rival.score < row.score for rival in rivals)
        counts.update(rows=1, held=is_held, best=is_best, best_held=is_best and is_held, lost=is_lost)
        for twin in near:
            if (twin.query, twin.subject, twin.alignment) == (row.query, row.subject, row.alignment):
                counts.update(twins=1, same_score=twin.score == row.score, close=abs(twin.score - row.score) <= 2)
                if twin.score == row.score:
                    is_same_evalue = abs(twin.evalue - row.evalue) <= 0.02 * row.evalue
                    counts.update(same_evalue=is_same_evalue, same_columns=twin.others == row.others)
                break
        if shows_rows and not is_held:
            print(
                "   lost" if is_lost else "   not held",
                *row.pair,
                "BLAST+:",
                brief(row),
                "ours:",
                *map(brief, near[:3]),
            )
    counts.update(our_rows=sum(row.evalue <= CLEAR_EVALUE for row in ours))
    return counts


def brief(row):
    return f"[{row.query[0]}-{row.query[-1]} x {row.subject[0]}-{row.subject[-1]}: {row.score}]"


def run(search, flags, folder):
    """Gives the rows of BLAST+ and those of the shim. BLAST+ is not run again where the folder has its table."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, sequences in ("q", search.queries), ("s", search.subjects):
        write_fasta(folder / name, [(f"{name}{k}", letters) for k, letters in enumerate(sequences)])
    words = [search.program, "-query", "q", "-subject", "s", "-max_target_seqs", "10000", *flags]

    def output(command):
        return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout

    command, table = folder / "command", folder / "blast.tsv"
    if not table.exists() or command.read_text() != shlex.join(words):
        table.write_text(output(words))
        command.write_text(shlex.join(words))
    return list(rows_of(table.read_text())), list(rows_of(output([*SHIM, *words])))


def report(name, counts):
    def share(part, whole):
        return f"{counts[part]:,} of {counts[whole]:,} ({counts[part] / max(counts[whole], 1):.2%})"

    print(f"{name}: held {share('held', 'rows')}; we print {counts['our_rows']:,} such rows")
    print(f"  best rows of pairs: held {share('best_held', 'best')}, lost {counts['lost']}")
    print(f"  the same alignment: the same score {share('same_score', 'twins')}, within 2 {share('close', 'twins')}")
    print(f"  with the same score: E within 2% {share('same_evalue', 'same_score')},", end=" ")
    print(f"the other columns the same {share('same_columns', 'same_score')}")


def main(args, folder):
    kinds = strain_searches(args.strains) if args.strains else []
    sources = (args.families, family_searches), (args.genomic, genomic_searches), (args.proteins, protein_searches)
    kinds += [kind for paths, searches_of in sources for path in paths for kind in searches_of(path)]
    if not kinds:
        sys.exit("give at least one source of sequences")
    by_program = defaultdict(Counter)
    for number in range(args.rounds * len(kinds)):
        draw = random.Random(f"{args.seed} {number}")
        search = kinds[number % len(kinds)](draw)
        if search.program not in args.programs:
            continue
        flags = " ".join(draw.choice(choices) for choices in FLAGS[search.program]).split()
        columns = " ".join(["6", JUDGED_COLUMNS, *draw.sample(OTHER_COLUMNS.split(), 4)])
        counts = judge(*run(search, [*flags, "-outfmt", columns], folder / f"{args.seed}-{number}"), args.rows)
        print(f"{number}: {search.program} {' '.join(flags)}: {counts['held']:,} of {counts['rows']:,}", flush=True)
        by_program[search.program] += counts
    total = sum(by_program.values(), Counter())
    for name, counts in [*sorted(by_program.items()), ("all", total)]:
        report(name, counts)
    return total["rows"] > 0 and total["lost"] == 0 and total["held"] >= LEAST_HELD * total["rows"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--strains", type=Path, nargs=2, help="the genomes of two strains of a bacterium")
    parser.add_argument("--families", type=Path, nargs="+", default=[], help="files of related genes, such as 16S")
    parser.add_argument("--genomic", type=Path, nargs="+", default=[], help="long sequences with repeats")
    parser.add_argument("--proteins", type=Path, nargs="+", default=[], help="files of related proteins")
    parser.add_argument("--programs", nargs="+", choices=list(FLAGS), default=list(FLAGS))
    parser.add_argument("--rounds", type=int, default=5, help="searches of each kind")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rows", action="store_true", help="show each row that is not held")
    parser.add_argument("--keep", type=Path, help="a folder for the inputs and BLAST+'s tables, for the same sources")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(0 if main(arguments, arguments.keep or Path(scratch)) else 1)
