"""The measured correction that a search needs, and the scores of random pairs from which it is measured."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from calib.correction.result import TAIL_DEPTH, USUAL_DEPTH, Correction, Model
from calib.correction.table import Table, make_table
from calib.parameters import Parameters
from calib.runtime.notices import Progress, no_progress
from calib.scoring.alphabet import codes_of
from searcher.align.scan import UNKNOWN
from searcher.align.windows import Windows
from searcher.arrays import Spans
from searcher.batches.candidates import BOUND, Candidates
from searcher.batches.letters import CONTEXT, read_letters
from searcher.batches.queries import MaskedQueries, Queries
from searcher.batches.targets import Targets
from searcher.database.packed import Packed
from searcher.pipeline.hsps.waterman_eggert import best_final_scores
from searcher.pipeline.plan import Plan
from searcher.pipeline.planning.plans import DatabaseSize, make_plan
from searcher.sequences.codes import letter_counts
from searcher.settings import PROGRAMS, Settings, Side
from searcher.systems.calibration import OptionalStore
from searcher.systems.corrections import correction_for

REVISION = 1
"""Raise this with any release that changes the final scores of random pairs, so that stores measure them again."""


@dataclass(frozen=True)
class Corrections:
    """Where a search gets its corrections from."""

    store: OptionalStore
    threads: int | None = None
    progress: Progress = no_progress

    def correction(self, settings: Settings, parameters: Parameters) -> Correction:
        model, depth = measured_model(settings, parameters), depth_for(settings)
        return correction_for(parameters, model, self.store, depth=depth, threads=self.threads, progress=self.progress)

    def table(self, settings: Settings, parameters: Parameters) -> Table:
        return make_table(parameters, self.correction(settings, parameters))


def depth_for(settings: Settings) -> int:
    return TAIL_DEPTH if settings.statistics == "tail" else USUAL_DEPTH


def default_settings(parameters: Parameters) -> Settings:
    """Gives those of a search that names nothing but this scoring system."""
    return Settings(program="blastn" if parameters.system.matrix.kind == "nucleotide" else "blastp")


def measured_model(settings: Settings, parameters: Parameters) -> Model:
    """Keeps only the settings that change the final score of a random pair, so that all others share a correction.

    Masks are left off. They seldom touch a random sequence, can only lower a score, and would take a third of the time.
    """
    system, composition = parameters.system, settings.composition
    essential = replace(default_settings(parameters), composition=composition, mask=False)
    name_parts: list[str] = [composition]
    if composition != "off" and any(side.is_translated for side in PROGRAMS[settings.program]):
        essential = replace(essential, program="tblastx")
        name_parts.append("translated")

    def scores(queries: np.ndarray, subjects: np.ndarray) -> np.ndarray:
        return final_scores(plan(), queries, subjects)

    plan = functools.cache(lambda: make_plan(essential, system, parameters, DatabaseSize(1, 1)))
    key = "/".join([*name_parts, system.matrix.kind, str(REVISION)])
    return Model(", ".join(name_parts), key, scores, is_symmetric=np.array_equal(system.scores, system.scores.T))


def final_scores(plan: Plan, queries: np.ndarray, subjects: np.ndarray) -> np.ndarray:
    """Gives what a search would report for each row of queries against the same row of subjects.

    The letters are places in those of the scoring system, and are aligned as they stand, in one strand or frame.
    """
    codes = np.array(codes_of(plan.system.letters), np.uint8)
    query_letters, subject_letters = _as_spans(codes.take(queries)), _as_spans(codes.take(subjects))
    pair = np.arange(len(queries))

    batch = Queries(query_letters, np.zeros_like(pair), pair, query_letters.lengths)
    masked_queries = MaskedQueries.of(batch, pair, plan.masking, plan.scores)
    targets = _as_targets(subject_letters, is_nucleotide=plan.system.matrix.kind == "nucleotide")
    windows = Windows.whole(pair, query_letters.lengths), targets.whole(pair)
    candidates = Candidates.of(*windows, np.full(len(pair), UNKNOWN), BOUND)
    candidates = candidates._replace(ratio=plan.model.ratios(masked_queries, targets, candidates))
    return best_final_scores(plan, read_letters(masked_queries, targets, candidates, CONTEXT), np.zeros(len(pair)))


def _as_spans(rows: np.ndarray) -> Spans:
    starts = np.arange(0, rows.size, rows.shape[1])
    return Spans(rows.ravel(), starts, starts + rows.shape[1])


def _as_targets(sequences: Spans, *, is_nucleotide: bool) -> Targets:
    sections = {
        "letters": sequences.letters,
        "offsets": np.append(0, sequences.ends),
        "compositions": letter_counts(sequences),
        "titles": np.empty(0, np.uint8),
        "title_offsets": np.zeros(len(sequences.ends) + 1, np.int64),
    }
    return Targets(Packed("random sequences", is_nucleotide, 0, sections), Side(frames=(0,)), gencode=1)
