"""The formats that Biopython parses: FASTQ, flat files and alignments."""

import contextlib
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from calib.runtime.errors import InputError
from searcher.sequences.fasta import Entry
from searcher.sequences.parser_warnings import only_fatal_warnings

_FORMAT_NAMES = {
    "pir": "PIR", "fastq": "FASTQ", "genbank": "GenBank", "swiss": "Swiss-Prot", "embl": "EMBL",
    "stockholm": "Stockholm", "clustal": "Clustal", "nexus": "NEXUS", "phylip": "PHYLIP", "msf": "MSF",
}  # fmt: skip


def title_of(record: Any) -> str:
    """A Biopython record's id and description, as they would stand in a FASTA title."""
    name, description = (
        "" if not part or part.startswith("<unknown ") else part for part in (record.id, record.description)
    )
    return description if description.split()[: len(name.split()) or 1] == name.split() else f"{name} {description}"


def letters_of(sequence: Any) -> str:
    """A Biopython sequence's letters. A record may give only a length, or none."""
    return str(sequence) if sequence is not None and sequence.defined else ""


def parsed_entries(blocks: Iterable[str], name: str, kind: str) -> Iterator[Entry]:
    """`kind` is Biopython's name for the format."""
    n_read = 0
    try:
        for entry in _fastq_entries(blocks) if kind == "fastq" else _record_entries(blocks, kind):
            n_read += 1
            yield entry
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # On malformed text these parsers raise anything from ValueError to AssertionError.
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"{name}, record {n_read + 1}: not valid {_FORMAT_NAMES[kind]} ({cause})") from error


class _Lines(io.TextIOBase):
    """Blocks of lines as the open file that Biopython's parsers want."""

    def __init__(self, blocks: Iterable[str]) -> None:
        self._lines = itertools.chain.from_iterable(map(io.StringIO, blocks))

    def read(self, size: int | None = -1) -> str:
        return "" if size == 0 else "".join(self._lines)

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        return next(self._lines, "")


def _fastq_entries(blocks: Iterable[str]) -> Iterator[Entry]:
    from Bio.SeqIO.QualityIO import FastqGeneralIterator

    for title, text, _ in FastqGeneralIterator(_Lines(blocks)):
        letters = text.encode()
        yield title, letters if letters.isalpha() else text


def _record_entries(blocks: Iterable[str], kind: str) -> Iterator[Entry]:
    records = _records(blocks, kind)
    while True:
        with only_fatal_warnings():
            record = next(records, None)
        if record is None:
            return
        yield title_of(record), letters_of(record.seq)


def _records(blocks: Iterable[str], kind: str) -> Iterator[Any]:
    from Bio import SeqIO

    if kind not in ("stockholm", "clustal", "nexus", "phylip", "msf"):
        yield from SeqIO.parse(_Lines(blocks), kind)
        return
    text = "".join(blocks).rstrip() + "\n"
    if kind == "stockholm" and not text.endswith("//\n"):
        raise ValueError("it does not end with //")
    if kind == "stockholm":
        text = "".join(map(_plain_stockholm_line, text.split("\n")))
    if kind == "nexus" and not re.search(r"(?is)\bmatrix\b.*;\s*end(block)?\s*;", text):
        raise ValueError("it has no whole matrix of sequences")
    if kind == "clustal":
        # Biopython knows only some programs' first lines, and fails on a consensus line that an editor has trimmed.
        text = re.sub(r"(?m)^[ \t][ \t*:.]*$", "", "CLUSTAL\n" + text.partition("\n")[2])
    yield from _phylip_records(text) if kind == "phylip" else SeqIO.parse(io.StringIO(text), kind)


def _plain_stockholm_line(line: str) -> str:
    """Biopython wants spaces between fields, and fails on empty annotation. Of that, only descriptions are needed."""
    if line.startswith("# STOCKHOLM"):
        return "# STOCKHOLM 1.0\n"
    if not line.lstrip().startswith("#"):
        return " ".join(line.split(None, 1)) + "\n" if line.strip() else ""
    fields = line.split(None, 3)
    is_description = len(fields) == 4 and fields[0] == "#=GS" and fields[2] == "DE"
    return " ".join(fields) + "\n" if is_description else ""


def _phylip_records(text: str) -> list[Any]:
    """The dialects look alike. The right one gives every sequence the length that the first line states."""
    from Bio import SeqIO

    first_line, _, rest = text.partition("\n")
    n_rows, length = map(int, first_line.split()[:2])
    for dialect in "phylip-relaxed", "phylip", "phylip-sequential":
        with contextlib.suppress(ValueError, IndexError):
            records = list(SeqIO.parse(io.StringIO(f"{n_rows} {length}\n{rest.lstrip()}"), dialect))
            if len(records) >= n_rows and all(len(record) == length for record in records[:n_rows]):
                return records
    raise ValueError(f"its first line promises {n_rows} sequences of {length} letters")
