"""Tells the user when an exact search will take long, and seeds would shorten it."""

import logging
import os
from collections.abc import Iterator, Sized
from contextlib import contextmanager

from calib.runtime.notices import log
from searcher.pipeline.targets import Job
from searcher.sequences.reading import Record, Source
from searcher.sequences.text import approximate_size

LONG_SECONDS = 60
CELLS_PER_SECOND = 40e9  # of one thread, over a whole search: benchmarks/workloads.py
SHORTEST_SEEDED = 20  # aligned letters of a query that seeds can be expected to serve
SAMPLE_RECORDS = 100


def with_forecast(job: Job, source: Source, records: Iterator[Record], threads: int, flag: str) -> Iterator[Record]:
    """Passes the queries on. Where their size is not known beforehand, the notice waits until enough have come."""
    side = job.plan.query
    seconds_per_letter = len(side.frames) / side.letter_size * job.targets.n_letters / (CELLS_PER_SECOND * threads)
    size, head = _size_of(source), []
    for record in records if size else ():
        head.append(record)
        if len(head) == SAMPLE_RECORDS or sum(len(record.letters) for record in head) > size / 100:
            break
    count, n_letters = len(head), sum(len(record.letters) for record in head)

    def tells(letters: float, qualifier: str) -> bool:
        seconds = letters * seconds_per_letter
        is_told = seconds > LONG_SECONDS and n_letters >= count * SHORTEST_SEEDED * side.letter_size
        if is_told:
            message = "this exact search will take %s %s; %s is much faster, and may miss weak hits"
            log.info(message, qualifier, _duration(seconds), flag, extra={"forecast": seconds})
        return is_told

    n_bytes = n_letters + sum(len(record.title) + 3 for record in head)
    is_told = tells(size * n_letters / max(n_bytes, 1), "about")
    yield from head
    for record in () if is_told or size else records:
        count, n_letters = count + 1, n_letters + len(record.letters)
        is_told = n_letters * seconds_per_letter > LONG_SECONDS and tells(n_letters, "over")
        yield record
        if is_told:
            break
    yield from records


@contextmanager
def without_forecasts() -> Iterator[None]:
    """For a search that has to be exact."""

    def is_other(record: logging.LogRecord) -> bool:
        return not hasattr(record, "forecast")

    log.addFilter(is_other)
    try:
        yield
    finally:
        log.removeFilter(is_other)


def _size_of(source: Source) -> int:
    """In bytes of FASTA text, or 0 if it is not known."""
    if isinstance(source, list):
        return sum(map(_size_of, source))
    if isinstance(source, str | os.PathLike) and os.path.isfile(source):
        return approximate_size(source)
    return len(source.letters if isinstance(source, Record) else source) if isinstance(source, Sized) else 0


def _duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("hours", 3600), ("minutes", 60):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return "a minute"
