"""The twin of the pipeline: a protein search, one pair at a time, with no filter and no bound."""

import math

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from calib.adjustment import BLAST_ENTROPY, SCALE, target_odds
from calib.evalue import log_pair_evalue
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, codes_of
from searcher.sequences.codes import LETTER, MASKED, encode
from searcher.sequences.tantan import mask_tantan
from tests.plain import best_path, plain_score, with_masks


def counts(system, codes):
    """Masked letters do not count."""
    return np.array([np.count_nonzero(codes == code) for code in codes_of(system.letters)], float)


def local_ratio(parameters, query, subject, start, end):
    """The codes have their masks."""
    system = parameters.system
    p, log_odds = system.frequencies, system.ungapped.lambda_ * system.scores
    level = 0.85 * math.log(p @ np.exp(parameters.lambda_ * system.scores) @ p)

    def root(q, s, masked=(0 * p, 0 * p)):
        def excess(x):
            odds = np.exp(x * log_odds)
            return math.log((q @ odds @ s - masked[0] @ (odds - 1).clip(0) @ masked[1]) / q.sum() / s.sum()) - level

        lowest = minimize_scalar(excess, bounds=(0, 2)).x
        return brentq(excess, lowest, 9) if excess(lowest) < 0 else 0.0

    def around(flank, are_masks_kept):
        sides = [codes[max(a - flank, 0) : b + flank] for codes, a, b in zip((query, subject), start, end, strict=True)]
        masked = [counts(system, codes ^ MASKED) * are_masks_kept for codes in sides]
        return root(*(counts(system, codes & LETTER) + 45 * p for codes in sides), masked) / root(p, p)

    return max(around(60, True) + 0.003 - max(around(60, False) - around(20, False) - 0.05, 0), 0.3)


def lambda_ratio(log_odds, query, subject):
    if query @ log_odds @ subject >= 0:
        return 0.0
    return brentq(lambda x: query @ np.exp(x * log_odds) @ subject / query.sum() / subject.sum() - 1, 1e-6, 20)


def nearest(values):
    return np.trunc(values + np.copysign(0.5, values)).astype(np.int32)


def adjusted_log_odds(log_odds, p, q, entropy):
    def scaled(power):
        odds, w = np.exp(power * log_odds), np.ones(len(q))
        for _ in range(200):
            u = 1 / (odds @ (q * w))
            w = 1 / ((p * u) @ odds)
        return np.log(odds * np.outer(u, w))

    return scaled(brentq(lambda power: p @ (np.exp(scaled(power)) * scaled(power)) @ q - entropy, 0.2, 4))


def pair_table(system, query, subject, is_rescaled):
    """BLAST's matrix for two sets of counts: by its mode 1 or its mode 3."""
    log_odds, background = target_odds(system)
    per_nat, pools = SCALE / system.ungapped.lambda_, (background, background)
    if is_rescaled:
        per_nat *= np.clip(lambda_ratio(nearest(log_odds * per_nat) / per_nat, query, subject), 0.5, 1)
        p, q = query / query.sum(), subject / subject.sum()
    else:
        p, q = pools = [(x + 20 * background) / (x.sum() + 20) for x in (query, subject)]
        log_odds = adjusted_log_odds(log_odds, p, q, BLAST_ENTROPY)
    meanings = {letter: letter for letter in system.letters} | AMBIGUOUS_AMINO_ACIDS | {"U": "C"}
    members = np.array([[letter in meaning for letter in system.letters] for meaning in meanings.values()])
    rows, columns = (members * pool / (members @ pool)[:, None] for pool in pools)
    scores = per_nat * np.log(rows @ np.exp(log_odds) @ columns.T)
    table, known = system.matrix.table * SCALE, codes_of("".join(meanings))
    table[np.ix_(known, known)] = nearest(scores)
    for code in codes_of("XO"):
        table[known, code] = nearest(np.minimum(scores[:, :20] @ q, -1))
        table[code, known] = nearest(np.minimum(p @ scores[:20], -1))
        table[code, codes_of("XO")] = nearest(min(p @ scores[:20, :20] @ q, -1))
    return table


def are_unlike(system, query, subject, m, n):
    def distance(p, q):
        return math.sqrt(sum(x[x > 0] @ np.log(2 * x[x > 0] / (p + q)[x > 0]) for x in (p, q)) / 2)

    p, q, background = query / query.sum(), subject / subject.sum(), target_odds(system)[1]
    apart, from_p, from_q = distance(p, q), distance(p, background), distance(q, background)
    angle = math.degrees(math.acos((from_p**2 + from_q**2 - apart**2) / (2 * from_p * from_q)))
    is_skewed = any(length > 50 and np.sort(x)[-2:].sum() > 0.4 for x, length in ((p, m), (q, n)))
    return max(m, n) > 3 * min(m, n) and apart > 0.16 and angle > 70 and not is_skewed


def best_alignment(parameters, query, subject, mode):
    """The adjusted score, and where the alignment starts."""
    system = parameters.system
    table, steps = system.matrix.table, (sum(system.gaps), system.gaps.extend)
    letters = query, subject = encode(query), encode(subject)
    if mode == "off":
        return best_path(query, subject, table, steps)[0][:3]
    masked = [codes.copy() for codes in letters]
    for codes in masked:
        mask_tantan(codes, np.array([0, len(codes)]))
    lower_self_score = min(table[codes, codes].sum() for codes in letters[: 1 + (len(subject) <= 2 * len(query))])
    is_near = (
        all((codes & MASKED).any() for codes in masked)
        and plain_score(*letters, table, steps) >= 0.8 * lower_self_score
    )
    query, subject = letters if is_near else masked
    if mode == "adjust":
        both = counts(system, query), counts(system, subject)
        own = pair_table(system, *both, is_near or are_unlike(system, *both, len(query), len(subject)))
        score, *start = best_path(query, subject, with_masks(own), [SCALE * step for step in steps])[0][:3]
        return score / SCALE, *start

    def ratio_of(sides, pseudocounts):
        smoothed = (counts(system, codes) + pseudocounts * system.frequencies for codes in sides)
        return lambda_ratio(system.ungapped.lambda_ * system.scores, *smoothed)

    ratio = min(ratio_of(sides, 50 if mode == "auto" else 1e-6) for sides in (masked, (query, subject)))
    if mode == "auto" and ratio > 1:
        ratio = min(max(ratio - 0.04, 1), 1.04)
    ratio = float(np.clip(ratio, 0.5, 1.1))
    (_, i, j, _), columns = best_path(query, subject, with_masks(9 * table), [int(9 * x / ratio) for x in steps])
    start, paired, cost = (i, j), 0, 0
    for previous, kind in zip(b"\0" + columns, columns, strict=False):
        paired += int(with_masks(table)[query[i], subject[j]]) if kind == 0 else 0
        cost += steps[kind == previous] if kind else 0
        i, j = i + (kind != 2), j + (kind != 1)
    if mode == "auto":
        ratio = min(ratio, local_ratio(parameters, query, subject, start, (i, j)))
    score = min(ratio * paired - cost, ratio * max(ratio, 1) * (paired - cost))
    if mode == "auto":
        usual = min(max(parameters.alpha * score + parameters.beta, 1), len(query), len(subject))
        longer, of_query = np.log([len(columns) / usual, len(query) / 200]).clip(-1, 1)
        score += (0.34 * (1 + longer) + 0.06 * of_query) / parameters.lambda_
    return score, *start


def plain_search(parameters, query, subjects, mode):
    """For every subject: ln E, the adjusted score, and the alignment's starts from 1. For BLOSUM62 alone."""
    assert parameters.system.matrix.name == "BLOSUM62"
    step = parameters.lambda_
    log_n_comparisons = math.log(len(subjects) * (-math.expm1(-step) / step if mode in ("auto", "rescale") else 1))
    for subject in subjects:
        score, i, j = best_alignment(parameters, query, subject, mode)
        yield log_pair_evalue(parameters, score, len(query), len(subject)) + log_n_comparisons, score, i + 1, j + 1
