"""On independent random sequences, hits come as often as E-values promise."""

import json
import math

import numpy as np
import pytest

from searcher import Scoring, open_database, search
from searcher.audit.decoys import make_decoys
from searcher.audit.false_hits import Audit, Level
from searcher.report.statistics.audit import describe
from tests.samples import CUSTOM_MATRIX, DATABASE, random_dna, random_letters, records, write_fasta


def lengths(rng, count):
    return np.exp(rng.uniform(4, 6, count)).astype(int)


def assert_honest(found, n_queries, thresholds=(1, 10)):
    """The promise is a ratio from 0.8 to 1.25. The count may miss that by two of its standard errors."""
    evalues = np.array([hit.evalue for hit in found])
    for threshold in thresholds:
        promised, observed = threshold * n_queries, (evalues <= threshold).sum()
        assert 0.8 * promised - 2 * math.sqrt(promised) < observed < 1.25 * promised + 2 * math.sqrt(promised)


@pytest.mark.full_corrections
@pytest.mark.parametrize(
    ("scoring", "options"),
    [
        (Scoring("BLOSUM62", 14, 1), {}),
        (Scoring("VTML160", 13, 2), {"composition": "rescale"}),
        (Scoring(CUSTOM_MATRIX, 9, 2, background="uniform"), {"composition": "off"}),
        (Scoring(), {"composition": "off", "statistics": "fit"}),
    ],
)
def test_proteins(scoring, options):
    rng = np.random.default_rng(1)
    background = search("MKW", "MKW", scoring, statistics="none").system.background
    queries, subjects = (records(random_letters(rng, n, background) for n in lengths(rng, k)) for k in (200, 2000))
    assert_honest(search(queries, subjects, scoring, **options), len(queries))


@pytest.mark.parametrize("program", ["blastn", "blastx", "tblastn"])
def test_strands_and_frames_are_counted(program):
    rng = np.random.default_rng(2)

    def sample(count, is_dna):
        return records(random_dna(rng, 3 * n) if is_dna else random_letters(rng, n) for n in lengths(rng, count))

    queries, subjects = sample(150, program != "tblastn"), open_database(sample(400, program != "blastx"))
    # HOXD70's scores are fine enough for a round threshold to be met.
    assert_honest(search(queries, subjects, Scoring("HOXD70" if program == "blastn" else None)), len(queries))


def test_audit_finds_random_proteins_honest_and_draws_them(cli, tmp_path):
    rng = np.random.default_rng(3)
    fasta = write_fasta(tmp_path / "db.fa", records(random_letters(rng, n) for n in lengths(rng, 600)))
    audit = json.loads(cli("audit", fasta, "--queries", 100, "--json", "--plot", tmp_path / "audit.png").out)
    assert audit["verdict"] == "honest"
    assert [level["promised"] for level in audit["levels"]] == [1, 10, 100, 1000]
    assert all(level["low"] <= level["ratio"] <= level["high"] for level in audit["levels"])
    assert (tmp_path / "audit.png").read_bytes().startswith(b"\x89PNG")


def test_audit_exposes_uncorrected_scores_on_biased_proteins(cli, tmp_path):
    rng = np.random.default_rng(4)
    biased = dict.fromkeys("ACDEFGHILMPQRSTVWY", 1) | {"N": 5, "K": 5}
    fasta = write_fasta(tmp_path / "db.fa", records(random_letters(rng, n, biased) for n in lengths(rng, 150)))
    assert "Verdict: optimistic" in cli("audit", fasta, "--queries", 20, "--composition", "off").out


def test_audit_of_two_queries_is_inconclusive(cli):
    assert "Verdict: inconclusive" in cli("audit", DATABASE, "--queries", 2, "--decoys", "markov").out


@pytest.mark.parametrize(
    ("low", "ratio", "high", "words"),
    [
        (1.45, 1.53, 1.6, "optimistic. At E <= 10, chance hits are 1.53 times as common as promised (1.45 to 1.60)"),
        (1.4, 1.47, 1.55, "1.47 times as common as promised (1.40 to 1.55), so E-values are a little too small."),
        (1.9, 2.0, 2.1, "so E-values are too small: read 10 as 20."),
        (0.6, 0.65, 0.7, "conservative. At E <= 10, chance hits are 0.65 times"),
        (0.95, 1.02, 1.1, "honest. At E <= 10, chance hits are 1.02 times as common as promised (0.95 to 1.10)."),
        (0.9, 1.5, 2.4, "inconclusive"),
    ],
)
def test_audit_says_how_far_off_the_evalues_are_unless_the_interval_is_wide(low, ratio, high, words):
    level = Level(10, 3000, round(3000 * ratio), ratio, low, high)
    report = describe(Audit("db", "BLOSUM62 11/1", "blastp", "auto", "shuffle", 300, 1, [level], np.empty(0)))
    assert words in report
    assert ("inconclusive" in report) == (high > 2 * low)


def test_decoys_keep_what_they_should():
    rng, sequence = np.random.default_rng(5), np.tile(np.array([0, 0, 1, 2], np.uint8), 2000)
    shuffled, reversed_, markov = (make_decoys([sequence], kind, rng)[0] for kind in ("shuffle", "reverse", "markov"))
    assert sorted(shuffled) == sorted(sequence)
    assert (shuffled[4:] == shuffled[:-4]).mean() < 0.45
    assert np.array_equal(reversed_[::-1], sequence)
    assert (markov[4:] == markov[:-4]).mean() > 0.9
