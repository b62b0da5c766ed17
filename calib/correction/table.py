"""A correction at all lengths, as a table that turns a reported score into the score that the formula is given.

Each row of the table rises, and so does any mean of rows. So a higher score never gets a higher E-value.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from calib.correction.result import USUAL_DEPTH, Correction, Curve, last_level
from calib.evalue import log_pair_evalues, tail_coefficients
from calib.parameters import Parameters
from calib.simd.compiler import inlined

SHORTEST, NODES_PER_OCTAVE, N_NODES = 5.0, 4, 33  # up to 1,280 letters; other lengths take the nearest node's row
LENGTHS = SHORTEST * 2 ** (np.arange(N_NODES) / NODES_PER_OCTAVE)
KNOT_NATS = 0.5  # from one knot to the next
LEAST_SLOPE = 0.05  # of the reported score against the formula's


class Table(NamedTuple):
    scores: np.ndarray
    """By query length, subject length and knot: the reported score that is as rare as the formula makes the knot."""
    knot_step: float
    """Knot k is a score of k times this."""


NO_CORRECTION = Table(np.empty((0, 0, 0)), 1.0)


def make_table(parameters: Parameters, correction: Correction) -> Table:
    if not correction.curves:
        return NO_CORRECTION
    longest = max(curve.subject_length for curve in correction.curves)
    highest_nats = correction.depth * math.log(10) + 2 * math.log(longest) + 1
    knots = np.arange(0, highest_nats, KNOT_NATS)

    ordered = {(m, n): Curve(m, n, nats, errors) for m, n, nats, errors in correction.curves if m <= n}
    swapped = {(n, m): Curve(n, m, nats, errors) for m, n, nats, errors in correction.curves if m > n}
    by_shorter_query = by_shorter_subject = _shifts(parameters, correction.depth, [*ordered.values()], knots)
    if swapped:
        by_shorter_subject = _shifts(parameters, correction.depth, [*(ordered | swapped).values()], knots)
    is_query_shorter = np.less_equal.outer(LENGTHS, LENGTHS)[:, :, None]
    nats = knots + np.where(is_query_shorter, by_shorter_query, by_shorter_subject.transpose(1, 0, 2))
    nats = np.maximum.accumulate(nats - LEAST_SLOPE * knots, axis=2) + LEAST_SLOPE * knots
    # The last digits depend on the machine's arithmetic.
    return Table(nats.round(5) / parameters.lambda_, KNOT_NATS / parameters.lambda_)


def _shifts(parameters: Parameters, depth: int, curves: list[Curve], knots: np.ndarray) -> np.ndarray:
    """By shorter length, longer length and knot: how far the reported score lies above the formula's, in nats."""
    shifts = np.zeros((N_NODES, N_NODES, len(knots)))
    n_measured = int(LENGTHS.searchsorted(max((curve.subject_length for curve in curves), default=0), "right"))
    if not n_measured:
        return shifts
    nodes = np.triu_indices(n_measured)
    m, n = LENGTHS[nodes[0], None], LENGTHS[nodes[1], None]
    levels = -log_pair_evalues(tail_coefficients(parameters), knots / parameters.lambda_, m, n)
    measured = _interpolated_nats(curves, depth, m, n, levels) - knots

    # Outside the levels that were measured, the shift stays as it was at the nearest, or is 0 if there are none.
    first_knots = np.sum(levels < 1, axis=1, keepdims=True)
    last_knots = np.sum(levels <= last_level(parameters.system, depth, m, n), axis=1, keepdims=True) - 1
    nearest_knots = np.arange(len(knots)).clip(first_knots, last_knots)
    shifts[nodes] = np.take_along_axis(measured, nearest_knots, axis=1) * (first_knots <= last_knots)
    shifts[:, n_measured:] = shifts[:, n_measured - 1, None]

    # Two longer sequences take the shifts of the longest measured pair, but not those that are due to its ends. These
    # begin where an alignment covers about half of it, and in longer sequences they begin later in proportion.
    longest, of_longest = LENGTHS[n_measured - 1], shifts[n_measured - 1, -1]
    half_covered = parameters.lambda_ * (longest / 2 - parameters.beta) / parameters.alpha
    for node in range(n_measured, N_NODES):
        alike = np.maximum(np.minimum(knots, half_covered), knots * longest / LENGTHS[node])
        shifts[node] = np.interp(alike, knots, of_longest)
    return shifts


def _interpolated_nats(curves: list[Curve], depth: int, m: np.ndarray, n: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The reported scores at some levels. Each row is for a shorter length m and a longer n, as the curves are.

    Scores at one level are smooth in ln m and in the ratio of the lengths, where the levels of one score are not.
    """
    nats = np.zeros_like(levels)
    shorter_lengths = sorted({curve.query_length for curve in curves})
    # In the far tail, scores bend too much from one measured length to the next for straight lines.
    shares_of = _cubic_shares if depth > USUAL_DEPTH and len(shorter_lengths) >= 4 else _shares
    for length, by_length in zip(shorter_lengths, shares_of(np.log(m), np.log(shorter_lengths)), strict=True):
        with_length = [curve for curve in curves if curve.query_length == length]
        with_length.sort(key=lambda curve: -curve.subject_length)
        ratios = np.array([length / curve.subject_length for curve in with_length])
        for curve, ratio, by_ratio in zip(with_length, ratios, _shares(m / n, ratios), strict=True):
            shares = by_length * by_ratio
            near = np.flatnonzero(shares)
            # With a longer sequence twice as long, a score is twice as common.
            curve_levels = levels[near] + np.log(ratio * n[near] / m[near])
            nats[near] += shares[near] * _nats_at(curve, curve_levels)
    return nats


def _nats_at(curve: Curve, levels: np.ndarray) -> np.ndarray:
    """Beyond its ends, the curve goes straight on."""
    first_slope, last_slope = curve.nats[1] - curve.nats[0], curve.nats[-1] - curve.nats[-2]
    beyond = first_slope * np.minimum(levels - 1, 0) + last_slope * np.maximum(levels - len(curve.nats), 0)
    return np.interp(levels, curve.levels, curve.nats) + beyond


def _shares(places: np.ndarray, nodes: np.ndarray) -> list[np.ndarray]:
    """Each node's weights in linear interpolation at the places. Beyond the ends, the last node has all the weight."""
    return [np.interp(places, nodes, is_node) for is_node in np.eye(len(nodes))]


def _cubic_shares(places: np.ndarray, nodes: np.ndarray) -> list[np.ndarray]:
    """The same, for a cubic through the four nearest nodes (Lagrange)."""
    places = places.clip(nodes[0], nodes[-1])
    first = (nodes.searchsorted(places) - 2).clip(0, len(nodes) - 4)
    is_near = [(first <= node) & (node < first + 4) for node in range(len(nodes))]
    shares = [near.astype(float) for near in is_near]
    for node, other in itertools.permutations(range(len(nodes)), 2):
        shares[node] *= np.where(is_near[other], (places - nodes[other]) / (nodes[node] - nodes[other]), 1)
    return shares


@inlined
def _node(length: float) -> float:
    return min(max(NODES_PER_OCTAVE * math.log2(length / SHORTEST), 0.0), N_NODES - 1.0)


@inlined
def _score_at(scores: np.ndarray, row: float, column: float, knot: int) -> float:
    a, b = min(int(row), N_NODES - 2), min(int(column), N_NODES - 2)
    upper = scores[a, b, knot] + (column - b) * (scores[a, b + 1, knot] - scores[a, b, knot])
    lower = scores[a + 1, b, knot] + (column - b) * (scores[a + 1, b + 1, knot] - scores[a + 1, b, knot])
    return upper + (row - a) * (lower - upper)


@inlined
def formula_score(table: Table, score: float, m: float, n: float) -> float:
    """The score that the formula makes as rare as this reported one is. Beyond the knots, the two rise alike."""
    if not len(table.scores):
        return score
    row, column, last_knot = _node(m), _node(n), table.scores.shape[2] - 1
    knot = int(min(max(score / table.knot_step, 0.0), last_knot - 1.0))
    while knot > 0 and _score_at(table.scores, row, column, knot) > score:
        knot -= 1
    while knot < last_knot - 1 and _score_at(table.scores, row, column, knot + 1) <= score:
        knot += 1
    below, above = _score_at(table.scores, row, column, knot), _score_at(table.scores, row, column, knot + 1)
    within = min(max(score, below), above)
    return (knot + (within - below) / (above - below)) * table.knot_step + score - within


@inlined
def _reported_score(table: Table, score: float, row: float, column: float) -> float:
    place = min(max(score / table.knot_step, 0.0), table.scores.shape[2] - 1.0)
    knot = min(int(place), table.scores.shape[2] - 2)
    below, above = _score_at(table.scores, row, column, knot), _score_at(table.scores, row, column, knot + 1)
    return below + (place - knot) * (above - below) + score - place * table.knot_step


@inlined
def lowest_reported_score(table: Table, score: float, m: float, shortest: float, longest: float) -> float:
    """The inverse of `formula_score`, at whichever subject length of this range makes it lowest.

    It is linear from one node to the next, so it is lowest at an end of the range or at a node.
    """
    if not len(table.scores):
        return score
    row, first, last = _node(m), _node(shortest), _node(longest)
    lowest = min(_reported_score(table, score, row, first), _reported_score(table, score, row, last))
    for node in range(int(first) + 1, int(last) + 1):
        lowest = min(lowest, _reported_score(table, score, row, float(node)))
    return lowest
