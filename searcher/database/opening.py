"""Opening and making databases. FASTA is packed on the fly, so both forms are searched by the same code."""

import os

from calib.runtime.errors import OptionError
from calib.runtime.files import named_descriptor, replacing
from calib.runtime.threads import thread_count
from searcher.database.overwriting import check_replaceable
from searcher.database.packed import MAGIC, Entries, Packed, Recipe, mapped, pack, pack_for_now, unpack
from searcher.sequences.codes import encode
from searcher.sequences.kinds import Vote
from searcher.sequences.reading import Source, read_records, source_name
from searcher.sequences.tantan import mask_tantan


class Database:
    """Sequences that are ready to be searched, any number of times. `open_database` gives one."""

    def __init__(self, packed: Packed, path: str | None) -> None:
        self._packed = packed
        self.path = path
        """The packed file, or None if the sequences were packed on the fly."""
        self.name = packed.name
        """What the database was made from."""
        self.is_nucleotide = packed.is_nucleotide
        self.n_sequences = packed.n_sequences
        self.n_letters = len(packed.letters)

    def __repr__(self) -> str:
        return f"<Database {self.name}: {self.n_sequences:,} sequences, {self.n_letters:,} letters>"


def packed_of(database: Database) -> Packed:
    return database._packed


def is_packed(source: Source) -> bool:
    """Only a regular file is looked at, so a pipe loses nothing."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source) or not os.access(source, os.R_OK):
        return False
    with open(source, "rb") as file:
        head = file.read(len(MAGIC))
    return bool(head) and MAGIC.startswith(head)


def _entries(source: Source, threads: int | None) -> tuple[Entries, Recipe]:
    name = source_name(source)
    vote = Vote(read_records(source, role="database"))
    is_nucleotide = vote.kind != "protein"
    records = vote.checked(name, is_nucleotide)
    recipe = Recipe(name, is_nucleotide, None if is_nucleotide else mask_tantan, thread_count(threads))
    return ((record.title, encode(record.letters)) for record in records), recipe


def open_database(source: Source, *, threads: int | None = None) -> Database:
    """Maps a packed database, or packs sequences: a path, FASTA text, Biopython records, or a list of these."""
    if isinstance(source, Database):
        return source
    if is_packed(source):
        with open(source, "rb") as file:
            return Database(unpack(mapped(file), os.fspath(source)), os.path.abspath(source))
    return Database(pack_for_now(*_entries(source, threads)), None)


def make_database(source: Source, path: str | os.PathLike[str], *, threads: int | None = None) -> Database:
    """Packs sequences into a file, which appears whole or not at all."""
    for part in source if isinstance(source, list | tuple) else [source]:
        both_exist = isinstance(part, str | os.PathLike) and os.path.exists(part) and os.path.exists(path)
        if both_exist and os.path.samefile(part, path):
            raise OptionError(f"{os.fspath(path)} is one of the inputs; write the database to another file")
        if is_packed(part):
            raise OptionError(f"{os.fspath(part)} is packed already; give the sequence files that it was made from")
    if (os.path.exists(path) and not os.path.isfile(path)) or named_descriptor(path) is not None:
        raise OptionError(f"{os.fspath(path)} is not a regular file, and a database must be one")
    check_replaceable(path, by_database=True)
    with replacing(path) as stream:
        entries, recipe = _entries(source, threads)
        pack(entries, stream, recipe)
    return open_database(path)
