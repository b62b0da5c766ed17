"""Finding the temperatures. Short runs map the distribution a stretch at a time, and the map places the rungs."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from calib.runtime.notices import Progress
from calib.tail.reweighting import histograms, log_distribution, log_tails
from calib.tail.tempering import Chain, Ladder, Problem, advance_all, random_starts

_N_RUNS = 4
_N_SWEEPS = 128
_TRUSTED_COUNT = 12  # samples at or above a level
_STRETCH = 15.0  # nats of probability that one stage tries to add
_MAX_STALLS = 4
_SPACING = 1.3  # standard deviations of the score between rungs; half of the exchanges then succeed
_SHARE_AT_CAP = 0.1  # of the coldest rung's samples


class Goal(NamedTuple):
    """The levels wanted: until ln P falls to `log_p`, and on to `level` unless ln P falls to `log_floor` first."""

    log_p: float
    level: int
    log_floor: float

    def met_at(self, log_tail: np.ndarray) -> int | None:
        far_enough = (np.arange(len(log_tail)) >= self.level) | (log_tail <= self.log_floor)
        met = np.flatnonzero((log_tail <= self.log_p) & far_enough)
        return int(met[0]) if len(met) else None


def _rungs(log_tail: np.ndarray) -> Ladder:
    """A ladder for this distribution, capped at its last level, with equal overlaps."""
    levels = np.arange(len(log_tail))
    with np.errstate(divide="ignore"):
        log_p = log_tail + np.log(-np.expm1(np.diff(log_tail, append=-np.inf)))

    def shortfall(beta: float) -> float:
        return softmax(log_p + beta * levels)[-1] - _SHARE_AT_CAP

    coldest = 0.01 if shortfall(0.01) >= 0 else brentq(shortfall, 0.01, 10 - log_tail[-1])
    grid = np.linspace(0, coldest, 1000)
    tilted = softmax(log_p + grid[:, None] * levels, axis=1)
    deviations = np.sqrt(np.maximum(tilted @ levels**2 - (tilted @ levels) ** 2, 1e-9))
    distance = (np.cumsum(deviations) - deviations[0]) * grid[1]
    betas = np.interp(np.linspace(0, distance[-1], math.ceil(distance[-1] / _SPACING) + 1), distance, grid)
    return Ladder(betas.round(5), len(levels) - 1)


def _extended(log_tail: np.ndarray, steepening: float, highest: int) -> np.ndarray:
    """A guess at the next stretch, along the slope of the last few nats."""
    top = len(log_tail) - 1
    back = max(0, int(np.sum(log_tail >= log_tail[top] + 4)) - 1)
    slope = max(log_tail[back] - log_tail[top], 1) / max(top - back, 1)
    n_levels = min(math.ceil(max(_STRETCH, -log_tail[top] / 4) / slope), highest - top)
    return np.concatenate([log_tail, log_tail[top] - steepening * slope * np.arange(1, n_levels + 1)])


def find_ladder(
    problem: Problem, goal: Goal, rng: np.random.Generator, threads: int, progress: Progress
) -> tuple[Ladder, bool]:
    """A ladder capped a little past the goal, and True; or capped at the highest level within reach, and False."""
    goal = goal._replace(log_p=1.01 * goal.log_p - 2, log_floor=1.01 * goal.log_floor - 2)
    ladder = Ladder(np.zeros(1), problem.highest_level)
    starts = [random_starts(problem, 1, rng) for _ in range(_N_RUNS)]
    record, stalls = -1, 0
    while True:
        runs = [Chain(problem, ladder, letters, rng) for letters in starts]
        counts = histograms(advance_all(runs, _N_SWEEPS, threads)[:, _N_SWEEPS // 3 :]).sum(axis=0)
        n_trusted = np.count_nonzero(np.cumsum(counts.sum(axis=0)[::-1]) >= _TRUSTED_COUNT)
        known = log_tails(log_distribution(counts, ladder))[: min(n_trusted, ladder.cap + 1)]
        top = len(known) - 1
        record, stalls = max(record, top), 0 if top > record else stalls + 1
        progress("Finding temperatures", min(known[top] / goal.log_p, 0.99))
        if (cap := goal.met_at(known)) or top == problem.highest_level or stalls == _MAX_STALLS:
            return _rungs(known[: (cap or top) + 1]), bool(cap)
        guess = _extended(known, 1.4**stalls, problem.highest_level)
        # Aiming a little too far saves a stage that would add almost nothing.
        aim = goal._replace(log_p=goal.log_p - 4, log_floor=goal.log_floor - 4).met_at(guess)
        earlier, ladder = ladder, _rungs(guess[: (aim or len(guess)) + 1])
        nearest = np.abs(ladder.betas[:, None] - earlier.betas).argmin(axis=1)
        starts = [run.letters[nearest] for run in runs]
