"""The files in which BLAST+ takes ids and taxids."""

import io
import os
import re
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from calib.runtime.errors import InputError
from searcher.sequences.text import file_name, text_blocks

LONG_ID = 0xFF  # in place of a size: the size follows in four bytes
_CHAIN = re.compile(r"(?i)((?:pdb\|)?[0-9][a-z0-9]{3}[_|])([a-z0-9]{1,4})")


def lines_in(path: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that is neither empty nor a comment."""
    lines = (line for block in text_blocks(path) for line in block.splitlines())
    return ((number, words) for number, words in enumerate(map(str.split, lines), 1) if words and words[0][0] != "#")


class IdList(NamedTuple):
    """The binary list that blastdb_aliastool makes. Numbers have their low byte first, and a text follows its size."""

    ids: list[str]
    title: str
    date: str

    @classmethod
    def read(cls, path: str) -> "IdList":
        with open(path, "rb") as file:
            content = file.read()
        stream = io.BytesIO(content)

        def number(code: str) -> int:
            return struct.unpack("<" + code, stream.read(struct.calcsize(code)))[0]

        def text(size: int) -> str:
            return stream.read(size).decode(errors="replace")

        try:
            mark, size, count = number("B"), number("Q"), number("Q")
            title, date = text(number("I")), text(number("B"))
            if number("Q"):  # the size of a database that the list was checked against, then its date and volumes
                text(number("B"))
                text(number("I"))
            ids = []
            for _ in range(count):
                length = number("B")
                ids.append(text(number("I") if length == LONG_ID else length))
            if mark == 0 and size == len(content) and not stream.read(1):
                return cls(ids, title, date)
        except struct.error:
            pass
        raise InputError(f"{path}: is no binary list of ids, or a damaged one")

    def binary(self) -> bytes:
        title, date = os.fsencode(self.title), self.date.encode()
        parts = [struct.pack("<QI", len(self.ids), len(title)), title, bytes([len(date)]), date, bytes(8)]
        for text in map(str.encode, self.ids):
            parts += [bytes([len(text)]) if len(text) < LONG_ID else struct.pack("<BI", LONG_ID, len(text)), text]
        body = b"".join(parts)
        return struct.pack("<BQ", 0, struct.calcsize("<BQ") + len(body)) + body


def read_seqids(path: str) -> list[str]:
    """An id on each line, or the binary list that blastdb_aliastool makes of those."""
    if os.path.isfile(path):
        with open(path, "rb") as file:
            is_binary = file.read(1) == b"\0"
        if is_binary:
            return IdList.read(path).ids
    ids = (words[0].removeprefix(">") for _, words in lines_in(path))
    return [text for text in ids if text]


def taxids_of(words: Iterable[str], place: str) -> list[int]:
    taxids = []
    for word in words:
        if not (word.isascii() and word.isdecimal() and len(word) < 20 and int(word) < 2**31):
            raise InputError(f"{place}: {word[:40]!r} is no taxid")
        taxids.append(int(word))
    return taxids


def read_taxids(path: str) -> list[int]:
    name = file_name(path)
    return [taxid for number, words in lines_in(path) for taxid in taxids_of(words, f"{name}, line {number}")]


def id_key(text: str) -> str:
    """An id in lower case, but for a structure's chain: 1ABC_A and 1ABC_a are two sequences."""
    chain = _CHAIN.fullmatch(text)
    return chain[1].lower() + chain[2] if chain else text.lower()


def read_taxid_map(path: str) -> dict[str, int]:
    """By the `id_key` of each id."""
    taxids = {}
    for number, words in lines_in(path):
        place = f"{file_name(path)}, line {number}"
        if len(words) != 2:
            raise InputError(f"{place}: expected an id and a taxid, with a space or a tab between them")
        (taxids[id_key(words[0])],) = taxids_of(words[1:], place)
    if not taxids:
        raise InputError(f"{file_name(path)}: holds no ids with taxids")
    return taxids
