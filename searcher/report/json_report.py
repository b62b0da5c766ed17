"""The results as one JSON object, with a line for each hit."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from calib.parameters import Parameters
from calib.runtime.version import VERSION
from searcher.hits import QueryResult, first_word
from searcher.report.columns import column_values
from searcher.report.context import Context, printable

_DEFAULT = (
    "qseqid", "sseqid", "stitle", "evalue", "log10_evalue", "sum_evalue", "bitscore", "score", "adjusted_score",
    "length", "pident", "nident", "mismatch", "positive", "ppos", "gapopen", "gaps", "qstart", "qend", "sstart", "send",
    "qlen", "slen", "qframe", "sframe", "sstrand", "qcovs", "qcovhsp", "qseq", "sseq", "btop",
)  # fmt: skip


def json_report(run: Context, results: Iterable[QueryResult], names: Sequence[str] = _DEFAULT) -> Iterator[str]:
    """Yields the text query by query."""
    system = run.system
    gap_open, gap_extend = system.gaps or (None, None)
    head = {
        "program": run.program,
        "version": VERSION,
        "database": {"name": run.database, "sequences": run.n_sequences, "letters": run.n_letters},
        "scoring": {
            "matrix": system.matrix.name,
            "scale": system.matrix.scale,
            "gap_open": gap_open,
            "gap_extend": gap_extend,
            "background": system.background_name,
        },
        "parameters": _parameters(run.parameters),
    }
    yield _opened(head, "queries")
    for number, result in enumerate(results):
        title = printable(result.title)
        query: dict[str, Any] = {"id": first_word(title), "title": title, "length": result.length}
        if run.settings.statistics == "fit":
            query["parameters"] = _parameters(result.parameters)
        cells = (map(_number, values) for values in column_values(run, result, names))
        rows = ["\n  " + json.dumps(dict(zip(names, row, strict=True))) for row in zip(*cells, strict=True)]
        yield f"{',' if number else ''}\n {_opened(query, 'hits')}{','.join(rows)}]}}"
    yield "\n]}\n"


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
