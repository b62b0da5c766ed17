"""tantan, a mask for low complexity and tandem repeats in proteins (Frith 2011).

A hidden Markov model takes each letter for background, or for a copy of the letter some period before it.
A letter is masked if it is more likely a copy. The odds are BLOSUM62's, whatever matrix the search uses.
"""

import functools

import numpy as np

from calib.scoring.named import named_matrix
from calib.simd.compiler import kernel
from searcher.sequences.codes import LETTER, MASKED

PERIODS = 50
START, END, DECAY = 0.005, 0.05, 0.9  # the chances to enter and to leave a repeat; each period's share over the last's
LAMBDA = 0.324
RESCALE = 8  # letters between rescalings, so that the stored values fit 32-bit floats


@functools.cache
def model() -> tuple[np.ndarray, np.ndarray]:
    """The odds of a copy, and the chance to enter each period. Rounded, so that no maths library can change a mask."""
    starts = DECAY ** np.arange(PERIODS)
    return np.exp(LAMBDA * named_matrix("BLOSUM62").table).round(6), (START * starts / starts.sum()).round(12)


@kernel
def _mask(
    codes: np.ndarray,
    offsets: np.ndarray,
    odds: np.ndarray,
    starts: np.ndarray,
    repeat: np.ndarray,
    forward: np.ndarray,
) -> None:
    """Forward and backward sums. `repeat` holds one for each period, and `forward` keeps the background's."""
    for sequence in range(len(offsets) - 1):
        first, n = offsets[sequence], offsets[sequence + 1] - offsets[sequence]
        repeat[:] = 0.0
        background, repeats = 1.0, 0.0
        for i in range(n):
            letter, before, leaving = np.uint64(codes[first + i] & LETTER), first + i - 1, END * repeats
            a = b = c = d = 0.0  # four sums in turn, so that no addition waits for the last
            for k in range(min(PERIODS, i)):
                copy = odds[letter, np.uint64(codes[np.uint64(before - k)] & LETTER)]
                value = (background * starts[k] + repeat[k] * (1 - END)) * copy
                repeat[k] = value
                a, b, c, d = b, c, d, a + value
            repeats = a + b + c + d
            forward[i] = background * (1 - START) + leaving
            background = forward[i]
            if i % RESCALE == 0:
                scale, background, repeats = 1 / background, 1.0, repeats / background
                for k in range(PERIODS):
                    repeat[k] *= scale
        total = background * (1 - START) + END * repeats
        background = (1 - START) / total
        repeat[:] = END / total
        for i in range(n - 1, -1, -1):
            if i % RESCALE == 0:
                scale = 1 / np.float64(forward[i])
                background *= scale
                for k in range(PERIODS):
                    repeat[k] *= scale
            if background * forward[i] < 0.5:
                codes[first + i] |= MASKED
            letter, before = np.uint64(codes[first + i] & LETTER), first + i - 1
            a = b = c = d = 0.0
            for k in range(min(PERIODS, i)):
                value = repeat[k] * odds[letter, np.uint64(codes[np.uint64(before - k)] & LETTER)]
                a, b, c, d = b, c, d, a + value * starts[k]
                repeat[k] = background * END + value * (1 - END)
            background = background * (1 - START) + (a + b + c + d)


def mask_tantan(codes: np.ndarray, offsets: np.ndarray) -> None:
    """Sets MASKED on the repetitive letters of each codes[offsets[k]:offsets[k + 1]]."""
    _mask(codes, offsets, *model(), np.empty(PERIODS), np.empty((offsets[1:] - offsets[:-1]).max(), np.float32))
