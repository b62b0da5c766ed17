from dataclasses import replace

import numpy as np
import pytest

from calib.evalue import log_pair_evalues, tail_coefficients
from calib.methods.database_fit import fit_database
from searcher.calibration import parameters_for
from searcher.scoring import Scoring, resolve

START = parameters_for(resolve(Scoring()), published=True)
TRUTH = replace(START, lambda_=0.24, K=0.02)


def fit(rng, n_subjects, n_homologs=0):
    lengths = rng.choice([60, 150, 400, 1500], n_subjects)
    # The best score is the highest x whose E(x) exceeds an exponential variable.
    coefficients, log_draws = tail_coefficients(START).copy(), np.log(rng.exponential(size=n_subjects))
    coefficients[:2] = TRUTH.lambda_, np.log(TRUTH.K)
    scores = sum(
        log_pair_evalues(coefficients, np.full(n_subjects, x), 300, lengths) > log_draws for x in range(1, 120)
    )
    scores[:n_homologs] = rng.integers(80, 900, n_homologs)
    return fit_database(START, 300, scores * 1.0, lengths, *np.unique(lengths, return_counts=True))


@pytest.mark.parametrize("n_homologs", [0, 2000])
def test_fit_recovers_known_parameters_whatever_the_homologs(n_homologs):
    fitted = fit(np.random.default_rng(1), 20_000, n_homologs)
    assert fitted.source == "fitted"
    assert fitted.lambda_se < 0.02 * TRUTH.lambda_
    assert abs(fitted.lambda_ - TRUTH.lambda_) < 3 * fitted.lambda_se
    assert abs(np.log(fitted.K / TRUTH.K)) < 3 * fitted.K_se / fitted.K


def test_too_few_subjects_give_no_fit():
    assert fit(np.random.default_rng(1), 150) is None
