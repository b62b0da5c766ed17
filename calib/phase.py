"""Whether gap costs keep local alignment in the logarithmic regime, and costs that do.

With cheap gaps, the scores of random sequences grow with their length, and lambda is zero (Arratia and Waterman 1994).
Short of that, chance alignments grow longer than real sequences, and E-values mean little.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from calib.methods.batches import Pilot
from calib.methods.ungapped import check_entropy
from calib.runtime.errors import ScoringError
from calib.scoring.matrix import MAX_ENTRY, Gaps, Matrix
from calib.scoring.system import ScoringSystem

LEAST_RATIO = 0.5
"""Costs are refused if they leave less than this share of the ungapped lambda. NCBI's lowest is 0.63."""
LEAST_RATIO_WITH_FRAMESHIFTS = 0.7
"""This leaves room for real genomes. Those rich in G and C have few stop codons, and reach the linear regime sooner."""

_USUAL_LOSS = 0.165
_PILOT_TOP = 12.0
_PILOT_CELLS = 80_000_000
_FINEST_LAMBDA = 2e-4


def _predicted_loss(system: ScoringSystem, opening: float, extension: float) -> float:
    """Roughly 1 - lambda / ungapped lambda. A power law fitted to NCBI's tables, which it follows to 10%."""
    lambda_, entropy = system.ungapped[:2]
    gap_weight = 2 * math.exp(-lambda_ * (opening + extension)) / -math.expm1(-lambda_ * extension)
    if system.frameshifts:
        gap_weight += 2 * math.exp(-lambda_ * system.frameshifts.cost)
    return 0.9 * gap_weight**1.11 / entropy**0.34


def usual_opening(system: ScoringSystem, extension: float) -> int:
    """The cost of opening that lowers lambda by about a sixth, as BLAST's defaults do."""
    step = system.span
    return step * _least(lambda steps: _predicted_loss(system, steps * step, extension) <= _USUAL_LOSS, 1)


def workable_gaps(matrix: Matrix, background: Mapping[str, float]) -> Gaps:
    """Costs for a matrix that has no customary ones. Nothing is simulated."""
    system = ScoringSystem(matrix, None, background)
    # Extension usually costs about 0.3 nats for proteins, and more for DNA.
    nats = 0.3 if len(system.letters) > 5 else 0.6
    extension = system.span * max(round(nats / (system.ungapped.lambda_ * system.span)), 1)
    return Gaps(usual_opening(system, extension), extension)


def simulated(system: ScoringSystem) -> tuple[ScoringSystem, int]:
    """The system that is simulated in place of `system`, and the number of spans in its unit of score.

    That is 1, unless scores are so fine that they can be rounded to a 5,000th of a nat.
    """
    check_entropy(system)
    reduced = system.reduced()
    unit = math.ceil(_FINEST_LAMBDA / reduced.ungapped.lambda_)
    if unit == 1:
        return reduced, 1
    matrix = replace(reduced.matrix, scores=np.rint(reduced.matrix.scores / unit).astype(np.int64))
    gaps = reduced.gaps and Gaps(*(round(cost / unit) for cost in reduced.gaps))
    frameshifts = reduced.frameshifts and reduced.frameshifts._replace(cost=round(reduced.frameshifts.cost / unit))
    return replace(reduced, matrix=matrix, gaps=gaps, frameshifts=frameshifts), unit


def pilot(system: ScoringSystem, *, careful: bool = False) -> Pilot | None:
    """None in or near the linear regime. The seed is fixed, so that the verdict on a system never changes.

    A `careful` pilot takes all its samples even when the verdict is clear.
    """
    from calib.methods.global_alignment import flat_lambda, ladder, tally

    system, _ = simulated(system)
    if system.gaps is None:
        return Pilot(system.ungapped.lambda_, system.ungapped.alpha, 0)
    if system.gaps.extend == 0:
        return None
    ungapped = system.ungapped.lambda_
    least_ratio = LEAST_RATIO_WITH_FRAMESHIFTS if system.frameshifts else LEAST_RATIO
    climber = ladder(system, ungapped * max(1 - _predicted_loss(system, *system.gaps), LEAST_RATIO), _PILOT_TOP)
    low = len(climber.levels) // 3
    random = np.random.default_rng(0)
    moments, cells, n_samples = np.zeros((len(climber.levels), 4, 4)), 0, 0
    while True:
        climbs = climber.sample(random, 16, _PILOT_CELLS)
        if climbs is None:
            return None
        moments += tally(climber, climbs)["moments"]
        cells, n_samples = cells + climbs.cells, n_samples + 16
        if not moments[-1, 0, 0]:
            return None
        lambda_ = min(float(flat_lambda(climber, moments, low)), ungapped)
        # The nearer the verdict is to the limit, the more samples it takes.
        clear = abs(lambda_ / ungapped - least_ratio) > 0.8 / math.sqrt(n_samples)
        if (clear and not careful) or n_samples >= 256 or cells > _PILOT_CELLS:
            break
    if lambda_ < least_ratio * ungapped:
        return None
    score, rows, columns = np.diff(moments[[low, -1], 0, 1:] / moments[[low, -1], 0, :1], axis=0)[0]
    alpha = (rows + columns) / 2 / (score + climber.levels[-1] - climber.levels[low])
    return Pilot(lambda_, max(float(alpha), system.ungapped.alpha), cells / n_samples)


def checked_pilot(system: ScoringSystem, *, careful: bool = False) -> Pilot:
    """Raises ScoringError, with the nearest costs that work, in or near the linear regime."""
    found = pilot(system, careful=careful)
    if found is None:
        if system.frameshifts and pilot(_with_shift_cost(system, MAX_ENTRY)):
            raise ScoringError(
                f"{system} is in or near the linear regime, where random alignments shift from frame to frame and "
                "their scores grow with the length of the sequences; the nearest frameshift cost that works is "
                f"{lowest_shift_cost(system) / system.matrix.scale:.10g}"
            )
        # If the shifts are too cheap as well, no gap costs work with them. The next try then names their cost.
        are_both_cheap = system.frameshifts and not pilot(replace(system, gaps=Gaps(MAX_ENTRY, MAX_ENTRY)))
        costs = written(system, nearest_workable(_with_shift_cost(system, MAX_ENTRY) if are_both_cheap else system))
        raise ScoringError(
            f"{system} is in or near the linear regime, where "
            f"random alignments run the length of the sequences and E-values do not exist; the nearest gap costs that "
            f"work are {costs}, and `search --statistics none` gives scores alone"
        )
    return found


def written(system: ScoringSystem, choices: list[Gaps]) -> str:
    """Costs as the user gives them, in the units of the matrix file."""
    return " or ".join("/".join(f"{cost / system.matrix.scale:.10g}" for cost in gaps) for gaps in choices)


def nearest_workable(system: ScoringSystem) -> list[Gaps]:
    """Costs that pass the check by dearer opening alone, and by dearer extension alone."""
    assert system.gaps is not None
    opening, extension = system.gaps
    step = _cost_step(system)

    def raised(costs: Callable[[int], Gaps]) -> Gaps:
        # The prediction skips the costs that are far too low, and slow to simulate.
        start = _least(lambda steps: _predicted_loss(system, *costs(steps)) < 1, 1)
        return costs(_least(lambda steps: pilot(replace(system, gaps=costs(steps))) is not None, start))

    by_extension = raised(lambda steps: Gaps(opening, (extension // step + steps) * step))
    if extension < step / 10:
        return [by_extension]
    return [raised(lambda steps: Gaps((opening // step + steps) * step, extension)), by_extension]


def lowest_shift_cost(system: ScoringSystem) -> int:
    """The nearest cost of a frameshift above the system's own that passes the check, with the same gap costs."""
    assert system.frameshifts
    step = _cost_step(system.without_frameshifts)
    start = system.frameshifts.cost // step + 1
    return step * _least(lambda steps: pilot(_with_shift_cost(system, steps * step)) is not None, start)


def _with_shift_cost(system: ScoringSystem, cost: int) -> ScoringSystem:
    return replace(system, frameshifts=system.frameshifts and system.frameshifts._replace(cost=cost))


def _cost_step(system: ScoringSystem) -> int:
    """About a tenth of a nat, as a round number."""
    return system.span * 10 ** max(math.floor(math.log10(0.3 / (system.ungapped.lambda_ * system.span))), 0)


def _least(holds: Callable[[int], bool], start: int) -> int:
    """The least number from `start` up for which something holds that also holds for all larger ones."""
    low, high = start - 1, start
    while not holds(high):
        low, high = high, 2 * high - start + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high
