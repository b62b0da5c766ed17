"""The tables in which BLAST+ looks up the ids and taxids of a version 5 database. searcher itself reads none of them.

Two are LMDB files, and the rest are arrays. All are in the byte order of the machine, and serve all volumes.
"""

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
from searcher.database.ncbi.volume import Volume
from searcher.database.views import chained

_LMDB_MAGIC = 0xBEEFC0DE
_LONGEST_KEY = 511  # LMDB's limit
# LMDB must be told the most that a file may grow to. It takes only what it uses.
_ROOM, _ROOM_PER_HEADER_BYTE = 1 << 22, 20


def write_lookup_tables(stem: str, volumes: Sequence[Volume], has_ids: bool) -> None:
    """`stem` is the database's path, up to the p or n of its suffixes."""
    subjects, id_lists, taxid_pairs = chained(volumes), [], []
    room = _ROOM + _ROOM_PER_HEADER_BYTE * sum(os.path.getsize(volume.path[:-2] + "hr") for volume in volumes)
    with _lmdb_file(stem + "db", room) as (file, writer):
        sizes, names = (file.open_db(name, writer, integerkey=True) for name in (b"volinfo", b"volname"))
        for number, volume in enumerate(volumes):
            key = struct.pack("=I", number)
            writer.put(key, struct.pack("=I", volume.n_sequences), db=sizes)
            writer.put(key, os.fsencode(os.path.basename(volume.path)[:-4]), db=names)
        ordinals = file.open_db(b"acc2oid", writer, dupsort=True, dupfixed=True) if has_ids else None
        for indices in subjects.chunks():
            deflines = subjects.read_deflines(indices)
            taxid_pairs.append(np.column_stack([deflines.ordinal, deflines.taxid]))
            if has_ids:
                writer.cursor(ordinals).putmulti(sorted(set(_id_entries(deflines))))
                id_lists += _id_lists(deflines)
    if has_ids:
        _write_lists(stem + "os", np.array([len(ids) for ids in id_lists]), b"".join(id_lists))
    pairs = np.concatenate(taxid_pairs)
    _write_taxids(stem, pairs[:, 0], pairs[:, 1], room)


def may_be_lookup_table(path: str) -> bool:
    with open(path, "rb") as file:
        head = file.read(64)
    return not head or struct.pack("=I", _LMDB_MAGIC) in head


@contextmanager
def _lmdb_file(path: str, room: int) -> Iterator[tuple[Any, Any]]:
    import lmdb

    try:
        file = lmdb.open(path, map_size=room, subdir=False, lock=False, sync=False, max_dbs=3, mode=0o666)
        with file, file.begin(write=True) as writer:
            yield file, writer
    except lmdb.Error as error:
        raise InputError(
            f"{os.path.basename(path)} cannot be written ({error}); -blastdb_version 4 needs none"
        ) from None


def _id_entries(deflines: Deflines) -> Iterator[tuple[bytes, bytes]]:
    columns = (column.texts() for column in (deflines.long_id, deflines.label, deflines.accession))
    for ordinal, long_id, label, accession in zip(deflines.ordinal.tolist(), *columns, strict=True):
        # A structure is found by its entry too. Its chains A and a are two sequences.
        keys = (label, long_id.split(b"|")[1].upper()) if long_id[:4] == b"pdb|" else (label, label.upper(), accession)
        yield from ((key, struct.pack("=I", ordinal)) for key in keys if 0 < len(key) <= _LONGEST_KEY)


def _id_lists(deflines: Deflines) -> list[bytes]:
    """For each sequence its sorted ids, each after its size."""

    def sized(text: bytes) -> bytes:
        return (bytes([len(text)]) if len(text) < LONG_ID else struct.pack("=BI", LONG_ID, len(text))) + text

    labels, (firsts, sizes) = deflines.label.texts(), runs(deflines.owner)
    spans = zip(firsts.tolist(), (firsts + sizes).tolist(), strict=True)
    return [b"".join(map(sized, sorted(labels[start:end]))) for start, end in spans]


def _write_lists(path: str, sizes: np.ndarray, content: bytes) -> None:
    """The number of sequences, where the list of each ends, and the lists."""
    with open(path, "wb") as file:
        file.writelines([np.append(len(sizes), sizes.cumsum()).astype(np.uint64).tobytes(), content])


def _write_taxids(stem: str, ordinals: np.ndarray, taxids: np.ndarray, room: int) -> None:
    by_sequence = distinct(ordinals, taxids)[0]
    _write_lists(stem + "ot", runs(ordinals[by_sequence])[1], taxids[by_sequence].astype(np.int32).tobytes())
    # For each taxid: the number of its sequences, and their ordinals.
    by_taxid = distinct(taxids, ordinals)[0]
    firsts, sizes = runs(taxids[by_taxid])
    with open(stem + "to", "wb") as lists:
        lists.write(np.insert(ordinals[by_taxid], firsts, sizes).astype(np.uint32).tobytes())
    offsets = 4 * (firsts + np.arange(len(firsts)))
    with _lmdb_file(stem + "tf", room) as (file, writer):
        table = file.open_db(b"taxid2offset", writer, dupsort=True, dupfixed=True)
        for taxid, offset in zip(taxids[by_taxid[firsts]].tolist(), offsets.tolist(), strict=True):
            writer.put(struct.pack("=i", taxid), struct.pack("=Q", offset), db=table)
