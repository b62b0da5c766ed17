"""Which score model a search has, and with which constants."""

import math
from dataclasses import replace

import numpy as np

from calib.parameters import Parameters
from calib.scoring.alphabet import AMINO_ACIDS
from calib.scoring.named import named_matrix
from calib.scoring.system import ScoringSystem
from searcher.align.scores import PlainScores
from searcher.pipeline.planning.masks import masks_low_complexity
from searcher.settings import PROGRAMS, Settings
from searcher.significance.auto import Auto
from searcher.significance.composition import Composition
from searcher.significance.model import ScoreModel
from searcher.significance.near_identical import BLAST_BITS, DRAFT_DROP_BITS, ByAlignment, BySelfScore, NearIdentity
from searcher.significance.plain import Plain
from searcher.significance.rescaled import HIGHEST_RATIO, Rescaled
from searcher.significance.tuning import BASES, CONTEXT, FRAMESHIFTS, OTHER_LETTERS, PROFILES, PROTEINS, Tuning

LEAST_CORRELATION = 0.3


def _is_translated(settings: Settings) -> bool:
    return any(side.is_translated for side in PROGRAMS[settings.program])


def _scores_amino_acids(system: ScoringSystem) -> bool:
    """Some alphabets, such as 3Di, only borrow the letters. Their scores for mismatches have nothing of BLOSUM62's."""
    if system.matrix.kind != "protein":
        return False
    is_mismatch = ~np.eye(len(AMINO_ACIDS), dtype=bool)
    scores, usual = (matrix.among(AMINO_ACIDS)[is_mismatch] for matrix in (system.matrix, named_matrix("BLOSUM62")))
    return bool(scores.std()) and np.corrcoef(scores, usual)[0, 1] > LEAST_CORRELATION


def tuning_for(settings: Settings, system: ScoringSystem, *, for_profiles: bool) -> Tuning:
    """Picks the row of constants, and takes out those that belong to another `--composition`."""
    if for_profiles:
        tuning = PROFILES
    elif settings.context:
        tuning = CONTEXT
    elif settings.program == "blastn":
        tuning = BASES
    elif system.frameshifts:
        tuning = FRAMESHIFTS
    else:
        tuning = PROTEINS if _scores_amino_acids(system) else OTHER_LETTERS
    if settings.composition == "off":
        tuning = replace(tuning, prior_width=tuning.prior_width * tuning.uncorrected_prior_width)
    return tuning


def near_identity_for(
    settings: Settings, system: ScoringSystem, parameters: Parameters | None, scores: PlainScores, tuning: Tuning
) -> NearIdentity | None:
    """Picks the test for pairs that are spared the masks, or None if no pair is."""
    is_dna = settings.program == "blastn"
    if not masks_low_complexity(settings, system) or (settings.blast and is_dna):
        return None
    if not settings.blast:
        return BySelfScore(tuning.near_identical_share, needs_both_masked=not is_dna)
    points_per_bit = math.log(2) / (parameters or system.ungapped).lambda_ / scores.unit
    return ByAlignment(BLAST_BITS * points_per_bit, drop=int(DRAFT_DROP_BITS * points_per_bit) + 1)


def model_for(
    settings: Settings,
    system: ScoringSystem,
    parameters: Parameters | None,
    scores: PlainScores,
    tuning: Tuning,
    near_identity: NearIdentity | None,
) -> ScoreModel:
    is_dna = settings.program == "blastn"
    if settings.composition == "off":
        score_step = system.matrix.scale if settings.blast and is_dna else 1
        return Plain(unit=scores.unit, near_identity=near_identity, score_step=score_step)

    is_adjusted = settings.blast is not None or settings.composition == "adjust"
    counts_stops = _is_translated(settings) and not is_adjusted and "*" not in system.letters
    if is_adjusted:  # adjustment leaves stop codons out, and aims at the background of two proteins
        system = system.without_frameshifts
    rescaled = Rescaled(
        unit=scores.unit,
        nats_per_point=system.ungapped.lambda_ * scores.unit,
        near_identity=near_identity,
        composition=Composition.of(system, scores, counts_stops=counts_stops),
        highest_ratio=tuning.highest_ratio_with_stops if counts_stops else HIGHEST_RATIO,
    )
    if is_adjusted:
        return _adjusted(settings, system, replace(rescaled, highest_ratio=1.0), tuning)
    if settings.composition == "rescale":
        return rescaled

    assert parameters, "without statistics, `auto` has become `off`"
    rescaled = replace(rescaled, pseudocounts=tuning.pseudocounts)
    if not counts_stops:
        # Unlike compositions seldom go with kinship, so they earn nothing.
        rescaled = replace(rescaled, highest_ratio=1.0)
    return Auto(**vars(rescaled), parameters=parameters, tuning=tuning)


def _adjusted(settings: Settings, system: ScoringSystem, rescaled: Rescaled, tuning: Tuning) -> ScoreModel:
    from calib.adjustment import Adjuster
    from searcher.significance.adjusted import Adjusted

    rules, (query, subject) = settings.blast, PROGRAMS[settings.program]
    rescales_all = settings.composition == "rescale"
    return Adjusted(
        rescaled=rescaled,
        adjuster=Adjuster(system, as_blast=rules is not None),
        span=system.span,
        tuning=tuning,
        has_translated_queries=query.is_translated,
        has_translated_subjects=subject.is_translated,
        rescales_all=rescales_all,
        rescales_unlike=not rescales_all and not (rules and rules.always_adjust),
        # Adjusted to a repeat's own composition, a matrix gives its copy next to nothing. BLAST puts up with that.
        rescales_near_identical=rules is None,
    )
