"""Running a search as tasks. A batch of queries goes through the first stage in parts, and is then finished in groups.

Tasks are submitted lazily, a few ahead of the one that is awaited. So no worker waits, and memory stays bounded.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.runtime.notices import Progress
from calib.runtime.threads import Pending, in_order
from searcher.arrays import Spans, rows, runs, slices, stacked
from searcher.batches.candidates import Candidates
from searcher.batches.queries import Queries, Query, make_queries
from searcher.hits import HitTable, Results
from searcher.pipeline.batching import Batcher
from searcher.pipeline.first_stage.tasks import Found, Task
from searcher.pipeline.hsps.listing import Omissions
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job
from searcher.pipeline.sampling import fit
from searcher.pipeline.stages import Finished, finish
from searcher.pipeline.workers import Workers
from searcher.significance.fit import N_FIT_COLUMNS, fitted_parameters

PROFILED_LETTERS = 1 << 11  # of the queries whose profiles one task makes
FEWEST_FITTED_LETTERS, MOST_FITTED_LETTERS = 1 << 11, 1 << 14  # of the queries that one task fits
FITTED_LENGTHS = 100, 2000  # a query row costs a fit as if its length lay between these
FEWEST_FINISHED_CELLS = 1 << 29  # of a group's candidates, so that its fixed cost in Python is small
MOST_FINISHED_LETTERS = 1 << 23  # that a group's hits could align


class FinishedGroup(NamedTuple):
    """Some neighbouring queries, with all that has been found for them."""

    records: list[Query]
    first_query: int
    """The place of the first in its batch. `finished` names queries by such places."""
    parameters: list[Parameters | None]
    finished: Finished

    def results(self) -> Results:
        titles = [record.title for record in self.records]
        lengths = [len(record.letters) for record in self.records]
        hits = self.finished.hits
        return Results(titles, lengths, self.parameters, hits._replace(query=hits.query - self.first_query))


@dataclass
class _Batch:
    """A batch of queries, and what its first stage has found so far."""

    records: list[Query]
    queries: Queries
    counts: Counts
    parts: list[Candidates] = field(default_factory=lambda: [Candidates.none()])
    cut_short: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, np.int64)])
    n_found: int = 0
    most_in_a_task: int = 0
    share_done: float = 0.0

    def add(self, found: Found, share: float) -> None:
        self.parts.append(found.candidates)
        self.cut_short.append(found.cut_short)
        self.counts.add(found.counts)
        self.n_found += found.n_found
        self.most_in_a_task = max(self.most_in_a_task, found.n_found)
        self.share_done = min(self.share_done + share, 1.0)

    def take_candidates(self) -> Candidates:
        """Gives all the candidates in the order of their query rows, and keeps none."""
        candidates, self.parts = stacked(self.parts), []
        return rows(candidates, candidates.query_row.argsort(kind="stable"))


class _Step(NamedTuple):
    """A task of the first stage, with its share of its batch's cells. A step without a task ends a batch."""

    task: Pending[Found] | None
    share: float = 0.0

    def result(self) -> tuple[Found | None, float]:
        return self.task.result() if self.task else None, self.share


class _PendingGroup(NamedTuple):
    records: list[Query]
    first_query: int
    parameters: list[Parameters | None]
    omissions: Omissions
    """What the first stage has left out."""
    task: Pending[Finished] | None
    """This is None if there are no candidates."""

    def result(self) -> FinishedGroup:
        finished = self.task.result() if self.task else Finished(HitTable.none(), {}, [], Counts())
        finished.omissions.append(self.omissions)
        return FinishedGroup(self.records, self.first_query, self.parameters, finished)


def finished_groups(
    job: Job, records: Iterable[Query], workers: Workers, counts: Counts, progress: Progress
) -> Iterator[FinishedGroup]:
    """Searches with all the queries, and yields them in their own order. The stages' work is added to `counts`."""

    def pending_groups() -> Iterator[_PendingGroup]:
        for batch in _after_first_stage(job, records, workers, progress):
            counts.add(batch.counts)
            yield from _submit_groups(job, batch, workers)

    for group in in_order(pending_groups(), workers.ahead):
        counts.add(group.finished.counts)
        yield group


def _after_first_stage(job: Job, records: Iterable[Query], workers: Workers, progress: Progress) -> Iterator[_Batch]:
    """Yields each batch when its first stage is done. The tasks of the next batches are running by then."""
    batcher, n_done = Batcher(job, workers, records), 0
    started: deque[_Batch] = deque()
    steps = in_order(_submit_first_stage(job, batcher, workers, started), workers.ahead)
    while step := next(steps, None):
        (found, share), batch = step, started[0]
        n_queries = len(batch.records)
        if found is None:
            batcher.note(n_queries, batch.n_found, batch.most_in_a_task)
            n_done += n_queries
            yield started.popleft()
            continue

        batch.add(found, share)
        has_lost_candidates = found.n_found > found.candidates.n_rows
        if has_lost_candidates or batcher.is_too_large(n_queries, batch.n_found, batch.share_done):
            # Start again with smaller batches. The tasks in flight are left to end unheeded.
            batcher.note(n_queries, batch.n_found / batch.share_done, batch.most_in_a_task)
            batcher.take_back([record for each in started for record in each.records])
            started.clear()
            steps = in_order(_submit_first_stage(job, batcher, workers, started), workers.ahead)
        else:
            progress(f"searching ({n_done:,} queries done)" if n_done else "searching", min(batch.share_done, 0.999))


def _submit_first_stage(job: Job, batcher: Batcher, workers: Workers, started: deque[_Batch]) -> Iterator[_Step]:
    """Submits the tasks of one batch after the other, and adds each batch to `started` before its first task."""
    plan = job.plan
    for records in batcher.batches():
        queries, counts = make_queries(records, plan.query, plan.query_gencode, plan.masking.query_filter), Counts()
        if plan.context and queries.n_rows:
            queries = _with_profiles(queries, workers)
        if plan.fits_each_query and queries.n_rows:
            queries = _with_fits(queries, workers, counts)
        started.append(_Batch(records, queries, counts))
        batch_cells = len(queries.letters.letters) * max(job.targets.n_letters, 1)
        most_candidates = batcher.most_candidates_of_task(len(records))
        for task in plan.first_stage.tasks(job, queries, workers.task_size()):
            yield _Step(workers.submit(_first_stage, task, most_candidates), task.cells / batch_cells)
        yield _Step(None)


def _first_stage(job: Job, task: Task, most_candidates: float) -> Found:
    return job.plan.first_stage.run(job, task, most_candidates)


def _with_profiles(queries: Queries, workers: Workers) -> Queries:
    parts = slices(queries.letters.lengths, PROFILED_LETTERS)
    tasks = (workers.submit(_profiles, queries.letters.take(part).gathered()) for part in parts)
    return queries._replace(profiles=np.concatenate(list(in_order(tasks, workers.ahead))))


def _profiles(job: Job, letters: Spans) -> np.ndarray:
    assert job.plan.context
    return job.plan.context.profiles(letters)


def _with_fits(queries: Queries, workers: Workers, counts: Counts) -> Queries:
    first_rows = runs(queries.query).firsts
    costs = np.add.reduceat(queries.letters.lengths.clip(*FITTED_LENGTHS), first_rows)
    task_cost = np.clip(costs.sum() / workers.n_threads(), FEWEST_FITTED_LETTERS, MOST_FITTED_LETTERS)
    parts = (queries.take(queries.rows_of(queries.query[first_rows[part]])) for part in slices(costs, task_cost))
    results = list(in_order((workers.submit(fit, part, workers.chunk_letters()) for part in parts), workers.ahead))
    for result in results:
        counts.add(result.counts)
    return queries._replace(fits=np.concatenate([result.fits for result in results]))


def _submit_groups(job: Job, batch: _Batch, workers: Workers) -> Iterator[_PendingGroup]:
    """Cuts a batch into groups of neighbouring queries, and submits the task that finishes each."""
    queries, candidates, parameters = batch.queries, batch.take_candidates(), _parameters_of(job, batch)
    omitted = Omissions(
        over_budget=queries.query[np.concatenate(batch.cut_short)],
        without_seeds=job.plan.first_stage.without_seeds(job, queries),
    )

    def pending(first: int, end: int, task: Pending[Finished] | None) -> _PendingGroup:
        in_group = Omissions(*(listed[(listed >= first) & (listed < end)] for listed in omitted))
        return _PendingGroup(batch.records[first:end], first, parameters[first:end], in_group, task)

    if not candidates.n_rows:
        yield pending(0, len(batch.records), None)
        return
    # These have a row for each query that has candidates. Those that have none go with the group before them.
    first_candidates = runs(queries.query[candidates.query_row]).firsts
    query = queries.query[candidates.query_row[first_candidates]]
    edges = np.append(first_candidates, candidates.n_rows)

    first_query = 0
    for part in slices(_finishing_costs(job, candidates, first_candidates, workers.n_threads()), 1.0):
        query_rows = queries.rows_of(query[part])
        of_group = candidates.part(slice(edges[part.start], edges[part.stop]))
        of_group = of_group._replace(query_row=query_rows.searchsorted(of_group.query_row))
        end_query = int(query[part.stop]) if part.stop < len(query) else len(batch.records)
        task = workers.submit(finish, queries.take(query_rows), of_group, workers.chunk_letters())
        yield pending(first_query, end_query, task)
        first_query = end_query


def _finishing_costs(job: Job, candidates: Candidates, first_candidates: np.ndarray, n_threads: int) -> np.ndarray:
    """Gives the share of a group that each query fills: by its time or by the memory of its hits, whichever is more."""
    cells = np.add.reduceat(candidates.cells.astype(float), first_candidates)
    group_cells = max(cells.sum() / n_threads, FEWEST_FINISHED_CELLS)

    longest_alignments = np.minimum(candidates.query_windows.lengths, candidates.target_windows.lengths)
    n_candidates = np.diff(first_candidates, append=candidates.n_rows)
    listed_shares = np.minimum(job.plan.limits.max_subjects / n_candidates, 1)
    letters = np.add.reduceat(longest_alignments, first_candidates) * listed_shares
    return np.maximum(cells / group_cells, letters / MOST_FINISHED_LETTERS)


def _parameters_of(job: Job, batch: _Batch) -> list[Parameters | None]:
    """Gives the parameters that each query's E-values come from."""
    stored, queries = job.plan.parameters, batch.queries
    if stored is None or queries.fits is None:
        return [stored] * len(batch.records)
    fits = np.full((len(batch.records), N_FIT_COLUMNS), np.nan)
    fits[queries.query] = queries.fits
    return [fitted_parameters(stored, row) for row in fits.tolist()]
