"""What every way to find a pair's alignments takes and gives. An HSP is one local alignment of a pair."""

from typing import NamedTuple, Protocol

import numpy as np

from searcher.batches.candidates import Candidates
from searcher.pipeline.group import Group
from searcher.pipeline.hsps.judge import Hsps, Judge
from searcher.significance.model import PairScoring


class HspLists(NamedTuple):
    hsps: Hsps
    is_at_chance_floor: np.ndarray
    is_over_budget: np.ndarray
    """These two tell for each pair whether that bound has ended its list before the cut-off did."""


class HspFinder(Protocol):
    @property
    def context(self) -> int:
        """The letters to read on each side of a target's window."""

    def regions(self, candidates: Candidates) -> Candidates:
        """Sorts the candidates, and makes of them the windows in which alignments are sought."""

    def pairs_to_align(self, group: Group, regions: Candidates) -> Candidates:
        """Turns regions that are about to be aligned into the pairs that each get their own masks and table."""

    def highest_points(self, scoring: PairScoring) -> np.ndarray:
        """Gives points for each pair that none of its paths exceeds under its own table, without tracing any."""

    def find(self, judge: Judge) -> HspLists:
        """Finds the alignments that the judge accepts, in no order. It may find more than are wanted."""
