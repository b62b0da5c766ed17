"""Slow and obvious twins of the tail's kernels."""

import itertools

import numpy as np

from calib.simd.widths import gap_steps
from tests.plain import full_table


def best_sum(system, x, y, best):
    """Waterman and Eggert's alignments from whole tables, with the ties broken as the kernel documents."""
    opening, extension = steps = gap_steps(system.gaps)
    barred, total = set(), 0
    for _ in range(best):
        h = full_table(x, y, system.scores, steps, barred)
        i, j = np.unravel_index(h.argmax(), h.shape)
        total += h[i, j]
        while h[i, j] > 0:
            if (i - 1, j - 1) not in barred and h[i, j] == h[i - 1, j - 1] + system.scores[x[i - 1], y[j - 1]]:
                i, j = i - 1, j - 1
                barred.add((i, j))
                continue
            gaps = ((a, b, k) for k in range(1, max(i, j)) for a, b in ((i - k, j), (i, j - k)) if min(a, b) > 0)
            i, j = next((a, b) for a, b, k in gaps if h[a, b] - opening - (k - 1) * extension == h[i, j])
    return total


def exact_distribution(system, m, n, best):
    """P(S = score), by going through every pair of sequences."""
    chances = np.zeros(best * min(m, n) * system.scores.max() + 1)
    for letters in itertools.product(range(len(system.letters)), repeat=m + n):
        chances[best_sum(system, letters[:m], letters[m:], best)] += system.frequencies[list(letters)].prod()
    return chances


def exact_best_distribution(system, length):
    """The same for the best score alone, in arrays over all pairs at once, which makes millions affordable."""
    sequences = np.array(list(itertools.product(range(len(system.letters)), repeat=length)))
    scores = best_scores(system.scores.astype(np.int8), gap_steps(system.gaps), sequences[:, None], sequences[None])
    chances = system.frequencies[sequences].prod(axis=1)
    return np.bincount(scores.ravel(), np.outer(chances, chances).ravel())


def best_scores(scores, steps, queries, subjects):
    """The Smith-Waterman score of many pairs at once. Letters run along the last axis, and the others broadcast."""
    opening, extension = steps
    top = zero = np.zeros(np.broadcast_shapes(queries.shape[:-1], subjects.shape[:-1]), scores.dtype)
    h, down = [zero] * (subjects.shape[-1] + 1), [zero] * subjects.shape[-1]
    for x in np.moveaxis(queries, -1, 0):
        above, h, across = h, [zero], zero
        for j, y in enumerate(np.moveaxis(subjects, -1, 0)):
            across = np.maximum(across - extension, h[j] - opening)
            down[j] = np.maximum(down[j] - extension, above[j + 1] - opening)
            h.append(np.maximum(np.maximum(above[j] + scores[x, y], 0), np.maximum(across, down[j])))
            top = np.maximum(top, h[-1])
    return top
