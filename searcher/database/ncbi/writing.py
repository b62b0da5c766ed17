"""Writes a BLAST database that BLAST+ reads too."""

import itertools
import os
import re
import struct
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import InputError, OptionError
from searcher.arrays import ranks, runs
from searcher.database.ncbi.id_index import write_id_index
from searcher.database.ncbi.lookup_tables import may_be_lookup_table, write_lookup_tables
from searcher.database.ncbi.names import SUFFIXES
from searcher.database.ncbi.seqids import header_lines, parsed_deflines, parsed_header, plain_header
from searcher.database.ncbi.volume import BASE_SETS, LONG_RUNS, RESIDUES, Volume
from searcher.sequences.reading import Record

LONGEST_RUN = 1 << 12  # of ambiguous bases, in one entry of the table
_RECORDS_AT_ONCE, _LETTERS_AT_ONCE = 1000, 1 << 22
_LONGEST_LOCAL_ID = 50
_NOT_PRINTABLE = bytes([ord(" "), 1, *[ord(" ")] * 30, *range(32, 127), *[ord("#")] * 129])


def _coding(letters: bytes, unknown: bytes) -> bytes:
    """A table for bytes.translate."""
    return bytes(letters.find(letter if letter in letters else unknown) for letter in bytes(range(256)).upper())


_RESIDUE_CODING = _coding(RESIDUES, b"X")
_BASE_SET_CODING = bytes.maketrans(b"Uu", b"TT").translate(_coding(BASE_SETS, b"N"))
# An ambiguous base is packed as the first that it may be.
_FIRST_BASE = np.array([max((bits & -bits).bit_length() - 1, 0) for bits in range(16)], np.uint8)


class Layout(NamedTuple):
    title: str
    date: str
    is_nucleotide: bool
    version: int
    parses_ids: bool
    most_bytes: int
    """Of a volume's file, unless one sequence needs more."""
    taxid: int
    taxid_map: Mapping[str, int]
    """By id, in lower case."""


def write_database(records: Iterable[Record], base: str, layout: Layout) -> int:
    """Takes the place of any database of this name and kind, once all is written. Returns the number of sequences."""
    folder, name = os.path.split(os.path.abspath(base))
    kind = "n" if layout.is_nucleotide else "p"
    try:
        # A protein's structure has this suffix too.
        if os.path.isfile(table := f"{base}.{kind}db") and not may_be_lookup_table(table):
            raise OptionError(f"the database would replace {table}, which is no file of a BLAST database")
        os.makedirs(folder, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".makeblastdb", dir=folder) as scratch:
            volumes = _write_volumes(records, os.path.join(scratch, name), kind, layout)
            _write_indexes(os.path.join(scratch, name), kind, volumes, layout)
            # An old alias or id index would be read in place of the new files, or along with them.
            is_old = re.compile(rf"{re.escape(name)}\.{kind}({'|'.join(SUFFIXES)})").fullmatch
            for old in [*filter(is_old, os.listdir(folder)), *_old_volumes(folder, name, kind)]:
                os.remove(os.path.join(folder, old))
            for new in os.listdir(scratch):
                os.replace(os.path.join(scratch, new), os.path.join(folder, new))
    except OSError as error:
        error.filename = base
        raise
    return sum(volume.n_sequences for volume in volumes)


def _write_indexes(base: str, kind: str, volumes: list[Volume], layout: Layout) -> None:
    if len(volumes) > 1:
        _write_alias(f"{base}.{kind}al", os.path.basename(base), len(volumes), layout.title)
    if layout.parses_ids:
        for volume in volumes:
            write_id_index(volume.path[:-2], volume.read_deflines(np.arange(volume.n_sequences)), layout.version)
    if layout.version == 5:
        write_lookup_tables(f"{base}.{kind}", volumes, layout.parses_ids)


def _old_volumes(folder: str, name: str, kind: str) -> list[str]:
    """The files of the numbered volumes that go with an alias of this name."""
    if not os.path.isfile(os.path.join(folder, f"{name}.{kind}al")):
        return []
    files = []
    for number in itertools.count():
        own = [f"{name}.{number:02}.{kind}{suffix}" for suffix in SUFFIXES]
        if not (found := [file for file in own if os.path.isfile(os.path.join(folder, file))]):
            break
        files += found
    return files


def _write_alias(path: str, name: str, n_volumes: int, title: str) -> None:
    quote = '"' * (" " in name)
    listed = " ".join(f"{quote}{name}.{number:02}{quote}" for number in range(n_volumes))
    with open(path, "wb") as file:
        file.write(os.fsencode(f"TITLE {' '.join(title.split())}\nDBLIST {listed}\n"))


class _Entry(NamedTuple):
    title: str
    taxids: list[int]
    length: int
    sequence: bytes
    ambiguities: bytes


def _chunks(records: Iterable[Record]) -> Iterator[list[Record]]:
    chunk, size = [], 0
    for record in records:
        chunk.append(record)
        size += len(record.letters)
        if len(chunk) == _RECORDS_AT_ONCE or size >= _LETTERS_AT_ONCE:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _entries(records: Iterable[Record], layout: Layout) -> Iterator[_Entry]:
    seen, has_taxids = set[str](), False
    for chunk in _chunks(records):
        # As in makeblastdb, titles are kept to ASCII, and a tab becomes three spaces.
        titles = [record.title.replace("\t", "   ") for record in chunk]
        titles = [title.encode(errors="replace").translate(_NOT_PRINTABLE).decode() for title in titles]
        taxids = iter(_checked_taxids(titles, layout, seen) if layout.parses_ids else itertools.repeat(layout.taxid))
        for title, (_, letters) in zip(titles, chunk, strict=True):
            stored = _packed_bases(letters) if layout.is_nucleotide else (letters.translate(_RESIDUE_CODING), b"\0")
            own = [next(taxids) for _ in header_lines(title)]
            has_taxids |= any(own)
            yield _Entry(title, own, len(letters), *stored)
    if layout.taxid_map and not has_taxids:
        raise InputError("none of the ids of -taxid_map is that of a sequence")


def _checked_taxids(titles: list[str], layout: Layout, seen: set[str]) -> list[int]:
    """One for each definition line. `seen` has the ids so far, which must all differ."""
    deflines, taxids = parsed_deflines(titles, layout.is_nucleotide), []
    columns = deflines.versioned, deflines.accession, deflines.seqid, deflines.long_id
    for gi, *texts in zip(deflines.gi.tolist(), *(column.texts() for column in columns), strict=True):
        keys = [text.decode().lower() for text in texts] + [str(gi), f"gi|{gi}"] * bool(gi)
        name, long_id = texts[0].decode(), texts[-1].decode()
        key = long_id if long_id.startswith("pdb|") else keys[0]  # chains A and a are two sequences
        if key in seen:
            raise InputError(f"the id {name} occurs twice, in upper or lower case; parsed ids must differ")
        if long_id.startswith("lcl|") and len(name) > _LONGEST_LOCAL_ID:
            raise InputError(f"the id {name} is too long to parse; BLAST+ allows {_LONGEST_LOCAL_ID} characters")
        seen.add(key)
        taxids.append(next((layout.taxid_map[key] for key in keys if key in layout.taxid_map), layout.taxid))
    return taxids


def _packed_bases(letters: bytes) -> tuple[bytes, bytes]:
    """Four bases to a byte, and the table of the ambiguous ones."""
    sets = np.frombuffer(letters.translate(_BASE_SET_CODING), np.uint8)
    bases = np.zeros(len(sets) // 4 * 4 + 4, np.uint8)
    bases[: len(sets)], bases[-1] = _FIRST_BASE[sets], len(sets) % 4
    packed = (bases[::4] << 6 | bases[1::4] << 4 | bases[2::4] << 2 | bases[3::4]).tobytes()
    (places,) = (sets & (sets - 1)).nonzero()
    if not len(places):
        return packed, b""
    firsts, sizes = runs(sets[places], places - np.arange(len(places)))
    firsts, sizes = runs(firsts.repeat(sizes), ranks(sizes) // LONGEST_RUN)
    starts = places[firsts]
    words = np.column_stack([sets[starts].astype(np.int64) << 28 | (sizes - 1) << 16, starts])
    return packed, np.append(LONG_RUNS | words.size, words).astype(">u4").tobytes()


def _write_volumes(records: Iterable[Record], base: str, kind: str, layout: Layout) -> list[Volume]:
    entries = _entries(records, layout)
    entry, stems = next(entries, None), list[str]()
    while entry:
        stem = f"{base}.{len(stems):02}.{kind}"
        lengths, header_starts, starts, table_starts = list[int](), [0], [1], []
        with open(stem + "sq", "wb") as sequences, open(stem + "hr", "wb") as headers:
            sequences.write(b"\0")
            while entry:
                if layout.parses_ids:
                    header = parsed_header(entry.title, layout.is_nucleotide, entry.taxids)
                else:
                    header = plain_header(entry.title, len(lengths), layout.taxid)
                end, header_end = starts[-1] + len(entry.sequence + entry.ambiguities), header_starts[-1] + len(header)
                if lengths and max(end, header_end) > layout.most_bytes:
                    break
                sequences.writelines([entry.sequence, entry.ambiguities])
                headers.write(header)
                lengths.append(entry.length)
                table_starts.append(end - len(entry.ambiguities))
                starts.append(end)
                header_starts.append(header_end)
                entry = next(entries, None)
        tables = [header_starts, starts, [*table_starts, starts[-1]]][: 2 + layout.is_nucleotide]
        head = _index_head(layout, len(stems), f"{os.path.basename(base)}.{kind}db", lengths)
        with open(stem + "in", "wb") as index:
            index.writelines([head, np.array(tables, ">u4").tobytes()])
        stems.append(stem)
    if len(stems) == 1:  # a lone volume has no number
        for suffix in "in", "sq", "hr":
            os.replace(stems[0] + suffix, f"{base}.{kind}{suffix}")
        stems = [f"{base}.{kind}"]
    return [Volume(stem + "in") for stem in stems]


def _index_head(layout: Layout, number: int, lookup_file: str, lengths: list[int]) -> bytes:
    def string(text: bytes) -> bytes:
        return struct.pack(">I", len(text)) + text

    head, title = struct.pack(">2I", layout.version, not layout.is_nucleotide), string(os.fsencode(layout.title))
    head += struct.pack(">I", number) + title + string(os.fsencode(lookup_file)) if layout.version == 5 else title
    date = layout.date.encode()
    head += string(date + bytes(-(len(head) + 4 + len(date)) % 8))
    return head + struct.pack(">I", len(lengths)) + struct.pack("<Q", sum(lengths)) + struct.pack(">I", max(lengths))
