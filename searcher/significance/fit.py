"""Each query's own lambda and K, from the highest of its scores against a sample of the database.

A score enters as `neg_log_p`: minus ln of the number of chance alignments that the stored parameters expect to reach
it in its pair. That takes care of the lengths. pipeline/sampling.py finds the scores.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.methods.database_fit import Samples, fit_changes
from calib.parameters import Parameters
from searcher.arrays import sort_order, starts_of
from searcher.significance.tuning import Tuning

N_FIT_COLUMNS = 4  # lambda, ln K, and the standard error of each
FITTED_LAMBDA, FITTED_LOG_K = range(2)


class HighScores(NamedTuple):
    """A row for each pair of the sample that scores above the threshold."""

    query: np.ndarray
    neg_log_p: np.ndarray
    ratio: np.ndarray


class Sample(NamedTuple):
    high_scores: HighScores
    min_neg_log_p: float
    """The threshold. Pairs below it are only counted."""
    n_pairs: np.ndarray
    """The size of each query's whole sample."""
    threshold_scores: np.ndarray
    """Each query's score at the threshold, against a target of the usual length."""


def fit_queries(sample: Sample, stored: Parameters, n_comparisons: float, tuning: Tuning) -> np.ndarray:
    """Gives a row of N_FIT_COLUMNS for each query, which makes `n_comparisons` in the whole search."""
    high, n_queries = sample.high_scores, len(sample.n_pairs)
    n_high = np.bincount(high.query, minlength=n_queries)
    mean_bias = np.bincount(high.query, tuning.mild_ratio - high.ratio, n_queries) / n_high.clip(1)
    prior_changes = tuning.prior_lambda_change + tuning.bias_slope * mean_bias.clip(0)

    threshold_nats = sample.threshold_scores * stored.lambda_
    samples = Samples(starts_of(n_high), n_high.cumsum(), sample.n_pairs.clip(1), threshold_nats, prior_changes)
    neg_log_p = high.neg_log_p[sort_order(high.query, high.neg_log_p)]
    changes = fit_changes(neg_log_p, sample.min_neg_log_p, samples, tuning.prior_width)

    # The caution lowers lambda and K together, so that the score with this chance keeps its E-value.
    turning_chance = min(max(tuning.caution_chance, tuning.caution_evalue / n_comparisons), 1)
    turning_nats = threshold_nats - math.log(turning_chance) - sample.min_neg_log_p
    lambda_change = changes.lambda_ - tuning.caution
    log_k_change = changes.log_k - tuning.caution * turning_nats

    lambda_ = stored.lambda_ * (1 + lambda_change)
    log_k = math.log(stored.K) + log_k_change
    return np.column_stack([lambda_, log_k, stored.lambda_ * changes.lambda_se, changes.log_k_se])


def fitted_parameters(stored: Parameters, row: list[float]) -> Parameters:
    """Makes a query's parameters of its row. A query without letters has a row of NaN, and keeps the stored ones."""
    lambda_, log_k, lambda_se, log_k_se = row
    if math.isnan(lambda_):
        return stored
    k = math.exp(log_k)
    return replace(stored, method="fit", source="fitted", lambda_=lambda_, K=k, lambda_se=lambda_se, K_se=k * log_k_se)
