"""SEG, BLAST's low-complexity filter for proteins (Wootton and Federhen 1993)."""

import functools
import math

import numpy as np

from calib.scoring.alphabet import AMINO_ACIDS, codes_of
from calib.simd.compiler import inlined, kernel
from searcher.sequences.codes import MASKED
from searcher.settings import Seg

STANDARD_SEG = Seg(10, 1.8, 2.1)
"""The mild setting that BLAST applies to subjects in its composition-based statistics."""

MAX_TRIM = 50
OTHER = 20
CENSUS = OTHER + 1  # counts[CENSUS + c] is how many residues occur c times
UNIT = 2.0**32  # logarithms are in fixed point, so that running sums do not drift and ties are exact

_RESIDUE = np.full(32, OTHER, np.uint8)
_RESIDUE[codes_of(AMINO_ACIDS)] = range(20)
# NCBI's SEG takes its factorials' logarithms to six decimals, and that rounding decides between equal chances.
_LOG_FACTORIALS = np.rint(np.log(np.arange(4096).clip(1)).cumsum().round(6) * UNIT).astype(np.int64)
_LOG, _LOG_LETTERS = np.diff(_LOG_FACTORIALS, prepend=0), round(math.log(OTHER) * UNIT)


@inlined
def _log(n: int) -> int:
    return _LOG[n] if n < len(_LOG) else int(math.log(n) * UNIT)


@inlined
def _recount(counts: np.ndarray, residue: int, step: int) -> int:
    """Adds or removes a residue. Returns the change in the logarithm of the factorials that divide SEG's P0."""
    if residue == OTHER:
        return 0
    before = counts[residue]
    leaving, joining = counts[CENSUS + before], counts[CENSUS + before + step]
    counts[CENSUS + before] -= 1
    counts[CENSUS + before + step] += 1
    counts[residue] += step
    return step * _log(max(before, before + step)) + _log(joining + 1) - _log(leaving)


@inlined
def _least_likely(codes: np.ndarray, start: int, end: int, counts: np.ndarray) -> tuple[int, int]:
    """The part of a raw segment that is least likely by chance. Ties go to the longer, then the leftmost."""
    counts[: CENSUS + end - start + 1] = 0
    counts[CENSUS] = OTHER
    log_p = 0
    for at in range(start, end):
        log_p += _log(at - start + 1) - _LOG_LETTERS - _recount(counts, _RESIDUE[codes[at] & 31], 1)
    least, best, left, right = log_p, (start, end), start, end
    # Sweeps to and fro, one letter shorter each time, so that each step changes the counts by one or two letters.
    for trim in range(1, min(MAX_TRIM, end - start - 1)):
        rightward = left == start
        log_p -= _log(right - left) - _LOG_LETTERS
        left, right, gone = (left, right - 1, right - 1) if rightward else (left + 1, right, left)
        log_p -= _recount(counts, _RESIDUE[codes[gone] & 31], -1)
        for step in range(trim + 1):
            if log_p < least or (log_p == least and right - left == best[1] - best[0] and left < best[0]):
                least, best = log_p, (left, right)
            if step < trim:
                gone, new, shift = (left, right, 1) if rightward else (right - 1, left - 1, -1)
                log_p -= _recount(counts, _RESIDUE[codes[gone] & 31], -1)
                log_p -= _recount(counts, _RESIDUE[codes[new] & 31], 1)
                left, right = left + shift, right + shift
    return best


@kernel
def _grade_windows(
    codes: np.ndarray, window: int, c_log_c: np.ndarray, cuts: np.ndarray, counts: np.ndarray, grades: np.ndarray
) -> None:
    """grades[i] is 2 if the window from i starts a segment, 1 if it only extends one, and otherwise 0."""
    total = 0
    for at in range(len(codes)):
        residue = _RESIDUE[codes[np.uint64(at)] & 31]
        counts[residue] += 1
        total += c_log_c[counts[residue]]
        if at >= window - 1:
            others = counts[OTHER]
            if others <= 2:
                grades[at - window + 1] = (total >= cuts[others, 0]) + (total >= cuts[others, 1])
            residue = _RESIDUE[codes[np.uint64(at - window + 1)] & 31]
            total -= c_log_c[counts[residue]]
            counts[residue] -= 1


@kernel
def _mask(
    codes: np.ndarray, offsets: np.ndarray, window: int, grades: np.ndarray, counts: np.ndarray, stack: np.ndarray
) -> None:
    for sequence in range(len(offsets) - 1):
        resumed, end, depth = offsets[sequence], offsets[sequence + 1], 0
        while True:
            at = resumed
            while at + window <= end and grades[np.uint64(at)] < 2:
                at += 1
            if at + window > end:
                if depth == 0:
                    break
                depth -= 1
                resumed, end = stack[depth, 0], stack[depth, 1]
                continue
            first = last = at
            while first > resumed and grades[first - 1]:
                first -= 1
            while last + window < end and grades[last + 1]:
                last += 1
            left, right = _least_likely(codes, first, last + window, counts)
            for k in range(left, right):
                codes[k] |= MASKED
            resumed = min(last, right - 1) + 1
            if at + window <= left:  # the trigger was trimmed away, so that piece gets a scan of its own
                stack[depth, 0], stack[depth, 1] = resumed, end
                resumed, end, depth = first, left, depth + 1


@functools.cache
def _entropy_tables(seg: Seg) -> tuple[np.ndarray, np.ndarray]:
    """The steps of c log c, and the sums of it that reach each cut with 0, 1 and 2 other letters in the window."""
    sizes = np.arange(seg.window + 1)
    c_log_c = np.rint(sizes * np.log2(sizes.clip(1)) * UNIT).astype(np.int64)
    # With n residues, entropy <= cut means that the sum of c log c is at least n (log n - cut).
    n = (seg.window - np.arange(3)).clip(1)[:, None]
    cuts = n * (np.log2(n) - [seg.low, max(seg.low, seg.high)] - 1e-8) * UNIT
    cuts[2] += 2 * UNIT  # the running sum counts the two other letters as one kind
    return np.diff(c_log_c, prepend=0), cuts.astype(np.int64)


def mask_seg(codes: np.ndarray, offsets: np.ndarray, seg: Seg = STANDARD_SEG) -> None:
    """Sets MASKED on the low-complexity letters of each codes[offsets[k]:offsets[k + 1]]."""
    counts, grades = np.zeros(CENSUS + len(codes) + 1, np.int32), np.zeros(len(codes), np.uint8)
    _grade_windows(codes, seg.window, *_entropy_tables(seg), counts, grades)
    _mask(codes, offsets, seg.window, grades, counts, np.zeros((MAX_TRIM + 1, 2), np.int64))
