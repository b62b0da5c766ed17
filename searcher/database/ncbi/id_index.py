"""The sorted lists in which BLAST+ looks up a volume's gis, and in version 4 its other ids too.

It cannot print parsed ids without them. Each is a file of entries, and an index with the first entry of each page.
searcher itself reads neither.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from searcher.database.deflines import Deflines
from searcher.database.ncbi.sorted_lines import SortedLines
from searcher.database.ncbi.volume import Volume

_NUMERIC, _TEXTUAL = 0, 2
_NUMBERS_PER_PAGE, _LINES_PER_PAGE, _LONGEST_LINE = 256, 64, 4096
_HEAD_WORDS, _NO_GI = 9, 2**32 - 1


def write_id_index(volume: Volume) -> None:
    """Version 5 has other tables for all ids but gis."""
    stem = volume.path.removesuffix("in")
    lines, gi_entries, first_gis = SortedLines(), [], []
    for deflines in volume.all_deflines():
        if volume.version == 4:
            lines.add(_lines(deflines))
        # BLAST+ 2.12 has four bytes for a gi here.
        has_gi = (deflines.gi > 0) & (deflines.gi < _NO_GI)
        gi_entries.append(np.column_stack([deflines.gi, deflines.ordinal])[has_gi])
        first_gis.append(np.where(has_gi, deflines.gi, _NO_GI)[deflines.firsts])
    if volume.version == 4:
        _write_texts(stem, iter(lines))
    if any(map(len, gi_entries)):
        _write_numbers(stem, np.unique(np.concatenate(gi_entries), axis=0))
    _write(stem + "og", _words([1, 0, 4, volume.n_sequences, 0, 0, 0, 0], *first_gis))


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


def _lines(deflines: Deflines) -> set[bytes]:
    """A line is an id in lower case, Ctrl-B and the ordinal."""
    columns = (column.texts() for column in (deflines.long_id, deflines.versioned, deflines.accession, deflines.name))
    return {
        b"%b\x02%d\n" % (key.lower(), ordinal)
        for ordinal, *forms in zip(deflines.ordinal.tolist(), *columns, strict=True)
        for key in _keys(*forms)
    }


def _write_texts(stem: str, lines: Iterator[bytes]) -> None:
    samples, page_starts, n_lines = [], [0], 0
    with open(stem + "sd", "wb") as file:
        while page := list(itertools.islice(lines, _LINES_PER_PAGE)):
            samples.append(page[0].replace(b"\n", b"\0"))
            page_starts.append(page_starts[-1] + file.write(b"".join(page)))
            n_lines += len(page)
    sample_starts = 4 * (_HEAD_WORDS + 2 * len(samples) + 2) + np.cumsum([0, *map(len, samples)])
    head = [1, _TEXTUAL, page_starts[-1], n_lines, len(samples), _LINES_PER_PAGE, _LONGEST_LINE, 0, 0]
    _write(stem + "si", _words(head, page_starts, sample_starts) + b"".join(samples))


def _write_numbers(stem: str, pairs: np.ndarray) -> None:
    """An entry is a gi and the ordinal."""
    samples = pairs[::_NUMBERS_PER_PAGE]
    head = [1, _NUMERIC, 8 * len(pairs), len(pairs), len(samples), _NUMBERS_PER_PAGE, 0, 0, 0]
    _write(stem + "nd", _words(pairs.ravel()))
    _write(stem + "ni", _words(head, samples.ravel(), _NO_GI, 0))
