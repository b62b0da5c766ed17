"""What an iterated search starts from, and the files that it leaves."""

import statistics
from collections.abc import Iterator
from contextlib import ExitStack
from typing import NamedTuple

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from calib.scoring.system import ScoringSystem
from searcher.hits import first_word
from searcher.pipeline.iterated.family import Family, Start
from searcher.pipeline.plan import Plan
from searcher.profiles.files import SavedProfile, is_profile, profile_text, read_profiles
from searcher.profiles.msa import a3m_text, read_alignments
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.reading import Record, Source, source_name
from searcher.settings import Settings

FRAGMENT_SHARE = 2 / 3  # of the median length of the other rows; whole relatives seldom differ as much
_HAS_NO_RELATIVES = "has no relative but near copies, so its saved profile finds no more than the sequence would"
_IS_FRAGMENT = (
    "is the alignment's query and far shorter than the other rows, so the profile covers only that part of them; "
    "put a whole sequence first, or choose one with psiblast's -msa_master_idx"
)


class Given(NamedTuple):
    """Queries that are more than sequences. They are read whole, so that a fault shows before any search."""

    name: str
    starts: list[Start]
    saved: list[SavedProfile]

    @classmethod
    def of(cls, source: Source, settings: Settings) -> "Given | None":
        """Reads saved profiles or alignments. Gives None if the queries are plain sequences."""
        name = source_name(source)
        if isinstance(source, list) and source and isinstance(source[0], Start):
            return cls(name, source, [])
        if is_profile(source):
            saved = list(read_profiles(source))
            return cls(name, [Start(each.record) for each in saved], saved)
        if not settings.msa:
            return None
        return cls(name, alignment_starts(source), [])

    def under(self, plan: Plan) -> list[Start]:
        """Gives the starts, with each saved profile in the points of this plan."""
        assert plan.iteration
        if not self.saved:
            return self.starts
        prior = plan.iteration.prior
        return [
            Start(each.record, None, each.under(plan.system, prior, plan.scores.unit, self.name)) for each in self.saved
        ]


def alignment_starts(source: Source, query_row: int = 0, *, counts_query: bool = True) -> list[Start]:
    """Reads alignments, each with its query in the same row. A profile has only the columns of the query's letters."""
    starts, faults = [], Faults()
    for rows in read_alignments(source, query_row):
        record = Record(rows[0].title, rows[0].text.encode())
        starts.append(Start(record, rows, counts_query=counts_query))
        usual_length = statistics.median(len(row.text) - row.text.count("-") for row in rows[1:] or rows)
        if len(record.letters) < FRAGMENT_SHARE * usual_length:
            faults.note(record_place(source_name(source), record.title), _IS_FRAGMENT)
    faults.warn()
    return starts


def check_iterated(settings: Settings, system: ScoringSystem) -> None:
    """Refuses what cannot go with profiles. The settings have their program chosen."""
    if settings.program not in ("blastp", "tblastn"):
        raise InputError(f"a profile search needs a protein query, and this one is nucleotides ({settings.program})")
    if system.frameshifts:
        raise OptionError("a profile search cannot cross frameshifts; leave out --frameshift")
    if settings.seeded:
        raise OptionError("a profile search is exact, and cannot be seeded")
    if settings.statistics == "none":
        raise OptionError("a profile search needs E-values to tell which subjects to include")


def saved(families: Iterator[Family], plan: Plan, settings: Settings) -> Iterator[Family]:
    """Passes the families on. The files take their places when the last has been passed."""
    assert plan.iteration
    paths = settings.save_msa, settings.save_profile
    is_cut = (
        f"has reached the limit of {plan.limits.max_subjects:,} subjects in a round, so what is saved may lack "
        "relatives; --max-target-seqs raises the limit"
    )
    faults = Faults()
    with ExitStack() as stack:
        alignments, profiles = (stack.enter_context(writing(path)) if path else None for path in paths)
        for number, family in enumerate(families):
            if alignments:
                alignments.write(a3m_text(family.alignment(), number == 0).encode())
            if profiles:
                text = profile_text(
                    family.record, family.last_profile(), plan.system, plan.iteration.prior, plan.scores.unit
                )
                profiles.write(text.encode())
            if any(paths) and family.has_reached_limit:
                faults.note(f"query {first_word(family.record.title)}", is_cut)
            if profiles and not family.has_relatives:
                faults.note(f"query {first_word(family.record.title)}", _HAS_NO_RELATIVES)
            yield family
    faults.warn()
