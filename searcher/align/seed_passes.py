"""The passes in which the seeds of nucleotides are extended, so that a pair has each of its alignments once.

Two extensions may end in the same cell. The better one is kept. The part of the other that lies before they meet is
called its *remnant*, and may be a good alignment by itself.
"""

import numpy as np

from calib.simd.bits import WORD_LETTERS
from searcher.align.extension import ENDS, MAXIMA, MINIMA, STARTS, Extender, unlimited_seeds
from searcher.align.seed_pool import BIN_BITS
from searcher.arrays import best_of_group, ranges, ranks, runs, sort_order

CHAIN_DIAGONALS, CHAIN_GAP = 64, 512  # within which seeds are taken to belong to one alignment
MOST_BEHIND = 64  # seeds that are tried again in the remnant of one alignment


def alignments_from_seeds(extender: Extender, pairs: np.ndarray, seeds: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The alignments that reach their pair's minimum score, as rows of type SEED.

    The first pass goes by the seeds' ungapped `scores`. A pair is left with a budget below zero if it has run out.
    """
    budgets = pairs["budget"] // 4  # for each later pass
    extender.extend(pairs, seeds, scores, keeps_apart=True)
    _extend_among_repeats(extender, pairs, seeds, scores, budgets)
    found = _with_second_tries(extender, pairs, seeds, budgets)
    remnants = _aligned_remnants(extender, pairs, seeds, found, budgets)
    found = _without_shared_ends(found)
    return _without_shared_ends(np.append(found, remnants)) if len(remnants) else found


def _extend_among_repeats(
    extender: Extender, pairs: np.ndarray, seeds: np.ndarray, scores: np.ndarray, budgets: np.ndarray
) -> None:
    """Where repeats have used up a pair's budget, a second one goes first to the places where seeds are few."""
    is_over_budget = pairs["budget"] < 0
    waiting = np.flatnonzero(is_over_budget[seeds["pair"]] & (seeds["is_covered"] == 0))
    if not len(waiting):
        return
    rest = seeds[waiting]
    crowded = _pairs_of(rest, pairs, budgets)
    extender.extend(crowded, rest, _priorities_among_repeats(rest, scores[waiting]), keeps_apart=True)
    seeds[waiting] = rest
    pairs["budget"][np.unique(rest["pair"])] = crowded["budget"]


def _with_second_tries(extender: Extender, pairs: np.ndarray, seeds: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Gives the passing alignments, after the seeds that were kept out of a neighbour have had a try without limits.

    Such a try may join the two. It is kept only if no better alignment shares its start or its end.
    """
    limited = seeds[(seeds["is_limited"] != 0) & (seeds["score"] > 0)]
    free = unlimited_seeds(pairs, limited["pair"], limited["i"], limited["j"])
    extender.extend(_pairs_of(free, pairs, budgets), free, limited["score"], keeps_apart=False)
    first_tries = _passing(seeds, pairs)
    found = np.append(first_tries, _passing(free, pairs))
    is_first_try = np.arange(len(found)) < len(first_tries)
    return found[is_first_try | (_are_best_at(found, STARTS) & _are_best_at(found, ENDS))]


def _aligned_remnants(
    extender: Extender, pairs: np.ndarray, seeds: np.ndarray, found: np.ndarray, budgets: np.ndarray
) -> np.ndarray:
    """Aligns the remnants by themselves, and gives those that pass."""
    remnants = _with_seeds_behind(_remnant_seeds(found, pairs), seeds)
    extender.extend(_pairs_of(remnants, pairs, budgets), remnants, np.zeros(len(remnants), int), keeps_apart=False)
    return _passing(remnants, pairs)


def _passing(seeds: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    return seeds[seeds["score"] >= pairs["min_score"][seeds["pair"]]]


def _pairs_of(some_seeds: np.ndarray, pairs: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """A copy of the pairs that these seeds belong to, for a pass over these seeds alone."""
    firsts, sizes = runs(some_seeds["pair"])
    selected = some_seeds["pair"][firsts]
    their_pairs = pairs[selected]
    their_pairs["first_seed"], their_pairs["end_seed"] = firsts, firsts + sizes
    their_pairs["budget"] = budgets[selected]
    return their_pairs


def _priorities_among_repeats(seeds: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Puts first the best seed of every bin of either sequence, then the second best, and so on.

    A seed is as good as its chain: the seeds that follow it closely on nearly the same diagonal. So the best alignment
    comes first, and one outside the repeats comes early, however weak it is.
    """
    pair, i, j = (seeds[name].astype(np.int64) for name in ("pair", "i", "j"))
    band = (i - j) // CHAIN_DIAGONALS
    order = sort_order(pair, band, j)
    steps = np.diff(j[order], prepend=0)
    starts_chain = steps > CHAIN_GAP
    starts_chain[runs(pair[order], band[order]).firsts] = True
    # The scores of close seeds come from the same letters, which are to count once.
    new_share = np.where(starts_chain, 1, np.minimum(steps / (2 * WORD_LETTERS), 1))
    chain = starts_chain.cumsum() - 1
    chain_scores = np.empty(len(seeds))
    chain_scores[order] = np.bincount(chain, scores[order] * new_share)[chain]

    rank_in_bin = np.full(len(seeds), len(seeds))
    for bins in i >> BIN_BITS, j >> BIN_BITS:
        order = sort_order(pair, bins, -chain_scores)
        rank_in_bin[order] = np.minimum(rank_in_bin[order], ranks(runs(pair[order], bins[order]).sizes))
    priorities = np.empty(len(seeds), np.int64)
    priorities[sort_order(rank_in_bin, -chain_scores)] = -np.arange(len(seeds))
    return priorities


def _remnant_seeds(found: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Gives a seed at the far end of each remnant, with limits that keep its extension out of the better alignment."""
    parts = []
    for shared_corner, free_corner, limits, inward in (ENDS, STARTS, MAXIMA, 1), (STARTS, ENDS, MINIMA, -1):
        winner_rows = _best_at(found, shared_corner)
        is_loser = winner_rows != np.arange(len(found))
        losers, winners = found[is_loser], found[winner_rows[is_loser]]
        loser_i, loser_j = (losers[name] for name in free_corner)
        winner_i, winner_j = (winners[name] for name in free_corner)
        n_free_rows, n_free_columns = inward * (winner_i - loser_i), inward * (winner_j - loser_j)

        # It is enough to keep out of the winner's rows, or out of its columns: whichever leaves more room.
        seeds, bars_rows = unlimited_seeds(pairs, losers["pair"], loser_i, loser_j), n_free_rows > n_free_columns
        row_limit, column_limit = limits
        seeds[row_limit][bars_rows] = winner_i[bars_rows]
        seeds[column_limit][~bars_rows] = winner_j[~bars_rows]
        parts.append(seeds[np.maximum(n_free_rows, n_free_columns) > 0])
    return np.concatenate(parts)


def _with_seeds_behind(remnants: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Adds the seeds that lie between each of these and its limit, since a remnant may have several pieces."""
    if not len(remnants):
        return remnants
    # A remnant's seed has one limit that is no end of its sequence. The room up to that is taken as a square.
    is_limited_below = remnants["min_i"] + remnants["min_j"] > 0
    room_above = np.minimum(remnants["max_i"] - remnants["i"], remnants["max_j"] - remnants["j"])
    room_below = np.minimum(remnants["i"] - remnants["min_i"], remnants["j"] - remnants["min_j"])
    room = np.where(is_limited_below, room_below, room_above)
    first_i, first_j = (remnants[name] - room * is_limited_below for name in ("i", "j"))

    keys, pair_keys = seeds["pair"].astype(np.int64) << 32 | seeds["j"], remnants["pair"].astype(np.int64) << 32
    firsts = keys.searchsorted(pair_keys + first_j)
    counts = np.minimum(keys.searchsorted(pair_keys + first_j + room) - firsts, MOST_BEHIND)
    behind, near = remnants.repeat(counts), seeds[ranges(firsts, counts)]
    behind["i"], behind["j"] = near["i"], near["j"]
    offsets = near["i"] - first_i.repeat(counts)
    both = np.append(remnants, behind[(offsets >= 0) & (offsets < room.repeat(counts))])
    return both[sort_order(both["pair"], both["j"])]


def _without_shared_ends(found: np.ndarray) -> np.ndarray:
    found = found[_are_best_at(found, STARTS)]
    return found[_are_best_at(found, ENDS)]


def _best_at(found: np.ndarray, corner: tuple[str, str]) -> np.ndarray:
    """For each alignment, the row of the best that has the same start, or the same end. The first wins a tie."""
    return best_of_group(found["score"], *(found[name] for name in ("pair", *corner)))


def _are_best_at(found: np.ndarray, corner: tuple[str, str]) -> np.ndarray:
    return _best_at(found, corner) == np.arange(len(found))
