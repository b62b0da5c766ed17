"""Strands and reading frames. Frames are BLAST's: 1 to 3 from the start, -1 to -3 from the end, 0 for a protein."""

import functools
import itertools

import numpy as np

from calib.runtime.errors import OptionError
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, IUPAC_BASES, LETTERS
from searcher.sequences.codes import LETTER, LOWER_CASE, code_of

FRAMES = (1, 2, 3, -1, -2, -3)

# A nucleotide code as the set of its bases, one bit each. Reversing the bits gives the complement.
_BITS = {letter: sum(1 << "ACGT".index(base) for base in bases) for letter, bases in IUPAC_BASES.items()}
_LETTER_OF = {bits: letter for letter, bits in _BITS.items()}
_BASE_SETS = np.array([_BITS.get(letter.replace("U", "T"), 15) for letter in LETTERS.ljust(32)] * 8, np.uint16)
_FLAGS = (np.arange(256) & ~LETTER).astype(np.uint8)
_COMPLEMENT = np.array([code_of(_LETTER_OF[int(f"{bits:04b}"[::-1], 2)]) for bits in _BASE_SETS], np.uint8) | _FLAGS
_AS_DNA = _COMPLEMENT[_COMPLEMENT]


def as_dna(codes: np.ndarray) -> np.ndarray:
    """With T for U, and N for whatever is no nucleotide code."""
    return _AS_DNA[codes]


def reverse_complement(codes: np.ndarray) -> np.ndarray:
    return _COMPLEMENT[codes[::-1]]


@functools.cache
def codon_table(gencode: int) -> np.ndarray:
    """The residue of each three sets of bases. An ambiguous codon is X, unless one letter covers all its meanings."""
    from Bio.Data.CodonTable import unambiguous_dna_by_id

    if gencode not in unambiguous_dna_by_id:
        raise OptionError(f"genetic code {gencode} is unknown; NCBI's are {', '.join(map(str, unambiguous_dna_by_id))}")
    residues = unambiguous_dna_by_id[gencode].forward_table
    shared = {pair: letter for letter, pair in AMBIGUOUS_AMINO_ACIDS.items()}
    table = np.zeros((16, 16, 16), np.uint8)
    for codon in itertools.product(IUPAC_BASES, repeat=3):
        plain_codons = itertools.product(*(IUPAC_BASES[letter] for letter in codon))
        meanings = "".join(sorted({residues.get("".join(bases), "*") for bases in plain_codons}))
        letter = meanings if len(meanings) == 1 else shared.get(meanings, "X")
        table[_BITS[codon[0]], _BITS[codon[1]], _BITS[codon[2]]] = code_of(letter)
    return table.ravel()


def translate(codes: np.ndarray, frame: int, gencode: int) -> np.ndarray:
    """A residue is in lower case if any base of its codon is."""
    strand = (codes if frame > 0 else reverse_complement(codes))[abs(frame) - 1 :]
    first, second, third = strand[: len(strand) // 3 * 3].reshape(-1, 3).T
    codons = _BASE_SETS[first] << 8 | _BASE_SETS[second] << 4 | _BASE_SETS[third]
    return codon_table(gencode)[codons] | (first | second | third) & LOWER_CASE


def coordinates(start: int, end: int, frame: int, length: int, letter_size: int) -> tuple[int, int]:
    """BLAST's coordinates for [start, end) of a frame. `length` is the sequence's as given, and a codon has size 3."""
    shift = max(abs(frame) - 1, 0)
    first, last = start * letter_size + shift + 1, end * letter_size + shift
    return (first, last) if frame >= 0 else (length + 1 - first, length + 1 - last)
