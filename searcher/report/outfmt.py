"""From the words of --outfmt to a writer."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from calib.runtime.errors import OptionError
from calib.runtime.notices import log
from searcher.hits import QueryResult
from searcher.report.blast_xml import blast_xml
from searcher.report.columns import COLUMNS, STANDARD
from searcher.report.context import Context
from searcher.report.json_report import json_report
from searcher.report.pairwise import pairwise
from searcher.report.tabular import table

Writer = Callable[[Context, Iterable[QueryResult]], Iterator[str]]
"""Yields text as soon as it is known, taking one result at a time."""

_WRITERS: dict[str, Callable[..., Iterator[str]]] = {
    "0": pairwise,
    "5": blast_xml,
    "6": table,
    "7": partial(table, comments=True),
    "10": partial(table, delimiter=","),
    "json": json_report,
}


def writer_for(outfmt: str, *, skip_unknown: bool = False) -> Writer:
    """`outfmt` is a format, then perhaps delim=X, then perhaps columns. BLAST skips columns that it does not know."""
    kind, *words = outfmt.lower().split() or [""]
    if kind not in _WRITERS:
        raise OptionError(f"output format {kind!r} is not supported; choose from {', '.join(_WRITERS)}")
    if words and kind in ("0", "5"):
        raise OptionError(f"output format {kind} takes no columns")
    options: dict[str, Any] = {}
    if words and words[0].startswith("delim=") and kind != "json":
        delimiter = options["delimiter"] = words.pop(0).removeprefix("delim=").replace("\\t", "\t")
        if not delimiter or any(mark.isalnum() or mark in "\"'.-+*/" for mark in delimiter):
            raise OptionError(f"delim={delimiter} cannot separate columns; use a mark such as , ; | or @")
    names: list[str] = []
    for word in words:
        if word == "std" or word in COLUMNS:
            names += STANDARD if word == "std" else [word]
        elif skip_unknown:
            log.warning("there is no column %r; it is left out", word)
        else:
            nearest = difflib.get_close_matches(word, COLUMNS, 1)
            raise OptionError(f"there is no column {word!r}" + (f"; did you mean {nearest[0]}?" if nearest else ""))
    if names:
        # BLAST prints a column once, however often it is named.
        options["names"] = list(dict.fromkeys(names))
    return partial(_WRITERS[kind], **options)
