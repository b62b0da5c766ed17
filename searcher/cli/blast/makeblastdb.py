"""`searcher makeblastdb`."""

import os
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from searcher.cli.blast.syntax import BlastCommand, Flags, at_most_one, listed_names, option, switch
from searcher.cli.terminal import echo

if TYPE_CHECKING:
    from searcher.sequences.kinds import SequenceBlock

_POWERS = {"": 0, "K": 1, "M": 2, "G": 3}
_VOTING_BYTES = 1 << 16


def _size(text: str) -> int:
    found = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?) ?([KMG]?)(I?)B?", text.strip().upper())
    size = int(float(found[1]) * (1024 if found[3] else 1000) ** _POWERS[found[2]]) if found else 0
    if not 0 < size < 2**32:  # offsets have four bytes
        raise OptionError(f"-max_file_sz takes a size below 4GiB, such as 500MB, not {text!r}")
    return size


def _blocks(files: list[Path], is_nucleotide: bool, parses_ids: bool) -> Iterator["SequenceBlock"]:
    from searcher.sequences.kinds import BlockVote, has_only_base_codes
    from searcher.sequences.reading import read_blocks, source_name

    # Parsed ids are compared as they are written, and a repeated one is then an error.
    name, vote = source_name(files), BlockVote(read_blocks(files, None if parses_ids else set()), _VOTING_BYTES)
    if is_nucleotide and vote.is_all_protein and not any(has_only_base_codes(each.letters) for each in vote.voters):
        raise InputError(f"{name} holds proteins; give -dbtype prot")
    return vote.checked_blocks(name, is_nucleotide)


def _run(flags: Flags) -> None:
    from searcher.database.ncbi.id_lists import read_taxid_map
    from searcher.database.ncbi.volume import date_text
    from searcher.database.ncbi.writing import Layout, write_database
    from searcher.database.overwriting import check_replaceable

    names = listed_names(flags["in"], os.path.exists)
    if flags["dbtype"] is None:
        raise OptionError("makeblastdb needs -dbtype prot or -dbtype nucl")
    if not flags["out"] and (len(names) != 1 or names == ["-"]):
        raise OptionError("give the database a name with -out, since -in is not one file")
    if at_most_one(flags, "taxid", "taxid_map") == "taxid_map" and not flags["parse_seqids"]:
        raise OptionError("-taxid_map needs -parse_seqids")
    out = flags["out"] or names[0]
    if out.endswith(os.sep):
        raise OptionError(f"-out takes the name of a database, and {out} is that of a folder")
    if flags["logfile"]:
        check_replaceable(flags["logfile"], inputs=[*names, flags["taxid_map"] or ""])
    now, started = time.localtime(), time.monotonic()
    layout = Layout(
        title=flags["title"] or (out if names == ["-"] else flags["in"]),
        date=date_text(now),
        is_nucleotide=flags["dbtype"] == "nucl",
        version=int(flags["blastdb_version"]),
        parses_ids=flags["parse_seqids"],
        most_bytes=_size(flags["max_file_sz"]),
        taxid=flags["taxid"] or 0,
        taxid_map=read_taxid_map(flags["taxid_map"]) if flags["taxid_map"] else {},
    )
    blocks = _blocks([Path(name) for name in names], layout.is_nucleotide, layout.parses_ids)
    count = write_database(blocks, out, layout)
    report = (
        f"\n\nBuilding a new DB, current time: {time.strftime('%m/%d/%Y %H:%M:%S', now)}\n"
        f"New DB name:   {os.path.abspath(out)}\n"
        f"New DB title:  {layout.title}\n"
        f"Sequence type: {'Nucleotide' if layout.is_nucleotide else 'Protein'}\n"
        f"Maximum file size: {layout.most_bytes}B\n"
        f"Adding sequences from FASTA; added {count} sequences in {time.monotonic() - started:.3f} seconds.\n\n"
    )
    if flags["logfile"] in (None, "-"):
        echo(report)
    else:
        with writing(flags["logfile"]) as log_file:
            log_file.write(os.fsencode(report))


makeblastdb = BlastCommand(
    "makeblastdb",
    _run,
    [
        option("in", str, "-", "Sequence files, with spaces between; - is standard input."),
        option("input_type", click.Choice(["fasta"]), "fasta", "Any form that searcher reads counts as this."),
        option("dbtype", click.Choice(["prot", "nucl"]), None, "The kind of sequences.  [required]"),
        option("out", str, None, "Name of the database.  [default: that of -in]"),
        option("title", str, None, "Its title.  [default: the value of -in]"),
        switch("parse_seqids", "Read NCBI's ids in the titles."),
        option("taxid", click.IntRange(0, 2**31 - 1), None, "The taxid of every sequence."),
        option("taxid_map", str, None, "File with an id and its taxid on each line."),
        option("blastdb_version", click.Choice(["4", "5"]), "5", "Version of the format."),
        option("max_file_sz", str, "1GB", "A larger database is cut into volumes."),
        option("logfile", str, None, "File for the report.  [default: standard output]"),
        switch("hash_index", "Has no effect: no search uses that index."),
    ],
    "Make a BLAST database",
    "Application to create BLAST databases, version",
)
