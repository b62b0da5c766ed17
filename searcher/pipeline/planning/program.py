"""Which sides of a search are nucleotides, and the scoring system that suits them."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.runtime.notices import log
from calib.scoring.alphabet import AMINO_ACIDS, BASES, LETTERS
from calib.scoring.system import ScoringSystem
from searcher.batches.masking import mark_low_complexity
from searcher.database.opening import Database, blast_file, is_packed, open_database, origin_of, packed_of
from searcher.database.subjects import Subjects
from searcher.hits import first_word
from searcher.sequences.codes import LETTER_OF_CODE, letter_counts
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.kinds import Vote, has_all_four_bases, has_only_base_codes, kind_of
from searcher.sequences.reading import Record, Source, read_records, source_name
from searcher.sequences.text import most_letters
from searcher.settings import Program, Settings
from searcher.systems.scoring import Scoring, resolve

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
    "tblastx": "translated queries against translated subjects",
}
_NUCLEOTIDE_QUERIES = "blastn", "blastx", "tblastx"
# The programs that each of these settings has an effect on.
_USED_BY = {
    "query_gencode": ("blastx", "tblastx"),
    "db_gencode": ("tblastn", "tblastx"),
    "strand": _NUCLEOTIDE_QUERIES,
    "word_size": ("blastn",),
}

_FIRST_BYTES = 1 << 16


class QueryRecords(NamedTuple):
    name: str
    vote: Vote
    """This holds the records, and counts whether those read so far are DNA or protein."""
    most_letters: float
    """The input cannot hold more letters than this."""


class Choice(NamedTuple):
    program: Program
    system: ScoringSystem
    records: Iterator[Record]
    """The queries, which are checked as they are read."""


def read_queries(source: Source) -> QueryRecords:
    """Reads only the first few, so that a wrong file is refused before the database is opened."""
    return QueryRecords(source_name(source), Vote(read_records(source), _FIRST_BYTES), most_letters(source))


def choose(settings: Settings, queries: QueryRecords, database: Database, scoring: Scoring) -> Choice:
    """Picks the program by the kinds of the two sides, unless the user has, and checks that all three agree."""
    vote, is_auto = queries.vote, settings.program == "auto"
    if is_auto or (settings.program in _NUCLEOTIDE_QUERIES and vote.is_all_protein):
        # Against proteins, the vote can end as soon as one kind has half of all the letters that the file can hold.
        vote.read_on(majority=queries.most_letters / 2 if is_auto and not database.is_nucleotide else math.inf)
    is_nucleotide = {"nucleotide": True, "protein": False}.get(vote.kind, database.is_nucleotide)
    program, system = _program_and_system(settings, is_nucleotide, database, scoring)

    as_nucleotides = program in _NUCLEOTIDE_QUERIES
    if as_nucleotides and vote.is_all_protein and vote.voters and all(map(_is_surely_protein, vote.voters)):
        raise InputError(
            f"query {first_word(vote.voters[0].title)} looks like a protein, and {program} needs nucleotides"
        )
    _warn_of_unused_settings(settings, program)
    _warn_of_fractions(settings)
    if system.matrix.kind == "other":
        return Choice(program, system, vote.records())
    if is_auto:
        _warn_of_doubtful_choice(queries, program)
    return Choice(program, system, vote.checked(queries.name, as_nucleotides))


def _is_surely_protein(record: Record) -> bool:
    no_base_codes = record.letters.upper().translate(None, b"ACGTUNRYSWKMBDHVIX")
    return len(no_base_codes) > len(record.letters) / 10


def _warn_of_unused_settings(settings: Settings, program: Program) -> None:
    if settings.word_size and not settings.seeded:
        log.warning("--word-size has no effect without --seeded")
    for setting, programs in _USED_BY.items():
        if program not in programs and getattr(settings, setting) != getattr(Settings, setting):
            instead = {"blastx": "--query-gencode", "tblastn": "--db-gencode"}.get(program)
            advice = f"; its genetic code is set by {instead}" if instead and setting.endswith("gencode") else ""
            flag = "--" + setting.replace("_", "-")
            log.warning("%s has no effect on %s (%s)%s", flag, program, _DESCRIPTIONS[program], advice)


def _warn_of_fractions(settings: Settings) -> None:
    percentages = {
        "identity": settings.min_identity,
        "query coverage": settings.min_query_coverage,
        "subject coverage": settings.min_subject_coverage,
    }
    for name, percent in percentages.items():
        if 0 < percent < 1:
            log.warning("the least %s is in percent, so %g lets nearly every alignment pass", name, percent)


def _warn_of_doubtful_choice(queries: QueryRecords, program: Program) -> None:
    """A guess that translates one side finds nothing if both sides are in truth of one kind."""
    faults = Faults()
    records = queries.vote.voters
    if program == "blastx":
        for title, letters in records:
            n_others = len(letters.translate(None, b"ACGTUNXacgtunx"))
            is_unlike_dna = n_others > len(letters) / 50 or not has_all_four_bases(letters)
            if is_unlike_dna and kind_of(letters) == "nucleotide":
                fault = "is read as nucleotides, but could be a protein; if it is, give --program blastp"
                faults.note(record_place(queries.name, title), fault)
    elif program == "tblastn" and all(has_only_base_codes(record.letters) for record in records):
        for title, _ in records:
            fault = "is read as a protein, but could be a degenerate primer; if it is, give --program blastn"
            faults.note(record_place(queries.name, title), fault)
    faults.warn()


def _program_and_system(
    settings: Settings, query_is_nucleotide: bool, database: Database, scoring: Scoring
) -> tuple[Program, ScoringSystem]:
    asked = settings.program
    program = _BY_KINDS[query_is_nucleotide, database.is_nucleotide] if asked == "auto" else asked
    if scoring.background == "database":
        scoring = replace(scoring, background=_frequencies(database, program))
    elif is_packed(scoring.background) or _is_blast_database(scoring.background):
        scoring = replace(scoring, background=_frequencies(open_database(scoring.background), program))
    if scoring.frameshift is not None:
        _check_frameshifts(settings, program)
    gencode, dna_is_query = (settings.query_gencode, True) if program == "blastx" else (settings.db_gencode, False)
    system = resolve(scoring, nucleotide=program == "blastn", gencode=gencode, dna_is_query=dna_is_query)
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
    if program in ("blastn", "tblastn", "tblastx") and not database.is_nucleotide:
        raise InputError(f"{database.name} holds proteins, and {program} needs nucleotides")
    if program in ("blastp", "blastx") and database.is_nucleotide and origin_of(database):
        raise InputError(f"{database.name} is a nucleotide database, and {program} needs proteins")
    if asked == "auto":
        log.info("chose %s: %s", program, _DESCRIPTIONS[program])
    elif program in ("blastp", "blastx") and database.is_nucleotide and kind == "protein":
        log.warning("%s looks like nucleotides, and %s reads it as proteins", database.name, program)
    return program, system


def _check_frameshifts(settings: Settings, program: Program) -> None:
    if program not in ("blastx", "tblastn"):
        is_auto = settings.program == "auto"
        raise (InputError if is_auto else OptionError)(
            "--frameshift needs DNA on one side and proteins on the other, and "
            f"{'the sequences call for' if is_auto else 'the program is'} {program} ({_DESCRIPTIONS[program]})"
        )
    if settings.statistics == "tail":
        raise OptionError("--statistics tail does not go with --frameshift; tails are measured on two proteins")


def _is_blast_database(background: object) -> bool:
    return background not in ("robinson", "uniform") and blast_file(background) is not None


def _letter_totals(subjects: Subjects) -> np.ndarray:
    """Counts each letter in a database, outside the masks that its packed form has."""
    if subjects.compositions is not None:
        return subjects.compositions.sum(0)
    totals = np.zeros(len(LETTERS), np.uint64)
    for indices in subjects.chunks():
        sequences = subjects.read_whole(indices).gathered(LETTER_OF_CODE)
        mark_low_complexity(sequences, None if subjects.is_nucleotide else "tantan")
        totals += letter_counts(sequences).sum(0)
    return totals


def _frequencies(database: Database, program: Program) -> dict[str, float]:
    """Gives the letters' shares in thousandths, so that similar databases share a calibration. DNA has both strands."""
    if database.is_nucleotide != (program == "blastn"):
        raise OptionError(f"{program} does not align the letters of {database.name}, so they cannot be its background")
    counts = dict(zip(LETTERS, _letter_totals(packed_of(database)).tolist(), strict=True))
    if database.is_nucleotide:
        weak, strong = counts["A"] + counts["T"] + counts["U"], counts["C"] + counts["G"]
        counts = dict(zip(BASES, (weak, strong, strong, weak), strict=True))
    else:
        counts = {letter: counts[letter] for letter in AMINO_ACIDS}
    return {letter: max(round(1000 * count / max(sum(counts.values()), 1)), 1) for letter, count in counts.items()}
