"""Records from whatever a user gives as queries or as a database."""

import io
import itertools
import operator
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any, Literal, NamedTuple

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.fasta import Entry, RecordBlock
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.formats import entries
from searcher.sequences.notation import CODE_STARTS, Letters, is_oligo, letters_in, plain_letters
from searcher.sequences.parsers import letters_of, title_of
from searcher.sequences.repair import CONTINUED
from searcher.sequences.text import file_name, text_blocks

MAX_LENGTH = 2**31 - 1
BLOCK_BYTES = 1 << 19
RECORD_OVERHEAD = 100  # bytes of memory, beside its letters

Source = Any
"""A path, "-", an open file, FASTA text, a bare sequence, a Biopython record or Seq, an (id, sequence) pair, a dict
of those, or an iterable of any of these."""

Role = Literal["query", "database"]

_BARE_SEQUENCE = re.compile(r"[A-Z*\s-]+|[acgtunACGTUN\s-]+|[A-Za-z*\s-]{30,}")
_FIRST_TWO_CODES = operator.itemgetter(slice(6))
_MAX_IDS_REMEMBERED = 2_000_000
A3M_ANNOTATIONS = {"ss_pred", "ss_conf", "ss_dssp", "sa_dssp", "aa_dssp", "aa_pred"}
_GIVEN = "the given sequences"
_LONGEST_BARE_ID = 30  # of letters alone; a longer word is a sequence


class Record(NamedTuple):
    title: str
    letters: bytes
    """Only A-Z, a-z and `*`."""


def read_records(source: Source, *, role: Role = "query") -> Iterator[Record]:
    """Reads lazily. Empty records are left out, and one without a title is called Query_1 or Subject_1, and so on.

    Warnings come at the end, one for each kind of fault. Having no record is an error only in a database.
    """
    return clean_records(_entries_by_source(source), source_name(source), role)


def read_blocks(source: Source, seen_ids: set[str] | None) -> Iterator[RecordBlock]:
    """A database's records, as `read_records` gives them, but many at a time.

    Their ids go into the set, to warn of one that comes again. A caller that checks that itself needs none.
    """
    cleaner = _Cleaner("database", seen_ids)
    gathered, size = RecordBlock([], []), 0
    for titles, sequences in cleaner.blocks(_entries_by_source(source), source_name(source)):
        gathered.titles.extend(titles)
        gathered.sequences.extend(sequences)
        size += sum(map(len, sequences)) + RECORD_OVERHEAD * len(titles)
        if size >= BLOCK_BYTES:
            yield gathered
            gathered, size = RecordBlock([], []), 0
    if gathered.titles:
        yield gathered


def clean_records(sources: Iterable[tuple[str, Iterable[Entry]]], name: str, role: Role) -> Iterator[Record]:
    """`sources` are the parts of the input called `name`, each with a name of its own."""
    return records_in(_Cleaner(role, set()).blocks(sources, name))


def records_in(blocks: Iterable[RecordBlock]) -> Iterator[Record]:
    pairs = itertools.chain.from_iterable(itertools.starmap(zip, blocks))
    # The same as Record(title, letters), without a Python call for each.
    return map(tuple.__new__, itertools.repeat(Record), pairs)


class _Cleaner:
    """Numbers the records of one input, remembers their ids, and notes their faults."""

    def __init__(self, role: Role, seen_ids: set[str] | None) -> None:
        self._role = role
        self._faults = Faults()
        self._ids = set() if seen_ids is None else seen_ids
        self._most_ids = 0 if seen_ids is None else _MAX_IDS_REMEMBERED
        self._n_records = 0

    def blocks(self, sources: Iterable[tuple[str, Iterable[Entry]]], name: str) -> Iterator[RecordBlock]:
        """The records, many at a time where they are plain."""
        is_empty = True
        for part, found in sources:
            for entry in _whole_entries(found):
                block = self._block(part, entry) if isinstance(entry, RecordBlock) else self._each(part, [entry])
                is_empty = is_empty and not block.titles
                yield block
        if is_empty and self._role == "database":
            only = f", only {self._n_records:,} empty record(s)" if self._n_records else ""
            raise InputError(f"{name}: holds no sequences{only}")
        self._faults.warn()
        if is_empty:
            log.warning("%s: the query is empty", name)

    def _block(self, part: str, block: RecordBlock) -> RecordBlock:
        """Asks of all records at once what `_checked_title` asks of each, and leaves them to it if any has a fault."""
        titles = list(map(str.strip, block.titles))
        ids = {title.split(None, 1)[0] for title in titles if title and title[0] != "#"}
        has_good_ids = len(ids) == len(titles) and ids.isdisjoint(self._ids) and A3M_ANNOTATIONS.isdisjoint(ids)
        may_be_in_codes = not CODE_STARTS.isdisjoint(map(_FIRST_TWO_CODES, block.sequences))
        has_good_lengths = all(block.sequences) and max(map(len, block.sequences)) <= MAX_LENGTH
        if not has_good_ids or may_be_in_codes or not has_good_lengths:
            return self._each(part, zip(titles, map(_letters, block.sequences), strict=True))
        self._n_records += len(titles)
        if len(self._ids) < self._most_ids:
            self._ids |= ids
        return RecordBlock(titles, block.sequences)

    def _each(self, part: str, records: Iterable[tuple[str, Letters]]) -> RecordBlock:
        kept = RecordBlock([], [])
        for title, written in records:
            if checked := self._checked_title(part, title, written):
                kept.titles.append(checked)
                kept.sequences.append(written.letters)
        return kept

    def _checked_title(self, part: str, title: str, written: Letters) -> str | None:
        """The record's title, or None if the record is left out."""
        self._n_records += 1
        title = title.strip() or f"{'Query' if self._role == 'query' else 'Subject'}_{self._n_records}"
        identifier = title.split(None, 1)[0]
        if identifier in A3M_ANNOTATIONS:
            self._faults.note(record_place(part, title), "is an A3M file's secondary structure, and is left out")
            return None
        if written.fault:
            self._faults.note(record_place(part, title), written.fault, written.example)
        if len(written.letters) > MAX_LENGTH:
            raise InputError(f"{part}: {identifier} is longer than the limit of {MAX_LENGTH:,} letters")
        if not written.letters:
            self._faults.note(record_place(part, title), "is empty and is left out")
            return None
        if title[0] == "#":
            fault = "has an id that begins with '#', so programs that read tables may skip its rows as comments"
            self._faults.note(record_place(part, title), fault)
        if identifier in self._ids:
            self._faults.note(record_place(part, title), "has the id of an earlier record")
        elif len(self._ids) < self._most_ids:
            self._ids.add(identifier)
        return title


def _letters(sequence: str | bytes) -> Letters:
    if isinstance(sequence, str):
        return letters_in(sequence)
    return letters_in(sequence.decode()) if sequence[:6] in CODE_STARTS else Letters(sequence)


def _whole_entries(found: Iterable[Entry]) -> Iterator[tuple[str, Letters] | RecordBlock]:
    """Joins the pieces of each record. Of their faults, the first is kept."""
    title, written = None, Letters(b"")
    pieces: io.BytesIO | None = None  # only for a record that comes in several

    def whole() -> Letters:
        return written._replace(letters=pieces.getvalue()) if pieces else written

    for entry in found:
        if isinstance(entry, RecordBlock) or entry[0] != CONTINUED:
            if title is not None:
                yield title, whole()
            title, pieces = None, None
            if isinstance(entry, RecordBlock):
                yield entry
            else:
                title, written = entry[0], _letters(entry[1])
        elif text := entry[1]:
            if pieces is None:
                pieces = io.BytesIO()
                pieces.write(written.letters)
            piece = plain_letters(text) if isinstance(text, str) else Letters(text)
            pieces.write(piece.letters)
            written = written if written.fault else piece
            if pieces.tell() > MAX_LENGTH:
                break
    if title is not None:
        yield title, whole()


def source_name(source: Source) -> str:
    if _is_file(source):
        return file_name(source)
    if isinstance(source, list | tuple) and source and all(map(_is_file, source)):
        return " ".join(map(file_name, source))
    return _GIVEN


def whole_text(source: Source, alignment_end: str = "") -> str | None:
    """Of one file, or of text. None for any other source. `alignment_end` is as in `text_blocks`."""
    if isinstance(source, str | bytes) and not _is_file(source):
        source = io.StringIO(source) if isinstance(source, str) else io.BytesIO(source)
    return "".join(text_blocks(source, alignment_end)) if _is_file(source) else None


def _is_file(source: Source) -> bool:
    """A string is a path unless it has several lines, or names no file and reads as a sequence."""
    if isinstance(source, str):
        if "\n" in source or "\r" in source or source.startswith(">"):
            return False
        return source == "-" or os.path.lexists(source) or not (_BARE_SEQUENCE.fullmatch(source) or is_oligo(source))
    return isinstance(source, os.PathLike) or hasattr(source, "readline")


def _entries_by_source(source: Source) -> Iterator[tuple[str, Iterable[Entry]]]:
    name = source_name(source)
    if isinstance(source, str) and not source:
        yield _GIVEN, [("", "")]
    elif _is_file(source):
        yield name, entries(text_blocks(source), name)
    elif isinstance(source, str):
        yield name, entries(text_blocks(io.StringIO(source)), name)
    elif isinstance(source, bytes):
        yield name, entries(text_blocks(io.BytesIO(source)), name)
    elif isinstance(source, Record):
        yield name, [(source.title, source.letters if source.letters.isalpha() else source.letters.decode("latin-1"))]
    elif hasattr(source, "columns"):
        raise InputError('cannot read sequences from a data frame; give two columns, as zip(frame["id"], frame["seq"])')
    elif _is_biopython_record(source):
        yield name, [(title_of(source), letters_of(source.seq))]
    elif hasattr(source, "defined"):
        yield name, [("", letters_of(source))]
    elif isinstance(source, Mapping) or _is_labelled_series(source):
        yield name, itertools.starmap(_named_entry, source.items())
    elif isinstance(source, tuple) and _is_pair(source) and _is_plainly_an_id(source[0]):
        yield _GIVEN, [_named_entry(*source)]
    elif isinstance(source, Iterable):
        for part in source:
            yield from [(name, [_named_entry(*part)])] if _is_pair(part) else _entries_by_source(part)
    else:
        raise InputError(
            f"cannot read sequences from a value of type {type(source).__name__}; give a path, FASTA text, a sequence, "
            "a Biopython record, a list of these or of (id, sequence) pairs, or a dict"
        )


def _is_biopython_record(value: Any) -> bool:
    """A row of a data frame may have a `seq` too."""
    return hasattr(value, "seq") and hasattr(value, "description")


def _is_labelled_series(value: Any) -> bool:
    """Whether it is a column of pandas that has ids as its index."""
    return hasattr(value, "iloc") and all(isinstance(label, str) for label in value.index)


def _is_pair(value: Any) -> bool:
    """Whether it is an id and a sequence, and not a list of two files or of two sequences."""
    is_row = isinstance(value, list | tuple) or getattr(value, "ndim", None) == 1  # the latter of a NumPy table
    if not is_row or isinstance(value, Record) or len(value) != 2:
        return False
    first, second = value
    if not isinstance(first, str):
        return isinstance(first, Integral)
    is_sequence = first.startswith(">") or "\n" in first or (first.isalpha() and len(first) > _LONGEST_BARE_ID)
    return not is_sequence and not (_is_file(second) and (os.path.exists(first) or not isinstance(second, str)))


def _is_plainly_an_id(word: Any) -> bool:
    """A tuple by itself may also hold two sequences, or the name of a file that is missing."""
    if not isinstance(word, str):
        return True
    return _is_file(word) and not os.path.exists(word) and not re.search(r"/|\.[A-Za-z]|^-$", word)


def _named_entry(identifier: Any, sequence: Any) -> Entry:
    """A Biopython record keeps its description if it stands under its own id."""
    title = " ".join(str(identifier).split())
    if _is_biopython_record(sequence):
        return title_of(sequence) if sequence.id == title else title, letters_of(sequence.seq)
    if hasattr(sequence, "defined"):
        return title, letters_of(sequence)
    if not isinstance(sequence, str | bytes):
        raise InputError(
            f"the sequence of {title} must be a text or Biopython's, not of type {type(sequence).__name__}"
        )
    text = sequence if isinstance(sequence, str) else sequence.decode("latin-1")
    if ">" in text or re.search(r"\w\.[a-z]+\Z", text[-20:]):
        raise InputError(f"the sequence of {title} must be its letters alone, not FASTA text or the name of a file")
    return title, text
