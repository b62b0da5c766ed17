"""Hits become a profile, and the profile searches again. Many queries go through their rounds together."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.runtime.threads import in_order
from calib.scoring.profile import Profile, profile_of
from searcher.arrays import rows, slices
from searcher.batches.queries import Query
from searcher.hits import HitTable, Results
from searcher.pipeline.iterated.family import Family, Start
from searcher.pipeline.plan import Job, Plan
from searcher.pipeline.workers import JobChange, Workers

CHUNK_QUERIES, CHUNK_LETTERS = 512, 1 << 17  # that go through their rounds together

# Building a profile compares every row with every other, and has a fixed cost like that of so many more rows.
EXTRA_ROWS, TASK_COMPARISONS = 400, 1 << 25

Searcher = Callable[[Sequence[Query], JobChange], Iterator[Results]]
"""This searches once with some queries, under the job as the change leaves it."""


class _Alignment(NamedTuple):
    rows: np.ndarray
    earlier_counts: np.ndarray | None
    counts_query: bool


def _for_sequences(job: Job) -> Job:
    return job


def _for_profiles(job: Job) -> Job:
    assert job.plan.iteration
    return job.with_plan(job.plan.iteration.profile_plan)


def _for_near_misses(job: Job) -> Job:
    assert job.plan.iteration
    return job.with_plan(job.plan.iteration.near_miss_plan)


def iterate(plan: Plan, starts: Iterable[Start], search: Searcher, workers: Workers) -> Iterator[Family]:
    """Yields the families in the order of their queries, each after its last round."""
    assert plan.iteration
    for families in _chunks(plan, starts):
        active, n_done = families, 0
        while active and n_done < (plan.iteration.n_rounds or math.inf):
            _build_profiles([family for family in active if family.has_news], workers)
            _look_at_near_misses(active, plan.tuning.near_miss_looks, search, workers)
            _search_database([family for family in active if not family.profile], _for_sequences, search)
            _search_database([family for family in active if family.profile], _for_profiles, search)
            active = [family for family in active if family.has_news]
            n_done += 1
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


def _search_database(families: list[Family], change: JobChange, search: Searcher) -> None:
    results = search([family.query for family in families], change)
    for family, (hits, parameters) in zip(families, _by_query(results), strict=True):
        family.add_round(hits, parameters)


def _look_at_near_misses(families: list[Family], n_looks: int, search: Searcher, workers: Workers) -> None:
    """Most of what a new profile will include was nearly included before, and can improve it before its scan."""
    for _ in range(n_looks):
        families = [family for family in families if len(family.near_misses)]
        results = search([family.near_miss_query for family in families], _for_near_misses)
        for family, (hits, _) in zip(families, _by_query(results), strict=True):
            family.add_near_misses(hits)
        families = [family for family in families if family.has_news]
        _build_profiles(families, workers)


def _by_query(all_results: Iterator[Results]) -> Iterator[tuple[HitTable, Parameters | None]]:
    for results in all_results:
        edges = results.edges()
        for k, parameters in enumerate(results.parameters):
            yield rows(results.hits, np.arange(edges[k], edges[k + 1])).compact(), parameters


def _build_profiles(families: list[Family], workers: Workers) -> None:
    alignments = [_Alignment(family.rows, family.earlier_counts, family.counts_query) for family in families]
    costs = np.array([family.rows.size * (len(family.rows) + EXTRA_ROWS) for family in families], float)
    tasks = (workers.submit(_profiles, alignments[part]) for part in slices(costs, TASK_COMPARISONS))
    profiles = [profile for part in in_order(tasks, workers.ahead) for profile in part]
    for family, profile in zip(families, profiles, strict=True):
        family.profile = profile


def _profiles(job: Job, alignments: list[_Alignment]) -> list[Profile]:
    assert job.plan.iteration
    prior = job.plan.iteration.prior
    return [profile_of(each.rows, prior, each.earlier_counts, each.counts_query) for each in alignments]
