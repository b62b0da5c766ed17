"""What a search finds."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from calib.parameters import Parameters
from searcher.arrays import Spans

if TYPE_CHECKING:
    from Bio.Align import Alignment

_ROW = (
    "query_id", "subject_id", "evalue", "bit_score", "score", "length", "identities", "positives", "mismatches",
    "gaps", "gap_opens", "query_start", "query_end", "subject_start", "subject_end", "query_frame", "subject_frame",
    "query_length", "subject_length", "sum_evalue", "query_title", "subject_title",
)  # fmt: skip


SKIPPED_MARK, REREAD_MARK = "\\", "/"
"""In the DNA's row of an alignment, these stand for a base that is skipped, and for one that is read twice."""


def _row_names(is_iterated: bool, has_frameshifts: bool = False) -> tuple[str, ...]:
    return (*_ROW, *["iteration"] * is_iterated, *["frameshifts"] * has_frameshifts)


def letters_covered(row: str, letter_size: int) -> int:
    """Counts the bases or residues under a piece of one row of an alignment."""
    n_skipped, n_reread = row.count(SKIPPED_MARK), row.count(REREAD_MARK)
    return letter_size * (len(row) - row.count("-") - n_skipped - n_reread) + n_skipped - n_reread


class ShiftedBases(NamedTuple):
    """The bases that some alignments skip or read twice, in their order along each."""

    alignment: np.ndarray
    position: np.ndarray


def shifted_bases(dna_rows: Spans, starts: np.ndarray, frames: np.ndarray) -> ShiftedBases:
    """Finds the frameshifts in the DNA's rows of alignments, which start at these bases and in these frames."""
    bases_of_byte = np.full(256, 3)
    bases_of_byte[[ord("-"), ord(SKIPPED_MARK), ord(REREAD_MARK)]] = 0, 1, -1
    dna_rows = dna_rows.gathered()
    bases = bases_of_byte[dna_rows.letters]
    bases_before = np.append(0, bases.cumsum())
    columns = np.flatnonzero(abs(bases) == 1)
    alignment = dna_rows.ends.searchsorted(columns, "right")
    # A skipped base is the next one, and a base that is read twice is the last one.
    offsets = bases_before[columns] - bases_before[dna_rows.starts[alignment]] - (bases[columns] < 0)
    return ShiftedBases(alignment, starts[alignment] + np.sign(frames[alignment]) * offsets)


def first_word(title: str) -> str:
    return title.split(maxsplit=1)[0] if title.strip() else ""


@dataclass(frozen=True, kw_only=True, repr=False)
class Hit:
    """One local alignment of a query with a subject.

    Coordinates are BLAST's: from 1, inclusive, along the sequence as given, and in bases where it was translated.
    A match on the minus strand has start > end and a negative frame; in blastn that is always the subject's side.
    A protein has frame 0. Without statistics, E-values and bit scores are NaN.
    """

    query_id: str = field(init=False)
    subject_id: str = field(init=False)
    evalue: float = field(init=False)
    """These three follow from the others. They are fields so that `pandas.DataFrame(hits)` has them."""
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
    query_aligned: str
    subject_aligned: str
    midline: str
    """Per column: the letter where both are the same, `+` for another positive score, otherwise a space."""
    iteration: int = 0
    """In an iterated search, the round that scored it: that in which its subject was included, or else the last."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "query_id", first_word(self.query_title))
        object.__setattr__(self, "subject_id", first_word(self.subject_title))
        object.__setattr__(self, "evalue", math.exp(self.log_evalue))

    def __repr__(self) -> str:
        query = f"{self.query_id} {self.query_start}-{self.query_end}"
        subject = f"{self.subject_id} {self.subject_start}-{self.subject_end}"
        strength = f"score {self.score}" if math.isnan(self.evalue) else f"E = {self.evalue:.2g}"
        return f"<Hit {query} with {subject}: {strength}, {self.identities} of {self.length} identical>"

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
        """A frameshift also has a `-` in the protein's row, and is no gap."""
        return self.query_aligned.count("-") + self.subject_aligned.count("-") - self.frameshifts

    @property
    def gap_opens(self) -> int:
        rows = [self.query_aligned, self.subject_aligned]
        if self.frameshifts:
            columns = [pair for pair in zip(*rows, strict=True) if {SKIPPED_MARK, REREAD_MARK}.isdisjoint(pair)]
            rows = ["".join(row) for row in zip(*columns, strict=True)]
        return len(" ".join(rows).replace("-", " ").split()) - 2

    @property
    def mismatches(self) -> int:
        return self.length - self.identities - self.gaps - self.frameshifts

    @property
    def frameshifts(self) -> int:
        rows = self.query_aligned + self.subject_aligned
        return rows.count(SKIPPED_MARK) + rows.count(REREAD_MARK)

    @property
    def frameshift_positions(self) -> list[int]:
        """The bases that are skipped or read twice, counted from 1 along the DNA as it was given."""
        row, start, frame = self.query_aligned, self.query_start, self.query_frame
        if not frame:
            row, start, frame = self.subject_aligned, self.subject_start, self.subject_frame
        return shifted_bases(Spans.of([row.encode()]), np.array([start]), np.array([frame])).position.tolist()

    def to_row(self) -> dict[str, Any]:
        """Plain values by name, for a data frame."""
        return {name: getattr(self, name) for name in _row_names(self.iteration > 0)}

    def to_alignment(self) -> "Alignment":
        """A Biopython alignment, with the subject as its target. One with a frameshift is refused."""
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

    def __repr__(self) -> str:
        best = f", the best {self.hits[0].subject_id}" if self.hits else ""
        return f"<QueryResult {self.id}: {len(self.hits):,} hit{'s' * (len(self.hits) != 1)}{best}>"


class HitTable(NamedTuple):
    """Hits in columns, which mean what the attributes of a Hit do."""

    query: np.ndarray
    """The query's place in its batch."""
    subject_index: np.ndarray
    query_length: np.ndarray
    subject_length: np.ndarray
    query_start: np.ndarray
    query_end: np.ndarray
    subject_start: np.ndarray
    subject_end: np.ndarray
    query_frame: np.ndarray
    subject_frame: np.ndarray
    score: np.ndarray
    length: np.ndarray
    identities: np.ndarray
    positives: np.ndarray
    gaps: np.ndarray
    gap_opens: np.ndarray
    frameshifts: np.ndarray
    iteration: np.ndarray
    adjusted_score: np.ndarray
    bit_score: np.ndarray
    log_evalue: np.ndarray
    log_sum_evalue: np.ndarray
    subject_title: Spans
    """In UTF-8."""
    alignment: Spans
    """The query's row, the midline and the subject's row, end to end. Empty if the search was told to spare them."""

    @classmethod
    def none(cls) -> "HitTable":
        return cls._make([*np.empty((18, 0), np.int64), *np.empty((4, 0)), Spans.of([]), Spans.of([])])

    @property
    def mismatches(self) -> np.ndarray:
        return self.length - self.identities - self.gaps - self.frameshifts

    @property
    def evalue(self) -> np.ndarray:
        return np.exp(self.log_evalue)

    @property
    def sum_evalue(self) -> np.ndarray:
        return np.exp(self.log_sum_evalue)

    def compact(self) -> "HitTable":
        """Without the text of rows that have been left out."""
        return self._replace(subject_title=self.subject_title.gathered(), alignment=self.alignment.gathered())

    def aligned_row(self, number: int) -> Spans:
        """0 for the query's, 1 for the midline and 2 for the subject's."""
        return self.alignment.parts(number * self.length, (number + 1) * self.length)


_NUMBERS = [name for name in HitTable._fields if name in Hit.__annotations__ and name != "subject_title"]


class Round(NamedTuple):
    number: int
    has_converged: bool
    """Whether it has included nothing new."""


class Results(NamedTuple):
    """Some queries in input order, and their hits in the order of QueryResult."""

    titles: list[str]
    lengths: list[int]
    parameters: list[Parameters | None]
    hits: HitTable
    rounds: list[Round] | None = None
    """Of an iterated search. Where every round is reported, a query comes once for each."""

    def edges(self) -> list[int]:
        """The row at which each query's hits start, and that at which the last's end."""
        return self.hits.query.searchsorted(np.arange(len(self.titles) + 1)).tolist()

    def by_query(self) -> Iterator[QueryResult]:
        table, edges = self.hits, self.edges()
        numbers = list(zip(*(getattr(table, name).tolist() for name in _NUMBERS), strict=True))
        subject_titles, alignments = table.subject_title.texts(), table.alignment.texts()

        def hit(title: str, row: int) -> Hit:
            text, size = alignments[row].decode(), len(alignments[row]) // 3
            return Hit(
                query_title=title,
                subject_title=subject_titles[row].decode(),
                query_aligned=text[:size],
                midline=text[size : 2 * size],
                subject_aligned=text[2 * size :],
                **dict(zip(_NUMBERS, numbers[row], strict=True)),
            )

        for k, title in enumerate(self.titles):
            hits = [hit(title, row) for row in range(edges[k], edges[k + 1])]
            yield QueryResult(title, self.lengths[k], hits, self.parameters[k])

    def columns(self, names: Sequence[str]) -> dict[str, np.ndarray]:
        """Hits of one sequence share its strings."""
        _, firsts, places = np.unique(self.hits.subject_index, return_index=True, return_inverse=True)
        subject_titles = [title.decode() for title in self.hits.subject_title.take(firsts).texts()]
        texts = {}
        for side, titles, owners in ("query", self.titles, self.hits.query), ("subject", subject_titles, places):
            texts[f"{side}_title"] = np.array(titles, object)[owners]
            texts[f"{side}_id"] = np.array([first_word(title) for title in titles], object)[owners]
        return {name: texts[name] if name in texts else getattr(self.hits, name) for name in names}


def joined_columns(all_results: Iterable[Results], is_iterated: bool, has_frameshifts: bool) -> dict[str, np.ndarray]:
    names = _row_names(is_iterated, has_frameshifts)
    parts = [Results([], [], [], HitTable.none()).columns(names), *(results.columns(names) for results in all_results)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}
