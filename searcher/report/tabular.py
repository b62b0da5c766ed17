"""BLAST's formats 6 (tabs), 7 (tabs, with comments) and 10 (commas)."""

from collections.abc import Iterable, Iterator, Sequence

from searcher.hits import QueryResult
from searcher.report.columns import COLUMNS, STANDARD, column_values
from searcher.report.context import Context, printable


def table(
    run: Context,
    results: Iterable[QueryResult],
    names: Sequence[str] = STANDARD,
    delimiter: str = "\t",
    comments: bool = False,
) -> Iterator[str]:
    """Yields each query's lines."""

    def quoted(title: str) -> str:
        # A spreadsheet would run such a cell as a formula. Some split cells at semicolons too.
        if title.startswith(("=", "+", "-", "@")):
            title = "'" + title
        if any(mark in title for mark in (delimiter, '"', ";")):
            title = '"' + title.replace('"', '""') + '"'
        return title

    columns = [COLUMNS[name] for name in names]
    texts = [quoted if column.is_title and delimiter != "\t" else column.text for column in columns]
    n_queries = 0
    for result in results:
        n_queries += 1
        lines = []
        if comments:
            lines += [
                f"# {run.banner}",
                f"# Query: {printable(result.title)}",
                f"# Database: {printable(run.database)}",
            ]
            if result.hits:
                lines.append("# Fields: " + ", ".join(column.label for column in columns))
            lines.append(f"# {len(result.hits)} hits found")
        cells = map(map, texts, column_values(run, result, names))
        lines += map(delimiter.join, zip(*cells, strict=True))
        yield "\n".join([*lines, ""])
    if comments:
        yield f"# BLAST processed {n_queries} queries\n"
