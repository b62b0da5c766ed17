"""The settings of a search, checked once."""

import math
import os
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple, TypedDict, get_args

from calib.runtime.errors import OptionError

Program = Literal["auto", "blastp", "blastn", "blastx", "tblastn", "tblastx"]
Composition = Literal["auto", "off", "rescale", "adjust"]
Statistics = Literal["calibrated", "fit", "tail", "none"]
Strand = Literal["both", "plus", "minus"]
FileName = str | os.PathLike[str] | None
Taxids = int | str | Collection[int] | None
"""A text has commas between the numbers."""


class Side(NamedTuple):
    """How the queries or the subjects are aligned."""

    frames: tuple[int, ...]
    """BLAST's: 1 to 3 from the start, -1 to -3 from the end, and 0 for a protein."""
    is_translated: bool = False
    step: int = 1
    """With frameshifts this is 3: each strand is one row, which has the letter of the codon at every base."""

    @property
    def is_nucleotide(self) -> bool:
        return self.frames != (0,)

    @property
    def letter_size(self) -> int:
        """The bases or residues from one letter of a row to the next."""
        return 3 // self.step if self.is_translated else 1

    @property
    def overhang(self) -> int:
        """The bases by which a row's last codon reaches beyond its `letter_size`."""
        return self.step - 1

    def with_frameshifts(self) -> "Side":
        return Side((1, -1), is_translated=True, step=3) if self.is_translated else self


_PROTEIN, _TRANSLATED = Side((0,)), Side((1, 2, 3, -1, -2, -3), is_translated=True)
PROGRAMS: dict[str, tuple[Side, Side]] = {
    "blastp": (_PROTEIN, _PROTEIN),
    "blastn": (Side((1, -1)), Side((1,))),
    "blastx": (_TRANSLATED, _PROTEIN),
    "tblastn": (_PROTEIN, _TRANSLATED),
    "tblastx": (_TRANSLATED, _TRANSLATED),
}
"""The query's side and the subject's."""


class Seg(NamedTuple):
    """SEG's window, and the entropies in bits that start and extend a masked segment."""

    window: int
    low: float
    high: float


class Dust(NamedTuple):
    level: int = 20
    window: int = 64
    linker: int = 1


class BlastRules(NamedTuple):
    """Asks for BLAST+'s conventions: its published parameters, its E-values, and its way with masks."""

    query_filter: Seg | Dust | None = None
    always_adjust: bool = False
    """comp_based_stats 3, where 2 rescales the pairs of very unlike length and composition."""
    hard_masks: bool = False
    """For bases, whose masks otherwise only keep alignments from resting on them."""
    search_space: int | None = None
    """In place of the product of the effective lengths."""
    spaced_words: bool = False
    """Whether spaced seeds are used as well, as in dc-megablast."""
    final_drop_bits: float | None = None
    """-xdrop_gap_final, for a seeded search: the fall in score that ends an alignment."""
    keeps_rounds: bool = False
    """Whether even a single round is run as an iterated search, as by psiblast."""
    keeps_profiles: bool = False
    """Whether the profile of every round is kept, for -save_each_pssm."""
    is_greedy: bool = False
    """megablast's extension keeps a stretch that adds nothing at the subject's start. BLAST drops any other."""
    links_alignments: bool = False
    """-sum_stats: whether the alignments of a subject that follow one another share one E-value."""
    longest_intron: int = 0
    """-max_intron_length, in bases, or 0 for BLAST's default."""


class Options(TypedDict, total=False):
    """The keywords of `searcher.search` that become Settings. docs/searching.md describes them."""

    program: Program
    evalue: float
    max_target_seqs: int
    max_hsps: int
    composition: Composition
    mask: bool
    mask_lowercase: bool
    statistics: Statistics
    dbsize: int | None
    dbseqs: int | None
    strand: Strand
    query_gencode: int
    db_gencode: int
    min_identity: float
    min_query_coverage: float
    min_subject_coverage: float
    taxids: Taxids
    negative_taxids: Taxids
    taxid_expansion: bool
    seeded: bool
    word_size: int | None
    context: bool
    iterations: int
    inclusion_evalue: float
    msa: bool
    save_msa: FileName
    save_profile: FileName


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Options with their defaults, and what only the BLAST+ commands set."""

    program: Program = "auto"
    evalue: float = 10.0
    max_target_seqs: int = 500
    max_hsps: int = 1
    """0 for no limit."""
    composition: Composition = "auto"
    mask: bool = True
    mask_lowercase: bool = False
    statistics: Statistics = "calibrated"
    dbsize: int | None = None
    dbseqs: int | None = None
    strand: Strand = "both"
    query_gencode: int = 1
    db_gencode: int = 1
    min_identity: float = 0.0
    """Percent of an alignment's columns."""
    min_query_coverage: float = 0.0
    min_subject_coverage: float = 0.0
    """These two are the percent of the whole sequence that lies in one alignment."""
    taxids: Taxids = None
    negative_taxids: Taxids = None
    taxid_expansion: bool = True
    """Whether a taxid stands for its descendants too."""
    seeded: bool = False
    word_size: int | None = None
    """Of a seeded search of bases: every run of so many identical ones is a seed."""
    context: bool = False
    """Whether each query is searched as a profile that is predicted from its own letters."""
    iterations: int = 1
    """0 for until nothing new is included."""
    inclusion_evalue: float = 0.002
    msa: bool = False
    save_msa: FileName = None
    save_profile: FileName = None
    blast: BlastRules | None = None

    @property
    def asks_for_rounds(self) -> bool:
        """Whether the search is run as an iterated one, even if its queries are plain sequences."""
        keeps_rounds = self.blast is not None and self.blast.keeps_rounds
        return bool(self.iterations != 1 or self.save_msa or self.save_profile or keeps_rounds)

    def __post_init__(self) -> None:
        choices = {"program": Program, "composition": Composition, "statistics": Statistics, "strand": Strand}
        for name, kind in choices.items():
            if getattr(self, name) not in get_args(kind):
                raise OptionError(f"{name} must be one of {', '.join(get_args(kind))}, not {getattr(self, name)!r}")
        self._check_types()
        for name in "evalue", "inclusion_evalue":
            if not 0 < getattr(self, name) < math.inf:
                raise OptionError(f"{name} must be a positive number, not {getattr(self, name)}")
        counts = {"max_target_seqs": 1, "max_hsps": 0, "dbsize": 1, "dbseqs": 1, "word_size": 4, "iterations": 0}
        for name, least in counts.items():
            value = getattr(self, name)
            if value is not None and not least <= value < 2**63:
                raise OptionError(f"{name} must be from {least} to 2^63 - 1, not {value}")
        if self.statistics == "none" and self.max_hsps == 0:
            raise OptionError(
                "without statistics nothing ends the list of a subject's alignments; set max_hsps above 0"
            )
        for name in "min_identity", "min_query_coverage", "min_subject_coverage":
            if not 0 <= getattr(self, name) <= 100:
                raise OptionError(f"{name} must be a percentage from 0 to 100, not {getattr(self, name)}")

    def _check_types(self) -> None:
        for name, kind in Options.__annotations__.items():
            value = getattr(self, name)
            if kind == FileName and not isinstance(value, str | os.PathLike | None):
                raise OptionError(f"{name} takes a path, not a value of type {type(value).__name__}")
            is_number = kind in (int, float) or (kind == int | None and value is not None)
            if is_number and not isinstance(value, Real):
                raise OptionError(f"{name} takes a number, not a value of type {type(value).__name__}")
            if kind == Taxids:
                taxid_list(value, name)


def taxid_list(taxids: Taxids, name: str) -> list[int] | None:
    """`name` is what a message calls them."""
    if taxids is None:
        return None
    if isinstance(taxids, str):
        words = taxids.replace(",", " ").split()
    else:
        words = list(map(str, taxids)) if isinstance(taxids, Collection) else [str(taxids)]
    for word in words:
        if not (word.isascii() and word.isdecimal() and len(word) < 20 and int(word) < 2**31):
            raise OptionError(f"{name} takes NCBI's numbers for taxa, such as 9606, not {word[:40]!r}")
    return list(map(int, words))
