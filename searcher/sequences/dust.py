"""Symmetric DUST, the low-complexity filter for nucleotides (Morgulis et al. 2006)."""

import numpy as np

from calib.scoring.alphabet import codes_of
from calib.simd.compiler import kernel
from searcher.sequences.codes import LETTER, MASKED
from searcher.settings import Dust


@kernel
def _mark_perfect(triplets: np.ndarray, level: int, counts: np.ndarray, inside: np.ndarray, ends: np.ndarray) -> None:
    """ends[i] becomes the end of the longest perfect stretch from base i. A triplet of -1 breaks stretches.

    inside[k] is the best score within the k + 1 triplets that end at the current one.
    """
    for last in range(len(triplets)):
        counts[:] = 0
        repeats, best, before = 0, 0.0, 0.0
        for k in range(min(len(inside), last + 1)):
            triplet = triplets[np.uint64(last - k)]
            if triplet < 0:
                break
            repeats += counts[np.uint64(triplet)]
            counts[np.uint64(triplet)] += 1
            best, before = max(best, before), inside[k]
            if 10 * repeats > level * k and repeats / k >= best:
                best = repeats / k
                ends[last - k] = last + 3
            inside[k] = best


def mask_dust(codes: np.ndarray, dust: Dust) -> None:
    """Sets MASKED on the low-complexity bases of one sequence."""
    value = np.full(LETTER + 1, -64, np.int16)
    value[codes_of("ACGTU")] = 0, 1, 2, 3, 3
    bases = value[codes & LETTER]
    ends = np.zeros(len(codes), np.int32)
    triplets = 16 * bases[:-2] + 4 * bases[1:-1] + bases[2:]
    _mark_perfect(triplets, dust.level, np.zeros(64, np.int64), np.zeros(dust.window - 2), ends)
    reached = -dust.linker
    for start in np.flatnonzero(ends).tolist():
        codes[reached if start < reached + dust.linker else start : ends[start]] |= MASKED
        reached = max(reached, int(ends[start]))
