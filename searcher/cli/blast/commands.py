"""The commands that take BLAST+'s flags and defaults."""

from functools import partial

import click

from searcher.cli.blast.aliastool import blastdb_aliastool
from searcher.cli.blast.blastdbcmd import blastdbcmd
from searcher.cli.blast.flags import BLAST_PROGRAMS, BlastProgram, options_of
from searcher.cli.blast.makeblastdb import makeblastdb
from searcher.cli.blast.syntax import BlastCommand, Flags


def _search(program: BlastProgram, flags: Flags) -> None:
    from searcher.cli.blast.searching import run_search

    run_search(program, flags)


COMMANDS: dict[str, click.Command] = {
    name: BlastCommand(
        name,
        partial(_search, program),
        options_of(program),
        program.summary,
        program.description,
        epilog="Flags that only steer BLAST's heuristic, such as -threshold, are accepted and have no effect.",
    )
    for name, program in BLAST_PROGRAMS.items()
} | {"makeblastdb": makeblastdb, "blastdbcmd": blastdbcmd, "blastdb_aliastool": blastdb_aliastool}
"""`searcher` has a command for each of these, and `searcher shims` writes an executable for each."""
