"""BLAST's formats 6 (tabs), 7 (tabs, with comments) and 10 (commas)."""

from collections.abc import Iterable, Iterator, Sequence

from searcher.arrays import Spans
from searcher.hits import Results
from searcher.report.cells import lines_of, quoted_titles
from searcher.report.columns import COLUMNS
from searcher.report.context import CONTEXT_SCORES, CONVERGED, Context, printable
from searcher.report.names import query_names


def table(
    run: Context, all_results: Iterable[Results], names: Sequence[str], delimiter: str = "\t", comments: bool = False
) -> Iterator[str | bytes]:
    columns = [COLUMNS[name] for name in names]
    fields = "# Fields: " + ", ".join(column.label for column in columns) + "\n"
    method = "# Search: seeded\n" if run.settings.seeded else ""
    method += f"# Scores: {CONTEXT_SCORES}\n" if run.settings.context else ""
    n_queries = 0
    for results in all_results:
        n_queries += len(results.titles)
        lines = Spans.of([])
        if n_rows := len(results.hits.query):
            cells = [column.values(run, results) for column in columns]
            for k, values in enumerate(cells):
                if columns[k].is_title and delimiter != "\t" and isinstance(values, Spans):
                    cells[k] = quoted_titles(values, delimiter)
            lines = lines_of(cells, [column.style for column in columns], n_rows, delimiter)
        text = lines.letters.tobytes()
        rounds = results.rounds if run.shows_rounds else None
        if not comments:
            yield text + CONVERGED.encode() * bool(rounds and rounds[-1].has_converged)
            continue
        edges = results.edges()
        offsets, parts = lines.offsets[edges].tolist(), []
        for k, name in enumerate(query_names(run, results.titles)):
            count, number = edges[k + 1] - edges[k], f"# Iteration: {rounds[k].number}\n" if rounds else ""
            head = f"# {run.banner}\n{number}# Query: {name.header()}\n# Database: {printable(run.database)}\n"
            parts += [
                f"{head}{method}{fields if count else ''}# {count} hits found\n".encode(),
                text[offsets[k] : offsets[k + 1]],
                CONVERGED.encode() * bool(rounds and rounds[k].has_converged),
            ]
        yield b"".join(parts)
    if comments:
        yield f"# BLAST processed {n_queries} queries\n"
