"""What queries and subjects are called: by their FASTA headers, or by the ids that were parsed from those."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from searcher.arrays import Spans
from searcher.database.deflines import Deflines
from searcher.hits import Hit, HitTable, QueryResult, Results, Round, first_word
from searcher.report.context import Context, printable


def query_deflines(run: Context, titles: list[str]) -> Deflines:
    if run.parses_queries:
        from searcher.database.ncbi.seqids import parsed_deflines

        return parsed_deflines(titles)
    encoded = Spans.of([title.encode(errors="surrogatepass") for title in titles])
    return Deflines.of_titles(encoded, np.arange(len(titles)))


def subject_deflines(run: Context, hits: HitTable) -> tuple[Deflines, np.ndarray]:
    """Those of the subjects that have hits, and for each hit the place of its subject among them."""
    each, firsts, places = np.unique(hits.subject_index, return_index=True, return_inverse=True)
    if run.subjects is None:
        return Deflines.of_titles(hits.subject_title.take(firsts), each), places
    return run.subjects.read_deflines(each), places


class Name(NamedTuple):
    """One definition line, as printable text. The fields are those of Deflines."""

    is_parsed: bool
    ordinal: int
    gi: int
    title: str
    seqid: str
    accession: str
    label: str

    def id(self, shows_gi: bool = False) -> str:
        if not self.is_parsed:
            return first_word(self.title)
        return self.seqid if shows_gi and self.gi else self.label

    def header(self, shows_gi: bool = False) -> str:
        return f"{self.id(shows_gi)} {self.title}".rstrip() if self.is_parsed else self.title


def _names(deflines: Deflines) -> dict[int, list[Name]]:
    """By owner."""
    numbers = [column.tolist() for column in (deflines.is_parsed, deflines.ordinal, deflines.gi)]
    texts = [
        [printable(text.decode(errors="surrogatepass")) for text in column.texts()]
        for column in (deflines.title, deflines.seqid, deflines.accession, deflines.label)
    ]
    names = defaultdict(list)
    for owner, *fields in zip(deflines.owner.tolist(), *numbers, *texts, strict=True):
        names[owner].append(Name(*fields))
    return names


def query_names(run: Context, titles: list[str]) -> list[Name]:
    return [names[0] for names in _names(query_deflines(run, titles)).values()]


class Subject(NamedTuple):
    """One subject's alignments with one query."""

    names: list[Name]
    hits: list[Hit]


class Query(NamedTuple):
    name: Name
    result: QueryResult
    subjects: list[Subject]
    round: Round | None


def named_queries(run: Context, all_results: Iterable[Results]) -> Iterator[Query]:
    """For the formats that are written query by query."""
    for results in all_results:
        deflines, places = subject_deflines(run, results.hits)
        names, place_of = _names(deflines), dict(zip(results.hits.subject_index.tolist(), places.tolist(), strict=True))
        for k, (name, result) in enumerate(zip(query_names(run, results.titles), results.by_query(), strict=True)):
            groups = itertools.groupby(result.hits, attrgetter("subject_index"))
            subjects = [Subject(names[place_of[index]], list(hits)) for index, hits in groups]
            yield Query(name, result, subjects, results.rounds[k] if results.rounds else None)
