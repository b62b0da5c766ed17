"""Slow and obvious twins of the kernels that align across frameshifts."""

import numpy as np

NEVER = -(10**12)


def frameshift_table(scores, steps, shift, excluded=()):
    """H[i, j] is the best local score that ends at residue i and the codon at base j, which score scores[i, j]."""
    first, further = steps
    h, p, q = {}, {}, {}
    for (i, j), score in np.ndenumerate(scores):
        shifted = max(h.get((i - 1, j - 2), 0), h.get((i - 1, j - 4), 0)) - shift
        paired = NEVER if (i, j) in excluded else max(h.get((i - 1, j - 3), 0), shifted) + int(score)
        p[i, j] = max(p.get((i - 1, j), NEVER) - further, h.get((i - 1, j), 0) - first)
        q[i, j] = max(q.get((i, j - 3), NEVER) - further, h.get((i, j - 3), 0) - first)
        h[i, j] = max(0, paired, p[i, j], q[i, j])
    return np.reshape(list(h.values()), scores.shape)


def global_frameshift_table(scores, steps, shift):
    """Entry [i, j] is the best score of the first i residues and j bases. No alignment starts at the second base."""
    first, further = steps
    shape = scores.shape[0] + 1, scores.shape[1] + 3
    h, p, q = {(0, 0): 0}, {}, {}
    for i, j in list(np.ndindex(shape))[1:]:
        shifted = max(h.get((i - 1, j - 2), NEVER), h.get((i - 1, j - 4), NEVER)) - shift
        paired = NEVER
        if i and j >= 3 and j != 4:
            paired = max(h[i - 1, j - 3], shifted) + int(scores[i - 1, j - 3])
        p[i, j] = max(p.get((i - 1, j), NEVER) - further, h.get((i - 1, j), NEVER) - first)
        q[i, j] = max(q.get((i, j - 3), NEVER) - further, h.get((i, j - 3), NEVER) - first)
        h[i, j] = max(paired, p[i, j], q[i, j])
    return np.reshape(list(h.values()), shape)
