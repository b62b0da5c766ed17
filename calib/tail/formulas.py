"""What the usual formulas predict for a measured tail."""

import math
from typing import NamedTuple

from calib.evalue import log_pair_evalue
from calib.parameters import Parameters
from calib.sum_statistics import log_sum_tail
from calib.tail.result import Request


class Predicted(NamedTuple):
    """log10 P(S >= score)."""

    gumbel: float
    """With no correction for edges: eq. 3 of Wolfsheimer et al. 2007, or for sums the tail of eq. 5."""
    search: float
    """With the finite-size correction. That depends on each score of a sum, so they are taken as equal."""


def predicted(parameters: Parameters, request: Request, score: float) -> Predicted:
    m, n, best = request.length, request.length2, request.best
    plain = parameters.lambda_ * score - best * math.log(parameters.K * m * n)
    corrected = -best * log_pair_evalue(parameters, score / best, m, n)
    return Predicted(*(log_sum_tail(total, best) / math.log(10) for total in (plain, corrected)))
