"""The columns of the tables and of JSON, under BLAST's names. Each is made whole, from the columns of the hits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from searcher.arrays import Spans
from searcher.hits import HitTable, Results
from searcher.report.cells import BITS, EVALUE, WHOLE, btops, first_words, printable_titles
from searcher.report.context import Context
from searcher.report.coverage import coverages, percents, unique_coverages

Values = np.ndarray | Spans | None
"""Numbers, text, or nothing where a column does not apply."""


class Column(NamedTuple):
    label: str
    """The name in format 7's Fields line."""
    values: Callable[[Context, Results], Values]
    style: int = WHOLE
    """One of those in `cells`, or a number of decimals."""
    is_title: bool = False
    """True if the value comes from a title, and so may hold any character."""


def _field(label: str, name: str, style: int = WHOLE) -> Column:
    return Column(label, lambda _, results: getattr(results.hits, name), style)


def _derived(label: str, values: Callable[[HitTable], Values], style: int = WHOLE) -> Column:
    return Column(label, lambda _, results: values(results.hits), style)


def _name(label: str, values: Callable[[Results], Spans]) -> Column:
    return Column(label, lambda _, results: values(results), is_title=True)


def _constant(label: str, value: int | None) -> Column:
    return _derived(label, lambda hits: None if value is None else np.full(len(hits.query), value))


def _of_bases(label: str, values: Callable[[HitTable], Values]) -> Column:
    return Column(label, lambda run, results: values(results.hits) if run.program == "blastn" else None)


def _query_ids(results: Results) -> Spans:
    each, places = np.unique(results.hits.query, return_inverse=True)
    titles = Spans.of([results.titles[k].encode(errors="surrogatepass") for k in each.tolist()])
    return first_words(printable_titles(titles)).take(places)


def _subject_titles(results: Results) -> Spans:
    return printable_titles(results.hits.subject_title)


def _subject_ids(results: Results) -> Spans:
    return first_words(_subject_titles(results))


def _frames(hits: HitTable) -> tuple[np.ndarray, np.ndarray]:
    """In tables, BLAST gives two proteins the frames 1/1."""
    is_protein = (hits.query_frame == 0) & (hits.subject_frame == 0)
    return hits.query_frame + is_protein, hits.subject_frame + is_protein


def _both_frames(hits: HitTable) -> Spans:
    query, subject = _frames(hits)
    return Spans.of([f"{a}/{b}".encode() for a in range(-3, 4) for b in range(-3, 4)]).take(7 * query + subject + 24)


def _strands(hits: HitTable) -> Spans:
    return Spans.of([b"plus", b"minus"]).take((hits.subject_frame < 0).astype(int))


COLUMNS = {
    "qseqid": _name("query id", _query_ids),
    "qacc": _name("query acc.", _query_ids),
    "qaccver": _name("query acc.ver", _query_ids),
    "sseqid": _name("subject id", _subject_ids),
    "sacc": _name("subject acc.", _subject_ids),
    "saccver": _name("subject acc.ver", _subject_ids),
    "sallseqid": _name("subject ids", _subject_ids),
    "sallacc": _name("subject accs.", _subject_ids),
    "stitle": _name("subject title", _subject_titles),
    "salltitles": _name("subject titles", _subject_titles),
    "qlen": _field("query length", "query_length"),
    "slen": _field("subject length", "subject_length"),
    "qstart": _field("q. start", "query_start"),
    "qend": _field("q. end", "query_end"),
    "sstart": _field("s. start", "subject_start"),
    "send": _field("s. end", "subject_end"),
    "qseq": _derived("query seq", lambda hits: hits.aligned_row(0)),
    "sseq": _derived("subject seq", lambda hits: hits.aligned_row(2)),
    "evalue": _field("evalue", "evalue", EVALUE),
    "sum_evalue": _field("sum evalue", "sum_evalue", EVALUE),
    "log10_evalue": _derived("log10 evalue", lambda hits: hits.log_evalue / math.log(10), 3),
    "bitscore": _field("bit score", "bit_score", BITS),
    "score": Column("score", lambda run, results: run.score(results.hits)),
    "adjusted_score": _field("adjusted score", "adjusted_score", 2),
    "length": _field("alignment length", "length"),
    "pident": _derived("% identity", lambda hits: 100 * hits.identities / hits.length, 3),
    "nident": _field("identical", "identities"),
    "mismatch": _field("mismatches", "mismatches"),
    "positive": _field("positives", "positives"),
    "ppos": _derived("% positives", lambda hits: 100 * hits.positives / hits.length, 2),
    "gapopen": _field("gap opens", "gap_opens"),
    "gaps": _field("gaps", "gaps"),
    "qframe": _derived("query frame", lambda hits: _frames(hits)[0]),
    "sframe": _derived("sbjct frame", lambda hits: _frames(hits)[1]),
    "frames": _derived("query/sbjct frames", _both_frames),
    "sstrand": _of_bases("subject strand", _strands),
    "btop": _derived("BTOP", lambda hits: btops(hits.aligned_row(0), hits.aligned_row(2))),
    "qcovs": _derived("% query coverage per subject", coverages),
    "qcovhsp": _derived(
        "% query coverage per hsp", lambda hits: percents(abs(hits.query_end - hits.query_start) + 1, hits.query_length)
    ),
    "qcovus": _of_bases("% query coverage per uniq subject", unique_coverages),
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

NEED_ALIGNMENTS = {"qseq", "sseq", "btop"}
