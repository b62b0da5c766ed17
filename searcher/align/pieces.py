"""Cutting sequences into pieces for the scan, and pieces into units of work.

A long sequence becomes windows that overlap by the longest span that an alignment can have, so that each
alignment lies whole in one of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

MOST_LANES = 64


class Pieces(NamedTuple):
    """Half-open spans, each within the sequence that owns it."""

    owners: np.ndarray
    starts: np.ndarray
    ends: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return self.ends - self.starts

    def take(self, which: np.ndarray | slice) -> "Pieces":
        return Pieces(self.owners[which], self.starts[which], self.ends[which])


def longest_span(length: int, table: np.ndarray, steps: tuple[int, int]) -> int:
    """The most letters that an alignment with a positive score can cover, opposite a sequence of this length."""
    opening, extension = steps
    return length + max(0, (length * int(table.max()) - opening) // extension + 1)


def cut(lengths: np.ndarray, overlap: int | None) -> Pieces:
    """Pieces of every sequence that is not empty, longest first. Without `overlap`, sequences stay whole."""
    if overlap is None:
        stride, overlap = int(lengths.max(initial=1)), 0
    else:
        # Enough windows to fill the lanes, and otherwise long ones, since the overlaps are scanned twice.
        stride = max(min(int(lengths.sum()) // (2 * MOST_LANES), 8 * overlap), overlap, 1024)
    counts = np.where(lengths > 0, np.maximum(-((overlap - lengths) // stride), 1), 0)
    owners = np.repeat(np.arange(len(lengths)), counts)
    starts = (np.arange(len(owners)) - (counts.cumsum() - counts)[owners]) * stride
    pieces = Pieces(owners, starts, np.minimum(starts + stride + overlap, lengths[owners]))
    return pieces.take(np.argsort(-pieces.lengths, kind="stable"))


def groups(pieces: Pieces, letters: int, multiple: int = 1) -> Iterator[Pieces]:
    """Runs of pieces with about this many letters each, in whole multiples of `multiple` pieces."""
    totals = np.concatenate([[0], pieces.lengths.cumsum()])
    start = 0
    while start < len(pieces.owners):
        count = int(np.searchsorted(totals, totals[start] + letters)) - start
        end = start + max(1, round(count / multiple)) * multiple
        yield pieces.take(slice(start, end))
        start = end


Region = tuple[int, int, int, int]
"""Query start and end, subject start and end."""


def merged(regions: list[Region]) -> list[Region]:
    """Windows of one pair, joined where they overlap. They differ on one side only."""
    regions = sorted(regions)
    result = regions[:1]
    for region in regions[1:]:
        last = result[-1]
        if region[0] < last[1] and region[2] < last[3]:
            result[-1] = last[0], max(last[1], region[1]), last[2], max(last[3], region[3])
        else:
            result.append(region)
    return result
