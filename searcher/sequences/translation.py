"""Strands and reading frames. Frames are BLAST's: 1 to 3 from the start, -1 to -3 from the end, 0 for a protein."""

import functools
import itertools

import numpy as np

from calib.runtime.errors import OptionError
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, IUPAC_BASES, LETTERS
from calib.simd.compiler import kernel
from searcher.arrays import Spans
from searcher.sequences.codes import LETTER, LOWER_CASE, code_of

# A nucleotide code as the set of its bases, one bit each. Reversing the bits gives the complement.
_BITS = {letter: sum(1 << "ACGT".index(base) for base in bases) for letter, bases in IUPAC_BASES.items()}
_LETTER_OF = {bits: letter for letter, bits in _BITS.items()}
_BASE_SETS = np.array([_BITS.get(letter.replace("U", "T"), 15) for letter in LETTERS.ljust(32)] * 8, np.uint16)
_FLAGS = (np.arange(256) & ~LETTER).astype(np.uint8)
_COMPLEMENT = np.array([code_of(_LETTER_OF[int(f"{bits:04b}"[::-1], 2)]) for bits in _BASE_SETS], np.uint8) | _FLAGS
AS_DNA = _COMPLEMENT[_COMPLEMENT]
"""Gives T for U, and N for whatever is no nucleotide code."""


@kernel
def _complement(letters: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> None:
    for k in range(len(starts)):
        for at in range(starts[k], ends[k]):
            letters[np.uint64(at)] = _COMPLEMENT[letters[np.uint64(at)]]


def oriented(bases: Spans, is_reversed: np.ndarray) -> Spans:
    """A copy in a row, of each sequence or of its reverse complement."""
    copy = bases.gathered(backward=is_reversed)
    _complement(*copy.take(is_reversed))
    return copy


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


@kernel
def _translate(bases: np.ndarray, codons: np.ndarray, out: np.ndarray) -> None:
    for at in range(len(out)):
        first, second, third = bases[np.uint64(3 * at)], bases[np.uint64(3 * at + 1)], bases[np.uint64(3 * at + 2)]
        codon = _BASE_SETS[first] << 8 | _BASE_SETS[second] << 4 | _BASE_SETS[third]
        out[at] = codons[np.uint64(codon)] | (first | second | third) & LOWER_CASE


def translated(bases: Spans, is_reversed: np.ndarray, gencode: int) -> Spans:
    """Of spans of whole codons, in a row. A residue is in lower case if any base of its codon is."""
    strands = oriented(bases, is_reversed)
    residues = np.empty(len(strands.letters) // 3, np.uint8)
    _translate(strands.letters, codon_table(gencode), residues)
    return Spans.in_a_row(residues, strands.lengths // 3)


def frame_lengths(lengths: np.ndarray, frames: np.ndarray, letter_size: int) -> np.ndarray:
    """`lengths` are those of the sequences as given. A codon has size 3, and any other letter 1."""
    return np.maximum(lengths - np.maximum(abs(frames) - 1, 0), 0) // letter_size


def as_given(
    starts: np.ndarray, ends: np.ndarray, frames: np.ndarray, lengths: np.ndarray, letter_size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where [start, end) of each frame lies in its sequence as given, again as a half-open span."""
    shifts = np.maximum(abs(frames) - 1, 0)
    starts, ends = starts * letter_size + shifts, ends * letter_size + shifts
    return np.where(frames < 0, lengths - ends, starts), np.where(frames < 0, lengths - starts, ends)
