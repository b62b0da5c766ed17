"""Symmetric DUST, the low-complexity filter for nucleotides (Morgulis et al. 2006)."""

import numpy as np

from calib.scoring.alphabet import codes_of
from calib.simd.compiler import inlined, kernel
from searcher.sequences.codes import LETTER, MASKED
from searcher.settings import Dust

_BASE = np.full(LETTER + 1, -1, np.int8)
_BASE[codes_of("ACGTU")] = 0, 1, 2, 3, 3
_RING = 63  # as a bit mask; no window has more triplets


@inlined
def _longest_perfect(
    triplets: np.ndarray, last: int, depth: int, level: int, tally: np.ndarray, inside: np.ndarray
) -> tuple[int, int]:
    """The triplets in the longest perfect stretch that ends with the last, and the most that any has over the level.

    inside[k] is the best score above the level within the k + 1 triplets that end one earlier, and then at the last.
    """
    tally[:] = 0
    longest = surplus = repeats = 0
    best = before = 0.0
    for k in range(depth):
        triplet = triplets[(last - k) & _RING]
        repeats += tally[triplet]
        tally[triplet] += 1
        best, before = max(best, before), inside[k]
        surplus = max(surplus, 10 * repeats - level * k)
        if 10 * repeats > level * k and repeats / k >= best:
            best, longest = repeats / k, k + 1
        inside[k] = best
    return longest, surplus


@kernel
def _mask(
    codes: np.ndarray,
    offsets: np.ndarray,
    level: int,
    linker: int,
    triplets: np.ndarray,
    counts: np.ndarray,
    tally: np.ndarray,
    inside: np.ndarray,
) -> None:
    """`triplets` is a ring of the latest, and `counts` tallies the `depth` of them that are in the window."""
    common = level // 5 + 1
    for sequence in range(len(offsets) - 1):
        n_bases = triplet = depth = surplus = judged = n_common = 0
        for at in range(offsets[sequence], offsets[sequence + 1]):
            base = _BASE[codes[np.uint64(at)] & LETTER]
            n_bases = n_bases + 1 if base >= 0 else 0
            triplet = (4 * triplet + base) & 63
            if n_bases < 3:
                continue
            if n_bases == 3:
                counts[:], inside[:] = 0, 0.0
                depth = surplus = n_common = 0
            if depth == len(inside):
                n_common -= counts[triplets[(at - depth) & _RING]] == common
                counts[triplets[(at - depth) & _RING]] -= 1
                depth -= 1
            # Most places need no closer look: a perfect stretch has a surplus, which this bounds, holds a common
            # triplet, and gains by its last.
            gain = 10 * counts[triplet] - level
            surplus = max(surplus + gain, 0)
            counts[triplet] += 1
            n_common += counts[triplet] == common
            triplets[at & _RING] = triplet
            depth += 1
            if gain > 0 and n_common and surplus:
                skipped, judged = at - judged - 1, at
                for k in range(len(inside) - 1, -1, -1):
                    inside[k] = inside[k - skipped] if 0 <= skipped <= k else 0.0
                longest, surplus = _longest_perfect(triplets, at, depth, level, tally, inside)
                for k in range(at - longest - 1, at + 1 if longest else 0):
                    codes[k] |= MASKED
        reached = offsets[sequence] - linker
        for at in range(offsets[sequence], offsets[sequence + 1] if linker > 1 else 0):
            if codes[at] & MASKED:
                for k in range(reached if at < reached + linker else at, at):
                    codes[k] |= MASKED
                reached = at + 1


def mask_dust(codes: np.ndarray, offsets: np.ndarray, dust: Dust) -> None:
    """Sets MASKED on the low-complexity bases of each codes[offsets[k]:offsets[k + 1]]."""
    triplets, counts, tally = np.zeros((3, _RING + 1), np.uint8)
    _mask(codes, offsets, dust.level, dust.linker, triplets, counts, tally, np.zeros(dust.window - 2))
