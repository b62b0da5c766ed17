"""The sorted lists in which BLAST+ looks up a volume's gis, and in version 4 its other ids too.

It cannot print parsed ids without them. Each is a file of entries, and an index with the first entry of each page.
searcher itself reads neither.
"""

import numpy as np
from numpy.typing import ArrayLike

from searcher.arrays import starts_of
from searcher.database.deflines import Deflines

_NUMERIC, _TEXTUAL = 0, 2
_NUMBERS_PER_PAGE, _LINES_PER_PAGE, _LONGEST_LINE = 256, 64, 4096
_HEAD_WORDS, _NO_GI = 9, 2**32 - 1


def write_id_index(stem: str, deflines: Deflines, version: int) -> None:
    """`stem` is the volume's path, up to the p or n of its suffixes. Version 5 has other tables for all but gis."""
    if version == 4:
        _write_texts(stem, deflines)
    # BLAST+ 2.12 has four bytes for a gi here.
    has_gi = (deflines.gi > 0) & (deflines.gi < _NO_GI)
    if has_gi.any():
        _write_numbers(stem, np.unique(np.column_stack([deflines.gi, deflines.ordinal])[has_gi], axis=0))
    first_gis = np.where(has_gi, deflines.gi, _NO_GI)[deflines.firsts]
    _write(stem + "og", _words([1, 0, 4, len(first_gis), 0, 0, 0, 0], first_gis))


def _words(*parts: ArrayLike) -> bytes:
    return np.hstack(parts).astype(">u4").tobytes()


def _write(path: str, content: bytes) -> None:
    with open(path, "wb") as file:
        file.write(content)


def _keys(long_id: bytes, versioned: bytes, accession: bytes, name: bytes) -> list[bytes]:
    """The forms in which BLAST+ may ask for an id."""
    kind, _, fields = long_id.partition(b"|")
    if kind == b"gnl":
        return [long_id, fields.partition(b"|")[2]]
    if kind == b"pdb":
        entry, _, chain = fields.partition(b"|")
        return [entry, versioned, entry + b" " + (chain or b" "), b"pdb|" + entry + b"|" + (chain or b" ")]
    return [key for key in (long_id, versioned, accession, name) if key]


def _write_texts(stem: str, deflines: Deflines) -> None:
    """A line is an id in lower case, Ctrl-B and the ordinal."""
    columns = (column.texts() for column in (deflines.long_id, deflines.versioned, deflines.accession, deflines.name))
    entries = {
        b"%b\x02%d" % (key.lower(), ordinal)
        for ordinal, *forms in zip(deflines.ordinal.tolist(), *columns, strict=True)
        for key in _keys(*forms)
    }
    lines = sorted(entries)
    data, samples = b"\n".join(lines) + b"\n", [line + b"\0" for line in lines[::_LINES_PER_PAGE]]
    page_starts = starts_of(np.array([len(line) + 1 for line in lines]))[::_LINES_PER_PAGE]
    sample_starts = 4 * (_HEAD_WORDS + 2 * len(samples) + 2) + np.cumsum([0, *map(len, samples)])
    head = [1, _TEXTUAL, len(data), len(lines), len(samples), _LINES_PER_PAGE, _LONGEST_LINE, 0, 0]
    _write(stem + "sd", data)
    _write(stem + "si", _words(head, page_starts, len(data), sample_starts) + b"".join(samples))


def _write_numbers(stem: str, pairs: np.ndarray) -> None:
    """An entry is a gi and the ordinal."""
    samples = pairs[::_NUMBERS_PER_PAGE]
    head = [1, _NUMERIC, 8 * len(pairs), len(pairs), len(samples), _NUMBERS_PER_PAGE, 0, 0, 0]
    _write(stem + "nd", _words(pairs.ravel()))
    _write(stem + "ni", _words(head, samples.ravel(), _NO_GI, 0))
