"""The scanner of a search with frameshifts."""

import numpy as np

from calib.simd.widths import GapSteps, Narrowed
from searcher.align.frameshifts.bounds import frameshift_bounding_scan
from searcher.align.frameshifts.scan import frameshift_scan
from searcher.align.pairs import Shifts
from searcher.align.scan import Kernels, Scanner

PAIR_COST = 5.0  # of a cell in FrameshiftGrid, against one in a full 16-bit lane scan: 3 if exact, and 8 for bounds


class FrameshiftScanner(Scanner):
    """The sequences of one side are strands, with a codon at every base."""

    def __init__(self, table: np.ndarray, steps: GapSteps, shifts: Shifts) -> None:
        self._shifts = shifts
        super().__init__(table, steps)

    def _kernels(self, costs: Narrowed, *, has_queries_in_lanes: bool) -> Kernels:
        has_strands_in_lanes = has_queries_in_lanes == (self._shifts.query_step > 1)
        return Kernels(
            exact=frameshift_scan(costs, self._shifts.cost, has_strands_in_lanes),
            bounding=frameshift_bounding_scan(costs, self._shifts.cost, has_strands_in_lanes),
            pair_cost=PAIR_COST,
        )
