"""What the output formats know of a search, and the wording that they share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from calib.parameters import Parameters
from calib.runtime.version import VERSION
from calib.scoring.system import ScoringSystem
from searcher.database.ncbi.taxonomy import Taxonomy
from searcher.database.subjects import Subjects
from searcher.hits import Hit, HitTable
from searcher.settings import PROGRAMS, Settings
from searcher.significance.evalues import length_adjustments

LEAST_EVALUE = 1e-180
"""BLAST prints any below this as 0."""

CONTEXT_SCORES = "context-specific"
"""What the reports call the scores of `--context`."""

CONVERGED = "\nSearch has CONVERGED!\n"


@dataclass(frozen=True, kw_only=True)
class Context:
    program: str
    system: ScoringSystem
    parameters: Parameters | None
    settings: Settings
    database: str
    n_sequences: int
    n_letters: int
    title: str = ""
    date: str = "Unknown"
    """These two are what a BLAST database says of itself."""
    subjects: Subjects | None = None
    """Where the definition lines come from. Without it, the titles of the hits are all that is known."""
    has_taxids: bool = True
    """False for BLAST's -subject. A database gives 0 as the list of a subject without taxids, and that gives N/A."""
    parses_queries: bool = False
    shows_gis: bool = False
    numbered_subjects: bool = False
    """XML identifies subjects by their place, as BLAST's does for a database from makeblastdb."""
    n_descriptions: int | None = None
    n_alignments: int | None = None
    """These two limit the subjects in the parts of the pairwise report."""
    line_length: int = 60
    is_iterated: bool = False
    shows_rounds: bool = False
    """Whether every round of an iterated search is reported, as by psiblast."""
    taxonomy: Taxonomy = field(default_factory=Taxonomy)
    _spaces: dict[int, tuple[int, int]] = field(default_factory=dict, init=False)

    @property
    def command(self) -> str:
        return "psiblast" if self.shows_rounds else self.program

    @property
    def banner(self) -> str:
        """Parsers of BLAST's formats expect the program's name and then one word."""
        return f"{self.command.upper()} searcher-{VERSION}"

    @property
    def method(self) -> str:
        """The kind of search. Only an exact one proves that nothing is missed."""
        return "seeded" if self.settings.seeded else "exact"

    def score(self, hits: Hit | HitTable) -> Any:
        """BLAST prints the score behind the E-value, in the matrix's own units. megablast drops half points."""
        if self.settings.blast is None:
            return hits.score
        if self.program == "blastn":
            return np.rint(hits.adjusted_score).astype(int) // self.system.matrix.scale
        return np.floor(hits.adjusted_score / self.system.matrix.scale + 0.5).astype(int)

    def search_space(self, query_length: int) -> tuple[int, int]:
        """The length that BLAST takes off the query and off each subject, and the product of what is left.

        In searcher's own statistics the edge correction depends on each pair and its score, so nothing is taken off.
        """
        rules, n_letters = self.settings.blast, self.settings.dbsize or self.n_letters
        if rules is None or self.parameters is None:
            return 0, query_length * n_letters
        if query_length not in self._spaces:
            query, subject = PROGRAMS[self.program]
            m, n = max(query_length // query.letter_size, 1), n_letters // subject.letter_size
            lost = int(length_adjustments(self.parameters, np.array([m]), n, self.n_sequences)[0])
            self._spaces[query_length] = lost, rules.search_space or (m - lost) * max(n - self.n_sequences * lost, 1)
        return self._spaces[query_length]

    def midline(self, hit: Hit) -> str:
        return hit.midline.translate(_BARS) if self.program == "blastn" else hit.midline


_BARS = str.maketrans({**dict.fromkeys("ABCDEFGHIJKLMNOPQRSTUVWXYZ*", "|"), "+": " "})


def printable(text: str) -> str:
    """Text that holds no tab, line break or terminal escape. NCBI joins titles with Ctrl-A, which becomes a space."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() or c == "\x01" else "\ufffd" for c in text)


def evalue_text(evalue: float, digits: int = 2) -> str:
    """BLAST's rounding. `digits` follow the point in the exponential form."""
    if evalue < LEAST_EVALUE:
        return "0.0"
    if evalue < 0.0009:
        return f"{evalue:.{digits}e}"
    return format(evalue, ".3f" if evalue < 0.1 else ".2f" if evalue < 1 else ".1f" if evalue < 10 else ".0f")


def bits_text(bits: float) -> str:
    """BLAST's rounding, which truncates from 100 up and pads below 10."""
    if bits > 99999:
        return f"{bits:.3e}"
    return f"{int(bits):3d}" if bits > 99.9 else f"{bits:4.1f}"


def percent(part: int, whole: int) -> int:
    """Rounded, but as in BLAST never up to 100."""
    return 100 if part == whole else min(99, int(100 * part / whole + 0.5))
