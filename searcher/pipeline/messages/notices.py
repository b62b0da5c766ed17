"""What a search tells of the results that it leaves out, once each, at its end."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from calib.runtime.notices import log
from searcher.hits import first_word
from searcher.pipeline.stages import Finished


@dataclass
class _Queries:
    """Those that one notice is about."""

    first: str = ""
    count: int = 0

    def add(self, places: Iterable[int], titles: list[str], first: int) -> None:
        each = np.unique(list(places))
        if len(each) and not self.count:
            self.first = first_word(titles[each[0] - first])
        self.count += len(each)

    def __str__(self) -> str:
        return f"query {self.first}" + (f" (and {self.count - 1:,} more)" if self.count > 1 else "")


class Notices:
    def __init__(self) -> None:
        self._highest_hidden = 0.0
        self._hidden, self._at_floor, self._over_budget, self._other_sites = (_Queries() for _ in range(4))

    def add(self, finished: Finished, titles: list[str], first: int) -> None:
        """The titles are of a group of queries, which follows `first` others in its batch."""
        self._highest_hidden = max([self._highest_hidden, *finished.hidden_matches.values()])
        self._hidden.add(finished.hidden_matches, titles, first)
        causes = self._at_floor, self._over_budget, self._other_sites
        for queries, parts in zip(causes, zip(*finished.omissions, strict=True), strict=False):
            queries.add(np.unique(np.concatenate(parts)), titles, first)

    def give(self) -> None:
        if self._hidden.count:
            log.warning(
                "%s has an exact match that is too short to be significant; "
                "raise the E-value cut-off to %g to see it (--evalue), or use PAM30 for peptides",
                *(self._hidden, 10 ** math.ceil(math.log10(self._highest_hidden))),
            )
        if self._other_sites.count:
            log.warning(
                "%s has more significant sites in a subject than the one shown; --max-hsps 0 lists them all",
                self._other_sites,
            )
        if self._over_budget.count:
            log.warning(
                "%s has so many overlapping alignments with a subject, as repeats do, that the list of them was cut "
                "short; the best are kept",
                self._over_budget,
            )
        if self._at_floor.count:
            log.info(
                "%s: a subject's further alignments are left out where they are no better than chance", self._at_floor
            )
