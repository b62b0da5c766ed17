"""A search from end to end: batches of queries are scanned in units, then each query's candidates are ranked."""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, log, no_progress
from calib.runtime.threads import in_order, thread_count
from searcher.align.scan import ROW_LETTERS
from searcher.calibration import StoreName, parameters_for
from searcher.database.opening import open_database, packed_of
from searcher.hits import Hit, QueryResult
from searcher.pipeline.job import BLOCK_TARGETS, CANDIDATE, Job, Plan
from searcher.pipeline.program import choose, read_queries
from searcher.pipeline.queries import Query, prepare_query
from searcher.pipeline.ranking import Outcome, Scanned, rank_hits
from searcher.pipeline.workers import Workers, local_workers
from searcher.scoring import Scoring
from searcher.sequences.reading import Source
from searcher.sequences.translation import codon_table
from searcher.settings import Options, Settings

BATCH_CANDIDATES = 1 << 21
BATCH_QUERIES, BATCH_LETTERS = 4096, 1 << 20
RANKED_TOGETHER = 16  # queries in one task


class Search:
    """A search that is ready to run. Iterate over it for hits, or over `by_query()`; either can be done once."""

    def __init__(
        self,
        query: Source,
        database: Source,
        scoring: Scoring,
        settings: Settings,
        threads: int | None,
        store: StoreName,
        client: Any,
        progress: Progress,
    ) -> None:
        self._threads, self._client, self._progress = thread_count(threads), client, progress
        for gencode in {settings.query_gencode, settings.db_gencode} - {1}:
            codon_table(gencode)
        queries = read_queries(query)
        is_single = isinstance(database, list) and len(database) == 1
        self.database = open_database(database[0] if is_single else database, threads=threads)
        self.program, self.system, self._records = choose(settings, queries, self.database, scoring)
        is_plain = settings.statistics == "none" and settings.composition == "auto"
        self.settings = replace(settings, program=self.program, composition="off" if is_plain else settings.composition)
        self.parameters = None
        if settings.statistics != "none":
            published = settings.blast is not None
            self.parameters = parameters_for(
                self.system, store=store, threads=threads, progress=progress, published=published
            )
        self._plan = Plan(self.system, self.parameters, self.settings)
        self._job = Job(self._plan, packed_of(self.database), self._threads)
        self._is_started = False

    def __iter__(self) -> Iterator[Hit]:
        return (hit for result in self.by_query() for hit in result.hits)

    def by_query(self) -> Iterator[QueryResult]:
        """Each query's result in input order, as soon as it is known. Queries without hits are included."""
        if self._is_started:
            raise OptionError("this search has been run; keep its results in a list, or call search again")
        self._is_started = True
        return self._results()

    def _results(self) -> Iterator[QueryResult]:
        hidden: list[tuple[str, float]] = []
        n_unfitted = 0
        with self._workers() as workers:
            ranked = (workers.submit(rank_hits, group) for group in self._candidates(workers))
            outcome: Outcome
            for outcome in itertools.chain.from_iterable(in_order(ranked, workers.ahead)):
                result = outcome.result
                if outcome.hidden_evalue is not None and outcome.hidden_evalue > self.settings.evalue:
                    hidden.append((result.id, outcome.hidden_evalue))
                if self.settings.statistics == "fit" and result.parameters and result.parameters.source != "fitted":
                    n_unfitted += 1
                yield result
        self._progress("searching", 1.0)
        if hidden:
            more = f" (and {len(hidden) - 1:,} more)" if len(hidden) > 1 else ""
            enough = 10 ** math.ceil(math.log10(max(evalue for _, evalue in hidden)))
            log.warning(
                "query %s%s has an exact match that is too short to be significant; "
                "raise the E-value cut-off to %g to see it (--evalue), or use PAM30 for peptides",
                *(hidden[0][0], more, enough),
            )
        if n_unfitted:
            log.warning(
                "too few subjects to fit statistics for %d queries; the stored parameters were used", n_unfitted
            )

    def _workers(self) -> AbstractContextManager[Workers]:
        if self._client is None:
            return local_workers(self._job, self._threads)
        from searcher.pipeline.cluster import cluster_workers

        return cluster_workers(self._client, self._plan, self.database)

    def _batch_letters(self, workers: Workers) -> int:
        """Enough to give every thread full units."""
        targets = self._job.targets
        cells = workers.unit_cells() * max(workers.fewest_tasks(), targets.n_sequences // BLOCK_TARGETS)
        return max(ROW_LETTERS, min(cells // max(len(targets.letters), 1), BATCH_LETTERS))

    def _batches(self, workers: Workers) -> Iterator[list[Query]]:
        """Each has few enough candidates to hold, and is sized anew, since a cluster may grow."""
        job, settings = self._job, self.settings
        n_targets = job.targets.n_sequences
        expected = min(n_targets, 50 * settings.evalue) if settings.statistics == "calibrated" else n_targets
        most_queries = max(1, min(BATCH_QUERIES, BATCH_CANDIDATES // max(expected, 1)))
        batch: list[Query] = []
        letters, most_letters = 0, self._batch_letters(workers)
        for record in self._records:
            query = prepare_query(record, settings, job.treatment.mask_query)
            size = sum(len(frame.codes) for frame in query.frames)
            if batch and (letters + size > most_letters or len(batch) >= most_queries):
                yield batch
                batch, letters, most_letters = [], 0, self._batch_letters(workers)
            batch.append(query)
            letters += size
        if batch:
            yield batch

    def _candidates(self, workers: Workers) -> Iterator[list[Scanned]]:
        """Scans run ahead of the batch that is being gathered, so that no worker waits between batches."""
        job = self._job
        labels: list[list[Query] | float] = []  # one for each future: a unit's share of the work, or a batch's end

        def futures() -> Iterator[Future[np.ndarray]]:
            for batch in self._batches(workers):
                cells = sum(len(frame.codes) for query in batch for frame in query.frames) * len(job.targets.letters)
                for unit in job.units(batch, workers.unit_cells(), workers.fewest_tasks()):
                    labels.append(int(unit.queries.lengths.sum()) * int(unit.targets.lengths.sum()) / cells)
                    yield workers.submit(Job.scan, unit)
                labels.append(batch)
                end: Future[np.ndarray] = Future()
                end.set_result(np.empty(0, CANDIDATE))
                yield end

        parts, share, n_done = [], 0.0, 0
        for part in in_order(futures(), workers.ahead):
            parts.append(part)
            label = labels.pop(0)
            if isinstance(label, float):
                share += label
                self._progress(f"searching ({n_done:,} queries done)" if n_done else "searching", min(share, 0.999))
                continue
            scanned = list(_by_query(label, np.concatenate(parts), max(1, workers.inner_threads // len(label))))
            size = max(1, min(len(label) // workers.fewest_tasks(), RANKED_TOGETHER))
            yield from (scanned[first : first + size] for first in range(0, len(label), size))
            parts, share, n_done = [], 0.0, n_done + len(label)


def _by_query(batch: list[Query], found: np.ndarray, threads: int) -> Iterator[Scanned]:
    found = found[np.argsort(found["frame"], kind="stable")]
    firsts = np.cumsum([0, *(len(query.frames) for query in batch)])
    bounds = np.searchsorted(found["frame"], firsts)
    found["frame"] -= firsts[:-1].repeat(np.diff(bounds))
    return (Scanned(query, found[bounds[k] : bounds[k + 1]], threads) for k, query in enumerate(batch))


def search(
    query: Source,
    database: Source,
    scoring: Scoring = Scoring(),  # noqa: B008
    *,
    threads: int | None = None,
    store: StoreName = None,
    client: Any = None,
    progress: Progress = no_progress,
    **settings: Unpack[Options],
) -> Search:
    """Checks the input and finds the statistics; the search itself runs as the result is iterated.

    `query` and `database` are each a path, FASTA text, a bare sequence, a Biopython record, or a list of these.
    `database` may also be a Database. `client` is a Dask client or a scheduler's address. The other keywords are
    the command line's options: evalue, max_target_seqs, max_hsps, composition, statistics, program and so on.
    """
    if unknown := settings.keys() - {field.name for field in fields(Settings)}:
        raise OptionError(f"search has no option {min(unknown)!r}")
    return Search(query, database, scoring, Settings(**settings), threads, store, client, progress)
