"""What each stage was given, what it passed on, and what that took. The counts of all workers add up."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

STAGES = "scan", "seeds", "exact scores", "cut-off", "fit", "adjusted scores", "align", "rank"


@dataclass
class Tally:
    pairs_in: int = 0
    pairs_out: int = 0
    cells: int = 0
    seconds: float = 0.0

    def add(self, other: "Tally") -> None:
        self.pairs_in += other.pairs_in
        self.pairs_out += other.pairs_out
        self.cells += other.cells
        self.seconds += other.seconds


class Counts:
    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = defaultdict(Tally)

    @contextmanager
    def stage(self, name: str, n_pairs: int) -> Iterator[Tally]:
        """Times a stage that is given so many pairs. The stage fills in the rest of its tally."""
        tally, start = self.tallies[name], time.perf_counter()
        tally.pairs_in += n_pairs
        yield tally
        tally.seconds += time.perf_counter() - start

    def add(self, other: "Counts") -> None:
        for name, tally in other.tallies.items():
            self.tallies[name].add(tally)

    def lines(self) -> Iterator[str]:
        """Yields the table of --verbose. Its seconds are summed over tasks, which run side by side."""
        yield f"{'stage':16}{'pairs in':>16}{'pairs out':>14}{'cells':>22}{'seconds':>10}"
        for name in STAGES:
            if tally := self.tallies.get(name):
                yield f"{name:16}{tally.pairs_in:16,}{tally.pairs_out:14,}{tally.cells:22,}{tally.seconds:10.2f}"
