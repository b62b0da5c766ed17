"""Cutting a search into tasks: batches of queries are scanned in parts, and then finished in groups."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.runtime.notices import Progress
from calib.runtime.threads import Pending, in_order
from searcher.align.lane_scan import ROW_LETTERS
from searcher.arrays import rows, runs, slices, stacked
from searcher.hits import HitTable, Results
from searcher.pipeline.candidates import Candidates, listed_candidates
from searcher.pipeline.first_stage.exact import Scanned, scan, scan_tasks
from searcher.pipeline.first_stage.seeded import seed, seed_tasks
from searcher.pipeline.fit import fit, fitted_parameters
from searcher.pipeline.hit_building import Omissions
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.queries import ProfileRecord, Queries, Query, make_queries
from searcher.pipeline.stages import Finished, finish
from searcher.pipeline.targets import BLOCK_TARGETS, Job
from searcher.pipeline.workers import Workers

BATCH_CANDIDATES = 1 << 20
BATCH_QUERIES, BATCH_LETTERS = 8192, 1 << 21
FITTED_LETTERS = 1 << 11, 1 << 14  # the fewest and the most in a task
FEWEST_FINISHED_CELLS = 1 << 29  # in a group, so that its fixed cost in Python is small
MOST_FINISHED_LETTERS = 1 << 23  # that a group's hits could align


class Group(NamedTuple):
    """Queries that are finished together. They follow `first` others in their batch."""

    records: list[Query]
    first: int
    task: Pending[Finished] | None
    cut_short: np.ndarray = np.empty(0, np.int64)
    """Those for which the first stage ran out of its budget."""
    fits: np.ndarray | None = None
    """Of each query, as in Queries. NaN for one that has no frame."""

    def result(self) -> tuple["Group", Finished]:
        finished = self.task.result() if self.task else Finished(HitTable.none(), {}, [], Counts())
        finished.omissions.append(Omissions(self.cut_short[:0], self.cut_short, self.cut_short[:0]))
        return self, finished

    def results(self, finished: Finished, stored: Parameters | None) -> Results:
        titles, lengths = [record.title for record in self.records], [len(record.letters) for record in self.records]
        parameters = [stored] * len(titles)
        if stored and self.fits is not None:
            parameters = [fitted_parameters(stored, row) for row in self.fits.tolist()]
        return Results(titles, lengths, parameters, finished.hits._replace(query=finished.hits.query - self.first))


class _Step(NamedTuple):
    """A scan with its share of the batch's work, or the batch's end."""

    task: Pending[Scanned] | None
    label: Any

    def result(self) -> tuple[Any, Scanned | None]:
        return self.label, self.task.result() if self.task else None


def finished_groups(
    job: Job, records: Iterable[Query], workers: Workers, counts: Counts, progress: Progress
) -> Iterator[tuple[Group, Finished]]:
    """In the order of the queries. Scans run ahead of the batch that is being gathered, so that no worker waits."""

    first_stage, tasks_of = (seed, seed_tasks) if job.plan.seeds else (scan, scan_tasks)
    sizes = _BatchSizes(job, workers)

    def steps() -> Iterator[_Step]:
        for batch in sizes.batches(records):
            queries = make_queries(job.plan, batch)
            if len(queries.owners) and job.plan.is_fitted:
                queries = _with_fits(queries, workers, counts)
            cells = len(queries.frames.letters) * max(job.targets.n_letters, 1)
            tasks = tasks_of(job, queries, workers.unit_cells(), workers.fewest_tasks())
            for task in () if _listed_targets(batch) else tasks:
                yield _Step(workers.submit(first_stage, task), task.cells / cells)
            yield _Step(None, (batch, queries))

    def groups() -> Iterator[Group]:
        parts, share, n_done = [Scanned(Candidates.none(), Counts())], 0.0, 0
        for label, scanned in in_order(steps(), workers.ahead):
            if scanned:
                parts.append(scanned)
                counts.add(scanned.counts)
                share += label
                progress(f"searching ({n_done:,} queries done)" if n_done else "searching", min(share, 0.999))
                continue
            (batch, queries), found = label, stacked([part.candidates for part in parts])
            if listed := _listed_targets(batch):
                found = listed_candidates(job, queries, listed)
            cut_short = queries.owners[np.concatenate([part.cut_short for part in parts])]
            parts, share, n_done = parts[:1], 0.0, n_done + len(batch)
            fits = None
            if queries.fits is not None:
                fits = np.full((len(batch), queries.fits.shape[1]), np.nan)
                fits[queries.owners] = queries.fits
            sizes.note(len(batch), len(found.frame))
            for group in _groups(job, batch, queries, found, workers):
                is_own = (cut_short >= group.first) & (cut_short < group.first + len(group.records))
                own_fits = None if fits is None else fits[group.first : group.first + len(group.records)]
                yield group._replace(cut_short=cut_short[is_own], fits=own_fits)

    return in_order(groups(), workers.ahead)


def _listed_targets(batch: list[Query]) -> list[np.ndarray]:
    return [each.targets for each in batch if isinstance(each, ProfileRecord) and each.targets is not None]


def _with_fits(queries: Queries, workers: Workers, counts: Counts) -> Queries:
    firsts = runs(queries.owners)[0]
    costs = np.add.reduceat(queries.frames.lengths.clip(100, 2000), firsts)
    parts = slices(costs, np.clip(costs.sum() / workers.n_threads(), *FITTED_LETTERS))
    tasks = (workers.submit(fit, queries.of(queries.owners[firsts[part]])[0]) for part in parts)
    results = list(in_order(tasks, workers.ahead))
    for result in results:
        counts.add(result.counts)
    return queries._replace(fits=np.concatenate([result.fits for result in results]))


class _BatchSizes:
    """Each batch gives every thread full tasks, and has few enough candidates to hold. A cluster may grow meanwhile."""

    def __init__(self, job: Job, workers: Workers) -> None:
        self._job, self._workers = job, workers
        plan, expected = job.plan, job.targets.count
        if plan.seeds:
            self._most_queries = 8 * BATCH_CANDIDATES // expected
        elif plan.parameters:
            self._most_queries = BATCH_CANDIDATES // max(int(min(50 * plan.limits.evalue, expected)), 1)
        else:
            self._most_queries = BATCH_CANDIDATES // expected

    def note(self, n_queries: int, n_candidates: int) -> None:
        """Seeds want large batches, which only experience can show to be safe."""
        if self._job.plan.seeds:
            self._most_queries = min(
                BATCH_CANDIDATES * n_queries // max(n_candidates, 1), 16 * max(self._most_queries, 1)
            )

    def batches(self, records: Iterable[Query]) -> Iterator[list[Query]]:
        batch: list[Query] = []
        most_queries, room = self._limits()
        for record in records:
            size = len(record.letters)
            if batch and (size > room or len(batch) >= most_queries):
                yield batch
                batch, (most_queries, room) = [], self._limits()
            batch.append(record)
            room -= size
        if batch:
            yield batch

    def _limits(self) -> tuple[int, float]:
        """In queries, and in their letters as given."""
        plan, targets, workers = self._job.plan, self._job.targets, self._workers
        most_queries, aligned = 2 * BATCH_QUERIES, 2 * BATCH_LETTERS
        if not plan.seeds:
            cells = workers.unit_cells() * max(workers.fewest_tasks(), targets.count // BLOCK_TARGETS)
            most_queries, aligned = (
                BATCH_QUERIES,
                max(ROW_LETTERS, min(cells // max(targets.n_letters, 1), BATCH_LETTERS)),
            )
        return min(self._most_queries, most_queries), aligned * plan.query.letter_size / len(plan.query.frames)


def _groups(job: Job, batch: list[Query], queries: Queries, found: Candidates, workers: Workers) -> Iterator[Group]:
    if not len(found.frame):
        yield Group(batch, 0, None)
        return
    found = rows(found, found.frame.argsort(kind="stable"))
    owners = queries.owners[found.frame]
    firsts, sizes = runs(owners)
    cells = np.add.reduceat(found.cells.astype(float), firsts)
    letters = np.minimum(found.query_end - found.query_start, found.target_end - found.target_start)
    letters = np.add.reduceat(letters, firsts) * np.minimum(job.plan.limits.max_subjects / sizes, 1)
    costs = np.maximum(
        cells / max(cells.sum() / workers.n_threads(), FEWEST_FINISHED_CELLS), letters / MOST_FINISHED_LETTERS
    )
    parts, edges = slices(costs, 1.0), np.append(firsts, len(owners))
    starts = [0, *(int(owners[firsts[part.start]]) for part in parts[1:])]
    for part, start, end in zip(parts, starts, [*starts[1:], len(batch)], strict=True):
        own = Candidates(*(column[edges[part.start] : edges[part.stop]] for column in found))
        few, kept = queries.of(owners[firsts[part]])
        yield Group(
            batch[start:end], start, workers.submit(finish, few, own._replace(frame=kept.searchsorted(own.frame)))
        )
