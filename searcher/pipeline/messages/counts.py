"""What each stage was given, what it passed on, and what that took. Counts add up across workers."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass

STAGES = "scan", "seeds", "exact scores", "cut-off", "fit", "adjusted scores", "align", "rank"


@dataclass
class Tally:
    pairs_in: int = 0
    pairs_out: int = 0
    cells: int = 0
    seconds: float = 0.0


class Counts:
    def __init__(self) -> None:
        self.tallies: dict[str, Tally] = defaultdict(Tally)

    @contextmanager
    def stage(self, name: str, n_pairs: int) -> Iterator[Tally]:
        tally, start = self.tallies[name], time.perf_counter()
        tally.pairs_in += n_pairs
        yield tally
        tally.seconds += time.perf_counter() - start

    def add(self, other: "Counts") -> None:
        for name, tally in other.tallies.items():
            self.tallies[name] = Tally(
                *map(sum, zip(vars(self.tallies[name]).values(), vars(tally).values(), strict=True))
            )

    def lines(self) -> Iterator[str]:
        """Seconds are summed over tasks, which run side by side."""
        yield f"{'stage':16}{'pairs in':>16}{'pairs out':>14}{'cells':>22}{'seconds':>10}"
        for name in filter(self.tallies.__contains__, STAGES):
            pairs_in, pairs_out, cells, seconds = astuple(self.tallies[name])
            yield f"{name:16}{pairs_in:16,}{pairs_out:14,}{cells:22,}{seconds:10.2f}"
