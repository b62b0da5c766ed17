"""From the seeds of nucleotides to alignments: first their ends and scores, and later the paths of those that count."""

from typing import Any, NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import share
from calib.simd.bits import WORD_LETTERS
from calib.simd.compiler import inlined, kernel, signed
from calib.simd.widths import MAX_SCORE
from searcher.align.grid import Grid
from searcher.align.pairs import PATH, Pairs, Paths
from searcher.align.striped import LAYOUT, Tables
from searcher.align.traceback import LONGEST, trace
from searcher.align.xdrop import ENDLESS, Extension, Quadrant, Reach, Stop, extend
from searcher.arrays import Spans, distinct, runs, slices, starts_of

SLICE_COLUMNS = 1 << 19  # for one call of a kernel: about 10 ms
SEED_COLUMNS = 100  # that a chance seed costs
MOST_NOTED = 1 << 22  # columns of an extension whose band is remembered; beyond, its whole rectangle counts
NEIGHBOURHOOD = 5000  # columns beyond an alignment's end from which a seed could run back into it
NEAR_DIAGONALS, LONG_COLUMNS = 5, 1000
TRIAL_SHARE = 0.75  # of the pair's minimum score, that a seed's trial extension must reach
TRACED_BAND = 1 << 16
SHORTEST_CORNER, LONGEST_CORNER = 16, 4096

_LEFT, _RIGHT = 0, 1
_STARTS, _ENDS = ("query_start", "subject_start"), ("query_end", "subject_end")
_LIMITS = "min_i", "min_j", "max_i", "max_j"
SEED = np.dtype(
    [(name, np.int32) for name in ("pair", "i", "j", *_LIMITS, "is_limited", "is_covered", "score", *_STARTS, *_ENDS)]
)
"""A point (i, j) of a pair, and the limits of its alignment. It `is_limited` if it lies just off the end of another
alignment, and `is_covered` if it lies in the band of one. Once extended, it has its alignment's score and ends."""

SEEDED_PAIR = np.dtype(
    [(name, np.int64) for name in ("query", "m", "subject", "n", "first_seed", "end_seed", "min_score", "budget")]
)
"""Where the sequences start in their buffers, and their lengths; which rows of the seeds are the pair's; the score
that an alignment needs; and the columns that its extensions may still fill."""


class Strands(NamedTuple):
    """The queries' buffer in the type of the lanes, read forward and backward, and the subjects' buffer."""

    forward: np.ndarray
    backward: np.ndarray
    subjects: np.ndarray


class _Scratch(NamedTuple):
    columns: np.ndarray
    bands: np.ndarray
    """The first and last row of the latest extension's band, by side of the seed and by column."""


def seeds_at(pairs: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Rows of type SEED for these points, which are in order of pair and then of j. Only the sequences limit them."""
    seeds, pair = np.zeros(len(i), SEED), np.arange(len(pairs)).repeat(pairs["end_seed"] - pairs["first_seed"])
    seeds["pair"], seeds["i"], seeds["j"] = pair, i, j
    seeds["max_i"], seeds["max_j"] = pairs["m"][pair], pairs["n"][pair]
    return seeds


@inlined
def _quadrant(strands: Strands, pair: Any, seed: Any, side: int) -> Quadrant:
    """The letters on one side of a seed, as far as its limits."""
    i, j = pair.query + seed.i, pair.subject + seed.j
    if side == _LEFT:
        n_rows, n_columns = signed(seed.i - seed.min_i), signed(seed.j - seed.min_j)
        return Quadrant(strands.backward, len(strands.backward) - i, n_rows, strands.subjects, j - 1, -1, n_columns)
    n_rows, n_columns = signed(seed.max_i - seed.i), signed(seed.max_j - seed.j)
    return Quadrant(strands.forward, i, n_rows, strands.subjects, j, 1, n_columns)


@inlined
def _extend_seed(strands: Strands, pair: Any, seed: Any, scoring: Extension, trial_drop: int, room: _Scratch) -> bool:
    """Extends a seed to both sides, unless a short trial turns it down, as it does most chance seeds."""
    left = right = Reach(0, 0, 0, 0)
    # One loop makes all four extensions, so that their long code is compiled once.
    for turn in range(4):
        is_trial, side = turn < 2, turn % 2
        if turn == 2 and left.score + right.score < TRIAL_SHARE * pair.min_score:
            return False
        stop = Stop(scoring.drop, ENDLESS, False)
        if is_trial:
            stop = Stop(trial_drop, pair.min_score - (left.score if side == _RIGHT else 0), False)
        reach = extend(scoring, _quadrant(strands, pair, seed, side), stop, room.columns, room.bands[side])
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
    strands: Strands,
    pairs: np.ndarray,
    seeds: np.ndarray,
    order: np.ndarray,
    scoring: Extension,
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
            if not seeds[row].is_covered and _extend_seed(strands, pair, seeds[row], scoring, trial_drop, room):
                _settle_neighbours(seeds, row, pair, room.bands, longest_gap)


def extend_seeds(
    strands: Strands, pairs: np.ndarray, seeds: np.ndarray, scores: np.ndarray, scoring: Extension, trial_drop: int
) -> np.ndarray:
    """The alignments that reach their pair's minimum score, as rows of type SEED.

    A pair's seeds are extended in the order of their ungapped `scores`, but for those in the band of an earlier one.
    """

    def extend_all(pairs: np.ndarray, seeds: np.ndarray, priorities: np.ndarray, longest_gap: int) -> None:
        def fill(part: slice) -> None:
            bands = np.empty((2, min(pairs["n"][part].max(), MOST_NOTED), 2), np.int32)
            room = _Scratch(scoring.scratch(), bands)
            _extend_seeds(strands, pairs[part], seeds, order, scoring, trial_drop, longest_gap, room)

        order = np.argsort((seeds["pair"].astype(np.int64) << 32) - priorities, kind="stable")
        costs = np.minimum(pairs["m"], pairs["n"]) + SEED_COLUMNS * (pairs["end_seed"] - pairs["first_seed"])
        share(fill, slices(costs, SLICE_COLUMNS))
        if seeds["score"].max(initial=0) >= MAX_SCORE:
            raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use smaller scores")

    second_budgets = pairs["budget"] // 4
    extend_all(pairs, seeds, scores, scoring.longest_gap)

    # A seed that was kept out of a neighbour gets a second try without limits, which may join the two.
    limited = seeds[(seeds["is_limited"] != 0) & (seeds["score"] > 0)]
    firsts, sizes = runs(limited["pair"])
    their_pairs = pairs[limited["pair"][firsts]]
    their_pairs["first_seed"], their_pairs["end_seed"] = firsts, firsts + sizes
    their_pairs["budget"] = second_budgets[limited["pair"][firsts]]
    free = seeds_at(their_pairs, limited["i"], limited["j"])
    free["pair"] = limited["pair"]
    extend_all(their_pairs, free, limited["score"], longest_gap=-1)

    first_tries = seeds[seeds["score"] >= pairs["min_score"][seeds["pair"]]]
    found = np.append(first_tries, free)
    is_first_try = np.arange(len(found)) < len(first_tries)
    is_best_at_both_ends = _are_best_at(found, _STARTS) & _are_best_at(found, _ENDS)
    found = found[(found["score"] >= pairs["min_score"][found["pair"]]) & (is_first_try | is_best_at_both_ends)]
    found = found[_are_best_at(found, _STARTS)]
    return found[_are_best_at(found, _ENDS)]


def _are_best_at(found: np.ndarray, corner: tuple[str, str]) -> np.ndarray:
    """Alignments that start or end together have run into one another. Of equal scores, the first is the best."""
    best_first = np.argsort(-found["score"], kind="stable")
    winners, _ = distinct(*(found[name][best_first] for name in ("pair", *corner)))
    is_best = np.zeros(len(found), bool)
    is_best[best_first[winners]] = True
    return is_best


@kernel
def _find_ends(
    paths: np.ndarray,
    pairs: np.ndarray,
    queries: Spans,
    subjects: np.ndarray,
    scoring: Extension,
    first_peaks: np.ndarray,
    peaks: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Fills in each path's score and end, and from `first_peaks` on the best score of each of its pair's columns."""
    for k in range(len(paths)):
        path = paths[k]
        pair, pair_peaks = pairs[path.pair], peaks[first_peaks[path.pair] :]
        letters = Quadrant(queries.letters, queries.starts[path.pair], pair.m, subjects, pair.subject, 1, pair.n)
        reach = extend(scoring, letters, Stop(scoring.drop, ENDLESS, True), scratch, pair_peaks)
        path.score, path.query_end, path.subject_end = reach.score, reach.n_rows, reach.n_columns
        for column in range(reach.n_filled):
            pair_peaks[column, 0] = max(pair_peaks[column, 0], 0)


def banded_paths(pairs: Pairs, scoring: Extension, codes: np.ndarray) -> Paths:
    """The best path near each pair's diagonal, where the pairs are cut to the ends of an alignment.

    `codes` turns the pairs' letters, with their masks, into those of the scoring. A pair without a path is left out.
    """
    query_starts, m, n = pairs.records["query"], pairs.records["m"], pairs.records["n"]
    queries = Spans(pairs.queries, query_starts, query_starts + m).gathered(codes, padding=WORD_LETTERS)
    queries = queries._replace(letters=queries.letters.astype(scoring.lane_type))
    subjects, first_peaks, peaks = codes[pairs.subjects], starts_of(n), np.empty((n.sum(), 1), np.int32)
    records = np.zeros(len(m), PATH)
    records["pair"] = np.arange(len(m))

    def fill(part: slice) -> None:
        _find_ends(records[part], pairs.records, queries, subjects, scoring, first_peaks, peaks, scoring.scratch())

    share(fill, slices(n, SLICE_COLUMNS))
    layouts = np.zeros(len(m), LAYOUT)
    layouts["band_rows"], layouts["peaks"] = m, first_peaks
    forward = Tables.of(layouts, peaks.ravel())
    return trace(records[records["score"] > 0], pairs, forward, LONGEST, TRACED_BAND)


def corner_paths(pairs: Pairs, paths: Paths, min_scores: np.ndarray) -> Paths:
    """The best path in each corner that a pair's own has left: an extension may have crossed a valley from there."""
    records, whole = paths.records, pairs.records[paths.records["pair"]]
    corners, offsets = np.append(whole, whole), {}
    for side, length in ("query", "m"), ("subject", "n"):
        before = np.minimum(records[f"{side}_start"], LONGEST_CORNER)
        after = np.minimum(whole[length] - records[f"{side}_end"], LONGEST_CORNER)
        offsets[side] = np.append(np.zeros_like(before), whole[length] - after)
        corners[side] += offsets[side]
        corners[length] = np.append(before, after)
    selected = np.flatnonzero(np.minimum(corners["m"], corners["n"]) >= SHORTEST_CORNER)
    if not len(selected):
        return Paths.none()
    pair_of_corner = np.tile(records["pair"], 2)[selected]
    grid = Grid(pairs._replace(records=corners[selected]), is_traced=True)
    _, found = grid.best_paths(np.arange(len(selected)), min_scores[pair_of_corner], prefers_longer=True)
    corner = found.records["pair"]
    for side, offset in offsets.items():
        found.records[f"{side}_start"] += offset[selected[corner]]
        found.records[f"{side}_end"] += offset[selected[corner]]
    found.records["pair"] = pair_of_corner[corner]
    return found
