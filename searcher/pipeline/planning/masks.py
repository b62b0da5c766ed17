"""Which masks a search has. searcher's own rules and BLAST's differ in almost every point."""

from calib.scoring.system import ScoringSystem
from searcher.align.scores import PlainScores
from searcher.batches.masking import Filter, Masking, code_tables
from searcher.sequences.codes import LOWER_CASE, MASKED, code_of
from searcher.sequences.seg import STANDARD_SEG
from searcher.settings import PROGRAMS, BlastRules, Dust, Settings


def masks_low_complexity(settings: Settings, system: ScoringSystem) -> bool:
    """Tells whether searcher puts on masks that the user has not named. Its filters know only DNA and proteins."""
    return settings.mask and settings.composition != "off" and system.matrix.kind != "other"


def masking_for(settings: Settings, system: ScoringSystem, scores: PlainScores) -> Masking:
    if settings.blast:
        return _blast_masking(settings, settings.blast, system, scores)
    return _own_masking(settings, system)


def _own_masking(settings: Settings, system: ScoringSystem) -> Masking:
    """DUST masks a query of bases. tantan masks both sides of a pair of proteins."""
    is_dna, is_masked = settings.program == "blastn", masks_low_complexity(settings, system)
    protein_filter: Filter = "tantan" if is_masked and not is_dna else None
    codon_filter: Filter = "tantan by frame" if protein_filter and system.frameshifts else protein_filter
    query, subject = PROGRAMS[settings.program]
    subject_filter = codon_filter if subject.is_translated else protein_filter
    lower_case = LOWER_CASE if settings.mask_lowercase else 0
    return Masking(
        query_filter=Dust() if is_masked and is_dna else None,
        late_query_filter=codon_filter if query.is_translated else protein_filter,
        subject_filter=subject_filter,
        ratio_filter=subject_filter,
        query_codes=code_tables(is_dna, False, lower_case, lower_case | MASKED),
        subject_codes=code_tables(is_dna, False, lower_case, lower_case | (MASKED if is_masked else 0)),
        cap=0,
        is_soft=False,
        checks_soft_masks=False,
    )


def _blast_masking(settings: Settings, rules: BlastRules, system: ScoringSystem, scores: PlainScores) -> Masking:
    """The query's filter is the user's choice. SEG masks a protein subject whenever composition is corrected."""
    is_dna, is_masked = settings.program == "blastn", masks_low_complexity(settings, system)
    lower_case = LOWER_CASE if settings.mask_lowercase else 0
    subject_filter: Filter = STANDARD_SEG if is_masked and not is_dna else None
    # A database has tantan's masks at hand, and they serve as well as SEG's for picking the candidates.
    _, subject = PROGRAMS[settings.program]
    ratio_filter: Filter = "tantan" if subject_filter and not subject.is_translated else subject_filter

    is_soft = is_dna and not rules.hard_masks
    has_masks = bool(lower_case or is_masked or rules.query_filter)
    unknown_letter_points = int(scores.table[code_of("N" if is_dna else "X"), code_of("A")])
    return Masking(
        query_filter=rules.query_filter,
        late_query_filter=None,
        subject_filter=subject_filter,
        ratio_filter=ratio_filter,
        query_codes=code_tables(is_dna, not is_dna, lower_case | MASKED, lower_case | MASKED),
        subject_codes=code_tables(is_dna, not is_dna, lower_case, lower_case | (MASKED if is_masked else 0)),
        cap=0 if is_soft else min(unknown_letter_points, 0),
        is_soft=is_soft,
        checks_soft_masks=is_soft and has_masks and not settings.seeded,
    )
