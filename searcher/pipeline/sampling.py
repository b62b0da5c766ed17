"""The scores from which each query gets its own lambda and K: those against a fixed sample of the database.

The sample depends on the database alone, so a fit is the same for an exact and a seeded search, however they are cut.
Only the best few of a query's pairs are aligned. The rest are known to lie below a threshold, and are counted.
"""

import math
from typing import NamedTuple

import numpy as np

from searcher.align.windows import Windows
from searcher.arrays import ranks, rows, runs, stacked
from searcher.batches.candidates import Candidates
from searcher.batches.letters import CONTEXT, chunks, read_letters
from searcher.batches.queries import MaskedQueries, Queries
from searcher.pipeline.first_stage.exact import candidates_of, scan
from searcher.pipeline.first_stage.tasks import QueryWindows, Task
from searcher.pipeline.first_stage.thresholds import min_points_table
from searcher.pipeline.hsps.waterman_eggert import best_final_scores
from searcher.pipeline.messages.counts import Counts, Tally
from searcher.pipeline.plan import Job, Plan
from searcher.significance.evalues import SearchSpace, Significance
from searcher.significance.fit import HighScores, Sample, fit_queries

LONGEST_WHOLE = 2048  # a longer sequence is sampled in pieces
PIECE_LENGTH, QUERY_PIECES = 512, 4
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples, less their whole parts, are spread evenly between 0 and 1


class Fitted(NamedTuple):
    fits: np.ndarray
    """This has a row for each query row, as in Queries. All the rows of a query are the same."""
    counts: Counts


def fit(job: Job, queries: Queries, chunk_letters: int) -> Fitted:
    plan, counts = job.plan, Counts()
    assert plan.parameters
    targets = _sampled_targets(job)
    windows = _pieces(Windows.whole(np.arange(queries.n_rows), queries.letters.lengths), QUERY_PIECES)
    rows_per_query = runs(queries.query).sizes
    query_of_row = np.arange(len(rows_per_query)).repeat(rows_per_query)
    query_of_window = query_of_row[windows.sequence]
    n_pairs = np.bincount(query_of_window) * targets.n_windows
    min_neg_log_p = -math.log(_aligned_share(plan, targets.n_windows))

    with counts.stage("fit", int(n_pairs.sum())) as tally:
        task = Task(QueryWindows.of(queries, windows, plan.masking.scanned_codes), targets)
        high_scores = _high_scores(job, queries, task, min_neg_log_p, chunk_letters, tally)
        high_scores = high_scores._replace(query=query_of_row[high_scores.query])
        tally.pairs_out = len(high_scores.query)

        by_window = _pair_significance(plan, windows.lengths)
        usual_length = np.median(targets.lengths) if tally.pairs_out else PIECE_LENGTH
        log_counts, lengths = np.full(windows.n_windows, -min_neg_log_p), np.full(windows.n_windows, usual_length)
        score_of_window = by_window.chance_scores(np.arange(windows.n_windows), log_counts, lengths)
        threshold_scores = np.zeros(len(n_pairs))
        np.maximum.at(threshold_scores, query_of_window, score_of_window)

        sample = Sample(high_scores, min_neg_log_p, n_pairs, threshold_scores)
        n_comparisons = plan.space.n_sequences * plan.space.n_frames
        fits = fit_queries(sample, plan.parameters, n_comparisons, plan.tuning)
    return Fitted(fits[query_of_row], counts)


def _sampled_targets(job: Job) -> Windows:
    """Takes one target from each of some equal stretches of the database, at a place that favours no frame."""
    tuning, n_targets, n_frames = job.plan.tuning, job.targets.count, len(job.plan.query.frames)
    n_pairs = int(np.clip(tuning.sampled_share * n_targets * n_frames, tuning.fewest_sampled, tuning.most_sampled))
    n_wanted = n_pairs // n_frames
    stretches = np.arange(min(n_wanted, n_targets))
    places = (stretches + stretches * _GOLDEN % 1) * (n_targets / len(stretches))
    targets = np.unique(places.astype(np.int64))
    return _pieces(job.targets.whole(targets), n_wanted // len(targets))


def _pieces(sequences: Windows, most_pieces: int) -> Windows:
    """Keeps short sequences whole, and takes evenly spread pieces of long ones. The longest window comes first."""
    is_long = sequences.lengths > LONGEST_WHOLE
    n_pieces = np.where(is_long, np.minimum(sequences.lengths // PIECE_LENGTH, most_pieces), sequences.lengths > 0)
    of_piece = np.arange(sequences.n_windows).repeat(n_pieces)
    lengths = np.where(is_long, PIECE_LENGTH, sequences.lengths)[of_piece]
    middle_shares = (ranks(n_pieces) + 0.5) / n_pieces[of_piece]
    starts = (middle_shares * (sequences.lengths[of_piece] - lengths)).astype(np.int64)
    return Windows(sequences.sequence[of_piece], starts, starts + lengths).longest_first()


def _aligned_share(plan: Plan, n_targets: int) -> float:
    """Gives the chance that a random pair has of passing the threshold."""
    tuning = plan.tuning
    for_fewest = tuning.fewest_aligned / max(n_targets * len(plan.query.frames), 1)
    return min(max(tuning.aligned_share, for_fewest), tuning.highest_aligned_share)


def _pair_significance(plan: Plan, query_lengths: np.ndarray) -> Significance:
    """Makes the statistics of a search with one target, under the stored parameters."""
    assert plan.parameters
    one_pair = SearchSpace(1, 1, 1, by_length=False, correction=plan.space.correction)
    return Significance(plan.parameters, one_pair, query_lengths)


def _high_scores(
    job: Job, queries: Queries, task: Task, min_neg_log_p: float, chunk_letters: int, tally: Tally
) -> HighScores:
    """Searches the sample, as the stages search a database. Each window counts as a sequence of its own length, and
    the result's `query` is a query row."""
    plan, found = job.plan, [HighScores(np.empty(0, np.int64), np.empty(0), np.empty(0))]
    if not task.targets.n_windows:
        return stacked(found)
    # Whole-number scores are spread evenly over their step, since ties would pile up at the threshold.
    step = plan.system.span if plan.model.has_whole_scores else 0
    threshold = math.exp(-min_neg_log_p)
    candidate_threshold = plan.model.candidate_evalue(1.0) * threshold

    by_window = _pair_significance(plan, task.queries.windows.lengths)
    min_points = min_points_table(plan.model, by_window, candidate_threshold, task.targets.lengths, step)
    bounds = scan(job, task, second_look=None)
    candidates = candidates_of(task, bounds, bounds.scores >= min_points)
    tally.cells += task.cells

    masked_queries = MaskedQueries.of(queries, np.unique(candidates.query_row), plan.masking, plan.scores)
    candidates = candidates._replace(ratio=plan.model.ratios(masked_queries, job.targets, candidates))
    highest = _neg_log_p(plan, candidates, plan.model.ceilings(candidates) + step)
    candidates = rows(candidates, highest > -math.log(candidate_threshold))

    for part in chunks(candidates, runs(candidates.query_row), chunk_letters):
        chunk = candidates.part(part)
        letters = read_letters(masked_queries, job.targets, chunk, CONTEXT)
        by_pair = _pair_significance(plan, chunk.query_windows.lengths)
        min_scores = by_pair.cutoff_scores(np.arange(chunk.n_rows), threshold, chunk.target_windows.lengths) - step
        scores = best_final_scores(plan, letters, min_scores)
        share_of_step = (chunk.target + chunk.target_start) * _GOLDEN % 1
        neg_log_p = _neg_log_p(plan, chunk, scores + share_of_step * step)
        is_high = (neg_log_p > min_neg_log_p) & (scores > 0)
        found.append(rows(HighScores(chunk.query_row, neg_log_p, chunk.ratio), is_high))
        tally.cells += letters.n_cells
    return stacked(found)


def _neg_log_p(plan: Plan, candidates: Candidates, scores: np.ndarray) -> np.ndarray:
    by_pair = _pair_significance(plan, candidates.query_windows.lengths)
    return -by_pair.log_evalues(np.arange(candidates.n_rows), scores, candidates.target_windows.lengths)
