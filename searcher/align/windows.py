"""Cutting long sequences into windows for the scan, and windows into groups.

Windows overlap by the longest span that an alignment can have, so each alignment lies whole in one of them.
Those of a pair depend on its two lengths alone, and so never on how the work is cut.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from searcher.arrays import ranks

MOST_LANES = 64
WHOLE_OCTAVE = 14  # sequences of up to 2^14 letters are never cut


class Windows(NamedTuple):
    """Half-open spans, each within the sequence that owns it."""

    owners: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def take(self, which: np.ndarray | slice) -> "Windows":
        return Windows(self.owners[which], self.starts[which], self.ends[which])


def longest_span(length: int, table: np.ndarray, steps: tuple[int, int]) -> int:
    """The most letters that an alignment with a positive score can cover, opposite a sequence of this length."""
    gap_first, gap_next = steps
    return length + max(0, (length * int(table.max()) - gap_first) // gap_next + 1)


def whole(lengths: np.ndarray) -> Windows:
    """A window for every sequence that is not empty, longest first."""
    owners = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)]
    return Windows(owners, np.zeros(len(owners), np.int64), lengths[owners])


def cut(sequences: Windows, overlap: int) -> Windows:
    """Windows of whole sequences, longest first. They fill the lanes, and are long, as overlaps cost twice."""
    lengths = sequences.ends
    wished = MOST_LANES * -(-lengths // (MOST_LANES * 12 * overlap))
    strides = np.maximum(-(-lengths // wished), max(3 * overlap, 1024))
    counts = np.maximum(-((overlap - lengths) // strides), 1)
    strides = strides.repeat(counts)
    starts = ranks(counts) * strides
    ends = np.minimum(starts + strides + overlap, lengths.repeat(counts))
    return Windows(sequences.owners.repeat(counts), starts, ends).take(np.argsort(starts - ends, kind="stable"))


def window_sets(
    queries: Windows, targets: Windows, table: np.ndarray, steps: tuple[int, int]
) -> Iterator[tuple[Windows, Windows]]:
    """From whole sequences, sets to scan against each other, which cover each pair once. The longer side is cut."""
    if max(queries.ends.max(initial=0), targets.ends.max(initial=0)) <= 1 << WHOLE_OCTAVE:
        yield queries, targets
        return
    of_queries, of_targets = (np.frexp(side.ends - 1)[1] for side in (queries, targets))
    yield queries.take(of_queries <= WHOLE_OCTAVE), targets.take(of_targets <= WHOLE_OCTAVE)
    for octave in np.union1d(of_queries, of_targets).tolist():
        overlap = longest_span(1 << octave, table, steps)
        if (of_queries == octave).any():
            yield (
                queries.take(of_queries == octave),
                cut(targets.take(of_targets > max(octave - 1, WHOLE_OCTAVE)), overlap),
            )
        if (of_targets == octave).any():
            yield cut(queries.take(of_queries > max(octave, WHOLE_OCTAVE)), overlap), targets.take(of_targets == octave)


def groups(lengths: np.ndarray, letters: int, multiple: int = 1) -> Iterator[slice]:
    """Runs of sequences with about this many letters each, in whole multiples of `multiple` sequences."""
    totals, start = np.append(0, lengths.cumsum()), 0
    while start < len(lengths):
        count = int(totals.searchsorted(totals[start] + letters)) - start
        end = start + max(1, round(count / multiple)) * multiple
        yield slice(start, end)
        start = end
