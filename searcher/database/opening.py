"""Opening and making databases. FASTA is packed on the fly, so it is searched by the same code as a packed file."""

import itertools
import os
from collections.abc import Iterator, Sequence
from typing import Any

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import named_descriptor, replacing
from calib.runtime.threads import thread_count
from searcher.database.ncbi.aliases import BlastDatabase
from searcher.database.ncbi.names import find, is_database_file, is_file, is_part_of_database
from searcher.database.overwriting import check_replaceable
from searcher.database.packed import MAGIC, Chunk, Contents, mapped, pack, pack_for_now, unpack
from searcher.database.parts import read_in_parts
from searcher.database.subjects import Subjects
from searcher.database.views import Chain
from searcher.sequences.reading import Source, read_blocks, source_name


class Database:
    """Sequences that are ready to be searched, any number of times. `open_database` gives one."""

    def __init__(
        self,
        subjects: Subjects,
        name: str,
        path: str | None = None,
        origin: BlastDatabase | None = None,
        size: tuple[int, int] | None = None,
    ) -> None:
        self._subjects, self._origin = subjects, origin
        self.path = path
        """The packed file, or a BLAST database's alias or index. None if the sequences are in no one such file."""
        self.name = name
        """What the database was made from."""
        self.is_nucleotide = subjects.is_nucleotide
        self.n_sequences, self.n_letters = size or (subjects.n_sequences, subjects.n_letters)
        """What E-values are made from. The alias of a BLAST database may state other totals than the true ones."""

    def __repr__(self) -> str:
        return f"<Database {self.name}: {self.n_sequences:,} sequences, {self.n_letters:,} letters>"


def packed_of(database: Database) -> Subjects:
    return database._subjects


def origin_of(database: Database) -> BlastDatabase | None:
    return database._origin


def view_of(database: Database, subjects: Subjects) -> Database:
    """Some of a database, under its name and title."""
    return Database(subjects, database.name, origin=database._origin)


def checksum_of(database: Database) -> int:
    """Tells whether two machines see the same database at a path."""
    stored: Any = database._origin or database._subjects
    return stored.checksum


def is_packed(source: Source) -> bool:
    """Only a regular file is looked at, so a pipe loses nothing."""
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source) or not os.access(source, os.R_OK):
        return False
    with open(source, "rb") as file:
        head = file.read(len(MAGIC))
    return bool(head) and MAGIC.startswith(head)


def blast_file(source: Source) -> str | None:
    """The alias or index of the BLAST database that the source names. A file of that very name comes first."""
    if not isinstance(source, str | os.PathLike) or os.fspath(source) == "-" or "\n" in os.fspath(source):
        return None
    name = os.fspath(source)
    if not is_file(name):
        return find(name, None)
    if is_database_file(name):
        return name
    if is_part_of_database(name):
        raise InputError(f"{name} is one file of a BLAST database; give its name, {os.path.splitext(name)[0]}")
    return None


def _parts(source: Source) -> Sequence[Source]:
    return source if isinstance(source, list | tuple) else [source]


def _is_stored(source: Source) -> bool:
    return is_packed(source) or blast_file(source) is not None


def _contents(source: Source) -> Contents:
    if any(map(blast_file, _parts(source))):
        database = open_database(source)
        return Contents(database.name, database.is_nucleotide, _copied(packed_of(database)))
    return Contents.of(read_blocks(source, set()), source_name(source))


def _copied(subjects: Subjects) -> Iterator[Chunk]:
    for indices in subjects.chunks():
        yield Chunk(subjects.read_titles(indices).gathered(), subjects.read_whole(indices).gathered())


def open_database(source: Source, *, threads: int | None = None) -> Database:
    """Maps a packed or a BLAST database, or packs sequences: a path, FASTA text, Biopython records, or a list."""
    if isinstance(source, Database):
        return source
    if is_packed(source):
        with open(source, "rb") as file:
            packed = unpack(mapped(file), os.fspath(source))
        return Database(packed, packed.name, os.path.abspath(source))
    parts = _parts(source)
    if not any(map(_is_stored, parts)):
        subjects = read_in_parts(parts[0], thread_count(threads)) if len(parts) == 1 else None
        return Database(subjects or pack_for_now(_contents(source)), source_name(source))
    if all(map(blast_file, parts)):
        return _blast_database(parts)
    databases = []
    for is_stored, group in itertools.groupby(parts, _is_stored):
        databases += [open_database(each, threads=threads) for each in (group if is_stored else [list(group)])]
    name = " ".join(database.name for database in databases)
    _check_one_kind(name, [database.is_nucleotide for database in databases])
    return Database(Chain([packed_of(database) for database in databases]), name)


def _blast_database(names: Sequence[Source]) -> Database:
    paths, name = [str(blast_file(each)) for each in names], " ".join(map(_without_suffix, names))
    found = open_blast_database(paths)
    if not found.subjects.n_letters:
        raise InputError(f"{name}: holds no sequences")
    path = os.path.abspath(paths[0]) if len(paths) == 1 else None
    return Database(found.subjects, name, path, found, found.statistical_size)


def _without_suffix(name: Source) -> str:
    return os.path.splitext(name)[0] if is_database_file(os.fspath(name)) else os.fspath(name)


def open_blast_database(paths: Sequence[str], *, shows_gaps: bool = False) -> BlastDatabase:
    _check_one_kind(" ".join(paths), [path[-3] == "n" for path in paths])
    return BlastDatabase(paths, shows_gaps)


def _check_one_kind(name: str, are_nucleotide: list[bool]) -> None:
    if len(set(are_nucleotide)) > 1:
        raise InputError(f"{name}: some of these hold proteins and some nucleotides")


def make_database(source: Source, path: str | os.PathLike[str], *, threads: int | None = None) -> Database:
    """Packs sequences into a file, which appears whole or not at all."""
    for part in _parts(source):
        both_exist = isinstance(part, str | os.PathLike) and os.path.exists(part) and os.path.exists(path)
        if both_exist and os.path.samefile(part, path):
            raise OptionError(f"{os.fspath(path)} is one of the inputs; write the database to another file")
        if is_packed(part):
            raise OptionError(f"{os.fspath(part)} is packed already; give the sequence files that it was made from")
    if (os.path.exists(path) and not os.path.isfile(path)) or named_descriptor(path) is not None:
        raise OptionError(f"{os.fspath(path)} is not a regular file, and a database must be one")
    check_replaceable(path, by_database=True)
    with replacing(path) as stream:
        pack(_contents(source), stream, thread_count(threads))
    return open_database(path)
