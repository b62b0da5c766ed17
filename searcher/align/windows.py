"""Cutting long sequences into windows for the scan, and windows into groups.

Windows overlap by the longest span that an alignment can have, so each alignment lies whole in one of them.
The windows of a pair depend on its two lengths alone, and so never on how the work is cut.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from searcher.arrays import ranks

MOST_LANES = 64
WHOLE_OCTAVE = 14  # sequences of up to 2^14 letters are never cut

# The letters in an overlap are scanned twice, so windows start from 3 to 12 overlaps apart.
FEWEST_OVERLAPS, MOST_OVERLAPS, SHORTEST_STRIDE = 3, 12, 1024


class Windows(NamedTuple):
    """Half-open spans, each within the sequence that has this number."""

    sequence: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @classmethod
    def whole(cls, sequence: np.ndarray, lengths: np.ndarray) -> "Windows":
        return cls(sequence, np.zeros(len(sequence), np.int64), lengths)

    @property
    def n_windows(self) -> int:
        return len(self.sequence)

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def take(self, selected: np.ndarray | slice) -> "Windows":
        return Windows(self.sequence[selected], self.starts[selected], self.ends[selected])

    def parts(self, starts: np.ndarray, ends: np.ndarray) -> "Windows":
        """Gives a part of each window, by positions that count from its start."""
        return Windows(self.sequence, self.starts + starts, self.starts + ends)

    def longest_first(self) -> "Windows":
        return self.take(np.argsort(-self.lengths, kind="stable"))


def longest_span(length: int, table: np.ndarray, steps: tuple[int, int], codon_step: int = 1) -> int:
    """Gives the most letters that an alignment with a positive score can cover, opposite a sequence of this length.

    With a `codon_step` of 3, they are the bases of a strand, and each pair may skip one more.
    """
    gap_first, gap_next = steps
    highest_score = length * int(table.max())
    longest_gap = (highest_score - gap_first) // gap_next + 1
    most_skipped = length if codon_step > 1 else 0
    return codon_step * (length + max(longest_gap, 0)) + most_skipped


def whole(lengths: np.ndarray) -> Windows:
    """Makes a window of every sequence that is not empty, longest first."""
    not_empty = np.flatnonzero(lengths)
    return Windows.whole(not_empty, lengths[not_empty]).longest_first()


def divided_up(numerator: np.ndarray, denominator: np.ndarray | int) -> np.ndarray:
    """Divides whole numbers, and rounds up."""
    return -(-numerator // denominator)


def cut(sequences: Windows, overlap: int) -> Windows:
    """Cuts whole sequences into overlapping windows, longest first. Where it can, it makes enough to fill the lanes."""
    lengths = sequences.lengths
    wished_counts = MOST_LANES * divided_up(lengths, MOST_LANES * MOST_OVERLAPS * overlap)
    strides = np.maximum(divided_up(lengths, wished_counts), max(FEWEST_OVERLAPS * overlap, SHORTEST_STRIDE))
    counts = np.maximum(divided_up(lengths - overlap, strides), 1)
    stride_of_window = strides.repeat(counts)
    starts = ranks(counts) * stride_of_window
    ends = np.minimum(starts + stride_of_window + overlap, lengths.repeat(counts))
    return Windows(sequences.sequence.repeat(counts), starts, ends).longest_first()


def window_sets(
    queries: Windows, targets: Windows, table: np.ndarray, steps: tuple[int, int], codon_step: int = 1
) -> Iterator[tuple[Windows, Windows]]:
    """Yields sets of query windows and target windows to scan against each other, which cover each pair once.

    Of a pair with a long sequence, the longer one is cut. The overlap follows from the other's octave: the lowest
    power of two that its length does not exceed.
    """
    if max(queries.ends.max(initial=0), targets.ends.max(initial=0)) <= 1 << WHOLE_OCTAVE:
        yield queries, targets
        return
    _, query_octaves = np.frexp(queries.lengths - 1)
    _, target_octaves = np.frexp(targets.lengths - 1)
    yield queries.take(query_octaves <= WHOLE_OCTAVE), targets.take(target_octaves <= WHOLE_OCTAVE)
    for octave in np.union1d(query_octaves, target_octaves).tolist():
        overlap = longest_span(1 << octave, table, steps, codon_step)
        if (query_octaves == octave).any():
            long_targets = targets.take((target_octaves >= octave) & (target_octaves > WHOLE_OCTAVE))
            yield queries.take(query_octaves == octave), cut(long_targets, overlap)
        if (target_octaves == octave).any():
            long_queries = queries.take((query_octaves > octave) & (query_octaves > WHOLE_OCTAVE))
            yield cut(long_queries, overlap), targets.take(target_octaves == octave)


def groups(lengths: np.ndarray, letters: int, multiple: int = 1) -> Iterator[slice]:
    """Cuts sequences into runs of about this many letters, each with a whole multiple of `multiple` sequences."""
    letters_before = np.append(0, lengths.cumsum())
    start = 0
    while start < len(lengths):
        count = int(letters_before.searchsorted(letters_before[start] + letters)) - start
        end = start + max(1, round(count / multiple)) * multiple
        yield slice(start, end)
        start = end
