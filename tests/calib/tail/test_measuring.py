"""Errors come from 16 runs, so they follow Student's t with 15 degrees of freedom: 4 of them are P = 0.001."""

import math
from dataclasses import replace

import numpy as np
import pytest

from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.system import ScoringSystem
from calib.tail import measuring
from calib.tail.measuring import measure
from calib.tail.result import Request
from calib.tail.tempering import Chain
from db.exchange import exported
from tests.calib.tail.plain import exact_best_distribution, exact_distribution
from tests.db.samples import dna

# Asymmetric, with unequal frequencies and cheap gaps, so that no factor of a Hastings ratio cancels by luck.
LOPSIDED = ScoringSystem(Matrix("lopsided", "AB", np.array([[1, -4], [-2, 4]])), Gaps(1, 1), {"A": 0.8, "B": 0.2})


def check_against(tail, exact):
    measured = np.flatnonzero(~np.isnan(tail.log10_p))
    assert measured[-1] == np.flatnonzero(exact)[-1]
    assert exact[measured].sum() > 0.999
    assert np.all(np.abs(tail.log10_p[measured] - np.log10(exact[measured])) <= 4 * tail.log10_p_se[measured])


@pytest.mark.parametrize("length", [10, 20])
def test_the_toy_models_highest_score_has_the_chance_of_two_equal_sequences(length):
    tail = measure(dna(), Request(length, length, precision=0.1), threads=1)
    assert tail.scores[-1] == length
    assert tail.log10_p_se[-1] * math.log(10) <= 0.1
    assert tail.log10_p[-1] == pytest.approx(-length * math.log10(4), abs=4 * tail.log10_p_se[-1])


@pytest.mark.parametrize(("system", "length"), [(dna(), 5), (LOPSIDED, 10)], ids=["toy", "lopsided"])
def test_the_distribution_is_that_of_all_pairs(system, length):
    tail = measure(system, Request(length, length, precision=0.04), threads=1)
    check_against(tail, exact_best_distribution(system, length))


def test_the_distribution_of_a_sum_is_that_of_all_pairs():
    tail = measure(LOPSIDED, Request(4, 6, best=2, precision=0.04), threads=1)
    check_against(tail, exact_distribution(LOPSIDED, 4, 6, 2))


def test_threads_do_not_change_a_byte():
    tails = (measure(dna(), Request(8, 11, precision=0.25), threads=threads) for threads in (1, 3))
    assert len({exported([replace(tail, seconds=0, created="")]) for tail in tails}) == 1


def test_it_stops_at_the_depth_asked_for_and_scales_with_the_scores():
    one, ten = (measure(dna(factor), Request(25, 25, depth=6, precision=0.25), threads=1) for factor in (1, 10))
    assert one.log10_tail[-1] <= -6 < one.log10_tail[-2]
    assert ten.log10_p_value(91) == ten.log10_p_value(100) == one.log10_p_value(10)
    assert ten.log10_p_value(ten.scores[-1] + 1) is None
    expected = one.fit.lambda_ / 10, one.fit.lambda2 / 100, one.fit.s0 * 10
    assert (ten.fit.lambda_, ten.fit.lambda2, ten.fit.s0) == pytest.approx(expected)


def test_a_ladder_that_falls_short_is_made_again(monkeypatch):
    find_ladder = measuring.find_ladder

    def misjudging(problem, goal, *rest):
        return find_ladder(problem, goal._replace(log_p=goal.log_p + 6), *rest)

    monkeypatch.setattr(measuring, "find_ladder", misjudging)
    assert measure(dna(), Request(16, 16, depth=6, precision=0.25), threads=1).log10_tail[-1] <= -6


def test_fine_scores_share_levels():
    fine = replace(LOPSIDED, matrix=Matrix("fine", "AB", 100 * LOPSIDED.scores + [[0, 1], [0, 0]]), gaps=Gaps(100, 100))
    tail, exact = measure(fine, Request(4, 5, precision=0.1), threads=1), exact_distribution(fine, 4, 5, 1)
    assert tail.step > 10
    check_against(tail, np.add.reduceat(exact, tail.scores))


def test_only_the_scores_of_converged_rungs_are_reported(monkeypatch):
    class Stuck(Chain):
        """Its two coldest rungs never leave the top in the runs that start there."""

        def __init__(self, problem, ladder, starts, rng):
            super().__init__(problem, ladder, starts, rng)
            self.stuck = np.ptp(starts) == 0

        def advance(self, n_sweeps):
            series = super().advance(n_sweeps)
            if self.stuck:
                series[:, -2:] = 20
            return series

    monkeypatch.setattr(measuring, "Chain", Stuck)
    monkeypatch.setattr(measuring, "_MAX_SAMPLES", 30_000)
    tail = measure(dna(), Request(20, 20), threads=1)
    assert [rung.converged for rung in tail.rungs[-3:]] == [True, False, False]
    assert 8 < tail.scores[-1] < 20
