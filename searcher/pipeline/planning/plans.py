"""From settings to a plan, by searcher's own rules or by BLAST's."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from calib.correction.table import NO_CORRECTION, Table
from calib.parameters import Parameters
from calib.scoring.profile import Prior
from calib.scoring.system import ScoringSystem
from calib.simd.widths import GapSteps
from searcher.align.frameshifts.scanner import FrameshiftScanner
from searcher.align.profile_scan import ProfileScanner
from searcher.align.scan import Scanner
from searcher.align.scores import PlainScores
from searcher.batches.masking import Masking
from searcher.pipeline.first_stage.exact import ExactScan
from searcher.pipeline.first_stage.listed import ListedPairs
from searcher.pipeline.first_stage.seed_design import (
    BLAST_EFFORT,
    DEFAULT_WORD_SIZE,
    USUAL_EFFORT,
    ChanceScores,
    base_seeds,
    residue_seeds,
)
from searcher.pipeline.first_stage.seeded import SeededBases, SeededResidues
from searcher.pipeline.first_stage.tasks import FirstStage
from searcher.pipeline.hsps.drafts import ADJUSTED_EVALUE_MARGIN, FINAL_DROP_BITS, Drafts, GaplessSegments, two_hit_rule
from searcher.pipeline.hsps.extension import Extensions
from searcher.pipeline.hsps.finder import HspFinder
from searcher.pipeline.hsps.repeats import Repeats
from searcher.pipeline.hsps.waterman_eggert import WatermanEggert
from searcher.pipeline.iterated.family import NEAR_MISS_EVALUE
from searcher.pipeline.plan import Iteration, Limits, Plan
from searcher.pipeline.planning.links import linking_for
from searcher.pipeline.planning.masks import masking_for
from searcher.pipeline.planning.models import model_for, near_identity_for, tuning_for
from searcher.profiles.context import ContextScores
from searcher.settings import PROGRAMS, Settings, Side
from searcher.significance.evalues import SearchSpace
from searcher.significance.near_identical import DRAFT_DROP_BITS
from searcher.significance.tuning import Tuning

PROFILE_SUBJECTS = 500  # that a round may find, however few are reported
PROFILED_BATCH_LETTERS = 1 << 17  # a profile takes 128 bytes for each letter

CorrectionFor = Callable[[Settings, Parameters], Table]


class DatabaseSize(NamedTuple):
    n_sequences: int
    n_letters: int


def make_plan(
    settings: Settings,
    system: ScoringSystem,
    parameters: Parameters | None,
    size: DatabaseSize,
    correction_for: CorrectionFor | None = None,
    *,
    for_profiles: bool = False,
) -> Plan:
    """The settings have their program chosen. Without `correction_for`, E-values are the formula's alone."""
    correction = correction_for(settings, parameters) if correction_for and parameters else NO_CORRECTION
    query, subject = _sides(settings, system)
    scores = PlainScores.of(system)
    masking = masking_for(settings, system, scores)
    tuning = tuning_for(settings, system, for_profiles=for_profiles)
    near_identity = None if for_profiles else near_identity_for(settings, system, parameters, scores, tuning)
    model = model_for(settings, system, parameters, scores, tuning, near_identity)
    first_stage, hsp_finder = _ways_to_find(settings, system, parameters, scores, masking)
    space = _search_space(settings, system, size, correction)
    return Plan(
        query=query,
        subject=subject,
        query_gencode=settings.query_gencode,
        subject_gencode=settings.db_gencode,
        masking=masking,
        system=system,
        scores=scores,
        model=model,
        tuning=tuning,
        context=_context_scores(system, scores, tuning) if settings.context else None,
        parameters=parameters,
        space=space,
        linking=linking_for(settings, parameters, scores, space),
        fits_each_query=settings.statistics == "fit",
        scanner_type=ProfileScanner if for_profiles or settings.context else _scanner_type(system, scores),
        first_stage=first_stage,
        hsp_finder=hsp_finder,
        limits=_limits(settings, subject),
        has_whole_score_bits=settings.blast is not None,
    )


def with_rounds(first: Plan, settings: Settings, size: DatabaseSize) -> Plan:
    """Adds the rules of an iterated search to the plan for its first round.

    Profiles are always judged by searcher's own rules, with a fit for each, and their scores are never adjusted.
    The measured correction is that of sequences, and would make their small E-values twice too small.
    """
    composition = settings.composition
    if composition == "adjust" or (settings.blast and composition == "rescale"):
        composition = "auto"
    native = replace(settings, blast=None, context=False, composition=composition, statistics="fit")
    limits = first.limits._replace(
        evalue=max(settings.evalue, settings.inclusion_evalue, NEAR_MISS_EVALUE),
        max_subjects=max(settings.max_target_seqs, PROFILE_SUBJECTS),
    )
    profile_plan = make_plan(native, first.system, first.parameters, size, for_profiles=True)
    profile_plan = replace(profile_plan, limits=limits)
    iteration = Iteration(
        n_rounds=settings.iterations,
        inclusion_evalue=settings.inclusion_evalue,
        evalue=settings.evalue,
        max_subjects=settings.max_target_seqs,
        keeps_profiles=settings.blast is not None and settings.blast.keeps_profiles,
        prior=Prior.of(first.system, first.scores.table, first.scores.unit),
        profile_plan=profile_plan,
        near_miss_plan=replace(profile_plan, first_stage=ListedPairs()),
    )
    return replace(first, limits=limits, iteration=iteration)


def _context_scores(system: ScoringSystem, scores: PlainScores, tuning: Tuning) -> ContextScores:
    prior = Prior.of(system, scores.table, scores.unit)
    return ContextScores(prior, tuning.own_letter_lead, tuning.neighbourhood, tuning.pseudocounts)


def _sides(settings: Settings, system: ScoringSystem) -> tuple[Side, Side]:
    """Gives the query's side, with only the strands that are asked for, and the subject's."""
    query, subject = PROGRAMS[settings.program]
    if system.frameshifts:
        query, subject = query.with_frameshifts(), subject.with_frameshifts()
    if settings.strand != "both" and query.is_nucleotide:
        wants_plus = settings.strand == "plus"
        query = query._replace(frames=tuple(frame for frame in query.frames if (frame > 0) == wants_plus))
    if not system.matrix.is_same_on_both_strands:
        # A hit is printed with the query as it was given, and must be scored so. The two sides therefore exchange their
        # lists of strands: the subject is aligned on both, and the query only as it was given.
        query, subject = subject, query
    return query, subject


def _scanner_type(system: ScoringSystem, scores: PlainScores) -> Callable[[np.ndarray, GapSteps], Scanner]:
    return partial(FrameshiftScanner, shifts=scores.shifts) if system.frameshifts else Scanner


def _limits(settings: Settings, subject: Side) -> Limits:
    shows_one_site = subject.is_nucleotide and settings.max_hsps == 1
    return Limits(
        evalue=settings.evalue,
        max_subjects=settings.max_target_seqs,
        max_hsps=settings.max_hsps,
        min_identity=settings.min_identity,
        min_query_coverage=settings.min_query_coverage,
        min_subject_coverage=settings.min_subject_coverage,
        notes_other_sites=shows_one_site and not settings.blast and settings.statistics != "none",
    )


def _search_space(settings: Settings, system: ScoringSystem, size: DatabaseSize, correction: Table) -> SearchSpace:
    query, subject = _sides(settings, system)
    n_letters = settings.dbsize or size.n_letters
    n_aligned_letters = n_letters / subject.letter_size
    if settings.blast:
        is_classic = settings.program == "blastn" or system.gaps is None
        given = settings.blast.search_space
        return SearchSpace(size.n_sequences, n_aligned_letters, 1, by_length=True, classic=is_classic, given=given)
    return SearchSpace(
        n_sequences=settings.dbseqs or size.n_sequences * n_letters / size.n_letters,
        n_letters=n_aligned_letters,
        n_frames=len(query.frames) * len(subject.frames),
        by_length=subject.is_nucleotide,
        correction=correction,
    )


def _ways_to_find(
    settings: Settings, system: ScoringSystem, parameters: Parameters | None, scores: PlainScores, masking: Masking
) -> tuple[FirstStage, HspFinder]:
    """Picks the first stage, and the finder that suits its candidates."""
    is_dna, rules = settings.program == "blastn", settings.blast
    exact_finder = _exact_finder(settings, system, parameters, scores)
    if settings.context:
        return ExactScan(faster_flag=None, most_letters=PROFILED_BATCH_LETTERS), exact_finder
    if not settings.seeded:
        return ExactScan(faster_flag="-seeded" if rules else "--seeded"), exact_finder
    lambda_ = (parameters or system.ungapped).lambda_
    if not is_dna:
        words = residue_seeds(system.without_frameshifts, scores, BLAST_EFFORT if rules else USUAL_EFFORT)
        return SeededResidues(words), _blast_finder(settings, system, words.chance, lambda_) or exact_finder
    word_size = settings.word_size or DEFAULT_WORD_SIZE
    seeds = base_seeds(system, scores, lambda_, masking.cap, word_size, rules)
    return SeededBases(seeds), Extensions(seeds)


def _exact_finder(
    settings: Settings, system: ScoringSystem, parameters: Parameters | None, scores: PlainScores
) -> WatermanEggert:
    """For residues, BLAST takes the shorter of two alignments with the same score, and leaves out redundant ones."""
    follows_blast = settings.blast is not None and settings.program != "blastn"
    if parameters is None or system.frameshifts:  # the finder of repeats knows no frameshifts
        return WatermanEggert(prefers_longer=not follows_blast)
    repeats = Repeats(ChanceScores.of(system, scores), parameters.lambda_, has_gaps=system.gaps is not None)
    return WatermanEggert(prefers_longer=not follows_blast, repeats=repeats, skips_redundant=follows_blast)


def _blast_finder(settings: Settings, system: ScoringSystem, chance: ChanceScores, lambda_: float) -> HspFinder | None:
    """Picks the finder that ends the alignments of residues as BLAST does, if this is a search that BLAST can run."""
    rules, adjusts_matrices = settings.blast, settings.composition != "off"
    if not rules:
        return None
    rule = two_hit_rule(system, chance, *PROGRAMS[settings.program])
    if system.gaps is None:
        return None if adjusts_matrices else GaplessSegments(rule)
    final_drop_bits = max(rules.final_drop_bits or FINAL_DROP_BITS, DRAFT_DROP_BITS)
    evalue_margin = ADJUSTED_EVALUE_MARGIN if settings.composition == "adjust" else 1.0
    return Drafts(rule, chance, lambda_, final_drop_bits, adjusts_matrices, evalue_margin)
