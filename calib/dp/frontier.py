"""Global alignment from the origin of two endless random sequences, whose letters are drawn as they are needed.

The aligned rectangle grows by a row or a column at a time, on the side that holds the edge maximum. Cells far
below the record are dropped, so a step costs the same however long the sequences are.

Until the record reaches the top level, each letter is drawn with a bias towards those that would raise the
edge's scores, and the sample's weight takes up the ratio of its true chance to its biased one. The weight is
thus exact, however rough the bias. From there on letters are unbiased, until the edge has sunk.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from calib.dp.random import uniform
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import kernel

STRINGENCY = 0.01
"""The epsilon of Sheetlin et al. 2005, eq. 4."""
MAX_LETTERS = 1 << 16

_DEAD = -(2**30)
# A census entry holds a count of cells above this bit, and the sum of their coordinates below it.
_COUNT_BIT = 40


class Climbs(NamedTuple):
    """Weighted samples. One that sinks before a level has weight 0 there."""

    passages: np.ndarray
    """By sample and level, for the first edge maximum that reaches the level: weight, score, row, column."""
    peaks: np.ndarray
    """By sample: the global maximum, then row + column of the first and of the last cell that has it."""
    depths: np.ndarray
    """By depth below the global maximum, weighted sums over the cells there: of 1, of row + column, of the score."""
    cells: int


class Climber:
    """Samples for a gapped system. `lambda_` is a guess, and `depth` the fall below the record that ends a path."""

    def __init__(self, system: ScoringSystem, lambda_: float, levels: np.ndarray, depth: int) -> None:
        assert system.gaps is not None
        self.lambda_, self.levels, self.depth = lambda_, levels.astype(np.int64), depth
        self._frequencies = chances = system.frequencies
        self._opening, self._extension = min(sum(system.gaps), 2 * depth), min(system.gaps.extend, 2 * depth)
        scores = system.scores.clip(-2 * depth)
        # The last column stands for the partner of the corner cell, which has not been drawn yet.
        self._scores = np.pad([scores, scores.T], ((0, 0), (0, 0), (0, 1))).astype(np.int32)
        self._headroom = int(scores.max()) + math.ceil(40 / lambda_)

        # A sum over cells overrates paths that overlap, so the bias is steeper than lambda, and gaps are marked down.
        # Where alignments are mostly matches, paths overlap less. These factors gave the steadiest weights.
        steepness, markdown = (0.5, 1.0) if system.ungapped.H > 1 else (0.65, 0.8)
        tilt = lambda_ + steepness * (system.ungapped.lambda_ - lambda_)
        self._gap_appeal = markdown / -math.expm1(-tilt * self._extension)
        self._appeal = np.exp(-tilt * np.arange(depth + 1))
        odds = np.exp(tilt * scores)
        self._odds = np.array([np.vstack([side, chances @ side]) for side in (odds.T, odds)])

    def sample(self, random: np.random.Generator, n_samples: int, max_cells: int) -> Climbs | None:
        """None if the alignments go on and on, as they do in the linear regime."""
        passages, peaks = np.zeros((n_samples, len(self.levels), 4)), np.zeros((n_samples, 3))
        depths = np.zeros((3, self.depth))
        cells = _climb(
            random.integers(2**64, size=1, dtype=np.uint64),
            (self._scores, self._opening, self._extension, self._frequencies, np.cumsum(self._frequencies)),
            (self._odds, self._appeal, self._gap_appeal),
            (self.levels, self.lambda_, max_cells),
            np.empty((2, 3, MAX_LETTERS), np.int32),
            np.empty((2, len(self._frequencies) + 1)),
            np.empty(self.depth + 2 * self._headroom, np.int64),
            passages,
            peaks,
            depths,
        )
        return Climbs(passages, peaks, depths, cells) if cells >= 0 else None


@kernel
def _climb(
    stream: Any, scoring: Any, bias: Any, limits: Any, lines: Any, scratch: Any, census: Any,
    passages: Any, peaks: Any, depths: Any,
) -> int:  # fmt: skip
    """lines[0] is the last row and lines[1] the last column. Each has, by position: the cell's score, the score of
    a gap into the next line, and the letter that a diagonal step from the cell would meet.
    """
    scores, opening, extension, frequencies, unbiased = scoring
    odds, appeal, gap_appeal = bias
    levels, lambda_, max_cells = limits
    n_letters, depth, top = len(frequencies), len(appeal) - 1, levels[-1]
    mass, favour = scratch[0], scratch[1]
    base = top - depth
    n_cells = 0
    for sample in range(len(passages)):
        for k in range(len(census)):
            census[k] = 0
        census[max(-base, 0)] = 1 << _COUNT_BIT
        for k in range(2):
            lines[k, 0, 0], lines[k, 1, 0], lines[k, 2, 0] = 0, -opening, n_letters
        side = size = other_size = first = other_first = best = other_best = 0
        record = level = first_peak = last_peak = 0
        weight = 1.0
        while True:
            if other_best > best:
                side, size, other_size = 1 - side, other_size, size
                first, other_first, best, other_best = other_first, first, other_best, best
            if best < record - depth:
                break
            if record >= top and (size + other_size + 1) * math.exp(lambda_ * (best - record)) <= STRINGENCY:
                break
            if size + 1 == MAX_LETTERS or n_cells > max_cells or 2 * (record - top) > len(census) - depth:
                return -1
            h, gap, partners, other = lines[side, 0], lines[side, 1], lines[side, 2], lines[1 - side]

            bounds = unbiased
            if record < top:
                # A letter is favoured as the sum of exp(tilt * score) over the edge that it would give.
                for b in range(n_letters + 1):
                    mass[b] = 0.0
                unmoved = in_gaps = 0.0
                for j in range(np.uint64(first), np.uint64(other_size + 1)):
                    mass[np.uint32(partners[j])] += appeal[np.uint64(min(best - h[j], depth))]
                    in_gaps += appeal[np.uint64(min(best - gap[j], depth))]
                for i in range(np.uint64(other_first), np.uint64(size)):
                    unmoved += appeal[np.uint64(min(best - other[0, i], depth))]
                    in_gaps += appeal[np.uint64(min(best - other[1, i], depth))]
                for a in range(n_letters):
                    favour[a] = unmoved + gap_appeal * in_gaps
                for b in range(n_letters + 1):
                    share = mass[b]
                    if share > 1e-3:
                        for a in range(n_letters):
                            favour[a] += share * odds[side, b, a]
                total, bounds = 0.0, mass
                for a in range(n_letters):
                    total += favour[a] * frequencies[a]
                    bounds[a] = total
            draw = uniform(stream) * bounds[n_letters - 1]
            letter = 0
            for a in range(n_letters - 1):
                letter += bounds[a] <= draw
            if record < top:
                weight *= bounds[n_letters - 1] / favour[letter]

            other[2, size] = letter
            size += 1
            row = scores[side, letter]
            diagonal = along = best = cell = _DEAD
            column = 0
            # Unsigned indices spare the loops a test for negative ones.
            for j in range(np.uint64(first), np.uint64(other_size + 1)):
                cell = max(diagonal, gap[j], along)
                diagonal = h[j] + row[np.uint32(partners[j])]
                h[j] = cell
                gap[j] = max(gap[j] - extension, cell - opening)
                along = max(along - extension, cell - opening)
                if cell > base:
                    census[np.uint64(cell - base)] += (1 << _COUNT_BIT) + size + np.int64(j)
                if cell >= best:
                    best, column = cell, int(np.int64(j))
            n_cells += other_size + 1 - first
            other[0, size], other[1, size], other[2, size] = cell, along, n_letters
            other_best = max(other_best, cell)

            if best >= record:
                last_peak = size + column
                if best > record:
                    record, first_peak = best, last_peak
                while level < len(levels) and levels[level] <= record:
                    passage = passages[sample, level]
                    passage[0], passage[1], passage[2 + side], passage[3 - side] = weight, record, size, column
                    level += 1
            while first < other_size and h[first] < record - depth:
                first += 1

        if record >= top:
            peaks[sample, 0], peaks[sample, 1], peaks[sample, 2] = record, first_peak, last_peak
            for fall in range(depth):
                entry = census[record - fall - base]
                count = weight * (entry >> _COUNT_BIT)
                depths[0, fall] += count
                depths[1, fall] += weight * (entry & ((1 << _COUNT_BIT) - 1))
                depths[2, fall] += count * (record - fall)
    return n_cells
