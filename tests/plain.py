"""Slow and obvious twins of the alignment kernels."""

import numpy as np

NEVER = -(10**12)


def full_table(query, subject, table, steps, barred=()):
    """Smith-Waterman-Gotoh. H[i + 1, j + 1] is the best score that ends at query[i] and subject[j]."""
    opening, extension = steps
    scores = np.asarray(table)[np.ix_(query, subject)].tolist()
    h = [[0] * (len(subject) + 1) for _ in range(len(query) + 1)]
    f = [NEVER] * len(subject)
    for i in range(len(query)):
        e = NEVER
        for j in range(len(subject)):
            e = max(e - extension, h[i + 1][j] - opening)
            f[j] = max(f[j] - extension, h[i][j + 1] - opening)
            paired = NEVER if (i, j) in barred else h[i][j] + scores[i][j]
            h[i + 1][j + 1] = max(0, paired, e, f[j])
    return np.array(h)


def plain_score(query, subject, table, steps):
    return int(full_table(query, subject, table, steps).max())


def with_masks(table):
    """The table for codes with their masks: 32 counts where both letters have it, and 96 against any letter."""
    full = np.tile(np.minimum(table, 0), (4, 4))
    full[:32, :64], full[32:64, :32] = np.tile(table, 2), table
    return full


def best_path(query, subject, table, steps, prefers_longer=True, barred=()):
    """(Score, query start, subject start, runs of gaps), and the columns: 0 a pair, 1 query only, 2 subject only."""
    h, scores = full_table(query, subject, table, steps, barred), np.asarray(table)[np.ix_(query, subject)].tolist()
    for i, j in barred:
        scores[i][j] = NEVER
    best = int(h.max())
    ends = [(j, i) for j, i in np.argwhere(h.T[1:, 1:] == best).tolist() if scores[i][j] > 0]
    last = min(end for end in ends if end[0] == ends[-1][0])
    paths = [_path_to(scores, steps, best, i, j, prefers_longer) for j, i in sorted({ends[0], last})]
    return min(paths, key=lambda path: (path[0][3], -len(path[1]) * prefers_longer))


def _path_to(scores, steps, best, last_i, last_j, prefers_longer):
    """Backward over the whole table. A state is its score, minus its runs of gaps, and its columns."""
    never, states, start = (NEVER, 0, b""), {}, None

    def merit(state):
        return state[:2]

    def gap(cell, kind):
        if cell not in states:
            return never
        any_kind, own = states[cell][0], states[cell][kind]
        choices = (any_kind[0] - steps[0], any_kind[1] - 1, any_kind[2]), (own[0] - steps[1], *own[1:])
        score, runs, columns = max(choices, key=merit)
        return score, runs, bytes([kind]) + columns

    for j in range(last_j, -1, -1):
        for i in range(last_i, -1, -1):
            after = (0, 0, b"") if (i, j) == (last_i, last_j) else states.get((i + 1, j + 1), [never])[0]
            paired = after[0] + scores[i][j], after[1], b"\0" + after[2]
            query_only, subject_only = gap((i + 1, j), 1), gap((i, j + 1), 2)
            states[i, j] = max(paired, subject_only, query_only, key=merit), query_only, subject_only
            if paired[0] == best and scores[i][j] > 0 and (not start or -paired[1] < start[0][3] + prefers_longer):
                start = (best, i, j, -paired[1]), paired[2]
    return start


def plain_bound(query, subject, table, steps):
    """The bounding scan in true scores. Each block of 2 x 2 cells has one gap score, as at its first cell."""
    opening, extension = steps
    h, gaps, best = {}, {}, NEVER

    def paired(i, j):
        if i >= len(query) or j >= len(subject):
            return NEVER
        floor = -extension * ((i - 1) % 2 + (j - 1) % 2)
        return h.get((i - 1, j - 1), floor) + int(table[query[i], subject[j]])

    for i in range(0, len(query), 2):
        for j in range(0, len(subject), 2):
            gap = max(0, gaps.get((i - 2, j), 0) - 2 * extension, gaps.get((i, j - 2), 0) - 2 * extension)
            for cells in [(0, 0)], [(0, 1), (1, 0)], [(1, 1)]:
                opened = [paired(i + a, j + b) - opening + (a + b + 1) * extension for a, b in cells]
                for a, b in cells:
                    h[i + a, j + b] = max(paired(i + a, j + b), gap - (a + b) * extension)
                gap = max(gap, *opened)
            gaps[i, j], best = gap, max(best, gap)
    return best + opening + extension


def rescore(query_row, subject_row, score_of, steps):
    """The score of two aligned rows, in which "-" is a gap."""
    total, previous = 0, None
    for a, b in zip(query_row, subject_row, strict=True):
        kind = "query" if a == "-" else "subject" if b == "-" else None
        total += score_of(a, b) if kind is None else -steps[kind == previous]
        previous = kind
    return total


def random_costs(rng, size, n_letters):
    """An asymmetric table whose diagonal is positive, and gap steps of any kind: free, dear, or forbidden."""
    table = rng.integers(-2 * size, size // 2 + 1, (n_letters, n_letters)).astype(np.int32)
    np.fill_diagonal(table, rng.integers(1, size + 1, n_letters))
    extension = int(rng.integers(1, size + 2))
    steps = (int(rng.choice([0, 1, size, 3 * size])) + extension, extension)
    return table, steps if rng.random() > 0.1 else (2**30, 2**30)


def mutated(rng, sequence, n_letters, rate=0.1):
    """A relative of the sequence, with substitutions, insertions and deletions. Never empty."""
    result, i = [], 0
    while i < len(sequence):
        chance = rng.random() / rate
        if chance < 0.15:
            i += rng.geometric(0.2)
        elif chance < 0.3:
            result.extend(rng.integers(0, n_letters, rng.geometric(0.2)))
        else:
            result.append(rng.integers(n_letters) if chance < 1 else sequence[i])
            i += 1
    return np.array(result or [0], np.uint8)
