"""Every constant that was tuned on real sequences, in one table with a row for each kind of sequence.

The plan picks a row. docs/composition.md explains them, and benchmarks/constants.py shows what each is worth.
A nat is the score that lowers an E-value by a factor of e.
"""

from dataclasses import dataclass, replace


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The defaults are the row for proteins."""

    # The ratios of `auto`: that of the two whole sequences, and that of the letters around an alignment.
    pseudocounts: float = 30.0
    """So many letters of the background are added to each composition, which spares mild bias."""
    highest_ratio_with_stops: float = 1.2
    """Only translations get a ratio above 1, also under `rescale`. Stop codons alone give a ratio of 1.08."""
    flank: int = 60
    """So many letters on each side of the alignment count in its local ratio."""
    chance_allowance: float = 0.0
    """This is added to the local ratio."""
    gap_share: float = 0.65
    """This sets the equation that the local lambda solves. See `auto.local_equation`."""

    length_credit: float = 0.4
    """An alignment earns so many nats times 1 + ln(its length / a chance one's at that score), from none to double."""

    near_identical_share: float = 0.8
    """A pair that reaches this share of the lower of its two self scores is aligned without low-complexity masks."""

    # Which pairs get an adjusted matrix. benchmarks/adjustment_loss.py measures what this loses.
    adjusted_evalue_margin: float = 20.0
    """A pair is tried if its rescaled E-value is at most this many times the cut-off."""
    lowest_adjusted_evalue: float = 0.2
    """A stricter cut-off tries the same pairs as this one."""

    # The sample from which `--statistics fit` and profiles get each query's own lambda and K.
    sampled_share: float = 0.07
    fewest_sampled: int = 1080
    most_sampled: int = 8192
    """The sample has this share of the pairs that a query makes, within these bounds."""
    aligned_share: float = 0.03
    fewest_aligned: int = 38
    highest_aligned_share: float = 0.1
    """The best of the sample are aligned: this share, or more to reach the fewest, up to the highest share."""

    # The prior of that fit. Changes of lambda are relative.
    prior_lambda_change: float = 0.0
    prior_width: float = 1.0
    uncorrected_prior_width: float = 2.5
    """This is a further factor on the width under `--composition off`."""
    mild_ratio: float = 0.94
    bias_slope: float = 0.8
    """Rescaling costs a strongly biased query's high scores too much. So where the mean ratio of its pairs lies
    below the mild one, the prior's lambda rises by the slope times the difference."""

    # A margin of safety on a fitted lambda.
    caution: float = 0.0
    """lambda is lowered by this share. K is lowered too, so that the E-value of one score stays as it was."""
    caution_chance: float = 5e-4
    caution_evalue: float = 3.0
    """That is the score which has this chance for a pair, or in a small database this E-value."""

    own_letter_lead: float = 0.5
    """Under `--context` the query's own letter scores at least so many bits more than any other, which keeps close
    relatives in the order of their likeness."""
    neighbourhood: int = 100
    """Context scores are set against the composition of so many letters on each side of their position."""

    # The rounds of an iterated search.
    doubtful_bits: float = 1.5
    """Chance can add so much at each end of an alignment, and those ends stay out of the profile."""
    same_identity: float = 0.94
    """A relative as like the query as this gives no reason to search with a profile."""
    near_miss_looks: int = 3
    """Near misses are tried so often before each scan. The third look adds under 1% to the relatives in SCOP."""


PROTEINS = Tuning()

BASES = replace(PROTEINS, pseudocounts=12.0, flank=0, length_credit=0.0)

# Frameshifts are calibrated on codons, stops included, so random DNA has a ratio of 1. An alignment that can shift also
# picks its codons, which lowers its local ratio by chance, and no measured correction makes up for that. The equation
# with gaps would magnify it, the more so the cheaper shifts are. benchmarks/frameshifts.py checks these values.
FRAMESHIFTS = replace(
    PROTEINS, pseudocounts=45.0, highest_ratio_with_stops=1.1, gap_share=0.0, chance_allowance=0.025, length_credit=0.34
)

# The credit for length rests on how real proteins diverge.
OTHER_LETTERS = replace(PROTEINS, length_credit=0.0)

# A profile's chance scores have a heavier tail than a sample can show, and one false subject spoils the later rounds.
PROFILES = replace(PROTEINS, bias_slope=0.0, caution=0.14)

# Context-specific scores carry less information than a matrix's, for which the gapped equation for lambda is
# made, so their local ratio is the ungapped one. Their lambda is lower than the matrix's by a share that differs
# widely between databases. That lets twice as many of the sample pass, and so half the usual share is asked for.
CONTEXT = replace(
    PROTEINS,
    flank=30,
    gap_share=0.0,
    aligned_share=0.015,
    fewest_aligned=19,
    prior_lambda_change=-0.12,
    prior_width=1.4,
    bias_slope=0.0,
)
