"""Sequences for tests: the example's, and random ones."""

from pathlib import Path

import numpy as np
from Bio.Data.CodonTable import standard_dna_table

from calib.scoring.background import ROBINSON
from searcher.sequences.reading import Record, read_records

ROOT = Path(__file__).parent.parent
QUERY, DATABASE, CUSTOM_MATRIX = (ROOT / "data" / name for name in ("query.fasta", "database.fasta", "custom.mat"))
PROTEINS = list(read_records(DATABASE))


def random_letters(rng, length, frequencies=ROBINSON):
    weights = np.array(list(frequencies.values()), float)
    letters = np.frombuffer("".join(frequencies).encode(), np.uint8)
    return rng.choice(letters, length, p=weights / weights.sum()).tobytes().decode()


def random_dna(rng, length):
    return random_letters(rng, length, dict.fromkeys("ACGT", 1))


def gene_of(rng, protein):
    codons = sorted(standard_dna_table.forward_table.items())
    return "".join(rng.choice([codon for codon, meaning in codons if meaning == residue]) for residue in protein)


def with_substitutions(rng, letters, share, frequencies=ROBINSON):
    others = random_letters(rng, len(letters), frequencies)
    return "".join(b if rng.random() < share else a for a, b in zip(letters, others, strict=True))


def records(sequences, prefix="s"):
    return [Record(f"{prefix}{k}", letters.encode()) for k, letters in enumerate(sequences)]


def write_fasta(path, entries):
    path.write_bytes(b"".join(b">%s\n%s\n" % (title.encode(), letters) for title, letters in entries))
    return path
