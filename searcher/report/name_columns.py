"""The columns that come from definition lines: ids, titles and taxa. Each is made once for a subject, not for a hit."""

from collections.abc import Callable

import numpy as np

from searcher.arrays import Spans, distinct, runs
from searcher.database.deflines import Deflines, either, side_by_side
from searcher.hits import Results
from searcher.report.cells import first_words, printable_titles
from searcher.report.context import Context
from searcher.report.names import query_deflines, subject_deflines

MISSING = b"N/A"

OfLines = Callable[[Deflines], Spans | np.ndarray]
"""Gives a value for each definition line."""
OfHits = Callable[[Context, Results], Spans | np.ndarray]


def ids(field: str) -> Callable[[Deflines], Spans]:
    """One form of a parsed id. Where none was parsed, the title's first word stands for every form."""

    def values(deflines: Deflines) -> Spans:
        words = first_words(printable_titles(deflines.title))
        return either(deflines.is_parsed, getattr(deflines, field), words) if deflines.is_parsed.any() else words

    return values


def titles(deflines: Deflines) -> Spans:
    return _or_missing(printable_titles(deflines.title))


def gis(deflines: Deflines) -> np.ndarray:
    return deflines.gi


def of_query(values: OfLines) -> OfHits:
    def column(run: Context, results: Results) -> Spans | np.ndarray:
        each, places = np.unique(results.hits.query, return_inverse=True)
        deflines = query_deflines(run, [results.titles[k] for k in each.tolist()])
        return values(deflines).take(deflines.firsts[places])

    return column


def of_subject(values: OfLines) -> OfHits:
    """From the subject's first definition line."""

    def column(run: Context, results: Results) -> Spans | np.ndarray:
        deflines, places = subject_deflines(run, results.hits)
        return values(deflines).take(deflines.firsts[places])

    return column


def of_all_lines(values: OfLines, separator: bytes = b";") -> OfHits:
    def column(run: Context, results: Results) -> Spans:
        deflines, places = subject_deflines(run, results.hits)
        found = values(deflines)
        texts = found if isinstance(found, Spans) else _spelled(found, lambda number: b"%d" % number)
        return _joined_by(deflines.owner, texts, separator).take(places)

    return column


def first_taxon(field: str | None) -> OfHits:
    """One of the names of the subject's first taxid, or with None its number."""

    def column(run: Context, results: Results) -> Spans:
        deflines, places = subject_deflines(run, results.hits)
        taxids = deflines.taxid[deflines.firsts]
        return _spelled(taxids, lambda taxid: _taxon(run, taxid, field) if taxid else MISSING).take(places)

    return column


def all_taxa(field: str | None, *, once_each: bool = False) -> OfHits:
    """The same for all its taxids, in ascending order. With `once_each`, the distinct names in theirs."""

    def column(run: Context, results: Results) -> Spans:
        deflines, places = subject_deflines(run, results.hits)
        lines, taxids = deflines.every_taxid()
        without = np.setdiff1d(deflines.owner, deflines.owner[lines])
        owners, taxids = np.append(deflines.owner[lines], without), np.append(taxids, 0 * without)
        texts = _spelled(taxids, lambda taxid: _taxon(run, taxid, field))
        kept = distinct(owners, np.array(texts.texts(), bytes) if once_each else taxids)[0]
        return _joined_by(owners[kept], texts.take(kept), b";").take(places)

    return column


def _taxon(run: Context, taxid: int, field: str | None) -> bytes:
    if not run.has_taxids:
        return MISSING
    return str(getattr(run.taxonomy[taxid], field) if field else taxid).encode()


def _spelled(numbers: np.ndarray, spell: Callable[[int], bytes]) -> Spans:
    each, places = np.unique(numbers, return_inverse=True)
    return printable_titles(Spans.of([spell(number) for number in each.tolist()])).take(places)


def _or_missing(texts: Spans) -> Spans:
    is_empty = texts.lengths == 0
    return either(is_empty, Spans.of([MISSING]).take(0 * texts.starts), texts) if is_empty.any() else texts


def _joined_by(owners: np.ndarray, texts: Spans, separator: bytes) -> Spans:
    """One text for each run of owners."""
    firsts, sizes = runs(owners)
    marked = side_by_side(Spans.of([separator]).take(0 * owners), texts)
    return Spans(marked.letters, marked.starts[firsts] + len(separator), marked.ends[firsts + sizes - 1])
