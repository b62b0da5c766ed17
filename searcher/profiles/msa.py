"""Multiple alignments, read from any common format and written as A3M.

Rows are held as in A3M: a capital or `-` for each letter of the query, and lower case for what lies between those.
"""

import re
import string
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from calib.scoring.profile import ABSENT, DELETED, MOST_COMPARED
from searcher.hits import first_word
from searcher.sequences.codes import CODE_OF_BYTE
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.formats import alignment_start, refusal_of
from searcher.sequences.parsers import letters_of, parsed_entries, title_of
from searcher.sequences.reading import A3M_ANNOTATIONS, Source, source_name, whole_text

_DASH = ord("-")
_ALIGNMENT_END = "\N{SYMBOL FOR NULL}"
_ANNOTATION = re.compile("(aa|ss|sa)_[A-Za-z]")
_COLUMN = re.compile("([A-Z*-])")
_WITHOUT_INSERTIONS = str.maketrans("", "", string.ascii_lowercase)


class Row(NamedTuple):
    title: str
    text: str


def read_alignments(source: Source, query_row: int = 0) -> Iterator[list[Row]]:
    """The query is moved to the top. Several follow one another in Stockholm, or are parted by `#` lines or NULs."""
    name, faults = source_name(source), Faults()
    for rows in _written_alignments(source, name):
        rows = _against_first(_without_annotation(rows, name, faults), name, query_row)
        if len(rows) > MOST_COMPARED + 1:
            notice = "%s: the alignment of %s has %s rows; all count, and each is weighted by a sample of %s others"
            log.info(notice, name, first_word(rows[0].title), f"{len(rows):,}", f"{MOST_COMPARED:,}")
        yield rows
    faults.warn()


def _written_alignments(source: Source, name: str) -> Iterator[list[Row]]:
    text = whole_text(source, _ALIGNMENT_END)
    if text is None:
        if not isinstance(source, Iterable) or not all(hasattr(record, "seq") for record in source):
            raise InputError("an alignment must be one file, text, or Biopython's records")
        yield [Row(title_of(record), letters_of(record.seq)) for record in source]
    elif refusal := refusal_of(text):
        raise InputError(f"{name}: {refusal}")
    else:
        for part in [part for part in text.split(_ALIGNMENT_END) if part.strip()] or [""]:
            yield from _alignments_in(part, name)


def _alignments_in(text: str, name: str) -> Iterator[list[Row]]:
    if re.match(r"(\s*[#;].*\n)*\s*>", text):
        for part in re.split(r"(?m)^#.*\n", text):
            if ">" in part:
                yield _fasta_rows(part, name)
    elif start := alignment_start(text):
        for part in re.split(r"(?m)^(?=# STOCKHOLM)", text[start.start() :]):
            if part:
                yield [Row(*map(str, entry)) for entry in parsed_entries([part], name, str(start.lastgroup))]
    else:
        raise InputError(f"{name}: not an alignment in aligned FASTA, A3M, Stockholm or Clustal format")


def _fasta_rows(text: str, name: str) -> list[Row]:
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    lines = [line.lstrip() for line in text.split("\n") if line.strip() and not line.startswith(";")]
    if not lines:
        return []
    if not lines[0].startswith(">"):
        raise InputError(f"{name}: a '#' line stands within a row of the alignment")
    return [Row(title.strip(), "".join(letters.split())) for title, letters in SimpleFastaParser(iter(lines))]


def _without_annotation(rows: list[Row], name: str, faults: Faults) -> list[Row]:
    """HH-suite keeps structure in rows called aa_..., ss_... and sa_.... A name such as sa_001 is a sequence's."""
    if all(_ANNOTATION.match(row.title) for row in rows):
        return rows
    kept = []
    for row in rows:
        if not _ANNOTATION.match(row.title):
            kept.append(row)
        elif first_word(row.title) not in A3M_ANNOTATIONS:
            faults.note(record_place(name, row.title), "is taken for annotation, as in HH-suite, and is left out")
    return kept


def _against_first(rows: list[Row], name: str, query_row: int) -> list[Row]:
    if query_row >= max(len(rows), 1):
        raise InputError(f"{name}: the alignment has no row {query_row + 1:,}, only {len(rows):,}")
    rows = [*rows[query_row : query_row + 1], *rows[:query_row], *rows[query_row + 1 :]]
    if not rows or not re.search("[A-Za-z]", rows[0].text):
        which = f"row {query_row + 1:,}" if query_row else "first row"
        raise InputError(f"{name}: the alignment's {which} is its query, and has no letters")
    is_even = len({len(row.text) for row in rows}) == 1
    rows = [Row(row.title or f"Row_{k}", row.text.replace("~", "-")) for k, row in enumerate(rows, 1)]
    for title, text in rows:
        if stray := re.search(r"[^A-Za-z*.-]", text):
            raise InputError(f"{name}: row {first_word(title)} of the alignment has the character {stray[0]!r}")
    if not is_even:
        return _from_a3m([Row(title, text.replace(".", "")) for title, text in rows], name)
    rows = [Row(title, text.replace(".", "-")) for title, text in rows]
    is_match = _bytes(rows[0].text) != _DASH
    return [Row(title, _as_a3m(_bytes(text.upper()), is_match)) for title, text in rows]


def _bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def _from_a3m(rows: list[Row], name: str) -> list[Row]:
    """Lower-case letters take no column, so the rows differ in length."""
    query = rows[0].text
    n_columns = len(query.translate(_WITHOUT_INSERTIONS))
    for title, text in rows:
        if (width := len(text.translate(_WITHOUT_INSERTIONS))) != n_columns:
            counts = f"{width:,} columns, and the first has {n_columns:,}"
            raise InputError(f"{name}: the alignment is ragged: row {first_word(title)} has {counts}")
    if n_columns == len(query) and "-" not in query:
        return rows
    query_pieces = _COLUMN.split(query)
    return [Row(title, "".join(map(_piece_against, query_pieces, _COLUMN.split(text)))) for title, text in rows]


def _piece_against(query_piece: str, piece: str) -> str:
    """Of a column or an insertion. Each letter of the query gets a column, and nothing else does."""
    if query_piece == "-":
        return piece.lower() if piece.isalpha() else ""
    width = len(query_piece)
    return piece[:width].upper().ljust(width, "-") + piece[width:]


def _as_a3m(letters: np.ndarray, is_match: np.ndarray) -> str:
    is_inserted = ~is_match & (letters >= ord("A"))
    return (letters + np.uint8(32) * is_inserted)[is_match | is_inserted].tobytes().decode()


def codes_of_rows(rows: list[Row]) -> np.ndarray:
    """By row and position of the query."""
    letters = np.array([_bytes(row.text.translate(_WITHOUT_INSERTIONS)) for row in rows])
    has_letter = letters != _DASH
    has_begun = np.logical_or.accumulate(has_letter, axis=1)
    has_more = np.logical_or.accumulate(has_letter[:, ::-1], axis=1)[:, ::-1]
    gaps = np.where(has_begun & has_more, np.uint8(DELETED), np.uint8(ABSENT))
    return np.where(has_letter, CODE_OF_BYTE[letters], gaps)


def row_of_pair(title: str, query_row: bytes, subject_row: bytes, n_before: int, length: int) -> Row:
    """From a pairwise alignment that starts after so many letters of a query of this length."""
    is_match = np.frombuffer(query_row, np.uint8) != _DASH
    text = _as_a3m(np.frombuffer(subject_row, np.uint8), is_match)
    return Row(title, "-" * n_before + text + "-" * (length - n_before - int(is_match.sum())))


def a3m_text(rows: list[Row], is_first: bool) -> str:
    heading = "" if is_first else f"# {first_word(rows[0].title)}\n"
    return heading + "".join(f">{title}\n{text}\n" for title, text in rows)
