"""A query, and the relatives that its rounds have found.

Once a subject is included, it keeps the hits that brought it in. So its E-value comes from a profile that held
neither it nor any relative that came with it, and its alignment cannot creep outward from round to round.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.scoring.profile import DELETED, Profile, profile_of
from searcher.align.stacking import stacked_rows
from searcher.arrays import rows, stacked
from searcher.batches.queries import ProfileRecord, Query
from searcher.hits import HitTable, Results, Round
from searcher.pipeline.hsps.ranking import best_subjects
from searcher.pipeline.plan import Plan
from searcher.profiles.msa import Row, codes_of_rows, row_of_pair
from searcher.sequences.codes import LETTER, encode
from searcher.sequences.reading import Record

NEAR_MISS_EVALUE = 10.0  # a round finds the subjects up to here, and the next profile looks at them first
_QUERY_ROW, _SUBJECT_ROW = 0, 2  # of a hit's alignment


class Start(NamedTuple):
    """A query, with the alignment or the profile that the user has given for it."""

    record: Record
    alignment: list[Row] | None = None
    profile: Profile | None = None
    counts_query: bool = True
    """False if the alignment's first row only marks the columns, as a consensus does."""


class Report(NamedTuple):
    """What is shown of one round."""

    hits: HitTable
    parameters: Parameters | None
    profile: Profile | None
    """That which the round searched with, if profiles are kept."""


class Family:
    def __init__(self, plan: Plan, start: Start) -> None:
        assert plan.iteration
        self.record, self.prior, self.counts_query = start.record, plan.iteration.prior, start.counts_query
        self._start, self._rules, self._plan = start, plan.iteration, plan
        self._codes = encode(start.record.letters) & LETTER

        self.rows = codes_of_rows(start.alignment) if start.alignment else self._codes[None]
        """The multiple alignment so far, as letter codes with a column for each letter of the query."""
        self.profile = start.profile
        """The profile that the next round searches with, or that the last one did."""
        self.has_news = self._has_distinct_relative(self.rows)
        """Whether the latest rows give reason to build a new profile."""
        self.has_reached_limit = False
        """Whether the last round's list of subjects was full before it came to one that is too weak to include."""
        self.reports: list[Report] = []
        self.near_misses = np.empty(0, np.int64)
        """The proteins that the last round found, and did not include."""

        self._included = HitTable.none()  # all the hits of the subjects that are included
        self._stacked = HitTable.none()  # those of them that are significant enough to be rows
        self._used_columns = np.empty((0, 2), np.int64)  # the start and the end of what is used of each of these

    @property
    def query(self) -> Query:
        return ProfileRecord(*self.record, self.profile.scores) if self.profile else self.record

    @property
    def near_miss_query(self) -> ProfileRecord:
        assert self.profile
        return ProfileRecord(*self.record, self.profile.scores, self.near_misses)

    @property
    def earlier_counts(self) -> np.ndarray | None:
        """The letter counts behind the profile that the user has given, to which the new rows add."""
        return self._start.profile.counts if self._start.profile else None

    def add_round(self, hits: HitTable, parameters: Parameters | None) -> None:
        relatives = np.unique(hits.subject_index[hits.log_evalue <= math.log(self._rules.inclusion_evalue)])
        self.has_reached_limit = len(relatives) >= self._plan.limits.max_subjects
        hits = self._of_new_subjects(hits)
        listed = stacked([self._included, hits])
        listed = rows(listed, listed.log_evalue <= math.log(self._rules.evalue))
        shown = best_subjects(listed, self._rules.max_subjects).compact()
        self.reports.append(Report(shown, parameters, self.profile if self._rules.keeps_profiles else None))
        self._include(hits)
        is_near_miss = (hits.log_evalue <= math.log(NEAR_MISS_EVALUE)) & (hits.subject_frame == 0)
        self.near_misses = np.setdiff1d(hits.subject_index[is_near_miss], self._included.subject_index)

    def add_near_misses(self, hits: HitTable) -> None:
        """Takes the hits of the near misses under a new profile. They count as part of the round that is to come."""
        self._include(self._of_new_subjects(hits))
        self.near_misses = np.setdiff1d(self.near_misses, self._included.subject_index)

    def _of_new_subjects(self, hits: HitTable) -> HitTable:
        round_number = len(self.reports) + 1
        hits = hits._replace(query=np.zeros_like(hits.query), iteration=np.full(len(hits.query), round_number))
        return rows(hits, ~np.isin(hits.subject_index, self._included.subject_index))

    def _include(self, hits: HitTable) -> None:
        significant = rows(hits, hits.log_evalue <= math.log(self._rules.inclusion_evalue))
        of_included_subjects = rows(hits, np.isin(hits.subject_index, significant.subject_index))
        self._included = stacked([self._included, of_included_subjects]).compact()
        self._stacked = stacked([self._stacked, significant]).compact()

        doubtful_points = int(self._plan.tuning.doubtful_bits * math.log(2) / self.prior.nats)
        new = stacked_rows(significant, self._searched_with(), self._plan.scores.steps, doubtful_points)
        self.rows = np.concatenate([self.rows, new.rows])
        self._used_columns = np.concatenate([self._used_columns, new.used_columns])
        self.has_news = self._has_distinct_relative(new.rows)

    def _searched_with(self) -> np.ndarray:
        """Gives the points that each of the query's positions had in the latest round."""
        if self.profile:
            return self.profile.scores
        return self._plan.context.profile(self._codes) if self._plan.context else self.prior.table[self._codes]

    @property
    def has_relatives(self) -> bool:
        return self._start.profile is not None or self._has_distinct_relative(self.rows)

    def _has_distinct_relative(self, new_rows: np.ndarray) -> bool:
        n_identical = (new_rows == self._codes).sum(axis=1)
        n_letters = (new_rows < DELETED).sum(axis=1)
        return bool((n_identical < self._plan.tuning.same_identity * n_letters).any())

    def results(self, of_every_round: bool) -> Results:
        """Gives the last round's hits, or those of every round, as if each round were a query of its own."""
        last = len(self.reports)
        numbers = range(1 if of_every_round else last, last + 1)
        reports = [self.reports[number - 1] for number in numbers]
        hits = stacked([report.hits._replace(query=report.hits.query + k) for k, report in enumerate(reports)])
        has_converged = not self.has_news and self._rules.n_rounds != 1
        return Results(
            titles=[self.record.title] * len(reports),
            lengths=[len(self._codes)] * len(reports),
            parameters=[report.parameters for report in reports],
            hits=hits,
            rounds=[Round(number, has_converged and number == last) for number in numbers],
        )

    def alignment(self) -> list[Row]:
        """Gives the rows that the user gave, or else the query, and then all that has been included."""
        found = list(self._start.alignment or [Row(self.record.title, self.record.letters.decode().upper())])
        hits = self._stacked
        queries, subjects = hits.aligned_row(_QUERY_ROW).texts(), hits.aligned_row(_SUBJECT_ROW).texts()
        for k, title in enumerate(hits.subject_title.texts()):
            start, end = self._used_columns[k].tolist()
            n_query_letters_before = int(hits.query_start[k]) - 1 + start - queries[k][:start].count(b"-")
            query, subject = queries[k][start:end], subjects[k][start:end]
            found.append(row_of_pair(title.decode(), query, subject, n_query_letters_before, len(self._codes)))
        return found

    def last_profile(self) -> Profile:
        """Builds the profile of that alignment."""
        if self._start.profile and len(self.rows) == 1:
            return self._start.profile
        return profile_of(self.rows, self.prior, self.earlier_counts, self.counts_query)
