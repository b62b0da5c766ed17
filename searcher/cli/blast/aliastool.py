"""`searcher blastdb_aliastool`."""

import os
import time

import click

from calib.runtime.errors import InputError, OptionError
from calib.runtime.files import replacing, writing
from searcher.cli.blast.syntax import (
    BlastCommand,
    Flags,
    MissingDatabaseError,
    at_most_one,
    list_file,
    listed_names,
    option,
)
from searcher.cli.terminal import echo
from searcher.database.ncbi.names import VOLUME_DIGITS, file_at, find

_TASKS = "seqid_file_in", "seqid_file_info", "db", "dblist", "dblist_file", "num_volumes"
_NEEDS = {
    **dict.fromkeys(["seqid_file_out", "seqid_title", "seqid_db"], "seqid_file_in"),
    **dict.fromkeys(["db", "dblist", "dblist_file", "num_volumes", "seqidlist", "taxidlist"], "out"),
}


def _run(flags: Flags) -> None:
    task = at_most_one(flags, *_TASKS)
    if task is None:
        raise OptionError(f"blastdb_aliastool needs one of -{', -'.join(_TASKS)}")
    for name, needed in _NEEDS.items():
        if flags[name] and not flags[needed]:
            raise OptionError(f"-{name} needs -{needed}")
    if flags["logfile"]:
        from searcher.database.overwriting import check_replaceable

        inputs = "seqid_file_in", "seqid_file_info", "dblist_file", "seqidlist", "taxidlist"
        check_replaceable(flags["logfile"], inputs=[flags[name] for name in inputs if flags[name]])
    if task == "seqid_file_in":
        _convert_ids(flags)
        report = ""
    elif task == "seqid_file_info":
        report = _describe_ids(flags[task])
    else:
        report = _make_alias(flags, task)
    if flags["logfile"] in (None, "-"):
        echo(report, nl=False)
    else:
        with writing(flags["logfile"]) as log_file:
            log_file.write(os.fsencode(report))


def _database_file(name: str, is_nucleotide: bool | None) -> str:
    if path := find(name, is_nucleotide):
        return path
    kind = {None: "", True: "nucleotide ", False: "protein "}[is_nucleotide]
    raise MissingDatabaseError(f"{name}: no such {kind}BLAST database")


def _convert_ids(flags: Flags) -> None:
    from searcher.database.ncbi.id_lists import IdList, read_seqids
    from searcher.database.overwriting import check_replaceable

    source = flags["seqid_file_in"]
    if source == "-" and not flags["seqid_file_out"]:
        raise OptionError("give -seqid_file_out, since the ids come from standard input")
    out = flags["seqid_file_out"] or f"{source}.bsl"
    check_replaceable(out, inputs=[source])
    ids = _short_forms(read_seqids(source))
    if not ids:
        raise InputError(f"{source}: holds no ids")
    if flags["seqid_db"]:
        ids = _ids_in_database(ids, flags)
    id_list = IdList(sorted(set(ids)), flags["seqid_title"] or os.path.basename(source), _now())
    with writing(out) as stream:
        stream.write(id_list.binary())


def _now() -> str:
    return time.strftime("%b %d, %Y  %I:%M %p")


def _short_forms(ids: list[str]) -> list[str]:
    """BLAST+ looks up the ids of a binary list as they stand, so sp|P12345|AB_HUMAN must stand there as P12345."""
    long_forms = [text for text in ids if "|" in text]
    if not long_forms:
        return ids
    from searcher.database.ncbi.seqids import parsed_deflines

    deflines = parsed_deflines(long_forms)
    labels = deflines.label.take(deflines.firsts).texts()
    return [text for text in ids if "|" not in text] + [label.decode() for label in labels]


def _ids_in_database(ids: list[str], flags: Flags) -> list[str]:
    from searcher.database.lookup import Ids
    from searcher.database.opening import open_blast_database

    is_nucleotide = flags["seqid_dbtype"] == "nucl" if flags["seqid_dbtype"] else None
    database = open_blast_database([_database_file(flags["seqid_db"], is_nucleotide)])
    if found := list(Ids(ids).places(database.subjects)):
        return found
    raise InputError(f"{flags['seqid_db']}: has none of the ids of {flags['seqid_file_in']}")


def _describe_ids(path: str) -> str:
    from searcher.database.ncbi.id_lists import IdList

    id_list = IdList.read(list_file(path))
    return f"Num of Ids: {len(id_list.ids)}\nTitle: {id_list.title}\nCreate Date: {id_list.date}\n\n"


def _names(flags: Flags, task: str, is_nucleotide: bool) -> list[str]:
    """Of the databases that the alias stands for."""
    from searcher.sequences.text import text_blocks

    if task == "num_volumes":
        # The numbers have two digits, or more where there are many volumes.
        base = flags["out"]
        width = next((width for width in VOLUME_DIGITS if file_at(f"{base}.{0:0{width}}", is_nucleotide)), 2)
        return [f"{base}.{number:0{width}}" for number in range(flags[task])]
    texts = "".join(text_blocks(flags[task])).splitlines() if task == "dblist_file" else [flags[task]]
    names = [name for text in texts for name in listed_names(text.strip(), lambda name: find(name, is_nucleotide))]
    if not names:
        raise InputError(f"-{task} names no database")
    return list(dict.fromkeys(names))


def _as_seen_from(folder: str, name: str, is_on_search_path: bool) -> str:
    """An alias's paths start from its own folder. A name that was found through BLASTDB will be found there again."""
    if os.path.isabs(name) or is_on_search_path:
        return name
    parent, base = os.path.split(name)
    return os.path.relpath(os.path.join(os.path.realpath(parent), base), os.path.realpath(folder))


def _make_alias(flags: Flags, task: str) -> str:
    from searcher.database.lookup import restricted
    from searcher.database.ncbi.aliases import list_test
    from searcher.database.opening import open_blast_database

    out, limit, is_nucleotide = flags["out"], at_most_one(flags, "seqidlist", "taxidlist"), flags["dbtype"] == "nucl"
    if task == "db" and not limit:
        raise OptionError("-db needs -seqidlist or -taxidlist; for an alias of whole databases, give -dblist")
    alias, folder = f"{out}.{'n' if is_nucleotide else 'p'}al", os.path.dirname(out)
    names = _names(flags, task, is_nucleotide)
    paths = [_database_file(name, is_nucleotide) for name in names]
    database = open_blast_database(paths)
    if os.path.abspath(alias) in database.aliases:
        raise OptionError(f"{alias} would list itself; give -out another name")
    listed = [_as_seen_from(folder, name, not file_at(name, is_nucleotide)) for name in names]
    title = flags["title"] or " ".join(names) + (f" limited by {flags[limit]}" if limit else "")
    keys = {"TITLE": " ".join(title.split()), "DBLIST": " ".join(f'"{name}"' for name in listed)}
    n_sequences, n_letters = database.n_sequences, database.n_letters
    if limit:
        list_path = list_file(flags[limit])
        left = restricted(database.subjects, list_test(limit.upper(), list_path))
        if not left.n_sequences:
            raise InputError(f"{list_path}: names no sequence of {' '.join(names)}")
        if not os.path.isfile(list_path):
            raise OptionError(f"-{limit} must be a file that stays, since every search of the alias reads it")
        keys[limit.upper()] = _as_seen_from(folder, list_path, is_on_search_path=False)
        n_sequences, n_letters = left.n_sequences, left.n_letters
    keys |= {"NSEQ": str(n_sequences), "LENGTH": str(n_letters)}
    lines = ["#", f"# Alias file created {_now()}", "#", *(f"{key} {value}" for key, value in keys.items())]
    with replacing(alias) as stream:
        stream.write(os.fsencode("\n".join(lines) + "\n"))
    kind = "nucleotide" if is_nucleotide else "protein"
    return f"Created {kind} BLAST (alias) database {out} with {n_sequences} sequences\n"


_KINDS = click.Choice(["prot", "nucl"])
blastdb_aliastool = BlastCommand(
    "blastdb_aliastool",
    _run,
    [
        option("dblist", str, None, "Make an alias of these databases, with spaces between."),
        option("dblist_file", str, None, "The same, from a file with a name on each line."),
        option("num_volumes", click.IntRange(1, 10**6), None, "Make an alias of so many numbered volumes of -out."),
        option("db", str, None, "Make an alias of a part of this database."),
        option("seqidlist", str, None, "The part: the sequences whose ids are in this file."),
        option("taxidlist", str, None, "The part: those whose very taxids are in this file."),
        option("dbtype", _KINDS, "prot", "The kind of sequences."),
        option("out", str, None, "Name of the alias."),
        option("title", str, None, "Its title."),
        option("seqid_file_in", str, None, "Turn this list of ids into a binary one, for -seqidlist."),
        option("seqid_file_out", str, None, "The binary list.  [default: -seqid_file_in, with .bsl]"),
        option("seqid_title", str, None, "Its title."),
        option("seqid_db", str, None, "Keep only the ids that this database has."),
        option("seqid_dbtype", _KINDS, None, "The kind of that database."),
        option("seqid_file_info", str, None, "Describe this binary list."),
        option("logfile", str, None, "File for the report.  [default: standard output]"),
    ],
    "Join databases, or name a part of one",
    "Application to create BLAST database aliases, version",
)
