"""FASTA, which Biopython parses a block at a time. `repair` mends the text first, and `reading` checks the records."""

import io
import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from searcher.sequences.faults import Faults
from searcher.sequences.repair import CONTINUED, WORD_BREAK, repaired


class RecordBlock(NamedTuple):
    """Whole records that hold nothing but letters and `*`."""

    titles: list[str]
    sequences: list[bytes]


Entry = tuple[str, str | bytes] | RecordBlock
"""A title and a sequence: as text in the way it was written, or as bytes if it is known to hold only letters."""


def fasta_entries(blocks: Iterable[str], name: str, first_line: int) -> Iterator[Entry]:
    """Parses blocks of whole lines, of which the first is a title."""
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    from searcher.sequences.screening import count_plain_lines

    faults = Faults()
    for block in _cut_before_titles(blocks):
        text = block.encode()
        # A block may start within a record, so each gets a title above it.
        if n_lines := count_plain_lines(text):
            lines = itertools.chain([">" + CONTINUED], map(bytes.decode, io.BytesIO(text)))
            yield from _plain_entries(SimpleFastaParser(lines))
        else:
            n_lines = block.count("\n")
            mended = repaired([">" + CONTINUED, *block.split("\n")[:-1]], name, first_line - 1, faults)
            yield from map(_mended_entry, SimpleFastaParser(filter(None, mended)))
        first_line += n_lines
    faults.warn()


def _mended_entry(record: tuple[str, str]) -> Entry:
    title, text = record
    return title, text[:-1].replace(WORD_BREAK, " ") if text.endswith(WORD_BREAK) else text.encode()


def _plain_entries(records: Iterable[tuple[str, str]]) -> Iterator[Entry]:
    """The first and the last record of a block come by themselves, since they may be pieces of longer ones."""
    titles, sequences = [], []
    for title, text in records:
        titles.append(title)
        sequences.append(text.encode())
    yield titles[0], sequences[0]
    if len(titles) > 2:
        yield RecordBlock(titles[1:-1], sequences[1:-1])
    if len(titles) > 1:
        yield titles[-1], sequences[-1]


def _cut_before_titles(blocks: Iterable[str]) -> Iterator[str]:
    """The same text, cut so that only a record longer than a block is in several."""
    held = ""
    for block in blocks:
        cut = block.rfind("\n>") + 1 or len(block)
        yield held + block[:cut]
        held = block[cut:]
    if held:
        yield held
