"""The results as one web page that needs no other file. page.js draws it from the JSON that is written here.

Each query has its table and its alignments in elements of their own, so a browser parses only what is looked at.
"""

import html
import json
import math
from collections.abc import Iterable, Iterator
from importlib import resources
from typing import Any

from searcher.hits import Hit, Results
from searcher.report.context import Context, bits_text, printable
from searcher.report.names import Query, Subject, named_queries
from searcher.report.pairwise import full_evalue, heading, statistics_lines
from searcher.settings import PROGRAMS

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:"


def web_page(run: Context, all_results: Iterable[Results]) -> Iterator[str]:
    """Yields the text query by query."""
    banner, _, *facts = heading(run)
    sides = PROGRAMS[run.program]
    settings = {
        "letterSizes": [side.letter_size for side in sides],
        "isNucleotide": run.program == "blastn",
        "hasStrands": sides[1].frames != (0,),
        "hasStatistics": run.parameters is not None,
        "isIterated": run.is_iterated,
        "lineLength": run.line_length,
    }
    yield (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{_text(f'{run.command} against {run.title or run.database}')}</title>\n"
        f"<style>\n{_asset('page.css')}</style>\n</head>\n<body>\n<header>\n<h1>{_text(banner)}</h1>\n"
        f'<nav hidden><label>Go to query <select id="queries"></select></label></nav>\n{_facts(facts)}</header>\n'
        "<noscript><p>This page needs JavaScript to show its hits.</p></noscript>\n"
        f"{_data('settings', settings)}<main>\n"
    )
    for number, query in enumerate(named_queries(run, all_results), 1):
        yield _section(run, number, query)
    yield f"</main>\n<script>\n{_asset('page.js')}</script>\n</body>\n</html>\n"


def _asset(name: str) -> str:
    return resources.files("searcher.report").joinpath(name).read_text("utf-8")


def _text(text: str) -> str:
    return html.escape(printable(text))


def _data(kind: str, value: Any) -> str:
    """Without `<`, no title can end the element or start a comment in it."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json" class="{kind}">{text}</script>\n'


def _facts(lines: list[str]) -> str:
    """From the lines of format 0, in which an indented one continues the one above."""
    entries: list[list[str]] = []
    for line in filter(None, lines):
        if line.startswith(" "):
            entries[-1][1] += "; " + line.strip()
        else:
            entries.append(line.split(": ", 1))
    return "<dl>" + "".join(f"<dt>{_text(name)}</dt><dd>{_text(value)}</dd>" for name, value in entries) + "</dl>\n"


def _section(run: Context, number: int, query: Query) -> str:
    result, subjects = query.result, query.subjects
    unit = "bases" if run.program == "blastn" or PROGRAMS[run.program][0].is_translated else "residues"
    notes = [
        f"{result.length:,} {unit}",
        f"{len(subjects):,} subject{'s' * (len(subjects) != 1)}" if subjects else "no hits found",
    ]
    if (n_alignments := sum(len(subject.hits) for subject in subjects)) > len(subjects):
        notes.append(f"{n_alignments:,} alignments")
    if query.round:
        notes.append(f"round {query.round.number}" + ", which included nothing new" * query.round.has_converged)
    text = (
        f'<section id="query-{number}" data-length="{result.length}" data-subjects="{len(subjects)}">\n'
        f'<h2>{_text(query.name.header())}</h2>\n<p class="notes">{"; ".join(notes)}</p>\n'
    )
    if result.parameters and result.parameters.source == "fitted":
        text += _facts(statistics_lines(run, result.parameters))
    if subjects:
        rows = [[[hit.query_aligned, run.midline(hit), hit.subject_aligned] for hit in each.hits] for each in subjects]
        text += _data("subjects", [_subject(run, each) for each in subjects]) + _data("alignments", rows)
    return text + "</section>\n"


def _subject(run: Context, subject: Subject) -> dict[str, Any]:
    name, first = subject.names[0], subject.hits[0]
    identifier = name.id(run.shows_gis)
    return {
        "id": identifier,
        "title": name.header(run.shows_gis).removeprefix(identifier).strip(),
        "length": first.subject_length,
        "round": first.iteration if first.evalue <= run.settings.inclusion_evalue else 0,
        "hits": [_hit(run, hit) for hit in subject.hits],
    }


def _hit(run: Context, hit: Hit) -> dict[str, Any]:
    values = {
        "query": [hit.query_start, hit.query_end, hit.query_frame],
        "subject": [hit.subject_start, hit.subject_end, hit.subject_frame],
        "counts": [hit.length, hit.identities, hit.positives, hit.gaps],
        "score": int(run.score(hit)),
    }
    if hit.frameshifts:
        values["shifts"] = hit.frameshift_positions
    if run.parameters is None:
        return values
    log10_evalue = round(max(hit.log_evalue, -1e15) / math.log(10), 3)
    return values | {
        "bits": bits_text(hit.bit_score).strip(),
        "evalue": full_evalue(run, hit.log_evalue),
        "log": log10_evalue,
    }
