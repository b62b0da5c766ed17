"""Sequences as bytes: a letter's code in the low five bits, and its masks above."""

import numpy as np

from calib.scoring.alphabet import LETTERS, N_CODES

LETTER = N_CODES - 1
MASKED = N_CODES
LOWER_CASE = 2 * N_CODES

_UPPER = LETTERS.encode()
_ENCODE = bytes.maketrans(_UPPER.lower() + _UPPER, bytes([*range(LOWER_CASE, LOWER_CASE + 27), *range(27)]))
_DECODE = _UPPER.ljust(N_CODES, b"-") * 8


def encode(letters: bytes) -> np.ndarray:
    """`letters` holds only A-Z, a-z and `*`."""
    return np.frombuffer(bytearray(letters.translate(_ENCODE)), np.uint8)


def decode(codes: np.ndarray) -> str:
    return codes.tobytes().translate(_DECODE).decode()


def recoded(codes: np.ndarray, table: np.ndarray) -> np.ndarray:
    """table[codes], for a table of 256 bytes. NumPy would widen every code to 64 bits first."""
    return np.frombuffer(bytearray(codes).translate(table.data), np.uint8)


def code_of(letter: str) -> int:
    return LETTERS.index(letter)
