"""Cutting the queries into batches that keep every thread busy, and whose candidates fit in memory.

How many candidates a query has shows only when it has been scanned: a few among unrelated sequences, and every target
within one family. So each batch's size follows from the last one's candidates, and a batch that has too many is given
up and cut smaller. The results do not depend on any of this.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator

from searcher.batches.queries import Query
from searcher.pipeline.plan import Job
from searcher.pipeline.workers import Workers

BATCH_CANDIDATES = 1 << 20  # the most that a batch of several queries may have
CANDIDATES_IN_FLIGHT = 1 << 21  # that the tasks which have not been gathered may have together
FEWEST_TASK_CANDIDATES = 1 << 14  # that a task may have, however many are in flight
AIMED_LOAD = 0.4  # the share of those limits that a batch is sized for
TELLING_LOAD = 0.125  # with this share of the limit, a batch's candidates so far are taken to foretell the rest
MOST_GROWTH = 16  # from one batch to the next


class Batcher:
    def __init__(self, job: Job, workers: Workers, records: Iterable[Query]) -> None:
        self._job, self._workers, self._records = job, workers, iter(records)
        self._returned: deque[Query] = deque()
        self._most_queries = BATCH_CANDIDATES / max(job.plan.first_stage.expected_candidates(job), 1)

    def batches(self) -> Iterator[list[Query]]:
        """Yields batches until no query is left. Each has at least one."""
        while batch := self._next_batch():
            yield batch

    def _next_batch(self) -> list[Query]:
        plan = self._job.plan
        size = plan.first_stage.batch_size(self._job, self._workers.task_size())
        most_queries = min(size.most_queries, self._most_queries)
        room = size.most_letters * plan.query.letter_size / len(plan.query.frames)  # in letters as they are given
        batch: list[Query] = []
        while record := self._returned.popleft() if self._returned else next(self._records, None):
            room -= len(record.letters)
            if batch and (room < 0 or len(batch) >= most_queries):
                self._returned.appendleft(record)
                break
            batch.append(record)
        return batch

    def most_candidates_of_task(self, n_queries: int) -> float:
        """A batch of one query cannot be cut smaller, and has no limit."""
        if n_queries == 1:
            return math.inf
        return max(CANDIDATES_IN_FLIGHT // self._workers.ahead(), FEWEST_TASK_CANDIDATES)

    def is_too_large(self, n_queries: int, n_candidates: int, share_done: float) -> bool:
        """A batch that is heading for too many candidates is given up early, since its work is lost."""
        is_telling = n_candidates > TELLING_LOAD * BATCH_CANDIDATES
        return n_queries > 1 and is_telling and n_candidates > share_done * BATCH_CANDIDATES

    def note(self, n_queries: int, n_candidates: float, most_in_a_task: int) -> None:
        """Sizes the next batches from one that has, or would have had, so many candidates."""
        load = max(n_candidates / BATCH_CANDIDATES, most_in_a_task / self.most_candidates_of_task(n_queries), 1e-9)
        self._most_queries = max(min(n_queries * AIMED_LOAD / load, MOST_GROWTH * self._most_queries), 1)

    def take_back(self, records: list[Query]) -> None:
        """These queries come first in the next batches."""
        self._returned.extendleft(reversed(records))
