"""Cutting a search into tasks: batches of queries are scanned in parts, and then finished in groups."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from calib.runtime.notices import Progress
from calib.runtime.threads import Pending, in_order
from searcher.align.scan import ROW_LETTERS
from searcher.arrays import rows, runs, slices, stacked
from searcher.hits import HitTable
from searcher.pipeline.candidates import Candidates
from searcher.pipeline.counts import Counts
from searcher.pipeline.queries import Queries, make_queries
from searcher.pipeline.scan import scan, scan_tasks
from searcher.pipeline.stages import Finished, finish
from searcher.pipeline.targets import BLOCK_TARGETS, Job
from searcher.pipeline.workers import Workers
from searcher.sequences.reading import Record

BATCH_CANDIDATES = 1 << 20
BATCH_QUERIES, BATCH_LETTERS = 4096, 1 << 20
FEWEST_FINISHED_CELLS = 1 << 29  # in a group, so that its fixed cost in Python is small
MOST_FINISHED_LETTERS = 1 << 23  # that a group's hits could align


class Group(NamedTuple):
    """Queries that are finished together. They follow `first` others in their batch."""

    records: list[Record]
    first: int
    task: Pending[Finished] | None

    def result(self) -> tuple["Group", Finished]:
        return self, self.task.result() if self.task else Finished(HitTable.none(), {}, {}, [], Counts())


class _Step(NamedTuple):
    """A scan with its share of the batch's work, or the batch's end."""

    task: Pending[tuple[Candidates, Counts]] | None
    label: Any

    def result(self) -> tuple[Any, tuple[Candidates, Counts] | None]:
        return self.label, self.task.result() if self.task else None


def finished_groups(
    job: Job, records: Iterable[Record], workers: Workers, counts: Counts, progress: Progress
) -> Iterator[tuple[Group, Finished]]:
    """In the order of the queries. Scans run ahead of the batch that is being gathered, so that no worker waits."""

    def steps() -> Iterator[_Step]:
        for batch in _batches(job, records, workers):
            queries = make_queries(job.plan, [record.letters for record in batch])
            cells = len(queries.frames.letters) * max(job.targets.n_letters, 1)
            for task in scan_tasks(job, queries, workers.unit_cells(), workers.fewest_tasks()):
                yield _Step(workers.submit(scan, task), task.cells / cells)
            yield _Step(None, (batch, queries))

    def groups() -> Iterator[Group]:
        parts, share, n_done = [Candidates.none()], 0.0, 0
        for label, scanned in in_order(steps(), workers.ahead):
            if scanned:
                parts.append(scanned[0])
                counts.add(scanned[1])
                share += label
                progress(f"searching ({n_done:,} queries done)" if n_done else "searching", min(share, 0.999))
            else:
                batch, queries = label
                yield from _groups(job, batch, queries, stacked(parts), workers)
                parts, share, n_done = parts[:1], 0.0, n_done + len(batch)

    return in_order(groups(), workers.ahead)


def _batches(job: Job, records: Iterable[Record], workers: Workers) -> Iterator[list[Record]]:
    """Each gives every thread full tasks and has few enough candidates to hold. A cluster may grow in between."""
    plan, targets = job.plan, job.targets
    expected = targets.count
    if plan.parameters and not plan.is_fitted:
        expected = min(expected, int(50 * min(plan.limits.evalue, expected)))
    most_queries = max(1, min(BATCH_QUERIES, BATCH_CANDIDATES // max(expected, 1)))

    def most_letters() -> float:
        cells = workers.unit_cells() * max(workers.fewest_tasks(), targets.count // BLOCK_TARGETS)
        aligned = max(ROW_LETTERS, min(cells // max(targets.n_letters, 1), BATCH_LETTERS))
        return aligned * plan.query.letter_size / len(plan.query.frames)

    batch: list[Record] = []
    room = most_letters()
    for record in records:
        size = len(record.letters)
        if batch and (size > room or len(batch) >= most_queries):
            yield batch
            batch, room = [], most_letters()
        batch.append(record)
        room -= size
    if batch:
        yield batch


def _groups(job: Job, batch: list[Record], queries: Queries, found: Candidates, workers: Workers) -> Iterator[Group]:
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
