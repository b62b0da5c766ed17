"""What seeds lose on the user's own data: a sample is searched both ways."""

import logging
import time
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.runtime.notices import Progress, log, no_progress
from searcher.database.opening import Database, open_database, packed_of
from searcher.hits import Hit
from searcher.pipeline.run import search
from searcher.sequences.codes import LETTER, decode
from searcher.sequences.kinds import looks_nucleotide
from searcher.sequences.reading import Record, Source, read_records, source_name
from searcher.systems.scoring import Scoring

THRESHOLDS = 1e-50, 1e-20, 1e-10, 1e-5, 1e-3, 0.1
LONGEST_PIECE = 1000  # of a long nucleotide sequence
FEWEST_QUERIES, USUAL_QUERIES, USUAL_CELLS = 20, 300, 4e12  # the default sample takes a core about two minutes at most
RESAMPLES = 2000


class Sample(NamedTuple):
    letters: bytes
    subject: int = -1
    start: int = 0
    """Where it was taken from, if from the database."""


class Level(NamedTuple):
    """The exact hits at or below one E-value. `low` and `high` bound the share kept with 95% confidence."""

    evalue: float
    exact: int
    kept: int
    share: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class SeedLoss:
    database: str
    queries: str
    scoring: str
    program: str
    n_queries: int
    seed: int
    exact_seconds: float
    seeded_seconds: float
    levels: list[Level]


def measure_loss(
    database: Source,
    query: Source | None,
    scoring: Scoring,
    *,
    n_queries: int | None = None,
    seed: int = 1,
    word_size: int | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> SeedLoss:
    """Samples the queries, or without them the database. `options` are those of `search`."""
    if n_queries is not None and not 2 <= n_queries <= 1_000_000:
        raise OptionError(f"an audit takes from 2 to 1,000,000 queries, not {n_queries}")
    if options.get("statistics") == "none":
        raise OptionError("without statistics there are no E-values to audit")
    database, rng = open_database(database, threads=options.get("threads")), np.random.default_rng(seed)
    count = n_queries or USUAL_QUERIES
    samples = _of_database(database, count, rng) if query is None else _of_queries(query, count, rng)
    if n_queries is None:
        cells = np.cumsum([len(sample.letters) * 2.0 * database.n_letters for sample in samples])
        samples = samples[: max(int(cells.searchsorted(USUAL_CELLS)), FEWEST_QUERIES)]
    records = [Record(f"sample{k}", sample.letters) for k, sample in enumerate(samples)]
    options |= {"evalue": THRESHOLDS[-1], "max_hsps": 0 if database.is_nucleotide else 1, "progress": progress}

    hits, seconds = [], []
    ways: list[dict[str, Any]] = [{}, {"seeded": True, "word_size": word_size}]
    for way in ways:
        found = search(records, database, scoring, **options, **way)
        options["program"] = found.program
        log.addFilter(_is_not_about_results)
        try:
            # One query first, so that loading the kernels is not timed.
            list(search(records[:1], database, scoring, **options, **way))
            start = time.perf_counter()
            hits.append([result.hits for result in found.by_query()])
            seconds.append(time.perf_counter() - start)
        finally:
            log.removeFilter(_is_not_about_results)

    counts = np.array([_counts(*each) for each in zip(samples, *hits, strict=True)])
    levels = [_level(evalue, counts[:, 0, k], counts[:, 1, k], rng) for k, evalue in enumerate(THRESHOLDS)]
    names = database.name, database.name if query is None else source_name(query), str(found.system), found.program
    return SeedLoss(*names, len(samples), seed, seconds[0], seconds[1], levels)


def _is_not_about_results(record: logging.LogRecord) -> bool:
    """The user sees no hits, and has the advice to use seeds already."""
    return record.levelno > logging.WARNING


def _of_database(database: Database, count: int, rng: np.random.Generator) -> list[Sample]:
    subjects = packed_of(database)
    lengths = np.diff(subjects.offsets)
    ends = (-(-lengths // LONGEST_PIECE) if database.is_nucleotide else lengths.clip(max=1)).cumsum()
    samples = []
    for pick in rng.choice(ends[-1], min(count, ends[-1]), replace=False).tolist():
        index = int(ends.searchsorted(pick, "right"))
        codes, start = subjects.sequence(index), 0
        if database.is_nucleotide:
            start = max(len(codes) - (ends[index] - pick) * LONGEST_PIECE, 0)
            codes = codes[start : start + LONGEST_PIECE]
        samples.append(Sample(decode(codes & LETTER).encode(), index, start))
    return samples


def _of_queries(query: Source, count: int, rng: np.random.Generator) -> list[Sample]:
    """In one pass and in random order: those pieces are kept that draw the lowest numbers."""
    drawn: list[tuple[float, bytes]] = []
    for record in read_records(query):
        pieces, length = [record.letters], len(record.letters)
        if length > 2 * LONGEST_PIECE and looks_nucleotide(record.letters):
            pieces = [record.letters[at : at + LONGEST_PIECE] for at in range(0, length, LONGEST_PIECE)]
        drawn += zip(rng.random(len(pieces)).tolist(), pieces, strict=True)
        if len(drawn) > 8 * count:
            drawn = sorted(drawn)[:count]
    if not drawn:
        raise InputError(f"{source_name(query)}: holds no sequences")
    return [Sample(letters) for _, letters in sorted(drawn)[:count]]


def _counts(sample: Sample, exact: list[Hit], seeded: list[Hit]) -> np.ndarray:
    """The exact hits at each threshold, and those kept. A sample's match with its own origin does not count."""
    by_subject = defaultdict(list)
    for hit in seeded:
        by_subject[hit.subject_index].append(hit)
    counts = np.zeros((2, len(THRESHOLDS)), np.int64)
    for hit in exact:
        if hit.subject_index != sample.subject or hit.subject_start - hit.query_start != sample.start:
            is_kept = any(_covers(other, hit) for other in by_subject[hit.subject_index])
            counts += np.outer([True, is_kept], np.array(THRESHOLDS) >= hit.evalue)
    return counts


def _covers(seeded: Hit, exact: Hit) -> bool:
    """Whether it is in the same frames, and has half of the exact hit's letters in both sequences."""
    for side in "query", "subject":
        (low, high), (start, end) = (
            sorted((getattr(hit, f"{side}_start"), getattr(hit, f"{side}_end"))) for hit in (seeded, exact)
        )
        if 2 * (min(high, end) - max(low, start) + 1) < end - start + 1:
            return False
    return (seeded.query_frame, seeded.subject_frame) == (exact.query_frame, exact.subject_frame)


def _level(evalue: float, exact: np.ndarray, kept: np.ndarray, rng: np.random.Generator) -> Level:
    """Hits come in families, so the interval resamples whole queries. It is never narrower than the binomial one."""
    from scipy.special import betaincinv

    n, k = int(exact.sum()), int(kept.sum())
    if not n:
        return Level(evalue, 0, 0, None, None, None)
    kinds, frequencies = np.unique([exact, kept], axis=1, return_counts=True)
    totals = rng.multinomial(len(exact), frequencies / len(exact), RESAMPLES) @ kinds.T
    totals = totals[totals[:, 0] > 0]
    low, high = np.quantile(totals[:, 1] / totals[:, 0], [0.025, 0.975])
    low = min(low, betaincinv(k, n - k + 1, 0.025) if k else 0.0)
    high = max(high, betaincinv(k + 1, n - k, 0.975) if k < n else 1.0)
    return Level(evalue, n, k, k / n, float(low), float(high))
