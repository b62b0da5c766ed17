"""Export files: JSON that carries results from one store to another."""

import json
from collections.abc import Iterable
from typing import Any, NoReturn

from calib.errors import InputError, ScoringError
from calib.parameters import Parameters, Source
from calib.version import VERSION
from db.fields import Fields
from db.records import read_set, set_record

FORMAT = "searcher parameters"
FORMAT_VERSION = 1


def exported(results: Iterable[Parameters]) -> bytes:
    """One result to a line."""
    lines = ",\n".join(json.dumps(set_record(result), separators=(",", ":")) for result in results)
    return f'{{"format": "{FORMAT}", "format_version": {FORMAT_VERSION},\n"parameter_sets": [\n{lines}\n]}}\n'.encode()


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a number")


def _check_plausible(parameters: Parameters) -> None:
    """Gaps can only raise scores, so the ungapped lambda bounds an asymptotic one."""
    bound = parameters.system.ungapped.lambda_
    if parameters.length is None and parameters.lambda_ - 5 * parameters.lambda_se > 1.1 * bound:
        raise InputError(f"lambda is {parameters.lambda_:g}, but its scoring system allows at most {bound:.4g}")


def _entries(content: bytes) -> list[Any]:
    try:
        document = json.loads(content, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError("not a file that `searcher params export` wrote")
    fields = Fields(document, "the file")
    if (version := fields.whole("format_version", 1)) > FORMAT_VERSION:
        raise InputError(f"its format is {version}, from a newer version; searcher {VERSION} reads {FORMAT_VERSION}")
    return fields.items("parameter_sets")


def imported(content: bytes, name: str, source: Source = "stored") -> list[Parameters]:
    """Every result in an export file, or an InputError that names the file and the first fault."""
    place = name
    results = []
    try:
        for number, entry in enumerate(_entries(content), 1):
            place = f"{name}, parameter set {number}"
            results.append(read_set(entry, source))
            _check_plausible(results[-1])
    except (InputError, ScoringError, RecursionError) as error:
        raise InputError(f"{place}: {error}") from error
    return results
