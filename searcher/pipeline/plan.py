"""From settings to a plan, by searcher's rules or by BLAST's. No later code asks which mode it serves.

Scores come in three sizes. A *score* is in the units of the matrix, as users see it. A *point* is the greatest
common divisor of the matrix and the gap costs, `Plan.unit` scores. A pair's own table may have *finer points*.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from calib.composition import LambdaRatio
from calib.parameters import Parameters
from calib.scoring.alphabet import N_CODES, codes_of
from calib.scoring.matrix import Gaps
from calib.scoring.profile import Prior
from calib.scoring.system import ScoringSystem
from calib.simd.widths import gap_steps
from calib.tail.surface import NO_SURFACE
from searcher.align.bias import Letters
from searcher.pipeline.composition import (
    DNA_LOCAL,
    DNA_PSEUDOCOUNTS,
    HIGHEST_AUTO_RATIO,
    HIGHEST_RATIO,
    HIGHEST_TRANSLATED_RATIO,
    PROFILE_LOCAL,
    PROFILE_PSEUDOCOUNTS,
    PROTEIN_LOCAL,
    PSEUDOCOUNTS,
    SPARED_RISE,
    TRANSLATED_LOCAL,
    Composition,
    Rescaled,
    ceiling,
)
from searcher.pipeline.first_stage.seed_design import (
    DEFAULT_WORD_SIZE,
    BaseSeeds,
    ResidueSeeds,
    base_seeds,
    residue_seeds,
)
from searcher.pipeline.masking import Filter, Masking, code_tables
from searcher.sequences.codes import LOWER_CASE, MASKED, code_of
from searcher.sequences.seg import STANDARD_SEG
from searcher.settings import PROGRAMS, Dust, Settings, Side
from searcher.significance.evalues import SearchSpace

FINE_NATS = 0.035  # the resolution of rescaled gap costs
PROFILE_SUBJECTS = 500  # that a round may find, however few are reported
NEAR_MISS_EVALUE = 10.0  # of the subjects that a new profile looks at first
NEAR_BITS = 1.74  # for each letter of a pair that BLAST takes for near-identical

# Adjustment can raise a score without bound. It is tried on pairs whose E-value is up to this many times too high.
# Cut-offs below the floor try the same pairs as the floor does. benchmarks/adjustment_loss.py measures the loss.
ADJUST_MARGIN, ADJUST_FLOOR = 20.0, 0.2


class Limits(NamedTuple):
    evalue: float
    max_subjects: int
    max_hsps: int
    """0 for all."""
    min_identity: float
    min_query_coverage: float
    notes_other_sites: bool
    """Whether to look for a second site in a long subject, only to tell the user that it is left out."""


class Iteration(NamedTuple):
    n_rounds: int
    """0 for until nothing new is included."""
    inclusion_evalue: float
    evalue: float
    max_subjects: int
    """These two cut the report. The plan's limits are wider, so that they do not starve the profile."""
    prior: Prior
    plan: "Plan"
    """For the rounds that search with a profile."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """All that a worker needs beside the database."""

    system: ScoringSystem
    parameters: Parameters | None
    is_fitted: bool
    space: SearchSpace
    limits: Limits
    query: Side
    subject: Side
    query_gencode: int
    subject_gencode: int
    unit: int
    table: np.ndarray
    steps: tuple[int, int]
    """The plain table, and the costs of a gap's first and further letters, in points."""
    masking: Masking
    composition: Composition | None
    seeds: ResidueSeeds | BaseSeeds | None
    """None for an exact search."""
    near_points_per_letter: float | None
    """BLAST's test for a near-identical pair. searcher's own compares with the self scores."""
    prefers_longer: bool
    """Of equal scores. BLAST takes the shorter of two protein alignments."""
    score_step: int
    """BLAST drops megablast's half points, so its scores are multiples of this."""
    rounds_for_bits: bool
    """BLAST rounds an adjusted score before it takes the bits."""
    spells_rows: bool
    """Whether hits come with their alignments as text."""
    iteration: Iteration | None = None

    @property
    def is_adjusted(self) -> bool:
        return self.composition is not None and self.composition.adjuster is not None

    @property
    def extension(self) -> BaseSeeds | None:
        """Set if each candidate is one alignment, cut to its ends, in place of a window that may hold many."""
        return self.seeds if isinstance(self.seeds, BaseSeeds) else None

    @property
    def is_rescaled(self) -> bool:
        return self.composition is not None and self.composition.adjuster is None

    @property
    def highest_ratio(self) -> float:
        return self.composition.highest_ratio if self.composition else 1.0

    @property
    def most_credit(self) -> float:
        return self.composition.most_credit if self.composition else 0.0

    def highest_scores(self, points: np.ndarray, ratios: np.ndarray) -> np.ndarray:
        """The most that plain scores can become under these ratios, unless the matrix is adjusted."""
        return (points * ceiling(ratios) * self.unit + self.most_credit) * (1 + 1e-9)

    def points_above(self, scores: np.ndarray) -> np.ndarray:
        """The lowest plain scores that can become more than these, under any ratio."""
        return (np.maximum(scores - self.most_credit, 0) / (self.unit * ceiling(self.highest_ratio))).astype(int) + 1

    def candidate_evalue(self, evalue: float) -> float:
        """The E-value that the ceiling on a pair's plain score must reach, for a cut-off at `evalue`."""
        return ADJUST_MARGIN * max(evalue, ADJUST_FLOOR) if self.is_adjusted else evalue


def make_plan(
    settings: Settings,
    system: ScoringSystem,
    parameters: Parameters | None,
    n_sequences: int,
    n_letters: int,
    tails: np.ndarray = NO_SURFACE,
) -> Plan:
    query, subject = PROGRAMS[settings.program]
    if settings.strand != "both" and query.frames != (0,):
        query = query._replace(frames=tuple(f for f in query.frames if (f > 0) == (settings.strand == "plus")))
    unit = math.gcd(*system.matrix.table.ravel().tolist(), *(system.gaps or ())) or 1
    table = (system.matrix.table // unit).astype(np.int32)
    composition = _composition(settings, system, parameters, table, unit)
    is_blast, is_dna = settings.blast is not None, settings.program == "blastn"

    letters = settings.dbsize or n_letters
    size = letters / 3 if subject.is_translated else letters
    if rules := settings.blast:
        space = SearchSpace(n_sequences, size, 1, True, classic=is_dna or system.gaps is None, given=rules.search_space)
    else:
        # With four letters, ratios of whole sequences are too near 1 to move a score off its lattice.
        is_continuous = composition is not None and not composition.adjuster and (not is_dna or bool(composition.local))
        sequences = settings.dbseqs or n_sequences * letters / n_letters
        n_frames, by_length = len(query.frames) * len(subject.frames), subject.frames != (0,)
        space = SearchSpace(sequences, size, n_frames, by_length, continuous_scores=is_continuous, tails=tails)

    has_sites = not is_blast and subject.frames != (0,) and settings.max_hsps == 1 and parameters is not None
    near_points = None
    if is_blast and not is_dna:
        near_points = NEAR_BITS * math.log(2) / (parameters or system.ungapped).lambda_ / unit
    steps = gap_steps(system.gaps and Gaps(*(cost // unit for cost in system.gaps)))
    masking = _masking(settings, system, table)
    seeds: ResidueSeeds | BaseSeeds | None = None
    if settings.seeded and is_dna:
        word_size = settings.word_size or DEFAULT_WORD_SIZE
        seeds = base_seeds(system, table, steps, unit, masking.cap, word_size, rules)
    elif settings.seeded:
        seeds = residue_seeds(system, table, unit)
    return Plan(
        system=system,
        parameters=parameters,
        is_fitted=settings.statistics == "fit",
        space=space,
        limits=Limits(
            settings.evalue,
            settings.max_target_seqs,
            settings.max_hsps,
            settings.min_identity,
            settings.min_query_coverage,
            has_sites,
        ),
        query=query,
        subject=subject,
        query_gencode=settings.query_gencode,
        subject_gencode=settings.db_gencode,
        unit=unit,
        table=table,
        steps=steps,
        masking=masking,
        seeds=seeds,
        composition=composition,
        near_points_per_letter=near_points,
        prefers_longer=is_dna or not is_blast,
        score_step=system.matrix.scale if is_blast and is_dna else 0,
        rounds_for_bits=is_blast,
        spells_rows=True,
    )


def iterated(first: Plan, settings: Settings, n_sequences: int, n_letters: int) -> Plan:
    """`first` is the plan for sequences. Profiles are always judged by searcher's own rules, and never adjusted."""
    mode = settings.composition
    if mode == "adjust" or (settings.blast and mode == "rescale"):
        mode = "auto"
    native = replace(settings, blast=None, composition=mode, statistics="fit")
    later = make_plan(native, first.system, first.parameters, n_sequences, n_letters)
    composition = later.composition
    if composition and composition.local:
        composition = replace(composition, local=PROFILE_LOCAL, pseudocounts=PROFILE_PSEUDOCOUNTS)
    limits = first.limits._replace(
        evalue=max(settings.evalue, settings.inclusion_evalue, NEAR_MISS_EVALUE),
        max_subjects=max(settings.max_target_seqs, PROFILE_SUBJECTS),
    )
    later, prior = (
        replace(later, composition=composition, limits=limits),
        Prior.of(first.system, first.table, first.unit),
    )
    rules = Iteration(
        settings.iterations, settings.inclusion_evalue, settings.evalue, settings.max_target_seqs, prior, later
    )
    return replace(first, limits=limits, iteration=rules)


def _masking(settings: Settings, system: ScoringSystem, table: np.ndarray) -> Masking:
    rules, is_dna = settings.blast, settings.program == "blastn"
    is_masked = settings.mask and settings.composition != "off" and system.matrix.kind != "other"
    masks_proteins, as_x = is_masked and not is_dna, rules is not None and not is_dna
    query_filter = rules.query_filter if rules else Dust() if is_masked and is_dna else None
    subject_filter: Filter = None if not masks_proteins else STANDARD_SEG if rules else "tantan"
    is_soft = rules is not None and is_dna and not rules.hard_masks
    asked = LOWER_CASE if settings.mask_lowercase else 0
    return Masking(
        query_filter=query_filter,
        late_query_filter="tantan" if masks_proteins and not rules else None,
        subject_filter=subject_filter,
        # A database has tantan's masks at hand, and they serve as well for a first look.
        ratio_filter="tantan" if masks_proteins and not PROGRAMS[settings.program][1].is_translated else subject_filter,
        query_codes=code_tables(is_dna, as_x, asked | (MASKED if rules else 0), asked | MASKED),
        subject_codes=code_tables(is_dna, as_x, asked, asked | (MASKED if is_masked else 0)),
        cap=min(int(table[code_of("N" if is_dna else "X"), code_of("A")]), 0) if rules and not is_soft else 0,
        has_masks=bool(asked or is_masked or query_filter),
        spares_near_identical=is_masked and not (rules and is_dna),
        is_soft=is_soft,
    )


def _composition(
    settings: Settings, system: ScoringSystem, parameters: Parameters | None, table: np.ndarray, unit: int
) -> Composition | None:
    mode, rules, is_dna = settings.composition, settings.blast, settings.program == "blastn"
    if mode == "off":
        return None
    adjuster = None
    if rules or mode == "adjust":
        from calib.adjustment import Adjuster

        adjuster = Adjuster(system, blast_entropy=rules is not None)
    # Adjusted to a repeat's own composition, a matrix would give its copy next to nothing.
    only_rescaled: Rescaled = "unlike or near-identical"
    if rules:
        only_rescaled = "all" if mode == "rescale" else "none" if rules.always_adjust else "unlike"
    is_translated = any(side.is_translated for side in PROGRAMS[settings.program])
    counts_stops = is_translated and not adjuster and "*" not in system.letters
    letters = system.letters + "*" * counts_stops
    counted, lambda_ = np.array(codes_of(letters), np.intp), system.ungapped.lambda_
    like_u = "T" if is_dna else "C"
    places = np.full(N_CODES, -1)
    if like_u in letters and system.matrix.kind != "other":
        places[code_of("U")] = letters.index(like_u)
    places[counted] = range(len(counted))
    is_auto = mode == "auto" and not adjuster
    highest_ratio = HIGHEST_TRANSLATED_RATIO if counts_stops else HIGHEST_AUTO_RATIO if is_auto else HIGHEST_RATIO
    return Composition(
        letters=Letters.of(table, lambda_ * unit, places, counted, np.append(system.frequencies, [0.0] * counts_stops)),
        counts_stops=counts_stops,
        lambda_ratio=LambdaRatio(lambda_ * system.matrix.table[np.ix_(counted, counted)]),
        pseudocounts=1e-6 if mode != "auto" else DNA_PSEUDOCOUNTS if is_dna else PSEUDOCOUNTS,
        spared_rise=SPARED_RISE if is_auto and not counts_stops and not is_dna else 0.0,
        highest_ratio=1.0 if adjuster else highest_ratio,
        local=None if not is_auto else DNA_LOCAL if is_dna else TRANSLATED_LOCAL if is_translated else PROTEIN_LOCAL,
        parameters=parameters,
        fineness=max(1, round(lambda_ * unit / FINE_NATS)),
        adjuster=adjuster,
        only_rescaled=only_rescaled,
    )
