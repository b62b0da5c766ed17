"""Which sides of a search are nucleotides, and the scoring system that suits them."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from calib.runtime.errors import InputError, OptionError
from calib.runtime.notices import log
from calib.scoring.alphabet import AMINO_ACIDS, BASES, IUPAC_BASES, LETTERS
from calib.scoring.system import ScoringSystem
from searcher.database.opening import Database, is_packed, open_database, packed_of, sniffed
from searcher.scoring import Scoring, resolve
from searcher.sequences.reading import Record, Source, read_records
from searcher.settings import Program, Settings

_BY_KINDS: dict[tuple[bool, bool], Program] = {
    (False, False): "blastp",
    (True, True): "blastn",
    (True, False): "blastx",
    (False, True): "tblastn",
}
_DESCRIPTIONS = {
    "blastp": "protein queries against proteins",
    "blastn": "nucleotide queries against nucleotides",
    "blastx": "translated queries against proteins",
    "tblastn": "protein queries against translated subjects",
}


TOO_SHORT_TO_TELL = 12  # so few letters may spell a peptide as well as DNA
_NUCLEOTIDE_LETTERS = "".join([*IUPAC_BASES, "UX"]).encode()


class QueryRecords(NamedTuple):
    records: Iterator[Record]
    is_nucleotide: bool | None
    """None if the letters cannot tell."""


def read_queries(source: Source) -> QueryRecords:
    records, is_nucleotide = sniffed(read_records(source))
    head = list(itertools.islice(records, 2))
    if is_nucleotide and all(len(record.letters) < TOO_SHORT_TO_TELL for record in head):
        is_nucleotide = None
    return QueryRecords(itertools.chain(head, records), is_nucleotide)


def choose(
    settings: Settings, queries: QueryRecords, database: Database, scoring: Scoring
) -> tuple[Program, ScoringSystem, Iterator[Record]]:
    """The program, its scoring system, and the queries, which are checked as they are read."""
    is_nucleotide = database.is_nucleotide if queries.is_nucleotide is None else queries.is_nucleotide
    program, system = _choose(settings.program, is_nucleotide, database, scoring)
    return program, system, _checked(queries.records, program)


def _checked(records: Iterator[Record], program: Program) -> Iterator[Record]:
    for record in records:
        is_read_as_dna = program in ("blastn", "blastx")
        if is_read_as_dna and 10 * len(record.letters.upper().translate(None, _NUCLEOTIDE_LETTERS)) > len(
            record.letters
        ):
            raise InputError(f"query {record.title.split()[0]} looks like a protein, and {program} needs nucleotides")
        yield record


def _choose(
    asked: Program, query_is_nucleotide: bool, database: Database, scoring: Scoring
) -> tuple[Program, ScoringSystem]:
    program = _BY_KINDS[query_is_nucleotide, database.is_nucleotide] if asked == "auto" else asked
    if scoring.background == "database":
        scoring = replace(scoring, background=_frequencies(database, program))
    elif is_packed(scoring.background):
        scoring = replace(scoring, background=_frequencies(open_database(scoring.background), program))
    system = resolve(scoring, nucleotide=program == "blastn")
    kind = system.matrix.kind
    if asked == "auto" and kind == "other":
        log.info("comparing the letters as they are, in the alphabet of %s", system.matrix.name)
        return "blastp", system
    if (kind == "nucleotide") != (program == "blastn"):
        why = "the sequences call for" if asked == "auto" else "the program is"
        raise (InputError if asked == "auto" else OptionError)(
            f"{system.matrix.name} is {'a' if kind == 'nucleotide' else 'no'} nucleotide matrix, and {why} {program} "
            f"({_DESCRIPTIONS[program]}); change the scoring or the program"
        )
    if program in ("blastn", "tblastn") and not database.is_nucleotide:
        raise InputError(f"{database.name} holds proteins, and {program} needs nucleotides")
    if asked == "auto":
        log.info("chose %s: %s", program, _DESCRIPTIONS[program])
    elif program in ("blastp", "blastx") and database.is_nucleotide and kind == "protein":
        log.warning("%s looks like nucleotides, and %s reads it as proteins", database.name, program)
    elif program in ("blastp", "tblastn") and query_is_nucleotide and kind == "protein":
        log.warning("the query looks like nucleotides, and %s reads it as a protein", program)
    return program, system


def _frequencies(database: Database, program: Program) -> dict[str, float]:
    """In thousandths, so that similar databases share a calibration. Bases are counted on both strands."""
    if database.is_nucleotide != (program == "blastn"):
        raise OptionError(f"{program} does not align the letters of {database.name}, so they cannot be its background")
    counts = dict(zip(LETTERS, packed_of(database).compositions.sum(0).tolist(), strict=True))
    if database.is_nucleotide:
        weak, strong = counts["A"] + counts["T"] + counts["U"], counts["C"] + counts["G"]
        counts = dict(zip(BASES, (weak, strong, strong, weak), strict=True))
    else:
        counts = {letter: counts[letter] for letter in AMINO_ACIDS}
    return {letter: max(round(1000 * count / max(sum(counts.values()), 1)), 1) for letter, count in counts.items()}
