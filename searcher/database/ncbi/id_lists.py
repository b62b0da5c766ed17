"""The files in which BLAST+ takes ids and taxids."""

import io
import os
import struct
from collections.abc import Iterable, Iterator

from calib.runtime.errors import InputError
from searcher.sequences.text import file_name, text_blocks

LONG_ID = 0xFF  # in place of a size: the size follows in four bytes


def lines_in(path: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither empty nor a comment."""
    lines = (line for block in text_blocks(path) for line in block.splitlines())
    return ((number, words) for number, words in enumerate(map(str.split, lines), 1) if words and words[0][0] != "#")


def read_seqids(path: str) -> list[str]:
    """An id on each line, or the binary list that blastdb_aliastool makes of those."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            if file.read(1) == b"\0":
                return _binary_seqids(file.read(), path)
    ids = (words[0].removeprefix(">") for _, words in lines_in(path))
    return [text for text in ids if text]


def _binary_seqids(content: bytes, path: str) -> list[str]:
    stream = io.BytesIO(content)

    def number(code: str) -> int:
        return struct.unpack("<" + code, stream.read(struct.calcsize(code)))[0]

    try:
        size, count = number("Q"), number("Q")
        stream.read(number("I"))  # the title
        stream.read(number("B"))  # the date
        if number("Q"):  # the size of a database that the list was checked against, then its date and volumes
            stream.read(number("B"))
            stream.read(number("I"))
        ids = []
        for _ in range(count):
            length = number("B")
            ids.append(stream.read(number("I") if length == LONG_ID else length).decode())
        if size == len(content) + 1 and not stream.read(1):
            return ids
    except (struct.error, UnicodeDecodeError):
        pass
    raise InputError(f"{path}: is no list of ids, or a damaged one")


def taxids_of(words: Iterable[str], place: str) -> list[int]:
    taxids = []
    for word in words:
        if not (word.isascii() and word.isdecimal() and int(word[:11]) < 2**31):
            raise InputError(f"{place}: {word[:40]!r} is no taxid")
        taxids.append(int(word))
    return taxids


def read_taxids(path: str) -> list[int]:
    name = file_name(path)
    return [taxid for number, words in lines_in(path) for taxid in taxids_of(words, f"{name}, line {number}")]


def read_taxid_map(path: str) -> dict[str, int]:
    """By id, in lower case."""
    taxids = {}
    for number, words in lines_in(path):
        place = f"{file_name(path)}, line {number}"
        if len(words) != 2:
            raise InputError(f"{place}: expected an id and a taxid, with a space or a tab between them")
        (taxids[words[0].lower()],) = taxids_of(words[1:], place)
    if not taxids:
        raise InputError(f"{file_name(path)}: holds no ids with taxids")
    return taxids
