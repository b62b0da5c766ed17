"""The kernels of profiles and of local bias against plain twins."""

import numpy as np
import pytest
from scipy.optimize import brentq

from calib.scoring.alphabet import N_CODES
from calib.scoring.profile import ABSENT, DELETED, Prior, profile_of
from searcher.align.grid import Grid
from searcher.align.pairs import PATH, Pairs
from searcher.align.paths import measure
from searcher.align.profile_scan import ProfileScanner
from searcher.align.scan import UNKNOWN
from searcher.align.stacking import stacked_rows
from searcher.arrays import Spans
from searcher.hits import HitTable
from searcher.sequences.codes import MASKED, decode
from searcher.significance.local_bias import CountedLetters, LocalView, StopShares, local_roots, profile_roots
from searcher.systems.scoring import Scoring, resolve
from tests.plain import best_path, mutated, plain_score

SYSTEM = resolve(Scoring())
TABLE = SYSTEM.matrix.table.astype(np.int32)
PRIOR = Prior.of(SYSTEM, TABLE, 1)
LETTERS = CountedLetters.of(
    TABLE, PRIOR.nats, PRIOR.places, PRIOR.codes, PRIOR.background, np.outer(PRIOR.background, PRIOR.background)
)


def spans(sequences):
    return Spans.of([bytes(codes) for codes in sequences])


def profiles(rng, lengths, scale=1):
    """Queries, and rows that favour their letters."""
    queries = [rng.choice(PRIOR.codes, length).astype(np.uint8) for length in lengths]
    rows = (TABLE[np.concatenate(queries)] + rng.integers(-1, 2, (sum(lengths), N_CODES))).clip(-4, 11) * scale
    return queries, rows.astype(np.int32)


@pytest.mark.parametrize("scale", [1, 20, 5000], ids=["8 bits", "16 bits", "32 bits"])
def test_the_scan_gives_the_plain_score_or_none(scale):
    rng, steps = np.random.default_rng(1), (12 * scale, scale)
    queries, rows = profiles(rng, [40, 21, 1], scale)
    subjects = [queries[0], *(rng.choice(PRIOR.codes, n).astype(np.uint8) for n in np.repeat([40, 30, 5], 50))]
    scores, is_exact = ProfileScanner(TABLE * scale, steps).all_pairs(
        spans(queries), spans(subjects), 30 * scale, profiles=rows
    )
    starts = spans(queries).starts
    expected = [
        [plain_score(a + np.arange(len(q)), s, rows, steps) for s in subjects]
        for a, q in zip(starts, queries, strict=True)
    ]
    assert is_exact.mean() > 0.9
    assert np.array_equal(scores, np.where(is_exact, expected, UNKNOWN))
    assert is_exact[0, 0] == (scale > 1)


def test_paths_under_a_profile_are_the_twins():
    rng = np.random.default_rng(2)
    queries, rows = profiles(rng, [70, 33, 50, 8])
    subjects, starts = [mutated(rng, query, 26, 0.3) for query in queries], spans(queries).starts
    pairs = Pairs.of(spans(queries), spans(subjects), rows, 12, 1, 0, starts)
    paths = Grid(pairs, np.zeros(4), is_traced=True).best_paths(np.arange(4), np.ones(4, int), True)[1]
    measures = measure(pairs, paths)
    for k, columns in enumerate(paths.columns.texts()):
        (score, i, j, _), expected = best_path(starts[k] + np.arange(len(queries[k])), subjects[k], rows, (12, 1))
        assert (*paths.records[["score", "query_start", "subject_start"]][k].tolist(), columns) == (
            score,
            i,
            j,
            expected,
        )
        assert measures.paired[k] - measures.gap_cost[k] == score


def plain_root(rows, row_weights, counts, log_level, are_masked=None):
    """`are_masked` has the weights of the masked rows and the counts of the masked letters."""

    def excess(x):
        odds = np.exp(x * PRIOR.nats * rows[:, PRIOR.codes])
        lost = are_masked[0] @ (odds - 1).clip(0) @ are_masked[1] if are_masked else 0
        return np.log((row_weights @ odds @ counts - lost) / row_weights.sum() / counts.sum()) - log_level

    return brentq(excess, 0.6, 2)


def counted(codes):
    return (codes[:, None] == PRIOR.codes).sum(axis=0)


@pytest.mark.parametrize("is_profile", [False, True])
def test_roots_are_those_of_all_pairs_of_letters(is_profile):
    rng = np.random.default_rng(3)
    (query,), rows = profiles(rng, [200])
    subject, rows = rng.choice(PRIOR.codes, 180).astype(np.uint8), rows - 1 if is_profile else TABLE[query]
    rows = rows.clip(-4)
    query[60:100] |= MASKED
    subject[40:120] |= MASKED
    tables = (rows, 12, 1, 0, np.zeros(1, int)) if is_profile else (TABLE[None], 12, 1)
    pairs, path = Pairs.of(spans([query]), spans([subject]), *tables), np.array([(0, 0, 70, 110, 20, 60, 40, 0)], PATH)
    (found,) = local_roots(pairs, path, StopShares.none(1), LocalView(60, 45.0, -0.02), LETTERS)

    near, around_subject = slice(70 - 60, 110 + 60), subject[: 60 + 60]
    both = np.vstack([rows[near], TABLE[PRIOR.codes]])
    weights = np.append(np.ones(len(rows[near])), 45 * PRIOR.background)
    masks = np.append(query[near] >= MASKED, np.zeros(20)), counted(around_subject - MASKED)
    expected = plain_root(both, weights, counted(around_subject & 31) + 45 * PRIOR.background, -0.02, masks)
    assert found == pytest.approx(expected, rel=1e-6)
    if is_profile:
        counts = counted(subject & 31) * 1.0
        assert profile_roots(pairs, counts[None], 0.0, LETTERS) == pytest.approx(
            [plain_root(rows, np.ones(200), counts, 0)]
        )


def plain_profile(rows):
    has_letter = rows < DELETED
    both = has_letter[:, None] & has_letter
    identity = ((rows[:, None] == rows) & both).sum(2) / both.sum(2).clip(20)
    likeness = both.sum(2) * ((identity - 0.1).clip(0) / 0.9) ** 1.5 * (1 - np.eye(len(rows)))
    weights = 1 / (1 + likeness.sum(1) / has_letter.sum(1))
    weights[0] *= 0.6
    counts = np.einsum("k,kia->ia", weights, rows[:, :, None] == PRIOR.codes)
    shares, observed = counts / counts.sum(1, keepdims=True), (counts.sum(1, keepdims=True) - 1).clip(0)
    expected = shares @ PRIOR.substitutions * np.exp(0.35 * observed / (observed + 3) * (shares @ PRIOR.log_odds))
    pseudocounts = 20 - 15 * (shares**2).sum(1, keepdims=True)
    chances = (observed * shares + pseudocounts * expected / expected.sum(1, keepdims=True)) / (observed + pseudocounts)
    return np.rint(np.log(chances / PRIOR.background) / PRIOR.nats).clip(-4, 11), counts


def test_a_profile_is_its_twin_and_copies_of_a_row_count_once():
    rng = np.random.default_rng(4)
    rows = np.where(rng.random((12, 90)) < 0.5, rng.choice(PRIOR.codes, 90), rng.choice(PRIOR.codes, (12, 90)))
    rows[3, :50], rows[4, 20:30] = ABSENT, DELETED
    profile, (scores, counts) = profile_of(rows.astype(np.uint8), PRIOR), plain_profile(rows)
    assert np.array_equal(profile.scores[:, PRIOR.codes], scores)
    assert profile.counts == pytest.approx(counts)
    unrelated = rng.choice(PRIOR.codes, (2, 90)).astype(np.uint8)
    assert profile_of(unrelated[[0, *[1] * 50]], PRIOR).counts.sum(axis=1) == pytest.approx(1.6, abs=0.01)


@pytest.mark.parametrize(("doubtful", "expected"), [(0, "..ASWC-WWSA.."), (4, "...SWC-WWS..."), (5, "....WC-WW....")])
def test_a_row_leaves_out_insertions_and_the_ends_that_earn_little(doubtful, expected):
    # The first and the last two pairs score 4 and 1.
    query, subject = "AAWCDW-WAA", "ASWC-WKWSA"
    numbers = {"query": np.zeros(1, int), "length": np.array([10]), "query_start": np.array([3])}
    hits = HitTable.none()._replace(alignment=Spans.of([(query + " " * 10 + subject).encode()]), **numbers)
    codes = np.array([ord(letter) - 65 for letter in "GG" + query.replace("-", "") + "GG"])
    (row,), _ = stacked_rows(hits, TABLE[codes], (3, 1), doubtful)
    assert "".join("." if code == ABSENT else letter for code, letter in zip(row, decode(row), strict=True)) == expected
