"""A matrix made for one pair of compositions: conditional matrix adjustment (Yu, Wootton and Altschul 2003).

The rules and constants are those of NCBI BLAST's composition-based statistics (Altschul et al. 2005).
"""

import math
from importlib import resources

import numpy as np

from calib.composition import LambdaRatio
from calib.runtime.threads import share
from calib.scoring.alphabet import AMBIGUOUS_AMINO_ACIDS, AMINO_ACIDS, LETTERS, codes_of
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined, kernel
from calib.simd.lanes import fadd, fmul, load, splat, store, width

SCALE = 32
PSEUDOCOUNTS = 20
BLAST_ENTROPY = 0.44  # nats; BLAST aims at this for every matrix
BLOSUM62_ENTROPY = 0.4012
PAIRS_AT_ONCE = 1024
BLAST_STOP_SCORES = {
    "BLOSUM45": (-173, 40),
    "BLOSUM50": (-171, 40),
    "BLOSUM62": (-140, 29),
    "BLOSUM80": (-183, 27),
    "BLOSUM90": (-203, 27),
    "PAM30": (-547, 27),
    "PAM70": (-374, 27),
    "PAM250": (-251, 39),
}
"""A stop codon against a letter and against itself in an adjusted table, times SCALE, as measured with BLAST+ 2.12."""


@inlined
def _exp(x: float) -> float:
    """To 12 digits for |x| < 40, without branches or a library, so that a loop over it runs on the vector units."""
    x *= 1 / 512
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    y *= y
    return y * y


@inlined
def _combine(square: np.ndarray, weights: np.ndarray, size: int, out: np.ndarray) -> None:
    """The weighted sum of a flat square's rows. Each lane adds in the same order, whatever the vectors' width."""
    stride = len(weights)
    for b in range(0, size, width(out)):
        even = odd = splat(out, 0.0)
        for a in range(0, size, 2):
            even = fadd(even, fmul(load(square, a * stride + b), splat(out, weights[np.uint64(a)])))
            odd = fadd(odd, fmul(load(square, (a + 1) * stride + b), splat(out, weights[np.uint64(a + 1)])))
        store(out, b, fadd(even, odd))


@inlined
def _fit_targets(
    given: np.ndarray, p: np.ndarray, q: np.ndarray, entropy: float, odds: np.ndarray, work: np.ndarray
) -> float:
    """The log odds nearest those given, whose target frequencies have marginals p and q and this relative entropy.

    They have the form power * given[a, b] + ln u[a] + ln w[b]. Rows and columns are scaled in turn to the
    marginals, inside a secant search for the power, which is returned, or 0 on failure. `given` and `odds` hold a
    padded square and its transpose. `work` starts with u, w and their logarithms.
    """
    size, stride = len(p), work.shape[1]
    u, w, log_u, log_w, weights, sums = work[0], work[1], work[2], work[3], work[4], work[5]
    w[:] = 1.0
    power, last_power, last_miss = 1.0, 0.0, -math.sqrt(entropy)
    for _ in range(50):
        for k in range(len(odds)):
            odds[k] = _exp(max(power * given[k], -200.0))
        change = 1.0
        for _ in range(2000):
            for b in range(size):
                weights[b] = q[b] * w[b]
            _combine(odds[stride * stride :], weights, size, sums)
            for a in range(size):
                u[a] = 1 / sums[a]
                weights[a] = p[a] * u[a]
            _combine(odds, weights, size, sums)
            change = 0.0
            for b in range(size):
                change = max(change, abs(w[b] * sums[b] - 1))
                w[b] = 1 / sums[b]
            if change < 1e-8:
                break
        for k in range(stride * stride):
            odds[stride * stride + k] = odds[k] * given[k]
        _combine(odds[stride * stride :], weights, size, sums)
        found = 0.0
        for a in range(size):
            log_u[a], log_w[a] = math.log(u[a]), math.log(w[a])
            found += power * sums[a] * q[a] * w[a] + p[a] * log_u[a] + q[a] * log_w[a]
        miss = math.sqrt(max(found, 0.0)) - math.sqrt(entropy)  # nearly linear in the power
        if abs(miss) < 1e-7 or not change < 1e-8 or miss == last_miss:
            return power if abs(miss) < 1e-7 and change < 1e-8 else 0.0
        step = miss * (power - last_power) / (last_miss - miss)
        power, last_power, last_miss = min(max(power + step, power / 2), 2 * power), power, miss
    return 0.0


@kernel
def _fill_log_odds(
    given: np.ndarray, p: np.ndarray, q: np.ndarray, entropy: float, odds: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """out[k] gets the fitted log odds of pair k, and then the odds. Where there are none, it starts with NaN."""
    size, stride = p.shape[1], work.shape[1]
    for k in range(len(p)):
        power = _fit_targets(given, p[k], q[k], entropy, odds, work)
        for a in range(size):
            for b in range(size):
                out[k, 0, a, b] = power * given[np.uint64(a * stride + b)] + work[2, a] + work[3, b]
                out[k, 1, a, b] = odds[np.uint64(a * stride + b)] * work[0, a] * work[1, b]
        if power == 0:
            out[k, 0, 0, 0] = math.nan


@inlined
def _nearest(x: float) -> int:
    return int(x + math.copysign(0.5, x))


@kernel
def _fill_tables(
    odds: np.ndarray,
    pools: np.ndarray,
    frequencies: np.ndarray,
    per_nat: np.ndarray,
    meanings: np.ndarray,
    unknown: np.ndarray,
    means: np.ndarray,
    tables: np.ndarray,
) -> None:
    """An ambiguous letter pools the odds of its meanings. X scores the mean over the frequencies, and at most -1.

    `odds` is as from `_fill_log_odds`. It and `pools` have a row for each pair, or one for all.
    A row of `meanings` is a code and the two letters that it stands for, or the same one twice.
    """
    size = odds.shape[2]
    for k in range(len(tables)):
        own = min(k, len(odds) - 1)
        means[:] = 0.0
        for row in range(len(meanings)):
            a, a2 = meanings[row, 1], meanings[row, 2]
            first = pools[own, 0, a] / (pools[own, 0, a] + pools[own, 0, a2])
            for column in range(len(meanings)):
                b, b2 = meanings[column, 1], meanings[column, 2]
                score = odds[own, 0, a, b]
                if a != a2 or b != b2:
                    left = first * odds[own, 1, a, b] + (1 - first) * odds[own, 1, a2, b]
                    right = first * odds[own, 1, a, b2] + (1 - first) * odds[own, 1, a2, b2]
                    score = math.log(right + (left - right) * pools[own, 1, b] / (pools[own, 1, b] + pools[own, 1, b2]))
                score *= per_nat[k]
                tables[k, meanings[row, 0], meanings[column, 0]] = _nearest(score)
                # The system's own letters come first. U shares C's row, and must not be counted beside it.
                means[0, row] += score * frequencies[k, 1, b] if column < size else 0.0
                means[1, column] += score * frequencies[k, 0, a] if row < size else 0.0
        overall = 0.0
        for a in range(size):
            overall += means[0, a] * frequencies[k, 0, a]
        for code in unknown:
            for row in range(len(meanings)):
                tables[k, meanings[row, 0], code] = _nearest(min(means[0, row], -1.0))
                tables[k, code, meanings[row, 0]] = _nearest(min(means[1, row], -1.0))
            for other in unknown:
                tables[k, code, other] = _nearest(min(overall, -1.0))


def fitted_odds(log_odds: np.ndarray, p: np.ndarray, q: np.ndarray, entropy: float) -> np.ndarray:
    """For each row of p and q, the adjusted log odds and then the odds. Where there are none, they start with NaN."""
    size = len(log_odds)
    stride = size + -size % 8  # whole vectors of any width
    given, out = np.zeros((2, stride, stride)), np.empty((len(p), 2, size, size))
    given[:, :size, :size] = log_odds, log_odds.T
    _fill_log_odds(given.ravel(), p, q, entropy, np.zeros(given.size), np.zeros((6, stride)), out)
    return out


def published_name(system: ScoringSystem) -> str | None:
    """The name of the matrix of NCBI's that has this system's scores, if there is one."""
    for name in BLAST_STOP_SCORES if system.letters == AMINO_ACIDS else ():
        if np.array_equal(named_matrix(name).among(AMINO_ACIDS) * system.span, system.scores):
            return name
    return None


def target_odds(system: ScoringSystem) -> tuple[np.ndarray, np.ndarray]:
    """ln(Q / P P') and P: from the published target frequencies Q, or else as the scores imply them."""
    if not (name := published_name(system)):
        return system.ungapped.lambda_ * system.scores, system.frequencies
    lines = resources.files("calib").joinpath("target_frequencies.tsv").read_text().splitlines()
    lower = np.zeros((20, 20))
    lower[np.tril_indices(20)] = next(line.split()[1:] for line in lines if line.startswith(f"{name}\t"))
    targets = np.maximum(lower, lower.T) / np.maximum(lower, lower.T).sum()
    background = targets.sum(1)
    return np.log(targets / np.outer(background, background)), background


def _distances(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    middle = np.maximum(p + q, 1e-300) / 2
    divergence = sum((x * np.log(np.maximum(x, 1e-300) / middle)).sum(-1) for x in (p, q))
    return np.sqrt(np.maximum(divergence, 0.0) / 2)


def _frequencies(counts: np.ndarray) -> np.ndarray:
    return counts / np.maximum(counts.sum(-1, keepdims=True), 1)


def _rounded(values: np.ndarray) -> np.ndarray:
    return np.trunc(values + np.copysign(0.5, values)).astype(np.int32)


class Adjuster:
    """Makes tables in units of span / SCALE. `counts` of the system's letters are by pair, side and letter."""

    def __init__(self, system: ScoringSystem, *, as_blast: bool = False) -> None:
        self._log_odds, self._background = target_odds(system)
        # Other matrices keep their own entropy, raised as BLAST raises BLOSUM62's.
        self._entropy = BLAST_ENTROPY * (1 if as_blast else round(system.ungapped.H / BLOSUM62_ENTROPY, 3))
        self._per_nat = SCALE / (system.ungapped.lambda_ * system.span)
        self._ratio = LambdaRatio(_rounded(self._log_odds * self._per_nat) / self._per_nat)
        self._plain = _rounded(system.matrix.table * (SCALE / system.span))
        name = published_name(system)
        if as_blast and name:
            (stop,), (against_letter, against_stop) = codes_of("*"), BLAST_STOP_SCORES[name]
            self._plain[stop, : len(LETTERS)] = self._plain[: len(LETTERS), stop] = against_letter
            self._plain[stop, stop] = against_stop
        is_protein = system.matrix.kind == "protein"
        others = AMBIGUOUS_AMINO_ACIDS | {"U": "C"} if is_protein else {}
        meanings = []
        for letter in *system.letters, *sorted(set(others) - set(system.letters)):
            places = [system.letters.index(x) for x in others.get(letter, "") if x in system.letters]
            if places := [system.letters.index(letter)] if letter in system.letters else places:
                meanings.append([LETTERS.index(letter), places[0], places[-1]])
        self._meanings = np.array(meanings, np.uint8)
        self._unknown = np.array(codes_of("".join(x for x in "XO" if is_protein and x not in system.letters)), np.uint8)

    def are_unlike(self, counts: np.ndarray, m: np.ndarray, n: np.ndarray) -> np.ndarray:
        """Which pairs BLAST's mode 2 only rescales: those that differ much in both length and composition."""
        is_unlike = (np.maximum(m, n) > 3 * np.minimum(m, n)) & (counts.sum(axis=2).min(axis=1) > 0)
        both = _frequencies(counts[is_unlike])
        apart, (from_p, from_q) = _distances(both[:, 0], both[:, 1]), _distances(both, self._background).T
        is_wide = from_p**2 + from_q**2 - apart**2 < 2 * from_p * from_q * math.cos(math.radians(70))
        is_skewed = (np.column_stack([m, n])[is_unlike] > 50) & (np.sort(both)[..., -2:].sum(-1) > 0.4)
        is_unlike[is_unlike.copy()] = (apart > 0.16) & is_wide & ~is_skewed.any(axis=1)
        return is_unlike

    def tables(self, counts: np.ndarray, is_rescaled: np.ndarray) -> np.ndarray:
        """BLAST's mode 3, or its mode 1 for the pairs that are marked and those for which no such matrix is found."""
        tables, is_rescaled = np.empty((len(counts), *self._plain.shape), np.int32), is_rescaled.copy()

        def adjust(pairs: np.ndarray) -> None:
            smoothed = _frequencies(counts[pairs] + PSEUDOCOUNTS * self._background)
            odds = fitted_odds(self._log_odds, smoothed[:, 0].copy(), smoothed[:, 1].copy(), self._entropy)
            is_rescaled[pairs] = has_failed = np.isnan(odds[:, 0, 0, 0])
            odds[has_failed] = 1.0
            tables[pairs] = self._tables(odds, smoothed, smoothed, np.ones(len(pairs)))

        def rescale(pairs: np.ndarray) -> None:
            """The unrounded scores, shrunk until the pair has the standard lambda."""
            ratios = self._ratio(counts[pairs, 0], counts[pairs, 1]).clip(0.5, 1.0)
            odds, pools = np.array([[self._log_odds, np.exp(self._log_odds)]]), np.tile(self._background, (1, 2, 1))
            tables[pairs] = self._tables(odds, pools, _frequencies(counts[pairs]), ratios)

        for fill, wanted in (adjust, False), (rescale, True):
            pairs = np.flatnonzero(is_rescaled == wanted)
            share(fill, [pairs[first : first + PAIRS_AT_ONCE] for first in range(0, len(pairs), PAIRS_AT_ONCE)])
        return tables

    def _tables(self, odds: np.ndarray, pools: np.ndarray, frequencies: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        tables, means = np.empty((len(ratios), *self._plain.shape), np.int32), np.empty((2, len(self._meanings)))
        tables[:] = self._plain
        _fill_tables(odds, pools, frequencies, ratios * self._per_nat, self._meanings, self._unknown, means, tables)
        return tables
