"""Sheetlin et al. 2005, eq. 3, at fixed lengths as they took it: lambda against the base length.

python benchmarks/calibration_base_length.py PAM30 9 1 15 30 60

lambda is where ln E exp(lambda E_n) is the same at half the base length and at the whole. The means come from
a population of growing squares, resampled by exp(lambda E_n). This shares no alignment code with the calibrator.
"""

import click
import numba
import numpy as np

from calib.methods.estimate import estimate
from calib.runtime.threads import ordered_map, thread_count
from searcher.systems.scoring import Scoring, resolve

POPULATION = 10_000
NEVER = -30_000


@numba.njit(nogil=True)
def grow(old, parents, new, n, letters, scores, opening, extension):
    """Adds row and column n, and gives the edge maxima. A square is [row or column, H or gap or letter, position]."""
    maxima = np.full(len(new), NEVER)
    for k, parent in enumerate(parents):
        before, after = old[parent], new[k]
        into_corner = before[0, 0, n - 1] + scores[letters[k, 1], letters[k, 0]]
        for side in range(2):
            along = NEVER
            for j in range(n):
                gap = max(before[side, 1, j] - extension, before[side, 0, j] - opening)
                paired = before[side, 0, j - 1] + scores[letters[k, 1 - side], before[side, 2, j]] if j else NEVER
                h = max(paired, gap, along)
                after[side, 0, j], after[side, 1, j], after[side, 2, j] = h, gap, before[side, 2, j]
                along, maxima[k] = max(along - extension, h - opening), max(maxima[k], h)
            after[1 - side, 1, n], after[side, 2, n], into_corner = along, letters[k, side], max(into_corner, along)
        after[0, 0, n] = after[1, 0, n] = into_corner
        maxima[k] = max(maxima[k], into_corner)
    return maxima


def moments(system, guess, length, seed):
    """For each n from 1, the means of exp(guess E_n) and of E_n exp(guess E_n)."""
    rng, (old, new) = np.random.default_rng(seed), np.zeros((2, POPULATION, 2, 3, length + 1), np.int16)
    old[:, :, 1] = NEVER
    parents, last, mean, found = np.arange(POPULATION), 0, 1.0, []
    for n in range(1, length + 1):
        letters = rng.choice(len(system.frequencies), (POPULATION, 2), p=system.frequencies)
        maxima = grow(old, parents, new, n, letters, system.scores, sum(system.gaps), system.gaps.extend)
        weights = np.exp(guess * (maxima - last))
        mean *= weights.mean()
        found.append([mean, mean * np.average(maxima, weights=weights)])
        parents = np.searchsorted(weights.cumsum(), (rng.random() + np.arange(POPULATION)) * weights.mean())
        old, new, last = new, old, maxima[parents]
    return found


@click.command()
@click.argument("scoring", type=(str, int, int))
@click.argument("lengths", type=int, nargs=-1, required=True)
@click.option("--populations", default=1000)
def main(scoring, lengths, populations):
    system = resolve(Scoring(*scoring))
    assert np.array_equal(system.scores, system.scores.T)
    ours = estimate(system, method="global", precision=0.0005)
    runs = ordered_map(lambda k: moments(system, ours.lambda_, max(lengths), k), range(populations), thread_count(None))
    runs = np.array(list(runs))
    left_out = (runs.sum(axis=0) - runs) / (populations - 1)
    for length in lengths:
        mean, tilted = left_out[:, [length // 2 - 1, length - 1]].T
        roots = ours.lambda_ - np.diff(np.log(mean), axis=0) / np.diff(tilted / mean, axis=0)
        print(f"{system}, base length {length}: {roots.mean():.4f} +- {roots.std() * np.sqrt(populations - 1):.4f}")
    print(f"{system}, global: {ours.lambda_:.4f} +- {ours.lambda_se:.4f}")


if __name__ == "__main__":
    main()
