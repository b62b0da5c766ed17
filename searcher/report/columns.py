"""The columns of the tables and of JSON, under BLAST's names. Each is made whole, from the columns of the hits."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from searcher.arrays import Spans
from searcher.hits import HitTable, Results, shifted_bases
from searcher.report import coverage
from searcher.report.cells import BITS, EVALUE, WHOLE, btops, number_lists
from searcher.report.context import Context
from searcher.report.name_columns import (
    OfHits,
    all_taxa,
    first_taxon,
    gis,
    ids,
    of_all_lines,
    of_query,
    of_subject,
    titles,
)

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


def _name(label: str, values: OfHits) -> Column:
    return Column(label, values, is_title=True)


def _frames(hits: HitTable) -> tuple[np.ndarray, np.ndarray]:
    """In tables, BLAST gives two proteins the frames 1/1."""
    is_protein = (hits.query_frame == 0) & (hits.subject_frame == 0)
    return hits.query_frame + is_protein, hits.subject_frame + is_protein


def _both_frames(hits: HitTable) -> Spans:
    query, subject = _frames(hits)
    return Spans.of([f"{a}/{b}".encode() for a in range(-3, 4) for b in range(-3, 4)]).take(7 * query + subject + 24)


def _strands(run: Context, results: Results) -> Spans | None:
    if run.program in ("blastp", "blastx"):
        return None
    return Spans.of([b"plus", b"minus"]).take((results.hits.subject_frame < 0).astype(int))


def _unique_coverages(run: Context, results: Results) -> np.ndarray | None:
    return coverage.unique_coverages(results.hits) if run.program == "blastn" else None


def _frameshift_positions(run: Context, results: Results) -> Spans:
    hits = results.hits
    if run.program == "blastx":
        shifts = shifted_bases(hits.aligned_row(0), hits.query_start, hits.query_frame)
    else:
        shifts = shifted_bases(hits.aligned_row(2), hits.subject_start, hits.subject_frame)
    return number_lists(shifts.position, hits.frameshifts)


_ANNOTATIONS = {
    "qgi": _name("query gi", of_query(gis)),
    "sgi": _name("subject gi", of_subject(gis)),
    "sallgi": _name("subject gis", of_all_lines(gis)),
    "staxid": _name("subject tax id", first_taxon(None)),
    "staxids": _name("subject tax ids", all_taxa(None)),
    "ssciname": _name("subject sci name", first_taxon("scientific_name")),
    "sscinames": _name("subject sci names", all_taxa("scientific_name")),
    "scomname": _name("subject com names", first_taxon("common_name")),
    "scomnames": _name("subject com names", all_taxa("common_name")),
    "sblastname": _name("subject blast name", first_taxon("blast_name")),
    "sblastnames": _name("subject blast names", all_taxa("blast_name", once_each=True)),
    "sskingdom": _name("subject super kingdom", first_taxon("kingdom")),
    "sskingdoms": _name("subject super kingdoms", all_taxa("kingdom", once_each=True)),
}
ANNOTATIONS = frozenset(_ANNOTATIONS)
"""The columns that only a BLAST database fills. Their text may be a number, a list, or N/A."""

COLUMNS = {
    "qseqid": _name("query id", of_query(ids("seqid"))),
    "qacc": _name("query acc.", of_query(ids("accession"))),
    "qaccver": _name("query acc.ver", of_query(ids("versioned"))),
    "sseqid": _name("subject id", of_subject(ids("seqid"))),
    "sacc": _name("subject acc.", of_subject(ids("accession"))),
    "saccver": _name("subject acc.ver", of_subject(ids("versioned"))),
    "sallseqid": _name("subject ids", of_all_lines(ids("seqid"))),
    "sallacc": _name("subject accs.", of_all_lines(ids("accession"))),
    "stitle": _name("subject title", of_subject(titles)),
    "salltitles": _name("subject titles", of_all_lines(titles, b"<>")),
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
    "iteration": Column("iteration", lambda run, results: results.hits.iteration if run.is_iterated else None),
    "length": _field("alignment length", "length"),
    "pident": _derived("% identity", lambda hits: 100 * hits.identities / hits.length, 3),
    "nident": _field("identical", "identities"),
    "mismatch": _field("mismatches", "mismatches"),
    "positive": _field("positives", "positives"),
    "ppos": _derived("% positives", lambda hits: 100 * hits.positives / hits.length, 2),
    "gapopen": _field("gap opens", "gap_opens"),
    "gaps": _field("gaps", "gaps"),
    "frameshifts": _field("frameshifts", "frameshifts"),
    "frameshift_positions": Column("frameshift positions", _frameshift_positions, is_title=True),
    "qframe": _derived("query frame", lambda hits: _frames(hits)[0]),
    "sframe": _derived("sbjct frame", lambda hits: _frames(hits)[1]),
    "frames": _derived("query/sbjct frames", _both_frames),
    "sstrand": Column("subject strand", _strands),
    "btop": _derived("BTOP", lambda hits: btops(hits.aligned_row(0), hits.aligned_row(2))),
    "qcovs": _derived("% query coverage per subject", coverage.query_coverages),
    "qcovhsp": _derived("% query coverage per hsp", coverage.own_query_coverages),
    "scovs": _derived("% subject coverage per query", coverage.subject_coverages),
    "scovhsp": _derived("% subject coverage per hsp", coverage.own_subject_coverages),
    "qcovus": Column("% query coverage per uniq subject", _unique_coverages),
    **_ANNOTATIONS,
}

STANDARD = (
    "qaccver", "saccver", "pident", "length", "mismatch", "gapopen", "qstart", "qend", "sstart", "send", "evalue",
    "bitscore",
)  # fmt: skip

NEED_ALIGNMENTS = {"qseq", "sseq", "btop", "frameshift_positions"}
