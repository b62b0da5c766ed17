"""Finds the sequence file that stands behind the name of a BLAST database."""

import os
import struct
from pathlib import Path

from calib.runtime.errors import InputError

_SUFFIXES = (".fasta", ".fa", ".fas", ".fsa")


def find_database(name: str, *, nucleotide: bool) -> Path:
    """Looks where BLAST does: at the name itself, then in the directories of BLASTDB.

    A file of that very name is taken as it is. For a database from makeblastdb, the choice is the file that its
    title names (makeblastdb's input, unless -title was given), or else the name with a FASTA suffix.
    """
    kind = "n" if nucleotide else "p"
    for directory in ["", *filter(None, os.environ.get("BLASTDB", "").split(os.pathsep))]:
        base = os.path.join(directory, name)
        if name == "-" or (os.path.exists(base) and not os.path.isdir(base)):
            return Path(base)
        if not any(os.path.isfile(f"{base}.{kind}{suffix}") for suffix in ("in", "al")):
            continue
        beside = os.path.join(os.path.dirname(base), os.path.basename(_title(f"{base}.{kind}in")))
        stems = [beside, *(base + suffix for suffix in (".fna" if nucleotide else ".faa", *_SUFFIXES)), base]
        for path in (stem + packing for stem in stems for packing in ("", ".gz")):
            if os.path.isfile(path):
                return Path(path)
        raise InputError(
            f"{name} is a makeblastdb database with no FASTA file beside it; "
            f"make one with: blastdbcmd -db {name} -entry all -out {base}.fasta"
        )
    raise InputError(f"{name}: no such file or {'nucleotide' if nucleotide else 'protein'} database")


def _title(index: str) -> str:
    """The title in an index file, or "". It follows the version, the type and, from version 5, the volume."""
    try:
        with open(index, "rb") as stream:
            version, _ = struct.unpack(">2I", stream.read(8))
            stream.read(4 if version >= 5 else 0)
            (length,) = struct.unpack(">I", stream.read(4))
            return os.fsdecode(stream.read(min(length, 4096)))
    except (OSError, struct.error):
        return ""
