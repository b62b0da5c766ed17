"""A plan is a search's settings turned into data and objects. planning/ makes it, and the stages follow it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calib.parameters import Parameters
from calib.scoring.profile import Prior
from calib.scoring.system import ScoringSystem
from calib.simd.widths import GapSteps
from searcher.align.profile_scan import ProfileScanner
from searcher.align.scan import Scanner
from searcher.align.scores import PlainScores
from searcher.batches.masking import Masking
from searcher.batches.targets import Targets
from searcher.database.subjects import Subjects
from searcher.profiles.context import ContextScores
from searcher.settings import Side
from searcher.significance.cutoff import Cutoff
from searcher.significance.evalues import SearchSpace, Significance
from searcher.significance.model import ScoreModel
from searcher.significance.tuning import Tuning

if TYPE_CHECKING:
    from searcher.pipeline.first_stage.tasks import FirstStage
    from searcher.pipeline.hsps.finder import HspFinder
    from searcher.pipeline.hsps.linking import Linking, Unlinked


class Limits(NamedTuple):
    """What the user wants reported."""

    evalue: float
    max_subjects: int
    max_hsps: int
    """The alignments for each subject, or 0 for all."""
    min_identity: float
    min_query_coverage: float
    min_subject_coverage: float
    """These three are percentages."""
    notes_other_sites: bool
    """Whether to look for a second site in a long subject, only to tell the user that it is left out."""


class Iteration(NamedTuple):
    """The rules of a search in rounds."""

    n_rounds: int
    """0 stands for until nothing new is included."""
    inclusion_evalue: float
    evalue: float
    max_subjects: int
    """These two cut the report. The plan's limits are wider, so that they do not starve the profile."""
    keeps_profiles: bool
    """Whether each round's report holds its profile. They take much memory where the queries are many."""
    prior: Prior
    profile_plan: "Plan"
    """The plan for queries that have become profiles."""
    near_miss_plan: "Plan"
    """The same, for comparing a profile with a few listed subjects."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a worker needs beside the database. It is pickled for a cluster."""

    # What is compared.
    query: Side
    subject: Side
    query_gencode: int
    subject_gencode: int
    masking: Masking

    # How it is scored.
    system: ScoringSystem
    scores: PlainScores
    model: ScoreModel
    tuning: Tuning
    context: ContextScores | None = None
    """If this is set, it makes a profile of each query before anything is scored."""

    # How scores become E-values.
    parameters: Parameters | None
    """This is None in a search without statistics."""
    space: SearchSpace
    fits_each_query: bool
    linking: "Linking | Unlinked"

    # How hits are found.
    scanner_type: Callable[[np.ndarray, GapSteps], Scanner | ProfileScanner]
    first_stage: "FirstStage"
    hsp_finder: "HspFinder"
    iteration: Iteration | None = None

    # What is reported.
    limits: Limits
    has_whole_score_bits: bool
    """Whether a final score is rounded before it becomes a bit score, as it is in BLAST."""
    keeps_alignment_text: bool = True
    """Whether hits come with their alignments as text."""

    def cutoff(self, query_lengths: np.ndarray, fits: np.ndarray | None) -> Cutoff:
        """Makes the cut-off for query rows of these lengths."""
        significance = Significance(self.parameters, self.space, query_lengths, fits) if self.parameters else None
        return Cutoff(significance, self.limits.evalue)

    def candidate_cutoff(self, cutoff: Cutoff) -> Cutoff:
        """Makes the cut-off that a candidate's ceiling must pass."""
        return cutoff._replace(evalue=self.candidate_evalue(cutoff.evalue))

    def candidate_evalue(self, evalue: float) -> float:
        return max(self.model.candidate_evalue(evalue), self.linking.leader_evalue)

    def min_scores(self, cutoff: Cutoff, query_rows: np.ndarray, target_lengths: np.ndarray) -> np.ndarray:
        """Gives a score for each pair that an alignment must exceed to be listed, on its own or in a chain."""
        scores = cutoff.scores(query_rows, target_lengths)
        return np.minimum(scores, self.linking.min_score)


class Job(NamedTuple):
    """A search's fixed inputs, as every task gets them."""

    plan: Plan
    targets: Targets
    scanner: Scanner | ProfileScanner

    @classmethod
    def of(cls, plan: Plan, subjects: Subjects) -> "Job":
        targets = Targets(subjects, plan.subject, plan.subject_gencode)
        return cls(plan, targets, plan.scanner_type(plan.scores.table, plan.scores.steps))

    def with_plan(self, plan: Plan) -> "Job":
        """Makes the job of another plan for the same subjects, which keeps what has been learnt of them."""
        return Job(plan, self.targets, plan.scanner_type(plan.scores.table, plan.scores.steps))
