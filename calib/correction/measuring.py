"""Measures how often random pairs reach each reported score, over a grid of lengths."""

import math
import time
from datetime import UTC, datetime

import numpy as np

from calib.correction.result import Correction, Curve, Model, last_level
from calib.correction.sampler import weighted_pairs
from calib.parameters import Parameters
from calib.runtime.notices import Progress, no_progress
from calib.runtime.threads import ordered_map, thread_count

SEED = 1
SHORTER_LENGTHS, LONGEST = (6, 10, 16, 26, 45, 85, 160), 320
TILT_SIZE = 3600  # pairs that the first tilt draws against the longest sequence; half as many for other points
HIGHEST_CHANCE, LARGEST_ERROR = 0.6, 0.5  # scores that are commoner, or whose chance is less sure, are not fitted

# The smoothing weighs the usual error of one level against how fast a curve's bend can change from one to the next.
# That is about 1 / length^2, since a curve bends as the alignment comes to fill the shorter sequence.
LEVEL_ERROR, LEVELS_TO_DOUBLE_ERROR = 0.08, 15


def grid(*, is_symmetric: bool) -> list[tuple[int, int]]:
    """Query and subject lengths, the largest first."""
    points = {(m, n) for m in (*SHORTER_LENGTHS, LONGEST) for n in (m, LONGEST)}
    points |= {(m, 3 * m // 2) for m in SHORTER_LENGTHS if m <= 100}
    if not is_symmetric:
        # It matters which side is the shorter only while that has too few letters to be a fair sample of them.
        points |= {(n, m) for m, n in points if m <= 50}
    return sorted(points, key=lambda point: (-math.prod(point), point))


def measure_correction(
    parameters: Parameters, model: Model, depth: int, threads: int | None = None, progress: Progress = no_progress
) -> Correction:
    """Each point of the grid has a random stream of its own, so the result does not depend on the threads."""
    started, system = time.perf_counter(), parameters.system

    def measure_point(lengths: tuple[int, int]) -> tuple[Curve | None, int]:
        m, n = lengths
        reach = float(last_level(system, depth, m, n))
        tilt_size = TILT_SIZE if max(m, n) == LONGEST else TILT_SIZE // 2
        pairs = weighted_pairs(system, m, n, reach, tilt_size, np.random.default_rng([SEED, m, n]))
        nats = parameters.lambda_ * model.scores(pairs.queries, pairs.subjects)
        return fitted_curve(m, n, nats, pairs.weights, reach), pairs.cells

    points, curves, all_cells = grid(is_symmetric=model.is_symmetric), [], 0
    for n_done, (curve, cells) in enumerate(ordered_map(measure_point, points, thread_count(threads)), 1):
        curves += [curve] if curve else []
        all_cells += cells
        progress("measuring chance scores", sum(map(math.prod, points[:n_done])) / sum(map(math.prod, points)))
    return Correction(
        system=system,
        set_key=parameters.key,
        model=model.name,
        model_key=model.key,
        depth=depth,
        curves=tuple(sorted(curves, key=lambda curve: (curve.query_length, curve.subject_length))),
        seed=SEED,
        cells=all_cells,
        seconds=time.perf_counter() - started,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
    )


def fitted_curve(m: int, n: int, pair_nats: np.ndarray, weights: np.ndarray, reach: float) -> Curve | None:
    """A smooth curve through the scores of weighted pairs, up to the level `reach`. None if too few scores can occur.

    It is fitted at the scores that did occur, so that whole-number scores get the chance of that score or more.
    """
    # Rounding keeps equal scores equal, whatever the last digits of their arithmetic.
    nats, score_of_pair = np.unique(pair_nats.round(6), return_inverse=True)
    masses, squares = np.bincount(score_of_pair, weights), np.bincount(score_of_pair, weights**2)
    chances, variances = masses[::-1].cumsum()[::-1], squares[::-1].cumsum()[::-1]
    is_sure = variances < (LARGEST_ERROR * chances) ** 2
    is_fitted = is_sure & (math.exp(-reach) <= chances) & (chances <= HIGHEST_CHANCE)
    levels = -np.log(-np.log1p(-chances[is_fitted]))
    if len(levels) < 3 or levels[-1] - levels[0] < 2:
        return None
    # A score counts by the share of the tail that it holds, so that each stretch of the curve counts alike.
    smoother = _smoother(levels, (masses / chances)[is_fitted], min(m, n))

    # A pair's weight enters the chance of every score up to its own.
    influence = np.zeros((len(smoother), len(nats)))
    influence[:, is_fitted] = smoother / chances[is_fitted]
    influence = influence.cumsum(axis=1)
    errors = np.sqrt((influence**2 @ squares - (influence @ masses) ** 2 / len(weights)).clip(0))
    return Curve(m, n, (smoother @ nats[is_fitted]).round(2)[1:] + 0.0, errors.round(2)[1:])


def _smoother(levels: np.ndarray, shares: np.ndarray, shorter: int) -> np.ndarray:
    """The matrix that turns values at these levels into a smooth curve at the whole levels from 0 (Whittaker 1923)."""
    whole_levels = np.arange(math.ceil(levels[-1]) + 1)
    interpolation = (1 - abs(levels - whole_levels[:, None])).clip(0)
    errors = LEVEL_ERROR * (1 + levels / LEVELS_TO_DOUBLE_ERROR)
    weighted = interpolation * shares / errors**2
    roughness = np.diff(np.eye(len(whole_levels)), 3, axis=0) * shorter**2
    return np.linalg.solve(weighted @ interpolation.T + roughness.T @ roughness, weighted)
