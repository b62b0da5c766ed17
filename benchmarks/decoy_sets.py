"""Queries and databases on which every hit, or every hit to another fold, is false.

DATA holds astral40.fa and the proteomes ecoli.fa, gallisepticum.fa and falciparum.fa, which may be compressed.
The other sequences come from Debian's mmseqs2-examples and ragout-examples. Constants are tuned on part 1, and
the manual reports part 0: they share no query.
"""

import functools
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from peers import read_fasta

from calib.scoring.background import ROBINSON
from searcher import Scoring
from searcher.systems.scoring import resolve

DEBIAN = Path("/usr/share/doc")
GENOMES = {
    "H. pylori": "H.Pylori/references/G27",
    "E. coli": "E.Coli/references/MG1655-K12",
    "S. aureus": "S.Aureus/references/N315",
    "V. cholerae": "V.Cholerae/references/O395",
}
CLADES = {
    "vertebrates": "Homo|Mus|Rattus|Macaca|Pan|Gorilla|Callithrix|Pongo|Bos|Sus|Mustela|Gallus|Danio|Xenopus",
    "plants": "Brassica|Arabidopsis|Capsella|Eutrema|Oryza|Glycine|Solanum",
    "mycobacteria": "Mycobacterium|Streptomyces|Pseudomonas",
    "yeasts": "Candida|Saccharomyces|Cryptococcus|Aspergillus",
}
# Folds that may be related count as one: Rossmann-like, and beta propellers.
SAME_FOLD = {f"c.{n}": "c.2" for n in (3, 4, 5, 27, 28, 30, 31, 66, 78, 79, 111)}
SAME_FOLD |= {f"b.{n}": "b.66" for n in range(67, 71)}


class Set(NamedTuple):
    queries: list[str]
    subjects: list[str]
    program: str = "blastp"
    is_false: np.ndarray | None = None
    is_true: np.ndarray | None = None
    """By query and subject, where some hits are true."""
    scoring: Scoring = Scoring()


@functools.cache
def sequences(path):
    return [letters for _, letters in read_fasta(path)]


def scop_classes(data):
    """Each domain's fold and superfamily."""
    labels = [title.split()[1].split(".") for title, _ in read_fasta(data / "astral40.fa")]
    folds = np.array([SAME_FOLD.get(fold, fold) for fold in (".".join(label[:2]) for label in labels)])
    return folds, np.array([".".join(label[:3]) for label in labels])


def scop(data, part, every=14):
    domains, (folds, superfamilies) = sequences(data / "astral40.fa"), scop_classes(data)
    chosen = np.arange(len(domains))[7 * part :: every]
    is_true = (superfamilies[chosen, None] == superfamilies) & (chosen[:, None] != np.arange(len(domains)))
    return Set([domains[k] for k in chosen], domains, "blastp", folds[chosen, None] != folds, is_true)


def scop_in_ten_letters(data, part):
    """An alphabet that is neither DNA nor protein: the groups of Murphy, Wallqvist and Levy (2000), under BLOSUM62's
    odds for the groups, in half bits."""
    groups, blosum = ["LVIM", "C", "A", "G", "ST", "P", "FYW", "EDNQ", "KR", "H"], resolve(Scoring())
    members = np.array([[letter in group for letter in blosum.letters] for group in groups]) * blosum.frequencies
    shares = members / members.sum(axis=1, keepdims=True)
    scores = 2 * np.log2(shares @ np.exp(blosum.ungapped.lambda_ * blosum.scores) @ shares.T)
    letters, path = [group[0] for group in groups], Path(tempfile.gettempdir()) / "ten-letters.mat"
    rows = (" ".join([letter, *map(str, row)]) for letter, row in zip(letters, scores.round().astype(int), strict=True))
    path.write_text("\n".join([" ".join(["", *letters]), *rows, ""]))

    recoding = str.maketrans({letter: group[0] for group in groups for letter in group})
    scoring, domains = (
        Scoring(path, 11, 1, background=dict(zip(letters, members.sum(axis=1), strict=True))),
        scop(data, part, 28),
    )
    queries, subjects = (
        [letters.translate(recoding) for letters in side] for side in (domains.queries, domains.subjects)
    )
    return domains._replace(queries=queries, subjects=subjects, scoring=scoring)


def peptides(length, data, part, count=1500):
    """Reversed pieces of vertebrate proteins, against those of E. coli."""
    rng, sources = np.random.default_rng(part), [x for x in proteome(data, "vertebrates") if len(x) >= length]
    chosen = [sources[k] for k in rng.integers(len(sources), size=count)]
    starts = [rng.integers(len(letters) - length + 1) for letters in chosen]
    return Set(
        [x[start : start + length][::-1] for x, start in zip(chosen, starts, strict=True)], proteome(data, "ecoli")
    )


def proteome(data, name):
    if name not in CLADES:
        return sequences(data / f"{name}.fa")
    records = read_fasta(DEBIAN / "mmseqs2/example-data/DB.fasta.gz")
    return [letters for title, letters in records if re.search(f"OS=({CLADES[name]}) ", title)]


def decoys(proteins, kind, part, count=400):
    usual, rng = [letters for letters in proteins if len(letters) < 1000], np.random.default_rng(part)
    chosen = usual[part :: max(len(usual) // count // 2 * 2, 2)]
    return [x[::-1] if kind == "reversed" else "".join(rng.permutation(list(x))) for x in chosen]


def pieces(name, count, length, rng):
    genome = "".join(sequences(DEBIAN / f"ragout/examples/{GENOMES[name]}.fasta.gz"))
    return [genome[at : at + length] for at in length * rng.choice(len(genome) // length, count, replace=False)]


def proteins(name, kind, data, part):
    return Set(decoys(proteome(data, name), kind, part), proteome(data, name))


def genome(name, program, data, part):
    rng, known = np.random.default_rng(part), proteome(data, "ecoli")
    queries, subjects = [piece[::-1] for piece in pieces(name, 400, 300, rng)], pieces(name, 500, 2000, rng)
    if program == "tblastn":
        queries = decoys([letters[:300] for letters in known], "reversed", part, 300)
    return Set(queries, known[::3] if program == "blastx" else subjects, program)


def random(frequencies, program, data, part):
    rng, weights = np.random.default_rng(part), np.array(list(frequencies.values()), float)
    letters = [rng.choice(list(frequencies), size, p=weights / weights.sum()) for size in ((300, 200), (300, 300))]
    return Set(*(["".join(row) for row in side] for side in letters), program)


SETS = {"SCOP": scop, "SCOP in 10 letters": scop_in_ten_letters}
SETS |= {f"peptides of {length}": functools.partial(peptides, length) for length in (12, 25, 50)}
for _name in "ecoli", "gallisepticum", "falciparum", *CLADES:
    SETS |= {f"{_name} {kind}": functools.partial(proteins, _name, kind) for kind in ("shuffled", "reversed")}
for _program in "blastn", "blastx", "tblastn":
    SETS |= {f"{name} {_program}": functools.partial(genome, name, _program) for name in GENOMES}
SETS |= {
    "random proteins": functools.partial(random, ROBINSON, "blastp"),
    "random, 47% Q": functools.partial(random, dict.fromkeys(ROBINSON, 1) | {"Q": 17}, "blastp"),
    "random, 25% K": functools.partial(random, dict.fromkeys(ROBINSON, 3) | {"K": 19}, "blastp"),
    "random DNA": functools.partial(random, dict.fromkeys("ACGT", 1), "blastn"),
    "random, 80% AT": functools.partial(random, {"A": 4, "C": 1, "G": 1, "T": 4}, "blastn"),
    "random, 70% GC": functools.partial(random, {"A": 3, "C": 7, "G": 7, "T": 3}, "blastn"),
}
