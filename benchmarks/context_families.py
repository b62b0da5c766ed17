"""Aligns families of distant relatives in Swiss-Prot, from which context_training.py learns.

    python benchmarks/context_families.py FOLDER [--leave-out FASTA]

The proteins are UniProt's Swiss-Prot of January 2014, as Debian's metastudent-data has them. BLAST+, DIAMOND and
MMseqs2 must be installed. Each step leaves its result in FOLDER, and is skipped if that is there already.
"""

import argparse
import random
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from peers import read_fasta, write_fasta

SWISS_PROT = Path("/usr/share/metastudent-data/dataset_201401")
SHORTEST, LONGEST, LONGEST_SEED = 50, 1500, 700
FEWEST_RELATIVES = 3  # of a seed, for its profile to reach further than the seed does
COVERED_SHARE = 0.7  # a protein with this much of its length in one family starts no other
EVALUE = 0.001
MMSEQS_ALIGNMENTS = 11  # the type of a database of multiple alignments


class Relative(NamedTuple):
    name: str
    covered_share: float
    row: str
    """Its letter, or a gap, opposite each letter of the seed."""


def run(command, folder):
    subprocess.run(command.split(), cwd=folder, check=True, stdout=subprocess.DEVNULL)


def cluster(folder, threads):
    """Keeps one protein of each group that is over 50% identical."""
    proteins = set()
    for index in SWISS_PROT.glob("*/goasp.fasta.pin"):
        command = ["blastdbcmd", "-db", index.with_suffix(""), "-entry", "all", "-outfmt", "%s"]
        proteins.update(subprocess.check_output(command, text=True).split())
    write_fasta(folder / "all.fa", enumerate(sorted(each for each in proteins if SHORTEST <= len(each) <= LONGEST)))
    run(f"mmseqs easy-linclust all.fa clustered tmp --min-seq-id 0.5 --threads {threads}", folder)


def find_near_relatives(folder, n_seeds, threads):
    """Searches a random choice of the proteins, the seeds, against all."""
    proteins = [record for record in read_fasta(folder / "clustered_rep_seq.fasta") if len(record[1]) <= LONGEST_SEED]
    write_fasta(folder / "seeds.fa", random.Random(0).sample(proteins, n_seeds))
    search = f"diamond blastp -q seeds.fa -d clustered_rep_seq.fasta --sensitive -c 1 -k 60 -e {EVALUE} -p {threads}"
    run(f"{search} --quiet -o near.tsv --outfmt 6 qseqid sseqid scovhsp qstart qlen qseq_gapped sseq_gapped", folder)


def read_near_relatives(path):
    families = defaultdict(list)
    with open(path) as lines:
        for seed, name, coverage, start, length, seed_row, row in map(str.split, lines):
            columns = "".join(letter for opposite, letter in zip(seed_row, row, strict=True) if opposite != "-")
            if name != seed:
                padded = ("-" * (int(start) - 1) + columns).ljust(int(length), "-")
                families[seed].append(Relative(name, float(coverage) / 100, padded))
    return families


def make_profiles(folder, threads):
    """Makes a profile of each seed's near relatives, unless the seed is in an earlier one's family."""
    families, covered, alignments = read_near_relatives(folder / "near.tsv"), set(), []
    for title, letters in read_fasta(folder / "seeds.fa"):
        seed = title.strip()
        if seed not in covered and len(families[seed]) >= FEWEST_RELATIVES:
            covered.update(each.name for each in families[seed] if each.covered_share >= COVERED_SHARE)
            rows = [f">{each.name}\n{each.row}\n" for each in families[seed]]
            alignments.append(f">{seed}\n{letters}\n{''.join(rows)}\0")
    index, offset = [], 0
    for number, text in enumerate(alignments):
        index.append(f"{number}\t{offset}\t{len(text)}\n")
        offset += len(text)
    (folder / "alignments").write_text("".join(alignments))
    (folder / "alignments.index").write_text("".join(index))
    (folder / "alignments.dbtype").write_bytes(MMSEQS_ALIGNMENTS.to_bytes(4, "little"))
    run(f"mmseqs msa2profile alignments profiles --match-mode 0 --threads {threads}", folder)


def search_profiles(folder, profiles, fasta, name, threads):
    """Writes NAME.tsv, with a line for each protein that a profile finds."""
    run(f"mmseqs createdb {fasta} {name}", folder)
    run(f"mmseqs prefilter {profiles} {name} {name}_pairs -s 6 --mask 0 --threads {threads}", folder)
    limits = f"-e {EVALUE} --max-rejected 10 --threads {threads}"
    run(f"mmseqs align {profiles} {name} {name}_pairs {name}_hits -a {limits}", folder)
    columns = "--format-output query,target,qstart,tstart,cigar"
    run(f"mmseqs convertalis {profiles} {name} {name}_hits {name}.tsv {columns} --threads {threads}", folder)


def choose_profiles(folder, left_out, threads):
    """Keeps the profiles that find none of the sequences to be left out."""
    related = set()
    if left_out:
        write_fasta(folder / "left_out.fa", read_fasta(left_out))
        search_profiles(folder, "profiles", "left_out.fa", "left_out", threads)
        related = {line.split()[0] for line in (folder / "left_out.tsv").read_text().splitlines()}
    seeds = [text.split()[0][1:] for text in (folder / "alignments").read_text().split("\0")[:-1]]
    kept = [number for number, seed in enumerate(seeds) if seed not in related]
    print(f"{len(kept):,} of {len(seeds):,} families are kept", flush=True)
    (folder / "kept.txt").write_text("".join(f"{number}\n" for number in kept))
    for suffix in "", "_h":
        run(f"mmseqs createsubdb kept.txt profiles{suffix} kept{suffix}", folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--leave-out", type=Path, help="drop each family that is related to one of these sequences")
    parser.add_argument("--seeds", type=int, default=30_000)
    parser.add_argument("--threads", type=int, default=1)
    args = parser.parse_args()
    folder, threads = args.folder, args.threads
    folder.mkdir(exist_ok=True)
    if not (folder / "clustered_rep_seq.fasta").exists():
        cluster(folder, threads)
    if not (folder / "near.tsv").exists():
        find_near_relatives(folder, args.seeds, threads)
    if not (folder / "profiles").exists():
        make_profiles(folder, threads)
    if not (folder / "kept").exists():
        choose_profiles(folder, args.leave_out, threads)
    if not (folder / "families.tsv").exists():
        search_profiles(folder, "kept", "clustered_rep_seq.fasta", "families", threads)
