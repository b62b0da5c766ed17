"""Checks E-values on the user's own data: every hit of a decoy is false, so hits can be counted against the promise."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from calib.runtime.errors import OptionError
from calib.runtime.notices import Progress, no_progress
from calib.scoring.profile import Profile
from searcher.audit.decoys import Kind, as_genes, as_proteins, make_decoys
from searcher.database.opening import Database, open_database, packed_of
from searcher.hits import Results
from searcher.pipeline.iterated.family import Family, Start
from searcher.pipeline.messages.forecast import without_forecasts
from searcher.pipeline.run import Search, results_of, search
from searcher.sequences.codes import LETTER, decode
from searcher.sequences.reading import Record, Source
from searcher.systems.scoring import Scoring

THRESHOLDS = 0.01, 0.1, 1.0, 10.0
LONGEST_DECOY = 1000
TOLERANCE = 1.5  # a ratio within this factor of 1 changes nobody's conclusion
MIN_PROMISED = 20  # fewer promised hits say too little for a verdict
RESAMPLES = 2000


class Level(NamedTuple):
    """The hits at or below one E-value. `low` and `high` bound the ratio with 95% confidence."""

    evalue: float
    promised: float
    observed: int
    ratio: float
    low: float
    high: float


@dataclass(frozen=True)
class Audit:
    database: str
    scoring: str
    program: str
    composition: str
    decoys: Kind
    n_queries: int
    seed: int
    levels: list[Level]
    evalues: np.ndarray
    """Of every hit, sorted."""
    iterations: int = 1
    context: bool = False
    with_fit: "Audit | None" = None
    """The same decoys under `statistics="fit"`, if the default statistics have turned out wrong."""

    @property
    def is_off(self) -> bool:
        return self.verdict in ("optimistic", "conservative")

    @property
    def recommends_fit(self) -> bool:
        return self.with_fit is not None and not self.with_fit.is_off

    @property
    def deciding_level(self) -> Level:
        """Of the levels that are surely too high, or else too low, that with the most hits promised. Failing those,
        the level with the most hits promised of all."""
        too_high = [level for level in self.levels if level.low > TOLERANCE]
        too_low = [level for level in self.levels if level.high < 1 / TOLERANCE and level.promised >= MIN_PROMISED]
        return (too_high or too_low or self.levels)[-1]

    @property
    def verdict(self) -> str:
        """One of honest, optimistic, conservative and inconclusive."""
        level = self.deciding_level
        if level.low > TOLERANCE:
            return "optimistic"
        spans_a_limit = any(level.low < limit < level.high for limit in (1 / TOLERANCE, TOLERANCE))
        # More decoys would add little to a narrow interval, even if a limit falls within it.
        is_wide = level.high > TOLERANCE * level.low
        if level.promised < MIN_PROMISED or (spans_a_limit and is_wide):
            return "inconclusive"
        if level.ratio > TOLERANCE:
            return "optimistic"
        return "conservative" if level.ratio < 1 / TOLERANCE else "honest"


def audit(
    database: Source,
    scoring: Scoring,
    *,
    query: Source | None = None,
    decoys: Kind = "shuffle",
    n_queries: int = 300,
    seed: int = 1,
    progress: Progress = no_progress,
    **options: Any,
) -> Audit:
    """Searches decoys made from the queries, or else from the database. `options` are those of `search`."""
    if not 2 <= n_queries <= 1_000_000:
        raise OptionError(f"an audit takes from 2 to 1,000,000 queries, not {n_queries}")
    if options.get("statistics") == "none":
        raise OptionError("without statistics there are no E-values to audit")
    database, rng = open_database(database, threads=options.get("threads")), np.random.default_rng(seed)
    sampled = database if query is None else open_database(query, threads=options.get("threads"))
    samples, iterations = _samples(sampled, n_queries, decoys, rng), options.get("iterations", 1)
    sequences = make_decoys(samples, decoys, rng)
    if scoring.frameshift is not None and query is None:
        # A search with frameshifts has DNA on one side, and proteins on the other.
        sequences = as_proteins(sequences) if database.is_nucleotide else as_genes(sequences, rng)
    queries: list[Any] = _records(sequences)
    context = options.get("context", False)
    if iterations != 1:
        real = search(_records(samples), database, scoring, progress=progress, **options)
        queries = _decoy_profiles(real, decoys, rng)
        options["context"] = False  # it has served the first round of the real queries
    # In a few short subjects, a weak alignment cannot happen ten times. Chromosomes have room for any number.
    thresholds = [t for t in THRESHOLDS if database.is_nucleotide or t <= max(database.n_sequences / 10, THRESHOLDS[0])]
    every = {"max_target_seqs": database.n_sequences, "max_hsps": 0 if database.is_nucleotide else 1}

    def judged(**changes: Any) -> Audit:
        found, per_query = search(queries, database, scoring, evalue=thresholds[-1], **every, **options | changes), []
        for result in found.by_query():
            per_query.append(np.array([hit.evalue for hit in result.hits]))
            progress("searching decoys", len(per_query) / len(queries))
        levels = [_level(t, np.array([(evalues <= t).sum() for evalues in per_query]), rng) for t in thresholds]
        described = database.name, str(found.system), found.program, found.settings.composition
        evalues = np.sort(np.concatenate(per_query))
        return Audit(*described, decoys, len(queries), seed, levels, evalues, iterations, context)

    with without_forecasts():
        result = judged()
        has_own_fits = iterations != 1 or context
        if result.is_off and options.get("statistics", "calibrated") == "calibrated" and not has_own_fits:
            return replace(result, with_fit=judged(statistics="fit"))
    return result


def _records(sequences: list[np.ndarray]) -> list[Record]:
    return [Record(f"decoy{k}", decode(codes).encode()) for k, codes in enumerate(sequences)]


def _decoy_profiles(real: Search, kind: Kind, rng: np.random.Generator) -> list[Start]:
    """A decoy sequence has no relatives and so never gets a profile. Real profiles lose theirs with their order."""
    if kind == "markov":
        raise OptionError("the decoys of an iterated search are profiles, which can be shuffled or reversed")
    starts = []

    def of_family(family: Family) -> Results:
        (order,) = make_decoys([np.arange(len(family.record.letters))], kind, rng)
        letters, profile = np.frombuffer(family.record.letters, np.uint8)[order].tobytes(), family.last_profile()
        starts.append(Start(Record(family.record.title, letters), None, Profile(*(part[order] for part in profile))))
        return family.results(of_every_round=False)

    deque(results_of(real, of_family=of_family), maxlen=0)
    return starts


def _samples(database: Database, count: int, kind: Kind, rng: np.random.Generator) -> list[np.ndarray]:
    """Random sequences, or random stretches of long ones. None is used twice where its decoy would be the same."""
    packed = packed_of(database)
    stretches = -(-np.diff(packed.offsets) // LONGEST_DECOY) if database.is_nucleotide else np.ones(packed.n_sequences)
    ends = stretches.cumsum()
    total = int(ends[-1])
    picks = rng.choice(total, min(count, total) if kind == "reverse" else count, count > total and kind != "reverse")
    samples = []
    for index in np.searchsorted(ends, picks, "right"):
        sequence = packed.sequence(index)
        start = rng.integers(max(len(sequence) - LONGEST_DECOY, 0) + 1)
        samples.append(sequence[start : start + LONGEST_DECOY] & LETTER)
    return samples


def _level(evalue: float, counts: np.ndarray, rng: np.random.Generator) -> Level:
    """False hits come in families, so the interval resamples whole queries. It is never narrower than Poisson's."""
    from scipy.special import gammaincinv

    promised, observed = evalue * len(counts), int(counts.sum())
    values, frequencies = np.unique(counts, return_counts=True)
    totals = rng.multinomial(len(counts), frequencies / len(counts), RESAMPLES) @ values
    low = min(np.quantile(totals, 0.025), gammaincinv(observed, 0.025) if observed else math.inf)
    high = max(np.quantile(totals, 0.975), gammaincinv(observed + 1, 0.975))
    return Level(evalue, promised, observed, observed / promised, float(low) / promised, float(high) / promised)
