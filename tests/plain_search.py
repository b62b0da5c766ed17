"""The twin of the pipeline: a search of one pair of frames at a time, with no first stage and no cut-off."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from Bio.Seq import reverse_complement, translate
from scipy.optimize import brentq, minimize_scalar

from calib.adjustment import BLAST_ENTROPY, SCALE, target_odds
from calib.evalue import log_pair_evalue
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, codes_of
from searcher.sequences.codes import LETTER, LOWER_CASE, MASKED, encode
from searcher.sequences.dust import mask_dust
from searcher.sequences.tantan import mask_tantan
from searcher.settings import Dust
from searcher.significance.tuning import BASES, OTHER_LETTERS, PROTEINS
from tests.calib.correction.plain import plain_formula_score
from tests.plain import best_path, full_table, plain_score, with_masks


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


class Path(NamedTuple):
    points: int
    start: tuple[int, int]
    end: tuple[int, int]
    columns: bytes
    paired: list[tuple[int, int]]


def path_of(query, subject, table, steps, barred):
    (points, i, j, _), columns = best_path(query, subject, table, steps, barred=barred)
    start, paired = (i, j), []
    for kind in columns:
        paired += [(i, j)] * (kind == 0)
        i, j = i + (kind != 2), j + (kind != 1)
    return Path(points, start, (i, j), columns, paired)


class Twin:
    """For the scoring, the program and the composition of a Search."""

    def __init__(self, search):
        self.system, self.parameters, self.mode = search.system, search.parameters, search.settings.composition
        self.translates = search.program in ("blastx", "tblastx"), search.program in ("tblastn", "tblastx")
        self.is_dna, self.counts_stops = search.program == "blastn", any(self.translates)
        self.tuning = BASES if self.is_dna else OTHER_LETTERS if self.system.matrix.name == "3DI" else PROTEINS
        self.correction = search._plan.space.correction
        self.table, self.steps = self.system.matrix.table, (sum(self.system.gaps), self.system.gaps.extend)
        self.codes = codes_of(self.system.letters + "*" * self.counts_stops)
        self.background = np.append(self.system.frequencies, [0.0] * self.counts_stops)
        self.log_odds = self.system.ungapped.lambda_ * self.table[np.ix_(self.codes, self.codes)]

    def frames(self, letters, is_query):
        """The codes of each frame, with their masks."""
        is_masked = self.mode != "off" and self.system.matrix.kind != "other"
        if self.is_dna:
            plus = encode(letters.encode())
            if is_masked and is_query:
                mask_dust(plus, np.array([0, len(plus)]), Dust())
            masks = np.where(plus & MASKED, MASKED | LOWER_CASE, 0).astype(np.uint8)
            minus = encode(reverse_complement(letters).encode()) | masks[::-1]
            return [plus | masks, minus] if is_query else [plus]
        texts = [letters]
        if self.translates[not is_query]:
            strands = (strand[k:] for strand in (letters, reverse_complement(letters)) for k in range(3))
            texts = [translate(strand[: len(strand) // 3 * 3]) for strand in strands]
        frames = [encode(text.encode()) for text in texts]
        for codes in frames if is_masked else ():
            mask_tantan(codes, np.array([0, len(codes)]))
        return frames

    def counts(self, codes):
        """Masked letters do not count."""
        return np.array([np.count_nonzero(codes == code) for code in self.codes], float)

    def stops_per_letter(self, codes):
        n_stops = self.counts(codes)[-1]
        return n_stops / (np.count_nonzero(codes < MASKED) - n_stops + 1)

    def is_near_identical(self, query, subject):
        letters = query & LETTER, subject & LETTER
        sides = letters if len(subject) <= 2 * len(query) else letters[:1]
        lower_self_score = min(self.table[codes, codes].sum() for codes in sides)
        has_masks = (query & MASKED).any() and (self.is_dna or (subject & MASKED).any())
        return has_masks and plain_score(*letters, self.table, self.steps) >= (
            self.tuning.near_identical_share * lower_self_score
        )

    def whole_ratio(self, query, subject):
        tuning, is_auto, sides = self.tuning, self.mode == "auto", []
        for codes in query, subject:
            sides.append(self.counts(codes) + (tuning.pseudocounts if is_auto else 1e-6) * self.background)
            if self.counts_stops:
                sides[-1][-1] = sides[-1][:-1].sum() * self.stops_per_letter(codes)
        ratio = lambda_ratio(self.log_odds, *sides)
        if self.counts_stops:
            return np.clip(ratio, 0.5, tuning.highest_ratio_with_stops)
        return np.clip(ratio, 0.5, 1 if is_auto else 1.1)

    def local_ratio(self, sides, whole_sides, path):
        tuning, p = self.tuning, self.background
        gapped = min(self.parameters.lambda_ / self.system.ungapped.lambda_, 1)
        level = tuning.gap_share * math.log(p @ np.exp(gapped * self.log_odds) @ p)

        def root(q, s, masked=(0 * p, 0 * p)):
            def excess(x):
                odds = np.exp(x * self.log_odds)
                total = q @ odds @ s - masked[0] @ (odds - 1).clip(0) @ masked[1]
                return math.log(total / q.sum() / s.sum()) - level

            lowest = minimize_scalar(excess, bounds=(0, 2)).x
            return min(brentq(excess, lowest, 9), 2) if excess(lowest) < 0 else 0.0

        counts, masked = [], []
        for codes, whole, start, end in zip(sides, whole_sides, path.start, path.end, strict=True):
            near = codes[max(start - tuning.flank, 0) : end + tuning.flank]
            counts.append(self.counts(near & LETTER) + tuning.pseudocounts * p)
            masked.append(self.counts(near[near >= MASKED] & LETTER) * (p > 0))
            if self.counts_stops:
                counts[-1][-1] += tuning.pseudocounts * self.stops_per_letter(whole)
        return max(root(*counts, masked) / root(p, p), 0.5)

    def final_score(self, sides, whole_sides, ratio, path):
        (query, subject), tuning, parameters = sides, self.tuning, self.parameters
        paired = sum(int(with_masks(self.table)[query[i], subject[j]]) for i, j in path.paired)
        cost = sum(self.steps[kind == last] for last, kind in itertools.pairwise(path.columns) if kind)
        if self.mode == "auto":
            ratio = min(ratio, self.local_ratio(sides, whole_sides, path))
        score = min(ratio * paired - cost, ratio * max(ratio, 1) * (paired - cost))
        if self.mode == "auto":
            usual = max(parameters.alpha * score + parameters.beta, self.system.ungapped.alpha * score, 1)
            longer = np.log(len(path.columns) / min(usual, len(query), len(subject))).clip(-1, 1)
            score += tuning.length_credit * (1 + longer) / parameters.lambda_
        return score

    def best_of_pair(self, query, subject, to_beat):
        """The best final score of two frames, if it is above `to_beat`, and where that alignment starts."""
        whole_sides, is_near = (query, subject), self.is_near_identical(query, subject)
        sides = (query & LETTER, subject & LETTER) if is_near else whole_sides
        if self.mode == "off":
            return path_of(*sides, self.table, self.steps, ())[:2]
        if self.mode == "adjust":
            both = [self.counts(codes) for codes in sides]
            table = pair_table(self.system, *both, is_near or are_unlike(self.system, *both, len(query), len(subject)))
            path = path_of(*sides, with_masks(table), [SCALE * step for step in self.steps], ())
            return path.points / SCALE, path.start

        ratio, best, barred = min(self.whole_ratio(*sides), self.whole_ratio(*whole_sides)), (to_beat, None), set()
        times = max(1, round(self.system.ungapped.lambda_ / 0.035))
        scoring = with_masks(times * self.table), [int(times * step / ratio) for step in self.steps]
        most_credit = 1 / self.parameters.lambda_ if self.mode == "auto" else 0  # no credit reaches a nat
        while (points := full_table(*sides, *scoring, barred).max()) and points * ratio / times + most_credit > best[0]:
            path = path_of(*sides, *scoring, barred)
            if (score := self.final_score(sides, whole_sides, ratio, path)) > best[0]:
                best = score, path.start
            barred |= set(path.paired)
        return best

    def search(self, query, subjects):
        """For every subject: ln E, the final score, and where the alignment starts in its two frames."""
        n_letters = sum(map(len, subjects)) / (3 if self.translates[1] else 1)
        for subject in subjects:
            score, frame_pairs = 0, list(itertools.product(self.frames(query, True), self.frames(subject, False)))
            for frames in frame_pairs:
                if (found := self.best_of_pair(*frames, score))[0] > score:
                    (score, start), (m, n) = found, map(len, frames)
            n_pairs = len(frame_pairs) * (n_letters / n if self.is_dna or self.translates[1] else len(subjects))
            corrected = plain_formula_score(self.correction, score, m, n)
            yield log_pair_evalue(self.parameters, corrected, m, n) + math.log(n_pairs), score, *start
