"""Strands and reading frames. Frames are BLAST's: 1 to 3 from the start, -1 to -3 from the end, 0 for a protein."""

import functools
import itertools

import numpy as np

from calib.runtime.errors import OptionError
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, BASES, IUPAC_BASES, LETTERS
from calib.simd.compiler import kernel
from searcher.arrays import Spans
from searcher.sequences.codes import LETTER, LOWER_CASE, code_of, decode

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


def codon_letters(gencode: int) -> str:
    """Gives the letter of each of the 64 codons, from AAA, AAC and AAG to TTT."""
    bases = [_BITS[base] for base in BASES]
    return decode(codon_table(gencode).reshape(16, 16, 16)[np.ix_(bases, bases, bases)])


@kernel
def _translate(bases: np.ndarray, codons: np.ndarray, spacing: int, out: np.ndarray) -> None:
    for at in range(len(out)):
        start = spacing * at
        first, second, third = bases[np.uint64(start)], bases[np.uint64(start + 1)], bases[np.uint64(start + 2)]
        codon = _BASE_SETS[first] << 8 | _BASE_SETS[second] << 4 | _BASE_SETS[third]
        out[at] = codons[np.uint64(codon)] | (first | second | third) & LOWER_CASE


def translated(bases: Spans, is_reversed: np.ndarray, gencode: int, spacing: int = 3) -> Spans:
    """Translates spans of whole codons, which start `spacing` bases apart: 3 for one frame, or 1 for all three.

    The results lie in a row. A residue is in lower case if any base of its codon is.
    """
    strands = oriented(bases, is_reversed)
    overhang = 3 - spacing
    residues = np.empty(max(len(strands.letters) - overhang, 0) // spacing, np.uint8)
    _translate(strands.letters, codon_table(gencode), spacing, residues)
    starts = strands.starts // spacing
    translations = Spans(residues, starts, starts + np.maximum(strands.lengths - overhang, 0) // spacing)
    return translations.gathered() if overhang else translations


@kernel
def _copy_frames(strands: Spans, frames: Spans, step: int, is_back: bool) -> None:
    for k in range(len(frames.starts)):
        first = strands.starts[k // step] + k % step
        for at in range(frames.ends[k] - frames.starts[k]):
            in_strand, in_frame = np.uint64(first + step * at), np.uint64(frames.starts[k] + at)
            if is_back:
                strands.letters[in_strand] = frames.letters[in_frame]
            else:
                frames.letters[in_frame] = strands.letters[in_strand]


def split_frames(rows: Spans, step: int) -> Spans:
    """Parts each row into the `step` frames that take turns in it. Frame f of row k becomes sequence k * step + f."""
    if step == 1:
        return rows
    lengths = (rows.lengths[:, None] + np.arange(step)[::-1]).ravel() // step
    frames = Spans.in_a_row(np.empty(lengths.sum(), np.uint8), lengths)
    _copy_frames(rows, frames, step, False)
    return frames


def join_frames(frames: Spans, rows: Spans) -> None:
    """Writes frames back into the rows that `split_frames` has parted."""
    _copy_frames(rows, frames, len(frames.starts) // len(rows.starts), True)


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
