"""What a search finds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from calib.parameters import Parameters

if TYPE_CHECKING:
    from Bio.Align import Alignment

_ROW = (
    "query_id", "subject_id", "evalue", "bit_score", "score", "length", "identities", "positives", "mismatches",
    "gaps", "gap_opens", "query_start", "query_end", "subject_start", "subject_end", "query_frame", "subject_frame",
    "query_length", "subject_length", "sum_evalue", "query_title", "subject_title",
)  # fmt: skip


def first_word(title: str) -> str:
    return title.split(maxsplit=1)[0] if title.strip() else ""


@dataclass(frozen=True, kw_only=True)
class Hit:
    """One local alignment of a query with a subject.

    Coordinates are BLAST's: from 1, inclusive, along the sequence as given, and in bases where it was translated.
    A match on the minus strand has start > end and a negative frame; in blastn that is always the subject's side.
    A protein has frame 0. Without statistics, E-values and bit scores are NaN.
    """

    query_title: str
    subject_title: str
    subject_index: int
    """The subject's place in the database, from 0."""
    query_length: int
    subject_length: int
    query_start: int
    query_end: int
    subject_start: int
    subject_end: int
    query_frame: int
    subject_frame: int
    score: int
    """The score of this alignment under the plain matrix."""
    adjusted_score: float
    """Its score after composition and masks are taken into account. E-values and bit scores come from this."""
    bit_score: float
    log_evalue: float
    """The natural logarithm, which does not underflow."""
    log_sum_evalue: float
    """The same for this subject's alignments on this strand, taken together."""
    query_aligned: str = field(repr=False)
    subject_aligned: str = field(repr=False)
    midline: str = field(repr=False)
    """Per column: the letter where both are the same, `+` for another positive score, otherwise a space."""

    @property
    def query_id(self) -> str:
        return first_word(self.query_title)

    @property
    def subject_id(self) -> str:
        return first_word(self.subject_title)

    @property
    def evalue(self) -> float:
        return math.exp(self.log_evalue)

    @property
    def sum_evalue(self) -> float:
        return math.exp(self.log_sum_evalue)

    @property
    def length(self) -> int:
        return len(self.midline)

    @property
    def positives(self) -> int:
        return self.length - self.midline.count(" ")

    @property
    def identities(self) -> int:
        return len(self.midline) - self.midline.count(" ") - self.midline.count("+")

    @property
    def gaps(self) -> int:
        return self.query_aligned.count("-") + self.subject_aligned.count("-")

    @property
    def gap_opens(self) -> int:
        return len(f"{self.query_aligned} {self.subject_aligned}".replace("-", " ").split()) - 2

    @property
    def mismatches(self) -> int:
        return self.length - self.identities - self.gaps

    def to_row(self) -> dict[str, Any]:
        """Plain values by name, for a data frame."""
        return {name: getattr(self, name) for name in _ROW}

    def to_alignment(self) -> "Alignment":
        """A Biopython alignment, with the subject as its target."""
        from searcher.biopython import alignment_of

        return alignment_of(self)


class QueryResult(NamedTuple):
    """One query's hits: subjects by best E-value, and each subject's alignments together, best first."""

    title: str
    length: int
    hits: Sequence[Hit]
    parameters: Parameters | None
    """Those that the E-values were made from."""

    @property
    def id(self) -> str:
        return first_word(self.title)
