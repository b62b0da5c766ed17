"""Export files: JSON that carries results from one store to another."""

import json
from collections.abc import Sequence
from typing import Any, NoReturn

from calib.parameters import Parameters
from calib.runtime.errors import InputError, ScoringError
from calib.runtime.version import VERSION
from db.fields import Fields
from db.kinds import READERS, Result, kind_of, record_of

FORMAT = "searcher parameters"
FORMAT_VERSION = 2  # which added corrections and frameshifts


def exported(results: Sequence[Result]) -> bytes:
    """One result to a line. Without corrections or frameshifts the file is of format 1, which every version reads."""
    by_kind = {kind: [record_of(each) for each in results if kind_of(each) == kind] for kind in READERS}
    if not by_kind["corrections"]:
        del by_kind["corrections"]
    is_newer = "corrections" in by_kind or any(result.system.frameshifts for result in results)
    parts = [f'"format": "{FORMAT}", "format_version": {FORMAT_VERSION if is_newer else 1}']
    for kind, records in by_kind.items():
        lines = (json.dumps(record, separators=(",", ":")) for record in records)
        parts.append(f'"{kind}": [' + ",".join(f"\n{line}" for line in lines) + "]")
    return ("{" + ",\n".join(parts) + "}\n").encode()


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


def _check_plausible(result: Result) -> None:
    """Gaps can only raise scores, so the ungapped lambda bounds an asymptotic one."""
    bound = result.system.ungapped.lambda_
    if isinstance(result, Parameters) and not result.length and result.lambda_ - 5 * result.lambda_se > 1.1 * bound:
        raise InputError(f"lambda is {result.lambda_:g}, but its scoring system allows at most {bound:.4g}")


def _entries(content: bytes) -> dict[str, list[Any]]:
    try:
        document = json.loads(content, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("not a file that `searcher params export` wrote")
    fields = Fields(document, "the file")
    if (version := fields.whole("format_version", 1)) > FORMAT_VERSION:
        raise InputError(f"its format is {version}, from a newer version; searcher {VERSION} reads {FORMAT_VERSION}")
    fields.only({"format", "format_version", *READERS})
    return {kind: fields.items(kind) for kind in READERS if fields.has(kind)}


def imported(content: bytes, name: str) -> list[Result]:
    """Every result in an export file, or an InputError that names the file and the first fault."""
    place = name
    results = []
    try:
        for kind, entries in _entries(content).items():
            for number, entry in enumerate(entries, 1):
                place = f"{name}, entry {number} of {kind}"
                results.append(READERS[kind](entry))
                _check_plausible(results[-1])
    except (InputError, ScoringError, RecursionError) as error:
        raise InputError(f"{place}: {error}") from error
    return results
