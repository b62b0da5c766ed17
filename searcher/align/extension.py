"""From the seeds of nucleotides to alignments: first their ends and scores, and later the paths of those that count."""

from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.threads import share
from calib.simd.bits import WORD_LETTERS
from calib.simd.compiler import kernel, signed
from calib.simd.widths import MAX_SCORE
from searcher.align.grid import Grid
from searcher.align.pairs import PATH, Pairs, Paths
from searcher.align.striped import LAYOUT
from searcher.align.traceback import LONGEST, trace
from searcher.align.xdrop import Extension, extend
from searcher.arrays import Spans, distinct, runs, slices, starts_of

SLICE_COLUMNS = 1 << 19  # for one call of a kernel: about 10 ms
MOST_NOTED = 1 << 22  # columns of an extension whose band is remembered; beyond, its whole rectangle counts
NEIGHBOURHOOD = 5000  # columns beyond an alignment's end from which a seed could run back into it
NEAR, LONG = 5, 1000  # diagonals, and columns
TRACED_BAND = 1 << 16
SHORTEST_CORNER, LONGEST_CORNER = 16, 4096

_STARTS, _ENDS = ("query_start", "subject_start"), ("query_end", "subject_end")
SEED = np.dtype([(name, np.int32) for name in ("i", "j", "is_covered", "is_limited", "score", *_STARTS, *_ENDS)])
"""A point in a pair, and the bounds that its alignment must keep. Once extended, it has that alignment's own."""

SEEDED_PAIR = np.dtype([(name, np.int64) for name in ("query", "subject", "first", "end", "min_score", "budget")])
"""Where the sequences start in their buffers, which seeds are the pair's, and the columns that may still be filled."""


class Strands(NamedTuple):
    """The queries' buffer in the type of the lanes, read forward and backward, and the subjects' buffer."""

    forward: np.ndarray
    backward: np.ndarray
    subjects: np.ndarray


@kernel
def _extend_seeds(
    pairs: np.ndarray,
    seeds: np.ndarray,
    order: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    subjects: np.ndarray,
    planes: np.ndarray,
    ramps: np.ndarray,
    gap_first: int,
    gap_next: int,
    drop: int,
    trial_drop: int,
    longest_gap: int,
    state: np.ndarray,
    notes: np.ndarray,
) -> None:
    """A pair's seeds are sorted by j, and `order` has them best first. `notes` is by side, column and bound.

    A seed that is up to `longest_gap` diagonals off the end of an alignment is kept from running into that.
    """
    for number in range(len(pairs)):
        pair = pairs[number]
        for place in order[pair.first : pair.end]:
            seed = seeds[place]
            i, j, room = signed(seed.i), signed(seed.j), (signed(0), signed(0))
            seed.score = 0
            if seed.is_covered or pair.budget < 0:
                continue
            # A short trial turns most chance seeds down. The first alignment is to the left, the second to the right.
            total = left_rows = left_columns = rows = columns = 0
            for turn in range(4):
                is_trial, is_left = turn < 2, turn % 2 == 0
                if turn == 2 and 4 * total < 3 * pair.min_score:
                    break
                total, left_rows, left_columns = 0 if is_left else total, rows, columns
                if is_left:
                    query, at, room = (
                        backward,
                        len(backward) - pair.query - i,
                        (i - seed.query_start, j - seed.subject_start),
                    )
                else:
                    query, at, room = forward, pair.query + i, (seed.query_end - i, seed.subject_end - j)
                score, rows, columns, n_filled = extend(
                    query, at, room[0], subjects, pair.subject + j - is_left, 1 - 2 * is_left, room[1], planes, ramps,
                    gap_first, gap_next, trial_drop if is_trial else drop,
                    pair.min_score - total if is_trial else 2**62, False, state, notes[turn % 2],
                )  # fmt: skip
                total += score
                pair.budget -= 0 if is_trial else n_filled
            else:
                seed.score, seed.query_start, seed.query_end = min(total, MAX_SCORE), i - left_rows, i + rows
                seed.subject_start, seed.subject_end = j - left_columns, j + columns
                seed.is_covered = True
                # Beside a short alignment, a seed may lead to another, as in a tandem repeat.
                diagonals = i - j, seed.query_start - seed.subject_start, seed.query_end - seed.subject_end
                lowest_diagonal, highest_diagonal = min(diagonals) - NEAR, max(diagonals) + NEAR
                is_long = left_columns + columns > LONG
                for step in range(-1, 2, 2):
                    for other in range(place + step, pair.first - 1 if step < 0 else pair.end, step):
                        near = seeds[other]
                        if not seed.subject_start - NEIGHBOURHOOD < near.j < seed.subject_end + NEIGHBOURHOOD:
                            break
                        if near.is_covered:
                            continue
                        # Past an end, it is enough to keep out of the alignment's rows, or out of its columns.
                        if near.i >= seed.query_end or near.j >= seed.subject_end:
                            offset = near.i - near.j - diagonals[2]
                            near.is_limited |= abs(offset) <= longest_gap
                            if 0 <= offset <= longest_gap:
                                near.query_start = max(near.query_start, seed.query_end)
                            elif -longest_gap <= offset < 0:
                                near.subject_start = max(near.subject_start, seed.subject_end)
                        elif near.i < seed.query_start or near.j < seed.subject_start:
                            offset = near.i - near.j - diagonals[1]
                            near.is_limited |= abs(offset) <= longest_gap
                            if 0 <= offset <= longest_gap:
                                near.subject_end = min(near.subject_end, seed.subject_start)
                            elif -longest_gap <= offset < 0:
                                near.query_end = min(near.query_end, seed.query_start)
                        elif is_long or lowest_diagonal <= near.i - near.j <= highest_diagonal:
                            side = signed(near.j >= j)
                            column, row = (near.j - j, near.i - i + 1) if side else (j - 1 - near.j, i - near.i)
                            near.is_covered = (
                                column >= notes.shape[1] or notes[side, column, 0] <= row <= notes[side, column, 1]
                            )


def extend_seeds(
    strands: Strands, pairs: np.ndarray, seeds: np.ndarray, scores: np.ndarray, scoring: Extension, trial_drop: int
) -> tuple[np.ndarray, np.ndarray]:
    """The alignments that reach their pair's minimum, as rows of type SEED, and the number of each one's pair.

    A pair's seeds are extended in the order of their ungapped `scores`, but for those in the band of an earlier one.
    """

    def extended(pairs: np.ndarray, seeds: np.ndarray, order: np.ndarray, longest_gap: int) -> None:
        def fill(part: slice) -> None:
            notes = np.empty((2, min(widths[part].max(), MOST_NOTED), 2), np.int32)
            limits = trial_drop, longest_gap
            _extend_seeds(pairs[part], seeds, order, *strands, *scoring, *limits, scoring.scratch(), notes)

        widths = seeds["subject_end"][pairs["first"]]
        costs = np.minimum(seeds["query_end"][pairs["first"]], widths) + 100 * (pairs["end"] - pairs["first"])
        share(fill, slices(costs, SLICE_COLUMNS))
        if seeds["score"].max(initial=0) >= MAX_SCORE:
            raise InputError(f"an alignment scores more than the limit of {MAX_SCORE:,}; use smaller scores")

    owners, free, budgets = (
        np.arange(len(pairs)).repeat(pairs["end"] - pairs["first"]),
        seeds.copy(),
        pairs["budget"] // 4,
    )
    longest_gap = max(scoring.drop - scoring.gap_first, 0) // scoring.gap_next + 1
    extended(pairs, seeds, np.argsort((owners << 32) - scores, kind="stable"), longest_gap)

    # A seed that was kept out of a neighbour gets a second try without limits, which may join the two.
    (again,) = (seeds["is_limited"] & (seeds["score"] > 0)).nonzero()
    free, (firsts, sizes) = free[again], runs(owners[again])
    own = pairs[owners[again[firsts]]]
    own["first"], own["end"], own["budget"] = firsts, firsts + sizes, budgets[owners[again[firsts]]]
    extended(own, free, np.argsort((owners[again] << 32) - seeds["score"][again], kind="stable"), -1)

    (passing,) = (seeds["score"] >= pairs["min_score"][owners]).nonzero()
    found, owners = np.append(seeds[passing], free), np.append(owners[passing], owners[again])
    is_kept = found["score"] >= pairs["min_score"][owners]
    is_kept[len(passing) :] &= _are_best_at_their_ends(found, owners, _STARTS, _ENDS)[len(passing) :]
    found, owners = found[is_kept], owners[is_kept]
    for corner in _STARTS, _ENDS:
        is_kept = _are_best_at_their_ends(found, owners, corner)
        found, owners = found[is_kept], owners[is_kept]
    return found, owners


def _are_best_at_their_ends(found: np.ndarray, owners: np.ndarray, *corners: tuple[str, ...]) -> np.ndarray:
    """Alignments that start or end together have run into one another. Of equal scores, the first is the best."""
    order, n_wins = np.argsort(-found["score"], kind="stable"), np.zeros(len(found), int)
    for names in corners:
        n_wins[order[distinct(owners[order], *(found[name][order] for name in names))[0]]] += 1
    return n_wins == len(corners)


@kernel
def _find_ends(
    paths: np.ndarray,
    pairs: np.ndarray,
    layouts: np.ndarray,
    query_starts: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    planes: np.ndarray,
    ramps: np.ndarray,
    gap_first: int,
    gap_next: int,
    drop: int,
    state: np.ndarray,
    peaks: np.ndarray,
) -> None:
    for k in range(len(paths)):
        path = paths[k]
        pair, notes = pairs[path.pair], peaks[layouts[path.pair].peaks :]
        path.score, path.query_end, path.subject_end, n_filled = extend(
            queries, query_starts[path.pair], pair.m, subjects, pair.subject, 1, pair.n, planes, ramps,
            gap_first, gap_next, drop, 2**62, True, state, notes,
        )  # fmt: skip
        for column in range(n_filled):
            notes[column, 0] = max(notes[column, 0], 0)


def banded_paths(pairs: Pairs, scoring: Extension, codes: np.ndarray) -> Paths:
    """The best path near each pair's diagonal, where the pairs are cut to the ends of an alignment.

    `codes` turns the pairs' letters, with their masks, into those of the scoring. A pair without a path is left out.
    """
    m, n = pairs.records["m"], pairs.records["n"]
    layouts, records = np.zeros(len(m), LAYOUT), np.zeros(len(m), PATH)
    layouts["band_rows"], layouts["peaks"], records["pair"] = m, starts_of(n), np.arange(len(m))
    queries = Spans(pairs.queries, pairs.records["query"], pairs.records["query"] + m).gathered(
        codes, padding=WORD_LETTERS
    )
    sides = queries.starts, queries.letters.astype(scoring.ramps.dtype), codes[pairs.subjects]
    peaks = np.empty((n.sum(), 1), np.int32)
    share(
        lambda part: _find_ends(records[part], pairs.records, layouts, *sides, *scoring, scoring.scratch(), peaks),
        slices(n, SLICE_COLUMNS),
    )
    nothing = np.empty((0, 2), np.int32)
    return trace(
        records[records["score"] > 0], pairs, (layouts, peaks.ravel(), nothing.ravel(), nothing), LONGEST, TRACED_BAND
    )


def corner_paths(pairs: Pairs, paths: Paths, min_scores: np.ndarray) -> Paths:
    """The best path in each corner that a pair's own has left: an extension may have crossed a valley from there."""
    records, own = paths.records, pairs.records[paths.records["pair"]]
    corners, shifts = np.append(own, own), []
    for side, length in ("query", "m"), ("subject", "n"):
        before = np.minimum(records[f"{side}_start"], LONGEST_CORNER)
        after = np.minimum(own[length] - records[f"{side}_end"], LONGEST_CORNER)
        shifts.append(np.append(0 * before, own[length] - after))
        corners[side] += shifts[-1]
        corners[length] = np.append(before, after)
    (wide,) = (np.minimum(corners["m"], corners["n"]) >= SHORTEST_CORNER).nonzero()
    if not len(wide):
        return Paths.none()
    owners = np.tile(records["pair"], 2)[wide]
    grid = Grid(pairs._replace(records=corners[wide]), 0 * wide, is_traced=True)
    found = grid.best_paths(np.arange(len(wide)), min_scores[owners], prefers_longer=True)[1]
    for side, shift in zip(("query", "subject"), shifts, strict=True):
        for field in f"{side}_start", f"{side}_end":
            found.records[field] += shift[wide[found.records["pair"]]]
    found.records["pair"] = owners[found.records["pair"]]
    return found
