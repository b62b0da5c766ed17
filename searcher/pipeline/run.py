"""A search as its caller sees it: the checks and the statistics first, and then results as they are asked for."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, log, no_progress
from calib.runtime.threads import thread_count
from searcher.batches.queries import Query
from searcher.database.opening import open_database, packed_of
from searcher.database.organisms import of_wanted_organisms
from searcher.hits import Hit, QueryResult, Results, joined_columns
from searcher.pipeline.iterated.family import Family, Start
from searcher.pipeline.iterated.rounds import iterate
from searcher.pipeline.iterated.starts import Given, check_iterated, saved
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.messages.forecast import Forecast
from searcher.pipeline.messages.notices import Notices
from searcher.pipeline.plan import Job
from searcher.pipeline.planning.context import for_context
from searcher.pipeline.planning.measured import Corrections
from searcher.pipeline.planning.plans import DatabaseSize, make_plan, with_rounds
from searcher.pipeline.planning.program import choose, read_queries
from searcher.pipeline.schedule import FinishedGroup, finished_groups
from searcher.pipeline.workers import JobChange, Workers, local_workers
from searcher.sequences.reading import Source
from searcher.sequences.translation import codon_table
from searcher.settings import Options, Settings
from searcher.systems.calibration import OptionalStore, StoreName, parameters_for
from searcher.systems.scoring import Scoring, ScoringChoice, as_scoring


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
        self._query, self._verbose, self._is_started = query, verbose, False
        self._threads, self._client, self._progress = thread_count(threads), client, progress
        self._counts, self._notices = Counts(), Notices()

        # What is quick to refuse comes first: an unknown genetic code, and then a query file that cannot be read.
        for gencode in {settings.query_gencode, settings.db_gencode} - {1}:
            codon_table(gencode)
        given = Given.of(query, settings)
        queries = read_queries([start.record for start in given.starts] if given else query)
        is_single = isinstance(database, list) and len(database) == 1 and not isinstance(database[0], list | tuple)
        whole = open_database(database[0] if is_single else database, threads=threads)
        self.database = of_wanted_organisms(whole, settings)

        self.program, self.system, self._records = choose(settings, queries, self.database, scoring)
        self.settings = replace(settings, program=self.program)
        if settings.statistics == "none" and settings.composition == "auto":
            self.settings = replace(self.settings, composition="off")
        if settings.context:
            self.settings = for_context(self.settings, self.system, has_profiles=bool(given))
        has_rounds = bool(given) or settings.asks_for_rounds
        if has_rounds:
            check_iterated(self.settings, self.system)
        elif settings.inclusion_evalue != Settings.inclusion_evalue:
            log.warning("--inclusion-evalue has no effect without --iterations")

        self.parameters, optional_store = None, OptionalStore(store)
        if settings.statistics != "none":
            published = settings.blast is not None
            self.parameters = parameters_for(
                self.system, store=optional_store, threads=threads, progress=progress, published=published
            )
        # The BLAST+ commands keep BLAST's E-values, and corrections are measured without frameshifts.
        is_formula_alone = settings.blast or self.system.frameshifts
        correction_for = None if is_formula_alone else Corrections(optional_store, threads, progress).table

        size = DatabaseSize(self.database.n_sequences, self.database.n_letters)
        self._plan = make_plan(self.settings, self.system, self.parameters, size, correction_for)
        if has_rounds:
            self._plan = with_rounds(self._plan, self.settings, size)
        self._starts: Iterable[Start] = given.under(self._plan) if given else map(Start, self._records)

    def __repr__(self) -> str:
        state = "has been run" if self._is_started else "iterate over it for hits"
        return f"<Search: {self.program} in {self.database.name} with {self.system}; {state}>"

    def __iter__(self) -> Iterator[Hit]:
        return (hit for result in self.by_query() for hit in result.hits)

    def by_query(self) -> Iterator[QueryResult]:
        """Each query's result in input order, as soon as it is known. Queries without hits are included."""
        return (result for results in results_of(self) for result in results.by_query())

    def to_columns(self) -> dict[str, np.ndarray]:
        """All hits as arrays, under the names of `Hit.to_row`. `pandas.DataFrame` takes them as they are."""
        has_frameshifts = self.system.frameshifts is not None
        return joined_columns(results_of(self, keeps_alignment_text=False), is_iterated(self), has_frameshifts)

    def _results(self, job: Job, of_family: Callable[[Family], Results]) -> Iterator[Results]:
        with self._workers(job) as workers:
            if job.plan.iteration:
                yield from map(of_family, self._families(job, workers))
            else:
                yield from self._results_of_one_round(job, workers)
        self._progress("searching", 1.0)
        self._notices.give()
        if self._verbose:
            for line in self._counts.lines():
                log.info("%s", line)

    def _results_of_one_round(self, job: Job, workers: Workers) -> Iterator[Results]:
        forecast = Forecast(job, workers.n_threads())
        for group in self._groups(job, forecast.watching(self._query, self._records), workers):
            forecast.note(group.records)
            yield group.results()

    def _families(self, job: Job, workers: Workers) -> Iterator[Family]:
        def search_once(records: Iterable[Query], change: JobChange) -> Iterator[Results]:
            return (group.results() for group in self._groups(change(job), records, workers.with_job_change(change)))

        return saved(iterate(job.plan, self._starts, search_once, workers), job.plan, self.settings)

    def _groups(self, job: Job, records: Iterable[Query], workers: Workers) -> Iterator[FinishedGroup]:
        for group in finished_groups(job, records, workers, self._counts, self._progress):
            self._notices.add(group)
            yield group

    def _workers(self, job: Job) -> AbstractContextManager[Workers]:
        if self._client is None:
            return local_workers(job, self._threads)
        from searcher.pipeline.cluster import cluster_workers

        return cluster_workers(self._client, job.plan, self.database)


def _last_round(family: Family) -> Results:
    return family.results(of_every_round=False)


def results_of(
    search: Search, *, keeps_alignment_text: bool = True, of_family: Callable[[Family], Results] = _last_round
) -> Iterator[Results]:
    """Runs the search, and gives the results in columns, for some queries at a time.

    In an iterated search, `of_family` makes them of each query when its rounds are done.
    """
    if search._is_started:
        raise OptionError("this search has been run; keep its results in a list, or call search again")
    search._is_started = True
    plan = replace(search._plan, keeps_alignment_text=keeps_alignment_text or is_iterated(search))
    return search._results(Job.of(plan, packed_of(search.database)), of_family)


def is_iterated(search: Search) -> bool:
    return search._plan.iteration is not None


def search(
    query: Source,
    database: Source,
    scoring: ScoringChoice = Scoring(),  # noqa: B008
    *,
    threads: int | None = None,
    store: StoreName = None,
    client: Any = None,
    progress: Progress = no_progress,
    verbose: bool = False,
    **settings: Unpack[Options],
) -> Search:
    """Checks the input and finds the statistics; the search itself runs as the result is iterated.

    `query` and `database` are each a path, FASTA text, a bare sequence, a Biopython record, a list of these or of
    (id, sequence) pairs, or a dict. `database` may also be a Database. `scoring` may also be a matrix's name or file,
    or a Biopython matrix. `client` is a Dask client or a scheduler's address. `verbose` logs each stage's counts and
    time. The other keywords are the command line's options, such as evalue and max_hsps.
    """
    if unknown := settings.keys() - {field.name for field in fields(Settings)}:
        name = min(unknown)
        advice = f"; give it as Scoring({name}=...)" if name in {field.name for field in fields(Scoring)} else ""
        raise OptionError(f"search has no option {name!r}{advice}")
    if client is not None and (settings.get("taxids") is not None or settings.get("negative_taxids") is not None):
        raise OptionError("a cluster searches a whole database, so it does not go with taxids")
    return Search(query, database, as_scoring(scoring), Settings(**settings), threads, store, client, progress, verbose)
