"""How a BLAST+ command links alignments, by BLAST's rules for -sum_stats and -max_intron_length."""

import math

from calib.parameters import Parameters
from searcher.align.scores import PlainScores
from searcher.pipeline.first_stage.seed_design import ChanceScores
from searcher.pipeline.hsps.drafts import TRIGGER_BITS
from searcher.pipeline.hsps.linking import Linking, Unlinked
from searcher.settings import PROGRAMS, Settings
from searcher.significance.chains import GAP, WINDOW, UnevenRule
from searcher.significance.evalues import SearchSpace

GAPPED_DECAY, GAPLESS_DECAY = 0.1, 0.5  # the rates at which the weight of a chain falls with its size
DEFAULT_INTRON = 122  # bases, for alignments with gaps


def linking_for(
    settings: Settings, parameters: Parameters | None, scores: PlainScores, space: SearchSpace
) -> Linking | Unlinked:
    rules, (query, subject) = settings.blast, PROGRAMS[settings.program]
    if not (rules and rules.links_alignments and parameters):
        return Unlinked()
    has_gaps = parameters.system.gaps is not None
    decay = GAPPED_DECAY if has_gaps and settings.program != "blastn" else GAPLESS_DECAY

    uneven_rule = None
    if query.is_translated != subject.is_translated:
        intron_codons = ((rules.longest_intron or (DEFAULT_INTRON if has_gaps else 0)) - 2) // 3
        if intron_codons > 0:
            gaps = (intron_codons, GAP) if query.is_translated else (GAP, intron_codons)
            uneven_rule = UnevenRule(*gaps, decay)
        elif has_gaps:
            return Unlinked()

    if has_gaps:  # a weaker alignment could only raise the E-value of a chain
        min_score = math.log(WINDOW**2 / decay * parameters.K) / parameters.lambda_
    else:
        min_score = (ChanceScores.of(parameters.system, scores).points_of_bit_score(TRIGGER_BITS) - 1) * scores.unit
    mimics_length_bug = subject.is_translated and has_gaps and settings.composition == "off"
    return Linking(
        parameters=parameters,
        space=space,
        uneven_rule=uneven_rule,
        decay=decay,
        min_score=max(min_score, 0),
        query_letter_size=query.letter_size,
        subject_letter_size=subject.letter_size,
        length_divisor=subject.letter_size if mimics_length_bug else 1,
    )
