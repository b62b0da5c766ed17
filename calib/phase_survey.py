"""How global scores grow with length (Waterman 1994, sections 3 and 4).

Growth per letter is positive in the linear regime and negative in the logarithmic one.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from calib import phase
from calib.dp.global_scores import prefix_scores
from calib.dp.peaks import random_letters
from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, no_progress
from calib.runtime.threads import ordered_map, thread_count
from calib.scoring.matrix import Gaps
from calib.scoring.system import ScoringSystem

LENGTHS = (250, 500, 750, 1000)

_N_PAIRS, _N_BOUNDARY_PAIRS, _N_OPENINGS = 300, 24, 8
_EXTENSION_NATS = (0.1, 0.2, 0.3, 0.45, 0.6, 0.9, 1.3, 1.9, 2.6)
# A cost above this is as good as forbidden. Clipping to it keeps 2,000 gap letters within 32 bits.
_MAX_NATS = 50


class Deviation(NamedTuple):
    """The chance that the score at the greatest length n exceeds its mean by gamma n or more."""

    gamma: float
    observed: float
    bound: float


@dataclass(frozen=True, eq=False)
class Survey:
    system: ScoringSystem
    seed: int
    scores: np.ndarray
    """Global scores, by random pair and by each of LENGTHS."""
    lambda_ratio: float | None
    """Roughly lambda over the ungapped lambda. None where the phase check refuses the costs."""
    nearest_workable: list[Gaps]
    boundary: list[tuple[float, float]]
    """Costs (open, extend) at which growth is zero."""

    @property
    def growth(self) -> tuple[float, float]:
        """Per letter, with its standard error."""
        slopes = _growth(self.scores)
        return float(slopes.mean()), float(slopes.std(ddof=1) / math.sqrt(len(slopes)))

    @property
    def regime(self) -> Literal["logarithmic", "near the boundary", "linear"]:
        if self.lambda_ratio is not None:
            return "logarithmic"
        return "linear" if self.growth[0] > 0 else "near the boundary"

    @property
    def influence(self) -> int:
        """Waterman's c: the most that a change of one pair of letters can move a score."""
        assert self.system.gaps is not None
        highest, lowest = int(self.system.scores.max()), int(self.system.scores.min())
        return 2 * highest + min(4 * sum(self.system.gaps), -2 * lowest)

    @property
    def steele_bound(self) -> float:
        """On the variance per letter. His eq. 3 is printed with c, but a variance needs its square."""
        return (1 - float(np.sum(self.system.frequencies**2))) * self.influence**2

    @property
    def deviations(self) -> list[Deviation]:
        """Up to three standard deviations, with the Azuma-Hoeffding bound (his eq. 2)."""
        length, excess = LENGTHS[-1], self.scores[:, -1] - self.scores[:, -1].mean()
        return [
            Deviation(
                step / length, float(np.mean(excess >= step)), math.exp(-((step / self.influence) ** 2) / 2 / length)
            )
            for step in (excess.std() * np.arange(0.5, 3.1, 0.5)).tolist()
        ]


def _growth(scores: np.ndarray) -> np.ndarray:
    """The slope from half the greatest length, which is free of the cost of getting started."""
    return (scores[..., -1] - scores[..., 1]) / (LENGTHS[-1] - LENGTHS[1])


def survey(
    system: ScoringSystem, *, seed: int = 1, threads: int | None = None, progress: Progress = no_progress
) -> Survey:
    if system.gaps is None:
        raise OptionError("the phase depends on gap costs; without gaps, a negative expected score is all it takes")
    simulated, unit = phase.simulated(system)
    unit *= system.span
    lambda_ = simulated.ungapped.lambda_
    limit = math.ceil(_MAX_NATS / lambda_)
    scores = simulated.scores.clip(-limit)

    # Under coarse scoring the boundary lies between whole costs, so scores are made finer for it.
    zoom = math.ceil(lambda_ / 0.02)
    extensions = np.rint(np.array(_EXTENSION_NATS) * zoom / lambda_)
    highest = [phase.usual_opening(simulated, extension / zoom) * zoom for extension in extensions]
    openings = np.linspace(0, highest, _N_OPENINGS, axis=1).round()
    grid = np.column_stack([openings.ravel(), extensions.repeat(_N_OPENINGS)])

    def aligned_pair(index: int) -> np.ndarray:
        first, second = random_letters(simulated, np.random.default_rng([seed, index]), 2, LENGTHS[-1])
        factor, costs = (1, np.array([simulated.gaps]).clip(max=limit)) if index < _N_PAIRS else (zoom, grid)
        return prefix_scores(scores * factor, first, second, costs)[:, np.array(LENGTHS) - 1]

    pairs, n_pairs = [], _N_PAIRS + _N_BOUNDARY_PAIRS
    for pair in ordered_map(aligned_pair, range(n_pairs), thread_count(threads)):
        pairs.append(pair)
        progress("aligning", len(pairs) / n_pairs)
    growths = _growth(np.mean(pairs[_N_PAIRS:], axis=0)).reshape(openings.shape)
    boundary = [
        (float(np.interp(0, -growth, opening)) * unit / zoom, float(extension) * unit / zoom)
        for growth, opening, extension in zip(growths, openings, extensions, strict=True)
        if growth[0] > 0 > growth[-1]
    ]
    if growths[0, 0] > 0 > growths[-1, 0]:
        boundary.append((0.0, float(np.interp(0, -growths[:, 0], extensions)) * unit / zoom))

    pilot = phase.pilot(system)
    nearest = [] if pilot else phase.nearest_workable(system)
    own = np.concatenate(pairs[:_N_PAIRS]) * float(unit)
    return Survey(system, seed, own, pilot.lambda_ / lambda_ if pilot else None, nearest, boundary)
