"""Parallel tempering over pairs of sequences (Wolfsheimer et al. 2007, eqs. 7, 8 and 10)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calib.dp.random import uniform
from calib.runtime.threads import cancellation_point, ordered_map
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined, kernel
from calib.tail.alignments import Table, align, new_table
from calib.tail.moves import Tilts, below, draw, new_tilts, redraw_log_odds, rotate, splice

MOVES_PER_SWEEP = 8
_CELLS_PER_CALL = 10**8

_REDRAW, _SPLICE, _SHIFT, _INDEL, _AFRESH, _STAY = range(6)
_MOVE_SHARES = np.cumsum([0.3, 0.45, 0.1, 0.15])


@dataclass(frozen=True)
class Problem:
    """The sum of the `best` highest scores of random sequences, counted in levels of `bin_width` each."""

    system: ScoringSystem
    m: int
    n: int
    best: int
    bin_width: int

    @property
    def highest_level(self) -> int:
        return self.best * min(self.m, self.n) * int(self.system.scores.max()) // self.bin_width

    def cells(self, n_sweeps: int) -> int:
        return n_sweeps * MOVES_PER_SWEEP * self.m * self.n * self.best


class Ladder(NamedTuple):
    """Rung t samples pairs in proportion to p(pair) exp(betas[t] * min(level, cap)). betas[0] is 0.

    Without the cap, a rung just colder than 1 / lambda would leap past the scores wanted, to alignments of the
    whole length.
    """

    betas: np.ndarray
    cap: int


class _Replicas(NamedTuple):
    """One pair for each rung, and a spare for proposals. slots[t] is rung t's; the last is the spare."""

    slots: np.ndarray
    levels: np.ndarray
    """-1 until the pair has been aligned."""
    letters: np.ndarray
    partners: np.ndarray


@inlined
def _anchors(partners: np.ndarray, m: int, wanted: int) -> tuple[int, int, int]:
    """The number of pairs in all the alignments, and the two places of the pair that is number `wanted`."""
    count = i = j = 0
    for k in range(len(partners)):
        for place in range(m):
            if count == wanted and partners[k, place] >= 0:
                i, j = place, partners[k, place]
            count += partners[k, place] >= 0
    return count, i, j


@inlined
def _move(
    stream: np.ndarray,
    table: Table,
    tilts: Tilts,
    ladder: Ladder,
    bin_width: int,
    replicas: _Replicas,
    t: int,
    weights: np.ndarray,
) -> None:
    """One Metropolis-Hastings step of rung t."""
    slots, levels, m = replicas.slots, replicas.levels, table.m
    now, spare = slots[t], slots[-1]
    old, new = replicas.letters[now], replicas.letters[spare]
    old_partners, new_partners = replicas.partners[now], replicas.partners[spare]
    for place in range(len(old)):
        new[place] = old[place]
    kind = _STAY if levels[now] < 0 else _AFRESH if t == 0 else draw(stream, _MOVE_SHARES)
    side = below(stream, 2)
    start, end = (m, len(old)) if side else (0, m)
    stride = 2 << below(stream, 3)
    places = start + below(stream, stride), end, stride
    distance = (1 + below(stream, 1 << below(stream, 5))) * (2 * below(stream, 2) - 1)
    log_ratio, n_pairs, i, j = 0.0, 0, 0, 0
    if kind == _REDRAW:
        log_ratio = -redraw_log_odds(stream, tilts, t, side, places, new, old_partners, weights, True)
    elif kind == _SPLICE:
        n_pairs = _anchors(old_partners, m, -1)[0]
        if n_pairs == 0:
            return
        _, i, j = _anchors(old_partners, m, below(stream, n_pairs))
        log_ratio = splice(stream, tilts, t, m, i, j, old, new)
    elif kind == _SHIFT:
        rotate(old, new, start, end, distance)
    elif kind == _INDEL:
        rotate(old, new, start + below(stream, end - start), end, distance)
    elif kind == _AFRESH:
        for place in range(len(new)):
            new[place] = draw(stream, tilts.cumulative)
    level = align(table, new, new_partners) // bin_width
    if kind == _REDRAW:
        log_ratio += redraw_log_odds(stream, tilts, t, side, places, old, new_partners, weights, False)
    elif kind == _SPLICE:
        # The way back starts from the same pair, so that must still be aligned.
        kept = False
        for k in range(len(new_partners)):
            kept |= new_partners[k, i] == j
        if not kept:
            return
        log_ratio += math.log(n_pairs / _anchors(new_partners, m, -1)[0])
    log_ratio += ladder.betas[t] * (min(level, ladder.cap) - min(levels[now], ladder.cap))
    if log_ratio >= 0 or uniform(stream) < math.exp(log_ratio):
        levels[spare] = level
        slots[t], slots[-1] = spare, now


@kernel
def _sweep(
    stream: np.ndarray,
    table: Table,
    tilts: Tilts,
    ladder: Ladder,
    bin_width: int,
    replicas: _Replicas,
    weights: np.ndarray,
    series: np.ndarray,
) -> None:
    """Fills series[sweep, rung] with levels. Even and odd exchanges alternate, so pairs keep their direction."""
    slots, levels, betas = replicas.slots, replicas.levels, ladder.betas
    for step in range(len(series) * MOVES_PER_SWEEP):
        for t in range(len(betas)):
            _move(stream, table, tilts, ladder, bin_width, replicas, t, weights)
        for t in range(step % 2, len(betas) - 1, 2):
            gain = min(levels[slots[t]], ladder.cap) - min(levels[slots[t + 1]], ladder.cap)
            if uniform(stream) < math.exp((betas[t + 1] - betas[t]) * gain):
                slots[t], slots[t + 1] = slots[t + 1], slots[t]
        for t in range(len(betas)):
            series[step // MOVES_PER_SWEEP, t] = levels[slots[t]]


class Chain:
    """One replica of each rung, with a random stream of its own. `starts` has a row of letters for each rung."""

    def __init__(self, problem: Problem, ladder: Ladder, starts: np.ndarray, rng: np.random.Generator) -> None:
        self._problem, self._ladder = problem, ladder
        self._stream = rng.integers(2**64, size=1, dtype=np.uint64)
        n_slots = len(starts) + 1
        self._replicas = _Replicas(
            np.arange(n_slots),
            np.full(n_slots, -1),
            np.concatenate([starts, starts[:1]]).astype(np.uint8),
            np.full((n_slots, problem.best, problem.m + problem.n), -1, np.int16),
        )

    @property
    def letters(self) -> np.ndarray:
        return self._replicas.letters[self._replicas.slots[:-1]]

    def advance(self, n_sweeps: int) -> np.ndarray:
        """The level of each rung after each of the next sweeps, as [sweep, rung]."""
        problem, ladder = self._problem, self._ladder
        table = new_table(problem.system, problem.m, problem.n, problem.best)
        tilts = new_tilts(problem.system, ladder.betas / problem.bin_width)
        weights = np.zeros(len(problem.system.letters))
        series = np.zeros((n_sweeps, len(ladder.betas)), np.int32)
        per_call = int(np.clip(_CELLS_PER_CALL // problem.cells(len(ladder.betas)), 1, 256))
        for first in range(0, n_sweeps, per_call):
            cancellation_point()
            piece = series[first : first + per_call]
            _sweep(self._stream, table, tilts, ladder, problem.bin_width, self._replicas, weights, piece)
        return series


def advance_all(runs: list[Chain], n_sweeps: int, threads: int) -> np.ndarray:
    """Levels by [run, sweep, rung]."""
    return np.array(list(ordered_map(lambda run: run.advance(n_sweeps), runs, threads)))


def random_starts(problem: Problem, n_rungs: int, rng: np.random.Generator) -> np.ndarray:
    frequencies = problem.system.frequencies
    return rng.choice(len(frequencies), (n_rungs, problem.m + problem.n), p=frequencies)


def highest_starts(problem: Problem, n_rungs: int) -> np.ndarray:
    """The ground state: the best pair of letters, repeated."""
    scores = problem.system.scores
    return np.tile(np.repeat(np.unravel_index(scores.argmax(), scores.shape), [problem.m, problem.n]), (n_rungs, 1))
