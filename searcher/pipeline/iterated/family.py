"""Hits become a profile, and the profile searches again.

Once a subject is included, it keeps the hits that brought it in. So its E-value comes from a profile that held
neither it nor any relative that came with it, and its alignment cannot creep outward from round to round.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.runtime.threads import in_order
from calib.scoring.profile import DELETED, Profile, profile_of
from searcher.align.stacking import stacked_rows
from searcher.arrays import rows, slices, stacked
from searcher.hits import HitTable, Results, Round
from searcher.pipeline.plan import NEAR_MISS_EVALUE, Plan
from searcher.pipeline.queries import ProfileRecord, Query
from searcher.pipeline.ranking import best_subjects
from searcher.pipeline.targets import Job
from searcher.pipeline.workers import Workers
from searcher.profiles.msa import Row, codes_of_rows, row_of_pair
from searcher.sequences.codes import LETTER, encode
from searcher.sequences.reading import Record

CHUNK_QUERIES, CHUNK_LETTERS = 512, 1 << 17  # that go through their rounds together
DOUBTFUL_BITS = 1.5  # at each end of an alignment
SAME_IDENTITY = 0.94  # a row as like the query as this gives no reason for a profile
NEAR_MISS_LOOKS = 3  # before each scan; the third adds under 1% to the relatives found in SCOP
TASK_CELLS = 1 << 25  # pairs of rows, times their length

OneRound = Callable[[Sequence[Query], bool], Iterator[Results]]
"""Searches with some queries, and is told whether they are profiles."""


class Start(NamedTuple):
    """A query, with the alignment or the profile that the user has given for it."""

    record: Record
    alignment: list[Row] | None = None
    profile: Profile | None = None


class Family:
    """A query, and what its rounds have found so far."""

    def __init__(self, plan: Plan, start: Start) -> None:
        assert plan.iteration
        self.record, self._start, self._rules, self._steps = start.record, start, plan.iteration, plan.steps
        self._codes, self.prior = encode(start.record.letters) & LETTER, plan.iteration.prior
        self.rows = codes_of_rows(start.alignment) if start.alignment else self._codes[None]
        self.profile = start.profile
        """That the next round searches with, or that the last one did."""
        self.has_news = self._tells_something(self.rows)
        self.rounds: list[tuple[HitTable, Parameters | None]] = []
        self._included = self._aligned = HitTable.none()
        self._cores = np.empty((0, 2), np.int64)
        self.near_misses = np.empty(0, np.int64)
        """The proteins that the last round found, and did not include."""

    @property
    def query(self) -> Query:
        return ProfileRecord(*self.record, self.profile.scores) if self.profile else self.record

    def for_near_misses(self) -> ProfileRecord:
        assert self.profile
        return ProfileRecord(*self.record, self.profile.scores, self.near_misses)

    @property
    def earlier_counts(self) -> np.ndarray | None:
        return self._start.profile.counts if self._start.profile else None

    def add(self, hits: HitTable, parameters: Parameters | None) -> None:
        """Takes the hits of one more round."""
        rules, hits = self._rules, self._new(hits)
        listed = stacked([self._included, hits])
        listed = best_subjects(rows(listed, listed.log_evalue <= math.log(rules.evalue)), rules.max_subjects)
        self.rounds.append((listed.compact(), parameters))
        self._include(hits)
        is_near = (hits.log_evalue <= math.log(NEAR_MISS_EVALUE)) & (hits.subject_frame == 0)
        self.near_misses = np.setdiff1d(hits.subject_index[is_near], self._included.subject_index)

    def add_near_misses(self, hits: HitTable, _: Parameters | None) -> None:
        """Takes their hits under the new profile, with which a round begins."""
        self._include(self._new(hits))
        self.near_misses = np.setdiff1d(self.near_misses, self._included.subject_index)

    def _new(self, hits: HitTable) -> HitTable:
        hits = hits._replace(query=0 * hits.query, iteration=np.full(len(hits.query), len(self.rounds) + 1))
        return rows(hits, ~np.isin(hits.subject_index, self._included.subject_index))

    def _include(self, hits: HitTable) -> None:
        sure = rows(hits, hits.log_evalue <= math.log(self._rules.inclusion_evalue))
        entering = rows(hits, np.isin(hits.subject_index, sure.subject_index))
        self._included = stacked([self._included, entering]).compact()
        self._aligned = stacked([self._aligned, sure]).compact()
        scores = self.profile.scores if self.profile else self.prior.table[self._codes]
        new_rows, cores = stacked_rows(sure, scores, self._steps, int(DOUBTFUL_BITS * math.log(2) / self.prior.nats))
        self.rows, self._cores = np.concatenate([self.rows, new_rows]), np.concatenate([self._cores, cores])
        self.has_news = self._tells_something(new_rows)

    def _tells_something(self, new_rows: np.ndarray) -> bool:
        n_same, n_letters = (new_rows == self._codes).sum(axis=1), (new_rows < DELETED).sum(axis=1)
        return bool((n_same < SAME_IDENTITY * n_letters).any())

    def results(self, of_every_round: bool) -> Results:
        numbers = range(1 if of_every_round else len(self.rounds), len(self.rounds) + 1)
        tables, parameters = zip(*(self.rounds[number - 1] for number in numbers), strict=True)
        hits = stacked([table._replace(query=table.query + k) for k, table in enumerate(tables)])
        has_converged = not self.has_news and self._rules.n_rounds != 1
        rounds = [Round(number, has_converged and number == len(self.rounds)) for number in numbers]
        titles, lengths = [self.record.title] * len(tables), [len(self._codes)] * len(tables)
        return Results(titles, lengths, list(parameters), hits, rounds)

    def alignment(self) -> list[Row]:
        """What was given, and all that has been included."""
        found = list(self._start.alignment or [Row(self.record.title, self.record.letters.decode().upper())])
        hits, length = self._aligned, len(self._codes)
        texts = hits.subject_title.texts(), hits.aligned_row(0).texts(), hits.aligned_row(2).texts()
        for k, (title, query, subject) in enumerate(zip(*texts, strict=True)):
            first, end = self._cores[k].tolist()
            n_before = int(hits.query_start[k]) - 1 + first - query[:first].count(b"-")
            found.append(row_of_pair(title.decode(), query[first:end], subject[first:end], n_before, length))
        return found

    def last_profile(self) -> Profile:
        """Of that alignment."""
        if self._start.profile and len(self.rows) == 1:
            return self._start.profile
        return profile_of(self.rows, self.prior, self.earlier_counts)


def iterate(plan: Plan, starts: Iterable[Start], one_round: OneRound, workers: Workers) -> Iterator[Family]:
    """In the order of the queries, each after its last round."""
    assert plan.iteration

    def search(own: list[Family], queries: Sequence[Query], take: Callable[..., None]) -> None:
        waiting = iter(own)
        for results in one_round(queries, isinstance(queries[0], ProfileRecord)) if own else ():
            edges = results.edges()
            for k, parameters in enumerate(results.parameters):
                take(next(waiting), rows(results.hits, np.arange(edges[k], edges[k + 1])).compact(), parameters)

    for families in _chunks(plan, starts):
        active, number = families, 0
        while active and number < (plan.iteration.n_rounds or math.inf):
            _build_profiles([family for family in active if family.has_news], workers)
            # Most of what a new profile will include was nearly included before, and can improve it before its scan.
            own = active
            for _ in range(NEAR_MISS_LOOKS):
                own = [family for family in own if len(family.near_misses)]
                search(own, [family.for_near_misses() for family in own], Family.add_near_misses)
                own = [family for family in own if family.has_news]
                _build_profiles(own, workers)
            for are_profiles in False, True:
                own = [family for family in active if (family.profile is not None) == are_profiles]
                search(own, [family.query for family in own], Family.add)
            active, number = [family for family in active if family.has_news], number + 1
        yield from families


def _chunks(plan: Plan, starts: Iterable[Start]) -> Iterator[list[Family]]:
    chunk, n_letters = [], 0
    for start in starts:
        chunk.append(Family(plan, start))
        n_letters += len(start.record.letters)
        if len(chunk) == CHUNK_QUERIES or n_letters >= CHUNK_LETTERS:
            yield chunk
            chunk, n_letters = [], 0
    if chunk:
        yield chunk


def _profiles(job: Job, alignments: list[tuple[np.ndarray, np.ndarray | None]]) -> list[Profile]:
    assert job.plan.iteration
    return [profile_of(codes, job.plan.iteration.prior, counts) for codes, counts in alignments]


def _build_profiles(families: list[Family], workers: Workers) -> None:
    costs = np.array([family.rows.size * (len(family.rows) + 400) for family in families], float)
    parts = [[(each.rows, each.earlier_counts) for each in families[part]] for part in slices(costs, TASK_CELLS)]
    built = in_order((workers.submit(_profiles, part) for part in parts), workers.ahead)
    for family, profile in zip(families, (profile for part in built for profile in part), strict=True):
        family.profile = profile
