"""Each query's own lambda and K, from its scores against a fixed sample of the database.

The sample depends on the database alone, so a fit is the same for an exact and a seeded search, however they are cut.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.methods.database_fit import Samples, fit_changes
from calib.parameters import Parameters
from searcher.align.windows import Windows
from searcher.arrays import ranks, rows, runs, starts_of
from searcher.pipeline.candidates import Candidates, with_ratios
from searcher.pipeline.comparison import comparisons
from searcher.pipeline.first_stage.exact import passing_pairs, scan_task, thresholds
from searcher.pipeline.hsps import best_scores
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.queries import MaskedQueries, Queries
from searcher.pipeline.targets import Job
from searcher.significance.evalues import SearchSpace, Significance

# The sample has this share of the pairs that a query makes, within bounds. The best few of them are aligned.
SAMPLED_SHARE, FEWEST_PAIRS, MOST_PAIRS = 0.07, 1080, 8192
SEEN_SHARE, FEWEST_SEEN, HIGHEST_SHARE = 0.03, 38, 0.1
PROFILE_FACTOR = 2  # on the pairs, for as many seen
PROFILE_SLOPE, PROFILE_DOUBT = -0.07, 0.7  # the prior for a profile, whose lambda is lower than its matrix's
# Rescaling costs a high score too much where bias is strong. So the prior's lambda rises by this share of what the
# mean ratio of a query's pairs lacks of the second figure. From benchmarks/evalues.py --part 1.
BIAS_SLOPE, MILD_RATIO = 0.8, 0.94
LONGEST_WHOLE, PIECE, QUERY_PIECES = 2048, 512, 4  # a longer sequence is sampled in pieces
UNCORRECTED_DOUBT = 2.5  # on the prior's width, without a correction for composition
# A profile's chance scores have a heavier tail than a sample can show, and one false subject spoils later rounds. So
# its lambda is lowered by this share, around the score with this chance for a pair, or in a small database this E.
CAUTION, CAUTION_CHANCE, CAUTION_EVALUE = 0.14, 5e-4, 3.0
_GOLDEN = (math.sqrt(5) - 1) / 2


class Fitted(NamedTuple):
    fits: np.ndarray
    """For each frame: lambda, ln K, and the standard error of each."""
    counts: Counts


def fitted_parameters(stored: Parameters, row: list[float]) -> Parameters:
    lambda_, log_k, lambda_se, log_k_se = row
    if math.isnan(lambda_):
        return stored
    k = math.exp(log_k)
    return replace(stored, method="fit", source="fitted", lambda_=lambda_, K=k, lambda_se=lambda_se, K_se=k * log_k_se)


def _pieces(owners: np.ndarray, lengths: np.ndarray, most: int) -> Windows:
    """Whole sequences, or evenly spread pieces of long ones. Longest first."""
    is_long = lengths > LONGEST_WHOLE
    counts = np.where(is_long, np.minimum(lengths // PIECE, most), lengths > 0)
    places = np.arange(len(owners)).repeat(counts)
    starts = ((ranks(counts) + 0.5) / counts[places] * (lengths[places] - PIECE) * is_long[places]).astype(np.int64)
    windows = Windows(owners[places], starts, starts + np.where(is_long, PIECE, lengths)[places])
    return windows.take(np.argsort(-windows.lengths, kind="stable"))


def _sample(job: Job, factor: int) -> Windows:
    """One target from each of some equal stretches of the database, at a place that favours no frame."""
    n_frames, count = len(job.plan.query.frames), job.targets.count
    wanted = factor * int(np.clip(SAMPLED_SHARE * count * n_frames, FEWEST_PAIRS, MOST_PAIRS)) // n_frames
    numbers = np.arange(min(wanted, count))
    targets = np.unique(((numbers + numbers * _GOLDEN % 1) * (count / len(numbers))).astype(np.int64))
    return _pieces(targets, job.targets.lengths(targets), wanted // len(targets))


def fit(job: Job, queries: Queries) -> Fitted:
    plan, counts = replace(job.plan, seeds=None), Counts()
    job = job.with_plan(plan)
    assert plan.parameters
    factor = PROFILE_FACTOR if queries.profiles is not None else 1
    targets = _sample(job, factor)
    windows = _pieces(np.arange(len(queries.owners)), queries.frames.lengths, QUERY_PIECES)
    firsts, n_frames = runs(queries.owners)
    numbers = np.arange(len(firsts)).repeat(n_frames)
    n_pairs = np.bincount(numbers[windows.owners]) * len(targets.owners)
    seen = FEWEST_SEEN / max(len(targets.owners) * len(plan.query.frames), 1)
    floor = -math.log(min(max(SEEN_SHARE / factor, seen), HIGHEST_SHARE))
    space = SearchSpace(1, 1, 1, by_length=False, continuous_scores=plan.space.continuous_scores)
    by_window = Significance(plan.parameters, space, windows.lengths)

    with counts.stage("fit", int(n_pairs.sum())) as tally:
        frames, x, ratios, tally.cells = _surprises(job, queries, windows, targets, space, floor)
        owners = numbers[frames]
        x = x[np.lexsort((x, owners))]
        sizes, usual = np.bincount(owners, minlength=len(firsts)), np.median(targets.lengths) if len(x) else PIECE
        places = np.arange(len(windows.owners))
        at_floor = by_window.chance_scores(places, np.full(len(places), -floor), np.full(len(places), usual))
        floor_scores = np.zeros(len(firsts))
        np.maximum.at(floor_scores, numbers[windows.owners], at_floor)
        if queries.profiles is None:
            lacks = np.bincount(owners, MILD_RATIO - ratios, len(firsts)) / sizes.clip(1)
            doubt, slopes = 1.0, BIAS_SLOPE * lacks.clip(0)
        else:
            doubt, slopes = PROFILE_DOUBT, np.full(len(firsts), PROFILE_SLOPE)
        floor_nats = floor_scores * plan.parameters.lambda_
        samples = Samples(starts_of(sizes), sizes.cumsum(), n_pairs.clip(1), floor_nats, slopes)
        excess = plan.composition.local.low_excess if plan.composition and plan.composition.local else 0.0
        doubt *= 1 if plan.composition else UNCORRECTED_DOUBT
        changes = fit_changes(x - excess, floor - excess, samples, doubt)
        tally.pairs_out = len(x)
    if queries.profiles is not None:
        chance = max(CAUTION_CHANCE, CAUTION_EVALUE / (plan.space.n_sequences * plan.space.n_frames))
        nats = samples.floor_nats - math.log(min(chance, 1)) - floor
        changes = changes._replace(lambda_=changes.lambda_ - CAUTION, log_k=changes.log_k - CAUTION * nats)
    lambda_, log_k = plan.parameters.lambda_, math.log(plan.parameters.K) + by_window.log_lattice_factor
    fits = lambda_ * (1 + changes.lambda_), log_k + changes.log_k, lambda_ * changes.lambda_se, changes.log_k_se
    return Fitted(np.column_stack(fits)[numbers], counts)


def _surprises(
    job: Job, queries: Queries, windows: Windows, targets: Windows, space: SearchSpace, floor: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The frame, -ln E and ratio of each pair of windows whose -ln E is above the floor. Also the cells filled."""
    plan, frames, values, ratios = job.plan, [np.empty(0, np.int64)], [np.empty(0)], [np.empty(0)]
    assert plan.parameters
    if not len(targets.owners):
        return frames[0], values[0], ratios[0], 0
    # Whole-number scores are spread evenly over their step, since ties would pile up at the floor.
    spread = 0 if space.continuous_scores else plan.system.span
    by_window = Significance(plan.parameters, space, windows.lengths)
    task = scan_task(plan, queries, windows, targets)
    min_scores = thresholds(plan, by_window, plan.candidate_evalue(1.0) * math.exp(-floor), targets.lengths, spread)
    candidates, n_cells = passing_pairs(job, task, min_scores, allows_bounds=False), task.cells
    letters = MaskedQueries(queries, np.unique(candidates.frame), plan.masking)
    candidates = with_ratios(job, letters, candidates)

    def judged(own: Candidates) -> tuple[Significance, np.ndarray, np.ndarray]:
        assert plan.parameters
        m, n = own.query_end - own.query_start, own.target_end - own.target_start
        return Significance(plan.parameters, space, m), np.arange(len(m)), n

    significance, places, lengths = judged(candidates)
    ceilings = plan.highest_scores(candidates.score, candidates.ratio) + spread
    margin = math.log(plan.candidate_evalue(1.0))
    candidates = rows(candidates, significance.log_evalues(places, ceilings, lengths) < margin - floor)
    for _, comparison in comparisons(job, letters, candidates, candidates.frame):
        own = comparison.candidates
        significance, places, lengths = judged(own)
        scores = best_scores(comparison, significance.failing_scores(places, math.exp(-floor), lengths) - spread)
        x = -significance.log_evalues(places, scores + (own.target + own.target_start) * _GOLDEN % 1 * spread, lengths)
        is_seen = (x > floor) & (scores > 0)
        frames.append(own.frame[is_seen])
        values.append(x[is_seen])
        ratios.append(own.ratio[is_seen])
        n_cells += comparison.n_cells
    return np.concatenate(frames), np.concatenate(values), np.concatenate(ratios), n_cells
