"""How much of the query or of the subject alignments cover, in BLAST's whole percentages."""

import numpy as np

from calib.simd.compiler import kernel
from searcher.arrays import runs
from searcher.hits import HitTable


def percents(parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
    """Rounded, but as in BLAST never up to 100."""
    return np.where(parts == wholes, 100, np.minimum(99, (100 * parts / wholes + 0.5).astype(int)))


def _span(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum(starts, ends) - 1, np.maximum(starts, ends)


def _subjects(hits: HitTable) -> np.ndarray:
    """A number for each pair of query and subject."""
    sizes = runs(hits.query, hits.subject_index)[1]
    return np.arange(len(sizes)).repeat(sizes)


def _covered(hits: HitTable, subjects: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each hit, the letters in the union of its subject's spans."""
    # Each subject's spans are moved past those of the one before, so that one sweep serves all.
    order = np.lexsort((starts, subjects))
    shifts = subjects[order] << 32
    starts, ends = starts[order] + shifts, ends[order] + shifts
    reached = np.append(0, np.maximum.accumulate(ends))[:-1]
    letters = np.bincount(subjects[order], np.maximum(ends - np.maximum(starts, reached), 0))
    return letters[_subjects(hits)]


def query_coverages(hits: HitTable) -> np.ndarray:
    return percents(_covered(hits, _subjects(hits), *_span(hits.query_start, hits.query_end)), hits.query_length)


def subject_coverages(hits: HitTable) -> np.ndarray:
    return percents(_covered(hits, _subjects(hits), *_span(hits.subject_start, hits.subject_end)), hits.subject_length)


def own_query_coverages(hits: HitTable) -> np.ndarray:
    return percents(abs(hits.query_end - hits.query_start) + 1, hits.query_length)


def own_subject_coverages(hits: HitTable) -> np.ndarray:
    return percents(abs(hits.subject_end - hits.subject_start) + 1, hits.subject_length)


@kernel
def _unclaimed(subjects: np.ndarray, lows: np.ndarray, highs: np.ndarray, order: np.ndarray, out: np.ndarray) -> int:
    """The stretches of each hit that no earlier hit of its subject has, as (hit, start, end). `order` sorts by low."""
    count = first = 0
    for hit in range(len(subjects)):
        if subjects[hit] != subjects[first]:
            first = hit
        low, high = lows[hit], highs[hit]
        for other in order[first:]:
            if subjects[other] != subjects[hit] or lows[other] >= high:
                break
            if other < hit:
                if low < lows[other]:
                    out[count, 0], out[count, 1], out[count, 2] = hit, low, lows[other]
                    count += 1
                low = max(low, highs[other])
        if low < high:
            out[count, 0], out[count, 1], out[count, 2] = hit, low, high
            count += 1
    return count


def unique_coverages(hits: HitTable) -> np.ndarray:
    """The query's coverage when each base of the subject counts once, for the best alignment that has it."""
    subjects, (lows, highs) = _subjects(hits), _span(hits.subject_start, hits.subject_end)
    stretches = np.empty((2 * len(lows), 3), np.int64)  # each lies between two of the hits' ends
    own, starts, ends = stretches[: _unclaimed(subjects, lows, highs, np.lexsort((lows, subjects)), stretches)].T
    offsets = np.where(hits.subject_frame[own] > 0, [starts, ends] - lows[own], highs[own] - [ends, starts])
    ratios = (hits.query_end - hits.query_start + 1) / (highs - lows)
    firsts, lasts = hits.query_start[own] - 1 + np.rint(offsets * ratios[own]).astype(np.int64)
    return percents(_covered(hits, subjects[own], firsts, lasts), hits.query_length)
