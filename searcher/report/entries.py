"""Sequences from a database, as blastdbcmd prints them."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from calib.runtime.errors import OptionError
from searcher.arrays import Spans, rows, slices
from searcher.database.deflines import Deflines, either
from searcher.database.ncbi.headers import ORDINAL_DATABASE
from searcher.database.ncbi.taxonomy import Taxonomy
from searcher.database.subjects import CHUNK_LETTERS, CHUNK_SEQUENCES, Subjects
from searcher.sequences.codes import decode

_COMPLEMENTS = bytes.maketrans(b"ACGTUMRYKVHDB", b"TGCAAKYRMBDHV")
_TAXON_FIELDS = {"S": "scientific_name", "L": "common_name", "B": "blast_name", "K": "kingdom"}
_LEAF_TAXON_FIELDS = {"N": "scientific_name", "C": "common_name"}
_CODES = "".join(["fsaigotlTXe", *_TAXON_FIELDS, *_LEAF_TAXON_FIELDS])


class Part(NamedTuple):
    stretch: slice | None
    is_minus: bool


class Entry(NamedTuple):
    subject: int
    part: Part
    line: int | None = None
    """The one definition line to print, or None for all."""


class EntryFormat(NamedTuple):
    template: str
    line_length: int
    has_long_ids: bool
    uses_ctrl_a: bool


class _Batch(NamedTuple):
    deflines: Deflines
    """Their owners are the entries."""
    lengths: np.ndarray
    letters: list[bytes]
    ranges: list[bytes]
    """Such as :25-35, or nothing for a whole sequence."""


def template_pieces(template: str, codes: str, flag: str) -> list[str]:
    """Text and codes in turn, from text to text."""
    pieces = [""]
    for text, mark, code in re.findall(r"([^%]*)(%?)(.?)", template, re.DOTALL):
        if mark and code != "%" and (not code or code not in codes):
            raise OptionError(f"{flag} does not support %{code}; it has %{', %'.join(codes)}")
        pieces[-1] += text + "%" * (code == "%")
        if code not in ("", "%"):
            pieces += [code, ""]
    if len(pieces) == 1:
        raise OptionError(f"{flag} needs at least one of %{', %'.join(codes)}")
    return pieces


def written_entries(subjects: Subjects, entries: Iterable[Entry], form: EntryFormat) -> Iterator[bytes]:
    pieces, taxonomy, entries = template_pieces(form.template, _CODES, "-outfmt"), Taxonomy(), iter(entries)
    codes = set(pieces[1::2])
    while chunk := list(itertools.islice(entries, CHUNK_SEQUENCES)):
        for some in slices(subjects.lengths(np.array([entry.subject for entry in chunk])), CHUNK_LETTERS):
            batch = _read(subjects, chunk[some], needs_letters=not codes.isdisjoint("fs"))
            if codes <= set("slo"):  # these are the same for all of a sequence's definition lines
                batch = batch._replace(deflines=rows(batch.deflines, batch.deflines.firsts))
            yield _fasta(batch, form) if "f" in codes else _lines(batch, pieces, taxonomy)


def _read(subjects: Subjects, entries: list[Entry], needs_letters: bool) -> _Batch:
    indices = np.array([entry.subject for entry in entries])
    lengths, deflines = subjects.lengths(indices), subjects.read_deflines(indices)
    wanted = np.array([-1 if entry.line is None else entry.line for entry in entries])[deflines.owner]
    numbers = np.arange(len(wanted)) - deflines.firsts[deflines.owner]
    batch = _Batch(rows(deflines, (wanted < 0) | (wanted == numbers)), lengths, [], [])
    if not needs_letters:
        return batch
    starts, ends, are_minus = 0 * lengths, lengths.copy(), []
    for k, (_, (stretch, is_minus), _) in enumerate(entries):
        are_minus.append(is_minus and subjects.is_nucleotide)
        # As in blastdbcmd, a range that starts past the end gives the whole sequence.
        if stretch is None or stretch.start >= lengths[k]:
            batch.ranges.append(b"")
            continue
        starts[k], ends[k] = stretch.start, min(stretch.stop, lengths[k])
        first, last = starts[k] + 1, ends[k]
        batch.ranges.append(b":c%d-%d" % (last, first) if are_minus[k] else b":%d-%d" % (first, last))
    codes = subjects.read(indices, starts, ends).gathered()
    text = decode(codes.letters).encode()
    for start, end, is_minus in zip(codes.starts.tolist(), codes.ends.tolist(), are_minus, strict=True):
        batch.letters.append(text[start:end].translate(_COMPLEMENTS)[::-1] if is_minus else text[start:end])
    return batch


def _fasta(batch: _Batch, form: EntryFormat) -> bytes:
    deflines, width = batch.deflines, form.line_length
    ids = either(deflines.gi != 0, deflines.seqid, deflines.long_id) if form.has_long_ids else deflines.label
    columns = deflines.owner.tolist(), deflines.is_parsed.tolist(), ids.texts(), deflines.title.texts()
    headers: list[list[bytes]] = [[] for _ in batch.letters]
    for owner, is_parsed, word, title in zip(*columns, strict=True):
        stretch = b"" if headers[owner] else batch.ranges[owner]
        if is_parsed:
            headers[owner].append(word + stretch + b" " * bool(title or not form.has_long_ids) + title)
        else:
            word, space, rest = title.partition(b" ")
            headers[owner].append(word + stretch + space + rest)
    lines, separator = [], b"\x01" if form.uses_ctrl_a else b" >"
    for own, letters in zip(headers, batch.letters, strict=True):
        lines.append(b">" + separator.join(own))
        lines += [letters[start : start + width] for start in range(0, len(letters), width)]
    return b"\n".join([*lines, b""])


def _lines(batch: _Batch, pieces: list[str], taxonomy: Taxonomy) -> bytes:
    """A line for each definition line."""
    columns = [
        _field(batch, piece, taxonomy) if k % 2 else itertools.repeat(piece.encode(errors="surrogateescape"))
        for k, piece in enumerate(pieces)
    ]
    return b"".join(b"".join(cells) + b"\n" for cells in zip(*columns, strict=False))


def _numbered_across_volumes(ids: Spans, deflines: Deflines, prefix: bytes) -> list[bytes]:
    """An id that was not parsed is stored as the sequence's place in its own volume."""
    pairs = zip(ids.texts(), deflines.ordinal.tolist(), strict=True)
    return [b"%b%d" % (prefix, ordinal) if text.startswith(prefix) else text for text, ordinal in pairs]


def _field(batch: _Batch, code: str, taxonomy: Taxonomy) -> Iterable[bytes]:
    deflines = batch.deflines

    def of_leaf_taxa(spell: Callable[[int], object]) -> Iterator[bytes]:
        """A line for several species has their common ancestor as its own taxid, and lists them after it."""
        taxids, starts, ends = (column.tolist() for column in deflines.taxids)
        for own, start, end in zip(deflines.taxid.tolist(), starts, ends, strict=True):
            leaves = taxids[start + bool(own) : end] or [own]
            yield ";".join(str(spell(taxid)) for taxid in sorted(set(leaves))).encode()

    numbers = {"o": deflines.ordinal, "l": batch.lengths[deflines.owner], "T": deflines.taxid, "e": deflines.membership}
    if code == "t":
        return deflines.title.texts()
    if code in numbers:
        return numbers[code].astype("S").tolist()
    if code == "a":
        accessions = either(deflines.gi != 0, deflines.versioned, deflines.label)
        return _numbered_across_volumes(accessions, deflines, f"{ORDINAL_DATABASE}:".encode())
    if code == "i":
        return _numbered_across_volumes(deflines.long_id, deflines, f"gnl|{ORDINAL_DATABASE}|".encode())
    if code == "s":
        return [batch.letters[owner] for owner in deflines.owner.tolist()]
    if code == "g":
        return [b"%d" % gi if gi else b"N/A" for gi in deflines.gi.tolist()]
    if code in _TAXON_FIELDS:
        return [getattr(taxonomy[taxid], _TAXON_FIELDS[code]).encode() for taxid in deflines.taxid.tolist()]
    if code in _LEAF_TAXON_FIELDS:
        return of_leaf_taxa(lambda taxid: getattr(taxonomy[taxid], _LEAF_TAXON_FIELDS[code]))
    return of_leaf_taxa(str)
