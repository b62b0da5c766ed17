"""Reads a sequence's header: a Blast-def-line-set, in ASN.1's binary encoding (BER).

An integer or a string is a tag, a length and the bytes. A record or a list opens with 30 80, field or choice number n
opens with A0+n 80, and both close with 00 00. The nesting is: the set, a defline, its field, and for the field of ids
a list, the kind of id, and that kind's own fields.
"""

import functools
import re

import numpy as np

from calib.runtime.errors import InputError
from calib.simd.compiler import inlined, kernel, signed
from searcher.arrays import Spans, read_only
from searcher.database.deflines import Deflines

INTEGER, STRING, RECORD, FIELD, OPEN_ENDED = 0x02, 0x1A, 0x30, 0xA0, 0x80
TITLE, IDS, TAXID, MEMBERSHIPS, MORE_TAXIDS = range(5)
"""The fields of a defline."""
KINDS = (
    "lcl", "bbs", "bbm", "gim", "gb", "emb", "pir", "sp", "pat", "ref", "gnl", "gi", "dbj", "prf", "pdb", "tpg", "tpe",
    "tpd", "gpp", "nat",
)  # fmt: skip
"""The choices of a Seq-id."""
ORDINAL_DATABASE = "BL_ORD_ID"
"""A sequence whose id was not parsed is gnl|BL_ORD_ID|n."""

MAX_DEPTH = 12  # a patent's number, the deepest of all values, is at 10
_SMALLEST_DEFLINE = 16  # bytes, for one with nothing but an empty id
_PATENT, _GENERAL, _GI, _PDB, _SWISSPROT = map(KINDS.index, ("pat", "gnl", "gi", "pdb", "sp"))
_NAMELESS = [KINDS.index(kind) for kind in ("lcl", "bbs", "bbm", "gim", "pat", "gnl", "gi", "pdb")]
# Of several ids BLAST shows the gi and one other, for choice an accession.
_RANKS = np.array([{"gi": 1, "bbs": 2, "bbm": 2, "gim": 2, "lcl": 3, "gnl": 4, "pat": 5}.get(k, 6) for k in KINDS])

# For each defline the kernel gives these numbers, and spans of text: the id's fields 0 to 3, and two more.
_OWNER, _KIND, _GI_NUMBER, _TAXID, _MEMBERSHIP, _END_OF_TAXIDS = range(6)
_GI_TEXT, _TITLE_TEXT, _N_TEXTS = 4, 5, 6
_ZERO, _MINUS, _SPACE, _TILDE, _HASH, _POINT, _UNDERSCORE = b"0- ~#._"


@inlined
def _write_integer(text: np.ndarray, at: int, value: int) -> int:
    if value < 0:
        text[at] = _MINUS
        at, value = at + 1, -value
    size, rest = 1, value // 10
    while rest > 0:
        size, rest = size + 1, rest // 10
    for k in range(size):
        text[at + size - 1 - k] = _ZERO + value % 10
        value //= 10
    return at + size


@inlined
def _text_of_id(tags: np.ndarray, depth: int) -> int:
    """Which of the id's texts the value at this depth is. A patent's country and number lie in its field 1."""
    outer = inner = -1
    for level in range(depth - 1, 4, -1):
        if tags[level] != RECORD:
            outer, inner = tags[level] - FIELD, outer
    return outer + inner if tags[4] == FIELD + _PATENT and outer == 1 else max(outer, 0)


@kernel
def _parse(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    tags: np.ndarray,
    numbers: np.ndarray,
    spans: np.ndarray,
    text: np.ndarray,
    taxids: np.ndarray,
) -> tuple[int, int]:
    """Returns the number of deflines and the size of their text, or -1 and the first header that is malformed."""
    row, member_row, n_text, n_taxids = -1, -1, 0, 0
    for owner in range(len(starts)):
        at, end, depth, last_row, is_shown = starts[owner], ends[owner], 0, row, False
        while depth or at == starts[owner]:
            if at + 2 > end:
                return -1, owner
            tag, size = signed(data[at]), signed(data[at + 1])
            at += 2
            if tag == 0:
                if size or not depth or (depth == 2 and numbers[row, _KIND] < 0):
                    return -1, owner
                depth -= 1
                continue
            if tag != INTEGER and tag != STRING:
                is_record, is_field = tag == RECORD, FIELD <= tag < FIELD + len(_RANKS)
                is_in_place = is_record if depth < 2 else is_field if depth in (2, 4) else is_record or is_field
                if size != OPEN_ENDED or depth == MAX_DEPTH or not is_in_place:
                    return -1, owner
                tags[depth] = tag
                depth += 1
                if depth == 2:
                    row += 1
                    numbers[row], spans[row] = 0, 0
                    numbers[row, _OWNER], numbers[row, _KIND], numbers[row, _END_OF_TAXIDS] = owner, -1, n_taxids
                elif depth == 5 and tags[2] == FIELD + IDS:
                    is_shown = numbers[row, _KIND] < 0 or _RANKS[tag - FIELD] > _RANKS[numbers[row, _KIND]]
                    if is_shown:
                        numbers[row, _KIND], spans[row, :_GI_TEXT] = tag - FIELD, 0
                continue

            if size >= OPEN_ENDED:
                n_bytes, size = size - OPEN_ENDED, 0
                if not 1 <= n_bytes <= min(4, end - at):
                    return -1, owner
                for k in range(n_bytes):
                    size = size << 8 | signed(data[at + k])
                at += n_bytes
            if depth < 3 or size > end - at or (tag == INTEGER and not 1 <= size <= 8):
                return -1, owner
            value = 0
            if tag == INTEGER:
                value = signed(np.int8(data[at]))
                for k in range(1, size):
                    value = value << 8 | signed(data[at + k])

            field, which = tags[2] - FIELD, -1
            if field == TITLE:
                which = _TITLE_TEXT
            elif field == IDS and depth > 4 and tags[4] == FIELD + _GI:
                which, numbers[row, _GI_NUMBER] = _GI_TEXT, value
            elif field == IDS and depth > 4 and is_shown and _text_of_id(tags, depth) < _GI_TEXT:
                which = _text_of_id(tags, depth)
            elif field == MEMBERSHIPS and member_row != row:  # the first of the list
                numbers[row, _MEMBERSHIP], member_row = value, row
            elif field in (TAXID, MORE_TAXIDS) and value:
                taxids[n_taxids] = value
                n_taxids += 1
                numbers[row, _END_OF_TAXIDS] = n_taxids
                if field == TAXID:
                    numbers[row, _TAXID] = value
            if which >= 0:
                spans[row, which, 0] = n_text
                if tag == STRING:
                    for k in range(size):
                        is_plain = which == _TITLE_TEXT or _SPACE <= data[at + k] <= _TILDE
                        text[n_text + k] = data[at + k] if is_plain else _HASH
                    n_text += size
                elif which == 1 and tags[4] == FIELD + _PDB:  # a chain, by its ASCII code
                    text[n_text] = value
                    n_text += _SPACE < value <= _TILDE
                else:
                    n_text = _write_integer(text, n_text, value)
                spans[row, which, 1] = n_text
            at += size
        if at != end or row == last_row:
            return -1, owner
    return row + 1, n_text


def _forms(kind: str, has_accession: bool) -> tuple[str, str, str, str]:
    """An id's long form, its accession with and without the version, and its label.

    {n} is the id's text n. {.n} and {_n} put a mark before it, unless it is empty.
    """
    if kind == "lcl":
        return "lcl|{0}{1}", "{0}{1}", "{0}{1}", "{0}{1}"
    if kind in ("gi", "bbs", "bbm", "gim"):
        number = "{4}" if kind == "gi" else "{0}"
        return f"{kind}|{number}", number, number, f"gi|{number}" if kind == "gi" else number
    if kind in ("pat", "gnl", "pdb"):
        long, short = {
            "pat": ("pat|{1}|{2}|{0}", "{1}{2}_{0}"),
            "gnl": ("gnl|{0}|{1}", "{0}:{1}"),
            "pdb": ("pdb|{0}|{1}", "{0}{_1}"),
        }[kind]
        return long, short, short, short
    long = kind + "|{1}{.3}|{0}"
    versioned, accession = ("{1}{.3}", "{1}") if has_accession else ("{0}", "{0}")
    return long, versioned, accession, long if kind in ("pir", "prf") else versioned


_AFTER_POINT, _AFTER_UNDERSCORE, _END_OF_FORM, _FORM_BYTES = 8, 16, 31, 24
_UNREVIEWED = len(KINDS)  # TrEMBL's ids are Swiss-Prot's, with this as their release


@functools.cache
def _form_table() -> np.ndarray:
    """By column of Deflines, and by 4 * kind + 2 * has an accession + has a gi. Bytes below 32 stand for texts."""

    def coded(form: str) -> bytes:
        marks = {"": 0, ".": _AFTER_POINT, "_": _AFTER_UNDERSCORE}
        text = re.sub(r"{([._]?)(\d)}", lambda found: chr(marks[found[1]] + int(found[2])), form)
        return text.encode().ljust(_FORM_BYTES, bytes([_END_OF_FORM]))

    table = []
    for kind in *KINDS, "tr":
        for has_accession in False, True:
            forms = _forms(kind, has_accession)
            for seqid in forms[0].removeprefix("lcl|"), forms[0] if kind == "gi" else "gi|{4}|" + forms[0]:
                table.append([list(coded(form)) for form in (seqid, *forms)])
    return np.array(table, np.uint8).transpose(1, 0, 2).copy()


@kernel
def _spell(
    forms: np.ndarray, choices: np.ndarray, spans: np.ndarray, text: np.ndarray, out: np.ndarray, ends: np.ndarray
) -> None:
    at = 0
    for row in range(len(choices)):
        for code in forms[choices[row]]:
            if code == _END_OF_FORM:
                break
            if code >= _SPACE:
                out[at] = code
                at += 1
                continue
            start, end = spans[row, code % _AFTER_POINT, 0], spans[row, code % _AFTER_POINT, 1]
            if code >= _AFTER_POINT and start < end:
                out[at] = _UNDERSCORE if code >= _AFTER_UNDERSCORE else _POINT
                at += 1
            for k in range(start, end):
                out[at] = text[k]
                at += 1
        ends[row] = at


def read_headers(headers: Spans, ordinals: np.ndarray, file_name: str) -> Deflines:
    """The headers are those of the sequences with these ordinals, in a file of this name."""
    size = int(headers.lengths.sum())
    most = size // _SMALLEST_DEFLINE + 1
    numbers, spans = np.empty((most, 6), np.int64), np.empty((most, _N_TEXTS, 2), np.int64)
    # An integer has at most twice as many digits as its encoding has bytes, and those are at least three.
    text, taxids = np.empty(2 * size, np.uint8), np.empty(size // 3, np.int64)
    tags = np.zeros(MAX_DEPTH, np.int64)
    n_rows, n_text = _parse(read_only(headers.letters), *headers[1:], tags, numbers, spans, text, taxids)
    if n_rows < 0:
        raise InputError(f"{file_name}: the header of sequence {ordinals[n_text] + 1:,} is damaged")
    spans, text = spans[:n_rows], text[:n_text]
    owners, kinds, gis, first_taxids, memberships, taxid_ends = numbers[:n_rows].T.copy()

    def texts(which: int) -> Spans:
        return Spans(text, spans[:, which, 0].copy(), spans[:, which, 1].copy())

    is_parsed = ~((kinds == _GENERAL) & _equals(texts(0), ORDINAL_DATABASE))
    kinds[(kinds == _SWISSPROT) & _equals(texts(2), "unreviewed")] = _UNREVIEWED
    has_long_chain = (kinds == _PDB) & (texts(3).lengths > 0)
    spans[has_long_chain, 1] = spans[has_long_chain, 3]
    choices = 4 * kinds + 2 * (texts(1).lengths > 0) + (gis != 0)
    room = int(np.diff(spans[:, :_TITLE_TEXT]).sum()) + _FORM_BYTES * n_rows
    ids = []
    for forms in _form_table():
        out, ends = np.empty(room, np.uint8), np.empty(n_rows, np.int64)
        _spell(forms, choices, spans, text, out, ends)
        ids.append(Spans.in_a_row(out[: ends.max(initial=0)], np.diff(ends, prepend=0)))
    seqid, long_id, versioned, accession, label = ids
    return Deflines(
        owner=owners,
        ordinal=ordinals[owners],
        is_parsed=is_parsed,
        title=_as_utf8(texts(_TITLE_TEXT)),
        seqid=seqid,
        long_id=long_id,
        versioned=versioned,
        accession=accession,
        label=label,
        name=texts(0).parts(0 * kinds, texts(0).lengths * ~np.isin(kinds, _NAMELESS)),
        gi=gis,
        taxid=first_taxids,
        taxids=Spans.in_a_row(taxids[: taxid_ends.max(initial=0)], np.diff(taxid_ends, prepend=0)),
        membership=memberships,
    )


def _equals(texts: Spans, word: str) -> np.ndarray:
    is_equal = texts.lengths == len(word)
    letters = texts.letters[texts.starts[is_equal, None] + np.arange(len(word))]
    is_equal[is_equal] = (letters == np.frombuffer(word.encode(), np.uint8)).all(axis=1)
    return is_equal


def _as_utf8(titles: Spans) -> Spans:
    """Titles should be ASCII, but old tools stored whatever bytes they were given."""
    if titles.letters.max(initial=0) <= _TILDE:
        return titles
    return Spans.of([title.decode(errors="replace").encode() for title in titles.texts()])
