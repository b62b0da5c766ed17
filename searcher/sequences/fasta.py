"""FASTA, which Biopython parses a block at a time. `repair` mends the text first, and `reading` checks the records."""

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

    from searcher.sequences.screening import needs_repair

    faults = Faults()
    for block in _cut_before_titles(blocks):
        lines = block.split("\n")
        lines.pop()  # the nothing after the last newline
        lines.insert(0, ">" + CONTINUED)  # since a block may start within a record
        if needs_repair(block):
            mended = repaired(lines, name, first_line - 1, faults)
            for title, text in SimpleFastaParser(filter(None, mended)):
                yield title, text[:-1].replace(WORD_BREAK, " ") if text.endswith(WORD_BREAK) else text.encode()
        else:
            yield from _plain_entries(list(SimpleFastaParser(filter(None, lines))))
        first_line += len(lines) - 1
    faults.warn()


def _plain_entries(records: list[tuple[str, str]]) -> Iterator[Entry]:
    """The first and the last record of a block come by themselves, since they may be pieces of longer ones."""
    titles = [title for title, _ in records]
    sequences = [text.encode() for _, text in records]
    yield titles[0], sequences[0]
    if len(records) > 2:
        yield RecordBlock(titles[1:-1], sequences[1:-1])
    if len(records) > 1:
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
