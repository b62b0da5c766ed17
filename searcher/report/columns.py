"""The columns of the tables and of JSON, under BLAST's names."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, NamedTuple

from searcher.hits import Hit, QueryResult, first_word
from searcher.report.context import Context, bits_text, by_subject, evalue_text, percent, printable

Span = tuple[int, int]


class Subject:
    """One subject's alignments with one query, and what their rows have in common."""

    def __init__(self, run: Context, query_id: str, hits: Sequence[Hit]) -> None:
        self.run, self.query_id, self.hits = run, query_id, hits
        self.title = printable(hits[0].subject_title)
        self.id = first_word(self.title)

    @cached_property
    def coverage(self) -> int:
        return _coverage([_span(hit.query_start, hit.query_end) for hit in self.hits], self.hits[0].query_length)

    @cached_property
    def unique_coverage(self) -> int | None:
        """The query's coverage when each base of the subject counts once, for the best alignment that has it."""
        if self.run.program != "blastn":
            return None
        taken: list[Span] = []
        spans = []
        for hit in self.hits:
            low, high = _span(hit.subject_start, hit.subject_end)
            ratio = (hit.query_end - hit.query_start + 1) / (high - low)
            for start, stop in _uncovered(low, high, taken):
                offsets = (start - low, stop - low) if hit.subject_frame > 0 else (high - stop, high - start)
                first, last = (hit.query_start - 1 + round(offset * ratio) for offset in offsets)
                spans.append((first, last))
            taken.append((low, high))
        return _coverage(spans, self.hits[0].query_length)


def subjects_of(run: Context, result: QueryResult) -> Iterator[Subject]:
    query_id = first_word(printable(result.title))
    return (Subject(run, query_id, hits) for hits in by_subject(result.hits))


def _span(start: int, end: int) -> Span:
    return min(start, end) - 1, max(start, end)


def _uncovered(low: int, high: int, spans: Iterable[Span]) -> Iterator[Span]:
    for start, stop in [*sorted(spans), (high, high)]:
        if low < min(start, high):
            yield low, min(start, high)
        low = max(low, stop)


def _coverage(spans: Iterable[Span], length: int) -> int:
    return percent(length - sum(stop - start for start, stop in _uncovered(0, length, spans)), length)


def _btop(hit: Hit) -> str:
    """BLAST's traceback operations: each run of identities as its length, any other column as its two letters."""
    parts, n_same = [], 0
    for ours, theirs in zip(hit.query_aligned, hit.subject_aligned, strict=True):
        if ours == theirs:
            n_same += 1
        else:
            parts.append(f"{n_same}{ours}{theirs}" if n_same else ours + theirs)
            n_same = 0
    return "".join(parts) + (str(n_same) if n_same else "")


def _frames(hit: Hit) -> tuple[int, int]:
    """In tables, BLAST gives two proteins the frames 1/1."""
    return (hit.query_frame, hit.subject_frame) if hit.query_frame or hit.subject_frame else (1, 1)


def _strand(hit: Hit, subject: Subject) -> str | None:
    if subject.run.program != "blastn":
        return None
    return "plus" if hit.subject_frame > 0 else "minus"


def _or_not_available(value: Any) -> str:
    return "N/A" if value is None else str(value)


class Column(NamedTuple):
    label: str
    """The name in format 7's Fields line."""
    values: Callable[[Sequence[Hit], Sequence[Subject]], Iterable[Any]]
    """From a query's hits, and the subject of each. Whole columns are made with far fewer calls than single cells."""
    text: Callable[[Any], str] = str
    is_title: bool = False
    """True if the value comes from a title, and so may hold any character."""


def _field(label: str, name: str, text: Callable[[Any], str] = str) -> Column:
    return Column(label, lambda hits, _: map(attrgetter(name), hits), text)


def _name(label: str, name: str) -> Column:
    return Column(label, lambda _, subjects: map(attrgetter(name), subjects), is_title=True)


def _derived(label: str, value: Callable[[Hit, Subject], Any], text: Callable[[Any], str] = str) -> Column:
    return Column(label, partial(map, value), text)


def _constant(label: str, value: int | None) -> Column:
    return Column(label, lambda hits, _: [value] * len(hits), _or_not_available)


COLUMNS = {
    "qseqid": _name("query id", "query_id"),
    "qacc": _name("query acc.", "query_id"),
    "qaccver": _name("query acc.ver", "query_id"),
    "sseqid": _name("subject id", "id"),
    "sacc": _name("subject acc.", "id"),
    "saccver": _name("subject acc.ver", "id"),
    "sallseqid": _name("subject ids", "id"),
    "sallacc": _name("subject accs.", "id"),
    "stitle": _name("subject title", "title"),
    "salltitles": _name("subject titles", "title"),
    "qlen": _field("query length", "query_length"),
    "slen": _field("subject length", "subject_length"),
    "qstart": _field("q. start", "query_start"),
    "qend": _field("q. end", "query_end"),
    "sstart": _field("s. start", "subject_start"),
    "send": _field("s. end", "subject_end"),
    "qseq": _field("query seq", "query_aligned"),
    "sseq": _field("subject seq", "subject_aligned"),
    "evalue": _field("evalue", "evalue", evalue_text),
    "sum_evalue": _field("sum evalue", "sum_evalue", evalue_text),
    "log10_evalue": _derived("log10 evalue", lambda hit, _: hit.log_evalue / math.log(10), "{:.3f}".format),
    "bitscore": _field("bit score", "bit_score", bits_text),
    "score": _derived("score", lambda hit, subject: subject.run.score(hit)),
    "adjusted_score": _field("adjusted score", "adjusted_score", "{:.2f}".format),
    "length": _field("alignment length", "length"),
    "pident": _derived("% identity", lambda hit, _: 100 * hit.identities / hit.length, "{:.3f}".format),
    "nident": _field("identical", "identities"),
    "mismatch": _field("mismatches", "mismatches"),
    "positive": _field("positives", "positives"),
    "ppos": _derived("% positives", lambda hit, _: 100 * hit.positives / hit.length, "{:.2f}".format),
    "gapopen": _field("gap opens", "gap_opens"),
    "gaps": _field("gaps", "gaps"),
    "qframe": _derived("query frame", lambda hit, _: _frames(hit)[0]),
    "sframe": _derived("sbjct frame", lambda hit, _: _frames(hit)[1]),
    "frames": _derived("query/sbjct frames", lambda hit, _: "{}/{}".format(*_frames(hit))),
    "sstrand": _derived("subject strand", _strand, _or_not_available),
    "btop": _derived("BTOP", lambda hit, _: _btop(hit)),
    "qcovs": _derived("% query coverage per subject", lambda _, subject: subject.coverage),
    "qcovhsp": _derived(
        "% query coverage per hsp", lambda hit, _: percent(abs(hit.query_end - hit.query_start) + 1, hit.query_length)
    ),
    "qcovus": _derived("% query coverage per uniq subject", lambda _, s: s.unique_coverage, _or_not_available),
    # FASTA has no GI numbers or taxonomy. These are what BLAST prints for a database without them.
    "qgi": _constant("query gi", 0),
    "sgi": _constant("subject gi", 0),
    "sallgi": _constant("subject gis", 0),
    "staxid": _constant("subject tax id", None),
    "staxids": _constant("subject tax ids", 0),
    "ssciname": _constant("subject sci name", None),
    "sscinames": _constant("subject sci names", None),
    "scomname": _constant("subject com names", None),
    "scomnames": _constant("subject com names", None),
    "sblastname": _constant("subject blast name", None),
    "sblastnames": _constant("subject blast names", None),
    "sskingdom": _constant("subject super kingdom", None),
    "sskingdoms": _constant("subject super kingdoms", None),
}

STANDARD = (
    "qaccver", "saccver", "pident", "length", "mismatch", "gapopen", "qstart", "qend", "sstart", "send", "evalue",
    "bitscore",
)  # fmt: skip


def column_values(run: Context, result: QueryResult, names: Iterable[str]) -> list[Iterable[Any]]:
    """Each named column's value for each hit."""
    subjects = [subject for subject in subjects_of(run, result) for _ in subject.hits]
    return [COLUMNS[name].values(result.hits, subjects) for name in names]
