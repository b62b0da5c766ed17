"""A search as its caller sees it: the checks and the statistics first, and then results as they are asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, log, no_progress
from calib.runtime.threads import thread_count
from calib.tail.surface import NO_SURFACE
from searcher.database.opening import open_database, packed_of
from searcher.hits import Hit, QueryResult, Results, joined_columns
from searcher.pipeline.iterated.family import Family, Start, iterate
from searcher.pipeline.iterated.starts import Given, check_iterated, saved
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.messages.forecast import with_forecast
from searcher.pipeline.messages.notices import Notices
from searcher.pipeline.plan import iterated, make_plan
from searcher.pipeline.program import choose, read_queries
from searcher.pipeline.queries import Query
from searcher.pipeline.schedule import finished_groups
from searcher.pipeline.targets import Job
from searcher.pipeline.workers import Workers, local_workers
from searcher.sequences.reading import Source
from searcher.sequences.translation import codon_table
from searcher.settings import Options, Settings
from searcher.systems.calibration import StoreName, parameters_for
from searcher.systems.scoring import Scoring
from searcher.systems.tails import surface_for


class Search:
    """A search that is ready to run. Iterate over it for hits, or call `by_query` or `to_columns`, once."""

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
        verbose: bool,
    ) -> None:
        self._query, self._verbose = query, verbose
        self._threads, self._client, self._progress = thread_count(threads), client, progress
        for gencode in {settings.query_gencode, settings.db_gencode} - {1}:
            codon_table(gencode)
        given = Given.of(query, settings)
        queries = read_queries([start.record for start in given.starts] if given else query)
        is_single = isinstance(database, list) and len(database) == 1
        self.database = open_database(database[0] if is_single else database, threads=threads)
        self.program, self.system, self._records = choose(settings, queries, self.database, scoring)
        is_plain = settings.statistics == "none" and settings.composition == "auto"
        self.settings = replace(settings, program=self.program, composition="off" if is_plain else settings.composition)
        has_rounds = bool(given or settings.iterations != 1 or settings.save_msa or settings.save_profile)
        has_rounds |= bool(settings.blast and settings.blast.keeps_rounds)
        if has_rounds:
            check_iterated(self.settings)
        elif settings.inclusion_evalue != Settings.inclusion_evalue:
            log.warning("--inclusion-evalue has no effect without --iterations")
        self.parameters = None
        if settings.statistics != "none":
            published = settings.blast is not None
            self.parameters = parameters_for(
                self.system, store=store, threads=threads, progress=progress, published=published
            )
        tails = NO_SURFACE
        if self.parameters and settings.statistics == "tail":
            tails = surface_for(self.parameters, store, threads, progress)
        sizes = self.database.n_sequences, self.database.n_letters
        self._plan = make_plan(self.settings, self.system, self.parameters, *sizes, tails)
        if has_rounds:
            self._plan = iterated(self._plan, self.settings, *sizes)
        self._starts: Iterable[Start] = given.under(self._plan) if given else map(Start, self._records)
        self._is_started = False

    def __iter__(self) -> Iterator[Hit]:
        return (hit for result in self.by_query() for hit in result.hits)

    def by_query(self) -> Iterator[QueryResult]:
        """Each query's result in input order, as soon as it is known. Queries without hits are included."""
        return (result for results in results_of(self) for result in results.by_query())

    def to_columns(self) -> dict[str, np.ndarray]:
        """All hits as arrays, under the names of `Hit.to_row`. `pandas.DataFrame` takes them as they are."""
        return joined_columns(results_of(self, spells_rows=False), is_iterated(self))

    def _results(self, job: Job, of_family: Callable[[Family], Results]) -> Iterator[Results]:
        counts, notices, plan = Counts(), Notices(), job.plan
        with self._workers(job) as workers:

            def one_round(records: Iterable[Query], are_profiles: bool = False) -> Iterator[Results]:
                own = (_for_profiles(job), workers.after(_for_profiles)) if are_profiles else (job, workers)
                for group, finished in finished_groups(own[0], records, own[1], counts, self._progress):
                    counts.add(finished.counts)
                    notices.add(finished, [record.title for record in group.records], group.first)
                    yield group.results(finished, self.parameters)

            if plan.iteration:
                yield from map(of_family, saved(iterate(plan, self._starts, one_round, workers), plan, self.settings))
            elif plan.seeds:
                yield from one_round(self._records)
            else:
                flag = "-seeded" if self.settings.blast else "--seeded"
                yield from one_round(with_forecast(job, self._query, self._records, workers.n_threads(), flag))
        self._progress("searching", 1.0)
        notices.give()
        for line in counts.lines() if self._verbose else ():
            log.info("%s", line)

    def _workers(self, job: Job) -> AbstractContextManager[Workers]:
        if self._client is None:
            return local_workers(job, self._threads)
        from searcher.pipeline.cluster import cluster_workers

        return cluster_workers(self._client, job.plan, self.database)


def _for_profiles(job: Job) -> Job:
    assert job.plan.iteration
    return job.with_plan(job.plan.iteration.plan)


def _last_round(family: Family) -> Results:
    return family.results(of_every_round=False)


def results_of(
    search: Search, *, spells_rows: bool = True, of_family: Callable[[Family], Results] = _last_round
) -> Iterator[Results]:
    """Runs the search, and gives the results in columns, for some queries at a time.

    In an iterated search, `of_family` makes them of each query when its rounds are done.
    """
    if search._is_started:
        raise OptionError("this search has been run; keep its results in a list, or call search again")
    search._is_started = True
    plan = replace(search._plan, spells_rows=spells_rows or is_iterated(search))
    return search._results(Job(plan, packed_of(search.database)), of_family)


def is_iterated(search: Search) -> bool:
    return search._plan.iteration is not None


def search(
    query: Source,
    database: Source,
    scoring: Scoring = Scoring(),  # noqa: B008
    *,
    threads: int | None = None,
    store: StoreName = None,
    client: Any = None,
    progress: Progress = no_progress,
    verbose: bool = False,
    **settings: Unpack[Options],
) -> Search:
    """Checks the input and finds the statistics; the search itself runs as the result is iterated.

    `query` and `database` are each a path, FASTA text, a bare sequence, a Biopython record, or a list of these.
    `database` may also be a Database. `client` is a Dask client or a scheduler's address. `verbose` logs each
    stage's counts and time. The other keywords are the command line's options, such as evalue and max_hsps.
    """
    if unknown := settings.keys() - {field.name for field in fields(Settings)}:
        raise OptionError(f"search has no option {min(unknown)!r}")
    return Search(query, database, scoring, Settings(**settings), threads, store, client, progress, verbose)
