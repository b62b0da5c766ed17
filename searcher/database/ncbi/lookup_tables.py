"""The tables in which BLAST+ looks up the ids and taxids of a version 5 database. searcher itself reads none of them.

Two are LMDB files, and the rest are arrays. All are in the byte order of the machine, and serve all volumes.
"""

import itertools
import os
import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from calib.runtime.errors import InputError
from searcher.arrays import distinct, runs
from searcher.database.deflines import Deflines
from searcher.database.ncbi.id_lists import LONG_ID
from searcher.database.ncbi.sorted_lines import SortedLines
from searcher.database.ncbi.volume import Volume

_LMDB_MAGIC = 0xBEEFC0DE
_LONGEST_KEY = 511  # LMDB's limit
_IDS_AT_ONCE = 1 << 14
# LMDB must be told the most that a file may grow to. It takes only what it uses.
_ROOM, _ROOM_PER_HEADER_BYTE = 1 << 22, 20


def write_lookup_tables(stem: str, volumes: Sequence[Volume], has_ids: bool) -> None:
    """`stem` is the database's path, up to the p or n of its suffixes."""
    id_lines = SortedLines()
    id_lists, id_list_sizes, ordinals, taxids = [], [], [], []
    for deflines in _all_deflines(volumes):
        ordinals.append(deflines.ordinal.astype(np.uint32))
        taxids.append(deflines.taxid.astype(np.int32))
        if has_ids:
            id_lines.add(_id_lines(deflines))
            lists = _id_lists(deflines)
            id_lists.append(b"".join(lists))
            id_list_sizes.append(np.fromiter(map(len, lists), np.int64))
    room = _ROOM + _ROOM_PER_HEADER_BYTE * sum(os.path.getsize(volume.path[:-2] + "hr") for volume in volumes)
    with _lmdb_file(stem + "db", room) as file:
        _put_volumes(file, volumes)
        if has_ids:
            _put_ids(file, id_lines)
    if has_ids:
        _write_lists(stem + "os", np.concatenate(id_list_sizes), id_lists)
    del id_lines, id_lists
    _write_taxids(stem, np.concatenate(ordinals), np.concatenate(taxids), room)


def _all_deflines(volumes: Sequence[Volume]) -> Iterator[Deflines]:
    """With ordinals that count through all the volumes."""
    n_before = 0
    for volume in volumes:
        for deflines in volume.all_deflines():
            yield deflines._replace(ordinal=n_before + deflines.ordinal)
        n_before += volume.n_sequences


def may_be_lookup_table(path: str) -> bool:
    with open(path, "rb") as file:
        head = file.read(64)
    return not head or struct.pack("=I", _LMDB_MAGIC) in head


@contextmanager
def _lmdb_file(path: str, room: int) -> Iterator[Any]:
    import lmdb

    options: dict[str, Any] = {"subdir": False, "lock": False, "sync": False, "max_dbs": 3, "mode": 0o666}
    # BLAST+ reads only the files of LMDB 0.9. A user may have made a later engine the library's default.
    if lmdb.version()[0] > 0:
        options["lib_version"] = 0
    try:
        with lmdb.open(path, map_size=room, **options) as file:
            yield file
    except lmdb.Error as error:
        raise InputError(
            f"{os.path.basename(path)} cannot be written ({error}); -blastdb_version 4 needs none"
        ) from None


def _put_volumes(file: Any, volumes: Sequence[Volume]) -> None:
    with file.begin(write=True) as writer:
        sizes, names = (file.open_db(name, writer, integerkey=True) for name in (b"volinfo", b"volname"))
        for number, volume in enumerate(volumes):
            key = struct.pack("=I", number)
            writer.put(key, struct.pack("=I", volume.n_sequences), db=sizes)
            writer.put(key, os.fsencode(os.path.basename(volume.path)[:-4]), db=names)


def _put_ids(file: Any, id_lines: SortedLines) -> None:
    """LMDB holds in memory each page that a transaction changes. Ids that come in order change only the last few."""
    table, lines = file.open_db(b"acc2oid", dupsort=True, dupfixed=True), iter(id_lines)
    while batch := [line.split(b"\0") for line in itertools.islice(lines, _IDS_AT_ONCE)]:
        with file.begin(write=True) as writer:
            writer.cursor(table).putmulti([(key, struct.pack("=I", int(ordinal))) for key, ordinal in batch])


def _id_lines(deflines: Deflines) -> Iterator[bytes]:
    """For each form of each id a line: that form, a zero byte, and the ordinal."""
    columns = (column.texts() for column in (deflines.long_id, deflines.label, deflines.accession))
    for ordinal, long_id, label, accession in zip(deflines.ordinal.tolist(), *columns, strict=True):
        # A structure is found by its entry too. Its chains A and a are two sequences.
        keys = {label, long_id.split(b"|")[1].upper()} if long_id[:4] == b"pdb|" else {label, label.upper(), accession}
        for key in keys:
            if 0 < len(key) <= _LONGEST_KEY:
                yield b"%b\0%d\n" % (key, ordinal)


def _id_lists(deflines: Deflines) -> list[bytes]:
    """For each sequence its sorted ids, each after its size."""

    def sized(text: bytes) -> bytes:
        return (bytes([len(text)]) if len(text) < LONG_ID else struct.pack("=BI", LONG_ID, len(text))) + text

    labels, (firsts, sizes) = deflines.label.texts(), runs(deflines.owner)
    if len(firsts) == len(labels):
        return list(map(sized, labels))
    spans = zip(firsts.tolist(), (firsts + sizes).tolist(), strict=True)
    return [b"".join(map(sized, sorted(labels[start:end]))) for start, end in spans]


def _write_lists(path: str, sizes: np.ndarray, lists: list[bytes]) -> None:
    """The number of sequences, where the list of each ends, and the lists."""
    with open(path, "wb") as file:
        file.writelines([np.append(len(sizes), sizes.cumsum()).astype(np.uint64).tobytes(), *lists])


def _write_taxids(stem: str, ordinals: np.ndarray, taxids: np.ndarray, room: int) -> None:
    by_sequence = distinct(ordinals, taxids)[0]
    _write_lists(stem + "ot", runs(ordinals[by_sequence])[1], [taxids[by_sequence].tobytes()])
    # For each taxid: the number of its sequences, and their ordinals.
    by_taxid = distinct(taxids, ordinals)[0]
    firsts, sizes = runs(taxids[by_taxid])
    with open(stem + "to", "wb") as lists:
        lists.write(np.insert(ordinals[by_taxid], firsts, sizes).astype(np.uint32).tobytes())
    offsets = 4 * (firsts + np.arange(len(firsts)))
    with _lmdb_file(stem + "tf", room) as file, file.begin(write=True) as writer:
        table = file.open_db(b"taxid2offset", writer, dupsort=True, dupfixed=True)
        for taxid, offset in zip(taxids[by_taxid[firsts]].tolist(), offsets.tolist(), strict=True):
            writer.put(struct.pack("=i", taxid), struct.pack("=Q", offset), db=table)
