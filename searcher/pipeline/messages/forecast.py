"""Tells the user when a search will take long."""

import logging
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from calib.runtime.notices import log
from searcher.batches.queries import Query
from searcher.pipeline.plan import Job
from searcher.sequences.reading import Record, Source
from searcher.sequences.text import approximate_size

LONG_SECONDS = 60
CELLS_PER_SECOND = 40e9  # of one thread, over a whole search of unrelated sequences: benchmarks/workloads.py
SHORTEST_SEEDED = 20  # aligned letters of a query that seeds can be expected to serve
SAMPLE_RECORDS = 100  # from which the letters in a file are estimated
TIMED_SECONDS = 5  # from which the pace of a running search is trusted
WORTH_CORRECTING = 2  # times the forecast


class Forecast:
    """The first forecast comes from the number of cells. Related sequences take far longer than that, since every
    pair must be scored again and many are aligned. So it is corrected once the search's own pace is known."""

    def __init__(self, job: Job, threads: int) -> None:
        side = job.plan.query
        cells_per_letter = len(side.frames) / side.letter_size * job.targets.n_letters
        self._seconds_per_letter = cells_per_letter / (CELLS_PER_SECOND * threads)
        self._faster_flag = job.plan.first_stage.faster_flag
        self._shortest_seeded = SHORTEST_SEEDED * side.letter_size
        self._all_letters = 0.0  # of the queries, where that is known
        self._told_seconds = 0.0
        self._first_result_time: float | None = None
        self._letters_since = 0

    def watching(self, source: Source, records: Iterator[Record]) -> Iterator[Record]:
        """Passes the queries on. Where their size is not known beforehand, the notice waits until enough have come."""
        n_bytes = _size_of(source)
        if n_bytes:
            sample = _first_records(records, n_bytes)
            n_letters = sum(len(record.letters) for record in sample)
            n_sampled_bytes = n_letters + sum(len(f">{record.title}\n\n") for record in sample)
            self._all_letters = n_bytes * n_letters / max(n_sampled_bytes, 1)
            self._suggest_seeds("about", self._all_letters, n_letters / max(len(sample), 1))
            yield from sample
            yield from records
            return
        n_letters = 0
        for count, record in enumerate(records, 1):
            n_letters += len(record.letters)
            if not self._told_seconds:
                self._suggest_seeds("over", n_letters, n_letters / count)
            yield record

    def _suggest_seeds(self, qualifier: str, n_letters: float, mean_length: float) -> None:
        seconds = n_letters * self._seconds_per_letter
        if self._faster_flag and seconds > LONG_SECONDS and mean_length >= self._shortest_seeded:
            message = "this exact search will take %s %s; %s is much faster, and may miss weak hits"
            self._tell(seconds, message, qualifier, _duration(seconds), self._faster_flag)

    def note(self, finished: Sequence[Query]) -> None:
        """Takes note of queries that are done. The clock starts with the first, as the work runs ahead of results."""
        if self._first_result_time is None:
            self._first_result_time = time.monotonic()
            return
        self._letters_since += sum(len(record.letters) for record in finished)
        elapsed = time.monotonic() - self._first_result_time
        seconds = elapsed * self._all_letters / max(self._letters_since, 1)
        if elapsed >= TIMED_SECONDS and seconds > WORTH_CORRECTING * max(self._told_seconds, LONG_SECONDS):
            self._tell(seconds, "at its pace so far, this search will take about %s", _duration(seconds))

    def _tell(self, seconds: float, message: str, *words: str) -> None:
        self._told_seconds = seconds
        log.info(message, *words, extra={"forecast": seconds})


@contextmanager
def without_forecasts() -> Iterator[None]:
    """Keeps the forecasts from a user who has no choice of the search, as in an audit."""

    def is_no_forecast(record: logging.LogRecord) -> bool:
        return not hasattr(record, "forecast")

    log.addFilter(is_no_forecast)
    try:
        yield
    finally:
        log.removeFilter(is_no_forecast)


def _first_records(records: Iterator[Record], n_bytes: int) -> list[Record]:
    """Takes a sample off the front: SAMPLE_RECORDS, or fewer if they make up a hundredth of the input."""
    sample, n_letters = [], 0
    for record in records:
        sample.append(record)
        n_letters += len(record.letters)
        if len(sample) == SAMPLE_RECORDS or n_letters > n_bytes / 100:
            break
    return sample


def _size_of(source: Source) -> int:
    """Gives the size of the queries in bytes of FASTA text, or 0 if it is not known."""
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        return approximate_size(source)
    if isinstance(source, Record):
        return len(source.letters)
    if isinstance(source, Mapping):
        return sum(map(_size_of, source.values()))
    if isinstance(source, list | tuple):
        return sum(map(_size_of, source))
    # Text, or one of Biopython's sequences. The length of a table or a column would be its number of rows.
    return len(source) if isinstance(source, str) or type(source).__module__.startswith("Bio.Seq") else 0


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return "a minute"
