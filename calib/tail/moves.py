"""Proposals for the Markov chain, each with its exact Hastings ratio.

One alignment table costs the same however many letters changed, so each move changes many. They are drawn to suit
the present alignments, and are then nearly always accepted unless those alignments change. Every ratio here
includes the background's own, so the chain only has to multiply it by exp(beta * gain in score).
"""

import math
from typing import NamedTuple

import numpy as np

from calib.dp.random import uniform
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined

LONGEST_SPLICE = 20  # pairs


class Tilts(NamedTuple):
    """The background, and for each inverse temperature t the distributions that letters are proposed from."""

    background: np.ndarray
    cumulative: np.ndarray
    factors: np.ndarray
    """[t, side, partner, letter]: exp(beta * score), where side 0 is the rows."""
    pair_cumulative: np.ndarray
    """[t, a * letters + b], in proportion to p(a) p(b) exp(beta * score)."""
    pair_log_odds: np.ndarray
    """[t, a, b]: ln of that distribution over the background's."""


def new_tilts(system: ScoringSystem, betas: np.ndarray) -> Tilts:
    background = system.frequencies
    # Any positive weights would be exact. The limits keep a product of several from overflowing.
    factors = np.exp(np.clip(betas[:, None, None] * system.scores, -20, 20))
    pairs = factors * np.outer(background, background)
    totals = pairs.sum(axis=(1, 2), keepdims=True)
    return Tilts(
        background,
        np.cumsum(background),
        np.ascontiguousarray(np.stack([factors.transpose(0, 2, 1), factors], axis=1)),
        np.cumsum((pairs / totals).reshape(len(betas), -1), axis=1),
        np.log(factors / totals),
    )


@inlined
def below(stream: np.ndarray, limit: int) -> int:
    return int(uniform(stream) * limit)


@inlined
def draw(stream: np.ndarray, cumulative: np.ndarray) -> int:
    """An index, by cumulative weights. Counting them all beats a search, whose branches cannot be predicted."""
    point, index = uniform(stream) * cumulative[-1], 0
    for k in range(len(cumulative) - 1):
        index += cumulative[k] <= point
    return index


@inlined
def redraw_log_odds(
    stream: np.ndarray,
    tilts: Tilts,
    t: int,
    side: int,
    places: tuple[int, int, int],
    letters: np.ndarray,
    partners: np.ndarray,
    weights: np.ndarray,
    redraw: bool,
) -> float:
    """ln of the chance, over the background's, that a heat bath gives the letters at range(*places) of one side.

    The bath takes the alignments in `partners` as fixed. With `redraw`, it draws those letters first.
    """
    log_odds, odds = 0.0, 1.0
    for place in range(*places):
        tilted = False
        for k in range(len(partners)):
            if partners[k, place] >= 0:
                factors = tilts.factors[t, side, letters[partners[k, place]]]
                source = weights if tilted else tilts.background
                for letter in range(len(weights)):
                    weights[letter] = source[letter] * factors[letter]
                tilted = True
        if not tilted:
            if redraw:
                letters[place] = draw(stream, tilts.cumulative)
            continue
        total = 0.0
        for letter in range(len(weights)):
            total += weights[letter]
            weights[letter] = total
        if redraw:
            letters[place] = draw(stream, weights)
        odds /= total
        for k in range(len(partners)):
            if partners[k, place] >= 0:
                odds *= tilts.factors[t, side, letters[partners[k, place]], letters[place]]
        if not 1e-100 < odds < 1e100:
            log_odds, odds = log_odds + math.log(odds), 1.0
    return log_odds + math.log(odds)


@inlined
def rotate(old: np.ndarray, new: np.ndarray, start: int, end: int, distance: int) -> None:
    """Shifts a stretch, whose overhang comes in at its other end. The opposite distance undoes it."""
    if end > start:
        distance %= end - start
        for place in range(start, end):
            source = place + distance
            new[place] = old[source if source < end else source - (end - start)]


@inlined
def splice(stream: np.ndarray, tilts: Tilts, t: int, m: int, i: int, j: int, old: np.ndarray, new: np.ndarray) -> float:
    """Replaces some pairs after places i and j by some others, so that an alignment there grows or shrinks.

    The sequences' far ends take up the difference. Returns the ln of the Hastings ratio, given i and j.
    """
    room = min(LONGEST_SPLICE, m - 1 - i, len(old) - 1 - j)
    n_removed, n_added = below(stream, room + 1), below(stream, room + 1)
    log_ratio = 0.0
    for k in range(1, n_removed + 1):
        log_ratio += tilts.pair_log_odds[t, old[i + k], old[j + k]]
    for k in range(1, n_added + 1):
        a, b = divmod(draw(stream, tilts.pair_cumulative[t]), len(tilts.background))
        new[i + k], new[j + k] = a, b
        log_ratio -= tilts.pair_log_odds[t, a, b]
    for side in range(2):
        start, end = (j, len(old)) if side else (i, m)
        for place in range(start + n_added + 1, end):
            source = place + n_removed - n_added
            new[place] = old[source] if source < end else draw(stream, tilts.cumulative)
    return log_ratio
