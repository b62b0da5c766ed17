"""The statistics of scoring systems that have a cost for frameshifts."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from calib import phase
from calib.dp import codon_frontier
from calib.dp.codon_frontier import FIRST_CODON, NO_CODON, CodonClimber
from calib.evalue import log_pair_evalue
from calib.methods.estimate import estimate
from calib.methods.ungapped import ungapped_parameters
from calib.runtime.errors import OptionError, ScoringError
from calib.scoring.alphabet import AMINO_ACIDS
from calib.scoring.named import named_matrix
from calib.simd.widths import gap_steps
from searcher.systems.scoring import Scoring, resolve
from tests.plain_frameshifts import global_frameshift_table


def implied_background(name):
    """The frequencies under which the matrix's rows are odds that average 1."""
    scores = named_matrix(name).among(AMINO_ACIDS)

    def frequencies(lambda_):
        return np.linalg.solve(np.exp(lambda_ * scores), np.ones(len(scores)))

    return dict(zip(AMINO_ACIDS, frequencies(brentq(lambda x: frequencies(x).sum() - 1, 0.25, 0.45)), strict=True))


@pytest.mark.parametrize(
    ("matrix", "gaps", "cost", "lambda_", "k", "bases_per_point", "residues_per_point"),
    [
        ("BLOSUM62", (11, 1), 15, 0.3146, 0.0770, 3.536, 1.174),
        ("BLOSUM62", (11, 2), 12, 0.3270, 0.1054, 2.717, 0.899),
        ("BLOSUM62", (11, 2), 15, 0.3339, 0.1153, 2.468, 0.822),
        ("BLOSUM80", (11, 1), 15, 0.3540, 0.1327, 1.896, 0.629),
        ("BLOSUM80", (11, 2), 15, 0.3652, 0.1685, 1.532, 0.510),
    ],
)
def test_estimates_agree_with_those_of_falp(matrix, gaps, cost, lambda_, k, bases_per_point, residues_per_point):
    """The values are those that LAST stored, from FALP (Sheetlin, Park, Frith and Spouge 2014)."""
    found = estimate(resolve(Scoring(matrix, *gaps, background=implied_background(matrix), frameshift=cost)))
    assert found.lambda_ == pytest.approx(lambda_, rel=0.02)
    assert pytest.approx(k, rel=0.25) == found.K
    assert found.base_lengths.alpha == pytest.approx(bases_per_point, rel=0.1)
    assert found.alpha == pytest.approx(residues_per_point, rel=0.1)


def test_a_sample_agrees_with_the_full_table_of_its_letters(monkeypatch):
    calls, climb = [], codon_frontier._climb
    monkeypatch.setattr(codon_frontier, "_climb", lambda *args: calls.append(args) or climb(*args))
    system = resolve(Scoring(gap_open=9, gap_extend=3, frameshift=9))
    climber = CodonClimber(system, 0.3, np.arange(1, 20), 70)
    for seed in range(4):
        climbs = climber.sample(np.random.default_rng(seed), 1, 10**7)
        edge = calls[-1][4]
        residues = edge.residues[: np.argmax(edge.residues == len(system.letters))]
        nodes = edge.codons[: np.argmax(edge.codons < FIRST_CODON)]
        scores = system.codon_scores.T[np.ix_(residues, np.where(nodes == NO_CODON, 0, nodes - FIRST_CODON))]
        table = global_frameshift_table(scores, gap_steps(system.gaps), system.frameshifts.cost)
        for level, (_, score, row, codons) in zip(climber.levels, climbs.passages[0], strict=True):
            assert table[round(row), round(3 * codons)] == score >= level
        maximum, weight = table.max(), climbs.passages[0, -1, 0]
        assert climbs.peaks[0, 0] == maximum
        for depth in range(25):
            cells = np.argwhere(table == maximum - depth)
            sums = len(cells), (cells @ [1, 1 / 3]).sum(), len(cells) * (maximum - depth)
            assert climbs.depths[:, depth] == pytest.approx(weight * np.array(sums))


def test_with_forbidding_costs_the_estimates_are_the_exact_ones_of_one_frame():
    system = resolve(Scoring(gap_open=999, gap_extend=999, frameshift=999))
    found, exact = estimate(system), ungapped_parameters(system)
    assert found.lambda_ == pytest.approx(exact.lambda_, abs=3.5 * found.lambda_se)
    assert pytest.approx(exact.K, abs=3.5 * found.K_se) == found.K
    assert found.base_lengths.alpha == pytest.approx(3 * found.alpha, rel=1e-4)


def test_each_side_has_its_own_length_terms():
    """An alignment that scores 60 covers some 60 residues, which 100 residues have room for and 100 bases do not."""
    blastx = estimate(resolve(Scoring(frameshift=15)), precision=0.05)
    tblastn = blastx.for_system(resolve(Scoring(frameshift=15), dna_is_query=False))
    assert log_pair_evalue(blastx, 60, 100, 5000) == pytest.approx(log_pair_evalue(tblastn, 60, 5000, 100))
    assert log_pair_evalue(blastx, 60, 100, 5000) < log_pair_evalue(blastx, 60, 5000, 100) - 1


def test_too_low_a_cost_is_refused_with_the_nearest_that_works():
    with pytest.raises(ScoringError, match="the nearest frameshift cost that works is") as refusal:
        estimate(resolve(Scoring(frameshift=5)))
    nearest = int(re.search(r"\d+$", str(refusal.value))[0])
    assert phase.pilot(resolve(Scoring(frameshift=nearest)))
    assert not phase.pilot(resolve(Scoring(frameshift=nearest - 1)))


def test_too_cheap_gaps_are_refused_with_costs_that_work_beside_the_shifts():
    with pytest.raises(ScoringError, match="the nearest gap costs that work") as refusal:
        estimate(resolve(Scoring(gap_open=6, gap_extend=1, frameshift=10)))
    for costs in re.search(r"work are (\S+) or (\S+),", str(refusal.value)).groups():
        assert phase.pilot(resolve(Scoring(None, *map(int, costs.split("/")), frameshift=10)))


def test_the_key_follows_the_content():
    def key(scoring, **options):
        return resolve(scoring, **options).key

    usual = Scoring(frameshift=15)
    assert key(usual) == key(usual, gencode=11) == key(usual, dna_is_query=False)
    assert len({key(usual), key(Scoring()), key(Scoring(frameshift=14.5)), key(usual, gencode=4)}) == 4
    system = resolve(usual)
    doubled = replace(system, matrix=system.matrix.times(2), gaps=system.gaps.times(2))
    assert replace(doubled, frameshifts=system.frameshifts._replace(cost=30)).key == system.key != doubled.key
    asymmetric = replace(system, matrix=replace(system.matrix, scores=np.triu(system.matrix.scores) - 1))
    assert replace(asymmetric, frameshifts=system.frameshifts._replace(in_query=False)).key != asymmetric.key


@pytest.mark.parametrize(
    ("scoring", "options", "message"),
    [
        (Scoring(frameshift=0), {}, "must be above 0"),
        (Scoring(frameshift=float("nan")), {}, "must be above 0"),
        (Scoring(frameshift=15.00001), {}, "fewer decimals"),
        (Scoring(frameshift=15, reward=1), {}, "need a matrix of amino acids"),
        (Scoring(frameshift=15, ungapped=True), {}, "do not go with ungapped"),
        (Scoring(frameshift=15), {"method": "island"}, "global method alone"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(scoring, options, message):
    with pytest.raises(OptionError, match=message):
        estimate(resolve(scoring), **options)
