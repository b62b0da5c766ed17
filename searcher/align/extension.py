"""Extends the seeds of nucleotides with gaps, to the ends and the scores of their alignments."""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import share
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.widths import MAX_SCORE
from searcher.align.xdrop import ENDLESS, Extended, Quadrant, Stop, XdropScoring, extend
from searcher.arrays import slices

SLICE_COLUMNS = 1 << 19  # for one call of a kernel: about 10 ms
SEED_COLUMNS = 100  # that a chance seed costs
MOST_NOTED = 1 << 22  # columns of an extension whose band is remembered; beyond, its whole rectangle counts
NEIGHBOURHOOD = 5000  # columns beyond an alignment's end from which a seed could run back into it
# An alignment of up to LONG_COLUMNS covers only the seeds within NEAR_DIAGONALS of its own.
NEAR_DIAGONALS, LONG_COLUMNS = 5, 1000
TRIAL_SHARE = 0.75  # of the pair's minimum score, that a seed's trial extension must reach

_LEFT, _RIGHT = 0, 1
STARTS, ENDS = ("query_start", "subject_start"), ("query_end", "subject_end")
MINIMA, MAXIMA = ("min_i", "min_j"), ("max_i", "max_j")
_STATE = "is_limited", "is_covered", "score"
SEED = np.dtype([(name, np.int32) for name in ("pair", "i", "j", *MINIMA, *MAXIMA, *_STATE, *STARTS, *ENDS)])
"""A point (i, j) of a pair, and the limits of its alignment. It `is_limited` if it lies just off the end of another
alignment, and `is_covered` if it lies in the band of one, which may be its own. Once extended, it has its alignment's
score and ends."""

SEEDED_PAIR = np.dtype(
    [(name, np.int64) for name in ("query", "m", "subject", "n", "first_seed", "end_seed", "min_score", "budget")]
)
"""Where the sequences start in their buffers, and their lengths; which rows of the seeds are the pair's; the score
that an alignment needs; and the columns that its extensions may still fill."""


class SeedLetters(NamedTuple):
    """The queries' buffer in the type of the lanes, read forward and backward, and the subjects' buffer."""

    forward: np.ndarray
    backward: np.ndarray
    subjects: np.ndarray


class _Scratch(NamedTuple):
    columns: np.ndarray
    bands: np.ndarray
    """The first and last row of the latest extension's band, by side of the seed and by column."""


def seeds_at(pairs: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Rows of type SEED for these points, which are in order of pair and then of j."""
    return unlimited_seeds(pairs, np.arange(len(pairs)).repeat(pairs["end_seed"] - pairs["first_seed"]), i, j)


def unlimited_seeds(pairs: np.ndarray, pair: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Rows of type SEED that only the ends of their sequences limit."""
    seeds = np.zeros(len(i), SEED)
    seeds["pair"], seeds["i"], seeds["j"] = pair, i, j
    seeds["max_i"], seeds["max_j"] = pairs["m"][pair], pairs["n"][pair]
    return seeds


@inlined
def _quadrant(letters: SeedLetters, pair: Any, seed: Any, side: int) -> Quadrant:
    """The letters on one side of a seed, as far as its limits."""
    i, j = pair.query + seed.i, pair.subject + seed.j
    if side == _LEFT:
        n_rows, n_columns = signed(seed.i - seed.min_i), signed(seed.j - seed.min_j)
        return Quadrant(letters.backward, len(letters.backward) - i, n_rows, letters.subjects, j - 1, -1, n_columns)
    n_rows, n_columns = signed(seed.max_i - seed.i), signed(seed.max_j - seed.j)
    return Quadrant(letters.forward, i, n_rows, letters.subjects, j, 1, n_columns)


@inlined
def _extend_seed(
    letters: SeedLetters, pair: Any, seed: Any, scoring: XdropScoring, trial_drop: int, room: _Scratch
) -> bool:
    """Extends a seed to both sides, unless a short trial turns it down, as it does most chance seeds."""
    left = right = Extended(0, 0, 0, 0)
    # One loop makes all four extensions, so that their long code is compiled once.
    for turn in range(4):
        is_trial, side = turn < 2, turn % 2
        if turn == 2 and left.score + right.score < TRIAL_SHARE * pair.min_score:
            return False
        stop = Stop(scoring.drop, ENDLESS, never_drops=False)
        if is_trial:
            stop = Stop(trial_drop, pair.min_score - (left.score if side == _RIGHT else 0), never_drops=False)
        reach = extend(scoring, _quadrant(letters, pair, seed, side), stop, room.columns, room.bands[side])
        if side == _LEFT:
            left = reach
        else:
            right = reach
    pair.budget -= left.n_filled + right.n_filled
    seed.score, seed.is_covered = min(left.score + right.score, MAX_SCORE), True
    seed.query_start, seed.subject_start = seed.i - left.n_rows, seed.j - left.n_columns
    seed.query_end, seed.subject_end = seed.i + right.n_rows, seed.j + right.n_columns
    return True


@inlined
def _keep_after(other: Any, aligned: Any, longest_gap: int) -> None:
    """Keeps a seed beyond an alignment's end from running back into it, by barring its rows or else its columns."""
    offset = (other.i - other.j) - (aligned.query_end - aligned.subject_end)
    if abs(offset) <= longest_gap:
        other.is_limited = True
        if offset >= 0:
            other.min_i = max(other.min_i, aligned.query_end)
        else:
            other.min_j = max(other.min_j, aligned.subject_end)


@inlined
def _keep_before(other: Any, aligned: Any, longest_gap: int) -> None:
    """Keeps a seed before an alignment's start from running on into it."""
    offset = (other.i - other.j) - (aligned.query_start - aligned.subject_start)
    if abs(offset) <= longest_gap:
        other.is_limited = True
        if offset >= 0:
            other.max_j = min(other.max_j, aligned.subject_start)
        else:
            other.max_i = min(other.max_i, aligned.query_start)


@inlined
def _lies_in_band(other: Any, aligned: Any, bands: np.ndarray) -> bool:
    """Whether the extension that has just given `aligned` has passed through another seed within its rectangle."""
    # Beside a short alignment, a seed may lead to another, as in a tandem repeat.
    if aligned.subject_end - aligned.subject_start <= LONG_COLUMNS:
        at_start, at_end = aligned.query_start - aligned.subject_start, aligned.query_end - aligned.subject_end
        lowest, highest = min(at_start, aligned.i - aligned.j, at_end), max(at_start, aligned.i - aligned.j, at_end)
        if not lowest - NEAR_DIAGONALS <= other.i - other.j <= highest + NEAR_DIAGONALS:
            return False
    if other.j >= aligned.j:
        side, column, row = _RIGHT, other.j - aligned.j, other.i - aligned.i + 1
    else:
        side, column, row = _LEFT, aligned.j - 1 - other.j, aligned.i - other.i
    return column >= bands.shape[1] or bands[side, column, 0] <= row <= bands[side, column, 1]


@inlined
def _settle_neighbours(seeds: np.ndarray, row: int, pair: Any, bands: np.ndarray, longest_gap: int) -> None:
    """Covers or limits the seeds around the one in this row, which has just been extended."""
    aligned = seeds[row]
    for step in range(-1, 2, 2):
        for other_row in range(row + step, pair.first_seed - 1 if step < 0 else pair.end_seed, step):
            other = seeds[other_row]
            if not aligned.subject_start - NEIGHBOURHOOD < other.j < aligned.subject_end + NEIGHBOURHOOD:
                break
            if other.is_covered:
                continue
            if other.i >= aligned.query_end or other.j >= aligned.subject_end:
                _keep_after(other, aligned, longest_gap)
            elif other.i < aligned.query_start or other.j < aligned.subject_start:
                _keep_before(other, aligned, longest_gap)
            else:
                other.is_covered = _lies_in_band(other, aligned, bands)


@kernel
def _extend_seeds(
    letters: SeedLetters,
    pairs: np.ndarray,
    seeds: np.ndarray,
    order: np.ndarray,
    scoring: XdropScoring,
    trial_drop: int,
    longest_gap: int,
    room: _Scratch,
) -> None:
    """`order` has each pair's seeds best first. Those within `longest_gap` diagonals of an alignment are kept out."""
    for number in range(len(pairs)):
        pair = pairs[number]
        for row in order[pair.first_seed : pair.end_seed]:
            if pair.budget < 0:
                break
            if not seeds[row].is_covered and _extend_seed(letters, pair, seeds[row], scoring, trial_drop, room):
                _settle_neighbours(seeds, row, pair, room.bands, longest_gap)


class Extender(NamedTuple):
    letters: SeedLetters
    scoring: XdropScoring
    trial_drop: int

    def extend(self, pairs: np.ndarray, seeds: np.ndarray, priorities: np.ndarray, *, keeps_apart: bool) -> None:
        """Extends each pair's seeds from the highest priority down, as far as its budget goes.

        A seed in the band of an earlier one is passed over. With `keeps_apart`, none runs into an earlier alignment.
        """
        order = np.argsort((seeds["pair"].astype(np.int64) << 32) - priorities, kind="stable")
        longest_gap = self.scoring.longest_gap if keeps_apart else -1

        def fill(part: slice) -> None:
            bands = np.empty((2, min(pairs["n"][part].max(), MOST_NOTED), 2), np.int32)
            room = _Scratch(self.scoring.scratch(), bands)
            _extend_seeds(self.letters, pairs[part], seeds, order, self.scoring, self.trial_drop, longest_gap, room)

        costs = np.minimum(pairs["m"], pairs["n"]) + SEED_COLUMNS * (pairs["end_seed"] - pairs["first_seed"])
        share(fill, slices(costs, SLICE_COLUMNS))
        if seeds["score"].max(initial=0) >= MAX_SCORE:
            raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use smaller scores")
