"""The fewest plain points with which a pair can still be a candidate."""

import numpy as np

from searcher.arrays import runs
from searcher.pipeline.first_stage.tasks import QueryWindows
from searcher.pipeline.plan import Plan
from searcher.significance.evalues import Significance
from searcher.significance.model import ScoreModel

CLASSES_PER_OCTAVE = 8  # of target lengths that share a threshold


def min_points_of_pairs(
    plan: Plan, queries: QueryWindows, query_windows: np.ndarray, target_lengths: np.ndarray
) -> np.ndarray:
    """Gives the threshold of each listed pair of a task's query window and a target length."""
    cutoff = plan.candidate_cutoff(plan.cutoff(queries.row_lengths, queries.fits))
    return plan.model.min_points(cutoff.scores(query_windows, target_lengths))


def min_points_table(
    model: ScoreModel, significance: Significance, evalue: float, target_lengths: np.ndarray, score_margin: float = 0.0
) -> np.ndarray:
    """Gives a threshold for each query row and each target, with which the pair comes within a margin of the E-value.

    Targets of similar length form a class, and all get the lowest threshold that any of them could have.
    """
    lengths = np.unique(target_lengths)
    classes = runs((CLASSES_PER_OCTAVE * np.log2(lengths)).astype(int))
    shortest, longest = lengths[classes.firsts], lengths[classes.firsts + classes.sizes - 1]

    n_rows, n_classes = significance.n_rows, len(shortest)
    query_rows = np.tile(np.arange(n_rows), n_classes)
    scores = significance.cutoff_scores(query_rows, evalue, shortest.repeat(n_rows), longest.repeat(n_rows))
    by_class_and_row = model.min_points(scores - score_margin).astype(np.int32).reshape(n_classes, n_rows)
    class_of_target = longest.searchsorted(target_lengths)
    return by_class_and_row.T.take(class_of_target, axis=1)
