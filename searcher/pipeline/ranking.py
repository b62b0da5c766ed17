"""The second kind of work: from one query's candidates to its ranked hits."""

import bisect
import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from calib.methods.database_fit import CENSORING_EVALUE, fit_database
from calib.parameters import Parameters
from calib.runtime.threads import cancellation_point, ordered_map
from calib.sum_statistics import log_sum_tail
from searcher.align.lane_scan import Side
from searcher.align.pieces import Pieces
from searcher.align.scan import UNKNOWN
from searcher.hits import Hit, QueryResult
from searcher.pipeline.blast_comparison import BlastNucleotideComparer, BlastProteinComparer
from searcher.pipeline.comparison import Alignment, Comparer, Lead
from searcher.pipeline.hit_building import make_hit
from searcher.pipeline.job import LONG_QUERY, SHORT_QUERY, Job
from searcher.pipeline.queries import Query
from searcher.pipeline.significance import PER_PAIR, SearchSpace, Significance
from searcher.sequences.codes import decode

FEWEST_RESCANNED = 8
THREADED_CELLS = 1 << 22  # per subject; below this the threads would only wait for the GIL


class Scanned(NamedTuple):
    query: Query
    candidates: np.ndarray
    threads: int
    """How many it may start for very long pairs."""


class Outcome(NamedTuple):
    result: QueryResult
    hidden_evalue: float | None = None
    """That of an exact match which the cut-off hides."""


def rank_hits(job: Job, group: list[Scanned]) -> list[Outcome]:
    return [
        _Ranking(job, query, candidates.copy(), threads).outcome()
        if len(candidates)
        else Outcome(QueryResult(query.title, query.length, [], job.parameters))
        for query, candidates, threads in group
    ]


def _log_sum_evalue(found: list[tuple[Alignment, float, float]]) -> float:
    """Of one subject's alignments, each with its ln E and with the part of that which is due to the database."""
    _, log_evalue, chances = found[0]
    if len(found) == 1 or math.isnan(log_evalue):
        return log_evalue
    return chances + log_sum_tail(sum(own_chances - own for _, own, own_chances in found), len(found))


class _Ranking:
    def __init__(self, job: Job, query: Query, candidates: np.ndarray, threads: int) -> None:
        self.job, self.query, self.candidates, self.threads = job, query, candidates, threads
        self.settings = job.settings
        blast_kind = BlastNucleotideComparer if self.settings.program == "blastn" else BlastProteinComparer
        self.comparers = [(blast_kind if self.settings.blast else Comparer)(job, f, threads) for f in query.frames]
        self.lengths = job.targets.lengths(candidates["target"])
        self.ratios = np.ones(len(candidates))
        self.rows = [np.flatnonzero(candidates["frame"] == k) for k in range(len(query.frames))]
        for comparer, rows in zip(self.comparers, self.rows, strict=True):
            if len(rows):
                self.ratios[rows] = comparer.ratios(candidates["target"][rows])
        self.parameters = job.parameters
        if job.parameters and job.settings.statistics == "fit" and query.frames:
            self._score_singly(np.arange(len(candidates)))
            self.parameters = self._fitted(job.parameters) or job.parameters
        self.significances = self._significances(self.parameters, job.space) if self.parameters else []
        self._tighten()

    def _tighten(self) -> None:
        """Scans again, exactly, the candidates that may have passed only because their bound is loose."""
        candidates = self.candidates
        if candidates["is_exact"].all():
            return
        hopeful = self._promises(self.significances, self.settings.evalue)[1]
        loose = hopeful[~candidates["is_exact"][hopeful] & (candidates["bound"][hopeful] != UNKNOWN)]
        for frame, comparer in enumerate(self.comparers):
            rows = loose[candidates["frame"][loose] == frame]
            if len(rows) >= FEWEST_RESCANNED and len(comparer.letters) <= LONG_QUERY:
                targets = Pieces(candidates["target"][rows], *candidates["region"][rows, 2:].T)
                order = np.argsort(-targets.lengths)
                query = Side(comparer.lenient, np.array([0]), np.array([len(comparer.lenient)]))
                (scores,), (is_exact,) = self.job.bounds(query, targets.take(order))
                settled = rows[order][is_exact]
                candidates["bound"][settled], candidates["is_exact"][settled] = scores[is_exact], True
        # Bounds depend on how the work was cut. They must not pick the pairs to adjust, or the windows to join.
        if not self.job.treatment.is_adjusted:
            pairs = candidates[["target", "frame"]][hopeful].tolist()
            windows = Counter(pairs)
            hopeful = hopeful[[windows[pair] > 1 for pair in pairs]]
        self._score_singly(hopeful)

    def _score_singly(self, rows: np.ndarray) -> None:
        for row in rows[~self.candidates["is_exact"][rows]]:
            found = self.candidates[row]
            found["bound"] = self.comparers[found["frame"]].plain_score(found["target"], found["region"].tolist())
            found["is_exact"] = True

    def _significances(self, parameters: Parameters, space: SearchSpace) -> list[Significance]:
        return [Significance(parameters, space, len(frame.codes)) for frame in self.query.frames]

    def outcome(self) -> Outcome:
        """Aligns subjects from the most promising down, until none can enter the list."""
        subjects: dict[int, tuple[float, list[Lead]]] = {}
        for promise, lead in self._leads(self.significances, self.settings.evalue):
            subjects.setdefault(self.job.subject_of(lead.target), (promise, []))[1].append(lead)
        order = [leads for _, leads in subjects.values()]
        is_heavy = len(order) > 1 and self.threads > 1 and self.query.length * self.lengths.mean() > THREADED_CELLS
        aligned = ordered_map(self._hits, order, self.threads) if is_heavy else map(self._hits, order)
        best: list[list[Hit]] = []
        for promise, _ in subjects.values():
            is_full = len(best) == self.settings.max_target_seqs
            if is_full and promise > self._order(best[-1])[0]:
                break
            if hits := next(aligned):
                bisect.insort(best, hits, key=self._order)
                del best[self.settings.max_target_seqs :]
        result = QueryResult(
            self.query.title, self.query.length, [hit for hits in best for hit in hits], self.parameters
        )
        if self.parameters is None or len(best) == self.settings.max_target_seqs:
            return Outcome(result)
        return Outcome(result, self._hidden_match({hits[0].subject_index for hits in best}))

    def _order(self, hits: list[Hit]) -> tuple[float, float, int]:
        """BLAST's: the best E-value, then the best score, then the later subject."""
        score = hits[0].adjusted_score
        return min(hit.log_evalue for hit in hits) if self.parameters else -score, -score, -hits[0].subject_index

    def _promises(self, significances: list[Significance], evalue: float) -> tuple[np.ndarray, np.ndarray]:
        """The best first key of `_order` that each candidate could have, and the rows where that is good enough."""
        treatment = self.job.treatment
        ceilings = self.candidates["bound"] * treatment.ceiling(self.ratios) * (1 + 1e-9)
        promises = -ceilings
        for significance, rows in zip(significances, self.rows, strict=False):
            promises[rows] = significance.log_evalues(ceilings[rows], self.lengths[rows]) - math.log(treatment.slack)
        return promises, np.flatnonzero(promises <= (math.log(evalue) if significances else 0))

    def _leads(self, significances: list[Significance], evalue: float) -> list[tuple[float, Lead]]:
        """The candidates that can still reach the E-value, with their promises, best first."""
        candidates, treatment = self.candidates, self.job.treatment
        promises, kept = self._promises(significances, evalue)
        kept = kept[np.lexsort((candidates["frame"][kept], candidates["target"][kept], promises[kept]))]
        if treatment.is_adjusted:
            promises[:] = -math.inf  # an adjusted score has no bound, so all candidates are aligned
        leads: dict[tuple[int, int], tuple[float, Lead]] = {}
        columns = [*(candidates[name] for name in ("frame", "target", "region", "bound")), self.ratios, promises]
        for frame, target, region, bound, ratio, promise in zip(*(x[kept].tolist() for x in columns), strict=True):
            _, lead = leads.setdefault((frame, target), (promise, Lead(frame, target, [], bound, ratio)))
            lead.regions.append(tuple(region))
        return list(leads.values())

    def _compare(self, lead: Lead, least: float, limit: int, *, is_filtered: bool = False) -> list[Alignment]:
        cancellation_point()
        return self.comparers[lead.frame].compare(lead, least, limit, self._is_wanted if is_filtered else bool)

    def _fitted(self, start: Parameters) -> Parameters | None:
        per_pair = self._significances(start, PER_PAIR)
        treatment, scores, lengths = self.job.treatment, [], []
        is_plain = self.settings.composition == "off" and not treatment.has_masks
        for _, lead in self._leads(per_pair, CENSORING_EVALUE):
            length = len(self.job.targets.sequence(lead.target))
            if is_plain:
                scores.append(float(lead.bound * treatment.unit))
            else:
                least = per_pair[lead.frame].failing_score(CENSORING_EVALUE, length, length)
                scores.append(max((found.adjusted_score for found in self._compare(lead, least, 1)), default=0.0))
            lengths.append(length)
        all_lengths, counts = self.job.target_lengths
        frames = self.query.frames
        return fit_database(
            start, len(frames[0].codes), np.array(scores), np.array(lengths), all_lengths, counts * len(frames)
        )

    def _hits(self, leads: list[Lead]) -> list[Hit]:
        """One subject's hits, best first."""
        settings, found = self.settings, []
        for lead in leads:
            length = len(self.job.targets.sequence(lead.target))
            significance = self.significances[lead.frame] if self.significances else None
            least = significance.failing_score(settings.evalue, length, length) if significance else 0.0
            for alignment in self._compare(lead, least, settings.max_hsps, is_filtered=True):
                log_evalue = significance.log_evalue(alignment.adjusted_score, length) if significance else math.nan
                if not log_evalue > math.log(settings.evalue):
                    found.append(
                        (alignment, log_evalue, significance.log_chances(length) if significance else math.nan)
                    )
        found.sort(key=lambda item: (-item[0].adjusted_score, *self._place(item[0])))
        found = found[: settings.max_hsps or None]
        strands = [self._is_reversed(alignment) for alignment, _, _ in found]
        sums = {
            strand: _log_sum_evalue([item for item, own in zip(found, strands, strict=True) if own == strand])
            for strand in set(strands)
        }
        return [
            make_hit(self.job, self.query, alignment, self.parameters, log_evalue, sums[strand])
            for (alignment, log_evalue, _), strand in zip(found, strands, strict=True)
        ]

    def _place(self, alignment: Alignment) -> tuple[int, ...]:
        path = alignment.path
        return path.subject_start, path.query_start, alignment.target, -alignment.frame.number

    def _is_reversed(self, alignment: Alignment) -> bool:
        return min(alignment.frame.number, self.job.frame_of(alignment.target)) < 0

    def _is_wanted(self, alignment: Alignment) -> bool:
        settings = self.settings
        if not settings.min_identity and not settings.min_query_coverage:
            return True
        hit = make_hit(self.job, self.query, alignment)
        covered = abs(hit.query_end - hit.query_start) + 1
        return (
            100 * hit.identities >= settings.min_identity * hit.length
            and 100 * covered >= settings.min_query_coverage * hit.query_length
        )

    def _hidden_match(self, shown: set[int]) -> float | None:
        return next(self._hidden_matches(shown), None) if self.query.length <= SHORT_QUERY else None

    def _hidden_matches(self, shown: set[int]) -> Iterator[float]:
        job, candidates = self.job, self.candidates
        for frame, (comparer, rows) in enumerate(zip(self.comparers, self.rows, strict=True)):
            peptide = decode(comparer.letters)
            for row in rows[candidates["bound"][rows] >= comparer.self_score].tolist():
                target, region = int(candidates["target"][row]), tuple(candidates["region"][row].tolist())
                subject = job.targets.sequence(target)
                if job.subject_of(target) not in shown and peptide in decode(subject[region[2] : region[3]]):
                    lead = Lead(frame, target, [region], UNKNOWN, float(self.ratios[row]))
                    for alignment in self._compare(lead, 0.0, 1)[:1]:
                        yield math.exp(self.significances[frame].log_evalue(alignment.adjusted_score, len(subject)))
