"""Multiple alignments, read from any common format and written as A3M.

Rows are held as in A3M: a capital or `-` for each letter of the query, and lower case for what lies between those.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError
from calib.scoring.profile import ABSENT, DELETED
from searcher.hits import first_word
from searcher.sequences.codes import CODE_OF_BYTE
from searcher.sequences.formats import alignment_start, refusal_of
from searcher.sequences.parsers import letters_of, parsed_entries, title_of
from searcher.sequences.reading import A3M_ANNOTATIONS, Source, source_name, whole_text

_DASH = ord("-")


class Row(NamedTuple):
    title: str
    text: str


def read_alignments(source: Source, query_row: int = 0) -> Iterator[list[Row]]:
    """The query is moved to the top. Several follow one another in Stockholm, or in A3M with a `#` line above each."""
    name, text = source_name(source), whole_text(source)
    if text is None:
        if not isinstance(source, Iterable) or not all(hasattr(record, "seq") for record in source):
            raise InputError("an alignment must be one file, text, or Biopython's records")
        yield _against_first([Row(title_of(record), letters_of(record.seq)) for record in source], name, query_row)
    elif refusal := refusal_of(text):
        raise InputError(f"{name}: {refusal}")
    elif re.match(r"(\s*[#;].*\n)*\s*>", text):
        for part in re.split(r"(?m)^#.*\n", text):
            if part.strip() and ">" in part:
                yield _against_first(_fasta_rows(part, name), name, query_row)
    elif start := alignment_start(text):
        kind = str(start.lastgroup)
        for part in re.split(r"(?m)^(?=# STOCKHOLM)", text[start.start() :]):
            if part:
                yield _against_first(
                    [Row(*map(str, entry)) for entry in parsed_entries([part], name, kind)], name, query_row
                )
    else:
        raise InputError(f"{name}: not an alignment in aligned FASTA, A3M, Stockholm or Clustal format")


def _fasta_rows(text: str, name: str) -> list[Row]:
    above, *records = re.split(r"(?m)^[ \t]*>", re.sub(r"(?m)^;.*\n", "", text))
    if above.strip():
        raise InputError(f"{name}: a '#' line stands within a row of the alignment")
    rows = (Row(title.strip(), "".join(rest.split())) for title, _, rest in (each.partition("\n") for each in records))
    return [row for row in rows if first_word(row.title) not in A3M_ANNOTATIONS]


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
    rows = [Row(title, text.replace(".", "-")) for title, text in rows] if is_even else _padded(rows, name)
    is_match = _bytes(rows[0].text) != _DASH
    return [Row(title, _as_a3m(_bytes(text.upper()), is_match)) for title, text in rows]


def _bytes(text: str) -> np.ndarray:
    return np.frombuffer(text.encode(), np.uint8)


def _padded(rows: list[Row], name: str) -> list[Row]:
    """From A3M, whose lower-case letters take no column, to rows of one length."""
    split = [re.split("([A-Z*-])", text.replace(".", "")) for _, text in rows]
    for row, parts in zip(rows, split, strict=True):
        if len(parts) != len(split[0]):
            counts = f"{len(parts) // 2:,} columns, and the first has {len(split[0]) // 2:,}"
            raise InputError(f"{name}: the alignment is ragged: row {first_word(row.title)} has {counts}")
    widths = [max(map(len, column)) for column in zip(*split, strict=True)]
    texts = ("".join(part.ljust(width, "-") for part, width in zip(parts, widths, strict=True)) for parts in split)
    return [Row(row.title, text) for row, text in zip(rows, texts, strict=True)]


def _as_a3m(letters: np.ndarray, is_match: np.ndarray) -> str:
    is_inserted = ~is_match & (letters >= ord("A"))
    return (letters + np.uint8(32) * is_inserted)[is_match | is_inserted].tobytes().decode()


def codes_of_rows(rows: list[Row]) -> np.ndarray:
    """By row and position of the query."""
    letters = np.array([_bytes(re.sub("[a-z]", "", row.text)) for row in rows])
    has_letter = letters != _DASH
    is_within = (has_letter.cumsum(axis=1) > 0) & (has_letter[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
    return np.where(has_letter, CODE_OF_BYTE[letters], np.where(is_within, DELETED, ABSENT)).astype(np.uint8)


def row_of_pair(title: str, query_row: bytes, subject_row: bytes, n_before: int, length: int) -> Row:
    """From a pairwise alignment that starts after so many letters of a query of this length."""
    is_match = np.frombuffer(query_row, np.uint8) != _DASH
    text = _as_a3m(np.frombuffer(subject_row, np.uint8), is_match)
    return Row(title, "-" * n_before + text + "-" * (length - n_before - int(is_match.sum())))


def a3m_text(rows: list[Row], is_first: bool) -> str:
    heading = "" if is_first else f"# {first_word(rows[0].title)}\n"
    return heading + "".join(f">{title}\n{text}\n" for title, text in rows)
