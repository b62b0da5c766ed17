"""What blastdbcmd says of whole databases, with -info and -list."""

import os
import time
from collections.abc import Iterable, Iterator, Sequence
from glob import escape, glob
from pathlib import Path
from typing import NamedTuple

from searcher.database.ncbi.names import is_database_file
from searcher.database.ncbi.volume import date_text
from searcher.database.opening import open_blast_database, open_database, packed_of
from searcher.database.subjects import Subjects
from searcher.report.entries import template_pieces


class Described(NamedTuple):
    name: str
    """What -db takes."""
    subjects: Subjects
    title: str
    date: str
    n_sequences: int
    n_letters: int
    longest: int
    n_bytes: int
    version: str
    volumes: list[str]


def describe(files: Sequence[str]) -> Described:
    """Of a database in any form. Its subjects are for printing, as they may have gaps."""
    if all(map(is_database_file, files)):
        found = open_blast_database(files, shows_gaps=True)
        return Described(
            name=" ".join(os.path.splitext(file)[0] for file in files),
            subjects=found.subjects,
            title=found.title,
            date=found.date,
            n_sequences=found.n_sequences,
            n_letters=found.n_letters,
            longest=found.longest,
            n_bytes=sum(
                os.path.getsize(file) for each in found.volumes for file in glob(escape(each.path[:-2]) + "??")
            ),
            version=str(found.volumes[0].version),
            volumes=[os.path.splitext(volume.path)[0] for volume in found.volumes],
        )
    database = open_database(Path(files[0]) if len(files) == 1 else list(map(Path, files)))
    subjects, stats = packed_of(database), [os.stat(0 if file == "-" else file) for file in files]
    return Described(
        name=" ".join(files),
        subjects=subjects,
        title=database.name,
        date=date_text(time.localtime(max(stat.st_mtime for stat in stats))),
        n_sequences=subjects.n_sequences,
        n_letters=subjects.n_letters,
        longest=max(int(subjects.lengths(indices).max()) for indices in subjects.chunks()),
        n_bytes=sum(stat.st_size for stat in stats),
        version="N/A",
        volumes=[os.path.abspath(file) for file in files],
    )


def info(database: Described) -> str:
    unit = "bases" if database.subjects.is_nucleotide else "residues"
    volumes = "".join(f"\t{volume}\n" for volume in database.volumes)
    return (
        f"Database: {database.title}\n\t{database.n_sequences:,} sequences; {database.n_letters:,} total {unit}\n\n"
        f"Date: {database.date}\tLongest sequence: {database.longest:,} {unit}\n\n"
        f"BLASTDB Version: {database.version}\n\nVolumes:\n{volumes}"
    )


def listing(databases: Iterable[Described], template: str) -> Iterator[str]:
    pieces = template_pieces(template, "fptdlnUv", "-list_outfmt")
    for database in databases:
        fields = {
            "f": database.name,
            "p": "Nucleotide" if database.subjects.is_nucleotide else "Protein",
            "t": database.title,
            "d": database.date,
            "l": database.n_letters,
            "n": database.n_sequences,
            "U": database.n_bytes,
            "v": database.version,
        }
        yield "".join(str(fields[piece]) if k % 2 else piece for k, piece in enumerate(pieces)) + "\n"
