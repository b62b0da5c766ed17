"""The tables of `searcher params list`."""

from collections.abc import Sequence

from calib.parameters import Parameters
from calib.tail.result import Tail
from db.kinds import Result, id_of
from searcher.report.context import printable
from searcher.report.statistics.text_table import text_table

_NAMING = ["id", "matrix", "gaps", "background"]


def _naming(result: Result) -> list[str]:
    system = result.system
    matrix, gaps = printable(system.matrix.name), str(system).removeprefix(system.matrix.name + " ")
    scale = f" x{system.matrix.scale}" if system.matrix.scale != 1 else ""
    return [id_of(result), matrix + scale, gaps, printable(system.background_name)]


def set_table(sets: Sequence[Parameters]) -> str:
    rows = (
        [
            *_naming(found),
            found.source,
            found.method + (f" at length {found.length}" if found.length else ""),
            found.created[:10],
            f"{found.lambda_:#.4g}",
            f"{found.lambda_se / found.lambda_:.2%}" if found.lambda_se else "",
            f"{found.K:#.3g}",
            f"{found.alpha:#.3g}",
            f"{found.beta:.1f}",
        ]
        for found in sets
    )
    return text_table([*_NAMING, "source", "method", "date", "lambda", "error", "K", "alpha", "beta"], rows, n_left=7)


def tail_table(tails: Sequence[Tail]) -> str:
    rows = (
        [
            *_naming(tail),
            tail.created[:10],
            f"{tail.request.length} x {tail.request.length2}",
            tail.request.best,
            f"{tail.log10_tail[-1]:.1f}",
            *((f"{fit.lambda_:#.4g}", f"{fit.lambda2:.2e}", f"{fit.s0:.1f}") if (fit := tail.fit) else "---"),
        ]
        for tail in tails
    )
    return text_table([*_NAMING, "date", "lengths", "best", "log10 P", "lambda", "lambda2", "s0"], rows, n_left=5)
