"""`searcher makedb`."""

from pathlib import Path

import click

from searcher.cli.options import threads_option
from searcher.cli.terminal import say


@click.command()
@click.argument("files", metavar="FASTA...", nargs=-1, required=True, type=Path)
@click.option("--out", required=True, metavar="DATABASE", type=Path, help="The file to write.")
@threads_option
def makedb(files: tuple[Path, ...], out: Path, threads: int | None) -> None:
    """Pack sequence files or BLAST databases into a database that is searched in place."""
    from db.store import Store
    from searcher.database.opening import make_database
    from searcher.database.overwriting import check_not_store

    check_not_store(out, Store().path)
    database = make_database(list(files), out, threads=threads)
    kind = "nucleotide" if database.is_nucleotide else "protein"
    say(f"packed {database.n_sequences:,} {kind} sequences, {database.n_letters:,} letters, into {out}")
