"""Tells sequence formats apart by their content, and has Biopython parse them."""

import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from calib.runtime.errors import InputError
from calib.runtime.notices import log

Entry = tuple[str, str]
"""A title, and a sequence as it was written."""

CONTINUED = "\0"
"""The title of an entry that goes on with the one before. A chromosome comes in pieces, to spare two copies of it."""

_COMMENT = re.compile(r"[;#].*|^\s*!.*|^\s*//\s*$")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\x7f]")

# The earliest line that starts a record decides.
_RECORD_START = re.compile(
    r"^(?:(?P<pir>>(?:P1|F1|DL|DC|RL|RC|N[13]);)|(?P<fasta>[^\S\n]*>)|(?P<fastq>@)|(?P<genbank>LOCUS  )"
    r"|(?P<swiss>ID   .* AA\.)|(?P<embl>ID   .* BP\.))",
    re.MULTILINE,
)
_FORMAT_NAMES = {"pir": "PIR", "fastq": "FASTQ", "genbank": "GenBank", "swiss": "Swiss-Prot", "embl": "EMBL"}


def starts_record(text: str) -> bool:
    return bool(_RECORD_START.search(text))


def entries(blocks: Iterator[str], name: str) -> Iterator[Entry]:
    """Parses blocks of whole lines. `name` is what messages call them."""
    head = next(blocks, "")
    start = _RECORD_START.search(head)
    preamble, body = (head[: start.start()], head[start.start() :]) if start else (head, "")
    kind = start.lastgroup if start else "fasta"
    if control := _CONTROL.search(preamble):
        number = preamble.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}, line {number}: binary data, where text is expected")
    lines = [_COMMENT.sub("", line).strip() for line in preamble.split("\n")]
    text = [(number, line) for number, line in enumerate(lines, 1) if line]
    strays = [(number, line) for number, line in text if not _could_be_sequence(line)]
    if strays and not start:
        number, line = strays[0]
        raise InputError(f"{name}, line {number}: not FASTA, FASTQ, GenBank or a bare sequence: {line[:40]!r}")
    # A title above the first record can be all letters too, but not so many.
    is_bare = bool(text) and (not start or (kind == "fasta" and not strays and len("".join(lines)) >= 40))
    if text and not is_bare:
        log.warning("%s, line %d: text before the first record is left out: %r", name, text[0][0], text[0][1][:40])
    rest = itertools.chain([head if is_bare else body], blocks)
    if kind != "fasta":
        yield from _other_entries(rest, name, str(kind))
        return
    from Bio.SeqIO.FastaIO import SimpleFastaParser

    fasta_lines = _fasta_lines(rest, name, 1 if is_bare else len(lines))
    yield from SimpleFastaParser(itertools.chain([">"] * is_bare, fasta_lines))


def title_of(record: Any) -> str:
    """A Biopython record's id and description, as they would stand in a FASTA title."""
    name, description = (
        "" if not part or part.startswith("<unknown ") else part for part in (record.id, record.description)
    )
    return description if description.split()[:1] == [name] else f"{name} {description}"


def letters_of(sequence: Any) -> str:
    """A Biopython sequence's letters. A record may give only a length, or none."""
    return str(sequence) if sequence is not None and sequence.defined else ""


def _could_be_sequence(line: str) -> bool:
    """Tells letters, perhaps numbered or in groups of one size, from prose and from tables of numbers."""
    if line.isascii() and line.isalpha():
        return True
    if re.search(r"[^A-Za-z0-9\s*.~?-]", line):
        return False
    words = re.sub(r"[0-9]", "", line).split()
    if len(words) > 1 and len(re.findall(r"\s-?[0-9]", line)) > 2 and re.search("[A-Za-z]", line):
        return len(re.findall("[A-Za-z]", line)) > 2 * len(line.split())
    if len(words) <= 1 or line.isupper() or re.fullmatch("[ACGTUNacgtun.~-]*", "".join(words)):
        return True
    return (
        len({len(word) for word in words[:-1]}) == 1
        and len(words[0]) in (1, 3, 5, 10)
        and len(words[-1]) <= len(words[0])
    )


def _fasta_lines(blocks: Iterable[str], name: str, first_line: int) -> Iterator[str]:
    """The lines without comments or blanks, and each title at the start of a line of its own."""
    has_warned = False
    for block in blocks:
        if ">" not in block and block.isascii() and (letters := block.replace("\n", "")).encode().isalpha():
            first_line += len(block) - len(letters)
            yield from (">" + CONTINUED, letters)
            continue
        lines = block.split("\n")
        for number, line in enumerate(lines, first_line):
            if line.isalpha() or line[:1] == ">":
                yield line
            elif line:
                letters, mark, title = line.partition(">")
                if _CONTROL.search(letters):
                    raise InputError(f"{name}, line {number}: binary data, where a sequence is expected")
                letters, n_comments = _COMMENT.subn("", letters)
                if letters:
                    yield letters
                if mark and not n_comments:
                    if letters.strip() and not has_warned:
                        has_warned = True
                        log.warning("%s, line %d: '>' within a line is taken to start a new record", name, number)
                    yield mark + title
        first_line += len(lines) - 1


class _Lines(io.TextIOBase):
    """Blocks of lines as the open file that Biopython's parsers want."""

    def __init__(self, blocks: Iterable[str]) -> None:
        self._lines = itertools.chain.from_iterable(map(io.StringIO, blocks))

    def read(self, size: int | None = -1) -> str:
        return "" if size == 0 else "".join(self._lines)

    def readline(self, size: int = -1) -> str:  # type: ignore[override]
        return next(self._lines, "")


def _other_entries(blocks: Iterable[str], name: str, kind: str) -> Iterator[Entry]:
    from Bio import SeqIO
    from Bio.SeqIO.QualityIO import FastqGeneralIterator

    def parsed() -> Iterator[Entry]:
        if kind == "fastq":
            yield from ((title, letters) for title, letters, _ in FastqGeneralIterator(_Lines(blocks)))
        else:
            yield from ((title_of(record), letters_of(record.seq)) for record in SeqIO.parse(_Lines(blocks), kind))

    found = parsed()
    for number in itertools.count(1):
        try:
            with warnings.catch_warnings():
                # Most are about annotation, which is not used. These two mean that letters are missing.
                warnings.simplefilter("ignore")
                warnings.filterwarnings("error", "Premature end of file|Expected sequence length")
                entry = next(found, None)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            # On malformed text these parsers raise anything from ValueError to AssertionError.
            cause = " ".join(str(error).split())[:120] or type(error).__name__
            raise InputError(f"{name}, record {number}: not valid {_FORMAT_NAMES[kind]} ({cause})") from error
        if entry is None:
            return
        yield entry
