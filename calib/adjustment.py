"""A matrix made for one pair of compositions: conditional matrix adjustment (Yu, Wootton and Altschul 2003).

The rules and constants are those of NCBI BLAST's composition-based statistics (Altschul et al. 2005).
"""

import math
from importlib import resources

import numpy as np

from calib.composition import LambdaRatio
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, AMINO_ACIDS, LETTERS, codes_of
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import kernel

SCALE = 32
PSEUDOCOUNTS = 20
BLAST_ENTROPY = 0.44  # nats; BLAST aims at this for every matrix
BLOSUM62_ENTROPY = 0.4012


@kernel
def _fit_targets(
    log_odds: np.ndarray, p: np.ndarray, q: np.ndarray, entropy: float, work: np.ndarray, out: np.ndarray
) -> bool:
    """The log odds nearest those given, whose target frequencies have marginals p and q and this relative entropy.

    They have the form power * log_odds[a, b] + ln u[a] + ln w[b]. Rows and columns are scaled in turn to the
    marginals, inside a secant search for the power.
    """
    size = len(p)
    u, w = work[0], work[1]
    w[:] = 1.0
    power, last_power, last_miss = 1.0, 0.0, -math.sqrt(entropy)
    for _ in range(50):
        for a in range(size):
            for b in range(size):
                out[a, b] = math.exp(power * log_odds[a, b])
        change = 1.0
        for _ in range(2000):
            for a in range(size):
                total = 0.0
                for b in range(size):
                    total += out[a, b] * q[b] * w[b]
                u[a] = 1 / total
            change = 0.0
            for b in range(size):
                total = 0.0
                for a in range(size):
                    total += out[a, b] * p[a] * u[a]
                change = max(change, abs(w[b] * total - 1))
                w[b] = 1 / total
            if change < 1e-8:
                break
        found = 0.0
        for a in range(size):
            work[2, a] = math.log(w[a])
        for a in range(size):
            log_u = math.log(u[a])
            for b in range(size):
                target = p[a] * q[b] * out[a, b] * u[a] * w[b]
                out[a, b] = power * log_odds[a, b] + log_u + work[2, b]
                found += target * out[a, b]
        miss = math.sqrt(max(found, 0.0)) - math.sqrt(entropy)  # nearly linear in the power
        if abs(miss) < 1e-7 or not change < 1e-8 or miss == last_miss:
            return abs(miss) < 1e-7 and change < 1e-8
        step = miss * (power - last_power) / (last_miss - miss)
        power, last_power, last_miss = min(max(power + step, power / 2), 2 * power), power, miss
    return False


def target_odds(system: ScoringSystem) -> tuple[np.ndarray, np.ndarray]:
    """ln(Q / P P') and P: from the published target frequencies Q, or else as the scores imply them."""
    if system.letters == AMINO_ACIDS:
        for line in resources.files("calib").joinpath("target_frequencies.tsv").read_text().splitlines()[2:]:
            name, *triangle = line.split()
            if np.array_equal(named_matrix(name).among(AMINO_ACIDS) * system.span, system.scores):
                lower = np.zeros((20, 20))
                lower[np.tril_indices(20)] = triangle
                targets = np.maximum(lower, lower.T) / np.maximum(lower, lower.T).sum()
                background = targets.sum(1)
                return np.log(targets / np.outer(background, background)), background
    return system.ungapped.lambda_ * system.scores, system.frequencies


def _distance(p: np.ndarray, q: np.ndarray) -> float:
    middle = (p + q) / 2
    return math.sqrt(max(0.0, sum(x[x > 0] @ np.log(x[x > 0] / middle[x > 0]) for x in (p, q)) / 2))


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.trunc(values + np.copysign(0.5, values)).astype(np.int32)


class Adjuster:
    """Makes tables in units of span / SCALE, from counts of the system's letters."""

    def __init__(self, system: ScoringSystem, *, blast_entropy: bool = False) -> None:
        self._log_odds, self._background = target_odds(system)
        # Other matrices keep their own entropy, raised as BLAST raises BLOSUM62's.
        self._entropy = BLAST_ENTROPY * (1 if blast_entropy else round(system.ungapped.H / BLOSUM62_ENTROPY, 3))
        self._per_nat = SCALE / (system.ungapped.lambda_ * system.span)
        self._ratio = LambdaRatio(_rounded(self._log_odds * self._per_nat) / self._per_nat)
        self._plain = _rounded(system.matrix.table * (SCALE / system.span))
        is_protein = system.matrix.kind == "protein"
        meanings = {**(AMBIGUOUS_AMINO_ACIDS | {"U": "C"} if is_protein else {}), **{x: x for x in system.letters}}
        members = np.array([[x in meanings.get(letter, "") for x in system.letters] for letter in LETTERS], float)
        self._known = np.flatnonzero(members.any(1))
        self._members = members[self._known]
        self._unknown = [code for code in codes_of("XO") if is_protein and code not in self._known]

    def rescaled(self, query: np.ndarray, subject: np.ndarray) -> np.ndarray:
        """BLAST's mode 1: the unrounded scores, shrunk until the pair has the standard lambda."""
        ratio = min(max(float(self._ratio(query, subject[None])[0]), 0.5), 1.0)
        frequencies = (counts / max(counts.sum(), 1) for counts in (query, subject))
        return self._table(self._log_odds, self._background, self._background, ratio, *frequencies)

    def adjusted(self, query: np.ndarray, subject: np.ndarray) -> np.ndarray:
        """BLAST's mode 3. Falls back to rescaling if no such matrix is found."""
        p, q = ((x + PSEUDOCOUNTS * self._background) / (x.sum() + PSEUDOCOUNTS) for x in (query, subject))
        log_odds = np.empty_like(self._log_odds)
        if not _fit_targets(self._log_odds, p, q, self._entropy, np.empty((3, len(p))), log_odds):
            return self.rescaled(query, subject)
        return self._table(log_odds, p, q, 1.0, p, q)

    def conditional(self, query: np.ndarray, subject: np.ndarray, m: int, n: int) -> np.ndarray:
        """BLAST's mode 2: adjusts, unless the sequences are unlike in both length and composition."""
        if max(m, n) > 3 * min(m, n) and query.any() and subject.any():
            p, q = query / query.sum(), subject / subject.sum()
            apart, from_p, from_q = _distance(p, q), _distance(p, self._background), _distance(q, self._background)
            wide = from_p**2 + from_q**2 - apart**2 < 2 * from_p * from_q * math.cos(math.radians(70))
            skewed = any(length > 50 and np.sort(x)[-2:].sum() > 0.4 for x, length in ((p, m), (q, n)))
            if apart > 0.16 and wide and not skewed:
                return self.rescaled(query, subject)
        return self.adjusted(query, subject)

    def _table(
        self, log_odds: np.ndarray, pool_p: np.ndarray, pool_q: np.ndarray, ratio: float, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """An ambiguous letter pools the odds of its meanings. X scores the mean under p or q, and at most -1."""
        rows, columns = (self._members * pool / (self._members @ pool)[:, None] for pool in (pool_p, pool_q))
        scores = np.log(rows @ np.exp(log_odds) @ columns.T) * (ratio * self._per_nat)
        single = self._members.sum(1) == 1
        # U shares C's row, and must not be counted beside it.
        shares = self._members * single[:, None] / (self._members[single].sum(0))
        row_means, column_means = scores @ (shares @ q), (shares @ p) @ scores
        table = self._plain.copy()
        table[self._known[:, None], self._known] = _rounded(scores)
        for code in self._unknown:
            table[self._known, code] = _rounded(np.minimum(row_means, -1))
            table[code, self._known] = _rounded(np.minimum(column_means, -1))
            table[code, self._unknown] = _rounded(np.minimum((shares @ p) @ row_means, -1))
        return table
