"""Sequences as bytes: a letter's code in the low five bits, and its masks above."""

import numpy as np

from calib.scoring.alphabet import LETTERS, N_CODES
from calib.simd.compiler import kernel
from searcher.arrays import UNCHANGED, Spans, read_only

LETTER = N_CODES - 1
MASKED = N_CODES
LOWER_CASE = 2 * N_CODES
NCBI_RESIDUES = b"-ABCDEFGHIKLMNPQRSTVWXYZU*OJ"
"""The amino acids in the order of the codes that NCBI's files use."""

_UPPER = LETTERS.encode()
_ENCODE = bytes.maketrans(_UPPER.lower() + _UPPER, bytes([*range(LOWER_CASE, LOWER_CASE + 27), *range(27)]))
_DECODE = _UPPER.ljust(N_CODES, b"-") * 8

CODE_OF_BYTE = np.frombuffer(bytearray(_ENCODE), np.uint8)
LETTER_OF_CODE = UNCHANGED & LETTER


def encode(letters: bytes) -> np.ndarray:
    """`letters` holds only A-Z, a-z and `*`."""
    return np.frombuffer(bytearray(letters.translate(_ENCODE)), np.uint8)


def decode(codes: np.ndarray) -> str:
    return codes.tobytes().translate(_DECODE).decode()


def code_of(letter: str) -> int:
    return LETTERS.index(letter)


@kernel
def _count(letters: np.ndarray, starts: np.ndarray, ends: np.ndarray, table: np.ndarray, counts: np.ndarray) -> None:
    for k in range(len(counts)):
        for at in range(starts[k], ends[k]):
            code = table[letters[np.uint64(at)]]
            if not code & MASKED:
                counts[k, np.uint64(code & LETTER)] += 1


def letter_counts(sequences: Spans, table: np.ndarray = UNCHANGED) -> np.ndarray:
    """For each sequence, the count of each letter that is not masked after its code has gone through the table."""
    counts = np.zeros((len(sequences.starts), len(LETTERS)), np.uint32)
    _count(read_only(sequences.letters), sequences.starts, sequences.ends, table, counts)
    return counts
