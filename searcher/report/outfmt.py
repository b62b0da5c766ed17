"""From the words of --outfmt to a writer."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from calib.runtime.errors import OptionError
from calib.runtime.notices import log
from searcher.hits import Results
from searcher.report.blast_xml import blast_xml
from searcher.report.columns import COLUMNS, NEED_ALIGNMENTS, STANDARD
from searcher.report.context import Context
from searcher.report.json_report import JSON_DEFAULT, json_report
from searcher.report.pairwise import pairwise
from searcher.report.tabular import table
from searcher.report.web_page import web_page


class Writer(NamedTuple):
    write: Callable[[Context, Iterable[Results]], Iterator[str | bytes]]
    """Yields text as soon as it is known, taking the results of a few queries at a time. Bytes are UTF-8."""
    needs_alignments: bool


_WRITERS: dict[str, Callable[..., Iterator[str | bytes]]] = {
    "0": pairwise,
    "5": blast_xml,
    "6": table,
    "7": partial(table, comments=True),
    "10": partial(table, delimiter=","),
    "json": json_report,
    "html": web_page,
}


def writer_for(outfmt: str, *, skip_unknown: bool = False, has_frameshifts: bool = False) -> Writer:
    """`outfmt` is a format, then perhaps delim=X, then perhaps columns. BLAST skips columns that it does not know."""
    kind, *words = outfmt.lower().split() or [""]
    if kind not in _WRITERS:
        raise OptionError(f"output format {kind!r} is not supported; choose from {', '.join(_WRITERS)}")
    if kind == "5" and has_frameshifts:
        raise OptionError("output format 5 (BLAST's XML) cannot hold a frameshift; with --frameshift, choose json")
    if kind in ("0", "5", "html"):
        if words:
            raise OptionError(f"output format {kind} takes no columns")
        return Writer(_WRITERS[kind], needs_alignments=True)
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
    # BLAST prints a column once, however often it is named.
    names = list(dict.fromkeys(names or (JSON_DEFAULT if kind == "json" else STANDARD)))
    return Writer(partial(_WRITERS[kind], names=names, **options), not NEED_ALIGNMENTS.isdisjoint(names))
