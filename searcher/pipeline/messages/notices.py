"""What a search tells of the results that it leaves out. Each notice is given once, at the search's end."""

import math
from dataclasses import dataclass

import numpy as np

from calib.runtime.notices import log
from searcher.hits import first_word
from searcher.pipeline.schedule import FinishedGroup


@dataclass
class _Queries:
    """The queries that one notice is about."""

    first_id: str = ""
    count: int = 0

    def add(self, group: FinishedGroup, queries: list[np.ndarray]) -> None:
        """The arrays have places in the group's batch."""
        distinct_queries = np.unique(np.concatenate(queries))
        if len(distinct_queries) and not self.count:
            self.first_id = first_word(group.records[distinct_queries[0] - group.first_query].title)
        self.count += len(distinct_queries)

    def __str__(self) -> str:
        return f"query {self.first_id}" + (f" (and {self.count - 1:,} more)" if self.count > 1 else "")


class Notices:
    def __init__(self) -> None:
        self._highest_hidden_evalue = 0.0
        self._hidden, self._at_chance_floor, self._over_budget, self._other_sites = (_Queries() for _ in range(4))
        self._without_seeds = _Queries()

    def add(self, group: FinishedGroup) -> None:
        hidden_matches, omissions = group.finished.hidden_matches, group.finished.omissions
        self._highest_hidden_evalue = max([self._highest_hidden_evalue, *hidden_matches.values()])
        self._hidden.add(group, [np.array(list(hidden_matches), np.int64)])
        self._at_chance_floor.add(group, [each.at_chance_floor for each in omissions])
        self._over_budget.add(group, [each.over_budget for each in omissions])
        self._other_sites.add(group, [each.other_sites for each in omissions])
        self._without_seeds.add(group, [each.without_seeds for each in omissions])

    def give(self) -> None:
        if self._without_seeds.count:
            log.warning(
                "%s is masked throughout or too short, so it has no seeds and can have no hits; "
                "search for it with --no-mask, or without --seeded",
                self._without_seeds,
            )
        if self._hidden.count:
            log.warning(
                "%s has an exact match that is too short to be significant; "
                "raise the E-value cut-off to %g to see it (--evalue), or use PAM30 for peptides",
                self._hidden,
                10 ** math.ceil(math.log10(self._highest_hidden_evalue)),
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
        if self._at_chance_floor.count:
            log.info(
                "%s: a subject's further alignments are left out where they are no better than chance",
                self._at_chance_floor,
            )
