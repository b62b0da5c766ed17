"""Runs a search for a command, and writes each query's results as they come."""

import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, TypeGuard

from calib.runtime.errors import OptionError
from calib.runtime.files import writing
from db.store import Store
from searcher.cli.terminal import progress_bar
from searcher.database.overwriting import check_not_store, check_replaceable
from searcher.pipeline.run import results_of, search
from searcher.report.context import Context
from searcher.report.outfmt import Writer
from searcher.scoring import Scoring


def write_results(
    query: Path,
    databases: Sequence[Path],
    scoring: Scoring,
    options: dict[str, Any],
    writer: Writer,
    out: str,
    **layout: Any,
) -> None:
    """`options` are the keywords of `searcher.search`, and `layout` sets fields of the Context."""
    inputs = [os.fspath(path) for path in (query, *databases, scoring.matrix, scoring.background) if _is_path(path)]
    if inputs.count("-") > 1:
        raise OptionError("only one input can come from standard input")
    if out != "-":
        check_not_store(out, Store(options.get("store")).path)
        check_replaceable(out, inputs=inputs)
    with _destination(out) as stream, progress_bar() as progress:
        database = databases[0] if len(databases) == 1 else list(databases)
        found = search(query, database, scoring, progress=progress, **options)
        run = Context(
            program=found.program,
            system=found.system,
            parameters=found.parameters,
            settings=found.settings,
            n_sequences=found.database.n_sequences,
            n_letters=found.database.n_letters,
            **{"database": found.database.name, **layout},
        )
        shares_terminal = stream.isatty()
        for text in writer.write(run, results_of(found, spells_rows=writer.needs_alignments)):
            if shares_terminal and text:
                # A finished stage takes the bar off the screen, and the next report puts it back below the text.
                progress("", 1)
            stream.write(text.encode() if isinstance(text, str) else text)
            stream.flush()


def _is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(value, str | os.PathLike)


def _destination(out: str) -> AbstractContextManager[BinaryIO]:
    if out != "-":
        return writing(out)
    return nullcontext(sys.stdout.buffer)
