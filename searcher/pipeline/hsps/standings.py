"""What a pair's next alignment must score to be worth finding, given those that have been accepted so far."""

import numpy as np

from searcher.arrays import ranks, runs, sort_order
from searcher.pipeline.hsps.judge import Hsps, Judge


class Standings:
    """The best final scores of each pair of a chunk.

    An alignment is worth finding if it would be the pair's best, or if it would enter the pair's list. The first does
    not depend on the length of the list, so a pair has the same best alignment under any `max_hsps`.
    """

    def __init__(self, judge: Judge) -> None:
        self._judge, self._max_hsps = judge, judge.wanted.max_hsps
        self._best = np.full(len(self._max_hsps), np.nan)
        self._last_place = np.full(len(self._max_hsps), np.nan)  # of a list that is full
        self._has_turned_down = np.zeros(len(self._max_hsps), bool)
        self._listed_pairs, self._listed_scores = np.empty(0, np.int64), np.empty(0)

    @property
    def has_room(self) -> np.ndarray:
        return np.isnan(self._last_place)

    def add(self, accepted: Hsps, turned_down: np.ndarray) -> None:
        """Takes a round's alignments, and the pairs whose path the filters have turned down."""
        self._has_turned_down[turned_down] = True
        np.fmax.at(self._best, accepted.pair, accepted.scores)

        pair, scores = np.append(self._listed_pairs, accepted.pair), np.append(self._listed_scores, accepted.scores)
        order = sort_order(pair, -scores)
        pair, scores = pair[order], scores[order]
        place = ranks(runs(pair).sizes) + 1
        is_last, is_listed = place == self._max_hsps[pair], place <= self._max_hsps[pair]
        self._last_place[pair[is_last]] = scores[is_last]
        self._listed_pairs, self._listed_scores = pair[is_listed], scores[is_listed]

    def scores_to_beat(self) -> np.ndarray:
        """Gives for each pair the final score that its next alignment must exceed, beside the cut-off.

        A number of alignments that the user has set ends a list by itself. Without one, or where filters turn
        alignments down, the chance floor must end it.
        """
        has_no_limit = self._max_hsps == 0
        floors = self._judge.chance_floors if (has_no_limit | self._has_turned_down).any() else 0.0
        after_filters = np.where(self._has_turned_down, floors, 0.0)
        # NaN stands for none so far, and fmax then gives its other argument.
        to_be_best = np.fmax(self._best, after_filters)
        to_be_listed = np.fmax(self._last_place, np.where(has_no_limit, floors, after_filters))
        return np.minimum(to_be_best, to_be_listed)
