"""Runs a search for a command, and writes each query's results as they come."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from calib.runtime.errors import OptionError
from calib.runtime.files import writing
from calib.runtime.notices import Progress, no_progress
from db.store import Store
from searcher.cli.terminal import progress_bar
from searcher.database.opening import origin_of, packed_of
from searcher.database.overwriting import check_not_store, check_replaceable
from searcher.hits import Results
from searcher.pipeline.run import Search, is_iterated, results_of, search
from searcher.report.context import Context
from searcher.report.outfmt import Writer
from searcher.systems.scoring import Scoring


class Output(NamedTuple):
    stream: BinaryIO
    progress: Progress

    def write(self, writer: Writer, run: Context, all_results: Iterable[Results]) -> None:
        shares_terminal = self.stream.isatty()
        for text in writer.write(run, all_results):
            if shares_terminal and text:
                # A finished stage takes the bar off the screen, and the next report puts it back below the text.
                self.progress("", 1)
            self.stream.write(text.encode() if isinstance(text, str) else text)
            self.stream.flush()


@contextmanager
def opened_output(
    out: str, inputs: Iterable[object], store: str | None = None, *, shows_progress: bool = True
) -> Iterator[Output]:
    """Those of the `inputs` that are paths are kept from being written over."""
    paths = [os.fspath(path) for path in inputs if isinstance(path, str | os.PathLike)]
    if paths.count("-") > 1:
        raise OptionError("only one input can come from standard input")
    if out != "-":
        check_not_store(out, Store(store).path)
        check_replaceable(out, inputs=paths)
    bar: AbstractContextManager[Progress] = progress_bar() if shows_progress else nullcontext(no_progress)
    destination = writing(out) if out != "-" else nullcontext(sys.stdout.buffer)
    with destination as stream, bar as progress:
        yield Output(stream, progress)


def check_side_files(out: str, files: Iterable[str | None], inputs: Iterable[object], store: str | None = None) -> None:
    """For what a search writes beside its results. Only an A3M file may be replaced though it holds sequences."""
    paths, seen = [os.fspath(path) for path in inputs if isinstance(path, str | os.PathLike)], {os.path.realpath(out)}
    for name in filter(None, files):
        if os.path.realpath(name) in seen and (os.path.isfile(name) or not os.path.exists(name)):
            raise OptionError(f"two outputs cannot both go to {name}")
        seen.add(os.path.realpath(name))
        check_not_store(name, Store(store).path)
        check_replaceable(name, inputs=paths, by_sequences=name.endswith(".a3m"))


def context_of(found: Search) -> Context:
    database, origin = found.database, origin_of(found.database)
    return Context(
        program=found.program,
        system=found.system,
        parameters=found.parameters,
        settings=found.settings,
        database=database.name,
        n_sequences=database.n_sequences,
        n_letters=database.n_letters,
        title=origin.title if origin else "",
        date=origin.date if origin else Context.date,
        subjects=packed_of(database),
        is_iterated=is_iterated(found),
    )


def write_results(
    query: Path, databases: Sequence[Path], scoring: Scoring, options: dict[str, Any], writer: Writer, out: str
) -> None:
    """`options` are the keywords of `searcher.search`."""
    inputs = query, *databases, scoring.matrix, scoring.background
    check_side_files(out, [options["save_msa"], options["save_profile"]], inputs, options["store"])
    with opened_output(out, inputs, options["store"]) as output:
        found = search(query, list(databases), scoring, progress=output.progress, **options)
        output.write(writer, context_of(found), results_of(found, keeps_alignment_text=writer.needs_alignments))
