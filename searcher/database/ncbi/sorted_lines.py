"""Sorting millions of ids, in a fifth of the memory that a list of them would take."""

import heapq
import io
from collections.abc import Iterable, Iterator


class SortedLines:
    """Takes lines in batches, and gives all of them back in order. Each line ends with a newline."""

    def __init__(self) -> None:
        self._batches: list[bytes] = []

    def add(self, lines: Iterable[bytes]) -> None:
        self._batches.append(b"".join(sorted(lines)))

    def __iter__(self) -> Iterator[bytes]:
        return heapq.merge(*map(io.BytesIO, self._batches))
