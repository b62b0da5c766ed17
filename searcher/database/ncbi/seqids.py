"""From FASTA headers to NCBI's binary ones, with or without parsing the ids in them."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from searcher.arrays import Spans
from searcher.database.deflines import Deflines
from searcher.database.ncbi.headers import (
    FIELD,
    IDS,
    INTEGER,
    KINDS,
    OPEN_ENDED,
    ORDINAL_DATABASE,
    RECORD,
    STRING,
    TAXID,
    TITLE,
    read_headers,
)

# How makeblastdb 2.12 reads a bare accession. The first pattern that fits gives the kind, and other words are local.
_EMBL_PREFIXES = "A[JLMNX]|BX|C[Q-U]|F[BM-R]|G[MN]|H[A-I]|J[A-E]|L[K-T]|M[P-S]|O[A-EU-Z]"
_DDBJ_PREFIXES = "A[BGKPT-V]|B[ABDJPSWY]|C[IJ]|D[A-M]|F[S-Z]|G[AB]|H[V-Z]|L[A-JU-Z]|M[A-E]|O[F-J]|P[A-E]"
_INSDC = {
    # The first letters of: one letter and five digits, two letters, three (proteins), four and six (whole genomes).
    "emb": ("AFVXYZ", _EMBL_PREFIXES, "CSV", "CFHOU", "C"),
    "dbj": ("CDE", _DDBJ_PREFIXES, "BGL", "BIT", "B"),
    "tpg": ("", "B[KL]|G[JK]", "DH", "D", "D"),
    "tpe": ("", "BN", "", "", ""),
    "tpd": ("", "BR|H[TU]", "FI", "EYZ", ""),
    "gb": ("BG-MR-UW", "[A-P][A-Z]", "AEJKM-RTU", "AGJ-NP-SV-X", "AJ"),
}
_SHAPES = (
    r"[{}]\d{{5}}",
    r"(?:{})(?:\d{{6}}|\d{{8}})",
    r"[{}][A-Z]{{2}}(?:\d{{5}}|\d{{7}})",
    r"[{}][A-Z]{{3}}\d{{8,10}}",
    r"[{}][A-Z]{{5}}\d{{9,11}}",
)
_ACCESSIONS = {
    "ref": r"[A-Z]{2}_(?:[A-Z]{2,6})?\d{6,}",
    "sp": r"[OPQ]\d[A-Z\d]{3}\d|[A-NR-Z]\d(?:[A-Z][A-Z\d]{2}\d){1,2}",
    **{
        kind: "|".join(shape.format(first) for shape, first in zip(_SHAPES, firsts, strict=True) if first)
        for kind, firsts in _INSDC.items()
    },
}
_BARE = re.compile("(?:" + "|".join(f"(?P<{kind}>{form})" for kind, form in _ACCESSIONS.items()) + r")(?:\.\d+)?")
_OF_PROTEIN = re.compile(r"[A-Z]P_|[A-Z]{3}\d")
_STRUCTURE = re.compile(r"(\d[A-Za-z\d]{3})(?:_([A-Za-z\d]{1,4}))?")
_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")
_N_FIELDS = {
    **dict.fromkeys([*KINDS, "tr"], 2),
    **dict.fromkeys(["lcl", "gi", "bbs", "bbm", "gim"], 1),
    "pat": 3,
}
_RELEASES = {"sp": "reviewed", "tr": "unreviewed"}

_CLOSE = b"\0\0"
_OPEN_RECORD = bytes([RECORD, OPEN_ENDED])
_OPEN_FIELD = [bytes([FIELD + number, OPEN_ENDED]) for number in range(len(KINDS))]


def _integer(value: int) -> bytes:
    size = value.bit_length() // 8 + 1
    return b"%c%c%b" % (INTEGER, size, value.to_bytes(size, signed=True))


def _string(value: str) -> bytes:
    text = value.encode(errors="replace")
    if len(text) < OPEN_ENDED:
        return b"%c%c%b" % (STRING, len(text), text)
    size = (len(text).bit_length() + 7) // 8
    return b"%c%c%b%b" % (STRING, OPEN_ENDED + size, len(text).to_bytes(size), text)


def _list(members: bytes) -> bytes:
    return _OPEN_RECORD + members + _CLOSE


def _field(number: int, content: bytes) -> bytes:
    return _OPEN_FIELD[number] + content + _CLOSE


def _record(*fields: bytes | int | str) -> bytes:
    """Fields from 0 on. An empty text is left out."""
    members = b""
    for number, field in enumerate(fields):
        if field != "":
            content = _string(field) if isinstance(field, str) else _integer(field) if isinstance(field, int) else field
            members += _field(number, content)
    return _list(members)


def _object_id(text: str) -> bytes:
    return _field(0, _integer(int(text))) if _NUMBER.fullmatch(text) else _field(1, _string(text))


def _seqid(kind: str, first: str, second: str = "", third: str = "") -> bytes:
    """The texts are those between the bars of an id. Raises ValueError if they do not suit the kind."""
    if not (first or second) or (kind == "gnl" and not second):
        raise ValueError(kind)
    if kind == "lcl":
        content = _object_id(first)
    elif kind in ("gi", "bbs", "bbm"):
        content = _integer(_whole_number(first))
    elif kind == "gim":
        content = _record(_whole_number(first))
    elif kind == "gnl":
        content = _record(first, _object_id(second))
    elif kind == "pat":
        content = _record(_whole_number(third), _record(first, _field(0, _string(second))))
    elif kind == "pdb":
        content = _record(first, ord(second) if len(second) == 1 else "", "", second)
    else:
        accession, _, version = first.rpartition(".")
        if not accession or not _NUMBER.fullmatch(version):
            accession, version = first, ""
        content = _record(second, accession, _RELEASES.get(kind, ""), int(version) if version else "")
    return _field(KINDS.index("sp" if kind == "tr" else kind), content)


def _whole_number(text: str) -> int:
    if not text.isdecimal() or len(text) > 18:
        raise ValueError(text)
    return int(text)


def _seqids(word: str, is_nucleotide: bool | None) -> bytes:
    """The ids in a header's first word, such as gi|11|ref|NP_000011.1|. What is no id of NCBI's is a local one."""
    if "|" in word:
        return _barred_seqids(word) or _seqid("lcl", word)
    bare = _BARE.fullmatch(word)
    # An accession of the other kind of molecule is taken for a coincidence.
    if bare and is_nucleotide != (bare.lastgroup == "sp" or bool(_OF_PROTEIN.match(word))):
        return _seqid(str(bare.lastgroup), word)
    if not word.isdecimal() and (structure := _STRUCTURE.fullmatch(word)):
        return _seqid("pdb", *structure.groups(""))
    return _seqid("lcl", word)


def _barred_seqids(word: str) -> bytes:
    """Empty unless the whole word is made of ids."""
    parts, found = word.split("|"), b""
    try:
        while any(parts):
            size = 1 + _N_FIELDS[parts[0]]
            found += _seqid(parts[0], *(parts[1:size] or [""]))
            parts = parts[size:]
    except (KeyError, ValueError):
        return b""
    return found


# The parts that are the same in every header are encoded once. No tag is the byte of `%`.
_DEFLINE = _list(_field(TITLE, b"%b") + _field(IDS, _list(b"%b")) + _field(TAXID, b"%b"))
_ORDINAL_ID = _field(KINDS.index("gnl"), _record(ORDINAL_DATABASE, _field(0, b"%b")))
_PLAIN_HEADER = _list(_DEFLINE % (b"%b", _ORDINAL_ID, b"%b"))
_NO_TAXIDS = itertools.repeat(0)


def _defline(title: str, seqids: bytes, taxid: int) -> bytes:
    return _DEFLINE % (_string(title), seqids, _integer(taxid))


def plain_header(title: str, ordinal: int, taxid: int) -> bytes:
    return _PLAIN_HEADER % (_string(title.replace("\x01", " ")), _integer(ordinal), _integer(taxid))


def parsed_header(title: str, is_nucleotide: bool | None = None, taxids: Iterator[int] = _NO_TAXIDS) -> bytes:
    """Ctrl-A parts the definition lines of one sequence. Each line takes the next of the taxids."""
    deflines = b""
    for line in title.split("\x01"):
        if words := line.split(None, 1):
            description = words[1] if len(words) > 1 else ""
            deflines += _defline(description, _seqids(words[0], is_nucleotide), next(taxids))
    return _list(deflines) if deflines else parsed_header("unnamed", is_nucleotide, taxids)


def deflines_in(headers: Sequence[bytes]) -> Deflines:
    return read_headers(Spans.of(headers), np.arange(len(headers)), "FASTA")


def parsed_deflines(titles: Sequence[str], is_nucleotide: bool | None = None) -> Deflines:
    return deflines_in([parsed_header(title, is_nucleotide) for title in titles])
