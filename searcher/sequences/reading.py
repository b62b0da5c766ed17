"""Records from whatever a user gives as queries or as a database."""

import io
import os
import re
import string
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.formats import CONTINUED, Entry, entries, letters_of, title_of
from searcher.sequences.text import file_name, text_blocks

MAX_LENGTH = 2**31 - 1

Source = Any
"""A path, "-", an open file, FASTA text, a bare sequence, a Biopython record or Seq, or an iterable of these."""

Role = Literal["query", "database"]

_NOT_LETTERS = bytes(set(range(256)) - set(f"{string.ascii_letters}*".encode()))
_DROPPED = re.compile(r"[^A-Za-z*\s\u200b]")
_BARE_SEQUENCE = re.compile(r"[A-Z*\s-]+|[acgtunACGTUN\s-]+|[A-Za-z*\s-]{30,}")
_MAX_IDS_REMEMBERED = 2_000_000


class Record(NamedTuple):
    title: str
    letters: bytes
    """Only A-Z, a-z and `*`."""


def read_records(source: Source, *, role: Role = "query") -> Iterator[Record]:
    """Reads lazily. Empty records are left out, and one without a title is called Query_1 or Subject_1, and so on.

    Warnings come at the end, one for each kind of fault. Having no record is an error only in a database.
    """
    return clean_records(_entries_by_source(source), source_name(source), role)


def clean_records(sources: Iterable[tuple[str, Iterable[Entry]]], name: str, role: Role) -> Iterator[Record]:
    """`sources` are the parts of the input called `name`, each with a name of its own."""
    empty, duplicates = _Fault("is empty and is left out"), _Fault("has the id of an earlier record")
    dropped = _Fault("has characters that are no letters, which are dropped")
    ids: set[str] = set()
    number = 0
    for part, found in sources:
        for title, letters, stray in _whole_entries(found):
            number += 1
            title = title.strip() or f"{'Query' if role == 'query' else 'Subject'}_{number}"
            identifier = title.split(maxsplit=1)[0]
            if stray:
                dropped.note(part, identifier, f" (such as {stray!r})")
            if len(letters) > MAX_LENGTH:
                raise InputError(f"{part}: {identifier} is longer than the limit of {MAX_LENGTH:,} letters")
            if not letters:
                empty.note(part, identifier)
                continue
            if identifier in ids:
                duplicates.note(part, identifier)
            elif len(ids) < _MAX_IDS_REMEMBERED:
                ids.add(identifier)
            yield Record(title, letters)
    if not ids and role == "database":
        raise InputError(f"{name}: holds no sequences" + (f", only {number:,} empty record(s)" if number else ""))
    for fault in empty, duplicates, dropped:
        fault.warn()
    if not ids:
        log.warning("%s: the query is empty", name)


def _whole_entries(found: Iterable[Entry]) -> Iterator[tuple[str, bytes, str]]:
    """Each record's title, its letters, and the first character but white space that was dropped, if any."""
    title, buffer, stray = None, io.BytesIO(), ""
    for next_title, text in found:
        if next_title != CONTINUED:
            if title is not None:
                yield title, buffer.getvalue(), stray
            title, buffer, stray = next_title, io.BytesIO(), ""
        letters = text.encode("ascii", "ignore").translate(None, _NOT_LETTERS)
        if len(letters) != len(text) and not stray and (match := _DROPPED.search(text)):
            stray = match[0]
        buffer.write(letters)
        if buffer.tell() > MAX_LENGTH:
            break
    if title is not None:
        yield title, buffer.getvalue(), stray


def source_name(source: Source) -> str:
    if _is_file(source):
        return file_name(source)
    if isinstance(source, list | tuple) and source and all(map(_is_file, source)):
        return " ".join(map(file_name, source))
    return "the given sequences"


def looks_nucleotide(letters: bytes) -> bool:
    """True if nine letters in ten are A, C, G, T, U or N, or half are and the rest are IUPAC codes.

    X is not counted, since it masks both kinds. Of a long sequence, an even sample is looked at.
    """
    sample = letters[:: len(letters) // 100_000 | 1].upper().replace(b"X", b"")
    others = sample.translate(None, b"ACGTUN")
    if len(sample) >= 15 and 3 * len(others) <= len(sample) and not others.translate(None, b"RYSWKMBDHV"):
        return True
    return bool(sample) and 10 * len(others) <= len(sample)


@dataclass
class _Fault:
    """One kind of fault, told once however many records have it."""

    description: str
    first: str = ""
    count: int = 0

    def note(self, source: str, identifier: str, detail: str = "") -> None:
        self.first = self.first or f"{source}: record {identifier[:200]} {self.description}{detail}"
        self.count += 1

    def warn(self) -> None:
        if self.count:
            log.warning("%s%s", self.first, f"; the same goes for {self.count - 1:,} more" if self.count > 1 else "")


def _is_file(source: Source) -> bool:
    """A string is a path unless it has several lines, or names no file and reads as a sequence."""
    if isinstance(source, str):
        if "\n" in source or "\r" in source or source.startswith(">"):
            return False
        return source == "-" or os.path.lexists(source) or not _BARE_SEQUENCE.fullmatch(source)
    return isinstance(source, os.PathLike) or hasattr(source, "readline")


def _entries_by_source(source: Source) -> Iterator[tuple[str, Iterable[Entry]]]:
    name = source_name(source)
    if _is_file(source):
        yield name, entries(text_blocks(source), name)
    elif isinstance(source, str):
        yield name, entries(text_blocks(io.StringIO(source)), name)
    elif isinstance(source, bytes):
        yield name, entries(text_blocks(io.BytesIO(source)), name)
    elif isinstance(source, Record):
        yield name, [(source.title, source.letters.decode("latin-1"))]
    elif hasattr(source, "seq"):
        yield name, [(title_of(source), letters_of(source.seq))]
    elif hasattr(source, "defined"):
        yield name, [("", letters_of(source))]
    elif isinstance(source, Iterable) and not isinstance(source, dict):
        for part in source:
            yield from _entries_by_source(part)
    else:
        raise InputError(f"cannot read sequences from a value of type {type(source).__name__}")
