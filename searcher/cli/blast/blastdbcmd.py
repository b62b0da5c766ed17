"""`searcher blastdbcmd`."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING

import click

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import writing
from calib.runtime.notices import log
from searcher.cli.blast.syntax import BlastCommand, Flags, at_most_one, database_files, option, stretch_of, switch
from searcher.database.ncbi.names import is_database_file, search_path

if TYPE_CHECKING:
    from searcher.database.subjects import Subjects
    from searcher.report.database_info import Described
    from searcher.report.entries import Entry, Part

_KINDS = {"guess": None, "prot": False, "nucl": True}
_TASKS = "info", "metadata", "list", "entry", "entry_batch", "taxids", "taxidlist", "show_blastdb_search_path"
_STRANDS = "plus", "minus"
_MISSING_SHOWN = 10


def _run(flags: Flags) -> None:
    from searcher.database.overwriting import check_replaceable
    from searcher.report.database_info import describe, info, listing

    task, missing = at_most_one(flags, *_TASKS), list[str]()
    if task is None:
        raise OptionError("blastdbcmd needs one of -entry, -entry_batch, -taxids, -taxidlist, -info and -list")
    inputs = [flags[name] for name in ("entry_batch", "taxidlist") if flags[name]]
    texts: Iterable[bytes]
    if task == "show_blastdb_search_path":
        texts = [os.fsencode(os.pathsep.join(map(os.path.abspath, search_path())) + "\n")]
    elif task == "list":
        texts = map(os.fsencode, listing(_databases_in(flags), flags["list_outfmt"]))
    elif task == "metadata":
        files = database_files(flags["db"], _KINDS[flags["dbtype"]])
        texts, inputs = [_metadata(files).encode()], files
    else:
        files = database_files(flags["db"], _KINDS[flags["dbtype"]])
        database, inputs = describe(files), inputs + files
        texts = [os.fsencode(info(database))] if task == "info" else _entries(database.subjects, flags, task, missing)
    if flags["out"] != "-":
        check_replaceable(flags["out"], inputs=inputs, by_sequences=True)
    with writing(flags["out"]) if flags["out"] != "-" else nullcontext(sys.stdout.buffer) as stream:
        stream.writelines(texts)
    if missing:
        more = f", and {len(missing) - _MISSING_SHOWN:,} more" if len(missing) > _MISSING_SHOWN else ""
        shown = ", ".join(text[:100] for text in missing[:_MISSING_SHOWN])
        raise InputError(f"Entry not found in {flags['db']}: {shown}{more}")


def _metadata(files: list[str]) -> str:
    from searcher.database.ncbi.metadata import metadata_text
    from searcher.database.opening import open_blast_database

    if len(files) > 1 or not is_database_file(files[0]):
        raise OptionError("-metadata describes one BLAST database; -info describes anything that -db takes")
    return metadata_text(open_blast_database(files), os.path.splitext(files[0])[0])


def _databases_in(flags: Flags) -> list["Described"]:
    from searcher.database.opening import is_packed
    from searcher.report.database_info import describe

    if not os.path.isdir(flags["list"]):
        raise InputError(f"{flags['list']}: no such folder")
    paths = []
    for folder, _, names in os.walk(flags["list"]):
        paths += [os.path.join(folder, name) for name in names]
        if not flags["recursive"]:
            break
    # An alias hides the volume of its own name.
    hidden = {path[:-2] + "in" for path in paths if path.endswith("al")}
    found = [describe([path]) for path in sorted({*paths} - hidden) if is_database_file(path) or is_packed(path)]
    if flags["remove_redundant_dbs"]:
        listed = {volume for each in found for volume in each.volumes if volume != os.path.abspath(each.name)}
        found = [each for each in found if os.path.abspath(each.name) not in listed]
    return [each for each in found if _KINDS[flags["dbtype"]] in (None, each.subjects.is_nucleotide)]


def _batch_requests(path: str, usual: "Part") -> list[tuple[str, "Part"]]:
    """Ids, each with the part of its sequence that is wanted."""
    from searcher.database.ncbi.id_lists import lines_in
    from searcher.report.entries import Part

    requests = []
    for number, (text, *words) in lines_in(path):
        stretch, is_minus = usual
        for word in words:
            if word in _STRANDS:
                is_minus = word == "minus"
                continue
            try:
                stretch = stretch_of(word, f"{path}, line {number}: an entry")
            except OptionError as error:
                # A pipeline that pads its hits makes ranges such as -4-18, and BLAST+ passes over them.
                log.warning("%s; that is ignored", error)
        requests.append((text.removeprefix(">"), Part(stretch, is_minus)))
    return requests


def _named_entries(subjects: "Subjects", flags: Flags, usual: "Part", missing: list[str]) -> list["Entry"]:
    """Notes in `missing` the ids that name no sequence."""
    from searcher.database.lookup import Ids
    from searcher.report.entries import Entry

    if flags["entry"]:
        requests = [(text, usual) for text in flags["entry"].replace(",", " ").split()]
    else:
        requests = _batch_requests(flags["entry_batch"], usual)
    places = Ids(text for text, _ in requests).places(subjects)
    entries = []
    for text, part in requests:
        if text not in places:
            missing.append(text)
            continue
        # As in BLAST+, a line of a batch gives one sequence.
        named = places[text] if flags["entry"] else places[text][:1]
        if flags["target_only"]:
            entries += [Entry(place.subject, part, place.line) for place in named]
        else:
            entries += [Entry(subject, part) for subject in dict.fromkeys(place.subject for place in named)]
    return entries


def _entries(subjects: "Subjects", flags: Flags, task: str, missing: list[str]) -> Iterator[bytes]:
    import numpy as np

    from searcher.cli.blast.taxa import taxon_filter
    from searcher.database.views import Renamed, passing
    from searcher.report.entries import Entry, EntryFormat, Part, written_entries

    form = EntryFormat(flags["outfmt"], flags["line_length"], flags["long_seqids"], flags["ctrl_a"])
    usual = Part(stretch_of(flags["range"], "-range") if flags["range"] else None, flags["strand"] == "minus")
    entries: Iterable[Entry]
    if flags["entry"] == "all":
        entries = (Entry(index, usual) for index in range(subjects.n_sequences))
    elif task.startswith("taxid"):
        test = taxon_filter(flags, task).passes
        indices = np.flatnonzero(passing(subjects, test)).tolist()
        if not indices:
            raise InputError(f"{flags['db']}: no sequence has any of these taxids")
        entries = (Entry(index, usual) for index in indices)
        if flags["target_only"]:
            subjects = Renamed(subjects, test)
    else:
        entries = _named_entries(subjects, flags, usual, missing)
    return written_entries(subjects, entries, form)


blastdbcmd = BlastCommand(
    "blastdbcmd",
    _run,
    [
        option("db", str, "nr", "BLAST databases, packed databases or sequence files, with spaces between."),
        option("dbtype", click.Choice(list(_KINDS)), "guess", "The kind of database."),
        option("entry", str, None, "all, or ids with commas between."),
        option("entry_batch", str, None, "File with an id on each line, then perhaps a range and a strand."),
        option("taxids", str, None, "The sequences of these taxids and their descendants."),
        option("taxidlist", str, None, "The same, from a file."),
        switch("no_taxid_expansion", "A taxid stands for itself alone, without its descendants."),
        option("range", str, None, "The stretch to print, such as 25-35."),
        option("strand", click.Choice(_STRANDS), "plus", "The strand to print."),
        option("out", str, "-", "Output file; - is standard output."),
        option(
            "outfmt",
            str,
            "%f",
            "%f for FASTA, or text with %s letters, %a accession, %i id, %g GI, %o ordinal, %t title, %l length, "
            "%T taxid, %X leaf taxids, %e membership, and the taxon's names %S, %L, %B, %K, %N and %C.",
        ),
        switch("target_only", "Print only the definition line that has the id or the taxid."),
        option("line_length", click.IntRange(1), 80, "Width of FASTA."),
        switch("long_seqids", "Head FASTA with ids such as gi|11|ref|NP_000011.1|."),
        switch("ctrl_a", "Part the definition lines of one sequence with Ctrl-A."),
        switch("info", "Describe the database."),
        switch("metadata", "Describe it in JSON."),
        switch("exact_length", "Has no effect: the totals are those that the database states."),
        option("list", str, None, "List the databases in this folder."),
        switch("recursive", "List those in its subfolders too."),
        switch("remove_redundant_dbs", "Leave out the volumes of a listed alias."),
        option(
            "list_outfmt",
            str,
            "%f %p",
            "Text with %f path, %p kind, %t title, %d date, %l letters, %n sequences, %U bytes and %v version.",
        ),
        switch("show_blastdb_search_path", "Print the folders in which databases are looked for."),
    ],
    "Print sequences from a database, or describe it",
    "BLAST database client, version",
)
