"""The results as one JSON object, with a line for each hit."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from calib.parameters import Parameters
from calib.runtime.version import VERSION
from searcher.arrays import Spans
from searcher.hits import Results, first_word
from searcher.report.columns import ANNOTATIONS, COLUMNS, Values
from searcher.report.context import Context, printable
from searcher.report.name_columns import MISSING

JSON_DEFAULT = (
    "qseqid", "sseqid", "stitle", "evalue", "log10_evalue", "sum_evalue", "bitscore", "score", "adjusted_score",
    "length", "pident", "nident", "mismatch", "positive", "ppos", "gapopen", "gaps", "qstart", "qend", "sstart", "send",
    "qlen", "slen", "qframe", "sframe", "sstrand", "qcovs", "qcovhsp", "qseq", "sseq", "btop",
)  # fmt: skip


def json_report(run: Context, all_results: Iterable[Results], names: Sequence[str]) -> Iterator[str]:
    """Yields the text query by query."""
    system = run.system
    if run.is_iterated and tuple(names) == JSON_DEFAULT:
        names = [*names, "iteration"]
    if system.frameshifts and tuple(names) == JSON_DEFAULT:
        names = [*names, "frameshifts", "frameshift_positions"]
    gap_open, gap_extend = system.gaps or (None, None)
    head = {
        "program": run.program,
        "version": VERSION,
        "search": run.method,
        "database": {"name": run.database, "sequences": run.n_sequences, "letters": run.n_letters},
        "scoring": {
            "matrix": system.matrix.name,
            "scale": system.matrix.scale,
            "gap_open": gap_open,
            "gap_extend": gap_extend,
            **({"frameshift": system.frameshifts.cost} if system.frameshifts else {}),
            "background": system.background_name,
            **({"context": True} if run.settings.context else {}),
        },
        "parameters": _parameters(run.parameters),
    }
    yield _opened(head, "queries")
    separator = ""
    for results in all_results:
        edges, columns = results.edges(), [COLUMNS[name].values(run, results) for name in names]
        for k, title in enumerate(map(printable, results.titles)):
            query: dict[str, Any] = {"id": first_word(title), "title": title, "length": results.lengths[k]}
            if results.rounds:
                query["rounds"], query["converged"] = results.rounds[k]
            if run.settings.statistics == "fit" or run.is_iterated:
                query["parameters"] = _parameters(results.parameters[k])
            own = slice(edges[k], edges[k + 1])
            cells = [_cells(values, own, name) for name, values in zip(names, columns, strict=True)]
            rows = ["\n  " + json.dumps(dict(zip(names, row, strict=True))) for row in zip(*cells, strict=True)]
            yield f"{separator}\n {_opened(query, 'hits')}{','.join(rows)}]}}"
            separator = ","
    yield "\n]}\n"


def _cells(values: Values, rows: slice, name: str) -> list[Any]:
    if values is None or rows.start == rows.stop:
        return [None] * (rows.stop - rows.start)
    if isinstance(values, Spans):
        read = _annotation if name in ANNOTATIONS else _numbers if name == "frameshift_positions" else bytes.decode
        return list(map(read, values.take(rows).texts()))
    return [_number(value) for value in values[rows].tolist()]


def _annotation(text: bytes) -> int | str | None:
    return None if text == MISSING else int(text) if text.isdigit() else text.decode()


def _numbers(text: bytes) -> list[int]:
    return [] if text == MISSING else list(map(int, text.split(b";")))


def _opened(members: dict[str, Any], last: str) -> str:
    """An object up to the opening bracket of a last member, which is a list."""
    return json.dumps({**members, last: []}).removesuffix("]}")


def _number(value: Any) -> Any:
    """JSON has no NaN. Digits past the tenth would only show the machine's rounding."""
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value


def _parameters(parameters: Parameters | None) -> dict[str, Any] | None:
    if parameters is None:
        return None
    names = "lambda_", "lambda_se", "K", "K_se", "H", "alpha", "beta", "source", "method", "seed"
    return {name.rstrip("_"): _number(getattr(parameters, name)) for name in names}
