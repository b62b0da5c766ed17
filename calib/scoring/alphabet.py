"""The one coding of letters that every matrix and every sequence shares."""

from typing import Literal

LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ*"
"""A letter's code is its index here."""

N_CODES = 32
PADDING = N_CODES - 1

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"
AMBIGUOUS_AMINO_ACIDS = {"B": "DN", "Z": "EQ", "J": "IL"}

_NAMES = "ALA CYS ASP GLU PHE GLY HIS ILE LYS LEU MET ASN PRO GLN ARG SER THR VAL TRP TYR ASX GLX XLE XAA SEC PYL TER"
THREE_LETTER_CODES = dict(zip(_NAMES.split(), AMINO_ACIDS + "BZJXUO*", strict=True))

BASES = "ACGT"
IUPAC_BASES = {
    "A": "A", "C": "C", "G": "G", "T": "T", "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG", "N": "ACGT",
}  # fmt: skip

Kind = Literal["protein", "nucleotide", "other"]


def codes_of(letters: str) -> list[int]:
    return [LETTERS.index(letter) for letter in letters]
