"""A group of queries on its way through the stages that follow the first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from searcher.arrays import Runs, runs
from searcher.batches.candidates import Candidates
from searcher.batches.letters import PairLetters, chunks, read_letters
from searcher.batches.queries import MaskedQueries
from searcher.pipeline.messages.counts import Counts
from searcher.pipeline.plan import Job
from searcher.significance.cutoff import Cutoff


class Chunk(NamedTuple):
    rows: slice
    letters: PairLetters


class Group(NamedTuple):
    """What every stage is given beside the candidates."""

    job: Job
    queries: MaskedQueries
    cutoff: Cutoff
    chunk_letters: int
    counts: Counts

    @property
    def query_end(self) -> int:
        """One more than the last query's place in its batch: the size of an array that those places index."""
        return int(self.queries.batch.query[-1]) + 1

    def query_of(self, candidates: Candidates) -> np.ndarray:
        return self.queries.batch.query[candidates.query_row]

    def subject_of(self, candidates: Candidates) -> np.ndarray:
        return self.job.targets.subjects_of(candidates.target)

    def by_subject(self, candidates: Candidates) -> Runs:
        """Finds the runs of candidates of one query and one subject."""
        return runs(self.query_of(candidates), self.subject_of(candidates))

    def chunks(self, candidates: Candidates) -> Iterator[Chunk]:
        """Reads the candidates' letters, a chunk at a time. The candidates of a subject stay together."""
        context = self.job.plan.hsp_finder.context
        for part in chunks(candidates, self.by_subject(candidates), self.chunk_letters):
            yield Chunk(part, read_letters(self.queries, self.job.targets, candidates.part(part), context))
