"""Writes a BLAST database that BLAST+ reads too."""

import itertools
import os
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, NamedTuple

import numpy as np

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import scratch_folder
from searcher.arrays import Spans, ranks, runs
from searcher.database.deflines import Deflines, side_by_side
from searcher.database.ncbi.aliases import BlastDatabase
from searcher.database.ncbi.id_index import write_id_index
from searcher.database.ncbi.id_lists import id_key
from searcher.database.ncbi.lookup_tables import may_be_lookup_table, write_lookup_tables
from searcher.database.ncbi.metadata import metadata_text
from searcher.database.ncbi.names import SUFFIXES, VOLUME_DIGITS, volume_names
from searcher.database.ncbi.seqids import deflines_in, parsed_header, plain_header
from searcher.database.ncbi.sorted_lines import SortedLines
from searcher.database.ncbi.volume import BASE_SETS, LONG_RUNS, Volume
from searcher.sequences.codes import NCBI_RESIDUES
from searcher.sequences.kinds import SequenceBlock

LONGEST_RUN = 1 << 12  # of ambiguous bases, in one entry of the table
_LONGEST_LOCAL_ID = 50
_NOT_PRINTABLE = bytes([ord(" "), 1, *[ord(" ")] * 30, *range(32, 127), *[ord("#")] * 129])


def _coding(letters: bytes, unknown: bytes) -> np.ndarray:
    """For each byte, the place of its capital among the letters."""
    places = [letters.find(letter if letter in letters else unknown) for letter in bytes(range(256)).upper()]
    return np.array(places, np.uint8)


_RESIDUE_CODING, _BASE_SET_CODING = _coding(NCBI_RESIDUES, b"X"), _coding(BASE_SETS, b"N")
_BASE_SET_CODING[list(b"Uu")] = BASE_SETS.index(b"T")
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
    """By the `id_key` of each id."""


def write_database(blocks: Iterable[SequenceBlock], base: str, layout: Layout) -> int:
    """Takes the place of any database of this name and kind, once all is written. Returns the number of sequences."""
    folder, name = os.path.split(os.path.abspath(base))
    kind = "n" if layout.is_nucleotide else "p"
    try:
        # A protein's structure has this suffix too.
        if os.path.isfile(table := f"{base}.{kind}db") and not may_be_lookup_table(table):
            raise OptionError(f"the database would replace {table}, which is no file of a BLAST database")
        os.makedirs(folder, exist_ok=True)
        with scratch_folder(folder, ".makeblastdb") as scratch:
            volumes = _write_volumes(blocks, os.path.join(scratch, name), kind, layout)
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
            write_id_index(volume)
    if layout.version == 5:
        write_lookup_tables(f"{base}.{kind}", volumes, layout.parses_ids)
    whole = BlastDatabase([f"{base}.{kind}al" if len(volumes) > 1 else volumes[0].path])
    with open(f"{base}.{kind}js", "w", encoding="ascii") as file:
        file.write(metadata_text(whole, base))


def _old_volumes(folder: str, name: str, kind: str) -> list[str]:
    """The files of the numbered volumes that go with an alias of this name."""
    if not os.path.isfile(os.path.join(folder, f"{name}.{kind}al")):
        return []
    files, present = list[str](), set(os.listdir(folder))
    for number in itertools.count():
        numerals = {f"{number:0{width}}" for width in VOLUME_DIGITS}
        found = present & {f"{name}.{numeral}.{kind}{suffix}" for numeral in numerals for suffix in SUFFIXES}
        if not found:
            break
        files += found
    return files


def _write_alias(path: str, name: str, n_volumes: int, title: str) -> None:
    quote = '"' * (" " in name)
    listed = " ".join(quote + volume + quote for volume in volume_names(name, n_volumes))
    with open(path, "wb") as file:
        file.write(os.fsencode(f"TITLE {' '.join(title.split())}\nDBLIST {listed}\n"))


class _Stored(NamedTuple):
    """Some sequences as a volume holds them."""

    lengths: np.ndarray
    data: Spans
    """Each sequence's bytes, and after them its table of ambiguous bases, or the zero byte that ends a protein."""
    table_sizes: np.ndarray


class _Batch(NamedTuple):
    titles: list[str]
    parsed_headers: list[bytes]
    """Empty if ids are not parsed. A header then depends on the sequence's place in its volume."""
    stored: _Stored


def _batches(blocks: Iterable[SequenceBlock], layout: Layout) -> Iterator[_Batch]:
    ids, has_taxids = SortedLines(), False
    for titles, sequences in blocks:
        titles = [title if title.isascii() and title.isprintable() else _printable(title) for title in titles]
        headers = []
        if layout.parses_ids:
            headers = _parsed_headers(titles, itertools.repeat(layout.taxid), layout)
            deflines = deflines_in(headers)
            ids.add(_id_lines(deflines))
            if layout.taxid_map:
                taxids = _mapped_taxids(deflines, layout)
                has_taxids |= any(taxids)
                headers = _parsed_headers(titles, iter(taxids), layout)
        yield _Batch(titles, headers, _stored_bases(sequences) if layout.is_nucleotide else _stored_residues(sequences))
    _check_all_differ(ids)
    if layout.taxid_map and not has_taxids:
        raise InputError("none of the ids of -taxid_map is that of a sequence")


def _printable(title: str) -> str:
    """As in makeblastdb, titles are kept to ASCII, and a tab becomes three spaces."""
    return title.replace("\t", "   ").encode(errors="replace").translate(_NOT_PRINTABLE).decode()


def _parsed_headers(titles: list[str], taxids: Iterator[int], layout: Layout) -> list[bytes]:
    return [parsed_header(title, layout.is_nucleotide, taxids) for title in titles]


def _id_lines(deflines: Deflines) -> Iterator[bytes]:
    """For each id a line: the form in which it must differ from all others, a zero byte, and the id."""
    for name, long_id in zip(deflines.versioned.texts(), deflines.long_id.texts(), strict=True):
        if len(name) > _LONGEST_LOCAL_ID and long_id.startswith(b"lcl|"):
            limit = f"BLAST+ allows {_LONGEST_LOCAL_ID} characters"
            raise InputError(f"the id {name.decode()} is too long to parse; {limit}")
        key = long_id if long_id[:4] == b"pdb|" else name.lower()  # chains A and a are two sequences
        yield b"%b\0%b\n" % (key, name)


def _check_all_differ(ids: SortedLines) -> None:
    for (key, name), (next_key, _) in itertools.pairwise(line.split(b"\0") for line in ids):
        if key == next_key:
            fault = "occurs twice, in upper or lower case; parsed ids must differ"
            raise InputError(f"the id {name.decode().rstrip()} {fault}")


def _mapped_taxids(deflines: Deflines, layout: Layout) -> list[int]:
    """For each definition line, the taxid of the first form of its id that the map has."""
    taxids = []
    columns = deflines.versioned, deflines.accession, deflines.seqid, deflines.long_id
    for gi, *forms in zip(deflines.gi.tolist(), *(column.texts() for column in columns), strict=True):
        if gi:
            forms += [b"%d" % gi, b"gi|%d" % gi]
        taxid = layout.taxid
        for form in forms:
            if (key := id_key(form.decode())) in layout.taxid_map:
                taxid = layout.taxid_map[key]
                break
        taxids.append(taxid)
    return taxids


def _stored_residues(sequences: Spans) -> _Stored:
    lengths = sequences.lengths
    residues = np.insert(sequences.gathered(_RESIDUE_CODING).letters, sequences.ends, 0)
    return _Stored(lengths, Spans.in_a_row(residues, lengths + 1), np.zeros_like(lengths))


def _stored_bases(sequences: Spans) -> _Stored:
    """Four bases go to a byte. The last byte is never full, and its low bits count the bases in it."""
    lengths = sequences.lengths
    base_sets = sequences.gathered(_BASE_SET_CODING, padding=4, fill=BASE_SETS.index(b"A"))
    bases = _FIRST_BASE[base_sets.letters]
    packed = bases[::4] << 6 | bases[1::4] << 4 | bases[2::4] << 2 | bases[3::4]
    last_bytes = base_sets.ends // 4
    packed[last_bytes] |= (lengths % 4).astype(np.uint8)
    tables = Spans.of(_ambiguity_tables(base_sets))
    return _Stored(lengths, side_by_side(Spans(packed, base_sets.starts // 4, last_bytes + 1), tables), tables.lengths)


def _ambiguity_tables(base_sets: Spans) -> list[bytes]:
    """A table counts its words, and has two for each run of one code: the code with the length, and the start."""
    sets = base_sets.letters
    (ambiguous,) = (sets & (sets - 1)).nonzero()
    tables = [b""] * len(base_sets.starts)
    if not len(ambiguous):
        return tables
    firsts, sizes = runs(sets[ambiguous], ambiguous - np.arange(len(ambiguous)))
    firsts, sizes = runs(firsts.repeat(sizes), ranks(sizes) // LONGEST_RUN)
    starts = ambiguous[firsts]
    sequence_of_run = base_sets.ends.searchsorted(starts, "right")
    code_and_length = sets[starts].astype(np.int64) << 28 | (sizes - 1) << 16
    words = np.column_stack([code_and_length, starts - base_sets.starts[sequence_of_run]]).astype(">u4")
    first_runs, run_counts = runs(sequence_of_run)
    for first, count in zip(first_runs.tolist(), run_counts.tolist(), strict=True):
        tables[sequence_of_run[first]] = (LONG_RUNS | 2 * count).to_bytes(4) + words[first : first + count].tobytes()
    return tables


class _VolumeWriter:
    """Takes sequences until one of its files is full."""

    def __init__(self, sequence_file: IO[bytes], header_file: IO[bytes], layout: Layout) -> None:
        self._sequence_file, self._header_file, self._layout = sequence_file, header_file, layout
        self._rows: list[np.ndarray] = []
        self._n_sequences = 0
        sequence_file.write(b"\0")

    def add(self, batch: _Batch) -> _Batch | None:
        """Returns the sequences for which there is no room, if there are any."""
        lengths, data, table_sizes = batch.stored
        ends = self._sequence_file.tell() + data.lengths.cumsum()
        headers = self._headers(batch, self._n_fitting(ends))
        header_ends = self._header_file.tell() + np.fromiter(map(len, headers), np.int64).cumsum()
        n = self._n_fitting(header_ends)
        self._sequence_file.write(data.take(slice(n)).gathered().letters.data)
        self._header_file.write(b"".join(headers[:n]))
        self._rows.append(np.array([lengths[:n], header_ends[:n], ends[:n], ends[:n] - table_sizes[:n]], np.uint32))
        self._n_sequences += n
        if n == len(lengths):
            return None
        rest = _Stored(lengths[n:], data.take(slice(n, None)), table_sizes[n:])
        return _Batch(batch.titles[n:], batch.parsed_headers[n:], rest)

    def _n_fitting(self, ends: np.ndarray) -> int:
        """A volume takes its first sequence however large it is."""
        return max(int(ends.searchsorted(self._layout.most_bytes, "right")), 0 if self._n_sequences else 1)

    def _headers(self, batch: _Batch, n: int) -> list[bytes]:
        if self._layout.parses_ids:
            return batch.parsed_headers[:n]
        numbered = enumerate(batch.titles[:n], self._n_sequences)
        return [plain_header(title, ordinal, self._layout.taxid) for ordinal, title in numbered]

    def index(self, number: int, lookup_file: str) -> bytes:
        lengths, header_ends, ends, table_starts = np.concatenate(self._rows, axis=1)
        offsets = [[0], header_ends, [1], ends]
        if self._layout.is_nucleotide:
            offsets += [table_starts, ends[-1:]]
        return _index_head(self._layout, number, lookup_file, lengths) + np.hstack(offsets).astype(">u4").tobytes()


def _write_volumes(blocks: Iterable[SequenceBlock], base: str, kind: str, layout: Layout) -> list[Volume]:
    batches = _batches(blocks, layout)
    batch, stems = next(batches, None), list[str]()
    while batch:
        stem = f"{base}.part{len(stems)}.{kind}"
        with open(stem + "sq", "wb") as sequence_file, open(stem + "hr", "wb") as header_file:
            volume = _VolumeWriter(sequence_file, header_file, layout)
            while batch and not (left_over := volume.add(batch)):
                batch = next(batches, None)
            batch = left_over
        with open(stem + "in", "wb") as index_file:
            index_file.write(volume.index(len(stems), f"{os.path.basename(base)}.{kind}db"))
        stems.append(stem)
    # The names depend on the number of volumes, and a lone volume has no number.
    names = volume_names(base, len(stems)) if len(stems) > 1 else [base]
    for stem, name in zip(stems, names, strict=True):
        for suffix in "in", "sq", "hr":
            os.replace(stem + suffix, f"{name}.{kind}{suffix}")
    return [Volume(f"{name}.{kind}in") for name in names]


def _index_head(layout: Layout, number: int, lookup_file: str, lengths: np.ndarray) -> bytes:
    def string(text: bytes) -> bytes:
        return struct.pack(">I", len(text)) + text

    head, title = struct.pack(">2I", layout.version, not layout.is_nucleotide), string(os.fsencode(layout.title))
    head += struct.pack(">I", number) + title + string(os.fsencode(lookup_file)) if layout.version == 5 else title
    date = layout.date.encode()
    head += string(date + bytes(-(len(head) + 4 + len(date)) % 8))
    return head + struct.pack(">I", len(lengths)) + struct.pack("<Q", lengths.sum()) + struct.pack(">I", lengths.max())
